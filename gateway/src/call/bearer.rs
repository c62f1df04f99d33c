//! The call's media. On a circuit the gateway offers and answers for itself; on a SIP-I trunk it
//! passes each description to the other session untouched.

use std::net::SocketAddr;

use bytes::Bytes;
use tariffgate_ss7::isup::{self, ParameterCode, Progress};

use super::from_isup::{REMOTE_HOLD, REMOTE_RETRIEVAL};
use super::parties::Unusable;
use super::sip_leg::sdp_of;
use super::{Call, Context, Side};
use crate::media::{Codec, Codecs, MediaEvent, MediaMode, Negotiation, SdpError, Stream};
use crate::sip::{Content, Event, Fork, Message, Method, Outcome, Part, RequestId, Token};

/// "Incompatible destination": an offer of ours got an answer that cannot be used.
const INCOMPATIBLE: u8 = 88;
/// "Resource unavailable": the media gateway has failed.
const NO_MEDIA: u8 = 47;

#[derive(Default)]
pub(super) struct Bearer {
    /// Whether descriptions are passed through.
    pub is_relayed: bool,
    negotiation: Option<Negotiation>,
    /// Whether the exchange has been told that the SIP peer holds the call.
    is_held_by_peer: bool,
    /// A description that this side must be offered as soon as its session is established.
    owed: Option<(Side, Option<Bytes>)>,
    /// Our request with an offer, or one that is being passed on.
    exchange: Option<Box<Exchange>>,
    /// The session whose PRACK or ACK waits for the other side's answer.
    acknowledgement: Option<(Side, Fork)>,
}

struct Exchange {
    to: Side,
    token: Token,
    /// The other side's request, which gets the result.
    origin: Option<(RequestId, Fork, Message)>,
}

impl Bearer {
    pub fn offer(&mut self) -> Option<Bytes> {
        Some(self.negotiation.as_mut()?.offer().into())
    }
}

fn with_sdp(sdp: Option<Bytes>) -> Content {
    sdp.map(Part::sdp).map(Content::from).unwrap_or_default()
}

impl Call {
    /// Finds from a SIP caller's offer whether the call is speech or unrestricted.
    pub(super) fn choose_bearer(&mut self) -> Result<(), Unusable> {
        let codecs = self.plan.settings.media.as_ref().map(|media| media.codecs);
        let Some(setup) = &mut self.setup else {
            return Ok(());
        };
        let preview = |offer: &Bytes| Negotiation::preview(codecs.unwrap_or_default(), offer);
        match setup.offer.as_ref().map(preview) {
            Some(Ok(stream)) => setup.is_unrestricted = stream.codec == Codec::Clearmode,
            Some(Err(error)) if !self.bearer.is_relayed => return Err((65, error.to_string())),
            _ => {}
        }
        Ok(())
    }

    fn codecs(&self) -> Option<Codecs> {
        let codecs = self.plan.settings.media.as_ref()?.codecs;
        match self.setup.as_ref()?.is_unrestricted {
            true => codecs.unrestricted(),
            false => codecs.speech(),
        }
    }

    /// Finds the RTP address of the call's circuit, and then lets the call go on.
    pub(super) fn connect_circuit(&mut self, cx: &mut Context<'_>) {
        let (Some(codecs), Some(media), Some(isup)) =
            (self.codecs(), &self.plan.settings.media, &self.isup)
        else {
            return self.release(65, "no codec in media.codecs can carry this bearer", cx);
        };
        let (trunk, circuit) = (&*isup.trunk.name, isup.leg.cic().get());
        match (&media.mode, &cx.services.agent) {
            (MediaMode::Static(map), _) => match map.address(trunk, circuit) {
                Some(address) => self.handle_media(MediaEvent::Created(address), cx),
                None => self.release(NO_MEDIA, "the circuit has no RTP port", cx),
            },
            (MediaMode::Mgcp(_), Some(agent)) => {
                let offer = self.setup.as_ref().and_then(|setup| setup.offer.as_ref());
                let remote = offer.and_then(|offer| Negotiation::preview(codecs, offer).ok());
                (agent.lock()).create(cx.key, trunk, circuit, codecs, remote, cx.now);
            }
            (MediaMode::Mgcp(_), None) => self.release(NO_MEDIA, "there is no call agent", cx),
        }
    }

    pub(super) fn disconnect_circuit(&mut self, cx: &Context<'_>) {
        if let Some(agent) = &cx.services.agent {
            agent.lock().delete(cx.key, cx.now);
        }
    }

