//! The module of ES 201 296 clause 9, to BER.

use rasn::types::Tag;

use crate::ber::{self, Writer, Written, context};
use crate::{
    AddOnCharge, Amount, ChargingInformation, ChargingTariff, Criticality, CurrencySubtariff,
    Extension, ExtensionCode, Message, NetworkOperators, PulseSubtariff, PulseUnits, Reference,
    Subtariff, Tariff, Tariffs,
};

impl Message {
    /// The message in BER: definite, shortest lengths, with defaults left out.
    pub fn encode(&self) -> Vec<u8> {
        let mut buffer = Vec::new();
        self.encode_into(&mut buffer);
        // rasn reserves a kilobyte, which a queued message should not hold on to.
        buffer.as_slice().to_vec()
    }

    /// As [`Self::encode`], replacing the contents of a buffer that is used again and again.
    pub fn encode_into(&self, buffer: &mut Vec<u8>) {
        ber::write(buffer, |out| message(out, self));
    }
}

fn message(out: &mut Writer, message: &Message) -> Written {
    match message {
        Message::Tariff(fields) => information(out, 0, fields, |out| match &fields.charge {
            ChargingTariff::Currency(currency) => tariffs(out, 0, currency),
            ChargingTariff::Pulse(pulse) => tariffs(out, 1, pulse),
        }),
        Message::AddOn(fields) => information(out, 1, fields, |out| match fields.charge {
            AddOnCharge::Currency(amount) => CurrencySubtariff::write_charge(out, 0, amount),
            AddOnCharge::Pulse(units) => PulseSubtariff::write_charge(out, 1, units),
        }),
        Message::Acknowledgement(fields) => out.constructed(context(2), |out| {
            out.bits(context(0), [fields.accepted])?;
            extensions(out, 1, message.extension())?;
            reference(out, 2, &fields.origination)?;
            reference(out, 3, &fields.destination)
        }),
        Message::Start(fields) => out.constructed(context(3), |out| {
            operators(out, 0, &fields.operators)?;
            extensions(out, 1, message.extension())?;
            reference(out, 2, &fields.origination)
        }),
        Message::Stop(fields) => out.constructed(context(4), |out| {
            out.bits(context(0), [fields.attempt_charges_applicable])?;
            operators(out, 1, &fields.operators)?;
            extensions(out, 2, message.extension())?;
            reference(out, 3, &fields.origination)
        }),
    }
}

fn information<C>(
    out: &mut Writer,
    number: u32,
    fields: &ChargingInformation<C>,
    charge: impl FnOnce(&mut Writer) -> Written,
) -> Written {
    out.constructed(context(number), |out| {
        let control = fields.control;
        out.bits(
            context(0),
            [
                control.subscriber_charge,
                control.restart,
                control.delay_until_start,
            ],
        )?;
        out.constructed(context(1), charge)?;
        extensions(out, 2, fields.extension.as_deref())?;
        reference(out, 3, &fields.origination)?;
        if let Some(destination) = &fields.destination {
            reference(out, 4, destination)?;
        }
        out.integer(context(5), fields.currency.number())
    })
}

/// What differs between the two formats.
trait WriteSubtariff: Subtariff {
    fn write(&self, out: &mut Writer) -> Written;
    fn write_charge(out: &mut Writer, number: u32, charge: Self::Charge) -> Written;
}

impl WriteSubtariff for CurrencySubtariff {
    fn write(&self, out: &mut Writer) -> Written {
        Self::write_charge(out, 0, self.amount)?;
        out.integer(context(1), self.duration)?;
        out.bits(context(2), [self.one_time])
    }

    fn write_charge(out: &mut Writer, number: u32, amount: Amount) -> Written {
        out.constructed(context(number), |out| {
            (0..)
                .zip([i64::from(amount.factor), i64::from(amount.scale)])
                .filter(|(_, value)| *value != 0)
                .try_for_each(|(number, value)| out.integer(context(number), value))
        })
    }
}

impl WriteSubtariff for PulseSubtariff {
    fn write(&self, out: &mut Writer) -> Written {
        Self::write_charge(out, 0, self.units)?;
        out.octets(context(1), &self.interval.get().to_le_bytes())?;
        out.integer(context(2), self.duration)
    }

    fn write_charge(out: &mut Writer, number: u32, units: PulseUnits) -> Written {
        out.octets(context(number), &[units.0])
    }
}

fn tariffs<S: WriteSubtariff>(out: &mut Writer, number: u32, tariffs: &Tariffs<S>) -> Written {
    out.constructed(context(number), |out| {
        if let Some(current) = tariffs.current() {
            tariff(out, current)?;
        }
        let Some(switch) = tariffs.switch() else {
            return Ok(());
        };
        out.constructed(context(1), |out| {
            tariff(out, &switch.next)?;
            out.octets(context(1), &[switch.time.get()])
        })
    })
}

/// The current and the next tariff are both `[0]` of their sequence.
fn tariff<S: WriteSubtariff>(out: &mut Writer, tariff: &Tariff<S>) -> Written {
    out.constructed(context(0), |out| {
        if !tariff.subtariffs.is_empty() {
            out.constructed(context(0), |out| {
                tariff
                    .subtariffs
                    .iter()
                    .try_for_each(|item| out.constructed(Tag::SEQUENCE, |out| item.write(out)))
            })?;
        }
        out.bits(context(1), [tariff.non_cyclic])?;
        for (number, charge) in [(2, tariff.attempt_charge), (3, tariff.setup_charge)] {
            if let Some(charge) = charge {
                S::write_charge(out, number, charge)?;
            }
        }
        Ok(())
    })
}

fn reference(out: &mut Writer, number: u32, reference: &Reference) -> Written {
    out.constructed(context(number), |out| {
        out.octets(context(0), reference.network.contents())?;
        out.integer(context(1), reference.id)
    })
}

fn operators(out: &mut Writer, number: u32, operators: &NetworkOperators) -> Written {
    if operators.is_empty() {
        return Ok(());
    }
    out.constructed(context(number), |out| {
        operators
            .iter()
            .try_for_each(|id| out.octets(Tag::OBJECT_IDENTIFIER, id.contents()))
    })
}

fn extensions(out: &mut Writer, number: u32, extension: Option<&Extension>) -> Written {
    let Some(extension) = extension else {
        return Ok(());
    };
    out.constructed(context(number), |out| {
        out.constructed(Tag::SEQUENCE, |out| {
            match &extension.code {
                ExtensionCode::Local(number) => out.integer(Tag::INTEGER, *number)?,
                ExtensionCode::Global(id) => out.octets(Tag::OBJECT_IDENTIFIER, id.contents())?,
            }
            if extension.criticality == Criticality::Abort {
                out.integer(Tag::ENUMERATED, 1)?;
            }
            out.any(context(1), extension.value.encoding())
        })
    })
}
