//! A call is charged only while both parties and the speech path are believed to exist.

use tariffgate_sip::{Flow, Transport};

use super::prelude::*;

/// 1.00 to connect and 0.01 a second, or 0.20 for an attempt.
fn tariff() -> Message {
    crgt(full("0.01", "1", "0.2"))
}

/// A call from SIP whose 200 has been sent.
fn answering(lab: &Lab, extra: Extra) -> (Dialog, Circuit, tariffgate_sip::Message) {
    let (caller, circuit) = lab.calling_from_sip(extra);
    circuit.charge_in(Isup::anm(), &tariff());
    let ok = caller.expect(200);
    (caller, circuit, ok)
}

/// A call from SIP that has lasted for 10 s.
fn talking(lab: &Lab, extra: Extra) -> (Dialog, Circuit) {
    let (caller, circuit, ok) = answering(lab, extra);
    caller.confirm(ok);
    lab.advance(10.0);
    (caller, circuit)
}

#[track_caller]
fn assert_attempt(lab: &Lab) -> Record {
    let record = lab.bill("0.2");
    assert_eq!((record.answer, record.duration_ms), (None, 0));
    assert_noted(&record, "charged as an attempt");
    record
}

#[test]
fn a_caller_that_has_vanished_pays_up_to_the_first_doubt() {
    let lab = Lab::new();
    let (caller, circuit) = talking(&lab, offer());
    circuit.charge(&add_on("2"));
    caller.expect("INFO");
    lab.advance(32.0);
    caller.expect("OPTIONS");
    lab.advance(5.0);
    circuit.charge(&crgt(flat("9")));
    circuit.charge(&add_on("4"));
    lab.advance(27.0);
    circuit.expect_release(41);
    caller.expect("BYE");
    // 1 + 42 x 0.01, and the add-on that may have arrived.
    let record = lab.bill("3.42");
    assert_eq!((record.duration_ms, record.uncounted.len()), (42_000, 2));
    assert_noted(&record, "the last 32000 ms are not charged");
}

#[test]
fn a_status_that_destroys_the_dialog_is_checked_by_a_probe() {
    for status in [404, 410, 416, 480, 482, 483, 484, 485, 502, 604] {
        for (on_probe, lives) in [
            (200, true),
            (405, true),
            (503, true),
            (status, false),
            (481, false),
        ] {
            let lab = Lab::new();
            let (caller, circuit) = talking(&lab, offer().header("Allow", "INFO, UPDATE"));
            circuit.charge(&add_on("2"));
            caller.reply(&caller.expect("INFO"), status, bare());
            let probe = caller.expect("UPDATE");
            lab.advance(2.0);
            caller.reply(&probe, on_probe, bare());
            if lives {
                assert_eq!(caller.informed(), add_on("2"));
                clear_to_sip(&circuit, &caller);
                lab.bill("3.12"); // 1 + 12 x 0.01 + 2
            } else {
                circuit.expect_release(41);
                caller.accept("BYE");
                lab.bill("1.1");
            }
        }
    }
}

#[test]
fn after_a_time_out_a_body_is_sent_again_unless_it_could_be_charged_twice() {
    let mut restart = crgt(non_cyclic(&[once("2", 0)]));
    if let Message::Tariff(crgt) = &mut restart {
        crgt.control.restart = true;
    }
    for (message, again) in [
        (crgt(flat("0.01")), true),
        (add_on("2"), false),
        (restart, false),
    ] {
        let lab = Lab::new();
        let (caller, circuit) = talking(&lab, offer());
        circuit.charge(&message);
        circuit.charge(&add_on("4"));
        caller.reply(&caller.expect("INFO"), 408, bare());
        caller.accept("OPTIONS");
        if again {
            assert_eq!(caller.informed(), message);
        }
        assert_eq!(caller.informed(), add_on("4"));
        clear_to_sip(&circuit, &caller);
        lab.bill(if again { "5.1" } else { "7.1" });
    }
}

