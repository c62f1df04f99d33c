//! The module of ES 201 296 clause 9, from BER.

use rasn::types::Tag;

use crate::ber::{self, Element, Reader, context};
use crate::{
    Acknowledgement, AddOnCharge, Amount, ChargeUnitTimeInterval, ChargingInformation,
    ChargingTariff, ControlIndicators, Criticality, Currency, CurrencyFactor, CurrencyScale,
    CurrencySubtariff, DecodeError, Extension, ExtensionCode, ExtensionValue, InvalidValue,
    Message, MessageKind, NetworkOperators, PulseSubtariff, PulseUnits, Reference, Start, Stop,
    Subtariff, Subtariffs, SwitchOverTime, Tariff, TariffDuration, TariffSwitch, Tariffs,
};

type Result<T> = std::result::Result<T, DecodeError>;

impl Message {
    /// Reads one message in any valid BER spelling.
    ///
    /// Beyond the ASN.1 constraints, this refuses trailing octets, spare values, a tariff message
    /// with no tariff, and an unlimited subtariff before the last. After a refusal,
    /// [`salvage`](crate::salvage) may still find who is to be told.
    pub fn decode(input: &[u8]) -> Result<Self> {
        ber::read(input, |element| {
            let Some(kind) = kind(element.tag()) else {
                return Err(
                    element.unexpected("crgt [0], aocrg [1], crga [2], start [3] or stop [4]")
                );
            };
            element.named(kind.name(), |element| {
                element.constructed(|fields| message(kind, fields))
            })
        })
    }
}

pub(crate) fn kind(tag: Tag) -> Option<MessageKind> {
    use MessageKind::{Acknowledgement, AddOn, Start, Stop, Tariff};
    (0..)
        .zip([Tariff, AddOn, Acknowledgement, Start, Stop])
        .find_map(|(number, kind)| (tag == context(number)).then_some(kind))
}

const ORIGINATION: &str = "originationIdentification";
const DESTINATION: &str = "destinationIdentification";

fn message(kind: MessageKind, fields: &mut Reader) -> Result<Message> {
    Ok(match kind {
        MessageKind::Tariff => {
            Message::Tariff(information(fields, "chargingTariff", charging_tariff)?)
        }
        MessageKind::AddOn => Message::AddOn(information(fields, "addOnCharge", add_on_charge)?),
        MessageKind::Acknowledgement => Message::Acknowledgement(Acknowledgement {
            accepted: fields.required(context(0), "acknowledgementIndicators", flag)?,
            extension: extensions(fields, 1)?,
            origination: fields.required(context(2), ORIGINATION, reference)?,
            destination: fields.required(context(3), DESTINATION, reference)?,
        }),
        MessageKind::Start => Message::Start(Start {
            operators: operators(fields, 0)?,
            extension: extensions(fields, 1)?,
            origination: fields.required(context(2), ORIGINATION, reference)?,
        }),
        MessageKind::Stop => Message::Stop(Stop {
            attempt_charges_applicable: fields.required(context(0), "stopIndicators", flag)?,
            operators: operators(fields, 1)?,
            extension: extensions(fields, 2)?,
            origination: fields.required(context(3), ORIGINATION, reference)?,
        }),
    })
}

fn information<C>(
    fields: &mut Reader,
    charge_name: &str,
    charge: fn(Element) -> Result<C>,
) -> Result<ChargingInformation<C>> {
    let bits = fields.required(context(0), "chargingControlIndicators", |bits| bits.bits())?;
    Ok(ChargingInformation {
        control: ControlIndicators {
            subscriber_charge: bits & 0x80 != 0,
            restart: bits & 0x40 != 0,
            delay_until_start: bits & 0x20 != 0,
        },
        charge: fields.required(context(1), charge_name, charge)?,
        extension: extensions(fields, 2)?,
        origination: fields.required(context(3), ORIGINATION, reference)?,
        destination: fields.optional(context(4), DESTINATION, reference)?,
        currency: fields.required(context(5), "currency", currency)?,
    })
}

fn charging_tariff(element: Element) -> Result<ChargingTariff> {
    element.choice(
        "tariffCurrency [0] or tariffPulse [1]",
        |chosen| match chosen.context_tag()? {
            0 => Some(
                chosen
                    .named("tariffCurrency", tariffs)
                    .map(ChargingTariff::Currency),
            ),
            1 => Some(
                chosen
                    .named("tariffPulse", tariffs)
                    .map(ChargingTariff::Pulse),
            ),
            _ => None,
        },
    )
}

