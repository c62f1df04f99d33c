//! Tariffs from the exchange to a SIP caller (TS 183 058 clauses 4.4 and 4.6.1).

use super::prelude::*;

#[test]
fn a_tariff_is_accepted_at_once_and_goes_in_a_reliable_18x() {
    let lab = Lab::new();
    let (caller, circuit) = lab.calling_from_sip(offer().rel100());
    let tariff = crgt(full("0.01", "0.5", "0.2"));
    circuit.charge_in(ringing(), &tariff);
    let response = caller.expect(180);
    assert!(response.lists("Require", "100rel"));
    assert!(text(&response).contains("multipart/mixed") && sdp_in(&response).is_some());
    assert!(text(&response).contains("Content-Disposition: render;handling=optional"));
    assert_eq!(tariffs_in(&caller.confirm(response)), [tariff]);
    circuit.send(Isup::anm());
    assert_eq!(caller.told(200), []);
    lab.advance(60.0);
    clear_to_isup(&caller, &circuit);
    let record = lab.bill("1.1"); // 0.5 + 60 x 0.01
    assert_eq!(fates(&record), [Outcome::Delivered]);
    assert_eq!(notes(&record), [""; 0]);
}

#[test]
fn only_one_18x_is_unacknowledged_and_the_200_waits_for_it() {
    let lab = Lab::new();
    let (caller, circuit) = lab.calling_from_sip(offer().rel100());
    let tariffs = [1, 2, 3].map(|operator| crgt(flat("0.01")).by(operator));
    for tariff in &tariffs {
        circuit.charge(tariff);
    }
    circuit.send(Isup::anm());
    let first = caller.expect(183);
    lab.advance(2.0);
    caller.expect_nothing();
    assert_eq!(tariffs_in(&caller.confirm(first)), tariffs[..1]);
    assert_eq!(caller.told(183), tariffs[1..2]);
    assert_eq!(caller.told(200), tariffs[2..]);
    clear_to_isup(&caller, &circuit);
    assert_noted(&lab.bill("0.06"), "the answer was passed on 2000 ms after");
}

#[test]
fn without_100rel_each_operators_tariff_goes_in_the_200() {
    let lab = Lab::new();
    let (caller, circuit) = lab.calling_from_sip(offer());
    let [replaced, first] = ["9", "0.5"].map(|setup| crgt(full("0.01", setup, "0")));
    let second = crgt(flat("0.02")).by(2);
    circuit.charge_in(ringing(), &replaced);
    assert_eq!(tariffs_in(&caller.expect(180)), []);
    circuit.charge(&first);
    circuit.charge(&second);
    circuit.send(Isup::anm());
    let ok = caller.expect(200);
    caller.expect_nothing();
    assert_eq!(tariffs_in(&caller.confirm(ok)), [first, second]);
    lab.advance(10.0);
    clear_to_sip(&circuit, &caller);
    lab.bill("0.8"); // 0.5 + 10 x (0.01 + 0.02)
}

#[test]
fn a_next_tariff_that_waits_for_the_200_is_joined_to_the_current_one() {
    let lab = Lab::new();
    let (caller, circuit) = lab.calling_from_sip(offer());
    circuit.charge(&crgt(flat("0.01")));
    circuit.charge(&next_only(flat("0.02"), "10:15"));
    circuit.send(Isup::anm());
    assert_eq!(
        caller.told(200),
        [switching(flat("0.01"), flat("0.02"), "10:15")]
    );
    lab.advance(910.0);
    clear_to_sip(&circuit, &caller);
    lab.bill("9.2"); // 900 x 0.01 + 10 x 0.02
}

#[test]
fn a_past_switch_over_does_not_become_tomorrows_while_it_waits() {
    let lab = Setup::new().at("2026-03-02T10:14:50Z").start();
    let (caller, circuit) = lab.calling_from_sip(offer());
    circuit.charge_in(ringing(), &switching(flat("0.01"), flat("0.02"), "10:00"));
    caller.expect(180);
    lab.advance(20.0);
    circuit.send(Isup::anm());
    assert_eq!(caller.told(200), [crgt(flat("0.02"))]);
    lab.advance(10.0);
    clear_to_sip(&circuit, &caller);
    lab.bill("0.2");
}

