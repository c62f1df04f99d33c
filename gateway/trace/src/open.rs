//! The legs that are still open, and their joining into calls once they are over.

use std::collections::{BTreeSet, VecDeque};
use std::time::Instant;

use jiff::Timestamp;
use rustc_hash::FxHashMap;
use tariffgate_ss7::apm::Reassembly;
use tariffgate_ss7::isup::Cic;
use tariffgate_ss7::{NetworkIndicator, PointCode};

use super::isup;
use super::leg::{Leg, millis};
use super::pairing::{self, Id, Index, IndexEntry, LIMIT, Likeness, SURE, Search};
use super::sip::Dialog;
use crate::capture::Recent;

/// The most legs that are followed at once. Past it, the one that is due first is closed early.
const MAX_LEGS: usize = 1_000_000;

/// The most failed attempts that are joined to the one that follows them.
const MAX_ATTEMPTS: usize = 4;

// In microseconds: how long a leg waits after its release for the other side's, and after its last
// message for another.
const RELEASE_WAIT: i64 = 5_000_000;
const LATE_MESSAGE_WAIT: i64 = 2_000_000;
const RINGING: i64 = 600_000_000;
const CONVERSATION: i64 = 24 * 3_600_000_000;

/// What a message finds its leg by.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Key {
    Circuit(NetworkIndicator, PointCode, PointCode, Cic),
    Digest(u64),
}

/// A leg, and what is needed to follow it further.
pub struct Tracked {
    pub leg: Leg,
    pub dialog: Dialog,
    /// The segmented messages under way, backward and forward.
    pub segments: Option<Box<[Reassembly; 2]>>,
    /// The time that their reassembly is given.
    pub origin: Instant,
}

struct Entry {
    tracked: Tracked,
    /// `None` once no more messages can reach it.
    key: Option<Key>,
    /// When it is next looked at; `None` once it is over.
    due: Option<i64>,
    /// `None` once it has a partner.
    indexed: Option<IndexEntry>,
    before: Option<Id>,
    after: Option<Id>,
}

impl Entry {
    fn deadline(&self) -> i64 {
        let leg = &self.tracked.leg;
        let last = leg.horizon.as_microsecond();
        match leg.released() {
            Some(at) => (at.as_microsecond() + RELEASE_WAIT).max(last + LATE_MESSAGE_WAIT),
            None if self.key.is_none() => last,
            None if leg.answer.is_none() && leg.seen_early => last + RINGING,
            None => last + CONVERSATION,
        }
    }
}

/// Which neighbour of a leg is meant: the one towards the caller, or the other.
#[derive(Clone, Copy, PartialEq)]
enum Side {
    Before,
    After,
}

const BOTH: &[Side] = &[Side::After, Side::Before];

impl Side {
    fn opposite(self) -> Self {
        match self {
            Self::Before => Self::After,
            Self::After => Self::Before,
        }
    }
}

#[derive(Clone, Copy)]
struct Candidate {
    points: f64,
    id: Id,
    side: Side,
}

pub struct Open {
    entries: FxHashMap<Id, Box<Entry>>,
    keys: FxHashMap<Key, Id>,
    closed: Recent<Key, ()>,
    timers: BTreeSet<(i64, Id)>,
    index: Index,
    last_id: Id,
    now: Timestamp,
    origin: Instant,
    /// The legs of each finished call, from the caller's side on.
    pub finished: VecDeque<Vec<Leg>>,
}

impl Open {
    pub fn new(origin: Instant) -> Self {
        Self {
            origin,
            entries: FxHashMap::default(),
            keys: FxHashMap::default(),
            // 64 times T1 covers every retransmission.
            closed: Recent::new(32, 400_000),
            timers: BTreeSet::new(),
            index: Index::default(),
            last_id: 0,
            now: Timestamp::UNIX_EPOCH,
            finished: VecDeque::new(),
        }
    }

    pub fn get(&self, key: Key) -> Option<&Tracked> {
        Some(&self.entries.get(self.keys.get(&key)?)?.tracked)
    }

    /// Whether a leg with this key ended so recently that a late message may still come.
    pub fn was_closed(&self, key: Key) -> bool {
        self.closed.contains(&key)
    }

    pub fn remember(&mut self, key: Key) {
        self.closed.insert(key, ());
    }

    /// Opens a leg. One that had the key until now is over.
    pub fn insert(&mut self, key: Key, leg: Leg) -> &mut Tracked {
        self.last_id += 1;
        let id = self.last_id;
        if let Some(earlier) = self.keys.insert(key, id) {
            self.change(earlier, |entry| entry.key = None);
        }
        let indexed = Some(IndexEntry::of(&leg));
        self.index.update(id, None, indexed);
        let mut entry = Box::new(Entry {
            tracked: Tracked {
                leg,
                dialog: Dialog::default(),
                segments: None,
                origin: self.origin,
            },
            key: Some(key),
            due: None,
            indexed,
            before: None,
            after: None,
        });
        entry.due = Some(entry.deadline());
        self.timers.insert((entry.deadline(), id));
        &mut self.entries.entry(id).or_insert(entry).tracked
    }