    pub(super) fn handle_media(&mut self, event: MediaEvent, cx: &mut Context<'_>) {
        match event {
            MediaEvent::Created(address) if self.ending.is_none() => self.take_address(address, cx),
            MediaEvent::Failed(failure) => self.release(NO_MEDIA, &failure.to_string(), cx),
            _ => {}
        }
    }

    fn take_address(&mut self, address: SocketAddr, cx: &mut Context<'_>) {
        let Some(codecs) = self.codecs() else { return };
        let fresh = || Negotiation::new(address, codecs, cx.random.u32(..));
        let negotiation = self.bearer.negotiation.get_or_insert_with(fresh);
        negotiation.set_local(address);
        if self.caller == Side::Isup {
            return self.try_peers(cx);
        }
        let sdp = match self.setup.as_ref().and_then(|setup| setup.offer.as_ref()) {
            Some(offer) => negotiation.answer(offer).map(|(answer, _)| answer),
            None => Ok(negotiation.offer()),
        };
        match sdp {
            Ok(sdp) => self.describe(Side::Sip, sdp.into()),
            Err(error) => return self.release(65, &error.to_string(), cx),
        }
        self.isup.iter_mut().for_each(|isup| isup.proceed());
        self.account.start_table();
    }

    /// Gives the caller's session the description for its responses, or else a later offer.
    fn describe(&mut self, caller: Side, sdp: Bytes) {
        let fits = self
            .sip_leg(caller)
            .is_none_or(|sip| sip.describe(sdp.clone()));
        let relayed = self.bearer.is_relayed.then_some(sdp);
        self.bearer.owed = (!fits).then_some((caller, relayed));
    }

    /// A description in a provisional response to our INVITE.
    pub(super) fn take_early_description(
        &mut self,
        side: Side,
        fork: Fork,
        sdp: Option<Bytes>,
        is_offer: bool,
        cx: &mut Context<'_>,
    ) {
        let Some((sdp, sip)) = sdp.zip(self.sip_leg(side)) else {
            return;
        };
        if sip.note_description(fork, &sdp) || is_offer {
            // Another fork may yet answer with something that can be used.
            if let Err(error) = self.take_description(side, fork, sdp, is_offer, cx) {
                log!(
                    warn,
                    self.facts(),
                    reason = error.to_string(),
                    "early media is unusable"
                );
            }
        }
    }

    /// The description of the fork that answers. `false` if the call ends here.
    pub(super) fn take_final_description(
        &mut self,
        side: Side,
        fork: Fork,
        sdp: Option<Bytes>,
        is_offer: bool,
        cx: &mut Context<'_>,
    ) -> bool {
        match self.sip_leg(side).and_then(|sip| sip.confirm(fork, sdp)) {
            Some((sdp, is_new)) if is_new || is_offer || !self.bearer.is_relayed => {
                let taken = self.take_description(side, fork, sdp, is_offer, cx);
                self.release_if_unusable(taken, cx);
            }
            Some(_) => {}
            None => self.take_missing_answer(cx),
        }
        self.ending.is_none()
    }

    fn take_description(
        &mut self,
        side: Side,
        fork: Fork,
        sdp: Bytes,
        is_offer: bool,
        cx: &mut Context<'_>,
    ) -> Result<(), SdpError> {
        if !self.bearer.is_relayed {
            return self.take_answer(&sdp, cx);
        }
        if is_offer {
            self.bearer.acknowledgement = Some((side, fork));
        }
        self.describe(side.other(), sdp);
        Ok(())
    }

    fn take_answer(&mut self, sdp: &[u8], cx: &mut Context<'_>) -> Result<(), SdpError> {
        if let Some(negotiation) = &mut self.bearer.negotiation {
            let stream = negotiation.take_answer(sdp)?;
            self.use_stream(stream, cx);
        }
        Ok(())
    }

    /// A fixed media map works without the peer's address; a media gateway cannot.
    fn take_missing_answer(&mut self, cx: &mut Context<'_>) {
        match cx.services.agent.is_some() && !self.bearer.is_relayed {
            true => self.release(INCOMPATIBLE, "the SDP offer got no answer", cx),
            false => log!(warn, self.facts(), "the SDP offer got no answer"),
        }
    }

    fn release_if_unusable(&mut self, taken: Result<(), SdpError>, cx: &mut Context<'_>) {
        if let Err(error) = taken {
            self.release(INCOMPATIBLE, &error.to_string(), cx);
        }
    }

