//! The gateway at one moment, as `ctl status` and the gauges show it.

use std::time::Instant;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tariffgate_engine::call::Reach;
use tariffgate_engine::config::Trunk;
use tariffgate_engine::records::Journal;
use tariffgate_ss7::PointCode;
use tariffgate_ss7::isup::Counts;

use super::Shared;
use crate::net::m3ua;

/// Everything but the single calls and circuits.
#[derive(Debug, Serialize, Deserialize)]
pub struct Status {
    /// The daemon's version.
    pub version: String,
    /// When it started.
    pub started: Timestamp,
    /// Whether calls can be placed.
    pub ready: bool,
    /// Why not.
    pub reason: Option<String>,
    /// Whether the operator has new calls refused.
    pub draining: bool,
    pub records_writable: bool,
    /// Why the last reload failed, if it did.
    pub reload_error: Option<String>,
    /// The calls that have no record yet.
    pub calls: usize,
    /// Ended calls that still have transactions, or wait for an RLC.
    pub lingering_calls: usize,
    /// TCP and TLS connections for SIP.
    pub sip_connections: usize,
    /// Connections on the media gateway.
    pub media_connections: usize,
    /// The links, and where they lead.
    pub m3ua: m3ua::Status,
    pub trunks: Vec<TrunkStatus>,
    /// The peers, those of SIP-I trunks included.
    pub peers: Vec<PeerStatus>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct TrunkStatus {
    pub name: String,
    /// The exchange's point code, unless it is a SIP-I trunk.
    pub point_code: Option<PointCode>,
    /// Whether the exchange, and its ISUP, can be reached.
    pub reachable: bool,
    pub congested: bool,
    /// Its circuits, unless it is a SIP-I trunk.
    pub circuits: Option<Counts>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct PeerStatus {
    pub name: String,
    /// Its address, as in the settings.
    pub address: String,
    /// Whether calls are sent to it.
    pub up: bool,
    /// Whether its name has an address.
    pub resolved: bool,
    /// Whether it is probed. If not, nothing is known of its health.
    pub probed: bool,
}

impl Shared {
    /// Looks at every link, circuit and peer.
    pub fn status(&self) -> Status {
        let (engine, now) = (&self.engine, Instant::now());
        let (config, load, readiness) = (engine.config(), engine.load(), engine.readiness(now));
        let peers = config
            .neighbours()
            .map(|it| it.peer())
            .map(|peer| PeerStatus {
                name: peer.name.to_string(),
                address: peer.address.to_string(),
                up: peer.is_up(),
                resolved: peer.socket_addr().is_some(),
                probed: peer.settings.probe_interval_ms > 0,
            });
        Status {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            started: self.started,
            ready: readiness.is_ok(),
            reason: readiness.err().map(|why| why.to_string()),
            draining: engine.is_draining(),
            records_writable: self.store.healthy(),
            reload_error: self.reload_error.lock().clone(),
            calls: load.calls,
            lingering_calls: load.lingering,
            sip_connections: self.network.sockets.connections(),
            media_connections: load.connections,
            m3ua: self.network.links.status(),
            trunks: (config.trunks.iter().map(|it| self.trunk_status(it, now))).collect(),
            peers: peers.collect(),
        }
    }

    fn trunk_status(&self, trunk: &Trunk, now: Instant) -> TrunkStatus {
        let trunks = self.engine.trunks();
        let reach = trunks.reach(trunk, &*self.network, now);
        TrunkStatus {
            name: trunk.name.to_string(),
            point_code: trunk.point_code(),
            reachable: reach != Reach::Unreachable,
            congested: reach == Reach::Congested,
            circuits: trunks.of(trunk).map(|it| it.circuits.lock().counts()),
        }
    }
}
