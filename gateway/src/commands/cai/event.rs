//! The events of a handset's script: what `cai meter` reads and `cai derive` writes.

use std::time::Duration;

use tariffgate_charging::cai::{Cai, CallId, CallKind};

use super::json::{self, Fields};

pub struct Event {
    pub at: Duration,
    pub name: &'static str,
    pub call: CallId,
    pub action: Action,
}

#[derive(Clone, Copy)]
pub enum Action {
    Call(CallKind),
    Cai(Cai),
    ServiceChange(Cai),
    Segments(u32),
    Release,
    LinkFailure,
    Reestablishment,
    SwitchOff,
    Read,
}

/// An event's name, the fields that it may have besides `at` and `event`, and their reader.
type Shape = (
    &'static str,
    &'static str,
    fn(&mut Fields) -> Result<Action, String>,
);

const SHAPES: [Shape; 9] = [
    ("cai", ", call, e1 to e7", |fields| {
        fields.cai().map(Action::Cai)
    }),
    ("segments", ", call, count", segments),
    ("release", ", call", |_| Ok(Action::Release)),
    ("call", ", call, kind", call),
    ("service-change", ", call, e1 to e7", |fields| {
        fields.cai().map(Action::ServiceChange)
    }),
    ("link-failure", "", |_| Ok(Action::LinkFailure)),
    ("reestablishment", "", |_| Ok(Action::Reestablishment)),
    ("switch-off", "", |_| Ok(Action::SwitchOff)),
    ("read", "", |_| Ok(Action::Read)),
];

const COUNTS: &str = "0 to 4294967295";

impl Event {
    pub fn read(mut fields: Fields) -> Result<Self, String> {
        let shapes = SHAPES.map(|shape| (shape.0, shape));
        let (name, allowed, read) = (fields.word("event", &shapes)?)
            .ok_or_else(|| format!("event is missing; allowed: {}", json::list(&shapes)))?;
        let at = fields
            .at()?
            .ok_or("at is missing: give the time in seconds")?;
        let call = match allowed.contains("call") {
            true => fields.whole("call", COUNTS)?,
            false => None,
        };
        let action = read(&mut fields)?;
        fields.finish(&format!("at, event{allowed}"))?;
        Ok(Self {
            at,
            name,
            call: CallId(call.unwrap_or(1)),
            action,
        })
    }
}

fn segments(fields: &mut Fields) -> Result<Action, String> {
    let count = fields.whole("count", COUNTS)?;
    Ok(Action::Segments(
        count.ok_or("count is missing: give the number of segments")?,
    ))
}

fn call(fields: &mut Fields) -> Result<Action, String> {
    let kinds = [
        ("outgoing", CallKind::Outgoing),
        ("incoming", CallKind::Incoming),
        ("emergency", CallKind::Emergency),
    ];
    Ok(Action::Call(
        fields.word("kind", &kinds)?.unwrap_or(CallKind::Outgoing),
    ))
}
