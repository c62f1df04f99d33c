//! The peer's first INVITE until its final response: reliable provisional responses (RFC 3262).

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::{CommandError, Ending};
use crate::agent::Agent;
use crate::backoff::{Backoff, earliest};
use crate::syntax::number;
use crate::{Content, Flow, Message, Profile, Reliability};

#[derive(Debug, Default)]
pub(super) struct Ringing {
    /// The use of 100rel that both the caller and our profile allow.
    reliability: Reliability,
    /// A response has told the caller our tag.
    has_dialog: bool,
    last_rseq: u32,
    in_flight: Option<ReliableResponse>,
    /// A 2xx that waits for a PRACK.
    answer: Option<Content>,
    /// When the INVITE's Expires runs out (RFC 3261 section 13.3.1).
    expires_at: Option<Instant>,
}

/// A reliable provisional response that waits for its PRACK.
#[derive(Debug)]
struct ReliableResponse {
    flow: Flow,
    response: Bytes,
    has_body: bool,
    backoff: Backoff,
    until: Instant,
}

impl Ringing {
    pub fn new(invite: &Message, profile: &Profile, now: Instant) -> Self {
        let reliability = match profile.reliability {
            Reliability::Off => Reliability::Off,
            _ if invite.lists("Require", "100rel") => Reliability::Required,
            ours if invite.lists("Supported", "100rel") => ours,
            _ => Reliability::Off,
        };
        let seconds = invite.header("Expires").and_then(number::<u32>);
        Self {
            reliability,
            expires_at: seconds.and_then(|it| now.checked_add(Duration::from_secs(it.into()))),
            ..Self::default()
        }
    }

    pub fn reliability(&self) -> Reliability {
        self.reliability
    }

    pub fn has_expired(&self, now: Instant) -> bool {
        self.expires_at.is_some_and(|at| at <= now)
    }

    pub fn has_dialog(&self) -> bool {
        self.has_dialog
    }

    pub fn awaits_prack(&self) -> bool {
        self.in_flight.is_some()
    }

    pub fn holds_answer(&self) -> bool {
        self.answer.is_some()
    }

    /// Begins a provisional response, and returns its RSeq if it is reliable.
    pub fn start_response(
        &mut self,
        reliable: bool,
        first_rseq: u32,
    ) -> Result<Option<u32>, CommandError> {
        let rseq = match self.reliability {
            Reliability::Off if reliable => return Err(CommandError::NotReliable),
            Reliability::Off | Reliability::Supported if !reliable => None,
            _ if self.awaits_prack() => return Err(CommandError::Unacknowledged),
            _ if self.last_rseq == 0 => Some(first_rseq),
            _ => Some(self.last_rseq.saturating_add(1)),
        };
        self.has_dialog = true;
        Ok(rseq)
    }

    /// Retransmits a response that has just been sent, until its PRACK comes.
    pub fn repeat(
        &mut self,
        rseq: u32,
        (flow, response): (Flow, Bytes),
        has_body: bool,
        agent: &Agent,
        now: Instant,
    ) {
        self.last_rseq = rseq;
        self.in_flight = Some(ReliableResponse {
            flow,
            response,
            has_body,
            backoff: Backoff::start(agent.t1(), now),
            until: now + agent.transaction_timeout(),
        });
    }

    /// Returns the 2xx if it may be sent now. Otherwise [`Self::handle_prack`] will.
    pub fn answer(&mut self, content: Content) -> Option<Content> {
        let must_wait = self.in_flight.as_ref().is_some_and(|it| it.has_body);
        (self.answer, self.expires_at) = (Some(content), None);
        self.answer.take_if(|_| !must_wait)
    }

    pub fn handle_prack(&mut self) -> Option<Content> {
        self.in_flight = None;
        self.answer.take()
    }

    /// Returns why the call must end, if it must.
    pub fn handle_timeout(&mut self, agent: &mut Agent, now: Instant) -> Option<Ending> {
        if self.has_expired(now) {
            return Some(Ending::InviteExpired);
        }
        let it = self.in_flight.as_mut()?;
        if now < it.until && it.backoff.fire(agent.transaction_timeout(), now) {
            agent.send(it.flow, it.response.clone());
        }
        (it.until <= now).then_some(Ending::NoPrack)
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let repeat = (self.in_flight.as_ref()).map(|it| it.backoff.due.min(it.until));
        earliest(repeat, self.expires_at)
    }
}
