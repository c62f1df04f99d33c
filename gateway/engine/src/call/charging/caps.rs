//! What each operator may charge in one call (`max_per_call`).

use std::borrow::Cow;
use std::time::Duration;

use jiff::Timestamp;
use tariffgate_charging::{Agreements, Meter};
use tariffgate_codec_asn1::{Message, NetworkId};

use crate::config::Config;
use crate::records::CallDetails;

/// The agreements that hold for a call's peer or its trunk.
pub struct Caps<'a>(Option<Cow<'a, Agreements>>);

impl<'a> Caps<'a> {
    pub fn of(config: &'a Config, details: &CallDetails) -> Self {
        let senders = [&details.peer, &details.trunk].map(|it| it.as_deref().unwrap_or_default());
        Self(config.settings.charging.operator.held_by(&senders))
    }

    /// The last instant at which a release keeps every operator within its cap, and the operator
    /// that reaches its cap then.
    pub fn reached_at<'m>(&self, meter: &'m Meter) -> Option<(Timestamp, &'m NetworkId)> {
        self.0.as_ref()?.cap_reached_at(meter)
    }

    /// An operator that a release at this instant would leave above its cap.
    pub fn passed_at(&self, meter: &Meter, release: Timestamp) -> Option<NetworkId> {
        let (agreements, unit) = (self.0.as_ref()?, meter.unit()?);
        let is_passed = |operator: &&NetworkId| {
            agreements.cap_per_call(operator, unit).is_some_and(|cap| {
                let mut meter = meter.clone();
                meter.release(release);
                meter.operator_total(operator, release).amount > cap
            })
        };
        meter.operators().find(is_passed).cloned()
    }

    /// The operator whose cap this first tariff would pass, in an attempt or in the shortest call.
    pub fn forbid(&self, tariff: &Message, mut meter: Meter, now: Timestamp) -> Option<NetworkId> {
        meter.apply(tariff, now).ok()?;
        self.passed_at(&meter, now).or_else(|| {
            meter.answer(now);
            self.passed_at(&meter, now.checked_add(Duration::from_millis(1)).ok()?)
        })
    }
}
