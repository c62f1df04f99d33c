//! Accounts for all by which one end's book differs from the record.
//!
//! 1. An entry that only one of the two has needs a [`Reason`] of its own, and is then struck.
//! 2. The single charges of what is left must be the same.
//! 3. The end's entries are moved by the delays that the ladder shows. Then all must be the same.

use std::collections::BTreeSet;

use tariffgate_engine::records::Outcome;
use tariffgate_sip::Method;

use super::audit::require;
use super::book::{Book, Entry, Ms};
use super::call::Call;
use super::ladder::{Ladder, Rung, Way};
use super::plan::Side;
use super::statement::{Accepted, Statement};

/// The gateway may hold something back for less than this without a note (docs/tariffs.md).
const NOTABLE_LAG: Ms = 500;
const ANSWER_STRUCK: &str = ": charged as an attempt";
const ANSWER_UNCONFIRMED: &str = "never acknowledged its answer";
const OVERTAKEN: &str = "came after the answer that it was to precede";
const UNSURE: &str = "may have been an earlier request's";
const CARRIER_REFUSED: &str = "the carrier refused the INFO";
const DOUBT: &str = "one party was in doubt";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    /// Only the measured delays.
    Delays,

    // The record says why.
    /// The charge has this outcome, and the caller lacks it.
    NotDelivered,
    /// Or a note says that its acknowledgement may have been another's.
    Unacknowledged,
    /// The callee's charge is listed in `uncounted`.
    Struck,
    /// It is there as `refused`.
    Refused,
    /// A note says that the callee had answered a call that is recorded as an attempt.
    AnswerStruck,
    /// A note says that the call ended while the 200 still waited for its ACK.
    AnswerUnconfirmed,
    /// A note says for how long the gateway held back this tariff, the answer or the release.
    PassedOnLate,
    /// A note says that charging ended at a doubt, before the ends were told.
    EndedAtDoubt,

    // The gateway cannot know. The ladder says why.
    /// The callee's charge or answer was lost, or came when the call had its record.
    NeverReachedGateway,
    /// The ANM was lost, or crossed the calling exchange's REL.
    AnmMissed,
    /// The end had vanished, and nothing had shown that yet.
    VanishedUnnoticed,
}

pub const REASONS: [Reason; 12] = [
    Reason::Delays,
    Reason::NotDelivered,
    Reason::Unacknowledged,
    Reason::Struck,
    Reason::Refused,
    Reason::AnswerStruck,
    Reason::AnswerUnconfirmed,
    Reason::PassedOnLate,
    Reason::EndedAtDoubt,
    Reason::NeverReachedGateway,
    Reason::AnmMissed,
    Reason::VanishedUnnoticed,
];

/// The reasons that bear on the price. There are none if the two bills are the same.
pub fn explain(call: &Call, statement: &Statement, side: Side) -> Result<BTreeSet<Reason>, String> {
    let case = Case {
        call,
        ladder: &call.network.ladder,
        statement,
        side,
    };
    let (mut end, mut record) = (
        call.ends[side as usize].book.clone(),
        statement.book.clone(),
    );
    // An end that the call never reached has an empty book.
    end.enter(statement.release, Entry::Release);
    let is_exact = end.bill().counts == statement.bill.counts;
    let mut reasons = BTreeSet::new();

    for entry in only_in(&end, &record) {
        let reason = case.why_only_end_has(&entry);
        let reason = reason.ok_or_else(|| format!("only the end counts {entry}"))?;
        reasons.extend(strike(&mut end, &entry).then_some(reason));
    }
    for entry in only_in(&record, &end) {
        let is_priced = strike(&mut record, &entry);
        match case.why_only_record_has(&entry) {
            Some(reason) => reasons.extend(is_priced.then_some(reason)),
            // An answer without charges, or a tariff that was replaced in time, costs nothing.
            None => require!(
                !is_priced
                    && (entry == Entry::Answer
                        || case.has_outcome(&entry, |it| *it == Outcome::Discarded)),
                "only the record counts {entry}"
            ),
        }
    }
    if is_exact {
        return Ok(BTreeSet::new());
    }

    let (bill, recorded) = (end.bill(), record.bill());
    let singles: Vec<_> = bill
        .singles
        .symmetric_difference(&recorded.singles)
        .collect();
    require!(singles.is_empty(), "single charges differ: {singles:?}");
    if bill != recorded {
        let (moved, lags) = case.without_delays(&end, &record);
        require!(
            moved.bill() == recorded,
            "the delays do not explain the difference:\n{moved}"
        );
        reasons.extend(lags);
        reasons.insert(Reason::Delays);
    }
    Ok(reasons)
}

