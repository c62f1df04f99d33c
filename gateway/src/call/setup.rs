//! A new call: routing it, and trying circuits, trunks and peers in turn.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use tariffgate_ss7::apm::Data;
use tariffgate_ss7::isup::{
    self, CalledStatus, ForwardCallIndicators, IsupPreference, Leg, NatureOfConnection, State,
    Timer, TransferCapability, TransmissionMedium, UserServiceInformation,
};

use super::account::{Account, is_tariff};
use super::isup_leg::{IsupLeg, Way};
use super::parties::{Parties, Unusable};
use super::sip_i::{self, SipI};
use super::sip_leg::{SipLeg, sdp_of};
use super::{Arrival, Bearer, Call, Context, Reach, Remnant, Side};
use crate::plan::{Carrier, CircuitGroup, Peer, Plan, Trunk};
use crate::records::{CallDirection, Facts, RecordId};
use crate::sip::{self, Content, Part, Profile, Reliability, Session};

/// How many circuits of one trunk a call tries (Q.764 2.8.1 asks for at least one repeat).
const MAX_ATTEMPTS: u8 = 3;
/// An exchange gets an ACM by this time even if SIP is silent, so that its T7 does not expire.
const EARLY_ACM: Duration = Duration::from_secs(4);

/// What a call needs until it is answered.
#[derive(Default)]
pub(super) struct Setup {
    parties: Parties,
    /// The choices that remain. The last is the one being tried.
    trunks: Vec<Arc<Trunk>>,
    peers: Vec<Arc<Peer>>,
    attempts: u8,
    /// The SDP of the caller's INVITE.
    pub offer: Option<Bytes>,
    /// Whether the bearer is 64 kbit/s unrestricted.
    pub is_unrestricted: bool,
    /// Whether the called leg has sent anything, after which the call stays on it.
    pub is_heard: bool,
    /// The provisional response that a SIP caller is owed.
    pub progress: Option<u16>,
    /// What an ISUP caller has been told.
    pub is_alerted: bool,
    pub has_early_media: bool,
    failover_at: Option<Instant>,
    acm_at: Option<Instant>,
    give_up_at: Option<Instant>,
}

impl Setup {
    pub fn poll_timeout(&self) -> Option<Instant> {
        let timers = [self.failover_at, self.acm_at, self.give_up_at];
        timers.into_iter().flatten().min()
    }
}

impl Call {
    pub(super) fn new(arrival: Arrival, plan: Arc<Plan>, cx: &mut Context<'_>) -> Self {
        let (caller, direction) = match arrival {
            Arrival::Sip(..) => (Side::Sip, CallDirection::SipToIsup),
            _ => (Side::Isup, CallDirection::IsupToSip),
        };
        let id = RecordId::new(cx.services.run, cx.key.number());
        let facts = Facts::new(id, cx.utc, direction, String::new());
        cx.services.metrics.call_started(direction);
        let mut call = Self {
            account: Account::new(facts, caller, plan.clone()),
            plan,
            caller,
            sip: None,
            isup: None,
            bearer: Bearer::default(),
            setup: Some(Box::default()),
            ending: None,
        };
        match arrival {
            Arrival::Sip(peer, session, invite) => call.take_invite(peer, session, &invite, cx),
            Arrival::SipI(trunk, peer, session, invite) => {
                call.take_sip_i_invite(trunk, peer, session, &invite, cx);
            }
            Arrival::Isup(trunk, iam) => {
                if let Some(group) = trunk.circuits().cloned() {
                    let is_held = false;
                    call.take_iam(trunk, &iam, Way::Circuit { group, is_held }, cx);
                }
            }
        }
        call
    }

    fn country(&self) -> Option<u16> {
        self.plan.settings.isup.country_code
    }

