//! A SIP or ISUP message, and what it means for the price.

use std::fmt;

use bytes::Bytes;
use tariffgate_codec_asn1::Message;
use tariffgate_mapping::{Options, from_xml};
use tariffgate_sip::{self as sip, Method};
use tariffgate_ss7::{apm, isup};

use super::book::{Charge, Entry};
use crate::lab::{ISUP, M, SCI, label};

pub struct Packet {
    pub octets: Bytes,
    pub protocol: Protocol,
    /// The messages of the Charging ASE in it, whether as BER or as XML.
    pub messages: Vec<Message>,
    /// What it can cause in a book.
    pub entries: Vec<Entry>,
}

pub enum Protocol {
    Sip(sip::Message),
    Isup(isup::Message),
}

impl Packet {
    pub fn sip(octets: Bytes) -> Self {
        let message = sip::Message::parse(octets.clone()).ok().unwrap();
        let mut messages = Vec::new();
        for part in message.parts().unwrap() {
            if part.is(SCI) {
                messages.push(from_xml(&part.body, &Options::default()).unwrap().value);
            } else if part.is(ISUP) {
                let isup = isup::Message::decode_without_cic(&part.body).unwrap();
                messages.extend(messages_in(&isup));
            }
        }
        let meaning = match (message.method(), message.status()) {
            (Method::Invite, Some(200..300)) => Some(Entry::Answer),
            (Method::Invite, Some(300..)) | (Method::Bye | Method::Cancel, None) => {
                Some(Entry::Release)
            }
            _ => None,
        };
        Self::new(octets, Protocol::Sip(message), messages, meaning)
    }

    pub fn isup(octets: Bytes) -> Self {
        let message = isup::Message::decode(&octets).unwrap();
        let meaning = match message.kind() {
            M::ANM | M::CON => Some(Entry::Answer),
            M::REL | M::RSC => Some(Entry::Release),
            _ => None,
        };
        let messages = messages_in(&message);
        Self::new(octets, Protocol::Isup(message), messages, meaning)
    }

    fn new(
        octets: Bytes,
        protocol: Protocol,
        messages: Vec<Message>,
        meaning: Option<Entry>,
    ) -> Self {
        let charges = messages.iter().filter_map(Charge::of).map(Entry::Charge);
        Self {
            octets,
            protocol,
            entries: charges.chain(meaning).collect(),
            messages,
        }
    }

    pub fn as_sip(&self) -> Option<&sip::Message> {
        match &self.protocol {
            Protocol::Sip(message) => Some(message),
            Protocol::Isup(_) => None,
        }
    }

    pub fn is_setup(&self) -> bool {
        match &self.protocol {
            Protocol::Sip(message) => message.is_new_invite(),
            Protocol::Isup(message) => message.kind() == M::IAM,
        }
    }

    pub fn is_request(&self, method: Method) -> bool {
        (self.as_sip()).is_some_and(|it| it.is_request() && it.method() == method)
    }
}

fn messages_in(isup: &isup::Message) -> Vec<Message> {
    let data = apm::reassemble(isup.segments().map(Result::unwrap)).unwrap();
    (data.iter().map(|it| Message::decode(&it.octets).unwrap())).collect()
}

impl fmt::Display for Packet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.protocol {
            Protocol::Sip(it) => write!(f, "{} ({} {})", label(it), it.cseq(), it.method_name())?,
            Protocol::Isup(it) => write!(f, "{} (circuit {})", it.kind(), it.cic.get())?,
        }
        self.messages.iter().try_for_each(|message| match message {
            Message::Acknowledgement(crga) if crga.accepted => f.write_str(" accepted"),
            Message::Acknowledgement(_) => f.write_str(" not accepted"),
            request => Charge::of(request).map_or(Ok(()), |charge| write!(f, " {charge}")),
        })
    }
}
