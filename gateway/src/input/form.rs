//! From any of a message's forms to the message.

use tariffgate_codec_asn1::{DecodeError, MAX_OCTETS, Message};
use tariffgate_mapping::{self as mapping, Note, Options};
use tariffgate_ss7::apm::{self, Context, Segment};
use tariffgate_ss7::isup;

use super::hex::{self, HexError, Spelled};
use super::text::{is_binary, is_blank, text};
use super::{MAX_MESSAGE, envelope};
use crate::failure::Failure;

/// The forms that a message comes in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Form {
    /// The Charging ASE message, raw or in hex
    Ber,
    /// Application Transport parameters from their code octet on, raw or in hex
    App,
    /// ISUP messages from their CIC on or in a SIP-I message, raw or in hex
    Isup,
    /// The XML body, alone or in its SIP message or MIME part
    Xml,
    /// What `convert --to json` writes
    Json,
}

/// A message that has been read.
#[derive(Debug)]
pub struct Input {
    pub message: Message,
    /// What was assumed or dropped in reading it.
    pub notes: Vec<Note>,
    pub form: Form,
    /// Its BER as it came; empty if it came as XML or JSON.
    pub ber: Vec<u8>,
}

impl Input {
    fn new(message: Message, form: Form, ber: Vec<u8>) -> Self {
        Self {
            message,
            notes: Vec::new(),
            form,
            ber,
        }
    }
}

/// Why input is no message.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the input is empty; allowed: one message as BER, APP, ISUP, XML or JSON")]
    Empty,
    #[error("the message is too large: found {0} bytes; allowed: at most 64 KiB")]
    TooLarge(usize),
    #[error(transparent)]
    Hex(#[from] HexError),
    #[error("{0} (the input does not start like XML or JSON, so it was read as hex)")]
    NotEvenHex(HexError),
    #[error(transparent)]
    Ber(#[from] DecodeError),
    /// The BER inside an Application Transport parameter is refused.
    #[error("{0} (octets count from the start of the BER)")]
    FramedBer(DecodeError),
    #[error(transparent)]
    Mapping(#[from] mapping::Error),
    #[error("JSON: {0}")]
    Json(#[from] serde_json::Error),
    #[error(transparent)]
    Apm(#[from] apm::Error),
    #[error("ISUP: {0}")]
    Isup(#[from] isup::Error),
    #[error(
        "ISUP at octet {end}: found {count} trailing octets; allowed: one whole message a line"
    )]
    AfterIsup { end: usize, count: usize },
    /// The framing is sound, but holds no charging message.
    #[error("found no Application Transport parameter of context 3 (Charging ASE) in the input")]
    NoCharging,
    /// The SIP message or MIME part holds no tariff.
    #[error("found no XML body with the root element messageType in the input")]
    NoBody,
    #[error("found {0} charging messages in the input; allowed: one")]
    Several(usize),
    #[error(
        "the form of the input is not recognised: octet 0 is {first:02X}, where BER has A0 to A4 \
         and an Application Transport parameter has 78; read as an ISUP message: {as_isup}"
    )]
    Unrecognised { first: u8, as_isup: Box<Error> },
    /// BER is followed by the start of another message.
    #[error("{0} (for one message a line, use `convert --lines`)")]
    MoreLines(DecodeError),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::refused(error)
    }
}

/// Reads one message from a file's bytes, in the form `from` or in whichever it has.
pub fn message(bytes: &[u8], from: Option<Form>, options: &Options) -> Result<Input, Error> {
    if bytes.len() > MAX_MESSAGE {
        return Err(Error::TooLarge(bytes.len()));
    }
    if is_binary(bytes) && !matches!(from, Some(Form::Xml | Form::Json)) {
        return from_octets(bytes.to_vec().into(), from);
    }
    let read = message_in_text(&text(bytes), from, options);
    let may_be_sip_i = matches!(
        (from, &read),
        (None, Err(Error::NoBody)) | (Some(Form::Isup), Err(Error::Hex(_)))
    );
    match may_be_sip_i.then(|| envelope::isup_bodies(bytes)) {
        Some(bodies) if !bodies.is_empty() => from_sip_i(&bodies),
        _ => read,
    }
}

/// Bodies that are raw or in hex. They have no CIC (RFC 3204), so each is given one.
fn from_sip_i(bodies: &[&[u8]]) -> Result<Input, Error> {
    let mut segments = Vec::new();
    for body in bodies {
        let message = isup_message(&[&[0, 0], &hex::octets(body)?[..]].concat())?;
        segments.extend(segments_of(&[message])?);
    }
    framed(charging_data(segments)?, Form::Isup)
}

/// As [`message`], for text that is already decoded, such as a line or a JSON string.
pub fn message_in_text(text: &str, from: Option<Form>, options: &Options) -> Result<Input, Error> {
    let start = text.trim_start_matches(is_blank);
    let inside_brace = start.strip_prefix('{').map(str::trim_start);
    let is_json = inside_brace.is_some_and(|rest| rest.starts_with(['"', '}']));
    match from {
        _ if start.is_empty() => Err(Error::Empty),
        Some(Form::Xml) | None if start.starts_with('<') => from_xml(text, 0, options),
        Some(Form::Xml) if envelope::is_envelope(text) => from_envelope(text, options),
        Some(Form::Xml) => from_xml(text, 0, options),
        Some(Form::Json) => from_json(text),
        None if is_json => from_json(text),
        _ => match hex::parse(text) {
            Ok(spelled) => from_octets(spelled, from),
            Err(_) if from.is_none() && envelope::is_envelope(text) => from_envelope(text, options),
            Err(error) if from.is_none() => Err(Error::NotEvenHex(error)),
            Err(error) => Err(error.into()),
        },
    }
}

