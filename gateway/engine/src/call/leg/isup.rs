//! The Q.764 procedures of one call, on a circuit or in SIP-I.

use std::sync::Arc;
use std::time::Instant;

use tariffgate_sip::Part;
use tariffgate_ss7::apm::Data;
use tariffgate_ss7::isup::{
    BackwardCallIndicators, CalledNumber, CalledStatus, Cause, Continuity, ContinuityCheck, Event,
    Leg, Message, MessageType, NatureOfConnection, OptionalBackwardCallIndicators, ParameterCode,
    Progress, State,
};

use super::isup_event::{self, REMOTE_HOLD, REMOTE_RETRIEVAL, may_hold_charge};
use super::sip_i::{self, SipI};
use super::{ClearingLeg, EndToEnd, Kind, LegEvent, SipLeg};
use crate::CircuitGroup;
use crate::call::charging::Fault;
use crate::call::parties::{Parties, is_emergency_iam};
use crate::call::{Context, Input};
use crate::cause::{self, ReleaseCause};
use crate::config::{Config, Trunk};
use crate::records::CallDetails;

pub struct IsupLeg {
    leg: Leg,
    trunk: Arc<Trunk>,
    transport: Transport,
    /// For reading the IAM's national numbers.
    country: Option<u16>,
    /// What a calling exchange has been told.
    is_alerted: bool,
    has_in_band: bool,
    awaits_backward_message: bool,
    /// Our IAM has announced a COT that has yet to be sent.
    owes_cot: bool,
    /// A message that may hold a charge, until an event of the procedures accounts for that.
    unread: Option<MessageType>,
    end_to_end: EndToEnd,
}

pub(super) enum Transport {
    Circuit(Arc<CircuitGroup>, Claim),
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
    /// must neither send on it nor free it.
    Lost,
}

impl IsupLeg {
    fn new(leg: Leg, trunk: Arc<Trunk>, transport: Transport) -> Self {
        Self {
            leg,
            trunk,
            transport,
            country: None,
            is_alerted: false,
            has_in_band: false,
            awaits_backward_message: false,
            owes_cot: false,
            unread: None,
            end_to_end: EndToEnd::default(),
        }
    }

    pub(super) fn incoming(
        trunk: Arc<Trunk>,
        transport: Transport,
        iam: &Message,
        config: &Config,
        details: &mut CallDetails,
        now: Instant,
    ) -> Self {
        let mut options = trunk.options.clone();
        // Without ST, the digits of an emergency number may be the beginning of another.
        let is_complete = || {
            iam.require()
                .is_ok_and(|it: CalledNumber| it.end_of_pulsing)
        };
        if options.min_digits > 1 && is_complete() && is_emergency_iam(iam, &config.settings.isup) {
            Arc::make_mut(&mut options).min_digits = 1;
        }
        let leg = Leg::incoming(options, iam, now);
        let mut isup = Self::new(leg, trunk, transport);
        isup.unread = may_hold_charge(iam).then_some(iam.kind());
        isup.country = config.settings.isup.country_code;
        if isup.leg.state() != State::Setup {
            // The call may end before its number is complete, and its record needs what there is.
            Parties::of_iam(iam, isup.country).0.note_in(details);
        }
        isup.note_in(details);
        isup
    }

    /// A leg on the circuit that `iam` names. The IAM waits for [`Self::send_iam`].
    pub fn outgoing(
        trunk: Arc<Trunk>,
        group: Arc<CircuitGroup>,
        iam: Message,
        now: Instant,
    ) -> Result<Self, ReleaseCause> {
        Self::calling(trunk, iam, now, |_| {
            Some(Transport::Circuit(group, Claim::Reserved))
        })
    }

    /// A leg whose IAM goes in the INVITE that `invite` sends, if the trunk's peer is up.
    pub fn outgoing_sip_i(
        trunk: Arc<Trunk>,
        iam: Message,
        now: Instant,
        invite: impl FnOnce(Option<Part>) -> Option<SipLeg>,
    ) -> Result<Self, ReleaseCause> {
        Self::calling(trunk, iam, now, |leg| {
            let sip = invite(leg.poll_transmit().as_ref().and_then(sip_i::part_of))?;
            Some(Transport::SipI(Box::new(SipI::new(sip, None))))
        })
    }

