//! Tariffs from the SIP peer to a calling exchange (ES 201 296 clauses 6.1 and 6.4).

use tariffgate_ss7::isup::BackwardCallIndicators;

use super::prelude::*;

#[test]
fn a_tariff_in_a_18x_goes_in_the_acm_and_is_not_repeated_with_the_200() {
    let lab = Lab::new();
    let (circuit, callee) = lab.calling_from_isup();
    let tariff = crgt(full("0.01", "0.5", "0.2"));
    let response = callee.respond(180, body(&tariff));
    let acm = circuit.expect(M::ACM);
    assert_eq!(requests_in(&acm), std::slice::from_ref(&tariff));
    // ES 201 296 clause 6.3 c; Q.763 3.5 has "charge" as 10 in the two lowest bits.
    assert!(acm.message.require::<BackwardCallIndicators>().is_ok());
    assert_eq!(acm.message.encode_without_cic().unwrap()[1] & 3, 2);
    circuit.acknowledge(&tariff, true);
    callee.send(&response);
    callee.answer(offer().tariff(&xml(&tariff)));
    assert_eq!(requests_in(&circuit.expect(M::ANM)), []);
    lab.advance(60.0);
    clear_to_sip(&circuit, &callee);
    assert_eq!(fates(&lab.bill("1.1")), []); // 0.5 + 60 x 0.01
}

#[test]
fn the_tariffs_of_a_200_come_before_or_in_the_answer_and_its_add_on_after() {
    let lab = Lab::new();
    let (circuit, callee) = lab.calling_from_isup();
    let (first, second) = (crgt(flat("0.01")), crgt(flat("0.02")).by(2));
    let all = [&add_on("1"), &first, &second].map(xml);
    callee.answer(all.iter().fold(offer(), |extra, xml| extra.tariff(xml)));
    assert_eq!(circuit.request_in(M::APM), first);
    circuit.expect_nothing();
    circuit.acknowledge(&first, true);
    assert_eq!(circuit.take_request(M::CON), second);
    assert_eq!(circuit.take_request(M::APM), addressed(&add_on("1")));
    lab.advance(10.0);
    clear_to_sip(&circuit, &callee);
    lab.bill("1.3");
}

#[test]
fn an_add_on_alone_in_the_200_follows_the_answer() {
    let lab = Lab::new();
    let (circuit, callee) = lab.calling_from_isup();
    callee.answer(offer().tariff(&xml(&add_on("1"))));
    assert_eq!(requests_in(&circuit.expect(M::CON)), []);
    assert_eq!(circuit.take_request(M::APM), add_on("1"));
    clear_to_sip(&circuit, &callee);
    lab.bill("1");
}

#[test]
fn an_answer_that_waits_for_a_slow_exchange_is_noted() {
    let lab = Lab::new();
    let (circuit, callee) = lab.calling_from_isup();
    callee.quote(&crgt(flat("0.01")));
    let first = circuit.request_in(M::ACM);
    callee.answer(offer().tariff(&xml(&crgt(flat("0.02")))));
    lab.advance(3.0);
    circuit.expect_nothing();
    circuit.acknowledge(&first, true);
    circuit.take_request(M::ANM);
    clear_to_sip(&circuit, &callee);
    assert_noted(&lab.bill("0.06"), "the answer was passed on 3000 ms after");
}

#[test]
fn bodies_are_read_in_every_message_of_the_dialog() {
    let lab = Lab::new();
    let (circuit, callee) = lab.calling_from_isup();
    let tariff = |setup: &str| crgt(full("0", setup, "0"));
    let arrives = |message: &Message| assert_eq!(circuit.take_request(M::APM), addressed(message));

    callee.respond_reliably(183, offer().tariff(&xml(&tariff("9"))));
    assert_eq!(circuit.take_request(M::ACM), tariff("9"));
    callee.reply(&callee.expect("PRACK"), 200, body(&tariff("8")));
    arrives(&tariff("8"));
    for (method, setup) in [("INFO", "7"), ("UPDATE", "1")] {
        callee.ask(method, body(&tariff(setup)), 200);
        arrives(&tariff(setup));
    }
    callee.answer(bare());
    circuit.expect(M::ANM);

    for (method, extra, euros) in [
        ("INFO", bare(), "2"),
        ("UPDATE", bare(), "4"),
        ("INVITE", offer(), "8"),
    ] {
        callee.ask(method, extra.tariff(&xml(&add_on(euros))), 200);
        arrives(&add_on(euros));
    }
    callee.request("INVITE", offer());
    callee.ack(&callee.expect(200), body(&add_on("16")));
    arrives(&add_on("16"));

    circuit.send(Isup::new(M::SUS).with(&tariffgate_ss7::isup::SuspendResume::default()));
    let hold = callee.next().unwrap();
    let held = bare().sdp(&sdp(4000, "8", "a=inactive"));
    callee.reply(&hold, 200, held.tariff(&xml(&add_on("32"))));
    if label(&hold) == "INVITE" {
        callee.expect("ACK");
    }
    arrives(&add_on("32"));

    callee.request("BYE", body(&add_on("64")));
    arrives(&add_on("64"));
    callee.expect(200);
    circuit.expect_release(16);
    lab.bill("127");
}

