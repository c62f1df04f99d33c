//! The gateway without its sockets: it takes messages and the time, and runs the calls.
//!
//! Any thread may call it. The calls are in shards, each with its own lock and timers; a SIP message
//! finds its shard by its Call-ID, and an ISUP message through its circuit. Locks are taken in this
//! order: the reasons for blocking, a shard, then a trunk's circuits or the call agent.

mod admission;
mod blocking;
mod control;
mod isup;
mod probes;
mod shard;
mod sip;
mod time_wait;
mod trunks;

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Instant;

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use tariffgate_ss7::isup::{Cic, Circuits};

pub use admission::RejectReason;
pub use control::{CircuitCommand, Load};
pub use trunks::{CircuitGroup, Trunks};

use crate::call::{Arrival, CallKey, Input, Now, SHARDS, Services, Wire};
use crate::config::Config;
use crate::media::{CallAgent, MediaMode};
use crate::metrics::Metrics;
use crate::records::Journal;
use admission::Admission;
use blocking::Blocking;
use probes::Probes;
use shard::Shard;

/// All calls, circuits and peers.
pub struct Engine {
    config: Arc<ArcSwap<Config>>,
    services: Services,
    shards: Vec<Mutex<Shard>>,
    admission: Admission,
    probes: Mutex<Probes>,
    blocking: Mutex<Blocking>,
}

impl Engine {
    /// An engine whose identifiers all derive from `seed`, which must differ from run to run.
    pub fn new(
        config: Arc<ArcSwap<Config>>,
        wire: Arc<dyn Wire>,
        journal: Arc<dyn Journal>,
        metrics: Arc<Metrics>,
        seed: u64,
        now: Instant,
    ) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let settings = &config.load().settings;
        let agent = match settings.media.as_ref().map(|media| &media.mode) {
            Some(MediaMode::Mgcp(mgcp)) => {
                let mut agent = CallAgent::new(mgcp.clone(), random.u64(..));
                agent.start(settings.isup.circuits(), now);
                Some(Mutex::new(agent))
            }
            _ => None,
        };
        let shard = |index| Mutex::new(Shard::new(index, random.fork()));
        Self {
            shards: (0..SHARDS).map(shard).collect(),
            probes: Mutex::new(Probes::new(random.fork())),
            services: Services {
                wire,
                journal,
                metrics,
                agent,
                trunks: Trunks::new(&config.load()),
                run: random.u64(..),
                // A restart must not hand out the references of the calls that it cut off.
                reference: AtomicU32::new(random.u32(..1 << 31)),
            },
            blocking: Mutex::default(),
            admission: Admission::new(now),
            config,
        }
    }

    /// The config that new calls get.
    pub fn config(&self) -> Arc<Config> {
        self.config.load_full()
    }

    /// The circuits.
    pub fn trunks(&self) -> &Trunks {
        &self.services.trunks
    }

    /// The counters.
    pub fn metrics(&self) -> &Arc<Metrics> {
        &self.services.metrics
    }

    /// Takes a datagram from the media gateway.
    pub fn handle_mgcp(&self, source: SocketAddr, datagram: &[u8], now: Instant) {
        if let Some(agent) = &self.services.agent {
            agent.lock().handle_datagram(source, datagram, now);
        }
        self.flush_media(now);
        self.follow_endpoints(now);
    }

    /// Runs the timers of the shards that belong to worker number `worker` of `workers`. Worker 0
    /// also runs those of the trunks, the probes and the call agent.
    pub fn handle_timeouts(&self, worker: usize, workers: usize, now: Instant) {
        for shard in self.shards.iter().skip(worker).step_by(workers.max(1)) {
            // The lock is given up between calls, so that many timers delay no message for long.
            while self.with(shard, |shard| {
                shard.handle_next_timeout(&self.services, now)
            }) {}
        }
        if worker == 0 {
            let config = self.config.load();
            for group in self.trunks().iter() {
                self.operate(group, now, |circuits| circuits.handle_timeout(now));
            }
            self.probes
                .lock()
                .handle_timeout(&config, &self.services, now);
            if let Some(agent) = &self.services.agent {
                agent.lock().handle_timeout(now);
            }
            self.follow_endpoints(now);
        }
        self.flush_media(now);
    }

    /// When [`Self::handle_timeouts`] is next needed, at the earliest.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let shards = self.shards.iter().map(|shard| shard.lock().poll_timeout());
        let trunks = (self.trunks().iter()).map(|group| group.circuits.lock().poll_timeout());
        let agent = (self.services.agent.iter()).map(|agent| agent.lock().poll_timeout());
        let probes = self.probes.lock().poll_timeout();
        let others = trunks.chain(agent).chain([probes]);
        shards.chain(others).flatten().min()
    }

    /// Acts on a shard, and keeps the count of calls.
    fn with<T>(&self, shard: &Mutex<Shard>, act: impl FnOnce(&mut Shard) -> T) -> T {
        let mut shard = shard.lock();
        let before = shard.calls();
        let result = act(&mut shard);
        if shard.calls() != before {
            let change = shard.calls().wrapping_sub(before);
            self.admission.calls.fetch_add(change, Ordering::Relaxed);
        }
        result
    }

    fn shard(&self, index: usize) -> &Mutex<Shard> {
        &self.shards[index % SHARDS]
    }

    /// Gives an input to a call, if it is still there.
    fn deliver(&self, key: CallKey, input: Input<'_>, now: Instant) {
        self.with(self.shard(key.shard()), |shard| {
            shard.deliver(key, input, &self.services, now);
        });
    }

    fn open(&self, shard: &mut Shard, key: CallKey, arrival: Arrival, now: Now) {
        shard.open(key, arrival, self.config(), &self.services, now);
    }

    /// Blocks the circuits whose endpoints have gone out of service, and unblocks those that are back.
    fn follow_endpoints(&self, now: Instant) {
        let Some(agent) = &self.services.agent else {
            return;
        };
        // Held throughout, so that changes take effect in their order.
        let mut blocking = self.blocking.lock();
        let changes = agent.lock().take_service_changes();
        if changes.is_empty() {
            return;
        }
        for group in self.trunks().iter() {
            let own = changes.iter().filter(|it| it.trunk == group.name);
            let own: HashMap<_, _> = own
                .filter_map(|it| Some((Cic::new(it.circuit)?, it.service)))
                .collect();
            if let Some(service) = own.values().next() {
                let (trunk, circuits) = (&*group.name, Circuits::from_iter(own.keys().copied()));
                tracing::warn!(trunk, %circuits, ?service, "endpoints have changed their service state");
                self.operate(group, now, |all| {
                    blocking.set_service((group.far, all), own, now)
                });
            }
        }
        self.flush_media(now);
    }

    /// Sends the call agent's commands, and gives its events to their calls.
    fn flush_media(&self, now: Instant) {
        let Some(agent) = &self.services.agent else {
            return;
        };
        loop {
            let mut agent = agent.lock();
            while let Some((destination, datagram)) = agent.poll_transmit() {
                self.services.wire.send_mgcp(destination, datagram);
            }
            let Some((key, event)) = agent.poll_event() else {
                return;
            };
            drop(agent);
            self.deliver(key, Input::Media(event), now);
        }
    }
}
