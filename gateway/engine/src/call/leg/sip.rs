//! A SIP session that sends one thing at a time, so that tariffs arrive in order.

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use tariffgate_sip::{
    Content, Event, Flow, Fork, Message, Method, Part, Preconditions, Reliability, RequestId,
    Session, Token, Transport,
};
use tariffgate_ss7::isup::Cause;

use super::TermIoi;
use super::early::{Descriptions, Operators, Responses};
use super::keys::Keys;
use super::packing::Packing;
use super::{EndToEnd, Reply};
use crate::call::charging::{Bodies, Refused};
use crate::call::{Context, Input};
use crate::config::{CauseTables, Peer};
use crate::media::Direction;

/// The SIP leg of a call, or the session under a SIP-I leg.
pub struct SipLeg {
    session: Session,
    peer: Arc<Peer>,
    packing: Packing,
    invite: Invite,
    /// Our SDP was an offer, and its answer is due in a PRACK or an ACK.
    awaits_answer: bool,
    /// A request now could overtake our 200.
    awaits_ack: bool,
    info: Option<Token>,
    keys: Keys,
    closing: Closing,
    end_to_end: EndToEnd,
}

/// The first INVITE.
enum Invite {
    Received(Box<Responses>),
    Sent(Box<(Descriptions, Operators)>),
    Finished,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Closing {
    No,
    /// The peer's INVITE is to fail with this status, whatever the cause.
    Status(u16),
    /// The peer's BYE waits for its 200, which may have to carry the total.
    PeerBye(RequestId),
    /// Our BYE or CANCEL waits for its response.
    HangingUp,
}

impl SipLeg {
    /// A leg whose first INVITE is over.
    pub fn new(session: Session, peer: Arc<Peer>) -> Self {
        Self {
            session,
            packing: Packing::of(&peer),
            peer,
            invite: Invite::Finished,
            awaits_answer: false,
            awaits_ack: false,
            info: None,
            keys: Keys::default(),
            closing: Closing::No,
            end_to_end: EndToEnd::default(),
        }
    }

    /// The leg of an INVITE that we send.
    pub fn outgoing(session: Session, peer: Arc<Peer>) -> Self {
        Self {
            invite: Invite::Sent(Box::default()),
            ..Self::new(session, peer)
        }
    }

    /// The leg of an INVITE to us.
    pub(super) fn incoming(
        session: Session,
        peer: Arc<Peer>,
        invite: &Message,
        offer: Option<&[u8]>,
        ioi: Option<&str>,
    ) -> Self {
        Self {
            packing: Packing::of_caller(&peer, invite),
            invite: Invite::Received(Box::new(Responses::new(invite, offer, ioi))),
            ..Self::new(session, peer)
        }
    }

    pub fn session(&self) -> &Session {
        &self.session
    }

    pub fn peer(&self) -> &Arc<Peer> {
        &self.peer
    }

    pub fn packing(&mut self) -> &mut Packing {
        &mut self.packing
    }

    fn responses(&self) -> Option<&Responses> {
        match &self.invite {
            Invite::Received(responses) => Some(responses),
            _ => None,
        }
    }

    pub(super) fn is_meant(&self, input: &Input<'_>) -> bool {
        match input {
            Input::Sip(message, _) => message.call_id() == self.session.call_id(),
            Input::MalformedBye(message) | Input::Undeliverable(message, _) => {
                message.call_id() == self.session.call_id()
            }
            input => matches!(input, Input::Timeout),
        }
    }

    pub(super) fn handle(&mut self, input: &Input<'_>, cx: &Context<'_>) {
        match input {
            Input::Sip(message, flow) => {
                self.session.handle_message(message.clone(), *flow, cx.now)
            }
            Input::Undeliverable(message, flow) => self.handle_undeliverable(message, *flow, cx),
            Input::MalformedBye(bye) => self.session.handle_malformed_bye(bye, cx.now),
            Input::Timeout => {
                self.session.handle_timeout(cx.now);
                if let Some((status, _)) = self.repeat().filter(|(_, at)| *at <= cx.now) {
                    self.progress(status, Vec::new(), cx.now);
                }
            }
            _ => {}
        }
    }

    fn handle_undeliverable(&mut self, message: &Message, flow: Flow, cx: &Context<'_>) {
        // The caller's own connection is gone, but it may still take one from us.
        if self.session.flow() == flow
            && let Some(listening) = self.peer.listener_near(flow.remote)
        {
            self.session
                .set_flow(cx.services.flow_to(&self.peer, listening));
        }
        self.session.handle_transport_error(message, flow, cx.now);
    }

