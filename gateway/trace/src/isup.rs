//! Following an ISUP leg, and the Charging ASE on a circuit or in SIP-I bodies.

use tariffgate_codec_asn1::{self as asn1, Acknowledgement, Reference};
use tariffgate_sip::digest;
use tariffgate_ss7::apm::{self, Context, Notification, Reassembly};
use tariffgate_ss7::isup::{
    self, CalledNumber, CallingNumber, Cause, Cic, Digits, Message, MessageType as Type,
    NatureOfAddress, RangeAndStatus, SubsequentNumber,
};
use tariffgate_ss7::{PointCode, Transfer};

use super::leg::{Content, Form, Item, Label, Leg, Name, Node, Protocol, Step, Verdict, millis};
use super::open::{Key, Open, Tracked};
use crate::capture::{Path, Place};

/// The least value of Tcrga, in milliseconds.
pub const TCRGA: f64 = 6000.0;
/// How long a message may take to pass a signalling transfer point, in milliseconds.
const TRANSIT: f64 = 2000.0;

/// Takes an ISUP message. The error says why one that belongs to no call cannot be read.
pub fn handle(
    open: &mut Open,
    place: Place,
    path: Option<Path>,
    transfer: &Transfer,
) -> Result<(), String> {
    let Some(&[low, high, kind]) = transfer.payload.first_chunk() else {
        return Err("an ISUP message ends before its type".to_owned());
    };
    let (cic, kind) = (Cic::from_octets([low, high]), Type(kind));
    let mut key = circuit(transfer, cic);
    let message = Message::decode(&transfer.payload);
    let mut step = Step {
        place,
        forward: true,
        label: Label::default(),
        repeats: 0,
        identity: digest((transfer.opc, &transfer.payload)),
        path: digest(path) as u32,
    };
    step.label.isup = Some(kind);

    let known = open.get(key).map(|tracked| &tracked.leg);
    if known.is_some_and(|leg| is_copy(leg, &step)) {
        return Ok(());
    }
    let is_over = known.is_none_or(|leg| leg.release.is_some());
    match kind {
        Type::IAM => key = seize(open, place, transfer, cic),
        Type::GRS | Type::CGB => {
            let message = message.map_err(|error| error.to_string())?;
            reset_group(open, &step, transfer, &message);
            return Ok(());
        }
        Type::ACM | Type::CPG | Type::CON | Type::ANM | Type::APM | Type::REL
            if known.is_none() && !open.was_closed(key) =>
        {
            // Most of these go backwards. The leg is turned round if that proves wrong.
            let ends = (Node::Point(transfer.dpc), Node::Point(transfer.opc));
            let leg = Leg::new(Protocol::Isup, Name::Circuit(cic), ends, place);
            open.insert(key, leg);
        }
        Type::ACM | Type::CPG | Type::CON | Type::ANM | Type::APM | Type::REL | Type::RLC => {}
        // Blocking or resetting an idle circuit is no part of the call that last used it.
        _ if is_over => return Ok(()),
        _ => {}
    }
    open.update(key, |tracked| {
        let is_backward = matches!(kind, Type::ACM | Type::CPG | Type::CON | Type::ANM);
        let leg = &mut tracked.leg;
        if is_backward && leg.joined_late() && leg.caller == Node::Point(transfer.opc) {
            leg.turn_round();
        }
        step.forward = leg.caller == Node::Point(transfer.opc);

        if let Ok(message) = &message {
            note_surplus(leg, &step, message, transfer.payload.len());
        }
        follow(tracked, step, message);
    });
    Ok(())
}

/// An exchange passes over octets that no pointer leads to, but they may be a misplaced tariff.
/// `size` counts from the CIC on.
pub fn note_surplus(leg: &mut Leg, step: &Step, message: &Message, size: usize) {
    // One octet more is an optional part that is there but empty.
    if let count @ 2.. = size.saturating_sub(message.encoded_len()) {
        let (kind, frame) = (message.kind(), step.place.frame);
        leg.note(format!(
            "the {kind} in frame {frame} has {count} octets outside its parameters, which are not read"
        ));
    }
}

fn circuit(transfer: &Transfer, cic: Cic) -> Key {
    let (opc, dpc) = (transfer.opc, transfer.dpc);
    Key::Circuit(transfer.network_indicator, opc.min(dpc), opc.max(dpc), cic)
}

/// Whether this is a message that was seen a moment ago on its way to a transfer point.
fn is_copy(leg: &Leg, step: &Step) -> bool {
    let latest = leg.steps.iter().rev().take(32);
    latest
        .take_while(|seen| millis(seen.place.at, step.place.at) < TRANSIT)
        .any(|seen| seen.identity == step.identity && seen.path != step.path)
}

