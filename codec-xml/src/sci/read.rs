//! A tariff document from XML.

use tariffgate_codec_asn1::{
    AddOnCharge, Amount, ChargeUnitTimeInterval, ChargingTariff, CurrencyFactor, CurrencyScale,
    CurrencySubtariff, InvalidValue, PulseSubtariff, PulseUnits, Subtariffs, SwitchOverTime,
    Tariff, TariffDuration, TariffSwitch, Tariffs,
};

use super::{
    CONTROL, Content, CurrencyCode, DELAY, DESTINATION, DURATION, Dialect, Document, Field,
    INTERVAL, Identification, NAMESPACE, NETWORK, NON_CYCLIC, Names, ORIGINATION, RESTART, ROOT,
    SWITCH_OVER_TIME,
};
use crate::error::Quoted;
use crate::xml::{self, Reader, fields};
use crate::{Position, ReadError, Remark};

type Result<T> = std::result::Result<T, ReadError>;

impl Document {
    /// Reads a document in UTF-8, UTF-16 or Latin-1, and says what it took that the schema forbids.
    ///
    /// An unknown or repeated element is refused, and so is a missing one whose value would have
    /// to be guessed. Elements of other namespaces are skipped.
    pub fn read(xml: &[u8], dialect: Dialect) -> Result<(Self, Vec<Remark>)> {
        xml::read(xml, NAMESPACE, ROOT, |reader| {
            choice(
                reader,
                &["crgt", "aocrg", "acrg"],
                |reader, index| match index {
                    0 => message(reader, "chargingTariff", |reader| {
                        charging_tariff(reader, dialect)
                    }),
                    _ => message(reader, "addOnCharge", add_on_charge),
                },
            )
        })
    }
}

impl Field {
    /// The refusal of this field's value in `xml`, with its place, for a reason that only the
    /// receiver knows: `allowed` says what it would take.
    pub fn refusal(self, xml: &[u8], allowed: &str) -> ReadError {
        let path: &[&str] = match self {
            Self::OriginationNetwork => &[ORIGINATION, NETWORK],
            Self::DestinationNetwork => &[DESTINATION, NETWORK],
            Self::Currency => &["currency"],
        };
        // Reading a second time spares every good document the counting of lines.
        let search = xml::read(xml, NAMESPACE, ROOT, |reader| {
            reader.child()?;
            for wanted in path {
                while reader
                    .child()?
                    .ok_or_else(|| reader.incomplete(&[(wanted, false)]))?
                    != *wanted
                {
                    reader.skip()?;
                }
            }
            reader.value(allowed, |_| None::<()>)
        });
        search
            .err()
            .unwrap_or_else(|| ReadError::new(&path.join("."), Position::START, "nothing", allowed))
    }
}

/// Exactly one child, which `read` gets with its index in `names`.
fn choice<T>(
    reader: &mut Reader,
    names: &[&str],
    read: impl FnOnce(&mut Reader, usize) -> Result<T>,
) -> Result<T> {
    let Some(name) = reader.child()? else {
        return Err(reader.refuse("an empty element", names.join(" or ")));
    };
    let index = names
        .iter()
        .position(|known| *known == name)
        .ok_or_else(|| reader.unknown(names))?;
    let value = read(reader, index)?;
    match reader.child()? {
        None => Ok(value),
        Some(_) => Err(reader.refuse(
            "a second element",
            format_args!("only one of {}", names.join(", ")),
        )),
    }
}

fn message(
    reader: &mut Reader,
    content_name: &str,
    read_content: impl Fn(&mut Reader) -> Result<Content>,
) -> Result<Document> {
    fields!(reader {
        control = CONTROL => control_indicators,
        content = content_name => read_content,
        origination = ORIGINATION => identification,
        destination = DESTINATION => identification,
        currency = "currency" => currency_code,
    });
    let mandatory = [
        (content_name, content.is_some()),
        (ORIGINATION, origination.is_some()),
    ];
    let (Some(content), Some(origination)) = (content, origination) else {
        return Err(reader.incomplete(&mandatory));
    };
    let (restart, delay_until_start) = or_false(reader, control, CONTROL);
    Ok(Document {
        restart,
        delay_until_start,
        content,
        origination,
        destination,
        currency,
    })
}

