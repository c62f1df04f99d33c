//! One call on one circuit (Q.764 clause 2).

mod application;
mod event;
mod receive;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use self::application::Queued;
pub use self::event::{Event, Received, Release, ReleasedBy};
use super::{
    BackwardCallIndicators, CalledStatus, Cause, Cic, Error, Message, MessageType, Options,
    ParameterCode, Timer,
};
use crate::apm::{Data, Reassembly};

/// Which end sent the IAM.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Direction {
    /// The far end.
    Incoming,
    /// This end.
    Outgoing,
}

/// How far a call has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum State {
    /// An incoming call awaits further digits or a COT.
    Collecting,
    /// The IAM has passed, and no ACM yet.
    Setup,
    /// The ACM has passed.
    AddressComplete,
    /// The ANM or CON has passed.
    Answered,
    /// The call is over, and the circuit is not yet idle.
    Releasing,
    /// Nothing more will happen.
    Finished,
}

/// The ISUP side of one call, whether its messages ride on MTP3 or in SIP-I bodies.
///
/// After each call that takes `now`, drain [`poll_transmit`](Self::poll_transmit) and
/// [`poll_event`](Self::poll_event), and wake the leg at [`poll_timeout`](Self::poll_timeout).
///
/// ```
/// use std::{sync::Arc, time::Instant};
/// use tariffgate_ss7::apm::{Context, Data, Instructions};
/// use tariffgate_ss7::isup::*;
///
/// let (options, now) = (Arc::new(Options::default()), Instant::now());
/// let iam = Message::iam(&CalledNumber::new(NatureOfAddress::NATIONAL, "9001234".parse()?));
/// let mut caller = Leg::outgoing(options.clone(), iam.on(7.try_into()?), &[], now)?;
/// let mut callee = Leg::incoming(options, &caller.poll_transmit().unwrap(), now);
/// assert!(matches!(callee.poll_event(), Some(Event::Setup(_))));
///
/// // Too long for one message: it goes in the CON and an APM, and arrives whole.
/// let tariff = [Data::new(Context::CHARGING, Instructions::default(), vec![0; 300])];
/// callee.answer(&tariff, now)?;
/// while let Some(message) = callee.poll_transmit() {
///     caller.handle_message(&message, now);
/// }
/// assert!(matches!(caller.poll_event(), Some(Event::Answered(con)) if con.data == tariff));
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug)]
pub struct Leg {
    options: Arc<Options>,
    cic: Cic,
    direction: Direction,
    state: State,
    /// A backward message has passed, which ends the time for resets and repeat attempts.
    confirmed: bool,
    suspended: bool,
    /// The timer of the present state.
    timer: Option<(Timer, Instant)>,
    /// T8 or T5, which run beside it.
    guard: Option<(Timer, Instant)>,
    /// The cause of our REL, while it may have to be repeated.
    releasing: Option<Cause>,
    next_reference: u8,
    reassembly: Reassembly,
    transmit: VecDeque<Message>,
    events: VecDeque<Queued>,
}

impl Leg {
    fn new(options: Arc<Options>, cic: Cic, direction: Direction, state: State) -> Self {
        Self {
            reassembly: Reassembly::new(options.timers.get(Timer::Reassembly)),
            options,
            cic,
            direction,
            state,
            confirmed: false,
            suspended: false,
            timer: None,
            guard: None,
            releasing: None,
            next_reference: 0,
            transmit: VecDeque::new(),
            events: VecDeque::new(),
        }
    }

    /// Places a call on the IAM's circuit.
    pub fn outgoing(
        options: Arc<Options>,
        iam: Message,
        data: &[Data],
        now: Instant,
    ) -> Result<Self, Error> {
        if iam.kind() != MessageType::IAM {
            return Err(Error::State(iam.kind()));
        }
        let mut leg = Self::new(options, iam.cic, Direction::Outgoing, State::Setup);
        leg.transmit_with(iam, data)?;
        leg.timer = leg.start(Timer::T7, now);
        Ok(leg)
    }

