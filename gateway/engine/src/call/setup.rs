//! A call from its INVITE or IAM until it has found its called leg.

use std::sync::Arc;

use tariffgate_sip::{self as sip, Part};
use tariffgate_ss7::isup::CalledStatus;

use super::choices::Target;
use super::hunt::{Hunt, HuntTimer, announce_cot};
use super::leg::{ClearingLeg, Incoming, IsupLeg, Setup, SipLeg, TermIoi};
use super::{Arrival, Call, ChargingSession, Context, HeldReplies, Media, Phase, Side};
use crate::cause::{self, ReleaseCause};
use crate::config::{Config, Peer, Trunk, TrunkTransport};
use crate::media::{Local, MediaEvent, MediaFailure};
use crate::records::{CallDetails, CallDirection, RecordId};

const HOPELESS: &str = "the caller's preconditions have failed, or are of an unknown type";

impl Call {
    pub(super) fn new(arrival: Arrival, config: Arc<Config>, cx: &mut Context<'_>) -> Self {
        let may_charge = match &arrival {
            Arrival::Sip(peer, ..) => peer.settings.tariffs_from_caller,
            Arrival::Isup(trunk, _) => trunk.settings.tariffs_from_caller,
            Arrival::SipI(trunk, peer, ..) => {
                trunk.settings.tariffs_from_caller || peer.settings.tariffs_from_caller
            }
        };
        let direction = match arrival {
            Arrival::Sip(..) => CallDirection::SipToIsup,
            _ => CallDirection::IsupToSip,
        };
        cx.services.metrics.call_started(direction);
        let id = RecordId::new(cx.services.run, cx.key.number());
        let mut details = CallDetails::new(id, cx.utc, direction, String::new());
        let is_relayed = matches!(arrival, Arrival::SipI(..));
        let Incoming { legs, offer, event } = Incoming::new(arrival, &mut details, &config, cx);
        let caller = legs.caller();
        let mut call = Self {
            phase: Phase::Collecting,
            charging: ChargingSession::new(details, caller, may_charge, config.clone()),
            media: Media::new(offer, is_relayed),
            relayed: None,
            replies: HeldReplies::default(),
            passes_user_information: false,
            legs,
            config,
        };
        if let Some(sip) = call.legs.sip() {
            (call.charging).set_peer(sip.peer(), Some(sip.session().call_id()), cx);
        }
        if let Some(event) = event {
            call.handle_event(caller, event, cx);
        }
        call
    }

    /// Finds the call's route and its row of the tariff table, and enters `Reserving`.
    pub(super) fn route(&mut self, setup: Setup, cx: &Context<'_>) -> Result<(), ReleaseCause> {
        let (parties, config) = (setup.parties, &self.config);
        self.charging.update(cx, |details| parties.note_in(details));
        self.passes_user_information = parties.has_user_information();
        let hunt = match (setup.fault, &self.phase, self.legs.sip(), self.legs.isup()) {
            (Some(fault), ..) => return Err(fault),
            (_, Phase::Collecting, Some(sip), _) => {
                Hunt::for_trunk(config, sip.peer(), parties, cx)?
            }
            (_, Phase::Collecting, _, Some(isup)) => {
                Hunt::for_peer(config, isup.trunk(), parties, cx)?
            }
            _ => return Ok(()),
        };
        if let Some(medium) = setup.medium {
            self.media.set_medium(medium)?;
        }
        if let Some(Target::Peer(peer)) = hunt.target() {
            self.charging.set_peer(&peer, None, cx);
        }
        if let Some(prefix) = hunt.priced_as() {
            self.charging.open_table(prefix, cx)?;
        }
        self.phase = Phase::Reserving(Box::new(hunt));
        Ok(())
    }

    /// Goes on with a routed call. An INVITE needs the RTP address of the caller's circuit first.
    pub(super) fn place(&mut self, cx: &mut Context<'_>) {
        match self.legs.session(self.legs.caller()) {
            Some(_) => self.hunt(cx),
            None => self.connect_circuit(cx),
        }
    }

