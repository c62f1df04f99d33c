//! Signalling network management: which destinations the peer can reach (RFC 4666 4.5).

use std::time::{Duration, Instant};

use super::association::Timer;
use super::{AffectedPointCode, Association, ErrorCode, Event, Kind, Message, Role, State};
use crate::PointCode;

/// The most entries in one DAUD, which keeps it within a packet.
const AUDIT_ENTRIES: usize = 256;

const AUDIT_TIMEOUT: Duration = Duration::from_millis(500);

impl Association {
    /// Has an ASP that has just become active ask whether these destinations are available.
    ///
    /// It does not [reach](Self::reaches) them until the answer, since an STP that has restarted
    /// drops what it is given for a destination that has not yet returned. A peer that gives no
    /// answer in half a second is taken to reach them.
    pub fn audit(&mut self, destinations: &[PointCode], now: Instant) {
        if self.config.role != Role::Asp || self.state != State::Active {
            return;
        }
        for &destination in destinations {
            self.unconfirmed.set(destination.into(), true);
        }
        self.send_audit(destinations);
        self.set_timer(Timer::AuditAnswer, now, Some(AUDIT_TIMEOUT));
    }

    fn send_audit(&mut self, destinations: &[PointCode]) {
        for codes in destinations.chunks(AUDIT_ENTRIES) {
            self.transmit(Message {
                network_appearance: self.config.network_appearance,
                affected: codes.iter().map(|&it| it.into()).collect(),
                ..self.in_context(Kind::Daud)
            });
        }
    }

    pub(super) fn confirm(&mut self, destination: PointCode) {
        if self.unconfirmed.contains(destination) {
            self.unconfirmed.set(destination.into(), false);
            self.report(Event::Available(destination.into()));
        }
    }

    pub(super) fn confirm_all(&mut self) {
        for destination in self.unconfirmed.members() {
            self.confirm(destination);
        }
    }

    pub(super) fn start_auditing(&mut self, now: Instant) {
        if !self.is_running(Timer::Audit) {
            self.set_timer(Timer::Audit, now, Some(self.config.audit_interval));
        }
    }

    pub(super) fn audit_unavailable(&mut self, now: Instant) {
        let unavailable = self.unavailable.members();
        if self.state == State::Active && !unavailable.is_empty() {
            self.send_audit(&unavailable);
            self.start_auditing(now);
        }
    }

    pub(super) fn handle_network_management(&mut self, message: Message, now: Instant) {
        match (message.kind, self.config.role) {
            _ if self.state == State::Down => {
                return self.refuse(&message, ErrorCode::UNEXPECTED_MESSAGE);
            }
            // Back to back there is no network behind the listener that could fail.
            (Kind::Daud, Role::Listener) => {
                return self.transmit(Message {
                    network_appearance: (message.network_appearance)
                        .or(self.config.network_appearance),
                    affected: message.affected,
                    ..self.in_context(Kind::Dava)
                });
            }
            (Kind::Daud, Role::Asp) => return self.refuse(&message, ErrorCode::UNEXPECTED_MESSAGE),
            (Kind::Duna, Role::Asp) => self.start_auditing(now),
            _ => {}
        }
        for affected in message.affected {
            let event = match (message.kind, message.user_cause) {
                (Kind::Duna, _) => {
                    self.unavailable.set(affected, true);
                    self.unconfirmed.set(affected, false);
                    Event::Unavailable(affected)
                }
                (Kind::Dava | Kind::Drst, _) => {
                    self.unavailable.set(affected, false);
                    self.unconfirmed.set(affected, false);
                    Event::Available(affected)
                }
                // The international method has no levels, and leaves the parameter out.
                (Kind::Scon, _) => Event::Congested {
                    affected,
                    level: message.congestion_level.map_or(1, |level| level.min(3)),
                },
                (_, Some(user_cause)) => Event::UserPartUnavailable {
                    affected,
                    user_cause,
                },
                (_, None) => return,
            };
            self.report(event);
        }
    }
}

/// One bit for each ITU point code, so that no peer can make the set grow.
#[derive(Debug, Default)]
pub(super) struct PointCodeSet(Option<Box<[u64; 256]>>);

impl PointCodeSet {
    pub(super) fn contains(&self, code: PointCode) -> bool {
        let code = usize::from(code.value());
        let word = self.0.as_ref().and_then(|words| words.get(code / 64));
        word.is_some_and(|word| word >> (code % 64) & 1 == 1)
    }

    fn set(&mut self, affected: AffectedPointCode, member: bool) {
        let (first, last) = affected.range().into_inner();
        // The range is aligned to its size: it is part of one word, or whole words.
        let bits = u64::MAX >> (63 - (last - first).min(63)) << (first % 64);
        let words = self.0.get_or_insert_with(|| Box::new([0; 256])).iter_mut();
        let words = words.take(last as usize / 64 + 1).skip(first as usize / 64);
        for word in words {
            *word = if member { *word | bits } else { *word & !bits };
        }
    }

    fn members(&self) -> Vec<PointCode> {
        (0..)
            .map_while(PointCode::new)
            .filter(|&code| self.contains(code))
            .collect()
    }
}
