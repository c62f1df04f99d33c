//! `[isup]`, `[[isup.trunk]]` and `[[m3ua.link]]`.

use serde::Deserialize;
use tariffgate_ss7::isup::{Category, Circuits, Digits, Timers};
use tariffgate_ss7::{NetworkIndicator, PointCode};

use super::{LinkSettings, PeerSettings};

/// The gateway's place in the telephone network.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct IsupSettings {
    /// Our point code. A gateway with only SIP-I trunks has none.
    pub point_code: Option<PointCode>,
    /// The network of all point codes.
    #[serde(default)]
    pub network_indicator: NetworkIndicator,
    /// With it, national numbers appear in SIP as `+` numbers, and the reverse.
    pub country_code: Option<u16>,
    /// The contexts, besides our country, whose local numbers are dialled as they are.
    #[serde(default)]
    pub phone_contexts: Vec<PhoneContext>,
    /// The numbers of the emergency services. `urn:service:sos` is dialled as the first.
    #[serde(default = "usual_emergency_numbers")]
    pub emergency_numbers: Vec<EmergencyNumber>,
    /// The calling party's category in the IAM of an emergency call.
    #[serde(default = "ordinary")]
    pub emergency_category: Category,
    /// The timers of Q.764.
    #[serde(default)]
    pub timers: Timers,
    /// The trunks.
    pub trunk: Vec<TrunkSettings>,
}

fn usual_emergency_numbers() -> Vec<EmergencyNumber> {
    let numbers = ["112", "911", "110", "119", "999", "000"];
    numbers.map(|it| EmergencyNumber(it.to_owned())).into()
}

fn ordinary() -> Category {
    Category::ORDINARY
}

/// An emergency number, as it is dialled.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct EmergencyNumber(String);

impl EmergencyNumber {
    /// Its digits.
    pub fn digits(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for EmergencyNumber {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match (1..=Digits::MAX).contains(&text.len()) && text.bytes().all(|it| it.is_ascii_digit())
        {
            true => Ok(Self(text)),
            false => Err(format!(
                "write {text:?} in digits, as it is dialled, such as \"112\""
            )),
        }
    }
}

/// A `phone-context` that is the beginning of a global number (RFC 3966 5.1.5).
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct PhoneContext(String);

impl PhoneContext {
    /// The digits after its `+`.
    pub fn digits(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for PhoneContext {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let digits = text.strip_prefix('+').unwrap_or_default();
        match !digits.is_empty() && digits.bytes().all(|it| it.is_ascii_digit()) {
            true => Ok(Self(digits.to_owned())),
            false => Err(format!("write {text:?} as + and digits, such as \"+4930\"")),
        }
    }
}

/// A trunk to one exchange: circuits towards a point code, or a SIP-I peer.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TrunkSettings {
    /// The name in routes, logs and records.
    pub name: String,
    /// The exchange's point code.
    pub point_code: Option<PointCode>,
    /// The circuits.
    pub circuits: Option<Circuits>,
    /// The peer that carries this trunk's ISUP in SIP bodies.
    pub sip_i: Option<PeerSettings>,
    /// How a number without `+` is marked.
    pub nature: Nature,
    /// Whether our called numbers end in ST.
    pub end_of_pulsing: bool,
    /// Whether our IAMs have a hop counter.
    pub hop_counter: bool,
    /// A called number with fewer digits is incomplete.
    pub min_digits: u8,
    /// Turns overlap receiving on: a number with this many digits is complete.
    pub max_digits: Option<u8>,
    /// Whether the circuits are reset before their first use.
    pub reset_at_start: bool,
    /// Whether the exchange may send tariffs in calls that it places.
    pub tariffs_from_caller: bool,
}

impl Default for TrunkSettings {
    fn default() -> Self {
        Self {
            name: String::new(),
            point_code: None,
            circuits: None,
            sip_i: None,
            nature: Nature::National,
            end_of_pulsing: true,
            hop_counter: true,
            min_digits: 1,
            max_digits: None,
            reset_at_start: true,
            tariffs_from_caller: false,
        }
    }
}

/// The nature of address of a number that is not international.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Nature {
    /// A national (significant) number.
    National,
    /// A subscriber number.
    Subscriber,
    /// Digits as they were dialled.
    Unknown,
}

/// `[m3ua]`.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct M3uaSettings {
    /// The links.
    pub link: Vec<LinkSettings>,
}

impl IsupSettings {
    /// Each circuit, with its trunk's name.
    pub fn circuits(&self) -> impl Iterator<Item = (&str, u16)> {
        self.trunk.iter().flat_map(|trunk| {
            let circuits = trunk.circuits.iter().flat_map(Circuits::iter);
            circuits.map(|cic| (trunk.name.as_str(), cic.get()))
        })
    }
}
