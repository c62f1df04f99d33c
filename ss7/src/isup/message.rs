//! A message and its parameters, and their encoding (Q.763 clause 1).

use std::fmt;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::format::Format;
use super::{
    BackwardCallIndicators, CalledNumber, Category, Cause, Cic, Error, EventInformation,
    ForwardCallIndicators, MessageCompatibility, MessageType, NatureOfConnection, ParameterCode,
    TransmissionMedium,
};
use crate::apm::Segment;

/// The longest message, from its CIC on: MTP3 carries 272 octets, of which 4 are the routing label.
pub const MAX_MESSAGE: usize = 268;

/// The longest input that is read. IP links can deliver more than MTP3 could, and a call is
/// better served by reading such a message than by dropping it.
const MAX_INPUT: usize = 4096;

/// Ends the optional part. Inside a [`Message`] it labels the body of an unknown message type.
const END: ParameterCode = ParameterCode(0);

/// A parameter with a typed form.
pub trait Parameter: Sized {
    /// Its name code.
    const CODE: ParameterCode;

    /// Reads the parameter's value, which has neither the code nor the length before it.
    fn decode(value: &[u8]) -> Result<Self, Error>;

    /// Appends the parameter's value.
    fn encode(&self, out: &mut impl Extend<u8>);
}

/// The error for a value of `P` that is too short.
pub(super) fn too_short<P: Parameter>(value: &[u8]) -> Error {
    Error::Length {
        code: P::CODE,
        length: value.len(),
    }
}

/// An ISUP message.
///
/// Parameters stay as the octets that were received, in their order, and are only interpreted
/// by [`get`](Self::get). So one that is unknown or faulty never costs the message.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Message {
    /// The circuit. It means nothing in a SIP-I body.
    pub cic: Cic,
    kind: MessageType,
    /// For each parameter: its code, its length in two octets (low first), its value.
    parameters: SmallVec<[u8; 56]>,
}

impl Message {
    /// A message without parameters, on circuit 0.
    pub fn new(kind: MessageType) -> Self {
        Self {
            cic: Cic::default(),
            kind,
            parameters: SmallVec::new(),
        }
    }

    /// An IAM for an ordinary subscriber's national 3.1 kHz audio call.
    pub fn iam(called: &CalledNumber) -> Self {
        let forward = ForwardCallIndicators {
            isup_all_the_way: true,
            ..Default::default()
        };
        Self::new(MessageType::IAM)
            .with(&NatureOfConnection::default())
            .with(&forward)
            .with(&Category::ORDINARY)
            .with(&TransmissionMedium::AUDIO_3_1_KHZ)
            .with(called)
    }

    /// An ACM.
    pub fn acm(indicators: BackwardCallIndicators) -> Self {
        Self::new(MessageType::ACM).with(&indicators)
    }

    /// A CPG.
    pub fn cpg(event: impl Into<EventInformation>) -> Self {
        Self::new(MessageType::CPG).with(&event.into())
    }

    /// A CON.
    pub fn con(indicators: BackwardCallIndicators) -> Self {
        Self::new(MessageType::CON).with(&indicators)
    }

    /// An ANM.
    pub fn anm() -> Self {
        Self::new(MessageType::ANM)
    }

    /// An APM.
    pub fn apm() -> Self {
        Self::new(MessageType::APM)
    }

    /// A REL.
    pub fn rel(cause: &Cause) -> Self {
        Self::new(MessageType::REL).with(cause)
    }

    /// The message's type.
    pub fn kind(&self) -> MessageType {
        self.kind
    }

    /// The same message on another circuit.
    #[must_use]
    pub fn on(mut self, cic: Cic) -> Self {
        self.cic = cic;
        self
    }

    /// The same message with a parameter [`set`](Self::set).
    #[must_use]
    pub fn with<P: Parameter>(mut self, parameter: &P) -> Self {
        self.set(parameter);
        self
    }

    /// The first parameter of this type, if there is one.
    pub fn get<P: Parameter>(&self) -> Result<Option<P>, Error> {
        self.raw(P::CODE).map(P::decode).transpose()
    }

    /// The first parameter of this type, which must be there.
    pub fn require<P: Parameter>(&self) -> Result<P, Error> {
        self.get()?.ok_or(Error::Missing(self.kind, P::CODE))
    }

    /// Each parameter of a type that may be repeated.
    pub fn all<P: Parameter>(&self) -> impl Iterator<Item = Result<P, Error>> {
        self.values(P::CODE).map(P::decode)
    }

    /// Each Application Transport parameter.
    pub fn segments(&self) -> impl Iterator<Item = Result<Segment, crate::apm::Error>> {
        self.values(ParameterCode::APPLICATION_TRANSPORT)
            .map(Segment::decode)
    }