    fn repeat(&self) -> Option<(u16, Instant)> {
        self.responses()?.repeat().filter(|_| self.is_clear())
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        let repeat = self.repeat().map(|(_, at)| at);
        self.session.poll_timeout().into_iter().chain(repeat).min()
    }

    pub(super) fn poll_session(&mut self) -> Option<Event> {
        let event = self.session.poll_event()?;
        match event {
            Event::Confirmed { .. } => self.awaits_ack = false,
            Event::Outcome { token, .. } => self.keys.conclude(token),
            Event::HungUp { .. } => self.closing = Closing::No,
            _ => {}
        }
        Some(event)
    }

    pub(super) fn transmit(&mut self, cx: &Context<'_>) {
        let wire = &cx.services.wire;
        while let Some((flow, octets)) = self.session.poll_transmit() {
            let parse = || Message::parse(octets.clone()).ok();
            let is_closed = flow.transport != Transport::Udp && !wire.is_connected(flow);
            let is_in_vain = is_closed && parse().is_some_and(|it| !self.can_connect(flow, &it));
            if (is_in_vain || !wire.send_sip(flow, octets.clone()))
                && let Some(message) = parse()
            {
                self.handle_undeliverable(&message, flow, cx);
            }
        }
    }

    /// Whether the peer listens at the far end of `flow`. A firewall would let a connection to the
    /// source port of a closed one run into its time-out.
    fn can_connect(&self, flow: Flow, message: &Message) -> bool {
        match message.is_request() {
            true => {
                flow != self.session.flow()
                    || (self.peer.listener_near(flow.remote)).is_none_or(|it| it == flow.remote)
            }
            false => message.reconnection(flow) == Some(flow),
        }
    }

    pub(super) fn give_up_early_messages(&mut self) {
        self.session.give_up_early_messages();
    }

    pub(super) fn shrink(&mut self) {
        self.session.shrink();
    }

    /// Whether neither end has begun to end the session.
    pub fn is_up(&self) -> bool {
        self.closing == Closing::No && !self.session.is_over()
    }

    /// Whether all that we have sent is known to have arrived.
    pub fn is_clear(&self) -> bool {
        !(self.session.is_over()
            || self.session.awaits_prack()
            || self.session.doubted_since().is_some()
            || self.awaits_ack
            || self.keys.is_sending()
            || self.info.is_some())
    }

    /// Whether the peer's INVITE still waits for its final response.
    pub fn is_ringing(&self) -> bool {
        self.responses().is_some() && !self.session.is_over()
    }

    /// Whether our INVITE has yet to be answered.
    pub(super) fn is_calling(&self) -> bool {
        matches!(self.invite, Invite::Sent(_))
    }

    /// Whether a provisional response can be reliable.
    pub fn can_be_reliable(&self) -> bool {
        (self.responses()).is_some_and(|it| it.can_be_reliable(self.session.reliability()))
    }

    /// Whether a body could go now, in a message that is repeated until it arrives.
    pub fn can_carry_body(&self) -> bool {
        self.is_clear() && (self.session.is_established() || self.can_be_reliable())
    }

    /// Whether we have an offer for the caller that a provisional response could carry now.
    pub fn can_offer_early(&self) -> bool {
        let has_offer = self.responses().is_some_and(Responses::has_unsent_offer);
        has_offer && self.is_clear() && self.can_be_reliable()
    }

    /// Whether the caller is to be sent a provisional response now, although there is no progress.
    pub fn has_early_news(&self) -> bool {
        let caller = self.session.reliability();
        self.responses().is_some_and(|it| it.has_news(caller)) && self.is_clear()
    }

    /// What the peer's unanswered INVITE says of preconditions. Without 100rel it cannot use them.
    pub fn preconditions(&self) -> Preconditions {
        let has_100rel = self.session.reliability() != Reliability::Off;
        (self.responses().filter(|_| has_100rel))
            .map_or(Preconditions::Off, Responses::preconditions)
    }

    /// Sets the P-Early-Media for our responses.
    pub fn set_promise(&mut self, promise: Option<Direction>) {
        if let Invite::Received(responses) = &mut self.invite {
            responses.set_promise(promise);
        }
    }

    /// Sets the response with which the peer's INVITE is about to fail.
    pub fn set_refusal(&mut self, status: u16, content: Content) {
        if let Invite::Received(responses) = &mut self.invite {
            responses.set_refusal(status, content);
        }
    }

