//! The record is metered from when each message reached us, and the far end's from when it got
//! there. Where the two are far apart, or something never arrived, the log and the record say so.

use jiff::{SignedDuration, Timestamp};
use tariffgate_codec_asn1::MessageKind;

use super::{Account, Context};
use crate::records::{EventKind, Party};

/// Less than this is the ordinary delay of signalling; SIP's first repeat comes no sooner.
const NOTABLE: SignedDuration = SignedDuration::from_millis(500);

impl Account {
    /// The caller has been sent the ANM, the CON or the 200.
    pub fn answer_passed_on(&mut self, cx: &Context<'_>) {
        if let Some(since) = self.answer_owed.take() {
            self.note_lag(None, "the answer", since, cx);
        }
    }

    /// A recorded message is with the far end now. An add-on costs the same whenever it comes.
    pub(super) fn note_if_late(&mut self, number: u32, cx: &Context<'_>) {
        let (mut received, mut answered) = (None, None);
        for event in self.ledger.events() {
            match event.what {
                EventKind::Message { message, kind, .. }
                    if message == number && kind != MessageKind::AddOn =>
                {
                    received = Some(event.at);
                }
                EventKind::Answer if self.answer_owed.is_none() => answered = Some(event.at),
                _ => {}
            }
        }
        if let (Some(received), Some(answered)) = (received, answered) {
            self.note_lag(Some(number), "the tariff", received.max(answered), cx);
        }
    }

    /// For a call whose charging ended at `end`, and whose release is about to be passed on.
    pub(super) fn note_loose_ends(&mut self, end: Timestamp, by: Party, cx: &Context<'_>) {
        if self.answer_owed.is_some() {
            self.warn(None, "the call ended before the caller had its answer", cx);
        } else if self.meter().is_answered() {
            // A caller that releases has stopped its own meter.
            if by != Party::Caller {
                self.note_lag(None, "the release", end, cx);
            }
        } else if self.keeps_attempt_charge_back(cx) {
            let text = "the attempt charge is that of a tariff which was kept from the peer";
            self.warn(None, text, cx);
        }
    }

    fn note_lag(&mut self, number: Option<u32>, what: &str, since: Timestamp, cx: &Context<'_>) {
        let lag = cx.utc.duration_since(since);
        if lag >= NOTABLE && self.meter().unit().is_some() {
            let lag = lag.as_millis();
            let text = format!("{what} was passed on {lag} ms after it took effect here");
            self.warn(number, &text, cx);
        }
    }

    pub(super) fn warn(&mut self, number: Option<u32>, text: &str, cx: &Context<'_>) {
        log!(
            warn,
            self.details(),
            reason = text,
            "the two sides may not agree on the price"
        );
        self.ledger.note(cx.journal(), number, text, cx.utc);
    }
}
