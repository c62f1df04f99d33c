//! One SIP neighbour: its address, its options and whether it is up.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use ipnet::IpNet;
use tariffgate_charging::Due;
use tariffgate_mapping::IsupTimeUnit;
use tariffgate_sip::{Flow, MIN_SESSION_EXPIRES, Nodes, Profile, Reliability, SDP, Transport};

use super::servers::{Candidate, Server, Servers};
use super::{CauseTables, Config};
use crate::settings::{
    Host, HostPort, InvalidSetting, PeerSettings, Settings, SipAddress, Use, millis,
};

/// A SIP or SIP-I peer.
pub struct Peer {
    /// Its name; for a SIP-I peer, its trunk's.
    pub name: Arc<str>,
    /// Its place in the settings.
    pub(super) path: String,
    /// Its settings.
    pub settings: PeerSettings,
    /// Where requests go.
    pub address: SipAddress,
    /// The host in Request-URIs.
    pub(crate) domain: String,
    /// What its sessions share.
    pub(crate) profile: Arc<Profile>,
    /// How its tariffs are converted.
    pub(crate) mapping: tariffgate_mapping::Options,
    pub(crate) causes: CauseTables,
    nodes: Arc<PeerNodes>,
}

/// All the addresses that are a peer's.
#[derive(Debug)]
struct PeerNodes {
    servers: Arc<Servers>,
    also_from: Vec<IpNet>,
}

impl PeerNodes {
    fn also_sends_from(&self, ip: IpAddr) -> bool {
        (self.also_from.iter()).any(|network| network.contains(&ip.to_canonical()))
    }
}

impl Nodes for PeerNodes {
    fn find(&self, host: &str, port: u16) -> Option<SocketAddr> {
        let Ok(ip) = host.parse::<IpAddr>() else {
            return self.servers.named(host, port);
        };
        let node = SocketAddr::new(ip.to_canonical(), port);
        let is_one_host = !(ip.is_unspecified() || ip.is_multicast() || port == 0);
        let is_its = self.servers.has(|at| *at == node) || self.also_sends_from(ip);
        (is_one_host && is_its).then_some(node)
    }
}

