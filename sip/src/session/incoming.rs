//! The peer's requests (RFC 3261 sections 12.2.2 and 14.2, RFC 3311 section 5.2).

use std::time::Instant;

use super::invite::FIRST_INVITE;
use super::timer::Terms;
use super::{CommandError, Ending, Event, Fork, Phase, RequestId, Session};
use crate::backoff::earliest;
use crate::reply::Echo;
use crate::server::{Key, Server};
use crate::syntax::items;
use crate::{ALLOW, Builder, Content, Flow, Message, Method, Transport};

/// The most requests of the peer's that a session holds, running or completed. On UDP each is
/// held for 64*T1, so this allows four a second.
const MAX_INCOMING: usize = 128;

/// How far offer and answer have come in one transaction (RFC 6337).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Offer {
    /// An INVITE came without one.
    Wanted,
    /// The request has one, which we have not answered.
    Received,
    /// Our response has one, which the peer has not answered.
    Sent,
    /// No offer waits for an answer.
    Complete,
}

impl Offer {
    /// The state after we have sent `content` reliably.
    pub(super) fn after_sending(self, content: &Content) -> Self {
        match self {
            Self::Wanted if content.sdp().is_some() => Self::Sent,
            Self::Received if content.sdp().is_some() => Self::Complete,
            unchanged => unchanged,
        }
    }
}

#[derive(Debug)]
pub(super) struct Incoming {
    pub(super) id: RequestId,
    pub(super) server: Server,
    pub(super) fork: Fork,
    pub(super) offer: Offer,
    /// The session timer that a 2xx will start.
    pub(super) terms: Option<Terms>,
    /// It came before the answer.
    is_early: bool,
    /// When the session stops waiting for the call to respond.
    pub(super) respond_by: Option<Instant>,
}

impl Incoming {
    /// A request that has had its final response.
    pub(super) fn answered(id: RequestId, server: Server) -> Self {
        Self {
            id,
            server,
            fork: Fork::default(),
            offer: Offer::Complete,
            terms: None,
            is_early: false,
            respond_by: None,
        }
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        earliest(self.server.poll_timeout(), self.respond_by)
    }
}

impl Session {
    /// Gives the final response to a request from [`Event::Request`] or [`Event::Acknowledged`].
    pub fn respond(
        &mut self,
        id: RequestId,
        status: u16,
        content: Content,
        now: Instant,
    ) -> Result<(), CommandError> {
        if !(200..700).contains(&status) {
            return Err(CommandError::WrongKind);
        }
        let is_sent = !self.is_first_invite(id) && self.send_final(id, status, &content, now);
        self.drive(now);
        is_sent.then_some(()).ok_or(CommandError::WrongState)
    }

    pub(super) fn incoming_mut(&mut self, id: RequestId) -> Option<&mut Incoming> {
        self.incoming.iter_mut().find(|incoming| incoming.id == id)
    }

    fn is_first_invite(&self, id: RequestId) -> bool {
        self.invite.is_some() && id == FIRST_INVITE
    }

    pub(super) fn handle_request(&mut self, request: Message, source: Flow, now: Instant) {
        let key = Key::of(&request);
        let method = request.method();
        let known =
            (self.incoming.iter_mut()).find(|i| (i.server.key, i.server.method) == (key, method));
        match (method, known) {
            (Method::Ack, _) => self.handle_ack(request, key, now),
            (Method::Cancel, _) => self.handle_cancel(request, key, source, now),
            (_, Some(known)) => known
                .server
                .handle_retransmission(&request, &mut self.agent, now),
            _ if request.to_tag().is_none() => self.handle_outside_dialog(&request, key, source),
            _ => self.handle_in_dialog(request, key, source, now),
        }
    }

    fn reply(&mut self, request: &Message, source: Flow, status: u16, content: &Content) {
        if let Some((flow, response)) = request.reply(source, status, content) {
            self.agent.send(flow, response);
        }
    }

    fn handle_outside_dialog(&mut self, request: &Message, key: Key, source: Flow) {
        let (status, content) = match (request.method(), self.invite) {
            (Method::Options | Method::Other, _) => {
                request.capabilities(&self.agent.profile.accept)
            }
            (Method::Invite, Some(first)) if first == key => return,
            // Our own INVITE has looped, or the peer's has come by a second path (section 8.2.2.2).
            (Method::Invite, first) if first.is_none_or(|first| first.is_same_request(key)) => {
                (482, Content::new())
            }
            (Method::Invite, _) => self.try_later("another INVITE is using this Call-ID"),
            _ => (481, Content::new()),
        };
        self.reply(request, source, status, &content);
    }

    fn handle_ack(&mut self, ack: Message, key: Key, now: Instant) {
        let invite = (self.incoming.iter_mut())
            .find(|i| i.server.method == Method::Invite && i.server.key.is_same_request(key))
            .filter(|i| i.server.key == key || ack.to_tag() == Some(&self.agent.tag));
        let Some(invite) = invite else { return };
        if invite.server.handle_ack(now) {
            invite.offer = Offer::Complete;
            let id = invite.id;
            if self.is_established() {
                let reinvite = !self.is_first_invite(id);
                if !reinvite {
                    self.presence.handle_ack();
                }
                self.emit(Event::Confirmed { ack, reinvite });
            }
        }
    }

