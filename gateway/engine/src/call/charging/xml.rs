//! Reads the SIP peer's tariff bodies.

use bytes::Bytes;
use tariffgate_codec_asn1::{Message, Reference};
use tariffgate_mapping::{Converted, Error, from_xml};

use super::Refused;
use crate::config::Peer;

/// A body, and what it says.
pub struct Body {
    pub xml: Bytes,
    pub converted: Result<Converted<Message>, Refused>,
}

impl Body {
    pub fn is_add_on(&self) -> bool {
        (self.converted.as_ref()).is_ok_and(|it| matches!(it.value, Message::AddOn(_)))
    }
}

#[derive(Default)]
pub struct XmlReader {
    /// The network identification that is no OID, and the one of ours that stands in for it.
    substitute: Option<Box<(String, Reference)>>,
}

impl XmlReader {
    /// `fresh` gives an identification of the gateway's own.
    pub fn read(
        &mut self,
        xml: Bytes,
        peer: Option<&Peer>,
        fresh: impl FnOnce() -> Reference,
    ) -> Body {
        let converted = peer.ok_or_else(Refused::no_peer);
        let converted = converted.and_then(|peer| self.convert(&xml, peer, fresh));
        Body { xml, converted }
    }

    fn convert(
        &mut self,
        xml: &[u8],
        peer: &Peer,
        fresh: impl FnOnce() -> Reference,
    ) -> Result<Converted<Message>, Refused> {
        let mut converted = from_xml(xml, &peer.mapping).map_err(|error| match error {
            Error::Xml(_) => Refused::new("malformed", error),
            _ => Refused::new("unmappable", error),
        })?;
        let Some(text) = converted.replaced_origination().map(String::from) else {
            return Ok(converted);
        };
        let first = Box::new((text.clone(), fresh()));
        let (known, ours) = &**self.substitute.get_or_insert(first);
        // Under one identification, two senders' tariffs would replace each other and not add up.
        if *known != text {
            let text = format!(
                "network {text:?} is no object identifier, and {known:?} already has the \
                 gateway's own in this call; give one of them an alias"
            );
            return Err(Refused::new("unknown-network", text));
        }
        match &mut converted.value {
            Message::Tariff(crgt) => crgt.origination = ours.clone(),
            Message::AddOn(aocrg) => aocrg.origination = ours.clone(),
            _ => {}
        }
        Ok(converted)
    }
}
