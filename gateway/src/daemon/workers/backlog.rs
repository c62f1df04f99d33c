//! Telling overload from a pause.
//!
//! A slow disk or a busy host can hold a worker up at any load, and no call should be refused for
//! that. As in CoDel (RFC 8289), only a delay that lasts counts as overload.

use std::time::{Duration, Instant};

/// The wait that overload is held to. It is well under SIP's T1, so that the calls in progress are
/// not slowed into retransmitting.
const LATE: Duration = Duration::from_millis(100);
/// Overload begins when messages have been late for this long. A busy worker needs most of that to
/// catch up after a pause.
const PATIENCE: Duration = Duration::from_secs(1);
/// It begins sooner if the wait is nearing T1, even for messages that came [`ONSET`] after the
/// delay was seen.
const VERY_LATE: Duration = Duration::from_millis(300);
const ONSET: Duration = Duration::from_millis(50);
/// It ends after this long without a late message. Ending sooner would let the queue swing.
const CALM: Duration = Duration::from_secs(1);

/// What one worker has seen of its queue.
#[derive(Debug, Default)]
pub struct Backlog {
    /// When the first of an unbroken run of late messages was taken from the queue.
    late_since: Option<Instant>,
    overloaded_until: Option<Instant>,
}

impl Backlog {
    /// Takes note of each message, and says whether it should be refused if it is a new call.
    /// `is_filling` says that the queue is running out of room, however short its wait.
    pub fn is_late(&mut self, arrived: Instant, is_filling: bool, now: Instant) -> bool {
        let wait = now.saturating_duration_since(arrived);
        if !is_filling && wait <= LATE {
            self.late_since = None;
            return false;
        }
        let since = *self.late_since.get_or_insert(now);
        let is_overloaded = is_filling
            || now > since + PATIENCE
            || (wait > VERY_LATE && arrived > since + ONSET)
            || self.overloaded_until.is_some_and(|until| now < until);
        if is_overloaded {
            self.overloaded_until = Some(now + CALM);
        }
        is_overloaded
    }
}
