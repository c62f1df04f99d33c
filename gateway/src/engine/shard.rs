//! One share of the calls, with their Call-IDs and timers.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Instant;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::dormitory::Dormitory;
use crate::call::{Arrival, CallKey, Input, Now, Services, Slot};
use crate::plan::Plan;
use crate::sip::{Flow, Message};

/// Calls that share a lock.
pub(super) struct Shard {
    index: usize,
    serial: u64,
    random: fastrand::Rng,
    /// The keys are our own, so their hash need not withstand a peer's choosing them.
    slots: FxHashMap<CallKey, Entry>,
    /// Two peers may use one Call-ID, and so may a caller that tries again. The newest is last.
    call_ids: HashMap<Box<str>, SmallVec<[CallKey; 2]>>,
    timers: BTreeSet<(Instant, CallKey)>,
    /// No Call-ID is both here and in `call_ids`.
    dormitory: Dormitory,
    calls: usize,
}

/// A slot, and what the shard's indexes say of it.
struct Entry {
    slot: Slot,
    deadline: Option<Instant>,
    call_ids: usize,
    is_live: bool,
}

impl Shard {
    pub fn new(index: usize, random: fastrand::Rng) -> Self {
        Self {
            index,
            serial: 0,
            random,
            slots: FxHashMap::default(),
            call_ids: HashMap::new(),
            timers: BTreeSet::new(),
            dormitory: Dormitory::default(),
            calls: 0,
        }
    }

    /// The calls that have no record yet.
    pub fn calls(&self) -> usize {
        self.calls
    }

    /// The calls, and those that have ended but still have transactions.
    pub fn len(&self) -> usize {
        self.slots.len() + self.dormitory.len()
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
        plan: Arc<Plan>,
        services: &Services,
        now: Now,
    ) {
        let slot = Slot::new(key, arrival, plan, services, &mut self.random, now);
        self.insert(key, slot);
        self.rest(key);
    }

    fn insert(&mut self, key: CallKey, slot: Slot) {
        let entry = Entry {
            slot,
            deadline: None,
            call_ids: 0,
            is_live: false,
        };
        self.slots.insert(key, entry);
        self.index(key);
    }

    /// The calls that have this Call-ID, newest first.
    pub fn with_call_id(&self, call_id: &str) -> SmallVec<[CallKey; 2]> {
        let keys = self.call_ids.get(call_id).into_iter().flatten();
        keys.rev().copied().collect()
    }

    /// The newest call that would take this message. A dormant one with its Call-ID is woken.
    pub fn taker(&mut self, message: &Message, flow: Flow, now: Now) -> Option<CallKey> {
        let takes = |shard: &Self, key| shard.slot(key).is_some_and(|it| it.takes(message, flow));
        if let Some(keys) = self.call_ids.get(message.call_id()) {
            return keys.iter().copied().rfind(|key| takes(self, *key));
        }
        let (session, peer) = self.dormitory.take(message.call_id(), now.instant)?;
        let (key, session) = (
            self.next_key(),
            session.wake(peer.profile.clone(), self.seed()),
        );
        self.insert(key, Slot::of_session(key, session, peer, now));
        takes(self, key).then_some(key)
    }

    pub fn deliver(&mut self, key: CallKey, input: Input<'_>, services: &Services, now: Instant) {
        if let Some(entry) = self.slots.get_mut(&key) {
            entry.slot.handle(input, services, &mut self.random, now);
            self.index(key);
            self.rest(key);
        }
    }

    /// Runs one call's timers. `false` if none is due.
    pub fn handle_next_timeout(&mut self, services: &Services, now: Instant) -> bool {
        let due = self.timers.first().filter(|(deadline, _)| *deadline <= now);
        let Some(&(_, key)) = due else {
            self.dormitory.handle_timeout(now);
            return false;
        };
        self.deliver(key, Input::Timeout, services, now);
        // A deadline that does not move on would hold the thread for ever.
        if let Some(entry) = self.slots.get_mut(&key)
            && let Some(stuck) = entry.deadline.filter(|deadline| *deadline <= now)
        {
            let later = now + std::time::Duration::from_millis(1);
            self.timers.remove(&(stuck, key));
            self.timers.insert((later, key));
            entry.deadline = Some(later);
        }
        true
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let first = self.timers.first().map(|(deadline, _)| *deadline);
        first.into_iter().chain(self.dormitory.poll_timeout()).min()
    }

    /// Brings the indexes into line with a slot.
    fn index(&mut self, key: CallKey) {
        let Some(entry) = self.slots.get_mut(&key) else {
            return;
        };
        let deadline = entry.slot.poll_timeout();
        if deadline != entry.deadline {
            if let Some(old) = std::mem::replace(&mut entry.deadline, deadline) {
                self.timers.remove(&(old, key));
            }
            self.timers.extend(deadline.map(|deadline| (deadline, key)));
        }
        let was_live = std::mem::replace(&mut entry.is_live, entry.slot.is_live());
        self.calls = self.calls + usize::from(entry.is_live) - usize::from(was_live);
        for call_id in entry.slot.call_ids().iter().skip(entry.call_ids) {
            self.call_ids.entry(call_id.clone()).or_default().push(key);
        }
        entry.call_ids = entry.slot.call_ids().len();
    }

    /// Drops a slot that is empty, or that the dormitory can stand in for.
    fn rest(&mut self, key: CallKey) {
        let Some(Entry { slot, deadline, .. }) = self.slots.get(&key) else {
            return;
        };
        // Calls that share a Call-ID stay here, where their order is known.
        let is_alone = |id: &str| self.call_ids.get(id).is_some_and(|keys| keys.len() == 1);
        let sleeps =
            (slot.last_session().zip(*deadline)).is_some_and(|((session, peer), until)| {
                is_alone(session.call_id()) && self.dormitory.admit(session, peer, until)
            });
        if !sleeps && !slot.is_empty() {
            return;
        }
        if let Some(deadline) = *deadline {
            self.timers.remove(&(deadline, key));
        }
        for call_id in slot.call_ids() {
            if let Some(keys) = self.call_ids.get_mut(call_id) {
                keys.retain(|other| *other != key);
                if keys.is_empty() {
                    self.call_ids.remove(call_id);
                }
            }
        }
        self.slots.remove(&key);
    }
}
