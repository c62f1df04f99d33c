//! The settings of one `[[m3ua.link]]`.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;
use serde::{Deserialize, Deserializer, Serialize, de};
use tariffgate_ss7::PointCode;
use tariffgate_ss7::m3ua::{self, Config, Role, TrafficMode};

use super::{HostPort, check_range, millis};

/// What carries a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LinkTransport {
    /// TCP, for labs and for peers that offer it.
    Tcp,
    /// The kernel's SCTP.
    #[default]
    Sctp,
}

impl fmt::Display for LinkTransport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Tcp => "tcp",
            Self::Sctp => "sctp",
        })
    }
}

/// One link: an association that we open, or a listener for those of one peer.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LinkSettings {
    /// The name in logs, status and metrics; `link1`, `link2` and so on if there is none.
    pub name: Option<String>,
    /// What carries it.
    pub transport: LinkTransport,
    /// The peer's addresses, when we are the ASP.
    #[serde(deserialize_with = "remote_addresses")]
    pub connect: Vec<HostPort>,
    /// Our addresses, when we connect.
    #[serde(deserialize_with = "local_addresses::<_, 0>")]
    pub local: Vec<SocketAddr>,
    /// Our addresses, when the peer is the ASP.
    #[serde(deserialize_with = "local_addresses::<_, { m3ua::PORT }>")]
    pub listen: Vec<SocketAddr>,
    /// The networks that may connect to a listener; any, if empty.
    #[serde(deserialize_with = "networks")]
    pub allow: Vec<IpNet>,
    /// The routing context.
    pub routing_context: Option<u32>,
    /// The traffic mode. Without one, none is asked for and traffic is shared.
    pub traffic_mode: Option<TrafficMode>,
    /// The identifier in ASPUP.
    pub asp_identifier: Option<u32>,
    /// The network appearance.
    pub network_appearance: Option<u32>,
    /// The destinations that the link leads to; all, if empty.
    pub point_codes: Vec<PointCode>,
    /// T(beat); 0 sends no heartbeats.
    pub heartbeat_ms: u32,
    /// T(ack).
    pub ack_timeout_ms: u32,
    /// How long messages wait for a destination that no link reaches.
    pub hold_ms: u32,
    /// How many messages may wait to be written.
    pub queue: usize,
}

impl Default for LinkSettings {
    fn default() -> Self {
        Self {
            name: None,
            transport: LinkTransport::default(),
            connect: Vec::new(),
            local: Vec::new(),
            listen: Vec::new(),
            allow: Vec::new(),
            routing_context: None,
            traffic_mode: None,
            asp_identifier: None,
            network_appearance: None,
            point_codes: Vec::new(),
            heartbeat_ms: 5000,
            ack_timeout_ms: 2000,
            hold_ms: 5000,
            queue: 32_768,
        }
    }
}

impl LinkSettings {
    /// A link that connects to this address, with the defaults otherwise.
    pub fn connecting(transport: LinkTransport, address: impl Into<HostPort>) -> Self {
        Self {
            transport,
            connect: vec![address.into()],
            ..Self::default()
        }
    }

    /// A link that listens on this address, with the defaults otherwise.
    pub fn listening(transport: LinkTransport, address: SocketAddr) -> Self {
        Self {
            transport,
            listen: vec![address],
            ..Self::default()
        }
    }

    /// The name of the link at this position in the settings.
    pub fn name_at(&self, index: usize) -> String {
        let numbered = || format!("link{}", index + 1);
        self.name.clone().unwrap_or_else(numbered)
    }

    /// Whether the link is set to lead to this destination.
    pub fn serves(&self, destination: PointCode) -> bool {
        self.point_codes.is_empty() || self.point_codes.contains(&destination)
    }

    /// Checks each link, and that their names differ. The error names the link.
    pub fn validate_all(links: &[Self]) -> Result<(), String> {
        let mut names = Vec::new();
        for (index, link) in links.iter().enumerate() {
            let name = link.name_at(index);
            if names.contains(&name) {
                return Err(format!("two M3UA links are named {name:?}"));
            }
            link.validate()
                .map_err(|reason| format!("M3UA link {name:?}: {reason}"))?;
            names.push(name);
        }
        Ok(())
    }

    /// Checks what the settings' shape alone cannot. The error names the setting.
    pub fn validate(&self) -> Result<(), String> {
        if let Some(fault) = self.fault() {
            return Err(fault.to_owned());
        }
        if self.heartbeat_ms != 0 {
            check_range("heartbeat_ms", self.heartbeat_ms, 100, 3_600_000)
                .map_err(|reason| format!("{reason}, or 0 for none"))?;
        }
        check_range("ack_timeout_ms", self.ack_timeout_ms, 50, 60_000)?;
        check_range("hold_ms", self.hold_ms, 0, 60_000)?;
        check_range("queue", self.queue, 16, 1_000_000)
    }

