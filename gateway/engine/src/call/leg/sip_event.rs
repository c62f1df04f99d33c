//! Makes a [`LegEvent`] of each message of a session. On the SIP side the bodies are tariffs; on
//! the ISUP side, which is SIP-I, they are ISUP messages.

use std::time::Instant;

use bytes::Bytes;
use tariffgate_sip::{Content, Ending, Event, Fork, Message, Method, Part, RequestId};
use tariffgate_ss7::isup::ReleasedBy;

use super::{Kind, LegEvent, Reply, Retry, SdpEvent, SipLeg, sip_i};
use crate::call::Side;
use crate::call::charging::Fault;
use crate::cause::ReleaseCause;
use crate::config::CauseTables;
use crate::records::CallDetails;

/// Why an INVITE cannot begin a call.
pub struct Refusal {
    pub status: u16,
    pub why: String,
}

impl Refusal {
    pub fn new(status: u16, why: impl ToString) -> Self {
        let why = why.to_string();
        Self { status, why }
    }
}

pub fn read(
    event: Event,
    sip: &mut SipLeg,
    side: Side,
    details: &CallDetails,
    now: Instant,
) -> LegEvent {
    let in_dialog = |fork, sdp, event| LegEvent {
        fork: Some(fork),
        sdp,
        ..event
    };
    // A PRACK or an ACK shows that our last body has arrived. SIP-I has its own acknowledgements.
    let arrived = (side == Side::Sip).then_some(Ok(()));
    let release = |cause, retry| Kind::Release(cause, ReleasedBy::Remote, retry);
    match event {
        Event::Provisional {
            fork,
            response,
            offer: is_offer,
        } => {
            let (mut event, sdp) = open(Kind::Information, &response, side);
            event.kind = Kind::Progress {
                status: response.status().unwrap_or(183),
                has_media: sdp.is_some() && allows_early_media(&response),
            };
            let sdp = sdp.map(|sdp| SdpEvent::Early { sdp, is_offer });
            in_dialog(fork, sdp, event)
        }
        Event::Answered {
            fork,
            response,
            offer: is_offer,
        } => {
            let (event, sdp) = open(Kind::Answer, &response, side);
            in_dialog(fork, Some(SdpEvent::Final { sdp, is_offer }), event)
        }
        Event::Failed {
            outcome,
            has_response,
        } => {
            let (status, response) = (outcome.status(), outcome.response());
            let retry = match !has_response || status == 503 {
                true => Retry::NextTarget,
                false => Retry::No,
            };
            let cause = sip.peer().causes.cause(status, response);
            let mut event = match response {
                Some(response) => open(release(cause, retry), response, side).0,
                None => with_parts(release(cause, retry), &[], side),
            };
            // TS 183 058 clause 4.4 has no place for a tariff in a failure response.
            let misplaced = event.charging.messages.drain(..).map(Fault::Misplaced);
            event.charging.faults.extend(misplaced);
            event
        }
        Event::Cancelled { cancel } => {
            let cause = CauseTables::cause_of_request(&cancel);
            match side {
                Side::Sip => sip.set_final_status(487),
                Side::Isup => sip.end(487, CauseTables::reason(&cause), now),
            }
            with_parts(release(cause, Retry::No), &[], side)
        }
        Event::Request { id, request, .. } if request.method() == Method::Bye => {
            match side {
                Side::Sip => sip.hold_bye(id),
                Side::Isup => sip.respond(id, 200, sip_i::release_complete(), now),
            }
            let cause = CauseTables::cause_of_request(&request);
            open(release(cause, Retry::No), &request, side).0
        }
        Event::Request { id, fork, request } => read_request(id, fork, &request, sip, side, now),
        Event::Acknowledged { prack, offer } => LegEvent {
            delivery: arrived,
            ..match offer {
                Some(id) => read_request(id, Fork::default(), &prack, sip, side, now),
                None => read_acknowledgement(&prack, sip, side),
            }
        },
        Event::Confirmed { ack, reinvite } => LegEvent {
            delivery: arrived.filter(|_| !reinvite),
            ..read_acknowledgement(&ack, sip, side)
        },
        Event::Outcome {
            token,
            outcome,
            offer: is_offer,
        } => {
            let success = outcome.response().filter(|_| outcome.is_success());
            let opened = success.map(|response| open(Kind::Information, response, side));
            let (mut event, sdp) = opened.unwrap_or_default();
            if !sip.conclude_info(token) {
                let result = success.map(|_| sdp).ok_or(outcome.status());
                event.sdp = Some(SdpEvent::Outcome {
                    token,
                    result,
                    is_offer,
                });
            } else if side == Side::Sip {
                let status = outcome.response().and_then(Message::status);
                event.delivery = Some(success.map(drop).ok_or(status));
            } else if success.is_none() {
                let status = outcome.status();
                log!(warn, details, status, "an INFO with ISUP was not taken");
            }
            event
        }
        Event::Body { fork, response } => {
            in_dialog(fork, None, open(Kind::Information, &response, side).0)
        }
        Event::Ended(ending) => {
            let why = match ending {
                Ending::NoAck => "a 2xx got no ACK",
                Ending::NoPrack => "a reliable provisional response got no PRACK",
                Ending::Expired => "the SIP session was not refreshed",
                Ending::DialogGone => "the peer no longer knows the dialog",
            };
            Kind::Failure(ReleaseCause::new(ending.cause(), why)).into()
        }
        Event::ForkEnded { .. } | Event::HungUp { .. } => LegEvent::default(),
    }
}

