//! Responses to a peer's INFOs that wait for the exchange to acknowledge their tariffs.
//!
//! The status follows the record: 200 if all that the INFO holds counts, and else 403. A peer that
//! took an unknown fate for a failure might send its add-on again, and double it.

use std::ops::Range;
use std::time::Instant;

use tariffgate_sip::{Content, RequestId};

use super::charging::{ChargingSession, Fate};
use super::leg::SipLeg;

/// The peer gives its INFO up after 64*T1, so it gets a response after this many T1.
const LONGEST_WAIT: u32 = 48;

#[derive(Default)]
pub(super) struct HeldReplies(Vec<Held>);

struct Held {
    id: RequestId,
    /// The numbers of its messages in the record.
    messages: Range<u32>,
    until: Instant,
}

impl HeldReplies {
    pub fn hold(&mut self, id: RequestId, messages: Range<u32>, sip: &SipLeg, now: Instant) {
        let until = now + sip.peer().profile.t1 * LONGEST_WAIT;
        self.0.push(Held {
            id,
            messages,
            until,
        });
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.0.iter().map(|held| held.until).min()
    }

    /// Responds to each INFO whose fate is known, or that can wait no longer.
    pub fn flush(&mut self, charging: &ChargingSession, sip: &mut SipLeg, now: Instant) {
        self.0.retain(|held| {
            let fates: Vec<_> = (held.messages.clone().map(|it| charging.fate(it))).collect();
            if fates.contains(&Fate::Open) && now < held.until {
                return true;
            }
            let struck = fates.iter().enumerate().filter_map(|(index, fate)| {
                let Fate::Struck(why) = fate else { return None };
                Some(format!("body {} is not charged: {why}", index + 1))
            });
            let struck = struck.collect::<Vec<_>>().join("; ");
            let (status, content) = if !struck.is_empty() {
                (403, Content::new().warning(struck))
            } else if fates.iter().all(|fate| *fate == Fate::Acknowledged) {
                (200, Content::new())
            } else {
                let why = "the exchange has not acknowledged it; do not send it again";
                (200, Content::new().warning(why))
            };
            sip.respond(held.id, status, content, now);
            false
        });
    }
}
