//! What every record must satisfy, whatever went wrong in its call.

use std::collections::BTreeSet;

use tariffgate_engine::records::{Party, Record};
use tariffgate_sip::Method;

use super::book::{Entry, Ms};
use super::call::{Call, SIDES};
use super::difference::{self, Reason};
use super::ladder::{Rung, Way};
use super::statement::Statement;

/// Ends the audit with this fault, unless the condition holds.
macro_rules! require {
    ($condition:expr, $($fault:tt)+) => {
        if !$condition {
            return Err(format!($($fault)+));
        }
    };
}
pub(super) use require;

/// Gives the reasons for which the three books differ, or the fault that it has found.
pub fn audit(call: &Call, records: &[Record]) -> Result<BTreeSet<Reason>, String> {
    let [record] = records else {
        let has_begun = (call.network.ladder.on(call.plan.caller, Way::In))
            .any(|it| it.packet.is_setup() && it.arrival().is_some());
        require!(
            records.is_empty() && !has_begun,
            "{} records",
            records.len()
        );
        return Ok(BTreeSet::new());
    };
    let statement = Statement::of(record, call.start.utc);
    check_total(record, &statement)?;
    check_charges(call, &statement)?;
    check_times(call, record, &statement)?;
    let mut reasons = BTreeSet::new();
    for side in SIDES {
        let found = difference::explain(call, &statement, side);
        reasons.extend(found.map_err(|fault| format!("{side:?}: {fault}"))?);
    }
    Ok(reasons)
}

/// The record replays, and the stepping meter makes the same items of its events.
fn check_total(record: &Record, statement: &Statement) -> Result<(), String> {
    let read: Record = serde_json::from_str(&serde_json::to_string(record).unwrap()).unwrap();
    let replayed = read.replay(read.meter).meter.total(read.release).amount;
    require!(replayed == record.total, "the record replays to {replayed}");
    require!(
        statement.book.0.is_sorted_by_key(|(at, _)| *at),
        "the record counts something after its release"
    );
    let bill = statement.book.bill();
    require!(
        bill.counts == statement.bill.counts && bill.total() == record.total,
        "the stepping meter makes other items of the record: {:?}",
        bill.counts
    );
    Ok(())
}

/// No book has a charge twice, and the record has each that reached the call.
fn check_charges(call: &Call, statement: &Statement) -> Result<(), String> {
    let (ladder, callee) = (&call.network.ladder, call.plan.caller.other());
    let recorded = statement.book.entries().collect();
    let [phone, exchange] = call.ends.each_ref().map(|end| end.book.entries().collect());
    let books: [(_, Vec<_>); 3] = [
        ("record", recorded),
        ("phone", phone),
        ("exchange", exchange),
    ];
    for (name, entries) in books {
        for (index, entry) in entries.iter().enumerate() {
            require!(
                !entries[..index].contains(entry),
                "the {name} has twice: {entry}"
            );
        }
    }
    let arrived = (ladder.on(callee, Way::In)).filter(|it| it.found_call && it.arrival().is_some());
    let entries = arrived.flat_map(|it| &it.packet.entries);
    for entry in entries.filter(|it| matches!(it, Entry::Charge(_))) {
        // A callee may send a charge again in another message, but a retransmission is no news.
        let copies: Vec<_> = ladder.carrying(callee, Way::In, entry).collect();
        let messages: BTreeSet<_> = copies.iter().map(|it| &it.packet.octets).collect();
        let accepted = statement.messages.iter().filter(|it| it.entry == *entry);
        let mentions = accepted.count() + statement.refusals(&copies);
        require!(
            (1..=messages.len()).contains(&mentions),
            "the record has {mentions} mentions of {entry}"
        );
    }
    Ok(())
}

/// The record's times are those at which the network brought the gateway each thing.
fn check_times(call: &Call, record: &Record, statement: &Statement) -> Result<(), String> {
    let (ladder, callee) = (&call.network.ladder, call.plan.caller.other());
    let answer = statement.book.time_of(&Entry::Answer);
    let messages = statement.messages.iter().map(|it| (it.at, &it.entry));
    for (at, entry) in messages.chain(answer.map(|at| (at, &Entry::Answer))) {
        require!(
            ladder.arrivals(callee, entry).any(|arrival| arrival == at),
            "nothing brought {entry} at {at}"
        );
    }
    let Some(answer) = answer else {
        return Ok(());
    };
    let release = statement.release;
    let mut causes = Vec::from_iter(
        call.recorded
            .filter(|_| record.released_by == Some(Party::Gateway)),
    );
    for side in SIDES {
        // After the 200, neither a CANCEL nor a failure response ends anything.
        let releases = (ladder.carrying(side, Way::In, &Entry::Release))
            .filter(|it| it.flow.is_none() || it.packet.is_request(Method::Bye));
        let releases: Vec<_> = releases.filter_map(Rung::arrival).collect();
        // Nor can a BYE that has overtaken every response, since it finds no dialog.
        let dialog = ladder.dialog_since(side);
        let first = releases
            .iter()
            .copied()
            .filter(|at| Some(*at) > dialog)
            .min();
        causes.extend(releases.iter().map(|at| answer.max(*at)));
        require!(
            first.is_none_or(|first| release <= first),
            "billed past a release that came at {first:?}"
        );
        // A request shows that its sender was still there, so it moves a doubt on.
        let requests = (ladder.on(side, Way::In))
            .filter(|it| it.packet.as_sip().is_some_and(|it| it.is_request()));
        let requests: Vec<_> = requests.filter_map(Rung::arrival).collect();
        let last_request = requests.iter().max().copied();
        let doubts = ladder.doubts(side, answer);
        // Within one millisecond, a probe may have been answered before the end vanished.
        let is_true = |at: &&Ms| call.vanished(side).is_some_and(|gone| gone < **at);
        let doubt = doubts.iter().filter(is_true).min().copied();
        require!(
            doubt.is_none() || Some(release) <= doubt.max(last_request),
            "billed past a doubt that came at {doubt:?} and proved true"
        );
        let doubts: Vec<_> = (doubts.into_iter().chain(ladder.returned_acks(side))).collect();
        let is_in_doubt = |at: &Ms| doubts.iter().any(|doubt| doubt <= at);
        causes.extend(requests.into_iter().filter(is_in_doubt).chain(last_request));
        causes.extend(doubts);
    }
    require!(
        causes.contains(&release),
        "nothing ended the call at {release}"
    );
    Ok(())
}
