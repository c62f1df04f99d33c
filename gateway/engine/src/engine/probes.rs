//! Watching each server of the peers that have a probe interval.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use tariffgate_sip::{Flow, Message, Probe, Reachability};

use crate::call::Services;
use crate::config::{Config, Neighbour, Peer};
use crate::settings::millis;

pub(super) struct Probes {
    random: fastrand::Rng,
    running: Vec<(Arc<Peer>, SocketAddr, Probe)>,
}

impl Probes {
    pub fn new(random: fastrand::Rng) -> Self {
        let running = Vec::new();
        Self { random, running }
    }

    /// Also starts and stops probes, to follow a reload or a peer's new address.
    pub fn handle_timeout(&mut self, config: &Config, services: &Services, now: Instant) {
        let peers = config.neighbours().map(Neighbour::peer);
        let mut earlier = std::mem::take(&mut self.running);
        for peer in peers.filter(|peer| peer.is_probed()) {
            for server in peer.servers().addresses() {
                let known = (earlier.iter())
                    .position(|(its, at, _)| Arc::ptr_eq(peer, its) && *at == server);
                let mut probe = match known {
                    Some(index) => earlier.swap_remove(index).2,
                    None => self.start(peer, services.flow_to(peer, server), now),
                };
                probe.handle_timeout(now);
                self.running.push((peer.clone(), server, probe));
            }
        }
        self.flush(services);
    }

    fn start(&mut self, peer: &Peer, flow: Flow, now: Instant) -> Probe {
        let interval = millis(peer.settings.probe_interval_ms);
        let call_id = format!("{:032x}", self.random.u128(..));
        let (uri, profile) = (format!("sip:{}", peer.domain), peer.profile.clone());
        let seed = self.random.u64(..);
        Probe::new(&call_id, &uri, flow, profile, interval, seed, now)
    }

    pub fn handle_response(&mut self, response: &Message, flow: Flow, services: &Services) {
        for (peer, _, probe) in &mut self.running {
            if peer.admits(flow) {
                probe.handle_message(response);
            }
        }
        self.flush(services);
    }

    pub fn handle_undeliverable(
        &mut self,
        call_id: &str,
        flow: Flow,
        services: &Services,
        now: Instant,
    ) {
        for (.., probe) in &mut self.running {
            if probe.call_id() == call_id {
                probe.handle_transport_error(flow, now);
            }
        }
        self.flush(services);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.running
            .iter()
            .filter_map(|(.., probe)| probe.poll_timeout())
            .min()
    }

    fn flush(&mut self, services: &Services) {
        for (peer, server, probe) in &mut self.running {
            while let Some((flow, message)) = probe.poll_transmit() {
                // A probe that cannot be sent fails by its timeout.
                services.wire.send_sip(flow, message);
            }
            if let Some(verdict) = probe.poll_event() {
                (peer.servers()).set_down(*server, verdict == Reachability::Down);
                let peer = &*peer.name;
                match verdict {
                    Reachability::Up => tracing::info!(peer, %server, "the peer is up"),
                    Reachability::Down => tracing::warn!(peer, %server, "the peer is down"),
                }
            }
        }
    }
}