    /// Makes the caller's session, and reads the INVITE's body. An error is the refusal.
    fn open_session(
        &mut self,
        peer: Arc<Peer>,
        session: Session,
        invite: &sip::Message,
        is_known: fn(&Part) -> bool,
        cx: &mut Context<'_>,
    ) -> (SipLeg, Result<Vec<Part>, (u16, String)>) {
        let parts = (invite
            .parts()
            .map_err(|fault| (fault.status(), fault.to_string())))
        .and_then(|parts| {
            let is_usable = |part: &Part| part.is_sdp() || is_known(part) || part.is_optional();
            match parts.iter().all(is_usable) {
                true => Ok(parts),
                false => Err((415, "a required body part has an unknown type".to_owned())),
            }
        });
        let offer = parts.as_deref().ok().and_then(sdp_of);
        let ioi = self.plan.settings.charging.ioi.as_deref();
        let sip = SipLeg::called(session, peer, invite, offer.is_some(), ioi, cx);
        if let Some(setup) = &mut self.setup {
            setup.offer = offer;
        }
        let vector = invite.header("P-Charging-Vector").map(String::from);
        self.account
            .update(cx, |facts| facts.charging_vector = vector);
        (sip, parts)
    }

    fn take_invite(
        &mut self,
        peer: Arc<Peer>,
        session: Session,
        invite: &sip::Message,
        cx: &mut Context<'_>,
    ) {
        let (sip, parts) = self.open_session(peer.clone(), session, invite, is_tariff, cx);
        self.sip = Some(Box::new(sip));
        self.account.set_peer(peer.clone(), invite.call_id(), cx);
        self.account
            .let_caller_charge(peer.settings.tariffs_from_caller);
        let (mut parties, fault) = Parties::of_invite(invite, &peer);
        self.note_parties(&parties, cx);
        let parts = match parts {
            Ok(parts) => parts,
            Err((status, why)) => return self.refuse(status, &peer, &why, cx),
        };
        let plan = self.plan.clone();
        let route = plan.to_trunks.find(&peer.name, &parties.called);
        let Some(route) = route.filter(|_| fault.is_none()) else {
            let (cause, why) = fault.unwrap_or((1, "no route has this number".to_owned()));
            return self.release(cause, &why, cx);
        };
        parties.rewrite(route);
        if let Some(setup) = &mut self.setup {
            (setup.parties, setup.trunks) = (parties, route.choices());
        }
        self.account.open_table(cx);
        self.account.take_bodies(&parts, None, cx);
        self.try_trunks(cx);
    }

    fn take_sip_i_invite(
        &mut self,
        trunk: Arc<Trunk>,
        peer: Arc<Peer>,
        session: Session,
        invite: &sip::Message,
        cx: &mut Context<'_>,
    ) {
        let (mut sip, parts) = self.open_session(peer.clone(), session, invite, sip_i::is_isup, cx);
        self.bearer.is_relayed = true;
        let (parties, fault) = Parties::of_invite(invite, &peer);
        let country = self.country();
        let refusal = |(cause, why): Unusable| {
            let cause = isup::Cause::new(cause, trunk.options.location);
            (peer.causes.status(&cause), why)
        };
        let iam = parts.and_then(|parts| {
            let messages = sip_i::messages_in(&parts).map_err(|error| (400, error.to_string()))?;
            let iam = messages
                .into_iter()
                .find(|m| m.kind() == isup::MessageType::IAM);
            match (iam, fault) {
                (_, Some(fault @ (25, _))) | (None, Some(fault)) => Err(refusal(fault)),
                (None, None) => parties.iam(&trunk, country).map_err(refusal),
                (Some(iam), Some(_)) => Ok(iam),
                // Proxies on the way may have changed the number, and cannot change the body.
                (Some(iam), None) => {
                    let mut called = parties.called_number(&trunk, country).map_err(refusal)?;
                    called.end_of_pulsing = true;
                    Ok(iam.with(&called))
                }
            }
        });
        match iam {
            Ok(iam) => self.take_iam(trunk, &iam, Way::SipI(Box::new(SipI::new(sip))), cx),
            Err((status, why)) => {
                self.account
                    .update(cx, |facts| facts.trunk = Some(trunk.name.clone()));
                self.note_parties(&parties, cx);
                let reason = crate::plan::CauseTables::reason(&peer.causes.cause(status, None));
                sip.end(status, reason.warning(&why), cx.now);
                cx.retire(Remnant::Sip(Box::new(sip)));
                self.refuse(status, &peer, &why, cx);
            }
        }
    }

