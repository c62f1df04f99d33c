//! The counters behind `/metrics`. Every label is from a fixed set.

use std::time::Duration;

use prometheus_client::encoding::EncodeLabelSet;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Registry, Unit};

use crate::records::{CallDirection, Record, Source};

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
struct Started {
    direction: &'static str,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
struct Ended {
    direction: &'static str,
    answered: bool,
    cause: u8,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
struct Tariff {
    source: &'static str,
    outcome: &'static str,
    reason: &'static str,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
struct Because {
    protocol: &'static str,
    reason: &'static str,
}

/// What has happened since the start.
pub struct Metrics {
    started: Family<Started, Counter>,
    ended: Family<Ended, Counter>,
    turned_away: Family<Because, Counter>,
    dropped: Family<Because, Counter>,
    tariffs: Family<Tariff, Counter>,
    tcrga_expiries: Counter,
    latency: Histogram,
}

impl Default for Metrics {
    fn default() -> Self {
        let started = Family::default();
        // Create each series at 0, so that Prometheus sees the first call as an increase.
        for direction in [CallDirection::IsupToSip, CallDirection::SipToIsup].map(name_of) {
            drop(started.get_or_create(&Started { direction }));
        }
        Self {
            started,
            ended: Family::default(),
            turned_away: Family::default(),
            dropped: Family::default(),
            tariffs: Family::default(),
            tcrga_expiries: Counter::default(),
            latency: Histogram::new(exponential_buckets(0.000_025, 4.0, 9)),
        }
    }
}

fn name_of(direction: CallDirection) -> &'static str {
    match direction {
        CallDirection::IsupToSip => "isup_to_sip",
        CallDirection::SipToIsup => "sip_to_isup",
    }
}

impl Metrics {
    /// Adds the counters to a registry.
    pub fn register(&self, registry: &mut Registry) {
        registry.register("calls_started", "Calls taken", self.started.clone());
        let help = "Calls recorded, by Q.850 cause";
        registry.register("calls_ended", help, self.ended.clone());
        let help = "Calls refused before they were taken, which have no record";
        registry.register("calls_turned_away", help, self.turned_away.clone());
        let help = "Messages that could not be used or sent";
        registry.register("messages_dropped", help, self.dropped.clone());
        let help = "Charging messages, by what became of them";
        registry.register("tariffs", help, self.tariffs.clone());
        let help = "Requests that the exchange did not acknowledge in time";
        registry.register("tcrga_expiries", help, self.tcrga_expiries.clone());
        let help = "From a message's arrival until all that follows from it is queued to be sent";
        registry.register_with_unit("message_latency", help, Unit::Seconds, self.latency.clone());
    }

    pub(crate) fn call_started(&self, direction: CallDirection) {
        let direction = name_of(direction);
        self.started.get_or_create(&Started { direction }).inc();
    }

    pub(crate) fn call_ended(&self, record: &Record) {
        let labels = Ended {
            direction: name_of(record.details.direction),
            answered: record.answer.is_some(),
            cause: record.cause.unwrap_or(0),
        };
        self.ended.get_or_create(&labels).inc();
    }

    /// A call was refused before it was taken.
    /// Gives the number of such calls so far.
    pub(crate) fn turned_away(&self, protocol: &'static str, reason: &'static str) -> u64 {
        (self
            .turned_away
            .get_or_create(&Because { protocol, reason }))
        .inc()
            + 1
    }

    /// A message could not be used or sent. Gives the number of such messages so far.
    pub fn dropped(&self, protocol: &'static str, reason: &'static str) -> u64 {
        (self.dropped.get_or_create(&Because { protocol, reason })).inc() + 1
    }

    /// Counts the outcome of a charging message.
    pub(crate) fn tariff(&self, source: Source, outcome: &'static str, reason: &'static str) {
        let source = match source {
            Source::Isup => "isup",
            Source::Sip => "sip",
            Source::Table => "table",
        };
        let labels = Tariff {
            source,
            outcome,
            reason,
        };
        self.tariffs.get_or_create(&labels).inc();
    }

    pub(crate) fn tcrga_expired(&self) {
        self.tcrga_expiries.inc();
    }

    /// A message was dealt with this long after it arrived.
    pub fn latency(&self, latency: Duration) {
        self.latency.observe(latency.as_secs_f64());
    }
}

/// Whether the `count`th fault of a kind is logged. Anyone can send such messages without end, so
/// the first few are, and then ever fewer; the metrics count them all.
pub fn is_worth_logging(count: u64) -> bool {
    count <= 16 || count.is_power_of_two()
}