fn or_false<T: Default>(reader: &mut Reader, indicators: Option<T>, name: &str) -> T {
    indicators.unwrap_or_else(|| {
        reader.remark(Remark::MissingIndicator {
            name: name.to_owned(),
        });
        T::default()
    })
}

/// The printed schema has a choice here, so one indicator alone is no cause for a remark.
fn control_indicators(reader: &mut Reader) -> Result<(bool, bool)> {
    fields!(reader {
        restart = RESTART => Reader::boolean,
        delay = DELAY => Reader::boolean,
    });
    Ok((restart.unwrap_or(false), delay.unwrap_or(false)))
}

fn identification(reader: &mut Reader) -> Result<Identification> {
    fields!(reader {
        network = NETWORK => network_text,
        id = "referenceID" => reference_id,
    });
    match (network, id) {
        (Some(network), Some(id)) => Ok(Identification { network, id }),
        (network, id) => {
            Err(reader.incomplete(&[(NETWORK, network.is_some()), ("referenceID", id.is_some())]))
        }
    }
}

fn network_text(reader: &mut Reader) -> Result<String> {
    reader.value("1 to 256 hex digits", |text| {
        (1..=256).contains(&text.len()).then(|| text.to_owned())
    })
}

fn reference_id(reader: &mut Reader) -> Result<u32> {
    reader.value("0 to 4294967295", |text| {
        text.parse::<i64>().ok()?.try_into().ok()
    })
}

fn currency_code(reader: &mut Reader) -> Result<CurrencyCode> {
    reader.value("an ISO 4217 code of three letters", |text| {
        text.parse().ok()
    })
}

fn charging_tariff(reader: &mut Reader, dialect: Dialect) -> Result<Content> {
    choice(
        reader,
        &[CurrencySubtariff::TARIFFS, PulseSubtariff::TARIFFS],
        |reader, index| match index {
            0 => tariffs(reader, dialect).map(ChargingTariff::Currency),
            _ => tariffs(reader, dialect).map(ChargingTariff::Pulse),
        },
    )
    .map(Content::Tariff)
}

fn add_on_charge(reader: &mut Reader) -> Result<Content> {
    choice(
        reader,
        &[CurrencySubtariff::ADD_ON, PulseSubtariff::ADD_ON],
        |reader, index| match index {
            0 => CurrencySubtariff::read_charge(reader).map(AddOnCharge::Currency),
            _ => PulseSubtariff::read_charge(reader).map(AddOnCharge::Pulse),
        },
    )
    .map(Content::AddOn)
}

trait ReadSubtariff: Names {
    fn read(reader: &mut Reader, dialect: Dialect) -> Result<Self>;
    fn read_charge(reader: &mut Reader) -> Result<Self::Charge>;
}

impl ReadSubtariff for CurrencySubtariff {
    fn read(reader: &mut Reader, _: Dialect) -> Result<Self> {
        fields!(reader {
            amount = "currencyFactorScale" => Self::read_charge,
            duration = DURATION => tariff_duration,
            one_time = "subTariffControl" => Reader::boolean,
        });
        match (amount, duration, one_time) {
            (Some(amount), Some(duration), Some(one_time)) => Ok(Self {
                amount,
                duration,
                one_time,
            }),
            _ => Err(reader.incomplete(&[
                ("currencyFactorScale", amount.is_some()),
                (DURATION, duration.is_some()),
                ("subTariffControl", one_time.is_some()),
            ])),
        }
    }

    /// Both schemas require both parts. Taking a lost scale for 0 would multiply a price.
    fn read_charge(reader: &mut Reader) -> Result<Amount> {
        fields!(reader {
            factor = "currencyFactor" => ranged(CurrencyFactor::ALLOWED),
            scale = "currencyScale" => ranged(CurrencyScale::ALLOWED),
        });
        match (factor, scale) {
            (Some(factor), Some(scale)) => Ok(Amount { factor, scale }),
            _ => Err(reader.incomplete(&[
                ("currencyFactor", factor.is_some()),
                ("currencyScale", scale.is_some()),
            ])),
        }
    }
}