fn from_xml(xml: &str, lines_before: usize, options: &Options) -> Result<Input, Error> {
    match mapping::from_xml(xml.trim_end_matches(is_blank).as_bytes(), options) {
        Ok(converted) => Ok(Input {
            notes: converted.notes,
            ..Input::new(converted.value, Form::Xml, Vec::new())
        }),
        Err(mapping::Error::Xml(error)) => {
            Err(Error::Mapping(error.after_lines(lines_before).into()))
        }
        Err(error) => Err(error.into()),
    }
}

fn from_envelope(text: &str, options: &Options) -> Result<Input, Error> {
    match envelope::tariff_bodies(text).as_slice() {
        [] => Err(Error::NoBody),
        [body] => from_xml(body.xml, body.lines_before, options),
        several => Err(Error::Several(several.len())),
    }
}

fn from_json(text: &str) -> Result<Input, Error> {
    let message: Message = serde_json::from_str(text.trim_end_matches(is_blank))?;
    // Only an extension can take a message over the limit, which the decoder puts into words.
    let extended = message.extension().map(|_| message.encode());
    if let Some(ber) = extended.filter(|ber| ber.len() > MAX_OCTETS) {
        Message::decode(&ber)?;
    }
    Ok(Input::new(message, Form::Json, Vec::new()))
}

/// The first octet suggests the form. It could also be the low octet of a CIC, so ISUP is tried
/// before the suggested form's refusal is given.
fn from_octets(spelled: Spelled, from: Option<Form>) -> Result<Input, Error> {
    let first = *spelled.octets.first().ok_or(Error::Empty)?;
    let as_isup = || isup_segments(&spelled).and_then(charging_data);
    let or_isup = |error: Error| match from.is_none().then(as_isup) {
        Some(Ok(ber)) => framed(ber, Form::Isup),
        _ => Err(error),
    };
    let is_ber = |line: &&[u8]| Message::decode(line).is_ok();
    let begins_with_two = || spelled.pieces().take(2).filter(is_ber).count() == 2;
    match (from, first) {
        (Some(Form::Ber), _) | (None, 0xA0..=0xA4) => match Message::decode(&spelled.octets) {
            Ok(message) => Ok(Input::new(message, Form::Ber, spelled.octets)),
            Err(error) if begins_with_two() => Err(Error::MoreLines(error)),
            Err(error) => or_isup(error.into()),
        },
        (Some(Form::App), _) | (None, 0x78) => {
            match app_segments(&spelled.octets).and_then(charging_data) {
                Ok(ber) => framed(ber, Form::App),
                Err(error) => or_isup(error),
            }
        }
        (Some(_), _) => framed(as_isup()?, Form::Isup),
        (None, _) => {
            let ber = as_isup().map_err(|error| match error {
                Error::Isup(_) | Error::NoCharging => Error::Unrecognised {
                    first,
                    as_isup: Box::new(error),
                },
                other => other,
            })?;
            framed(ber, Form::Isup)
        }
    }
}

fn framed(ber: Vec<u8>, form: Form) -> Result<Input, Error> {
    let message = Message::decode(&ber).map_err(Error::FramedBer)?;
    Ok(Input::new(message, form, ber))
}

/// Each parameter has its length, so it does not matter how they are spread over lines.
fn app_segments(mut octets: &[u8]) -> Result<Vec<Segment>, Error> {
    let mut segments = Vec::new();
    while !octets.is_empty() {
        let (segment, rest) = Segment::decode_parameter(octets)?;
        segments.push(segment);
        octets = rest;
    }
    Ok(segments)
}

/// One message over all the lines, or else one on each.
fn isup_segments(spelled: &Spelled) -> Result<Vec<Segment>, Error> {
    let error = match isup_message(&spelled.octets) {
        Ok(whole) => return segments_of(&[whole]),
        Err(error) => error,
    };
    // Any octets are a message of some unknown type, so only a segment bears the guess out.
    let has_segment = |message: &isup::Message| message.segments().next().is_some();
    let on_each_line: Result<Vec<_>, _> = spelled.pieces().map(isup_message).collect();
    match on_each_line {
        Ok(messages) if messages.iter().any(has_segment) => segments_of(&messages),
        _ => Err(error),
    }
}

fn segments_of(messages: &[isup::Message]) -> Result<Vec<Segment>, Error> {
    let segments = messages.iter().flat_map(isup::Message::segments);
    Ok(segments.collect::<Result<_, _>>()?)
}

/// On the wire, octets after a message are ignored. In a file they may be another tariff.
fn isup_message(octets: &[u8]) -> Result<isup::Message, Error> {
    let message = isup::Message::decode(octets)?;
    // One octet more is an optional part that is there but empty.
    match (message.encoded_len(), octets.len()) {
        (end, size) if size > end + 1 => Err(Error::AfterIsup {
            end,
            count: size - end,
        }),
        _ => Ok(message),
    }
}

fn charging_data(segments: Vec<Segment>) -> Result<Vec<u8>, Error> {
    let charging = segments
        .into_iter()
        .filter(|segment| segment.context == Context::CHARGING);
    match apm::reassemble(charging)?.as_slice() {
        [] => Err(Error::NoCharging),
        [data] => Ok(data.octets.to_vec()),
        several => Err(Error::Several(several.len())),
    }
}