    /// Sets a parameter, in place of any others of its type.
    pub fn set<P: Parameter>(&mut self, parameter: &P) {
        self.remove(P::CODE);
        self.push(parameter);
    }

    /// Adds a parameter after any others of its type.
    pub fn push<P: Parameter>(&mut self, parameter: &P) {
        let mut value = SmallVec::<[u8; 256]>::new();
        parameter.encode(&mut value);
        self.push_raw(P::CODE, &value);
    }

    /// The value of the first parameter with this code.
    pub fn raw(&self, code: ParameterCode) -> Option<&[u8]> {
        self.values(code).next()
    }

    /// Adds a parameter by its code and value. Its length is checked by [`encode`](Self::encode).
    pub fn push_raw(&mut self, code: ParameterCode, value: &[u8]) {
        // What is cut off here was far too long to be encoded, and what is left still is.
        let value = value.get(..usize::from(u16::MAX)).unwrap_or(value);
        let [low, high] = (value.len() as u16).to_le_bytes();
        self.parameters.extend_from_slice(&[code.0, low, high]);
        self.parameters.extend_from_slice(value);
    }

    /// Removes each parameter with this code.
    pub fn remove(&mut self, code: ParameterCode) {
        if self.raw(code).is_some() {
            let mut kept = Self::new(self.kind);
            for (other, value) in self.entries().filter(|&(other, _)| other != code) {
                kept.push_raw(other, value);
            }
            self.parameters = kept.parameters;
        }
    }

    /// Every parameter's code and value. A message of unknown type shows none.
    pub fn parameters(&self) -> impl Iterator<Item = (ParameterCode, &[u8])> {
        self.entries().filter(|&(code, _)| code != END)
    }

    /// The sender's instructions for an exchange that does not know this message's type.
    pub fn compatibility(&self) -> Option<MessageCompatibility> {
        let Some(body) = self.raw(END) else {
            return self.get().ok()?;
        };
        let mut readable = Self::new(self.kind);
        readable.read(&Format::OPTIONAL_ONLY, body, 0).ok()?;
        readable.get().ok()?
    }

    fn values(&self, code: ParameterCode) -> impl Iterator<Item = &[u8]> {
        self.entries()
            .filter(move |&(other, _)| other == code)
            .map(|(_, value)| value)
    }

    fn entries(&self) -> impl Iterator<Item = (ParameterCode, &[u8])> {
        let mut rest = self.parameters.as_slice();
        std::iter::from_fn(move || {
            let (&[code, low, high], tail) = rest.split_first_chunk()?;
            let (value, tail) = tail.split_at_checked(u16::from_le_bytes([low, high]).into())?;
            rest = tail;
            Some((ParameterCode(code), value))
        })
    }

    /// Reads a message from its CIC on.
    pub fn decode(octets: &[u8]) -> Result<Self, Error> {
        let cut_short = Error::CutShort {
            field: "the CIC",
            offset: 0,
        };
        let cic = Cic::from_octets(*octets.first_chunk().ok_or(cut_short)?);
        Ok(Self::decode_from(octets, 2)?.on(cic))
    }

    /// Reads a message from its type on, as an `application/ISUP` body holds it (RFC 3204).
    pub fn decode_without_cic(octets: &[u8]) -> Result<Self, Error> {
        Self::decode_from(octets, 0)
    }

    fn decode_from(octets: &[u8], offset: usize) -> Result<Self, Error> {
        if octets.len() > MAX_INPUT {
            return Err(Error::TooLong(octets.len()));
        }
        let Some([kind, body @ ..]) = octets.get(offset..) else {
            return Err(Error::CutShort {
                field: "the message type",
                offset,
            });
        };
        let mut message = Self::new(MessageType(*kind));
        match Format::of(message.kind) {
            Some(format) => message.read(&format, octets, offset + 1)?,
            None => message.push_raw(END, body),
        }
        Ok(message)
    }

