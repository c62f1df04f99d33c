//! Health checks, metrics and control: HTTP on a TCP listener and on a Unix socket.

mod capture;
mod connection;
mod feed;
mod order;
mod orders;
pub mod socket;
pub mod token;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::to_bytes;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Router};
use tariffgate_engine::metrics::is_worth_logging;
use tariffgate_engine::settings::Settings;
use tokio::net::TcpListener;

pub use order::{
    CONTROL_PATH, CallFilter, CircuitChoice, CircuitRow, DROPPED_TRAILER, Done, MAX_CAPTURE, Order,
};

use super::{Shared, gauges};
use crate::failure::Failure;
use connection::{Client, Origin};
use socket::ControlSocket;

const MAX_ORDER: usize = 64 * 1024;
/// How long a client that has been let in has to send its order and read the answer.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);
const OPENMETRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// The two ways in.
pub(super) struct Listeners {
    tcp: TcpListener,
    socket: ControlSocket,
    /// The TCP listener's address, as it was bound.
    pub address: SocketAddr,
}

/// A request that is not carried out, and why.
struct Refusal(StatusCode, String);

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let challenge = (self.0 == StatusCode::UNAUTHORIZED)
            .then_some([(header::WWW_AUTHENTICATE, "Bearer realm=\"tariffgate\"")]);
        (self.0, challenge, format!("{}\n", self.1)).into_response()
    }
}

impl Listeners {
    pub async fn bind(settings: &Settings) -> Result<Self, Failure> {
        let admin = &settings.admin;
        let tcp = TcpListener::bind(admin.listen).await.map_err(|error| {
            let address = admin.listen;
            Failure::refused(format!("admin.listen: cannot listen on {address}: {error}"))
        })?;
        let path = socket::path(admin.socket.as_deref(), &settings.records.directory);
        let socket = ControlSocket::bind(&path, admin.socket_for_group).map_err(|error| {
            let path = path.display();
            Failure::refused(format!("admin.socket: cannot listen on {path}: {error}"))
        })?;
        Ok(Self {
            address: tcp.local_addr().map_err(Failure::refused)?,
            tcp,
            socket,
        })
    }

    /// Serves until the daemon has stopped, and then lets the answers in progress end.
    pub async fn serve(self, shared: Arc<Shared>) {
        let routes = Router::new()
            .route("/healthz", get(async || "ok\n"))
            .route("/readyz", get(readiness))
            .route("/metrics", get(metrics))
            .route(CONTROL_PATH, post(control))
            .with_state(shared.clone());
        let tcp = || async {
            let (stream, from) = self.tcp.accept().await?;
            Ok((stream, Origin::Tcp(from)))
        };
        // Each listener has its own connection limit, so that TCP clients cannot shut out `ctl`.
        tokio::join!(
            connection::accept(tcp, &routes, &shared),
            connection::accept(|| self.socket.accept(), &routes, &shared),
        );
    }
}

/// Does work that grows with the calls or circuits away from the threads that carry them, and one
/// piece at a time, so that however many clients ask, they hold at most one of the calls' locks.
async fn aside<T: Send + 'static>(
    shared: &Arc<Shared>,
    work: impl FnOnce(&Shared) -> T + Send + 'static,
) -> Result<T, Refusal> {
    let (turn, shared) = (shared.surveying.clone().lock_owned().await, shared.clone());
    let work = move || {
        let _turn = turn;
        work(&shared)
    };
    tokio::task::spawn_blocking(work).await.map_err(internal)
}

fn internal(error: impl ToString) -> Refusal {
    Refusal(StatusCode::INTERNAL_SERVER_ERROR, error.to_string())
}

async fn readiness(State(shared): State<Arc<Shared>>) -> Result<&'static str, Refusal> {
    (shared.engine.readiness(Instant::now()))
        .map(|()| "ready\n")
        .map_err(|why| Refusal(StatusCode::SERVICE_UNAVAILABLE, why.to_string()))
}

async fn metrics(State(shared): State<Arc<Shared>>) -> Result<Response, Refusal> {
    let text = aside(&shared, gauges::encode).await?.map_err(internal)?;
    Ok(([(header::CONTENT_TYPE, OPENMETRICS)], text).into_response())
}

async fn control(
    State(shared): State<Arc<Shared>>,
    Extension(client): Extension<Client>,
    request: Request,
) -> Result<Response, Refusal> {
    authorize(&shared, client.origin, request.headers()).inspect_err(|Refusal(_, reason)| {
        if is_worth_logging(shared.engine.metrics().dropped("admin", "unauthorized")) {
            tracing::warn!(by = %client.origin, reason, "an order was refused");
        }
    })?;
    client.allow(REQUEST_TIMEOUT);
    let body = to_bytes(request.into_body(), MAX_ORDER)
        .await
        .map_err(|_| {
            let reason = format!("an order must arrive whole, in at most {MAX_ORDER} octets");
            Refusal(StatusCode::PAYLOAD_TOO_LARGE, reason)
        })?;
    let order = serde_json::from_slice(&body)
        .map_err(|error| Refusal(StatusCode::BAD_REQUEST, format!("no such order: {error}")))?;
    orders::carry_out(order, shared, &client).await
}

fn authorize(shared: &Shared, origin: Origin, headers: &HeaderMap) -> Result<(), Refusal> {
    let refuse = |status, reason: &str| Err(Refusal(status, reason.to_owned()));
    match (origin, shared.token.load().as_deref()) {
        (Origin::Socket { is_allowed, .. }, _) if is_allowed => Ok(()),
        (Origin::Socket { .. }, _) => refuse(
            StatusCode::FORBIDDEN,
            "the control socket is for the gateway's own user and root",
        ),
        (Origin::Tcp(_), None) => refuse(
            StatusCode::FORBIDDEN,
            "control over TCP is off: use the control socket, or set admin.token_file",
        ),
        (Origin::Tcp(_), Some(token)) if token.is_in(headers) => Ok(()),
        (Origin::Tcp(_), Some(_)) => {
            refuse(StatusCode::UNAUTHORIZED, "the token is missing or wrong")
        }
    }
}
