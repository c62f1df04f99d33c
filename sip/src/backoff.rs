//! The doubling interval between retransmissions.

use std::time::{Duration, Instant};

#[derive(Clone, Copy, Debug)]
pub(super) struct Backoff {
    pub(super) due: Instant,
    interval: Duration,
}

impl Backoff {
    pub(super) fn start(interval: Duration, now: Instant) -> Self {
        Self {
            due: now + interval,
            interval,
        }
    }

    /// Whether a retransmission is due. If so, the next follows after twice as long, up to `cap`.
    pub(super) fn fire(&mut self, cap: Duration, now: Instant) -> bool {
        let is_due = self.due <= now;
        if is_due {
            *self = Self::start(self.interval.saturating_mul(2).min(cap), now);
        }
        is_due
    }

    /// Makes every interval after the running one as long as the cap.
    pub(super) fn slow_down(&mut self) {
        self.interval = Duration::MAX;
    }
}

/// The earlier of two deadlines.
pub(super) fn earliest(a: Option<Instant>, b: Option<Instant>) -> Option<Instant> {
    a.into_iter().chain(b).min()
}
