//! The end that sends requests, one at a time under Tcrga (ES 201 296 clauses 6.1.4 and 6.2.5).

use std::collections::VecDeque;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tariffgate_codec_asn1::{Acknowledgement, Message, Reference};

use crate::span::after;
use crate::{Receiver, Tcrga};

/// How long an acknowledgement that may be a late one keeps other requests waiting. A receiver
/// answers in order, so after a late acknowledgement the next one usually follows closely.
const HOLD: Duration = Duration::from_secs(1);

/// What becomes of the call when charging fails: the provider option of ES 201 296 clause 5.2.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OnFailure {
    /// The call goes on.
    #[default]
    Continue,
    /// The call is released.
    Release,
}

/// The settings of a [`Sender`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SenderOptions {
    /// How long a request waits for its acknowledgement.
    pub tcrga: Tcrga,
    /// What follows expiry or "not accepted".
    pub on_failure: OnFailure,
    /// How many requests may wait behind the outstanding one; 16 by default.
    pub queue: u8,
}

impl Default for SenderOptions {
    fn default() -> Self {
        Self {
            tcrga: Tcrga::default(),
            on_failure: OnFailure::default(),
            queue: 16,
        }
    }
}

/// How a request ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    /// The acknowledgement said "accepted".
    Accepted,
    /// It said "not accepted".
    NotAccepted,
    /// Tcrga expired. Clause 6.1.7 wants the maintenance system told.
    Expired,
}

/// The end of one request.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Confirmation<T> {
    /// The token that the request was pushed with.
    pub token: T,
    /// The request's identification A.
    pub origination: Reference,
    /// How it ended.
    pub outcome: Outcome,
    /// The provider option says that the call is now to be released.
    pub release: bool,
    /// The acknowledgement may instead have been the late one of an earlier request.
    pub ambiguous: bool,
}

/// Why an acknowledgement was ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Stray {
    /// It answers a request that has expired, or may do so and is held.
    #[error("the acknowledgement came after Tcrga had expired")]
    Late,
    /// No request of that identification A is outstanding.
    #[error("the acknowledgement answers no outstanding request")]
    Unexpected,
    /// Its origination is not the identification B of the instance.
    #[error("the acknowledgement is not from the instance's identification B")]
    WrongPair,
}

impl Stray {
    /// A short name for metrics and records, which no release changes.
    pub fn code(self) -> &'static str {
        match self {
            Self::Late => "late",
            Self::Unexpected => "unexpected",
            Self::WrongPair => "wrong-pair",
        }
    }
}

/// Why a request was not queued.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NotQueued {
    /// As many requests wait as the options allow.
    #[error("too many charging requests wait for an acknowledgement")]
    Full,
    /// The call has [`Receiver::MAX_INSTANCES`] other instances.
    #[error("the call has too many tariff determination instances")]
    TooManyInstances,
    /// The message is an acknowledgement.
    #[error("an acknowledgement is no request")]
    NotARequest,
}

/// A request that was not finished when the call ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unfinished<T> {
    /// The token that the request was pushed with.
    pub token: T,
    /// The request, with its destination if that is known; `None` if it has been sent.
    pub unsent: Option<Message>,
}

#[derive(Clone, Debug)]
struct Instance {
    a: Reference,
    b: Option<Reference>,
    /// The latest request was a tariff or add-on. START and STOP get a new B each time
    /// (clause 6.4.2.2).
    paired: bool,
    /// How many expired requests may yet be acknowledged, and until when that is expected.
    overdue: u8,
    overdue_until: Timestamp,
    /// The end of Tcrga for a request that was given a held acknowledgement before then. Its own
    /// may still come, and would be taken for a later request's.
    unsure_until: Timestamp,
}

#[derive(Clone, Debug)]
struct Outstanding<T> {
    token: T,
    a: Reference,
    /// It was sent with a destination, so only that B may acknowledge it.
    addressed: bool,
    deadline: Timestamp,
    /// It was sent before its instance's `unsure_until`.
    unsure: bool,
    held: Option<Held>,
}

/// The latest acknowledgement that may have been an expired request's.
#[derive(Clone, Copy, Debug)]
struct Held {
    accepted: bool,
    since: Timestamp,
}

