//! What the exchange says, and how it goes on to the SIP peer.

use tariffgate_ss7::apm::{self, Data};
use tariffgate_ss7::isup::{
    BackwardCallIndicators, CalledStatus, Event, EventInformation, Message, MessageType,
    ParameterCode, Progress, Received, Release, ReleasedBy,
};

use super::account::{Place, is_add_on};
use super::{Call, Context, Side};
use crate::records::Party;

/// The generic notifications "remote hold" and "remote retrieval" (Q.763 3.25).
pub(super) const REMOTE_HOLD: u8 = 0xF9;
pub(super) const REMOTE_RETRIEVAL: u8 = 0xFA;

/// The provisional response for an ACM or a CPG (RFC 3398 sections 7.2.5, 7.2.6 and 7.2.9).
pub(super) fn progress_status(message: &Message) -> u16 {
    let event = message.get::<EventInformation>().ok().flatten();
    let backward = message.get::<BackwardCallIndicators>().ok().flatten();
    match (
        event.map(|it| it.event),
        backward.map(|it| it.called_status),
    ) {
        (Some(Progress::ALERTING), _) | (None, Some(CalledStatus::SUBSCRIBER_FREE)) => 180,
        (
            Some(
                Progress::FORWARDED_ON_BUSY
                | Progress::FORWARDED_ON_NO_REPLY
                | Progress::FORWARDED_UNCONDITIONAL,
            ),
            _,
        ) => 181,
        _ => 183,
    }
}

/// Whether a message is a national CRG, or has application data.
pub(super) fn may_hold_charge(message: &Message) -> bool {
    message.kind() == MessageType::CRG
        || message.raw(ParameterCode::APPLICATION_TRANSPORT).is_some()
}

impl Call {
    pub(super) fn handle_isup_event(&mut self, event: Event, cx: &mut Context<'_>) {
        if let (Some(setup), Side::Sip) = (&mut self.setup, self.caller) {
            setup.is_heard |= matches!(
                event,
                Event::AddressComplete(_) | Event::Progress(_) | Event::Application(_)
            );
        }
        match event {
            Event::Setup(iam) => self.route_to_sip(&iam.message, &iam.data, cx),
            Event::AddressComplete(received) | Event::Progress(received) => {
                self.take_application_data(&received.data, cx);
                self.take_progress(&received.message, cx);
            }
            Event::Answered(received) => self.take_isup_answer(received, cx),
            Event::Application(received) => self.take_application_data(&received.data, cx),
            Event::ApplicationFailed(failure) if failure.context == apm::Context::CHARGING => {
                self.account.note_error(&failure.to_string(), cx);
            }
            Event::Notification(notice) if notice.context == apm::Context::CHARGING => {
                let text = format!(
                    "the exchange could not deliver a request: {}",
                    notice.reason
                );
                self.account.note_error(&text, cx);
            }
            Event::Suspended(_) => self.set_hold(true, cx),
            Event::Resumed(_) => self.set_hold(false, cx),
            Event::Released(release) => self.take_isup_release(release, cx),
            Event::Idle => self.close_isup(false, cx),
            Event::NeedsReset => self.close_isup(true, cx),
            Event::Confusion(cause) => {
                log!(warn, self.details(), %cause, "the exchange did not understand a message");
            }
            Event::Ignored(message) if may_hold_charge(&message) => {
                let text = format!("the exchange's {} was not acted on", message.kind());
                self.account.note_lost(&text, cx);
            }
            event => log!(debug, self.details(), ?event, "not interworked"),
        }
    }

    /// Each request is acknowledged by itself, at once (TS 183 058 clause 4.6.1).
    pub(super) fn take_application_data(&mut self, data: &[Data], cx: &mut Context<'_>) {
        for data in data
            .iter()
            .filter(|data| data.context == apm::Context::CHARGING)
        {
            let acknowledgement = self.account.take_from_isup(&data.octets, cx);
            if let (Some(data), Some(isup)) = (acknowledgement, &mut self.isup) {
                // It fails only if the exchange has released, and then nothing waits for it.
                let _ = isup.leg.send(Message::apm(), &[data], cx.now);
            }
        }
    }

