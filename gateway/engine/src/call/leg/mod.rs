//! The two legs of a call. One speaks SIP, with tariffs as XML. The other speaks ISUP, with
//! tariffs in APM, and rides on a circuit or in a SIP-I session.
//!
//! | module | job |
//! |---|---|
//! | `event` | what a leg tells the call |
//! | `sip`, `early` | a SIP session, and its first INVITE |
//! | `sip_event` | reading a session's messages, for SIP and SIP-I alike |
//! | `isup` | the ISUP procedures, and their circuit |
//! | `isup_event` | reading ISUP messages |
//! | `sip_i` | ISUP in SIP bodies |
//! | `clearing` | a leg that outlives its call |

mod clearing;
mod early;
mod event;
mod isup;
mod isup_event;
mod sip;
mod sip_event;
mod sip_i;
#[cfg(test)]
mod tests;

use std::time::Instant;

use bytes::Bytes;
use tariffgate_ss7::isup::Cause;

pub use clearing::ClearingLeg;
pub use event::{Kind, LegEvent, Reply, Retry, SdpEvent, Setup};
pub use isup::IsupLeg;
pub use sip::SipLeg;

use super::cause::ReleaseCause;
use super::charging::Verdict;
use super::parties::Parties;
use super::{Arrival, Context, Input, Side};
use crate::config::{CauseTables, Config};
use crate::records::CallDetails;
use sip_event::Refusal;

/// The called leg is missing until the call is routed, and between attempts.
pub struct Legs {
    caller: Side,
    sip: Option<Box<SipLeg>>,
    isup: Option<Box<IsupLeg>>,
}

/// A new call's leg, with the SDP of its INVITE.
pub struct Incoming {
    pub legs: Legs,
    pub offer: Option<Bytes>,
    /// The first message's event, unless the ISUP procedures give it.
    pub event: Option<LegEvent>,
}

impl Legs {
    /// Makes the caller's leg, and puts what it knows into `details`.
    pub fn incoming(
        arrival: Arrival,
        details: &mut CallDetails,
        config: &Config,
        cx: &mut Context<'_>,
    ) -> Incoming {
        let country = config.settings.isup.country_code;
        let incoming = |caller, sip, isup: Option<IsupLeg>, offer, event| Incoming {
            legs: Self {
                caller,
                sip,
                isup: isup.map(Box::new),
            },
            offer,
            event,
        };
        let (trunk, peer, session, invite) = match arrival {
            Arrival::Isup(trunk, iam) => {
                let group = cx.services.trunks.of(&trunk).cloned();
                let isup = group.map(|it| IsupLeg::incoming(trunk, it, &iam, country, details, cx));
                return incoming(Side::Isup, None, isup, None, None);
            }
            Arrival::SipI(trunk, peer, session, invite) => (Some(trunk), peer, session, invite),
            Arrival::Sip(peer, session, invite) => (None, peer, session, invite),
        };
        let side = trunk.as_ref().map_or(Side::Sip, |_| Side::Isup);
        let parts = sip_event::parts_of_invite(&invite, side);
        let offer = parts.as_deref().ok().and_then(sip_event::sdp_of);
        let ioi = config.settings.charging.ioi.as_deref();
        let mut sip = SipLeg::incoming(session, peer.clone(), &invite, offer.is_some(), ioi);
        cx.call_ids.push(invite.call_id().into());
        details.charging_vector = invite.header("P-Charging-Vector").map(String::from);
        let (parties, fault) = Parties::of_invite(&invite, &peer);
        let setup = |parties, fault| {
            let medium = None;
            Kind::Setup(Box::new(Setup {
                parties,
                fault,
                medium,
            }))
        };
        let refused = |parties, Refusal { status, why }| {
            let fault = ReleaseCause::new(peer.causes.cause(status, None).value, why);
            Some(setup(parties, Some(fault)).into())
        };
        let Some(trunk) = trunk else {
            let event = match parts {
                Ok(parts) => Some(sip_event::with_parts(setup(parties, fault), &parts, side)),
                Err(refusal) => {
                    sip.set_final_status(refusal.status);
                    refused(parties, refusal)
                }
            };
            return incoming(side, Some(Box::new(sip)), None, offer, event);
        };
        match parts.and_then(|it| sip_i::iam_of(&it, &parties, fault, &trunk, &peer, country)) {
            Ok(iam) => {
                let sip_i = sip_i::SipI::new(sip, Some(parties));
                let isup = IsupLeg::incoming_sip_i(trunk, sip_i, &iam, country, details, cx);
                incoming(side, None, Some(isup), offer, None)
            }
            Err(refusal) => {
                let reason = CauseTables::reason(&peer.causes.cause(refusal.status, None));
                sip.end(refusal.status, reason.warning(&refusal.why), cx.now);
                cx.clearing.push(ClearingLeg::Sip(Box::new(sip)));
                details.trunk = Some(trunk.name.clone());
                incoming(side, None, None, offer, refused(parties, refusal))
            }
        }
    }

