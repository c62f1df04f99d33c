//! From ISUP to SIP.

use tariffgate_codec_asn1::{ChargingInformation, Criticality, Message, Reference};
use tariffgate_codec_xml::{Content, Document, Identification};

use crate::{Converted, Error, Note, Options, Unmappable, note_if_unusual};

/// Converts a message in BER to an XML body.
pub fn ber_to_xml(ber: &[u8], options: &Options) -> Result<Converted<String>, Error> {
    to_xml(&Message::decode(ber)?, options).map_err(|error| error.located_in(ber))
}

/// Converts a message to an XML body.
pub fn to_xml(message: &Message, options: &Options) -> Result<Converted<String>, Error> {
    let Converted { value, notes } = to_document(message, options)?;
    Ok(Converted {
        value: value.write(options.dialect()),
        notes,
    })
}

/// As [`to_xml`], appending to a buffer that is used again and again. A refusal appends nothing.
pub fn to_xml_into(
    message: &Message,
    options: &Options,
    xml: &mut String,
) -> Result<Vec<Note>, Error> {
    let Converted { value, notes } = to_document(message, options)?;
    value.write_into(options.dialect(), xml);
    Ok(notes)
}

fn to_document(message: &Message, options: &Options) -> Result<Converted<Document>, Error> {
    match message {
        Message::Tariff(fields) => {
            let (mut charge, mut notes) = (fields.charge, Vec::new());
            if let Some(unit) = options.isup_time_unit.filter(|unit| !unit.only_from_xml) {
                unit.towards_sip().restate(&mut charge, &mut notes)?;
            }
            document(fields, Content::Tariff(charge), options, notes)
        }
        Message::AddOn(fields) => {
            document(fields, Content::AddOn(fields.charge), options, Vec::new())
        }
        other => Err(Error::NoXmlForm(other.kind())),
    }
}

fn document<C>(
    fields: &ChargingInformation<C>,
    content: Content,
    options: &Options,
    mut notes: Vec<Note>,
) -> Result<Converted<Document>, Error> {
    if fields.control.subscriber_charge {
        notes.push(Note::SubscriberChargeDropped);
    }
    if let Some(extension) = &fields.extension {
        let code = extension.code.clone();
        match extension.criticality {
            Criticality::Ignore => notes.push(Note::ExtensionDropped(code)),
            Criticality::Abort => return Err(Unmappable::AbortExtension(code).into()),
        }
    }
    let currency = options
        .currencies
        .code(fields.currency)
        .ok_or(Unmappable::Currency(fields.currency))?;
    let value = Document {
        restart: fields.control.restart,
        delay_until_start: fields.control.delay_until_start,
        content,
        origination: identification(&fields.origination, &mut notes),
        destination: fields
            .destination
            .as_ref()
            .map(|reference| identification(reference, &mut notes)),
        currency: Some(currency),
    };
    Ok(Converted { value, notes })
}

fn identification(reference: &Reference, notes: &mut Vec<Note>) -> Identification {
    note_if_unusual(&reference.network, notes);
    Identification {
        network: hex::encode_upper(reference.network.contents()),
        id: reference.id,
    }
}
