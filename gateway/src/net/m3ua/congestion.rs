//! ISUP's answer to signalling congestion: fewer new calls, in steps (Q.764 2.10.2).

use std::time::{Duration, Instant};

/// At this step no new call is placed. Each step before it takes away an equal part.
const STEPS: u8 = 4;

/// After a step down, further indications are ignored for this long. They come in bursts, and the
/// step needs time to take effect.
const T29: Duration = Duration::from_millis(300);

/// Each period this long without an indication gives one step back. ITU networks repeat their
/// indication while congestion lasts, and never revoke it.
const T30: Duration = Duration::from_secs(5);

/// How far the new calls to one destination are reduced.
#[derive(Debug, Default)]
pub struct Congestion {
    /// The step that the last counted indication led to, and when. T29 and T30 run from then.
    last: Option<(u8, Instant)>,
    /// The parts of a call that have been allowed and not yet used, which spaces refusals evenly.
    credit: u8,
}

impl Congestion {
    /// Takes a SCON. A national network's level, 1 to 3, is the least step; level 0 ends it all.
    pub fn indicate(&mut self, level: u8, now: Instant) {
        let step = self.step(now);
        let t29_runs = self.last.is_some_and(|(_, at)| now < at + T29);
        if level == 0 {
            self.last = None;
        } else if !t29_runs || level > step {
            self.last = Some(((step + 1).max(level).min(STEPS), now));
        }
    }

    /// The percentage of new calls that are refused.
    pub fn refused_percent(&self, now: Instant) -> u8 {
        self.step(now) * (100 / STEPS)
    }

    /// Counts a new call, and says whether it may be placed.
    pub fn admit(&mut self, now: Instant) -> bool {
        self.credit += STEPS - self.step(now);
        let admitted = self.credit >= STEPS;
        self.credit %= STEPS;
        admitted
    }

    fn step(&self, now: Instant) -> u8 {
        self.last.map_or(0, |(step, at)| {
            let periods = now.saturating_duration_since(at).as_millis() / T30.as_millis();
            step.saturating_sub(u8::try_from(periods).unwrap_or(u8::MAX))
        })
    }
}