    pub fn caller(&self) -> Side {
        self.caller
    }

    pub fn sip(&self) -> Option<&SipLeg> {
        self.sip.as_deref()
    }

    pub fn sip_mut(&mut self) -> Option<&mut SipLeg> {
        self.sip.as_deref_mut()
    }

    pub fn set_sip(&mut self, sip: SipLeg) {
        self.sip = Some(Box::new(sip));
    }

    pub fn take_sip(&mut self) -> Option<Box<SipLeg>> {
        self.sip.take()
    }

    pub fn isup(&self) -> Option<&IsupLeg> {
        self.isup.as_deref()
    }

    pub fn isup_mut(&mut self) -> Option<&mut IsupLeg> {
        self.isup.as_deref_mut()
    }

    pub fn set_isup(&mut self, isup: IsupLeg) {
        self.isup = Some(Box::new(isup));
    }

    pub fn take_isup(&mut self) -> Option<Box<IsupLeg>> {
        self.isup.take()
    }

    /// The SIP session on one side. The ISUP side has one only on a SIP-I trunk.
    pub fn session(&mut self, side: Side) -> Option<&mut SipLeg> {
        match side {
            Side::Sip => self.sip_mut(),
            Side::Isup => self.isup_mut()?.session_mut(),
        }
    }

    pub fn sessions(&self) -> impl Iterator<Item = &SipLeg> {
        (self.sip().into_iter()).chain(self.isup().and_then(IsupLeg::session))
    }

    /// Gives an input to the leg that it is meant for. A timeout is meant for both.
    pub fn handle(&mut self, input: &Input<'_>, cx: &Context<'_>) {
        if let Some(sip) = self.sip_mut().filter(|sip| sip.is_meant(input)) {
            sip.handle(input, cx);
        }
        if let Some(isup) = self.isup_mut().filter(|isup| isup.is_meant(input)) {
            isup.handle(input, cx);
        }
    }

    /// `details` names the call in the log.
    pub fn poll_event(
        &mut self,
        details: &CallDetails,
        cx: &Context<'_>,
    ) -> Option<(Side, LegEvent)> {
        if let Some(event) = self
            .isup_mut()
            .and_then(|it| it.poll_event(details, cx.now))
        {
            return Some((Side::Isup, event));
        }
        let sip = self.sip_mut()?;
        let event = sip_event::read(sip.poll_session()?, sip, Side::Sip, details, cx.now);
        Some((Side::Sip, event))
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let sip = self.sip().and_then(SipLeg::poll_timeout);
        (sip.into_iter()
            .chain(self.isup().and_then(IsupLeg::poll_timeout)))
        .min()
    }

    /// Tells the sender of a message what has become of its tariffs.
    pub fn reply(&mut self, side: Side, reply: Option<Reply>, verdict: Verdict, now: Instant) {
        if let Some(isup) = self.isup_mut() {
            isup.acknowledge(verdict.acknowledgements, now);
        }
        if let Some((sip, reply)) = self.session(side).zip(reply) {
            sip.reply(reply, verdict.refused, now);
        }
    }

    pub fn transmit(&mut self, cx: &Context<'_>) {
        self.sip.iter_mut().for_each(|sip| sip.transmit(cx));
        self.isup.iter_mut().for_each(|isup| isup.transmit(cx));
    }

    pub fn shrink(&mut self) {
        for side in [Side::Sip, Side::Isup] {
            self.session(side).into_iter().for_each(SipLeg::shrink);
        }
    }

    /// Releases the legs that are still up, and leaves both to clear. `advice` is the AOC-E.
    pub fn release(
        self,
        cause: &Cause,
        warning: Option<String>,
        advice: Option<Bytes>,
        cx: &mut Context<'_>,
    ) {
        if let Some(mut isup) = self.isup {
            isup.release(cause.clone(), cx.now);
            cx.clearing.push(ClearingLeg::Isup(isup));
        }
        if let Some(mut sip) = self.sip {
            sip.release(cause, warning, advice, cx.now);
            cx.clearing.push(ClearingLeg::Sip(sip));
        }
    }
}
