//! One SIP neighbour: its address, its options and whether it is up.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arc_swap::ArcSwap;
use tariffgate_charging::Due;
use tariffgate_mapping::IsupTimeUnit;
use tariffgate_sip::{Flow, MIN_SESSION_EXPIRES, Profile, Reliability, SDP, Transport};

use super::{CauseTables, Config};
use crate::settings::{HostPort, InvalidSetting, PeerSettings, Settings, SipAddress, Use, millis};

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
    state: Arc<State>,
}

/// A peer's resolved addresses and probe result, which are kept across a reload.
struct State {
    resolved: ArcSwap<Vec<SocketAddr>>,
    down: AtomicBool,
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

        let is_sip_i = path.starts_with("isup.");
        if is_sip_i && !peer.multipart {
            return invalid("multipart", "SIP-I needs multipart bodies; leave this out");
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

        let mut known = running.into_iter().flat_map(Config::neighbours);
        let state = match known.find(|known| known.peer().address == address) {
            Some(known) => known.peer().state.clone(),
            None => Arc::new(State {
                resolved: ArcSwap::from_pointee(Vec::from_iter(address.address.socket_addr())),
                down: AtomicBool::new(false),
            }),
        };
        Ok(Self {
            name: peer.name.as_str().into(),
            path: path.to_owned(),
            settings: peer.clone(),
            domain: (peer.domain.clone()).unwrap_or_else(|| address.address.to_string()),
            address,
            profile: Arc::new(profile),
            mapping,
            causes: CauseTables::new(path, peer)?,
            state,
        })
    }

    /// Its socket address, once its name has been looked up.
    pub fn socket_addr(&self) -> Option<SocketAddr> {
        self.state.resolved.load().first().copied()
    }

    /// Takes the addresses that its name has.
    pub fn set_resolved(&self, addresses: Vec<SocketAddr>) {
        self.state.resolved.store(Arc::new(addresses));
    }

    /// Whether calls can be sent to it: it has an address, and has not failed its probes.
    pub fn is_up(&self) -> bool {
        let is_probed = self.settings.probe_interval_ms > 0;
        self.socket_addr().is_some() && !(is_probed && self.state.down.load(Ordering::Relaxed))
    }

    /// Records the result of its probes.
    pub(crate) fn set_down(&self, down: bool) {
        self.state.down.store(down, Ordering::Relaxed);
    }

    /// Whether a message on this flow may be its own. A TLS peer must use TLS.
    pub(crate) fn admits(&self, flow: Flow) -> bool {
        let ip = flow.remote.ip();
        match (self.address.transport, flow.transport) {
            (Transport::Udp, Transport::Udp) => {
                self.is_at(ip, flow.remote.port()) || self.also_sends_from(ip)
            }
            (_, Transport::Udp) | (Transport::Tls, Transport::Tcp) => false,
            _ => self.is_on(ip),
        }
    }

    /// Whether it may connect from this host.
    pub fn is_on(&self, ip: IpAddr) -> bool {
        let resolved = self.state.resolved.load();
        resolved.iter().any(|at| at.ip() == ip.to_canonical()) || self.also_sends_from(ip)
    }

    pub(super) fn is_at(&self, ip: IpAddr, port: u16) -> bool {
        let resolved = self.state.resolved.load();
        (resolved.iter()).any(|at| (at.ip(), at.port()) == (ip.to_canonical(), port))
    }

    fn also_sends_from(&self, ip: IpAddr) -> bool {
        (self.settings.also_from.iter()).any(|network| network.contains(&ip.to_canonical()))
    }
}