/// Q.764 2.9.1.4: the higher point code controls the even circuits.
fn controls(point: PointCode, other: PointCode, cic: Cic) -> bool {
    (point > other) == cic.get().is_multiple_of(2)
}

/// Opens a leg for an IAM, and gives its key.
fn seize(open: &mut Open, place: Place, transfer: &Transfer, cic: Cic) -> Key {
    let mut key = circuit(transfer, cic);
    let ends = (Node::Point(transfer.opc), Node::Point(transfer.dpc));
    let mut leg = Leg::new(Protocol::Isup, Name::Circuit(cic), ends, place);
    (leg.has_start, leg.seen_early) = (true, true);
    let give_way = |leg: &mut Leg| {
        leg.release_once(place, false);
        leg.note(format!("it gave way in a dual seizure of circuit {cic}"));
    };
    let is_dual = open.get(key).is_some_and(|Tracked { leg: other, .. }| {
        let is_unanswered = other.release.is_none() && other.steps.iter().all(|it| it.forward);
        let is_fresh = millis(other.first.at, place.at) < TRANSIT;
        other.has_start && other.caller == ends.1 && is_unanswered && is_fresh
    });
    if is_dual && controls(transfer.opc, transfer.dpc, cic) {
        open.update(key, |tracked| give_way(&mut tracked.leg));
    } else if is_dual {
        give_way(&mut leg);
        key = Key::Digest(digest((key, place.frame)));
    }
    open.insert(key, leg);
    key
}

/// Ends the calls that a group reset or a hardware blocking clears.
fn reset_group(open: &mut Open, step: &Step, transfer: &Transfer, message: &Message) {
    let Ok(range) = message.require::<RangeAndStatus>() else {
        return;
    };
    let supervision = message.raw(isup::ParameterCode::CIRCUIT_GROUP_SUPERVISION_MESSAGE_TYPE);
    let is_hardware = matches!(supervision, Some([kind]) if kind & 3 == 1);
    let is_cleared = |at: &u8| message.kind() == Type::GRS || is_hardware && range.is_marked(*at);
    let circuits = (0..=range.range()).filter(is_cleared);
    for cic in circuits.filter_map(|at| Cic::new(message.cic.get() + u16::from(at))) {
        open.update(circuit(transfer, cic), |Tracked { leg, .. }| {
            if leg.release.is_none() {
                let forward = leg.caller == Node::Point(transfer.opc);
                leg.release_once(step.place, forward);
                leg.push_step(Step { forward, ..*step });
            }
        });
    }
}

fn follow(tracked: &mut Tracked, mut step: Step, message: Result<Message, isup::Error>) {
    let leg = &mut tracked.leg;
    if let Some(last) = leg.steps.last_mut()
        && step.label.isup == Some(Type::REL)
        && last.identity == step.identity
    {
        last.repeats = last.repeats.saturating_add(1);
        leg.horizon = step.place.at;
        return;
    }
    match step.label.isup {
        Some(Type::ACM) => leg.seen_early = true,
        Some(Type::ANM | Type::CON) if leg.release.is_none() => {
            leg.answer = leg.answer.or(Some(step.place));
        }
        Some(Type::REL | Type::RSC) => leg.release_once(step.place, step.forward),
        _ => {}
    }
    match message {
        Ok(message) => {
            read_numbers(leg, &message);
            read_contents(tracked, &mut step, &message);
        }
        Err(error) => leg.push_broken(&step, Form::Ber, error),
    }
    tracked.leg.push_step(step);
}

fn read_numbers(leg: &mut Leg, message: &Message) {
    let text = |nature, digits: Digits| match nature {
        NatureOfAddress::INTERNATIONAL if !digits.is_empty() => ["+", &digits].concat(),
        _ => digits.as_str().to_owned(),
    };
    if let Ok(Some(called)) = message.get::<CalledNumber>() {
        leg.called = text(called.nature, called.digits);
    }
    if let Ok(Some(more)) = message.get::<SubsequentNumber>()
        && leg.called.len() <= Digits::MAX
    {
        leg.called.push_str(&more.digits);
    }
    if let Ok(Some(CallingNumber(calling))) = message.get() {
        leg.calling = text(calling.nature, calling.digits);
    } else if let Some(additional) = (message.all::<isup::GenericNumber>().flatten())
        .find(|it| it.qualifier == isup::NumberQualifier::ADDITIONAL_CALLING)
    {
        leg.calling = text(additional.number.nature, additional.number.digits);
    }
}

