//! The servers behind one peer's address, and which of them a new call should try.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use parking_lot::Mutex;

use crate::settings::Host;

/// The longest pause that a Retry-After gets, so that one response cannot cut a server off for long.
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
/// How long a server that has left an INVITE unanswered comes after the peer's others.
const SUSPICION: Duration = Duration::from_secs(30);
/// How many addresses are remembered after they have left DNS.
const MAX_FORMER: usize = 64;

/// The target of an SRV record, or the one host of a peer that has none.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Server {
    /// Its name.
    pub host: Host,
    /// Calls go to the first. Messages may come from any.
    pub addresses: Vec<SocketAddr>,
    /// The lowest is tried first.
    pub priority: u16,
    /// Its share of the calls among servers of one priority.
    pub weight: u16,
}

impl Server {
    /// A peer's only server.
    pub fn only(host: Host, addresses: Vec<SocketAddr>) -> Self {
        Self {
            host,
            addresses,
            priority: 0,
            weight: 0,
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct Health {
    /// It has failed its probes.
    is_down: bool,
    paused_until: Option<Instant>,
    suspect_until: Option<Instant>,
}

#[derive(Debug)]
struct Entry {
    /// The server's first address.
    address: SocketAddr,
    server: Server,
    health: Arc<Mutex<Health>>,
}

/// A server that a call may try.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Candidate {
    pub address: SocketAddr,
    /// It has asked for no calls at present.
    pub is_paused: bool,
}

/// What is known of a peer's servers. It is kept across a reload.
#[derive(Debug, Default)]
pub struct Servers {
    entries: ArcSwap<Vec<Entry>>,
    /// Calls in progress may still use these. The newest is last.
    former: Mutex<Vec<SocketAddr>>,
}

impl Servers {
    /// Takes the result of a look-up. A server that stays keeps its health.
    pub fn replace(&self, mut servers: Vec<Server>) {
        let mut former = self.former.lock();
        let old = self.entries.load_full();
        let mut entries: Vec<Entry> = Vec::new();
        servers.sort_by_key(|server| server.priority);
        for server in servers {
            let is_new = |address: &&SocketAddr| entries.iter().all(|it| it.address != **address);
            if let Some(&address) = server.addresses.first().filter(is_new) {
                let known = old.iter().find(|it| it.address == address);
                entries.push(Entry {
                    address,
                    server,
                    health: known.map(|it| it.health.clone()).unwrap_or_default(),
                });
            }
        }
        former.extend(old.iter().flat_map(|it| &it.server.addresses));
        former.retain(|at| !entries.iter().any(|it| it.server.addresses.contains(at)));
        let excess = former.len().saturating_sub(MAX_FORMER);
        former.drain(..excess);
        self.entries.store(Arc::new(entries));
    }

    /// The servers, by priority.
    pub fn list(&self) -> Vec<Server> {
        let entries = self.entries.load();
        entries.iter().map(|it| it.server.clone()).collect()
    }

    /// The address that calls go to, for each server.
    pub(crate) fn addresses(&self) -> Vec<SocketAddr> {
        self.entries.load().iter().map(|it| it.address).collect()
    }

    /// Whether any server has an address that fits.
    pub(super) fn has(&self, fits: impl Fn(&SocketAddr) -> bool) -> bool {
        (self.entries.load().iter()).any(|it| it.server.addresses.iter().any(&fits))
    }

    /// Whether an address that has left DNS fits.
    pub(super) fn had(&self, fits: impl Fn(&SocketAddr) -> bool) -> bool {
        self.former.lock().iter().any(fits)
    }

    /// The server with this name and port.
    pub(super) fn named(&self, name: &str, port: u16) -> Option<SocketAddr> {
        let is_named = |host: &Host| matches!(host, Host::Name(its) if is_same_name(its, name));
        let entries = self.entries.load();
        let is_it = |it: &&Entry| it.address.port() == port && is_named(&it.server.host);
        entries.iter().find(is_it).map(|it| it.address)
    }

    /// The first server that is up, or the one on this host if there is one.
    pub(super) fn nearest(&self, host: Option<IpAddr>) -> Option<SocketAddr> {
        let entries = self.entries.load();
        let rank = |it: &&Entry| (Some(it.address.ip()) != host, it.health.lock().is_down);
        entries.iter().min_by_key(rank).map(|it| it.address)
    }

    /// Whether any server is up. Without probes, each is.
    pub(super) fn is_any_up(&self, is_probed: bool) -> bool {
        (self.entries.load().iter()).any(|it| !(is_probed && it.health.lock().is_down))
    }

    /// The servers that are up, in the order for one call: by priority, and within one by a draw
    /// in proportion to the weights (RFC 2782). Those under suspicion come last.
    pub(super) fn draw(
        &self,
        is_probed: bool,
        now: Instant,
        random: &mut fastrand::Rng,
    ) -> Vec<Candidate> {
        let lasts = |until: Option<Instant>| until.is_some_and(|until| now < until);
        let mut ranked = Vec::new();
        for entry in self.entries.load().iter() {
            let (health, server) = (*entry.health.lock(), &entry.server);
            if is_probed && health.is_down {
                continue;
            }
            // Of exponential variates, each is the least in proportion to its rate.
            let lot = -(1.0 - random.f64()).ln() / f64::from(server.weight.max(1));
            let is_suspect = lasts(health.suspect_until);
            let candidate = Candidate {
                address: entry.address,
                is_paused: lasts(health.paused_until),
            };
            let class = (is_suspect, server.priority, server.weight == 0);
            ranked.push((class, lot, candidate));
        }
        ranked.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        ranked.into_iter().map(|(.., it)| it).collect()
    }

    /// Records the result of a server's probes.
    pub(crate) fn set_down(&self, address: SocketAddr, is_down: bool) {
        self.update(address, |health| health.is_down = is_down);
    }

    /// Records that a server has left an INVITE without any response.
    pub(crate) fn suspect(&self, address: SocketAddr, now: Instant) {
        self.update(address, |it| it.suspect_until = Some(now + SUSPICION));
    }

    /// Records a 503 with Retry-After. Gives the length of the pause, if one begins.
    pub(crate) fn pause(
        &self,
        address: SocketAddr,
        asked: Duration,
        now: Instant,
    ) -> Option<Duration> {
        let length = Some(asked.min(LONGEST_PAUSE)).filter(|it| !it.is_zero())?;
        let old = self.update(address, |it| it.paused_until.replace(now + length))?;
        old.is_none_or(|until| until <= now).then_some(length)
    }

    fn update<T>(&self, address: SocketAddr, change: impl FnOnce(&mut Health) -> T) -> Option<T> {
        let entries = self.entries.load();
        let entry = entries.iter().find(|it| it.address == address)?;
        Some(change(&mut entry.health.lock()))
    }
}

fn is_same_name(one: &str, other: &str) -> bool {
    (one.trim_end_matches('.')).eq_ignore_ascii_case(other.trim_end_matches('.'))
}
