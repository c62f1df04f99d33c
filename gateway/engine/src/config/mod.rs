//! The settings, checked as a whole and ready for use.
//!
//! A call keeps the config that it began under, so a reload never changes a call in progress.

mod causes;
mod peer;
mod prices;
mod routes;
mod servers;
mod trunk;

use std::collections::HashSet;
use std::sync::Arc;

use jiff::tz::TimeZone;
use tariffgate_charging::{MeterOptions, OnFailure, SenderOptions, TariffTable, TimeUnit};
use tariffgate_sip::{Flow, Transport};
use tariffgate_ss7::PointCode;
use tariffgate_ss7::apm::Instructions;

pub(crate) use causes::CauseTables;
pub use peer::Peer;
pub(crate) use routes::{Route, Routes};
pub use servers::{Server, Servers};
pub use trunk::{Trunk, TrunkTransport};

use crate::settings::{ConfigError, InvalidSetting, LinkSettings, Settings, TlsSettings};

/// What the settings name on the machine, and only the binary can read.
pub trait System {
    /// A time zone, by its IANA name.
    fn time_zone(&self, name: &str) -> Option<TimeZone>;
    /// Checks that the files can be used, and are enough for a listener if there is one. The error
    /// names the setting.
    fn check_tls(&self, tls: &TlsSettings, listens: bool) -> Result<(), String>;
}

/// Peers, trunks, routes and prices.
pub struct Config {
    /// What it was made from.
    pub settings: Settings,
    /// The peers that speak plain SIP.
    pub peers: Vec<Arc<Peer>>,
    /// The trunks.
    pub trunks: Vec<Arc<Trunk>>,
    /// The routes of calls from SIP.
    pub(crate) to_trunks: Routes<Trunk>,
    /// The routes of calls from ISUP.
    pub(crate) to_peers: Routes<Peer>,
    /// The prices that the gateway determines itself.
    pub(crate) table: TariffTable,
    /// The options of each call's meter.
    pub(crate) meter: MeterOptions,
    /// The options of each call's requests towards ISUP.
    pub(crate) sender: SenderOptions,
    /// What our requests ask of an exchange that cannot deliver them.
    pub(crate) instructions: Instructions,
}

/// Who has sent a SIP message.
#[derive(Clone, Copy)]
pub enum Neighbour<'a> {
    /// A peer that speaks plain SIP.
    Sip(&'a Arc<Peer>),
    /// The peer of a SIP-I trunk.
    SipI(&'a Arc<Trunk>, &'a Arc<Peer>),
}

impl<'a> Neighbour<'a> {
    /// The peer, of either kind.
    pub fn peer(self) -> &'a Arc<Peer> {
        let (Self::Sip(peer) | Self::SipI(_, peer)) = self;
        peer
    }
}

impl Config {
    /// Reads and checks the text of a settings file. With `running`, the result can take that
    /// config's place: it shares the state of its peers.
    pub fn parse(
        text: &str,
        running: Option<&Self>,
        system: &dyn System,
    ) -> Result<Self, ConfigError> {
        Self::new(Settings::parse(text)?, running, system)
            .map_err(|why| ConfigError::locate(text, &why))
    }

    fn new(
        settings: Settings,
        running: Option<&Self>,
        system: &dyn System,
    ) -> Result<Self, InvalidSetting> {
        if let Some(running) = running {
            check_reloadable(&running.settings, &settings)?;
        }
        let peers = (settings.sip.peer.iter().enumerate())
            .map(|(index, peer)| {
                Peer::new(&format!("sip.peer[{index}]"), peer, &settings, running).map(Arc::new)
            })
            .collect::<Result<Vec<_>, _>>()?;
        let trunks = (settings.isup.trunk.iter().enumerate())
            .map(|(index, trunk)| {
                Trunk::new(&format!("isup.trunk[{index}]"), trunk, &settings, running).map(Arc::new)
            })
            .collect::<Result<Vec<_>, _>>()?;
        if (settings.isup.country_code).is_some_and(|code| !(1..=999).contains(&code)) {
            let text = "a country code is 1 to 999, without an area code";
            return Err(InvalidSetting::new("isup.country_code", text));
        }
        check_names(&settings)?;
        check_agreements(&settings)?;
        check_links(&settings)?;
        check_media(&settings)?;
        let (to_trunks, to_peers) = routes::build(&settings.route, &trunks, &peers)?;
        (settings.records.validate()).map_err(|why| InvalidSetting::within("records", why))?;

        let charging = &settings.charging;
        let mut meter = MeterOptions::default();
        meter.due = charging.due;
        meter.time_unit = charging.time_unit;
        meter.sequence_end = charging.sequence_end;
        let mut sender = SenderOptions::default();
        sender.tcrga = charging.tcrga;
        sender.on_failure = charging.on_failure;
        sender.queue = settings.limits.queued_tariffs.get();
        // ES 201 296 clause 6.1.6: "release call" if charging is essential to the call.
        let release_call = charging.on_failure == OnFailure::Release;
        let config = Self {
            table: prices::table(&settings, system)?,
            peers,
            trunks,
            to_trunks,
            to_peers,
            meter,
            sender,
            instructions: Instructions {
                release_call,
                send_notification: charging.send_notification,
            },
            settings,
        };
        config.check_sip(system)?;
        Ok(config)
    }

