//! A call: one ISUP leg joined to one SIP leg, and the account of its price.
//!
//! | file | job |
//! |---|---|
//! | `slot` | the face towards the engine, and legs that outlive their call |
//! | `arrival` | reading and routing a new call |
//! | `attempts` | trying circuits, trunks and peers in turn |
//! | `setup` | the state and the timers of an unanswered call |
//! | `parties` | numbers, privacy and diversions in both protocols |
//! | `from_isup`, `from_sip` | what each leg's events do to the other leg |
//! | `bearer` | offers and answers: for a circuit, or passed through for SIP-I |
//! | `release` | the end of the call |
//! | `account` | tariffs: checked, recorded, converted and queued |
//! | `isup_leg`, `sip_leg`, `sip_i` | the legs, and what they ride on |

/// Logs a line with the call's circuit and Call-ID. Text from the wire belongs in a field, where
/// it is quoted, and never in the message.
macro_rules! log {
    ($level:ident, $details:expr, $($line:tt)+) => {{
        let details: &crate::records::CallDetails = $details;
        tracing::$level!(
            trunk = details.trunk.as_deref().unwrap_or("-"),
            circuit = details.circuit,
            call_id = details.sip_call_id.as_deref().unwrap_or("-"),
            $($line)+
        )
    }};
}

mod account;
mod arrival;
mod attempts;
mod bearer;
mod context;
mod from_isup;
mod from_sip;
mod isup_leg;
mod key;
mod parties;
mod release;
mod setup;
mod sip_i;
mod sip_leg;
mod slot;

use std::sync::Arc;
use std::time::Instant;

use jiff::Timestamp;
use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};

pub use context::{Now, Reach, Services, Wire};
pub use key::{CallKey, SHARDS, shard_of};
pub use slot::{Arrival, Input, Slot};

use crate::config::Config;
use crate::records::CallDetails;
use account::Account;
use bearer::Bearer;
use context::Context;
use isup_leg::IsupLeg;
use release::Ending;
use setup::Setup;
use sip_leg::SipLeg;
use slot::Remnant;

/// One of a call's two legs. A SIP-I session is part of the ISUP leg.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Side {
    Sip,
    Isup,
}

impl Side {
    fn other(self) -> Self {
        match self {
            Self::Sip => Self::Isup,
            Self::Isup => Self::Sip,
        }
    }
}

/// A live call, as the operator sees it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CallStatus {
    /// Who calls whom, and over what.
    #[serde(flatten)]
    pub details: CallDetails,
    /// Whether it has been answered.
    pub answered: bool,
    /// What it has cost so far.
    pub total: Decimal,
    /// The unit of the total, if there has been a tariff or add-on.
    pub unit: Option<String>,
}

struct Call {
    config: Arc<Config>,
    caller: Side,
    /// The called leg is missing until the call is routed, and between attempts.
    sip: Option<Box<SipLeg>>,
    isup: Option<Box<IsupLeg>>,
    account: Account,
    bearer: Bearer,
    /// What only an unanswered call needs.
    setup: Option<Box<Setup>>,
    ending: Option<Box<Ending>>,
}

impl Call {
    fn details(&self) -> &CallDetails {
        self.account.details()
    }

    fn is_answered(&self) -> bool {
        self.account.meter().is_answered()
    }

    fn sip_legs(&self) -> impl Iterator<Item = &SipLeg> {
        let sip_i = self.isup.as_ref().and_then(|isup| isup.sip_i());
        self.sip.as_deref().into_iter().chain(sip_i)
    }

    /// The session on one side. The ISUP side has one only on a SIP-I trunk.
    fn sip_leg(&mut self, side: Side) -> Option<&mut SipLeg> {
        match side {
            Side::Sip => self.sip.as_deref_mut(),
            Side::Isup => self.isup.as_mut()?.sip_i_mut(),
        }
    }

    fn handle(&mut self, input: Input<'_>, cx: &mut Context<'_>) {
        let is_for_isup = self.isup.as_ref().is_some_and(|isup| isup.is_meant(&input));
        let is_unsent = self.isup.as_ref().is_some_and(|isup| isup.is_unsent());
        match input {
            Input::Isup(_, message) if is_for_isup && is_unsent => {
                self.handle_foreign_message(message, cx);
            }
            Input::Media(event) => self.handle_media(event, cx),
            Input::Release(cause, why) => self.release(cause, why, cx),
            Input::CircuitLost { repeat: true, .. } if is_for_isup => self.repeat_attempt(cx),
            Input::Timeout => {
                self.sip.iter_mut().for_each(|sip| sip.handle(&input, cx));
                self.isup.iter_mut().for_each(|leg| leg.handle(&input, cx));
                self.account.handle_timeout(cx);
                self.handle_setup_timeout(cx);
            }
            _ if is_for_isup => self.isup.iter_mut().for_each(|leg| leg.handle(&input, cx)),
            _ => (self.sip.iter_mut())
                .filter(|sip| sip.is_meant(&input))
                .for_each(|sip| sip.handle(&input, cx)),
        }
    }

    /// Acts on the legs' events and sends what has become possible, until neither leads to more.
    fn settle(&mut self, cx: &mut Context<'_>) {
        self.take_events(cx);
        loop {
            self.account.poll_table(cx);
            self.enforce_charging(cx);
            if !self.is_cut_off() {
                self.speak_to_isup(cx);
                self.speak_to_sip(cx);
            }
            self.sip.iter_mut().for_each(|sip| sip.transmit(cx));
            self.isup.iter_mut().for_each(|isup| isup.transmit(cx));
            if !self.take_events(cx) && !self.offer_what_is_owed(cx) {
                return;
            }
        }
    }

    /// Returns whether there were any.
    fn take_events(&mut self, cx: &mut Context<'_>) -> bool {
        let mut any = false;
        loop {
            if let Some(event) = self.isup.as_mut().and_then(|isup| isup.leg.poll_event()) {
                self.handle_isup_event(event, cx);
            } else if let Some(event) = self.sip_leg(Side::Isup).and_then(SipLeg::poll_event) {
                self.handle_sip_i_event(event, cx);
            } else if let Some(event) = self.sip_leg(Side::Sip).and_then(SipLeg::poll_event) {
                self.handle_sip_event(event, cx);
            } else {
                return any;
            }
            any = true;
        }
    }

    fn poll_timeout(&self, start: Now) -> Option<Instant> {
        let charging = self.account.poll_timeout(self.can_advise());
        let ending = self.ending.as_ref().and_then(|_| self.grace_until());
        let setup = self.setup.as_ref().and_then(|setup| setup.poll_timeout());
        [
            self.sip.as_ref().and_then(|sip| sip.poll_timeout()),
            self.isup.as_ref().and_then(|isup| isup.poll_timeout()),
            charging.and_then(|at| start.instant_at(at)),
            ending,
            setup,
        ]
        .into_iter()
        .flatten()
        .min()
    }

    fn status(&self, now: Timestamp) -> CallStatus {
        let total = self.account.meter().total(now);
        CallStatus {
            details: self.details().clone(),
            answered: self.is_answered(),
            total: total.amount,
            unit: total.unit.map(|unit| self.details().name_of(unit)),
        }
    }
}
