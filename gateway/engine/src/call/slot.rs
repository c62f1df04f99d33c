//! All that is kept under one key: the call, and then the legs that outlive it.

use std::sync::Arc;
use std::time::Instant;

use smallvec::{SmallVec, smallvec};
use tariffgate_sip::{self as sip, Flow, Session};
use tariffgate_ss7::PointCode;
use tariffgate_ss7::isup::{self, Cic};

use super::context::Context;
use super::leg::{ClearingLeg, SipLeg};
use super::{Call, CallKey, CallStatus, Now, Services};
use crate::config::{Config, Peer, Trunk};
use crate::media::MediaEvent;

/// How a call begins.
pub enum Arrival {
    /// With an INVITE from a SIP peer.
    Sip(Arc<Peer>, Session, sip::Message),
    /// With an INVITE on a SIP-I trunk.
    SipI(Arc<Trunk>, Arc<Peer>, Session, sip::Message),
    /// With an IAM on a circuit, which is already the call's.
    Isup(Arc<Trunk>, isup::Message),
}

/// Something that happens to a call.
pub enum Input<'a> {
    /// A SIP message, which [`Slot::takes`] has let in.
    Sip(sip::Message, Flow),
    /// What could be read of a BYE that has been refused as malformed.
    MalformedBye(&'a sip::Message),
    /// A message of ours could not be delivered on this flow.
    Undeliverable(&'a sip::Message, Flow),
    /// An ISUP message from this point code.
    Isup(PointCode, &'a isup::Message),
    /// The circuit has been taken away.
    CircuitLost {
        /// Its trunk's point code.
        far: PointCode,
        /// The circuit.
        cic: Cic,
        /// Whether the call may try another.
        repeat: bool,
    },
    /// News from the media gateway.
    Media(MediaEvent),
    /// The time of [`Slot::poll_timeout`] has come.
    Timeout,
    /// The gateway ends the call with this cause, for this reason.
    Release(u8, &'a str),
}

pub(super) type CallIds = SmallVec<[Box<str>; 1]>;
pub(super) type ClearingLegs = SmallVec<[ClearingLeg; 2]>;

/// A call from its first message until nothing is left of it.
pub struct Slot {
    key: CallKey,
    start: Now,
    call: Option<Box<Call>>,
    call_ids: CallIds,
    clearing: ClearingLegs,
}

impl Slot {
    /// Begins a call.
    pub fn new(
        key: CallKey,
        arrival: Arrival,
        config: Arc<Config>,
        services: &Services,
        random: &mut fastrand::Rng,
        now: Now,
    ) -> Self {
        let mut slot = Self {
            key,
            start: now,
            call: None,
            call_ids: CallIds::new(),
            clearing: ClearingLegs::new(),
        };
        slot.step(services, random, now.instant, |call, cx| {
            *call = Some(Box::new(Call::new(arrival, config, cx)));
        });
        slot
    }

    /// A slot for a session whose call has ended.
    pub fn of_session(key: CallKey, session: Session, peer: Arc<Peer>, now: Now) -> Self {
        Self {
            key,
            start: now,
            call: None,
            call_ids: smallvec![session.call_id().into()],
            clearing: smallvec![ClearingLeg::Sip(Box::new(SipLeg::new(session, peer)))],
        }
    }

    /// The session and its peer, if nothing else is left and no release waits to be confirmed.
    pub fn last_session(&self) -> Option<(&Session, &Arc<Peer>)> {
        match (&self.call, self.clearing.as_slice()) {
            (None, [ClearingLeg::Sip(leg)]) if !leg.is_hanging_up() => {
                Some((leg.session(), leg.peer()))
            }
            _ => None,
        }
    }

    /// Takes an input, and sends what follows from it.
    pub fn handle(
        &mut self,
        input: Input<'_>,
        services: &Services,
        random: &mut fastrand::Rng,
        now: Instant,
    ) {
        self.step(services, random, now, |call, cx| {
            let mut clearing = std::mem::take(cx.clearing);
            let mut is_taken = false;
            for leg in &mut clearing {
                is_taken |= leg.handle(&input, cx);
            }
            let is_for_call = !is_taken || matches!(input, Input::Timeout);
            *cx.clearing = clearing;
            if let Some(call) = call.as_mut().filter(|_| is_for_call) {
                call.handle(input, cx);
            }
        });
    }

    fn step(
        &mut self,
        services: &Services,
        random: &mut fastrand::Rng,
        now: Instant,
        act: impl FnOnce(&mut Option<Box<Call>>, &mut Context<'_>),
    ) {
        let cx = &mut Context {
            services,
            key: self.key,
            now,
            utc: self.start.utc_at(now),
            random,
            call_ids: &mut self.call_ids,
            clearing: &mut self.clearing,
        };
        act(&mut self.call, cx);
        if let Some(call) = &mut self.call {
            call.drive(cx);
        }
        if let Some(call) = self.call.take_if(|call| call.is_over(now)) {
            call.finish(cx);
        }
        // A SIP-I leg that has cleared leaves its session to do the same.
        let mut kept = ClearingLegs::new();
        while let Some(leg) = cx.clearing.pop() {
            kept.extend(leg.drive(self.call.as_mut().map(|call| &mut call.charging), cx));
        }
        self.clearing = kept;
    }

    /// Whether a SIP message belongs here. One from another peer never does.
    pub fn takes(&self, message: &sip::Message, flow: Flow) -> bool {
        let clearing = self.clearing.iter().filter_map(ClearingLeg::session);
        let live = self.call.iter().flat_map(|call| call.legs.sessions());
        (live.chain(clearing))
            .any(|leg| leg.session().takes(message) && leg.peer().admits_in_call(flow))
    }

    /// The Call-IDs of the sessions that it has begun since this was last asked.
    pub fn take_call_ids(&mut self) -> impl Iterator<Item = Box<str>> {
        self.call_ids.drain(..)
    }

    /// When [`Input::Timeout`] is next due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let call = (self.call.as_ref()).and_then(|call| call.poll_timeout(self.start));
        let clearing = self.clearing.iter().filter_map(ClearingLeg::poll_timeout);
        clearing.chain(call).min()
    }

    /// Whether the call has not had its record yet.
    pub fn is_live(&self) -> bool {
        self.call.is_some()
    }

    /// Whether a release of ours still waits for the far end to confirm it.
    pub fn is_clearing(&self) -> bool {
        (self.clearing.iter()).any(|leg| leg.session().is_none_or(SipLeg::is_hanging_up))
    }

    /// Whether nothing is left.
    pub fn is_empty(&self) -> bool {
        self.call.is_none() && self.clearing.is_empty()
    }

    /// The call as it stands, while it is live.
    pub fn status(&self, now: Instant) -> Option<CallStatus> {
        Some(self.call.as_ref()?.status(self.start.utc_at(now)))
    }
}
