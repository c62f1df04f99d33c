//! One share of the calls, with their Call-IDs and timers.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use tariffgate_sip::{Flow, Message};

use super::time_wait::TimeWaitTable;
use crate::call::{Arrival, CallKey, Input, Now, Services, Slot};
use crate::config::Config;

type Timers = BTreeSet<(Instant, CallKey)>;

/// Calls that share a lock.
pub(super) struct Shard {
    index: usize,
    serial: u64,
    random: fastrand::Rng,
    /// No peer can choose these keys, so a fast hash is safe.
    slots: FxHashMap<CallKey, Entry>,
    /// Call-IDs are known by their hash under this secret key. A call compares the text itself.
    hasher: RandomState,
    /// Two peers may use one Call-ID, and so may a caller that tries again. The newest is last.
    call_ids: FxHashMap<u64, SmallVec<[CallKey; 2]>>,
    timers: Timers,
    /// No Call-ID is both here and in `call_ids`.
    time_wait: TimeWaitTable,
    calls: usize,
}

/// A slot, and what the shard's indexes say of it.
struct Entry {
    slot: Slot,
    deadline: Option<Instant>,
    /// Its key in the timers, at or before `deadline`. Nearly every message postpones the deadline,
    /// so the timers are only updated when this time is reached.
    alarm: Option<Instant>,
    call_ids: SmallVec<[u64; 2]>,
    is_live: bool,
}

impl Shard {
    pub fn new(index: usize, random: fastrand::Rng) -> Self {
        Self {
            index,
            serial: 0,
            random,
            slots: FxHashMap::default(),
            hasher: RandomState::new(),
            call_ids: FxHashMap::default(),
            timers: BTreeSet::new(),
            time_wait: TimeWaitTable::default(),
            calls: 0,
        }
    }

    /// The calls that have no record yet.
    pub fn calls(&self) -> usize {
        self.calls
    }

    /// The calls that have ended but still have transactions.
    pub fn lingering(&self) -> usize {
        self.slots.len() + self.time_wait.len() - self.calls
    }

    pub fn slots(&self) -> impl Iterator<Item = (CallKey, &Slot)> {
        self.slots.iter().map(|(key, entry)| (*key, &entry.slot))
    }

    pub fn slot(&self, key: CallKey) -> Option<&Slot> {
        Some(&self.slots.get(&key)?.slot)
    }

    pub fn next_key(&mut self) -> CallKey {
        self.serial += 1;
        CallKey::new(self.index, self.serial)
    }

    pub fn seed(&mut self) -> u64 {
        self.random.u64(..)
    }

    pub fn open(
        &mut self,
        key: CallKey,
        arrival: Arrival,
        config: Arc<Config>,
        services: &Services,
        now: Now,
    ) {
        let slot = Slot::new(key, arrival, config, services, &mut self.random, now);
        self.insert(key, slot);
        self.remove_if_done(key);
    }

    fn insert(&mut self, key: CallKey, slot: Slot) {
        let entry = Entry {
            slot,
            deadline: None,
            alarm: None,
            call_ids: SmallVec::new(),
            is_live: false,
        };
        self.slots.insert(key, entry);
        self.index(key);
    }

    /// The calls that have this Call-ID, newest first.
    pub fn with_call_id(&self, call_id: &str) -> SmallVec<[CallKey; 2]> {
        let keys = self.call_ids.get(&self.hasher.hash_one(call_id));
        keys.into_iter().flatten().rev().copied().collect()
    }

    /// The newest call that would take this message. A session in time-wait with its Call-ID is
    /// restored first.
    pub fn find_call(&mut self, message: &Message, flow: Flow, now: Now) -> Option<CallKey> {
        let takes = |shard: &Self, key| shard.slot(key).is_some_and(|it| it.takes(message, flow));
        let hash = self.hasher.hash_one(message.call_id());
        if let Some(keys) = self.call_ids.get(&hash) {
            return keys.iter().copied().rfind(|key| takes(self, *key));
        }
        let (session, peer) = self.time_wait.take(hash, now.instant)?;
        let key = self.next_key();
        let session = session.restore(peer.profile.clone(), self.seed());
        self.insert(key, Slot::of_session(key, session, peer, now));
        takes(self, key).then_some(key)
    }

