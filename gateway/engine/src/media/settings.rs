//! The `[media]` table of the settings.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use serde::Deserialize;

use super::codec::Codecs;
use super::endpoint::{self, EndpointPattern};

/// The call agent's port (RFC 3435 clause 3.5).
const CALL_AGENT_PORT: u16 = 2727;
const DEFAULT_TIMEOUT_MS: u32 = 4000;

/// Where the circuits' RTP is, and how it may be encoded.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Table")]
pub struct MediaSettings {
    /// How a circuit's RTP address is found.
    pub mode: MediaMode,
    /// The codecs that calls may use.
    pub codecs: Codecs,
}

/// How a circuit's RTP address is found.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MediaMode {
    /// It is fixed.
    Static(StaticMap),
    /// A media gateway gives it for each call.
    Mgcp(MgcpSettings),
}

/// Fixed RTP addresses: circuit n is at `base_port + 2n`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StaticMap {
    address: IpAddr,
    base_port: u16,
    trunks: BTreeMap<String, TrunkPorts>,
}

/// `[media.trunk.NAME]`, for trunks whose circuits have the same numbers.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
struct TrunkPorts {
    address: Option<IpAddr>,
    base_port: Option<u16>,
}

/// A media gateway under MGCP.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MgcpSettings {
    /// Where it takes commands.
    pub gateway: SocketAddr,
    /// Our own UDP address.
    pub listen: SocketAddr,
    /// The names of its endpoints.
    pub endpoint: EndpointPattern,
    /// How long a call waits for its response.
    pub timeout: Duration,
    /// Whether every endpoint under a wildcard is ours alone, and so may be cleared at start.
    pub exclusive: bool,
}

impl StaticMap {
    /// The circuit's RTP address; none if its ports would pass 65535.
    pub fn address(&self, trunk: &str, circuit: u16) -> Option<SocketAddr> {
        let own = self.trunks.get(trunk);
        let address = own.and_then(|t| t.address).unwrap_or(self.address);
        let base = own.and_then(|t| t.base_port).unwrap_or(self.base_port);
        let port = base.checked_add(circuit.checked_mul(2)?)?;
        Some(SocketAddr::new(address, port))
    }

    fn check(&self) -> Result<(), String> {
        let own = self.trunks.values();
        let mut addresses = own.clone().filter_map(|t| t.address).chain([self.address]);
        if let Some(address) = addresses.find(|a| a.is_unspecified() || a.is_multicast()) {
            return Err(format!(
                "the address {address} cannot go in SDP: give the one that peers send RTP to"
            ));
        }
        let mut ports = own.filter_map(|t| t.base_port).chain([self.base_port]);
        match ports.find(|port| *port == 0 || port % 2 == 1) {
            Some(port) => Err(format!(
                "base_port is {port}: it must be even and above 0, as RTCP takes the odd ports"
            )),
            None => Ok(()),
        }
    }
}

impl MediaSettings {
    /// Checks that each of these circuits, given with its trunk's name, has media of its own.
    pub fn validate<'a>(
        &self,
        circuits: impl IntoIterator<Item = (&'a str, u16)>,
    ) -> Result<(), String> {
        let mut users = HashMap::new();
        let mut unused: Vec<&String> = match &self.mode {
            MediaMode::Static(map) => map.trunks.keys().collect(),
            MediaMode::Mgcp(_) => Vec::new(),
        };
        for (trunk, circuit) in circuits {
            unused.retain(|name| *name != trunk);
            let (place, remedy) = match &self.mode {
                MediaMode::Static(map) => {
                    let address = map.address(trunk, circuit).ok_or_else(|| {
                        format!(
                            "media.base_port: circuit {circuit} of trunk {trunk:?} would be \
                             beyond port 65535; lower base_port"
                        )
                    })?;
                    let remedy = "set address or base_port in [media.trunk.NAME]";
                    (address.to_string(), remedy)
                }
                MediaMode::Mgcp(mgcp) => {
                    let name = mgcp.endpoint.name(trunk, circuit);
                    if !endpoint::is_valid(&name) {
                        return Err(format!("media.endpoint: {name:?} is no endpoint name"));
                    }
                    if endpoint::is_wildcard(&name) {
                        continue;
                    }
                    (name, "put {trunk} and {circuit} in media.endpoint")
                }
            };
            if let Some((other_trunk, other)) = users.insert(place.clone(), (trunk, circuit)) {
                return Err(format!(
                    "media: circuit {other} of trunk {other_trunk:?} and circuit {circuit} of \
                     trunk {trunk:?} would share {place}; {remedy}"
                ));
            }
        }
        match unused.first() {
            Some(name) => Err(format!("media.trunk.{name}: there is no such trunk")),
            None => Ok(()),
        }
    }
}

