//! Messages to and from octets (RFC 4666 3.1 and 3.2).

use bytes::{BufMut, Bytes, BytesMut};

use super::{AffectedPointCode, ErrorCode, Kind, Message, Status, TrafficMode, UserCause};
use crate::{NetworkIndicator, PointCode, Transfer};

/// The most octets in a message that is read or written.
pub const MAX_MESSAGE_LENGTH: usize = 65_536;

const VERSION: u8 = 1;
const HEADER_LENGTH: usize = 8;

const INFO_STRING: u16 = 0x0004;
const ROUTING_CONTEXT: u16 = 0x0006;
const DIAGNOSTIC: u16 = 0x0007;
const HEARTBEAT_DATA: u16 = 0x0009;
const TRAFFIC_MODE: u16 = 0x000B;
const ERROR_CODE: u16 = 0x000C;
const STATUS: u16 = 0x000D;
const ASP_IDENTIFIER: u16 = 0x0011;
const AFFECTED_POINT_CODE: u16 = 0x0012;
const NETWORK_APPEARANCE: u16 = 0x0200;
const USER_CAUSE: u16 = 0x0204;
const CONGESTION: u16 = 0x0205;
const PROTOCOL_DATA: u16 = 0x0210;

/// Why octets are no M3UA message.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// The version is not 1.
    #[error("the M3UA version is {0}, and only 1 exists")]
    Version(u8),
    /// The header's length cannot be that of a message.
    #[error("the M3UA message length is {0}; 8 to {MAX_MESSAGE_LENGTH} octets are allowed")]
    Length(u32),
    /// The octets are more or fewer than one message.
    #[error("the M3UA message should have {expected} octets, but has {found}")]
    Size {
        /// What the header says, or the size of a header.
        expected: usize,
        /// What was there.
        found: usize,
    },
    /// The class is none of M3UA's.
    #[error("message class {0} is not part of M3UA")]
    Class(u8),
    /// The class has no such type.
    #[error("M3UA message class {class} has no type {code}")]
    Type {
        /// The class.
        class: u8,
        /// The type.
        code: u8,
    },
    /// A parameter's length does not suit the parameter or the message.
    #[error("the M3UA parameter at octet {offset} has a wrong length")]
    ParameterLength {
        /// Where the parameter starts.
        offset: usize,
    },
    /// A parameter comes twice, so its value is in doubt.
    #[error("M3UA parameter {0:#06x} is repeated")]
    Repeated(u16),
    /// The traffic mode is unknown.
    #[error("the M3UA traffic mode is {0}; 1 to 3 are allowed")]
    TrafficMode(u32),
    /// A field is outside its range.
    #[error("the M3UA {field} is {value}; at most {max} is allowed")]
    Value {
        /// The field's name.
        field: &'static str,
        /// What it holds.
        value: u32,
        /// The most that it may hold.
        max: u32,
    },
    /// A mandatory parameter is absent.
    #[error("the M3UA {kind} lacks its {parameter}")]
    Missing {
        /// The message.
        kind: Kind,
        /// The parameter's name.
        parameter: &'static str,
    },
}

impl DecodeError {
    /// The code of the ERR that answers this fault.
    pub fn error_code(&self) -> ErrorCode {
        match self {
            Self::Version(_) => ErrorCode::INVALID_VERSION,
            Self::Length(_) | Self::Size { .. } => ErrorCode::PROTOCOL_ERROR,
            Self::Class(_) => ErrorCode::UNSUPPORTED_MESSAGE_CLASS,
            Self::Type { .. } => ErrorCode::UNSUPPORTED_MESSAGE_TYPE,
            Self::ParameterLength { .. } => ErrorCode::PARAMETER_FIELD_ERROR,
            Self::Repeated(_) => ErrorCode::UNEXPECTED_PARAMETER,
            Self::TrafficMode(_) => ErrorCode::UNSUPPORTED_TRAFFIC_MODE,
            Self::Value { .. } => ErrorCode::INVALID_PARAMETER_VALUE,
            Self::Missing { .. } => ErrorCode::MISSING_PARAMETER,
        }
    }
}

/// A message would exceed [`MAX_MESSAGE_LENGTH`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the M3UA message would be longer than {MAX_MESSAGE_LENGTH} octets")]
#[non_exhaustive]
pub struct MessageTooLong;

/// Takes the first message off the front of a byte stream, or gives `None` until all of it is there.
///
/// After an error the stream has lost its framing, and cannot be read further.
pub fn split_frame<'a>(stream: &mut &'a [u8]) -> Result<Option<&'a [u8]>, DecodeError> {
    // A sender may leave the last padding out of its length (3.1.4). No message starts with zero.
    let octets = match *stream {
        [0, 0, 0, rest @ ..] | [0, 0, rest @ ..] | [0, rest @ ..] | rest => rest,
    };
    let Some(header) = octets.first_chunk() else {
        return Ok(None);
    };
    let split = octets.split_at_checked(message_length(header)?);
    Ok(split.map(|(frame, rest)| {
        *stream = rest;
        frame
    }))
}

