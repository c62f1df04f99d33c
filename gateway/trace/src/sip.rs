//! Following a SIP or SIP-I leg, with its forks, retransmissions and further hops.

use bytes::Bytes;
use tariffgate_mapping::Options;
use tariffgate_sip::{Malformed, Message, Method, Part, Uri, digest};
use tariffgate_ss7::isup;

use super::bodies;
use super::isup::{note_surplus, read_contents};
use super::leg::{Content, Form, Label, Leg, Name, Node, Protocol, Step, Verdict};
use super::open::{Key, Open, Tracked};
use crate::capture::{Path, Place};

const ISUP: &str = "application/isup";
/// What an ISUP body leaves out (RFC 3204).
const CIC_OCTETS: usize = 2;
/// The most characters that are kept of a number or a Call-ID.
const LONGEST_NAME: usize = 128;
/// How far back a message's first copy is looked for.
const RECENT: usize = 256;

/// What must be remembered of a Call-ID besides its leg. Tags and branches are digests.
#[derive(Default)]
pub struct Dialog {
    caller_tag: u64,
    /// The CSeq and the branch of the INVITE that set the call up, on the first hop that was seen.
    invite: Option<(u32, u64)>,
    /// The tag of the fork that answered, or that gave the final refusal.
    winner: Option<u64>,
    /// The identity of the latest unreliable provisional response with a body.
    last_provisional: u64,
}

impl Dialog {
    /// Marks what came from the forks that lost, and what SIP-I said twice.
    pub fn conclude(&self, leg: &mut Leg) {
        // Of a call that nobody answered, the last fork to send anything counts.
        let last = leg.items.last().map(|item| item.fork);
        let winner = self.winner.filter(|_| leg.answer.is_some()).or(last);
        let has_ber = (leg.items.iter()).any(|it| it.form == Form::Ber && it.message().is_some());
        for item in &mut leg.items {
            let is_loser = !item.forward && item.fork != 0 && Some(item.fork) != winner;
            item.is_abandoned |= is_loser || has_ber && item.form == Form::Xml;
        }
    }
}

/// Takes a SIP message. The error says why one that belongs to no call cannot be read.
pub fn handle(
    open: &mut Open,
    options: &Options,
    place: Place,
    path: Path,
    octets: Bytes,
) -> Result<(), String> {
    let (message, fault) = match Message::parse(octets) {
        Ok(message) => (message, None),
        Err(Malformed {
            fault,
            partial: Some(message),
        }) if !message.call_id().is_empty() => (message, Some(fault)),
        Err(error) => return Err(format!("SIP: {error}")),
    };
    // Of alternatives, a gateway takes what it can use on this kind of leg.
    let parts_on = |protocol| {
        let charges = match protocol {
            Protocol::SipI => ISUP,
            _ => tariffgate_mapping::MEDIA_TYPE,
        };
        let knows = |part: &Part| part.is_sdp() || part.signals(charges);
        fault.map_or_else(|| message.parts_for(knows), Err)
    };
    let key = Key::Digest(digest(message.call_id()));
    if open.get(key).is_none() {
        if !begins_leg(open, key, &message) {
            return fault.map_or(Ok(()), |fault| Err(format!("SIP: {fault}")));
        }
        let parts = parts_on(Protocol::SipI);
        let protocol = match parts.iter().flatten().any(|part| part.is(ISUP)) {
            true => Protocol::SipI,
            false => Protocol::Sip,
        };
        let tracked = open.insert(key, new_leg(protocol, place, path, &message));
        tracked.dialog.caller_tag = tag(message.from_tag());
    }
    open.update(key, |tracked| {
        let is_callers = tag(message.from_tag()) == tracked.dialog.caller_tag;
        let mut step = Step {
            place,
            forward: is_callers == message.is_request(),
            label: Label::sip(message.method_name(), message.status()),
            repeats: 0,
            identity: identity(&message),
            path: digest(path.to.ip()) as u32,
        };
        if is_copy(tracked, &step, &message) || !follow(tracked, &step, &message, is_callers) {
            return;
        }
        step.label.cause = message.reason().map(|reason| reason.cause);
        let count = tracked.leg.items.len();
        match &parts_on(tracked.leg.protocol) {
            Ok(parts) => (parts.iter()).for_each(|it| read(tracked, options, &mut step, it)),
            Err(fault) => tracked.leg.push_broken(&step, Form::Xml, fault),
        }
        for item in &mut tracked.leg.items[count..] {
            let delivery = delivery(&message);
            item.delivery = delivery.unwrap_or_default();
            item.fork = fork(&message, is_callers);
            if delivery.is_some() && !matches!(item.content, Content::Advice(_)) {
                item.verdict = Verdict::Awaited;
            }
        }
        tracked.leg.push_step(step);
    });
    Ok(())
}