    /// Takes a call that the far end places with this IAM.
    pub fn incoming(options: Arc<Options>, iam: &Message, now: Instant) -> Self {
        let mut leg = Self::new(options, iam.cic, Direction::Incoming, State::Collecting);
        leg.receive_iam(iam, now);
        leg
    }

    /// The circuit.
    pub fn cic(&self) -> Cic {
        self.cic
    }

    /// Which end placed the call.
    pub fn direction(&self) -> Direction {
        self.direction
    }

    /// The state, which runs ahead of any events that have not been polled.
    pub fn state(&self) -> State {
        self.state
    }

    /// Sends an ACM, CPG, CON, ANM, APM, PRI, SUS, RES, SAM or COT, with application data.
    ///
    /// The data is segmented as needed, and given compatibility information that agrees with its
    /// instructions. The message carries the last of `data`; any others go in APMs before it.
    /// After an error, nothing has been sent.
    pub fn send(&mut self, message: Message, data: &[Data], now: Instant) -> Result<(), Error> {
        use {Direction::*, MessageType as M, State::*};
        let kind = message.kind();
        let next = match (kind, self.direction, self.state) {
            (M::ACM, Incoming, Setup) => AddressComplete,
            (M::CON, Incoming, Setup) | (M::ANM, Incoming, AddressComplete) => Answered,
            (M::SAM, Outgoing, Setup)
            | (M::COT, Outgoing, Setup | AddressComplete)
            | (M::CPG, _, AddressComplete | Answered)
            | (M::APM | M::PRI, _, Setup | AddressComplete | Answered)
            | (M::SUS | M::RES, _, Answered) => self.state,
            _ => return Err(Error::State(kind)),
        };
        self.transmit_with(message, data)?;
        self.state = next;
        self.confirmed |= self.direction == Incoming;
        if kind == M::SAM {
            self.timer = self.start(Timer::T7, now);
        }
        Ok(())
    }

    /// Answers an incoming call: with ANM after an ACM, else with CON.
    pub fn answer(&mut self, data: &[Data], now: Instant) -> Result<(), Error> {
        let message = match self.state {
            State::Setup => Message::con(BackwardCallIndicators::new(CalledStatus::NO_INDICATION)),
            _ => Message::anm(),
        };
        self.send(message, data, now)
    }

    /// Releases the call, unless it is already over.
    pub fn release(&mut self, cause: Cause, now: Instant) {
        self.send_release(cause, ReleasedBy::Local, now);
    }

    /// As [`release`](Self::release), with user-to-user information in the first REL. It is left
    /// out if it is empty, or longer than the 129 octets that ISDN carries.
    pub fn release_with(&mut self, cause: Cause, user_information: &[u8], now: Instant) {
        let is_carried =
            self.state < State::Releasing && (1..=129).contains(&user_information.len());
        self.release(cause, now);
        if let Some(rel) = self.transmit.back_mut().filter(|_| is_carried) {
            rel.push_raw(ParameterCode::USER_TO_USER_INFORMATION, user_information);
        }
    }

    /// Ends the leg at once and sends nothing more, because its circuit is gone: the trunk has
    /// cleared it, or the SIP-I dialog has ended.
    pub fn handle_reset(&mut self) {
        self.transmit.clear();
        self.end_call(self.cause(41), ReleasedBy::Reset, true);
        self.finish(Event::Idle);
    }

    /// For an outgoing SIP-I call: a provisional response has come without an ACM. It shows that
    /// the far end has taken the IAM, so T9 takes the place of T7. An ACM may still follow.
    pub fn handle_sip_progress(&mut self, now: Instant) {
        if let Some((Timer::T7, _)) = self.timer {
            self.confirmed = true;
            self.timer = self.start(Timer::T9, now);
        }
    }

