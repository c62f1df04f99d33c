//! `[sip]` and `[[sip.peer]]`.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use ipnet::IpNet;
use serde::{Deserialize, Deserializer, de};

use super::{HostPort, Limits, SipAddress};

/// The gateway's place in the SIP network.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SipSettings {
    /// The listeners.
    pub listen: Vec<SipAddress>,
    /// Our `host` or `host:port` in Via and Contact, if it is not the listener's.
    pub advertise: Option<String>,
    /// The name servers for the peers' names, if they are not the system's.
    #[serde(default, deserialize_with = "name_servers")]
    pub name_servers: Vec<SocketAddr>,
    /// The certificates.
    #[serde(default)]
    pub tls: TlsSettings,
    /// The limits of the transports.
    #[serde(default)]
    pub limits: Limits,
    /// The peers. Nobody else can place a call.
    pub peer: Vec<PeerSettings>,
}

/// The files that TLS needs, each in PEM form.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TlsSettings {
    /// Our certificate, then any intermediate ones. A listener needs it; a server that asks for a
    /// client certificate is shown it too.
    pub certificate: Option<PathBuf>,
    /// The certificate's private key, without a passphrase.
    pub key: Option<PathBuf>,
    /// The authorities that peers' certificates must come from. Connecting needs it.
    pub ca: Option<PathBuf>,
    /// Whether a peer that connects must show a certificate from `ca`.
    pub require_client_certificate: bool,
}

impl TlsSettings {
    /// Why there can be no TLS connection to a peer.
    pub const NO_AUTHORITY: &str =
        "connecting over TLS needs `ca`: the authorities that the peer's certificate may come from";
}

/// One SIP neighbour.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PeerSettings {
    /// The name in routes, logs and records.
    pub name: String,
    /// Where we send to, and where its messages come from.
    pub address: Option<SipAddress>,
    /// Whether its servers are found by the SRV records of the name in `address`.
    pub srv: bool,
    /// Further addresses or networks that its messages may come from, on any port.
    #[serde(deserialize_with = "networks")]
    pub also_from: Vec<IpNet>,
    /// Whether a UDP peer also takes TCP at its address, for large requests.
    pub tcp: bool,
    /// As [`SipSettings::advertise`], for this peer.
    pub advertise: Option<String>,
    /// The host in the Request-URI, if it is not that of `address`.
    pub domain: Option<String>,
    /// The form of the Request-URI.
    pub uri: UriForm,
    /// Whether it is in our trust domain (RFC 3325): its identities count, and it sees withheld ones.
    pub trusted: bool,
    /// The header that tells it of diversions.
    pub diversion: DiversionHeader,
    /// The use of reliable provisional responses.
    pub reliable_provisionals: Use,
    /// The use of preconditions in calls to it from a circuit.
    pub preconditions: Use,
    /// The session interval that we ask for, in seconds; 0 asks for none.
    pub session_expires: u32,
    /// The estimate of the round-trip time, T1.
    pub t1_ms: u32,
    /// The time between OPTIONS probes; 0 sends none.
    pub probe_interval_ms: u32,
    /// How long an INVITE may go without any response while the route has another choice.
    pub failover_ms: u32,
    /// What it is told of the price.
    pub gets: Gets,
    /// Whether a message to it may have several bodies.
    pub multipart: bool,
    /// Whether it may send tariffs in calls that it places.
    pub tariffs_from_caller: bool,
    /// Whether the response to its INFO waits until the exchange has answered the tariffs in it.
    pub await_acknowledgement: bool,
    /// Whether a tariff that waits for START is kept from it until then.
    pub hold_until_start: bool,
    /// Whether its `chargeUnitTimeInterval` has the high octet first.
    pub swap_interval_octets: bool,
    /// Whether its tariffs are for the subscriber's bill, and not only for advice.
    pub subscriber_charge: bool,
    /// Whether it wants add-ons written as `acrg`.
    pub acrg: bool,
    /// Exceptions to the table from status to cause.
    pub status_to_cause: BTreeMap<String, u8>,
    /// Exceptions to the table from cause to status.
    pub cause_to_status: BTreeMap<String, u16>,
}

impl Default for PeerSettings {
    fn default() -> Self {
        Self {
            name: String::new(),
            address: None,
            srv: false,
            also_from: Vec::new(),
            tcp: false,
            advertise: None,
            domain: None,
            uri: UriForm::Sip,
            trusted: false,
            diversion: DiversionHeader::Diversion,
            reliable_provisionals: Use::Supported,
            preconditions: Use::Off,
            session_expires: 1800,
            t1_ms: 500,
            probe_interval_ms: 0,
            failover_ms: 4000,
            gets: Gets::Tariffs,
            multipart: true,
            tariffs_from_caller: false,
            await_acknowledgement: false,
            hold_until_start: false,
            swap_interval_octets: false,
            subscriber_charge: false,
            acrg: false,
            status_to_cause: BTreeMap::new(),
            cause_to_status: BTreeMap::new(),
        }
    }
}

fn name_servers<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<SocketAddr>, D::Error> {
    let server = |text: &String| {
        let address = HostPort::parse(text, 53).map_err(de::Error::custom)?;
        address.socket_addr().ok_or_else(|| {
            de::Error::custom(format!(
                "{text:?} is no IP address: write \"192.0.2.53\" or \"192.0.2.53:5353\""
            ))
        })
    };
    Vec::deserialize(from)?.iter().map(server).collect()
}

fn networks<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<IpNet>, D::Error> {
    let network = |text: &String| {
        let host = || text.parse::<IpAddr>().map(IpNet::from);
        text.parse().or_else(|_| host()).map_err(|_| {
            de::Error::custom(format!(
                "{text:?} is no address or network: write \"192.0.2.7\" or \"192.0.2.0/24\""
            ))
        })
    };
    Vec::deserialize(from)?.iter().map(network).collect()
}

/// How a number is written as a URI.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum UriForm {
    /// `sip:number@domain;user=phone`.
    Sip,
    /// `tel:number`.
    Tel,
}

/// The header for diversion information.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DiversionHeader {
    /// Diversion (RFC 5806).
    Diversion,
    /// History-Info (RFC 7044), with the causes of RFC 4458.
    HistoryInfo,
}

/// How far an extension is used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Use {
    /// Not at all.
    Off,
    /// If the peer has it.
    Supported,
    /// Always.
    Required,
}

/// What a peer is told of the price.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Gets {
    /// `application/vnd.etsi.sci+xml`.
    Tariffs,
    /// `application/vnd.etsi.aoc+xml`.
    Advice,
    /// Both.
    Both,
    /// Neither.
    None,
}

impl Gets {
    pub(crate) fn tariffs(self) -> bool {
        matches!(self, Self::Tariffs | Self::Both)
    }

    pub(crate) fn advice(self) -> bool {
        matches!(self, Self::Advice | Self::Both)
    }
}
