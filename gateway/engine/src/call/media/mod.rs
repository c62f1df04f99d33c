//! The call's media. For a circuit the gateway offers and answers by itself. On a SIP-I trunk it
//! relays each description to the other session untouched.

mod connection;
pub(super) mod digits;
mod early_media;
mod first_offer;
mod hold;
mod negotiated;
mod offers;
mod preconditions;
mod status_table;
#[cfg(test)]
mod tests;

use std::net::SocketAddr;

use bytes::Bytes;
use tariffgate_sip::{self as sip, Content, Fork, Method};
use tariffgate_ss7::isup::TransmissionMedium;

use super::leg::{IsupLeg, LegEvent, Legs, Reply, SdpEvent, with_sdp};
use super::{Context, Side};
use crate::cause::ReleaseCause;
use crate::config::Config;
use crate::media::{Codecs, Direction, Local, LocalDescription, Negotiation, SdpError};
use crate::records::CallDetails;
use connection::Connection;
use early_media::EarlyMedia;
use first_offer::FirstOffer;
use hold::Hold;
pub(super) use negotiated::{Negotiated, Turn};
use negotiated::{incompatible, unanswered, unsupported};
use offers::{Offers, Request};
use preconditions::Preconditions;

pub(super) struct Media {
    is_relayed: bool,
    /// Until the call is answered or released.
    first: Option<Box<FirstOffer>>,
    /// The offers and answers made for a circuit, from when it has its RTP address.
    circuit: Option<Negotiation>,
    /// They add their lines to each description of the circuit.
    preconditions: Preconditions,
    hold: Hold,
    /// Whether our pending offer is for a stream that the media gateway has moved.
    is_moving: bool,
    connection: Connection,
    offers: Offers,
    /// The side that must be sent a re-INVITE when it can take one, and a description to relay in it.
    queued: Option<(Side, Option<Bytes>)>,
}

impl Media {
    /// `offer` is the SDP of the caller's INVITE.
    pub fn new(offer: Option<Bytes>, is_relayed: bool) -> Self {
        Self {
            is_relayed,
            first: Some(Box::new(FirstOffer::new(offer))),
            circuit: None,
            preconditions: Preconditions::default(),
            hold: Hold::default(),
            is_moving: false,
            connection: Connection::default(),
            offers: Offers::default(),
            queued: None,
        }
    }

    pub fn set_medium(&mut self, medium: TransmissionMedium) -> Result<(), ReleaseCause> {
        (self.first.as_mut()).map_or(Ok(()), |first| first.set_medium(medium))
    }

    /// Prepares a SIP caller's attempt on a trunk, and says whether its bearer is unrestricted.
    /// An offer that is relayed need not suit the gateway's own codecs.
    pub fn choose_bearer(
        &mut self,
        is_relayed: bool,
        config: &Config,
    ) -> Result<bool, ReleaseCause> {
        self.is_relayed = is_relayed;
        if is_relayed {
            self.preconditions = Preconditions::default();
        }
        let codecs = config.settings.media.as_ref().map(|media| media.codecs);
        match (self.first.as_mut()).map(|first| first.choose_bearer(codecs.unwrap_or_default())) {
            Some(Err(error)) if !is_relayed => Err(unsupported(error)),
            chosen => Ok(matches!(chosen, Some(Ok(true)))),
        }
    }

    /// A SIP caller is going to a circuit. Without 100rel it cannot use preconditions.
    pub fn take_preconditions(&mut self, legs: &Legs) {
        let caller = (legs.sip()).filter(|it| it.session().reliability() != sip::Reliability::Off);
        if let Some((caller, first)) = caller.zip(self.first.as_ref()) {
            (self.preconditions).take_invite(first.sdp(), caller.preconditions());
        }
    }

    pub fn preconditions(&self) -> &Preconditions {
        &self.preconditions
    }

    /// Whether a callee in SIP is playing something to the caller before its answer.
    pub fn has_early_media(&self) -> bool {
        self.connection.early().is_some_and(EarlyMedia::is_playing)
    }

    /// The P-Early-Media for a caller in SIP. On a circuit, the far exchange plays the tones.
    pub fn promise(&self) -> Option<Direction> {
        match self.is_relayed {
            true => self.connection.early()?.promise(),
            false => (!self.preconditions.is_suspended()).then_some(Direction::SendRecv),
        }
    }

