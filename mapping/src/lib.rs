//! Tariff conversion between ISUP BER and SIP XML by Table 1 of ETSI TS 183 058.
//!
//! The functions are pure. Each returns its result together with [`Note`]s on whatever it dropped,
//! replaced or assumed, and refuses a message whose price it would have to guess.
//!
//! ```
//! use tariffgate_mapping::{Options, ber_to_xml, xml_to_ber};
//!
//! // An add-on charge of 16 pulses.
//! let ber = hex::decode("A11880020500A103810110A30A80050282060107810101850100")?;
//! let options = Options::default();
//!
//! let xml = ber_to_xml(&ber, &options)?;
//! assert!(xml.value.contains("<addOnChargePulse>10</addOnChargePulse>"));
//! assert!(xml.notes.is_empty());
//!
//! let back = xml_to_ber(xml.value.as_bytes(), &options)?;
//! assert_eq!(back.value, ber);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! [`to_xml`] and [`from_xml`] do the same for a decoded [`Message`].
//!
#![doc = include_str!("table_1.md")]

mod from_xml;
mod options;
mod outcome;
mod time_unit;
mod to_xml;

pub use tariffgate_codec_asn1::{Message, NetworkId};
pub use tariffgate_codec_xml::{CurrencyCode, MEDIA_TYPE};

pub use from_xml::{from_xml, xml_to_ber};
pub use options::{Currencies, CurrencyClash, Options};
pub use outcome::{Converted, Error, Note, Unmappable};
pub use time_unit::IsupTimeUnit;
pub use to_xml::{ber_to_xml, to_xml, to_xml_into};

fn note_if_unusual(network: &NetworkId, notes: &mut Vec<Note>) {
    if !network.is_under_administration() {
        notes.push(Note::UnusualNetwork(network.clone()));
    }
}
