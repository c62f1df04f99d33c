//! Which legs are one call.
//!
//! Nothing on the wire links the two sides of a gateway, so each likely pair gets penalty points
//! for how far its numbers, times and tariffs are apart. A point is about a millisecond.

use std::collections::BTreeMap;
use std::collections::hash_map::Entry;

use jiff::Timestamp;
use rustc_hash::FxHashMap;
use tariffgate_codec_asn1::Message;

use super::leg::{Leg, Protocol, millis};

pub type Id = u64;

/// Legs with more points than this are not one call.
pub const LIMIT: f64 = 5500.0;
/// Legs with fewer points than this leave no doubt, and so does a lead of this many.
pub const SURE: f64 = 500.0;
/// How far, in milliseconds, the clocks behind a merged capture may be apart.
pub const SKEW: f64 = 2000.0;
/// How long a gateway may take to pass a call on, with overlap dialling, in milliseconds.
const SET_UP: f64 = 30_000.0;
/// How many legs are looked at on each side of a moment.
const NEAREST: usize = 24;

/// The digits that survive a change of format.
fn significant(number: &str) -> &[u8] {
    let mut digits = number.as_bytes();
    while let [b'+' | b'0', rest @ ..] | [rest @ .., b'F' | b'#'] = digits {
        digits = rest;
    }
    let is_number = digits.last().is_some_and(u8::is_ascii_digit);
    if is_number { digits } else { &[] }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Likeness {
    /// One is the other with a prefix.
    Same,
    /// They end alike, behind different prefixes.
    Similar,
    Unknown,
    Different,
}

pub fn likeness(one: &str, other: &str) -> Likeness {
    let (one, other) = (significant(one), significant(other));
    let common = one.iter().rev().zip(other.iter().rev());
    let common = common.take_while(|(one, other)| one == other).count();
    match one.len().min(other.len()) {
        0 => Likeness::Unknown,
        shorter if common == shorter && (shorter >= 3 || one == other) => Likeness::Same,
        _ if common >= 6 => Likeness::Similar,
        _ => Likeness::Different,
    }
}

/// The points for `after` being the leg that a gateway made of `before`; `None` if it cannot be,
/// or if they are more than `limit`.
pub fn points(before: &Leg, after: &Leg, now: Timestamp, limit: f64) -> Option<f64> {
    // Points only add up, so most pairs are out before their numbers and tariffs are fetched.
    let within = |points: f64| (points <= limit).then_some(points);
    let times = within(set_up(before, after)?)?;
    let times = within(times + answer(before, after, now))?;
    let times = within(times + release(before, after, now))?;
    let outlived = |one: &Leg, other: &Leg| {
        (one.released()).is_some_and(|end| other.has_start && millis(end, other.first.at) > 250.0)
    };
    if before.protocol == after.protocol || outlived(before, after) || outlived(after, before) {
        return None;
    }
    let (called, weight) = match likeness(&before.called, &after.called) {
        Likeness::Same => (0.0, 1.0),
        Likeness::Similar => (300.0, 1.0),
        // Without matching numbers, the times must agree more closely.
        Likeness::Unknown => (1500.0, 5.0),
        Likeness::Different => (3500.0, 5.0),
    };
    within(called + weight * times)?;
    let calling = match likeness(&before.calling, &after.calling) {
        Likeness::Same => 0.0,
        Likeness::Similar | Likeness::Unknown => 100.0,
        Likeness::Different => 1500.0,
    };
    within(called + calling + weight * times + tariffs(before, after))
}

/// The points for an effect that comes so long after its cause, or before it.
fn delay(cause: Timestamp, effect: Timestamp) -> f64 {
    let gap = millis(cause, effect);
    if gap < 0.0 { 20.0 - 1.5 * gap } else { gap }
}

fn set_up(before: &Leg, after: &Leg) -> Option<f64> {
    let gap = millis(before.first.at, after.first.at);
    match (before.has_start, after.has_start) {
        (true, true) if !(-SKEW..=SET_UP).contains(&gap) => None,
        (true, true) if gap == 0.0 && after.first.frame < before.first.frame => Some(20.0),
        (true, true) => Some(delay(before.first.at, after.first.at).min(1500.0 + gap.abs() / 30.0)),
        // The capture began between the two, or lost one of them.
        (false, true) => Some(200.0),
        (true, false) => (gap >= 0.0).then_some(250.0),
        (false, false) if charges_first(before, after) => Some(110.0),
        (false, false) => Some(100.0),
    }
}

/// Whether a charging message shows on one leg a moment before it does on the other. They travel
/// towards the caller, so that orders legs whose beginnings are unknown.
fn charges_first(one: &Leg, other: &Leg) -> bool {
    let mut gaps = one.items.iter().take(4).flat_map(|one| {
        let others = other
            .items
            .iter()
            .take(4)
            .filter(|it| it.noun() == one.noun());
        others.map(|other| millis(one.place.at, other.place.at))
    });
    gaps.find(|gap| gap.abs() < SKEW)
        .is_some_and(|gap| gap > 0.0)
}

/// The points for something that has happened on one leg only. They grow while it stays so.
fn one_sided(at: Timestamp, now: Timestamp) -> f64 {
    millis(at, now).clamp(0.0, 3000.0)
}

fn answer(before: &Leg, after: &Leg, now: Timestamp) -> f64 {
    match (before.answered(), after.answered()) {
        (Some(passed_on), Some(sent)) => delay(sent, passed_on).min(3000.0),
        (None, None) => 0.0,
        _ if before.joined_late() || after.joined_late() => 50.0,
        // An answer may cross the caller's release.
        (None, Some(at)) => millis(at, before.released().unwrap_or(now))
            .abs()
            .min(3000.0),
        (Some(at), None) => one_sided(at, now),
    }
}

fn release(before: &Leg, after: &Leg, now: Timestamp) -> f64 {
    match (before.released(), after.released()) {
        (None, None) if !(before.has_start || after.has_start) => {
            millis(before.first.at, after.first.at).abs()
        }
        (one, other) => releases_apart(one, other, now),
    }
}

/// The least that two legs with these releases can get, whatever else they have in common.
pub fn releases_apart(one: Option<Timestamp>, other: Option<Timestamp>, now: Timestamp) -> f64 {
    match (one, other) {
        (Some(one), Some(other)) => millis(one, other).abs().min(3000.0),
        (Some(at), None) | (None, Some(at)) => one_sided(at, now),
        (None, None) => 0.0,
    }
}

fn tariffs(before: &Leg, after: &Leg) -> f64 {
    match (before.first_message(), after.first_message()) {
        (None, None) => 0.0,
        (Some(one), Some(other)) if one.origination() != other.origination() => 350.0,
        (Some(Message::Tariff(one)), Some(Message::Tariff(other)))
            if one.charge != other.charge =>
        {
            100.0
        }
        (Some(_), Some(_)) => 0.0,
        _ => 200.0,
    }
}

/// What two legs of one call are likely to share. Each key is indexed with a time.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum CorrelationKey {
    /// The last digits of the called number, by the time of the first message.
    Called([u8; 3]),
    First,
    Release,
}

