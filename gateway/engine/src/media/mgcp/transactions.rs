//! Our commands, repeated until they are answered (RFC 3435 clause 3.5).

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::message::MAX_TRANSACTION;

/// The wait before the first repeat; it doubles up to the longest (clause 3.5.3).
const FIRST_WAIT: Duration = Duration::from_millis(200);
const LONGEST_WAIT: Duration = Duration::from_secs(2);
/// LONGTRAN-TIMER: the wait after a provisional response (clause 3.5.6).
const PROVISIONAL_WAIT: Duration = Duration::from_secs(5);
/// No command is repeated after this time, as the media gateway may have forgotten its response
/// and would carry it out again (clause 4.3).
const T_MAX: Duration = Duration::from_secs(20);

/// What a command is for.
pub enum Purpose {
    /// The connection with this key.
    Connection(u64),
    /// The tones of this endpoint.
    Signal(Arc<str>),
    Audit,
}

struct Pending {
    purpose: Purpose,
    payload: Bytes,
    started: Instant,
    deadline: Instant,
    wait: Duration,
    timer: Instant,
}

pub struct Transactions {
    gateway: SocketAddr,
    last: u32,
    random: fastrand::Rng,
    pending: HashMap<u32, Pending>,
    timers: BTreeSet<(Instant, u32)>,
    pub transmits: VecDeque<(SocketAddr, Bytes)>,
}

impl Transactions {
    pub fn new(gateway: SocketAddr, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        Self {
            gateway,
            // A restarted daemon must not be answered from the responses kept for the last one.
            last: random.u32(..MAX_TRANSACTION),
            random,
            pending: HashMap::new(),
            timers: BTreeSet::new(),
            transmits: VecDeque::new(),
        }
    }

    /// Prepares a command, which first goes out at `first` or on [`Self::transmit`].
    pub fn prepare(
        &mut self,
        purpose: Purpose,
        text: impl FnOnce(u32) -> String,
        first: Instant,
        deadline: Instant,
    ) -> u32 {
        self.last = self.last % MAX_TRANSACTION + 1;
        let pending = Pending {
            purpose,
            payload: text(self.last).into(),
            started: first,
            deadline: deadline.min(first + T_MAX),
            wait: FIRST_WAIT,
            timer: first.min(deadline),
        };
        self.timers.insert((pending.timer, self.last));
        self.pending.insert(self.last, pending);
        self.last
    }

    /// Sends a command at `first`, which may be now.
    pub fn start(
        &mut self,
        purpose: Purpose,
        text: impl FnOnce(u32) -> String,
        first: Instant,
        deadline: Instant,
        now: Instant,
    ) {
        let id = self.prepare(purpose, text, first, deadline);
        if first <= now {
            self.transmit(id, now);
        }
    }

    pub fn transmit(&mut self, id: u32, now: Instant) {
        let Some(pending) = self.pending.get_mut(&id) else {
            return;
        };
        self.transmits
            .push_back((self.gateway, pending.payload.clone()));
        // The random part keeps the repeats of many calls from arriving together.
        let wait = pending.wait - pending.wait / 100 * self.random.u32(..25);
        pending.wait = (pending.wait * 2).min(LONGEST_WAIT).max(pending.wait);
        pending.started = pending.started.min(now);
        self.schedule(id, now + wait);
    }

    pub fn provisional(&mut self, id: u32, now: Instant) {
        if let Some(pending) = self.pending.get_mut(&id) {
            pending.deadline = pending.deadline.max(pending.started + T_MAX);
            pending.wait = PROVISIONAL_WAIT;
            self.schedule(id, now + PROVISIONAL_WAIT);
        }
    }

    /// Ends a transaction, and gives its purpose.
    pub fn finish(&mut self, id: u32) -> Option<Purpose> {
        let pending = self.pending.remove(&id)?;
        self.timers.remove(&(pending.timer, id));
        Some(pending.purpose)
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        self.timers.first().map(|(at, _)| *at)
    }

    /// Repeats what is due, until a transaction runs out of time. Gives that one and its purpose.
    pub fn next_expired(&mut self, now: Instant) -> Option<(u32, Purpose)> {
        while self.next_timeout()? <= now {
            let (_, id) = self.timers.pop_first()?;
            if self.pending.get(&id).is_some_and(|p| p.deadline <= now) {
                return self.finish(id).map(|purpose| (id, purpose));
            }
            self.transmit(id, now);
        }
        None
    }

    fn schedule(&mut self, id: u32, at: Instant) {
        if let Some(pending) = self.pending.get_mut(&id) {
            self.timers.remove(&(pending.timer, id));
            pending.timer = at.min(pending.deadline);
            self.timers.insert((pending.timer, id));
        }
    }
}
