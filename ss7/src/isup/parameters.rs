//! Parameters with a layout of their own.

use serde::{Deserialize, Serialize};

use super::codes::code_points;
use super::message::too_short;
use super::{Error, Parameter, ParameterCode};

code_points! {
    /// The information transfer capability of a bearer (Q.931 4.5.5).
    TransferCapability {
        SPEECH = 0x00 "speech",
        UNRESTRICTED_DIGITAL = 0x08 "unrestricted digital information",
        RESTRICTED_DIGITAL = 0x09 "restricted digital information",
        AUDIO_3_1_KHZ = 0x10 "3.1 kHz audio",
        DIGITAL_WITH_TONES = 0x11 "unrestricted digital information with tones",
        VIDEO = 0x18 "video",
    }
}

code_points! {
    /// The user information layer 1 protocol of a bearer (Q.931 4.5.5).
    Layer1 {
        V110 = 1 "V.110",
        MU_LAW = 2 "G.711 mu-law",
        A_LAW = 3 "G.711 A-law",
    }
}

/// The start of the user service information (Q.763 3.57). It is written as a 64 kbit/s circuit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct UserServiceInformation {
    /// What the bearer carries.
    pub capability: TransferCapability,
    /// How it is coded, if that is said.
    pub layer1: Option<Layer1>,
}

impl UserServiceInformation {
    /// A 64 kbit/s circuit-mode bearer.
    pub fn new(capability: TransferCapability, layer1: Option<Layer1>) -> Self {
        Self { capability, layer1 }
    }
}

impl Parameter for UserServiceInformation {
    const CODE: ParameterCode = ParameterCode::USER_SERVICE_INFORMATION;

    fn decode(value: &[u8]) -> Result<Self, Error> {
        const MULTIRATE: u8 = 0x18;
        let mut groups = octet_groups(value);
        let (Some(capability), Some(rate)) = (groups.next(), groups.next()) else {
            return Err(too_short::<Self>(value));
        };
        let layer1 = groups.nth(usize::from(rate & 0x1F == MULTIRATE));
        Ok(Self {
            capability: TransferCapability(capability & 0x1F),
            layer1: layer1
                .filter(|octet| octet & 0x60 == 0x20)
                .map(|octet| Layer1(octet & 0x1F)),
        })
    }

    fn encode(&self, out: &mut impl Extend<u8>) {
        out.extend([0x80 | self.capability.0 & 0x1F, 0x90]);
        out.extend(self.layer1.map(|protocol| 0xA0 | protocol.0 & 0x1F));
    }
}

/// The first octet of each group; a group ends at the octet whose extension bit is set.
fn octet_groups(value: &[u8]) -> impl Iterator<Item = u8> {
    value
        .split_inclusive(|octet| octet & 0x80 != 0)
        .filter_map(|group| group.first().copied())
}

/// The range and status (Q.763 3.43): the message's circuit and `range` more after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RangeAndStatus {
    range: u8,
    status: Option<[u8; 32]>,
}

impl RangeAndStatus {
    /// A range without status bits, as GRS and CQM have it.
    pub fn new(range: u8) -> Self {
        Self {
            range,
            status: None,
        }
    }

    /// A range whose status bit is set at each offset for which `marked` is true.
    pub fn with_status(range: u8, mut marked: impl FnMut(u8) -> bool) -> Self {
        let mut status = [0; 32];
        for offset in (0..=range).filter(|&offset| marked(offset)) {
            status[usize::from(offset / 8)] |= 1 << (offset % 8);
        }
        Self {
            range,
            status: Some(status),
        }
    }

    /// One less than the number of circuits.
    pub fn range(&self) -> u8 {
        self.range
    }

    /// Whether the status bit is set for the circuit at this offset from the message's.
    pub fn is_marked(&self, offset: u8) -> bool {
        offset <= self.range && self.status.is_some_and(|status| bit(&status, offset))
    }
}

fn bit(octets: &[u8], offset: u8) -> bool {
    octets
        .get(usize::from(offset / 8))
        .is_some_and(|octet| octet >> (offset % 8) & 1 != 0)
}

impl Parameter for RangeAndStatus {
    const CODE: ParameterCode = ParameterCode::RANGE_AND_STATUS;

    fn decode(value: &[u8]) -> Result<Self, Error> {
        match value {
            [range] => Ok(Self::new(*range)),
            [range, status @ ..] if status.len() > usize::from(range / 8) => {
                Ok(Self::with_status(*range, |offset| bit(status, offset)))
            }
            _ => Err(too_short::<Self>(value)),
        }
    }

    fn encode(&self, out: &mut impl Extend<u8>) {
        out.extend([self.range]);
        out.extend(
            self.status
                .into_iter()
                .flatten()
                .take(usize::from(self.range / 8) + 1),
        );
    }
}