    /// Takes a fork's response to our INVITE, and gives the operator that this fork has named.
    pub(super) fn note_operator(&mut self, fork: Fork, response: &Message) -> Option<TermIoi> {
        match &mut self.invite {
            Invite::Sent(forks) => Some(forks.1.note(fork, response)),
            _ => None,
        }
    }

    /// Whether the caller could be sent an offer before the answer.
    pub fn can_update_early(&self) -> bool {
        self.is_ringing() && self.is_clear() && !self.awaits_answer
    }

    pub fn can_reinvite(&self) -> bool {
        self.session.is_established() && self.is_clear() && !self.awaits_answer
    }

    /// Sets the description for our responses. `false` if it is too late for that, so that it
    /// needs an offer of its own.
    pub fn describe(&mut self, sdp: Bytes) -> bool {
        match &mut self.invite {
            Invite::Received(responses) => responses.describe(Some(sdp)),
            _ => false,
        }
    }

    /// Drops the description for our responses, unless the caller has it for good.
    pub fn withdraw_description(&mut self) {
        if let Invite::Received(responses) = &mut self.invite {
            responses.describe(None);
        }
    }

    /// Notes the description in a fork's provisional response. `false` if it is no news.
    pub fn note_description(&mut self, fork: Fork, sdp: &Bytes) -> bool {
        match &mut self.invite {
            Invite::Sent(forks) => forks.0.note(fork, sdp),
            _ => false,
        }
    }

    /// Notes the peer's part of a further offer and answer.
    pub fn note_update(&mut self, fork: Fork, sdp: &Bytes) {
        match &mut self.invite {
            Invite::Received(responses) => responses.outdate(),
            Invite::Sent(forks) => forks.0.update(fork, sdp),
            Invite::Finished => {}
        }
    }

    /// Our INVITE is answered by `fork`. Gives that fork's description, and whether it is news.
    pub fn confirm(&mut self, fork: Fork, sdp: Option<Bytes>) -> Option<(Bytes, bool)> {
        match std::mem::replace(&mut self.invite, Invite::Finished) {
            Invite::Sent(forks) => forks.0.confirm(fork, sdp),
            _ => None,
        }
    }

    /// Our 200 to a re-INVITE is to have an offer.
    pub fn expect_answer(&mut self) {
        self.awaits_answer = true;
    }

    /// Whether the PRACK or ACK that has come is the one with the answer.
    pub(super) fn take_awaited_answer(&mut self) -> bool {
        std::mem::take(&mut self.awaits_answer)
    }

    /// Sends a re-INVITE or an UPDATE. Before the answer it goes to `fork`, or else to the newest.
    /// `None` if the session cannot now.
    pub fn offer(
        &mut self,
        fork: Option<Fork>,
        method: Method,
        content: Content,
        now: Instant,
    ) -> Option<Token> {
        self.session.request_in(fork, method, content, now).ok()
    }

    /// Changes the offer in a request that has yet to be sent, or to be sent again.
    pub fn revise_offer(&mut self, token: Token, content: Content) {
        self.session.revise(token, content);
    }

    /// Sends the PRACK or ACK that has been waiting for its answer.
    pub fn acknowledge(&mut self, fork: Fork, answer: Option<Bytes>, now: Instant) {
        // It fails only if that dialog has ended meanwhile.
        let _ = self.session.acknowledge(fork, with_sdp(answer), now);
    }

    pub(super) fn pass_on(&mut self, items: EndToEnd) {
        self.end_to_end.update(items);
    }

    pub fn progress(&mut self, status: u16, parts: Vec<Part>, now: Instant) {
        if let Invite::Received(responses) = &mut self.invite {
            let caller = self.session.reliability();
            let has_room = parts.is_empty() || !self.packing.is_single();
            let response = responses.provisional(status, parts, has_room, caller, now);
            self.awaits_answer |= response.has_offer;
            let content = self.end_to_end.in_progress(response.content);
            // It fails only once the INVITE has had its final response.
            let _ = (self.session).progress(status, content, response.is_reliable, now);
        }
    }

    /// Sends the 200.
    pub fn answer(&mut self, parts: Vec<Part>, now: Instant) {
        if let Invite::Received(responses) = std::mem::replace(&mut self.invite, Invite::Finished) {
            let response = responses.success(parts);
            self.awaits_answer = response.has_offer;
            let content = self.end_to_end.in_final(response.content);
            self.awaits_ack = self.session.answer(content, now).is_ok();
        }
    }

