//! What the exchange reports, as JSON and in words.

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;

use jiff::Timestamp;
use rust_decimal::Decimal;
use serde::{Serialize, Serializer};
use tariffgate_charging::{Quantity, Total, Unit};
use tariffgate_codec_asn1::Message;
use tariffgate_ss7::isup::{self, Cause, Cic, Digits, Direction, ReleasedBy};
use tariffgate_ss7::{PointCode, Transfer};
use tariffgate_words as words;

/// How much the exchange reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Observe {
    /// Nothing; it only counts.
    Nothing,
    /// What happens to the link and the calls.
    Calls,
    /// Each ISUP message as well.
    Signals,
}

/// Names a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct CallId {
    /// Counts the exchange's calls from 1.
    #[serde(rename = "call")]
    pub serial: u64,
    pub direction: Direction,
    /// As in the IAM.
    pub called: Digits,
    /// The exchange's own.
    pub point_code: PointCode,
    pub cic: Cic,
}

#[derive(Clone, Debug, Serialize)]
pub struct Event {
    pub at: Timestamp,
    #[serde(flatten)]
    pub what: EventKind,
    #[serde(flatten)]
    pub call: Option<CallId>,
}

#[derive(Clone, Debug, Serialize)]
#[serde(tag = "event", rename_all = "kebab-case")]
pub enum EventKind {
    Listening {
        address: SocketAddr,
    },
    LinkUp,
    LinkDown,
    /// Every circuit has been reset, so calls can be placed.
    Ready,
    /// An ISUP message.
    Signal {
        sent: bool,
        #[serde(rename = "isup", serialize_with = "payload")]
        transfer: Transfer,
    },
    /// An IAM was sent or received.
    Setup {
        calling: Option<Digits>,
    },
    Ringing,
    Answered,
    /// A charging request was sent.
    Sent {
        #[serde(flatten, serialize_with = "request_fields")]
        request: Message,
    },
    /// An acknowledgement arrived, for the outstanding request if it has one.
    Acknowledged {
        accepted: bool,
        #[serde(flatten, serialize_with = "optional_request")]
        request: Option<Message>,
    },
    /// Tcrga expired, or the call ended, before the acknowledgement came.
    Unacknowledged {
        #[serde(flatten, serialize_with = "request_fields")]
        request: Message,
    },
    /// A charging request arrived. `accepted` is our answer, if we gave one.
    Received {
        accepted: Option<bool>,
        reason: Option<String>,
        #[serde(flatten, serialize_with = "request_fields")]
        request: Message,
    },
    /// The call is over. `total` is of the requests that were accepted.
    Released {
        cause: u8,
        by: ReleasedBy,
        answered: bool,
        #[serde(flatten, serialize_with = "total_fields")]
        total: Total,
    },
    /// Something that should not happen between correct peers.
    Fault {
        reason: String,
    },
}

fn payload<S: Serializer>(transfer: &Transfer, to: S) -> Result<S::Ok, S::Error> {
    to.serialize_str(&hex::encode_upper(&transfer.payload))
}

fn request_fields<S: Serializer>(request: &Message, to: S) -> Result<S::Ok, S::Error> {
    to.collect_map([
        ("kind", request.kind().to_string()),
        ("ber", hex::encode_upper(request.encode())),
        ("text", words::line(request)),
    ])
}

fn optional_request<S: Serializer>(message: &Option<Message>, to: S) -> Result<S::Ok, S::Error> {
    match message {
        Some(message) => request_fields(message, to),
        None => to.serialize_none(),
    }
}

fn total_fields<S: Serializer>(total: &Total, to: S) -> Result<S::Ok, S::Error> {
    let unit = total.unit.map(|unit| unit.to_string());
    to.collect_map([("total", Some(total.amount.to_string())), ("unit", unit)])
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}  ", self.at.strftime("%H:%M:%S%.3f"))?;
        if let Some(call) = &self.call {
            write!(f, "call {}: ", call.serial)?;
        }
        match (&self.what, &self.call) {
            (EventKind::Setup { calling }, Some(call)) => {
                let verb = match call.direction {
                    Direction::Incoming => "incoming",
                    Direction::Outgoing => "placed",
                };
                write!(f, "{verb}, to {}", call.called)?;
                calling.map_or(Ok(()), |calling| write!(f, " from {calling}"))?;
                let CallId {
                    cic, point_code, ..
                } = call;
                write!(f, " on circuit {cic} of point code {point_code}")
            }
            (what, _) => what.fmt(f),
        }
    }
}