#[test]
fn after_the_answer_bodies_go_in_info_one_at_a_time_and_in_order() {
    let lab = Lab::new();
    let (caller, circuit) = lab.call_from_sip();
    let messages = [crgt(flat("0.01")), add_on("1"), add_on("2")];
    for message in &messages {
        circuit.charge(message);
    }
    for message in messages {
        let info = caller.expect("INFO");
        caller.expect_nothing();
        assert_eq!(info.header("Info-Package"), None);
        assert_eq!(info.header("Content-Type"), Some(SCI));
        let disposition = info.header("Content-Disposition");
        assert_eq!(disposition, Some("render;handling=optional"));
        assert_eq!(tariffs_in(&caller.confirm(info)), [message]);
    }
    lab.advance(5.0);
    clear_to_sip(&circuit, &caller);
    lab.bill("3.05");
}

#[test]
fn in_the_anm_a_tariff_comes_before_the_answer_and_an_add_on_after_it() {
    use tariffgate_ss7::apm::{Context, Data};
    let lab = Lab::new();
    let (caller, circuit) = lab.calling_from_sip(offer());
    let (tariff, extra) = (crgt(full("0", "0.5", "0")), add_on("2"));
    let mut anm = Isup::anm();
    for message in [&extra, &tariff] {
        anm.push(&Data::new(Context::CHARGING, Default::default(), message.encode()).unsegmented());
    }
    circuit.send(anm);
    assert!(circuit.verdict().accepted && circuit.verdict().accepted);
    assert_eq!(caller.told(200), [tariff]);
    assert_eq!(caller.informed(), extra);
    clear_to_sip(&circuit, &caller);
    lab.bill("2.5");
}

#[test]
fn each_instance_keeps_its_identification_b_and_no_call_reuses_one() {
    let lab = Setup::new().peer("gets = 'none'").start();
    let mut seen = Vec::new();
    for _ in 0..2 {
        let (caller, circuit) = lab.call_from_sip();
        let b = circuit.charge(&add_on("1"));
        assert_eq!(b.network.to_string(), "0.2.262.9.1");
        assert_eq!(circuit.charge(&add_on("1").to(b.clone())), b);
        for b in [b, circuit.charge(&add_on("1").by(2))] {
            assert!(!seen.contains(&b));
            seen.push(b);
        }
        clear_to_sip(&circuit, &caller);
    }
    lab.finish();
}

#[test]
fn a_peer_that_takes_no_tariffs_gets_none_and_the_call_goes_on() {
    let setup = Setup::new().peer("gets = 'none'").charging(RELEASE);
    let lab = setup.start();
    let (caller, circuit) = lab.call_from_sip();
    circuit.charge(&crgt(flat("0.01")));
    lab.advance(30.0);
    clear_to_sip(&circuit, &caller);
    assert_eq!(fates(&lab.bill("0.3")), [Outcome::Discarded]);
}

#[test]
fn a_refused_info_is_recorded_and_follows_the_provider_option() {
    for releases in [false, true] {
        let option = if releases { RELEASE } else { "" };
        let lab = Setup::new().charging(option).start();
        let (caller, circuit) = lab.call_from_sip();
        circuit.charge(&add_on("1"));
        caller.reply(&caller.expect("INFO"), 415, bare());
        if releases {
            expect_cut_off(&circuit, &caller);
        } else {
            circuit.charge(&add_on("0"));
            caller.informed();
            clear_to_sip(&circuit, &caller);
        }
        let status = Some(415);
        assert_eq!(fates(&lab.bill("1"))[0], Outcome::NotDelivered { status });
    }
}

#[test]
fn a_lost_info_is_repeated_and_then_recorded() {
    let lab = Lab::new();
    let (caller, circuit) = lab.call_from_sip();
    circuit.charge(&add_on("1"));
    let info = caller.expect("INFO");
    lab.advance(33.0);
    assert!(lab.repeats(&info) > 5);
    // The dialog lives, and an add-on that may have arrived is not sent again.
    caller.accept("OPTIONS");
    lab.expect_silence();
    clear_to_sip(&circuit, &caller);
    let status = None;
    assert_eq!(fates(&lab.bill("1")), [Outcome::NotDelivered { status }]);
}

#[test]
fn an_info_that_gets_481_ends_the_call() {
    let lab = Lab::new();
    let (caller, circuit) = lab.call_from_sip();
    circuit.charge(&add_on("1"));
    caller.reply(&caller.expect("INFO"), 481, bare());
    circuit.expect(M::REL);
    circuit.send(Isup::new(M::RLC));
    if let Some(bye) = caller.next() {
        caller.reply(&bye, 481, bare());
    }
    let missed = Outcome::NotDelivered { status: Some(481) };
    assert_eq!(fates(&lab.bill("0")), [missed, Outcome::Struck]);
}

