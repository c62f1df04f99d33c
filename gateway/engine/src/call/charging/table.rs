//! The gateway's own price for a call, from the tariff table.

use jiff::Timestamp;
use tariffgate_charging::DeterminationPoint;
use tariffgate_codec_asn1::Message;

use super::caps::Caps;
use super::register::Register;
use crate::call::Context;
use crate::cause::{self, ReleaseCause};

#[derive(Default)]
pub struct Table {
    point: Option<Box<DeterminationPoint>>,
    is_running: bool,
}

impl Table {
    /// Looks the called number up. A call whose price its cap forbids is refused.
    pub fn open(called: &str, register: &Register, cx: &Context<'_>) -> Result<Self, ReleaseCause> {
        let config = register.config();
        if config.table.is_empty() {
            return Ok(Self::default());
        }
        let origination = register.fresh_reference(cx);
        let point = DeterminationPoint::new(&config.table, called, origination, cx.utc);
        let caps = Caps::of(config, register.details());
        if !config.settings.charging.operator.is_empty()
            && let Some(first) = point.clone().and_then(|mut it| it.poll_transmit(cx.utc))
            && let Some(operator) = caps.forbid(&first, register.meter().clone(), cx.utc)
        {
            let why = format!("the call's price is above the max_per_call of operator {operator}");
            return Err(ReleaseCause::new(cause::CALL_REJECTED, why));
        }
        Ok(Self {
            point: point.map(Box::new),
            is_running: false,
        })
    }

    pub fn prices_call(&self) -> bool {
        self.point.is_some()
    }

    pub fn set_running(&mut self, is_running: bool) {
        self.is_running = is_running;
    }

    /// The call's first tariff, and later each next one.
    pub fn poll_transmit(&mut self, now: Timestamp) -> Option<Message> {
        (self.point.as_mut().filter(|_| self.is_running))?.poll_transmit(now)
    }

    pub fn poll_timeout(&self) -> Option<Timestamp> {
        (self.point.as_ref().filter(|_| self.is_running))?.poll_timeout()
    }
}
