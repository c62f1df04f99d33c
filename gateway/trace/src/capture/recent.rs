//! Tables that forget, so that their size follows the traffic's rate and not the capture's length.

use std::hash::Hash;

use jiff::Timestamp;
use rustc_hash::{FxBuildHasher, FxHashMap};

/// A map in two generations. An entry outlives its last use by one to two lifetimes, or less when
/// a generation fills up.
pub struct Recent<K, V> {
    young: FxHashMap<K, V>,
    old: FxHashMap<K, V>,
    since: i64,
    lifetime: i64,
    capacity: usize,
}

impl<K: Eq + Hash, V> Recent<K, V> {
    /// A table with a lifetime in seconds, and room for `capacity` entries in each generation.
    pub fn new(lifetime: i64, capacity: usize) -> Self {
        Self {
            young: FxHashMap::default(),
            old: FxHashMap::default(),
            since: i64::MIN,
            lifetime,
            capacity,
        }
    }

    /// Lets time pass, and gives what is forgotten by it.
    pub fn age(&mut self, now: Timestamp) -> impl Iterator<Item = (K, V)> + use<K, V> {
        let age = now.as_second().saturating_sub(self.since);
        let mut forgotten = None;
        if age >= self.lifetime || self.young.len() >= self.capacity {
            self.since = now.as_second();
            let young = FxHashMap::with_capacity_and_hasher(self.young.len(), FxBuildHasher);
            let young = std::mem::replace(&mut self.young, young);
            let mut oldest = std::mem::replace(&mut self.old, young);
            if age >= 2 * self.lifetime {
                oldest.extend(self.old.drain());
            }
            forgotten = Some(oldest);
        }
        forgotten.into_iter().flatten()
    }

    /// Forgets everything, and gives it.
    pub fn drain(&mut self) -> impl Iterator<Item = (K, V)> + '_ {
        self.since = i64::MIN;
        self.old.drain().chain(self.young.drain())
    }

    /// Whether the key is remembered.
    pub fn contains(&self, key: &K) -> bool {
        self.young.contains_key(key) || self.old.contains_key(key)
    }

    /// Takes an entry out.
    pub fn remove(&mut self, key: &K) -> Option<V> {
        self.young.remove(key).or_else(|| self.old.remove(key))
    }

    /// Puts in an entry whose key is not in the table.
    pub fn insert(&mut self, key: K, value: V) {
        self.young.insert(key, value);
    }
}
