//! A SIP session that says one thing at a time, with its first offer and answer in their places.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use tariffgate_sip::{Content, Event, Fork, Message, Method, Part, Reliability, Session, Token};

use super::account::is_tariff;
use super::{Context, Input};
use crate::config::Peer;

/// A proxy may give up on an INVITE whose callee is silent for long (RFC 3261 section 13.3.1.1).
const REPEAT_PROGRESS: Duration = Duration::from_secs(60);

/// The SIP leg of a call, or the session under a SIP-I leg.
pub(super) struct SipLeg {
    pub session: Session,
    pub peer: Arc<Peer>,
    /// Until the first INVITE has had its 2xx.
    early: Option<Box<Early>>,
    /// Our SDP was an offer, and its answer is due in a PRACK or an ACK.
    pub awaits_answer: bool,
    /// A request now could overtake our 200.
    awaits_ack: bool,
    info: Option<Token>,
    hanging_up: bool,
}

#[derive(Default)]
struct Early {
    is_callee: bool,
    /// As callee: the INVITE had no offer, so our description is one.
    offers: bool,
    /// As callee: the description for our responses, and whether one has carried it reliably.
    sdp: Option<Bytes>,
    is_sdp_sent: bool,
    /// As callee: the caller understands P-Early-Media (RFC 5009).
    gates_early_media: bool,
    /// As callee: the caller's P-Charging-Vector with our identifier, for the responses.
    charging_vector: Option<String>,
    /// As callee: the last provisional response, and when it is sent again.
    repeat: Option<(u16, Instant)>,
    /// As caller: what each fork has described.
    forks: Vec<Described>,
}

struct Described {
    fork: Fork,
    sdp: Bytes,
    /// An UPDATE has replaced the answer to the INVITE, which the 2xx may still repeat.
    is_updated: bool,
}

/// The session description among a message's parts, in a buffer of its own.
pub(super) fn sdp_of(parts: &[Part]) -> Option<Bytes> {
    let part = parts.iter().find(|part| part.is_sdp())?;
    Some(Bytes::copy_from_slice(&part.body))
}

impl SipLeg {
    /// A leg whose first INVITE is over.
    pub fn new(session: Session, peer: Arc<Peer>) -> Self {
        Self {
            session,
            peer,
            early: None,
            awaits_answer: false,
            awaits_ack: false,
            info: None,
            hanging_up: false,
        }
    }

    /// The leg of an INVITE that we send.
    pub fn calling(session: Session, peer: Arc<Peer>) -> Self {
        Self {
            early: Some(Box::default()),
            ..Self::new(session, peer)
        }
    }

    /// The leg of an INVITE to us.
    pub fn called(
        session: Session,
        peer: Arc<Peer>,
        invite: &Message,
        has_offer: bool,
        ioi: Option<&str>,
        cx: &mut Context<'_>,
    ) -> Self {
        cx.call_ids.push(invite.call_id().into());
        let vector = invite.header("P-Charging-Vector");
        let early = Early {
            is_callee: true,
            offers: !has_offer,
            gates_early_media: invite.header("P-Early-Media").is_some(),
            charging_vector: vector.map(|vector| match ioi {
                Some(ioi) => format!("{vector};term-ioi={}", tariffgate_sip::quote(ioi)),
                None => vector.to_owned(),
            }),
            ..Early::default()
        };
        Self {
            early: Some(Box::new(early)),
            ..Self::new(session, peer)
        }
    }

    pub fn is_meant(&self, input: &Input<'_>) -> bool {
        match input {
            Input::Sip(message, _) => message.call_id() == self.session.call_id(),
            Input::Undeliverable(call_id, _) => *call_id == self.session.call_id(),
            _ => false,
        }
    }

    pub fn handle(&mut self, input: &Input<'_>, cx: &Context<'_>) {
        match input {
            Input::Sip(message, flow) => {
                self.session.handle_message(message.clone(), *flow, cx.now)
            }
            Input::Undeliverable(_, flow) => {
                self.session.handle_transport_error(*flow, cx.now);
                // The caller's own connection is gone, but it may still take one from us.
                if let Some(listening) = cx.services.flow_to(&self.peer)
                    && self.session.flow() == *flow
                {
                    self.session.set_flow(listening);
                }
            }
            Input::Timeout => {
                self.session.handle_timeout(cx.now);
                if let Some((status, _)) = self.repeat().filter(|(_, at)| *at <= cx.now) {
                    self.progress(status, Vec::new(), cx.now);
                }
            }
            _ => {}
        }
    }

