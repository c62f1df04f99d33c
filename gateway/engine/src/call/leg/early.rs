//! What a session keeps until its first INVITE is answered.

use std::time::{Duration, Instant};

use bytes::Bytes;
use tariffgate_sip::{Content, Fork, Message, Part, Reliability};

/// A proxy may give up on an INVITE whose callee is silent for long (RFC 3261 section 13.3.1.1).
const REPEAT_PROGRESS: Duration = Duration::from_secs(60);

/// Our responses to a peer's INVITE, and the place of our SDP in them.
pub struct Responses {
    /// The INVITE had no offer, so our description is one.
    is_offer: bool,
    sdp: Option<Bytes>,
    /// A reliable response has carried the description, so it cannot change.
    is_sdp_sent: bool,
    /// The caller understands P-Early-Media (RFC 5009).
    gates_early_media: bool,
    /// The caller's P-Charging-Vector with our identifier.
    charging_vector: Option<String>,
    /// The last provisional response, and when it is sent again.
    repeat: Option<(u16, Instant)>,
}

pub struct Response {
    pub content: Content,
    pub is_reliable: bool,
    /// Its PRACK or ACK must have the answer.
    pub has_offer: bool,
}

impl Responses {
    pub fn new(invite: &Message, has_offer: bool, ioi: Option<&str>) -> Self {
        let vector = invite.header("P-Charging-Vector");
        Self {
            is_offer: !has_offer,
            sdp: None,
            is_sdp_sent: false,
            gates_early_media: invite.header("P-Early-Media").is_some(),
            charging_vector: vector.map(|vector| match ioi {
                Some(ioi) => format!("{vector};term-ioi={}", tariffgate_sip::quote(ioi)),
                None => vector.to_owned(),
            }),
            repeat: None,
        }
    }

    pub fn repeat(&self) -> Option<(u16, Instant)> {
        self.repeat
    }

    /// Whether a provisional response can be reliable. To an INVITE without an offer, the first
    /// such response must have one (RFC 3262 section 5).
    pub fn can_be_reliable(&self, caller: Reliability) -> bool {
        match caller {
            Reliability::Off => false,
            Reliability::Supported => !self.is_offer || self.sdp.is_some() || self.is_sdp_sent,
            Reliability::Required => true,
        }
    }

    pub fn has_unsent_offer(&self) -> bool {
        self.is_offer && self.sdp.is_some() && !self.is_sdp_sent
    }

    /// Sets our description. `false` if the caller already has another for good.
    pub fn describe(&mut self, sdp: Option<Bytes>) -> bool {
        if self.is_sdp_sent {
            return self.sdp == sdp;
        }
        self.sdp = sdp;
        true
    }

    /// A further offer and answer have replaced our description, so the 200 must not repeat it.
    pub fn outdate(&mut self) {
        self.sdp = None;
    }

    /// A provisional response. It is reliable, where that is possible, if it has `parts` or an offer.
    pub fn provisional(
        &mut self,
        status: u16,
        parts: Vec<Part>,
        has_room_for_sdp: bool,
        caller: Reliability,
        now: Instant,
    ) -> Response {
        // A 183 after a 180 does not mean that the ringing has stopped.
        let lasting = self.repeat.map_or(status, |(last, _)| last.min(status));
        self.repeat = Some((lasting, now + REPEAT_PROGRESS));
        let offers = self.has_unsent_offer();
        let is_reliable = self.can_be_reliable(caller)
            && (caller == Reliability::Required || offers || !parts.is_empty());
        let sdp = (self.sdp.clone()).filter(|_| !self.is_sdp_sent && (is_reliable || !offers));
        let sdp = sdp.filter(|_| has_room_for_sdp);
        let has_media = sdp.is_some() || self.is_sdp_sent;
        self.is_sdp_sent |= is_reliable && sdp.is_some();
        let mut content = self.content(sdp, parts);
        if self.gates_early_media && has_media {
            content = content.header("P-Early-Media", "sendrecv");
        }
        Response {
            content,
            is_reliable,
            has_offer: offers && is_reliable,
        }
    }

    /// The 200. It repeats an answer that is still in force, but never an offer.
    pub fn success(&self, parts: Vec<Part>) -> Response {
        let sdp = (self.sdp.clone()).filter(|_| !(self.is_offer && self.is_sdp_sent));
        Response {
            content: self.content(sdp, parts),
            is_reliable: true,
            has_offer: self.has_unsent_offer(),
        }
    }

    fn content(&self, sdp: Option<Bytes>, parts: Vec<Part>) -> Content {
        let mut content = Content::new();
        content.parts = sdp.map(Part::sdp).into_iter().chain(parts).collect();
        match &self.charging_vector {
            Some(vector) => content.header("P-Charging-Vector", vector),
            None => content,
        }
    }
}

/// The SDP that each fork of our INVITE has sent.
#[derive(Default)]
pub struct Descriptions(Vec<Description>);

struct Description {
    fork: Fork,
    sdp: Bytes,
    /// An UPDATE has replaced the answer to the INVITE, which the 2xx may still repeat.
    is_updated: bool,
}

impl Descriptions {
    /// Notes the description in a response. `false` if it is no news.
    pub fn note(&mut self, fork: Fork, sdp: &Bytes) -> bool {
        match self.0.iter_mut().find(|known| known.fork == fork) {
            Some(known) if known.is_updated || known.sdp == *sdp => return false,
            Some(known) => known.sdp = sdp.clone(),
            None => self.0.push(Description {
                fork,
                sdp: sdp.clone(),
                is_updated: false,
            }),
        }
        true
    }

    /// Notes the fork's part of a further offer and answer.
    pub fn update(&mut self, fork: Fork, sdp: &Bytes) {
        if let Some(known) = self.0.iter_mut().find(|known| known.fork == fork) {
            (known.sdp, known.is_updated) = (sdp.clone(), true);
        }
    }

    /// The description of the fork that has answered, and whether another may be in use.
    pub fn confirm(mut self, fork: Fork, sdp: Option<Bytes>) -> Option<(Bytes, bool)> {
        let is_new = sdp.is_some_and(|sdp| self.note(fork, &sdp)) || self.0.len() > 1;
        let winner = self.0.into_iter().find(|known| known.fork == fork)?;
        Some((winner.sdp, is_new))
    }
}
