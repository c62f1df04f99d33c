//! A leg whose call is over, or has gone to another circuit or peer.

use std::time::Instant;

use tariffgate_sip::{Content, Event, Method};

use super::sip_event::is_tariff;
use super::{IsupLeg, SipLeg};
use crate::call::{Context, Input};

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

    /// Sends what there is to send, and gives the leg back if it is still needed.
    pub fn drive(self, cx: &mut Context<'_>) -> Option<Self> {
        let mut sip = match self {
            Self::Sip(sip) => sip,
            Self::Isup(isup) => return isup.clear(cx).map(Self::Isup),
        };
        sip.transmit(cx);
        while let Some(event) = sip.poll_session() {
            if let Event::HungUp {
                response: Some(message),
            }
            | Event::Request {
                request: message, ..
            } = &event
                && (message.parts()).is_ok_and(|parts| parts.iter().any(is_tariff))
            {
                let call_id = message.call_id();
                tracing::warn!(
                    call_id,
                    "a charge came after the release, and is not counted"
                );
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