    pub fn deliver(&mut self, key: CallKey, input: Input<'_>, services: &Services, now: Instant) {
        if let Some(entry) = self.slots.get_mut(&key) {
            entry.slot.handle(input, services, &mut self.random, now);
            self.index(key);
            self.remove_if_done(key);
        }
    }

    /// Runs one call's timers. `false` if none is due.
    pub fn handle_next_timeout(&mut self, services: &Services, now: Instant) -> bool {
        let due = self.timers.first().filter(|(alarm, _)| *alarm <= now);
        let Some(&(_, key)) = due else {
            self.time_wait.handle_timeout(now);
            return false;
        };
        let is_due = |entry: &Entry| entry.deadline.is_some_and(|deadline| deadline <= now);
        if self.slots.get(&key).is_some_and(is_due) {
            self.deliver(key, Input::Timeout, services, now);
        }
        if let Some(entry) = self.slots.get_mut(&key) {
            // If the deadline is still due, retry later rather than loop for ever.
            let next = match is_due(entry) {
                true => Some(now + Duration::from_millis(1)),
                false => entry.deadline,
            };
            entry.set_alarm(next, key, &mut self.timers);
        }
        true
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let first = self.timers.first().map(|(alarm, _)| *alarm);
        first.into_iter().chain(self.time_wait.poll_timeout()).min()
    }

    /// Updates the timers, the Call-IDs and the count of calls after a slot has changed.
    fn index(&mut self, key: CallKey) {
        let Some(entry) = self.slots.get_mut(&key) else {
            return;
        };
        entry.deadline = entry.slot.poll_timeout();
        let earliest = entry.deadline.into_iter().chain(entry.alarm).min();
        entry.set_alarm(earliest, key, &mut self.timers);
        let was_live = std::mem::replace(&mut entry.is_live, entry.slot.is_live());
        self.calls = self.calls + usize::from(entry.is_live) - usize::from(was_live);
        for call_id in entry.slot.take_call_ids() {
            let hash = self.hasher.hash_one(&*call_id);
            self.call_ids.entry(hash).or_default().push(key);
            entry.call_ids.push(hash);
        }
    }

    /// Drops a slot that is empty, or moves its last session to time-wait.
    fn remove_if_done(&mut self, key: CallKey) {
        let Some(entry) = self.slots.get_mut(&key).filter(|entry| !entry.is_live) else {
            return;
        };
        let last = entry.slot.last_session().zip(entry.deadline);
        let is_moved = last.is_some_and(|((session, peer), until)| {
            let hash = self.hasher.hash_one(session.call_id());
            // Calls that share a Call-ID stay here, where their order is known.
            self.call_ids.get(&hash).is_some_and(|keys| keys.len() == 1)
                && self.time_wait.insert(hash, session, peer, until)
        });
        if !is_moved && !entry.slot.is_empty() {
            return;
        }
        entry.set_alarm(None, key, &mut self.timers);
        for hash in &entry.call_ids {
            if let Some(keys) = self.call_ids.get_mut(hash) {
                keys.retain(|other| *other != key);
                if keys.is_empty() {
                    self.call_ids.remove(hash);
                }
            }
        }
        self.slots.remove(&key);
    }
}

impl Entry {
    fn set_alarm(&mut self, alarm: Option<Instant>, key: CallKey, timers: &mut Timers) {
        if alarm != self.alarm {
            if let Some(old) = std::mem::replace(&mut self.alarm, alarm) {
                timers.remove(&(old, key));
            }
            timers.extend(alarm.map(|alarm| (alarm, key)));
        }
    }
}
