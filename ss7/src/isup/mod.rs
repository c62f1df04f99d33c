//! The ISDN user part, ITU-T and ETSI variant: messages (Q.763) and procedures (Q.764).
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
mod message;
mod number;
mod parameters;

pub use cause::*;
pub(crate) use codes::code_points;
pub use codes::{Cic, MessageType, ParameterCode};
pub use error::Error;
pub use indicators::*;
pub use message::{MAX_MESSAGE, Message, Parameter};
pub use number::*;
pub use parameters::*;
