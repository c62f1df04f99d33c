//! The ASP's end: coming up, standing by and going down (RFC 4666 4.3.4).

use std::time::Instant;

use super::association::{MAX_UNANSWERED, Timer};
use super::{Association, Ending, ErrorCode, Event, Kind, Message, Role, State, Status};

impl Association {
    /// Makes an ASP that stands by ask for the traffic. It does so by itself when its peer notifies
    /// it that the application server needs one.
    pub fn activate(&mut self, now: Instant) {
        self.stands_by = false;
        if self.config.role == Role::Asp && self.state == State::Inactive && self.request.is_none()
        {
            self.send_request(Kind::AspActive, now);
        }
    }

    pub(super) fn handle_as_asp(&mut self, message: &Message, now: Instant) {
        use Kind::{AspActive, AspDown, AspInactive, AspUp};
        match (message.kind, self.request) {
            (Kind::AspUpAck, Some(AspUp)) => {
                self.enter(State::Inactive);
                match self.stands_by {
                    true => self.close_request(now),
                    false => self.send_request(AspActive, now),
                }
            }
            // Unasked, it answers a repeated ASPAC. The peer has then taken the traffic from the
            // ASP that overrode us, and to go on standing by would leave it with none.
            (Kind::AspActiveAck, Some(AspActive) | None) if self.state == State::Inactive => {
                self.close_request(now);
                self.traffic_mode = self.config.traffic_mode.or(message.traffic_mode);
                self.enter(State::Active);
                // A DUNA may have come before the acknowledgement.
                self.start_auditing(now);
            }
            (Kind::AspInactiveAck, Some(AspInactive)) => self.send_request(AspDown, now),
            (Kind::AspDownAck, Some(AspInactive | AspDown)) => self.end(Ending::Stopped),

            (Kind::AspUpAck, None) if self.state == State::Active => self.recover(message, now),

            // The peer took us out of service. Try to return, but not at once (4.3.4.2, 4.3.4.4).
            (Kind::AspInactiveAck, None) if self.state == State::Active => {
                self.enter(State::Inactive);
                self.await_acknowledgement(AspActive, now);
            }
            (Kind::AspDownAck, _) => {
                self.enter(State::Down);
                self.await_acknowledgement(AspUp, now);
            }

            // The answer to a request that was sent twice.
            (Kind::AspUpAck | Kind::AspActiveAck | Kind::AspInactiveAck, _) => {}
            (Kind::Notify, _) => {
                if let Some(status) = message.status {
                    self.handle_notify(status, now);
                }
            }
            _ => self.refuse(message, ErrorCode::UNEXPECTED_MESSAGE),
        }
    }

    /// An unexpected ASPUP ACK means that the peer takes us for inactive (4.3.4.1).
    fn recover(&mut self, ack: &Message, now: Instant) {
        self.refuse(ack, ErrorCode::UNEXPECTED_MESSAGE);
        self.enter(State::Inactive);
        // Ask at once, but do not race a peer that answers each ASPAC with another ASPUP ACK.
        let since = self
            .last_reset
            .replace(now)
            .map(|at| now.saturating_duration_since(at));
        if since.is_some_and(|since| since < self.config.ack_timeout) {
            self.await_acknowledgement(Kind::AspActive, now);
        } else {
            self.send_request(Kind::AspActive, now);
        }
    }

    fn handle_notify(&mut self, status: Status, now: Instant) {
        self.report(Event::Notified(status));
        match status {
            // To ask for the traffic back would have two ASPs take it from each other for ever.
            Status::ALTERNATE_ASP_ACTIVE if self.state == State::Active => {
                self.enter(State::Inactive);
                self.stands_by = true;
            }
            Status::AS_PENDING | Status::AS_INACTIVE | Status::INSUFFICIENT_ASPS => {
                self.activate(now);
            }
            _ => {}
        }
    }

    pub(super) fn send_request(&mut self, kind: Kind, now: Instant) {
        let message = match kind {
            Kind::AspUp => Message {
                asp_identifier: self.config.asp_identifier,
                ..Message::new(kind)
            },
            Kind::AspActive => {
                // On another stream, DATA can overtake the acknowledgement.
                self.takes_data = true;
                Message {
                    traffic_mode: self.config.traffic_mode,
                    ..self.in_context(kind)
                }
            }
            Kind::AspInactive => self.in_context(kind),
            _ => Message::new(kind),
        };
        self.transmit(message);
        self.await_acknowledgement(kind, now);
    }

    fn await_acknowledgement(&mut self, kind: Kind, now: Instant) {
        self.request = Some(kind);
        self.set_timer(Timer::Ack, now, Some(self.config.ack_timeout));
    }

    fn close_request(&mut self, now: Instant) {
        self.request = None;
        self.set_timer(Timer::Ack, now, None);
    }

    pub(super) fn repeat_request(&mut self, now: Instant) {
        self.unanswered = self.unanswered.saturating_add(1);
        match self.request {
            None => {}
            Some(Kind::AspInactive) => self.send_request(Kind::AspDown, now),
            Some(Kind::AspDown) => self.end(Ending::Stopped),
            Some(kind) if self.unanswered >= MAX_UNANSWERED => self.end(Ending::Unanswered(kind)),
            Some(kind) => self.send_request(kind, now),
        }
    }

    pub(super) fn stop_as_asp(&mut self, now: Instant) {
        match (self.state, self.request) {
            (_, Some(Kind::AspInactive | Kind::AspDown)) => {}
            (State::Active, _) => {
                self.enter(State::Inactive);
                self.send_request(Kind::AspInactive, now);
            }
            (State::Inactive, _) => self.send_request(Kind::AspDown, now),
            (State::Down, _) => self.end(Ending::Stopped),
        }
    }
}
