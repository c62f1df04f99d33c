//! The call that `cai derive` works on: one tariff and a duration, or the events that `rate` takes.

use std::path::Path;
use std::time::Duration;

use jiff::Timestamp;
use serde::Deserialize;
use tariffgate_charging::cai::{Derivation, DeriveError, Series};
use tariffgate_charging::{Meter, MeterOptions};
use tariffgate_codec_asn1::{Message, Start};
use tariffgate_mapping::Options;

use super::note;
use crate::commands::rate::parse_time;
use crate::failure::Failure;
use crate::input::{Form, MessageArgs, message_in_text};
use crate::records::{Object, Objects};

pub struct Call {
    meter: Meter,
    derivation: Derivation,
    now: Timestamp,
}

#[derive(Deserialize)]
struct Line {
    at: String,
    event: String,
    ber: Option<String>,
    xml: Option<String>,
}

impl Call {
    pub fn new(options: MeterOptions, derivation: Derivation) -> Self {
        Self {
            meter: Meter::new(options),
            derivation,
            now: Timestamp::MIN,
        }
    }

    /// The series for a call that is answered at `answer`, with one tariff.
    pub fn under_tariff(
        mut self,
        source: &MessageArgs,
        answer: Timestamp,
        duration: Duration,
    ) -> Result<Series, Failure> {
        let input = source.read()?;
        input.print_notes();
        let Message::Tariff(crgt) = &input.message else {
            let kind = input.message.kind();
            return Err(Failure::refused(format_args!(
                "message: found {kind}; allowed: a tariff (crgt)"
            )));
        };
        self.now = answer;
        self.meter.answer(answer);
        self.apply(&input.message).map_err(Failure::Refused)?;
        if crgt.control.delay_until_start {
            note("the tariff waits for START, which is taken to come with the answer");
            let start = Message::Start(Start::new(crgt.origination.clone()));
            self.apply(&start).map_err(Failure::Refused)?;
        }
        if let Some(switch_over) = self.meter.next_switch_over(answer) {
            note(format_args!(
                "the call is answered at {answer}, and the tariff changes at {switch_over}"
            ));
        }
        self.now = answer.checked_add(duration).unwrap_or(Timestamp::MAX);
        self.release()
    }

    /// The series for a file of events.
    pub fn through_events(
        mut self,
        path: Option<&Path>,
        mapping: &Options,
    ) -> Result<Series, Failure> {
        let mut objects = Objects::open(path)?;
        while let Some(object) = objects.next_object()? {
            let line = object
                .parse()
                .map_err(|error| match self.now == Timestamp::MIN {
                    true => {
                        format!(
                            "{error} (for a tariff rather than a call's events, add --duration)"
                        )
                    }
                    false => error,
                });
            let released = line.and_then(|line| {
                self.take(line, &object, mapping)
                    .map_err(|error| object.error(error))
            });
            if released.map_err(Failure::Refused)? {
                return match objects.next_object()? {
                    Some(extra) => Err(Failure::Refused(
                        extra.error("the call has been released; allowed: one call"),
                    )),
                    None => self.release(),
                };
            }
        }
        Err(Failure::refused("the events end without a release"))
    }

    /// Acts on an event, and says whether it is the release.
    fn take(&mut self, line: Line, object: &Object, mapping: &Options) -> Result<bool, String> {
        let at = parse_time(&line.at).map_err(|error| format!("at: {error}"))?;
        if at < self.now {
            return Err(format!(
                "at: found {at}; allowed: {} or later, as events are in order of time",
                self.now
            ));
        }
        self.now = at;
        let (form, text) = match (&*line.event.trim().to_ascii_lowercase(), line.ber, line.xml) {
            ("release", None, None) => return Ok(true),
            ("answer", None, None) if !self.meter.is_answered() => {
                self.meter.answer(at);
                return self.observe().map(|()| false);
            }
            ("message", Some(ber), None) => (Form::Ber, ber),
            ("message", None, Some(xml)) => (Form::Xml, xml),
            (event, ..) => {
                return Err(format!(
                    "event: found {event:.40}; allowed: message with one of ber and xml, or else one answer and one release with neither"
                ));
            }
        };
        if self.ran_out().is_none() {
            let input =
                message_in_text(&text, Some(form), mapping).map_err(|error| error.to_string())?;
            input.notes.iter().for_each(|text| note(object.error(text)));
            self.apply(&input.message)?;
        }
        Ok(false)
    }

    fn apply(&mut self, message: &Message) -> Result<(), String> {
        (self.meter.apply(message, self.now)).map_err(|refusal| refusal.to_string())?;
        self.observe()
    }

    fn observe(&mut self) -> Result<(), String> {
        (self.derivation.observe(&self.meter, self.now)).map_err(|error| error.to_string())
    }

    /// When the end of the tariff released the call, if it has.
    fn ran_out(&self) -> Option<Timestamp> {
        self.meter.release_due_at().filter(|&end| end < self.now)
    }

    fn release(self) -> Result<Series, Failure> {
        let release = (self.ran_out()).inspect(|end| {
            note(format_args!(
                "the tariff runs out at {end}, which ends the call"
            ))
        });
        self.derivation
            .finish(release.unwrap_or(self.now))
            .map_err(|error| match error {
                DeriveError::PriceNeeded(_)
                | DeriveError::PriceForPulses
                | DeriveError::Price(_) => {
                    Failure::usage(format_args!("--price-per-unit: {error}"))
                }
                _ => Failure::refused(error),
            })
    }
}
