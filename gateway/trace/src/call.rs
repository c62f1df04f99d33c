//! A finished call: its legs, what each cost, and what is wrong with it.

use jiff::Timestamp;
use tariffgate_charging::{MeterOptions, Total};
use tariffgate_ss7::isup::Cause;
use tariffgate_words::Wording;

use super::compare::compare;
use super::cost::Timeline;
use super::finding::{Finding, Gaps, MAX_FINDINGS, Review, in_frame, noun};
use super::leg::{Content, Item, Leg, MAX_STEPS, Name, Protocol, Step, millis};
use super::pairing::{Likeness, likeness};

/// One call. `Display` writes its ladder, tariffs, cost and findings; it serializes as the object
/// of `trace --json`.
#[derive(Clone, Debug)]
pub struct Call {
    /// Its place among the capture's calls, from 1, in the order in which they ended.
    pub number: u64,
    /// What is wrong with it.
    pub findings: Vec<Finding>,
    /// What the capture does not show, and what is unusual but no fault.
    pub notes: Vec<String>,
    /// From the caller's side on; never empty.
    pub(super) legs: Vec<Leg>,
    pub(super) totals: Vec<Total>,
    pub(super) options: MeterOptions,
    has_gaps: bool,
}

/// One line of the ladder.
pub(super) struct Rung<'a> {
    /// The index of its leg.
    pub leg: usize,
    pub step: &'a Step,
    /// Since the call's first message.
    pub seconds: f64,
    /// What it carried, each with its number in the call, from 1.
    pub items: Vec<(usize, &'a Item)>,
}

impl Call {
    pub(super) fn new(number: u64, mut legs: Vec<Leg>, options: MeterOptions, gaps: &Gaps) -> Self {
        orient(&mut legs);
        // A leg whose release is not in the capture lasted at least as long as the others.
        let released = legs.iter().filter_map(Leg::released).min();
        for leg in &mut legs {
            leg.horizon = leg.horizon.max(released.unwrap_or(leg.horizon));
        }
        let mut review = Review {
            options,
            gaps,
            findings: Vec::new(),
            notes: Vec::new(),
        };
        note_missing(&mut review, &legs);
        legs.iter().for_each(|leg| review.check(leg));
        for at in 1..legs.len() {
            compare(&mut review, &legs[at], &legs[at - 1], false);
            for ignored in compare(&mut review, &legs[at - 1], &legs[at], true) {
                legs[at - 1].items[ignored].is_abandoned = true;
            }
        }
        let totals = legs.iter().map(|leg| total(&mut review, leg)).collect();
        let has_gaps = legs
            .iter()
            .any(|leg| gaps.near(leg.first.at, leg.end(), 0.0));
        if has_gaps {
            review.note("the capture lacks packets from the time of this call".to_owned());
        }
        if review.is_full() {
            let note = format!("only the first {MAX_FINDINGS} findings are shown");
            review.notes.push(note);
        }
        review
            .findings
            .sort_by_key(|finding| finding.frames.first().copied());
        Self {
            number,
            findings: review.findings,
            notes: review.notes,
            legs,
            totals,
            options,
            has_gaps,
        }
    }

    /// The leg that the call's cost is taken from. Exchanges make the bills, so that is the ISUP
    /// leg, unless only another has any charging message.
    pub(super) fn billed(&self) -> usize {
        let rank = |leg: &Leg| (leg.first_message().is_none(), leg.protocol);
        let best = (0..self.legs.len()).min_by_key(|at| rank(&self.legs[*at]));
        best.unwrap_or_default()
    }

    /// What the call cost.
    pub fn total(&self) -> Total {
        self.totals[self.billed()]
    }

    /// Whether the capture holds all that the total depends on.
    pub fn is_complete(&self) -> bool {
        self.is_whole(&self.legs[self.billed()])
    }

    pub(super) fn is_whole(&self, leg: &Leg) -> bool {
        leg.has_start && leg.release.is_some() && !leg.overflowed && !self.has_gaps
    }

    /// The called number, as the leg nearest the caller has it.
    pub fn called(&self) -> Option<&str> {
        (self.legs.iter().map(|leg| &*leg.called)).find(|number| !number.is_empty())
    }

    /// The calling number, as the leg nearest the caller has it.
    pub(crate) fn calling(&self) -> Option<&str> {
        (self.legs.iter().map(|leg| &*leg.calling)).find(|number| !number.is_empty())
    }

    /// Whether any leg has a calling or called number that holds `wanted`, or is it in another
    /// format.
    pub fn has_number(&self, wanted: &str) -> bool {
        let part = Some(wanted.trim_start_matches(['+', '0'])).filter(|part| !part.is_empty());
        let mut numbers = self.legs.iter().flat_map(|leg| [&leg.calling, &leg.called]);
        numbers.any(|number| {
            number.contains(part.unwrap_or(wanted))
                || number.len() >= 6 && likeness(number, wanted) == Likeness::Same
        })
    }

    /// Whether it used this circuit.
    pub fn has_circuit(&self, wanted: u16) -> bool {
        (self.legs.iter()).any(|leg| matches!(leg.name, Name::Circuit(cic) if cic.get() == wanted))
    }

    /// The time of its first message.
    pub(super) fn began(&self) -> Timestamp {
        let firsts = self
            .legs
            .iter()
            .map(|leg| leg.steps.first().map_or(leg.first, |it| it.place));
        firsts.min().map_or(Timestamp::UNIX_EPOCH, |place| place.at)
    }