fn add_on_charge(element: Element) -> Result<AddOnCharge> {
    element.choice(
        "addOnChargeCurrency [0] or addOnChargePulse [1]",
        |chosen| match chosen.context_tag()? {
            0 => Some(
                chosen
                    .named("addOnChargeCurrency", amount)
                    .map(AddOnCharge::Currency),
            ),
            1 => Some(
                chosen
                    .named("addOnChargePulse", pulse_units)
                    .map(AddOnCharge::Pulse),
            ),
            _ => None,
        },
    )
}

/// What differs between the two formats.
trait ReadSubtariff: Subtariff {
    const CURRENT: &str;
    const SWITCH: &str;
    const NEXT: &str;
    const SEQUENCE: &str;
    const ATTEMPT: &str;
    const SETUP: &str;

    fn read(fields: &mut Reader) -> Result<Self>;
    fn read_charge(element: Element) -> Result<Self::Charge>;
}

impl ReadSubtariff for CurrencySubtariff {
    const CURRENT: &str = "currentTariffCurrency";
    const SWITCH: &str = "tariffSwitchCurrency";
    const NEXT: &str = "nextTariffCurrency";
    const SEQUENCE: &str = "communicationChargeSequenceCurrency";
    const ATTEMPT: &str = "callAttemptChargeCurrency";
    const SETUP: &str = "callSetupChargeCurrency";

    fn read(fields: &mut Reader) -> Result<Self> {
        Ok(Self {
            amount: fields.required(context(0), "currencyFactorScale", amount)?,
            duration: fields.required(context(1), "tariffDuration", duration)?,
            one_time: fields.required(context(2), "subTariffControl", flag)?,
        })
    }

    fn read_charge(element: Element) -> Result<Amount> {
        amount(element)
    }
}

impl ReadSubtariff for PulseSubtariff {
    const CURRENT: &str = "currentTariffPulse";
    const SWITCH: &str = "tariffSwitchPulse";
    const NEXT: &str = "nextTariffPulse";
    const SEQUENCE: &str = "communicationChargeSequencePulse";
    const ATTEMPT: &str = "callAttemptChargePulse";
    const SETUP: &str = "callSetupChargePulse";

    fn read(fields: &mut Reader) -> Result<Self> {
        Ok(Self {
            units: fields.required(context(0), "pulseUnits", pulse_units)?,
            interval: fields.required(context(1), "chargeUnitTimeInterval", |element| {
                at(
                    element.offset(),
                    ChargeUnitTimeInterval::new(u16::from_le_bytes(element.octets()?)),
                )
            })?,
            duration: fields.required(context(2), "tariffDuration", duration)?,
        })
    }

    fn read_charge(element: Element) -> Result<PulseUnits> {
        pulse_units(element)
    }
}

fn tariffs<S: ReadSubtariff>(element: Element) -> Result<Tariffs<S>> {
    let offset = element.offset();
    let (current, switch) = element.constructed(|fields| {
        Ok((
            fields.optional(context(0), S::CURRENT, tariff)?,
            fields.optional(context(1), S::SWITCH, switch)?,
        ))
    })?;
    at(offset, Tariffs::new(current, switch))
}

fn switch<S: ReadSubtariff>(element: Element) -> Result<TariffSwitch<S>> {
    element.constructed(|fields| {
        Ok(TariffSwitch {
            next: fields.required(context(0), S::NEXT, tariff)?,
            time: fields.required(context(1), "tariffSwitchoverTime", |element| {
                at(
                    element.offset(),
                    SwitchOverTime::new(u8::from_le_bytes(element.octets()?)),
                )
            })?,
        })
    })
}

fn tariff<S: ReadSubtariff>(element: Element) -> Result<Tariff<S>> {
    element.constructed(|fields| {
        let mut subtariffs = Subtariffs::default();
        fields.optional(context(0), S::SEQUENCE, |sequence| {
            sequence.list(Tag::SEQUENCE, |item| {
                at(item.offset(), subtariffs.push(item.constructed(S::read)?))
            })
        })?;
        Ok(Tariff {
            subtariffs,
            non_cyclic: fields.required(context(1), "tariffControlIndicators", flag)?,
            attempt_charge: fields.optional(context(2), S::ATTEMPT, S::read_charge)?,
            setup_charge: fields.optional(context(3), S::SETUP, S::read_charge)?,
        })
    })
}