/// The requests of one call at the end that sends them. `T` is the caller's name for a request.
///
/// An acknowledgement names only its instance, not its request. So when a request follows an
/// expired one of its instance within Tcrga, the next acknowledgement could be for either, and is
/// held. If a second comes, the first was late. If none does, the held one counts when Tcrga
/// expires, or after one second if other requests wait. It is marked [`Confirmation::ambiguous`],
/// and so are those of the requests that its instance sends in the rest of that Tcrga.
#[derive(Clone, Debug)]
pub struct Sender<T> {
    options: SenderOptions,
    instances: Vec<Instance>,
    waiting: VecDeque<(Message, T)>,
    outstanding: Option<Outstanding<T>>,
    confirmations: VecDeque<Confirmation<T>>,
}

impl<T> Sender<T> {
    /// A sender with no requests.
    pub fn new(options: SenderOptions) -> Self {
        Self {
            options,
            instances: Vec::new(),
            waiting: VecDeque::new(),
            outstanding: None,
            confirmations: VecDeque::new(),
        }
    }

    /// Whether [`Sender::push`] would take the message.
    pub fn check(&self, message: &Message) -> Result<(), NotQueued> {
        let held = self.waiting.len() + usize::from(self.outstanding.is_some());
        if matches!(message, Message::Acknowledgement(_)) {
            Err(NotQueued::NotARequest)
        } else if held > self.options.queue.into() {
            Err(NotQueued::Full)
        } else if self.instance(message.origination()).is_none()
            && self.instances.len() >= Receiver::MAX_INSTANCES
        {
            Err(NotQueued::TooManyInstances)
        } else {
            Ok(())
        }
    }

    /// Queues a tariff, an add-on, START or STOP. Whatever destination it names is replaced.
    pub fn push(&mut self, message: Message, token: T) -> Result<(), NotQueued> {
        self.check(&message)?;
        if self.instance(message.origination()).is_none() {
            self.instances.reserve_exact(1);
            self.instances.push(Instance {
                a: message.origination().clone(),
                b: None,
                paired: false,
                overdue: 0,
                overdue_until: Timestamp::MIN,
                unsure_until: Timestamp::MIN,
            });
        }
        self.waiting.reserve_exact(1);
        self.waiting.push_back((message, token));
        Ok(())
    }

    /// The next request to send, unless one is outstanding. Tcrga runs from `now`.
    pub fn poll_transmit(&mut self, now: Timestamp) -> Option<Message> {
        if self.outstanding.is_some() {
            return None;
        }
        let (message, token) = self.waiting.pop_front()?;
        if self.waiting.is_empty() {
            // A held call should not keep the room of the requests that set it up.
            self.waiting = VecDeque::new();
        }
        let (message, mut unsure) = (self.addressed(message), false);
        if let Some(instance) = self
            .instances
            .iter_mut()
            .find(|i| i.a == *message.origination())
        {
            instance.paired = matches!(message, Message::Tariff(_) | Message::AddOn(_));
            if instance.overdue_until < now {
                instance.overdue = 0;
            }
            unsure = now < instance.unsure_until;
        }
        self.outstanding = Some(Outstanding {
            token,
            a: message.origination().clone(),
            addressed: message.destination().is_some(),
            deadline: after(now, self.options.tcrga.get()),
            unsure,
            held: None,
        });
        Some(message)
    }

    /// Takes an acknowledgement. One that ends no request is returned as an error, to be logged.
    pub fn handle_acknowledgement(
        &mut self,
        crga: &Acknowledgement,
        now: Timestamp,
    ) -> Result<(), Stray> {
        // An acknowledgement that is here outranks the end of a hold, but not that of Tcrga.
        if self
            .outstanding
            .as_ref()
            .is_some_and(|request| request.deadline <= now)
        {
            self.handle_timeout(now);
        }
        let instance = self.instances.iter_mut().find(|i| i.a == crga.destination);
        let instance = instance.ok_or(Stray::Unexpected)?;
        let request = self
            .outstanding
            .as_mut()
            .filter(|request| request.a == instance.a);
        if request.is_none() && instance.overdue == 0 {
            return Err(if now < instance.unsure_until {
                Stray::Late
            } else {
                Stray::Unexpected
            });
        }
        let addressed = request.as_ref().is_some_and(|request| request.addressed);
        if addressed && instance.b.as_ref() != Some(&crga.origination) {
            return Err(Stray::WrongPair);
        }
        if crga.accepted && instance.paired && instance.b.is_none() {
            instance.b = Some(crga.origination.clone());
        }
        if instance.overdue == 0 {
            self.confirm(Some(crga.accepted), false);
            return Ok(());
        }
        instance.overdue -= 1;
        if let Some(request) = request {
            request.held = Some(Held {
                accepted: crga.accepted,
                since: now,
            });
        }
        Err(Stray::Late)
    }