fn tag(tag: Option<&str>) -> u64 {
    tag.map_or(0, digest)
}

/// The called end's tag. `is_callers` says that the transaction is the calling end's.
fn fork(message: &Message, is_callers: bool) -> u64 {
    match is_callers {
        true => tag(message.to_tag()),
        false => tag(message.from_tag()),
    }
}

fn rseq(message: &Message) -> Option<u32> {
    let is_provisional = message.status().is_some_and(|status| status < 200);
    is_provisional.then(|| message.header("RSeq")?.parse().ok())?
}

/// What stays the same when a message is sent again, or passed on by a proxy.
fn identity(message: &Message) -> u64 {
    let body = is_unreliable(message).then(|| message.body());
    digest((transaction(message), message.status(), rseq(message), body))
}

fn is_unreliable(message: &Message) -> bool {
    message.status().is_some_and(|status| status < 200) && rseq(message).is_none()
}

fn transaction(message: &Message) -> (u32, &str, Option<&str>, Option<&str>) {
    let (cseq, method) = (message.cseq(), message.method_name());
    (cseq, method, message.from_tag(), message.to_tag())
}

/// A digest that matches this message to the response or PRACK that accepts or refuses its body.
fn delivery(message: &Message) -> Option<u64> {
    match message.method() {
        _ if !message.is_request() => Some(digest((rseq(message)?, message.to_tag()))),
        Method::Ack | Method::Bye | Method::Cancel => None,
        _ if message.is_new_invite() => None,
        _ => Some(digest(transaction(message))),
    }
}

fn begins_leg(open: &mut Open, key: Key, message: &Message) -> bool {
    if message.is_new_invite() {
        // The same Call-ID may come again, but this very INVITE is a late retransmission.
        let invite = Key::Digest(digest((key, message.cseq(), message.branch())));
        let is_late = open.was_closed(key) && open.was_closed(invite);
        open.remember(invite);
        return !is_late;
    }
    let is_of_call = match message.method() {
        Method::Invite => true,
        Method::Bye | Method::Info | Method::Update => message.is_request(),
        _ => false,
    };
    is_of_call && !open.was_closed(key)
}

fn new_leg(protocol: Protocol, place: Place, path: Path, first: &Message) -> Leg {
    let (from, to) = (Node::Host(path.from), Node::Host(path.to));
    let ends = if first.is_request() {
        (from, to)
    } else {
        (to, from)
    };
    let name = Name::CallId(shortened(first.call_id()).into());
    let mut leg = Leg::new(protocol, name, ends, place);
    let asserted = first
        .addresses("P-Asserted-Identity")
        .filter(|_| first.is_new_invite());
    let calling = asserted.chain(first.address("From"));
    leg.calling = party(calling.filter_map(|address| address.uri()));
    leg.called = party(first.address("To").and_then(|to| to.uri()).into_iter());
    leg.has_start = first.is_new_invite();
    leg
}

/// The first telephone number among the URIs, or else the first user name.
fn party<'a>(uris: impl Iterator<Item = Uri<'a>>) -> String {
    let mut name = None;
    for uri in uris {
        if let Some(number) = uri.number() {
            return shortened(&number);
        }
        name = name.or_else(|| uri.user());
    }
    name.map(|name| shortened(&name)).unwrap_or_default()
}

fn shortened(text: &str) -> String {
    text[..text.floor_char_boundary(LONGEST_NAME)].to_owned()
}

/// Whether the message has been seen. If it went to the same host, that is a retransmission.
fn is_copy(tracked: &mut Tracked, step: &Step, message: &Message) -> bool {
    if is_unreliable(message) && !message.body().is_empty() {
        // These have no number of their own, so one that differs from the last is new.
        let last = std::mem::replace(&mut tracked.dialog.last_provisional, step.identity);
        if last != step.identity {
            return false;
        }
    }
    let leg = &mut tracked.leg;
    let mut recent = leg.steps.iter_mut().rev().take(RECENT);
    let Some(first) = recent.find(|seen| seen.identity == step.identity) else {
        return false;
    };
    first.repeats = first
        .repeats
        .saturating_add((first.path == step.path).into());
    leg.horizon = leg.horizon.max(step.place.at);
    true
}