    fn read(&mut self, format: &Format, octets: &[u8], mut at: usize) -> Result<(), Error> {
        let cut_short = |code: ParameterCode, offset| Error::CutShort {
            field: code.name().unwrap_or("a parameter"),
            offset,
        };
        let counted = |code, offset: usize| {
            let length = octets.get(offset).map(|&length| usize::from(length));
            let value = length.and_then(|length| octets.get(offset + 1..offset + 1 + length));
            value.ok_or_else(|| cut_short(code, offset))
        };
        for &(code, length) in format.fixed {
            let value = octets
                .get(at..at + length)
                .ok_or_else(|| cut_short(code, at))?;
            self.push_raw(code, value);
            at += length;
        }
        let after_pointers = at + format.pointers();
        let follow = |offset: usize| match octets.get(offset) {
            None => Err(Error::CutShort {
                field: "a pointer",
                offset,
            }),
            Some(&value) if offset + usize::from(value) < after_pointers => {
                Err(Error::Pointer { offset, value })
            }
            Some(&value) => Ok(offset + usize::from(value)),
        };
        for &code in format.variable {
            self.push_raw(code, counted(code, follow(at)?)?);
            at += 1;
        }
        if !format.optional || octets.get(at) == Some(&0) {
            return Ok(());
        }
        at = follow(at)?;
        if at >= octets.len() {
            return Err(Error::CutShort {
                field: "the optional part",
                offset: at,
            });
        }
        // Some exchanges leave out the octet that ends the optional part.
        while let Some(code) = octets
            .get(at)
            .map(|&code| ParameterCode(code))
            .filter(|&code| code != END)
        {
            let value = counted(code, at + 1)?;
            self.push_raw(code, value);
            at += 2 + value.len();
        }
        Ok(())
    }

    /// Writes the message from its CIC on.
    pub fn encode(&self) -> Result<Bytes, Error> {
        let mut out = Vec::with_capacity(self.encoded_len());
        out.extend(self.cic.get().to_le_bytes());
        self.write(&mut out)?;
        Ok(out.into())
    }

    /// Writes the message from its type on, for an `application/ISUP` body (RFC 3204).
    pub fn encode_without_cic(&self) -> Result<Bytes, Error> {
        let mut out = Vec::with_capacity(self.encoded_len() - 2);
        self.write(&mut out)?;
        Ok(out.into())
    }

    /// Whether the message can be encoded.
    pub(super) fn check(&self) -> Result<(), Error> {
        self.write(&mut Vec::with_capacity(MAX_MESSAGE))
    }

    /// The length that [`encode`](Self::encode) gives, or would give if there were no limit.
    pub fn encoded_len(&self) -> usize {
        let Some(format) = Format::of(self.kind) else {
            return 3 + self.raw(END).map_or(0, <[u8]>::len);
        };
        let (count, values) = self
            .entries()
            .fold((0usize, 0), |(count, sum), (_, value)| {
                (count + 1, sum + value.len())
            });
        let optional = count.saturating_sub(format.fixed.len() + format.variable.len());
        let framing = format.variable.len() + 2 * optional + usize::from(optional > 0);
        3 + format.pointers() + framing + values
    }

    fn write(&self, out: &mut Vec<u8>) -> Result<(), Error> {
        let length = self.encoded_len();
        if length > MAX_MESSAGE {
            return Err(Error::TooLong(length));
        }
        out.push(self.kind.0);
        let Some(format) = Format::of(self.kind) else {
            if let Some((code, _)) = self.parameters().next() {
                return Err(Error::NotAllowed(self.kind, code));
            }
            out.extend_from_slice(self.raw(END).unwrap_or_default());
            return Ok(());
        };
        let mandatory = |code| self.raw(code).ok_or(Error::Missing(self.kind, code));
        let counted = |out: &mut Vec<u8>, code, value: &[u8]| {
            let length = value.len();
            out.push(u8::try_from(length).map_err(|_| Error::Length { code, length })?);
            out.extend_from_slice(value);
            Ok::<_, Error>(())
        };
        let point_here = |out: &mut Vec<u8>, pointer: usize| {
            let distance = u8::try_from(out.len() - pointer).map_err(|_| Error::TooLong(length))?;
            out[pointer] = distance;
            Ok::<_, Error>(())
        };
        for &(code, expected) in format.fixed {
            let value = mandatory(code)?;
            if value.len() != expected {
                return Err(Error::Length {
                    code,
                    length: value.len(),
                });
            }
            out.extend_from_slice(value);
        }
        let mut pointer = out.len();
        out.resize(pointer + format.pointers(), 0);
        for &code in format.variable {
            point_here(out, pointer)?;
            counted(out, code, mandatory(code)?)?;
            pointer += 1;
        }
        let mut written: SmallVec<[ParameterCode; 8]> = format.mandatory().collect();
        let mut any_optional = false;
        for (code, value) in self.entries() {
            if let Some(index) = written.iter().position(|&other| other == code) {
                written.swap_remove(index);
                continue;
            }
            if !format.optional || code == END {
                return Err(Error::NotAllowed(self.kind, code));
            }
            if !std::mem::replace(&mut any_optional, true) {
                point_here(out, pointer)?;
            }
            out.push(code.0);
            counted(out, code, value)?;
        }
        if any_optional {
            out.push(END.0);
        }
        Ok(())
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} on circuit {}", self.kind, self.cic)?;
        for (code, value) in self.entries() {
            write!(f, ", {code} ")?;
            value
                .iter()
                .try_for_each(|octet| write!(f, "{octet:02X}"))?;
        }
        Ok(())
    }
}
