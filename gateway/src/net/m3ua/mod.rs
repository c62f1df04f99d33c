//! The M3UA links: they stay connected, share the traffic, and stand in for each other.

mod congestion;
mod link;
mod outgoing;
mod procedures;
mod routes;
mod sctp;
mod socket;
mod status;
mod tasks;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tariffgate_engine::settings::{LinkSettings, LinkTransport};
use tariffgate_ss7::m3ua::Role;
use tariffgate_ss7::{PointCode, Transfer};
use tokio::task::JoinSet;

use super::{Inbox, finish};
pub use congestion::Congestion;
use link::Link;
use routes::Routes;
use socket::Listener;
pub use status::{DestinationStatus, LinkCounters, LinkState, LinkStatus, Status};
use tasks::Shared;

/// How long [`Links::stop`] waits for the peers, and then for the inbox.
const STOP_TIMEOUTS: [Duration; 2] = [Duration::from_secs(3), Duration::from_secs(1)];

/// What the links tell their user.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// A message arrived. Its point codes are for the user to check.
    Transfer(Transfer),
    /// MTP-RESUME. Every destination starts as unreachable.
    Reachable(PointCode),
    /// MTP-PAUSE. Messages for it are still taken for `hold_ms`, in case it returns.
    Unreachable(PointCode),
    /// The network reports congestion.
    Congested {
        point_code: PointCode,
        /// From 1 to 3, or 0 when it is over.
        level: u8,
    },
    /// The network reports that a user part is missing.
    UserPartUnavailable {
        point_code: PointCode,
        /// The user part's service indicator.
        user: u16,
        /// 0 unknown, 1 unequipped, 2 inaccessible.
        cause: u16,
    },
    /// Messages that [`Links::send`] took were dropped, as no link took them in time.
    Dropped {
        point_code: PointCode,
        messages: usize,
    },
}

/// Why a message was not taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SendError {
    /// The destination has been unreachable for longer than messages are held.
    #[error("no M3UA link reaches point code {0}")]
    Unreachable(PointCode),
    #[error("the M3UA link's queue is full")]
    QueueFull,
    #[error("a message of {0} octets is too long for MTP3")]
    TooLong(usize),
    /// [`Links::stop`] was called.
    #[error("the M3UA links have been stopped")]
    Stopped,
}

/// Why the links cannot start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("{0}")]
    Settings(String),
    /// The kernel lacks the transport, or a listener cannot be bound.
    #[error("M3UA link {link:?}: {error}")]
    Socket { link: String, error: io::Error },
}

/// All the links. When this is dropped, the connections are cut.
pub struct Links {
    shared: Arc<Shared>,
    /// The links' tasks, and the one that feeds the inbox.
    tasks: tokio::sync::Mutex<[JoinSet<()>; 2]>,
}

impl Links {
    /// Binds the listeners and starts to connect, on the current tokio runtime.
    ///
    /// `destinations` are the point codes that events are wanted for: those of the trunks. A peer
    /// that is down is no error.
    pub fn start(
        settings: &[LinkSettings],
        destinations: &[PointCode],
        inbox: impl Inbox<Event>,
    ) -> Result<Self, StartError> {
        LinkSettings::validate_all(settings).map_err(StartError::Settings)?;
        let mut links = Vec::new();
        let mut listeners = Vec::new();
        for (index, settings) in settings.iter().enumerate() {
            let mut link = Link::new(settings.name_at(index), settings.clone());
            let listener = match settings.role() {
                Role::Asp => socket::probe(settings.transport).map(|()| None),
                _ => Listener::bind(settings.transport, &settings.listen).map(Some),
            };
            let listener = listener.map_err(|error| StartError::Socket {
                link: link.name.clone(),
                error,
            })?;
            if let Some(listener) = &listener {
                link.settings.listen.clone_from(&listener.addresses);
            }
            links.push(link);
            listeners.push(listener);
        }

        let mut routes = Routes::new(links);
        let listed = settings.iter().flat_map(|link| &link.point_codes);
        for &destination in destinations.iter().chain(listed) {
            routes.watch(destination, Instant::now());
        }
        let shared = Arc::new(Shared {
            routes: Mutex::new(routes),
            ..Shared::default()
        });

        let (mut links, mut delivery) = (JoinSet::new(), JoinSet::new());
        for (index, (settings, listener)) in settings.iter().zip(listeners).enumerate() {
            match listener {
                Some(listener) => links.spawn(tasks::listen(shared.clone(), index, listener)),
                None => links.spawn(tasks::connect(shared.clone(), index, settings.clone())),
            };
        }
        links.spawn(tasks::expire(shared.clone()));
        delivery.spawn(tasks::deliver(shared.clone(), inbox));
        let tasks = tokio::sync::Mutex::new([links, delivery]);
        Ok(Self { shared, tasks })
    }

    fn routes(&self) -> parking_lot::MutexGuard<'_, Routes> {
        self.shared.routes.lock()
    }

    /// Queues a message, without waiting and without calling the inbox. Messages with the same
    /// destination and SLS are written in the order of these calls.
    pub fn send(&self, transfer: Transfer) -> Result<(), SendError> {
        self.routes().send(transfer)
    }

    /// Whether an active link leads to this destination.
    pub fn reachable(&self, destination: PointCode) -> bool {
        self.routes().reachable(destination)
    }

    /// Whether new calls to this destination are held back: the network has lately reported
    /// congestion, or the queue of one of its links is over half full.
    pub fn congested(&self, destination: PointCode) -> bool {
        self.routes().congested(destination, Instant::now())
    }

    /// Counts a new call to this destination, and says whether congestion leaves room for it.
    pub fn admit_call(&self, destination: PointCode) -> bool {
        self.routes().admit_call(destination, Instant::now())
    }

    /// The state of every link and destination.
    pub fn status(&self) -> Status {
        self.routes().status(Instant::now())
    }

    /// The first address of each listening link, with the port that was bound, in the order of
    /// the settings.
    pub fn local_addrs(&self) -> Vec<SocketAddr> {
        let routes = self.routes();
        let first = |link: &Link| link.settings.listen.first().copied();
        routes.links.iter().filter_map(first).collect()
    }

    /// Writes what is queued, takes each association down in good order, and delivers what has
    /// arrived. It gives up on a peer or an inbox that takes more than a few seconds.
    pub async fn stop(&self) {
        let shared = &self.shared;
        {
            let mut routes = self.routes();
            routes.stopping = true;
            routes.wake_all();
        }
        shared.stopping.cancel();

        let [links, delivery] = &mut *self.tasks.lock().await;
        finish(links, STOP_TIMEOUTS[0]).await;
        self.routes().discard_all();
        shared.stopped.cancel();
        finish(delivery, STOP_TIMEOUTS[1]).await;
    }
}
