//! SIP tariff (ETSI TS 183 058) and advice of charge XML bodies.
//!
//! [`Document`] is a body of type [`MEDIA_TYPE`]. The reader is generous about spelling (prefixes,
//! encodings, comments, the order of fields) and strict about meaning: it refuses what it does not
//! know, and never guesses a value that a price depends on.
//!
//! ```
//! use tariffgate_codec_asn1::{AddOnCharge, PulseUnits};
//! use tariffgate_codec_xml::{Content, Dialect, Document, Remark};
//!
//! let xml = "<messageType><aocrg>
//!   <chargingControlIndicators><delayUntilStart>0</delayUntilStart></chargingControlIndicators>
//!   <addOnCharge><addOnChargePulse>10</addOnChargePulse></addOnCharge>
//!   <originationIdentification>
//!     <networkIdentification>0282060107</networkIdentification><referenceID>1</referenceID>
//!   </originationIdentification>
//! </aocrg></messageType>";
//! let (document, remarks) = Document::read(xml.as_bytes(), Dialect::default())?;
//! assert_eq!(document.content, Content::AddOn(AddOnCharge::Pulse(PulseUnits(16))));
//! assert_eq!(remarks, [Remark::NoNamespace]);
//! assert!(document.write(Dialect::default()).contains("<currency>XXX</currency>"));
//! # Ok::<(), tariffgate_codec_xml::ReadError>(())
//! ```

pub mod aoc;

mod error;
mod sci;
mod xml;

pub use error::{Position, ReadError, Remark};
pub use sci::{
    Content, CurrencyCode, Dialect, Document, Field, Identification, InvalidCurrencyCode,
    MEDIA_TYPE, NAMESPACE,
};

/// The most bytes that one document may have.
pub const MAX_BYTES: usize = 64 * 1024;

/// How deep elements may lie inside each other.
pub const MAX_DEPTH: usize = 32;
