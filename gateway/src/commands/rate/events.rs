//! Taking a meter through one call: its events, or one tariff and a duration.

use jiff::{SignedDuration, Timestamp};
use serde::Deserialize;
use tariffgate_charging::{Meter, MeterOptions};
use tariffgate_codec_asn1::{Message, Start};
use tariffgate_mapping::Options;

use super::bill::{Bill, Refused};
use super::parse_time;
use crate::console::note;
use crate::failure::Failure;
use crate::input::{Form, MessageArgs, message_in_text};
use crate::store::Objects;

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

fn read(line: Line) -> Result<(Timestamp, Event), String> {
    let at = parse_time(&line.at).map_err(|error| format!("at: {error}"))?;
    let event = match (&*line.event.trim().to_ascii_lowercase(), line.ber, line.xml) {
        ("message", Some(ber), None) => Event::Message(Form::Ber, ber),
        ("message", None, Some(xml)) => Event::Message(Form::Xml, xml),
        ("message", ..) => return Err("a message needs exactly one of ber and xml".into()),
        ("answer", None, None) => Event::Answer,
        ("release", None, None) => Event::Release,
        ("answer" | "release", ..) => {
            return Err("only a message has ber or xml: give it a line of its own".into());
        }
        (other, ..) => {
            return Err(format!(
                "event: found {other:.40}; allowed: message, answer or release"
            ));
        }
    };
    Ok((at, event))
}

/// What follows a message that is not accepted.
#[derive(Clone, Copy)]
pub enum OnRefusal {
    /// It is left out, and listed.
    Skip,
    /// It is an error, with this advice after the reason.
    Stop(&'static str),
}

/// `O` is shown the meter after each message that it takes, and after the answer.
pub struct Call<O> {
    meter: Meter,
    observe: O,
    latest: Timestamp,
    answer: Option<Timestamp>,
    /// When the end of the tariff released the call.
    ran_out: Option<Timestamp>,
    release: Option<Timestamp>,
    refused: Vec<Refused>,
}

impl<O: FnMut(&Meter, Timestamp) -> Result<(), String>> Call<O> {
    pub fn new(options: MeterOptions, observe: O) -> Self {
        Self {
            meter: Meter::new(options),
            observe,
            latest: Timestamp::MIN,
            answer: None,
            ran_out: None,
            release: None,
            refused: Vec::new(),
        }
    }

    /// A call with one tariff that is answered at `answer`, or else now. Gives its release.
    pub fn under_tariff(
        &mut self,
        source: &MessageArgs,
        answer: Option<Timestamp>,
        duration: SignedDuration,
    ) -> Result<Timestamp, Failure> {
        let input = source.read()?;
        input.print_notes();
        let Message::Tariff(crgt) = &input.message else {
            let kind = input.message.kind();
            return Err(Failure::refused(format_args!(
                "--tariff: found {kind}; allowed: a tariff (crgt)"
            )));
        };
        let now = || Timestamp::from_second(Timestamp::now().as_second()).unwrap_or_default();
        let answer = answer.unwrap_or_else(now);
        let release = answer
            .checked_add(duration)
            .map_err(|_| Failure::usage("--duration: the call would end after the year 9999"))?;
        (self.latest, self.answer) = (answer, Some(answer));
        self.meter.answer(answer);
        self.apply(&input.message).map_err(Failure::Refused)?;
        if crgt.control.delay_until_start {
            note("the tariff waits for START, which is taken to come with the answer");
            let start = Message::Start(Start::new(crgt.origination.clone()));
            self.apply(&start).map_err(Failure::Refused)?;
        }
        Ok(self.released_before(release).unwrap_or(release))
    }

    /// A call's events. Gives its release.
    pub fn through_events(
        &mut self,
        objects: Objects,
        mapping: &Options,
        on_refusal: OnRefusal,
    ) -> Result<Timestamp, Failure> {
        for object in objects {
            let object = object?;
            let line = object.parse().map_err(Failure::Refused)?;
            let taken = self.take(object.line, line, mapping, on_refusal);
            taken.map_err(|reason| Failure::Refused(object.error(reason)))?;
        }
        let release = self.release.ok_or_else(|| {
            Failure::refused(
                r#"the call has no end: add a last line {"at":"...","event":"release"}"#,
            )
        })?;
        Ok(self.ran_out.unwrap_or(release))
    }

    /// The answer, and the first switch-over after it.
    pub fn switch_over(&self) -> Option<(Timestamp, Timestamp)> {
        Some((self.answer?, self.meter.next_switch_over(self.answer?)?))
    }

    pub(super) fn into_bill(mut self, release: Timestamp) -> Bill {
        self.meter.release(release);
        let mut bill = Bill::new(&self.meter, self.answer, release);
        bill.refused = self.refused;
        bill
    }

    /// The instant before `next` at which the options release the call, if they do.
    fn released_before(&self, next: Timestamp) -> Option<Timestamp> {
        let end = self.meter.release_due_at().filter(|end| *end < next)?;
        note(format_args!(
            "the tariff runs out at {end}: the call is released, and nothing later is rated"
        ));
        Some(end)
    }

    fn take(
        &mut self,
        number: u64,
        line: Line,
        mapping: &Options,
        on_refusal: OnRefusal,
    ) -> Result<(), String> {
        let (at, event) = read(line)?;
        if self.release.is_some() {
            return Err("found an event after the release; allowed: one call".into());
        }
        if at < self.latest {
            return Err(format!(
                "at: found {at}, before the last event at {}; allowed: events in time order",
                self.latest
            ));
        }
        self.latest = at;
        self.ran_out = self.ran_out.or_else(|| self.released_before(at));
        match event {
            Event::Release => self.release = Some(at),
            Event::Answer if self.answer.is_some() => {
                return Err("found a second answer; allowed: one".into());
            }
            Event::Answer => {
                self.answer = Some(at);
                self.meter.answer(at);
                (self.observe)(&self.meter, at)?;
            }
            Event::Message(..) if self.ran_out.is_some() => {}
            Event::Message(form, text) => {
                let applied = self.apply_text(number, form, &text, mapping);
                applied.or_else(|reason| self.refuse(number, reason, on_refusal))?;
            }
        }
        Ok(())
    }

    fn apply_text(
        &mut self,
        line: u64,
        form: Form,
        text: &str,
        mapping: &Options,
    ) -> Result<(), String> {
        let field = if form == Form::Xml { "xml" } else { "ber" };
        let input = message_in_text(text, Some(form), mapping)
            .map_err(|error| format!("{field}: {error}"))?;
        for remark in &input.notes {
            note(format_args!("line {line}: {remark}"));
        }
        self.apply(&input.message)
    }

    fn apply(&mut self, message: &Message) -> Result<(), String> {
        (self.meter.apply(message, self.latest)).map_err(|refusal| refusal.to_string())?;
        (self.observe)(&self.meter, self.latest)
    }

    fn refuse(&mut self, line: u64, reason: String, on_refusal: OnRefusal) -> Result<(), String> {
        if let OnRefusal::Stop(advice) = on_refusal {
            return Err(reason + advice);
        }
        if self.refused.len() >= MAX_SKIPPED {
            return Err(format!("more than {MAX_SKIPPED} messages are refused"));
        }
        note(format_args!("line {line}: left out: {reason}"));
        self.refused.push(Refused {
            line: Some(line),
            at: self.latest,
            reason,
        });
        Ok(())
    }
}