    /// What is allowed, but has some tariffs refused.
    pub fn warning(&self) -> Option<String> {
        let unit = self.meter.time_unit;
        (unit != TimeUnit::default()).then(|| {
            format!(
                "charging.time_unit is {unit}, but TS 183 058 fixes 1s for SIP: a tariff whose \
                 periodic amount has no exact equivalent on the other side is refused"
            )
        })
    }

    /// The peers of both kinds.
    pub fn neighbours(&self) -> impl Iterator<Item = Neighbour<'_>> + Clone {
        let sip_i = self
            .trunks
            .iter()
            .filter_map(|trunk| match &trunk.transport {
                TrunkTransport::SipI(peer) => Some(Neighbour::SipI(trunk, peer)),
                TrunkTransport::Circuits(_) => None,
            });
        self.peers.iter().map(Neighbour::Sip).chain(sip_i)
    }

    /// The sender of a message that came on `flow`. A stream comes from any port, so peers on one
    /// host are told apart by `claimed_port`, that of the top Via.
    pub(crate) fn neighbour(&self, flow: Flow, claimed_port: Option<u16>) -> Option<Neighbour<'_>> {
        self.neighbour_among(flow, claimed_port, |_| true)
    }

    /// As [`Self::neighbour`], if its certificate agrees. The handshake has shown that it is that of
    /// some peer on the host, so `is_certified` is asked only if there are several.
    pub(crate) fn certified_neighbour(
        &self,
        flow: Flow,
        claimed_port: Option<u16>,
        is_certified: impl Fn(&Peer) -> bool + Copy,
    ) -> Option<Neighbour<'_>> {
        let mut on_host = self
            .neighbours()
            .filter(|n| n.peer().is_on(flow.remote.ip()));
        let is_shared = flow.transport == Transport::Tls && on_host.nth(1).is_some();
        self.neighbour_among(flow, claimed_port, |peer| !is_shared || is_certified(peer))
    }

    fn neighbour_among(
        &self,
        flow: Flow,
        claimed_port: Option<u16>,
        fits: impl Fn(&Peer) -> bool + Copy,
    ) -> Option<Neighbour<'_>> {
        let mut admitted = self
            .neighbours()
            .filter(|n| n.peer().admits(flow) && fits(n.peer()));
        let port = match flow.transport {
            Transport::Udp => Some(flow.remote.port()),
            _ => claimed_port,
        };
        let exact = |n: &Neighbour| port.is_some_and(|port| n.peer().is_at(flow.remote.ip(), port));
        admitted.clone().find(exact).or_else(|| admitted.next())
    }

    pub(crate) fn trunk_to(&self, far: PointCode) -> Option<&Arc<Trunk>> {
        self.trunks.iter().find(|it| it.point_code() == Some(far))
    }

    fn check_sip(&self, system: &dyn System) -> Result<(), InvalidSetting> {
        let sip = &self.settings.sip;
        if sip.listen.is_empty() {
            let text = "there is no listener; add one, such as \"udp:127.0.0.1:5060\"";
            return Err(InvalidSetting::new("sip.listen", text));
        }
        (sip.limits.validate()).map_err(|why| InvalidSetting::within("sip.limits", why))?;
        let listens = sip.listen.iter().any(|l| l.transport == Transport::Tls);
        let connects = (self.neighbours()).any(|n| n.peer().address.transport == Transport::Tls);
        if connects && sip.tls.ca.is_none() {
            return Err(InvalidSetting::within("sip.tls", TlsSettings::NO_AUTHORITY));
        }
        (system.check_tls(&sip.tls, listens))
            .map_err(|why| InvalidSetting::within("sip.tls", why))?;
        let mut addresses = HashSet::new();
        for peer in self.neighbours().map(Neighbour::peer) {
            if !addresses.insert(peer.address.to_string()) {
                let text = "another peer has this address, so their messages cannot be told apart";
                return Err(InvalidSetting::new(format!("{}.address", peer.path), text));
            }
        }
        Ok(())
    }
}