    fn take_progress(&mut self, message: &Message, cx: &mut Context<'_>) {
        match message.raw(ParameterCode::GENERIC_NOTIFICATION_INDICATOR) {
            Some([REMOTE_HOLD]) => return self.set_hold(true, cx),
            Some([REMOTE_RETRIEVAL]) => return self.set_hold(false, cx),
            _ => {}
        }
        if let Some(setup) = self.setup.as_mut().filter(|_| self.caller == Side::Sip) {
            // While a PRACK is awaited only one response is kept, and ringing matters most.
            let status = progress_status(message);
            setup.progress = setup.progress.into_iter().chain([status]).min();
        }
    }

    /// A tariff in the ANM comes before the start of charging, and an add-on after it.
    fn take_isup_answer(&mut self, anm: Received, cx: &mut Context<'_>) {
        let (later, tariffs): (Vec<_>, Vec<_>) = anm
            .data
            .into_iter()
            .partition(|data| is_add_on(&data.octets));
        self.take_application_data(&tariffs, cx);
        self.account.answer(cx);
        self.take_application_data(&later, cx);
        self.setup = None;
    }

    fn take_isup_release(&mut self, release: Release, cx: &mut Context<'_>) {
        let is_attempt =
            self.caller == Side::Sip && self.setup.as_ref().is_some_and(|s| !s.is_heard);
        if release.repeat && is_attempt {
            // The leg winds down by itself, which may include a reset of its circuit.
            self.disconnect_circuit(cx);
            if let Some(isup) = self.isup.take() {
                cx.retire(super::Remnant::Isup(isup));
            }
            return self.repeat_attempt(cx);
        }
        let by = match release.by {
            ReleasedBy::Remote => self.party(Side::Isup),
            _ => Party::Gateway,
        };
        if by == Party::Gateway && self.ending.is_none() {
            log!(warn, self.details(), by = %release.by, cause = %release.cause, "the ISUP leg failed");
        }
        self.end(release.cause, by, cx);
    }

    /// The media goes first, as the circuit may be another call's at once.
    pub(super) fn close_isup(&mut self, needs_reset: bool, cx: &mut Context<'_>) {
        self.disconnect_circuit(cx);
        if let Some(isup) = self.isup.take() {
            isup.close(needs_reset, cx);
        }
    }

    /// Whether advice of charge could be sent now, if there were any.
    pub(super) fn can_advise(&self) -> bool {
        self.ending.is_none()
            && self.sip.as_ref().is_some_and(|sip| {
                sip.is_clear() && (sip.session.is_established() || sip.can_be_reliable())
            })
    }

    /// Sends the SIP peer what it is owed: progress, the answer, tariffs and advice. Each body goes
    /// in a message that is repeated until it arrives, and only when the one before has.
    pub(super) fn speak_to_sip(&mut self, cx: &mut Context<'_>) {
        let answers = self.is_answered() && self.may_answer_caller();
        let Some(sip) = &mut self.sip else { return };
        while sip.is_clear() {
            if sip.session.is_established() {
                let parts = self.account.take_for_sip(Place::Info, cx);
                if parts.is_empty() {
                    return;
                }
                if !sip.info(parts, cx.now) {
                    self.account.not_delivered(None, cx);
                }
            } else if !sip.is_ringing() {
                return;
            } else if answers && (!sip.can_be_reliable() || self.account.early_tariffs() <= 1) {
                sip.answer(self.account.take_for_sip(Place::Early, cx), cx.now);
                self.account.answer_passed_on(cx);
            } else {
                let parts = match sip.can_be_reliable() {
                    true => self.account.take_for_sip(Place::Early, cx),
                    false => Vec::new(),
                };
                let owed = self.setup.as_mut().and_then(|setup| setup.progress.take());
                let Some(status) = owed.or((!parts.is_empty()).then_some(183)) else {
                    return;
                };
                sip.progress(status, parts, cx.now);
            }
        }
    }
}
