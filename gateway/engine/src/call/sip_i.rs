//! ISUP in SIP bodies (Q.1912.5 profile C, RFC 3204).
//!
//! The ISUP leg runs as on a circuit. Its messages go out in the SIP messages that stand for them,
//! and a SIP message that comes without ISUP is given the message that it stands for.

use std::collections::VecDeque;

use tariffgate_sip::{Content, Event, Fork, Method, Part, RequestId};
use tariffgate_ss7::isup::{
    self, BackwardCallIndicators, CalledStatus, Cause, EventInformation, Leg, Location, Message,
    MessageType as M, Progress, State,
};

use super::from_isup::may_hold_charge;
use super::isup_leg::Way;
use super::sip_leg::{SipLeg, sdp_of};
use super::{Call, Context, Side};
use crate::config::CauseTables;

const MEDIA_TYPE: &str = "application/ISUP";
const CONTENT_TYPE: &str = "application/ISUP;version=itu-t92+";
const DISPOSITION: &str = "signal;handling=required";
/// A peer that lets this many messages pile up is not keeping up with the call.
const MAX_WAITING: usize = 64;

/// The session under a SIP-I leg.
pub(super) struct SipI {
    pub sip: SipLeg,
    waiting: VecDeque<Message>,
    /// The early dialogs that have sent application data.
    charging_forks: Vec<Fork>,
}

/// A message as a body part.
pub(super) fn part_of(message: &Message) -> Option<Part> {
    let octets = message.encode_without_cic().ok()?;
    Some(Part::new(CONTENT_TYPE, octets).with_disposition(DISPOSITION))
}

pub(super) fn is_isup(part: &Part) -> bool {
    part.is(MEDIA_TYPE)
}

/// The ISUP messages among a SIP message's parts.
pub(super) fn messages_in(parts: &[Part]) -> Result<Vec<Message>, isup::Error> {
    let bodies = parts.iter().filter(|part| is_isup(part));
    bodies
        .map(|part| Message::decode_without_cic(&part.body))
        .collect()
}

impl SipI {
    pub fn new(sip: SipLeg) -> Self {
        Self {
            sip,
            waiting: VecDeque::new(),
            charging_forks: Vec::new(),
        }
    }

    /// Sends the leg's messages in order, one at a time.
    pub fn transmit(&mut self, leg: &mut Leg, cx: &Context<'_>) {
        while let Some(message) = leg.poll_transmit() {
            match message.kind() {
                // SIP's own response stands for the RLC, in both directions.
                M::RLC => {}
                M::REL => {
                    self.release(&message, cx);
                    leg.handle_message(&Message::new(M::RLC), cx.now);
                }
                _ if self.waiting.len() >= MAX_WAITING => {
                    leg.release(Cause::new(42, Location::BEYOND_INTERWORKING), cx.now);
                }
                _ => self.waiting.push_back(message),
            }
        }
        while self.sip.is_clear()
            && let Some(message) = self.waiting.pop_front()
        {
            if !self.send(&message, cx) {
                self.waiting.push_front(message);
                break;
            }
        }
        self.sip.transmit(cx);
    }

    /// `false` if the message has to wait for a dialog.
    fn send(&mut self, message: &Message, cx: &Context<'_>) -> bool {
        let parts = || Vec::from_iter(part_of(message));
        if !self.sip.is_ringing() {
            return self.sip.info(parts(), cx.now);
        }
        match message.kind() {
            M::ANM | M::CON => self.sip.answer(parts(), cx.now),
            M::ACM | M::CPG => {
                let status = super::from_isup::progress_status(message);
                self.sip.progress(status, parts(), cx.now);
            }
            // Without 100rel, an INFO is the only thing that is repeated until it arrives.
            _ if !self.sip.can_be_reliable() && self.sip.info(parts(), cx.now) => {}
            _ => self.sip.progress(183, parts(), cx.now),
        }
        true
    }