impl ReadSubtariff for PulseSubtariff {
    fn read(reader: &mut Reader, dialect: Dialect) -> Result<Self> {
        fields!(reader {
            units = "pulseUnits" => Self::read_charge,
            interval = INTERVAL => |reader| time_interval(reader, dialect),
            duration = DURATION => tariff_duration,
        });
        match (units, interval, duration) {
            (Some(units), Some(interval), Some(duration)) => Ok(Self {
                units,
                interval,
                duration,
            }),
            _ => Err(reader.incomplete(&[
                ("pulseUnits", units.is_some()),
                (INTERVAL, interval.is_some()),
                (DURATION, duration.is_some()),
            ])),
        }
    }

    fn read_charge(reader: &mut Reader) -> Result<PulseUnits> {
        reader.value("two hex digits, 00 to FF", |text| {
            octets(text).map(|[units]| PulseUnits(units))
        })
    }
}

fn tariffs<S: ReadSubtariff>(reader: &mut Reader, dialect: Dialect) -> Result<Tariffs<S>> {
    fields!(reader {
        current = S::CURRENT => |reader| tariff(reader, dialect),
        switch = S::SWITCH => |reader| tariff_switch(reader, dialect),
    });
    reader.check(Tariffs::new(current, switch))
}

fn tariff_switch<S: ReadSubtariff>(
    reader: &mut Reader,
    dialect: Dialect,
) -> Result<TariffSwitch<S>> {
    fields!(reader {
        next = S::NEXT => |reader| tariff(reader, dialect),
        time = SWITCH_OVER_TIME => switch_over_time,
    });
    match (next, time) {
        (Some(next), Some(time)) => Ok(TariffSwitch { next, time }),
        _ => Err(reader.incomplete(&[
            (S::NEXT, next.is_some()),
            (SWITCH_OVER_TIME, time.is_some()),
        ])),
    }
}

fn tariff<S: ReadSubtariff>(reader: &mut Reader, dialect: Dialect) -> Result<Tariff<S>> {
    let mut subtariffs = Subtariffs::default();
    fields!(reader {
        non_cyclic = NON_CYCLIC => Reader::boolean,
        attempt_charge = S::ATTEMPT => S::read_charge,
        setup_charge = S::SETUP => S::read_charge,
    } each S::SEQUENCE => {
        let subtariff = S::read(reader, dialect)?;
        reader.check(subtariffs.push(subtariff))?
    });
    let non_cyclic = or_false(reader, non_cyclic, NON_CYCLIC);
    Ok(Tariff {
        subtariffs,
        non_cyclic,
        attempt_charge,
        setup_charge,
    })
}

fn ranged<T: TryFrom<i64, Error = InvalidValue>>(
    allowed: &str,
) -> impl Fn(&mut Reader) -> Result<T> {
    move |reader| reader.value(allowed, |text| text.parse::<i64>().ok()?.try_into().ok())
}

fn tariff_duration(reader: &mut Reader) -> Result<TariffDuration> {
    ranged(TariffDuration::ALLOWED)(reader)
}

fn switch_over_time(reader: &mut Reader) -> Result<SwitchOverTime> {
    reader.value(
        "two hex digits, 01 (00:15) to 60 (24:00) (the rest is spare)",
        |text| octets(text).and_then(|[code]| SwitchOverTime::new(code).ok()),
    )
}

fn time_interval(reader: &mut Reader, dialect: Dialect) -> Result<ChargeUnitTimeInterval> {
    let text = reader.text()?;
    let code = octets(&text).map(|octets| dialect.interval(u16::from_le_bytes(octets)));
    code.and_then(|code| ChargeUnitTimeInterval::new(code).ok())
        .ok_or_else(|| {
            let first = if dialect.swap_interval_octets {
                "high"
            } else {
                "low"
            };
            let reading = code
                .map(|code| format!(", which is {code}"))
                .unwrap_or_default();
            reader.refuse(
                format_args!("{}{reading}", Quoted(&text)),
                format_args!(
                    "four hex digits, {first} octet first, for 0 to 35997 (the rest is spare)"
                ),
            )
        })
}

/// Exactly `N` octets: a sender that writes `5` or `010` may well mean decimal.
fn octets<const N: usize>(text: &str) -> Option<[u8; N]> {
    let mut octets = [0; N];
    hex::decode_to_slice(text, &mut octets)
        .ok()
        .map(|()| octets)
}