    fn codecs(&self, config: &Config) -> Result<Codecs, ReleaseCause> {
        let both = self.first.as_ref().zip(config.settings.media.as_ref());
        (both.and_then(|(first, media)| first.codecs(media.codecs)))
            .ok_or_else(|| unsupported("no codec in media.codecs can carry this bearer"))
    }

    /// Gives the RTP address of the leg's circuit. With `None`, the media gateway will.
    pub fn connect(
        &self,
        isup: &IsupLeg,
        config: &Config,
        cx: &Context<'_>,
    ) -> Result<Option<SocketAddr>, ReleaseCause> {
        let codecs = self.codecs(config)?;
        let offer = self.first.as_ref().and_then(|first| first.read());
        let media = config.settings.media.as_ref();
        media.map_or(Ok(None), |it| {
            Connection::create(isup, &it.mode, codecs, offer, cx)
        })
    }

    pub fn disconnect(&self, cx: &Context<'_>) {
        if let Some(agent) = &cx.services.agent {
            agent.lock().delete(cx.key, cx.now);
        }
    }

    /// Takes the circuit's RTP address, and describes it to a SIP caller.
    pub fn set_address(
        &mut self,
        local: Local,
        legs: &mut Legs,
        config: &Config,
        cx: &mut Context<'_>,
    ) -> Result<(), ReleaseCause> {
        let codecs = self.codecs(config)?;
        // An offer that the last circuit's connection was judging will get no verdict.
        if let Some(request) = self.offers.take_proposed() {
            request.refuse(Side::Sip, 491, legs, cx.now);
        }
        let fresh = || Negotiation::new(local.clone(), codecs, cx.random.u32(..));
        let circuit = self.circuit.get_or_insert_with(fresh);
        circuit.set_local(local);
        if legs.caller() == Side::Sip {
            let sdp = match self.first.as_ref().and_then(|first| first.read()) {
                Some(offer) => {
                    let (answer, stream) = circuit.answer_to(offer).map_err(unsupported)?;
                    if circuit.has_choice(offer) {
                        self.connection.modify(Fork::default(), stream, cx);
                    }
                    answer
                }
                None => circuit.offer(),
            };
            let sdp = self.preconditions.write(sdp);
            self.describe(sdp, legs);
        }
        Ok(())
    }

    /// The SDP for our INVITE, which says this of preconditions.
    pub fn offer_for_callee(
        &mut self,
        callee: Side,
        preconditions: sip::Preconditions,
        cx: &Context<'_>,
    ) -> Option<Bytes> {
        self.connection.restrict(callee, cx);
        if self.is_relayed {
            return self.first.as_ref()?.sdp();
        }
        self.preconditions.offer(preconditions);
        Some(self.preconditions.write(self.circuit.as_mut()?.offer()))
    }

    /// The call is going to another peer or trunk, whose forks are numbered afresh.
    pub fn forget_callee(&mut self) {
        self.offers = Offers::default();
    }

    /// The call has been answered or released.
    pub fn end_setup(&mut self) {
        self.first = None;
        self.preconditions.end_setup();
        self.connection.expect_open();
    }

    pub fn handle_modified(&mut self) {
        self.connection.handle_modified();
    }

    /// The media gateway has described the connection anew. [`Self::flush`] offers what has moved.
    pub fn handle_described(&mut self, description: LocalDescription) {
        if let Some(circuit) = &mut self.circuit {
            circuit.update_local(description);
        }
    }

    /// Takes the called side's progress, for a calling circuit's ringing tone.
    pub fn follow_progress(&mut self, side: Side, status: u16, cx: &Context<'_>) {
        let is_speech = self.first.as_ref().is_some_and(|it| !it.is_unrestricted());
        if (side, status) == (Side::Sip, 180) && is_speech && !self.is_relayed {
            self.connection.alert(cx);
        }
    }

    /// Whether the call is answered, and the media gateway has yet to confirm its speech path.
    pub fn is_opening(&self) -> bool {
        self.connection.is_opening()
    }

    /// Whether the media gateway has so far refused that path.
    pub fn is_refused(&self, cx: &Context<'_>) -> bool {
        self.connection.is_refused(cx)
    }

    pub fn is_relaying(&self) -> bool {
        self.offers.is_relaying()
    }

