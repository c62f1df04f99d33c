//! Whether a new call is taken. Calls in progress are never subject to any of this.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use super::shard::Shard;
use super::{CircuitGroup, Engine};
use crate::call::{Reach, SHARDS};
use crate::config::Config;

/// Beyond the calls themselves, this many ended ones may be waiting out their SIP timers.
const MAX_LINGERING: usize = 1_000_000;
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
    /// Messages are waiting too long for their turn.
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

    /// The Q.850 cause: congestion, or a temporary failure.
    pub(super) fn cause(self) -> u8 {
        match self {
            Self::Calls | Self::Rate | Self::Overload => 42,
            _ => 41,
        }
    }

    /// The seconds in Retry-After, for which a proxy may send us nothing.
    pub(super) fn retry_after(self) -> u8 {
        match self.cause() {
            42 => 1,
            _ => 10,
        }
    }
}

pub(super) struct Admission {
    pub is_draining: AtomicBool,
    origin: Instant,
    /// When, counted from `origin`, the calls so far would have arrived at exactly the limit's rate.
    paid_until: AtomicU64,
}

impl Admission {
    pub fn new(now: Instant) -> Self {
        Self {
            is_draining: AtomicBool::new(false),
            origin: now,
            paid_until: AtomicU64::new(0),
        }
    }

    /// A leaky bucket that lets a second's worth of calls come at once.
    fn is_within_rate(&self, per_second: u32, now: Instant) -> bool {
        let now = now.saturating_duration_since(self.origin).as_nanos() as u64;
        let step = SECOND / u64::from(per_second);
        let next = |paid: u64| Some(paid.max(now) + step).filter(|paid| *paid <= now + SECOND);
        (self
            .paid_until
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, next))
        .is_ok()
    }
}

impl Engine {
    fn check_open(&self) -> Result<(), RejectReason> {
        if self.admission.is_draining.load(Ordering::Relaxed) {
            return Err(RejectReason::Draining);
        }
        (self.services.journal.healthy().then_some(())).ok_or(RejectReason::Records)
    }

    /// `is_late` says that the call's first message waited too long to be read.
    pub(super) fn admit(
        &self,
        config: &Config,
        shard: &Shard,
        is_late: bool,
        now: Instant,
    ) -> Result<(), RejectReason> {
        let limits = &config.settings.limits;
        self.check_open()?;
        if is_late || shard.len() - shard.calls() >= MAX_LINGERING / SHARDS {
            return Err(RejectReason::Overload);
        }
        if self.calls.load(Ordering::Relaxed) >= limits.calls.get() as usize {
            return Err(RejectReason::Calls);
        }
        let is_within = self
            .admission
            .is_within_rate(limits.calls_per_second.get(), now);
        is_within.then_some(()).ok_or(RejectReason::Rate)
    }

    /// Whether calls can be placed.
    pub fn readiness(&self, now: Instant) -> Result<(), RejectReason> {
        self.check_open()?;
        let config = self.config.load();
        let is_in_service = |group: &Arc<CircuitGroup>| {
            let circuits = group.circuits.lock();
            circuits.available() > 0 || circuits.counts().busy > 0
        };
        let has_trunk = config.trunks.iter().any(|trunk| {
            self.services.reach(trunk, now) != Reach::Unreachable
                && self.trunks().of(trunk).is_none_or(is_in_service)
        });
        has_trunk.then_some(()).ok_or(RejectReason::Trunks)?;
        let has_peer = config.peers.iter().any(|peer| peer.is_up());
        has_peer.then_some(()).ok_or(RejectReason::Peers)
    }
}