    /// When [`Sender::handle_timeout`] is due. [`Sender::push`] may bring that forward.
    pub fn poll_timeout(&self) -> Option<Timestamp> {
        let request = self.outstanding.as_ref()?;
        Some(match request.held.filter(|_| !self.waiting.is_empty()) {
            Some(held) => request.deadline.min(after(held.since, HOLD)),
            None => request.deadline,
        })
    }

    /// Ends the outstanding request if Tcrga has expired, or its acknowledgement has been held
    /// long enough.
    pub fn handle_timeout(&mut self, now: Timestamp) {
        let is_due = self.poll_timeout().is_some_and(|due| due <= now);
        let Some(request) = self.outstanding.as_ref().filter(|_| is_due) else {
            return;
        };
        let accepted = request.held.map(|held| held.accepted);
        if let Some(instance) = self.instances.iter_mut().find(|i| i.a == request.a) {
            if accepted.is_some() {
                // If it is this request's own, all earlier ones are lost.
                (instance.overdue, instance.unsure_until) = (0, request.deadline);
            } else {
                instance.overdue = instance.overdue.saturating_add(1);
                instance.overdue_until = after(request.deadline, self.options.tcrga.get());
            }
        }
        self.confirm(accepted, accepted.is_some());
    }

    /// The next request that has ended.
    pub fn poll_event(&mut self) -> Option<Confirmation<T>> {
        let confirmation = self.confirmations.pop_front();
        if self.confirmations.is_empty() {
            self.confirmations = VecDeque::new();
        }
        confirmation
    }

    /// How many requests have not been sent yet.
    pub fn unsent(&self) -> usize {
        self.waiting.len()
    }

    /// The token of the request that awaits its acknowledgement.
    pub fn outstanding(&self) -> Option<&T> {
        self.outstanding.as_ref().map(|request| &request.token)
    }

    /// Whether every request has ended.
    pub fn is_idle(&self) -> bool {
        self.outstanding.is_none() && self.waiting.is_empty()
    }

    /// Gives up the outstanding request and the waiting ones, in order, and stops Tcrga.
    pub fn drain(&mut self) -> Vec<Unfinished<T>> {
        let sent = self.outstanding.take().map(|request| Unfinished {
            token: request.token,
            unsent: None,
        });
        let unsent = std::mem::take(&mut self.waiting)
            .into_iter()
            .map(|(message, token)| Unfinished {
                token,
                unsent: Some(self.addressed(message)),
            });
        sent.into_iter().chain(unsent).collect()
    }

    fn instance(&self, a: &Reference) -> Option<&Instance> {
        self.instances.iter().find(|instance| instance.a == *a)
    }

    fn addressed(&self, mut message: Message) -> Message {
        let b = self
            .instance(message.origination())
            .and_then(|instance| instance.b.clone());
        match &mut message {
            Message::Tariff(crgt) => crgt.destination = b,
            Message::AddOn(aocrg) => aocrg.destination = b,
            _ => {}
        }
        message
    }

    fn confirm(&mut self, accepted: Option<bool>, was_held: bool) {
        let Some(request) = self.outstanding.take() else {
            return;
        };
        let outcome = match accepted {
            Some(true) => Outcome::Accepted,
            Some(false) => Outcome::NotAccepted,
            None => Outcome::Expired,
        };
        self.confirmations.push_back(Confirmation {
            token: request.token,
            origination: request.a,
            outcome,
            release: outcome != Outcome::Accepted && self.options.on_failure == OnFailure::Release,
            ambiguous: was_held || (request.unsure && accepted.is_some()),
        });
    }
}
