//! The messages with a body that a session has had, to tell a new one from a retransmission.

use crate::reply::digest;
use crate::syntax::bare_value;
use crate::{Message, SDP};

/// More than the requests that a session takes within 64*T1.
const MAX_REMEMBERED: usize = 160;

#[derive(Debug, Default)]
pub(super) struct Bodies(Vec<u64>);

impl Bodies {
    /// Whether `message` has a body other than plain SDP, and has not come before.
    pub fn is_new(&mut self, message: &Message) -> bool {
        let is_sdp = |content_type| bare_value(content_type).eq_ignore_ascii_case(SDP);
        if message.body().is_empty() || message.header("Content-Type").is_some_and(is_sdp) {
            return false;
        }
        let tags = (message.from_tag(), message.to_tag());
        let transaction = (message.cseq(), message.method_name(), message.status());
        let hash = digest((tags, transaction, message.header("RSeq"), message.body()));
        if self.0.contains(&hash) {
            return false;
        }
        if self.0.len() == MAX_REMEMBERED {
            self.0.remove(0);
        }
        self.0.push(hash);
        true
    }
}
