//! The trunk's own messages, repeated until they are acknowledged.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use crate::isup::{Cic, Message, MessageType as M, Supervision, Timer, Timers};

/// What an acknowledgement must match.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Request {
    pub cic: Cic,
    pub kind: M,
    pub supervision: Supervision,
    /// One less than the number of circuits.
    pub range: u8,
}

impl Request {
    pub fn single(cic: Cic, kind: M) -> Self {
        Self {
            cic,
            kind,
            supervision: Supervision::MAINTENANCE,
            range: 0,
        }
    }

    /// The circuit at an offset from the first.
    pub fn circuit(self, offset: u8) -> Option<Cic> {
        Cic::new(self.cic.get() + u16::from(offset))
    }

    /// Each circuit in the range, with its offset.
    pub fn circuits(self) -> impl Iterator<Item = (u8, Cic)> {
        (0..=self.range).filter_map(move |offset| Some((offset, self.circuit(offset)?)))
    }

    /// The timer that repeats the message, and the one that gives up on a prompt answer.
    fn timers(self) -> (Timer, Timer) {
        match self.kind {
            M::BLO => (Timer::T12, Timer::T13),
            M::UBL => (Timer::T14, Timer::T15),
            M::RSC => (Timer::T16, Timer::T17),
            M::CGB => (Timer::T18, Timer::T19),
            M::CGU => (Timer::T20, Timer::T21),
            M::GRS => (Timer::T22, Timer::T23),
            _ => (Timer::T1, Timer::T5),
        }
    }
}

#[derive(Debug)]
struct Pending {
    message: Message,
    first_sent: Instant,
    last_sent: Instant,
    deadline: Instant,
}

/// A request whose timer has expired. It has been started again.
pub(super) struct Expired {
    pub request: Request,
    pub message: Message,
    /// The long timer, if that has expired too.
    pub overdue: Option<Timer>,
}

#[derive(Debug, Default)]
pub(super) struct Requests {
    pending: BTreeMap<Request, Pending>,
    deadlines: BTreeSet<(Instant, Request)>,
}

impl Requests {
    pub fn start(&mut self, request: Request, message: Message, timers: &Timers, now: Instant) {
        self.stop(request);
        let deadline = now + timers.get(request.timers().0);
        self.deadlines.insert((deadline, request));
        self.pending.insert(
            request,
            Pending {
                message,
                first_sent: now,
                last_sent: now,
                deadline,
            },
        );
    }

    /// Returns the message, if the request was pending.
    pub fn stop(&mut self, request: Request) -> Option<Message> {
        let pending = self.pending.remove(&request)?;
        self.deadlines.remove(&(pending.deadline, request));
        Some(pending.message)
    }

    /// When the latest pending reset was first sent.
    pub fn last_reset(&self) -> Option<Instant> {
        let resets = self
            .pending
            .iter()
            .filter(|(request, _)| matches!(request.kind, M::GRS | M::RSC));
        resets.map(|(_, pending)| pending.first_sent).max()
    }

    /// Whether a reset of this circuit is still unacknowledged.
    pub fn is_resetting(&self, cic: Cic) -> bool {
        self.resets_of(cic).next().is_some()
    }

    /// An unacknowledged reset of this circuit that was last sent at least `age` ago.
    pub fn old_reset(&self, cic: Cic, age: Duration, now: Instant) -> Option<(Request, Message)> {
        let (request, pending) = self
            .resets_of(cic)
            .find(|(_, pending)| pending.last_sent + age <= now)?;
        Some((*request, pending.message.clone()))
    }

    fn resets_of(&self, cic: Cic) -> impl Iterator<Item = (&Request, &Pending)> {
        let earliest = Cic::new(cic.get().saturating_sub(super::MAX_GROUP as u16)).unwrap_or(cic);
        let nearby = self
            .pending
            .range(Request::single(earliest, M(0))..=Request::single(cic, M(u8::MAX)));
        nearby.filter(move |(request, _)| {
            matches!(request.kind, M::GRS | M::RSC)
                && cic.get() - request.cic.get() <= request.range.into()
        })
    }

    /// Forgets every pending reset.
    pub fn stop_resets(&mut self) {
        let other = |request: &Request| !matches!(request.kind, M::GRS | M::RSC);
        self.pending.retain(|request, _| other(request));
        self.deadlines.retain(|(_, request)| other(request));
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.deadlines.first().map(|&(deadline, _)| deadline)
    }

    pub fn next_expired(&mut self, timers: &Timers, now: Instant) -> Option<Expired> {
        self.next_deadline().filter(|&deadline| deadline <= now)?;
        let (_, request) = self.deadlines.pop_first()?;
        let pending = self.pending.get_mut(&request)?;
        let (short, long) = request.timers();
        let deadline = pending.first_sent + timers.get(long);
        let overdue = (deadline <= now).then_some(long);
        pending.last_sent = now;
        // Q.764 annex A: after the long timer's first expiry, only it repeats the message.
        pending.deadline = match overdue {
            Some(_) => now + timers.get(long),
            None => deadline.min(now + timers.get(short)),
        };
        self.deadlines.insert((pending.deadline, request));
        Some(Expired {
            request,
            message: pending.message.clone(),
            overdue,
        })
    }
}