/// An INFO, a re-INVITE, an UPDATE, or a PRACK with an offer. One whose body is of no use is
/// refused here.
fn read_request(
    id: RequestId,
    fork: Fork,
    request: &Message,
    sip: &mut SipLeg,
    side: Side,
    now: Instant,
) -> LegEvent {
    let is_info = request.method() == Method::Info;
    let mut refuse = |status, content, fault: Option<Fault>| {
        sip.respond(id, status, content, now);
        fault.map(LegEvent::from).unwrap_or_default()
    };
    let warning = |why: &dyn ToString| Content::new().warning(why.to_string());
    let parts = match request.parts() {
        Ok(parts) => parts,
        Err(error) => {
            let fault = Fault::Refused(error.to_string(), request.body().clone());
            let is_noted = side == Side::Sip || !is_info;
            return refuse(error.status(), warning(&error), is_noted.then_some(fault));
        }
    };
    match (is_info, side) {
        (true, Side::Sip)
            if !parts
                .iter()
                .all(|part| is_tariff(part) || part.is_optional()) =>
        {
            return refuse(415, warning(&"only tariffs are taken in INFO"), None);
        }
        (true, Side::Isup) => match sip_i::messages_in(&parts) {
            Err(error) => {
                return refuse(400, warning(&error), Some(Fault::Lost(error.to_string())));
            }
            Ok(isup) if isup.is_empty() && !parts.is_empty() => {
                return refuse(415, Content::new(), None);
            }
            Ok(_) => {}
        },
        _ => {}
    }
    let sdp = match (request.method(), sdp_of(&parts)) {
        (Method::Invite, offer) => Some(SdpEvent::Offer(Method::Invite, offer)),
        (Method::Info, _) | (_, None) => None,
        (_, offer) => Some(SdpEvent::Offer(Method::Update, offer)),
    };
    LegEvent {
        fork: Some(fork),
        sdp,
        reply: Some(Reply {
            id,
            is_info,
            sdp: None,
        }),
        ..with_parts(Kind::Information, &parts, side)
    }
}

/// A PRACK without an offer, or an ACK.
fn read_acknowledgement(message: &Message, sip: &mut SipLeg, side: Side) -> LegEvent {
    let (mut event, sdp) = open(Kind::Information, message, side);
    event.sdp = sip.take_awaited_answer().then_some(SdpEvent::Answer(sdp));
    event
}

/// The event and the SDP of a message that cannot be refused.
fn open(kind: Kind, message: &Message, side: Side) -> (LegEvent, Option<Bytes>) {
    match message.parts() {
        Ok(parts) => (with_parts(kind, &parts, side), sdp_of(&parts)),
        Err(error) => {
            let mut event = with_parts(kind, &[], side);
            let fault = Fault::Unreadable(error.to_string(), message.body().clone());
            event.charging.faults.push(fault);
            (event, None)
        }
    }
}

pub fn with_parts(kind: Kind, parts: &[Part], side: Side) -> LegEvent {
    let parts = parts.iter().filter(|part| is_known(part, side));
    let bodies = parts.map(|part| part.body.clone()).collect();
    let mut event = LegEvent::from(kind);
    match side {
        Side::Sip => event.charging.messages = bodies,
        Side::Isup => event.encapsulated = Some(bodies),
    }
    event
}

pub fn parts_of_invite(invite: &Message, side: Side) -> Result<Vec<Part>, Refusal> {
    let parts = (invite.parts()).map_err(|fault| Refusal::new(fault.status(), fault))?;
    let is_usable = |part: &Part| part.is_sdp() || is_known(part, side) || part.is_optional();
    match parts.iter().all(is_usable) {
        true => Ok(parts),
        false => Err(Refusal::new(
            415,
            "a required body part has an unknown type",
        )),
    }
}

/// The session description among a message's parts, in a buffer of its own.
pub fn sdp_of(parts: &[Part]) -> Option<Bytes> {
    let part = parts.iter().find(|part| part.is_sdp())?;
    Some(Bytes::copy_from_slice(&part.body))
}

pub fn is_tariff(part: &Part) -> bool {
    part.is(tariffgate_mapping::MEDIA_TYPE)
}

fn is_known(part: &Part, side: Side) -> bool {
    match side {
        Side::Sip => is_tariff(part),
        Side::Isup => sip_i::is_isup(part),
    }
}

/// RFC 5009: the first direction in P-Early-Media is the audio stream's.
fn allows_early_media(response: &Message) -> bool {
    let direction = response.headers("P-Early-Media").next().unwrap_or_default();
    !["inactive", "recvonly"]
        .iter()
        .any(|closed| direction.eq_ignore_ascii_case(closed))
}
