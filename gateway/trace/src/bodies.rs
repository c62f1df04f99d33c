//! The SIP bodies that carry tariffs or advice of charge.

use std::time::Duration;

use tariffgate_codec_xml::aoc::{self, Advice, During, Price, Rate, Recorded};
use tariffgate_mapping::{self as mapping, MEDIA_TYPE, Note};
use tariffgate_sip::{Message, Part, bare_value};
use tariffgate_words as words;

use super::leg::{Content, Leg};

/// What a part says about the price, if anything. Remarks on its form go to the leg's notes.
pub fn content(part: &Part, options: &mapping::Options, leg: &mut Leg) -> Option<Content> {
    if part.is(aoc::MEDIA_TYPE) {
        // Only part of this schema is known here, so what cannot be read is no finding.
        return Some(Content::Advice(match Advice::read(&part.body) {
            Ok((advice, _)) => advice_in_words(&advice),
            Err(error) => format!("not read: {error}"),
        }));
    }
    part.is(MEDIA_TYPE)
        .then(|| match mapping::from_xml(&part.body, options) {
            Ok(converted) => {
                let notes = converted.notes.iter();
                for note in notes
                    .filter(|note| !matches!(note, Note::Aliased { .. } | Note::TimeUnitRestated))
                {
                    leg.note(note.to_string());
                }
                Content::Message(converted.value)
            }
            Err(error) => Content::Broken(error.to_string(), None),
        })
}

/// Whether an INVITE lists the bodies that it takes, and tariffs are not among them.
pub fn declines_tariffs(invite: &Message) -> bool {
    let covers = |item: &str| {
        let ranges = [MEDIA_TYPE, "application/*", "*/*"];
        (ranges.iter()).any(|range| range.eq_ignore_ascii_case(bare_value(item)))
    };
    invite.header("Accept").is_some() && !invite.headers("Accept").any(covers)
}

fn advice_in_words(advice: &Advice) -> String {
    let mut parts = Vec::new();
    if let Some(rates) = &advice.rates {
        let items = [
            (&rates.setup, " to connect"),
            (&rates.basic, ""),
            (&rates.attempt, " if the call is not answered"),
        ];
        for (item, purpose) in items {
            parts.extend(item.as_ref().map(|item| rate(item) + purpose));
        }
    }
    match &advice.during {
        Some(During::Subtotal(sum)) => parts.push(recorded(sum) + " so far"),
        Some(During::Total(sum)) => parts.push(recorded(sum) + " in all"),
        _ => {}
    }
    parts.extend(advice.end.as_ref().map(|sum| recorded(sum) + " in all"));
    parts.join(", ")
}

fn rate(rate: &Rate) -> String {
    match rate {
        Rate::PriceTime {
            price: each,
            hundredths,
            continuous,
        } => {
            let length = Duration::from_millis(u64::from(hundredths.get()) * 10);
            let (each, length) = (price(each), words::span(length));
            match continuous {
                true => format!("{each} per {length}"),
                false => format!("{each} for each started {length}"),
            }
        }
        Rate::Flat(flat) => price(flat),
        Rate::Free => "free".to_owned(),
        _ => "an unknown price".to_owned(),
    }
}

fn recorded(recorded: &Recorded) -> String {
    match recorded {
        Recorded::Amount(amount) => price(amount),
        Recorded::Free => "free".to_owned(),
        _ => "an unknown amount".to_owned(),
    }
}

fn price(price: &Price) -> String {
    match price.currency.as_deref() {
        Some(aoc::PULSES) => format!("{} pulses", price.amount),
        Some(currency) => format!("{} {currency}", price.amount),
        None => price.amount.to_string(),
    }
}
