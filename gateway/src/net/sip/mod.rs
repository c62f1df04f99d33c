//! SIP over UDP, TCP and TLS (RFC 3261 section 18).

mod connect;
mod connection;
mod datagram;
mod identity;
mod pool;
mod tls;

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use bytes::Bytes;
use parking_lot::Mutex;
use socket2::{Domain, Socket, Type};
use tariffgate_engine::settings::{Host, Limits, SipAddress, TlsSettings};
use tariffgate_sip::{Content, Flow, Frame, Framer, FramingError, Message, Transport};
use tokio::sync::mpsc;
use tokio::task::{JoinSet, unconstrained};
use tokio_util::sync::CancellationToken;
use tracing::{debug, warn};

use super::{Inbox, Resolver, count_fault, finish};
use datagram::Datagrams;
use pool::{Pool, Queue};
pub(crate) use tls::Tls;

/// How long [`Sockets::stop`] waits for the connections.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);

/// What the sockets tell their user.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// One whole message arrived, not yet parsed. Over UDP it may be from anyone.
    Message(Flow, Bytes),
    /// The kernel refused the datagram; or a connection could not be opened, or ended before this
    /// message was known to be written.
    SendFailed {
        flow: Flow,
        message: Bytes,
        reason: Arc<str>,
    },
}

/// Why a message was not taken. No [`Event::SendFailed`] follows.
#[derive(Debug, thiserror::Error)]
pub enum SendError {
    /// The queue of the connection or of the UDP socket is full. That may pass.
    #[error("too much is waiting to be written")]
    QueueFull,
    #[error("the limit on SIP connections is reached")]
    TooManyConnections,
    /// UDP is sent from a listener, and there is none for this IP version.
    #[error("no UDP listener can send to {0}")]
    NoListener(SocketAddr),
    #[error("a message of {0} octets is too long for UDP")]
    TooLong(usize),
    /// [`Sockets::stop`] was called.
    #[error("the SIP sockets have been closed")]
    Stopped,
}

/// Who is at the far end of a connection.
pub trait Peers: Send + Sync + 'static {
    /// Whether this host may connect. It is asked before anything is read.
    fn admits(&self, ip: IpAddr) -> bool;
    /// The names of which a certificate from this address must have one. A server is asked for the
    /// first.
    fn names(&self, remote: SocketAddr) -> Vec<Host>;
}

/// What the tasks have in common.
struct Shared {
    limits: Limits,
    peers: Arc<dyn Peers>,
    tls: ArcSwap<Tls>,
    pool: Mutex<Pool>,
    faults: Mutex<u64>,
    stopping: CancellationToken,
}

impl Shared {
    fn note_fault(&self, what: std::fmt::Arguments<'_>) {
        let mut count = self.faults.lock();
        if count_fault(&mut count) {
            warn!(count = *count, "{what}");
        } else {
            debug!("{what}");
        }
    }
}

/// All SIP sockets. When this is dropped, they close.
pub struct Sockets {
    shared: Arc<Shared>,
    listeners: Vec<(Transport, SocketAddr)>,
    datagrams: Vec<Arc<Datagrams>>,
    dial: mpsc::UnboundedSender<Queue>,
    /// The tasks that write, and those that read the UDP sockets.
    tasks: tokio::sync::Mutex<[JoinSet<()>; 2]>,
}

impl Sockets {
    /// Binds the listeners and starts to read them. A host name is bound at its first address.
    pub async fn bind(
        listeners: &[SipAddress],
        tls: &TlsSettings,
        limits: Limits,
        peers: Arc<dyn Peers>,
        inbox: impl Inbox<Event>,
    ) -> Result<Self, String> {
        limits.validate()?;
        let listens = listeners.iter().any(|it| it.transport == Transport::Tls);
        let shared = Arc::new(Shared {
            limits,
            peers,
            tls: ArcSwap::from_pointee(Tls::load(tls, listens)?),
            pool: Mutex::default(),
            faults: Mutex::default(),
            stopping: CancellationToken::new(),
        });

        let (mut bound, mut datagrams, mut streams) = (Vec::new(), Vec::new(), Vec::new());
        for listener in listeners {
            let local = async {
                let found = Resolver::default().resolve(&listener.address).await?;
                let &address = found.first().ok_or(io::ErrorKind::NotFound)?;
                if listener.transport == Transport::Udp {
                    let socket = Arc::new(Datagrams::bind(address, &limits)?);
                    datagrams.push(socket.clone());
                    return Ok(socket.local);
                }
                let socket = connect::bind(address)?;
                let local = socket.local_addr()?;
                streams.push((socket, (listener.transport, local)));
                Ok(local)
            };
            let failed = |error: io::Error| format!("cannot listen on {listener}: {error}");
            let local = local.await.map_err(failed)?;
            bound.push((listener.transport, local));
        }

        let inbox = Arc::new(inbox);
        let (dial, wanted) = mpsc::unbounded_channel();
        let (mut connecting, mut receiving) = (JoinSet::new(), JoinSet::new());
        connecting.spawn(connect::dial(wanted, shared.clone(), inbox.clone()));
        for (socket, local) in streams {
            let (shared, inbox) = (shared.clone(), inbox.clone());
            connecting.spawn(connect::accept(socket, local, shared, inbox));
        }
        for socket in &datagrams {
            connecting.spawn(socket.clone().transmit(shared.clone(), inbox.clone()));
            // The runtime's own budget would end each turn of reading much sooner.
            let receive = socket.clone().receive(shared.clone(), inbox.clone());
            receiving.spawn(unconstrained(receive));
        }
        Ok(Self {
            shared,
            listeners: bound,
            datagrams,
            dial,
            tasks: tokio::sync::Mutex::new([connecting, receiving]),
        })
    }

