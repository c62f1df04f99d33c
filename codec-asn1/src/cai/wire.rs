//! The elements in BER: `forwardChargeAdvice` of TS 24.080 and `CAI-GSM0224` of CAMEL.

use rasn::types::Tag;
use serde::{Deserialize, Serialize};

use super::{Cai, Element};
use crate::DecodeError;
use crate::ber::framing::Header;
use crate::ber::{self, Reader, Writer, Written, context};

const OPERATION: i64 = 125;
const INVOKE: Tag = context(1);

/// The tag of e1, after which the others count up.
const RADIO_E1: u32 = 1;
const CAMEL_E1: u32 = 0;

/// The supplementary service that an advice belongs to: its `ss-Code`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Service {
    /// AoCI, code 0x71: the user is informed.
    Information,
    /// AoCC, code 0x72: the handset's meter is what the user pays by.
    Charging,
}

impl Service {
    fn code(self) -> u8 {
        match self {
            Self::Information => 0x71,
            Self::Charging => 0x72,
        }
    }
}

/// The operation that brings the elements to a handset (TS 24.080, operation 125).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ForwardChargeAdvice {
    /// The service.
    pub service: Service,
    /// The elements.
    pub cai: Cai,
    /// With an invoke ID the encoding is a whole Invoke component, as a Facility information
    /// element holds it. Without, it is the operation's argument alone.
    pub invoke_id: Option<i8>,
}

impl ForwardChargeAdvice {
    /// The operation's argument.
    pub fn new(service: Service, cai: Cai) -> Self {
        Self {
            service,
            cai,
            invoke_id: None,
        }
    }

    /// The advice in BER.
    pub fn encode(&self) -> Vec<u8> {
        let argument = |out: &mut Writer| {
            out.constructed(Tag::SEQUENCE, |out| {
                out.octets(context(0), &[self.service.code()])?;
                out.constructed(context(1), |out| write_elements(out, &self.cai, RADIO_E1))
            })
        };
        encoded(|out| match self.invoke_id {
            None => argument(out),
            Some(invoke_id) => out.constructed(INVOKE, |out| {
                out.integer(Tag::INTEGER, invoke_id)?;
                out.integer(Tag::INTEGER, OPERATION)?;
                argument(out)
            }),
        })
    }

    /// Reads an argument or a whole Invoke component. Both of its sequences are extensible, so
    /// fields of later releases are passed over.
    ///
    /// # Errors
    ///
    /// Broken BER, another operation or service, or an element out of range.
    pub fn decode(input: &[u8]) -> Result<Self, DecodeError> {
        ber::read(input, |outer| match outer.tag() {
            Tag::SEQUENCE => outer.constructed(read_argument),
            INVOKE => outer.constructed(read_invoke),
            _ => Err(outer.unexpected("a SEQUENCE (30) or an Invoke component (A1)")),
        })
    }

    /// Whether `input`, sound or not, looks like this operation rather than `CAI-GSM0224`, which
    /// has only primitive fields.
    pub fn recognise(input: &[u8]) -> bool {
        let header = |at: usize| Header::read_cut(input.get(at..)?, at).ok();
        let nested = || {
            let outer = header(0)?;
            if outer.tag == INVOKE {
                return Some(true);
            }
            let first = header(outer.size)?;
            let second = (outer.size + first.size).checked_add(first.length?)?;
            Some(first.constructed || header(second)?.constructed)
        };
        nested().unwrap_or(false)
    }
}

impl Cai {
    /// The elements as CAMEL's `CAI-GSM0224`, in BER.
    pub fn encode_camel(&self) -> Vec<u8> {
        encoded(|out| out.constructed(Tag::SEQUENCE, |out| write_elements(out, self, CAMEL_E1)))
    }

    /// Reads `CAI-GSM0224`, alone or with the tag `[0]` that it has inside CAMEL's operations.
    ///
    /// # Errors
    ///
    /// Broken BER, an unknown field, or an element out of range.
    pub fn decode_camel(input: &[u8]) -> Result<Self, DecodeError> {
        ber::read(input, |outer| {
            if outer.tag() != Tag::SEQUENCE && outer.tag() != context(0) {
                return Err(outer.unexpected("a SEQUENCE (30), or one with the tag [0] (A0)"));
            }
            outer.constructed(|fields| read_elements(fields, CAMEL_E1))
        })
    }
}

fn encoded(write: impl FnOnce(&mut Writer) -> Written) -> Vec<u8> {
    let mut buffer = Vec::new();
    ber::write(&mut buffer, write);
    buffer.shrink_to_fit();
    buffer
}

fn write_elements(out: &mut Writer, cai: &Cai, first_tag: u32) -> Written {
    for (number, element) in (first_tag..).zip(Element::ALL) {
        if let Some(steps) = cai.steps(element) {
            out.integer(context(number), steps)?;
        }
    }
    Ok(())
}

fn read_invoke(fields: &mut Reader) -> Result<ForwardChargeAdvice, DecodeError> {
    let invoke_id = fields.required(Tag::INTEGER, "invokeID", |id| {
        integer(id, "-128 to 127", |id| i8::try_from(id).ok())
    })?;
    fields.required(Tag::INTEGER, "operationCode", |code| {
        integer(code, "125 (forwardChargeAdvice)", |code| {
            (code == OPERATION).then_some(())
        })
    })?;
    let argument = fields.required(Tag::SEQUENCE, "argument", |a| a.constructed(read_argument))?;
    Ok(ForwardChargeAdvice {
        invoke_id: Some(invoke_id),
        ..argument
    })
}

fn read_argument(fields: &mut Reader) -> Result<ForwardChargeAdvice, DecodeError> {
    let service = fields.required(context(0), "ss-Code", |field| {
        let offset = field.offset();
        let [code] = field.octets()?;
        let services = [Service::Information, Service::Charging];
        let service = services.into_iter().find(|service| service.code() == code);
        service.ok_or_else(|| {
            let found = format_args!("0x{code:02X}");
            DecodeError::new(offset, found, "0x71 (aoci) or 0x72 (aocc)")
        })
    })?;
    let cai = fields.required(context(1), "chargingInformation", |information| {
        information.constructed(|fields| {
            let cai = read_elements(fields, RADIO_E1)?;
            skip_additions(fields, 7)?;
            Ok(cai)
        })
    })?;
    skip_additions(fields, 1)?;
    Ok(ForwardChargeAdvice::new(service, cai))
}

fn read_elements(fields: &mut Reader, first_tag: u32) -> Result<Cai, DecodeError> {
    let mut cai = Cai::new();
    for (number, element) in (first_tag..).zip(Element::ALL) {
        let with_element = fields.optional(context(number), &element.to_string(), |field| {
            integer(field, "0 to 8191", |steps| {
                cai.with_steps(element, steps.try_into().ok()?).ok()
            })
        })?;
        cai = with_element.unwrap_or(cai);
    }
    Ok(cai)
}

/// Passes over fields with tags after `last_known`. A known field out of its place is left to be
/// refused, since dropping it would change the price.
fn skip_additions(fields: &mut Reader, last_known: u32) -> Result<(), DecodeError> {
    while let Some(field) = (fields.next()?).filter(|f| f.context_tag() > Some(last_known)) {
        field.any()?;
    }
    Ok(())
}

fn integer<T>(
    field: ber::Element,
    allowed: &str,
    take: impl FnOnce(i64) -> Option<T>,
) -> Result<T, DecodeError> {
    let offset = field.offset();
    let value = field.integer(allowed)?;
    take(value).ok_or_else(|| DecodeError::new(offset, value, allowed))
}