#[test]
fn a_release_during_the_probe_does_not_charge_the_time_in_doubt() {
    let lab = Lab::new();
    let (caller, circuit) = talking(&lab, offer());
    circuit.charge(&add_on("2"));
    caller.reply(&caller.expect("INFO"), 404, bare());
    caller.expect("OPTIONS");
    lab.advance(20.0);
    clear_to_sip(&circuit, &caller);
    lab.bill("1.1");
}

#[test]
fn a_bye_during_the_probe_shows_that_the_caller_was_there() {
    let lab = Lab::new();
    let (caller, circuit) = talking(&lab, offer());
    circuit.charge(&add_on("2"));
    caller.reply(&caller.expect("INFO"), 404, bare());
    caller.expect("OPTIONS");
    lab.advance(20.0);
    clear_to_isup(&caller, &circuit);
    assert_eq!(lab.bill("3.3").duration_ms, 30_000);
}

#[test]
fn a_bye_is_taken_unless_its_cseq_is_lower_and_then_starts_a_probe() {
    for is_lower in [false, true] {
        let lab = Lab::new();
        let (circuit, callee) = lab.call_from_isup(2);
        // This copy has not counted the INFOs.
        let first = callee.clone();
        for _ in 0..=u8::from(is_lower) {
            callee.ask("INFO", bare(), 200);
        }
        lab.advance(10.0);
        if is_lower {
            first.ask("BYE", bare(), 500);
            callee.reply(&callee.expect("OPTIONS"), 481, bare());
            circuit.expect_release(41);
            callee.accept("BYE");
        } else {
            clear_to_isup(&first, &circuit);
        }
        assert_eq!(lab.finish_one().duration_ms, 10_000);
    }
}

#[test]
fn a_malformed_bye_starts_a_probe() {
    let lab = Lab::new();
    let (caller, circuit) = talking(&lab, offer());
    caller.ask("BYE", bare().header("Content-Length", "many"), 400);
    caller.reply(&caller.expect("OPTIONS"), 481, bare());
    circuit.expect_release(41);
    caller.accept("BYE");
    lab.bill("1.1");
}

#[test]
fn a_cancel_that_crosses_the_200_makes_an_attempt_unless_an_ack_follows() {
    for is_acknowledged in [false, true] {
        let lab = Lab::new();
        let (caller, circuit, ok) = answering(&lab, offer());
        caller.cancel(bare());
        lab.advance(3.0);
        if is_acknowledged {
            caller.confirm(ok);
            lab.advance(7.0);
            clear_to_isup(&caller, &circuit);
            lab.bill("1.1");
            continue;
        }
        circuit.charge(&add_on("2"));
        lab.advance(1.0);
        circuit.expect_release(102);
        // RFC 3261 section 15: no BYE before the ACK or its time-out.
        lab.advance(27.0);
        caller.expect_nothing();
        lab.advance(1.0);
        caller.accept("BYE");
        assert_noted(&assert_attempt(&lab), "the exchange has begun to charge");
    }
}

#[test]
fn a_200_that_is_never_acknowledged_makes_an_attempt() {
    let lab = Lab::new();
    let (caller, circuit, _) = answering(&lab, offer());
    lab.advance(32.0);
    circuit.expect_release(102);
    caller.accept("BYE");
    assert_attempt(&lab);
}

#[test]
fn so_does_one_that_the_callees_release_ends_unless_the_caller_has_shown_itself() {
    for is_silent in [true, false] {
        let lab = Lab::new();
        let (caller, circuit, ok) = answering(&lab, offer());
        if !is_silent {
            caller.ask("INFO", bare(), 200);
        }
        lab.advance(10.0);
        circuit.release(16);
        lab.advance(3.0);
        caller.confirm(ok);
        caller.accept("BYE");
        match is_silent {
            true => drop(assert_attempt(&lab)),
            false => assert_noted(&lab.bill("1.1"), "never acknowledged its answer"),
        }
    }
}

#[test]
fn an_add_on_whose_retransmission_gets_404_may_have_arrived() {
    let lab = Lab::new();
    let (caller, circuit) = talking(&lab, offer());
    circuit.charge(&add_on("2"));
    let info = caller.expect("INFO");
    lab.advance(1.0);
    caller.reply(&info, 404, bare());
    caller.accept("OPTIONS");
    clear_to_sip(&circuit, &caller);
    lab.bill("3.11");
}

