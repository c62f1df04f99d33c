//! What a faithful gateway may do without causing a finding.

use tariffgate_codec_asn1::{
    Amount, ChargingTariff, Extension, ExtensionCode, ExtensionValue, Message, Reference, Start,
    Stop, SwitchOverTime, Tariff, TariffSwitch, Tariffs,
};
use tariffgate_ss7::apm::{Context, Data, Instructions};
use tariffgate_ss7::isup;

use super::scene::*;
use super::{check, each, says};

fn delayed(cents_a_second: u32) -> Message {
    tariff_with(cents_a_second, |it| {
        let tariff = Tariff {
            attempt_charge: Some(cents(7)),
            ..rate(cents_a_second)
        };
        it.charge = ChargingTariff::Currency(tariff.into());
        it.control.delay_until_start = true;
    })
}

fn started(delayed: &Message) -> Message {
    let mut started = delayed.clone();
    if let Message::Tariff(it) = &mut started {
        it.control.delay_until_start = false;
    }
    started
}

fn free() -> Message {
    tariff_with(0, |it| it.control.restart = true)
}

#[test]
fn what_has_no_xml_form_and_the_identifications_may_change() {
    let scene = Scene::default();
    let sent = tariff_with(1, |it| {
        it.control.subscriber_charge = true;
        it.destination = Some(receiver());
        it.extension = Some(Box::new(Extension {
            code: ExtensionCode::Local(1),
            criticality: Default::default(),
            value: ExtensionValue::new(&[5, 0]).unwrap(),
        }));
    });
    let passed_on = tariff_with(1, |it| {
        it.origination = receiver();
        let mut tariff = rate(1);
        tariff.setup_charge = Some(Amount::ZERO);
        let mut subtariff = tariff.subtariffs[0];
        subtariff.amount = Amount::new(100, -4).unwrap();
        tariff.subtariffs = subtariff.into();
        it.charge = ChargingTariff::Currency(tariff.into());
    });
    scene.outgoing(Some(&passed_on)).1.charge(200, &sent, true);
    let call = scene.call();
    check(&call, "", "0.6 0.6");
    says(
        &call["notes"],
        "0.2.262.1.7 sends on ISUP, but SIP names 0.2.262.9.1",
    );
}

#[test]
fn start_sends_the_tariff_again_or_only_then() {
    for with_answer in [Some(&delayed(1)), None] {
        let scene = Scene::default();
        let (sip, isup) = scene.outgoing(with_answer);
        isup.charge(200, &delayed(1), true);
        isup.charge(31_000, &Message::Start(Start::new(sender())), true);
        sip.info(31_005, xml(&started(&delayed(1))), 200);
        check(&scene.call(), "", "0.3 0.3");
    }
}

#[test]
fn a_tariff_that_never_starts_may_be_held_back() {
    let scene = Scene::default();
    scene.outgoing(None).1.charge(200, &delayed(1), true);
    check(&scene.call(), "", "0 0");
}

#[test]
fn stop_becomes_a_free_tariff() {
    let scene = Scene::default();
    let (sip, isup) = scene.outgoing(Some(&tariff(1)));
    isup.charge(200, &tariff(1), true);
    isup.charge(20_500, &Message::Stop(Stop::new(true, sender())), true);
    sip.info(20_505, xml(&free()), 200);
    check(&scene.call(), "", "0.2 0.2");
}

#[test]
fn stop_before_start_adds_the_attempt_charge() {
    let scene = Scene::default();
    let (sip, isup) = scene.outgoing(Some(&delayed(1)));
    isup.charge(200, &delayed(1), true);
    isup.charge(20_500, &Message::Stop(Stop::new(true, sender())), true);
    sip.info(20_505, xml(&free()), 200)
        .info(20_510, xml(&add_on(7)), 200);
    check(&scene.call(), "", "0.07 0.07");
}

#[test]
fn only_the_last_early_tariff_need_reach_a_caller_without_100rel() {
    let scene = Scene::default();
    let (_, isup) = scene.outgoing(Some(&tariff(2)));
    isup.charge(200, &tariff(1), true)
        .charge(300, &tariff(2), true);
    check(&scene.call(), "", "1.2 1.2");
}

#[test]
fn a_current_and_a_next_tariff_may_go_as_one() {
    let switch = TariffSwitch {
        next: rate(3),
        time: SwitchOverTime::new(72).unwrap(),
    };
    let with = |tariffs| tariff_with(0, |it| it.charge = ChargingTariff::Currency(tariffs));
    let scene = Scene::default();
    let (_, isup) = scene.outgoing(Some(&with(Tariffs::from(rate(1)).with_switch(switch))));
    isup.charge(200, &tariff(1), true)
        .charge(300, &with(switch.into()), true);
    check(&scene.call(), "", "0.6 0.6");
}

