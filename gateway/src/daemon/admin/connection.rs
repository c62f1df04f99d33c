//! The admin connections: how many there are, how large a request is, and how long it may take.

use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io, net::SocketAddr};

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use parking_lot::Mutex;
use tariffgate_engine::metrics::is_worth_logging;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use crate::daemon::Shared;
use crate::net::{ERROR_PAUSE, finish};

const MAX_CONNECTIONS: usize = 64;
const MAX_HEAD: usize = 8192;
const HEAD_TIMEOUT: Duration = Duration::from_secs(5);
/// How long a connection lasts, unless its client authenticates.
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(15);
/// How long a stop waits for the answers in progress.
const STOP_TIMEOUT: Duration = Duration::from_millis(500);
const BUSY: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nretry-after: 1\r\nconnection: close\r\n\
    content-length: 27\r\n\r\ntoo many admin connections\n";

/// Where a connection comes from.
#[derive(Clone, Copy)]
pub(super) enum Origin {
    Tcp(SocketAddr),
    Socket { user: u32, is_allowed: bool },
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => address.fmt(f),
            Self::Socket { user, .. } => write!(f, "uid:{user}"),
        }
    }
}

/// The other end of a connection.
#[derive(Clone)]
pub(super) struct Client {
    pub origin: Origin,
    deadline: Arc<Mutex<Instant>>,
}

impl Client {
    /// Keeps the connection for this much longer.
    pub fn allow(&self, time: Duration) {
        *self.deadline.lock() += time;
    }

    async fn expiry(&self) {
        let deadline = || *self.deadline.lock();
        while Instant::now() < deadline() {
            sleep_until(deadline()).await;
        }
    }
}

pub(super) async fn accept<S, F>(next: impl Fn() -> F, routes: &Router, shared: &Shared)
where
    S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    F: Future<Output = io::Result<(S, Origin)>>,
{
    let metrics = shared.engine.metrics();
    let mut open = JoinSet::new();
    while let Some(accepted) = shared.stopped.run_until_cancelled(next()).await {
        while open.try_join_next().is_some() {}
        match accepted {
            Ok((stream, origin)) if open.len() < MAX_CONNECTIONS => {
                open.spawn(serve(stream, origin, routes.clone()));
            }
            Ok((mut stream, from)) => {
                if is_worth_logging(metrics.dropped("admin", "connections")) {
                    tracing::warn!(%from, "there are too many admin connections");
                }
                // A new connection's buffer is empty, so this does not wait for the client.
                let _ = timeout(ERROR_PAUSE, stream.write_all(BUSY)).await;
            }
            Err(error) => {
                if is_worth_logging(metrics.dropped("admin", "socket")) {
                    tracing::warn!(%error, "an admin connection could not be taken");
                }
                sleep(ERROR_PAUSE).await;
            }
        }
    }
    finish(&mut open, STOP_TIMEOUT).await;
}

/// Answers one request.
async fn serve(stream: impl AsyncRead + AsyncWrite + Unpin, origin: Origin, routes: Router) {
    let deadline = Arc::new(Mutex::new(Instant::now() + CONNECTION_TIMEOUT));
    let client = Client { origin, deadline };
    let routes = TowerToHyperService::new(routes);
    let service = service_fn(|mut request: hyper::Request<hyper::body::Incoming>| {
        request.extensions_mut().insert(client.clone());
        routes.call(request)
    });
    let connection = http1::Builder::new()
        .keep_alive(false)
        .max_buf_size(MAX_HEAD)
        .timer(TokioTimer::new())
        .header_read_timeout(HEAD_TIMEOUT)
        .serve_connection(TokioIo::new(stream), service);
    tokio::select! {
        // A client that disconnects or sends no HTTP is not worth logging.
        _ = connection => {}
        () = client.expiry() => {}
    }
}