    /// Section 9.2. A CANCEL of a re-INVITE gets its 200, but does not change the response.
    fn handle_cancel(&mut self, cancel: Message, key: Key, source: Flow, now: Instant) {
        let is_first = self.invite == Some(key);
        if !is_first && !self.incoming.iter().any(|i| i.server.key == key) {
            return self.reply(&cancel, source, 481, &Content::new());
        }
        let echo = Echo::of(&cancel, source);
        self.agent.send(echo.flow, echo.plain_ok(&self.agent.tag));
        if is_first && matches!(self.phase, Phase::Ringing(_)) {
            self.emit(Event::Cancelled { cancel });
        } else if is_first && self.is_established() {
            self.presence.miss_answer(now);
        }
    }

    fn handle_in_dialog(&mut self, request: Message, key: Key, source: Flow, now: Instant) {
        let method = request.method();
        let is_for_us = request.to_tag() == Some(&self.agent.tag);
        let Some(fork) = self.fork_tagged(request.from_tag()).filter(|_| is_for_us) else {
            if !is_for_us || !matches!(self.phase, Phase::Calling(_)) {
                return self.reply(&request, source, 481, &Content::new());
            }
            if method == Method::Bye {
                self.presence.refuse_bye();
            }
            if source.transport != Transport::Udp {
                // The request arrived before the response that sets up its dialog, and a 481 would
                // end the call. On UDP it is dropped instead, since the peer retransmits it.
                let (status, content) = self.try_later("the dialog is not set up yet");
                self.reply(&request, source, status, &content);
            }
            return;
        };
        let is_awaited_prack = method == Method::Prack && self.is_awaited(&request);
        let Some(dialog) = self.dialog_mut(fork) else {
            return;
        };
        // This also stops a retransmission from being delivered after its transaction has expired.
        // The awaited PRACK is accepted even out of order, since it can only match once.
        // Section 12.2.2 refuses only a lower CSeq, and a BYE can do nothing twice.
        let is_last_bye =
            method == Method::Bye && dialog.is_open() && Some(key.cseq) == dialog.remote_cseq;
        if Some(key.cseq) <= dialog.remote_cseq && !is_awaited_prack && !is_last_bye {
            // Its sender has left, whatever the response (section 15.1.1).
            if method == Method::Bye && dialog.is_open() {
                self.presence.refuse_bye();
            }
            let content = Content::new().warning("the CSeq is out of order");
            return self.reply(&request, source, 500, &content);
        }
        dialog.remote_cseq = dialog.remote_cseq.max(Some(key.cseq));
        let is_open = dialog.is_open();
        if self.is_current(fork) {
            self.presence.handle_request(now);
        }
        let is_exempt = is_open && (method == Method::Bye || is_awaited_prack);
        if self.incoming.len() >= MAX_INCOMING && !is_exempt {
            let content = Content::new().header("Retry-After", "5");
            return self.reply(&request, source, 503, &content.warning("too many requests"));
        }

        let verdict = match method {
            Method::Bye => Ok(None),
            _ if !is_open || self.is_over() => {
                Err((if is_awaited_prack { 200 } else { 481 }, Content::new()))
            }
            Method::Prack if !is_awaited_prack => Err((481, Content::new())),
            Method::Options | Method::Other => {
                Err(request.capabilities(&self.agent.profile.accept))
            }
            _ => self.admit_in_dialog(&request, fork),
        };
        let id = self.open_transaction(&request, key, source, now);
        if let Some(incoming) = self.incoming_mut(id) {
            incoming.fork = fork;
            incoming.terms = verdict.as_ref().ok().copied().flatten();
        }
        match (verdict, method) {
            (Err((status, content)), _) => {
                self.send_final(id, status, &content, now);
            }
            (Ok(_), Method::Bye) => self.handle_bye(id, fork, request, now),
            (Ok(_), Method::Prack) => self.handle_prack(id, request, now),
            (Ok(_), _) => {
                if let Some(dialog) = self.dialog_mut(fork).filter(|_| method != Method::Info) {
                    dialog.refresh_target(&request);
                }
                self.emit(Event::Request { id, fork, request });
            }
        }
    }

    fn admit_in_dialog(
        &mut self,
        request: &Message,
        fork: Fork,
    ) -> Result<Option<Terms>, (u16, Content)> {
        self.check_require(request)?;
        let method = request.method();
        if !matches!(method, Method::Invite | Method::Update) {
            return Ok(None);
        }
        let is_invite = method == Method::Invite;
        let negotiates = is_invite || request.has_sdp();
        if (is_invite && self.is_sending(Method::Invite, fork))
            || (negotiates && self.awaits_answer(fork))
        {
            return Err((491, Content::new()));
        }
        if self.is_serving(method, fork) || (negotiates && self.must_answer(fork)) {
            return Err(self.try_later("an earlier request is still being answered"));
        }
        if !self.is_established() {
            return Ok(None);
        }
        self.timer.negotiate(request)
    }

