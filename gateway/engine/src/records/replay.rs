//! Metering a call again from its events.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use tariffgate_charging::{Meter, MeterOptions};
use tariffgate_codec_asn1::Message;

use super::{Event, EventKind, Outcome};

/// An accepted message that is not in the total.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Uncounted {
    /// Its number.
    pub message: u32,
    /// Why not.
    pub reason: String,
}

/// The meter that a call's events lead to.
#[derive(Clone, Debug)]
pub struct Replay {
    /// The meter after the last event.
    pub meter: Meter,
    /// The messages that were voided, and those that make no sense without a voided one.
    pub uncounted: Vec<Uncounted>,
}

impl Replay {
    pub(super) fn of(options: MeterOptions, events: &[Event]) -> Self {
        let voided: HashMap<_, _> = events.iter().filter_map(|it| it.what.voided()).collect();
        let mut meter = Meter::new(options);
        let mut uncounted = Vec::new();
        for event in events {
            match &event.what {
                EventKind::Answer => meter.answer(event.at),
                EventKind::Message { message, ber, .. } => {
                    let applied = match voided.get(message) {
                        Some(Outcome::NeverSent) => Err("the call ended before it was sent".into()),
                        Some(Outcome::Struck) => Err("charging had ended".into()),
                        Some(_) => Err("the exchange did not accept it".into()),
                        None => apply(&mut meter, ber, event),
                    };
                    if let Err(reason) = applied {
                        let message = *message;
                        uncounted.push(Uncounted { message, reason });
                    }
                }
                _ => {}
            }
        }
        Self { meter, uncounted }
    }
}

fn apply(meter: &mut Meter, ber: &[u8], event: &Event) -> Result<(), String> {
    let message = Message::decode(ber).map_err(|error| error.to_string())?;
    meter
        .apply(&message, event.at)
        .map_err(|refusal| refusal.to_string())
}
