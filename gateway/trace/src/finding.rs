//! Faults, and the ones that a single leg shows.

use std::collections::VecDeque;
use std::fmt;
use std::str::FromStr;

use jiff::Timestamp;
use serde::Serialize;
use tariffgate_charging::{MeterOptions, Total};
use tariffgate_codec_asn1::{Message, MessageKind};

use super::cost::in_words;
use super::difference::Difference;
use super::isup::TCRGA;
use super::leg::{Content, Form, Item, Leg, Protocol, Verdict, millis};

/// The most findings, and the most notes, of one call.
pub const MAX_FINDINGS: usize = 64;
/// How close to a release a message may be, in milliseconds, and be overtaken by it.
const CROSSING: f64 = 1000.0;
/// The most stretches with missing packets that are kept apart.
const MAX_GAPS: usize = 1024;

/// What kind of fault a [`Finding`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    /// What came out of the gateway is not what went in
    TariffDiffers,
    /// A charging message went in and nothing came out
    TariffLost,
    /// A charging message got no answer
    Unacknowledged,
    /// A charging message was turned down
    Refused,
    /// A message cannot be read
    Malformed,
}

impl Kind {
    /// Each kind, with its name and what it means.
    pub const ALL: [(Self, &str, &str); 5] = [
        (
            Self::TariffDiffers,
            "tariff-differs",
            "What came out of the gateway is not what went in",
        ),
        (
            Self::TariffLost,
            "tariff-lost",
            "A charging message went in and nothing came out",
        ),
        (
            Self::Unacknowledged,
            "unacknowledged",
            "A charging message got no answer",
        ),
        (
            Self::Refused,
            "refused",
            "A charging message was turned down",
        ),
        (Self::Malformed, "malformed", "A message cannot be read"),
    ];
}

impl FromStr for Kind {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let found = Self::ALL.into_iter().find(|(_, name, _)| *name == text);
        let (kind, ..) = found.ok_or_else(|| format!("{text:?} is no kind of finding"))?;
        Ok(kind)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let found = Self::ALL.into_iter().find(|(kind, ..)| kind == self);
        f.pad(found.map_or("", |(_, name, _)| name))
    }
}

/// What a fault does to the price, with the times of the sending leg on both sides.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Effect {
    /// The cost with the fault.
    pub total: Total,
    /// The cost without it.
    pub instead_of: Total,
}

impl fmt::Display for Effect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (total, right) = (in_words(self.total), in_words(self.instead_of));
        if total == right || self.total.amount.is_zero() && self.instead_of.amount.is_zero() {
            f.write_str("this call costs the same either way")
        } else {
            write!(f, "that makes {total} instead of {right}")
        }
    }
}

/// One fault in a call.
#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    /// What kind it is.
    pub kind: Kind,
    /// All of it in a sentence.
    pub text: String,
    /// The frames that show it.
    pub frames: Vec<u64>,
    /// The fields that differ.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub differences: Vec<Difference>,
    /// What it does to the price.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub effect: Option<Effect>,
}

/// The stretches of time in which the capture lacks signalling.
#[derive(Default)]
pub struct Gaps(VecDeque<(Timestamp, Timestamp)>);

impl Gaps {
    pub fn add(&mut self, from: Timestamp, to: Timestamp) {
        match self.0.back_mut() {
            Some(last) if millis(last.1, from) < 1000.0 => {
                *last = (last.0.min(from), last.1.max(to))
            }
            _ => self.0.push_back((from, to)),
        }
        if self.0.len() > MAX_GAPS
            && let (Some(oldest), Some(next)) = (self.0.pop_front(), self.0.front_mut())
        {
            next.0 = next.0.min(oldest.0);
        }
    }

    /// Whether there is one between these times, or within `margin` milliseconds of them.
    pub fn near(&self, from: Timestamp, to: Timestamp, margin: f64) -> bool {
        let recent = self.0.iter().rev();
        (recent.take_while(|gap| millis(gap.1, from) <= margin))
            .any(|gap| millis(to, gap.0) <= margin)
    }
}

