//! What a leg does with each message that it receives.

use std::time::Instant;

use super::{Direction, Event, Leg, ReleasedBy, State};
use crate::isup::unrecognized::Verdict;
use crate::isup::{
    CalledNumber, Cause, Continuity, ContinuityCheck, Location, Message, MessageType as M,
    NatureOfConnection, ParameterCode, SubsequentNumber, SuspendResume, Timer, Treatment,
};

/// The most events that may wait behind one that is held back.
const MAX_HELD: usize = 64;

impl Leg {
    /// Takes a message from the far end.
    pub fn handle_message(&mut self, message: &Message, now: Instant) {
        match (message.kind(), self.state) {
            (M::REL, _) => self.receive_rel(message),
            (M::RSC, _) => {
                self.handle_reset();
                self.transmit(Message::new(M::RLC));
            }
            (_, State::Finished) => {}
            (M::RLC, State::Releasing) => self.finish(Event::Idle),
            (M::CCR | M::COT, State::Releasing) if self.releasing.is_none() => {
                self.timer = self.start(Timer::T27, now);
            }
            (_, State::Releasing) => self.emit(Event::Ignored(message.clone())),
            // Q.764 2.9.5.1 c: the far end takes the circuit for idle.
            (M::RLC, _) => self.refuse(111, now),
            _ if self.is_holding_events() && self.events.len() >= MAX_HELD => self.refuse(111, now),
            _ if self.admit(message, now) => self.receive_in_call(message, now),
            _ => {}
        }
    }

    fn receive_in_call(&mut self, message: &Message, now: Instant) {
        use {Direction::*, State::*};
        let kind = message.kind();
        self.confirmed |= self.direction == Outgoing && kind.confirms_seizure();
        match (kind, self.direction, self.state) {
            (M::ACM, Outgoing, Setup) => {
                self.state = AddressComplete;
                self.timer = self.start(Timer::T9, now);
                self.deliver(Event::AddressComplete, message, now);
            }
            // The wrong one of the two still means that charging has begun.
            (M::ANM | M::CON, Outgoing, Setup | AddressComplete) => {
                self.state = Answered;
                self.timer = None;
                self.deliver(Event::Answered, message, now);
            }
            (M::CPG, Outgoing, _) | (M::CPG, Incoming, AddressComplete | Answered) => {
                self.deliver(Event::Progress, message, now);
            }
            (M::APM | M::PRI, ..) => self.deliver(Event::Application, message, now),
            (M::SAM, Incoming, Collecting) => self.receive_sam(message, now),
            (M::COT, Incoming, Collecting) => self.receive_cot(message, now),
            (M::SUS, _, Answered) if !self.suspended => self.receive_sus(message, now),
            (M::RES, _, Answered) if self.suspended => {
                (self.suspended, self.timer) = (false, None);
                self.emit(Event::Resumed(message.require().unwrap_or_default()));
            }
            (M::CFN, ..) => self.emit(Event::Confusion(cause_in(message))),
            // The IAM had all that is known of the caller.
            (M::INR, Outgoing, _) => {
                let request = message.raw(ParameterCode::INFORMATION_REQUEST_INDICATORS);
                let address_not_available =
                    request.and_then(<[u8]>::first).map_or(0, |bits| bits & 1);
                self.reply(
                    M::INF,
                    ParameterCode::INFORMATION_INDICATORS,
                    &[address_not_available, 0],
                );
            }
            (M::IDR, Outgoing, _) => {
                self.reply(M::IRS, ParameterCode::MCID_RESPONSE_INDICATORS, &[0])
            }
            // Q.764 2.9.5.1 e: the two ends disagree about what the circuit is doing.
            (M::IAM | M::ACM | M::CON | M::ANM | M::CPG | M::SUS | M::RES, ..)
            | (M::SAM | M::COT, Outgoing, _)
                if !self.confirmed =>
            {
                self.end_call(self.cause(111), ReleasedBy::Protocol, true);
                self.finish(Event::NeedsReset);
            }
            _ => self.emit(Event::Ignored(message.clone())),
        }
    }

    /// Applies the compatibility rules, and says whether the message is to be acted on.
    fn admit(&mut self, message: &Message, now: Instant) -> bool {
        let Some(verdict) = Verdict::on(message, self.options.location) else {
            return true;
        };
        if let Some(confusion) = verdict.confusion() {
            self.transmit(confusion);
        }
        match verdict.treatment {
            Treatment::DiscardParameter => return true,
            Treatment::ReleaseCall => self.send_release(verdict.cause, ReleasedBy::Protocol, now),
            Treatment::DiscardMessage => self.emit(Event::Ignored(message.clone())),
        }
        false
    }