fn amount(element: Element) -> Result<Amount> {
    element.constructed(|fields| {
        let factor = fields.optional(context(0), "currencyFactor", |n| {
            n.ranged(CurrencyFactor::ALLOWED)
        })?;
        let scale = fields.optional(context(1), "currencyScale", |n| {
            n.ranged(CurrencyScale::ALLOWED)
        })?;
        Ok(Amount {
            factor: factor.unwrap_or_default(),
            scale: scale.unwrap_or_default(),
        })
    })
}

fn pulse_units(element: Element) -> Result<PulseUnits> {
    element.octets().map(|[units]| PulseUnits(units))
}

fn duration(element: Element) -> Result<TariffDuration> {
    element.ranged(TariffDuration::ALLOWED)
}

/// A bit string of which only bit 0 has a name.
fn flag(element: Element) -> Result<bool> {
    Ok(element.bits()? & 0x80 != 0)
}

/// The enumeration is extensible, so it is read as a number.
fn currency(element: Element) -> Result<Currency> {
    const ALLOWED: &str = "0 to 65535";
    let offset = element.offset();
    let number = element.integer(ALLOWED)?;
    u16::try_from(number)
        .map(Currency::new)
        .map_err(|_| DecodeError::new(offset, number, ALLOWED))
}

pub(crate) fn reference(element: Element) -> Result<Reference> {
    element.constructed(|fields| {
        Ok(Reference {
            network: fields.required(context(0), "networkIdentification", |id| id.object_id())?,
            id: fields.required(context(1), "referenceID", reference_id)?,
        })
    })
}

fn reference_id(element: Element) -> Result<u32> {
    const ALLOWED: &str = "0 to 4294967295";
    let offset = element.offset();
    let id = element.integer(ALLOWED)?;
    u32::try_from(id).map_err(|_| {
        let why = if id < 0 {
            " (negative: a BER integer that starts with 80 to FF needs a leading 00 to be positive)"
        } else {
            ""
        };
        DecodeError::new(offset, format_args!("{id}{why}"), ALLOWED)
    })
}

fn operators(fields: &mut Reader, number: u32) -> Result<NetworkOperators> {
    let operators = fields.optional(context(number), "networkOperators", |list| {
        let (offset, mut operators) = (list.offset(), Vec::new());
        list.list(Tag::OBJECT_IDENTIFIER, |item| {
            item.object_id().map(|id| operators.push(id))
        })?;
        at(offset, operators.try_into())
    })?;
    Ok(operators.unwrap_or_default())
}

fn extensions(fields: &mut Reader, number: u32) -> Result<Option<Box<Extension>>> {
    let mut only = None;
    fields.optional(context(number), "extensions", |list| {
        list.list(Tag::SEQUENCE, |item| {
            if only.is_some() {
                return Err(DecodeError::new(
                    item.offset(),
                    "a second extension",
                    "one extension",
                ));
            }
            only = Some(Box::new(item.constructed(extension)?));
            Ok(())
        })
    })?;
    Ok(only)
}

fn extension(fields: &mut Reader) -> Result<Extension> {
    let code = match fields
        .optional(Tag::INTEGER, "type", |n| n.integer("an integer of 64 bits"))?
    {
        Some(number) => ExtensionCode::Local(number),
        None => ExtensionCode::Global(
            fields.required(Tag::OBJECT_IDENTIFIER, "type", |id| id.object_id())?,
        ),
    };
    let criticality = fields.optional(Tag::ENUMERATED, "criticality", |element| {
        const ALLOWED: &str = "0 (ignore) or 1 (abort)";
        let offset = element.offset();
        match element.integer(ALLOWED)? {
            0 => Ok(Criticality::Ignore),
            1 => Ok(Criticality::Abort),
            other => Err(DecodeError::new(offset, other, ALLOWED)),
        }
    })?;
    let value = fields.required(context(1), "value", |value| {
        value.choice("one element", |inner| Some(inner.any()))
    })?;
    Ok(Extension {
        code,
        criticality: criticality.unwrap_or_default(),
        value: ExtensionValue(value),
    })
}

/// Gives a refusal by the value model its place.
fn at<T>(offset: usize, checked: std::result::Result<T, InvalidValue>) -> Result<T> {
    checked.map_err(|value| DecodeError::invalid(offset, &value))
}
