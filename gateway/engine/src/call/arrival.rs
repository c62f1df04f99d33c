//! A new call: reading its INVITE or IAM, and finding its route.

use std::sync::Arc;
use std::time::Duration;

use tariffgate_sip::{self as sip, Part, Session};
use tariffgate_ss7::apm::Data;
use tariffgate_ss7::isup::{
    self, ContinuityCheck, Leg, NatureOfConnection, State, Timer, TransmissionMedium,
};

use super::account::{Account, is_tariff};
use super::isup_leg::{Claim, IsupLeg, Way};
use super::parties::{Parties, Unusable};
use super::sip_i::{self, SipI};
use super::sip_leg::{SipLeg, sdp_of};
use super::{Arrival, Bearer, Call, Context, Remnant, Side};
use crate::config::{Config, Peer, Trunk, TrunkTransport};
use crate::records::{CallDetails, CallDirection, RecordId};

/// An exchange gets an ACM by this time even if SIP is silent, so that its T7 does not expire.
const EARLY_ACM: Duration = Duration::from_secs(4);

impl Call {
    pub(super) fn new(arrival: Arrival, config: Arc<Config>, cx: &mut Context<'_>) -> Self {
        let (caller, direction) = match arrival {
            Arrival::Sip(..) => (Side::Sip, CallDirection::SipToIsup),
            _ => (Side::Isup, CallDirection::IsupToSip),
        };
        let id = RecordId::new(cx.services.run, cx.key.number());
        let details = CallDetails::new(id, cx.utc, direction, String::new());
        cx.services.metrics.call_started(direction);
        let mut call = Self {
            account: Account::new(details, caller, config.clone()),
            config,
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
                if let Some(group) = cx.services.trunks.of(&trunk).cloned() {
                    let claim = Claim::Seized;
                    call.take_iam(trunk, &iam, Way::Circuit { group, claim }, cx);
                }
            }
        }
        call
    }

    pub(super) fn country(&self) -> Option<u16> {
        self.config.settings.isup.country_code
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
        let ioi = self.config.settings.charging.ioi.as_deref();
        let sip = SipLeg::called(session, peer, invite, offer.is_some(), ioi, cx);
        if let Some(setup) = &mut self.setup {
            setup.offer = offer;
        }
        let vector = invite.header("P-Charging-Vector").map(String::from);
        self.account
            .update(cx, |details| details.charging_vector = vector);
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
        let config = self.config.clone();
        let route = config.to_trunks.find(&peer.name, &parties.called);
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
                (None, None) => parties.iam(&trunk, country, true).map_err(refusal),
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
            Ok(mut iam) => {
                // A continuity check ends where the circuits do: SIP-I carries no COT.
                let mut connection: NatureOfConnection = iam.require().unwrap_or_default();
                connection.continuity_check = ContinuityCheck::NOT_REQUIRED;
                iam.set(&connection);
                if let Some(setup) = &mut self.setup {
                    setup.parties = parties;
                }
                self.take_iam(trunk, &iam, Way::SipI(Box::new(SipI::new(sip))), cx);
            }
            Err((status, why)) => {
                self.account
                    .update(cx, |details| details.trunk = Some(trunk.name.clone()));
                self.note_parties(&parties, cx);
                let reason = crate::config::CauseTables::reason(&peer.causes.cause(status, None));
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
        if let (TrunkTransport::SipI(peer), Some(setup)) = (&trunk.transport, &self.setup) {
            parties.heed_invite(&setup.parties, peer);
        }
        self.note_parties(&parties, cx);
        let config = self.config.clone();
        let route = config.to_peers.find(&trunk.name, &parties.called);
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
        self.account.update(cx, |details| {
            details.called.clone_from(&parties.called);
            details.calling.clone_from(&parties.calling.number);
            details.calling_withheld = parties.calling.is_withheld;
        });
    }

    pub(super) fn set_isup(&mut self, isup: IsupLeg, cx: &Context<'_>) {
        let circuit = isup.trunk.point_code().map(|_| isup.leg.cic().get());
        let trunk = Some(isup.trunk.name.clone());
        (self.account).update(cx, |details| {
            (details.trunk, details.circuit) = (trunk, circuit)
        });
        self.isup = Some(Box::new(isup));
    }
}
