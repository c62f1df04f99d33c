//! The offers that are under way. A session has one at a time (RFC 3264 section 4).

use std::time::Instant;

use bytes::Bytes;
use tariffgate_sip::{Content, Fork, Method, Token};

use crate::call::Side;
use crate::call::leg::{Legs, Reply};
use crate::cause::{self, ReleaseCause};
use crate::records::CallDetails;

#[derive(Default)]
pub struct Offers {
    pending: Option<Box<PendingOffer>>,
    /// The dialogs whose PRACK or ACK waits for the other side's answer.
    unanswered: Vec<(Side, Fork)>,
    /// The SIP peer's request whose offer the media gateway is judging.
    proposed: Option<Box<Request>>,
}

/// Our re-INVITE or UPDATE, until its outcome.
pub struct PendingOffer {
    to: Side,
    token: Token,
    /// The early dialog that was chosen for it.
    pub fork: Option<Fork>,
    /// The other side's request that it passes on, which gets the result.
    pub relays: Option<Request>,
}

/// A request with an offer, or a re-INVITE that asks for one.
pub struct Request {
    pub reply: Reply,
    pub fork: Fork,
    pub offer: Option<Bytes>,
}

impl PendingOffer {
    /// Whether it went to a fork that has since lost the call, so that its outcome means nothing.
    pub fn is_stale(&self, legs: &mut Legs) -> bool {
        let winner = (legs.session(self.to)).and_then(|sip| sip.session().established_fork());
        self.fork.zip(winner).is_some_and(|(its, won)| its != won)
    }

    /// Takes its failure. `is_answered` says that the call is.
    pub fn fail(
        self,
        status: u16,
        is_answered: bool,
        legs: &mut Legs,
        details: &CallDetails,
        now: Instant,
    ) -> Result<(), ReleaseCause> {
        match self.relays {
            Some(request) => request.refuse(self.to.other(), status, legs, now),
            None => log!(warn, details, status, "our offer was refused"),
        }
        // RFC 3261 section 14.1. The peer is gone, and an answered call must not go on costing.
        if status == 408 && is_answered {
            let why = "the peer does not respond to an offer";
            return Err(ReleaseCause::new(cause::RECOVERY_ON_TIMER_EXPIRY, why));
        }
        Ok(())
    }
}

impl Request {
    /// Puts our description into the reply.
    pub fn accept(self, side: Side, sdp: Option<Bytes>, legs: &mut Legs) -> Reply {
        match (legs.session(side), self.offer) {
            (Some(sip), Some(offer)) => sip.note_update(self.fork, &offer),
            (Some(sip), None) if sdp.is_some() => sip.expect_answer(),
            _ => {}
        }
        Reply { sdp, ..self.reply }
    }

    /// Passes on the failure with which the other side has met it.
    pub fn refuse(self, side: Side, status: u16, legs: &mut Legs, now: Instant) {
        // 408 and 481 speak of the other dialog, and would end this one.
        let status = match status {
            408 | 481 => 500,
            status => status,
        };
        self.respond(side, status, Content::new(), legs, now);
    }

    pub fn respond(self, side: Side, status: u16, content: Content, legs: &mut Legs, now: Instant) {
        if let Some(sip) = legs.session(side) {
            sip.respond(self.reply.id, status, content, now);
        }
    }
}

impl Offers {
    pub fn is_pending(&self) -> bool {
        self.pending.is_some() || self.is_proposing()
    }

    /// Whether a request of one side waits for the other's response, or for the media gateway's.
    pub fn is_relaying(&self) -> bool {
        self.pending.as_ref().is_some_and(|it| it.relays.is_some()) || self.is_proposing()
    }

    pub fn is_proposing(&self) -> bool {
        self.proposed.is_some()
    }

    pub fn propose(&mut self, request: Request) {
        self.proposed = Some(Box::new(request));
    }

    pub fn take_proposed(&mut self) -> Option<Request> {
        self.proposed.take().map(|request| *request)
    }

    /// Sends an offer. `false` if another is pending, or the session cannot take one now.
    pub fn send(
        &mut self,
        (to, fork): (Side, Option<Fork>),
        method: Method,
        content: Content,
        relays: Option<Request>,
        legs: &mut Legs,
        now: Instant,
    ) -> bool {
        let sip = legs.session(to).filter(|_| !self.is_pending());
        let Some(token) = sip.and_then(|sip| sip.offer(fork, method, content, now)) else {
            return false;
        };
        self.pending = Some(Box::new(PendingOffer {
            to,
            token,
            fork,
            relays,
        }));
        true
    }

    /// An offer of ours that has lost a glare must follow our answer to the peer's (RFC 3264
    /// section 8).
    pub fn revise(&self, legs: &mut Legs, offer: impl FnOnce() -> Content) {
        if let Some((pending, sip)) = self.pending.as_ref().zip(legs.sip_mut()) {
            sip.revise_offer(pending.token, offer());
        }
    }

    /// The early dialog of the pending offer, if `token` is its own.
    pub fn fork_of(&self, side: Side, token: Token) -> Option<Fork> {
        let pending = self.pending.as_ref();
        pending
            .filter(|it| (it.to, it.token) == (side, token))?
            .fork
    }

    /// The pending offer, if this is its outcome.
    pub fn conclude(&mut self, side: Side, token: Token) -> Option<Box<PendingOffer>> {
        (self.pending).take_if(|pending| (pending.to, pending.token) == (side, token))
    }

    /// Our re-INVITE or UPDATE has had its 2xx.
    pub fn note_success(
        &mut self,
        (side, early): (Side, Fork),
        sdp: Option<&Bytes>,
        is_offer: bool,
        legs: &mut Legs,
    ) {
        if let Some(sip) = legs.session(side) {
            let fork = sip.session().established_fork().unwrap_or(early);
            sdp.inspect(|sdp| sip.note_update(fork, sdp));
            if is_offer {
                self.await_answer(side, fork);
            }
        }
    }

    /// A response has had an offer, which the other side is to answer.
    pub fn await_answer(&mut self, side: Side, fork: Fork) {
        self.unanswered.push((side, fork));
    }

    pub fn awaits_answer(&self) -> bool {
        !self.unanswered.is_empty()
    }

    /// Passes an answer on to each dialog that waits for one.
    pub fn answer(&mut self, answer: Option<Bytes>, legs: &mut Legs, now: Instant) {
        for (to, fork) in std::mem::take(&mut self.unanswered) {
            if let Some(sip) = legs.session(to) {
                sip.acknowledge(fork, answer.clone(), now);
            }
        }
    }
}
