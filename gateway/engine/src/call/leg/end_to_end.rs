//! What progress, an answer or a release says to the far party. It waits in the other leg for the
//! message that stands for it there.

use tariffgate_sip::{self as sip, Content, Reason};
use tariffgate_ss7::isup::{self, Cause, Location, MessageType};

use crate::call::parties::UserInformation;

/// Most messages say nothing, so it is only a pointer.
#[derive(Default)]
pub struct EndToEnd(Option<Box<Items>>);

#[derive(Default)]
struct Items {
    /// Why the call will fail, while a tone or an announcement says so (RFC 6432).
    early_cause: Option<Cause>,
    user: Option<UserInformation>,
}

impl EndToEnd {
    fn new(early_cause: Option<Cause>, user: Option<UserInformation>) -> Self {
        let is_any = early_cause.is_some() || user.is_some();
        Self(is_any.then(|| Box::new(Items { early_cause, user })))
    }

    pub(super) fn of_sip(message: &sip::Message) -> Self {
        let is_early = matches!(message.status(), Some(..200));
        let cause = is_early.then(|| message.reason()).flatten().map(|reason| {
            let location = reason.location.map(Location);
            Cause::new(
                reason.cause,
                location.unwrap_or(Location::BEYOND_INTERWORKING),
            )
        });
        Self::new(cause, UserInformation::of_sip(message))
    }

    pub(super) fn of_isup(message: &isup::Message) -> Self {
        let cause = message.get::<Cause>().ok().flatten();
        let is_q850 = |cause: &Cause| cause.coding_standard == 0 && cause.value != 0;
        Self::new(cause.filter(is_q850), UserInformation::of_isup(message))
    }

    pub(super) fn of_release(release: &isup::Release) -> Self {
        Self::new(None, UserInformation::new(&release.user_information))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    fn take(&mut self) -> Items {
        self.0.take().map(|items| *items).unwrap_or_default()
    }

    /// Takes in `newer`, whose items replace those of their kind.
    pub(super) fn update(&mut self, mut newer: Self) {
        let (old, new) = (self.take(), newer.take());
        *self = Self::new(new.early_cause.or(old.early_cause), new.user.or(old.user));
    }

    pub fn drop_user_information(&mut self) {
        *self = Self::new(self.take().early_cause, None);
    }

    pub(super) fn take_user_information(&mut self) -> Option<UserInformation> {
        self.take().user
    }

    /// Empties itself into a provisional response.
    pub(super) fn in_progress(&mut self, mut content: Content) -> Content {
        if let Some(cause) = self.0.as_ref().and_then(|it| it.early_cause.as_ref()) {
            let (cause, location) = (cause.value, Some(cause.location.0));
            content = content.reason(Reason { cause, location });
        }
        self.in_final(content)
    }

    /// Empties itself into a final response or a BYE.
    pub(super) fn in_final(&mut self, content: Content) -> Content {
        match self.take_user_information() {
            Some(user) => user.in_sip(content),
            None => content,
        }
    }

    /// Empties itself into the message, if that is progress or an answer.
    pub(super) fn write(&mut self, message: &mut isup::Message) {
        let items = match message.kind() {
            MessageType::ACM | MessageType::CPG => self.take(),
            MessageType::ANM | MessageType::CON => Items {
                early_cause: None,
                ..self.take()
            },
            _ => return,
        };
        items.early_cause.iter().for_each(|it| message.set(it));
        items.user.iter().for_each(|it| it.write(message));
    }
}
