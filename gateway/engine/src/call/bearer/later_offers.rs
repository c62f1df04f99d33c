//! Offers in a re-INVITE, an UPDATE or a PRACK, from either peer or from us.

use bytes::Bytes;
use tariffgate_sip::{Content, Event, Fork, Message, Method, Outcome, RequestId, Token};

use super::{Exchange, with_sdp};
use crate::call::sip_leg::sdp_of;
use crate::call::{Call, Context, Side};

/// "Recovery on timer expiry".
const TIMER_EXPIRY: u8 = 102;

impl Call {
    /// The events that the session of a SIP-I leg has in common with the SIP leg's.
    pub(in crate::call) fn handle_session_event(
        &mut self,
        side: Side,
        event: Event,
        cx: &mut Context<'_>,
    ) {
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
        // An offer of ours that has lost a glare must follow this description (RFC 3264 section 8).
        if let (Some(exchange), Some(sip)) = (&self.bearer.exchange, &mut self.sip) {
            (sip.session).revise(
                exchange.token,
                with_sdp(self.bearer.negotiation.as_mut().map(|it| it.offer().into())),
            );
        }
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
                    self.details(),
                    status = outcome.status(),
                    "our offer was refused"
                ),
            }
            // RFC 3261 section 14.1. The peer is gone, and the call must not go on costing.
            if outcome.status() == 408 && self.is_answered() {
                self.release(TIMER_EXPIRY, "the peer does not respond to an offer", cx);
            }
            return;
        };
        let sdp = sdp_of(&response.parts().unwrap_or_default());
        if let Some(sip) = self.sip_leg(side) {
            let fork = sip.session.established_fork().unwrap_or_default();
            sdp.iter().for_each(|sdp| sip.note_update(fork, sdp));
            if is_offer {
                self.bearer.acknowledgements.push((side, fork));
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

    /// Sends an offer that has been waiting for its chance. Returns whether it did.
    pub(in crate::call) fn offer_what_is_owed(&mut self, cx: &Context<'_>) -> bool {
        if self.ending.is_some() {
            return false;
        }
        // The callee says no more until its offer has been answered.
        if !self.bearer.acknowledgements.is_empty()
            && let Some(caller) = self.sip_leg(self.caller).filter(|it| it.can_offer_early())
        {
            caller.progress(183, Vec::new(), cx.now);
            return true;
        }
        let Some((side, _)) = self.bearer.owed else {
            return false;
        };
        let is_ready = (self.sip_leg(side)).is_some_and(|sip| {
            sip.session.is_established() && sip.is_clear() && !sip.awaits_answer
        });
        if !is_ready || self.bearer.exchange.is_some() {
            return false;
        }
        let relayed = self.bearer.owed.take().and_then(|(_, sdp)| sdp);
        let sdp = relayed.or_else(|| self.bearer.offer());
        self.send_offer(side, Method::Invite, sdp, None, cx)
    }
}
