//! Makes a [`LegEvent`] of each message of a session. On the SIP side the bodies are tariffs; on
//! the ISUP side, which is SIP-I, they are ISUP messages.

use std::time::Instant;

use bytes::Bytes;
use tariffgate_sip::{
    self as sip, Content, Ending, Event, Fork, Message, Method, Outcome, Part, Preconditions,
    RequestId,
};
use tariffgate_ss7::isup::{Cause, Location, ReleasedBy};

use super::{EndToEnd, Kind, LegEvent, Reply, Retry, SdpEvent, SipLeg, TermIoi, sip_i, with_sdp};
use crate::call::Side;
use crate::call::charging::{Delivery, Fault, NOT_USED};
use crate::call::sdp_lines::direction_named;
use crate::cause::{self, ReleaseCause};
use crate::config::CauseTables;
use crate::media::{Digit, Direction};

/// Why a request cannot be served.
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

/// The event has the message's bodies from the start, so that none can be left out.
pub fn read(event: Event, sip: &mut SipLeg, side: Side, now: Instant) -> LegEvent {
    let parts = event.message().map(|message| parts_of(message, side));
    let (mut read, sdp) = match (&parts, event.message()) {
        (Some(Err(error)), Some(message)) => {
            let mut read = with_parts(Kind::Information, &[], side);
            let fault = Fault::Unreadable(error.to_string(), message.body().clone());
            read.charging.faults.push(fault);
            (read, None)
        }
        (Some(Ok(parts)), _) => (with_parts(Kind::Information, parts, side), sdp_of(parts)),
        _ => (with_parts(Kind::Information, &[], side), None),
    };
    let parts = parts.unwrap_or(Ok(Vec::new()));
    // A PRACK or an ACK shows that our last body has arrived. SIP-I has its own acknowledgements.
    let arrived = (side == Side::Sip).then_some(Delivery::Arrived);
    if let Some(message) = event.message().filter(|it| it.method() != Method::Cancel) {
        read.end_to_end = EndToEnd::of_sip(message);
    }
    let release = |cause, retry| Kind::Release(cause, ReleasedBy::Remote, retry);
    read.early_media = early_media(&event, sip, side);
    read.term_ioi = match &event {
        Event::Provisional { fork, response, .. } | Event::Answered { fork, response, .. } => {
            sip.note_operator(*fork, response)
        }
        Event::Failed { .. } | Event::AnsweredAndHungUp { .. } => {
            event.message().and_then(TermIoi::of)
        }
        _ => None,
    };
    match event {
        Event::Provisional {
            fork,
            response,
            offer: is_offer,
        } => {
            read.kind = Kind::Progress {
                status: response.status().unwrap_or(183),
            };
            read.fork = Some(fork);
            read.sdp = sdp.map(|sdp| SdpEvent::Early { sdp, is_offer });
        }
        Event::Answered {
            fork,
            offer: is_offer,
            ..
        } => {
            (read.kind, read.fork) = (Kind::Answer, Some(fork));
            read.sdp = Some(SdpEvent::Final { sdp, is_offer });
        }
        Event::AnsweredAndHungUp { .. } => {
            let cause = Cause::new(cause::NORMAL_CLEARING, Location::BEYOND_INTERWORKING);
            read.kind = release(cause, Retry::No);
            let why = "the callee's BYE overtook its answer: charged as an attempt";
            read.set_aside(NOT_USED, why);
            read.charging.faults.push(Fault::Remark(why));
        }
        Event::Failed {
            outcome,
            has_response,
        } => {
            let status = outcome.status();
            let server = sip.session().flow().remote;
            match outcome.retry_after().filter(|_| status == 503) {
                Some(asked) => sip.peer().pause(server, asked, now),
                None if !has_response => sip.peer().servers().suspect(server, now),
                None => {}
            }
            let refused = (outcome.response()).and_then(|it| precondition_failure(it, sdp));
            read.sdp = refused.map(|(status, content)| SdpEvent::Refused(status, content));
            let retry = match !has_response || status == 503 {
                true => Retry::NextTarget,
                false if status == 421 && read.sdp.is_some() => Retry::WithPreconditions,
                false => Retry::No,
            };
            read.kind = release(sip.peer().causes.cause(status, outcome.response()), retry);
            read.refusal = outcome.response().and_then(Message::status);
            // On SIP-I it has the REL.
            if side == Side::Sip {
                set_aside_failure(&mut read);
            }
        }
        Event::Cancelled { cancel } => {
            let cause = CauseTables::cause_of_request(&cancel);
            match side {
                Side::Sip => sip.set_final_status(487),
                Side::Isup => sip.end(487, CauseTables::reason(&cause), now),
            }
            read.kind = release(cause, Retry::No);
            read.set_aside("misplaced", "a CANCEL cannot carry a tariff");
        }
        Event::Request { id, request, .. } if request.method() == Method::Bye => {
            match side {
                Side::Sip => sip.hold_bye(id),
                Side::Isup => sip.respond(id, 200, sip_i::release_complete(), now),
            }
            read.kind = release(CauseTables::cause_of_request(&request), Retry::No);
        }
        Event::Request { id, fork, request } => {
            read.fork = Some(fork);
            read_request(&mut read, (id, request.method()), &parts, sip, side, now);
        }
        Event::Acknowledged {
            offer: Some(id), ..
        } => {
            (read.delivery, read.fork) = (arrived, Some(Fork::default()));
            read_request(&mut read, (id, Method::Prack), &parts, sip, side, now);
        }
        Event::Acknowledged { .. } | Event::Confirmed { .. } => {
            let is_first = !matches!(event, Event::Confirmed { reinvite: true, .. });
            read.delivery = arrived.filter(|_| is_first);
            read.sdp = (sip.take_awaited_answer()).then_some(SdpEvent::Answer { sdp, is_first });
        }
        Event::Outcome {
            token,
            outcome,
            offer: is_offer,
        } => {
            if !outcome.is_success() {
                set_aside_failure(&mut read);
            }
            if sip.conclude_info(token) {
                read.delivery = Some(delivery(&outcome));
            } else {
                read.sdp = Some(SdpEvent::Outcome {
                    token,
                    result: outcome.is_success().then_some(sdp).ok_or(outcome.status()),
                    is_offer,
                });
            }
        }
        Event::Body { fork, .. } => read.fork = Some(fork),
        Event::Unused {
            is_overtaken: true, ..
        } if side == Side::Sip => read.kind = Kind::Overtaken,
        Event::Unused { message, .. } => read.set_aside(NOT_USED, &why_unused(&message)),
        Event::Ended(ending) => {
            let why = match ending {
                Ending::NoAck => "a 2xx got no ACK",
                Ending::AnswerMissed => {
                    "the 200 met a CANCEL or a closed connection, and got no ACK"
                }
                Ending::NoPrack => "a reliable provisional response got no PRACK",
                Ending::InviteExpired => "the INVITE's Expires ran out before the answer",
                Ending::Expired => "the SIP session was not refreshed",
                Ending::DialogGone => "the peer no longer knows the dialog",
                Ending::ProbeFailed => "the peer is gone: a probe of its dialog has failed",
            };
            read.kind = Kind::Failure(ReleaseCause::new(ending.cause(), why));
            read.encapsulated = None;
        }
        Event::ForkEnded { .. } | Event::HungUp { .. } => {}
    }
    read
}