    fn release(&mut self, rel: &Message, cx: &Context<'_>) {
        self.waiting.clear();
        let cause = (rel.get().ok().flatten()).unwrap_or(Cause::new(31, Location::TRANSIT));
        let mut content = CauseTables::reason(&cause);
        content.parts.extend(part_of(rel));
        (self.sip).end(self.sip.peer.causes.status(&cause), content, cx.now);
    }

    /// The session, ended if it has not been.
    pub fn into_session(mut self, cx: &Context<'_>) -> SipLeg {
        self.release(&Message::new(M::REL), cx);
        self.sip
    }
}

impl Call {
    pub(super) fn handle_sip_i_event(&mut self, event: Event, cx: &mut Context<'_>) {
        let side = Side::Isup;
        self.watch_forks(&event, cx);
        match event {
            Event::Provisional {
                fork,
                response,
                offer,
                ..
            } => {
                let parts = self.parts_of(&response, side, cx);
                self.take_early_description(side, fork, sdp_of(&parts), offer, cx);
                let kinds = self.take_isup(&parts, |kind| is_mid_call(kind) || kind == M::ACM, cx);
                let status = response.status().unwrap_or(183);
                if kinds.is_empty() || (status == 180 && !kinds.iter().any(|k| *k != M::APM)) {
                    self.stand_in_for_progress(status == 180, cx);
                }
            }
            Event::Answered {
                fork,
                response,
                offer,
            } => {
                let parts = self.parts_of(&response, side, cx);
                if self.take_final_description(side, fork, sdp_of(&parts), offer, cx) {
                    let answers = |kind| matches!(kind, M::ANM | M::CON);
                    let kinds = self.take_isup(&parts, |k| is_mid_call(k) || answers(k), cx);
                    if !kinds.into_iter().any(answers) {
                        self.give_to_leg(&Message::anm(), cx);
                    }
                }
            }
            Event::Failed {
                outcome,
                has_response,
            } => {
                let status = outcome.status();
                if (!has_response || status == 503) && self.try_next_trunk(cx) {
                    return;
                }
                let Some(sip) = self.sip_leg(side) else {
                    return;
                };
                let cause = sip.peer.causes.cause(status, outcome.response());
                let parts = outcome
                    .response()
                    .map(|response| self.parts_of(response, side, cx));
                self.take_release(&parts.unwrap_or_default(), &cause, cx);
            }
            Event::Cancelled { cancel } => {
                let cause = CauseTables::cause_of_request(&cancel);
                if let Some(sip) = self.sip_leg(side) {
                    sip.end(487, CauseTables::reason(&cause), cx.now);
                }
                self.take_release(&[], &cause, cx);
            }
            Event::Ended(ending) => self.handle_session_end(ending, cx),
            Event::Request { id, request, .. } if request.method() == Method::Bye => {
                let parts = self.parts_of(&request, side, cx);
                let mut content = Content::new();
                content.parts.extend(part_of(&Message::new(M::RLC)));
                self.respond(side, id, 200, content, cx);
                self.take_release(&parts, &CauseTables::cause_of_request(&request), cx);
            }
            Event::Request { id, request, .. } if request.method() == Method::Info => {
                self.take_isup_info(id, &request, cx);
            }
            Event::Outcome { token, outcome, .. }
                if self
                    .sip_leg(side)
                    .is_some_and(|sip| sip.conclude_info(token)) =>
            {
                match outcome.response().filter(|_| outcome.is_success()) {
                    Some(response) => self.take_bodies(response, side, None, cx),
                    None => {
                        let status = outcome.status();
                        log!(
                            warn,
                            self.details(),
                            status,
                            "an INFO with ISUP was not taken"
                        );
                    }
                }
            }
            event => self.handle_session_event(side, event, cx),
        }
    }

