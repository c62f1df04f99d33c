//! Keeping the peers' names resolved, and telling the sockets who is at an address.

use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use tariffgate_engine::config::{Config, Peer, Server};
use tariffgate_engine::settings::Host;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::net::dns::Lookup;
use crate::net::sip::Peers;

/// The bounds on the time between two look-ups. Within them, the records' TTL decides.
const SHORTEST: Duration = Duration::from_secs(1);
const LONGEST: Duration = Duration::from_secs(30);
/// The time after a look-up that has failed.
const RETRY: Duration = Duration::from_secs(5);

/// The peers of the config in force, and those that only calls in progress still have.
pub(super) struct Directory {
    config: Arc<ArcSwap<Config>>,
    in_use: Mutex<Vec<Weak<Peer>>>,
    lookups: Mutex<JoinSet<()>>,
}

impl Directory {
    pub fn new(config: Arc<ArcSwap<Config>>) -> Self {
        Self {
            config,
            in_use: Mutex::default(),
            lookups: Mutex::default(),
        }
    }

    /// Keeps this config's names resolved from now on, each by a task of its own. The future ends
    /// when each has been looked up once, and need not be awaited.
    pub fn follow(&self, config: &Config) -> impl Future<Output = ()> + use<> {
        let (first_round, mut done) = mpsc::channel::<()>(1);
        let (mut lookups, mut in_use) = (JoinSet::new(), self.in_use.lock());
        in_use.retain(|peer| peer.strong_count() > 0);
        for peer in config.neighbours().map(|it| it.peer()) {
            in_use.push(Arc::downgrade(peer));
            if matches!(peer.address.address.host, Host::Name(_)) {
                let name_servers = config.settings.sip.name_servers.clone();
                let lookup = Lookup::new(peer.address.clone(), peer.settings.srv, name_servers);
                lookups.spawn(keep_resolved(peer.clone(), lookup, first_round.clone()));
            }
        }
        *self.lookups.lock() = lookups;
        async move {
            done.recv().await;
        }
    }
}

impl Peers for Directory {
    fn admits(&self, ip: IpAddr) -> bool {
        (self.config.load().neighbours()).any(|it| it.peer().is_on(ip))
    }

    fn names(&self, remote: SocketAddr) -> Vec<Host> {
        let config = self.config.load();
        let listed = config.neighbours().map(|it| it.peer().clone());
        let names = names_at(remote, listed.collect());
        if !names.is_empty() {
            return names;
        }
        let in_use = self.in_use.lock();
        names_at(remote, in_use.iter().filter_map(Weak::upgrade).collect())
    }
}

/// The names of the peer that listens at this address, or else of all that are on its host.
fn names_at(remote: SocketAddr, mut peers: Vec<Arc<Peer>>) -> Vec<Host> {
    let (ip, port) = (remote.ip(), remote.port());
    match peers.iter().any(|peer| peer.is_at(ip, port)) {
        true => peers.retain(|peer| peer.is_at(ip, port)),
        false => peers.retain(|peer| peer.is_on(ip)),
    }
    peers.iter().flat_map(|peer| peer.names(ip)).collect()
}

/// A name that cannot be resolved keeps the addresses that it had. Only changes are logged.
async fn keep_resolved(peer: Arc<Peer>, lookup: Lookup, first_round: mpsc::Sender<()>) {
    let (name, mut first_round) = (&*peer.name, Some(first_round));
    let mut last_faults = Vec::new();
    loop {
        let known = peer.servers().list();
        let (faults, pause) = match lookup.run(&known).await {
            Ok(mut found) => {
                if found.servers.is_empty() && found.faults.is_empty() {
                    (found.faults).push("its SRV records name no server".to_owned());
                }
                peer.servers().replace(found.servers);
                let left = |until: Instant| until.saturating_duration_since(Instant::now());
                (found.faults, found.valid_until.map_or(LONGEST, left))
            }
            Err(reason) => (vec![reason], RETRY),
        };
        let servers = peer.servers().list();
        if peer.settings.srv && servers != known {
            let servers = describe(&servers);
            tracing::info!(peer = name, servers, "the peer's servers are found");
        }
        for reason in faults.iter().filter(|it| !last_faults.contains(*it)) {
            tracing::warn!(peer = name, reason, "the peer's name is not resolved");
        }
        let longest = if faults.is_empty() { LONGEST } else { RETRY };
        last_faults = faults;
        drop(first_round.take());
        tokio::time::sleep(pause.clamp(SHORTEST, longest)).await;
    }
}

fn describe(servers: &[Server]) -> String {
    let one = |it: &Server| {
        let (host, priority, weight) = (&it.host, it.priority, it.weight);
        let at = it.addresses.first()?;
        Some(format!(
            "{host} at {at}, priority {priority}, weight {weight}"
        ))
    };
    Vec::from_iter(servers.iter().filter_map(one)).join("; ")
}
