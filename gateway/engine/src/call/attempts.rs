//! Placing a call: trying circuits, trunks and peers in turn.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tariffgate_sip::{self as sip, Content, Part, Profile, Reliability, Session};
use tariffgate_ss7::isup::{
    self, ForwardCallIndicators, IsupPreference, Leg, NatureOfConnection, TransferCapability,
    TransmissionMedium, UserServiceInformation,
};

use super::isup_leg::{Claim, IsupLeg, Way};
use super::parties::Unusable;
use super::sip_i::{self, SipI};
use super::sip_leg::SipLeg;
use super::{Call, Context, Reach, Remnant, Setup};
use crate::config::{Peer, Trunk, TrunkTransport};

/// How many circuits of one trunk a call tries (Q.764 2.8.1 asks for at least one repeat).
const MAX_ATTEMPTS: u8 = 3;

impl Call {
    /// Places the call on the first of the remaining trunks that can take it.
    pub(super) fn try_trunks(&mut self, cx: &mut Context<'_>) {
        let mut fault = (41, "no trunk took the call".to_owned());
        while let Some(trunk) = self.setup.as_ref().and_then(|s| s.trunks.last().cloned()) {
            let attempt = match &trunk.transport {
                TrunkTransport::Circuits(_) => self.seize(&trunk, cx),
                TrunkTransport::SipI(peer) => self.invite_sip_i(&trunk, peer, cx),
            };
            match attempt {
                Ok(()) => return,
                Err(unusable) => fault = unusable,
            }
            if let Some(setup) = &mut self.setup {
                setup.trunks.pop();
                setup.attempts = 0;
            }
        }
        self.release(fault.0, &fault.1, cx);
    }

    fn seize(&mut self, trunk: &Arc<Trunk>, cx: &mut Context<'_>) -> Result<(), Unusable> {
        let unusable = |cause, what| (cause, format!("trunk {} {what}", trunk.name));
        self.bearer.is_relayed = false;
        self.choose_bearer()?;
        let iam = self.iam(trunk)?;
        let group = cx
            .services
            .trunks
            .of(trunk)
            .ok_or_else(|| unusable(41, "cannot be reached"))?;
        match group.reach(&*cx.services.wire, cx.now) {
            Reach::Reachable => {}
            Reach::Congested => return Err(unusable(42, "is congested")),
            Reach::Unreachable => return Err(unusable(41, "cannot be reached")),
        }
        let setup = self.setup.as_mut().filter(|s| s.attempts < MAX_ATTEMPTS);
        let cic = setup.and_then(|setup| {
            setup.attempts += 1;
            group.circuits.lock().seize(cx.key)
        });
        let cic = cic.ok_or_else(|| unusable(34, "has no free circuit"))?;
        let leg =
            Leg::outgoing(trunk.options.clone(), iam.on(cic), &[], cx.now).map_err(|error| {
                group.circuits.lock().free(cic, cx.key);
                (28, error.to_string())
            })?;
        let (trunk, group, claim) = (trunk.clone(), group.clone(), Claim::Reserved);
        let way = Way::Circuit { group, claim };
        self.set_isup(IsupLeg { leg, trunk, way }, cx);
        self.connect_circuit(cx);
        Ok(())
    }

    fn invite_sip_i(
        &mut self,
        trunk: &Arc<Trunk>,
        peer: &Arc<Peer>,
        cx: &mut Context<'_>,
    ) -> Result<(), Unusable> {
        // There is no other circuit for a repeat attempt to take.
        if (self.setup.as_mut()).is_some_and(|setup| std::mem::replace(&mut setup.attempts, 1) > 0)
        {
            return Err((44, format!("trunk {} has no circuit for it", trunk.name)));
        }
        self.bearer.is_relayed = true;
        self.choose_bearer()?;
        self.sip.iter_mut().for_each(|it| it.withdraw_description());
        let mut leg = Leg::outgoing(trunk.options.clone(), self.iam(trunk)?, &[], cx.now)
            .map_err(|error| (28, error.to_string()))?;
        let offer = self.setup.as_ref().and_then(|setup| setup.offer.clone());
        let iam = leg.poll_transmit().and_then(|iam| sip_i::part_of(&iam));
        let sip = self.invite(peer, offer, iam, cx);
        let sip = sip.ok_or_else(|| (41, format!("trunk {} is down", trunk.name)))?;
        let (trunk, way) = (trunk.clone(), Way::SipI(Box::new(SipI::new(sip))));
        self.set_isup(IsupLeg { leg, trunk, way }, cx);
        self.account.start_table();
        Ok(())
    }

    fn iam(&self, trunk: &Trunk) -> Result<isup::Message, Unusable> {
        let setup = self.setup.as_ref().ok_or((41, String::new()))?;
        let mut iam = setup
            .parties
            .iam(trunk, self.country(), trunk.is_trusted())?;
        let mut forward = ForwardCallIndicators::default();
        forward.interworking = !setup.is_unrestricted;
        forward.isup_all_the_way = setup.is_unrestricted;
        forward.isdn_access = setup.is_unrestricted;
        forward.isup_preference = IsupPreference::NOT_REQUIRED;
        iam.set(&forward);
        let mut connection = NatureOfConnection::default();
        connection.echo_control = !setup.is_unrestricted;
        iam.set(&connection);
        if setup.is_unrestricted {
            iam.set(&TransmissionMedium::UNRESTRICTED_64K);
            iam.set(&UserServiceInformation::new(
                TransferCapability::UNRESTRICTED_DIGITAL,
                None,
            ));
        }
        Ok(iam)
    }