#[test]
fn a_second_operator_follows_in_info() {
    let other = tariff_with(2, |it| {
        it.origination = Reference::new("0.2.262.2.1".parse().unwrap(), 5)
    });
    let scene = Scene::default();
    let (sip, isup) = scene.outgoing(Some(&other));
    isup.charge(200, &tariff(1), true).charge(300, &other, true);
    sip.info(1010, xml(&tariff(1)), 200);
    check(&scene.call(), "", "1.8 1.8");
}

#[test]
fn an_unanswered_call_without_100rel_loses_nothing() {
    let scene = Scene::default();
    let (sip, isup) = (scene.dialog("one"), scene.circuit(7));
    sip.invite(0, None).respond(20_005, 480, None);
    isup.seize(5, CALLED, CALLING)
        .charge(200, &started(&delayed(1)), true)
        .release(20_000, false);
    let call = scene.call();
    check(&call, "", "0 0.07");
    says(&call["notes"], "without 100rel");
}

#[test]
fn the_fork_that_answers_decides() {
    let scene = Scene::default();
    let (isup, sip) = scene.incoming(None);
    let loser = sip.with(|it| it.fork = "c");
    sip.respond(200, 183, xml(&tariff(1)));
    loser.respond(300, 183, xml(&tariff(9)));
    isup.charge(205, &tariff(1), true)
        .charge(305, &tariff(9), true)
        .charge(1002, &tariff(1), true);
    // The loser answers too late, and is hung up on.
    loser
        .answer(1100, None)
        .send(1105, true, "2 BYE", None, None);
    let call = scene.call();
    check(&call, "", "0.6 0.6");
    assert_eq!(
        each(&call["legs"][1]["charging"], "outcome"),
        "delivered abandoned"
    );
}

#[test]
fn a_tariff_in_both_183_and_200_may_go_once() {
    let scene = Scene::default();
    let (isup, sip) = scene.incoming(Some(&tariff(1)));
    sip.respond(200, 183, xml(&tariff(1)));
    isup.charge(205, &tariff(1), true);
    check(&scene.call(), "", "0.6 0.6");
}

#[test]
fn a_tariff_may_go_in_both_183_and_200() {
    let scene = Scene::default();
    let (sip, isup) = scene.outgoing(Some(&tariff(1)));
    isup.charge(200, &tariff(1), true);
    sip.with(|it| it.headers = "RSeq: 4\r\n")
        .respond(205, 183, xml(&tariff(1)));
    sip.with(|it| it.headers = "RAck: 4 1 INVITE\r\n")
        .send(210, true, "2 PRACK", None, None);
    let call = scene.call();
    check(&call, "", "0.6 0.6");
    assert_eq!(
        each(&call["legs"][0]["charging"], "outcome"),
        "accepted delivered"
    );
}

#[test]
fn retransmissions_and_further_hops_count_once_and_equal_add_ons_twice() {
    let scene = Scene::default();
    let (isup, sip) = scene.incoming(None);
    let beyond_proxy =
        sip.with(|it| (it.hosts, it.hop) = (["192.0.2.2:5060", "192.0.2.3:5060"], "p"));
    beyond_proxy
        .invite(6, None)
        .with(|it| it.fork = "busy")
        .respond(50, 486, None);
    for at in [5000, 6000] {
        sip.info(at, xml(&add_on(50)), 200);
        beyond_proxy.send(at - 1, false, &format!("{at} INFO"), None, xml(&add_on(50)));
        sip.send(
            at + 500,
            false,
            &format!("{at} INFO"),
            None,
            xml(&add_on(50)),
        );
        isup.charge(at + 5, &add_on(50), true);
    }
    // So late that the call has been given up.
    sip.send(75_000, true, "9 BYE", None, None);
    check(&scene.call(), "", "1 1");
}

#[test]
fn a_challenged_info_counts_once() {
    let scene = Scene::default();
    let (sip, isup) = scene.outgoing(None);
    isup.charge(5000, &add_on(50), true);
    sip.info(5005, xml(&add_on(50)), 407)
        .info(5010, xml(&add_on(50)), 200);
    check(&scene.call(), "", "0.5 0.5");
}

#[test]
fn advice_of_charge_may_stand_in_for_tariffs() {
    let advice = "<aoc xmlns='http://uri.etsi.org/ngn/params/xml/simservs/aoc'><aoc-e>\
        <recorded-charges><recorded-currency-units><currency-id>EUR</currency-id>\
        <currency-amount>0.60</currency-amount></recorded-currency-units></recorded-charges>\
        </aoc-e></aoc>";
    let scene = Scene::default();
    let (sip, isup) = scene.outgoing(None);
    isup.charge(200, &tariff(1), true);
    sip.info(
        60_000,
        Some(("application/vnd.etsi.aoc+xml", advice.into())),
        200,
    );
    let call = scene.call();
    check(&call, "", "0 0.6");
    assert_eq!(call["legs"][0]["charging"][0]["words"], "0.60 EUR in all");
}

