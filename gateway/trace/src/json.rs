//! A call as the object of `trace --json`.

use std::fmt::Display;
use std::num::NonZeroU16;

use jiff::Timestamp;
use rust_decimal::Decimal;
use serde::{Serialize, Serializer};
use tariffgate_charging::Unit;
use tariffgate_codec_asn1::{Message, Reference};

use super::leg::{Form, Label, Leg, Name, Node, Protocol};
use super::{Call, Finding};

struct Text<T>(T);

impl<T: Display> Serialize for Text<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

#[derive(Serialize)]
struct CallObject<'a> {
    call: u64,
    calling: Option<&'a str>,
    called: Option<&'a str>,
    start: Timestamp,
    duration_ms: Option<i64>,
    total: Decimal,
    unit: Option<Unit>,
    complete: bool,
    findings: &'a [Finding],
    notes: &'a [String],
    legs: Vec<LegObject<'a>>,
}

#[derive(Serialize)]
struct LegObject<'a> {
    protocol: Protocol,
    #[serde(skip_serializing_if = "Option::is_none")]
    circuit: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    call_id: Option<&'a str>,
    from: Text<Node>,
    to: Text<Node>,
    calling: Option<&'a str>,
    called: Option<&'a str>,
    start: Option<Timestamp>,
    answer: Option<Timestamp>,
    release: Option<Timestamp>,
    cause: Option<u8>,
    total: Decimal,
    unit: Option<Unit>,
    complete: bool,
    charging: Vec<ChargingObject<'a>>,
    messages: Vec<MessageObject>,
}

#[derive(Serialize)]
struct ChargingObject<'a> {
    frame: u64,
    at: Timestamp,
    kind: Option<&'static str>,
    form: Form,
    origination: Option<&'a Reference>,
    words: String,
    outcome: &'static str,
}

#[derive(Serialize)]
struct MessageObject {
    frame: u64,
    at: Timestamp,
    name: Text<Label>,
    forward: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    repeats: Option<NonZeroU16>,
}

impl Call {
    fn leg_object<'a>(&'a self, at: usize, leg: &'a Leg) -> LegObject<'a> {
        let known = |number: &'a str| Some(number).filter(|number| !number.is_empty());
        let (circuit, call_id) = match &leg.name {
            Name::Circuit(cic) => (Some(cic.get()), None),
            Name::CallId(call_id) => (None, Some(&**call_id)),
        };
        let charging = leg.items.iter().map(|item| ChargingObject {
            frame: item.place.frame,
            at: item.place.at,
            kind: match item.noun() {
                "advice" => Some("aoc"),
                _ => item.message().map(|message| message.kind().name()),
            },
            form: item.form,
            origination: item.message().map(Message::origination),
            words: self.words(item),
            outcome: item.outcome(),
        });
        let messages = leg.steps.iter().map(|step| MessageObject {
            frame: step.place.frame,
            at: step.place.at,
            name: Text(step.label),
            forward: step.forward,
            repeats: NonZeroU16::new(step.repeats),
        });
        LegObject {
            protocol: leg.protocol,
            circuit,
            call_id,
            from: Text(leg.caller),
            to: Text(leg.callee),
            calling: known(&leg.calling),
            called: known(&leg.called),
            start: leg.has_start.then_some(leg.first.at),
            answer: leg.answered(),
            release: leg.released(),
            cause: leg.cause(),
            total: self.totals[at].amount,
            unit: self.totals[at].unit,
            complete: self.is_whole(leg),
            charging: charging.collect(),
            messages: messages.collect(),
        }
    }
}

impl Serialize for Call {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let legs = self.legs.iter().enumerate();
        let object = CallObject {
            call: self.number,
            calling: self.calling(),
            called: self.called(),
            start: self.began(),
            duration_ms: self.duration(),
            total: self.total().amount,
            unit: self.total().unit,
            complete: self.is_complete(),
            findings: &self.findings,
            notes: &self.notes,
            legs: legs.map(|(at, leg)| self.leg_object(at, leg)).collect(),
        };
        object.serialize(serializer)
    }
}