fn message_length(header: &[u8; HEADER_LENGTH]) -> Result<usize, DecodeError> {
    let [version, _, _, _, length @ ..] = *header;
    if version != VERSION {
        return Err(DecodeError::Version(version));
    }
    let length = u32::from_be_bytes(length);
    usize::try_from(length)
        .ok()
        .filter(|length| (HEADER_LENGTH..=MAX_MESSAGE_LENGTH).contains(length))
        .ok_or(DecodeError::Length(length))
}

impl Message {
    /// Reads exactly one message. Its parameters may come in any order.
    pub fn decode(octets: &[u8]) -> Result<Self, DecodeError> {
        let found = octets.len();
        let wrong_size = |expected| DecodeError::Size { expected, found };
        let header = octets.first_chunk().ok_or(wrong_size(HEADER_LENGTH))?;
        let length = message_length(header)?;
        let mut rest = octets
            .get(HEADER_LENGTH..length)
            .filter(|_| found <= length.next_multiple_of(4))
            .ok_or(wrong_size(length))?;

        let [_, _, class, code, ..] = *header;
        let kind = Kind::from_codes(class, code).ok_or(match class {
            0..=4 | 9 => DecodeError::Type { class, code },
            _ => DecodeError::Class(class),
        })?;

        let mut message = Self::new(kind);
        while !rest.is_empty() {
            let offset = length - rest.len();
            let parameter = Parameter::split(&mut rest, offset)
                .ok_or(DecodeError::ParameterLength { offset })?;
            if message.store(parameter)? {
                return Err(DecodeError::Repeated(parameter.tag));
            }
        }
        match message.missing() {
            Some(parameter) => Err(DecodeError::Missing { kind, parameter }),
            None => Ok(message),
        }
    }

    /// Puts a parameter in its field, and says whether the field was already taken.
    fn store(&mut self, parameter: Parameter<'_>) -> Result<bool, DecodeError> {
        fn set<T>(field: &mut Option<T>, value: T) -> bool {
            field.replace(value).is_some()
        }
        fn set_list<T>(field: &mut Vec<T>, values: impl Iterator<Item = T>) -> bool {
            !std::mem::replace(field, values.collect()).is_empty()
        }

        let octets = || Bytes::copy_from_slice(parameter.value);
        Ok(match parameter.tag {
            PROTOCOL_DATA => set(&mut self.transfer, parameter.transfer()?),
            ROUTING_CONTEXT => set_list(&mut self.routing_contexts, parameter.words()?),
            NETWORK_APPEARANCE => set(&mut self.network_appearance, parameter.word()?),
            ASP_IDENTIFIER => set(&mut self.asp_identifier, parameter.word()?),
            ERROR_CODE => set(&mut self.error_code, ErrorCode(parameter.word()?)),
            STATUS => set(&mut self.status, Status(parameter.word()?)),
            CONGESTION => set(&mut self.congestion_level, parameter.word()? as u8),
            HEARTBEAT_DATA => set(&mut self.heartbeat_data, octets()),
            DIAGNOSTIC => set(&mut self.diagnostic, octets()),
            INFO_STRING => set(&mut self.info, octets()),
            TRAFFIC_MODE => {
                let mode = match parameter.word()? {
                    1 => TrafficMode::Override,
                    2 => TrafficMode::Loadshare,
                    3 => TrafficMode::Broadcast,
                    other => return Err(DecodeError::TrafficMode(other)),
                };
                set(&mut self.traffic_mode, mode)
            }
            AFFECTED_POINT_CODE => {
                let entries = parameter.words()?.map(|word| AffectedPointCode {
                    mask: (word >> 24) as u8,
                    point_code: word & 0x00FF_FFFF,
                });
                set_list(&mut self.affected, entries)
            }
            USER_CAUSE => {
                // Despite the parameter's name, the cause comes first (3.4.5).
                let word = parameter.word()?;
                let (cause, user) = ((word >> 16) as u16, word as u16);
                set(&mut self.user_cause, UserCause { user, cause })
            }
            _ => false,
        })
    }