    fn calling(
        trunk: Arc<Trunk>,
        iam: Message,
        now: Instant,
        transport: impl FnOnce(&mut Leg) -> Option<Transport>,
    ) -> Result<Self, ReleaseCause> {
        let connection: NatureOfConnection = iam.require().unwrap_or_default();
        let mut leg = Leg::outgoing(trunk.options.clone(), iam, &[], now)
            .map_err(|error| ReleaseCause::new(cause::INVALID_NUMBER_FORMAT, error))?;
        let Some(transport) = transport(&mut leg) else {
            let why = format!("trunk {} is down", trunk.name);
            return Err(ReleaseCause::new(cause::TEMPORARY_FAILURE, why));
        };
        Ok(Self {
            awaits_backward_message: true,
            owes_cot: connection.continuity_check == ContinuityCheck::PREVIOUS_CIRCUIT,
            ..Self::new(leg, trunk, transport)
        })
    }

    pub fn trunk(&self) -> &Trunk {
        &self.trunk
    }

    pub fn circuit(&self) -> u16 {
        self.leg.cic().get()
    }

    pub fn note_in(&self, details: &mut CallDetails) {
        details.trunk = Some(self.trunk.name.clone());
        details.circuit = self.trunk.point_code().map(|_| self.circuit());
    }

    pub(super) fn session(&self) -> Option<&SipLeg> {
        match &self.transport {
            Transport::SipI(sip_i) => Some(sip_i.session()),
            Transport::Circuit(..) => None,
        }
    }

    pub(super) fn session_mut(&mut self) -> Option<&mut SipLeg> {
        match &mut self.transport {
            Transport::SipI(sip_i) => Some(sip_i.session_mut()),
            Transport::Circuit(..) => None,
        }
    }

    /// Whether the call goes on, so that messages can be sent in it.
    pub fn is_up(&self) -> bool {
        self.leg.state() < State::Releasing
    }

    /// Whether a message would leave at once. On SIP-I each waits until the last has arrived.
    pub fn is_clear(&self) -> bool {
        match &self.transport {
            Transport::SipI(sip_i) => sip_i.is_clear(),
            Transport::Circuit(..) => true,
        }
    }

    /// Sends what SIP-I has been holding back, so that [`Self::is_clear`] is up to date.
    pub fn transmit_queued(&mut self, cx: &Context<'_>) {
        if self.is_sip_i() {
            self.transmit(cx);
        }
    }

    /// Whether our IAM is still kept back.
    pub fn is_reserved(&self) -> bool {
        matches!(self.transport, Transport::Circuit(_, Claim::Reserved))
    }

    pub fn send_iam(&mut self) {
        if let Transport::Circuit(_, claim @ Claim::Reserved) = &mut self.transport {
            *claim = Claim::Seized;
        }
    }

    /// Sends the COT, if our IAM has announced one and it has not been sent. Returns whether it did.
    pub fn send_cot(&mut self, now: Instant) -> bool {
        let cot = || Message::new(MessageType::COT).with(&Continuity::SUCCESSFUL);
        std::mem::take(&mut self.owes_cot) && self.leg.send(cot(), &[], now).is_ok()
    }

    /// Whether the exchange has yet to show that it has taken our IAM.
    pub fn awaits_backward_message(&self) -> bool {
        self.awaits_backward_message
    }

    pub fn is_meant(&self, input: &Input<'_>) -> bool {
        let circuit = match input {
            Input::Timeout => return true,
            Input::Isup(far, message) => (*far, message.cic),
            Input::CircuitLost { far, cic, .. } => (*far, *cic),
            _ => return self.session().is_some_and(|sip| sip.is_meant(input)),
        };
        matches!(&self.transport, Transport::Circuit(group, _) if (group.far, self.leg.cic()) == circuit)
    }

    pub(super) fn handle(&mut self, input: &Input<'_>, cx: &Context<'_>) {
        match (input, &mut self.transport) {
            (Input::Isup(_, message), _) => self.receive(message, cx.now),
            (Input::CircuitLost { .. }, Transport::Circuit(_, claim)) => {
                *claim = Claim::Lost;
                self.reset();
            }
            (Input::Timeout, _) => self.leg.handle_timeout(cx.now),
            _ => {}
        }
        if let Some(sip) = self.session_mut() {
            sip.handle(input, cx);
        }
    }

    fn receive(&mut self, message: &Message, now: Instant) {
        if may_hold_charge(message) {
            self.unread = Some(message.kind());
        }
        self.leg.handle_message(message, now);
    }

    /// The fault for a charge that the procedures have been given, and have not reported.
    pub fn take_unread(&mut self) -> Option<Fault> {
        self.unread.take().map(isup_event::unread)
    }

