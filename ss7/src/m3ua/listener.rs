//! The listening end, which answers an ASP's requests (RFC 4666 4.3.4).

use std::time::Instant;

use super::association::{MAX_UNANSWERED, Timer};
use super::{
    Association, Ending, ErrorCode, Event, Kind, Message, Role, State, Status, TrafficMode,
};

/// What a listener knows of the ASP at the other end.
#[derive(Debug, Default)]
pub(super) struct PeerAsp {
    /// From its ASPUP.
    pub identifier: Option<u32>,
    /// The application server's state, as the ASP was last told since it came up.
    pub knows: Option<Status>,
    /// Whether it has become active in override mode, and the other ASPs have yet to give way.
    pub overrides: bool,
}

impl Association {
    /// Has a listener tell its ASP what happened on the application server's other associations.
    /// An [`ApplicationServer`](super::ApplicationServer) does this by itself.
    ///
    /// [`Status::ALTERNATE_ASP_ACTIVE`] also makes the ASP inactive.
    pub fn notify(&mut self, status: Status) {
        self.notify_about(status, None);
    }

    /// `asp_identifier` names the ASP that has failed, or has taken over (3.8.2).
    pub(super) fn notify_about(&mut self, status: Status, asp_identifier: Option<u32>) {
        if !self.is_listening() || self.state == State::Down {
            return;
        }
        match status {
            Status::ALTERNATE_ASP_ACTIVE => self.enter(State::Inactive),
            Status::AS_INACTIVE | Status::AS_ACTIVE | Status::AS_PENDING => {
                self.peer.knows = Some(status);
            }
            _ => {}
        }
        self.transmit(Message {
            status: Some(status),
            asp_identifier,
            ..self.in_context(Kind::Notify)
        });
    }

    pub(super) fn is_listening(&self) -> bool {
        self.config.role == Role::Listener && !self.ended
    }

    /// What the ASP's new state requires. The acknowledgement must be sent first (4.3.4.5).
    pub(super) fn entered_as_listener(&mut self) {
        match self.state {
            State::Down => self.peer.knows = None,
            State::Inactive => {}
            // One active ASP makes the application server active, whatever the others do.
            State::Active => {
                self.peer.overrides = self.traffic_mode == Some(TrafficMode::Override);
                self.notify(Status::AS_ACTIVE);
            }
        }
    }

    pub(super) fn handle_as_listener(&mut self, message: &Message, now: Instant) {
        match (message.kind, self.state) {
            (Kind::AspUp, state) => {
                self.set_timer(Timer::Ack, now, None);
                self.peer.identifier = message.asp_identifier;
                self.transmit(Message::new(Kind::AspUpAck));
                if state == State::Active {
                    self.refuse(message, ErrorCode::UNEXPECTED_MESSAGE);
                }
                self.enter(State::Inactive);
            }
            // An ASP may go down from any state, the active one included (4.3.4.2).
            (Kind::AspDown, _) => {
                self.transmit(Message::new(Kind::AspDownAck));
                self.enter(State::Down);
                self.await_asp_up(now);
            }
            (Kind::AspActive, State::Inactive | State::Active) => self.handle_asp_active(message),
            (Kind::AspInactive, State::Inactive | State::Active) => {
                self.transmit(Message {
                    routing_contexts: message.routing_contexts.clone(),
                    ..Message::new(Kind::AspInactiveAck)
                });
                self.enter(State::Inactive);
            }
            (Kind::Notify, _) => {
                if let Some(status) = message.status {
                    self.report(Event::Notified(status));
                }
            }
            _ => self.refuse(message, ErrorCode::UNEXPECTED_MESSAGE),
        }
    }

    fn handle_asp_active(&mut self, message: &Message) {
        let mode = message.traffic_mode.or(self.config.traffic_mode);
        let differs = self.config.traffic_mode.is_some() && mode != self.config.traffic_mode;
        if differs || mode == Some(TrafficMode::Broadcast) {
            return self.refuse(message, ErrorCode::UNSUPPORTED_TRAFFIC_MODE);
        }
        let named = message.routing_contexts.first().copied();
        self.routing_context = self.config.routing_context.or(named);
        self.traffic_mode = mode;
        self.takes_data = true;
        self.transmit(Message {
            traffic_mode: mode,
            ..self.in_context(Kind::AspActiveAck)
        });
        self.enter(State::Active);
    }

    pub(super) fn await_asp_up(&mut self, now: Instant) {
        if !self.is_running(Timer::Ack) {
            let timeout = self.config.ack_timeout.checked_mul(MAX_UNANSWERED.into());
            self.set_timer(Timer::Ack, now, timeout);
        }
    }

    pub(super) fn stop_as_listener(&mut self) {
        if self.state != State::Down {
            self.transmit(Message::new(Kind::AspDownAck));
        }
        self.end(Ending::Stopped);
    }
}
