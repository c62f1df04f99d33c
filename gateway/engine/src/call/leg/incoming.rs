//! The caller's leg, from its INVITE or IAM.

use std::sync::Arc;

use bytes::Bytes;
use tariffgate_sip::{Message, Part, Session};
use tariffgate_ss7::isup::{self, Cause, ContinuityCheck, MessageType as M, NatureOfConnection};

use super::isup::{Claim, Transport};
use super::sip_event::{self, Refusal};
use super::sip_i::{self, SipI};
use super::{ClearingLeg, IsupLeg, Kind, LegEvent, Legs, SipLeg};
use crate::call::parties::Parties;
use crate::call::{Arrival, Context, Side};
use crate::cause::{self, ReleaseCause};
use crate::config::{CauseTables, Config, Peer, Trunk};
use crate::records::CallDetails;

pub struct Incoming {
    pub legs: Legs,
    /// The SDP of the INVITE.
    pub offer: Option<Bytes>,
    /// The first message's event, unless the ISUP procedures give it.
    pub event: Option<LegEvent>,
}

impl Incoming {
    /// Also puts what the leg knows of the call into `details`.
    pub fn new(
        arrival: Arrival,
        details: &mut CallDetails,
        config: &Config,
        cx: &mut Context<'_>,
    ) -> Self {
        let (caller, sip, isup) = (Side::Isup, None, None);
        let mut incoming = Self {
            legs: Legs { caller, sip, isup },
            offer: None,
            event: None,
        };
        match arrival {
            Arrival::Isup(trunk, iam) => {
                if let Some(group) = cx.services.trunks.of(&trunk) {
                    let transport = Transport::Circuit(group.clone(), Claim::Seized);
                    let isup = IsupLeg::incoming(trunk, transport, &iam, config, details, cx.now);
                    incoming.legs.set_isup(isup);
                }
            }
            Arrival::Sip(peer, session, invite) => {
                incoming.legs.caller = Side::Sip;
                incoming.take_invite((None, peer), session, &invite, details, config, cx);
            }
            Arrival::SipI(trunk, peer, session, invite) => {
                incoming.take_invite((Some(trunk), peer), session, &invite, details, config, cx);
            }
        }
        incoming
    }

    fn take_invite(
        &mut self,
        (trunk, peer): (Option<Arc<Trunk>>, Arc<Peer>),
        session: Session,
        invite: &Message,
        details: &mut CallDetails,
        config: &Config,
        cx: &mut Context<'_>,
    ) {
        let parts = sip_event::parts_of_invite(invite, self.legs.caller);
        self.offer = parts.as_deref().ok().and_then(sip_event::sdp_of);
        let ioi = config.settings.charging.ioi.as_deref();
        let mut sip = SipLeg::incoming(session, peer.clone(), invite, self.offer.as_deref(), ioi);
        cx.call_ids.push(invite.call_id().into());
        details.charging_vector = invite.header("P-Charging-Vector").map(String::from);
        let (mut parties, fault) = Parties::of_invite(invite, &peer, &config.settings.isup);
        let country = config.settings.isup.country_code;
        let Refusal { status, why } = match (parts, trunk.clone()) {
            (Err(refusal), _) => refusal,
            (Ok(parts), None) => {
                let kind = Kind::setup(parties, fault, None);
                self.event = Some(sip_event::with_parts(kind, &parts, Side::Sip));
                return self.legs.set_sip(sip);
            }
            (Ok(parts), Some(trunk)) => {
                match iam_of(&parts, &mut parties, fault, &trunk, &peer, country) {
                    Err(refusal) => refusal,
                    Ok(iam) => {
                        let sip_i = Transport::SipI(Box::new(SipI::new(sip, Some(parties))));
                        let isup = IsupLeg::incoming(trunk, sip_i, &iam, config, details, cx.now);
                        return self.legs.set_isup(isup);
                    }
                }
            }
        };
        let cause = peer.causes.cause(status, None);
        if let Some(trunk) = trunk {
            // Without an IAM there are no ISUP procedures to release the session.
            details.trunk = Some(trunk.name.clone());
            sip.end(status, CauseTables::reason(&cause).warning(&why), cx.now);
            cx.clearing.push(ClearingLeg::Sip(Box::new(sip)));
        } else {
            sip.set_final_status(status);
            self.legs.set_sip(sip);
        }
        let fault = Some(ReleaseCause::new(cause.value, why));
        self.event = Some(Kind::setup(parties, fault, None).into());
    }
}

/// The IAM of a caller's INVITE: the one in its body, or else one made from its headers.
fn iam_of(
    parts: &[Part],
    headers: &mut Parties,
    fault: Option<ReleaseCause>,
    trunk: &Trunk,
    peer: &Peer,
    country: Option<u16>,
) -> Result<isup::Message, Refusal> {
    let messages = sip_i::messages_in(parts).map_err(|error| Refusal::new(400, error))?;
    let iam = match (messages.into_iter().find(|it| it.kind() == M::IAM), fault) {
        (Some(iam), Some(fault)) if fault.value != cause::EXCHANGE_ROUTING_ERROR => Ok(iam),
        (_, Some(fault)) => Err(fault),
        (None, None) => headers.iam(trunk, country, true),
        (Some(iam), None) => headers.settle_called(iam, trunk, country),
    };
    let iam = iam.map_err(|fault| {
        let cause = Cause::new(fault.value, trunk.options.location);
        Refusal::new(peer.causes.status(&cause), fault.why)
    })?;
    // A continuity check ends where the circuits do: SIP-I carries no COT.
    let mut connection: NatureOfConnection = iam.require().unwrap_or_default();
    connection.continuity_check = ContinuityCheck::NOT_REQUIRED;
    Ok(iam.with(&connection))
}