    fn fault(&self) -> Option<&'static str> {
        fn differ(mut ports: impl Iterator<Item = u16>) -> bool {
            let first = ports.next();
            ports.any(|port| Some(port) != first)
        }
        let ours = || self.local.iter().chain(&self.listen);
        let reachable = |remote: &HostPort| {
            let same_family =
                |remote: SocketAddr| ours().any(|local| local.is_ipv4() == remote.is_ipv4());
            self.local.is_empty() || remote.socket_addr().is_none_or(same_family)
        };
        let (connects, listens) = (!self.connect.is_empty(), !self.listen.is_empty());
        let tcp = self.transport == LinkTransport::Tcp;
        let faults = [
            (
                !connects && !listens,
                "give `connect` with the peer's address, or `listen` with ours",
            ),
            (connects && listens, "give `connect` or `listen`, not both"),
            (
                listens && !self.local.is_empty(),
                "`local` goes with `connect`; a listener's addresses are in `listen`",
            ),
            (
                connects && !self.allow.is_empty(),
                "`allow` goes with `listen`",
            ),
            (
                self.name.as_ref().is_some_and(|it| it.trim().is_empty()),
                "`name` is empty",
            ),
            (
                self.connect.iter().any(|address| address.port == 0),
                "`connect` needs a port other than 0",
            ),
            (
                tcp && ours().count() > 1,
                "several addresses of our own need transport = \"sctp\"",
            ),
            (
                differ(ours().map(SocketAddr::port))
                    || !tcp && differ(self.connect.iter().map(|address| address.port)),
                "the addresses of one SCTP endpoint must have the same port",
            ),
            (
                !self.connect.iter().all(reachable),
                "`local` has no address of the same IP version as `connect`",
            ),
            (
                self.traffic_mode == Some(TrafficMode::Broadcast),
                "`traffic_mode` must be \"override\" or \"loadshare\"",
            ),
        ];
        faults.into_iter().find(|it| it.0).map(|it| it.1)
    }

    /// Which end of the association we are.
    pub fn role(&self) -> Role {
        if self.listen.is_empty() {
            Role::Asp
        } else {
            Role::Listener
        }
    }

    /// The options of its associations.
    pub fn association(&self) -> Config {
        let mut config = Config::new(self.role());
        config.routing_context = self.routing_context;
        config.traffic_mode = self.traffic_mode;
        config.asp_identifier = self.asp_identifier;
        config.network_appearance = self.network_appearance;
        config.heartbeat = (self.heartbeat_ms != 0).then(|| millis(self.heartbeat_ms));
        config.ack_timeout = millis(self.ack_timeout_ms);
        config
    }
}

fn remote_addresses<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<HostPort>, D::Error> {
    from.deserialize_any(OneOrMany(|text| {
        HostPort::parse(text, m3ua::PORT).map_err(|error| error.to_string())
    }))
}

fn local_addresses<'de, D, const PORT: u16>(from: D) -> Result<Vec<SocketAddr>, D::Error>
where
    D: Deserializer<'de>,
{
    from.deserialize_any(OneOrMany(|text| {
        let address = HostPort::parse(text, PORT).map_err(|error| error.to_string())?;
        let named = || format!("{text:?} is a name: give one of this machine's IP addresses");
        address.socket_addr().ok_or_else(named)
    }))
}

fn networks<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<IpNet>, D::Error> {
    from.deserialize_any(OneOrMany(|text| {
        let single = |_| text.parse::<IpAddr>().map(IpNet::from);
        let invalid = |_| format!("{text:?} is no IP address or network, such as \"192.0.2.0/24\"");
        text.parse().or_else(single).map_err(invalid)
    }))
}

/// Reads a string, or a list of them, with this parser.
struct OneOrMany<T>(fn(&str) -> Result<T, String>);

impl<'de, T> de::Visitor<'de> for OneOrMany<T> {
    type Value = Vec<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an address in quotes, or a list of them")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Vec<T>, E> {
        Ok(vec![self.0(text).map_err(E::custom)?])
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut list: A) -> Result<Vec<T>, A::Error> {
        let mut all = Vec::new();
        while let Some(text) = list.next_element::<String>()? {
            all.push(self.0(&text).map_err(de::Error::custom)?);
        }
        Ok(all)
    }
}