/// What is found in one call.
pub struct Review<'a> {
    pub options: MeterOptions,
    pub gaps: &'a Gaps,
    pub findings: Vec<Finding>,
    pub notes: Vec<String>,
}

impl Review<'_> {
    pub fn is_full(&self) -> bool {
        self.findings.len() >= MAX_FINDINGS
    }

    pub fn find(&mut self, kind: Kind, frames: &[u64], text: String, effect: Option<Effect>) {
        if self.is_full() {
            return;
        }
        self.findings.push(Finding {
            kind,
            text: effect.map_or(text.clone(), |effect| format!("{text}; {effect}")),
            frames: frames.to_vec(),
            differences: Vec::new(),
            effect,
        });
    }

    pub fn note(&mut self, note: String) {
        if self.notes.len() < MAX_FINDINGS && !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    /// Why the capture cannot show what `leg` did about something that was due at `due`.
    pub fn blind_spot(&self, leg: &Leg, since: Timestamp, due: Timestamp) -> Option<&'static str> {
        match leg.released() {
            Some(end) if millis(due, end) < CROSSING => Some("the call was released at once"),
            None if millis(due, leg.horizon) < TCRGA => Some("the capture shows no more"),
            _ if leg.overflowed => Some("the leg has too many messages"),
            _ if self.gaps.near(since, due, 3000.0) => Some("the capture lacks packets there"),
            _ => None,
        }
    }

    /// Looks at how each of a leg's charging messages was received.
    pub fn check(&mut self, leg: &Leg) {
        for item in &leg.items {
            let frame = item.place.frame;
            let what = || describe(leg, item);
            if let Content::Broken(reason, _) = &item.content {
                let text = format!("{} cannot be read: {reason}", what());
                // If the capture lost a segment, the receiver may still have had the whole message.
                if reason.contains("segment") && self.gaps.near(item.place.at, item.place.at, 1e3) {
                    self.note(text + ", but the capture lacks packets there");
                } else {
                    self.find(Kind::Malformed, &[frame], text, None);
                }
                continue;
            }
            match item.verdict {
                Verdict::Refused(refusal, status) => {
                    let how =
                        status.map_or("not accepted".into(), |it| format!("refused with {it}"));
                    let text = format!(
                        "{} was {how} in frame {refusal}, and does not count",
                        what()
                    );
                    self.find(Kind::Refused, &[frame, refusal], text, None);
                }
                Verdict::Awaited if !item.is_abandoned => {
                    let text = format!("{} got no {}", what(), awaited(leg, item));
                    match self.blind_spot(leg, item.place.at, item.place.at) {
                        Some(reason) => self.note(format!("{text}, but {reason}")),
                        None => {
                            let text = text + "; the cost counts it all the same";
                            self.find(Kind::Unacknowledged, &[frame], text, None);
                        }
                    }
                }
                _ => {}
            }
        }
    }
}

fn awaited(leg: &Leg, item: &Item) -> &'static str {
    let is_response = leg
        .steps
        .get(item.step)
        .is_some_and(|step| step.label.is_response());
    match item.form {
        Form::Ber => "crga",
        Form::Xml if is_response => "PRACK",
        Form::Xml => "final response",
    }
}

pub fn noun(message: &Message) -> &'static str {
    match message.kind() {
        MessageKind::Tariff => "tariff",
        MessageKind::AddOn => "add-on",
        MessageKind::Start => "START",
        MessageKind::Stop => "STOP",
        MessageKind::Acknowledgement => "acknowledgement",
    }
}

/// Such as "the tariff on ISUP in frame 4".
pub fn describe(leg: &Leg, item: &Item) -> String {
    let noun = item.message().map_or("message", noun);
    in_frame(noun, leg.protocol, item.place.frame)
}

pub fn in_frame(noun: &str, protocol: Protocol, frame: u64) -> String {
    format!("the {noun} on {protocol} in frame {frame}")
}