impl Peer {
    pub(super) fn new(
        path: &str,
        peer: &PeerSettings,
        settings: &Settings,
        running: Option<&Config>,
    ) -> Result<Self, InvalidSetting> {
        let invalid =
            |name: &str, text: &str| Err(InvalidSetting::new(format!("{path}.{name}"), text));
        let Some(address) = peer.address.clone() else {
            let text = "it is missing; give one such as \"udp:192.0.2.1:5060\"";
            return invalid("address", text);
        };
        let sip = &settings.sip;
        let listener = |transport| sip.listen.iter().find(|l| l.transport == transport);
        if address.transport == Transport::Udp && listener(Transport::Udp).is_none() {
            return invalid("address", "a UDP peer needs a \"udp:\" entry in sip.listen");
        }
        let tcp_listener = listener(Transport::Tcp).and_then(|l| l.address.socket_addr());
        if peer.tcp && tcp_listener.is_none() {
            return invalid("tcp", "this needs a numeric \"tcp:\" entry in sip.listen");
        }
        if (1..MIN_SESSION_EXPIRES).contains(&peer.session_expires) {
            return invalid("session_expires", "give at least 90 seconds, or 0 for none");
        }
        if peer.srv && address.address.socket_addr().is_some() {
            return invalid("srv", "this needs a domain name in `address`");
        }
        if !(10..=4000).contains(&peer.t1_ms) {
            return invalid("t1_ms", "give 10 to 4000");
        }
        if peer.failover_ms < 100 {
            return invalid("failover_ms", "give at least 100 milliseconds");
        }
        if (1..100).contains(&peer.probe_interval_ms) {
            let text = "give at least 100 milliseconds, or 0 for no probes";
            return invalid("probe_interval_ms", text);
        }
        let hosts = [
            (format!("{path}.domain"), &peer.domain),
            (format!("{path}.advertise"), &peer.advertise),
            ("sip.advertise".to_owned(), &sip.advertise),
        ];
        for (path, host) in hosts {
            if let Some(Err(why)) = host.as_ref().map(|host| HostPort::parse(host, 0)) {
                return Err(InvalidSetting::new(path, why));
            }
        }
        let advertised = peer.advertise.clone().or_else(|| sip.advertise.clone());
        let is_wildcard = |listener: &SipAddress| {
            (listener.address.socket_addr()).is_some_and(|at| at.ip().is_unspecified())
        };
        if advertised.is_none() && sip.listen.iter().any(is_wildcard) {
            let text = "peers cannot send to a wildcard address; set sip.advertise to our host";
            return Err(InvalidSetting::new("sip.listen", text));
        }

        let mut known = running.into_iter().flat_map(Config::neighbours);
        let is_same = |it: &Peer| it.address == address && it.settings.srv == peer.srv;
        let servers = match known.find(|known| is_same(known.peer())) {
            Some(known) => known.peer().nodes.servers.clone(),
            None => {
                let (servers, at) = (Servers::default(), &address.address);
                let numeric = Vec::from_iter(at.socket_addr());
                servers.replace(vec![Server::only(at.host.clone(), numeric)]);
                Arc::new(servers)
            }
        };
        let also_from = peer.also_from.clone();
        let nodes = Arc::new(PeerNodes { servers, also_from });

        let is_sip_i = path.starts_with("isup.");
        if is_sip_i && !peer.multipart {
            return invalid("multipart", "SIP-I needs multipart bodies; leave this out");
        }
        if is_sip_i && peer.preconditions != Use::Off {
            return invalid(
                "preconditions",
                "SIP-I passes on the caller's; leave this out",
            );
        }
        if peer.preconditions != Use::Off && peer.reliable_provisionals == Use::Off {
            return invalid(
                "preconditions",
                "they need reliable_provisionals, which is off",
            );
        }
        let bodies = match is_sip_i {
            true => "application/ISUP",
            false => tariffgate_mapping::MEDIA_TYPE,
        };
        let profile = Profile {
            advertised,
            accept: format!("{SDP}, {bodies}, multipart/mixed"),
            reliability: match peer.reliable_provisionals {
                Use::Off => Reliability::Off,
                Use::Supported => Reliability::Supported,
                Use::Required => Reliability::Required,
            },
            session_expires: Some(peer.session_expires).filter(|seconds| *seconds > 0),
            tcp_listener: tcp_listener.filter(|_| peer.tcp),
            t1: millis(peer.t1_ms),
            nodes: Some(nodes.clone()),
        };
        let mut mapping = tariffgate_mapping::Options::default();
        mapping.swap_interval_octets = peer.swap_interval_octets;
        mapping.subscriber_charge = peer.subscriber_charge;
        mapping.acrg = peer.acrg;
        // Indentation would take an ordinary tariff past the size of one datagram.
        mapping.compact = true;
        mapping.aliases = settings.charging.aliases.clone();
        mapping.currencies = settings.charging.currencies.clone();
        mapping.fallback_network = Some(settings.charging.network_id.clone());
        let (unit, due) = (settings.charging.time_unit, settings.charging.due);
        let mut time_unit = IsupTimeUnit::new(unit.get(), due == Due::InArrears);
        time_unit.only_from_xml = !peer.gets.tariffs();
        mapping.isup_time_unit = Some(time_unit);

        // With SRV each server has a port of its own.
        let own_domain = match peer.srv {
            true => address.address.host.to_string(),
            false => address.address.to_string(),
        };
        Ok(Self {
            name: peer.name.as_str().into(),
            path: path.to_owned(),
            settings: peer.clone(),
            domain: (peer.domain.clone()).unwrap_or(own_domain),
            address,
            profile: Arc::new(profile),
            mapping,
            causes: CauseTables::new(path, peer)?,
            nodes,
        })
    }

