//! Watching a peer with OPTIONS (RFC 3261 section 11).

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::agent::{Agent, Path};
use super::backoff::earliest;
use super::client::Client;
use super::{Content, Flow, Message, Method, Profile, name_addr, sip_uri};

/// Bounds on the interval.
const SHORTEST: Duration = Duration::from_millis(10);
const LONGEST: Duration = Duration::from_secs(24 * 3600);
/// How long a probe waits for its response, unless the interval or 64*T1 is shorter.
const TIMEOUT: Duration = Duration::from_secs(4);
/// How many probes in a row must fail before the peer is down.
const FAILURES: u8 = 2;

/// Whether a peer can take calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reachability {
    /// It answers, even if with a refusal such as 404 or 405.
    Up,
    /// It is silent, cannot be reached, or answers 408 or 503.
    Down,
}

/// Sends OPTIONS to one peer for as long as it is kept. It is polled like a session.
#[derive(Debug)]
pub struct Probe {
    agent: Agent,
    path: Path,
    /// From the start of one probe to the start of the next, which also waits for the end of the last.
    interval: Duration,
    cseq: u32,
    running: Option<Client>,
    next_at: Instant,
    failures: u8,
    state: Option<Reachability>,
    reported: Option<Reachability>,
}

impl Probe {
    /// Sends the first probe to `uri` on `flow`. All probes have the same Call-ID.
    pub fn new(
        call_id: &str,
        uri: &str,
        flow: Flow,
        profile: Arc<Profile>,
        interval: Duration,
        seed: u64,
        now: Instant,
    ) -> Self {
        let host = profile
            .advertised
            .clone()
            .unwrap_or_else(|| flow.local.to_string());
        let from = name_addr(None, &sip_uri("tariffgate", &host));
        let mut probe = Self {
            agent: Agent::new(call_id, &from, flow, profile, seed),
            path: Path::to(uri.to_owned()),
            interval: interval.clamp(SHORTEST, LONGEST),
            cseq: 0,
            running: None,
            next_at: now,
            failures: 0,
            state: None,
            reported: None,
        };
        probe.handle_timeout(now);
        probe
    }

    /// The Call-ID by which responses find this probe.
    pub fn call_id(&self) -> &str {
        &self.agent.call_id
    }

    /// Takes in a response. Anything but one to the running probe is ignored.
    pub fn handle_message(&mut self, message: &Message) {
        let running = self
            .running
            .as_mut()
            .filter(|client| client.matches(message));
        match (running, message.status()) {
            (Some(client), Some(..200)) => client.handle_provisional(),
            (Some(_), Some(status)) => self.conclude(!matches!(status, 408 | 503)),
            _ => {}
        }
    }

    /// Takes in that something sent on `flow` could not be delivered.
    pub fn handle_transport_error(&mut self, flow: Flow, now: Instant) {
        let usual = self.agent.flow;
        if (self.running.as_mut())
            .is_some_and(|c| c.handle_transport_error(&mut self.agent, flow, usual, now))
        {
            self.conclude(false);
        }
    }

    /// Does all that is due.
    pub fn handle_timeout(&mut self, now: Instant) {
        if (self.running.as_mut()).is_some_and(|client| client.handle_timeout(&mut self.agent, now))
        {
            self.conclude(false);
        }
        if self.running.is_some() || now < self.next_at {
            return;
        }
        // CSeq must stay below 2^31 (section 8.1.1.5).
        self.cseq = self.cseq % 0x7FFF_FFFF + 1;
        let heading = self.agent.heading(Method::Options, self.cseq);
        let builder = self.agent.request(&heading, &self.path);
        let request = (self.agent.with_contact(builder))
            .header("Accept", &self.agent.profile.accept)
            .finish(&Content::new());
        let mut client = Client::start(&mut self.agent, heading, request, now);
        let timeout = TIMEOUT.min(self.interval);
        client.deadline = earliest(client.deadline, Some(now + timeout));
        self.running = Some(client);
        self.next_at = now + self.interval;
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next needed.
    pub fn poll_timeout(&self) -> Option<Instant> {
        (self.running.as_ref()).map_or(Some(self.next_at), Client::poll_timeout)
    }

    /// The next message to send.
    pub fn poll_transmit(&mut self) -> Option<(Flow, Bytes)> {
        self.agent.poll_transmit()
    }

    /// The peer's state, if it has changed since it was last polled.
    pub fn poll_event(&mut self) -> Option<Reachability> {
        let last = std::mem::replace(&mut self.reported, self.state);
        self.state.filter(|_| last != self.state)
    }

    fn conclude(&mut self, is_up: bool) {
        self.running = None;
        if is_up {
            (self.failures, self.state) = (0, Some(Reachability::Up));
        } else if self.failures + 1 < FAILURES {
            self.failures += 1;
        } else {
            self.state = Some(Reachability::Down);
        }
    }
}