/// Moves the leg on. `false` is a message that stays between a proxy and one of its forks.
fn follow(tracked: &mut Tracked, step: &Step, message: &Message, is_callers: bool) -> bool {
    let (leg, dialog) = (&mut tracked.leg, &mut tracked.dialog);
    let fork = || fork(message, is_callers);
    let is_set_up = match dialog.invite {
        Some((cseq, _)) => is_callers && cseq == message.cseq(),
        // Without the request, only a first response can be told from a re-INVITE's.
        None => leg.seen_early || leg.steps.is_empty(),
    };
    let is_first_hop = || (dialog.invite).is_none_or(|(_, it)| it == digest(message.branch()));
    match (message.method(), message.status()) {
        (Method::Invite, None) if message.is_new_invite() && leg.answer.is_none() => {
            // After a challenge, a redirection or 484, the same call goes on.
            dialog.invite = Some((message.cseq(), digest(message.branch())));
            (leg.seen_early, leg.release) = (true, None);
            let to = message.address("To").and_then(|to| to.uri());
            leg.called = party(message.uri().into_iter().chain(to));
            leg.takes_early_tariffs |= message.supports("100rel");
            leg.declines_tariffs = bodies::declines_tariffs(message);
        }
        (Method::Invite, Some(..200)) if is_set_up => leg.seen_early = true,
        (Method::Invite, Some(200..300)) if is_set_up && leg.answer.is_none() => {
            (leg.answer, leg.release) = (Some(step.place), None);
            dialog.winner = Some(fork());
        }
        (Method::Invite, Some(300..)) | (Method::Cancel, _) if is_set_up && !is_first_hop() => {
            return false;
        }
        (Method::Invite, Some(300..)) | (Method::Cancel, None)
            if is_set_up && leg.answer.is_none() =>
        {
            leg.seen_early = true;
            leg.release_once(step.place, step.forward);
        }
        (Method::Bye, None) if dialog.winner.is_none_or(|winner| winner == fork()) => {
            leg.release_once(step.place, step.forward);
        }
        (Method::Prack, None) => {
            let rack = message
                .header("RAck")
                .and_then(|rack| rack.split(' ').next());
            if let Some(rseq) = rack.and_then(|rseq| rseq.parse::<u32>().ok()) {
                answer(leg, digest((rseq, message.to_tag())), Verdict::Accepted);
            }
        }
        (_, Some(status @ 200..)) if !leg.items.is_empty() => {
            let verdict = match status {
                ..300 => Verdict::Accepted,
                401 | 407 | 491 => Verdict::Withdrawn,
                481 | 487 if leg.release.is_some() => Verdict::Withdrawn,
                _ => Verdict::Refused(step.place.frame, Some(status)),
            };
            answer(leg, digest(transaction(message)), verdict);
        }
        _ => {}
    }
    true
}

fn answer(leg: &mut Leg, delivery: u64, verdict: Verdict) {
    for item in leg.items.iter_mut().rev().take(RECENT) {
        // In SIP-I, only the crga accepts.
        let is_decisive = item.form == Form::Xml || verdict != Verdict::Accepted;
        if item.delivery == delivery && item.verdict == Verdict::Awaited && is_decisive {
            item.verdict = verdict;
        }
    }
}

fn read(tracked: &mut Tracked, options: &Options, step: &mut Step, part: &Part) {
    if part.is(ISUP) {
        match isup::Message::decode_without_cic(&part.body) {
            Ok(message) => {
                let octets = part.body.strip_suffix(b"\r\n").unwrap_or(&part.body);
                note_surplus(&mut tracked.leg, step, &message, CIC_OCTETS + octets.len());
                read_contents(tracked, step, &message);
            }
            Err(error) => tracked.leg.push_broken(step, Form::Ber, error),
        }
    } else if let Some(content) = bodies::content(part, options, &mut tracked.leg) {
        (tracked.leg).push_item(step, Form::Xml, content, Verdict::Delivered);
    }
}
