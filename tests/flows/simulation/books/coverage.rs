//! The kinds of call and of trouble that a run must have had, told from what really happened.

use tariffgate_sip::{Method, Transport};

use super::book::{Entry, Kind};
use super::call::{Call, SIDES};
use super::ladder::{Fate, Rung, Way};
use super::packet::Packet;
use super::plan::{Accident, Side};
use tariffgate_codec_asn1::Message;

/// Each kind, and whether this call was of it.
pub fn of(call: &Call) -> Vec<(String, bool)> {
    let ladder = &call.network.ladder;
    let (caller, callee) = (call.plan.caller, call.plan.caller.other());
    let (book, mut kinds) = (&call.ends[caller as usize].book, Vec::new());
    let bill = book.bill();
    let mut note = |name: &str, is_so| kinds.push((name.to_owned(), is_so));
    let sent = |side, is_it: &dyn Fn(&Packet) -> bool| {
        (ladder.on(side, Way::In)).any(|it| it.arrival().is_some() && is_it(&it.packet))
    };

    let (udp, tcp) = (Some(Transport::Udp), Some(Transport::Tcp));
    let links = [
        (Side::Phone, udp, "a phone on UDP"),
        (Side::Phone, tcp, "a phone on TCP"),
        (Side::Exchange, None, "an exchange on a circuit"),
        (Side::Exchange, udp, "an exchange on SIP-I over UDP"),
        (Side::Exchange, tcp, "an exchange on SIP-I over TCP"),
    ];
    for (side, transport, name) in links {
        let is_so = call.plan.ends[side as usize].transport == transport && !bill.counts.is_empty();
        note(&format!("{name} paid"), is_so && side == caller);
        note(&format!("{name} charged"), is_so && side == callee);
    }
    let has_prack = sent(caller, &|it| it.is_request(Method::Prack));
    note("with 100rel", has_prack);
    note(
        "without 100rel",
        !has_prack && sent(caller, &|it| it.is_request(Method::Ack)),
    );

    for kind in [
        Kind::Attempt,
        Kind::Setup,
        Kind::AddOn,
        Kind::OneTime,
        Kind::Periodic,
    ] {
        note(
            &format!("a charge of kind {kind:?}"),
            bill.counts.keys().any(|it| it.1 == kind),
        );
    }
    let charges = |operator| bill.counts.keys().any(|it| it.0 == operator);
    note("two operators", charges(1) && charges(2));
    let with_answer = |it: &Packet| it.entries.len() > 1 && it.entries.contains(&Entry::Answer);
    note("a tariff in the answer", sent(callee, &with_answer));
    let answer = book.entries().position(|it| *it == Entry::Answer);
    note(
        "a tariff before the answer",
        answer > Some(0) && !sent(callee, &with_answer),
    );
    for (restarts, name) in [
        (true, "a change with restart"),
        (false, "a change without restart"),
    ] {
        let is_change =
            |it: &Entry| matches!(it, Entry::Charge(it) if it.restarts() == Some(restarts));
        note(
            name,
            answer.is_some_and(|at| at > 0 && book.entries().skip(at).any(is_change)),
        );
    }
    let after_answer = answer.and_then(|index| book.0.get(index..index + 2));
    note(
        "an event in the answer's millisecond",
        after_answer.is_some_and(|it| it[0].0 == it[1].0),
    );

    let has_fate = |is_it: fn(&Rung) -> bool| {
        (ladder.rungs.iter()).any(|it| !it.packet.entries.is_empty() && is_it(it))
    };
    note(
        "lost SIP",
        has_fate(|it| it.fate == Fate::Lost && it.flow.is_some()),
    );
    note(
        "lost ISUP",
        has_fate(|it| it.fate == Fate::Lost && it.flow.is_none()),
    );
    note(
        "an undeliverable message",
        has_fate(|it| matches!(it.fate, Fate::Returned(_))),
    );
    let is_ordered = |side| (ladder.on(side, Way::In).filter_map(Rung::arrival)).is_sorted();
    note("reordering", !SIDES.into_iter().all(is_ordered));

    let is_refusal = |it: &Message| matches!(it, Message::Acknowledgement(it) if !it.accepted);
    note(
        "the exchange refused a request",
        sent(Side::Exchange, &|it| it.messages.iter().any(is_refusal)),
    );
    note(
        "the exchange lost a request",
        call.ends[Side::Exchange as usize].ignored > 0,
    );
    for status in [404, 405, 408, 481, 491, 500, 503] {
        let is_it = |it: &Packet| {
            (it.as_sip())
                .is_some_and(|it| (it.method(), it.status()) == (Method::Info, Some(status)))
        };
        note(
            &format!("the phone answered INFO with {status}"),
            sent(Side::Phone, &is_it),
        );
    }
    let was_sent_again = |entry| {
        let copies = ladder
            .carrying(Side::Phone, Way::Out, entry)
            .filter(|it| it.packet.is_request(Method::Info));
        let mut numbers = copies.filter_map(|it| Some(it.packet.as_sip()?.cseq()));
        numbers
            .next()
            .is_some_and(|first| numbers.any(|it| it != first))
    };
    note(
        "a charge went in a second INFO",
        book.entries().any(was_sent_again),
    );
    let answer_left = ladder
        .carrying(Side::Phone, Way::Out, &Entry::Answer)
        .next();
    let cancel = ladder.requests(Side::Phone, Method::Cancel).min();
    let has_crossed = answer_left.is_some_and(|it| Some(it.sent) <= cancel);
    let has_ack = ladder.requests(Side::Phone, Method::Ack).next().is_some();
    note(
        "a CANCEL crossed the 200, with an ACK",
        has_crossed && has_ack,
    );
    note(
        "a CANCEL crossed the 200, without an ACK",
        has_crossed && !has_ack,
    );
    let oks = ladder.carrying(Side::Phone, Way::In, &Entry::Answer);
    let bye = ladder.requests(Side::Phone, Method::Bye).min();
    note(
        "a BYE overtook its 200",
        bye.is_some() && bye < oks.filter_map(Rung::arrival).min(),
    );

    let accident = call.accident.map(|(side, _, accident)| (side, accident));
    note(
        "a connection closed",
        matches!(accident, Some((_, Accident::Closes(_)))),
    );
    note(
        "an end went unheard for a while",
        matches!(accident, Some((_, Accident::Muted(_)))),
    );
    note(
        "the phone vanished silently",
        accident == Some((Side::Phone, Accident::Vanishes(None))),
    );
    note(
        "the exchange vanished",
        call.vanished(Side::Exchange).is_some(),
    );
    let is_probe =
        |it: &Rung| it.packet.is_request(Method::Update) || it.packet.is_request(Method::Options);
    let is_probed = ladder.on(Side::Phone, Way::Out).any(is_probe);
    note(
        "a probe of a live phone",
        is_probed && call.vanished(Side::Phone).is_none(),
    );
    note(
        "a probe of a vanished phone",
        is_probed && call.vanished(Side::Phone).is_some(),
    );
    kinds
}
