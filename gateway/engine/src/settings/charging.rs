//! `[charging]`, with its operators and tariffs.

use std::collections::BTreeMap;

use serde::Deserialize;
use tariffgate_charging::{Agreements, Due, OnFailure, SequenceEnd, TariffEntry, Tcrga, TimeUnit};
use tariffgate_codec_asn1::NetworkId;
use tariffgate_mapping::Currencies;

/// How the gateway takes part in charging.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ChargingSettings {
    /// Our own network identification.
    pub network_id: NetworkId,
    /// How long a request waits for the exchange's acknowledgement.
    #[serde(default)]
    pub tcrga: Tcrga,
    /// The provider option of ES 201 296 clause 5.2.
    #[serde(default)]
    pub on_failure: OnFailure,
    /// Whether our requests ask the exchange to report it if it cannot take them.
    #[serde(default)]
    pub send_notification: bool,
    /// When a unit of time is charged.
    #[serde(default)]
    pub due: Due,
    /// The time that a periodic currency charge pays for.
    #[serde(default)]
    pub time_unit: TimeUnit,
    /// What becomes of a call whose non-cyclic sequence runs out.
    #[serde(default)]
    pub sequence_end: SequenceEnd,
    /// The time between AOC-D bodies; 0 sends none.
    #[serde(default = "default_advice_interval")]
    pub advice_interval_ms: u32,
    /// Our inter-operator identifier in P-Charging-Vector.
    pub ioi: Option<String>,
    /// The network that each `networkIdentification` text stands for.
    #[serde(default)]
    pub aliases: BTreeMap<String, NetworkId>,
    /// Currencies beyond those of ES 201 296, with their agreed numbers.
    #[serde(default)]
    pub currencies: Currencies,
    /// The agreements. With none, every operator is accepted.
    #[serde(default)]
    pub operator: Agreements,
    /// The tariff table.
    #[serde(default)]
    pub tariff: Vec<TariffEntry>,
    /// What becomes of a received charge in a call that the table prices.
    #[serde(default)]
    pub beside_table: BesideTable,
}

fn default_advice_interval() -> u32 {
    10_000
}

/// What becomes of a received tariff or add-on in a call that the tariff table prices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BesideTable {
    /// It is refused, so that a platform that begins to send tariffs cannot double the price.
    #[default]
    Refuse,
    /// It is another operator's share of the price.
    Add,
}
