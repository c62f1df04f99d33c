//! An advice of charge from XML.

use std::num::NonZeroU32;

use rust_decimal::Decimal;

use super::{Advice, During, NAMESPACE, Price, Rate, Rates, Recorded, SCALES};
use crate::xml::{self, Reader, fields};
use crate::{ReadError, Remark};

type Result<T> = std::result::Result<T, ReadError>;

impl Advice {
    /// Reads a body in UTF-8, UTF-16 or Latin-1, and says what it took that is out of the ordinary.
    ///
    /// Elements of other namespaces are skipped, and so is `billing-id`. Any other element that
    /// the model has no place for is refused, since it may bear on the price.
    pub fn read(xml: &[u8]) -> Result<(Self, Vec<Remark>)> {
        xml::read(xml, NAMESPACE, "aoc", |reader| {
            fields!(reader {
                rates = "aoc-s" => aoc_s,
                during = "aoc-d" => aoc_d,
                end = "aoc-e" => aoc_e,
            });
            Ok(Self { rates, during, end })
        })
    }
}

/// The child `name` of the element just closed, which must have had it.
fn needed<T>(reader: &Reader, name: &str, child: Option<T>) -> Result<T> {
    child.ok_or_else(|| reader.incomplete(&[(name, false)]))
}

/// The only alternative that the element just closed held.
fn only<T>(reader: &Reader, allowed: &str, held: impl IntoIterator<Item = Option<T>>) -> Result<T> {
    let mut held = held.into_iter().flatten();
    match (held.next(), held.next()) {
        (Some(one), None) => Ok(one),
        (None, _) => Err(reader.refuse("an empty element", allowed)),
        (Some(_), Some(_)) => Err(reader.refuse("several elements", allowed)),
    }
}

fn empty(reader: &mut Reader) -> Result<()> {
    reader.value("an empty element", |text| text.is_empty().then_some(()))
}

fn aoc_s(reader: &mut Reader) -> Result<Rates> {
    fields!(reader {
        items = "charged-items" => charged_items,
    });
    needed(reader, "charged-items", items)
}

fn charged_items(reader: &mut Reader) -> Result<Rates> {
    fields!(reader {
        basic = "basic" => rate,
        attempt = "communication-attempt" => rate,
        setup = "communication-setup" => rate,
    });
    Ok(Rates {
        basic,
        attempt,
        setup,
    })
}

fn rate(reader: &mut Reader) -> Result<Rate> {
    fields!(reader {
        timed = "price-time" => price_time,
        flat = "flat-rate" => price,
        free = "free-charge" => empty,
        unknown = "not-available" => empty,
    });
    let held = [
        timed,
        flat.map(Rate::Flat),
        free.map(|()| Rate::Free),
        unknown.map(|()| Rate::NotAvailable),
    ];
    only(
        reader,
        "one of price-time, flat-rate, free-charge, not-available",
        held,
    )
}

fn price_time(reader: &mut Reader) -> Result<Rate> {
    fields!(reader {
        currency = "currency-id" => currency_id,
        amount = "currency-amount" => currency_amount,
        hundredths = "length-time-unit" => length,
        continuous = "charging-type" => charging_type,
    });
    let amount = needed(reader, "currency-amount", amount)?;
    Ok(Rate::PriceTime {
        price: Price { amount, currency },
        hundredths: needed(reader, "length-time-unit", hundredths)?,
        continuous: needed(reader, "charging-type", continuous)?,
    })
}

fn charging_type(reader: &mut Reader) -> Result<bool> {
    reader.value("step-function or continuous", |text| {
        (text == "continuous" || text == "step-function").then_some(text == "continuous")
    })
}

fn length(reader: &mut Reader) -> Result<NonZeroU32> {
    let number =
        |reader: &mut Reader| reader.value("a whole number", |text| text.parse::<u32>().ok());
    let named = |reader: &mut Reader| {
        reader.value(&SCALES.map(|(name, _)| name).join(", "), |text| {
            SCALES.into_iter().find(|(name, _)| *name == text)
        })
    };
    fields!(reader {
        count = "time-unit" => number,
        scale = "scale" => named,
    });
    let count = needed(reader, "time-unit", count)?;
    let (name, size) = needed(reader, "scale", scale)?;
    (count.checked_mul(size).and_then(NonZeroU32::new))
        .ok_or_else(|| reader.refuse(format_args!("{count} times {name}"), "0.01 s to 497 days"))
}

fn aoc_d(reader: &mut Reader) -> Result<During> {
    let is_total = |reader: &mut Reader| {
        reader.value("subtotal or total", |text| {
            (text == "total" || text == "subtotal").then_some(text == "total")
        })
    };
    fields!(reader {
        total = "charging-info" => is_total,
        charges = "recorded-charges" => recorded,
    } each "billing-id" => reader.skip()?);
    let charges = needed(reader, "recorded-charges", charges)?;
    Ok(match needed(reader, "charging-info", total)? {
        true => During::Total(charges),
        false => During::Subtotal(charges),
    })
}

fn aoc_e(reader: &mut Reader) -> Result<Recorded> {
    fields!(reader {
        charges = "recorded-charges" => recorded,
    } each "billing-id" => reader.skip()?);
    needed(reader, "recorded-charges", charges)
}

fn recorded(reader: &mut Reader) -> Result<Recorded> {
    fields!(reader {
        sum = "recorded-currency-units" => price,
        free = "free-charge" => empty,
        unknown = "not-available" => empty,
    });
    let held = [
        sum.map(Recorded::Amount),
        free.map(|()| Recorded::Free),
        unknown.map(|()| Recorded::NotAvailable),
    ];
    only(
        reader,
        "one of recorded-currency-units, free-charge, not-available",
        held,
    )
}

fn price(reader: &mut Reader) -> Result<Price> {
    fields!(reader {
        currency = "currency-id" => currency_id,
        amount = "currency-amount" => currency_amount,
    });
    let amount = needed(reader, "currency-amount", amount)?;
    Ok(Price { amount, currency })
}

fn currency_id(reader: &mut Reader) -> Result<String> {
    reader.text().map(String::from)
}

fn currency_amount(reader: &mut Reader) -> Result<Decimal> {
    reader.value(
        "a number from 0 up, with a decimal point and at most 28 digits",
        |text| {
            // The parser would pass over underscores.
            let amount = Decimal::from_str_exact(text)
                .ok()
                .filter(|_| !text.contains('_'))?;
            (amount >= Decimal::ZERO).then_some(amount)
        },
    )
}