    fn use_stream(&mut self, stream: Stream, cx: &mut Context<'_>) {
        if let Some(agent) = &cx.services.agent {
            agent.lock().modify(cx.key, stream, cx.now);
        }
    }

    /// The events that the session of a SIP-I leg has in common with the SIP leg's.
    pub(super) fn handle_session_event(&mut self, side: Side, event: Event, cx: &mut Context<'_>) {
        match event {
            Event::Acknowledged {
                prack,
                offer: Some(id),
            } => self.take_request(side, id, Fork::default(), prack, cx),
            Event::Acknowledged { prack: message, .. } | Event::Confirmed { ack: message, .. } => {
                self.take_awaited_answer(side, &message, cx);
                self.take_bodies(&message, side, None, cx);
            }
            Event::Request { id, fork, request } => self.take_request(side, id, fork, request, cx),
            Event::Outcome {
                token,
                outcome,
                offer,
            } => self.take_outcome(side, token, &outcome, offer, cx),
            Event::Body { fork, response } => self.take_bodies(&response, side, Some(fork), cx),
            _ => {}
        }
        self.offer_what_is_owed(cx);
    }

    fn take_awaited_answer(&mut self, side: Side, message: &Message, cx: &mut Context<'_>) {
        if !self
            .sip_leg(side)
            .is_some_and(|sip| std::mem::take(&mut sip.awaits_answer))
        {
            return;
        }
        let answer = sdp_of(&message.parts().unwrap_or_default());
        if let Some((to, fork)) = self.bearer.acknowledgement.take() {
            if let Some(sip) = self.sip_leg(to) {
                // It fails only if that dialog has ended meanwhile.
                let _ = sip.session.acknowledge(fork, with_sdp(answer), cx.now);
            }
        } else if let Some(answer) = answer {
            let taken = self.take_answer(&answer, cx);
            self.release_if_unusable(taken, cx);
        } else {
            self.take_missing_answer(cx);
        }
    }

    /// A re-INVITE, an UPDATE, or a PRACK with an offer.
    fn take_request(
        &mut self,
        side: Side,
        id: RequestId,
        fork: Fork,
        request: Message,
        cx: &mut Context<'_>,
    ) {
        let offer = match request.parts() {
            Ok(parts) => sdp_of(&parts),
            Err(fault) => {
                self.account
                    .refuse_unreadable(side, &fault.to_string(), request.body(), cx);
                return self.respond(side, id, fault.status(), Content::new().warning(fault), cx);
            }
        };
        let is_invite = request.method() == Method::Invite;
        if offer.is_none() && !is_invite {
            return self.accept_request(side, (id, fork, request), None, cx);
        }
        if self.bearer.is_relayed {
            return self.relay_request(side, (id, fork, request), offer, cx);
        }
        let Some(negotiation) = &mut self.bearer.negotiation else {
            return self.respond(side, id, 491, Content::new(), cx);
        };
        let sdp = match offer.map(|offer| negotiation.answer(&offer)) {
            None => negotiation.offer(),
            Some(Ok((answer, stream))) => {
                self.use_stream(stream, cx);
                self.notify_hold(stream, cx);
                answer
            }
            Some(Err(error)) => {
                return self.respond(side, id, 488, Content::new().warning(error), cx);
            }
        };
        self.accept_request(side, (id, fork, request), Some(sdp.into()), cx);
    }

    /// Its tariffs count only now: a refused request may come again, with the same add-on.
    fn accept_request(
        &mut self,
        side: Side,
        (id, fork, request): (RequestId, Fork, Message),
        sdp: Option<Bytes>,
        cx: &mut Context<'_>,
    ) {
        let parts = request.parts().unwrap_or_default();
        if let Some(sip) = self.sip_leg(side) {
            match sdp_of(&parts) {
                Some(offer) => sip.note_update(fork, &offer),
                None => sip.awaits_answer |= sdp.is_some(),
            }
        }
        let mut content = with_sdp(sdp);
        match side {
            Side::Isup => self.take_mid_call_isup(&parts, cx),
            // The body is optional, so the request stands even if its tariff does not.
            Side::Sip => {
                if let Err(refused) = self.account.take_all_or_none(&parts, fork, cx) {
                    content = content.warning(refused.text);
                }
            }
        }
        self.respond(side, id, 200, content, cx);
    }

