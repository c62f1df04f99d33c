//! What went into a gateway against what came out.

use std::ops::Range;

use tariffgate_codec_asn1::Message;

use super::cost::Timeline;
use super::difference::differences;
use super::expected::{Cause, Expected, expected, has_current, is_free};
use super::finding::{Effect, Kind, Review, describe, noun};
use super::leg::{Content, Form, Item, Leg, Protocol, Verdict, millis};
use super::pairing::SKEW;
use crate::capture::Place;

/// How long a message may wait in a gateway before that is worth a note, in milliseconds.
const PROMPT: f64 = 5000.0;
/// How many messages on either side of its time a message's counterpart may be.
const REACH: usize = 64;

/// Compares the messages that go one way. The result lists the items of `source` that came from
/// the calling side and were rightly ignored.
pub fn compare(review: &mut Review<'_>, source: &Leg, target: &Leg, forward: bool) -> Vec<usize> {
    let going = |item: &&Item| item.forward == forward;
    let mut items = source.items.iter().chain(&target.items);
    if !items.any(|item| going(&item)) {
        return Vec::new();
    }
    let has = |form| target.items.iter().any(|item| item.form == form);
    let to_xml = target.protocol == Protocol::Sip || has(Form::Xml) && !has(Form::Ber);
    let expected = expected(source, forward, to_xml, review.options);
    let sent = target.items.iter().filter(going);
    let sent = sent.filter(|item| item.verdict != Verdict::Withdrawn);
    let outputs: Vec<_> = sent
        .filter(|item| !matches!(item.content, Content::Advice(_)))
        .filter(|item| !(item.is_abandoned && item.form == Form::Xml && has(Form::Ber)))
        .collect();
    let mut comparison = Comparison {
        review,
        source,
        target,
        forward,
        became: vec![None; expected.len()],
        came_from: vec![None; outputs.len()],
        expected,
        outputs,
    };
    comparison.pair();
    comparison.decide_resumptions();
    comparison.report()
}

struct Comparison<'a, 'r> {
    review: &'a mut Review<'r>,
    source: &'a Leg,
    target: &'a Leg,
    forward: bool,
    expected: Vec<Expected>,
    outputs: Vec<&'a Item>,
    /// For each expected message its output, and for each output its expected message.
    became: Vec<Option<usize>>,
    came_from: Vec<Option<usize>>,
}

fn same_operator(one: &Message, other: &Message) -> bool {
    one.origination().network.operator() == other.origination().network.operator()
}

/// Whether a tariff changes nothing when it comes a second time.
fn is_idempotent(message: &Message, leg: &Leg, place: Place) -> bool {
    matches!(message, Message::Tariff(crgt) if !crgt.control.restart || leg.is_before_answer(place))
}

impl Comparison<'_, '_> {
    /// The expected messages that lie near enough to have caused an output.
    fn before(&self, place: Place) -> Range<usize> {
        let end = (self.expected).partition_point(|it| millis(place.at, it.place.at) <= SKEW);
        end.saturating_sub(2 * REACH)..end
    }

    /// Pairs what is equal first, so that one wrong message does not shift all the others.
    fn pair(&mut self) {
        for exactly in [true, false] {
            for (index, output) in self.outputs.iter().enumerate() {
                if self.came_from[index].is_some() {
                    continue;
                }
                let fits = |at: &usize| {
                    let expected = &self.expected[*at];
                    self.became[*at].is_none()
                        && (exactly || !self.source.items[expected.item].is_abandoned)
                        && output.message().map_or(!exactly, |message| {
                            message.kind() == expected.message.kind()
                                && (!exactly || expected.differences(message).is_empty())
                        })
                };
                let rank = |at: &usize| {
                    let expected = &self.expected[*at];
                    let age = millis(expected.place.at, output.place.at) as i64;
                    let is_foreign = |it| !same_operator(it, &expected.message);
                    // Of those that came a moment ago, the first; of the others, the nearest.
                    let is_prompt = (0..PROMPT as i64).contains(&age);
                    let order = if is_prompt { -age } else { age.abs() };
                    (
                        output.message().is_some_and(is_foreign),
                        age < 0,
                        expected.is_optional,
                        order,
                    )
                };
                let best = self.before(output.place).filter(fits).min_by_key(rank);
                if let Some(at) = best.filter(|_| exactly || !self.needs_no_cause(output)) {
                    (self.became[at], self.came_from[index]) = (Some(index), Some(at));
                }
            }
        }
    }