#[test]
fn a_retransmission_never_charges_twice() {
    let lab = Lab::new();
    let (circuit, callee) = lab.calling_from_isup();
    let progress = callee.respond_reliably(183, body(&crgt(full("0", "1", "0"))));
    callee.send(&progress);
    callee.accept("PRACK");
    circuit.take_request(M::ACM);
    let ok = callee.respond(200, offer().tariff(&xml(&add_on("2"))));
    callee.expect("ACK");
    circuit.expect(M::ANM);
    circuit.take_request(M::APM);
    let mut sent = vec![progress, ok];
    for (method, euros) in [("INFO", "4"), ("UPDATE", "8")] {
        sent.push(callee.request(method, body(&add_on(euros))));
        callee.expect(200);
        circuit.take_request(M::APM);
    }
    // At once, and again when the transactions have been forgotten.
    for pause in [0.5, 40.0] {
        lab.advance(pause);
        sent.iter().for_each(|raw| drop(callee.send(raw)));
        while callee.next().is_some() {}
        circuit.expect_nothing();
    }
    clear_to_sip(&circuit, &callee);
    lab.bill("15");
}

#[test]
fn b_is_written_into_later_messages_whatever_the_xml_names() {
    let lab = Lab::new();
    let (circuit, callee) = lab.call_from_isup(2);
    let wrong = |message: Message| message.to(reference(7, 7));
    callee.inform(&wrong(add_on("1")));
    assert_eq!(circuit.take_request(M::APM), add_on("1"));
    callee.inform(&wrong(add_on("2")));
    assert_eq!(circuit.take_request(M::APM), addressed(&add_on("2")));
    callee.inform(&add_on("4").by(2));
    assert_eq!(circuit.take_request(M::APM), add_on("4").by(2));
    clear_to_sip(&circuit, &callee);
    lab.bill("7");
}

#[test]
fn one_request_is_outstanding_until_tcrga_expires() {
    let lab = Setup::new().charging("tcrga = '6s'").start();
    let (circuit, callee) = lab.call_from_isup(2);
    callee.inform(&add_on("1"));
    callee.inform(&add_on("2").by(2));
    circuit.request_in(M::APM);
    lab.advance(5.999);
    circuit.expect_nothing();
    lab.advance(0.001);
    assert_eq!(circuit.take_request(M::APM), add_on("2").by(2));
    circuit.acknowledge(&add_on("1"), false);
    clear_to_sip(&circuit, &callee);
    let record = lab.bill("3");
    assert_eq!(fates(&record), [Outcome::Unacknowledged]);
    assert_noted(&record, "\"not accepted\" for");
}

#[test]
fn a_tariff_that_is_not_accepted_is_voided() {
    let lab = Lab::new();
    let (circuit, callee) = lab.call_from_isup(2);
    callee.inform(&crgt(flat("0.01")));
    circuit.take_request(M::APM);
    lab.advance(10.0);
    callee.inform(&crgt(flat("5")));
    lab.advance(2.0);
    circuit.acknowledge(&circuit.request_in(M::APM), false);
    lab.advance(8.0);
    clear_to_sip(&circuit, &callee);
    assert_eq!(fates(&lab.bill("0.2")), [Outcome::NotAccepted]);
}

#[test]
fn expiry_and_not_accepted_release_the_call_if_the_provider_says_so() {
    for (expires, total, why) in [(true, "1", "Tcrga"), (false, "0", "did not accept")] {
        let lab = Setup::new().charging(RELEASE).start();
        let (circuit, callee) = lab.call_from_isup(2);
        callee.inform(&add_on("1"));
        let request = circuit.request_in(M::APM);
        match expires {
            true => lab.advance(10.0),
            false => circuit.acknowledge(&request, false),
        }
        expect_cut_off(&circuit, &callee);
        assert_noted(&lab.bill(total), why);
    }
}

#[test]
fn a_full_queue_is_answered_with_503() {
    let lab = Setup::new().limits("queued_tariffs = 2").start();
    let (circuit, callee) = lab.call_from_isup(2);
    for euros in ["1", "2", "4"] {
        callee.inform(&add_on(euros));
    }
    let busy = callee.ask("INFO", body(&add_on("8")), 503);
    assert!(busy.header("Retry-After").is_some());
    for _ in 0..3 {
        circuit.take_request(M::APM);
    }
    clear_to_sip(&circuit, &callee);
    assert_eq!(refusals(&lab.bill("7")), ["queue-full"]);
}

