//! Rating the daemon's records again, and checking their totals.

use std::io::Write;

use rust_decimal::Decimal;
use tariffgate_charging::Quantity;
use tariffgate_engine::records::{EventKind, Record};

use super::Args;
use super::bill::{Bill, Recorded, Refused};
use crate::console::{note, say};
use crate::failure::Failure;
use crate::store::Objects;

pub fn run(args: &Args, objects: Objects, out: &mut impl Write) -> Result<(), Failure> {
    let (mut replayed, mut differing, mut unreadable) = (0_u64, 0_u64, 0_u64);
    for object in objects {
        let object = object?;
        match object.record() {
            Ok(record) if args.call.is_some_and(|id| id != record.details.id) => {}
            Ok(record) => {
                let difference = difference(&record);
                replayed += 1;
                if let Some(difference) = &difference {
                    differing += 1;
                    let (line, id) = (object.line, record.details.id);
                    say(format_args!("error: line {line}: call {id}: {difference}"));
                }
                if !args.quiet || difference.is_some() {
                    bill(args, &record, difference.is_none()).write(args.json, out)?;
                }
            }
            Err(error) => {
                unreadable += 1;
                say(format_args!("error: {error}"));
            }
        }
    }
    if let (Some(id), 0) = (args.call, replayed) {
        return Err(Failure::refused(format_args!(
            "there is no record of call {id}"
        )));
    }
    if replayed > 1 || args.quiet {
        out.flush().map_err(Failure::output)?;
        note(format_args!(
            "records replayed: {replayed}; with another total: {differing}"
        ));
    }
    (differing + unreadable == 0)
        .then_some(())
        .ok_or(Failure::Reported)
}

/// The check is always made with the record's own options.
fn difference(record: &Record) -> Option<String> {
    let meter = record.replay(record.meter).meter;
    let total = meter.total(record.release);
    if (total.amount, total.unit) != (record.total, record.unit) {
        let recorded = match record.unit {
            Some(unit) => Quantity::new(record.total, unit).to_string(),
            None => record.total.to_string(),
        };
        return Some(format!(
            "the record says {recorded}, and its events give {total}"
        ));
    }
    let mut amounts = record.items.iter().map(|item| item.amount);
    let sum = amounts.try_fold(Decimal::ZERO, Decimal::checked_add);
    (sum != Some(record.total)).then(|| "the record's items do not add up to its total".to_owned())
}

fn bill(args: &Args, record: &Record, matches: bool) -> Bill {
    let options = args.meter.apply_to(record.meter);
    let replay = record.replay(options);
    let mut bill = Bill::new(&replay.meter, record.answer, record.release);
    bill.name_unit(&record.details);
    let reason_of = |what: &EventKind| match what {
        EventKind::Refused { reason, .. } => Some(reason.to_string()),
        EventKind::Message { message, .. } => {
            let uncounted = replay.uncounted.iter().find(|u| u.message == *message)?;
            Some(format!("message {message}: {}", uncounted.reason))
        }
        _ => None,
    };
    for event in &record.events {
        if let Some(reason) = reason_of(&event.what) {
            let (line, at) = (None, event.at);
            bill.refused.push(Refused { line, at, reason });
        }
    }
    bill.recorded = Some(Recorded {
        id: record.details.id,
        called: record.details.called.clone(),
        interrupted: record.interrupted,
        recorded_total: record.total,
        matches,
        more_refused: record.left_out.refused,
        other_options: options != record.meter,
    });
    bill
}
