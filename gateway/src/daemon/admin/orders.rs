//! Carrying out the operator's orders.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use tariffgate_engine::call::Reach;
use tariffgate_engine::records::RecordId;
use tariffgate_engine::{CircuitCommand, CircuitGroup, Engine};
use tariffgate_ss7::isup::Circuits;

use super::connection::Client;
use super::feed::Feed;
use super::{
    CallFilter, CircuitChoice, CircuitRow, Done, Order, Refusal, aside, capture, internal,
};
use crate::daemon::Shared;

/// How many calls are looked at before the client must have read the ones before.
const PAGE: usize = 256;

pub(super) async fn carry_out(
    order: Order,
    shared: Arc<Shared>,
    client: &Client,
) -> Result<Response, Refusal> {
    let done = match order {
        Order::Status => return Ok(Json(aside(&shared, Shared::status).await?).into_response()),
        Order::Circuits { trunk } => return list_circuits(shared, trunk.as_deref()),
        Order::Calls(filter) => return list_calls(shared, filter).await,
        _ if shared.stopping.is_cancelled() => {
            let reason = "the gateway is stopping".to_owned();
            return Err(Refusal(StatusCode::SERVICE_UNAVAILABLE, reason));
        }
        Order::Capture { duration_ms } => {
            return capture::start(shared, client, Duration::from_millis(duration_ms));
        }
        Order::EndCapture => {
            shared.network.tap.end_stream();
            "the capture is ending".to_owned()
        }
        Order::Block(choice) => supervise(&shared, choice, CircuitCommand::Block).await?,
        Order::Unblock(choice) => supervise(&shared, choice, CircuitCommand::Unblock).await?,
        Order::Reset(choice) => supervise(&shared, choice, CircuitCommand::Reset).await?,
        Order::Release { id, cause } => release(&shared, id, cause)?,
        Order::Drain { .. } => {
            shared.engine.set_draining(true);
            let calls = shared.engine.load().calls;
            format!("new calls are refused; calls in progress: {calls}")
        }
        Order::Resume => {
            shared.engine.set_draining(false);
            "new calls are taken".to_owned()
        }
        Order::Reload => {
            // In a task of its own, so that a client that goes away does not leave it half done.
            let reload = tokio::spawn(async move { shared.reload().await });
            reload.await.map_err(internal)?.map_err(|error| {
                let reason = format!("{error}\nthe old settings stay in force");
                Refusal(StatusCode::UNPROCESSABLE_ENTITY, reason)
            })?;
            "the settings have been reloaded".to_owned()
        }
    };
    tracing::info!(by = %client.origin, done, "an order was carried out");
    Ok(Json(Done { done }).into_response())
}

fn release(shared: &Shared, id: RecordId, cause: u8) -> Result<String, Refusal> {
    if !(1..=127).contains(&cause) {
        let reason = format!("the cause is {cause}; 1 to 127 is allowed");
        return Err(Refusal(StatusCode::BAD_REQUEST, reason));
    }
    let (engine, now) = (&shared.engine, Instant::now());
    let key = (engine.key_of(id))
        .ok_or_else(|| Refusal(StatusCode::NOT_FOUND, format!("no live call has id {id}")))?;
    engine.release(key, cause, "the operator released the call", now);
    Ok(format!("call {id} is released with cause {cause}"))
}

async fn supervise(
    shared: &Arc<Shared>,
    choice: CircuitChoice,
    command: CircuitCommand,
) -> Result<String, Refusal> {
    let group = find_circuits(&shared.engine, &choice.trunk)?;
    let (name, all) = (group.name.clone(), group.numbers.clone());
    let circuits = match choice.circuits.trim().eq_ignore_ascii_case("all") {
        true => all.clone(),
        false => (choice.circuits.parse::<Circuits>())
            .map_err(|why| Refusal(StatusCode::BAD_REQUEST, why.to_string()))?,
    };
    let unknown: Circuits = circuits.iter().filter(|cic| !all.contains(*cic)).collect();
    if !unknown.is_empty() {
        let reason = format!("trunk {name} has no circuit {unknown}; it has {all}");
        return Err(Refusal(StatusCode::NOT_FOUND, reason));
    }
    let state = match command {
        CircuitCommand::Block => "blocked",
        CircuitCommand::Unblock => "unblocked",
        CircuitCommand::Reset => "reset",
    };
    let caveat = match group.reach(&*shared.network, Instant::now()) {
        Reach::Unreachable => "; the exchange is unreachable, and does not know yet",
        _ => "",
    };
    let done = format!("trunk {name}: {state} {circuits}{caveat}");
    // A reset may end thousands of calls.
    let act = move |it: &Shared| {
        it.engine
            .supervise(&group, &circuits, command, Instant::now())
    };
    aside(shared, act).await.map(|()| done)
}

