//! Rating one call from its events.

use jiff::Timestamp;
use serde::Deserialize;
use tariffgate_charging::{Meter, MeterOptions};
use tariffgate_mapping::Options;

use super::bill::{Bill, Refused};
use super::{Args, parse_time, released_early, say};
use crate::failure::Failure;
use crate::input::{Form, message_in_text};
use crate::records::{Object, Objects};

/// The skipped messages are kept for the result, so their number is limited.
const MAX_SKIPPED: usize = 10_000;

/// Other fields are passed over, so that a line can carry a comment or a cause.
#[derive(Deserialize)]
struct Line {
    at: String,
    event: String,
    ber: Option<String>,
    xml: Option<String>,
}

enum Event {
    Message(Form, String),
    Answer,
    Release,
}

fn read(object: &Object) -> Result<(Timestamp, Event), String> {
    let line: Line = object.parse()?;
    let at = parse_time(&line.at).map_err(|error| object.error(format_args!("at: {error}")))?;
    let event = match (&*line.event.trim().to_ascii_lowercase(), line.ber, line.xml) {
        ("message", Some(ber), None) => Event::Message(Form::Ber, ber),
        ("message", None, Some(xml)) => Event::Message(Form::Xml, xml),
        ("message", ..) => return Err(object.error("a message needs exactly one of ber and xml")),
        ("answer", None, None) => Event::Answer,
        ("release", None, None) => Event::Release,
        ("answer" | "release", ..) => {
            return Err(object.error("only a message has ber or xml: give it a line of its own"));
        }
        (other, ..) => {
            return Err(object.error(format_args!(
                "event: found {other:.40}; allowed: message, answer or release"
            )));
        }
    };
    Ok((at, event))
}

struct Call {
    meter: Meter,
    mapping: Options,
    skip_refused: bool,
    latest: Timestamp,
    answer: Option<Timestamp>,
    /// When the end of the tariff released the call.
    ran_out: Option<Timestamp>,
    release: Option<Timestamp>,
    refused: Vec<Refused>,
}

pub fn rate(args: &Args, first: Object, mut objects: Objects) -> Result<Bill, Failure> {
    let mut call = Call {
        meter: Meter::new(args.meter(MeterOptions::default())),
        mapping: args.mapping.options()?,
        skip_refused: args.skip_refused,
        latest: Timestamp::MIN,
        answer: None,
        ran_out: None,
        release: None,
        refused: Vec::new(),
    };
    let mut next = Some(first);
    while let Some(object) = next {
        call.take(&object).map_err(Failure::Refused)?;
        next = objects.next_object()?;
    }
    let release = call.release.ok_or_else(|| {
        Failure::refused(r#"the call has no end: add a last line {"at":"...","event":"release"}"#)
    })?;
    let release = call.ran_out.unwrap_or(release);
    call.meter.release(release);
    let mut bill = Bill::new(&call.meter, call.answer, release);
    bill.refused = call.refused;
    Ok(bill)
}

impl Call {
    fn take(&mut self, object: &Object) -> Result<(), String> {
        let (at, event) = read(object)?;
        if self.release.is_some() {
            return Err(object.error("found an event after the release; allowed: one call"));
        }
        if at < self.latest {
            return Err(object.error(format_args!(
                "at: found {at}, before the last event at {}; allowed: events in time order",
                self.latest
            )));
        }
        self.latest = at;
        self.ran_out = self.ran_out.or_else(|| released_early(&self.meter, at));
        match event {
            Event::Release => self.release = Some(at),
            Event::Answer if self.answer.is_some() => {
                return Err(object.error("found a second answer; allowed: one"));
            }
            Event::Answer => {
                self.answer = Some(at);
                self.meter.answer(at);
            }
            Event::Message(..) if self.ran_out.is_some() => {}
            Event::Message(form, text) => {
                if let Err(reason) = self.apply(object, form, &text) {
                    return self.refuse(object, reason);
                }
            }
        }
        Ok(())
    }

    fn apply(&mut self, object: &Object, form: Form, text: &str) -> Result<(), String> {
        let field = if form == Form::Xml { "xml" } else { "ber" };
        let input = message_in_text(text, Some(form), &self.mapping)
            .map_err(|error| format!("{field}: {error}"))?;
        for note in &input.notes {
            say(format_args!("note: {}", object.error(note)));
        }
        let applied = self.meter.apply(&input.message, self.latest);
        applied.map_err(|refusal| refusal.to_string())
    }

    fn refuse(&mut self, object: &Object, reason: String) -> Result<(), String> {
        if !self.skip_refused {
            return Err(object.error(format_args!(
                "{reason}; --skip-refused rates the call without it"
            )));
        }
        if self.refused.len() >= MAX_SKIPPED {
            return Err(object.error(format_args!("more than {MAX_SKIPPED} messages are refused")));
        }
        say(format_args!(
            "note: {}",
            object.error(format_args!("left out: {reason}"))
        ));
        self.refused.push(Refused {
            line: Some(object.line),
            at: self.latest,
            reason,
        });
        Ok(())
    }
}
