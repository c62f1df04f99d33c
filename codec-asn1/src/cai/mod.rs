//! The charge advice information (CAI) of 3GPP TS 22.024, and its two forms in BER.
//!
//! ```
//! use tariffgate_codec_asn1::cai::{Cai, Element, ForwardChargeAdvice, Service};
//!
//! let cai = Cai::new().with(Element::E4, "2.5".parse()?)?;
//! let advice = ForwardChargeAdvice::new(Service::Information, cai);
//! assert_eq!(hex::encode_upper(advice.encode()), "3008800171A103840119");
//! assert_eq!(hex::encode_upper(cai.encode_camel()), "3003830119");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod elements;
mod wire;

pub use elements::{Cai, Element, ElementError};
pub use wire::{ForwardChargeAdvice, Service};
