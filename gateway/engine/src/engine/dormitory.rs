//! A shard's ended calls of which only a dormant SIP session is left.
//!
//! They are kept apart from the live calls, and in the order in which they ended. So the calls'
//! tables stay small enough for the processor's cache, and memory is used and freed in sequence.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use rustc_hash::FxHashMap;
use tariffgate_sip::{Session, TimeWait};

use crate::config::Peer;

/// Sessions keep their names in buffers of this size, each of which is freed with the last of them.
const BUFFER_SIZE: usize = 8192;
/// With less room than this, the next buffer is begun.
const USUAL_SIZE: usize = 256;
/// The sessions in one run. Unlike a single list, runs grow without being copied.
const RUN: usize = 64;
/// Sessions are dropped up to this late, so that many go at once.
const SLACK: Duration = Duration::from_millis(250);

struct Sleeper {
    session: TimeWait,
    peer: Arc<Peer>,
    until: Instant,
    hash: u64,
}

/// At most one session for each Call-ID, which is known by the shard's hash of it.
#[derive(Default)]
pub(super) struct Dormitory {
    /// A session that has been woken leaves a gap.
    runs: VecDeque<Vec<Option<Sleeper>>>,
    /// How many places have been in the runs before these.
    passed: usize,
    /// Each session's place, counted from the first that there ever was.
    places: FxHashMap<u64, usize>,
    buffer: BytesMut,
    /// The place of the oldest session, and when it is dropped.
    oldest: usize,
    due: Option<Instant>,
}

impl Dormitory {
    pub fn len(&self) -> usize {
        self.places.len()
    }

    /// Takes in a copy of a session that is needed until `until`. `false` if it is not idle.
    pub fn admit(
        &mut self,
        hash: u64,
        session: &Session,
        peer: &Arc<Peer>,
        until: Instant,
    ) -> bool {
        if self.buffer.capacity() < USUAL_SIZE {
            self.buffer = BytesMut::with_capacity(BUFFER_SIZE);
        }
        let Some(session) = session.to_time_wait(&mut self.buffer) else {
            return false;
        };
        let sleeper = Sleeper {
            session,
            peer: peer.clone(),
            until,
            hash,
        };
        let place = self.end();
        if place.is_multiple_of(RUN) {
            self.runs.push_back(Vec::with_capacity(RUN));
        }
        if let Some(run) = self.runs.back_mut() {
            run.push(Some(sleeper));
        }
        self.places.insert(hash, place);
        self.due.get_or_insert(until + SLACK);
        true
    }

    /// Takes out the session with this Call-ID, and gives it unless its time is up.
    pub fn take(&mut self, hash: u64, now: Instant) -> Option<(TimeWait, Arc<Peer>)> {
        let place = *self.places.get(&hash)?;
        let sleeper = self.remove(place).filter(|sleeper| now < sleeper.until)?;
        Some((sleeper.session, sleeper.peer))
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.due
    }

    /// Drops the oldest sessions, up to the first that is still needed.
    pub fn handle_timeout(&mut self, now: Instant) {
        if self.due.take_if(|due| *due <= now).is_none() {
            return;
        }
        while self.oldest < self.end() {
            if let Some(needed) = self.get(self.oldest).filter(|it| now < it.until) {
                self.due = Some(needed.until + SLACK);
                return;
            }
            self.remove(self.oldest);
            self.oldest += 1;
            if self.oldest.is_multiple_of(RUN) {
                self.runs.pop_front();
                self.passed = self.oldest;
            }
        }
    }

    /// The place that the next session gets.
    fn end(&self) -> usize {
        let full = self.runs.len().saturating_sub(1) * RUN;
        self.passed + full + self.runs.back().map_or(0, Vec::len)
    }

    fn get(&self, place: usize) -> Option<&Sleeper> {
        let run = self.runs.get(place.checked_sub(self.passed)? / RUN)?;
        run.get(place % RUN)?.as_ref()
    }

    fn remove(&mut self, place: usize) -> Option<Sleeper> {
        let run = self.runs.get_mut(place.checked_sub(self.passed)? / RUN)?;
        let sleeper = run.get_mut(place % RUN)?.take()?;
        self.places.remove(&sleeper.hash);
        Some(sleeper)
    }
}
