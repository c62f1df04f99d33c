//! Wherever a charge arrives, it is charged once, refused, or noted.

use tariffgate_sip::Part;
use tariffgate_ss7::apm::{Context, Data, Instructions};
use tariffgate_ss7::isup::{Cause, Location};

use super::prelude::*;

/// An ISUP message with a charging message in it.
fn carrying(isup: Isup, message: &Message) -> Isup {
    let data = Data::new(Context::CHARGING, Instructions::default(), message.encode());
    isup.with(&data.unsegmented())
}

/// An answered call from a SIP-I carrier.
fn from_carrier(lab: &Lab) -> (Dialog, Dialog) {
    let carrier = lab.invite(CARRIER, NUMBER, offer().isup(&iam(NUMBER)));
    let callee = lab.expect_invite(IMS);
    callee.answer(offer());
    carrier.told(200);
    (carrier, callee)
}

#[test]
fn a_body_that_is_refused_for_the_moment_is_sent_again_in_order() {
    for (status, retry_after, wait) in [
        (503, Some("3 (busy)"), 3.0),
        (503, None, 1.0),
        (500, Some("2;duration=5"), 2.0),
        (491, None, 1.0),
    ] {
        let lab = Lab::new();
        let (caller, circuit) = lab.call_from_sip();
        circuit.charge(&add_on("1"));
        circuit.charge(&add_on("2"));
        let extra = retry_after
            .into_iter()
            .fold(bare(), |it, after| it.header("Retry-After", after));
        caller.reply(&caller.expect("INFO"), status, extra);
        lab.advance(wait - 0.01);
        caller.expect_nothing();
        lab.advance(0.01);
        assert_eq!(
            [caller.informed(), caller.informed()],
            ["1", "2"].map(add_on)
        );
        clear_to_sip(&circuit, &caller);
        assert_eq!(fates(&lab.bill("3")), [const { Outcome::Delivered }; 2]);
    }
}

#[test]
fn a_peer_that_stays_busy_is_given_up() {
    let lab = Lab::new();
    let (caller, circuit) = lab.call_from_sip();
    circuit.charge(&add_on("1"));
    for _ in 0..9 {
        caller.reply(&caller.expect("INFO"), 503, bare());
        lab.advance(1.0);
    }
    clear_to_sip(&circuit, &caller);
    assert_eq!(
        fates(&lab.bill("1")),
        [Outcome::NotDelivered { status: Some(503) }]
    );
}

#[test]
fn a_request_that_a_carrier_refuses_is_sent_again_or_struck() {
    for (status, total) in [(503, "1"), (415, "0")] {
        let lab = Setup::new().sip_i("").start();
        let (carrier, callee) = from_carrier(&lab);
        callee.inform(&add_on("1"));
        let first = carrier.expect("INFO");
        carrier.reply(&first, status, bare());
        lab.advance(1.0);
        if status == 503 {
            assert_eq!(carrier.accept("INFO").body(), first.body());
            let crga = carrying(Isup::apm(), &acknowledgement(&add_on("1"), true));
            carrier.ask("INFO", bare().isup(&crga), 200);
        }
        callee.bye();
        carrier.accept("BYE");
        lab.bill(total);
    }
}

#[test]
fn a_request_that_the_exchange_says_it_has_discarded_is_struck_and_the_next_goes() {
    let cause = |value, diagnostics: &[u8]| {
        let mut cause = Cause::new(value, Location::REMOTE_PUBLIC);
        cause.diagnostics = diagnostics.to_vec();
        cause
    };
    // Q.763 gives APM the type 0x41, and its parameter the code 0x78.
    for (cause, total) in [
        (cause(97, &[0x41]), "2"),
        (cause(99, &[0x78]), "2"),
        (cause(99, &[0x31]), "3"),
    ] {
        let lab = Lab::new();
        let (circuit, callee) = lab.call_from_isup(2);
        callee.inform(&add_on("1"));
        callee.inform(&add_on("2"));
        let first = circuit.request_in(M::APM);
        circuit.send(Isup::new(M::CFN).with(&cause));
        if total == "3" {
            circuit.acknowledge(&first, true);
        }
        circuit.take_request(M::APM);
        clear_to_sip(&circuit, &callee);
        lab.bill(total);
    }
}

