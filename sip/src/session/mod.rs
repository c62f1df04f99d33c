//! One INVITE usage, as caller or callee, with all its dialogs and transactions.
//!
//! | file | job |
//! |---|---|
//! | `callee` | the first INVITE to us, and reliable provisional responses |
//! | `caller` | our first INVITE, and its forks |
//! | `incoming` | the peer's requests |
//! | `outgoing` | our requests, and the responses to them |
//! | `queue` | when our INFO, UPDATE and re-INVITE are sent and retried |
//! | `release` | the ways in which a call ends |
//! | `time_wait` | an ended session, reduced to its completed transactions |

mod callee;
mod caller;
mod dialog;
mod event;
mod incoming;
mod outgoing;
mod queue;
mod release;
mod time_wait;
mod timer;

use std::time::Instant;

use bytes::Bytes;

pub use callee::Refusal;
pub use caller::Invitation;
pub use event::{CommandError, Ending, Event, Fork, Outcome, RequestId, Token};
pub use time_wait::TimeWait;

use super::agent::{Agent, Queue, pop_front};
use super::{ALLOW, Builder, Content, Flow, Message, Method, Reliability};
use callee::Ringing;
use caller::Calling;
use dialog::{Dialog, DialogState};
use incoming::Incoming;
use outgoing::Outgoing;
use queue::QueuedRequest;
use release::PendingRelease;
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
    dialogs: Vec<Dialog>,
    incoming: Vec<Incoming>,
    outgoing: Vec<Outgoing>,
    /// Our requests that cannot be sent yet.
    queue: Vec<QueuedRequest>,
    /// The RSeq of the reliable provisional response whose PRACK has not come.
    unacknowledged: Option<u32>,
    release: Option<Box<PendingRelease>>,
    timer: SessionTimer,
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
            dialogs: Vec::new(),
            incoming: Vec::new(),
            outgoing: Vec::new(),
            queue: Vec::new(),
            unacknowledged: None,
            release: None,
            sdp: None,
            serial: 0,
            events: Queue::new(),
        }
    }

    /// The Call-ID.
    pub fn call_id(&self) -> &str {
        &self.agent.call_id
    }

    /// Where our requests go. For an incoming call it starts as the flow of the INVITE's responses.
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
    }

    /// Takes in a message that came from `source`. One with another Call-ID is ignored.
    pub fn handle_message(&mut self, message: Message, source: Flow, now: Instant) {
        if message.call_id() != self.call_id() {
            return;
        }
        match message.status() {
            Some(status) => self.handle_response(message, status, now),
            None => self.handle_request(message, source, now),
        }
        self.drive(now);
    }

    /// Takes in that something sent on `flow` could not be delivered.
    pub fn handle_transport_error(&mut self, flow: Flow, now: Instant) {
        self.fail_requests(&Outcome::TransportError, now, |client, agent| {
            client.handle_transport_error(agent, flow, now)
        });
        self.drive(now);
    }

    /// Does all that is due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.fail_requests(&Outcome::TimedOut, now, |client, agent| {
            client.handle_timeout(agent, now)
        });
        self.handle_incoming_timeouts(now);
        self.handle_ringing_timeout(now);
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
        for outgoing in &mut self.outgoing {
            outgoing.acks.shrink_to_fit();
        }
    }

    /// Sends the requests that no longer have to wait, and drops expired transactions and dialogs.
    fn drive(&mut self, now: Instant) {
        self.send_queued(now);
        self.send_release(now);
        let is_needed = |until: Option<Instant>| until.is_none_or(|until| until > now);
        self.incoming.retain(|i| is_needed(i.server.expires_at()));
        self.outgoing.retain(|o| is_needed(o.expires_at));
        self.dialogs.retain(|dialog| {
            dialog.is_open() || self.outgoing.iter().any(|o| o.concerns(dialog.fork))
        });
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

    fn is_current(&self, fork: Fork) -> bool {
        self.established_fork() == Some(fork)
    }

    fn close(&mut self, fork: Fork) {
        if let Some(dialog) = self.dialog_mut(fork) {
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
                || (has_100rel && option.eq_ignore_ascii_case("100rel"))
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
