//! Whether a new call is taken. Calls in progress are never subject to any of this.

use std::num::NonZeroU32;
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
/// The least that emergency calls may go beyond a limit.
const LEAST_RESERVE: u32 = 100;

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
    /// The circuits cannot be connected.
    #[error("the media gateway does not answer")]
    MediaGateway,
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
            Self::MediaGateway => "media_gateway",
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
    rate: Bucket,
    /// For the emergency calls that are taken when others are not.
    reserve: Bucket,
}

/// A leaky bucket that lets a second's worth of calls come at once.
struct Bucket {
    origin: Instant,
    /// The nanoseconds from `origin` at which it is empty again.
    empty_at: AtomicU64,
}

impl Bucket {
    fn new(origin: Instant) -> Self {
        let empty_at = AtomicU64::new(0);
        Self { origin, empty_at }
    }

    fn take(&self, per_second: u32, now: Instant) -> bool {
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
}

impl Admission {
    pub fn new(now: Instant) -> Self {
        Self {
            is_draining: AtomicBool::new(false),
            calls: AtomicUsize::new(0),
            rate: Bucket::new(now),
            reserve: Bucket::new(now),
        }
    }

    pub fn check_open(&self, journal: &dyn Journal) -> Result<(), RejectReason> {
        if self.is_draining.load(Ordering::Relaxed) {
            return Err(RejectReason::Draining);
        }
        journal.healthy().then_some(()).ok_or(RejectReason::Records)
    }

    /// `is_late` says that the call's first message waited too long to be read. `is_emergency` is
    /// asked only if a limit has been reached.
    pub fn admit(
        &self,
        config: &Config,
        journal: &dyn Journal,
        shard: &Shard,
        is_late: bool,
        is_emergency: impl FnOnce() -> bool,
        now: Instant,
    ) -> Result<(), RejectReason> {
        let limits = &config.settings.limits;
        self.check_open(journal)?;
        let calls = self.calls.load(Ordering::Relaxed);
        let why = if is_late || shard.lingering() >= MAX_CLEARING / SHARDS {
            RejectReason::Overload
        } else if calls >= limits.calls.get() as usize {
            RejectReason::Calls
        } else if !self.rate.take(limits.calls_per_second.get(), now) {
            RejectReason::Rate
        } else {
            return Ok(());
        };
        let is_in_reserve = is_emergency()
            && calls < limits.calls.get().saturating_add(reserve(limits.calls)) as usize
            && self.reserve.take(reserve(limits.calls_per_second), now);
        is_in_reserve.then_some(()).ok_or(why)
    }
}

/// How far emergency calls may go beyond a limit. A flood of them must not exhaust the gateway.
fn reserve(limit: NonZeroU32) -> u32 {
    (limit.get() / 10).max(LEAST_RESERVE)
}