    /// A set-up charge is due as an add-on exactly if its tariff found a free one running.
    fn decide_resumptions(&mut self) {
        for at in 1..self.expected.len() {
            let expected = &self.expected[at];
            let is_open = expected.cause == Cause::Resumption && expected.is_optional;
            let Some(tariff) = self.became[at - 1].filter(|_| is_open) else {
                continue;
            };
            let earlier = self.outputs[..tariff].iter().rev().take(REACH);
            let previous = (earlier.filter_map(|output| output.counted()))
                .find(|it| has_current(it) && same_operator(it, &expected.message));
            let runs =
                |it: &Message| matches!(it, Message::Tariff(it) if !it.control.delay_until_start);
            if previous.is_some_and(runs) {
                self.expected[at].is_optional = false;
            } else if let Some(output) = self.became[at].take() {
                self.came_from[output] = None;
            }
        }
    }

    fn report(&mut self) -> Vec<usize> {
        let mut ignored = Vec::new();
        for at in 0..self.expected.len() {
            let item = &self.source.items[self.expected[at].item];
            match self.became[at] {
                _ if self.review.is_full() => break,
                Some(output) => self.passed_on(at, self.outputs[output]),
                None if self.forward && item.verdict == Verdict::Delivered => {
                    let what = describe(self.source, item);
                    let note = format!("{what} came from the calling side, and was not taken");
                    self.review.note(note);
                    ignored.push(self.expected[at].item);
                }
                None => self.not_passed_on(at),
            }
        }
        for at in 0..self.outputs.len() {
            if self.came_from[at].is_none() && !self.review.is_full() {
                self.without_cause(self.outputs[at]);
            }
        }
        self.check_order();
        self.check_forks();
        ignored
    }

    /// The price if the source had lacked the item at `without`, and had carried `with`.
    fn effect(&self, without: Option<usize>, with: Option<(Place, &Message)>) -> Effect {
        let (leg, options) = (self.source, self.review.options);
        Effect {
            total: Timeline::edited(leg, options, without, with).total(),
            instead_of: Timeline::new(leg, options).total(),
        }
    }

    /// When a message could first have been passed on.
    fn due(&self, place: Place) -> Option<Place> {
        let waits = !self.target.takes_early_tariffs && !self.forward && !self.target.joined_late();
        match self.target.answer {
            answer if waits => answer.map(|answer| answer.max(place)),
            _ => Some(place),
        }
    }

    fn passed_on(&mut self, at: usize, output: &Item) {
        let (expected, Some(message)) = (&self.expected[at], output.message()) else {
            return;
        };
        let input = &self.source.items[expected.item];
        let (from, to) = (self.source.protocol, self.target.protocol);
        let frames = [input.place.frame, output.place.frame];
        let found = expected.differences(message);
        if !found.is_empty() {
            let fields = found.iter().map(|it| {
                format!(
                    "{} ({} on {from}, {} on {to})",
                    it.field, it.sent, it.passed_on
                )
            });
            let text = format!(
                "{} came out changed in frame {}, in {}",
                describe(self.source, input),
                frames[1],
                fields.collect::<Vec<_>>().join(" and ")
            );
            // The gateway may have written its own identification, which is metered separately.
            let mut changed = message.clone();
            let origination = expected.message.origination().clone();
            match &mut changed {
                Message::Tariff(it) => it.origination = origination,
                Message::AddOn(it) => it.origination = origination,
                _ => {}
            }
            let effect = self.effect(Some(expected.item), Some((input.place, &changed)));
            (self.review).find(Kind::TariffDiffers, &frames, text, Some(effect));
            if let Some(finding) = self.review.findings.last_mut() {
                finding.differences = found;
            }
            return;
        }
        let senders = [&expected.message, message].map(|it| &it.origination().network);
        if senders[0] != senders[1] {
            let [sender, named] = senders;
            (self.review).note(format!("{sender} sends on {from}, but {to} names {named}"));
        }
        let in_time = self.target.is_before_answer(output.place);
        let due = self
            .due(input.place)
            .max(self.target.answer)
            .unwrap_or(input.place);
        let late = millis(due.at, output.place.at);
        if late > PROMPT && !in_time {
            let (what, seconds) = (describe(self.source, input), (late / 1000.0).round());
            (self.review).note(format!("{what} was passed on {seconds} s late"));
        }
    }

