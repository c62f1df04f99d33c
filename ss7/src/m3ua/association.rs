//! One association: what its two ends have in common.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::listener::PeerAsp;
use super::network::PointCodeSet;
use super::{
    AffectedPointCode, DecodeError, ErrorCode, Kind, Message, Status, TrafficMode, UserCause,
};
use crate::{PointCode, Transfer};

/// How many periods of T(ack) a peer may let pass without a word while the association comes up.
pub(super) const MAX_UNANSWERED: u8 = 5;

/// How much of a faulty message an ERR quotes.
const DIAGNOSTIC_LENGTH: usize = 40;

/// Which end of the association this is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Role {
    /// The end that sends ASPUP and ASPAC.
    Asp,
    /// The end that answers them, as a signalling gateway or an IPSP server does.
    Listener,
}

/// The settings of an association.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Config {
    /// Which end this is.
    pub role: Role,
    /// The routing context. Without one, a listener takes whichever its peer activates.
    pub routing_context: Option<u32>,
    /// The traffic mode that an ASP asks for, or that a listener insists on.
    pub traffic_mode: Option<TrafficMode>,
    /// The identifier that an ASP gives in ASPUP.
    pub asp_identifier: Option<u32>,
    /// The network appearance. DATA and network management messages are sent with it, and refused
    /// if they name another.
    pub network_appearance: Option<u32>,
    /// T(beat): this much silence sends a BEAT, and as much again ends the association.
    pub heartbeat: Option<Duration>,
    /// T(ack): how long a request waits before it is sent again.
    pub ack_timeout: Duration,
    /// How often unavailable destinations are audited.
    pub audit_interval: Duration,
}

impl Config {
    /// The defaults: T(beat) 5 s, T(ack) 2 s, an audit every 10 s, and no optional parameters.
    pub fn new(role: Role) -> Self {
        Self {
            role,
            routing_context: None,
            traffic_mode: None,
            asp_identifier: None,
            network_appearance: None,
            heartbeat: Some(Duration::from_secs(5)),
            ack_timeout: Duration::from_secs(2),
            audit_interval: Duration::from_secs(10),
        }
    }
}

/// The state of the ASP, at either end (RFC 4666 4.3.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    /// ASP-DOWN.
    Down,
    /// ASP-INACTIVE: up, but without traffic.
    Inactive,
    /// ASP-ACTIVE: carrying traffic.
    Active,
}

/// Why an association is over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Ending {
    /// [`Association::stop`] has run its course.
    #[error("stopped")]
    Stopped,
    /// A heartbeat went unanswered.
    #[error("the peer does not answer BEAT")]
    Silent,
    /// The ASP's request went unanswered, however often it was sent.
    #[error("the peer does not answer {0}")]
    Unanswered(Kind),
    /// The listener's peer did not come up, or stayed down.
    #[error("the peer sends no ASPUP")]
    NotUp,
}

/// What an association tells its owner.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A user part's message arrived.
    Transfer(Transfer),
    /// The ASP is now in this state.
    State(State),
    /// DUNA: these destinations cannot be reached this way.
    Unavailable(AffectedPointCode),
    /// DAVA, DRST or the end of an audit: they can.
    Available(AffectedPointCode),
    /// SCON.
    Congested {
        /// The destinations.
        affected: AffectedPointCode,
        /// From 1 to 3, or 0 when the congestion is over.
        level: u8,
    },
    /// DUPU.
    UserPartUnavailable {
        /// The destination.
        affected: AffectedPointCode,
        /// Which user part, and why.
        user_cause: UserCause,
    },
    /// NTFY.
    Notified(Status),
    /// The peer sent an ERR.
    PeerError(ErrorCode),
    /// A message could not be read, and was dropped.
    Malformed(DecodeError),
    /// A message was answered with an ERR.
    Refused(Kind, ErrorCode),
    /// The association is over: write what is left to transmit, and close the connection.
    Ended(Ending),
}

/// The timers of an association.
#[derive(Clone, Copy)]
pub(super) enum Timer {
    /// An ASP repeats its request; a listener stops waiting for ASPUP.
    Ack,
    /// The peer has been silent for T(beat).
    Beat,
    /// Unavailable destinations are due for an audit.
    Audit,
    /// The peer does not answer audits, and is taken to reach what it was asked about.
    AuditAnswer,
}

