//! What the simulated exchange does, as it is written. The defaults suit the example `gateway.toml`.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use serde::Deserialize;
use tariffgate_charging::{Agreements, MeterOptions, Quantity, SenderOptions};
use tariffgate_codec_asn1::NetworkId;
use tariffgate_engine::settings::{LinkSettings, LinkTransport};
use tariffgate_ss7::isup::{self, Cic, Circuits};
use tariffgate_ss7::{NetworkIndicator, PointCode, m3ua};

use super::{PartyNumber, PointCodes, Seconds, Tariff};

/// The exchange's part in charging (ES 201 296 clause 6).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    /// Sends tariffs for the calls that it takes
    #[default]
    Determination,
    /// Also delays those tariffs until its START, and can STOP them
    ConnectionControl,
    /// Sends no tariffs: places calls, and acknowledges and meters what comes back
    Generation,
}

/// What the exchange does with the charging requests that it gets for the calls it places.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Reply {
    /// Check each as ES 201 296 asks, and meter those that pass
    #[default]
    Accept,
    /// Answer each with "not accepted"
    Refuse,
    /// Answer none
    Ignore,
}

/// When a charging message is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum When {
    /// In the ACM
    Acm,
    /// In a CPG, before answer
    Cpg,
    /// In an APM, before answer
    Apm,
    /// In the ANM or CON
    Anm,
    /// In an APM, after answer
    Answered,
}

/// A whole scenario.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Scenario {
    pub role: Role,
    /// The exchange's own. Each has a trunk to the gateway.
    #[serde(alias = "point_codes")]
    pub point_code: PointCodes,
    pub gateway_point_code: PointCode,
    pub network_indicator: NetworkIndicator,
    /// The circuits of each trunk.
    pub circuits: Circuits,
    /// The exchange's identification; `0.2.262.1.7` if there is none.
    pub network_id: Option<NetworkId>,
    /// Stop when this many calls have ended. By default: when `outgoing.calls` have, if any.
    pub exit_after: Option<u64>,
    pub link: LinkSettings,
    pub isup: isup::Options,
    pub sender: SenderOptions,
    pub meter: MeterOptions,
    pub agreements: Agreements,
    pub incoming: Incoming,
    pub outgoing: Outgoing,
}

impl Default for Scenario {
    fn default() -> Self {
        const GATEWAY: PointCode = PointCode::new(1).unwrap();
        const OWN: PointCode = PointCode::new(2).unwrap();
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, m3ua::PORT));
        Self {
            role: Role::default(),
            point_code: OWN.into(),
            gateway_point_code: GATEWAY,
            network_indicator: NetworkIndicator::National,
            circuits: (1..=15).chain(17..=31).filter_map(Cic::new).collect(),
            network_id: None,
            exit_after: None,
            link: LinkSettings {
                routing_context: Some(1),
                ..LinkSettings::listening(LinkTransport::Tcp, address)
            },
            isup: isup::Options::default(),
            sender: SenderOptions::default(),
            meter: MeterOptions::default(),
            agreements: Agreements::default(),
            incoming: Incoming::default(),
            outgoing: Outgoing::default(),
        }
    }
}

/// What becomes of each call from the gateway.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Incoming {
    /// From the IAM to the answer or the rejection: 1 s, or none for a rejection.
    pub ring: Option<Seconds>,
    /// From the answer to the release; without it, the caller releases.
    pub hold: Option<Seconds>,
    /// Release with this cause instead of answering.
    pub reject: Option<u8>,
    /// Send no ACM, and answer with CON.
    pub con: bool,
    /// The charging messages; without the list, one ordinary tariff.
    pub send: Option<Vec<Step>>,
}

/// One charging message. It has exactly one of `tariff`, `add_on`, `start`, `stop`, `hex`, `raw`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Step {
    pub tariff: Option<Tariff>,
    pub add_on: Option<Quantity>,
    pub start: bool,
    pub stop: bool,
    /// A valid request in BER, which keeps its own identification A.
    pub hex: Option<String>,
    /// Any octets, sent as they are and not waited for.
    pub raw: Option<String>,
    /// By default a tariff goes in the ACM, and all else, or anything with `after`, after answer.
    pub when: Option<When>,
    /// The delay from the ACM or the answer.
    pub after: Option<Seconds>,
    /// A tariff restarts the charging process.
    pub restart: bool,
    /// A tariff waits for START.
    pub delay_until_start: bool,
    /// A STOP says that attempt charges apply.
    pub attempt_charges: bool,
    /// Another operator's identification, for a tariff or add-on.
    pub network_id: Option<NetworkId>,
    /// The APM instruction indicators.
    pub release_call: bool,
    pub send_notification: bool,
}

impl Step {
    /// 0.10 EUR to connect, then 0.15 EUR a minute.
    pub fn ordinary_tariff() -> Self {
        let setup = "0.10 EUR".parse().ok();
        Self::tariff("0.15 EUR per minute charged per second", setup)
    }

    pub fn tariff(price: &str, setup: Option<Quantity>) -> Self {
        let mut tariff = Tariff::from(price);
        tariff.0.setup = setup;
        Self {
            tariff: Some(tariff),
            ..Self::default()
        }
    }
}

/// The calls that the exchange places.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Outgoing {
    /// How many: none, or in the generation role one.
    pub calls: Option<u64>,
    /// Calls a second.
    pub rate: f64,
    /// The most at once.
    pub limit: Option<usize>,
    pub called: PartyNumber,
    pub calling: PartyNumber,
    /// Restrict the calling number's presentation.
    pub withhold: bool,
    /// From the answer to the release.
    pub hold: Seconds,
    /// From the IAM to giving up on an answer; without it, T7 and T9 do.
    pub abandon: Option<Seconds>,
    pub tariffs: Reply,
}

impl Default for Outgoing {
    fn default() -> Self {
        Self {
            calls: None,
            rate: 1.0,
            limit: None,
            called: PartyNumber::national("9001234567"),
            calling: PartyNumber::national("301234567"),
            withhold: false,
            hold: Seconds(Duration::from_secs(5)),
            abandon: None,
            tariffs: Reply::default(),
        }
    }
}