    /// The exchange has suspended or held the call, or taken it up again (RFC 3398 section 10).
    pub fn set_hold(&mut self, is_held: bool) {
        if let Some(circuit) = self.circuit.as_mut().filter(|_| !self.is_relayed) {
            circuit.set_hold(is_held);
            self.hold.set_by_exchange(is_held);
            self.queued = Some((Side::Sip, None));
        }
    }

    /// Sends a key press or an offer that has been waiting for its chance. Returns whether it did.
    pub fn flush(&mut self, legs: &mut Legs, cx: &Context<'_>) -> bool {
        // The callee says no more until its offer has been answered.
        let is_awaited = self.offers.awaits_answer();
        if let Some(caller) = legs.session(legs.caller())
            && ((is_awaited && caller.can_offer_early()) || caller.has_early_news())
        {
            caller.progress(183, Vec::new(), cx.now);
            return true;
        }
        if legs.send_key(cx.now) {
            return true;
        }
        if self.offers.is_pending() {
            return false;
        }
        self.is_moving = self.circuit.as_ref().is_some_and(Negotiation::has_moved)
            && legs
                .sip()
                .is_some_and(|sip| !self.is_relayed && sip.can_reinvite());
        if self.is_moving {
            self.queued = Some((Side::Sip, None));
        }
        let (to, method, relayed) = if let Some(fork) = self.preconditions.next_unconfirmed() {
            ((Side::Sip, Some(fork)), Method::Update, None)
        } else {
            let method = match self.queued.as_ref().and_then(|it| legs.session(it.0)) {
                Some(sip) if sip.can_reinvite() => Method::Invite,
                // Resources must be reserved for the address that the call will use.
                Some(sip) if sip.can_update_early() && self.preconditions.are_in_use() => {
                    Method::Update
                }
                _ => return false,
            };
            let (side, relayed) = self.queued.take().unwrap_or((Side::Sip, None));
            ((side, None), method, relayed)
        };
        let content = match (relayed, &mut self.circuit) {
            (None, Some(circuit)) => self.preconditions.request(circuit.offer()),
            (relayed, _) => with_sdp(relayed),
        };
        self.offers.send(to, method, content, None, legs, cx.now)
    }

    /// Takes a message's SDP, and puts ours into its reply. `details` names the call in the log.
    pub fn negotiate(
        &mut self,
        side: Side,
        event: &mut LegEvent,
        legs: &mut Legs,
        details: &CallDetails,
        cx: &Context<'_>,
    ) -> Negotiated {
        let known_fork = match event.sdp {
            Some(SdpEvent::Outcome { token, .. }) => self.offers.fork_of(side, token),
            _ => event.fork,
        };
        let (fork, mut relayed) = (known_fork.unwrap_or_default(), None);
        let (mut turn, mut is_first) = (Turn::Now, false);
        let sdp = event.sdp.take().filter(|event| match event {
            SdpEvent::Early { sdp, is_offer } => {
                (legs.session(side)).is_some_and(|sip| sip.note_description(fork, sdp)) || *is_offer
            }
            _ => true,
        });
        if let Some(early) = self.connection.early_mut()
            && side != legs.caller()
            && known_fork.is_some()
        {
            let description = sdp.as_ref().and_then(SdpEvent::early_description);
            early.take(fork, description, event.early_media);
        }
        let taken = match sdp {
            None => Ok(()),
            Some(SdpEvent::Early { sdp, is_offer }) => {
                // An error does not end the call: another fork may yet answer.
                match self.take_description(fork, sdp, is_offer, legs, cx) {
                    Ok(()) => self.preconditions.note_answer(fork),
                    Err(error) => {
                        log!(warn, details, reason = error.why, "early media is unusable")
                    }
                }
                Ok(())
            }
            Some(SdpEvent::Refused(status, content)) => {
                if let Some(caller) = legs.session(side.other()) {
                    caller.set_refusal(status, content);
                }
                Ok(())
            }
            Some(SdpEvent::Final { sdp, is_offer }) => {
                self.connection.lift_restriction();
                let has_offered = self.first.as_ref().is_some_and(|it| it.sdp().is_some());
                match legs.session(side).and_then(|sip| sip.confirm(fork, sdp)) {
                    Some((_, false)) if self.is_relayed && !is_offer => Ok(()),
                    Some((sdp, _)) => self.take_description(fork, sdp, is_offer, legs, cx),
                    None if self.is_relayed && !has_offered => Ok(()),
                    None => Err(unanswered()),
                }
            }
            Some(SdpEvent::Answer { sdp, is_first: it }) => {
                is_first = it;
                self.take_acknowledgement(sdp, is_first, legs, details, cx)
            }
            Some(SdpEvent::Offer(method, offer)) => {
                if let Some(reply) = event.reply.take() {
                    let request = Request { reply, fork, offer };
                    match self.take_offer(side, method, request, legs, cx) {
                        Ok(reply) => event.reply = Some(reply),
                        Err(later) => turn = later,
                    }
                }
                Ok(())
            }
            Some(SdpEvent::Outcome {
                token,
                result,
                is_offer,
            }) => {
                let pending = self.offers.conclude(side, token);
                let Some(pending) = pending.filter(|it| !it.is_stale(legs)) else {
                    return Negotiated::default();
                };
                match result {
                    Ok(sdp) => {
                        self.offers
                            .note_success((side, fork), sdp.as_ref(), is_offer, legs);
                        match (pending.relays, sdp) {
                            (Some(request), sdp) => {
                                relayed = Some(request.accept(side.other(), sdp, legs));
                                Ok(())
                            }
                            (None, Some(answer)) if !self.is_relayed => {
                                self.take_later_answer(fork, &answer, legs, cx)
                            }
                            (None, _) => Ok(()),
                        }
                    }
                    Err(_) if self.is_moving => {
                        Err(incompatible("the peer refused the moved stream"))
                    }
                    Err(status) => {
                        pending.fail(status, self.first.is_none(), legs, details, cx.now)
                    }
                }
            }
        };
        self.connection.refresh(cx);
        Negotiated {
            failure: taken.err(),
            is_first,
            relayed,
            turn,
        }
    }

