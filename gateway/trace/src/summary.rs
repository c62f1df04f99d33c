//! What there is to say of a capture as a whole.

use std::collections::BTreeMap;
use std::fmt;

use rust_decimal::Decimal;
use tariffgate_charging::Unit;
use tariffgate_words as words;

use super::{Call, Kind, plain};
use crate::capture::{self, Loss};

/// How often something happened, and where first.
#[derive(Debug, Default)]
pub(super) struct Occurrences {
    count: u64,
    frame: u64,
    detail: String,
}

impl Occurrences {
    pub fn add(&mut self, frame: u64, detail: impl FnOnce() -> String) {
        if self.count == 0 {
            (self.frame, self.detail) = (frame, detail());
        }
        self.count += 1;
    }

    fn note(&self, what: &str, advice: &str) -> Option<String> {
        let place = match self.count {
            0 => return None,
            1 => format!("at frame {}", self.frame),
            count => format!("{count} times, first at frame {}", self.frame),
        };
        Some(format!("{what} {place}{advice}{}", plain(&self.detail)))
    }
}

/// How much of a capture was read, and what it lacks.
#[derive(Debug, Default)]
pub struct Summary {
    /// How many frames were read.
    pub frames: u64,
    /// How many calls were given up.
    pub calls: u64,
    /// Why the reading stopped before the end.
    pub error: Option<capture::Error>,
    pub(super) unreadable: Occurrences,
    pub(super) steps_back: Occurrences,
    truncated: Occurrences,
    lost: Occurrences,
}

impl Summary {
    pub(super) fn lose(&mut self, loss: Loss, frame: u64) {
        match loss {
            Loss::Truncated => self.truncated.add(frame, String::new),
            Loss::Absent => self.lost.add(frame, String::new),
        }
    }

    /// Whether some signalling was there but could not be read, and belongs to no known call.
    pub fn has_unreadable(&self) -> bool {
        self.unreadable.count > 0
    }

    /// What the capture lacks, a sentence each. [`Self::error`] is not among them.
    pub fn notes(&self) -> Vec<String> {
        let notes = [
            (self.truncated).note(
                "the snapshot length cuts signalling short",
                "; capture whole packets (tcpdump -s 0)",
            ),
            (self.lost).note("a fragment or a TCP segment is missing", ""),
            (self.unreadable).note("something cannot be read", ": "),
            self.steps_back.note(
                "time steps back",
                ", so no call is followed across that; reordercap sorts a capture",
            ),
            (self.calls == 0).then(|| {
                let frames = counted(self.frames, "frame");
                format!("no ISUP or SIP call was found in {frames}; SIP over TLS cannot be read")
            }),
        ];
        notes.into_iter().flatten().collect()
    }
}

pub(super) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The sum of some calls. `Display` writes it on one line.
#[derive(Debug, Default)]
pub struct Tally {
    /// How many there are.
    pub calls: u64,
    /// How many of them have a finding.
    pub faulty: u64,
    pub(super) findings: BTreeMap<Kind, u64>,
    totals: Vec<(Unit, Decimal)>,
}

impl Tally {
    /// Counts a call in.
    pub fn add(&mut self, call: &Call) {
        self.calls += 1;
        self.faulty += u64::from(!call.findings.is_empty());
        for finding in &call.findings {
            *self.findings.entry(finding.kind).or_default() += 1;
        }
        let total = call.total();
        let Some(unit) = total.unit else { return };
        match self.totals.iter_mut().find(|(known, _)| *known == unit) {
            Some((_, sum)) => *sum = sum.saturating_add(total.amount),
            None => self.totals.push((unit, total.amount)),
        }
    }

    /// The cost in each unit.
    pub(super) fn cost(&self) -> String {
        let amount = |(unit, sum): &(Unit, _)| words::amount(*sum, unit.format(), unit.currency());
        match &self.totals[..] {
            [] => "nothing".to_owned(),
            totals => totals.iter().map(amount).collect::<Vec<_>>().join(" and "),
        }
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}, costing {}; ",
            counted(self.calls, "call"),
            self.cost()
        )?;
        if self.faulty == 0 {
            return f.write_str("no findings");
        }
        let kinds = self
            .findings
            .iter()
            .map(|(kind, count)| format!("{count} {kind}"));
        let kinds = kinds.collect::<Vec<_>>().join(", ");
        write!(f, "findings in {}: {kinds}", counted(self.faulty, "call"))
    }
}