    fn repeat(&self) -> Option<(u16, Instant)> {
        self.early.as_ref()?.repeat.filter(|_| self.is_clear())
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let repeat = self.repeat().map(|(_, at)| at);
        self.session.poll_timeout().into_iter().chain(repeat).min()
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        let event = self.session.poll_event()?;
        match event {
            Event::Confirmed { .. } => self.awaits_ack = false,
            Event::HungUp { .. } => self.hanging_up = false,
            _ => {}
        }
        Some(event)
    }

    /// Whether `token` is our INFO's, which is then over.
    pub fn conclude_info(&mut self, token: Token) -> bool {
        self.info.take_if(|info| *info == token).is_some()
    }

    pub fn transmit(&mut self, cx: &Context<'_>) {
        while let Some((flow, message)) = self.session.poll_transmit() {
            if !cx.services.wire.send_sip(flow, message) {
                self.session.handle_transport_error(flow, cx.now);
            }
        }
    }

    /// Whether all that we have said is known to have arrived, so that order is kept.
    pub fn is_clear(&self) -> bool {
        !(self.session.is_over()
            || self.session.awaits_prack()
            || self.awaits_ack
            || self.info.is_some())
    }

    /// Whether the peer's INVITE still waits for its final response.
    pub fn is_ringing(&self) -> bool {
        self.early.as_ref().is_some_and(|early| early.is_callee) && !self.session.is_over()
    }

    /// Whether a provisional response can be reliable. To an INVITE without an offer, the first
    /// such response must have one (RFC 3262 section 5).
    pub fn can_be_reliable(&self) -> bool {
        let lacks_offer = |early: &Early| early.offers && early.sdp.is_none() && !early.is_sdp_sent;
        match self.session.reliability() {
            Reliability::Off => false,
            Reliability::Supported => !self.early.as_deref().is_some_and(lacks_offer),
            Reliability::Required => true,
        }
    }

    /// Sets the description for our responses. `false` if the caller already has another for good,
    /// so that this one needs an offer of its own.
    pub fn describe(&mut self, sdp: Bytes) -> bool {
        let Some(early) = &mut self.early else {
            return false;
        };
        if early.is_sdp_sent {
            return early.sdp == Some(sdp);
        }
        early.sdp = Some(sdp);
        true
    }

    /// Drops the description for our responses, unless the caller has it for good.
    pub fn withdraw_description(&mut self) {
        if let Some(early) = self.early.as_mut().filter(|early| !early.is_sdp_sent) {
            early.sdp = None;
        }
    }

    /// Whether we have an offer for the caller that a provisional response could carry now.
    pub fn can_offer_early(&self) -> bool {
        let has_offer = |early: &Early| early.offers && early.sdp.is_some() && !early.is_sdp_sent;
        self.early.as_deref().is_some_and(has_offer) && self.is_clear() && self.can_be_reliable()
    }

    /// Notes a fork's description. `false` if it is no news.
    pub fn note_description(&mut self, fork: Fork, sdp: &Bytes) -> bool {
        let Some(early) = &mut self.early else {
            return false;
        };
        match early.forks.iter_mut().find(|known| known.fork == fork) {
            Some(known) if known.is_updated || known.sdp == *sdp => return false,
            Some(known) => known.sdp = sdp.clone(),
            None => early.forks.push(Described {
                fork,
                sdp: sdp.clone(),
                is_updated: false,
            }),
        }
        true
    }

    /// Notes that an early dialog has had a further offer and answer, with the peer's part of it.
    pub fn note_update(&mut self, fork: Fork, sdp: &Bytes) {
        let Some(early) = &mut self.early else { return };
        early.sdp = None;
        if let Some(known) = early.forks.iter_mut().find(|known| known.fork == fork) {
            (known.sdp, known.is_updated) = (sdp.clone(), true);
        }
    }