    fn relay_request(
        &mut self,
        side: Side,
        origin: (RequestId, Fork, Message),
        offer: Option<Bytes>,
        cx: &mut Context<'_>,
    ) {
        let method = match origin.2.method() {
            Method::Invite => Method::Invite,
            _ => Method::Update,
        };
        let (id, to) = (origin.0, side.other());
        if self.bearer.exchange.is_some() || !self.send_offer(to, method, offer, Some(origin), cx) {
            self.respond(side, id, 491, Content::new(), cx);
        }
    }

    fn send_offer(
        &mut self,
        to: Side,
        method: Method,
        sdp: Option<Bytes>,
        origin: Option<(RequestId, Fork, Message)>,
        cx: &Context<'_>,
    ) -> bool {
        let request = self
            .sip_leg(to)
            .map(|sip| sip.session.request(method, with_sdp(sdp), cx.now));
        let Some(Ok(token)) = request else {
            return false;
        };
        self.bearer.exchange = Some(Box::new(Exchange { to, token, origin }));
        true
    }

    fn take_outcome(
        &mut self,
        side: Side,
        token: Token,
        outcome: &Outcome,
        is_offer: bool,
        cx: &mut Context<'_>,
    ) {
        let is_ours = |exchange: &mut Box<Exchange>| (exchange.to, exchange.token) == (side, token);
        let Some(exchange) = self.bearer.exchange.take_if(is_ours) else {
            return;
        };
        let Some(response) = outcome.response().filter(|_| outcome.is_success()) else {
            // 408 and 481 speak of the other dialog, and would end this one.
            let status = Some(outcome.status()).filter(|status| ![408, 481].contains(status));
            match exchange.origin {
                Some((id, ..)) => {
                    self.respond(side.other(), id, status.unwrap_or(500), Content::new(), cx)
                }
                None => log!(
                    warn,
                    self.facts(),
                    status = outcome.status(),
                    "our offer was refused"
                ),
            }
            return;
        };
        let sdp = sdp_of(&response.parts().unwrap_or_default());
        if let Some(sip) = self.sip_leg(side) {
            let fork = sip.session.established_fork().unwrap_or_default();
            sdp.iter().for_each(|sdp| sip.note_update(fork, sdp));
            if is_offer {
                self.bearer.acknowledgement = Some((side, fork));
            }
        }
        match (exchange.origin, sdp) {
            (Some(origin), sdp) => self.accept_request(side.other(), origin, sdp, cx),
            (None, Some(answer)) if !self.bearer.is_relayed => {
                let taken = self.take_answer(&answer, cx);
                self.release_if_unusable(taken, cx);
            }
            _ => {}
        }
        self.take_bodies(response, side, None, cx);
    }

    /// The exchange has suspended or held the call, or taken it up again (RFC 3398 section 10).
    pub(super) fn set_hold(&mut self, holding: bool, cx: &mut Context<'_>) {
        if let Some(negotiation) = self
            .bearer
            .negotiation
            .as_mut()
            .filter(|_| !self.bearer.is_relayed)
        {
            negotiation.set_hold(holding);
            self.bearer.owed = Some((Side::Sip, None));
            self.offer_what_is_owed(cx);
        }
    }

    fn offer_what_is_owed(&mut self, cx: &Context<'_>) {
        let Some((side, _)) = self.bearer.owed else {
            return;
        };
        let is_established = self
            .sip_leg(side)
            .is_some_and(|sip| sip.session.is_established());
        if is_established && self.bearer.exchange.is_none() {
            let relayed = self.bearer.owed.take().and_then(|(_, sdp)| sdp);
            let sdp = relayed.or_else(|| self.bearer.offer());
            self.send_offer(side, Method::Invite, sdp, None, cx);
        }
    }

    /// Tells the exchange that the peer has held or retrieved an answered call (Q.733 clause 2).
    fn notify_hold(&mut self, offered: Stream, cx: &Context<'_>) {
        // While we hold the peer we do not receive, so only our not sending is its doing.
        let is_held = !offered.direction.sends();
        if self.setup.is_none()
            && std::mem::replace(&mut self.bearer.is_held_by_peer, is_held) != is_held
        {
            let mut cpg = isup::Message::cpg(Progress::PROGRESS);
            let notification = if is_held {
                REMOTE_HOLD
            } else {
                REMOTE_RETRIEVAL
            };
            cpg.push_raw(
                ParameterCode::GENERIC_NOTIFICATION_INDICATOR,
                &[notification],
            );
            if let Some(isup) = &mut self.isup {
                // It fails only before the ACM or after the REL, when there is no one to tell.
                let _ = isup.leg.send(cpg, &[], cx.now);
            }
        }
    }
}
