//! A handset that tests drive in seconds.

use std::time::Duration;

use rust_decimal::Decimal;
use tariffgate_charging::cai::{Cai, CallId, CallKind, Element, Handset, HandsetEvent, Sim};

pub const PIN2: &str = "4711";
pub const FIRST: CallId = CallId(1);
pub const SECOND: CallId = CallId(2);

pub fn dec(text: &str) -> Decimal {
    text.parse().unwrap()
}

pub fn seconds(at: f64) -> Duration {
    Duration::from_millis((at * 1000.0).round() as u64)
}

/// A message from text such as `e1=2 e2=30`.
pub fn cai(text: &str) -> Cai {
    text.split_whitespace().fold(Cai::new(), |cai, pair| {
        let (name, value) = pair.split_once('=').unwrap();
        let element = Element::ALL.into_iter().find(|e| e.to_string() == name);
        cai.with(element.unwrap(), dec(value)).unwrap()
    })
}

pub struct Phone(pub Handset);

impl Phone {
    /// An outgoing call whose charging point is at 0 s.
    pub fn calling(first: &str) -> Self {
        Self::limited(0, first)
    }

    /// The same, with ACMmax set.
    pub fn limited(acm_max: u64, first: &str) -> Self {
        let mut sim = Sim::new(PIN2);
        sim.set_acm_max(acm_max, PIN2).unwrap();
        let mut phone = Self(Handset::new(sim));
        phone.begin(0.0, FIRST, CallKind::Outgoing, first);
        phone
    }

    pub fn begin(&mut self, at: f64, call: CallId, kind: CallKind, first: &str) {
        self.0.handle_call(call, kind, seconds(at)).unwrap();
        self.0.handle_cai(call, &cai(first), seconds(at)).unwrap();
    }

    pub fn receive(&mut self, at: f64, text: &str) {
        self.0.handle_cai(FIRST, &cai(text), seconds(at)).unwrap();
    }

    pub fn segments(&mut self, at: f64, count: u32) {
        self.0.handle_segments(FIRST, count, seconds(at)).unwrap();
    }

    pub fn release(&mut self, at: f64, call: CallId) {
        self.0.handle_release(call, seconds(at)).unwrap();
    }

    #[track_caller]
    pub fn shows(&mut self, at: f64, ccm: &str) {
        self.0.handle_timeout(seconds(at)).unwrap();
        assert_eq!(self.0.ccm(), dec(ccm), "CCM at {at} s");
    }

    /// The CCM goes from `before` to `after` at exactly this instant.
    #[track_caller]
    pub fn steps(&mut self, at: f64, before: &str, after: &str) {
        self.shows(at - 0.001, before);
        self.shows(at, after);
    }

    pub fn acm(&mut self, at: f64) -> u64 {
        self.0.handle_timeout(seconds(at)).unwrap();
        self.0.sim().acm()
    }

    #[track_caller]
    pub fn has_ended(&mut self, at: f64, call: CallId) {
        let at = seconds(at);
        let ended = HandsetEvent::EndedAtLimit { call, at };
        assert_eq!(self.0.poll_event(), Some(ended));
        assert!(self.0.calls().all(|other| other != call));
    }
}