    /// Acts on the timers that have expired.
    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some(failure) = self.reassembly.handle_timeout(now) {
            self.fail(failure, now);
        }
        if let Some((timer, _)) = self.guard.take_if(|(_, deadline)| *deadline <= now) {
            self.expire(timer, now);
        }
        if let Some((timer, _)) = self.timer.take_if(|(_, deadline)| *deadline <= now) {
            self.expire(timer, now);
        }
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let timers = self
            .timer
            .into_iter()
            .chain(self.guard)
            .map(|(_, deadline)| deadline);
        timers.chain(self.reassembly.poll_timeout()).min()
    }

    /// The next message for the far end. It is sure to encode.
    pub fn poll_transmit(&mut self) -> Option<Message> {
        pop(&mut self.transmit)
    }

    /// The next event. One whose application data still lacks segments is held back, and so is
    /// all that came after it.
    pub fn poll_event(&mut self) -> Option<Event> {
        if self.is_holding_events() {
            return None;
        }
        pop(&mut self.events).map(|queued| queued.event)
    }

    fn expire(&mut self, timer: Timer, now: Instant) {
        let cause = match timer {
            Timer::T1 => return self.transmit_release(now),
            Timer::T5 | Timer::T27 => return self.finish(Event::NeedsReset),
            Timer::T10 => return self.offer_if_ready(),
            Timer::T8 => 41,
            Timer::T9 => 19,
            Timer::T35 => 28,
            _ => 102,
        };
        self.send_release(self.cause(cause), ReleasedBy::Timer(timer), now);
    }

    fn start(&self, timer: Timer, now: Instant) -> Option<(Timer, Instant)> {
        Some((timer, now + self.options.timers.get(timer)))
    }

    fn cause(&self, value: u8) -> Cause {
        Cause::new(value, self.options.location)
    }

    fn transmit(&mut self, message: Message) {
        self.transmit.push_back(message.on(self.cic));
    }

    fn emit(&mut self, event: Event) {
        self.events.push_back(event.into());
    }

    fn send_release(&mut self, mut cause: Cause, by: ReleasedBy, now: Instant) {
        /// What Q.850 leaves for diagnostics; a REL must never be too long to send.
        const MAX_DIAGNOSTICS: usize = 28;
        if self.state < State::Releasing {
            cause.diagnostics.truncate(MAX_DIAGNOSTICS);
            self.end_call(cause.clone(), by, false);
            self.releasing = Some(cause);
            self.transmit_release(now);
            self.guard = self.start(Timer::T5, now);
        }
    }

    fn transmit_release(&mut self, now: Instant) {
        if let Some(cause) = &self.releasing {
            self.transmit(Message::rel(cause));
            self.timer = self.start(Timer::T1, now);
        }
    }

    /// Tells the user that the call is over, unless that has been done.
    fn end_call(&mut self, cause: Cause, by: ReleasedBy, circuit_at_fault: bool) {
        self.end_call_with(cause, by, circuit_at_fault, &[]);
    }

    fn end_call_with(
        &mut self,
        cause: Cause,
        by: ReleasedBy,
        circuit_at_fault: bool,
        user_information: &[u8],
    ) {
        if self.state >= State::Releasing {
            return;
        }
        self.state = State::Releasing;
        (self.timer, self.guard) = (None, None);
        self.stop_holding_events();
        let repeat = circuit_at_fault && self.direction == Direction::Outgoing && !self.confirmed;
        self.emit(Event::Released(Release {
            cause,
            by,
            repeat,
            user_information: user_information.to_vec(),
        }));
    }

    fn finish(&mut self, last: Event) {
        if self.state != State::Finished {
            self.state = State::Finished;
            (self.timer, self.guard, self.releasing) = (None, None, None);
            self.emit(last);
        }
    }
}

/// A call is silent for most of its life, so a drained queue gives its memory back.
fn pop<T>(queue: &mut VecDeque<T>) -> Option<T> {
    let item = queue.pop_front();
    if item.is_none() {
        *queue = VecDeque::new();
    }
    item
}
