//! A leg whose call is over, or has gone to another circuit or peer.

use std::time::Instant;

use tariffgate_sip::{Content, Event, Method};

use super::{IsupLeg, SipLeg, sip_event};
use crate::call::charging::ChargingSession;
use crate::call::{Context, Input, Side};

pub enum ClearingLeg {
    /// A session that still has transactions.
    Sip(Box<SipLeg>),
    /// A leg that waits for its RLC.
    Isup(Box<IsupLeg>),
}

impl ClearingLeg {
    pub fn session(&self) -> Option<&SipLeg> {
        match self {
            Self::Sip(leg) => Some(leg),
            Self::Isup(_) => None,
        }
    }

    /// Takes an input if it is meant for this leg, and says whether it was.
    pub fn handle(&mut self, input: &Input<'_>, cx: &Context<'_>) -> bool {
        match self {
            Self::Sip(leg) if leg.is_meant(input) => leg.handle(input, cx),
            Self::Isup(leg) if leg.is_meant(input) => leg.handle(input, cx),
            _ => return false,
        }
        true
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        match self {
            Self::Sip(leg) => leg.session().poll_timeout(),
            Self::Isup(leg) => leg.poll_timeout(),
        }
    }

    /// Sends what there is to send, and gives the leg back if it is still needed. A charge that
    /// still comes is noted in the record, if `charging` has yet to write that.
    pub fn drive(
        self,
        mut charging: Option<&mut ChargingSession>,
        cx: &mut Context<'_>,
    ) -> Option<Self> {
        let mut sip = match self {
            Self::Sip(sip) => sip,
            Self::Isup(isup) => return isup.clear(cx).map(Self::Isup),
        };
        sip.transmit(cx);
        while let Some(event) = sip.poll_session() {
            for side in [Side::Sip, Side::Isup] {
                let Some(message) = event.message() else {
                    break;
                };
                let mut late = sip_event::read_late(message, side).charging;
                if let Some(charging) = &mut charging {
                    charging.take_faults(side, &mut late, cx);
                } else if !late.faults.is_empty() {
                    let call_id = message.call_id();
                    tracing::warn!(
                        call_id,
                        "a charge came after the release, and is not counted"
                    );
                }
            }
            if let Event::Request { id, request, .. } = event {
                let is_bye = request.method() == Method::Bye;
                sip.respond(id, if is_bye { 200 } else { 481 }, Content::new(), cx.now);
            }
            sip.transmit(cx);
        }
        (!sip.session().is_finished()).then_some(Self::Sip(sip))
    }
}
