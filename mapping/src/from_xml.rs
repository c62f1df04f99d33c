//! From SIP to ISUP.

use tariffgate_codec_asn1::{
    ChargingInformation, ControlIndicators, Currency, Format, Message, NetworkId, Reference,
};
use tariffgate_codec_xml::{Content, Document, Field, Identification};

use crate::{Converted, Error, Note, Options, note_if_unusual};

const ALLOWED_NETWORK: &str = "the hex of an object identifier's BER contents \
    (0282060107 for 0.2.262.1.7), or text that has been given an alias";
const ALLOWED_CURRENCY: &str =
    "XXX, one of the 27 currencies of ES 201 296, or a code that has been given a number";

/// Converts an XML body to a message in BER.
pub fn xml_to_ber(xml: &[u8], options: &Options) -> Result<Converted<Vec<u8>>, Error> {
    let Converted { value, notes } = from_xml(xml, options)?;
    Ok(Converted {
        value: value.encode(),
        notes,
    })
}

/// Converts an XML body to a message, which is a tariff or an add-on.
pub fn from_xml(xml: &[u8], options: &Options) -> Result<Converted<Message>, Error> {
    let (document, remarks) = Document::read(xml, options.dialect())?;
    let mut notes = remarks.into_iter().map(Note::Xml).collect();
    let value = match document.content {
        Content::Tariff(mut charge) => {
            if let Some(unit) = options.isup_time_unit {
                unit.towards_isup().restate(&mut charge, &mut notes)?;
            }
            information(document, charge, charge.format(), options, &mut notes).map(Message::Tariff)
        }
        Content::AddOn(charge) => {
            information(document, charge, charge.format(), options, &mut notes).map(Message::AddOn)
        }
    };
    match value {
        Ok(value) => Ok(Converted { value, notes }),
        Err(field @ Field::Currency) => Err(field.refusal(xml, ALLOWED_CURRENCY).into()),
        Err(field) => Err(field.refusal(xml, ALLOWED_NETWORK).into()),
    }
}

/// Fails with the field that BER cannot carry.
fn information<C>(
    document: Document,
    charge: C,
    format: Format,
    options: &Options,
    notes: &mut Vec<Note>,
) -> Result<ChargingInformation<C>, Field> {
    let origination = match reference(&document.origination, options, notes) {
        Some(reference) => reference,
        None => {
            let network = options
                .fallback_network
                .clone()
                .ok_or(Field::OriginationNetwork)?;
            let Identification { network: text, id } = document.origination;
            notes.push(Note::OriginationReplaced {
                text,
                network: network.clone(),
            });
            Reference::new(network, id)
        }
    };
    let mut destination = None;
    if let Some(identification) = document.destination {
        destination = reference(&identification, options, notes);
        if destination.is_none() {
            // The fall-back names the sender, so it cannot stand in for the receiver as well.
            options
                .fallback_network
                .as_ref()
                .ok_or(Field::DestinationNetwork)?;
            notes.push(Note::DestinationDropped {
                text: identification.network,
            });
        }
    }
    let currency = match document.currency {
        Some(code) => options.currencies.currency(code).ok_or(Field::Currency)?,
        None => {
            notes.extend((format == Format::Currency).then_some(Note::CurrencyMissing));
            Currency::NO_INDICATION
        }
    };
    let control = ControlIndicators {
        subscriber_charge: options.subscriber_charge,
        restart: document.restart,
        delay_until_start: document.delay_until_start,
    };
    Ok(ChargingInformation {
        control,
        charge,
        extension: None,
        origination,
        destination,
        currency,
    })
}

/// An alias comes first, since a peer's private numbering may happen to be valid BER.
fn reference(
    identification: &Identification,
    options: &Options,
    notes: &mut Vec<Note>,
) -> Option<Reference> {
    let text = &identification.network;
    let network = match options.alias(text) {
        Some(network) => {
            notes.push(Note::Aliased {
                text: text.clone(),
                network: network.clone(),
            });
            network.clone()
        }
        None => {
            let mut buffer = [0; NetworkId::MAX_OCTETS];
            let contents = buffer.get_mut(..text.len() / 2)?;
            hex::decode_to_slice(text, contents).ok()?;
            NetworkId::from_contents(contents).ok()?
        }
    };
    note_if_unusual(&network, notes);
    Some(Reference::new(network, identification.id))
}
