//! The result of rating a call, as JSON and as a table.

use std::io::{self, Write};
use std::time::Duration;

use jiff::Timestamp;
use rust_decimal::Decimal;
use serde::Serialize;
use tariffgate_charging::{Item, Meter, Quantity, Unit};
use tariffgate_engine::records::{CallDetails, RecordId};
use tariffgate_trace::plain;
use tariffgate_words as words;

use crate::failure::Failure;

#[derive(Serialize)]
pub struct Bill {
    total: Decimal,
    #[serde(skip)]
    unit: Option<Unit>,
    /// A record knows the code of an added currency.
    #[serde(rename = "unit")]
    unit_name: Option<String>,
    items: Vec<Item>,
    answer: Option<Timestamp>,
    release: Timestamp,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub refused: Vec<Refused>,
    #[serde(flatten)]
    pub recorded: Option<Recorded>,
}

/// A message that is not in the total.
#[derive(Serialize)]
pub struct Refused {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<u64>,
    pub at: Timestamp,
    pub reason: String,
}

/// What a replayed record adds.
#[derive(Serialize)]
pub struct Recorded {
    pub id: RecordId,
    pub called: String,
    pub interrupted: bool,
    pub recorded_total: Decimal,
    /// Whether its events give that total, under its own options.
    pub matches: bool,
    /// How many refused messages the record only counts.
    pub more_refused: u32,
    /// Whether `total` is under other options than the record's.
    pub other_options: bool,
}

const HEADINGS: [&str; 7] = [
    "From (UTC)",
    "Operator",
    "Charge",
    "For",
    "Count",
    "Each",
    "Amount",
];
/// The columns from this one on hold numbers.
const NUMBERS: usize = 4;

impl Bill {
    /// For a meter that has been released.
    pub fn new(meter: &Meter, answer: Option<Timestamp>, release: Timestamp) -> Self {
        let total = meter.total(release);
        Self {
            total: total.amount,
            unit: total.unit,
            unit_name: total.unit.map(|unit| unit.to_string()),
            items: meter.items(release),
            answer,
            release,
            refused: Vec::new(),
            recorded: None,
        }
    }

    pub fn name_unit(&mut self, details: &CallDetails) {
        self.unit_name = self.unit.map(|unit| details.name_of(unit));
    }

    pub fn write(&self, json: bool, out: &mut impl Write) -> Result<(), Failure> {
        let written = match json {
            true => serde_json::to_writer(&mut *out, self)
                .map_err(io::Error::from)
                .and_then(|()| writeln!(out)),
            false => self.write_text(out),
        };
        written.map_err(Failure::output)
    }

    fn write_text(&self, out: &mut impl Write) -> io::Result<()> {
        if let Some(record) = &self.recorded {
            writeln!(out, "Call {} to {}", record.id, plain(&record.called))?;
        }
        let ended = match &self.recorded {
            Some(record) if record.interrupted => "interrupted",
            _ => "released",
        };
        match self.answer {
            Some(answer) => {
                let length = self.release.duration_since(answer);
                writeln!(out, "Answered at {answer}, {ended} after {length:#}")?;
            }
            None => writeln!(out, "Not answered, {ended} at {}", self.release)?,
        }
        if !self.items.is_empty() {
            writeln!(out)?;
            self.write_table(out)?;
            writeln!(out)?;
        }
        for Refused { at, reason, .. } in &self.refused {
            writeln!(out, "Not charged, at {at}: {}", plain(reason))?;
        }
        match self.unit {
            Some(_) => writeln!(out, "Total: {}", self.quantity(self.total))?,
            None => writeln!(out, "Total: 0 (the call had no tariff)")?,
        }
        let Some(record) = &self.recorded else {
            return Ok(());
        };
        if record.more_refused > 0 {
            writeln!(out, "Further messages refused: {}", record.more_refused)?;
        }
        let verdict = match (record.matches, record.other_options) {
            (true, false) => "agrees",
            (true, true) => "agrees under the record's own meter options",
            (false, _) => "DOES NOT AGREE",
        };
        let recorded = self.quantity(record.recorded_total);
        writeln!(out, "Recorded: {recorded} ({verdict})\n")
    }

    fn quantity(&self, amount: Decimal) -> String {
        let Some(unit) = self.unit else {
            return amount.to_string();
        };
        let text = Quantity::new(amount, unit).to_string();
        match (unit, text.split_once(' '), &self.unit_name) {
            (Unit::Currency(_), Some((amount, _)), Some(name)) => {
                format!("{amount} {}", plain(name))
            }
            _ => text,
        }
    }

    fn write_table(&self, out: &mut impl Write) -> io::Result<()> {
        // The same number of places throughout a column lines its points up.
        let least = match self.unit {
            Some(Unit::Pulses) => 0,
            _ => 2,
        };
        let places = |of: fn(&Item) -> Decimal| {
            let scales = self.items.iter().map(|item| of(item).scale() as usize);
            scales.fold(least, usize::max)
        };
        let (each, amount) = (places(|item| item.each), places(|item| item.amount));
        let mut rows = vec![HEADINGS.map(str::to_owned)];
        rows.extend(self.items.iter().map(|item| {
            [
                item.first.strftime("%H:%M:%S%.3f").to_string(),
                item.operator.to_string(),
                charge(item),
                match item.subscriber_charge {
                    true => "bill".to_owned(),
                    false => "advice".to_owned(),
                },
                item.count.to_string(),
                format!("{:.each$}", item.each),
                format!("{:.amount$}", item.amount),
            ]
        }));
        let widths: [usize; HEADINGS.len()] = std::array::from_fn(|column| {
            rows.iter().map(|row| row[column].len()).fold(0, usize::max)
        });
        for row in &rows {
            for (column, (cell, width)) in row.iter().zip(widths).enumerate() {
                match column {
                    0 => write!(out, "{cell:width$}")?,
                    1..NUMBERS => write!(out, "  {cell:width$}")?,
                    _ => write!(out, "  {cell:>width$}")?,
                }
            }
            writeln!(out)?;
        }
        Ok(())
    }
}

fn charge(item: &Item) -> String {
    let period = item
        .period_ms
        .map(|ms| words::duration(Duration::from_millis(ms)));
    match (item.subtariff, period) {
        (Some(place), Some(period)) => format!("subtariff {place}, {} for {period}", item.kind),
        (Some(place), None) => format!("subtariff {place}, {}", item.kind),
        (None, _) => item.kind.to_string(),
    }
}
