//! Sending the signalling to a client, for a while.

use std::sync::Arc;
use std::time::Duration;

use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::Response;
use tokio::time::sleep;

use super::connection::Client;
use super::feed::Feed;
use super::{DROPPED_TRAILER, MAX_CAPTURE, Refusal};
use crate::daemon::Shared;

const INTERVAL: Duration = Duration::from_millis(50);

pub(super) fn start(
    shared: Arc<Shared>,
    client: &Client,
    duration: Duration,
) -> Result<Response, Refusal> {
    if duration.is_zero() || duration > MAX_CAPTURE {
        let reason = "a capture lasts from a millisecond to an hour";
        return Err(Refusal(StatusCode::BAD_REQUEST, reason.to_owned()));
    }
    let stream = (shared.network.tap.start(duration))
        .map_err(|error| Refusal(StatusCode::CONFLICT, error.to_string()))?;
    tracing::info!(by = %client.origin, ?duration, "a capture has begun");
    client.allow(duration);
    let (feed, mut response) = Feed::open("application/vnd.tcpdump.pcap");
    (response.headers_mut()).insert(header::TRAILER, HeaderValue::from_static(DROPPED_TRAILER));
    tokio::spawn(async move {
        while stream.is_running()
            && !shared.stopped.is_cancelled()
            && feed.send(stream.take()).await.is_some()
        {
            sleep(INTERVAL).await;
        }
        shared.network.tap.stop();
        let dropped = stream.dropped();
        tracing::info!(dropped, "the capture has ended");
        feed.send(stream.take()).await?;
        let mut trailers = HeaderMap::new();
        trailers.insert(DROPPED_TRAILER, dropped.into());
        feed.end(Some(trailers)).await
    });
    Ok(response)
}
