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

const KINDS: [(&str, CallKind); 3] = [
    ("outgoing", CallKind::Outgoing),
    ("incoming", CallKind::Incoming),
    ("emergency", CallKind::Emergency),
];

const COUNTS: &str = "0 to 4294967295";

impl Event {
    pub fn read(mut fields: Fields) -> Result<Self, String> {
        // Each event's name, the fields that it may have besides `at` and `event`, and its action
        // as it is before those are read.
        let elements = ", call, e1 to e7";
        let shapes = [
            ("cai", elements, Action::Cai(Cai::new())),
            ("segments", ", call, count", Action::Segments(0)),
            ("release", ", call", Action::Release),
            ("call", ", call, kind", Action::Call(CallKind::Outgoing)),
            (
                "service-change",
                elements,
                Action::ServiceChange(Cai::new()),
            ),
            ("link-failure", "", Action::LinkFailure),
            ("reestablishment", "", Action::Reestablishment),
            ("switch-off", "", Action::SwitchOff),
            ("read", "", Action::Read),
        ];
        let shapes = shapes.map(|shape| (shape.0, shape));
        let (name, allowed, mut action) = (fields.word("event", &shapes)?)
            .ok_or_else(|| format!("event is missing; allowed: {}", json::list(&shapes)))?;
        let at = fields
            .at()?
            .ok_or("at is missing: give the time in seconds")?;
        let call = match allowed.contains("call") {
            true => fields.whole("call", COUNTS)?,
            false => None,
        };
        match &mut action {
            Action::Cai(cai) | Action::ServiceChange(cai) => *cai = fields.cai()?,
            Action::Call(kind) => *kind = fields.word("kind", &KINDS)?.unwrap_or(*kind),
            Action::Segments(count) => {
                let given = fields.whole("count", COUNTS)?;
                *count = given.ok_or("count is missing: give the number of segments")?;
            }
            _ => {}
        }
        fields.finish(&format!("at, event{allowed}"))?;
        Ok(Self {
            at,
            name,
            call: CallId(call.unwrap_or(1)),
            action,
        })
    }
}
