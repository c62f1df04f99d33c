//! Cutting a stream into SIP messages (RFC 3261 18.3).

use bytes::{Buf, Bytes, BytesMut};

use super::fields::{Lines, raw_value};

/// What comes next on a stream.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Frame {
    /// One whole message.
    Message(Bytes),
    /// A double CRLF, which asks for a single one (RFC 5626 3.5.1).
    Ping,
}

/// Why the end of a message cannot be found. Nothing more can be read from the stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FramingError {
    /// The message is longer than this limit.
    #[error("the message is longer than {0} octets")]
    TooLarge(usize),
    /// Content-Length is no number, or there are two that differ.
    #[error("Content-Length is not one number")]
    InvalidLength,
    /// There is a Content-Type but no Content-Length.
    #[error("a body on a stream needs Content-Length")]
    MissingLength,
}

impl FramingError {
    /// The status that refuses the request.
    pub fn status(self) -> u16 {
        match self {
            Self::TooLarge(_) => 513,
            Self::InvalidLength | Self::MissingLength => 400,
        }
    }
}

/// Finds the messages of one stream. It looks at each octet once, however the stream is cut up.
#[derive(Debug)]
pub struct Framer {
    limit: usize,
    /// How much of the buffer is known not to hold the end of the header.
    searched: usize,
    /// The message's length, once its header is whole.
    length: Option<usize>,
    /// Whether one empty line has come since the last message or ping.
    half_ping: bool,
}

impl Framer {
    /// A framer for messages of at most `limit` octets.
    pub fn new(limit: usize) -> Self {
        Self {
            limit,
            searched: 0,
            length: None,
            half_ping: false,
        }
    }

    /// Takes the next frame off the front of `buffer`, if all of it is there. After an error the
    /// buffer starts with the faulty message.
    pub fn split(&mut self, buffer: &mut BytesMut) -> Result<Option<Frame>, FramingError> {
        while let Some(&octet @ (b'\r' | b'\n')) = buffer.first() {
            buffer.advance(1);
            if octet == b'\n' {
                self.half_ping = !self.half_ping;
                if !self.half_ping {
                    return Ok(Some(Frame::Ping));
                }
            }
        }
        if self.length.is_none() {
            self.length = self.measure(buffer)?;
        }
        let Some(message) = self.length.and_then(|length| buffer.get(..length)) else {
            return Ok(None);
        };
        // A copy, so that a dialog which keeps the message does not keep the whole buffer.
        let message = Bytes::copy_from_slice(message);
        buffer.advance(message.len());
        *self = Self::new(self.limit);
        Ok(Some(Frame::Message(message)))
    }

    fn measure(&mut self, buffer: &[u8]) -> Result<Option<usize>, FramingError> {
        let from = self.searched.saturating_sub(2);
        let unsearched = buffer.get(from..).unwrap_or_default();
        self.searched = buffer.len();
        let header = memchr::memchr_iter(b'\n', unsearched).find_map(|at| {
            match unsearched.get(at + 1..)? {
                [b'\n', ..] => buffer.get(..from + at + 2),
                [b'\r', b'\n', ..] => buffer.get(..from + at + 3),
                _ => None,
            }
        });
        let length = match header {
            Some(header) => header.len().saturating_add(content_length(header)?),
            None => buffer.len(),
        };
        if length > self.limit {
            return Err(FramingError::TooLarge(self.limit));
        }
        Ok(header.map(|_| length))
    }
}

fn content_length(header: &[u8]) -> Result<usize, FramingError> {
    let (mut length, mut typed) = (None, false);
    for line in Lines::new(header) {
        if let Some(value) = raw_value(line, "Content-Length", "l").map(number) {
            if value.is_none() || length.is_some() && length != value {
                return Err(FramingError::InvalidLength);
            }
            length = value;
        }
        typed = typed || raw_value(line, "Content-Type", "c").is_some();
    }
    // Some peers leave it out when there is no body. To guess at a body would lose its tariff.
    match length {
        None if typed => Err(FramingError::MissingLength),
        _ => Ok(length.unwrap_or(0)),
    }
}

fn number(digits: &[u8]) -> Option<usize> {
    digits.first()?;
    digits.iter().try_fold(0_usize, |value, &digit| {
        let digit = char::from(digit).to_digit(10)?;
        Some(value.saturating_mul(10).saturating_add(digit as usize))
    })
}