#[test]
fn an_advised_rate_is_worded_as_one_that_repeats() {
    for (charging_type, words) in [
        ("step-function", "0.20 EUR for each started minute"),
        ("continuous", "0.20 EUR per minute"),
    ] {
        let advice = format!(
            "<aoc xmlns='http://uri.etsi.org/ngn/params/xml/simservs/aoc'><aoc-s><charged-items>\
             <basic><price-time><currency-id>EUR</currency-id>\
             <currency-amount>0.20</currency-amount><length-time-unit><time-unit>60</time-unit>\
             <scale>one-second</scale></length-time-unit>\
             <charging-type>{charging_type}</charging-type></price-time></basic>\
             </charged-items></aoc-s></aoc>"
        );
        let scene = Scene::default();
        let (sip, _) = scene.outgoing(None);
        let body = Some(("application/vnd.etsi.aoc+xml", advice.into()));
        sip.info(2000, body, 200);
        assert_eq!(scene.call()["legs"][0]["charging"][0]["words"], words);
    }
}

#[test]
fn the_gateway_may_set_the_tariff_itself() {
    let scene = Scene::default();
    scene.outgoing(Some(&tariff(1)));
    let call = scene.call();
    check(&call, "", "0.6 0");
    assert_eq!(
        (&call["total"], &call["unit"]),
        (&"0.6".into(), &"EUR".into())
    );
    says(&call["notes"], "come from the gateway itself");
}

#[test]
fn a_tariff_in_the_invite_is_not_taken() {
    let scene = Scene::default();
    scene
        .dialog("one")
        .invite(0, xml(&tariff(1)))
        .answer(1005, None)
        .bye(60_500);
    scene
        .circuit(7)
        .seize(5, CALLED, CALLING)
        .answer(1000)
        .release(60_505, true);
    let call = scene.call();
    check(&call, "", "0 0");
    says(&call["notes"], "came from the calling side");
}

#[test]
fn a_message_may_cross_the_release() {
    let scene = Scene::default();
    scene
        .outgoing(None)
        .1
        .send(60_490, false, apm(add_on(50).encode()));
    let call = scene.call();
    check(&call, "", "0 0.5");
    says(&call["notes"], "released at once");
}

#[test]
fn segments_are_put_together() {
    let scene = Scene::default();
    let (_, isup) = scene.outgoing(Some(&tariff(1)));
    let data = Data::new(
        Context::CHARGING,
        Instructions::default(),
        tariff(1).encode(),
    );
    for (at, segment) in (200..).zip(data.segments(9, 20, 20).unwrap()) {
        isup.send(at, false, isup::Message::apm().with(&segment));
    }
    isup.send(300, true, crga(true, &tariff(1)));
    check(&scene.call(), "", "0.6 0.6");
}

#[test]
fn sip_i_is_compared_like_isup() {
    for (passed_on, findings, totals) in [(1, "", "0.6 0.6"), (2, "tariff-differs", "1.2 0.6")] {
        let scene = Scene::default();
        let (sip, trunk) = (scene.dialog("plain"), scene.dialog("trunk"));
        sip.invite(0, None)
            .answer(1005, xml(&tariff(passed_on)))
            .bye(60_500);
        trunk.invite(5, sip_i(&iam(CALLED, CALLING))).info(
            200,
            sip_i(&apm(tariff(1).encode())),
            200,
        );
        trunk.send(205, true, "2 INFO", None, sip_i(&crga(true, &tariff(1))));
        trunk.answer(1000, sip_i(&isup::Message::anm())).bye(60_505);
        let call = scene.call();
        check(&call, findings, totals);
        assert_eq!(each(&call["legs"], "protocol"), "sip sip-i");
        says(&call["legs"][1]["messages"], "200 INVITE [ANM]");
    }
}

#[test]
fn of_alternatives_the_one_that_a_gateway_can_use_is_read() {
    let scene = Scene::default();
    let (sip, isup) = scene.outgoing(None);
    isup.charge(5000, &add_on(50), true);
    let (kind, xml) = xml(&add_on(50)).unwrap();
    let head = format!("--b\r\nContent-Type: {kind}\r\n\r\n");
    let tail = b"\r\n--b\r\nContent-Type: text/plain\r\n\r\n50 cents\r\n--b--";
    let body = [head.as_bytes(), &xml, tail].concat();
    sip.info(5005, Some(("multipart/alternative;boundary=b", body)), 200);
    check(&scene.call(), "", "0.5 0.5");
}
