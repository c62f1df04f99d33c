//! The admin listener.

use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;
use prometheus_client::registry::Registry;
use tokio::net::TcpListener;

use super::Shared;
use crate::failure::Failure;
use crate::settings::AdminSettings;

pub(super) async fn bind(settings: &AdminSettings) -> Result<TcpListener, Failure> {
    TcpListener::bind(settings.listen).await.map_err(|error| {
        Failure::refused(format!(
            "admin.listen: cannot listen on {}: {error}",
            settings.listen
        ))
    })
}

pub(super) async fn serve(listener: TcpListener, shared: Arc<Shared>) {
    let routes = Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(readiness))
        .route("/metrics", get(metrics));
    if let Err(error) = axum::serve(listener, routes.with_state(shared)).await {
        tracing::error!(%error, "the admin listener has failed");
    }
}

async fn readiness(State(shared): State<Arc<Shared>>) -> (StatusCode, String) {
    match shared.engine.readiness(Instant::now()) {
        Ok(()) => (StatusCode::OK, "ready\n".to_owned()),
        Err(why) => (StatusCode::SERVICE_UNAVAILABLE, format!("{why}\n")),
    }
}

async fn metrics(State(shared): State<Arc<Shared>>) -> Result<String, StatusCode> {
    let mut registry = Registry::with_prefix("tariffgate");
    shared.engine.metrics().register(&mut registry);
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry)
        .map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    Ok(text)
}