    /// All forks speak to the one ISUP leg, where a loser's tariff cannot be told from the winner's.
    fn watch_forks(&mut self, event: &Event, cx: &Context<'_>) {
        let way = self
            .isup
            .as_mut()
            .filter(|_| self.setup.is_some())
            .map(|isup| &mut isup.way);
        let Some(Way::SipI(sip_i)) = way else { return };
        let forks = &mut sip_i.charging_forks;
        match event {
            Event::Provisional {
                fork,
                response: message,
                ..
            }
            | Event::Request {
                fork,
                request: message,
                ..
            } if !forks.contains(fork) => {
                let isup = messages_in(&message.parts().unwrap_or_default()).unwrap_or_default();
                forks.extend(isup.iter().any(may_hold_charge).then_some(*fork));
            }
            Event::Answered { fork, .. } if forks.iter().any(|other| other != fork) => {
                let text = "a fork that did not answer has sent charges, which stay in force";
                self.account.note_error(text, cx);
            }
            _ => {}
        }
    }

    /// Gives the leg the messages that may come in any SIP message.
    pub(super) fn take_mid_call_isup(&mut self, parts: &[Part], cx: &mut Context<'_>) {
        self.take_isup(parts, is_mid_call, cx);
    }

    /// Gives the leg those messages that belong in this SIP message, and says which there were. An
    /// answer or a release in the wrong one would set the two protocols at odds.
    fn take_isup(
        &mut self,
        parts: &[Part],
        belongs: impl Fn(M) -> bool,
        cx: &mut Context<'_>,
    ) -> Vec<M> {
        let mut kinds = Vec::new();
        for part in parts.iter().filter(|part| is_isup(part)) {
            let fault = match Message::decode_without_cic(&part.body) {
                Ok(message) if belongs(message.kind()) => {
                    kinds.push(message.kind());
                    self.give_to_leg(&message, cx);
                    continue;
                }
                Ok(message) => format!("a {} does not belong in this SIP message", message.kind()),
                Err(error) => {
                    self.account.fail_for_unreadable(Side::Isup);
                    error.to_string()
                }
            };
            self.account.note_lost(&fault, cx);
        }
        kinds
    }

    fn take_isup_info(
        &mut self,
        id: RequestId,
        info: &tariffgate_sip::Message,
        cx: &mut Context<'_>,
    ) {
        let refusal = |status, why: String| (status, Content::new().warning(why));
        let (status, content) = match info.parts() {
            Err(fault) => refusal(fault.status(), fault.to_string()),
            Ok(parts) => match messages_in(&parts) {
                Err(error) => {
                    self.account.note_lost(&error.to_string(), cx);
                    refusal(400, error.to_string())
                }
                Ok(messages) if messages.is_empty() && !parts.is_empty() => (415, Content::new()),
                Ok(_) => {
                    self.take_mid_call_isup(&parts, cx);
                    (200, Content::new())
                }
            },
        };
        self.respond(Side::Isup, id, status, content, cx);
    }

    fn take_release(&mut self, parts: &[Part], cause: &Cause, cx: &mut Context<'_>) {
        let kinds = self.take_isup(parts, |kind| is_mid_call(kind) || kind == M::REL, cx);
        if !kinds.contains(&M::REL) {
            self.give_to_leg(&Message::rel(cause), cx);
        }
    }

    fn stand_in_for_progress(&mut self, is_alerting: bool, cx: &mut Context<'_>) {
        let state = self.isup.as_ref().map(|isup| isup.leg.state());
        let message = match (state, is_alerting) {
            (Some(State::Setup), true) => {
                Message::acm(BackwardCallIndicators::new(CalledStatus::SUBSCRIBER_FREE))
            }
            (Some(State::Setup), false) => {
                Message::acm(BackwardCallIndicators::new(CalledStatus::NO_INDICATION))
            }
            (_, true) => Message::cpg(EventInformation::from(Progress::ALERTING)),
            (_, false) => Message::cpg(EventInformation::from(Progress::PROGRESS)),
        };
        self.give_to_leg(&message, cx);
    }

    fn give_to_leg(&mut self, message: &Message, cx: &Context<'_>) {
        if let Some(isup) = self.isup.as_mut().filter(|i| matches!(i.way, Way::SipI(_))) {
            isup.leg.handle_message(message, cx.now);
        }
    }
}

/// Whether a message has no SIP message of its own to ride in.
fn is_mid_call(kind: M) -> bool {
    !matches!(
        kind,
        M::IAM | M::ACM | M::CON | M::ANM | M::REL | M::RLC | M::RSC
    )
}
