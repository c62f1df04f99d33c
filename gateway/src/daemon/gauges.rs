//! `/metrics`: the counters, and what is read off the gateway at each scrape. A label's value is
//! fixed, or a name from the settings.

use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

use super::{Shared, Status, log};
use crate::net::m3ua::{LinkState, LinkStatus};

type Labels = Vec<(&'static str, String)>;

#[derive(Debug, Default)]
struct Readings(Vec<Reading>);

#[derive(Debug)]
struct Reading {
    name: &'static str,
    help: &'static str,
    kind: MetricType,
    samples: Vec<(Labels, u64)>,
}

pub(super) fn encode(shared: &Shared) -> Result<String, fmt::Error> {
    let (status, mut readings) = (shared.status(), Readings::default());
    readings.of_process(shared, &status);
    readings.of_links(&status);
    readings.of_neighbours(&status);

    let mut registry = Registry::with_prefix("tariffgate");
    shared.engine.metrics().register(&mut registry);
    registry.register_collector(Box::new(readings));
    let mut page = String::new();
    text::encode(&mut page, &registry).map(|()| page)
}

/// The encoder does not escape a label's value.
fn label(name: &'static str, value: impl ToString) -> Labels {
    let value = value.to_string().replace('\\', r"\\");
    vec![(name, value.replace('"', "\\\"").replace('\n', r"\n"))]
}

fn only(value: impl TryInto<u64>) -> [(Labels, u64); 1] {
    [(Vec::new(), value.try_into().unwrap_or_default())]
}

impl Readings {
    /// A name that ends in `_total` is a counter's.
    fn add(
        &mut self,
        name: &'static str,
        help: &'static str,
        samples: impl IntoIterator<Item = (Labels, u64)>,
    ) {
        let (name, kind) = match name.strip_suffix("_total") {
            Some(stem) => (stem, MetricType::Counter),
            None => (name, MetricType::Gauge),
        };
        let samples = samples.into_iter().collect();
        self.0.push(Reading {
            name,
            help,
            kind,
            samples,
        });
    }

    fn of_process(&mut self, shared: &Shared, status: &Status) {
        let limit = shared.engine.config().settings.limits.calls.get();
        let started = status.started.as_second();
        let version = [(label("version", &status.version), 1)];
        self.add("build_info", "The version", version);
        for (name, help, sample) in [
            ("start_time_seconds", "When it started", only(started)),
            ("ready", "Whether calls can be placed", only(status.ready)),
            ("draining", "Whether it is draining", only(status.draining)),
            ("calls", "Calls in progress", only(status.calls)),
            ("calls_limit", "The most calls at once", only(limit)),
            (
                "calls_lingering",
                "Ended calls that still have transactions",
                only(status.lingering_calls),
            ),
            (
                "records_writable",
                "Whether call records can be written",
                only(status.records_writable),
            ),
            (
                "records_interrupted",
                "Calls of the last run that were closed at this start",
                only(shared.store.recovery().interrupted),
            ),
            (
                "reload_failed",
                "Whether the last reload failed",
                only(status.reload_error.is_some()),
            ),
            (
                "sip_connections",
                "TCP and TLS connections for SIP",
                only(status.sip_connections),
            ),
            (
                "sip_transport_faults_total",
                "SIP connections refused or failed, and messages too long",
                only(shared.network.sockets.faults()),
            ),
            (
                "media_connections",
                "Connections on the media gateway",
                only(status.media_connections),
            ),
            (
                "m3ua_held",
                "Messages that wait for a destination to return",
                only(status.m3ua.held),
            ),
            (
                "m3ua_lost_total",
                "Messages that no link took",
                only(status.m3ua.dropped + status.m3ua.refused),
            ),
            (
                "log_lines_dropped_total",
                "Log lines that standard error did not take",
                only(log::dropped()),
            ),
        ] {
            self.add(name, help, sample);
        }
    }

    fn of_links(&mut self, Status { m3ua, .. }: &Status) {
        let mut add = |name, help, read: fn(&LinkStatus) -> u64| {
            let links = m3ua.links.iter();
            self.add(
                name,
                help,
                links.map(|it| (label("link", &it.name), read(it))),
            );
        };
        add("link_active", "Whether the link carries traffic", |link| {
            (link.state == LinkState::Active).into()
        });
        add("link_queued", "Messages that wait to be written", |link| {
            link.queued as u64
        });
        add("link_sent_total", "DATA sent", |it| it.counters.sent);
        add("link_received_total", "DATA received", |it| {
            it.counters.received
        });
        add("link_errors_total", "Faults and ERRs", |it| {
            it.counters.errors
        });
        add(
            "link_activations_total",
            "Times that it became active",
            |it| it.counters.activations,
        );
        let each = || (m3ua.destinations.iter()).map(|it| (label("point_code", it.point_code), it));
        let reachable = each().map(|(labels, it)| (labels, it.reachable.into()));
        self.add(
            "destination_reachable",
            "Whether a link leads there",
            reachable,
        );
        let congested = each().map(|(labels, it)| (labels, it.congested.into()));
        self.add(
            "destination_congested",
            "Whether it is congested",
            congested,
        );
    }

    fn of_neighbours(&mut self, Status { trunks, peers, .. }: &Status) {
        let up = peers
            .iter()
            .map(|it| (label("peer", &it.name), it.up.into()));
        self.add("peer_up", "Whether calls are sent to the peer", up);
        let up = (trunks.iter()).map(|it| (label("trunk", &it.name), it.reachable.into()));
        self.add("trunk_reachable", "Whether its exchange can be reached", up);
        let counted = trunks
            .iter()
            .filter_map(|it| Some((&it.name, it.circuits?)));
        let circuits = counted.flat_map(|(name, counts)| {
            [
                ("available", counts.available),
                ("busy", counts.busy),
                ("blocked", counts.blocked),
                ("out_of_service", counts.out_of_service),
            ]
            .map(|(state, count)| {
                let labels = [label("trunk", name), label("state", state)].concat();
                (labels, count as u64)
            })
        });
        self.add("circuits", "Circuits, by their state", circuits);
    }
}

impl Collector for Readings {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        for reading in &self.0 {
            let mut metric =
                encoder.encode_descriptor(reading.name, reading.help, None, reading.kind)?;
            for (labels, value) in &reading.samples {
                match labels.is_empty() {
                    true => reading.write(&mut metric, *value)?,
                    false => reading.write(&mut metric.encode_family(labels)?, *value)?,
                }
            }
        }
        Ok(())
    }
}

impl Reading {
    fn write(&self, encoder: &mut MetricEncoder<'_>, value: u64) -> fmt::Result {
        match self.kind {
            MetricType::Counter => encoder.encode_counter::<NoLabelSet, _, u64>(&value, None),
            _ => encoder.encode_gauge(&value),
        }
    }
}
