//! The ISDN user part, ITU-T and ETSI variant: messages (Q.763) and procedures (Q.764).
//!
//! A [`Message`] is read and written by itself, a [`Leg`] runs one call, and a [`Trunk`] looks
//! after the circuits that calls run on.
//!
//! ```
//! use tariffgate_ss7::isup::{CalledNumber, Message, NatureOfAddress};
//!
//! let called = CalledNumber::new(NatureOfAddress::NATIONAL, "9001234".parse()?);
//! let octets = Message::iam(&called).on(7.try_into()?).encode()?;
//!
//! let iam = Message::decode(&octets)?;
//! assert_eq!(iam.require::<CalledNumber>()?.digits.as_str(), "9001234");
//! # Ok::<(), tariffgate_ss7::isup::Error>(())
//! ```

mod cause;
mod codes;
mod error;
mod format;
mod indicators;
mod leg;
mod message;
mod number;
mod options;
mod parameters;
mod trunk;
mod unrecognized;

pub use cause::*;
pub(crate) use codes::code_points;
pub use codes::{Cic, MessageType, ParameterCode};
pub use error::Error;
pub use indicators::*;
pub use leg::{Direction, Event, Leg, Received, Release, ReleasedBy, State};
pub use message::{MAX_MESSAGE, Message, Parameter};
pub use number::*;
pub use options::{Options, Timer, Timers};
pub use parameters::*;
pub use trunk::{
    Blocking, CircuitStatus, Circuits, Control, Counts, Disposition, InvalidCircuits, Trunk,
    TrunkEvent, Usage,
};
