//! Whether a new call is taken. Calls in progress are never subject to any of this.

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use super::shard::Shard;
use crate::call::SHARDS;
use crate::cause::{CONGESTION, TEMPORARY_FAILURE};
use crate::config::Config;
use crate::records::Journal;

/// The most ended calls that may be waiting for their SIP timers to expire.
const MAX_CLEARING: usize = 1_000_000;
const SECOND: u64 = Duration::from_secs(1).as_nanos() as u64;

/// Why no new call is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RejectReason {
    /// The operator has asked for that, or the daemon is stopping.
    #[error("the gateway is draining")]
    Draining,
    /// A call could not be recorded.
    #[error("call records cannot be written")]
    Records,
    /// No trunk is reachable and in service.
    #[error("no trunk is in service")]
    Trunks,
    /// Every peer has failed its probes, or has no address.
    #[error("no SIP peer is up")]
    Peers,
    /// `limits.calls`.
    #[error("the gateway has as many calls as its limit allows")]
    Calls,
    /// `limits.calls_per_second`.
    #[error("calls are coming faster than the gateway's limit allows")]
    Rate,
    /// Messages wait too long in the workers' queues.
    #[error("the gateway is overloaded")]
    Overload,
}

impl RejectReason {
    /// A fixed name for metrics.
    pub fn code(self) -> &'static str {
        match self {
            Self::Draining => "draining",
            Self::Records => "records",
            Self::Trunks => "trunks",
            Self::Peers => "peers",
            Self::Calls => "calls",
            Self::Rate => "rate",
            Self::Overload => "overload",
        }
    }

    /// The Q.850 cause.
    pub(super) fn cause(self) -> u8 {
        match self {
            Self::Calls | Self::Rate | Self::Overload => CONGESTION,
            _ => TEMPORARY_FAILURE,
        }
    }

    /// The seconds in Retry-After, for which a proxy may send us nothing.
    pub(super) fn retry_after(self) -> u8 {
        match self.cause() {
            CONGESTION => 1,
            _ => 10,
        }
    }
}

pub(super) struct Admission {
    pub is_draining: AtomicBool,
    /// The calls that have no record yet.
    pub calls: AtomicUsize,
    origin: Instant,
    /// The nanoseconds from `origin` at which the leaky bucket is empty again.
    empty_at: AtomicU64,
}

impl Admission {
    pub fn new(now: Instant) -> Self {
        Self {
            is_draining: AtomicBool::new(false),
            calls: AtomicUsize::new(0),
            origin: now,
            empty_at: AtomicU64::new(0),
        }
    }

    /// A leaky bucket that lets a second's worth of calls come at once.
    fn is_within_rate(&self, per_second: u32, now: Instant) -> bool {
        let now = now.saturating_duration_since(self.origin).as_nanos() as u64;
        let step = SECOND / u64::from(per_second);
        let next = |empty_at: u64| {
            Some(empty_at.max(now) + step).filter(|empty_at| *empty_at <= now + SECOND)
        };
        (self
            .empty_at
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, next))
        .is_ok()
    }

    pub fn check_open(&self, journal: &dyn Journal) -> Result<(), RejectReason> {
        if self.is_draining.load(Ordering::Relaxed) {
            return Err(RejectReason::Draining);
        }
        journal.healthy().then_some(()).ok_or(RejectReason::Records)
    }

    /// `is_late` says that the call's first message waited too long to be read.
    pub fn admit(
        &self,
        config: &Config,
        journal: &dyn Journal,
        shard: &Shard,
        is_late: bool,
        now: Instant,
    ) -> Result<(), RejectReason> {
        let limits = &config.settings.limits;
        self.check_open(journal)?;
        if is_late || shard.lingering() >= MAX_CLEARING / SHARDS {
            return Err(RejectReason::Overload);
        }
        if self.calls.load(Ordering::Relaxed) >= limits.calls.get() as usize {
            return Err(RejectReason::Calls);
        }
        let is_within = self.is_within_rate(limits.calls_per_second.get(), now);
        is_within.then_some(()).ok_or(RejectReason::Rate)
    }
}
