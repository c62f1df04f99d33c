//! The Application Transport parameter (Q.763 3.82), and segmentation.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{Error, MAX_DATA, MAX_SEGMENTS};
use crate::isup::{self, Parameter, ParameterCode};

/// Set in the last octet of a field.
const LAST: u8 = 0x80;

/// An application context identifier, of 14 bits at most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Context(pub u16);

impl Context {
    /// Unidentified context and error handling: its data is [`Notification`](super::Notification)s.
    pub const ERROR_HANDLING: Self = Self(0);
    /// The Charging ASE of ES 201 296.
    pub const CHARGING: Self = Self(3);

    pub(super) fn read(octets: &[u8]) -> Option<(Self, &[u8])> {
        match octets {
            [only @ LAST..=u8::MAX, rest @ ..] => Some((Self(u16::from(only & !LAST)), rest)),
            [low, high, rest @ ..] => {
                Some((Self(u16::from(high & !LAST) << 7 | u16::from(*low)), rest))
            }
            _ => None,
        }
    }

    pub(super) fn write(self, out: &mut impl Extend<u8>) {
        let low = (self.0 & 0x7F) as u8;
        match (self.0 >> 7 & 0x7F) as u8 {
            0 => out.extend([LAST | low]),
            high => out.extend([low, LAST | high]),
        }
    }
}

/// The application transport instruction indicators: what to do if the data cannot be delivered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Instructions {
    /// Release the call.
    pub release_call: bool,
    /// Tell the sender.
    pub send_notification: bool,
}

/// One whole message of an application.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Data {
    /// The application.
    pub context: Context,
    /// What to do if it cannot be delivered.
    pub instructions: Instructions,
    /// The encapsulated information: BER, for the Charging ASE. Contexts above 3 have address
    /// fields before it, which are left in place.
    pub octets: Bytes,
}

impl Data {
    /// An application's message.
    pub fn new(context: Context, instructions: Instructions, octets: impl Into<Bytes>) -> Self {
        Self {
            context,
            instructions,
            octets: octets.into(),
        }
    }

    /// The data as a single parameter, whether or not that would fit a message.
    pub fn unsegmented(&self) -> Segment {
        Segment {
            context: self.context,
            instructions: self.instructions,
            new_sequence: true,
            remaining: 0,
            reference: None,
            octets: self.octets.clone(),
        }
    }

    /// Splits the data into a segment of at most `first` octets and others of at most `later`,
    /// marked with the local reference (0 to 127). Data that fits `first` is not segmented.
    pub fn segments(
        &self,
        reference: u8,
        first: usize,
        later: usize,
    ) -> Result<Vec<Segment>, Error> {
        let length = self.octets.len();
        if length > MAX_DATA {
            return Err(Error::TooLong(length));
        }
        let whole = self.unsegmented();
        if length <= first.min(255 - whole.header_len()) {
            return Ok(vec![whole]);
        }
        let most = 255 - whole.header_len() - 1;
        let (first, later) = (first.min(most), later.clamp(1, most));
        let count = 1 + (length - first).div_ceil(later);
        if count > MAX_SEGMENTS {
            return Err(Error::TooManySegments(count));
        }
        let mut rest = self.octets.clone();
        let segment = |index| Segment {
            new_sequence: index == 0,
            remaining: (count - 1 - index) as u8,
            reference: Some(reference & !LAST),
            octets: rest.split_to(rest.len().min(if index == 0 { first } else { later })),
            ..whole
        };
        Ok((0..count).map(segment).collect())
    }
}

/// One Application Transport parameter.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Segment {
    /// The application.
    pub context: Context,
    /// What to do if the data cannot be delivered.
    pub instructions: Instructions,
    /// This is the first segment, or the only one.
    pub new_sequence: bool,
    /// Segments still to come.
    pub remaining: u8,
    /// The segmentation local reference, which the segments of one sequence share.
    pub reference: Option<u8>,
    /// This segment's part of the data.
    pub octets: Bytes,
}

impl Segment {
    /// Reads the parameter's value, which has neither the code nor the length before it.
    pub fn decode(value: &[u8]) -> Result<Self, Error> {
        let (context, rest) = Context::read(value).ok_or(Error::CutShort("context"))?;
        let (instructions, rest) = rest
            .split_first()
            .ok_or(Error::CutShort("instruction octet"))?;
        let (sequence, reference, octets) = match rest {
            [sequence @ LAST..=u8::MAX, octets @ ..] => (sequence, None, octets),
            [sequence, reference, octets @ ..] => (sequence, Some(reference & !LAST), octets),
            [_] => return Err(Error::CutShort("segmentation local reference")),
            [] => return Err(Error::CutShort("segmentation octet")),
        };
        Ok(Self {
            context,
            instructions: Instructions {
                release_call: instructions & 1 != 0,
                send_notification: instructions & 2 != 0,
            },
            new_sequence: sequence & 0x40 != 0,
            remaining: sequence & 0x3F,
            reference,
            octets: Bytes::copy_from_slice(octets),
        })
    }

    /// Reads a parameter from its code octet on, and returns it with whatever follows it.
    pub fn decode_parameter(octets: &[u8]) -> Result<(Self, &[u8]), Error> {
        match octets {
            [] => Err(Error::CutShort("code")),
            [code, ..] if *code != Self::CODE.0 => Err(Error::Code(*code)),
            [_] => Err(Error::CutShort("length")),
            [_, stated, rest @ ..] => {
                let cut_short = Error::Length {
                    stated: *stated,
                    found: rest.len(),
                };
                let (value, rest) = rest
                    .split_at_checked(usize::from(*stated))
                    .ok_or(cut_short)?;
                Ok((Self::decode(value)?, rest))
            }
        }
    }

    /// Writes the parameter from its code octet on.
    pub fn encode_parameter(&self) -> Result<Vec<u8>, Error> {
        let length = self.header_len() + self.octets.len();
        let stated = u8::try_from(length).map_err(|_| Error::SegmentTooLong(length))?;
        let mut out = Vec::with_capacity(2 + length);
        out.extend([Self::CODE.0, stated]);
        self.encode(&mut out);
        Ok(out)
    }

    /// The octets of the value that come before the data.
    pub(crate) fn header_len(&self) -> usize {
        3 + usize::from(self.context.0 >> 7 & 0x7F != 0) + usize::from(self.reference.is_some())
    }
}

impl Parameter for Segment {
    const CODE: ParameterCode = ParameterCode::APPLICATION_TRANSPORT;

    fn decode(value: &[u8]) -> Result<Self, isup::Error> {
        Ok(Self::decode(value)?)
    }

    fn encode(&self, out: &mut impl Extend<u8>) {
        let Instructions {
            release_call,
            send_notification,
        } = self.instructions;
        self.context.write(out);
        out.extend([LAST | u8::from(send_notification) << 1 | u8::from(release_call)]);
        let sequence = u8::from(self.new_sequence) << 6 | self.remaining & 0x3F;
        match self.reference {
            Some(reference) => out.extend([sequence, LAST | reference]),
            None => out.extend([LAST | sequence]),
        }
        out.extend(self.octets.iter().copied());
    }
}
