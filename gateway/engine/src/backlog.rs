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
const OVERLOAD_AFTER: Duration = Duration::from_secs(1);
/// It begins sooner if the wait is nearing T1, even for messages that came [`ONSET`] after the
/// delay was seen.
const VERY_LATE: Duration = Duration::from_millis(300);
const ONSET: Duration = Duration::from_millis(50);
/// It ends after this long without a late message. Ending sooner would let the queue swing.
const RECOVERY: Duration = Duration::from_secs(1);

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
            || now > since + OVERLOAD_AFTER
            || (wait > VERY_LATE && arrived > since + ONSET)
            || self.overloaded_until.is_some_and(|until| now < until);
        if is_overloaded {
            self.overloaded_until = Some(now + RECOVERY);
        }
        is_overloaded
    }
}

#[cfg(test)]
#[allow(clippy::disallowed_methods)]
mod tests {
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    /// A worker that needs 1 ms for a call, and a twentieth of that to refuse one.
    struct Worker {
        backlog: Backlog,
        arrived: Instant,
        free: Instant,
        longest_wait: Duration,
    }

    impl Worker {
        fn new() -> Self {
            let now = Instant::now();
            Self {
                backlog: Backlog::default(),
                arrived: now,
                free: now,
                longest_wait: Duration::ZERO,
            }
        }

        /// Offers calls for some seconds, and gives the number taken.
        fn offer(&mut self, per_second: u32, seconds: u32) -> u32 {
            let mut taken = 0;
            for _ in 0..per_second * seconds {
                self.arrived += 1000 * MS / per_second;
                let now = self.free.max(self.arrived);
                self.longest_wait = self.longest_wait.max(now - self.arrived);
                let is_late = self.backlog.is_late(self.arrived, false, now);
                self.free = now + if is_late { MS / 20 } else { MS };
                taken += u32::from(!is_late);
            }
            taken
        }
    }

    #[test]
    fn a_pause_at_a_light_load_refuses_no_call() {
        let mut worker = Worker::new();
        worker.free += 300 * MS;
        assert_eq!(worker.offer(300, 2), 600);
    }

    #[test]
    fn a_busy_worker_that_catches_up_after_a_pause_refuses_no_call() {
        let mut worker = Worker::new();
        worker.free += 250 * MS;
        assert_eq!(worker.offer(800, 5), 4000);
    }

    #[test]
    fn a_slight_overload_is_met_before_sip_would_retransmit() {
        for rate in [1050, 1200, 1500, 2000] {
            let mut worker = Worker::new();
            assert!((9500..=10_300).contains(&worker.offer(rate, 10)));
            assert!(worker.longest_wait < 350 * MS);
        }
    }

    #[test]
    fn overload_keeps_most_of_the_capacity_and_ends_by_itself() {
        let mut worker = Worker::new();
        assert!((8000..=10_500).contains(&worker.offer(3000, 10)));
        assert!(worker.longest_wait < 500 * MS, "SIP's T1 would expire");

        worker.longest_wait = Duration::ZERO;
        worker.offer(3000, 5);
        assert!(worker.longest_wait < 110 * MS);

        worker.offer(300, 2);
        worker.free += 300 * MS;
        assert_eq!(worker.offer(300, 2), 600);
    }

    #[test]
    fn a_queue_that_is_running_out_of_room_refuses_at_once() {
        let (mut backlog, now) = (Backlog::default(), Instant::now());
        assert!(backlog.is_late(now, true, now));
        assert!(!backlog.is_late(now, false, now));
    }
}