/// The table as written. It is flat, so that an error can point at its line.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    #[serde(default)]
    mode: ModeName,
    codecs: Option<Codecs>,
    address: Option<IpAddr>,
    base_port: Option<u16>,
    trunk: Option<BTreeMap<String, TrunkPorts>>,
    gateway: Option<SocketAddr>,
    listen: Option<SocketAddr>,
    endpoint: Option<EndpointPattern>,
    timeout_ms: Option<u32>,
    exclusive: Option<bool>,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum ModeName {
    #[default]
    Static,
    Mgcp,
}

fn needed<T>(value: Option<T>, mode: &str, key: &str) -> Result<T, String> {
    value.ok_or_else(|| format!("mode = {mode:?} needs `{key}`"))
}

fn only_for(mode: &str, keys: &[(&str, bool)]) -> Result<(), String> {
    match keys.iter().find(|(_, given)| *given) {
        Some((key, _)) => Err(format!("`{key}` applies only with mode = {mode:?}")),
        None => Ok(()),
    }
}

impl Table {
    fn static_map(self) -> Result<StaticMap, String> {
        let foreign = [
            ("gateway", self.gateway.is_some()),
            ("listen", self.listen.is_some()),
            ("endpoint", self.endpoint.is_some()),
            ("timeout_ms", self.timeout_ms.is_some()),
            ("exclusive", self.exclusive.is_some()),
        ];
        only_for("mgcp", &foreign)?;
        let map = StaticMap {
            address: needed(self.address, "static", "address")?,
            base_port: needed(self.base_port, "static", "base_port")?,
            trunks: self.trunk.unwrap_or_default(),
        };
        map.check().map(|()| map)
    }

    fn mgcp(self) -> Result<MgcpSettings, String> {
        let foreign = [
            ("address", self.address.is_some()),
            ("base_port", self.base_port.is_some()),
            ("trunk", self.trunk.is_some()),
        ];
        only_for("static", &foreign)?;
        let gateway = needed(self.gateway, "mgcp", "gateway")?;
        if gateway.ip().is_unspecified() || gateway.port() == 0 {
            return Err(format!(
                "commands cannot be sent to gateway = \"{gateway}\""
            ));
        }
        let any: IpAddr = match gateway.ip() {
            ip if ip.is_loopback() => ip,
            IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let listen = self.listen.unwrap_or((any, CALL_AGENT_PORT).into());
        if listen.is_ipv4() != gateway.is_ipv4() {
            return Err(format!(
                "listen = \"{listen}\" and gateway = \"{gateway}\" must both be IPv4 or both IPv6"
            ));
        }
        let timeout = self.timeout_ms.unwrap_or(DEFAULT_TIMEOUT_MS);
        if !(500..=20_000).contains(&timeout) {
            return Err(format!("timeout_ms is {timeout}: allowed are 500 to 20000"));
        }
        Ok(MgcpSettings {
            gateway,
            listen,
            endpoint: needed(self.endpoint, "mgcp", "endpoint")?,
            timeout: Duration::from_millis(timeout.into()),
            exclusive: self.exclusive.unwrap_or(false),
        })
    }
}

impl TryFrom<Table> for MediaSettings {
    type Error = String;

    fn try_from(table: Table) -> Result<Self, String> {
        let codecs = table.codecs.unwrap_or(match table.mode {
            ModeName::Static => Codecs::default(),
            ModeName::Mgcp => Codecs::any(),
        });
        let mode = match table.mode {
            ModeName::Static => MediaMode::Static(table.static_map()?),
            ModeName::Mgcp => MediaMode::Mgcp(table.mgcp()?),
        };
        Ok(Self { mode, codecs })
    }
}