    /// The listeners as they were bound, in the order of the settings.
    pub fn listeners(&self) -> &[(Transport, SocketAddr)] {
        &self.listeners
    }

    /// The flow for a new request to `remote`.
    ///
    /// Its local address is that of a listener of the same IP version: one of this transport if
    /// there is one, and one on loopback only for a peer on loopback or as a last resort. Without
    /// any it is the unspecified address, with port 0.
    pub fn flow_to(&self, transport: Transport, remote: SocketAddr) -> Flow {
        let listeners = self.listeners().iter();
        let best = listeners
            .filter(|(_, local)| local.is_ipv4() == remote.is_ipv4())
            .min_by_key(|(other, local)| {
                let cut_off = local.ip().is_loopback() && !remote.ip().is_loopback();
                (cut_off, *other != transport)
            });
        let unspecified: IpAddr = match remote {
            SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        Flow {
            transport,
            local: best.map_or((unspecified, 0).into(), |listener| listener.1),
            remote,
        }
    }

    /// Sends a message, without waiting and without calling the inbox.
    ///
    /// It joins the queue of the UDP socket, or that of the connection with `flow.remote`, which
    /// is opened if there is none.
    pub fn send(&self, flow: Flow, message: Bytes) -> Result<(), SendError> {
        let (shared, datagrams) = (&self.shared, &self.datagrams);
        if flow.transport == Transport::Udp {
            let mut usable =
                (datagrams.iter()).filter(|it| it.local.is_ipv4() == flow.remote.is_ipv4());
            let socket = usable.clone().find(|it| it.local == flow.local);
            let socket = socket.or_else(|| usable.next());
            let socket = socket.ok_or(SendError::NoListener(flow.remote))?;
            return match shared.stopping.is_cancelled() {
                true => Err(SendError::Stopped),
                false => socket.send(flow, message),
            };
        }

        let mut pool = shared.pool.lock();
        if let Some(writer) = pool.writer(flow) {
            return writer.push(message);
        }
        if shared.stopping.is_cancelled() {
            return Err(SendError::Stopped);
        }
        if pool.outbound >= shared.limits.connections {
            return Err(SendError::TooManyConnections);
        }
        pool.outbound += 1;
        let queue = pool.register(flow, &shared.limits);
        let pushed = queue.writer.push(message);
        self.dial.send(queue).or(Err(SendError::Stopped))?;
        pushed
    }

    /// Whether a TCP or TLS flow has a connection, open or being opened.
    pub fn is_connected(&self, flow: Flow) -> bool {
        self.shared.pool.lock().writer(flow).is_some()
    }

    /// Whether the far end of a flow may be taken for one of these hosts: its certificate names
    /// one, or it did not have to show any.
    pub fn is_certified(&self, flow: Flow, hosts: &[Host]) -> bool {
        if flow.transport != Transport::Tls {
            return true;
        }
        let writer = self.shared.pool.lock().writer(flow).cloned();
        match writer.as_ref().and_then(|it| it.certificate.get()) {
            Some(certificate) => identity::check(certificate, hosts).is_ok(),
            None => !self.shared.tls.load().requires_client_certificate,
        }
    }

    /// Reads the certificates again, for connections opened from now on. After an error the old
    /// ones stay in force.
    pub fn reload_tls(&self, settings: &TlsSettings) -> Result<(), String> {
        let listens = self.listeners().iter().any(|it| it.0 == Transport::Tls);
        let tls = Tls::load(settings, listens)?;
        self.shared.tls.store(Arc::new(tls));
        Ok(())
    }

    /// The connections that are open or being opened, in both directions.
    pub fn connections(&self) -> usize {
        let pool = self.shared.pool.lock();
        pool.inbound + pool.outbound
    }

    /// How many connections were refused or failed, and messages were too long, since the start.
    pub fn faults(&self) -> u64 {
        *self.shared.faults.lock()
    }

    /// Writes what is queued, closes the connections and stops reading. It gives up on a peer that
    /// takes more than two seconds.
    pub async fn stop(&self) {
        self.shared.stopping.cancel();
        let [connecting, receiving] = &mut *self.tasks.lock().await;
        finish(connecting, STOP_TIMEOUT).await;
        receiving.shutdown().await;
        self.shared.pool.lock().clear();
    }
}

fn open(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    socket.set_nonblocking(true)?;
    if address.is_ipv6() {
        // So that 0.0.0.0 and [::] can share a port, and a peer has one address, not two forms.
        socket.set_only_v6(true)?;
    }
    Ok(socket)
}

/// The response to a request that cannot be framed, if enough of its start can be read.
fn refusal(flow: Flow, start: Bytes, error: FramingError) -> Option<(Flow, Bytes)> {
    let request = Message::parse(start).map_or_else(|malformed| malformed.partial, Some)?;
    request.header("Via")?;
    request.reply(flow, error.status(), &Content::new().warning(error))
}
