//! What the SIP peer says, and how it goes on to the exchange.

use tariffgate_sip::{Content, Event, Fork, Message, Method, Part, RequestId};
use tariffgate_ss7::apm::Data;
use tariffgate_ss7::isup::{
    self, BackwardCallIndicators, CalledStatus, OptionalBackwardCallIndicators, Progress, State,
};

use super::account::is_tariff;
use super::sip_leg::sdp_of;
use super::{Call, Context, Side};
use crate::config::CauseTables;

impl Call {
    pub(super) fn handle_sip_event(&mut self, event: Event, cx: &mut Context<'_>) {
        let side = Side::Sip;
        match event {
            Event::Provisional {
                fork,
                response,
                offer,
                ..
            } => {
                let parts = self.parts_of(&response, side, cx);
                let sdp = sdp_of(&parts);
                let has_media = sdp.is_some() && allows_early_media(&response);
                self.take_early_description(side, fork, sdp, offer, cx);
                self.account.take_bodies(&parts, Some(fork), cx);
                self.take_provisional(response.status().unwrap_or(183), has_media, cx);
            }
            Event::Answered {
                fork,
                response,
                offer,
            } => {
                let parts = self.parts_of(&response, side, cx);
                if self.take_final_description(side, fork, sdp_of(&parts), offer, cx) {
                    self.account.take_answer(&parts, fork, cx);
                    self.setup = None;
                }
            }
            Event::Failed {
                outcome,
                has_response,
            } => {
                let status = outcome.status();
                if let Some(response) = outcome.response() {
                    let parts = self.parts_of(response, side, cx);
                    self.account.refuse_misplaced(&parts, cx);
                }
                if (!has_response || status == 503) && self.try_next_peer(cx) {
                    return;
                }
                let Some(sip) = &self.sip else { return };
                let cause = sip.peer.causes.cause(status, outcome.response());
                self.end(cause, self.party(side), cx);
            }
            Event::Cancelled { cancel } => {
                self.end(CauseTables::cause_of_request(&cancel), self.party(side), cx);
                self.ending.iter_mut().for_each(|it| it.status = Some(487));
            }
            Event::Ended(ending) => self.handle_session_end(ending, cx),
            Event::Request { id, request, .. } if request.method() == Method::Bye => {
                self.take_bodies(&request, side, None, cx);
                self.end(
                    CauseTables::cause_of_request(&request),
                    self.party(side),
                    cx,
                );
                self.ending.iter_mut().for_each(|it| it.bye = Some(id));
            }
            Event::Request { id, fork, request } if request.method() == Method::Info => {
                let (status, content) = self.take_info(&request, fork, cx);
                self.respond(side, id, status, content, cx);
            }
            Event::Outcome { token, outcome, .. }
                if self
                    .sip_leg(side)
                    .is_some_and(|sip| sip.conclude_info(token)) =>
            {
                match outcome.response() {
                    Some(response) if outcome.is_success() => {
                        self.account.delivered(cx);
                        self.take_bodies(response, side, None, cx);
                    }
                    response => {
                        (self.account).not_delivered(response.and_then(Message::status), cx)
                    }
                }
            }
            event => {
                if let Event::Acknowledged { .. }
                | Event::Confirmed {
                    reinvite: false, ..
                } = event
                {
                    self.account.delivered(cx);
                }
                self.handle_session_event(side, event, cx);
            }
        }
    }

    /// The parts of a message that cannot be refused. A body that cannot be read may have held a
    /// tariff, so the record says so.
    pub(super) fn parts_of(
        &mut self,
        message: &Message,
        side: Side,
        cx: &Context<'_>,
    ) -> Vec<Part> {
        message.parts().unwrap_or_else(|fault| {
            (self.account).refuse_unreadable(side, &fault.to_string(), message.body(), cx);
            self.account.fail_for_unreadable(side);
            Vec::new()
        })
    }

    /// Takes the tariffs or the ISUP in a message that is not refused on their account.
    pub(super) fn take_bodies(
        &mut self,
        message: &Message,
        side: Side,
        fork: Option<Fork>,
        cx: &mut Context<'_>,
    ) {
        let parts = self.parts_of(message, side, cx);
        match side {
            Side::Sip => self.account.take_bodies(&parts, fork, cx),
            Side::Isup => self.take_mid_call_isup(&parts, cx),
        }
    }

    fn take_info(&mut self, info: &Message, fork: Fork, cx: &mut Context<'_>) -> (u16, Content) {
        let parts = match info.parts() {
            Ok(parts) => parts,
            Err(fault) => {
                (self.account).refuse_unreadable(Side::Sip, &fault.to_string(), info.body(), cx);
                return (fault.status(), Content::new().warning(fault));
            }
        };
        if !parts
            .iter()
            .all(|part| is_tariff(part) || part.is_optional())
        {
            return (
                415,
                Content::new().warning("only tariffs are taken in INFO"),
            );
        }
        match self.account.take_all_or_none(&parts, fork, cx) {
            Ok(()) => (200, Content::new()),
            Err(refused) if refused.may_pass => {
                let content = Content::new().header("Retry-After", "1");
                (503, content.warning(refused.text))
            }
            Err(refused) => (400, Content::new().warning(refused.text)),
        }
    }