#[test]
fn a_carriers_cancel_that_crosses_the_200_makes_an_attempt() {
    let lab = Setup::new().sip_i("").start();
    let carrier = lab.invite(CARRIER, NUMBER, offer().isup(&iam(NUMBER)));
    let callee = lab.expect_invite(IMS);
    callee.answer(offer().tariff(&xml(&tariff())));
    carrier.expect(200);
    carrier.cancel(bare());
    lab.advance(4.0);
    callee.accept("BYE");
    lab.advance(28.0);
    carrier.accept("BYE");
    assert_attempt(&lab);
}

#[test]
fn a_carrier_that_has_vanished_is_probed_too() {
    let lab = Setup::new().sip_i("").start();
    let carrier = lab.invite(CARRIER, NUMBER, offer().isup(&iam(NUMBER)));
    let callee = lab.expect_invite(IMS);
    callee.answer(offer());
    carrier.told(200);
    lab.advance(10.0);
    callee.inform(&add_on("2"));
    carrier.reply(&carrier.expect("INFO"), 404, bare());
    carrier.expect("OPTIONS");
    lab.advance(32.0);
    carrier.accept("BYE");
    callee.accept("BYE");
    assert_eq!(lab.bill("0").duration_ms, 10_000);
}

#[test]
fn a_bye_that_overtakes_the_200_ends_the_call() {
    let lab = Lab::new();
    let (circuit, callee) = lab.calling_from_isup();
    callee.quote(&tariff());
    circuit.take_request(M::ACM);
    callee.bye();
    callee.answer(offer().tariff(&xml(&add_on("2"))));
    circuit.expect_release(16);
    assert_eq!(refusals(&assert_attempt(&lab)), ["not-used"]);
}

#[test]
fn a_bye_that_came_before_any_dialog_starts_a_probe_at_the_answer() {
    let lab = Lab::new();
    let (circuit, callee) = lab.calling_from_isup();
    callee.request("BYE", bare());
    callee.answer(offer());
    circuit.expect(M::CON);
    callee.reply(&callee.expect("OPTIONS"), 481, bare());
    circuit.expect_release(41);
    callee.accept("BYE");
    assert_eq!(lab.finish_one().duration_ms, 0);
}

#[test]
fn an_offer_that_gets_no_usable_answer_makes_an_attempt() {
    for answer in [bare(), bare().sdp(&sdp(4000, "18", ""))] {
        let lab = Lab::new();
        let (caller, circuit, ok) = answering(&lab, bare());
        lab.advance(0.3);
        caller.ack(&ok, answer);
        circuit.expect_release(88);
        caller.accept("BYE");
        assert_noted(&assert_attempt(&lab), "no speech path");
    }

    let lab = Lab::new();
    let (circuit, callee) = lab.calling_from_isup();
    callee.answer(body(&tariff()));
    circuit.expect_release(88);
    callee.accept("BYE");
    assert_eq!(refusals(&lab.bill("0")), ["not-used"]);
}

#[test]
fn a_connection_that_is_refused_at_the_answer_makes_an_attempt_and_later_does_not() {
    for is_at_answer in [true, false] {
        let lab = Setup::new().mgcp().start();
        let (circuit, callee) = lab.calling_from_isup();
        lab.media.borrow_mut().refuses = is_at_answer.then_some("MDCX");
        callee.answer(offer().tariff(&xml(&tariff())));
        circuit.request_in(M::CON);
        if !is_at_answer {
            lab.advance(1.0);
            lab.media.borrow_mut().refuses = Some("MDCX");
            callee.ask("UPDATE", bare().sdp(&sdp(4002, "8", "")), 200);
        }
        circuit.expect_release(47);
        callee.accept("BYE");
        match is_at_answer {
            true => assert_noted(&assert_attempt(&lab), "the exchange has begun to charge"),
            false => drop(lab.bill("1.01")),
        }
    }
}