#[test]
fn of_alternative_forms_the_last_usable_one_counts() {
    let form = |kind: &str, body: &str| format!("--b\r\nContent-Type: {kind}\r\n\r\n{body}\r\n");
    let [old, new] = ["1", "2"].map(|euros| form(SCI, &xml(&add_on(euros))));
    let forms = format!("{old}{new}{}--b--\r\n", form("text/html", "2 EUR"));
    let lab = Lab::new();
    let (circuit, callee) = lab.call_from_isup(2);
    callee.ask(
        "INFO",
        bare().part(Part::new("multipart/alternative;boundary=b", forms)),
        200,
    );
    assert_eq!(circuit.take_request(M::APM), add_on("2"));
    clear_to_sip(&circuit, &callee);
    lab.bill("2");
}

#[test]
fn a_tariff_that_its_200_overtakes_counts_once_unless_the_200_has_replaced_it() {
    let [early, in_answer] = ["1", "2"].map(|setup| crgt(full("0", setup, "0")));
    for is_replaced in [false, true] {
        let lab = Lab::new();
        let (circuit, callee) = lab.calling_from_isup();
        if is_replaced {
            callee.answer(offer().tariff(&xml(&in_answer)));
            circuit.take_request(M::CON);
        } else {
            callee.answer(offer());
            circuit.expect(M::CON);
        }
        callee.send(&callee.respond_reliably(183, body(&early)));
        if !is_replaced {
            circuit.take_request(M::APM);
        }
        clear_to_sip(&circuit, &callee);
        match is_replaced {
            true => assert_eq!(refusals(&lab.bill("2")), ["not-used"]),
            false => assert_noted(&lab.bill("1"), "came after the answer"),
        }
    }
}

#[test]
fn an_info_that_overtakes_its_dialog_is_refused_only_if_it_never_comes_again() {
    for (comes_again, total, refused) in [(true, "1", 0), (false, "0", 1)] {
        let lab = Lab::new();
        let (circuit, callee) = lab.calling_from_isup();
        let info = callee.request("INFO", body(&add_on("1")));
        callee.answer(offer());
        circuit.expect(M::CON);
        if comes_again {
            callee.send(&info);
            callee.expect(200);
            circuit.take_request(M::APM);
        }
        clear_to_sip(&circuit, &callee);
        assert_eq!(refusals(&lab.bill(total)).len(), refused);
    }
}

#[test]
fn a_charge_in_a_sip_message_that_is_not_acted_on_is_in_the_record_once() {
    let charge = || body(&add_on("1"));
    type Way<'a> = &'a dyn Fn(&Lab, &Dialog, &Circuit);
    let ways: [Way; 6] = [
        &|_, callee, _| drop(callee.ask("INFO", charge().header("Require", "magic"), 420)),
        &|_, callee, _| drop(callee.ask("INFO", charge().part(Part::new("image/png", "?")), 415)),
        &|_, callee, _| drop(callee.ask("UPDATE", charge().sdp(&sdp(4000, "18", "")), 488)),
        &|_, callee, _| {
            let behind = callee.clone();
            callee.ask("INFO", bare(), 200);
            callee.send(&behind.request("INFO", charge()));
            callee.expect(500);
        },
        &|_, callee, _| {
            let loser = callee.fork("loser");
            loser.answer(charge());
            loser.accept("BYE");
        },
        &|lab, callee, circuit| {
            circuit.send(Isup::new(M::SUS).with(&tariffgate_ss7::isup::SuspendResume::NETWORK));
            callee.reply(&callee.expect("INVITE"), 488, charge());
            callee.expect("ACK");
            lab.advance(1.0);
        },
    ];
    for (index, way) in ways.iter().enumerate() {
        let lab = Lab::new();
        let (circuit, callee) = lab.call_from_isup(2);
        way(&lab, &callee, &circuit);
        clear_to_sip(&circuit, &callee);
        assert_eq!(refusals(&lab.bill("0")).len(), 1, "way {index}");
    }
}

#[test]
fn so_is_one_beside_an_offer_that_the_other_side_refuses_or_never_answers() {
    for is_refused in [true, false] {
        let lab = Setup::new().sip_i("").start();
        let (carrier, callee) = from_carrier(&lab);
        callee.request("UPDATE", offer().tariff(&xml(&add_on("1"))));
        let update = carrier.expect("UPDATE");
        if is_refused {
            carrier.reply(&update, 488, bare());
            callee.expect(488);
        }
        carrier.bye();
        callee.accept("BYE");
        lab.advance(40.0);
        while callee.next().is_some() {}
        assert_eq!(refusals(&lab.bill("0")), ["not-used"]);
    }
}