    /// Gives the caller's session the description for its responses, or else a later offer.
    fn describe(&mut self, sdp: Bytes, legs: &mut Legs) {
        let caller = legs.caller();
        let fits = (legs.session(caller)).is_none_or(|sip| sip.describe(sdp.clone()));
        self.queued = (!fits).then_some((caller, self.is_relayed.then_some(sdp)));
    }

    /// A description in a response to our INVITE.
    fn take_description(
        &mut self,
        fork: Fork,
        sdp: Bytes,
        is_offer: bool,
        legs: &mut Legs,
        cx: &Context<'_>,
    ) -> Result<(), ReleaseCause> {
        if !self.is_relayed {
            return self.take_answer(fork, &sdp, cx).map(drop);
        }
        if let Some(early) = self.connection.early_mut() {
            early.relay(fork);
        }
        if is_offer {
            self.offers.await_answer(legs.caller().other(), fork);
            if let Some(answer) = self.first.as_ref().and_then(|first| first.answer.clone()) {
                self.offers.answer(Some(answer), legs, cx.now);
            }
        }
        self.describe(sdp, legs);
        Ok(())
    }

    /// Gives the direction that has been agreed.
    fn take_answer(
        &mut self,
        fork: Fork,
        sdp: &Bytes,
        cx: &Context<'_>,
    ) -> Result<Direction, ReleaseCause> {
        let Some(circuit) = &mut self.circuit else {
            return Ok(Direction::SendRecv);
        };
        let before = circuit.agreed().filter(|_| self.is_moving).cloned();
        let stream = circuit.take_answer(sdp).map_err(incompatible)?;
        let direction = stream.direction;
        self.preconditions.take(sdp);
        // The response to a needless MDCX could move the stream once more.
        if before.as_ref() != Some(&stream) {
            self.connection.modify(fork, stream, cx);
        }
        Ok(direction)
    }

    /// An answer to any offer but the first, which can hold or retrieve the call as an offer can.
    fn take_later_answer(
        &mut self,
        fork: Fork,
        sdp: &Bytes,
        legs: &mut Legs,
        cx: &Context<'_>,
    ) -> Result<(), ReleaseCause> {
        let direction = self.take_answer(fork, sdp, cx)?;
        if self.first.is_none() {
            self.hold.follow_answer(direction, legs, cx.now);
        }
        Ok(())
    }

