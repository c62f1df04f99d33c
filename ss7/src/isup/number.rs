//! Address signals, and the parameters that hold a number.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::codes::code_points;
use super::message::too_short;
use super::{Error, Parameter, ParameterCode};

/// The text for each address signal. Codes 11 and 12 are the keypad's `*` and `#`.
const SIGNALS: &[u8; 16] = b"0123456789A*#DEF";
/// End of pulsing.
const ST: u8 = 0x0F;

/// Up to 32 address signals, as text: `0`-`9`, `*`, `#` and `A`-`F` (`B` is `*`, `C` is `#`).
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Digits {
    text: [u8; Self::MAX],
    length: u8,
}

impl Digits {
    /// The most signals that a number may have.
    pub const MAX: usize = 32;

    /// The signals as text.
    pub fn as_str(&self) -> &str {
        std::str::from_utf8(&self.text[..usize::from(self.length)]).unwrap_or_default()
    }

    /// These signals followed by `more`.
    pub fn join(mut self, more: &Self) -> Result<Self, Error> {
        more.signals().try_for_each(|signal| self.push(signal))?;
        Ok(self)
    }

    fn push(&mut self, signal: u8) -> Result<(), Error> {
        let slot = self.text.get_mut(usize::from(self.length));
        *slot.ok_or(Error::TooManyDigits)? = SIGNALS[usize::from(signal & 0x0F)];
        self.length += 1;
        Ok(())
    }

    fn signals(&self) -> impl Iterator<Item = u8> {
        self.chars().filter_map(signal)
    }

    /// Reads signals up to ST, and says whether there was one. `first` has the odd/even bit.
    fn unpack(first: u8, octets: &[u8]) -> Result<(Self, bool), Error> {
        let count = (octets.len() * 2).saturating_sub(usize::from(first >> 7));
        let mut digits = Self::default();
        for signal in octets
            .iter()
            .flat_map(|octet| [octet & 0x0F, octet >> 4])
            .take(count)
        {
            if signal == ST {
                return Ok((digits, true));
            }
            digits.push(signal)?;
        }
        Ok((digits, false))
    }

    /// Writes `first` with the odd/even bit, then `second`, then the signals.
    fn pack(&self, first: u8, second: Option<u8>, st: bool, out: &mut impl Extend<u8>) {
        let odd = (self.length + u8::from(st)) % 2;
        out.extend([odd << 7 | first & 0x7F].into_iter().chain(second));
        let mut signals = self.signals().chain(st.then_some(ST)).fuse();
        out.extend(std::iter::from_fn(|| {
            Some(signals.next()? | signals.next().unwrap_or(0) << 4)
        }));
    }
}

fn signal(character: char) -> Option<u8> {
    match character {
        '*' => Some(11),
        '#' => Some(12),
        _ => character.to_digit(16).map(|signal| signal as u8),
    }
}

impl FromStr for Digits {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let mut digits = Self::default();
        for character in text.chars() {
            digits.push(signal(character).ok_or(Error::Digit(character))?)?;
        }
        Ok(digits)
    }
}

impl TryFrom<String> for Digits {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

impl From<Digits> for String {
    fn from(digits: Digits) -> Self {
        digits.as_str().to_owned()
    }
}

impl std::ops::Deref for Digits {
    type Target = str;

    fn deref(&self) -> &str {
        self.as_str()
    }
}

impl fmt::Display for Digits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self)
    }
}

impl fmt::Debug for Digits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.as_str(), f)
    }
}

code_points! {
    /// The nature of address indicator.
    NatureOfAddress {
        SUBSCRIBER = 1 "subscriber number",
        UNKNOWN = 2 "unknown",
        NATIONAL = 3 "national number",
        INTERNATIONAL = 4 "international number",
        NETWORK_SPECIFIC = 5 "network-specific number",
    }
}

code_points! {
    /// The numbering plan indicator.
    NumberingPlan {
        E164 = 1 "E.164",
        DATA = 3 "X.121",
        TELEX = 4 "F.69",
        PRIVATE = 5 "private",
    }
}

code_points! {
    /// The address presentation restricted indicator. Only `ALLOWED` lets a number be shown.
    Presentation {
        ALLOWED = 0 "presentation allowed",
        RESTRICTED = 1 "presentation restricted",
        NOT_AVAILABLE = 2 "address not available",
        RESTRICTED_BY_NETWORK = 3 "restricted by the network",
    }
}

code_points! {
    /// The screening indicator.
    Screening {
        USER_NOT_VERIFIED = 0 "user provided, not verified",
        USER_VERIFIED = 1 "user provided, verified and passed",
        USER_FAILED = 2 "user provided, verified and failed",
        NETWORK = 3 "network provided",
    }
}

code_points! {
    /// What a generic number is.
    NumberQualifier {
        ADDITIONAL_CALLED = 1 "additional called number",
        ADDITIONAL_CONNECTED = 5 "additional connected number",
        ADDITIONAL_CALLING = 6 "additional calling party number",
    }
}

/// The called party number (Q.763 3.9).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CalledNumber {
    /// The nature of address.
    pub nature: NatureOfAddress,
    /// The numbering plan.
    pub plan: NumberingPlan,
    /// Routing to an internal network number is not allowed.
    pub internal_routing_barred: bool,
    /// The address signals, without ST.
    pub digits: Digits,
    /// ST follows the digits: the number is complete.
    pub end_of_pulsing: bool,
}

impl CalledNumber {
    /// A complete E.164 number, ended by ST.
    pub fn new(nature: NatureOfAddress, digits: Digits) -> Self {
        Self {
            nature,
            plan: NumberingPlan::E164,
            internal_routing_barred: true,
            digits,
            end_of_pulsing: true,
        }
    }
}