#[test]
fn so_is_one_in_a_carriers_failure_that_the_call_fails_over_from() {
    let spare = "[[isup.trunk]]\nname = 'spare'\npoint_code = 2\ncircuits = '1-30'
        [[route]]\nfrom = ['ims']\nto = ['pstn', 'spare']";
    let lab = Setup::new().sip_i("").tables(spare).start();
    let caller = lab.invite(IMS, NUMBER, offer());
    let apm = carrying(Isup::apm(), &crgt(flat("1")));
    lab.expect_invite(CARRIER).reject(503, bare().isup(&apm));
    lab.expect_iam().release(17);
    caller.expect_failure(486);
    assert_eq!(refusals(&lab.bill("0")), ["not-used"]);
}

#[test]
fn a_charge_in_an_isup_message_that_cannot_carry_one_is_noted() {
    for (isup, kind) in [
        (rel(16), "REL"),
        (
            Isup::new(M::CFN).with(&Cause::new(31, Location::TRANSIT)),
            "CFN",
        ),
    ] {
        let lab = Lab::new();
        let (caller, circuit) = lab.call_from_sip();
        circuit.send(carrying(isup, &add_on("5")));
        match kind {
            "REL" => drop(circuit.expect(M::RLC)),
            _ => circuit.release(16),
        }
        caller.accept("BYE");
        assert_noted(
            &lab.bill("0"),
            &format!("the exchange's {kind} was not acted on"),
        );
    }

    let lab = Setup::new().sip_i("").start();
    let (carrier, callee) = from_carrier(&lab);
    carrier.ask("BYE", bare().isup(&carrying(rel(16), &add_on("5"))), 200);
    callee.accept("BYE");
    assert_noted(&lab.bill("0"), "the exchange's REL was not acted on");
}

#[test]
fn a_tariff_that_never_starts_and_a_set_up_charge_that_is_too_late_are_noted() {
    let mut delayed = crgt(full("1", "1", "0"));
    if let Message::Tariff(crgt) = &mut delayed {
        crgt.control.delay_until_start = true;
    }
    let late = [crgt(full("0", "0.1", "0")), crgt(full("0", "2", "0"))];
    for (messages, total, words) in [
        (&[delayed][..], "0", "a START that never came"),
        (&late, "0.1", "a set-up charge of 2 came after the start"),
    ] {
        let lab = Lab::new();
        let (circuit, callee) = lab.call_from_isup(2);
        for message in messages {
            callee.inform(message);
            circuit.take_request(M::APM);
        }
        lab.advance(10.0);
        clear_to_sip(&circuit, &callee);
        assert_noted(&lab.bill(total), words);
    }
}

#[test]
fn a_service_can_wait_for_the_exchanges_verdict() {
    for (verdict, status, warning, total) in [
        (Some(true), 200, None, "1"),
        (
            Some(false),
            403,
            Some("the exchange did not accept it"),
            "0",
        ),
        (None, 200, Some("do not send it again"), "1"),
    ] {
        let lab = Setup::new().peer("await_acknowledgement = true").start();
        let (circuit, callee) = lab.call_from_isup(2);
        let info = callee.request("INFO", body(&add_on("1")));
        let request = circuit.request_in(M::APM);
        lab.advance(1.0);
        callee.send(&info);
        callee.expect_nothing();
        match verdict {
            Some(accepted) => circuit.acknowledge(&request, accepted),
            None => lab.advance(15.0),
        }
        let response = callee.expect(status);
        let text = response.header("Warning");
        assert_eq!(text.is_some(), warning.is_some());
        assert!(
            text.unwrap_or_default()
                .contains(warning.unwrap_or_default()),
            "{text:?}"
        );
        clear_to_sip(&circuit, &callee);
        lab.bill(total);
    }
}

#[test]
fn a_waiting_service_gets_its_response_before_it_gives_up_and_when_the_call_ends() {
    let lab = Setup::new()
        .peer("await_acknowledgement = true\nt1_ms = 50")
        .start();
    let (circuit, callee) = lab.call_from_isup(2);
    callee.request("INFO", body(&add_on("1")));
    circuit.request_in(M::APM);
    lab.advance(2.4);
    assert!(callee.expect(200).header("Warning").is_some());
    callee.request("INFO", body(&add_on("2")));
    circuit.release(16);
    assert!(
        callee
            .expect(403)
            .header("Warning")
            .unwrap()
            .contains("the call ended first")
    );
    callee.accept("BYE");
    lab.bill("1");
}