    /// Takes the PRACK or ACK in which an answer is due.
    fn take_acknowledgement(
        &mut self,
        answer: Option<Bytes>,
        is_first: bool,
        legs: &mut Legs,
        details: &CallDetails,
        cx: &Context<'_>,
    ) -> Result<(), ReleaseCause> {
        if self.is_relayed {
            if let Some(first) = &mut self.first {
                first.answer.clone_from(&answer);
            }
            self.offers.answer(answer.clone(), legs, cx.now);
        }
        match answer {
            Some(_) if self.is_relayed => {}
            Some(answer) if is_first => drop(self.take_answer(Fork::default(), &answer, cx)?),
            Some(answer) => self.take_later_answer(Fork::default(), &answer, legs, cx)?,
            // RFC 3261 section 13.2.1. After a re-INVITE, a path that we do not control may stand.
            None if is_first || (cx.services.agent.is_some() && !self.is_relayed) => {
                return Err(unanswered());
            }
            None => log!(warn, details, "{}", unanswered().why),
        }
        if is_first && self.first.is_none() {
            self.connection.expect_open();
        }
        Ok(())
    }

    /// Gives the request's reply if it is answered here and now.
    fn take_offer(
        &mut self,
        side: Side,
        method: Method,
        request: Request,
        legs: &mut Legs,
        cx: &Context<'_>,
    ) -> Result<Reply, Turn> {
        let Some(circuit) = self.circuit.as_ref().filter(|_| !self.is_relayed) else {
            let in_use = self.connection.early().and_then(EarlyMedia::in_use);
            let to = (side.other(), in_use.filter(|_| side == legs.caller()));
            let (id, offer, offers) = (
                request.reply.id,
                with_sdp(request.offer.clone()),
                &mut self.offers,
            );
            if self.is_relayed && offers.send(to, method, offer, Some(request), legs, cx.now) {
                return Err(Turn::AfterRelay);
            }
            (legs.session(side).into_iter())
                .for_each(|sip| sip.respond(id, 491, Content::new(), cx.now));
            return Err(Turn::Never);
        };
        if self.offers.is_proposing() {
            request.refuse(side, 491, legs, cx.now);
            return Err(Turn::Never);
        }
        let question = request.offer.as_ref().and_then(|it| circuit.question(it));
        if question.is_some_and(|streams| Connection::propose(streams, cx)) {
            self.offers.propose(request);
            return Err(Turn::AfterRelay);
        }
        self.answer_offer(request, legs, cx).ok_or(Turn::Never)
    }

    /// The reply to the request whose offer the media gateway has judged, unless it is refused.
    pub fn answer_proposed(
        &mut self,
        is_accepted: bool,
        legs: &mut Legs,
        cx: &Context<'_>,
    ) -> Option<Reply> {
        let request = self.offers.take_proposed()?;
        if !is_accepted {
            let content = Content::new().warning(SdpError::NotInMediaGateway);
            request.respond(Side::Sip, 488, content, legs, cx.now);
            return None;
        }
        let reply = self.answer_offer(request, legs, cx);
        let agreed = self.circuit.as_ref()?.agreed().filter(|_| reply.is_none());
        self.connection.restore(agreed.cloned(), cx);
        reply
    }

    /// The reply to the SIP peer's request about a circuit's stream, unless it is refused.
    fn answer_offer(
        &mut self,
        request: Request,
        legs: &mut Legs,
        cx: &Context<'_>,
    ) -> Option<Reply> {
        let (circuit, side) = (self.circuit.as_mut()?, Side::Sip);
        let (sdp, agreed) = match &request.offer {
            None => (circuit.offer(), None),
            Some(offer) => {
                let answered = match self.preconditions.refuse(offer) {
                    Some(failure) => Err((580, failure.warning("the preconditions cannot be met"))),
                    None => {
                        (circuit.answer(offer)).map_err(|why| (488, Content::new().warning(why)))
                    }
                };
                let (answer, stream) = match answered {
                    Ok(answered) => answered,
                    Err((status, content)) => {
                        request.respond(side, status, content, legs, cx.now);
                        return None;
                    }
                };
                let direction = stream.direction;
                self.preconditions.take(offer);
                self.connection.modify(request.fork, stream, cx);
                if let Some(first) = self.first.as_mut().filter(|_| side == legs.caller()) {
                    first.replace(offer.clone());
                }
                (answer, Some(direction))
            }
        };
        let sdp = self.preconditions.write(sdp);
        (self.offers).revise(legs, || self.preconditions.request(circuit.offer()));
        if let Some(direction) = agreed.filter(|_| self.first.is_none()) {
            self.hold.follow_offer(direction, legs, cx.now);
        }
        Some(request.accept(side, Some(sdp), legs))
    }
}