#[test]
fn a_callee_hears_nothing_before_it_answers_unless_it_is_trusted_to() {
    for (header, trusted, mode) in [
        (None, true, "recvonly"),
        (Some("sendonly"), true, "recvonly"),
        (Some("sendrecv"), false, "recvonly"),
        (Some("sendrecv"), true, "sendrecv"),
    ] {
        let lab = Setup::new()
            .mgcp()
            .peer(&format!("trusted = {trusted}"))
            .start();
        let in_force = || lab.media.borrow().connections[0].mode.clone();
        let (circuit, callee) = lab.calling_from_isup();
        callee.respond(
            183,
            header
                .into_iter()
                .fold(offer(), |it, to| it.header("P-Early-Media", to)),
        );
        circuit.expect(M::ACM);
        assert_eq!(in_force(), mode, "{header:?}");
        callee.answer(bare());
        circuit.expect(M::ANM);
        assert_eq!(in_force(), "sendrecv");
        clear_to_sip(&circuit, &callee);
        lab.finish_one();
    }
}

/// A caller whose connection comes from another port than the one in its Via, and the flow to that.
fn over_tcp(lab: &Lab) -> (Dialog, Flow, Circuit) {
    let transport = Transport::Tcp;
    let listening = Flow {
        transport,
        ..udp(IMS)
    };
    let remote = "192.0.2.2:40000".parse().unwrap();
    let via = offer().header("Via", format!("SIP/2.0/TCP {IMS};branch=z9hG4bKfirst"));
    let caller = lab.begin(
        Flow {
            remote,
            ..listening
        },
        "INVITE",
        NUMBER,
        via,
    );
    (caller, listening, lab.expect_iam())
}

/// The message cannot be delivered. Gives the flow on which it is sent again, if it is.
#[track_caller]
fn lose(lab: &Lab, flow: Flow, message: &tariffgate_sip::Message) -> Option<Flow> {
    (lab.engine).handle_undeliverable(flow, message.raw(), lab.now().instant);
    match lab.wire.pop()? {
        Sent::Sip(again, octets) if octets == message.raw() => Some(again),
        other => panic!("{other:?}"),
    }
}

#[test]
fn the_200_a_tariff_and_the_bye_each_open_a_closed_connection_again() {
    for lost in ["200", "INFO", "BYE"] {
        let lab = Setup::new().peer(&format!("address = 'tcp:{IMS}'")).start();
        let (mut caller, listening, circuit) = over_tcp(&lab);
        let mut take = |what: &str| {
            let message = caller.expect(what);
            if what == lost {
                assert_eq!(lose(&lab, caller.flow, &message), Some(listening));
                caller.flow = listening;
            }
            caller.confirm(message);
        };
        circuit.charge_in(Isup::anm(), &tariff());
        take("200");
        lab.advance(10.0);
        circuit.charge(&add_on("2"));
        take("INFO");
        circuit.release(16);
        take("BYE");
        assert_eq!(fates(&lab.bill("3.1")), [const { Outcome::Delivered }; 2]);
    }
}

#[test]
fn a_200_that_no_connection_takes_makes_an_attempt() {
    let lab = Setup::new().peer(&format!("address = 'tcp:{IMS}'")).start();
    let (mut caller, listening, circuit) = over_tcp(&lab);
    circuit.charge_in(Isup::anm(), &tariff());
    let ok = caller.expect(200);
    assert_eq!(lose(&lab, caller.flow, &ok), Some(listening));
    assert_eq!(lose(&lab, listening, &ok), None);
    lab.advance(4.0);
    circuit.expect_release(102);
    lab.advance(28.0);
    caller.flow = listening;
    caller.accept("BYE");
    assert_attempt(&lab);
}

#[test]
fn an_ack_that_no_connection_takes_starts_a_probe() {
    let lab = Setup::new().peer(&format!("address = 'tcp:{IMS}'")).start();
    let (circuit, callee) = lab.calling_from_isup();
    let ack = callee.answer(offer());
    circuit.expect(M::CON);
    (lab.engine).handle_undeliverable(callee.flow, ack.raw(), lab.now().instant);
    callee.expect("OPTIONS");
    lab.advance(32.0);
    circuit.expect_release(41);
    callee.accept("BYE");
    assert_eq!(lab.finish_one().duration_ms, 0);
}