    /// Places the call with the first of the remaining targets that can take it.
    fn hunt(&mut self, cx: &mut Context<'_>) {
        let mut fault = ReleaseCause::new(cause::TEMPORARY_FAILURE, "no trunk took the call");
        while let Some(target) = self.phase.hunt().and_then(|hunt| hunt.target()) {
            let attempt = match &target {
                Target::Trunk(trunk) => self.try_trunk(trunk, cx),
                Target::Peer(peer) => self.try_peer(peer, cx),
            };
            let Err(cause) = attempt else { return };
            fault = cause;
            self.phase.hunt().into_iter().for_each(Hunt::advance);
        }
        self.release(fault, cx);
    }

    fn try_trunk(&mut self, trunk: &Arc<Trunk>, cx: &mut Context<'_>) -> Result<(), ReleaseCause> {
        let Some(hunt) = self.phase.hunt() else {
            return Ok(());
        };
        let country = self.config.settings.isup.country_code;
        let TrunkTransport::SipI(peer) = &trunk.transport else {
            let is_unrestricted = self.media.choose_bearer(false, &self.config)?;
            let mut iam = hunt.iam(trunk, country, is_unrestricted)?;
            self.media.take_preconditions(&self.legs);
            if self.media.preconditions().is_hopeless() {
                self.fail_preconditions(HOPELESS, cx);
                return Ok(());
            } else if self.media.preconditions().is_suspended() {
                announce_cot(&mut iam);
                hunt.await_preconditions(trunk, cx.now);
            }
            let isup = hunt.seize(trunk, iam, cx)?;
            self.set_isup(isup, cx);
            self.phase.reserve();
            self.connect_circuit(cx);
            return Ok(());
        };
        hunt.try_once(trunk)?;
        let is_unrestricted = self.media.choose_bearer(true, &self.config)?;
        (self.legs.sip_mut().into_iter()).for_each(SipLeg::withdraw_description);
        let iam = hunt.iam(trunk, country, is_unrestricted)?;
        let isup =
            IsupLeg::outgoing_sip_i(trunk.clone(), iam, cx.now, |iam| self.invite(peer, iam, cx))?;
        self.set_isup(isup, cx);
        self.proceed();
        Ok(())
    }

    fn try_peer(&mut self, peer: &Arc<Peer>, cx: &mut Context<'_>) -> Result<(), ReleaseCause> {
        let is_down = || ReleaseCause::new(cause::TEMPORARY_FAILURE, "no peer of the route is up");
        let sip = self.invite(peer, None, cx).ok_or_else(is_down)?;
        (self.charging).set_peer(peer, Some(sip.session().call_id()), cx);
        self.legs.set_sip(sip);
        self.proceed();
        Ok(())
    }

    /// `None` if the peer is down.
    fn invite(
        &mut self,
        peer: &Arc<Peer>,
        iam: Option<Part>,
        cx: &mut Context<'_>,
    ) -> Option<SipLeg> {
        let (callee, caller) = (
            self.legs.caller().other(),
            self.legs.session(self.legs.caller()),
        );
        let options = match caller {
            Some(sip) => (Some(sip.session().reliability()), sip.preconditions()),
            None => (None, self.phase.hunt()?.preconditions(peer)),
        };
        let offer = self.media.offer_for_callee(callee, options.1, cx);
        let server = self.phase.hunt()?.server().filter(|_| peer.is_up())?;
        let flow = cx.services.flow_to(peer, server);
        let vector = self.details().charging_vector.clone().unwrap_or_else(|| {
            let ioi = self.config.settings.charging.ioi.as_deref();
            let ioi = ioi.map(|ioi| format!(";orig-ioi={}", sip::quote(ioi)));
            format!(
                "icid-value={}{}",
                self.details().id,
                ioi.unwrap_or_default()
            )
        });
        let vector = TermIoi::default().put_in(&vector).unwrap_or(vector);
        (self.charging).update(cx, |details| details.charging_vector = Some(vector.clone()));
        let parts = offer.map(Part::sdp).into_iter().chain(iam).collect();
        let hunt = self.phase.hunt()?;
        Some(hunt.invite((peer, flow), parts, vector, options, cx))
    }

