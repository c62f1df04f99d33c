//! A call as text for a terminal.

use std::borrow::Cow;
use std::fmt::{self, Display, Formatter};

use super::call::{Call, Rung};
use super::cost::in_words;
use super::leg::Leg;

/// The least distance between two lifelines.
const COLUMN: usize = 22;
const DASHES: &str = "----------------------------------------------------------------";

/// Text from a capture, with whatever could steer a terminal or reorder a line written out.
pub fn plain(text: &str) -> Cow<'_, str> {
    let steers = |c: char| {
        c.is_control()
            || matches!(c, '\u{200E}' | '\u{200F}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
    };
    if !text.contains(steers) {
        return Cow::Borrowed(text);
    }
    let mut written = String::new();
    for c in text.chars() {
        match steers(c) {
            true => written.extend(c.escape_default()),
            false => written.push(c),
        }
    }
    Cow::Owned(written)
}

impl Call {
    /// "calling to called", as far as they are known.
    pub(super) fn parties(&self) -> [Cow<'_, str>; 2] {
        [self.calling(), self.called()].map(|number| plain(number.unwrap_or("unknown")))
    }

    pub(super) fn date(&self) -> impl Display {
        self.began().strftime("%Y-%m-%d %H:%M:%S GMT")
    }

    /// What one leg cost, in words.
    pub(super) fn cost(&self, leg: usize) -> String {
        let (total, is_whole) = (self.totals[leg], self.is_whole(&self.legs[leg]));
        match total.unit {
            None if is_whole => "no tariff".to_owned(),
            None => "no tariff seen".to_owned(),
            Some(_) if is_whole => in_words(total),
            Some(_) => format!("{} as far as seen", in_words(total)),
        }
    }

    fn write_ladder(&self, f: &mut Formatter<'_>, rungs: &[Rung<'_>]) -> fmt::Result {
        let ends = |leg: &Leg| [leg.caller, leg.callee].map(|node| node.to_string());
        let ends: Vec<_> = self.legs.iter().map(ends).collect();
        let widest = ends.iter().flatten().map(String::len).max();
        let column = COLUMN.max(widest.unwrap_or(0) + 2).min(DASHES.len());
        // Each leg has a row for the names of its ends, so a gateway shows both of its names.
        for (at, [caller, callee]) in ends.iter().enumerate() {
            let heading = if at + 1 == ends.len() {
                "frame   seconds"
            } else {
                ""
            };
            let indent = at * column;
            writeln!(
                f,
                "  {heading:>17}  {:indent$}{caller:<column$}{callee}",
                ""
            )?;
        }
        for rung in rungs {
            let step = rung.step;
            write!(f, "  {:>7} {:>9.3}  |", step.place.frame, rung.seconds)?;
            for at in 0..self.legs.len() {
                if at != rung.leg {
                    write!(f, "{:>column$}", "|")?;
                    continue;
                }
                let label = step.label.to_string();
                let room = (column - 5).saturating_sub(label.len());
                let (left, right) = (&DASHES[..room / 2], &DASHES[..room - room / 2]);
                let (tail, head) = if step.forward { ('-', '>') } else { ('<', '-') };
                write!(f, "{tail}{left} {label} {right}{head}|")?;
            }
            match rung.remarks().join(", ") {
                remarks if remarks.is_empty() => writeln!(f)?,
                remarks => writeln!(f, "  {remarks}")?,
            }
        }
        Ok(())
    }
}

impl Display for Call {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let ([calling, called], date) = (self.parties(), self.date());
        writeln!(
            f,
            "Call {}: {calling} to {called}, {date}, {}",
            self.number,
            self.outcome()
        )?;
        for leg in &self.legs {
            write!(f, "  {:<5} {}", leg.protocol, leg.name)?;
            if !leg.called.is_empty() && leg.called != called {
                write!(f, ", called as {}", plain(&leg.called))?;
            }
            writeln!(f)?;
        }
        writeln!(f)?;
        let rungs = self.ladder();
        self.write_ladder(f, &rungs)?;
        writeln!(f)?;
        for rung in &rungs {
            for (number, item) in &rung.items {
                let (protocol, words) = (self.legs[rung.leg].protocol, self.words(item));
                write!(f, "  [{number}] {protocol:<5} {}", plain(&words))?;
                match item.outcome() {
                    "accepted" | "delivered" => writeln!(f)?,
                    outcome => writeln!(f, " ({outcome})")?,
                }
            }
        }
        let billed = self.billed();
        write!(f, "  Cost: {}", self.cost(billed))?;
        for (at, leg) in self.legs.iter().enumerate().filter(|(at, _)| *at != billed) {
            let own = self.legs[billed].protocol;
            if at == usize::from(billed == 0) {
                write!(f, " on {own}")?;
            }
            write!(f, ", {} on {}", self.cost(at), leg.protocol)?;
        }
        writeln!(f)?;
        for finding in &self.findings {
            writeln!(f, "  FINDING {}: {}", finding.kind, plain(&finding.text))?;
        }
        self.notes
            .iter()
            .try_for_each(|note| writeln!(f, "  Note: {}", plain(note)))
    }
}
