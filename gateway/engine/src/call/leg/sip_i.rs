//! ISUP in SIP bodies (Q.1912.5 profile C, RFC 3204).
//!
//! The ISUP procedures run as on a circuit. Their messages go out in the SIP messages that stand
//! for them, and a 200, a BYE or a failure without ISUP is taken as the ANM or REL that it means.

use std::collections::VecDeque;
use std::time::Instant;

use bytes::Bytes;
use tariffgate_codec_asn1::{MessageKind, salvage};
use tariffgate_sip::{Content, Fork, Part};
use tariffgate_ss7::apm::{self, Segment};
use tariffgate_ss7::isup::{self, Cause, Leg, Location, Message, MessageType as M};

use super::isup_event::{may_hold_charge, progress_status, undelivered};
use super::sip_event;
use super::{Kind, LegEvent, SipLeg};
use crate::call::charging::{Delivery, Fault};
use crate::call::parties::Parties;
use crate::call::{Context, Side};
use crate::cause;
use crate::config::CauseTables;
use crate::records::CallDetails;

pub const MEDIA_TYPE: &str = "application/ISUP";
const CONTENT_TYPE: &str = "application/ISUP;version=itu-t92+";
const DISPOSITION: &str = "signal;handling=required";
/// A peer that lets this many messages pile up is not keeping up with the call.
const MAX_WAITING: usize = 64;

/// The session under a SIP-I leg.
pub struct SipI {
    sip: SipLeg,
    waiting: VecDeque<Message>,
    /// Whether the last INFO has a charging request, or a part of one, that has not arrived.
    is_request_in_info: bool,
    /// What the headers of the caller's INVITE say, until its IAM is routed.
    invite: Option<Box<Parties>>,
    /// The early dialogs that have sent application data.
    charging_forks: Vec<Fork>,
}

impl SipI {
    pub fn new(sip: SipLeg, invite: Option<Parties>) -> Self {
        Self {
            sip,
            waiting: VecDeque::new(),
            is_request_in_info: false,
            invite: invite.map(Box::new),
            charging_forks: Vec::new(),
        }
    }

    pub fn session(&self) -> &SipLeg {
        &self.sip
    }

    pub fn session_mut(&mut self) -> &mut SipLeg {
        &mut self.sip
    }

    pub fn is_clear(&self) -> bool {
        self.waiting.is_empty() && self.sip.is_clear()
    }

    /// Adds what the INVITE says to the parties of its IAM.
    pub fn complete(&mut self, parties: &mut Parties) {
        if let Some(invite) = self.invite.take() {
            parties.merge_invite(&invite, self.sip.peer());
        }
    }

    pub fn poll_event(&mut self, details: &CallDetails, now: Instant) -> Option<LegEvent> {
        let event = self.sip.poll_session()?;
        let mut event = sip_event::read(event, &mut self.sip, Side::Isup, now);
        if let Some(delivery) = event.delivery.take() {
            self.handle_delivery(delivery, &mut event, details);
        }
        if let Some(fork) = event.fork.filter(|_| self.sip.is_calling()) {
            self.watch_fork(fork, &mut event);
        }
        Some(event)
    }

    fn handle_delivery(&mut self, delivery: Delivery, event: &mut LegEvent, details: &CallDetails) {
        let (status, is_refused) = match delivery {
            Delivery::Arrived => return self.is_request_in_info = false,
            // In an early dialog the call goes on.
            Delivery::Missed(status) if !self.sip.session().is_over() => (status, true),
            Delivery::Missed(_) => return,
            Delivery::Refused(status) => (status, true),
            Delivery::Unknown(status) => (status, false),
        };
        log!(warn, details, status, "an INFO with ISUP was not taken");
        if std::mem::take(&mut self.is_request_in_info) && is_refused {
            let why = "the carrier refused the INFO with a request".to_owned();
            let mut faults = undelivered(why, self.queued_requests()).charging.faults;
            event.charging.faults.append(&mut faults);
        }
    }

    /// How many of our last requests the carrier is known not to have had so far.
    pub fn queued_requests(&self) -> usize {
        let is_under_way = self.sip.has_info() && !self.sip.has_queued_info();
        let requests = self.waiting.iter().flat_map(request_segments);
        requests.filter(|segment| segment.new_sequence).count()
            + usize::from(self.is_request_in_info && !is_under_way)
    }

    /// All forks feed the one ISUP leg, where a loser's tariff cannot be told from the winner's.
    fn watch_fork(&mut self, fork: Fork, event: &mut LegEvent) {
        let bodies = event.encapsulated.iter().flatten();
        let mut messages = bodies.flat_map(|body| Message::decode_without_cic(body));
        if let Kind::Answer = event.kind {
            if self.charging_forks.iter().any(|other| *other != fork) {
                let text = "a fork that did not answer has sent charges, which stay in force";
                event.charging.faults.insert(0, Fault::Error(text.into()));
            }
        } else if !self.charging_forks.contains(&fork) && messages.any(|it| may_hold_charge(&it)) {
            self.charging_forks.push(fork);
        }
    }