    /// Changes the leg with this key, if there is one.
    pub fn update(&mut self, key: Key, change: impl FnOnce(&mut Tracked)) {
        if let Some(&id) = self.keys.get(&key) {
            self.change(id, |entry| change(&mut entry.tracked));
        }
    }

    fn change(&mut self, id: Id, change: impl FnOnce(&mut Entry)) {
        let Some(entry) = self.entries.get_mut(&id) else {
            return;
        };
        let before = entry.indexed;
        change(entry);
        entry.indexed = entry.indexed.map(|_| IndexEntry::of(&entry.tracked.leg));
        if entry.indexed != before {
            self.index.update(id, before, entry.indexed);
        }
        // A later deadline is found when the earlier one comes.
        let deadline = entry.deadline();
        if let Some(due) = entry.due.filter(|due| deadline < *due) {
            self.timers.remove(&(due, id));
            self.timers.insert((deadline, id));
            entry.due = Some(deadline);
        }
    }

    /// Lets time pass.
    pub fn advance(&mut self, now: Timestamp) {
        self.now = now;
        drop(self.closed.age(now));
        let now = now.as_microsecond();
        while let Some(&(due, id)) = self.timers.first() {
            let is_full = self.timers.len() > MAX_LEGS;
            if due > now && !is_full {
                break;
            }
            self.timers.pop_first();
            match self.entries.get_mut(&id) {
                Some(entry) if entry.deadline() > due => {
                    entry.due = Some(entry.deadline());
                    self.timers.insert((entry.deadline(), id));
                }
                _ => self.close(id),
            }
        }
    }

    /// The capture ends at `end`: what is not released was there until then.
    pub fn stop(&mut self, end: Timestamp) {
        self.now = end;
        self.closed.drain().for_each(drop);
        self.timers.clear();
        for (id, entry) in self.entries.iter_mut().filter(|(_, it)| it.due.is_some()) {
            let leg = &mut entry.tracked.leg;
            if entry.key.is_some() {
                leg.horizon = leg.horizon.max(end);
            }
            // Released legs go first and the rest as they began, as they would have with time.
            self.timers.insert((
                leg.released().map_or(i64::MAX, |at| at.as_microsecond()),
                *id,
            ));
        }
    }

    /// After [`stop`](Self::stop), closes one more leg; `false` if none is left.
    pub fn close_one(&mut self) -> bool {
        let next = self.timers.pop_first();
        match next {
            Some((_, id)) => self.close(id),
            None => self.closed.drain().for_each(drop),
        }
        next.is_some()
    }

    fn leg(&self, id: Id) -> Option<&Leg> {
        Some(&self.entries.get(&id)?.tracked.leg)
    }

    /// Closes a leg and finds its partners. If they are closed too, the call is finished.
    fn close(&mut self, id: Id) {
        let Some(entry) = self.entries.get_mut(&id) else {
            return;
        };
        entry.due = None;
        if let Some(key) = entry.key.take() {
            self.keys.remove(&key);
            self.closed.insert(key, ());
        }
        let tracked = &mut entry.tracked;
        if let Some(mut segments) = tracked.segments.take() {
            isup::abandon(&mut tracked.leg, &mut segments);
        }
        tracked.dialog.conclude(&mut tracked.leg);
        if entry.indexed.is_some() {
            if let Some(next) = self.next_attempt(id, MAX_ATTEMPTS) {
                if let Some(attempt) = self.remove(id) {
                    self.change(next, |entry| entry.tracked.leg.absorb(attempt));
                }
                return;
            }
            self.pair(id);
        }
        let chain = self.chain(id);
        if (chain.iter()).all(|id| self.entries.get(id).is_none_or(|it| it.due.is_none())) {
            let legs = chain.into_iter().filter_map(|id| self.remove(id)).collect();
            self.finished.push_back(legs);
        }
    }

    fn remove(&mut self, id: Id) -> Option<Leg> {
        let entry = self.entries.remove(&id)?;
        self.index.update(id, entry.indexed, None);
        Some(entry.tracked.leg)
    }

    fn chain(&self, id: Id) -> Vec<Id> {
        let back = std::iter::successors(Some(id), |id| self.entries.get(id)?.before);
        std::iter::successors(back.last(), |id| self.entries.get(id)?.after).collect()
    }