    /// Our INVITE is answered by `fork`. Gives that fork's description, and whether it is news.
    pub fn confirm(&mut self, fork: Fork, sdp: Option<Bytes>) -> Option<(Bytes, bool)> {
        let is_new = sdp.is_some_and(|sdp| self.note_description(fork, &sdp));
        let forks = self.early.take()?.forks;
        let is_contested = forks.len() > 1;
        let winner = forks.into_iter().find(|known| known.fork == fork)?;
        Some((winner.sdp, is_new || is_contested))
    }

    /// Sends a provisional response: reliably, where that is possible, if `parts` has anything.
    pub fn progress(&mut self, status: u16, parts: Vec<Part>, now: Instant) {
        let can_be_reliable = self.can_be_reliable();
        let is_required = self.session.reliability() == Reliability::Required;
        let Some(early) = &mut self.early else { return };
        // A 183 after a 180 does not mean that the ringing has stopped.
        let lasting = early.repeat.map_or(status, |(last, _)| last.min(status));
        early.repeat = Some((lasting, now + REPEAT_PROGRESS));
        let sdp = early.sdp.clone().filter(|_| !early.is_sdp_sent);
        let offers = early.offers && sdp.is_some();
        let reliable = can_be_reliable && (is_required || offers || !parts.is_empty());
        let sdp = sdp.filter(|_| reliable || !offers);
        let has_media = sdp.is_some() || early.is_sdp_sent;
        if reliable && sdp.is_some() {
            (early.is_sdp_sent, self.awaits_answer) = (true, offers);
        }
        let mut content = early.content(sdp, parts);
        if early.gates_early_media && has_media {
            content = content.header("P-Early-Media", "sendrecv");
        }
        // It fails only once the INVITE has had its final response.
        let _ = self.session.progress(status, content, reliable, now);
    }

    /// Sends the 200. It repeats an answer that is still in force, but never an offer.
    pub fn answer(&mut self, parts: Vec<Part>, now: Instant) {
        let Some(mut early) = self.early.take() else {
            return;
        };
        let sdp = (early.sdp.take()).filter(|_| !(early.offers && early.is_sdp_sent));
        self.awaits_answer = early.offers && sdp.is_some();
        self.awaits_ack = self.session.answer(early.content(sdp, parts), now).is_ok();
    }

    /// Sends an INFO. `false` if there is no dialog for one.
    pub fn info(&mut self, parts: Vec<Part>, now: Instant) -> bool {
        let content = Content {
            parts,
            ..Content::new()
        };
        self.info = self.session.request(Method::Info, content, now).ok();
        self.info.is_some()
    }

    /// Ends the session in the way that fits its state; `status` is for an unanswered caller.
    pub fn end(&mut self, status: u16, content: Content, now: Instant) {
        if self.is_ringing() {
            // The status is a failure's, and the state has just been looked at.
            let _ = self.session.reject(status, content, now);
        } else if !self.session.is_over() {
            self.hanging_up = true;
            self.session.hang_up(content, now);
        }
        self.early = None;
    }

    pub fn is_hanging_up(&self) -> bool {
        self.hanging_up
    }

    /// Runs a session that has no call any more. Returns whether it is still needed.
    pub fn wind_down(&mut self, cx: &Context<'_>) -> bool {
        self.transmit(cx);
        while let Some(event) = self.poll_event() {
            if let Event::HungUp {
                response: Some(message),
            }
            | Event::Request {
                request: message, ..
            } = &event
                && message
                    .parts()
                    .is_ok_and(|parts| parts.iter().any(is_tariff))
            {
                let call_id = message.call_id();
                tracing::warn!(
                    call_id,
                    "a charge came after the release, and is not counted"
                );
            }
            if let Event::Request { id, request, .. } = event {
                let status = if request.method() == Method::Bye {
                    200
                } else {
                    481
                };
                let _ = self.session.respond(id, status, Content::new(), cx.now);
            }
            self.transmit(cx);
        }
        !self.session.is_finished()
    }
}

impl Early {
    fn content(&self, sdp: Option<Bytes>, parts: Vec<Part>) -> Content {
        let mut content = Content::new();
        content.parts = sdp.map(Part::sdp).into_iter().chain(parts).collect();
        match &self.charging_vector {
            Some(vector) => content.header("P-Charging-Vector", vector),
            None => content,
        }
    }
}
