//! The record of a finished call: format version 1.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use jiff::Timestamp;
use rust_decimal::Decimal;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use tariffgate_charging::{Item, MeterOptions, SettingError, Unit};
use tariffgate_codec_asn1::Currency;

use super::{Event, Replay, Uncounted};

/// The format version of records and of the journal.
pub const VERSION: u32 = 1;

/// A call's id, unique across runs and gateways. Its text is `0123456789abcdef-42`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
#[serde(try_from = "String")]
pub struct RecordId {
    run: u64,
    serial: u64,
}

impl RecordId {
    /// `run` is drawn at random when the daemon starts; `serial` is never used twice in a run.
    pub fn new(run: u64, serial: u64) -> Self {
        Self { run, serial }
    }

    /// The run and the serial.
    pub fn parts(self) -> (u64, u64) {
        (self.run, self.serial)
    }

    /// A number whose low bits are evenly spread, whatever pattern the serials have.
    pub fn spread(self) -> usize {
        ((self.run ^ self.serial).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 56) as usize
    }
}

impl fmt::Display for RecordId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}-{}", self.run, self.serial)
    }
}

impl FromStr for RecordId {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (run, serial) = text.split_once('-').unwrap_or_default();
        match (u64::from_str_radix(run, 16), serial.parse()) {
            (Ok(run), Ok(serial)) => Ok(Self { run, serial }),
            _ => Err(format!(
                "{text:?} is no call id such as 0123456789abcdef-42"
            )),
        }
    }
}

impl TryFrom<String> for RecordId {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl Serialize for RecordId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// Which side placed the call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CallDirection {
    /// The exchange.
    IsupToSip,
    /// The SIP peer.
    SipToIsup,
}

/// Who released a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Party {
    /// The calling side.
    Caller,
    /// The called side.
    Called,
    /// This gateway.
    Gateway,
}

/// A currency that ES 201 296 does not name, as the settings had it during the call.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct AddedCurrency {
    /// Its ISO 4217 code.
    pub code: String,
    /// The number that stands for it in the call's messages.
    pub number: u16,
}

impl AddedCurrency {
    fn unit(&self) -> Unit {
        Unit::Currency(Currency::new(self.number))
    }
}

/// What is known about a call, apart from its events.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CallDetails {
    /// Its id.
    pub id: RecordId,
    /// When its IAM or INVITE arrived.
    pub start: Timestamp,
    /// Which side placed it.
    pub direction: CallDirection,
    /// The called number.
    pub called: String,
    /// The calling number.
    pub calling: Option<String>,
    /// Whether the caller asked for it not to be shown.
    pub calling_withheld: bool,
    /// The SIP leg's Call-ID.
    pub sip_call_id: Option<String>,
    /// The SIP peer's name.
    pub peer: Option<Arc<str>>,
    /// The trunk's name.
    pub trunk: Option<Arc<str>>,
    /// The circuit identification code.
    pub circuit: Option<u16>,
    /// The value of P-Charging-Vector.
    pub charging_vector: Option<String>,
    /// The status with which the SIP peer, or the SIP-I trunk, refused our INVITE.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sip_status: Option<u16>,
    /// The call's currency, if the settings have added it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub added_currency: Option<Box<AddedCurrency>>,
}

impl CallDetails {
    /// The details that every call has. The others are empty.
    pub fn new(id: RecordId, start: Timestamp, direction: CallDirection, called: String) -> Self {
        Self {
            id,
            start,
            direction,
            called,
            calling: None,
            calling_withheld: false,
            sip_call_id: None,
            peer: None,
            trunk: None,
            circuit: None,
            charging_vector: None,
            sip_status: None,
            added_currency: None,
        }
    }

    /// `pulses`, or the code of a named or added currency.
    pub fn name_of(&self, unit: Unit) -> String {
        let added = self.added_currency.as_ref().filter(|it| it.unit() == unit);
        added.map_or_else(|| unit.to_string(), |added| added.code.clone())
    }

    fn unit_named(&self, name: &str) -> Result<Unit, SettingError> {
        let added = self.added_currency.as_ref().filter(|it| it.code == name);
        added.map_or_else(|| name.parse(), |added| Ok(added.unit()))
    }
}

/// How many events were beyond a call's limits. None of them bears on the price.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LeftOut {
    /// Refused messages.
    pub refused: u32,
    /// Notes.
    pub notes: u32,
    /// Outcomes.
    pub outcomes: u32,
}

impl LeftOut {
    pub(super) fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

/// One finished call.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(remote = "Self")]
pub struct Record {
    /// The format version.
    pub version: u32,
    /// Who called whom, and over what.
    #[serde(flatten)]
    pub details: CallDetails,
    /// When it was answered.
    pub answer: Option<Timestamp>,
    /// When it ended, or the last moment known if it was interrupted.
    pub release: Timestamp,
    /// From answer to release.
    pub duration_ms: u64,
    /// The Q.850 cause value, unless it was interrupted.
    pub cause: Option<u8>,
    /// Who released it, unless it was interrupted.
    pub released_by: Option<Party>,
    /// Whether the daemon stopped while it was open.
    pub interrupted: bool,
    /// What it cost.
    pub total: Decimal,
    /// The unit of the total, if there was any tariff or add-on.
    #[serde(skip)]
    pub unit: Option<Unit>,
    /// The unit as it is written: see [`CallDetails::name_of`].
    #[serde(rename = "unit")]
    pub unit_name: Option<String>,
    /// The charges that make up the total.
    pub items: Vec<Item>,
    /// The options that it was metered with.
    pub meter: MeterOptions,
    /// What happened, in order.
    pub events: Vec<Event>,
    /// The accepted messages that are not in the total.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub uncounted: Vec<Uncounted>,
    /// What is missing from `events`.
    #[serde(default, skip_serializing_if = "LeftOut::is_empty")]
    pub left_out: LeftOut,
}

impl Serialize for Record {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Self::serialize(self, serializer)
    }
}

impl<'de> Deserialize<'de> for Record {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let mut record = Self::deserialize(from)?;
        let unit = (record.unit_name.as_deref()).map(|name| record.details.unit_named(name));
        record.unit = unit.transpose().map_err(de::Error::custom)?;
        Ok(record)
    }
}

impl Record {
    /// Meters the call again from its events, up to its release.
    pub fn replay(&self, options: MeterOptions) -> Replay {
        let mut replay = Replay::of(options, &self.events);
        replay.meter.release(self.release);
        replay
    }
}