    fn refuse(&mut self, cause: u8, now: Instant) {
        self.send_release(self.cause(cause), ReleasedBy::Protocol, now);
    }

    fn reply(&mut self, kind: M, code: ParameterCode, value: &[u8]) {
        let mut reply = Message::new(kind);
        reply.push_raw(code, value);
        self.transmit(reply);
    }

    pub(super) fn receive_iam(&mut self, iam: &Message, now: Instant) {
        if iam.kind() != M::IAM {
            return self.refuse(111, now);
        }
        if !self.admit(iam, now) {
            if self.state == State::Collecting {
                // A discarded IAM has seized nothing.
                self.end_call(self.cause(110), ReleasedBy::Protocol, false);
                self.finish(Event::Idle);
            }
            return;
        }
        let Ok(called) = iam.require::<CalledNumber>() else {
            return self.refuse(28, now);
        };
        let connection: NatureOfConnection = iam.require().unwrap_or_default();
        if let ContinuityCheck::THIS_CIRCUIT | ContinuityCheck::PREVIOUS_CIRCUIT =
            connection.continuity_check
        {
            self.guard = self.start(Timer::T8, now);
        }
        self.deliver(Event::Setup, iam, now);
        if self.state == State::Collecting {
            self.analyse(&called, now);
        }
    }

    fn receive_sam(&mut self, sam: &Message, now: Instant) {
        let Some(Event::Setup(setup)) = self.events.front_mut().map(|queued| &mut queued.event)
        else {
            return;
        };
        let longer = setup
            .message
            .require()
            .and_then(|mut called: CalledNumber| {
                if !called.end_of_pulsing {
                    let more: SubsequentNumber = sam.require()?;
                    called.digits = called.digits.join(&more.digits)?;
                    called.end_of_pulsing = more.end_of_pulsing;
                }
                Ok(called)
            });
        let Ok(called) = longer else {
            return self.refuse(28, now);
        };
        setup.message.set(&called);
        self.analyse(&called, now);
    }

    fn analyse(&mut self, called: &CalledNumber, now: Instant) {
        let count = called.digits.len();
        let too_short = count < self.options.min_digits.into();
        let may_grow = self
            .options
            .max_digits
            .is_some_and(|most| count < most.into());
        self.timer = match called.end_of_pulsing {
            true if too_short => return self.refuse(28, now),
            false if too_short => self.start(Timer::T35, now),
            false if may_grow => self.start(Timer::T10, now),
            _ => None,
        };
        self.offer_if_ready();
    }

    /// Lets the set-up go once neither digits nor a COT are awaited.
    pub(super) fn offer_if_ready(&mut self) {
        if self.timer.is_none() && self.guard.is_none() {
            self.state = State::Setup;
        }
    }

    fn receive_cot(&mut self, cot: &Message, now: Instant) {
        if self.guard.take().is_none() {
            self.emit(Event::Ignored(cot.clone()));
        } else if cot.require() == Ok(Continuity::SUCCESSFUL) {
            self.offer_if_ready();
        } else {
            // Q.764 2.1.8: the far end keeps the circuit for a recheck, and releases it after.
            self.end_call(self.cause(41), ReleasedBy::Remote, false);
            self.timer = self.start(Timer::T27, now);
        }
    }

    fn receive_sus(&mut self, sus: &Message, now: Instant) {
        let by = sus.require().unwrap_or_default();
        self.suspended = true;
        self.timer = self.start(
            if by == SuspendResume::NETWORK {
                Timer::T6
            } else {
                Timer::T2
            },
            now,
        );
        self.emit(Event::Suspended(by));
    }

    fn receive_rel(&mut self, rel: &Message) {
        self.transmit(Message::new(M::RLC));
        // Q.764 2.3.1 e: when two RELs cross, each end still waits for its RLC.
        if self.releasing.is_none() {
            let cause = cause_in(rel);
            let circuit_not_available = cause.value == 44;
            let information = rel
                .raw(ParameterCode::USER_TO_USER_INFORMATION)
                .unwrap_or_default();
            self.end_call_with(
                cause,
                ReleasedBy::Remote,
                circuit_not_available,
                information,
            );
            self.finish(Event::Idle);
        }
    }
}

/// A cause that cannot be read is "normal, unspecified": the message counts all the same.
fn cause_in(message: &Message) -> Cause {
    message
        .require()
        .unwrap_or_else(|_| Cause::new(31, Location::TRANSIT))
}

impl M {
    /// Whether this message, coming backward, shows that the far end has taken our IAM.
    pub(in crate::isup) fn confirms_seizure(self) -> bool {
        matches!(
            self,
            M::ACM | M::CON | M::ANM | M::CPG | M::APM | M::PRI | M::INR | M::IDR
        )
    }
}
