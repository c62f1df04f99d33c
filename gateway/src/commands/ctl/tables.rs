//! The daemon's answers, for people.

use jiff::Timestamp;
use tariffgate_ss7::isup::{Blocking, Circuits};

use tariffgate_charging::Unit;
use tariffgate_codec_asn1::Format;
use tariffgate_engine::call::CallStatus;
use tariffgate_engine::records::CallDirection;
use tariffgate_trace::plain;
use tariffgate_words as words;

use crate::commands::name_of;
use crate::daemon::admin::CircuitRow;
use crate::daemon::{PeerStatus, Status, TrunkStatus};
use crate::net::m3ua::LinkStatus;

/// One peer's long text does not widen every row.
const MAX_PADDING: usize = 40;

/// Every cell goes through [`plain`] here, as peers write some of them.
fn table<const N: usize>(head: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let rows = std::iter::once(head.map(str::to_owned)).chain(rows);
    let rows = Vec::from_iter(rows.map(|row| row.map(|cell| plain(&cell).into_owned())));
    let widths: [usize; N] = std::array::from_fn(|column| {
        let widths = rows.iter().map(|row| row[column].chars().count());
        widths.max().unwrap_or_default().min(MAX_PADDING)
    });
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths);
        let line = String::from_iter(cells.map(|(cell, width)| format!("{cell:width$}  ")));
        format!("{}\n", line.trim_end())
    };
    rows.iter().map(line).collect()
}

fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or_else(|| "-".to_owned(), |value| value.to_string())
}

fn since(start: Timestamp) -> String {
    let seconds = Timestamp::now().duration_since(start).as_secs().max(0);
    let (hours, minutes) = (seconds / 3600, seconds / 60 % 60);
    format!("{hours}:{minutes:02}:{:02}", seconds % 60)
}

pub fn status(status: &Status) -> String {
    let readiness = match &status.reason {
        Some(reason) => format!("not ready: {reason}"),
        None => "ready".to_owned(),
    };
    let (version, uptime) = (&status.version, since(status.started));
    let mut lines = vec![
        format!("tariffgate {version}, up {uptime}, {readiness}"),
        format!("calls: {}", status.calls),
    ];
    if !status.records_writable {
        lines.push("call records cannot be written".to_owned());
    }
    if let Some(error) = &status.reload_error {
        let reason = format!("the last reload failed: {error}");
        lines.extend(reason.lines().map(str::to_owned));
    }
    let mut parts = vec![lines.iter().map(|it| format!("{}\n", plain(it))).collect()];
    if !status.m3ua.links.is_empty() {
        let head = [
            "LINK", "ADDRESS", "STATE", "SENT", "RECEIVED", "ERRORS", "FAULT",
        ];
        parts.push(table(head, status.m3ua.links.iter().map(link)));
    }
    let head = [
        "TRUNK",
        "POINT CODE",
        "STATE",
        "AVAILABLE",
        "BUSY",
        "BLOCKED",
        "OUT OF SERVICE",
    ];
    parts.push(table(head, status.trunks.iter().map(trunk)));
    let head = ["PEER", "ADDRESS", "STATE"];
    parts.push(table(head, status.peers.iter().map(peer)));
    parts.join("\n")
}

fn link(link: &LinkStatus) -> [String; 7] {
    [
        link.name.clone(),
        format!("{}:{}", link.transport, link.addresses.join(",")),
        name_of(link.state),
        link.counters.sent.to_string(),
        link.counters.received.to_string(),
        link.counters.errors.to_string(),
        or_dash(link.fault.as_ref()),
    ]
}

fn trunk(trunk: &TrunkStatus) -> [String; 7] {
    let state = match (trunk.reachable, trunk.congested) {
        (false, _) => "unreachable",
        (true, true) => "congested",
        (true, false) => "reachable",
    };
    [
        trunk.name.clone(),
        (trunk.point_code).map_or_else(|| "SIP-I".to_owned(), |it| format!("{it} ({it:#})")),
        state.to_owned(),
        or_dash(trunk.circuits.map(|it| it.available)),
        or_dash(trunk.circuits.map(|it| it.busy)),
        or_dash(trunk.circuits.map(|it| it.blocked)),
        or_dash(trunk.circuits.map(|it| it.out_of_service)),
    ]
}

fn peer(peer: &PeerStatus) -> [String; 3] {
    let state = match (peer.resolved, peer.probed, peer.up) {
        (false, ..) => "unresolved",
        (_, false, _) => "not probed",
        (.., true) => "up",
        (.., false) => "down",
    };
    [peer.name.clone(), peer.address.clone(), state.to_owned()]
}

/// Neighbours that are alike share a row.
pub fn circuits(circuits: &[CircuitRow]) -> String {
    let state = |it: &CircuitRow| (it.usage, it.local_blocking, it.remote_blocking, it.call);
    let runs = circuits.chunk_by(|one, next| one.trunk == next.trunk && state(one) == state(next));
    let rows = runs.filter_map(|run| {
        let first = run.first()?;
        Some([
            first.trunk.clone(),
            Circuits::from_iter(run.iter().map(|it| it.circuit)).to_string(),
            name_of(first.usage),
            blocking(first.local_blocking).to_owned(),
            blocking(first.remote_blocking).to_owned(),
            or_dash(first.call),
        ])
    });
    let head = [
        "TRUNK",
        "CIRCUITS",
        "STATE",
        "BLOCKED HERE",
        "BLOCKED THERE",
        "CALL",
    ];
    table(head, rows)
}

fn blocking(blocking: Blocking) -> &'static str {
    match (blocking.maintenance, blocking.hardware) {
        (false, false) => "-",
        (true, false) => "maintenance",
        (false, true) => "hardware",
        (true, true) => "maintenance,hardware",
    }
}

/// The oldest first.
pub fn calls(mut calls: Vec<CallStatus>) -> String {
    calls.sort_by_key(|call| call.details.start);
    let head = [
        "ID", "AGE", "STATE", "FROM", "TO", "CALLING", "CALLED", "COST",
    ];
    table(head, calls.into_iter().map(call))
}

fn call(call: CallStatus) -> [String; 8] {
    let details = call.details;
    let circuit = details.circuit.map(|cic| format!("/{cic}"));
    let trunk = or_dash(details.trunk) + &circuit.unwrap_or_default();
    let (from, to) = match details.direction {
        CallDirection::IsupToSip => (trunk, or_dash(details.peer)),
        CallDirection::SipToIsup => (or_dash(details.peer), trunk),
    };
    let withheld = details.calling_withheld.then_some(" (withheld)");
    [
        details.id.to_string(),
        since(details.start),
        if call.answered { "answered" } else { "set-up" }.to_owned(),
        from,
        to,
        or_dash(details.calling) + withheld.unwrap_or_default(),
        details.called,
        or_dash(call.unit.map(|name| match name.parse::<Unit>() {
            Ok(unit) => words::amount(call.total, unit.format(), unit.currency()),
            // A currency that the settings have added.
            Err(_) => format!("{} {name}", words::number(call.total, Format::Currency)),
        })),
    ]
}