/// The M3UA procedures on one connection, from its opening to its close.
///
/// After any call that takes `&mut self`, drain [`poll_transmit`](Self::poll_transmit) and
/// [`poll_event`](Self::poll_event), and ask [`poll_timeout`](Self::poll_timeout) again.
#[derive(Debug)]
pub struct Association {
    pub(super) config: Config,
    pub(super) state: State,
    /// The routing context and the traffic mode in force.
    pub(super) routing_context: Option<u32>,
    pub(super) traffic_mode: Option<TrafficMode>,
    /// The ASP's request that awaits its acknowledgement.
    pub(super) request: Option<Kind>,
    /// How often T(ack) has expired since the peer was last heard.
    pub(super) unanswered: u8,
    /// Whether the ASP leaves the traffic to another, so that it asks for none when it comes up.
    pub(super) stands_by: bool,
    /// When the ASP last got an unexpected ASPUP ACK.
    pub(super) last_reset: Option<Instant>,
    pub(super) peer: PeerAsp,
    /// Whether DATA is taken. This outlasts the active state, since what was under way when a link
    /// stopped would otherwise be lost.
    pub(super) takes_data: bool,
    pub(super) unavailable: PointCodeSet,
    /// The destinations whose first audit awaits its answer.
    pub(super) unconfirmed: PointCodeSet,
    beat_outstanding: bool,
    pub(super) ended: bool,
    timers: [Option<Instant>; 4],
    transmits: VecDeque<Message>,
    events: VecDeque<Event>,
}

impl Association {
    /// Begins on a connection that has just opened.
    pub fn new(config: Config, now: Instant) -> Self {
        let mut this = Self {
            state: State::Down,
            routing_context: config.routing_context,
            traffic_mode: config.traffic_mode,
            request: None,
            unanswered: 0,
            stands_by: false,
            last_reset: None,
            peer: PeerAsp::default(),
            takes_data: false,
            unavailable: PointCodeSet::default(),
            unconfirmed: PointCodeSet::default(),
            beat_outstanding: false,
            ended: false,
            timers: [None; 4],
            transmits: VecDeque::new(),
            events: VecDeque::new(),
            config,
        };
        match this.config.role {
            Role::Asp => this.send_request(Kind::AspUp, now),
            Role::Listener => this.await_asp_up(now),
        }
        this
    }

    /// The ASP's state.
    pub fn state(&self) -> State {
        self.state
    }

    /// The traffic mode, as set or as the peer named it.
    pub fn traffic_mode(&self) -> Option<TrafficMode> {
        self.traffic_mode
    }

    /// The routing context, as set or as the listener's peer named it.
    pub fn routing_context(&self) -> Option<u32> {
        self.routing_context
    }

    /// Whether the ASP is active, the peer has not called this destination unavailable, and no
    /// [`audit`](Self::audit) of it is open.
    pub fn reaches(&self, destination: PointCode) -> bool {
        self.state == State::Active
            && !self.unavailable.contains(destination)
            && !self.unconfirmed.contains(destination)
    }

    /// The DATA message that carries a transfer on this association.
    pub fn data(&self, transfer: Transfer) -> Message {
        Message {
            network_appearance: self.config.network_appearance,
            transfer: Some(transfer),
            ..self.in_context(Kind::Data)
        }
    }

    /// Takes one message as it came off the wire. If it is malformed, an ERR says why.
    pub fn handle_frame(&mut self, frame: &[u8], now: Instant) {
        match Message::decode(frame) {
            Ok(message) => self.handle_message(message, now),
            Err(error) => {
                // An ERR is never answered with another (3.8.1).
                if !matches!(frame, [_, _, 0, 0, ..]) {
                    let quoted = frame.get(..DIAGNOSTIC_LENGTH).unwrap_or(frame);
                    self.transmit(Message {
                        error_code: Some(error.error_code()),
                        diagnostic: Some(Bytes::copy_from_slice(quoted)),
                        ..Message::new(Kind::Error)
                    });
                }
                self.report(Event::Malformed(error));
            }
        }
    }

    /// Takes one decoded message.
    pub fn handle_message(&mut self, message: Message, now: Instant) {
        if self.ended && message.kind != Kind::Data {
            return;
        }
        match message.kind {
            Kind::Error => self.events.extend(message.error_code.map(Event::PeerError)),
            Kind::Beat => self.transmit(Message {
                heartbeat_data: message.heartbeat_data,
                ..Message::new(Kind::BeatAck)
            }),
            Kind::BeatAck => {}
            Kind::RegistrationRequest
            | Kind::RegistrationResponse
            | Kind::DeregistrationRequest
            | Kind::DeregistrationResponse => {
                self.refuse(&message, ErrorCode::UNSUPPORTED_MESSAGE_CLASS);
            }
            // News of another application server is none of our business.
            Kind::Notify if self.is_foreign(&message) => {}
            _ if self.is_foreign(&message) => {
                self.refuse(&message, ErrorCode::INVALID_ROUTING_CONTEXT);
            }
            // The same point code in another network is another signalling point (3.3.1, 3.4.1).
            Kind::Data
            | Kind::Duna
            | Kind::Dava
            | Kind::Drst
            | Kind::Daud
            | Kind::Scon
            | Kind::Dupu
                if self.is_of_another_network(&message) =>
            {
                self.refuse(&message, ErrorCode::INVALID_NETWORK_APPEARANCE);
            }
            Kind::Data => self.handle_data(message),
            Kind::Duna | Kind::Dava | Kind::Drst | Kind::Daud | Kind::Scon | Kind::Dupu => {
                self.handle_network_management(message, now);
            }
            _ => match self.config.role {
                Role::Asp => self.handle_as_asp(&message, now),
                Role::Listener => self.handle_as_listener(&message, now),
            },
        }
        self.excuse_silence();
        let heartbeat = self.config.heartbeat.filter(|_| self.state != State::Down);
        self.set_timer(Timer::Beat, now, heartbeat);
    }