    /// Its servers.
    pub fn servers(&self) -> &Servers {
        &self.nodes.servers
    }

    /// The address of its first server, once its name has been looked up.
    pub fn socket_addr(&self) -> Option<SocketAddr> {
        self.servers().nearest(None)
    }

    /// Where it listens for a connection that takes the place of one with `remote`.
    pub(crate) fn listener_near(&self, remote: SocketAddr) -> Option<SocketAddr> {
        let is_it = |at: &SocketAddr| *at == remote;
        match self.servers().has(is_it) || self.servers().had(is_it) {
            true => Some(remote),
            false => self.servers().nearest(Some(remote.ip())),
        }
    }

    /// Whether calls can be sent to it: it has a server that has not failed its probes.
    pub fn is_up(&self) -> bool {
        self.servers().is_any_up(self.is_probed())
    }

    /// The servers for a new call, in the order in which it is to try them.
    pub(crate) fn draw(&self, now: Instant, random: &mut fastrand::Rng) -> Vec<Candidate> {
        self.servers().draw(self.is_probed(), now, random)
    }

    /// Takes in that a server has answered an INVITE with 503 and Retry-After.
    pub(crate) fn pause(&self, server: SocketAddr, asked: Duration, now: Instant) {
        if let Some(length) = self.servers().pause(server, asked, now) {
            let (peer, seconds) = (&*self.name, length.as_secs());
            tracing::warn!(peer, %server, seconds, "the peer asks for a pause");
        }
    }

    pub(crate) fn is_probed(&self) -> bool {
        self.settings.probe_interval_ms > 0
    }

    /// Whether a message on this flow may be its own.
    pub(crate) fn admits(&self, flow: Flow) -> bool {
        self.has_transport(flow)
            && (self.servers().has(|at| is_source(at, flow))
                || self.nodes.also_sends_from(flow.remote.ip()))
    }

    /// As [`Self::admits`], within a call. A server that has left DNS may finish its calls.
    pub(crate) fn admits_in_call(&self, flow: Flow) -> bool {
        self.admits(flow)
            || (self.has_transport(flow) && self.servers().had(|at| is_source(at, flow)))
    }

    /// A TLS peer must use TLS, and only a UDP peer may use UDP.
    fn has_transport(&self, flow: Flow) -> bool {
        !matches!(
            (self.address.transport, flow.transport),
            (Transport::Tcp | Transport::Tls, Transport::Udp) | (Transport::Tls, Transport::Tcp)
        )
    }

    /// Whether it may connect from this host.
    pub fn is_on(&self, ip: IpAddr) -> bool {
        let is_it = |at: &SocketAddr| at.ip() == ip.to_canonical();
        self.servers().has(is_it) || self.nodes.also_sends_from(ip) || self.servers().had(is_it)
    }

    /// Whether one of its servers listens here.
    pub fn is_at(&self, ip: IpAddr, port: u16) -> bool {
        (self.servers()).has(|at| (at.ip(), at.port()) == (ip.to_canonical(), port))
    }

    /// The names of which its certificate on this host must have one. That of an SRV target is not
    /// among them, as it comes from DNS (RFC 5922 7.3).
    pub fn names(&self, ip: IpAddr) -> Vec<Host> {
        let mut names = vec![self.address.address.host.clone()];
        names.extend(HostPort::parse(&self.domain, 0).map(|domain| domain.host));
        names.extend(self.nodes.also_sends_from(ip).then_some(Host::Ip(ip)));
        names.dedup();
        names
    }
}

/// Whether a message on `flow` comes from this server. A stream comes from any port.
fn is_source(server: &SocketAddr, flow: Flow) -> bool {
    server.ip() == flow.remote.ip().to_canonical()
        && (flow.transport != Transport::Udp || server.port() == flow.remote.port())
}