/// Which legs to look at.
#[derive(Clone, Copy)]
pub enum Search {
    /// Those whose called numbers end in the same digits.
    Digits,
    /// Those that ended so nearly at the same time that they may leave no doubt.
    Release,
    /// Those that began or ended at about the same time.
    Times,
}

/// A leg's keys and times in the [`Index`].
#[derive(Clone, Copy, PartialEq)]
pub struct IndexEntry {
    protocol: Protocol,
    keys: [Option<(CorrelationKey, i64)>; 3],
    released: Option<Timestamp>,
}

impl IndexEntry {
    pub fn of(leg: &Leg) -> Self {
        let first = leg.first.at.as_microsecond();
        let digits = significant(&leg.called).last_chunk();
        Self {
            protocol: leg.protocol,
            released: leg.released(),
            keys: [
                digits.map(|digits| (CorrelationKey::Called(*digits), first)),
                Some((CorrelationKey::First, first)),
                (leg.released()).map(|at| (CorrelationKey::Release, at.as_microsecond())),
            ],
        }
    }
}

/// The legs of one protocol with one key, in the order of time. Each entry has its leg's release,
/// which rules most legs out without fetching them.
type Bucket = BTreeMap<(i64, Id), Option<Timestamp>>;

/// The legs that have no partner yet, so that a few likely ones are found among very many.
#[derive(Default)]
pub struct Index(FxHashMap<(Protocol, CorrelationKey), Bucket>);