/// What a session that its call has left still receives.
pub fn read_late(message: &Message, side: Side) -> LegEvent {
    let parts = parts_of(message, side).unwrap_or_default();
    let mut read = with_parts(Kind::Information, &parts, side);
    read.set_aside(NOT_USED, "the call had left its session");
    read
}

/// TS 183 058 clause 4.4 has no place for a tariff in a failure response.
fn set_aside_failure(read: &mut LegEvent) {
    read.set_aside("misplaced", "a failure response cannot carry a tariff");
}

fn why_unused(message: &Message) -> String {
    let (method, cseq) = (message.method(), message.cseq());
    match message.status() {
        Some(status) => {
            format!("the {status} to {method} {cseq} was out of order, or of another fork")
        }
        None => format!("{method} {cseq} was refused, or was out of order"),
    }
}

fn delivery(outcome: &Outcome) -> Delivery {
    let status = outcome.response().and_then(Message::status);
    match outcome {
        _ if outcome.is_success() => Delivery::Arrived,
        _ if outcome.may_have_arrived() => Delivery::Unknown(status),
        Outcome::Abandoned => Delivery::Missed(None),
        _ if status == Some(481) => Delivery::Missed(status),
        _ => Delivery::Refused(status),
    }
}

/// An INFO, a re-INVITE, an UPDATE, or a PRACK with an offer. One whose body is of no use is
/// refused here.
fn read_request(
    read: &mut LegEvent,
    (id, method): (RequestId, Method),
    parts: &Result<Vec<Part>, sip::Fault>,
    sip: &mut SipLeg,
    side: Side,
    now: Instant,
) {
    let is_info = method == Method::Info;
    let usable = match parts {
        Err(error) => Err(Refusal::new(error.status(), error)),
        Ok(parts) if is_info => check_info(parts, side).map(|()| parts),
        Ok(parts) => check_required(parts, side).map(|()| parts),
    };
    match usable {
        Err(Refusal { status, why }) => {
            let (call_id, reason) = (sip.session().call_id(), why.as_str());
            tracing::warn!(call_id, status, reason, "a request's body was refused");
            read.set_aside(if status == 415 { NOT_USED } else { "malformed" }, &why);
            sip.respond(id, status, Content::new().warning(why), now);
        }
        Ok(parts) => {
            read.sdp = match (method, sdp_of(parts)) {
                (Method::Invite, offer) => Some(SdpEvent::Offer(Method::Invite, offer)),
                (Method::Info, _) | (_, None) => None,
                (_, offer) => Some(SdpEvent::Offer(Method::Update, offer)),
            };
            let key = parts.iter().find(|part| is_info && Digit::is_in(part));
            read.key = key.cloned().map(Box::new);
            let sdp = None;
            read.reply = Some(Reply { id, is_info, sdp });
        }
    }
}

