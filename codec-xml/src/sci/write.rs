//! A tariff document as XML.

use tariffgate_codec_asn1::{
    AddOnCharge, Amount, ChargingTariff, CurrencySubtariff, PulseSubtariff, PulseUnits, Tariff,
    Tariffs,
};

use super::{
    CONTROL, Content, CurrencyCode, DELAY, DESTINATION, DURATION, Dialect, Document, INTERVAL,
    Identification, NAMESPACE, NETWORK, NON_CYCLIC, Names, ORIGINATION, RESTART, ROOT,
    SWITCH_OVER_TIME,
};
use crate::xml::Writer;

impl Document {
    /// The document, with its declaration.
    pub fn write(&self, dialect: Dialect) -> String {
        // Room for a tariff with one subtariff.
        let mut xml = String::with_capacity(1536);
        self.write_into(dialect, &mut xml);
        xml
    }

    /// As [`Self::write`], appending to a buffer.
    pub fn write_into(&self, dialect: Dialect, xml: &mut String) {
        let (message, content) = match self.content {
            Content::Tariff(_) => ("crgt", "chargingTariff"),
            Content::AddOn(_) if dialect.acrg => ("acrg", "addOnCharge"),
            Content::AddOn(_) => ("aocrg", "addOnCharge"),
        };
        Writer::document(xml, dialect.compact, NAMESPACE, ROOT, |out| {
            out.element(message, |out| {
                out.element(CONTROL, |out| {
                    out.boolean(RESTART, self.restart);
                    out.boolean(DELAY, self.delay_until_start);
                });
                out.element(content, |out| charge(out, &self.content, dialect));
                identification(out, ORIGINATION, &self.origination);
                if let Some(destination) = &self.destination {
                    identification(out, DESTINATION, destination);
                }
                out.text(
                    "currency",
                    self.currency.as_ref().map_or("XXX", CurrencyCode::as_str),
                );
            });
        });
    }
}

fn charge(out: &mut Writer, content: &Content, dialect: Dialect) {
    match content {
        Content::Tariff(ChargingTariff::Currency(currency)) => tariffs(out, currency, dialect),
        Content::Tariff(ChargingTariff::Pulse(pulse)) => tariffs(out, pulse, dialect),
        Content::AddOn(AddOnCharge::Currency(amount)) => {
            CurrencySubtariff::write_charge(out, CurrencySubtariff::ADD_ON, *amount)
        }
        Content::AddOn(AddOnCharge::Pulse(units)) => {
            PulseSubtariff::write_charge(out, PulseSubtariff::ADD_ON, *units)
        }
    }
}

fn identification(out: &mut Writer, name: &str, identification: &Identification) {
    out.element(name, |out| {
        out.text(NETWORK, &identification.network);
        out.integer("referenceID", identification.id);
    });
}

trait WriteSubtariff: Names {
    fn write(&self, out: &mut Writer, dialect: Dialect);
    fn write_charge(out: &mut Writer, name: &str, charge: Self::Charge);
}

impl WriteSubtariff for CurrencySubtariff {
    fn write(&self, out: &mut Writer, _: Dialect) {
        Self::write_charge(out, "currencyFactorScale", self.amount);
        out.integer(DURATION, self.duration);
        out.boolean("subTariffControl", self.one_time);
    }

    fn write_charge(out: &mut Writer, name: &str, amount: Amount) {
        out.element(name, |out| {
            out.integer("currencyFactor", amount.factor);
            out.integer("currencyScale", amount.scale);
        });
    }
}

impl WriteSubtariff for PulseSubtariff {
    fn write(&self, out: &mut Writer, dialect: Dialect) {
        Self::write_charge(out, "pulseUnits", self.units);
        out.hex(
            INTERVAL,
            &dialect.interval(self.interval.get()).to_le_bytes(),
        );
        out.integer(DURATION, self.duration);
    }

    fn write_charge(out: &mut Writer, name: &str, units: PulseUnits) {
        out.hex(name, &[units.0]);
    }
}

fn tariffs<S: WriteSubtariff>(out: &mut Writer, tariffs: &Tariffs<S>, dialect: Dialect) {
    out.element(S::TARIFFS, |out| {
        if let Some(current) = tariffs.current() {
            out.element(S::CURRENT, |out| tariff(out, current, dialect));
        }
        if let Some(switch) = tariffs.switch() {
            out.element(S::SWITCH, |out| {
                out.element(S::NEXT, |out| tariff(out, &switch.next, dialect));
                out.hex(SWITCH_OVER_TIME, &[switch.time.get()]);
            });
        }
    });
}

fn tariff<S: WriteSubtariff>(out: &mut Writer, tariff: &Tariff<S>, dialect: Dialect) {
    for subtariff in tariff.subtariffs.iter() {
        out.element(S::SEQUENCE, |out| subtariff.write(out, dialect));
    }
    out.boolean(NON_CYCLIC, tariff.non_cyclic);
    if let Some(charge) = tariff.attempt_charge {
        S::write_charge(out, S::ATTEMPT, charge);
    }
    if let Some(charge) = tariff.setup_charge {
        S::write_charge(out, S::SETUP, charge);
    }
}