impl Index {
    /// Replaces a leg's entry.
    pub fn update(&mut self, id: Id, old: Option<IndexEntry>, new: Option<IndexEntry>) {
        let place = |entry: Option<IndexEntry>, at: usize| {
            let (key, time) = entry?.keys[at]?;
            Some((((entry?.protocol, key), time), entry?.released))
        };
        for (old, new) in (0..3).map(|at| (place(old, at), place(new, at))) {
            let left = old.filter(|old| new.is_none_or(|new| new.0 != old.0));
            if let Some(((bucket, time), _)) = left
                && let Entry::Occupied(mut bucket) = self.0.entry(bucket)
            {
                bucket.get_mut().remove(&(time, id));
                if bucket.get().is_empty() {
                    bucket.remove();
                }
            }
            if let Some(((bucket, time), released)) = new.filter(|_| new != old) {
                let bucket = self.0.entry(bucket).or_default();
                bucket.insert((time, id), released);
            }
        }
    }

    fn around(
        bucket: &Bucket,
        time: i64,
        reach: f64,
    ) -> impl Iterator<Item = (Id, Option<Timestamp>)> {
        let (first, last) = (time - reach as i64 * 1000, time + reach as i64 * 1000);
        // Looking for a range's far end would cost more than walking does.
        let earlier = bucket.range(..(time, 0)).rev().take(NEAREST);
        let earlier = earlier.take_while(move |((at, _), _)| *at >= first);
        let later = bucket.range((time, 0)..).take(NEAREST);
        let later = later.take_while(move |((at, _), _)| *at < last);
        (later.chain(earlier)).map(|((_, id), released)| (*id, *released))
    }

    /// The nearest such legs of other protocols, with their releases. The flag says that there may be more.
    pub fn candidates(&self, leg: &Leg, search: Search) -> (Vec<(Id, Option<Timestamp>)>, bool) {
        let mut ids = Vec::with_capacity(2 * NEAREST);
        let keys = IndexEntry::of(leg).keys;
        let (keys, reach) = match search {
            Search::Digits => (&keys[..1], SET_UP),
            Search::Release => (&keys[2..], SURE),
            Search::Times => (&keys[1..], SET_UP),
        };
        for protocol in Protocol::ALL.into_iter().filter(|it| *it != leg.protocol) {
            for &(key, time) in keys.iter().flatten() {
                if let Some(bucket) = self.0.get(&(protocol, key)) {
                    ids.extend(Self::around(bucket, time, reach));
                }
            }
        }
        let is_crowded = ids.len() >= NEAREST;
        (ids, is_crowded)
    }

    /// The legs of the same protocol and last digits that began from this one's start to `until`.
    pub fn followers(&self, leg: &Leg, until: Timestamp) -> impl Iterator<Item = Id> {
        let (protocol, until) = (leg.protocol, until.as_microsecond());
        let key = IndexEntry::of(leg).keys[0].filter(|(_, first)| *first <= until);
        let entries = key.and_then(|(key, first)| {
            let bucket = self.0.get(&(protocol, key))?;
            Some(bucket.range((first, 0)..=(until, Id::MAX)))
        });
        let entries = entries.into_iter().flatten();
        entries.take(NEAREST).map(|((_, id), _)| *id)
    }
}