    fn set_isup(&mut self, isup: IsupLeg, cx: &Context<'_>) {
        self.charging.update(cx, |details| isup.note_in(details));
        self.legs.set_isup(isup);
    }

    /// Enters `Proceeding`. The tariff table is silent until now, so that a call which the gateway
    /// itself refuses costs no attempt charge. For the same reason it waits for preconditions.
    fn proceed(&mut self) {
        self.phase.proceed();
        if !self.media.preconditions().is_suspended() {
            self.charging.start_table();
        }
    }

    /// Lets the exchange go on once the caller's preconditions are met.
    pub(super) fn resume_setup(&mut self, cx: &Context<'_>) {
        if self.media.preconditions().is_hopeless() {
            self.fail_preconditions(HOPELESS, cx);
        } else if let Phase::Proceeding { .. } = self.phase
            && !self.media.preconditions().is_suspended()
            && (self.legs.isup_mut()).is_some_and(|isup| isup.send_cot(cx.now))
        {
            self.charging.start_table();
        }
    }

    /// Refuses the caller with 580. The exchange gets a REL: a COT "failed" would make it keep the
    /// circuit for a recheck.
    pub(super) fn fail_preconditions(&mut self, why: &str, cx: &Context<'_>) {
        if let Some(caller) = self.legs.sip_mut().filter(|_| !self.phase.is_releasing()) {
            caller.set_refusal(580, self.media.preconditions().failure());
            self.release(ReleaseCause::new(cause::RESOURCE_UNAVAILABLE, why), cx);
        }
    }

    fn connect_circuit(&mut self, cx: &mut Context<'_>) {
        let Some(isup) = self.legs.isup() else { return };
        match self.media.connect(isup, &self.config, cx) {
            Ok(Some(address)) => self.take_address(address.into(), cx),
            Ok(None) => {}
            Err(cause) => self.release(cause, cx),
        }
    }

    pub(super) fn handle_media_event(&mut self, event: MediaEvent, cx: &mut Context<'_>) {
        match (event, &self.phase) {
            (MediaEvent::Created(description), Phase::Reserving(_)) => {
                self.take_address(Local::Described(description), cx);
            }
            (MediaEvent::Described(description), _) => self.media.handle_described(*description),
            (MediaEvent::Judged { is_accepted }, _) => self.resume_offer(is_accepted, cx),
            // RFC 3435 clause 2.6: it has none of the codecs.
            (
                MediaEvent::Failed(failure @ MediaFailure::Refused { code: 534, .. }),
                Phase::Reserving(_),
            ) => {
                self.release(
                    ReleaseCause::new(cause::BEARER_NOT_IMPLEMENTED, failure),
                    cx,
                );
            }
            (MediaEvent::Failed(failure), _) => {
                let cause = ReleaseCause::new(cause::RESOURCE_UNAVAILABLE, failure);
                self.release_for_media(cause, self.media.is_opening(), cx);
            }
            (MediaEvent::Modified, _) => self.media.handle_modified(),
            _ => {}
        }
    }

    /// The circuit has its RTP address, so the INVITE or the IAM can go.
    fn take_address(&mut self, local: Local, cx: &mut Context<'_>) {
        let taken = (self.media).set_address(local, &mut self.legs, &self.config, cx);
        match (taken, self.legs.caller()) {
            (Err(cause), _) => self.release(cause, cx),
            (Ok(()), Side::Isup) => self.hunt(cx),
            (Ok(()), Side::Sip) => {
                self.legs.isup_mut().into_iter().for_each(IsupLeg::send_iam);
                self.proceed();
            }
        }
    }