fn find_circuits(engine: &Engine, name: &str) -> Result<Arc<CircuitGroup>, Refusal> {
    let config = engine.config();
    check_name("trunk", name, config.trunks.iter().map(|it| &*it.name))?;
    let group = engine.trunks().iter().find(|it| &*it.name == name);
    group.cloned().ok_or_else(|| {
        let reason = format!("trunk {name} is SIP-I, and has no circuits");
        Refusal(StatusCode::NOT_FOUND, reason)
    })
}

fn check_name<'a>(
    kind: &str,
    name: &str,
    known: impl Iterator<Item = &'a str>,
) -> Result<(), Refusal> {
    let known: Vec<_> = known.collect();
    known.contains(&name).then_some(()).ok_or_else(|| {
        let reason = format!("there is no {kind} {name:?}; there is {}", known.join(", "));
        Refusal(StatusCode::NOT_FOUND, reason)
    })
}

fn list_circuits(shared: Arc<Shared>, only: Option<&str>) -> Result<Response, Refusal> {
    let groups = match only {
        Some(name) => vec![find_circuits(&shared.engine, name)?],
        None => shared.engine.trunks().iter().cloned().collect(),
    };
    Ok(list(shared, groups, |shared, group| {
        let circuits: Vec<_> = group.circuits.lock().circuits().collect();
        let rows = circuits.into_iter().map(|status| CircuitRow {
            trunk: group.name.to_string(),
            circuit: status.cic,
            usage: status.usage,
            local_blocking: status.local,
            remote_blocking: status.remote,
            call: status.owner.map(|key| shared.engine.id_of(key)),
        });
        rows.collect()
    }))
}

async fn list_calls(shared: Arc<Shared>, filter: CallFilter) -> Result<Response, Refusal> {
    if let Some(name) = &filter.trunk {
        let config = shared.engine.config();
        check_name("trunk", name, config.trunks.iter().map(|it| &*it.name))?;
    }
    // A peer's name is not checked: a reload may have removed a peer that still has calls.
    let pages = aside(&shared, |shared| {
        let keys = shared.engine.call_keys();
        keys.chunks(PAGE).map(<[_]>::to_vec).collect()
    });
    let pages: Vec<_> = pages.await?;
    let filter = Arc::new(filter);
    Ok(list(shared, pages, move |shared, keys: Vec<_>| {
        let call = |key| shared.engine.call(key, Instant::now());
        let calls = keys.into_iter().filter_map(call);
        calls.filter(|call| filter.takes(&call.details)).collect()
    }))
}

/// Answers with JSON Lines, a page at a time and no faster than the client reads them.
fn list<Page: Send + 'static, Row: Serialize>(
    shared: Arc<Shared>,
    pages: Vec<Page>,
    rows: impl Fn(&Shared, Page) -> Vec<Row> + Clone + Send + 'static,
) -> Response {
    let (feed, response) = Feed::open("application/jsonl");
    tokio::spawn(async move {
        for page in pages {
            let rows = rows.clone();
            let lines = aside(&shared, move |shared| {
                let mut lines = Vec::new();
                for row in rows(shared, page) {
                    serde_json::to_writer(&mut lines, &row).ok()?;
                    lines.push(b'\n');
                }
                Some(lines)
            });
            let lines = lines.await.ok()??;
            feed.send(lines).await?;
        }
        feed.end(None).await
    });
    response
}
