//! The ISUP leg, and the way that its messages take.

use std::sync::Arc;
use std::time::Instant;

use tariffgate_ss7::isup::{Event, Leg, State};

use super::from_isup::may_hold_charge;
use super::sip_i::SipI;
use super::{Context, Input, Remnant, SipLeg};
use crate::CircuitGroup;
use crate::config::Trunk;

/// The Q.764 procedures of one call, on a circuit or in SIP-I.
pub(super) struct IsupLeg {
    pub leg: Leg,
    pub trunk: Arc<Trunk>,
    pub way: Way,
}

pub(super) enum Way {
    Circuit {
        group: Arc<CircuitGroup>,
        claim: Claim,
    },
    SipI(Box<SipI>),
}

/// How far a circuit is the leg's.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Claim {
    /// Our IAM is kept back until the media gateway has made the connection.
    Reserved,
    /// The IAM has passed.
    Seized,
    /// The trunk has taken it back. The call's next attempt may be on the same circuit, so the leg
    /// must neither speak on it nor free it.
    Lost,
}

impl IsupLeg {
    pub fn sip_i(&self) -> Option<&SipLeg> {
        match &self.way {
            Way::SipI(sip_i) => Some(&sip_i.sip),
            Way::Circuit { .. } => None,
        }
    }

    pub fn sip_i_mut(&mut self) -> Option<&mut SipLeg> {
        match &mut self.way {
            Way::SipI(sip_i) => Some(&mut sip_i.sip),
            Way::Circuit { .. } => None,
        }
    }

    /// Whether the call goes on, so that messages can be sent in it.
    pub fn is_up(&self) -> bool {
        !matches!(self.leg.state(), State::Releasing | State::Finished)
    }

    /// Lets the IAM go.
    pub fn proceed(&mut self) {
        if self.is_unsent() {
            self.set_claim(Claim::Seized);
        }
    }

    /// Whether the exchange has yet to hear of the call.
    pub fn is_unsent(&self) -> bool {
        matches!(self.way, Way::Circuit { claim, .. } if claim == Claim::Reserved)
    }

    fn set_claim(&mut self, new: Claim) {
        if let Way::Circuit { claim, .. } = &mut self.way {
            *claim = new;
        }
    }

    pub fn is_meant(&self, input: &Input<'_>) -> bool {
        let circuit = match input {
            Input::Isup(far, message) => (*far, message.cic),
            Input::CircuitLost { far, cic, .. } => (*far, *cic),
            _ => return self.sip_i().is_some_and(|sip| sip.is_meant(input)),
        };
        matches!(&self.way, Way::Circuit { group, .. } if (group.far, self.leg.cic()) == circuit)
    }

    pub fn handle(&mut self, input: &Input<'_>, cx: &Context<'_>) {
        match input {
            Input::Isup(_, message) => self.leg.handle_message(message, cx.now),
            Input::CircuitLost { .. } => {
                self.set_claim(Claim::Lost);
                self.leg.handle_reset();
            }
            Input::Timeout => self.leg.handle_timeout(cx.now),
            _ => {}
        }
        if let Some(sip) = self.sip_i_mut() {
            sip.handle(input, cx);
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let session = self.sip_i().and_then(SipLeg::poll_timeout);
        session.into_iter().chain(self.leg.poll_timeout()).min()
    }

    pub fn transmit(&mut self, cx: &Context<'_>) {
        let group = match &mut self.way {
            Way::SipI(sip_i) => return sip_i.transmit(&mut self.leg, cx),
            Way::Circuit { group, claim } if *claim == Claim::Seized => group,
            Way::Circuit { .. } => return,
        };
        while let Some(message) = self.leg.poll_transmit() {
            let Ok(transfer) = group.transfer(&message) else {
                continue;
            };
            // Under the lock, so that nothing is sent on a circuit that has passed to another call.
            let circuits = group.circuits.lock();
            if circuits.is_owner(message.cic, cx.key) {
                cx.services.wire.send_isup(transfer);
            }
        }
    }

    /// Gives up the circuit or the session, once the leg is finished or has never been heard of.
    pub fn close(mut self: Box<Self>, needs_reset: bool, cx: &mut Context<'_>) {
        self.transmit(cx);
        let cic = self.leg.cic();
        match self.way {
            Way::SipI(sip_i) => cx.retire(Remnant::Sip(Box::new(sip_i.into_session(cx)))),
            Way::Circuit {
                claim: Claim::Lost, ..
            } => {}
            Way::Circuit { group, .. } if needs_reset => {
                let trunk = &*self.trunk.name;
                tracing::warn!(
                    trunk,
                    circuit = cic.get(),
                    "the circuit's state is unknown: reset"
                );
                group.operate(&*cx.services.wire, |trunk| trunk.reset(cic, cx.key, cx.now));
            }
            Way::Circuit { group, .. } => {
                group.operate(&*cx.services.wire, |trunk| trunk.free(cic, cx.key));
            }
        }
    }

    /// Runs a leg that has no call any more, and gives it back while it waits for its RLC.
    pub fn wind_down(mut self: Box<Self>, cx: &mut Context<'_>) -> Option<Box<Self>> {
        let mut needs_reset = false;
        self.transmit(cx);
        while let Some(event) = self.leg.poll_event() {
            match event {
                Event::NeedsReset => needs_reset = true,
                Event::Ignored(message) if may_hold_charge(&message) => {
                    let (trunk, circuit) = (&*self.trunk.name, message.cic.get());
                    tracing::warn!(
                        trunk,
                        circuit,
                        "a charge crossed our REL, and is not counted"
                    );
                }
                _ => {}
            }
        }
        if !self.is_unsent() && self.leg.state() != State::Finished {
            return Some(self);
        }
        self.close(needs_reset, cx);
        None
    }
}