impl fmt::Display for EventKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verdict = |accepted: bool| if accepted { "accepted" } else { "not accepted" };
        match self {
            Self::Listening { address } => write!(f, "waiting for the gateway on {address}"),
            Self::LinkUp => f.write_str("the gateway is reachable"),
            Self::LinkDown => f.write_str("the gateway is unreachable"),
            Self::Ready => f.write_str("the circuits are reset: ready for calls"),
            Self::Signal { sent, transfer } => {
                let arrow = if *sent { "-->" } else { "<--" };
                match isup::Message::decode(&transfer.payload) {
                    Ok(message) => {
                        write!(f, "{arrow} {} on circuit {}", message.kind(), message.cic)
                    }
                    Err(_) => write!(f, "{arrow} {}", hex::encode_upper(&transfer.payload)),
                }
            }
            Self::Setup { .. } => f.write_str("set up"),
            Self::Ringing => f.write_str("ringing"),
            Self::Answered => f.write_str("answered"),
            Self::Sent { request } => write!(f, "sent {}", words::line(request)),
            Self::Acknowledged { accepted, request } => {
                let verdict = verdict(*accepted);
                match request {
                    Some(request) => write!(f, "the {} was {verdict}", request.kind()),
                    None => write!(f, "\"{verdict}\" came, for no outstanding request"),
                }
            }
            Self::Unacknowledged { request } => {
                write!(f, "the {} was not acknowledged", request.kind())
            }
            Self::Received {
                accepted,
                reason,
                request,
            } => {
                let verdict = accepted.map_or("ignored", verdict);
                write!(f, "received {}: {verdict}", words::line(request))?;
                reason
                    .as_ref()
                    .map_or(Ok(()), |reason| write!(f, " ({reason})"))
            }
            Self::Released {
                cause, by, total, ..
            } => {
                let cause = Cause::new(*cause, isup::Location::USER);
                write!(f, "released by {by}, {cause}")?;
                total.unit.map_or(Ok(()), |_| write!(f, "; total {total}"))
            }
            Self::Fault { reason } => write!(f, "fault: {reason}"),
        }
    }
}

/// The exchange's counts since its start.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(tag = "event", rename = "summary")]
pub struct Summary {
    pub incoming: u64,
    pub placed: u64,
    pub answered: u64,
    pub ended: u64,
    /// Placed calls that ended unanswered, other than by the exchange's own choice.
    pub failed: u64,
    /// The most calls at once.
    pub peak: u64,
    /// How many calls ended with each cause.
    pub causes: BTreeMap<u8, u64>,
    /// Charging requests that the exchange sent.
    pub sent: Requests,
    /// Charging requests that it received.
    pub received: Requests,
    pub faults: u64,
    /// The sum of the ended calls' totals, in each unit.
    #[serde(serialize_with = "by_unit")]
    pub totals: Vec<Quantity>,
}

/// Charging requests by their outcome.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Requests {
    pub accepted: u64,
    pub not_accepted: u64,
    pub unacknowledged: u64,
}

impl Requests {
    pub(super) fn count(&mut self, accepted: Option<bool>) {
        *match accepted {
            Some(true) => &mut self.accepted,
            Some(false) => &mut self.not_accepted,
            None => &mut self.unacknowledged,
        } += 1;
    }
}

fn by_unit<S: Serializer>(totals: &[Quantity], to: S) -> Result<S::Ok, S::Error> {
    let entry = |total: &Quantity| (total.unit, total.amount.normalize().to_string());
    to.collect_map(totals.iter().map(entry))
}

impl Summary {
    /// The calls that have not ended.
    pub fn active(&self) -> u64 {
        self.incoming + self.placed - self.ended
    }

    pub(super) fn add(&mut self, amount: Decimal, unit: Unit) {
        match self.totals.iter_mut().find(|total| total.unit == unit) {
            Some(total) => total.amount = total.amount.saturating_add(amount),
            None => self.totals.push(Quantity::new(amount, unit)),
        }
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list = |items: Vec<String>| match items.is_empty() {
            true => "none".into(),
            false => items.join(", "),
        };
        writeln!(
            f,
            "calls              {} incoming, {} placed, {} answered, {} failed, at most {} at once",
            self.incoming, self.placed, self.answered, self.failed, self.peak
        )?;
        let causes = self.causes.iter();
        let causes = causes.map(|(cause, count)| format!("{count} with cause {cause}"));
        writeln!(f, "releases           {}", list(causes.collect()))?;
        for (name, requests) in [("sent", self.sent), ("received", self.received)] {
            writeln!(
                f,
                "requests {name:<9} {} accepted, {} not accepted, {} unacknowledged",
                requests.accepted, requests.not_accepted, requests.unacknowledged
            )?;
        }
        writeln!(f, "faults             {}", self.faults)?;
        let totals = self.totals.iter().map(Quantity::to_string);
        write!(f, "total              {}", list(totals.collect()))
    }
}