#[test]
fn a_tariff_that_reaches_the_peer_late_is_noted() {
    let lab = Lab::new();
    let (caller, circuit) = lab.call_from_sip();
    circuit.charge(&crgt(flat("0.01")));
    lab.advance(4.0);
    caller.informed();
    clear_to_sip(&circuit, &caller);
    assert_noted(&lab.bill("0.04"), "the tariff was passed on 4000 ms after");
}

#[test]
fn a_full_queue_is_answered_with_not_accepted() {
    let lab = Setup::new().limits("queued_tariffs = 2").start();
    let (caller, circuit) = lab.call_from_sip();
    let taken = ["1", "2", "4"].map(add_on);
    for message in &taken {
        circuit.charge(message);
    }
    circuit.charge_in_vain(&add_on("8"));
    assert_eq!([(); 3].map(|()| caller.informed()), taken);
    clear_to_sip(&circuit, &caller);
    assert_eq!(refusals(&lab.bill("7")), ["queue-full"]);
}

#[test]
fn a_calling_exchange_may_charge_only_if_its_trunk_says_so() {
    let lab = Lab::new();
    let (circuit, callee) = lab.call_from_isup(2);
    circuit.charge_in_vain(&add_on("1"));
    clear_to_sip(&circuit, &callee);
    assert_eq!(refusals(&lab.bill("0")), ["from-caller"]);

    let lab = Setup::new().trunk("tariffs_from_caller = true").start();
    let (circuit, callee) = lab.call_from_isup(2);
    circuit.charge(&add_on("1"));
    assert_eq!(callee.informed(), add_on("1"));
    clear_to_sip(&circuit, &callee);
    lab.bill("1");
}

#[test]
fn the_interval_octets_are_swapped_for_a_peer_that_has_them_so() {
    for (swap, octets) in [(false, ">AD04<"), (true, ">04AD<")] {
        let setup = Setup::new().peer(&format!("swap_interval_octets = {swap}"));
        let lab = setup.start();
        let minute = crgt(cyclic(&[pulses(1, 60_000, 0)]));
        let (caller, circuit) = lab.call_from_sip();
        circuit.charge(&minute);
        let written = bodies(&caller.accept("INFO"), SCI).remove(0);
        assert!(written.contains(octets), "{written}");
        clear_to_sip(&circuit, &caller);

        let (circuit, callee) = lab.call_from_isup(2);
        callee.ask("INFO", bare().tariff(&written), 200);
        assert_eq!(circuit.take_request(M::APM), minute);
        lab.advance(60.001);
        clear_to_sip(&circuit, &callee);
        assert_eq!(lab.finish()[1].total, dec("2"));
    }
}

#[test]
fn an_added_currency_crosses_both_ways_and_is_recorded_by_its_code() {
    let lab = Setup::new().charging("currencies = { CNY = 28 }").start();
    let yuan = add_on("3").currency(Currency::new(28));
    let (caller, circuit) = lab.call_from_sip();
    circuit.charge(&yuan);
    let written = bodies(&caller.accept("INFO"), SCI).remove(0);
    assert!(written.contains("<currency>CNY</currency>"));
    clear_to_sip(&circuit, &caller);

    let (circuit, callee) = lab.call_from_isup(2);
    callee.ask("INFO", bare().tariff(&written), 200);
    assert_eq!(circuit.take_request(M::APM), yuan);
    lab.journal.interrupt(lab.now().utc);
    let records = lab.records();
    assert_eq!(records.len(), 2);
    for record in records {
        let json = serde_json::to_value(&record).unwrap();
        assert_eq!(
            (&json["total"], &json["unit"]),
            (&"3".into(), &"CNY".into())
        );
        assert_replays(&record);
    }
}

#[test]
fn a_run_of_notes_on_conversion_leaves_room_for_others() {
    let lab = Lab::new();
    let (caller, circuit) = lab.call_from_sip();
    for _ in 0..40 {
        circuit.charge(&add_on("1").billed());
        assert_eq!(caller.informed(), add_on("1"));
    }
    clear_to_sip(&circuit, &caller);
    let record = lab.bill("40");
    assert_eq!((notes(&record).len(), record.left_out.notes), (1, 0));
}