    fn handle_data(&mut self, message: Message) {
        if !self.takes_data {
            self.refuse(&message, ErrorCode::UNEXPECTED_MESSAGE);
        } else if let Some(transfer) = message.transfer {
            // Its sender is there, and may want a reply before the audit is answered.
            self.confirm(transfer.opc);
            self.report(Event::Transfer(transfer));
        }
    }

    /// Whether a message names routing contexts, and the configured one is not among them.
    fn is_foreign(&self, message: &Message) -> bool {
        let named = &message.routing_contexts;
        let ours = self.config.routing_context;
        ours.is_some_and(|ours| !named.is_empty() && !named.contains(&ours))
    }

    fn is_of_another_network(&self, message: &Message) -> bool {
        let appearances = (self.config.network_appearance, message.network_appearance);
        matches!(appearances, (Some(ours), Some(theirs)) if ours != theirs)
    }

    /// Forgets that the peer owes an answer. Call it before [`handle_timeout`](Self::handle_timeout)
    /// while the connection is not being read, as the answer may be waiting there.
    pub fn excuse_silence(&mut self) {
        self.beat_outstanding = false;
        self.unanswered = 0;
    }

    /// Runs the timers that are due.
    pub fn handle_timeout(&mut self, now: Instant) {
        for timer in [Timer::Ack, Timer::Beat, Timer::Audit, Timer::AuditAnswer] {
            let deadline = &mut self.timers[timer as usize];
            if deadline.take_if(|at| *at <= now).is_none() {
                continue;
            }
            match (timer, self.config.role) {
                (Timer::Ack, Role::Asp) => self.repeat_request(now),
                (Timer::Ack, Role::Listener) => self.end(Ending::NotUp),
                (Timer::Beat, _) if self.beat_outstanding => self.end(Ending::Silent),
                (Timer::Beat, _) => {
                    self.beat_outstanding = true;
                    self.transmit(Message::new(Kind::Beat));
                    self.set_timer(Timer::Beat, now, self.config.heartbeat);
                }
                (Timer::Audit, _) => self.audit_unavailable(now),
                (Timer::AuditAnswer, _) => self.confirm_all(),
            }
        }
    }

    /// Takes the association out of service in good order. [`Event::Ended`] follows within twice
    /// T(ack). DATA that still arrives is delivered, even after that.
    pub fn stop(&mut self, now: Instant) {
        match self.config.role {
            _ if self.ended => {}
            Role::Asp => self.stop_as_asp(now),
            Role::Listener => self.stop_as_listener(),
        }
    }

    /// The next message to send.
    pub fn poll_transmit(&mut self) -> Option<Message> {
        self.transmits.pop_front()
    }

    /// The next event.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.timers.iter().flatten().min().copied()
    }

    /// Starts a timer, or with `None` stops it.
    pub(super) fn set_timer(&mut self, timer: Timer, now: Instant, after: Option<Duration>) {
        let after = after.filter(|_| !self.ended);
        self.timers[timer as usize] = after.and_then(|after| now.checked_add(after));
    }

    pub(super) fn is_running(&self, timer: Timer) -> bool {
        self.timers[timer as usize].is_some()
    }

    pub(super) fn enter(&mut self, state: State) {
        if self.state == state {
            return;
        }
        if self.state == State::Active {
            // Only an active ASP is told of changes, so what it knew goes stale.
            self.unavailable = PointCodeSet::default();
            self.unconfirmed = PointCodeSet::default();
        }
        self.state = state;
        self.report(Event::State(state));
        match self.config.role {
            Role::Asp if state == State::Active => self.stands_by = false,
            Role::Asp => {}
            Role::Listener => self.entered_as_listener(),
        }
    }

    pub(super) fn end(&mut self, ending: Ending) {
        self.enter(State::Down);
        self.ended = true;
        self.request = None;
        self.timers = [None; 4];
        self.report(Event::Ended(ending));
    }

    /// A message with the routing context in force.
    pub(super) fn in_context(&self, kind: Kind) -> Message {
        Message {
            routing_contexts: self.routing_context.into_iter().collect(),
            ..Message::new(kind)
        }
    }

    pub(super) fn refuse(&mut self, message: &Message, code: ErrorCode) {
        let mut error = Message::new(Kind::Error);
        error.error_code = Some(code);
        if code == ErrorCode::INVALID_NETWORK_APPEARANCE {
            error.network_appearance = message.network_appearance;
        } else {
            error.routing_contexts = message.routing_contexts.clone();
        }
        self.transmit(error);
        self.report(Event::Refused(message.kind, code));
    }

    pub(super) fn transmit(&mut self, message: Message) {
        self.transmits.push_back(message);
    }

    pub(super) fn report(&mut self, event: Event) {
        self.events.push_back(event);
    }
}
