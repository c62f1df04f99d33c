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
type Sample = (Labels, u64);

/// Each metric's name, help and samples. A name that ends in `_total` is a counter's.
#[derive(Debug, Default)]
struct Readings(Vec<(&'static str, &'static str, Vec<Sample>)>);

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

impl Readings {
    fn add(
        &mut self,
        name: &'static str,
        help: &'static str,
        samples: impl IntoIterator<Item = Sample>,
    ) {
        self.0.push((name, help, samples.into_iter().collect()));
    }

    fn one(&mut self, name: &'static str, help: &'static str, value: impl TryInto<u64>) {
        let value = value.try_into().unwrap_or_default();
        self.add(name, help, [(Vec::new(), value)]);
    }

    fn of_process(&mut self, shared: &Shared, status: &Status) {
        let version = [(label("version", &status.version), 1)];
        self.add("build_info", "The version", version);
        let started = status.started.as_second();
        self.one("start_time_seconds", "When it started", started);
        self.one("ready", "Whether calls can be placed", status.ready);
        self.one("draining", "Whether it is draining", status.draining);
        self.one("calls", "Calls in progress", status.calls);
        let limit = shared.engine.config().settings.limits.calls.get();
        self.one("calls_limit", "The most calls at once", limit);
        let help = "Ended calls that still have transactions";
        self.one("calls_lingering", help, status.lingering_calls);
        let help = "Whether call records can be written";
        self.one("records_writable", help, status.records_writable);
        let help = "Calls of the last run that were closed at this start";
        let interrupted = shared.store.recovery().interrupted;
        self.one("records_interrupted", help, interrupted);
        let help = "Whether the last reload failed";
        self.one("reload_failed", help, status.reload_error.is_some());
        let help = "TCP and TLS connections for SIP";
        self.one("sip_connections", help, status.sip_connections);
        let help = "SIP connections refused or failed, and messages too long";
        let faults = shared.network.sockets.faults();
        self.one("sip_transport_faults_total", help, faults);
        let help = "Connections on the media gateway";
        self.one("media_connections", help, status.media_connections);
        let help = "Messages that wait for a destination to return";
        self.one("m3ua_held", help, status.m3ua.held);
        let lost = status.m3ua.dropped + status.m3ua.refused;
        self.one("m3ua_lost_total", "Messages that no link took", lost);
        let help = "Log lines that standard error did not take";
        self.one("log_lines_dropped_total", help, log::dropped());
    }

    fn of_links(&mut self, Status { m3ua, .. }: &Status) {
        let mut add = |name, help, read: fn(&LinkStatus) -> u64| {
            let sample = |it: &LinkStatus| (label("link", &it.name), read(it));
            self.add(name, help, m3ua.links.iter().map(sample));
        };
        let help = "Whether the link carries traffic";
        add("link_active", help, |it| {
            (it.state == LinkState::Active).into()
        });
        let help = "Messages that wait to be written";
        add("link_queued", help, |it| it.queued as u64);
        add("link_sent_total", "DATA sent", |it| it.counters.sent);
        let help = "DATA received";
        add("link_received_total", help, |it| it.counters.received);
        let help = "Faults and ERRs";
        add("link_errors_total", help, |it| it.counters.errors);
        let help = "Times that it became active";
        add("link_activations_total", help, |it| it.counters.activations);

        let each = || (m3ua.destinations.iter()).map(|it| (label("point_code", it.point_code), it));
        let reachable = each().map(|(labels, it)| (labels, it.reachable.into()));
        let help = "Whether a link leads there";
        self.add("destination_reachable", help, reachable);
        let congested = each().map(|(labels, it)| (labels, it.congested.into()));
        let help = "Whether it is congested";
        self.add("destination_congested", help, congested);
    }

    fn of_neighbours(&mut self, Status { trunks, peers, .. }: &Status) {
        let up = (peers.iter()).map(|it| (label("peer", &it.name), it.up.into()));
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
        for (name, help, samples) in &self.0 {
            let (name, kind) = match name.strip_suffix("_total") {
                Some(stem) => (stem, MetricType::Counter),
                None => (*name, MetricType::Gauge),
            };
            let write = |metric: &mut MetricEncoder<'_>, value: &u64| match kind {
                MetricType::Counter => metric.encode_counter::<NoLabelSet, _, u64>(value, None),
                _ => metric.encode_gauge(value),
            };
            let mut metric = encoder.encode_descriptor(name, help, None, kind)?;
            for (labels, value) in samples {
                match labels.is_empty() {
                    true => write(&mut metric, value)?,
                    false => write(&mut metric.encode_family(labels)?, value)?,
                }
            }
        }
        Ok(())
    }
}