    fn take_iam(&mut self, trunk: Arc<Trunk>, iam: &isup::Message, way: Way, cx: &mut Context<'_>) {
        let from_sip_i = trunk
            .settings
            .sip_i
            .as_ref()
            .is_some_and(|p| p.tariffs_from_caller);
        (self.account).let_caller_charge(trunk.settings.tariffs_from_caller || from_sip_i);
        let leg = Leg::incoming(trunk.options.clone(), iam, cx.now);
        if leg.state() != State::Setup {
            // The call may end before its number is complete, and its record needs what there is.
            self.note_parties(&Parties::of_iam(iam, self.country()).0, cx);
        }
        self.set_isup(IsupLeg { leg, trunk, way }, cx);
    }

    /// The IAM of an incoming leg is complete.
    pub(super) fn route_to_sip(
        &mut self,
        iam: &isup::Message,
        data: &[Data],
        cx: &mut Context<'_>,
    ) {
        let Some(trunk) = self.isup.as_ref().map(|isup| isup.trunk.clone()) else {
            return;
        };
        let (mut parties, fault) = Parties::of_iam(iam, self.country());
        self.note_parties(&parties, cx);
        let plan = self.plan.clone();
        let route = plan.to_peers.find(&trunk.name, &parties.called);
        let Some(route) = route.filter(|_| fault.is_none()) else {
            let (cause, why) = fault.unwrap_or((3, "no route has this number".to_owned()));
            return self.release(cause, &why, cx);
        };
        parties.rewrite(route);
        let medium = iam.get::<TransmissionMedium>().ok().flatten();
        let medium = medium.unwrap_or(TransmissionMedium::SPEECH);
        let audio = [
            TransmissionMedium::SPEECH,
            TransmissionMedium::AUDIO_3_1_KHZ,
            // It falls back to audio.
            TransmissionMedium::PREFERRED_64K,
        ];
        let is_unrestricted = medium == TransmissionMedium::UNRESTRICTED_64K;
        if !is_unrestricted && !audio.contains(&medium) {
            return self.release(65, "the transmission medium is not supported", cx);
        }
        let Some(setup) = &mut self.setup else { return };
        (setup.parties, setup.peers) = (parties, route.choices());
        setup.is_unrestricted = is_unrestricted;
        setup.acm_at = Some(cx.now + EARLY_ACM);
        setup.give_up_at = Some(cx.now + trunk.options.timers.get(Timer::T9));
        if let Some(peer) = setup.peers.last() {
            self.account.set_peer(peer.clone(), "", cx);
        }
        self.account.open_table(cx);
        self.take_application_data(data, cx);
        match self.bearer.is_relayed {
            true => self.try_peers(cx),
            false => self.connect_circuit(cx),
        }
    }

    fn note_parties(&mut self, parties: &Parties, cx: &Context<'_>) {
        self.account.update(cx, |facts| {
            facts.called.clone_from(&parties.called);
            facts.calling.clone_from(&parties.calling.number);
            facts.calling_withheld = parties.calling.is_withheld;
        });
    }

    fn set_isup(&mut self, isup: IsupLeg, cx: &Context<'_>) {
        let circuit = isup.trunk.circuits().map(|_| isup.leg.cic().get());
        let trunk = Some(isup.trunk.name.clone());
        (self.account).update(cx, |facts| (facts.trunk, facts.circuit) = (trunk, circuit));
        self.isup = Some(Box::new(isup));
    }