    fn try_later(&mut self, why: &str) -> (u16, Content) {
        let seconds = self.agent.random.u8(0..=10).to_string();
        (
            500,
            Content::new().header("Retry-After", seconds).warning(why),
        )
    }

    /// Whether a request of the peer's with this method has no final response yet.
    pub(super) fn is_serving(&self, method: Method, fork: Fork) -> bool {
        (self.incoming.iter())
            .any(|i| i.fork == fork && i.server.method == method && i.server.is_proceeding())
    }

    /// Whether we have made an offer that has not been answered.
    pub(super) fn awaits_answer(&self, fork: Fork) -> bool {
        let negotiated = self.dialog(fork).is_some_and(|dialog| dialog.negotiated);
        (self.incoming.iter()).any(|i| i.fork == fork && i.offer == Offer::Sent)
            || self
                .outgoing
                .iter()
                .any(|o| o.is_open_offer(fork, negotiated))
    }

    /// Whether the peer has made an offer that we have not answered, or waits for ours.
    pub(super) fn must_answer(&self, fork: Fork) -> bool {
        let is_pending =
            |i: &Incoming| i.fork == fork && matches!(i.offer, Offer::Received | Offer::Wanted);
        self.incoming.iter().any(is_pending)
            || self
                .dialog(fork)
                .is_some_and(|dialog| dialog.held.is_some())
    }

    pub(super) fn open_transaction(
        &mut self,
        request: &Message,
        key: Key,
        source: Flow,
        now: Instant,
    ) -> RequestId {
        let offer = match request.method() {
            Method::Invite | Method::Update | Method::Prack if request.has_sdp() => Offer::Received,
            Method::Invite => Offer::Wanted,
            _ => Offer::Complete,
        };
        let id = RequestId(self.next_serial());
        let incoming = Incoming {
            id,
            server: Server::new(request, key, source, now),
            fork: Fork::default(),
            offer,
            terms: None,
            is_early: !self.is_established(),
            respond_by: Some(now + self.agent.transaction_timeout()),
        };
        self.incoming.push(incoming);
        id
    }

    /// Starts a response with all that the dialog asks of it (section 12.1.1).
    pub(super) fn start_response(&self, id: RequestId, status: u16) -> Option<Builder> {
        let incoming = self.incoming.iter().find(|incoming| incoming.id == id)?;
        let mut builder = incoming.server.start_response(&self.agent, status)?;
        let method = incoming.server.method;
        if status == 415 {
            let builder = builder.header("Accept", &self.agent.profile.accept);
            return Some(builder.header("Accept-Encoding", "identity"));
        }
        if status >= 300 || !matches!(method, Method::Invite | Method::Update) {
            return Some(builder);
        }
        if let Some(dialog) = self
            .dialog(incoming.fork)
            .filter(|_| self.is_first_invite(id))
        {
            for route in items(&dialog.path.routes, b',') {
                builder = builder.field("Record-Route", &[route]);
            }
        }
        if status < 200 {
            return Some(self.agent.with_contact(builder).field("Allow", &[ALLOW]));
        }
        builder = self.with_capabilities(builder, method, "timer");
        Some(match incoming.terms {
            Some(terms) => terms.write(builder),
            None => builder,
        })
    }

    /// Returns whether the request was still waiting for a final response.
    pub(super) fn send_final(
        &mut self,
        id: RequestId,
        status: u16,
        content: &Content,
        now: Instant,
    ) -> bool {
        let Some(builder) = self.start_response(id, status) else {
            return false;
        };
        let Some(incoming) = self.incoming.iter_mut().find(|i| i.id == id) else {
            return false;
        };
        (incoming.server).send_final(&mut self.agent, status, builder.finish(content), now);
        incoming.respond_by = None;
        let is_success = status < 300;
        incoming.offer = match incoming.offer.after_sending(content) {
            Offer::Sent if is_success => Offer::Sent,
            _ => Offer::Complete,
        };
        let (method, fork, terms) = (incoming.server.method, incoming.fork, incoming.terms);
        let sets_timer =
            method == Method::Invite || (method == Method::Update && !incoming.is_early);
        if is_success && matches!(method, Method::Invite | Method::Update | Method::Prack) {
            self.remember_sdp(content);
            if sets_timer && self.is_current(fork) {
                self.timer.restart(terms, now);
            }
        }
        true
    }

    pub(super) fn handle_incoming_timeouts(&mut self, now: Instant) {
        let mut lacks_ack = false;
        for incoming in &mut self.incoming {
            if incoming.server.handle_timeout(&mut self.agent, now) {
                incoming.offer = Offer::Complete;
                lacks_ack = true;
            }
        }
        if lacks_ack {
            self.presence.miss_answer(now);
            self.presence.stop_timer();
            self.end(Ending::NoAck, now);
        }
        let id_if_overdue = |i: &Incoming| (i.respond_by? <= now).then_some(i.id);
        let overdue: Vec<_> = self.incoming.iter().filter_map(id_if_overdue).collect();
        for id in overdue {
            self.send_final(id, 500, &Content::new(), now);
        }
    }
}