    pub(super) fn respond(
        &mut self,
        side: Side,
        id: RequestId,
        status: u16,
        content: Content,
        cx: &Context<'_>,
    ) {
        if let Some(sip) = self.sip_leg(side) {
            // It fails only if the session has already given up waiting, and answered for us.
            let _ = sip.session.respond(id, status, content, cx.now);
        }
    }

    /// RFC 3398 section 8.2.3. A response that tells the exchange nothing new is not passed on.
    fn take_provisional(&mut self, status: u16, has_media: bool, cx: &mut Context<'_>) {
        let Some(setup) = &mut self.setup else { return };
        let alerts = status == 180 && !std::mem::replace(&mut setup.is_alerted, true);
        let plays = has_media && !std::mem::replace(&mut setup.has_early_media, true);
        let called = match alerts {
            true => CalledStatus::SUBSCRIBER_FREE,
            false => CalledStatus::NO_INDICATION,
        };
        let event = match (self.complete_address(called, plays, cx), status) {
            (_, 181) => Progress::FORWARDED_UNCONDITIONAL,
            (false, _) if alerts => Progress::ALERTING,
            (false, _) if plays => Progress::IN_BAND_INFORMATION,
            _ => return,
        };
        self.send_to_isup(with_in_band(isup::Message::cpg(event), plays), cx);
    }

    /// Sends the ACM. `false` if that has been done.
    pub(super) fn complete_address(
        &mut self,
        called: CalledStatus,
        in_band: bool,
        cx: &mut Context<'_>,
    ) -> bool {
        let is_owed = self.isup_state() == Some(State::Setup);
        if is_owed {
            self.send_to_isup(
                with_in_band(isup::Message::acm(backward(called)), in_band),
                cx,
            );
        }
        is_owed
    }

    fn isup_state(&self) -> Option<State> {
        self.isup.as_ref().map(|isup| isup.leg.state())
    }

    /// Sends a message, and in it the next charging request if one can go.
    pub(super) fn send_to_isup(&mut self, message: isup::Message, cx: &Context<'_>) {
        if self.isup.as_ref().is_some_and(|isup| isup.is_up()) {
            let request = self.account.take_for_isup(cx);
            self.send_with(message, request, cx);
        }
    }

    fn send_with(&mut self, message: isup::Message, request: Option<Data>, cx: &Context<'_>) {
        let Some(isup) = &mut self.isup else { return };
        if let Err(error) = isup.leg.send(message, request.as_slice(), cx.now) {
            log!(warn, self.account.details(), %error, "a message could not be sent");
        }
    }

    /// Sends the exchange what it is owed. The answer waits for the tariffs that came before it,
    /// and carries the last of them.
    pub(super) fn speak_to_isup(&mut self, cx: &mut Context<'_>) {
        let Some(state) = self
            .isup
            .as_ref()
            .filter(|isup| isup.is_up())
            .map(|i| i.leg.state())
        else {
            return;
        };
        // Until the exchange has taken our IAM, the call may still move to another circuit.
        if self.caller == Side::Sip && self.setup.as_ref().is_some_and(|setup| !setup.is_heard) {
            return;
        }
        if self.caller == Side::Isup && self.is_answered() && state != State::Answered {
            let answer = match state {
                State::Setup => isup::Message::con(backward(CalledStatus::NO_INDICATION)),
                _ => isup::Message::anm(),
            };
            match (
                self.account.requests_before_answer(),
                self.account.has_request(),
            ) {
                (0, _) => self.send_with(answer, None, cx),
                (1, true) => self.send_to_isup(answer, cx),
                (_, true) => return self.send_to_isup(isup::Message::apm(), cx),
                (_, false) => return,
            }
            self.account.answer_passed_on(cx);
        }
        if self.account.has_request() {
            self.send_to_isup(isup::Message::apm(), cx);
        }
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

fn with_in_band(message: isup::Message, in_band: bool) -> isup::Message {
    let mut indicators = OptionalBackwardCallIndicators::default();
    indicators.in_band_information = true;
    match in_band {
        true => message.with(&indicators),
        false => message,
    }
}

/// RFC 5009: the first direction in P-Early-Media is the audio stream's.
fn allows_early_media(response: &Message) -> bool {
    let direction = response.headers("P-Early-Media").next().unwrap_or_default();
    !["inactive", "recvonly"]
        .iter()
        .any(|closed| direction.eq_ignore_ascii_case(closed))
}