/// The entries of `book` that `other` lacks. The answer comes first, since it decides what the
/// others cost.
fn only_in(book: &Book, other: &Book) -> Vec<Entry> {
    let is_missing = |entry: &&Entry| other.time_of(entry).is_none();
    let mut entries: Vec<_> = book.entries().filter(is_missing).cloned().collect();
    entries.sort_by_key(|entry| *entry != Entry::Answer);
    entries
}

/// Returns whether the bill has changed.
fn strike(book: &mut Book, entry: &Entry) -> bool {
    let before = book.bill();
    book.strike(entry);
    book.bill() != before
}

struct Case<'a> {
    call: &'a Call,
    ladder: &'a Ladder,
    statement: &'a Statement,
    side: Side,
}

impl Case<'_> {
    fn is_caller(&self) -> bool {
        self.side == self.call.plan.caller
    }

    fn has_outcome(&self, entry: &Entry, is_it: fn(&Outcome) -> bool) -> bool {
        (self.statement.message(entry)).is_some_and(|it| it.outcomes.iter().any(is_it))
    }

    /// The outcome which says that the caller may lack this charge.
    fn unconfirmed(&self, entry: &Entry) -> Option<Reason> {
        if self.has_outcome(entry, |it| matches!(it, Outcome::NotDelivered { .. })) {
            return Some(Reason::NotDelivered);
        }
        (self.has_outcome(entry, |it| *it == Outcome::Unacknowledged)
            || self.statement.says_of(entry, UNSURE))
        .then_some(Reason::Unacknowledged)
    }

    fn why_only_end_has(&self, entry: &Entry) -> Option<Reason> {
        let is_answer_struck = !self.statement.is_answered() && self.statement.says(ANSWER_STRUCK);
        if self.is_caller() {
            // An end that has vanished refuses the retransmission of what it took before.
            let is_forgotten = self.call.vanished(self.side).is_some()
                && self.statement.says(CARRIER_REFUSED)
                && self.has_outcome(entry, |it| *it == Outcome::NotAccepted);
            if is_forgotten || self.statement.says_of(entry, UNSURE) {
                return Some(Reason::Unacknowledged);
            }
            // Otherwise a charge that the caller has is struck only if it came after the doubt.
            let after_end = |it: &Accepted| it.at > self.statement.release;
            if self.statement.says(DOUBT) && self.statement.message(entry).is_some_and(after_end) {
                return Some(Reason::EndedAtDoubt);
            }
            // Its answer is struck only for want of an ACK.
            let recorded = self.call.recorded?;
            let has_ack = (self.ladder.requests(self.side, Method::Ack)).any(|at| at < recorded);
            return (*entry == Entry::Answer && is_answer_struck && !has_ack)
                .then_some(Reason::AnswerStruck);
        }
        if self.ladder.arrivals(self.side, entry).next().is_none() {
            Some(Reason::NeverReachedGateway)
        } else if *entry == Entry::Answer {
            is_answer_struck.then_some(Reason::AnswerStruck)
        } else if self.statement.message(entry).is_some() {
            Some(Reason::Struck)
        } else {
            let copies: Vec<_> = self.ladder.carrying(self.side, Way::In, entry).collect();
            (self.statement.refusals(&copies) > 0).then_some(Reason::Refused)
        }
    }

    fn why_only_record_has(&self, entry: &Entry) -> Option<Reason> {
        if !self.is_caller() {
            return None;
        }
        if *entry != Entry::Answer {
            return self.unconfirmed(entry);
        }
        if self.statement.says(ANSWER_UNCONFIRMED) {
            return Some(Reason::AnswerUnconfirmed);
        }
        let left = self.call.ends[self.side as usize]
            .book
            .time_of(&Entry::Release)?;
        let anm = self.ladder.carrying(self.side, Way::Out, entry).next()?;
        (anm.flow.is_none() && anm.arrival().is_none_or(|at| at >= left))
            .then_some(Reason::AnmMissed)
    }

    /// The end's book, in its own order, had the network been instant and the gateway as prompt as
    /// the record admits. Also gives the reasons for delays that were not the network's.
    fn without_delays(&self, end: &Book, record: &Book) -> (Book, Vec<Reason>) {
        let (mut moved, mut reasons, mut clock) = (Book::default(), Vec::new(), 0);
        let answer = record.time_of(&Entry::Answer).unwrap_or_default();
        for (at, entry) in &end.0 {
            let recorded = record.time_of(entry).unwrap();
            // A tariff that is there before the answer cannot be late, but the 200 may overtake it.
            let is_early = *entry != Entry::Answer && moved.time_of(&Entry::Answer).is_none();
            // Nothing in an INFO shows that it was sent before the 200.
            let is_in_info = (self.ladder.carrying(self.side, Way::In, entry))
                .any(|it| it.packet.is_request(Method::Info));
            if is_early && recorded > answer && (is_in_info || self.statement.says(OVERTAKEN)) {
                moved.enter(recorded, entry.clone());
                continue;
            }
            let held = if is_early {
                0
            } else {
                self.held_back(entry, recorded.max(answer), *at)
            };
            let reason = match entry {
                _ if held < NOTABLE_LAG => None,
                Entry::Release if self.statement.unpaid() >= held => Some(Reason::EndedAtDoubt),
                _ if self.statement.lag(entry) < Some(held) => self.unconfirmed(entry),
                Entry::Release if self.statement.says(DOUBT) => Some(Reason::EndedAtDoubt),
                _ => Some(Reason::PassedOnLate),
            };
            let is_hidden = held >= NOTABLE_LAG && reason.is_none();
            clock = clock.max(recorded + if is_hidden { held } else { 0 });
            moved.enter(clock, entry.clone());
            reasons.extend(reason);
        }
        moved.0.sort_by_key(|(at, _)| *at);
        let is_unnoticed = |gone| gone < self.statement.release;
        if self.call.vanished(self.side).is_some_and(is_unnoticed) {
            reasons.push(Reason::VanishedUnnoticed);
        }
        (moved, reasons)
    }

    /// For how long the gateway kept from this end what took effect at `since`, and is in the end's
    /// book at `entered`.
    fn held_back(&self, entry: &Entry, since: Ms, entered: Ms) -> Ms {
        let since = match entry {
            // An add-on costs the same whenever it comes.
            Entry::Charge(charge) if charge.is_add_on() => return 0,
            // A BYE must wait for the ACK (RFC 3261 section 15), which the network may delay.
            Entry::Release
                if self.is_caller()
                    && self.call.plan.ends[self.side as usize].transport.is_some() =>
            {
                let ack = self.ladder.requests(self.side, Method::Ack).min();
                since.max(ack.unwrap_or(entered))
            }
            _ => since,
        };
        let sent = self
            .ladder
            .carrying(self.side, Way::Out, entry)
            .map(|it: &Rung| it.sent);
        sent.fold(entered, Ms::min).saturating_sub(since)
    }
}
