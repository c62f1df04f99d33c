//! Tariffs across a call. Every total is worked out from the standards, beside its assertion.

mod advice;
mod agreements;
mod alone;
mod endings;
mod fates;
mod forks;
mod limits;
mod maintenance;
#[allow(dead_code)]
#[path = "../../../charging/tests/procedures/messages.rs"]
mod messages;
mod metering;
mod presence;
mod random;
mod refusals;
mod scene;
mod start_stop;
mod table;
mod time_unit;
mod to_isup;
mod to_sip;
mod transport;

/// What every flow needs.
mod prelude {
    pub use tariffgate_codec_asn1::{AddOnCharge, Currency, Message, PulseUnits};
    pub use tariffgate_engine::records::{Outcome, Record};
    pub use tariffgate_ss7::isup::Message as Isup;

    pub use super::messages::{
        Edit, add_on, aocrg, crgt, cyclic, dec, flat, full, next_only, non_cyclic, once,
        per_second, pulses, reference, start, stop, switching,
    };
    pub use super::scene::*;
    pub use crate::lab::*;
}
