//! Tones that an endpoint plays into its circuit (RFC 3435 clause 2.3.3, RFC 3660).
//!
//! Each request replaces the one before, so an endpoint has one outstanding at a time. They do not
//! wait for the connection's commands, and one that fails has no effect on the call.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::transactions::{Purpose, Transactions};
use crate::media::dtmf::Digit;

/// From one digit's request to the next, which would cancel it if it had not begun to play.
const DIGIT_PERIOD: Duration = Duration::from_millis(150);
const MAX_DIGITS: usize = 32;
const RETRY_AFTER: Duration = Duration::from_millis(250);
/// How often a request is tried again after a transient error.
const RETRIES: u8 = 4;
/// The end of ringing tone is tried again more often, and after silence too: it would play over
/// the conversation.
const RETRIES_TO_STOP: u8 = 40;

#[derive(Clone, Copy)]
struct Request {
    rings: bool,
    digit: Option<Digit>,
    retries: u8,
}

#[derive(Default)]
struct Endpoint {
    wants_ringing: bool,
    /// What the last request asked for.
    rings: bool,
    digits: VecDeque<Digit>,
    outstanding: Option<Request>,
    /// When the last digit has had its time.
    not_before: Option<Instant>,
}

pub struct Signals {
    endpoints: HashMap<Arc<str>, Endpoint>,
    timeout: Duration,
}

impl Signals {
    pub fn new(timeout: Duration) -> Self {
        let endpoints = HashMap::new();
        Self { endpoints, timeout }
    }

    pub fn set_ringing(
        &mut self,
        name: &Arc<str>,
        rings: bool,
        out: &mut Transactions,
        now: Instant,
    ) {
        self.endpoints
            .entry(name.clone())
            .or_default()
            .wants_ringing = rings;
        self.advance(name, out, now);
    }

    /// `false` if too many wait already.
    pub fn play(
        &mut self,
        name: &Arc<str>,
        digit: Digit,
        out: &mut Transactions,
        now: Instant,
    ) -> bool {
        let digits = &mut self.endpoints.entry(name.clone()).or_default().digits;
        let has_room = digits.len() < MAX_DIGITS;
        digits.extend(has_room.then_some(digit));
        self.advance(name, out, now);
        has_room
    }

    /// The call is over. Deleting its connection would not stop the endpoint's tone.
    pub fn end(&mut self, name: &Arc<str>, out: &mut Transactions, now: Instant) {
        if let Some(endpoint) = self.endpoints.get_mut(name) {
            endpoint.digits.clear();
            (endpoint.wants_ringing, endpoint.not_before) = (false, None);
            self.advance(name, out, now);
        }
    }

    /// Takes a request's return code, or `None` if it has had no response.
    pub fn conclude(
        &mut self,
        name: &Arc<str>,
        code: Option<u16>,
        out: &mut Transactions,
        now: Instant,
    ) {
        let Some(endpoint) = self.endpoints.get_mut(name) else {
            return;
        };
        let Some(mut request) = endpoint.outstanding.take() else {
            return;
        };
        let is_stop = !request.rings && request.digit.is_none();
        let is_current = request.rings == endpoint.wants_ringing;
        let retries = match code {
            Some(400..500) | None if is_stop => RETRIES_TO_STOP,
            Some(400..500) => RETRIES,
            _ => 0,
        };
        if is_current && request.retries < retries {
            request.retries += 1;
            return endpoint.send(name, request, now + RETRY_AFTER, self.timeout, out, now);
        }
        if !matches!(code, Some(200..300)) {
            let endpoint = &**name;
            tracing::warn!(
                endpoint,
                code,
                "the media gateway has not taken a signal request"
            );
        }
        self.advance(name, out, now);
    }

    fn advance(&mut self, name: &Arc<str>, out: &mut Transactions, now: Instant) {
        let Some(endpoint) = self
            .endpoints
            .get_mut(name)
            .filter(|it| it.outstanding.is_none())
        else {
            return;
        };
        let rings = endpoint.wants_ringing;
        // A change of tone goes by itself, so that it is repeated without the digit.
        let digit = (rings == endpoint.rings)
            .then(|| endpoint.digits.pop_front())
            .flatten();
        if digit.is_some() || rings != endpoint.rings {
            let at = endpoint.not_before.map_or(now, |it| it.max(now));
            let request = Request {
                rings,
                digit,
                retries: 0,
            };
            endpoint.send(name, request, at, self.timeout, out, now);
        } else if !rings && endpoint.not_before.is_none() {
            self.endpoints.remove(name);
        }
    }
}

impl Endpoint {
    fn send(
        &mut self,
        name: &Arc<str>,
        request: Request,
        at: Instant,
        timeout: Duration,
        out: &mut Transactions,
        now: Instant,
    ) {
        (self.rings, self.outstanding) = (request.rings, Some(request));
        self.not_before = request.digit.map(|_| at + DIGIT_PERIOD);
        let tone = request.rings.then(|| " G/rt".to_owned());
        let digit = request.digit.map(|it| format!(" D/{}", it.symbol()));
        let signals = Vec::from_iter(tone.into_iter().chain(digit)).join(",");
        let text = |id| format!("RQNT {id} {name} MGCP 1.0\r\nX: {id:X}\r\nS:{signals}\r\n");
        out.start(Purpose::Signal(name.clone()), text, at, at + timeout, now);
    }
}
