//! Watching the peers that have a probe interval.

use std::sync::Arc;
use std::time::Instant;

use tariffgate_sip::{Flow, Message, Probe, Reachability};

use crate::call::Services;
use crate::config::{Config, Neighbour, Peer};
use crate::settings::millis;

pub(super) struct Probes {
    random: fastrand::Rng,
    running: Vec<(Arc<Peer>, Probe)>,
}

impl Probes {
    pub fn new(random: fastrand::Rng) -> Self {
        let running = Vec::new();
        Self { random, running }
    }

    /// Also starts and stops probes, to follow a reload or a peer's new address.
    pub fn handle_timeout(&mut self, config: &Config, services: &Services, now: Instant) {
        let peers = config.neighbours().map(Neighbour::peer);
        let probed = peers.filter(|peer| peer.settings.probe_interval_ms > 0);
        (self.running).retain(|(known, _)| probed.clone().any(|peer| Arc::ptr_eq(peer, known)));
        for peer in probed {
            let Some(flow) = services.flow_to(peer) else {
                continue;
            };
            match self
                .running
                .iter_mut()
                .find(|(known, _)| Arc::ptr_eq(peer, known))
            {
                Some((_, probe)) => {
                    probe.set_flow(flow);
                    probe.handle_timeout(now);
                }
                None => {
                    let probe = self.start(peer, flow, now);
                    self.running.push((peer.clone(), probe));
                }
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
        for (peer, probe) in &mut self.running {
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
        for (_, probe) in &mut self.running {
            if probe.call_id() == call_id {
                probe.handle_transport_error(flow, now);
            }
        }
        self.flush(services);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.running
            .iter()
            .filter_map(|(_, probe)| probe.poll_timeout())
            .min()
    }

    fn flush(&mut self, services: &Services) {
        for (peer, probe) in &mut self.running {
            while let Some((flow, message)) = probe.poll_transmit() {
                // A probe that cannot be sent fails by its timeout.
                services.wire.send_sip(flow, message);
            }
            if let Some(verdict) = probe.poll_event() {
                peer.set_down(verdict == Reachability::Down);
                match verdict {
                    Reachability::Up => tracing::info!(peer = &*peer.name, "the peer is up"),
                    Reachability::Down => tracing::warn!(peer = &*peer.name, "the peer is down"),
                }
            }
        }
    }
}