    /// How many of our last requests have not left.
    pub(super) fn queued_requests(&self) -> usize {
        match &self.transport {
            Transport::SipI(sip_i) => sip_i.queued_requests(),
            Transport::Circuit(..) => 0,
        }
    }

    /// Whether it rides in a SIP-I session.
    pub fn is_sip_i(&self) -> bool {
        self.session().is_some()
    }

    /// Ends the procedures at once, with nothing more sent.
    pub fn reset(&mut self) {
        self.leg.handle_reset();
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        let session = self.session().and_then(SipLeg::poll_timeout);
        session.into_iter().chain(self.leg.poll_timeout()).min()
    }

    pub(super) fn poll_event(&mut self, details: &CallDetails, now: Instant) -> Option<LegEvent> {
        (self.poll_procedures(details)).or_else(|| match &mut self.transport {
            Transport::SipI(sip_i) => sip_i.poll_event(details, now),
            Transport::Circuit(..) => None,
        })
    }

    fn poll_procedures(&mut self, details: &CallDetails) -> Option<LegEvent> {
        let event = self.leg.poll_event()?;
        if let Event::AddressComplete(_)
        | Event::Progress(_)
        | Event::Application(_)
        | Event::Answered(_) = event
        {
            self.awaits_backward_message = false;
        }
        let mut event = isup_event::read(event, self.country, details);
        let is_report = |fault: &Fault| matches!(fault, Fault::Lost(_) | Fault::Error(_));
        if !event.charging.messages.is_empty() || event.charging.faults.iter().any(is_report) {
            self.unread = None;
        } else if let Kind::Release(..) | Kind::Hold(_) = event.kind {
            event.charging.faults.extend(self.take_unread());
        }
        if let (Kind::Setup(setup), Transport::SipI(sip_i)) = (&mut event.kind, &mut self.transport)
        {
            sip_i.complete(&mut setup.parties);
        }
        Some(event)
    }

    /// Gives the ISUP in a SIP-I message to the procedures, and puts their reading into its event.
    pub fn decapsulate(&mut self, event: &mut LegEvent, details: &CallDetails, cx: &Context<'_>) {
        if let (Some(bodies), Transport::SipI(_)) = (event.encapsulated.take(), &self.transport) {
            let (messages, faults) = sip_i::decapsulate(&bodies, &event.kind);
            let progress = sip_i::bare_progress(&messages, &event.kind);
            messages.iter().for_each(|it| self.receive(it, cx.now));
            if progress.is_some() {
                self.leg.handle_sip_progress(cx.now);
            }
            let LegEvent {
                kind,
                charging,
                end_to_end,
                ..
            } = self.poll_procedures(details).unwrap_or_default();
            event.end_to_end.update(end_to_end);
            (event.kind, event.charging.messages) = (kind, charging.messages);
            (event.charging.faults).extend(faults.into_iter().chain(charging.faults));
            if let (Some(status), Kind::Information) = (progress, &event.kind) {
                event.kind = Kind::Progress { status };
                self.awaits_backward_message = false;
            }
        }
    }

    /// The ACM and the CPG for a provisional response (RFC 3398 section 8.2.3). A response that
    /// tells the exchange nothing new needs neither.
    pub fn progress_messages(
        &mut self,
        status: u16,
        has_media: bool,
    ) -> impl Iterator<Item = Message> + use<> {
        let alerts = status == 180 && !std::mem::replace(&mut self.is_alerted, true);
        let plays = has_media && !std::mem::replace(&mut self.has_in_band, true);
        let acm = self.acm(match alerts {
            true => CalledStatus::SUBSCRIBER_FREE,
            false => CalledStatus::NO_INDICATION,
        });
        let event = match &acm {
            _ if status == 181 => Some(Progress::FORWARDED_UNCONDITIONAL),
            None if alerts => Some(Progress::ALERTING),
            None if plays => Some(Progress::IN_BAND_INFORMATION),
            None if !self.end_to_end.is_empty() => Some(Progress::PROGRESS),
            _ => None,
        };
        let mut in_band = OptionalBackwardCallIndicators::default();
        in_band.in_band_information = true;
        (acm.into_iter().chain(event.map(Message::cpg))).map(move |message| match plays {
            true => message.with(&in_band),
            false => message,
        })
    }

    /// The ACM, unless one has been sent.
    pub fn acm(&self, called: CalledStatus) -> Option<Message> {
        (self.leg.state() == State::Setup).then(|| Message::acm(backward(called)))
    }

