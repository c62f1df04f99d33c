//! One INVITE usage, as caller or callee, with all its dialogs and transactions.
//!
//! This file has the phases, the polling and the release (RFC 3261 sections 9.1 and 15, RFC 5407).
//! `invite` handles the first INVITE, `incoming` the peer's later requests, and `outgoing` ours.

mod bodies;
mod dialog;
mod event;
mod incoming;
mod invite;
mod outgoing;
mod presence;
mod request;
mod retry;
mod ringing;
mod time_wait;
mod timer;

use std::time::Instant;

use bytes::Bytes;

pub use event::{CommandError, Ending, Event, Fork, Outcome, RequestId, Token};
pub use invite::{Invitation, Refusal};
pub use presence::Answer;
pub use time_wait::TimeWait;

use super::agent::{Agent, Heading, Queue, pop_front};
use super::{ALLOW, Builder, Content, Flow, Message, Method, Reason, Reliability};
use bodies::{Bodies, may_hold_charge};
use dialog::{Dialog, DialogState, Held};
use incoming::Incoming;
use invite::Calling;
use presence::Presence;
use request::{Outgoing, Purpose, QueuedRequest};
use ringing::Ringing;
use timer::{Due, SessionTimer};

#[derive(Debug)]
enum Phase {
    /// Our INVITE has no final response yet.
    Calling(Box<Calling>),
    /// We have given the peer's INVITE no final response yet.
    Ringing(Box<Ringing>),
    /// A 2xx has passed in this dialog.
    Established(Fork),
    /// The call has ended, though transactions may still run.
    Over,
}

/// A CANCEL or BYE that cannot be sent yet, or a CANCEL that may have to be followed by a BYE.
#[derive(Debug)]
struct PendingRelease {
    content: Content,
    purpose: Purpose,
    is_cancelled: bool,
}

/// The SIP leg of a call.
///
/// Give it every message with its Call-ID. After each input or command, drain
/// [`poll_transmit`](Self::poll_transmit) and [`poll_event`](Self::poll_event), and arrange for
/// [`handle_timeout`](Self::handle_timeout) at [`poll_timeout`](Self::poll_timeout). Keep it until
/// [`is_finished`](Self::is_finished), which can be 64*T1 after the call.
#[derive(Debug)]
pub struct Session {
    agent: Agent,
    phase: Phase,
    /// The peer's first INVITE, if we are the callee.
    invite: Option<super::server::Key>,
    /// A digest of the number that it was for.
    called: u32,
    dialogs: Vec<Dialog>,
    incoming: Vec<Incoming>,
    outgoing: Vec<Outgoing>,
    /// Our requests that cannot be sent yet.
    queue: Vec<QueuedRequest>,
    /// The RSeq of the reliable provisional response whose PRACK has not come.
    unacknowledged: Option<u32>,
    release: Option<Box<PendingRelease>>,
    timer: SessionTimer,
    presence: Presence,
    bodies: Bodies,
    /// Our session description in force, for a refresh by re-INVITE.
    sdp: Option<Box<[u8]>>,
    /// The counter for tokens and request identifiers.
    serial: u32,
    events: Queue<Event>,
}

impl Session {
    fn new(agent: Agent, phase: Phase) -> Self {
        Self {
            timer: SessionTimer::new(&agent.profile),
            agent,
            phase,
            invite: None,
            called: 0,
            dialogs: Vec::new(),
            incoming: Vec::new(),
            outgoing: Vec::new(),
            queue: Vec::new(),
            unacknowledged: None,
            release: None,
            presence: Presence::default(),
            bodies: Bodies::default(),
            sdp: None,
            serial: 0,
            events: Queue::new(),
        }
    }

    /// The Call-ID.
    pub fn call_id(&self) -> &str {
        &self.agent.call_id
    }

    /// Where our requests go unless Route or Contact leads elsewhere. For an incoming call it
    /// starts as the flow of the INVITE's responses.
    pub fn flow(&self) -> Flow {
        self.agent.flow
    }