    fn not_passed_on(&mut self, at: usize) {
        let expected = &self.expected[at];
        if expected.is_optional || self.is_superseded(at) || self.is_known(expected) {
            return;
        }
        let (input, target) = (&self.source.items[expected.item], self.target);
        let what = describe(self.source, input);
        let missing = match (expected.cause, noun(&expected.message)) {
            (Cause::Itself, _) => format!("{what} never reached {}", target.protocol),
            (_, noun) => format!("{what} was followed by no {noun} on {}", target.protocol),
        };
        let has_advice = (target.items.iter()).any(|it| matches!(it.content, Content::Advice(_)));
        let was_early = self.source.answer.is_some_and(|it| input.place < it);
        let was_over = (self.source.release).is_some_and(|it| it.place <= input.place);
        let missed_the_answer = self.outputs.is_empty()
            && was_early
            && target.release.is_some()
            && (target.answered())
                .is_some_and(|at| !self.review.gaps.near(input.place.at, at, 3000.0));
        let excuse = match self.due(input.place) {
            _ if has_advice && self.outputs.is_empty() => {
                let note = "the caller gets advice of charge in place of tariffs";
                return self.review.note(note.to_owned());
            }
            _ if target.declines_tariffs && self.outputs.is_empty() => {
                Some("the caller's Accept header leaves tariffs out")
            }
            _ if !target.has_start && input.place < target.first => {
                Some("the capture lacks that leg's beginning")
            }
            _ if was_over => Some("the call was over"),
            None => Some("a caller without 100rel can get it only with the answer"),
            // The answer was passed on, and the tariff was there in time to go with it.
            Some(_) if missed_the_answer => None,
            Some(due) => self.review.blind_spot(target, input.place.at, due.at),
        };
        match excuse {
            Some(excuse) => self.review.note(format!("{missing}, but {excuse}")),
            None => {
                let mut effect = self.effect(Some(expected.item), None);
                if let (Cause::Resumption, Message::AddOn(setup)) =
                    (expected.cause, &expected.message)
                {
                    // The tariff came through: only its set-up charge is lost.
                    effect.total = effect.instead_of;
                    effect.total.amount -= setup.charge.value();
                }
                let frames = [input.place.frame];
                (self.review).find(Kind::TariffLost, &frames, missing, Some(effect));
            }
        }
    }

    /// Whether a later tariff took this one's place before charging began (ES 201 296 6.3.1.1).
    fn is_superseded(&self, at: usize) -> bool {
        let lost = &self.expected[at].message;
        let later = (at + 1..self.expected.len()).take(REACH);
        let mut early =
            later.take_while(|at| self.source.is_before_answer(self.expected[*at].place));
        matches!(lost, Message::Tariff(_))
            && early.any(|at| {
                let (later, output) = (&self.expected[at], self.became[at]);
                let output = output.and_then(|output| self.outputs[output].message());
                let replaces =
                    |it| has_current(it) || it.kind() == lost.kind() && !has_current(lost);
                same_operator(lost, &later.message)
                    && !self.source.items[later.item].is_abandoned
                    && (replaces(&later.message) || output.is_some_and(has_current))
            })
    }

    /// Whether a tariff only repeats what the other side has been told.
    fn is_known(&self, expected: &Expected) -> bool {
        let due = self.due(expected.place).unwrap_or(expected.place);
        let end = (self.outputs).partition_point(|it| millis(due.at, it.place.at) <= 1000.0);
        let told = (0..end).rev().take(REACH).find_map(|at| {
            let message = self.outputs[at].message()?;
            let cause = self.came_from[at].map_or(message, |at| &self.expected[at].message);
            let is_relevant = cause.kind() == expected.message.kind();
            (is_relevant && same_operator(cause, &expected.message)).then_some(cause)
        });
        is_idempotent(&expected.message, self.source, expected.place)
            && told.is_some_and(|told| expected.differences(told).is_empty())
    }

    /// Whether an output only repeats the tariff in force, as a 200 may after a 183.
    fn is_repetition(&self, output: &Item) -> bool {
        let Some(message) = output.message() else {
            return false;
        };
        let is_relevant = |at: &usize| {
            let (expected, item) = (&self.expected[*at], self.expected[*at].item);
            expected.place <= output.place
                && expected.message.kind() == message.kind()
                && !self.source.items[item].is_abandoned
        };
        let latest = || self.before(output.place).rev().filter(is_relevant);
        let own = latest().find(|at| same_operator(&self.expected[*at].message, message));
        let is_repeated = |at: usize| {
            let expected = &self.expected[at];
            // Before answer there was nothing to restart.
            let was_early =
                self.became[at].is_some() && self.source.is_before_answer(expected.place);
            expected.differences(message).is_empty()
                || was_early && expected.is_restated_by(message)
        };
        is_idempotent(message, self.target, output.place)
            && own.or_else(|| latest().next()).is_some_and(is_repeated)
    }

    /// Whether an output is a repetition, or the free tariff that takes back a losing fork's.
    fn needs_no_cause(&self, output: &Item) -> bool {
        let has_loser = || self.source.items.iter().any(|item| item.is_abandoned);
        self.is_repetition(output) || output.message().is_some_and(is_free) && has_loser()
    }