fn check_info(parts: &[Part], side: Side) -> Result<(), Refusal> {
    let is_usable = |part: &Part| is_known(part, side) || Digit::is_in(part) || part.is_optional();
    match side {
        Side::Sip if parts.iter().all(is_usable) => Ok(()),
        Side::Sip => Err(Refusal::new(415, "only tariffs and keys are taken in INFO")),
        Side::Isup => match sip_i::messages_in(parts) {
            Err(error) => Err(Refusal::new(400, error)),
            Ok(_) if parts.iter().all(is_usable) => Ok(()),
            Ok(_) => Err(Refusal::new(415, "only ISUP and keys are taken in INFO")),
        },
    }
}

fn parts_of(message: &Message, side: Side) -> Result<Vec<Part>, sip::Fault> {
    message.parts_for(|part| part.is_sdp() || is_known(part, side))
}

pub fn with_parts(kind: Kind, parts: &[Part], side: Side) -> LegEvent {
    let (mut event, mut bodies) = (LegEvent::from(kind), Vec::new());
    for part in parts.iter().filter(|part| part.is(media_type(side))) {
        if is_known(part, side) {
            bodies.push(part.body.clone());
        } else {
            let why = "the body's disposition does not let the gateway use it".to_owned();
            (event.charging.faults).push(Fault::Unreadable(why, part.body.clone()));
        }
    }
    match side {
        Side::Sip => event.charging.messages = bodies,
        Side::Isup => event.encapsulated = Some(bodies),
    }
    event
}

pub fn parts_of_invite(invite: &Message, side: Side) -> Result<Vec<Part>, Refusal> {
    let parts = parts_of(invite, side).map_err(|fault| Refusal::new(fault.status(), fault))?;
    check_required(&parts, side).map(|()| parts)
}

/// RFC 5621 section 8.4.
fn check_required(parts: &[Part], side: Side) -> Result<(), Refusal> {
    let is_usable = |part: &Part| part.is_sdp() || is_known(part, side) || part.is_optional();
    let why = "a required body part has an unknown type or disposition";
    (parts.iter().all(is_usable).then_some(())).ok_or_else(|| Refusal::new(415, why))
}

/// The session description among a message's parts, in a buffer of its own.
pub fn sdp_of(parts: &[Part]) -> Option<Bytes> {
    let part = parts.iter().find(|part| part.is_sdp())?;
    Some(Bytes::copy_from_slice(&part.body))
}

fn is_known(part: &Part, side: Side) -> bool {
    part.signals(media_type(side))
}

fn media_type(side: Side) -> &'static str {
    match side {
        Side::Sip => tariffgate_mapping::MEDIA_TYPE,
        Side::Isup => sip_i::MEDIA_TYPE,
    }
}

/// What a callee's P-Early-Media asks us to send and receive. Its first direction is the audio
/// stream's (RFC 5009 section 8).
fn early_media(event: &Event, sip: &SipLeg, side: Side) -> Option<Direction> {
    let message = event.message().filter(|_| sip.is_calling())?;
    let is_in_table_1 = match event {
        Event::Provisional { .. } | Event::Body { .. } => true,
        Event::Request { .. } => message.method() == Method::Update,
        Event::Outcome { outcome, .. } => outcome.is_success(),
        _ => false,
    };
    let mut values = message.headers("P-Early-Media").filter(|_| is_in_table_1);
    let theirs = values.find_map(direction_named)?;
    let may_listen = side == Side::Isup || sip.peer().settings.trusted;
    Some(Direction::new(
        theirs.receives() && may_listen,
        theirs.sends(),
    ))
}

/// A failure response to our INVITE that is about preconditions, as it can be passed on.
fn precondition_failure(response: &Message, sdp: Option<Bytes>) -> Option<(u16, Content)> {
    let naming = |header| {
        let content = || Content::new().header(header, Preconditions::TAG);
        response.lists(header, Preconditions::TAG).then(content)
    };
    let status = response.status()?;
    let content = match status {
        420 => naming("Unsupported")?,
        421 => naming("Require")?,
        580 => with_sdp(sdp),
        _ => return None,
    };
    Some((status, content))
}