#[test]
fn an_unusable_info_gets_400_with_its_cause_and_the_call_goes_on() {
    let lab = Setup::new().charging(RELEASE).start();
    let (circuit, callee) = lab.call_from_isup(2);
    let good = xml(&add_on("1"));
    let unknown = good.replace("EUR", "BRL");
    let refused = callee.ask("INFO", bare().tariff(&unknown), 400);
    assert!(refused.header("Warning").unwrap().contains("BRL"));
    callee.ask("INFO", bare().tariff("<messageType"), 400);
    callee.ask("INFO", bare().tariff(&good).tariff(&unknown), 400);
    let stands = callee.ask("UPDATE", bare().tariff(&unknown), 200);
    assert!(stands.header("Warning").unwrap().contains("BRL"));
    clear_to_sip(&circuit, &callee);
    assert_eq!(refusals(&lab.bill("0")).len(), 5);
}

#[test]
fn an_unusable_tariff_in_the_200_follows_the_provider_option() {
    let unknown = || offer().tariff(&xml(&crgt(flat("1"))).replace("EUR", "BRL"));
    let lab = Lab::new();
    let (circuit, callee) = lab.calling_from_isup();
    callee.answer(unknown());
    assert_eq!(requests_in(&circuit.expect(M::CON)), []);
    clear_to_sip(&circuit, &callee);
    assert_eq!(refusals(&lab.bill("0")).len(), 1);

    let lab = Setup::new().charging(RELEASE).start();
    let (circuit, callee) = lab.calling_from_isup();
    callee.answer(unknown());
    expect_cut_off(&circuit, &callee);
    assert_eq!(lab.bill("0").answer, None);
}

#[test]
fn a_failed_call_pays_the_attempt_charge_and_no_tariff_in_the_failure() {
    let lab = Lab::new();
    let (circuit, callee) = lab.calling_from_isup();
    callee.quote(&crgt(full("1", "1", "0.2")));
    circuit.take_request(M::ACM);
    callee.ask("INFO", body(&add_on("1")), 400);
    callee.reject(486, body(&crgt(full("1", "1", "9"))));
    circuit.expect_release(17);
    assert_eq!(
        refusals(&lab.bill("0.2")),
        ["add-on-before-start", "misplaced"]
    );
}

#[test]
fn a_calling_peer_may_charge_only_if_its_settings_say_so() {
    let tariff = crgt(full("0", "1", "0"));
    for allowed in [false, true] {
        let setup = Setup::new().peer(&format!("tariffs_from_caller = {allowed}"));
        let lab = setup.charging(RELEASE).start();
        let (caller, circuit) = lab.calling_from_sip(offer().tariff(&xml(&tariff)));
        circuit.send(Isup::anm());
        caller.told(200);
        caller.ask("INFO", body(&add_on("2")), if allowed { 200 } else { 400 });
        if allowed {
            assert_eq!(circuit.take_request(M::APM), tariff);
            assert_eq!(circuit.take_request(M::APM), addressed(&add_on("2")));
        }
        clear_to_sip(&circuit, &caller);
        let record = lab.bill(if allowed { "3" } else { "0" });
        assert_eq!(
            refusals(&record),
            vec!["from-caller"; if allowed { 0 } else { 2 }]
        );
    }
}

#[test]
fn a_sender_that_is_no_oid_has_its_alias_or_else_the_gateways_name() {
    let setup = Setup::new().charging("aliases = { '023580054' = '0.2.244.54' }");
    let lab = setup.start();
    let (circuit, callee) = lab.call_from_isup(2);
    let from = |network: &str| bare().tariff(&xml(&add_on("1")).replace("0282060107", network));
    let mut senders = Vec::new();
    for network in ["023580054", "023580099", "023580099"] {
        callee.ask("INFO", from(network), 200);
        senders.push(circuit.take_request(M::APM).origination().clone());
    }
    assert_eq!(senders[0].network.to_string(), "0.2.244.54");
    assert_eq!(senders[1].network.to_string(), "0.2.262.9.1");
    assert_eq!(senders[1], senders[2]);
    callee.ask("INFO", from("023580077"), 400);
    clear_to_sip(&circuit, &callee);
    let record = lab.bill("3");
    assert_noted(&record, "023580099");
    assert_eq!(refusals(&record), ["unknown-network"]);
}

#[test]
fn a_peers_charges_are_for_the_bill_only_if_its_settings_say_so() {
    let lab = Setup::new().peer("subscriber_charge = true").start();
    let (circuit, callee) = lab.call_from_isup(2);
    callee.inform(&add_on("1"));
    assert_eq!(circuit.take_request(M::APM), add_on("1").billed());
    clear_to_sip(&circuit, &callee);
    lab.bill("1");
}