/// What to do with a message or parameter that is not recognized, mildest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Treatment {
    /// Carry on without the parameter.
    DiscardParameter,
    /// Carry on without the message.
    DiscardMessage,
    /// Release the call.
    ReleaseCall,
}

/// Compatibility instruction indicators (Q.764 2.9.5.3), for a message or for a parameter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Compatibility {
    /// Pass the information on, and apply `treatment` only where that is not possible.
    pub pass_on: bool,
    /// What an exchange that ends the ISUP path does.
    pub treatment: Treatment,
    /// Say so in a CFN when discarding.
    pub send_notification: bool,
}

impl Compatibility {
    const RELEASE_CALL: u8 = 0x02;
    const SEND_NOTIFICATION: u8 = 0x04;
    const DISCARD_MESSAGE: u8 = 0x08;
    const DISCARD_PARAMETER: u8 = 0x10;

    /// Pass on where possible, else `treatment`.
    pub fn new(treatment: Treatment, send_notification: bool) -> Self {
        Self {
            pass_on: true,
            treatment,
            send_notification,
        }
    }

    /// `fallback` is the "pass on not possible" indicator.
    fn read(octet: u8, fallback: Treatment) -> Self {
        let immediate = [
            (Self::RELEASE_CALL, Treatment::ReleaseCall),
            (Self::DISCARD_MESSAGE, Treatment::DiscardMessage),
            (Self::DISCARD_PARAMETER, Treatment::DiscardParameter),
        ];
        let immediate = immediate.into_iter().find(|(bit, _)| octet & bit != 0);
        Self {
            pass_on: immediate.is_none(),
            treatment: immediate.map_or(fallback, |(_, treatment)| treatment),
            send_notification: octet & Self::SEND_NOTIFICATION != 0,
        }
    }

    /// The octet, with `immediate` or `fallback` as `pass_on` asks.
    fn write(self, immediate: u8, fallback: u8) -> u8 {
        let notify = if self.send_notification {
            Self::SEND_NOTIFICATION
        } else {
            0
        };
        0x80 | notify | fallback | if self.pass_on { 0 } else { immediate }
    }
}

/// The message compatibility information (Q.763 3.33).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MessageCompatibility(pub Compatibility);

impl Parameter for MessageCompatibility {
    const CODE: ParameterCode = ParameterCode::MESSAGE_COMPATIBILITY_INFORMATION;

    fn decode(value: &[u8]) -> Result<Self, Error> {
        let octet = value.first().ok_or_else(|| too_short::<Self>(value))?;
        let fallback = match octet & 0x10 {
            0 => Treatment::ReleaseCall,
            _ => Treatment::DiscardMessage,
        };
        Ok(Self(Compatibility::read(octet & 0x0F, fallback)))
    }

    fn encode(&self, out: &mut impl Extend<u8>) {
        out.extend([match self.0.treatment {
            Treatment::ReleaseCall => self.0.write(Compatibility::RELEASE_CALL, 0),
            _ => self.0.write(Compatibility::DISCARD_MESSAGE, 0x10),
        }]);
    }
}

/// The parameter compatibility information (Q.763 3.41): instructions by parameter.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ParameterCompatibility(pub Vec<(ParameterCode, Compatibility)>);

impl Parameter for ParameterCompatibility {
    const CODE: ParameterCode = ParameterCode::PARAMETER_COMPATIBILITY_INFORMATION;

    fn decode(value: &[u8]) -> Result<Self, Error> {
        let mut entries = Vec::new();
        let mut octets = value.iter().copied();
        while let Some(code) = octets.next() {
            let octet = octets.next().ok_or_else(|| too_short::<Self>(value))?;
            if octet & 0x80 == 0 {
                // The further octets concern broadband interworking.
                octets.find(|further| further & 0x80 != 0);
            }
            let fallback = match octet >> 5 & 3 {
                1 => Treatment::DiscardMessage,
                2 => Treatment::DiscardParameter,
                _ => Treatment::ReleaseCall,
            };
            entries.push((ParameterCode(code), Compatibility::read(octet, fallback)));
        }
        Ok(Self(entries))
    }

    fn encode(&self, out: &mut impl Extend<u8>) {
        for (code, instructions) in &self.0 {
            let (immediate, fallback) = match instructions.treatment {
                Treatment::ReleaseCall => (Compatibility::RELEASE_CALL, 0),
                Treatment::DiscardMessage => (Compatibility::DISCARD_MESSAGE, 0x20),
                Treatment::DiscardParameter => (Compatibility::DISCARD_PARAMETER, 0x40),
            };
            out.extend([code.0, instructions.write(immediate, fallback)]);
        }
    }
}