    fn without_cause(&mut self, output: &Item) {
        let Some(message) = output.message().filter(|_| !self.needs_no_cause(output)) else {
            return;
        };
        let (source, place) = (self.source, output.place);
        let what = describe(self.target, output);
        let text = format!("{what} has no counterpart on {}", source.protocol);
        let is_broken = |item: &Item| matches!(item.content, Content::Broken(..));
        let knows = |other: &Message| same_operator(other, message);
        let stands_for_another = self
            .came_from
            .iter()
            .zip(&self.outputs)
            .any(|(cause, output)| cause.is_some() && output.message().is_some_and(knows));
        let known_from = source
            .first
            .at
            .max(self.target.answered().unwrap_or(source.first.at));
        let excuse = if !source.has_start && millis(known_from, place.at) < PROMPT {
            Some("the capture lacks that leg's beginning")
        } else if source.overflowed || self.review.gaps.near(source.first.at, place.at, 1000.0) {
            Some("the capture lacks packets before it")
        } else if source.items.iter().any(is_broken) {
            Some("a message there cannot be read")
        } else if !stands_for_another && !source.items.iter().filter_map(Item::message).any(knows) {
            let network = &message.origination().network;
            return (self.review).note(format!(
                "the charges of {network} come from the gateway itself"
            ));
        } else {
            None
        };
        match excuse {
            Some(excuse) => self.review.note(format!("{text}, but {excuse}")),
            None => {
                let effect = self.effect(None, Some((place, message)));
                (self.review).find(Kind::TariffDiffers, &[place.frame], text, Some(effect));
            }
        }
    }

    /// The tariff of a fork that lost must not be left in force at answer.
    fn check_forks(&mut self) {
        let Some(answer) = self.source.answer else {
            return;
        };
        for (at, output) in self.outputs.iter().enumerate() {
            let cause = self.came_from[at].map(|at| &self.source.items[self.expected[at].item]);
            let (Some(cause), Some(message)) =
                (cause.filter(|it| it.is_abandoned), output.counted())
            else {
                continue;
            };
            let later = self.outputs[at + 1..].iter().take(REACH);
            let mut replacements = later
                .take_while(|it| millis(answer.at, it.place.at) < PROMPT)
                .filter_map(|it| it.counted().filter(|it| has_current(it)));
            if !has_current(message)
                || is_free(message)
                || replacements.any(|it| same_operator(it, message))
                || self.winner_sent(message)
            {
                continue;
            }
            let what = describe(self.source, cause);
            let text = format!("{what} is of a fork that did not answer, but stays in force");
            let effect = self.effect(None, Some((answer, message)));
            let frames = [cause.place.frame, output.place.frame];
            (self.review).find(Kind::TariffDiffers, &frames, text, Some(effect));
        }
    }

    /// Whether the fork that answered had, by then, come to this same tariff.
    fn winner_sent(&self, message: &Message) -> bool {
        let early = self
            .source
            .items
            .iter()
            .take_while(|it| self.source.is_before_answer(it.place));
        let last = early
            .filter_map(Item::counted)
            .filter(|it| same_operator(it, message))
            .last();
        last.is_some_and(|last| differences(last, message).is_empty())
    }

    /// Two tariffs that change places leave the older one in force.
    fn check_order(&mut self) {
        let pairs = self.came_from.iter().enumerate();
        let tariffs: Vec<_> = pairs
            .filter_map(|(output, cause)| Some((self.outputs[output], (*cause)?)))
            .filter(|(_, cause)| has_current(&self.expected[*cause].message))
            .filter(|(_, cause)| !self.source.items[self.expected[*cause].item].is_abandoned)
            .collect();
        for (index, &(output, cause)) in tariffs.iter().enumerate() {
            let older = &self.expected[cause];
            let of_operator =
                |it: &&(&Item, usize)| same_operator(&self.expected[it.1].message, &older.message);
            let previous = tariffs[..index].iter().rev().take(REACH).find(of_operator);
            let Some(&(first, newer)) = previous.filter(|(_, newer)| *newer > cause) else {
                continue;
            };
            let newer = &self.expected[newer];
            if self.review.is_full()
                || self.is_repetition(output)
                || differences(&newer.message, &older.message).is_empty()
            {
                continue;
            }
            let frames = [first.place.frame, output.place.frame];
            let text = format!(
                "the tariffs in frames {} and {} came out in the wrong order, in frames {} and {}",
                older.place.frame, newer.place.frame, frames[1], frames[0]
            );
            let effect = self.effect(Some(older.item), Some((newer.place, &older.message)));
            (self.review).find(Kind::TariffDiffers, &frames, text, Some(effect));
        }
    }
}
