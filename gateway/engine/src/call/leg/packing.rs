//! How tariffs and advice of charge become the body of a SIP message.

use bytes::Bytes;
use tariffgate_sip::{Message, Part, bare_value, parameter};

use crate::advice;
use crate::call::charging::Bodies;
use crate::config::Peer;

/// TS 183 058 clause 4.4.1.
const DISPOSITION: &str = "render;handling=optional";

/// Whether a peer's message may have several bodies.
pub enum Packing {
    Multipart,
    /// Advice that fell due together with a tariff waits here for the next message.
    Single(Option<Box<Bytes>>),
}

impl Packing {
    pub fn of(peer: &Peer) -> Self {
        match peer.settings.multipart {
            true => Self::Multipart,
            false => Self::Single(None),
        }
    }

    /// A caller that lists the tariff's type must take multipart too (TS 183 058 clause 4.2).
    pub fn of_caller(peer: &Peer, invite: &Message) -> Self {
        let ranges = [
            "multipart/mixed",
            "multipart/*",
            "*/*",
            tariffgate_mapping::MEDIA_TYPE,
        ];
        let allows_multipart = |item: &str| {
            let is_refusal = parameter(item, "q").is_some_and(|q| q.parse() == Ok(0.0));
            let is_listed = |range: &&str| range.eq_ignore_ascii_case(bare_value(item));
            !is_refusal && ranges.iter().any(is_listed)
        };
        match invite.header("Accept").is_none() || invite.headers("Accept").any(allows_multipart) {
            true => Self::of(peer),
            false => Self::Single(None),
        }
    }

    pub fn is_single(&self) -> bool {
        matches!(self, Self::Single(_))
    }

    /// The parts for the next message, and whether a second copy could double a charge. `take` gives one
    /// tariff or add-on at most, and is called only if there is room for it.
    pub fn next(&mut self, take: impl FnOnce() -> Bodies) -> (Vec<Part>, bool) {
        let bodies = match self {
            Self::Multipart => take(),
            Self::Single(waiting) => match waiting.take() {
                Some(advice) => Bodies {
                    advice: Some(*advice),
                    ..Bodies::default()
                },
                None => {
                    let mut bodies = take();
                    let has_tariff = !bodies.tariffs.is_empty();
                    *waiting = bodies.advice.take_if(|_| has_tariff).map(Box::new);
                    bodies
                }
            },
        };
        let could_double = bodies.could_double;
        (bodies.into(), could_double)
    }
}

impl From<Bodies> for Vec<Part> {
    fn from(bodies: Bodies) -> Self {
        let part = |media_type, xml| Part::new(media_type, xml).with_disposition(DISPOSITION);
        let tariffs =
            (bodies.tariffs.into_iter()).map(|xml| part(tariffgate_mapping::MEDIA_TYPE, xml));
        let advice = bodies.advice.map(|xml| part(advice::MEDIA_TYPE, xml));
        tariffs.chain(advice).collect()
    }
}