    /// Places the call on the first of the remaining trunks that can take it.
    fn try_trunks(&mut self, cx: &mut Context<'_>) {
        let mut fault = (41, "no trunk took the call".to_owned());
        while let Some(trunk) = self.setup.as_ref().and_then(|s| s.trunks.last().cloned()) {
            let attempt = match &trunk.carrier {
                Carrier::Circuits(group) => self.seize(&trunk, group, cx),
                Carrier::SipI(peer) => self.invite_sip_i(&trunk, peer, cx),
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

    fn seize(
        &mut self,
        trunk: &Arc<Trunk>,
        group: &Arc<CircuitGroup>,
        cx: &mut Context<'_>,
    ) -> Result<(), Unusable> {
        let unusable = |cause, what| (cause, format!("trunk {} {what}", trunk.name));
        self.bearer.is_relayed = false;
        self.choose_bearer()?;
        let iam = self.iam(trunk)?;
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
        let (trunk, group, is_held) = (trunk.clone(), group.clone(), true);
        let way = Way::Circuit { group, is_held };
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
        self.bearer.is_relayed = true;
        self.choose_bearer()?;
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
        let mut iam = setup.parties.iam(trunk, self.country())?;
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
        let vector = self.facts().charging_vector.clone().unwrap_or_else(|| {
            let ioi = self.plan.settings.charging.ioi.as_deref();
            let ioi = ioi.map(|ioi| format!(";orig-ioi={}", sip::quote(ioi)));
            format!("icid-value={}{}", self.facts().id, ioi.unwrap_or_default())
        });
        (self.account).update(cx, |facts| facts.charging_vector = Some(vector.clone()));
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
            log!(info, self.facts(), "the circuit was lost: trying another");
            self.try_trunks(cx);
        }
    }

    /// Leaves a SIP-I trunk that does not take the call. `false` if the route has no other.
    pub(super) fn try_next_trunk(&mut self, cx: &mut Context<'_>) -> bool {
        let has_choice = |setup: &&mut Box<Setup>| setup.trunks.len() > 1 && !setup.is_heard;
        let Some(setup) = self.setup.as_mut().filter(has_choice) else {
            return false;
        };
        setup.trunks.pop();
        setup.failover_at = None;
        log!(
            warn,
            self.facts(),
            "the trunk did not take the call: trying the next"
        );
        self.close_isup(false, cx);
        self.try_trunks(cx);
        true
    }

    /// Leaves a peer that does not take the call. `false` if the route has no other.
    pub(super) fn try_next_peer(&mut self, cx: &mut Context<'_>) -> bool {
        let Some(setup) = self.setup.as_mut().filter(|setup| setup.peers.len() > 1) else {
            return false;
        };
        setup.peers.pop();
        setup.failover_at = None;
        log!(
            warn,
            self.facts(),
            "the peer did not take the call: trying the next"
        );
        if let Some(mut sip) = self.sip.take() {
            sip.end(480, Content::new(), cx.now);
            cx.retire(Remnant::Sip(sip));
        }
        self.account.abandon_forks();
        self.try_peers(cx);
        true
    }

    pub(super) fn handle_setup_timeout(&mut self, cx: &mut Context<'_>) {
        let Some(setup) = &mut self.setup else { return };
        let [fails_over, acm_is_due, gives_up] = [
            &mut setup.failover_at,
            &mut setup.acm_at,
            &mut setup.give_up_at,
        ]
        .map(|timer| timer.take_if(|at| *at <= cx.now).is_some());
        let called = self.caller.other();
        if fails_over
            && self
                .sip_leg(called)
                .is_some_and(|sip| sip.session.is_unheard())
        {
            match called {
                Side::Sip => self.try_next_peer(cx),
                Side::Isup => self.try_next_trunk(cx),
            };
        }
        if acm_is_due {
            self.complete_address(CalledStatus::NO_INDICATION, false, cx);
        }
        if gives_up {
            self.release(19, "there was no answer within T9", cx);
        }
    }
}
