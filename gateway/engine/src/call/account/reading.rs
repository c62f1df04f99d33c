//! Tariff bodies from the SIP peer.

use bytes::Bytes;
use tariffgate_codec_asn1::Message;
use tariffgate_mapping::{Converted, Error, MEDIA_TYPE, from_xml};
use tariffgate_sip::{Fork, Part};

use super::{Account, Context, Refused, Side};
use crate::records::Source;

pub(in crate::call) fn is_tariff(part: &Part) -> bool {
    part.is(MEDIA_TYPE)
}

/// A body, and what it says.
pub(super) struct Read {
    xml: Bytes,
    converted: Result<Converted<Message>, Refused>,
}

impl Read {
    pub fn message(&self) -> Option<&Message> {
        Some(&self.converted.as_ref().ok()?.value)
    }
}

impl Account {
    /// Takes the bodies of a message that cannot be refused, each on its merits. `fork` is the
    /// dialog, if the message may be from an early one.
    pub fn take_bodies(&mut self, parts: &[Part], fork: Option<Fork>, cx: &Context<'_>) {
        for read in self.read(parts, cx) {
            self.take_unanswerable(read, fork, cx);
        }
    }

    /// The sender cannot be told of a refusal, so the provider option is applied in its place,
    /// unless the settings never meant it to have a say in the price.
    pub(super) fn take_unanswerable(&mut self, read: Read, fork: Option<Fork>, cx: &Context<'_>) {
        if let Err(refused) = self.take_read(read, fork, cx)
            && self.caller == Side::Isup
            && self.table.is_none()
        {
            self.fail(&refused.text);
        }
    }

    /// Takes a request's bodies together: after a refusal the peer may send them all again.
    pub fn take_all_or_none(
        &mut self,
        parts: &[Part],
        fork: Fork,
        cx: &Context<'_>,
    ) -> Result<(), Refused> {
        let bodies = self.read(parts, cx);
        if bodies.len() > 1
            && let Err(refused) = self.rehearse(&bodies, cx)
        {
            for read in bodies {
                self.refuse(Source::Sip, &refused, &read.xml, cx);
            }
            return Err(refused);
        }
        let mut bodies = bodies.into_iter();
        if let Some(first) = bodies.next()
            && let Err(refused) = self.take_read(first, Some(fork), cx)
        {
            bodies.for_each(|read| self.refuse(Source::Sip, &refused, &read.xml, cx));
            return Err(refused);
        }
        // Should the journal fail now, a refusal would have the first body sent and charged again.
        bodies.for_each(|read| self.take_unanswerable(read, Some(fork), cx));
        Ok(())
    }

    fn rehearse(&self, bodies: &[Read], cx: &Context<'_>) -> Result<(), Refused> {
        let mut meter = self.meter().clone();
        for read in bodies {
            let message = &read.converted.as_ref().map_err(Clone::clone)?.value;
            self.admit(message, Side::Sip, &meter, cx)?;
            meter.apply(message, cx.utc)?;
        }
        self.check_room_for(bodies.len())
    }

    fn take_read(
        &mut self,
        read: Read,
        fork: Option<Fork>,
        cx: &Context<'_>,
    ) -> Result<(), Refused> {
        let taken = read.converted.and_then(|Converted { value, notes }| {
            self.admit(&value, Side::Sip, self.meter(), cx)?;
            if fork.is_some_and(|fork| !self.note_early(fork, &value, cx)) {
                return Ok(());
            }
            let number = self.pass_from_peer(value, cx)?;
            self.annotate(number, &notes, cx);
            Ok(())
        });
        taken.inspect_err(|refused| self.refuse(Source::Sip, refused, &read.xml, cx))
    }

    pub(super) fn read(&mut self, parts: &[Part], cx: &Context<'_>) -> Vec<Read> {
        let read = |part: &Part| Read {
            xml: part.body.clone(),
            converted: self.convert_body(&part.body, cx),
        };
        parts
            .iter()
            .filter(|part| is_tariff(part))
            .map(read)
            .collect()
    }

    fn convert_body(
        &mut self,
        xml: &[u8],
        cx: &Context<'_>,
    ) -> Result<Converted<Message>, Refused> {
        let peer = self.peer.as_ref();
        let peer = peer.ok_or_else(|| Refused::new("no-peer", "the call has not been routed"))?;
        let mut converted = from_xml(xml, &peer.mapping).map_err(|error| match error {
            Error::Xml(_) => Refused::new("malformed", error),
            _ => Refused::new("unmappable", error),
        })?;
        let Some(text) = converted.replaced_origination().map(String::from) else {
            return Ok(converted);
        };
        // Under one identification, two senders' tariffs would replace each other and not add up.
        let fresh = self.fresh_reference(cx);
        let (known, ours) =
            &**(self.stranger).get_or_insert_with(|| Box::new((text.clone(), fresh)));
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

    /// TS 183 058 clause 4.4 has no place for a tariff in a failure response.
    pub fn refuse_misplaced(&mut self, parts: &[Part], cx: &Context<'_>) {
        let refused = Refused::new("misplaced", "a failure response cannot carry a tariff");
        for part in parts.iter().filter(|part| is_tariff(part)) {
            self.refuse(Source::Sip, &refused, &part.body, cx);
        }
    }

    /// A body whose parts cannot be told apart.
    pub fn refuse_unreadable(&mut self, side: Side, why: &str, body: &[u8], cx: &Context<'_>) {
        let source = match side {
            Side::Sip => Source::Sip,
            Side::Isup => Source::Isup,
        };
        self.refuse(source, &Refused::new("malformed", why), body, cx);
    }

    /// The sender of an unreadable body cannot be told, and may go on to charge by it.
    pub fn fail_for_unreadable(&mut self, side: Side) {
        if side != self.caller && self.table.is_none() {
            self.fail("a body from the called side could not be read");
        }
    }
}
