//! What a session keeps until its first INVITE is answered.

use std::time::{Duration, Instant};

use bytes::Bytes;
use tariffgate_sip::{Content, Fork, Message, Part, Preconditions, Reliability};

use super::TermIoi;
use crate::call::sdp_lines::{self, SdpLines};
use crate::media::Direction;

/// A proxy may give up on an INVITE whose callee is silent for long (RFC 3261 section 13.3.1.1).
const REPEAT_PROGRESS: Duration = Duration::from_secs(60);

/// Our responses to a peer's INVITE, and the place of our SDP in them.
pub struct Responses {
    /// The INVITE had no offer, so our description is one.
    is_offer: bool,
    sdp: Option<Bytes>,
    /// A reliable response has carried the description, so it cannot change.
    is_sdp_sent: bool,
    /// The description has preconditions, so it goes at once, and reliably (RFC 3312 section 6).
    has_preconditions: bool,
    /// What the INVITE says of them.
    preconditions: Preconditions,
    /// The caller's media cannot start without an UPDATE, which has to follow a reliable answer
    /// (RFC 3311 section 5.1).
    needs_update: bool,
    /// The caller understands P-Early-Media (RFC 5009).
    gates_early_media: bool,
    /// The P-Early-Media for the next response.
    promise: Option<Direction>,
    /// The last that was sent.
    promised: Option<Direction>,
    /// The failure response that the INVITE is to get, whatever the cause.
    refusal: Option<(u16, Content)>,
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
    pub fn new(invite: &Message, offer: Option<&[u8]>, ioi: Option<&str>) -> Self {
        let preconditions = Preconditions::of(invite);
        let is_not_two_way = |offer| SdpLines::new(offer).direction() != Direction::SendRecv;
        let vector = invite.header("P-Charging-Vector");
        Self {
            is_offer: offer.is_none(),
            sdp: None,
            is_sdp_sent: false,
            has_preconditions: false,
            preconditions,
            needs_update: preconditions != Preconditions::Off || offer.is_some_and(is_not_two_way),
            promise: None,
            promised: None,
            refusal: None,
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

    /// Whether the caller must not wait for the next progress to have the description, or to
    /// learn that its early media has changed.
    pub fn has_news(&self, caller: Reliability) -> bool {
        let is_unsent = self.sdp.is_some() && !self.is_sdp_sent;
        (is_unsent && self.has_preconditions && self.can_be_reliable(caller))
            || (self.promised.zip(self.promise)).is_some_and(|(old, new)| old != new)
    }

    pub fn preconditions(&self) -> Preconditions {
        self.preconditions
    }

    pub fn set_promise(&mut self, promise: Option<Direction>) {
        self.promise = promise.filter(|_| self.gates_early_media);
    }

    pub fn set_refusal(&mut self, status: u16, content: Content) {
        self.refusal = Some((status, content));
    }

    /// The failure response, which is `status` and `content` unless another has been set.
    pub fn failure(
        &mut self,
        status: u16,
        mut content: Content,
        is_multipart: bool,
    ) -> (u16, Content) {
        let Some((status, mut more)) = self.refusal.take() else {
            return (status, content);
        };
        content.headers.retain(|(name, _)| name != "Retry-After");
        content.headers.append(&mut more.headers);
        // Advice of charge matters more than the description of a failure.
        if content.parts.is_empty() || is_multipart {
            content.parts.append(&mut more.parts);
        }
        (status, content)
    }

    /// Sets our description. `false` if the caller already has another for good.
    pub fn describe(&mut self, sdp: Option<Bytes>) -> bool {
        if self.is_sdp_sent {
            return self.sdp == sdp;
        }
        self.has_preconditions =
            (sdp.as_ref()).is_some_and(|it| SdpLines::new(it).has_preconditions());
        self.sdp = sdp;
        true
    }

    /// A further offer and answer have replaced our description, so the 200 must not repeat it.
    pub fn outdate(&mut self) {
        self.sdp = None;
    }

    /// A provisional response. It is reliable, where that is possible, if it has `parts`, an offer,
    /// or an answer that an UPDATE is to follow.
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
        let is_unsent = self.sdp.is_some() && !self.is_sdp_sent;
        let opens_update = is_unsent && (self.needs_update || self.has_preconditions);
        let is_reliable = self.can_be_reliable(caller)
            && (caller == Reliability::Required || offers || opens_update || !parts.is_empty());
        let sdp = (self.sdp.clone()).filter(|_| !self.is_sdp_sent && (is_reliable || !offers));
        let sdp = sdp.filter(|_| has_room_for_sdp);
        let has_media = sdp.is_some() || self.is_sdp_sent;
        self.is_sdp_sent |= is_reliable && sdp.is_some();
        let states_preconditions = is_reliable && sdp.is_some() && self.has_preconditions;
        let mut content = self.content(sdp, parts);
        if states_preconditions && self.preconditions != Preconditions::Off {
            content = content.header("Require", Preconditions::TAG);
        }
        let promise = self.promise.filter(|_| has_media);
        self.promised = promise.or(self.promised.filter(|_| !has_room_for_sdp));
        if let Some(direction) = promise {
            content = content.header("P-Early-Media", sdp_lines::name_of(direction));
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

/// The operator that each fork of our INVITE has named.
#[derive(Default)]
pub struct Operators(Vec<(Fork, TermIoi)>);

impl Operators {
    /// Takes a fork's response, and gives the last operator that this fork has named.
    pub fn note(&mut self, fork: Fork, response: &Message) -> TermIoi {
        if let Some(named) = TermIoi::of(response) {
            self.0.retain(|(other, _)| *other != fork);
            self.0.push((fork, named));
        }
        let known = self.0.iter().find(|(other, _)| *other == fork);
        known.map(|(_, ioi)| ioi.clone()).unwrap_or_default()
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