    /// Sends later requests on another flow, such as to the peer's listening port.
    pub fn set_flow(&mut self, flow: Flow) {
        self.agent.flow = flow;
    }

    /// Whether a 2xx to the first INVITE has passed, and the call has not ended.
    pub fn is_established(&self) -> bool {
        matches!(self.phase, Phase::Established(_))
    }

    /// The dialog that has answered, while the call lasts.
    pub fn established_fork(&self) -> Option<Fork> {
        match self.phase {
            Phase::Established(fork) => Some(fork),
            _ => None,
        }
    }

    /// Whether the call has ended. Transactions may still run.
    pub fn is_over(&self) -> bool {
        matches!(self.phase, Phase::Over)
    }

    /// What is known of our 2xx to the peer's first INVITE.
    pub fn answer_state(&self, now: Instant) -> Answer {
        self.presence.answer(now)
    }

    /// Since when the peer may have been gone. A probe settles that, and our other requests wait
    /// for it. If the call ends first, or by the probe, the doubt stays.
    pub fn doubted_since(&self) -> Option<Instant> {
        self.presence.doubted_since()
    }

    /// Whether nothing is left: no dialog, transaction, timer or output.
    pub fn is_finished(&self) -> bool {
        self.is_over()
            && self.dialogs.is_empty()
            && self.incoming.is_empty()
            && self.outgoing.is_empty()
            && self.events.is_empty()
            && self.agent.is_flushed()
    }

    /// Whether `message` is for this session. The Call-ID is not enough: a caller's next attempt
    /// shares it, and so does our own INVITE when a proxy sends it back for another number.
    pub fn takes(&self, message: &Message) -> bool {
        let our_tag = match message.is_request() {
            true => message.to_tag(),
            false => message.from_tag(),
        };
        message.call_id() == self.call_id()
            && our_tag.is_none_or(|tag| *tag == *self.agent.tag)
            && !self.is_superseded_by(message)
            && !self.is_spiral(message)
            && !self.is_of_other_branch(message)
    }

    /// Takes in a message that came from `source`. One with another Call-ID is ignored.
    pub fn handle_message(&mut self, message: Message, source: Flow, now: Instant) {
        if message.call_id() != self.call_id() {
            return;
        }
        let earlier = self.events.len();
        let with_body = may_hold_charge(&message).then(|| message.clone());
        match message.status() {
            Some(status) => self.handle_response(message, status, now),
            None => self.handle_request(message, source, now),
        }
        if let Some(message) = with_body {
            self.account_for_body(message, earlier);
        }
        self.drive(now);
    }

    /// Reports `message` as unused, unless an event after the `earlier` ones has it.
    fn account_for_body(&mut self, message: Message, earlier: usize) {
        // What overtakes the response that it should follow is ignored, until it is retransmitted.
        let may_come_again = matches!(self.phase, Phase::Calling(_));
        if (self.events.iter().skip(earlier)).any(|it| it.message().is_some()) {
            self.bodies.note_used(&message);
        } else if self.bodies.note_unused(&message, may_come_again) {
            let fork = self.fork_tagged(message.to_tag());
            let is_overtaken = message.method() == Method::Invite
                && matches!(message.status(), Some(101..199))
                && fork.is_some_and(|fork| self.is_current(fork));
            self.emit(Event::Unused {
                message,
                is_overtaken,
            });
        }
    }

    /// Takes in a BYE that has been refused as malformed. Its sender has left all the same.
    pub fn handle_malformed_bye(&mut self, bye: &Message, now: Instant) {
        if (self.fork_tagged(bye.from_tag())).is_some_and(|fork| self.is_open(fork)) {
            self.presence.refuse_bye();
            self.drive(now);
        }
    }

    /// Reports as [`Event::Unused`] each message that came too early, and has not come again.
    pub fn give_up_early_messages(&mut self) {
        for message in self.bodies.give_up() {
            let is_overtaken = false;
            self.emit(Event::Unused {
                message,
                is_overtaken,
            });
        }
    }