    /// Sends an INFO, which `may_repeat` if it can do no harm by arriving twice. `false` if there is no dialog for one.
    pub fn info(&mut self, parts: Vec<Part>, may_repeat: bool, now: Instant) -> bool {
        let content = Content {
            parts,
            ..Content::new()
        };
        self.info = self.session.request(Method::Info, content, now).ok();
        if let Some(token) = self.info.filter(|_| may_repeat) {
            self.session.allow_repeat(token);
        }
        self.info.is_some()
    }

    /// Keeps a key press for [`Self::send_key`]. `false` if too many wait already.
    pub fn queue_key(&mut self, part: Part) -> bool {
        self.keys.push(part)
    }

    /// Sends a key press, unless it could overtake a tariff. Returns whether it did.
    pub(super) fn send_key(&mut self, now: Instant) -> bool {
        self.is_clear() && self.keys.send(&mut self.session, now)
    }

    pub(super) fn has_info(&self) -> bool {
        self.info.is_some()
    }

    /// Whether our INFO is waiting to be sent, or to be sent again.
    pub(super) fn has_queued_info(&self) -> bool {
        self.info.is_some_and(|info| self.session.is_queued(info))
    }

    /// Whether `token` is our INFO's, which is then over.
    pub(super) fn conclude_info(&mut self, token: Token) -> bool {
        self.info.take_if(|info| *info == token).is_some()
    }

    pub fn respond(&mut self, id: RequestId, status: u16, content: Content, now: Instant) {
        // It fails only if the session has already given up waiting, and responded for us.
        let _ = self.session.respond(id, status, content, now);
    }

    /// Responds to a request, and says why if its tariffs were `refused`.
    pub(super) fn reply(&mut self, reply: Reply, refused: Option<Refused>, now: Instant) {
        let content = with_sdp(reply.sdp);
        let (status, content) = match refused {
            None => (200, content),
            Some(refused) if !reply.is_info => (200, content.warning(refused.text)),
            Some(refused) if refused.is_temporary => (
                503,
                content.header("Retry-After", "1").warning(refused.text),
            ),
            Some(refused) => (400, content.warning(refused.text)),
        };
        self.respond(reply.id, status, content, now);
    }

    pub(super) fn set_final_status(&mut self, status: u16) {
        if self.closing == Closing::No {
            self.closing = Closing::Status(status);
        }
    }

    /// Keeps the peer's BYE for [`Self::release`] to respond to.
    pub(super) fn hold_bye(&mut self, id: RequestId) {
        self.closing = Closing::PeerBye(id);
    }

    /// Tells the peer that the call is over, and what it has cost.
    pub(super) fn release(
        &mut self,
        cause: &Cause,
        warning: Option<String>,
        advice: Option<Bytes>,
        now: Instant,
    ) {
        let mut content = match self.closing {
            Closing::PeerBye(_) => Content::new(),
            _ => CauseTables::reason(cause),
        };
        content.parts = Bodies {
            advice,
            ..Bodies::default()
        }
        .into();
        if let Some(why) = warning {
            content = content.warning(why);
        }
        let status = match self.closing {
            Closing::PeerBye(id) => return self.respond(id, 200, content, now),
            Closing::Status(status) => status,
            _ => self.peer.causes.status(cause),
        };
        // A CANCEL has no user-to-user information (RFC 7434 section 7).
        if !self.is_calling() {
            content = self.end_to_end.in_final(content);
        }
        if status == 503 {
            // Without it a proxy takes 503 as 500. Zero keeps other calls coming.
            content = content.header("Retry-After", "0");
        }
        self.end(status, content, now);
    }

    /// Ends the session in the way that fits its state; `status` is for an unanswered caller.
    pub fn end(&mut self, status: u16, content: Content, now: Instant) {
        if let (false, Invite::Received(responses)) = (self.session.is_over(), &mut self.invite) {
            let (status, content) = responses.failure(status, content, !self.packing.is_single());
            // The status is a failure's, and the state has just been looked at.
            let _ = self.session.reject(status, content, now);
        } else if !self.session.is_over() {
            self.closing = Closing::HangingUp;
            self.session.hang_up(content, now);
        }
        self.invite = Invite::Finished;
    }

    pub fn is_hanging_up(&self) -> bool {
        self.closing == Closing::HangingUp
    }
}

pub fn with_sdp(sdp: Option<Bytes>) -> Content {
    sdp.map(Part::sdp).map(Content::from).unwrap_or_default()
}
