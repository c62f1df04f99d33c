//! The two counters that a handset keeps for each call: CDUR for time and SEG for data.
//!
//! Both work in steps of the elements' resolutions, and yield charges in tenths of a local unit.

use std::time::Duration;

use super::{Cai, Element};

/// The step of e2 and e7.
const TENTH: Duration = Duration::from_millis(100);

/// The timer CDUR with the elements that drive it (TS 22.024 4.1, 4.3 a, b, d, e).
#[derive(Clone, Debug, Default)]
pub(super) struct Cdur {
    e1: u16,
    e2: u16,
    /// What is left of the interval being timed, if there is one.
    left: Option<Duration>,
    held_e1: Option<u16>,
    held_e2: Option<u16>,
    held_e7: Option<u16>,
}

impl Cdur {
    /// Takes in a message's time elements: at once if idle, else when the interval ends (4.3 e).
    pub fn receive(&mut self, cai: &Cai) {
        self.held_e1 = cai.steps(Element::E1).or(self.held_e1);
        self.held_e2 = cai.steps(Element::E2).or(self.held_e2);
        self.held_e7 = cai.steps(Element::E7).or(self.held_e7);
        if self.left.is_none() {
            self.begin_interval();
        }
    }

    /// Drops the interval being timed without charging for it (4.4).
    pub fn reset(&mut self) {
        self.left = None;
    }

    pub fn left(&self) -> Option<Duration> {
        self.left
    }

    /// Whether the interval being timed, or a later one, costs anything.
    pub fn charges(&self) -> bool {
        let goes_on = self.held_e2.unwrap_or(self.e2) > 0 || self.held_e7.unwrap_or(0) > 0;
        self.left.is_some() && (self.e1 > 0 || (goes_on && self.held_e1.unwrap_or(0) > 0))
    }

    /// Lets time pass, and returns the charge for the intervals that end in it or at its end.
    pub fn run(&mut self, mut time: Duration) -> u128 {
        let mut charge = 0;
        // The interval in hand and one of e7 can differ from e2. All later ones are alike.
        for _ in 0..2 {
            let Some(rest) = self.left.and_then(|left| time.checked_sub(left)) else {
                self.left = self.left.map(|left| left.saturating_sub(time));
                return charge;
            };
            time = rest;
            charge += u128::from(self.e1);
            self.begin_interval();
        }
        if let Some(interval) = self.left {
            let into_last = Duration::from_nanos_u128(time.as_nanos() % interval.as_nanos());
            self.left = Some(interval - into_last);
            charge += time.as_nanos() / interval.as_nanos() * u128::from(self.e1);
        }
        charge
    }

    fn begin_interval(&mut self) {
        self.e1 = self.held_e1.take().unwrap_or(self.e1);
        self.e2 = self.held_e2.take().unwrap_or(self.e2);
        // 4.3 a: without e7, e2 applies. 4.3 b: without e2, nothing is timed.
        let length = self.held_e7.take().filter(|&e7| e7 > 0).unwrap_or(self.e2);
        self.left = (length > 0).then(|| TENTH * u32::from(length));
    }
}

/// The counter SEG with the elements that drive it (TS 22.024 4.1, 4.3 b, f, g).
#[derive(Clone, Debug, Default)]
pub(super) struct Seg {
    e5: u16,
    e6: u16,
    /// Below `e6` while that is not zero.
    counted: u32,
    held_e5: Option<u16>,
    held_e6: Option<u16>,
}

impl Seg {
    /// Takes in a message's data elements: at once if idle, else when the interval ends (4.3 g).
    pub fn receive(&mut self, cai: &Cai) {
        self.held_e5 = cai.steps(Element::E5).or(self.held_e5);
        self.held_e6 = cai.steps(Element::E6).or(self.held_e6);
        if self.e6 == 0 {
            self.begin_interval();
        }
    }

    /// The segments still to come in the interval being counted, if there is one.
    pub fn left(&self) -> Option<u32> {
        (self.e6 > 0).then(|| u32::from(self.e6) - self.counted)
    }

    /// Whether the interval being counted, or a later one, costs anything.
    pub fn charges(&self) -> bool {
        let goes_on = self.held_e6.unwrap_or(self.e6) > 0;
        self.e6 > 0 && (self.e5 > 0 || (goes_on && self.held_e5.unwrap_or(0) > 0))
    }

    /// Counts segments, and returns the charge for the intervals that they complete.
    pub fn count(&mut self, segments: u32) -> u128 {
        let Some(left) = self.left() else { return 0 };
        let Some(rest) = segments.checked_sub(left) else {
            self.counted += segments;
            return 0;
        };
        let first = u128::from(self.e5);
        self.begin_interval();
        let Some(interval) = self.left() else {
            return first;
        };
        self.counted = rest % interval;
        first + u128::from(rest / interval) * u128::from(self.e5)
    }

    fn begin_interval(&mut self) {
        self.e5 = self.held_e5.take().unwrap_or(self.e5);
        self.e6 = self.held_e6.take().unwrap_or(self.e6);
        self.counted = 0;
    }
}