    /// Takes in that `message` could not be delivered on `flow`. If a connection has closed, a
    /// response is sent again to the port in Via (RFC 3261 section 18.2.2), and a request within
    /// the call to [`flow`](Self::flow).
    pub fn handle_transport_error(&mut self, message: &Message, flow: Flow, now: Instant) {
        if message.is_request() {
            self.handle_unsent_request(message, flow, now);
            return self.drive(now);
        }
        if let Some(listening) = message.reconnection(flow).filter(|it| *it != flow) {
            self.agent.send(listening, message.raw().clone());
        }
        let is_answer = message.status() == Some(200) && message.method() == Method::Invite;
        if is_answer && self.is_established() && message.to_tag() == Some(&self.agent.tag) {
            self.presence.miss_answer(now);
        }
    }

    /// Does all that is due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.fail_requests(&Outcome::TimedOut, now, |client, agent| {
            client.handle_timeout(agent, now)
        });
        self.handle_incoming_timeouts(now);
        if let Phase::Ringing(ringing) = &mut self.phase
            && let Some(ending) = ringing.handle_timeout(&mut self.agent, now)
        {
            self.end(ending, now);
        }
        if self.presence.handle_timeout(now) {
            self.end(Ending::AnswerMissed, now);
        }
        match self.timer.handle_timeout(now) {
            Some(Due::Refresh) => self.refresh(),
            Some(Due::Expiry) => self.end(Ending::Expired, now),
            None => {}
        }
        self.drive(now);
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next needed.
    pub fn poll_timeout(&self) -> Option<Instant> {
        // Completed transactions only hold memory, so one wake-up serves for them all.
        let expiry = (self.incoming.iter().map(|i| i.server.expires_at()))
            .chain(self.outgoing.iter().map(|o| o.expires_at))
            .max();
        let ringing = match &self.phase {
            Phase::Ringing(ringing) => ringing.poll_timeout(),
            _ => None,
        };
        (self.incoming.iter().map(Incoming::poll_timeout))
            .chain(self.outgoing.iter().map(|o| o.client.poll_timeout()))
            .chain(self.queue.iter().map(|queued| queued.not_before))
            .chain([expiry.flatten(), ringing, self.timer.poll_timeout()])
            .chain([self.presence.poll_timeout()])
            .flatten()
            .min()
    }

    /// The next message to send.
    pub fn poll_transmit(&mut self) -> Option<(Flow, Bytes)> {
        self.agent.poll_transmit()
    }

    /// The next event.
    pub fn poll_event(&mut self) -> Option<Event> {
        pop_front(&mut self.events)
    }

    /// Frees all spare capacity. Call it once the output is drained, if the session may now be idle
    /// for long. With nothing to free it only compares a few lengths.
    pub fn shrink(&mut self) {
        self.agent.shrink();
        self.dialogs.shrink_to_fit();
        self.incoming.shrink_to_fit();
        self.outgoing.shrink_to_fit();
        self.queue.shrink_to_fit();
        self.events.shrink_to_fit();
        self.outgoing.iter_mut().for_each(Outgoing::shrink);
    }

    /// Sends the requests that no longer have to wait, and drops expired transactions and dialogs.
    fn drive(&mut self, now: Instant) {
        if self.is_established() && self.presence.take_refused_bye() {
            self.doubt(now);
        }
        self.send_queued(now);
        self.send_release(now);
        let is_needed = |until: Option<Instant>| until.is_none_or(|until| until > now);
        self.incoming.retain(|i| is_needed(i.server.expires_at()));
        self.outgoing.retain(|o| is_needed(o.expires_at));
        self.dialogs.retain(|dialog| {
            dialog.is_open() || self.outgoing.iter().any(|o| o.concerns(dialog.fork))
        });
    }

    /// Ends the call, whatever its state; [`Event::HungUp`] follows unless it was over already.
    ///
    /// Our unanswered INVITE gets a CANCEL with the headers of `content`, once it has had a
    /// provisional response. An answered call gets a BYE, once our 2xx has had its ACK. The peer's
    /// unanswered INVITE gets 480.
    pub fn hang_up(&mut self, content: Content, now: Instant) {
        match self.phase {
            Phase::Over => {}
            Phase::Ringing(_) => {
                self.refuse_invite(480, &content, now);
                self.emit(Event::HungUp { response: None });
            }
            _ => self.start_release(content, Purpose::HangUp, now),
        }
        self.drive(now);
    }

    fn end(&mut self, ending: Ending, now: Instant) {
        if self.is_over() {
            return;
        }
        self.emit(Event::Ended(ending));
        let content = Content::new().reason(Reason::q850(ending.cause()));
        match self.phase {
            Phase::Ringing(_) if ending == Ending::InviteExpired => {
                self.refuse_invite(487, &content, now)
            }
            Phase::Ringing(_) => self.refuse_invite(504, &content, now),
            _ => self.start_release(content, Purpose::Clearing, now),
        }
    }

    fn start_release(&mut self, content: Content, purpose: Purpose, now: Instant) {
        self.release = Some(Box::new(PendingRelease {
            content,
            purpose,
            is_cancelled: false,
        }));
        self.finish_call(now);
    }

    /// Stops the session timer and answers open INVITEs with 487. Other requests stay open, so that
    /// their responses can say whether the call acted on them.
    fn finish_call(&mut self, now: Instant) {
        self.phase = Phase::Over;
        self.sdp = None;
        self.timer.restart(None, now);
        self.presence.stop_timer();
        self.give_up_early_messages();
        let invites = (self.incoming.iter())
            .filter(|i| i.server.method == Method::Invite && i.server.is_proceeding());
        for id in invites.map(|i| i.id).collect::<Vec<_>>() {
            self.send_final(id, 487, &Content::new(), now);
        }
    }

    fn send_release(&mut self, now: Instant) {
        let Some(mut release) = self.release.take() else {
            return;
        };
        let confirmed = self
            .dialogs
            .iter()
            .find(|d| d.state == DialogState::Confirmed);
        match confirmed.map(|dialog| dialog.fork) {
            Some(fork) if !self.awaits_first_ack() => {
                return self.send_bye(fork, &release.content, release.purpose, now);
            }
            None if !release.is_cancelled => {
                release.is_cancelled = self.send_cancel(&release.content, now)
            }
            _ => {}
        }
        self.release = Some(release);
    }

    fn awaits_first_ack(&self) -> bool {
        (self.incoming.iter())
            .any(|i| Some(i.server.key) == self.invite && i.server.is_unconfirmed())
    }

    /// Returns whether the INVITE could be cancelled yet.
    fn send_cancel(&mut self, content: &Content, now: Instant) -> bool {
        let invite = (self.outgoing.iter_mut())
            .find(|o| o.purpose == Purpose::Call && o.is_running() && o.client.has_response);
        let Some((client, Some(path))) = invite.map(|o| (&mut o.client, &o.path)) else {
            return false;
        };
        client.deadline = Some(now + self.agent.transaction_timeout());
        let heading = Heading {
            method: Method::Cancel,
            ..client.heading
        };
        let headers = Content {
            headers: content.headers.clone(),
            parts: Vec::new(),
        };
        let request = self.agent.request(&heading, path).finish(&headers);
        self.start_transaction(heading, request, Purpose::Clearing, Fork::default(), now);
        true
    }

    fn send_bye(&mut self, fork: Fork, content: &Content, purpose: Purpose, now: Instant) {
        self.release_held_ack(fork, now);
        if let Some((heading, builder)) = self.start_request(fork, Method::Bye) {
            self.start_transaction(heading, builder.finish(content), purpose, fork, now);
        }
        self.close(fork);
    }

    fn release_held_ack(&mut self, fork: Fork, now: Instant) {
        if let Some(ack @ Held::Ack { .. }) = self.dialog_mut(fork).and_then(|d| d.held.take()) {
            self.send_acknowledgement(fork, ack, &Content::new(), now);
        }
    }

    /// Drops the pending release, because the call has ended without a BYE of ours.
    fn complete_release(&mut self, response: Option<Message>) {
        if (self.release.take()).is_some_and(|release| release.purpose == Purpose::HangUp) {
            self.emit(Event::HungUp { response });
        }
    }

    fn handle_bye(&mut self, id: RequestId, fork: Fork, request: Message, now: Instant) {
        let state = self
            .dialog(fork)
            .map_or(DialogState::Closed, |dialog| dialog.state);
        self.release_held_ack(fork, now);
        if let Some(dialog) = self.dialog_mut(fork) {
            dialog.state = DialogState::HungUp;
        }
        if state == DialogState::Confirmed {
            // The BYE stands in for the ACK: stop retransmitting the 2xx.
            let servers = self.incoming.iter_mut().map(|i| &mut i.server);
            for server in servers.filter(|server| server.is_unconfirmed()) {
                server.handle_ack(now);
            }
        }
        if self.is_current(fork) || matches!(self.phase, Phase::Ringing(_)) {
            self.presence.end_doubt();
            self.emit(Event::Request { id, fork, request });
            return self.finish_call(now);
        }
        self.send_final(id, 200, &Content::new(), now);
        match state {
            DialogState::Early if !self.is_over() => self.emit(Event::ForkEnded { fork }),
            DialogState::Confirmed => self.complete_release(None),
            _ => {}
        }
    }

    fn emit(&mut self, event: Event) {
        self.events.push(event);
    }

    fn next_serial(&mut self) -> u32 {
        self.serial = self.serial.wrapping_add(1);
        self.serial
    }

    fn dialog(&self, fork: Fork) -> Option<&Dialog> {
        self.dialogs.iter().find(|dialog| dialog.fork == fork)
    }

    fn dialog_mut(&mut self, fork: Fork) -> Option<&mut Dialog> {
        self.dialogs.iter_mut().find(|dialog| dialog.fork == fork)
    }

    fn fork_tagged(&self, tag: Option<&str>) -> Option<Fork> {
        let tag = tag.unwrap_or_default();
        let dialog = self.dialogs.iter().find(|dialog| *dialog.tag == *tag)?;
        Some(dialog.fork)
    }

    fn is_open(&self, fork: Fork) -> bool {
        self.dialog(fork).is_some_and(Dialog::is_open)
    }

    fn is_current(&self, fork: Fork) -> bool {
        self.established_fork() == Some(fork)
    }

    fn close(&mut self, fork: Fork) {
        if let Some(dialog) = self.dialog_mut(fork).filter(|dialog| dialog.is_open()) {
            dialog.state = DialogState::Closed;
        }
    }

    fn remember_sdp(&mut self, content: &Content) {
        if let Some(part) = content.sdp() {
            self.sdp = Some(part.body.as_ref().into());
        }
    }

    /// Adds Contact, Supported, Allow and Accept to an INVITE, an UPDATE or their 2xx.
    fn with_capabilities(&self, builder: Builder, method: Method, supported: &str) -> Builder {
        let builder = self
            .agent
            .with_contact(builder)
            .field("Supported", &[supported]);
        match method {
            Method::Invite => builder
                .field("Allow", &[ALLOW])
                .field("Accept", &[&self.agent.profile.accept]),
            _ => builder,
        }
    }

    /// The 420 for a request that requires what we lack (RFC 3261 section 8.2.2.3).
    fn check_require(&self, request: &Message) -> Result<(), (u16, Content)> {
        let has_100rel = self.agent.profile.reliability != Reliability::Off;
        let is_known = |option: &str| {
            option.eq_ignore_ascii_case("timer")
                || option.eq_ignore_ascii_case("uui")
                || (has_100rel && option.eq_ignore_ascii_case("100rel"))
                || (has_100rel && option.eq_ignore_ascii_case(crate::Preconditions::TAG))
        };
        let unknown: Vec<_> = request
            .headers("Require")
            .filter(|o| !is_known(o))
            .collect();
        if unknown.is_empty() {
            return Ok(());
        }
        Err((
            420,
            Content::new().header("Unsupported", unknown.join(", ")),
        ))
    }
}