    /// The ANM, or the CON if no ACM has been sent.
    pub fn answer_message(&self) -> Message {
        match self.leg.state() {
            State::Setup => Message::con(backward(CalledStatus::NO_INDICATION)),
            _ => Message::anm(),
        }
    }

    pub(super) fn pass_on(&mut self, items: EndToEnd) {
        self.end_to_end.update(items);
    }

    pub fn send(
        &mut self,
        mut message: Message,
        request: Option<Data>,
        details: &CallDetails,
        now: Instant,
    ) {
        self.end_to_end.write(&mut message);
        if let Err(error) = self.leg.send(message, request.as_slice(), now) {
            log!(warn, details, %error, "a message could not be sent");
        }
    }

    /// Each request is acknowledged by itself, at once (TS 183 058 clause 4.6.1).
    pub(super) fn acknowledge(&mut self, acknowledgements: Vec<Data>, now: Instant) {
        for data in acknowledgements {
            // It fails only if the exchange has released, and then nothing waits for it.
            let _ = self.leg.send(Message::apm(), &[data], now);
        }
    }

    /// Tells the exchange that the peer has held or retrieved the call (Q.733 clause 2).
    pub fn notify_hold(&mut self, is_held: bool, now: Instant) {
        let notification = if is_held {
            REMOTE_HOLD
        } else {
            REMOTE_RETRIEVAL
        };
        let mut cpg = Message::cpg(Progress::PROGRESS);
        cpg.push_raw(
            ParameterCode::GENERIC_NOTIFICATION_INDICATOR,
            &[notification],
        );
        // It fails only before the ACM or after the REL, when there is no one to tell.
        let _ = self.leg.send(cpg, &[], now);
    }

    pub(super) fn release(&mut self, cause: Cause, now: Instant) {
        let information = self.end_to_end.take_user_information();
        let octets = information.as_ref().map(|it| it.octets());
        (self.leg).release_with(cause, octets.unwrap_or_default(), now);
    }

    pub(super) fn transmit(&mut self, cx: &Context<'_>) {
        let group = match &mut self.transport {
            Transport::SipI(sip_i) => return sip_i.transmit(&mut self.leg, cx),
            Transport::Circuit(group, Claim::Seized) => group,
            Transport::Circuit(..) => return,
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

    /// Gives up the circuit or the session, once the leg is finished or if its IAM has not left.
    pub fn close(mut self: Box<Self>, needs_reset: bool, cx: &mut Context<'_>) {
        self.transmit(cx);
        let (cic, wire) = (self.leg.cic(), &*cx.services.wire);
        match self.transport {
            Transport::SipI(sip_i) => {
                let sip = sip_i.into_session(cx.now);
                cx.clearing.push(ClearingLeg::Sip(Box::new(sip)));
            }
            Transport::Circuit(_, Claim::Lost) => {}
            Transport::Circuit(group, _) if needs_reset => {
                let (trunk, circuit) = (&*self.trunk.name, cic.get());
                tracing::warn!(trunk, circuit, "the circuit's state is unknown: reset");
                group.operate(wire, |trunk| trunk.reset(cic, cx.key, cx.now));
            }
            Transport::Circuit(group, _) => {
                group.operate(wire, |trunk| trunk.free(cic, cx.key));
            }
        }
    }

    /// Runs a leg that has no call any more, and gives it back while it waits for its RLC.
    pub(super) fn clear(mut self: Box<Self>, cx: &mut Context<'_>) -> Option<Box<Self>> {
        let mut needs_reset = false;
        self.transmit(cx);
        while let Some(event) = self.leg.poll_event() {
            needs_reset |= matches!(event, Event::NeedsReset);
        }
        if self.unread.take().is_some() {
            let (trunk, circuit) = (&*self.trunk.name, self.circuit());
            tracing::warn!(
                trunk,
                circuit,
                "a charge crossed our REL, and is not counted"
            );
        }
        if !self.is_reserved() && self.leg.state() != State::Finished {
            return Some(self);
        }
        self.close(needs_reset, cx);
        None
    }
}

/// ES 201 296 clause 6.3 c: the charge indicator always says "charge".
fn backward(called: CalledStatus) -> BackwardCallIndicators {
    let mut indicators = BackwardCallIndicators::new(called);
    indicators.interworking = true;
    indicators.isup_all_the_way = false;
    indicators.isdn_access = false;
    indicators
}