    fn pair(&mut self, id: Id) {
        let candidates = self.candidates(id, BOTH);
        let is_free = |it: &&Candidate| it.points < SURE || self.lead(**it) < SURE;
        let Some(&partner) = candidates.iter().take(4).find(is_free) else {
            return;
        };
        self.link(id, partner);
        // A second gateway is assumed only where no other call could be mistaken for it.
        let mut others = candidates
            .iter()
            .filter(|it| it.id != partner.id && it.points < SURE);
        if others.nth(1).is_some() {
            return;
        }
        for (end, side) in [(partner.id, partner.side), (id, partner.side.opposite())] {
            if let [next] = self.sure_candidates(end, &[side])[..]
                && self.sure_candidates(next.id, BOTH).is_empty()
            {
                return self.link(end, next);
            }
        }
    }

    fn sure_candidates(&self, id: Id, sides: &[Side]) -> Vec<Candidate> {
        let (mut candidates, _) = self.scored(id, sides, Search::Digits, SURE);
        candidates.retain(|candidate| candidate.points < SURE);
        candidates
    }

    /// By how many points a candidate is better off with another leg.
    fn lead(&self, candidate: Candidate) -> f64 {
        let best = self.candidates(candidate.id, BOTH);
        best.first()
            .map_or(0.0, |best| candidate.points - best.points)
    }

    /// The likely partners of a leg, best first. If some leave no doubt, they are all.
    fn candidates(&self, id: Id, sides: &[Side]) -> Vec<Candidate> {
        let (mut candidates, is_crowded) = self.scored(id, sides, Search::Digits, SURE);
        if candidates.first().is_none_or(|best| best.points >= SURE) {
            (candidates, _) = self.scored(id, sides, Search::Digits, LIMIT);
            candidates.extend(self.scored(id, sides, Search::Times, LIMIT).0);
        } else if is_crowded {
            candidates.extend(self.scored(id, sides, Search::Release, SURE).0);
        } else {
            return candidates;
        }
        candidates.sort_by(|one, other| one.points.total_cmp(&other.points));
        candidates.dedup_by_key(|candidate| candidate.id);
        candidates
    }

    fn scored(&self, id: Id, sides: &[Side], search: Search, limit: f64) -> (Vec<Candidate>, bool) {
        let Some(leg) = self.leg(id) else {
            return (Vec::new(), false);
        };
        let (ids, is_crowded) = self.index.candidates(leg, search);
        let mut candidates = Vec::new();
        let may_be =
            |released| pairing::releases_apart(leg.released(), released, self.now) <= limit;
        let ids = ids.into_iter().filter(|(_, released)| may_be(*released));
        for (id, other) in ids.filter_map(|(id, _)| Some((id, self.leg(id)?))) {
            candidates.extend(sides.iter().filter_map(|&side| {
                let points = match side {
                    Side::Before => pairing::points(other, leg, self.now, limit)?,
                    Side::After => pairing::points(leg, other, self.now, limit)?,
                };
                Some(Candidate { points, id, side })
            }));
        }
        candidates.sort_by(|one, other| one.points.total_cmp(&other.points));
        (candidates, is_crowded)
    }

    fn link(&mut self, id: Id, partner: Candidate) {
        let (before, after) = match partner.side {
            Side::Before => (partner.id, id),
            Side::After => (id, partner.id),
        };
        self.change(before, |entry| {
            (entry.after, entry.indexed) = (Some(after), None)
        });
        self.change(after, |entry| {
            (entry.before, entry.indexed) = (Some(before), None)
        });
    }

    /// The leg with which the gateway tried again, if this one failed and the caller held on.
    fn next_attempt(&self, id: Id, attempts: usize) -> Option<Id> {
        let (leg, attempts) = (self.leg(id)?, attempts.checked_sub(1)?);
        let failed = leg
            .release
            .filter(|it| !it.forward && leg.has_start && leg.answer.is_none());
        let failed = failed?.place.at;
        let best = |id, sides: &[Side]| self.candidates(id, sides).first().copied();
        // A leg that ended with its partner can only have been tried again before that.
        let own = best(id, BOTH).filter(|it| it.points < SURE);
        let until = match own {
            Some(own) if own.side == Side::After => return None,
            Some(own) => self.leg(own.id)?.end(),
            None => self.now,
        };
        let is_retry = |other: &Leg| {
            (0.0..pairing::SKEW).contains(&millis(failed, other.first.at))
                && pairing::likeness(&other.called, &leg.called) == Likeness::Same
                && other.calling == leg.calling
        };
        let has_same_caller = |next: &Id| match best(*next, &[Side::Before]) {
            Some(caller) if own.is_some_and(|own| own.id != caller.id) => false,
            Some(caller) => self.leg(caller.id).is_some_and(|it| it.first <= leg.first),
            None => self.next_attempt(*next, attempts).is_some(),
        };
        (self.index.followers(leg, until))
            .filter(|next| *next != id && self.leg(*next).is_some_and(is_retry))
            .take(2)
            .find(has_same_caller)
    }
}
