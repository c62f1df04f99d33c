//! The links as `ctl` and the metrics show them.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};
use tariffgate_ss7::PointCode;
use tariffgate_ss7::m3ua::Role;

use super::LinkTransport;

/// All links and destinations at one moment.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status {
    /// The links, in the order of the settings.
    pub links: Vec<LinkStatus>,
    /// The destinations, by point code.
    pub destinations: Vec<DestinationStatus>,
    /// The messages that wait for a destination to return.
    pub held: usize,
    /// The messages that were taken but never written, since the start.
    pub dropped: u64,
    /// The messages that were not taken, since the start.
    pub refused: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LinkStatus {
    pub name: String,
    pub transport: LinkTransport,
    /// Whether it connects or listens.
    pub role: Role,
    /// The addresses that it connects to or listens on.
    pub addresses: Vec<String>,
    /// Its state; for a listener, that of its best association.
    pub state: LinkState,
    /// The other end of each open connection.
    pub peers: Vec<SocketAddr>,
    /// Why it is not active, if that is known.
    pub fault: Option<String>,
    /// The messages that wait to be written.
    pub queued: usize,
    /// Totals since the start.
    #[serde(flatten)]
    pub counters: LinkCounters,
}

/// A link's totals.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LinkCounters {
    /// DATA messages written.
    pub sent: u64,
    /// DATA messages received.
    pub received: u64,
    /// Messages that were malformed or refused, ERRs from the peer, and connections turned away.
    pub errors: u64,
    /// How often it became active.
    pub activations: u64,
}

/// How far a link has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LinkState {
    /// There is no connection.
    Down,
    /// There is a connection, but the ASP is not up.
    Connected,
    /// The ASP is up, but carries no traffic.
    Inactive,
    /// It carries traffic.
    Active,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DestinationStatus {
    pub point_code: PointCode,
    /// Whether an active link leads to it.
    pub reachable: bool,
    /// Whether some or all of the new calls to it are refused.
    pub congested: bool,
}
