//! The messages with a body that a session has had, so that each unused one is reported once.

use crate::reply::digest;
use crate::syntax::bare_value;
use crate::{Message, SDP};

/// More than the requests that a session takes within 64*T1.
const MAX_REMEMBERED: usize = 160;
const MAX_AWAITED: usize = 8;

#[derive(Debug, Default)]
pub(super) struct Bodies {
    seen: Vec<u64>,
    /// The messages that came too early, and that their sender should repeat.
    awaited: Vec<Message>,
}

impl Bodies {
    /// Notes that the call has been given `message`.
    pub fn note_used(&mut self, message: &Message) {
        let hash = fingerprint(message);
        self.awaited.retain(|other| fingerprint(other) != hash);
        self.is_new(message);
    }

    /// Notes that it has not. Returns whether that is to be reported now.
    pub fn note_unused(&mut self, message: &Message, may_come_again: bool) -> bool {
        if !self.is_new(message) {
            return false;
        }
        let is_awaited = may_come_again && self.awaited.len() < MAX_AWAITED;
        self.awaited.extend(is_awaited.then(|| message.clone()));
        !is_awaited
    }

    /// The messages that have not come again.
    pub fn give_up(&mut self) -> Vec<Message> {
        std::mem::take(&mut self.awaited)
    }

    fn is_new(&mut self, message: &Message) -> bool {
        let Some(hash) = fingerprint(message).filter(|hash| !self.seen.contains(hash)) else {
            return false;
        };
        if self.seen.len() == MAX_REMEMBERED {
            self.seen.remove(0);
        }
        self.seen.push(hash);
        true
    }
}

/// Whether a message has a body other than plain SDP.
pub(super) fn may_hold_charge(message: &Message) -> bool {
    let is_sdp = |content_type| bare_value(content_type).eq_ignore_ascii_case(SDP);
    !message.body().is_empty() && !message.header("Content-Type").is_some_and(is_sdp)
}

/// What a message shares with its retransmissions, if it may hold a charge.
fn fingerprint(message: &Message) -> Option<u64> {
    if !may_hold_charge(message) {
        return None;
    }
    let tags = (message.from_tag(), message.to_tag());
    let transaction = (message.cseq(), message.method_name(), message.status());
    Some(digest((
        tags,
        transaction,
        message.header("RSeq"),
        message.body(),
    )))
}