    /// The milliseconds from answer to the end, on the billed leg.
    pub(super) fn duration(&self) -> Option<i64> {
        let leg = &self.legs[self.billed()];
        let length = leg.end().duration_since(leg.answered()?);
        i64::try_from(length.as_millis().max(0)).ok()
    }

    /// How the call went, in a few words.
    pub(super) fn outcome(&self) -> String {
        let leg = &self.legs[self.billed()];
        let cause = self.legs.iter().find_map(Leg::cause);
        match (self.duration(), leg.release, cause) {
            (Some(millis), release, _) => {
                let over = if release.is_some() { "" } else { "over " };
                format!("answered, {over}{}.{:03} s", millis / 1000, millis % 1000)
            }
            _ if leg.joined_late() => "seen in part".to_owned(),
            (None, None, _) => "no answer seen".to_owned(),
            (None, Some(_), Some(cause)) => format!("not answered, {}", cause_in_words(cause)),
            (None, Some(_), None) => "not answered".to_owned(),
        }
    }

    /// The messages of all legs, in the order of the capture.
    pub(super) fn ladder(&self) -> Vec<Rung<'_>> {
        let (began, mut rungs) = (self.began(), Vec::new());
        for (index, leg) in self.legs.iter().enumerate() {
            rungs.extend(leg.steps.iter().enumerate().map(|(at, step)| Rung {
                leg: index,
                step,
                seconds: millis(began, step.place.at) / 1000.0,
                items: leg.items_of(at).iter().map(|item| (0, item)).collect(),
            }));
        }
        rungs.sort_by_key(|rung| rung.step.place);
        let items = rungs.iter_mut().flat_map(|rung| &mut rung.items);
        (1..).zip(items).for_each(|(number, item)| item.0 = number);
        rungs
    }

    /// What an item says, in words.
    pub(super) fn words(&self, item: &Item) -> String {
        let time_unit = self.options.time_unit.get();
        match &item.content {
            Content::Message(message) => Wording { time_unit }.line(message),
            Content::Broken(text, _) | Content::Advice(text) => text.clone(),
        }
    }
}

impl Rung<'_> {
    /// What stands beside the arrow.
    pub fn remarks(&self) -> Vec<String> {
        let label = self.step.label;
        let numbered = |(number, item): &(usize, &Item)| format!("{} [{number}]", item.noun());
        let mut remarks: Vec<_> = self.items.iter().map(numbered).collect();
        remarks.extend(label.is_segment.then(|| "segment".to_owned()));
        let verdict = |accepts| if accepts { "accepted" } else { "not accepted" };
        remarks.extend(label.accepts.map(verdict).map(str::to_owned));
        remarks.extend(label.cause.map(cause_in_words));
        let times = u32::from(self.step.repeats) + 1;
        remarks.extend((times > 1).then(|| format!("sent {times} times")));
        remarks
    }
}

impl Item {
    pub(super) fn noun(&self) -> &'static str {
        match &self.content {
            Content::Message(message) => noun(message),
            Content::Broken(..) => "malformed",
            Content::Advice(_) => "advice",
        }
    }
}

fn cause_in_words(cause: u8) -> String {
    match Cause::describe(cause) {
        Some(text) => format!("cause {cause} ({text})"),
        None => format!("cause {cause}"),
    }
}

/// Guesses which way the legs run that were in conversation when the capture began.
fn orient(legs: &mut [Leg]) {
    let releases: Vec<_> = legs.iter().map(Leg::released).collect();
    let caller_released = releases.first() <= releases.last();
    for leg in legs.iter_mut().filter(|leg| leg.joined_late()) {
        // Tariffs travel towards the caller, and a release away from whoever hung up.
        let is_reversed = match (leg.items.first(), leg.release) {
            (Some(item), _) => item.forward,
            (None, Some(release)) => release.forward != caller_released,
            (None, None) => false,
        };
        if is_reversed {
            leg.turn_round();
        }
    }
}

fn note_missing(review: &mut Review<'_>, legs: &[Leg]) {
    if let [only] = legs {
        let other = match only.protocol {
            Protocol::Isup => Protocol::Sip,
            _ => Protocol::Isup,
        };
        review.note(format!(
            "no {other} leg was found for this call, so nothing is compared"
        ));
    }
    for leg in legs {
        let mut note = |note: &str| review.note(format!("{}: {note}", leg.protocol));
        leg.notes.iter().for_each(|text| note(text));
        if !leg.has_start {
            note("the beginning is not in the capture; earlier charges are not counted");
        }
        if leg.release.is_none() {
            note("the release is not in the capture; the cost runs to the last moment known");
        }
        if leg.overflowed {
            note(&format!("only the first {MAX_STEPS} messages are read"));
        }
        if leg.answer.is_none() && leg.seen_early && legs.iter().any(|it| it.answer.is_some()) {
            note("no answer is in the capture, though the other side has one");
        }
    }
}

fn total(review: &mut Review<'_>, leg: &Leg) -> Total {
    let timeline = Timeline::new(leg, review.options);
    let meter = timeline.meter(|place, message, refusal| {
        let what = in_frame(noun(message), leg.protocol, place.frame);
        review.note(format!("{what} does not count: {refusal}"));
    });
    meter.total(leg.end())
}
