//! What is remembered of finished transactions (RFC 3435 clause 3.5.1).

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

/// Twice T-HIST, so that it outlasts the media gateway's own memory.
const KEPT_FOR: Duration = Duration::from_secs(60);
const CAPACITY: usize = 100_000;

/// Values by transaction identifier. Old ones go as new ones come, so it needs no timer.
pub struct History<T> {
    values: HashMap<u32, (Instant, T)>,
    order: VecDeque<(Instant, u32)>,
}

impl<T> History<T> {
    pub fn new() -> Self {
        Self {
            values: HashMap::new(),
            order: VecDeque::new(),
        }
    }

    pub fn insert(&mut self, transaction: u32, value: T, now: Instant) {
        while let Some(&(expiry, oldest)) = self.order.front() {
            if expiry > now && self.order.len() < CAPACITY {
                break;
            }
            self.order.pop_front();
            if self
                .values
                .get(&oldest)
                .is_some_and(|kept| kept.0 == expiry)
            {
                self.values.remove(&oldest);
            }
        }
        self.order.push_back((now + KEPT_FOR, transaction));
        self.values.insert(transaction, (now + KEPT_FOR, value));
    }

    pub fn get(&self, transaction: u32, now: Instant) -> Option<&T> {
        let (expiry, value) = self.values.get(&transaction)?;
        (*expiry > now).then_some(value)
    }
}