impl Parameter for CalledNumber {
    const CODE: ParameterCode = ParameterCode::CALLED_PARTY_NUMBER;

    fn decode(value: &[u8]) -> Result<Self, Error> {
        let [first, second, signals @ ..] = value else {
            return Err(too_short::<Self>(value));
        };
        let (digits, end_of_pulsing) = Digits::unpack(*first, signals)?;
        Ok(Self {
            nature: NatureOfAddress(first & 0x7F),
            plan: NumberingPlan(second >> 4 & 7),
            internal_routing_barred: second & 0x80 != 0,
            digits,
            end_of_pulsing,
        })
    }

    fn encode(&self, out: &mut impl Extend<u8>) {
        let second = u8::from(self.internal_routing_barred) << 7 | (self.plan.0 & 7) << 4;
        self.digits
            .pack(self.nature.0, Some(second), self.end_of_pulsing, out);
    }
}

/// The further digits in a SAM (Q.763 3.51).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SubsequentNumber {
    /// The address signals, without ST.
    pub digits: Digits,
    /// ST follows the digits: the number is complete.
    pub end_of_pulsing: bool,
}

impl Parameter for SubsequentNumber {
    const CODE: ParameterCode = ParameterCode::SUBSEQUENT_NUMBER;

    fn decode(value: &[u8]) -> Result<Self, Error> {
        let (first, signals) = value
            .split_first()
            .ok_or_else(|| too_short::<Self>(value))?;
        let (digits, end_of_pulsing) = Digits::unpack(*first, signals)?;
        Ok(Self {
            digits,
            end_of_pulsing,
        })
    }

    fn encode(&self, out: &mut impl Extend<u8>) {
        self.digits.pack(0, None, self.end_of_pulsing, out);
    }
}

/// A party's number with its privacy: the shape that most number parameters share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Number {
    /// The nature of address.
    pub nature: NatureOfAddress,
    /// The numbering plan.
    pub plan: NumberingPlan,
    /// Whether the number may be shown.
    pub presentation: Presentation,
    /// Who vouches for it. Redirecting and original called numbers do not carry this.
    pub screening: Screening,
    /// The number is incomplete. Only calling and generic numbers carry this.
    pub incomplete: bool,
    /// The address signals.
    pub digits: Digits,
}

impl Number {
    /// A complete E.164 number that the network provides and that may be shown.
    pub fn new(nature: NatureOfAddress, digits: Digits) -> Self {
        Self {
            nature,
            plan: NumberingPlan::E164,
            presentation: Presentation::ALLOWED,
            screening: Screening::NETWORK,
            incomplete: false,
            digits,
        }
    }

    /// `used` has the bits of the second octet that are not spare in the parameter.
    fn read<P: Parameter>(value: &[u8], used: u8) -> Result<Self, Error> {
        let [first, second, signals @ ..] = value else {
            return Err(too_short::<P>(value));
        };
        let second = second & used;
        Ok(Self {
            nature: NatureOfAddress(first & 0x7F),
            plan: NumberingPlan(second >> 4 & 7),
            presentation: Presentation(second >> 2 & 3),
            screening: Screening(second & 3),
            incomplete: second & 0x80 != 0,
            digits: Digits::unpack(*first, signals)?.0,
        })
    }

    fn write(&self, used: u8, out: &mut impl Extend<u8>) {
        let second = u8::from(self.incomplete) << 7
            | (self.plan.0 & 7) << 4
            | (self.presentation.0 & 3) << 2
            | self.screening.0 & 3;
        self.digits
            .pack(self.nature.0, Some(second & used), false, out);
    }
}

macro_rules! number_parameter {
    ($(#[$doc:meta])* $name:ident, $code:ident, $used:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        pub struct $name(pub Number);

        impl Parameter for $name {
            const CODE: ParameterCode = ParameterCode::$code;

            fn decode(value: &[u8]) -> Result<Self, Error> {
                Number::read::<Self>(value, $used).map(Self)
            }

            fn encode(&self, out: &mut impl Extend<u8>) {
                self.0.write($used, out);
            }
        }
    };
}

number_parameter! {
    /// The calling party number (Q.763 3.10).
    CallingNumber, CALLING_PARTY_NUMBER, 0xFF
}
number_parameter! {
    /// The connected number (Q.763 3.16).
    ConnectedNumber, CONNECTED_NUMBER, 0x7F
}
number_parameter! {
    /// The number that last diverted the call (Q.763 3.44).
    RedirectingNumber, REDIRECTING_NUMBER, 0x7C
}
number_parameter! {
    /// The number that was called before the first diversion (Q.763 3.39).
    OriginalCalledNumber, ORIGINAL_CALLED_NUMBER, 0x7C
}

/// A generic number (Q.763 3.26). A message may have several.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct GenericNumber {
    /// What the number is.
    pub qualifier: NumberQualifier,
    /// The number.
    pub number: Number,
}

impl Parameter for GenericNumber {
    const CODE: ParameterCode = ParameterCode::GENERIC_NUMBER;

    fn decode(value: &[u8]) -> Result<Self, Error> {
        let (qualifier, rest) = value
            .split_first()
            .ok_or_else(|| too_short::<Self>(value))?;
        let number = Number::read::<Self>(rest, 0xFF)?;
        Ok(Self {
            qualifier: NumberQualifier(*qualifier),
            number,
        })
    }

    fn encode(&self, out: &mut impl Extend<u8>) {
        out.extend([self.qualifier.0]);
        self.number.write(0xFF, out);
    }
}