fn check_names(settings: &Settings) -> Result<(), InvalidSetting> {
    let peers = settings.sip.peer.iter().map(|peer| &peer.name);
    let trunks = settings.isup.trunk.iter().map(|trunk| &trunk.name);
    let lists: [(&str, Vec<_>); 2] = [
        ("sip.peer", peers.collect()),
        ("isup.trunk", trunks.collect()),
    ];
    let mut seen = HashSet::new();
    for (list, names) in lists {
        if names.is_empty() {
            return Err(InvalidSetting::new(
                list,
                "the list is empty; add at least one",
            ));
        }
        for (index, name) in names.into_iter().enumerate() {
            let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
            let fault = if name.is_empty() || !name.chars().all(is_plain) {
                "give a name of letters, digits, `-`, `_` and `.`"
            } else if !seen.insert(name) {
                "another peer or trunk has this name"
            } else {
                continue;
            };
            return Err(InvalidSetting::new(format!("{list}[{index}].name"), fault));
        }
    }
    Ok(())
}

fn check_agreements(settings: &Settings) -> Result<(), InvalidSetting> {
    let is_known = |name: &&String| {
        settings.sip.peer.iter().any(|peer| peer.name == **name)
            || settings.isup.trunk.iter().any(|trunk| trunk.name == **name)
    };
    for (index, agreement) in settings.charging.operator.iter().enumerate() {
        if let Some(name) = agreement.from.iter().find(|name| !is_known(name)) {
            let text = format!("no peer or trunk is named {name:?}");
            return Err(InvalidSetting::new(
                format!("charging.operator[{index}].from"),
                text,
            ));
        }
    }
    Ok(())
}

fn check_links(settings: &Settings) -> Result<(), InvalidSetting> {
    let links = &settings.m3ua.link;
    for (index, link) in links.iter().enumerate() {
        (link.validate())
            .map_err(|why| InvalidSetting::within(&format!("m3ua.link[{index}]"), why))?;
    }
    LinkSettings::validate_all(links).map_err(|why| InvalidSetting::new("m3ua.link", why))?;
    let mut seen = HashSet::new();
    for (index, trunk) in settings.isup.trunk.iter().enumerate() {
        let Some(far) = trunk.point_code else {
            continue;
        };
        let fault = if settings.isup.point_code == Some(far) {
            "this is our own point code; give the exchange's"
        } else if !seen.insert(far) {
            "another trunk has this point code; list all its circuits in one trunk"
        } else if !links.iter().any(|link| link.serves(far)) {
            "no link leads to this point code; add a [[m3ua.link]]"
        } else {
            continue;
        };
        return Err(InvalidSetting::new(
            format!("isup.trunk[{index}].point_code"),
            fault,
        ));
    }
    Ok(())
}

fn check_media(settings: &Settings) -> Result<(), InvalidSetting> {
    let mut circuits = settings.isup.circuits().peekable();
    match &settings.media {
        Some(media) => {
            (media.validate(circuits)).map_err(|why| InvalidSetting::within("media", why))
        }
        None if circuits.peek().is_none() => Ok(()),
        None => Err(InvalidSetting::new(
            "media",
            "trunks with circuits need a [media] table, with mode \"static\" or \"mgcp\"",
        )),
    }
}

/// Sockets, files and circuits are set up once.
fn check_reloadable(old: &Settings, new: &Settings) -> Result<(), InvalidSetting> {
    let circuits = |settings: &Settings| -> Vec<_> {
        let trunks = settings.isup.trunk.iter();
        (trunks.filter(|trunk| trunk.sip_i.is_none()))
            .map(|t| (t.name.clone(), t.point_code, t.circuits.clone()))
            .collect()
    };
    let (was, is) = (&old.isup, &new.isup);
    let fixed = [
        ("isup.point_code", was.point_code == is.point_code),
        (
            "isup.network_indicator",
            was.network_indicator == is.network_indicator,
        ),
        ("isup.timers", was.timers == is.timers),
        ("isup.trunk", circuits(old) == circuits(new)),
        ("m3ua.link", old.m3ua == new.m3ua),
        ("sip.listen", old.sip.listen == new.sip.listen),
        ("sip.limits", old.sip.limits == new.sip.limits),
        ("media", old.media == new.media),
        ("records", old.records == new.records),
        ("admin", old.admin == new.admin),
        ("log.format", old.log.format == new.log.format),
        ("daemon", old.daemon == new.daemon),
    ];
    match fixed.into_iter().find(|(_, is_same)| !is_same) {
        Some((path, _)) => Err(InvalidSetting::new(
            path,
            "this has changed, which takes a restart; undo it to reload the rest",
        )),
        None => Ok(()),
    }
}
