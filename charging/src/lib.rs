//! ETSI ES 201 296 charging procedures, an exact tariff meter and the 3GPP TS 22.024 meter.
//!
//! Nothing here does I/O or reads a clock. Each machine serves one call: it is given events with
//! the time, and is polled for what to send and for when it next wants to be called.
//!
//! | layer | its job |
//! |---|---|
//! | [`Meter`] | what the call costs, itemised, and what it will cost |
//! | [`Agreements`] | which operators may charge, in what, and how much |
//! | [`Receiver`] | identification B and the acknowledgements |
//! | [`Sender`] | one request at a time under Tcrga |
//! | [`TariffTable`] | prices by called number and time of the week |
//!
//! The layers can be used apart. [`DeterminationPoint`], [`ConnectionControlPoint`] and
//! [`GenerationPoint`] are the three roles of the standard, built from them.
//!
//! ```
//! use std::sync::Arc;
//! use std::time::Duration;
//!
//! use jiff::Timestamp;
//! use tariffgate_charging::{
//!     DeterminationPoint, GenerationOptions, GenerationPoint, Outcome, Sender, SenderOptions,
//!     TariffEntry, TariffTable, TimeUnit,
//! };
//! use tariffgate_codec_asn1::Reference;
//!
//! let mut entry = TariffEntry::new("0900", "1.99 EUR per minute");
//! entry.setup = Some("0.10 EUR".parse()?);
//! let table = TariffTable::new(&[entry], TimeUnit::default(), |_| None)?;
//! let now: Timestamp = "2026-03-02T10:00:00Z".parse()?;
//!
//! // The service provider's end determines the tariff and sends it.
//! let a = Reference::new("0.2.262.1.7".parse()?, 1);
//! let mut provider = DeterminationPoint::new(&table, "0900123", a, now).ok_or("no price")?;
//! let mut sender = Sender::new(SenderOptions::default());
//! while let Some(tariff) = provider.poll_transmit(now) {
//!     sender.push(tariff, "first tariff")?;
//! }
//!
//! // The caller's exchange checks it and acknowledges it.
//! let options = Arc::new(GenerationOptions::new("0.2.262.9.1".parse()?));
//! let mut exchange = GenerationPoint::new(options);
//! while let Some(request) = sender.poll_transmit(now) {
//!     let response = exchange.handle_message(&request, now, || 42).ok_or("no request")?;
//!     sender.handle_acknowledgement(&response.acknowledgement, now)?;
//! }
//! assert_eq!(sender.poll_event().map(|event| event.outcome), Some(Outcome::Accepted));
//!
//! // A call of 61 seconds has begun its second minute.
//! let end = now + Duration::from_secs(61);
//! exchange.answer(now);
//! exchange.release(end);
//! assert_eq!(exchange.meter().total(end).to_string(), "4.08 EUR");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub mod cai;

mod agreements;
mod list;
mod meter;
mod receiver;
mod refusal;
mod role;
mod sender;
mod span;
mod table;
mod tariff;
mod unit;

pub use agreements::{Agreement, Agreements};
pub use meter::{Due, FirstUnit, Item, ItemKind, Meter, MeterOptions, SequenceEnd, Stretch, Total};
pub use receiver::Receiver;
pub use refusal::Refusal;
pub use role::{
    ConnectionControlPoint, DeterminationPoint, GenerationOptions, GenerationPoint, ReleaseReason,
    Response,
};
pub use sender::{
    Confirmation, NotQueued, OnFailure, Outcome, Sender, SenderOptions, Stray, Unfinished,
};
pub use span::{Tcrga, TimeUnit};
pub use table::{Band, TariffEntry, TariffTable};
pub use unit::{Quantity, SettingError, Unit};
