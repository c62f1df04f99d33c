//! An advice of charge to XML.

use super::{Advice, During, NAMESPACE, Price, Rate, Rates, Recorded, SCALES};
use crate::xml::Writer;

impl Advice {
    /// The body, on one line, with its XML declaration.
    pub fn write(&self) -> String {
        let mut xml = String::with_capacity(512);
        Writer::document(&mut xml, true, NAMESPACE, "aoc", |out| {
            if let Some(rates) = &self.rates {
                out.element("aoc-s", |out| charged_items(out, rates));
            }
            if let Some(during) = &self.during {
                let (kind, charges) = match during {
                    During::Subtotal(charges) => ("subtotal", charges),
                    During::Total(charges) => ("total", charges),
                };
                out.element("aoc-d", |out| {
                    out.text("charging-info", kind);
                    recorded(out, charges);
                });
            }
            if let Some(charges) = &self.end {
                out.element("aoc-e", |out| recorded(out, charges));
            }
        });
        xml
    }
}

fn charged_items(out: &mut Writer, rates: &Rates) {
    let items = [
        ("basic", &rates.basic),
        ("communication-attempt", &rates.attempt),
        ("communication-setup", &rates.setup),
    ];
    out.element("charged-items", |out| {
        for (name, item) in items {
            if let Some(item) = item {
                out.element(name, |out| rate(out, item));
            }
        }
    });
}

fn rate(out: &mut Writer, rate: &Rate) {
    match rate {
        Rate::PriceTime {
            price: each,
            hundredths,
            continuous,
        } => out.element("price-time", |out| {
            price(out, each);
            out.element("length-time-unit", |out| length(out, hundredths.get()));
            let kind = if *continuous {
                "continuous"
            } else {
                "step-function"
            };
            out.text("charging-type", kind);
        }),
        Rate::Flat(once) => out.element("flat-rate", |out| price(out, once)),
        Rate::Free => out.text("free-charge", ""),
        Rate::NotAvailable => out.text("not-available", ""),
    }
}

/// In the coarsest scale that is exact.
fn length(out: &mut Writer, hundredths: u32) {
    let exact = SCALES
        .iter()
        .rfind(|(_, size)| hundredths.is_multiple_of(*size));
    let &(scale, size) = exact.unwrap_or(&SCALES[0]);
    out.integer("time-unit", hundredths / size);
    out.text("scale", scale);
}

fn recorded(out: &mut Writer, charges: &Recorded) {
    out.element("recorded-charges", |out| match charges {
        Recorded::Amount(sum) => out.element("recorded-currency-units", |out| price(out, sum)),
        Recorded::Free => out.text("free-charge", ""),
        Recorded::NotAvailable => out.text("not-available", ""),
    });
}

fn price(out: &mut Writer, price: &Price) {
    if let Some(currency) = &price.currency {
        out.text("currency-id", currency);
    }
    out.text("currency-amount", &price.amount.to_string());
}