    /// Sends the INVITE to the first of the remaining peers that is up.
    pub(super) fn try_peers(&mut self, cx: &mut Context<'_>) {
        while let Some(peer) = self.setup.as_ref().and_then(|s| s.peers.last().cloned()) {
            let offer = match self.bearer.is_relayed {
                true => self.setup.as_ref().and_then(|setup| setup.offer.clone()),
                false => self.bearer.offer(),
            };
            if let Some(sip) = self.invite(&peer, offer, None, cx) {
                self.account.set_peer(peer, sip.session.call_id(), cx);
                self.sip = Some(Box::new(sip));
                return self.account.start_table();
            }
            self.setup
                .iter_mut()
                .for_each(|setup| drop(setup.peers.pop()));
        }
        self.release(41, "no peer of the route is up", cx);
    }

    fn invite(
        &mut self,
        peer: &Arc<Peer>,
        offer: Option<Bytes>,
        iam: Option<Part>,
        cx: &mut Context<'_>,
    ) -> Option<SipLeg> {
        let flow = cx.services.flow_to(peer).filter(|_| peer.is_up())?;
        let caller = self
            .sip_leg(self.caller)
            .map(|sip| sip.session.reliability());
        let mut profile = peer.profile.clone();
        if offer.is_none() && caller == Some(Reliability::Off) {
            // An offer in a reliable 18x could not be answered before the 200, which waits for it.
            let reliability = Reliability::Off;
            profile = Arc::new(Profile {
                reliability,
                ..(*profile).clone()
            });
        }
        let vector = self.details().charging_vector.clone().unwrap_or_else(|| {
            let ioi = self.config.settings.charging.ioi.as_deref();
            let ioi = ioi.map(|ioi| format!(";orig-ioi={}", sip::quote(ioi)));
            format!(
                "icid-value={}{}",
                self.details().id,
                ioi.unwrap_or_default()
            )
        });
        (self.account).update(cx, |details| details.charging_vector = Some(vector.clone()));
        let setup = self.setup.as_mut()?;
        let host = profile
            .advertised
            .clone()
            .unwrap_or_else(|| flow.local.to_string());
        let mut invitation = setup.parties.invitation(cx.new_call_id(), peer, &host);
        invitation.content.parts = offer.map(Part::sdp).into_iter().chain(iam).collect();
        invitation.content = (invitation.content)
            .header("P-Charging-Vector", vector)
            .header("P-Early-Media", "supported");
        let has_choice = setup.trunks.len() + setup.peers.len() > 1;
        let patience = Duration::from_millis(peer.settings.failover_ms.into());
        setup.failover_at = has_choice.then(|| cx.now + patience);
        let session = Session::outgoing(invitation, flow, profile, cx.random.u64(..), cx.now);
        Some(SipLeg::calling(session, peer.clone()))
    }

    /// The circuit was lost before the exchange had taken the call (Q.764 2.8.1).
    pub(super) fn repeat_attempt(&mut self, cx: &mut Context<'_>) {
        if let Some(isup) = &mut self.isup {
            isup.leg.handle_reset();
        }
        self.close_isup(false, cx);
        if self.ending.is_none() {
            log!(info, self.details(), "the circuit was lost: trying another");
            self.try_trunks(cx);
        }
    }

    /// The exchange speaks on a circuit for which our IAM has not left, so of some other call. Its
    /// answer must not start this one's charging, nor its release end it (Q.764 2.9.5.1).
    pub(super) fn handle_foreign_message(&mut self, message: &isup::Message, cx: &mut Context<'_>) {
        if message.kind() != isup::MessageType::RLC {
            self.close_isup(true, cx);
            self.repeat_attempt(cx);
        }
    }

    /// Leaves a SIP-I trunk that does not take the call. `false` if no other of the route is up.
    pub(super) fn try_next_trunk(&mut self, cx: &mut Context<'_>) -> bool {
        let is_up = |trunk: &Arc<Trunk>| cx.services.reach(trunk, cx.now) == Reach::Reachable;
        let has_choice = |setup: &&mut Box<Setup>| {
            !setup.is_heard && setup.trunks.iter().rev().skip(1).any(is_up)
        };
        let Some(setup) = self.setup.as_mut().filter(has_choice) else {
            return false;
        };
        setup.trunks.pop();
        (setup.failover_at, setup.attempts) = (None, 0);
        log!(
            warn,
            self.details(),
            "the trunk did not take the call: trying the next"
        );
        self.close_isup(false, cx);
        self.bearer.forget_callee();
        self.try_trunks(cx);
        true
    }

    /// Leaves a peer that does not take the call. `false` if no other of the route is up.
    pub(super) fn try_next_peer(&mut self, cx: &mut Context<'_>) -> bool {
        let has_choice = |it: &&mut Box<Setup>| it.peers.iter().rev().skip(1).any(|p| p.is_up());
        let Some(setup) = self.setup.as_mut().filter(has_choice) else {
            return false;
        };
        setup.peers.pop();
        setup.failover_at = None;
        log!(
            warn,
            self.details(),
            "the peer did not take the call: trying the next"
        );
        if let Some(mut sip) = self.sip.take() {
            sip.end(480, Content::new(), cx.now);
            cx.retire(Remnant::Sip(sip));
        }
        self.bearer.forget_callee();
        self.account.abandon_forks();
        self.try_peers(cx);
        true
    }
}