    /// Sends the procedures' messages in order, one at a time.
    pub fn transmit(&mut self, leg: &mut Leg, cx: &Context<'_>) {
        while let Some(message) = leg.poll_transmit() {
            match message.kind() {
                // SIP's own response stands for the RLC, in both directions.
                M::RLC => {}
                M::REL => {
                    self.release(&message, cx.now);
                    leg.handle_message(&Message::new(M::RLC), cx.now);
                }
                _ if self.waiting.len() >= MAX_WAITING => {
                    let cause = Cause::new(cause::CONGESTION, Location::BEYOND_INTERWORKING);
                    leg.release(cause, cx.now);
                }
                _ => self.waiting.push_back(message),
            }
        }
        while self.sip.is_clear()
            && let Some(message) = self.waiting.pop_front()
        {
            if !self.send(&message, cx.now) {
                self.waiting.push_front(message);
                break;
            }
        }
        self.sip.transmit(cx);
    }

    /// `false` if the message has to wait for a dialog.
    fn send(&mut self, message: &Message, now: Instant) -> bool {
        let parts = || Vec::from_iter(part_of(message));
        if !self.sip.is_ringing() {
            return self.send_info(message, now);
        }
        match message.kind() {
            M::ANM | M::CON => self.sip.answer(parts(), now),
            M::ACM | M::CPG => self.sip.progress(progress_status(message), parts(), now),
            // Without 100rel, an INFO is the only thing that is repeated until it arrives.
            _ if !self.sip.can_be_reliable() && self.send_info(message, now) => {}
            _ => self.sip.progress(183, parts(), now),
        }
        true
    }

    fn send_info(&mut self, message: &Message, now: Instant) -> bool {
        // A second acknowledgement would be taken for that of the next request.
        let may_repeat = !may_hold_charge(message);
        let is_sent = (self.sip).info(Vec::from_iter(part_of(message)), may_repeat, now);
        self.is_request_in_info = is_sent && request_segments(message).next().is_some();
        is_sent
    }

    fn release(&mut self, rel: &Message, now: Instant) {
        let unspecified = || Cause::new(cause::NORMAL_UNSPECIFIED, Location::TRANSIT);
        let cause = rel.get().ok().flatten().unwrap_or_else(unspecified);
        let mut content = CauseTables::reason(&cause);
        content.parts.extend(part_of(rel));
        (self.sip).end(self.sip.peer().causes.status(&cause), content, now);
    }

    /// The session, ended if it has not been.
    pub fn into_session(mut self, now: Instant) -> SipLeg {
        self.release(&Message::new(M::REL), now);
        self.sip
    }
}

/// The segments of charging requests in a message of ours.
fn request_segments(message: &Message) -> impl Iterator<Item = Segment> {
    let is_acknowledgement = |segment: &Segment| {
        let first = salvage(&segment.octets).filter(|_| segment.new_sequence);
        first.is_some_and(|it| it.kind == MessageKind::Acknowledgement)
    };
    let segments = message.segments().flatten();
    segments.filter(move |it| it.context == apm::Context::CHARGING && !is_acknowledgement(it))
}

/// The messages that belong in a SIP message of this kind, and the ANM or REL that it stands for.
/// An answer or a release in another would set the two protocols at odds.
pub fn decapsulate(bodies: &[Bytes], sip: &Kind) -> (Vec<Message>, Vec<Fault>) {
    let (mut messages, mut faults) = (Vec::new(), Vec::new());
    let belongs = |kind| match kind {
        M::ACM => matches!(sip, Kind::Progress { .. }),
        M::ANM | M::CON => matches!(sip, Kind::Answer),
        M::REL => matches!(sip, Kind::Release(..)),
        kind => !matches!(kind, M::IAM | M::RLC | M::RSC),
    };
    for body in bodies {
        match Message::decode_without_cic(body) {
            Ok(message) if belongs(message.kind()) => messages.push(message),
            Ok(message) => {
                let text = format!("a {} does not belong in this SIP message", message.kind());
                faults.push(Fault::Lost(text));
            }
            Err(error) => faults.push(Fault::Undecodable(error.to_string())),
        }
    }
    let has = |kind| messages.iter().any(|it| it.kind() == kind);
    match sip {
        Kind::Answer if !has(M::ANM) && !has(M::CON) => messages.push(Message::anm()),
        Kind::Release(cause, ..) if !has(M::REL) => messages.push(Message::rel(cause)),
        _ => {}
    }
    (messages, faults)
}

/// The status of a provisional response whose progress none of its `messages` tells of. No ACM is
/// made up for it, because the real one may follow, with a tariff.
pub fn bare_progress(messages: &[Message], sip: &Kind) -> Option<u16> {
    match sip {
        Kind::Progress { status: 180, .. } if messages.iter().all(|it| it.kind() == M::APM) => {
            Some(180)
        }
        Kind::Progress { .. } if messages.is_empty() => Some(183),
        _ => None,
    }
}

/// The content of our 200 to a BYE.
pub fn release_complete() -> Content {
    let rlc = part_of(&Message::new(M::RLC));
    rlc.map(Content::from).unwrap_or_default()
}

/// A message as a body part.
pub fn part_of(message: &Message) -> Option<Part> {
    let octets = message.encode_without_cic().ok()?;
    Some(Part::new(CONTENT_TYPE, octets).with_disposition(DISPOSITION))
}

/// The ISUP messages among a SIP message's parts.
pub fn messages_in(parts: &[Part]) -> Result<Vec<Message>, isup::Error> {
    let bodies = parts.iter().filter(|part| part.signals(MEDIA_TYPE));
    bodies
        .map(|part| Message::decode_without_cic(&part.body))
        .collect()
}
