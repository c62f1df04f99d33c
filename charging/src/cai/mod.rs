//! Advice of charge for mobile callers: 3GPP TS 22.024.
//!
//! The network describes a call's price to the handset in a [`Cai`] message of up to seven
//! elements, and the [`Handset`] works out the charge on its own clock. A [`Derivation`] finds
//! the messages for a call that is charged by ES 201 296 tariffs.
//!
//! ```
//! use std::time::Duration;
//! use tariffgate_charging::cai::{Cai, CallId, CallKind, Element, Handset, Sim};
//!
//! // 2 units at once, then 1 unit at the end of each 30 seconds.
//! let cai = Cai::new()
//!     .with(Element::E1, 1.into())?
//!     .with(Element::E2, 30.into())?
//!     .with(Element::E3, 1.into())?
//!     .with(Element::E4, 2.into())?;
//!
//! let mut handset = Handset::new(Sim::new("1234"));
//! handset.handle_call(CallId(1), CallKind::Outgoing, Duration::ZERO)?;
//! handset.handle_cai(CallId(1), &cai, Duration::ZERO)?;
//! handset.handle_release(CallId(1), Duration::from_secs(100))?;
//! assert_eq!(handset.ccm().to_string(), "5.000");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod counters;
mod derive;
mod handset;
mod network;
mod sim;

pub use derive::{Cause, Derivation, DeriveError, DeriveOptions, Deviation, Series, TimedCai};
pub use handset::{CallId, CallKind, Handset, HandsetError, HandsetEvent, Receipt};
pub use network::{IncomingAdvice, Rounded, Scaling, ScalingError};
pub use sim::{Puct, Sim, WrongPin2};
pub use tariffgate_codec_asn1::cai::{Cai, Element, ElementError};