    /// The circuit was lost before the exchange had taken the call (Q.764 2.8.1).
    pub(super) fn repeat_attempt(&mut self, cx: &mut Context<'_>) {
        self.legs.isup_mut().into_iter().for_each(IsupLeg::reset);
        self.close_isup(false, cx);
        if !self.phase.is_releasing() {
            log!(info, self.details(), "the circuit was lost: trying another");
            self.hunt(cx);
        }
    }

    /// A call stays on a trunk whose exchange has sent a backward message.
    pub(super) fn can_fail_over(&mut self, cx: &Context<'_>) -> bool {
        let (caller, isup) = (self.legs.caller(), self.legs.isup());
        let may_leave = caller == Side::Isup || isup.is_some_and(IsupLeg::awaits_backward_message);
        may_leave && self.phase.hunt().is_some_and(|it| it.has_alternative(cx))
    }

    /// Leaves the peer or the SIP-I trunk that does not take the call, for the route's next.
    pub(super) fn fail_over(&mut self, cx: &mut Context<'_>) {
        self.phase.hunt().into_iter().for_each(Hunt::advance);
        let (details, callee) = (self.details(), self.legs.caller().other());
        let target = if callee == Side::Sip { "peer" } else { "trunk" };
        log!(
            warn,
            details,
            "the {target} did not take the call: trying the next"
        );
        self.leave_callee(cx);
    }

    /// Calls the peer again, if it has refused a circuit's INVITE that did not require preconditions.
    pub(super) fn repeat_with_preconditions(&mut self, cx: &mut Context<'_>) -> bool {
        let is_relayed = self.legs.session(self.legs.caller()).is_some();
        let both = self.phase.hunt().zip(self.legs.sip());
        if is_relayed || !both.is_some_and(|(hunt, sip)| hunt.require_preconditions(sip.peer())) {
            return false;
        }
        log!(
            info,
            self.details(),
            "the peer requires preconditions: calling it again"
        );
        self.leave_callee(cx);
        true
    }

    /// Ends the called leg, and goes on with the hunt.
    fn leave_callee(&mut self, cx: &mut Context<'_>) {
        if self.legs.caller() == Side::Sip {
            self.close_isup(false, cx);
        } else if let Some(mut sip) = self.legs.take_sip() {
            sip.end(480, sip::Content::new(), cx.now);
            cx.clearing.push(ClearingLeg::Sip(sip));
            self.charging.forget_callee();
        }
        self.media.forget_callee();
        self.hunt(cx);
    }

    pub(super) fn handle_hunt_timeout(&mut self, cx: &mut Context<'_>) {
        let expired = self.phase.hunt().map(|hunt| hunt.take_expired(cx.now));
        for timer in expired.into_iter().flatten().flatten() {
            match timer {
                HuntTimer::Failover => {
                    let callee = self.legs.session(self.legs.caller().other());
                    if let Some(sip) = callee.filter(|sip| sip.session().awaits_first_response()) {
                        (sip.peer().servers()).suspect(sip.session().flow().remote, cx.now);
                        if self.can_fail_over(cx) {
                            self.fail_over(cx);
                        }
                    }
                }
                HuntTimer::EarlyAcm => {
                    let isup = self.legs.isup();
                    if let Some(acm) = isup.and_then(|it| it.acm(CalledStatus::NO_INDICATION)) {
                        self.send_isup(acm, cx);
                    }
                }
                HuntTimer::Preconditions => {
                    if self.media.preconditions().is_suspended() {
                        self.fail_preconditions(
                            "the caller's preconditions were not met within T8",
                            cx,
                        );
                    }
                }
                HuntTimer::NoAnswer => {
                    let why = "there was no answer within T9";
                    self.release(ReleaseCause::new(cause::NO_ANSWER, why), cx);
                }
            }
        }
    }
}