/// Reads the cause and the charging messages, whatever carried the ISUP.
pub fn read_contents(tracked: &mut Tracked, step: &mut Step, message: &Message) {
    step.label.isup = Some(message.kind());
    if let Ok(Some(cause)) = message.get::<Cause>() {
        step.label.cause = Some(cause.value);
    }
    for segment in message.segments() {
        let leg = &mut tracked.leg;
        match segment {
            Err(error) => leg.push_broken(step, Form::Ber, error),
            Ok(segment) if segment.context == Context::ERROR_HANDLING => {
                let notifications = Notification::decode(&segment.octets).unwrap_or_default();
                if notifications
                    .iter()
                    .any(|it| it.context == Context::CHARGING)
                {
                    answer(leg, step, None, false);
                }
            }
            Ok(segment) if segment.context != Context::CHARGING => {}
            Ok(segment) if tracked.segments.is_none() && is_whole(&segment) => {
                read_charging(leg, step, &segment.octets);
            }
            Ok(segment) => {
                let both = tracked.segments.get_or_insert_default();
                // The reassembly timer is never polled: `abandon` ends what stays open.
                let outcome =
                    both[usize::from(step.forward)].handle_segment(segment, tracked.origin);
                if let Some(failure) = outcome.failure {
                    leg.push_broken(step, Form::Ber, failure.error);
                }
                step.label.is_segment = outcome.data.is_none();
                if let Some(data) = outcome.data {
                    read_charging(leg, step, &data.octets);
                }
            }
        }
    }
}

fn is_whole(segment: &apm::Segment) -> bool {
    segment.new_sequence && segment.remaining == 0
}

/// Reports the segmented messages that a leg has left unfinished.
pub fn abandon(leg: &mut Leg, segments: &mut [Reassembly; 2]) {
    for (reassembly, forward) in segments.iter_mut().zip([false, true]) {
        let is_last = |step: &Step| step.label.is_segment && step.forward == forward;
        while let Some(failure) = reassembly.abandon()
            && let Some(index) = leg.steps.iter().rposition(is_last)
        {
            let step = leg.steps[index].clone();
            if millis(step.place.at, leg.end()) < TRANSIT {
                let frame = step.place.frame;
                leg.note(format!(
                    "it ends inside the segmented message of frame {frame}"
                ));
                continue;
            }
            let count = leg.items.len();
            leg.push_broken(&step, Form::Ber, failure.error);
            leg.items[count..]
                .iter_mut()
                .for_each(|item| item.step = index);
            leg.items.sort_by_key(|item| item.step);
        }
    }
}

fn read_charging(leg: &mut Leg, step: &mut Step, octets: &[u8]) {
    let content = match asn1::Message::decode(octets) {
        Ok(asn1::Message::Acknowledgement(Acknowledgement {
            accepted,
            destination,
            ..
        })) => return answer(leg, step, Some(&destination), accepted),
        Ok(message) => Content::Message(message),
        Err(error) => {
            let sender = asn1::salvage(octets).and_then(|salvaged| salvaged.origination);
            Content::Broken(error.to_string(), sender)
        }
    };
    leg.push_item(step, Form::Ber, content, Verdict::Awaited);
}

/// Gives a verdict to the request of `sender` that it answers (ES 201 296 6.4.1.1).
fn answer(leg: &mut Leg, step: &mut Step, sender: Option<&Reference>, accepted: bool) {
    step.label.accepts = Some(accepted && step.label.accepts != Some(false));
    let awaits = |item: &&mut Item| {
        let origination = match &item.content {
            Content::Message(message) => Some(message.origination()),
            Content::Broken(_, origination) => origination.as_ref(),
            Content::Advice(_) => None,
        };
        (item.verdict, item.form) == (Verdict::Awaited, Form::Ber)
            && item.forward != step.forward
            && origination
                .zip(sender)
                .is_none_or(|(one, other)| one == other)
    };
    // Answers come in order, but a request whose Tcrga may have run out yields to a later one.
    let mut request = None;
    for item in leg.items.iter_mut().rev().take(64).filter(awaits) {
        if request.is_none() || millis(item.place.at, step.place.at) < TCRGA {
            request = Some(item);
        }
    }
    let frame = step.place.frame;
    match request {
        Some(item) if accepted => item.verdict = Verdict::Accepted,
        Some(item) => item.verdict = Verdict::Refused(frame, None),
        None => leg.note(format!(
            "the crga in frame {frame} answers nothing in the capture"
        )),
    }
}