    /// The name of a mandatory parameter that is absent.
    fn missing(&self) -> Option<&'static str> {
        use Kind::{Data, Daud, Dava, Drst, Duna, Dupu, Error, Notify, Scon};
        match self.kind {
            Data if self.transfer.is_none() => Some("Protocol Data"),
            Error if self.error_code.is_none() => Some("Error Code"),
            Notify if self.status.is_none() => Some("Status"),
            Dupu if self.user_cause.is_none() => Some("User/Cause"),
            Duna | Dava | Daud | Scon | Dupu | Drst if self.affected.is_empty() => {
                Some("Affected Point Code")
            }
            _ => None,
        }
    }

    /// Appends the message to `out`, which an error leaves as it was.
    pub fn encode(&self, out: &mut BytesMut) -> Result<(), MessageTooLong> {
        let start = out.len();
        let (class, code) = self.kind.codes();
        out.put_slice(&[VERSION, 0, class, code, 0, 0, 0, 0]);
        self.put_parameters(out);

        // Within this limit, each parameter's length also fits its 16 bits.
        let length = out.len() - start;
        if length > MAX_MESSAGE_LENGTH {
            out.truncate(start);
            return Err(MessageTooLong);
        }
        out[start + 4..start + HEADER_LENGTH].copy_from_slice(&(length as u32).to_be_bytes());
        Ok(())
    }

    fn put_parameters(&self, out: &mut BytesMut) {
        let affected = self.affected.iter();
        let affected =
            affected.map(|entry| u32::from(entry.mask) << 24 | entry.point_code & 0x00FF_FFFF);
        let user_cause = self.user_cause.iter();
        let user_cause = user_cause.map(|it| u32::from(it.cause) << 16 | u32::from(it.user));

        put_words(out, ERROR_CODE, self.error_code.map(|code| code.0));
        put_words(out, STATUS, self.status.map(|status| status.0));
        put_words(out, ASP_IDENTIFIER, self.asp_identifier);
        put_words(out, TRAFFIC_MODE, self.traffic_mode.map(|mode| mode as u32));
        put_words(out, NETWORK_APPEARANCE, self.network_appearance);
        put_words(out, ROUTING_CONTEXT, self.routing_contexts.iter().copied());
        put_words(out, AFFECTED_POINT_CODE, affected);
        put_words(out, CONGESTION, self.congestion_level.map(u32::from));
        put_words(out, USER_CAUSE, user_cause);
        if let Some(transfer) = &self.transfer {
            put_parameter(out, PROTOCOL_DATA, 12 + transfer.payload.len(), |out| {
                out.put_u32(transfer.opc.into());
                out.put_u32(transfer.dpc.into());
                out.put_u8(transfer.service_indicator);
                out.put_u8(transfer.network_indicator.code());
                out.put_u8(transfer.priority);
                out.put_u8(transfer.sls);
                out.put_slice(&transfer.payload);
            });
        }
        for (tag, octets) in [
            (HEARTBEAT_DATA, &self.heartbeat_data),
            (DIAGNOSTIC, &self.diagnostic),
            (INFO_STRING, &self.info),
        ] {
            if let Some(octets) = octets {
                put_parameter(out, tag, octets.len(), |out| out.put_slice(octets));
            }
        }
    }
}

fn put_parameter(out: &mut BytesMut, tag: u16, length: usize, value: impl FnOnce(&mut BytesMut)) {
    out.put_u16(tag);
    out.put_u16((length + 4) as u16);
    value(out);
    out.put_bytes(0, length.next_multiple_of(4) - length);
}

/// Writes a parameter of 32-bit values, or nothing if there are none.
fn put_words<I>(out: &mut BytesMut, tag: u16, words: I)
where
    I: IntoIterator<Item = u32, IntoIter: ExactSizeIterator>,
{
    let words = words.into_iter();
    if words.len() > 0 {
        put_parameter(out, tag, words.len() * 4, |out| {
            words.for_each(|word| out.put_u32(word));
        });
    }
}

/// A parameter as it lies in a message.
#[derive(Clone, Copy)]
struct Parameter<'a> {
    tag: u16,
    offset: usize,
    value: &'a [u8],
}

impl<'a> Parameter<'a> {
    fn split(rest: &mut &'a [u8], offset: usize) -> Option<Self> {
        let [tag_high, tag_low, length @ ..]: [u8; 4] = *rest.first_chunk()?;
        let length = usize::from(u16::from_be_bytes(length));
        let value = rest.get(4..length)?;
        *rest = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
        let tag = u16::from_be_bytes([tag_high, tag_low]);
        Some(Self { tag, offset, value })
    }

    fn wrong_length(self) -> DecodeError {
        let offset = self.offset;
        DecodeError::ParameterLength { offset }
    }

    fn word(self) -> Result<u32, DecodeError> {
        let word = self.value.try_into().map_err(|_| self.wrong_length())?;
        Ok(u32::from_be_bytes(word))
    }

    fn words(self) -> Result<impl Iterator<Item = u32>, DecodeError> {
        match self.value.as_chunks() {
            (words @ [_, ..], []) => Ok(words.iter().copied().map(u32::from_be_bytes)),
            _ => Err(self.wrong_length()),
        }
    }

    fn transfer(self) -> Result<Transfer, DecodeError> {
        let (label, payload) = self.value.split_at_checked(12).unwrap_or_default();
        let &[opc, dpc, [service_indicator, network, priority, sls]] = label.as_chunks().0 else {
            return Err(self.wrong_length());
        };
        let point_code = |field, octets| {
            let (value, max) = (u32::from_be_bytes(octets), PointCode::MAX.into());
            PointCode::try_from(value).map_err(|_| DecodeError::Value { field, value, max })
        };
        Ok(Transfer {
            opc: point_code("originating point code (ITU, 14 bits)", opc)?,
            dpc: point_code("destination point code (ITU, 14 bits)", dpc)?,
            service_indicator,
            network_indicator: NetworkIndicator::from_code(network).ok_or(DecodeError::Value {
                field: "network indicator",
                value: network.into(),
                max: 3,
            })?,
            priority,
            sls,
            // A copy, so that a call which keeps part of it does not keep a whole read buffer.
            payload: Bytes::copy_from_slice(payload),
        })
    }
}
