//! Whether the peer is still in the call (RFC 3261 section 12.2.1.2, RFC 5057 section 5).

use std::time::{Duration, Instant};

use super::Outcome;

/// How long a 2xx that the caller may not have waits for an ACK. With the usual T1 it is sent four
/// times meanwhile.
const ACK_AFTER_DOUBT: Duration = Duration::from_secs(4);

/// What is known of our 2xx to the first INVITE.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Answer {
    /// There has been none.
    #[default]
    Unsent,
    /// It has had no ACK so far.
    Sent,
    /// It has had no ACK, and has met a CANCEL, a transport error or some seconds of silence.
    Missed,
    /// Its ACK has come.
    Acknowledged,
}

#[derive(Debug, Default)]
pub(super) struct Presence {
    answer: Answer,
    /// When an answer counts as missed if the caller stays silent.
    silent_until: Option<Instant>,
    /// When a missed answer ends the call.
    ack_due: Option<Instant>,
    doubted_since: Option<Instant>,
    /// A BYE has been refused, and no probe has followed yet.
    has_refused_bye: bool,
}

impl Presence {
    pub fn answer(&self, now: Instant) -> Answer {
        match self.silent_until {
            Some(until) if self.answer == Answer::Sent && until <= now => Answer::Missed,
            _ => self.answer,
        }
    }

    pub fn send_answer(&mut self, now: Instant) {
        self.answer = Answer::Sent;
        self.silent_until.get_or_insert(now + ACK_AFTER_DOUBT);
    }

    /// A request in the early dialog has raised doubt, which only a word from the caller can end.
    pub fn doubt_early(&mut self, now: Instant) {
        self.silent_until = Some(now);
    }

    pub fn miss_answer(&mut self, now: Instant) {
        if self.answer == Answer::Sent {
            (self.answer, self.ack_due) = (Answer::Missed, Some(now + ACK_AFTER_DOUBT));
        }
    }

    pub fn handle_ack(&mut self) {
        (self.answer, self.ack_due) = (Answer::Acknowledged, None);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.ack_due
    }

    /// Returns whether a missed answer has waited long enough.
    pub fn handle_timeout(&mut self, now: Instant) -> bool {
        self.ack_due.take_if(|due| *due <= now).is_some()
    }

    pub fn stop_timer(&mut self) {
        self.ack_due = None;
    }

    pub fn doubted_since(&self) -> Option<Instant> {
        self.doubted_since
    }

    /// Returns whether the doubt is new, and so needs a probe.
    pub fn doubt(&mut self, now: Instant) -> bool {
        let is_new = self.doubted_since.is_none();
        self.doubted_since.get_or_insert(now);
        is_new
    }

    /// The peer was there until now. Whether it can still be reached is left to the probe.
    pub fn handle_request(&mut self, now: Instant) {
        self.silent_until = None;
        self.doubted_since = self.doubted_since.map(|_| now);
    }

    pub fn end_doubt(&mut self) {
        self.doubted_since = None;
    }

    pub fn refuse_bye(&mut self) {
        self.has_refused_bye = true;
    }

    pub fn take_refused_bye(&mut self) -> bool {
        std::mem::take(&mut self.has_refused_bye)
    }
}

/// Whether a request's outcome suggests that the dialog is gone. Of the statuses that destroy a
/// usage in RFC 5057 table 1, 405, 489 and 501 are left out: they only speak of the method.
pub(super) fn raises_doubt(outcome: &Outcome) -> bool {
    matches!(outcome, Outcome::TransportError)
        || matches!(
            outcome.status(),
            404 | 408 | 410 | 416 | 480..=485 | 502 | 604
        )
}
