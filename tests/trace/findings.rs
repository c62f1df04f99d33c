//! Each kind of fault, with what it does to the price.

use serde_json::{Value, json};
use tariffgate_codec_asn1::{
    ChargeUnitTimeInterval, ChargingTariff, Currency, Message, PulseSubtariff, PulseUnits, Start,
    Stop, SwitchOverTime, Tariff, TariffDuration, TariffSwitch, Tariffs,
};
use tariffgate_ss7::apm::{Context, Data, Instructions};
use tariffgate_ss7::isup;

use super::scene::*;
use super::{calls, capture, check, each, only, says};

fn effect(call: &Value) -> [&str; 2] {
    let effect = &call["findings"][0]["effect"];
    ["total", "instead_of"].map(|which| effect[which]["amount"].as_str().unwrap())
}

fn converted(sent: &Message, passed_on: &Message) -> Value {
    let scene = Scene::default();
    scene.outgoing(Some(passed_on)).1.charge(200, sent, true);
    scene.call()
}

#[test]
fn a_tenfold_rate_names_its_field_and_its_price() {
    let call = only(calls(&capture("tariff-differs.pcap")));
    // 0.10 to connect, and 91 begun seconds at 0.025 or 0.0025.
    check(&call, "tariff-differs", "2.375 0.3275");
    assert_eq!(effect(&call), ["2.375", "0.3275"]);
    let field = "currentTariffCurrency.communicationChargeSequenceCurrency[1]\
                 .currencyFactorScale.currencyScale";
    let difference = json!([{"field": field, "sent": "0.0025 EUR", "passed_on": "0.025 EUR"}]);
    assert_eq!(call["findings"][0]["differences"], difference);
    assert_eq!(call["findings"][0]["frames"], json!([4, 7]));
}

#[test]
fn every_field_that_bears_on_the_price_is_compared() {
    let of =
        |tariffs: Tariffs<_>| tariff_with(0, |it| it.charge = ChargingTariff::Currency(tariffs));
    let edited = |edit: fn(&mut Tariff<_>)| {
        let mut tariff = rate(1);
        edit(&mut tariff);
        of(tariff.into())
    };
    let subtariff = |one_time, seconds| {
        let mut subtariff = rate(1).subtariffs[0];
        (subtariff.one_time, subtariff.duration) =
            (one_time, TariffDuration::new(seconds).unwrap());
        let subtariffs = subtariff.into();
        of(Tariff {
            subtariffs,
            ..rate(1)
        }
        .into())
    };
    let switching = |cents, quarter| {
        let (next, time) = (rate(cents), SwitchOverTime::new(quarter).unwrap());
        of(Tariffs::from(rate(1)).with_switch(TariffSwitch { next, time }))
    };
    for (sent, passed_on, field) in [
        (tariff(1), tariff(2), ".currencyFactor"),
        (
            tariff(1),
            tariff_with(1, |it| it.currency = Currency::USD),
            "currency",
        ),
        (
            tariff(1),
            tariff_with(1, |it| it.control.restart = true),
            "AppliedTariff",
        ),
        (
            tariff(1),
            tariff_with(1, |it| it.control.delay_until_start = true),
            "delayUntilStart",
        ),
        (
            tariff(1),
            edited(|it| it.non_cyclic = true),
            ".tariffControlIndicators",
        ),
        (
            tariff(1),
            edited(|it| it.setup_charge = Some(cents(1))),
            ".callSetupChargeCurrency",
        ),
        (
            tariff(1),
            edited(|it| it.attempt_charge = Some(cents(1))),
            ".callAttemptChargeCurrency",
        ),
        (
            tariff(1),
            edited(|it| it.subtariffs = Default::default()),
            "SequenceCurrency",
        ),
        (tariff(1), subtariff(true, 0), ".subTariffControl"),
        (tariff(1), subtariff(false, 30), ".tariffDuration"),
        (switching(2, 72), tariff(1), "nextTariffCurrency"),
        (switching(2, 72), switching(2, 76), "tariffSwitchOverTime"),
        (switching(2, 72), switching(3, 72), ".currencyFactor"),
    ] {
        let call = converted(&sent, &passed_on);
        assert_eq!(each(&call["findings"], "kind"), "tariff-differs", "{field}");
        let found = each(&call["findings"][0]["differences"], "field");
        assert!(
            found.ends_with(field) && !found.contains(' '),
            "{found} is not {field}"
        );
    }
}

#[test]
fn swapped_interval_octets_are_recognised() {
    let pulses = |code| {
        let subtariff = PulseSubtariff {
            units: PulseUnits(1),
            interval: ChargeUnitTimeInterval::new(code).unwrap(),
            ..PulseSubtariff::default()
        };
        let subtariffs = subtariff.into();
        let tariff = Tariff {
            subtariffs,
            ..Tariff::default()
        };
        tariff_with(0, |it| it.charge = ChargingTariff::Pulse(tariff.into()))
    };
    // 13.05 s, and 25.8 s.
    let call = converted(&pulses(0x0102), &pulses(0x0201));
    check(&call, "tariff-differs", "3 5");
    says(&call["findings"], "its two octets swapped");
}

#[test]
fn a_lost_tariff() {
    let scene = Scene::default();
    scene.outgoing(None).1.charge(200, &tariff(1), true);
    let call = scene.call();
    check(&call, "tariff-lost", "0 0.6");
    assert_eq!(effect(&call), ["0", "0.6"]);

    let scene = Scene::default();
    scene.incoming(Some(&tariff(1)));
    check(&scene.call(), "tariff-lost", "0 0.6");
}

#[test]
fn a_short_call_is_no_excuse_for_an_answer_without_its_tariff() {
    let scene = Scene::default();
    scene
        .dialog("one")
        .invite(0, None)
        .answer(105, None)
        .bye(200);
    let isup = scene.circuit(7);
    isup.seize(5, CALLED, CALLING)
        .charge(50, &tariff(1), true)
        .answer(100)
        .release(205, true);
    check(&scene.call(), "tariff-lost", "0 0.01");
}

#[test]
fn a_lost_change_back_to_an_earlier_tariff() {
    let scene = Scene::default();
    let (sip, isup) = scene.outgoing(Some(&tariff(1)));
    isup.charge(200, &tariff(1), true)
        .charge(20_500, &tariff(2), true);
    isup.charge(40_500, &tariff(1), true);
    sip.info(20_505, xml(&tariff(2)), 200);
    check(&scene.call(), "tariff-lost", "1 0.8");
}

#[test]
fn a_lost_start_and_a_lost_stop() {
    let delayed = tariff_with(1, |it| it.control.delay_until_start = true);
    for (first, then, totals) in [
        (delayed, Message::Start(Start::new(sender())), "0 0.3"),
        (
            tariff(1),
            Message::Stop(Stop::new(false, sender())),
            "0.6 0.3",
        ),
    ] {
        let scene = Scene::default();
        scene
            .outgoing(Some(&first))
            .1
            .charge(200, &first, true)
            .charge(30_900, &then, true);
        check(&scene.call(), "tariff-lost", totals);
    }
}

#[test]
fn one_wrong_add_on_among_equal_ones_is_one_finding() {
    for (first, findings, totals) in [
        (Some(9), "tariff-differs", "0.11 0.03"),
        (None, "tariff-lost", "0.02 0.03"),
    ] {
        let scene = Scene::default();
        let (sip, isup) = scene.outgoing(None);
        for (at, amount) in [(10_000, first), (20_000, Some(1)), (30_000, Some(1))] {
            isup.charge(at, &add_on(1), true);
            amount.map(|amount| sip.info(at + 5, xml(&add_on(amount)), 200));
        }
        let call = scene.call();
        check(&call, findings, totals);
        assert_eq!(call["findings"][0]["frames"][0], 7);
    }
}

#[test]
fn a_retransmission_that_is_charged_twice() {
    let scene = Scene::default();
    let (isup, sip) = scene.incoming(None);
    sip.info(5000, xml(&add_on(50)), 200)
        .send(5500, false, "5000 INFO", None, xml(&add_on(50)));
    isup.charge(5005, &add_on(50), true)
        .charge(5505, &add_on(50), true);
    let call = scene.call();
    check(&call, "tariff-differs", "1 0.5");
    assert_eq!(effect(&call), ["1", "0.5"]);
}

#[test]
fn tariffs_that_change_places() {
    let scene = Scene::default();
    let (sip, isup) = scene.outgoing(None);
    isup.charge(30_600, &tariff(9), true)
        .charge(30_610, &tariff(1), true);
    sip.info(30_620, xml(&tariff(1)), 200)
        .info(30_630, xml(&tariff(9)), 200);
    let call = scene.call();
    assert_eq!(each(&call["findings"], "kind"), "tariff-differs");
    says(&call["findings"], "wrong order");
}

#[test]
fn the_tariff_of_a_fork_that_lost_must_not_stay() {
    for winners in [None, Some(tariff(1))] {
        let scene = Scene::default();
        let (isup, sip) = scene.incoming(None);
        if let Some(winners) = &winners {
            sip.respond(200, 183, xml(winners));
            isup.charge(205, winners, true);
        }
        sip.with(|it| it.fork = "c")
            .respond(300, 183, xml(&tariff(9)));
        isup.charge(305, &tariff(9), true);
        let totals = if winners.is_some() {
            "5.4 0.6"
        } else {
            "5.4 0"
        };
        check(&scene.call(), "tariff-differs", totals);
    }
}

#[test]
fn a_tariff_that_the_exchange_refuses_costs_nothing() {
    let scene = Scene::default();
    scene
        .incoming(Some(&tariff(1)))
        .0
        .charge(1002, &tariff(1), false);
    let call = scene.call();
    check(&call, "refused", "0 0.6");
    assert_eq!(call["total"], "0");
}

#[test]
fn a_tariff_that_the_gateway_refuses_is_not_lost() {
    let scene = Scene::default();
    scene.outgoing(None).1.charge(200, &tariff(1), false);
    check(&scene.call(), "refused", "0 0");
}

#[test]
fn a_refused_info() {
    let scene = Scene::default();
    let (sip, isup) = scene.outgoing(None);
    isup.charge(5000, &add_on(50), true);
    sip.info(5005, xml(&add_on(50)), 415);
    let call = scene.call();
    check(&call, "refused", "0 0.5");
    says(&call["findings"], "refused with 415");
}

#[test]
fn an_answer_goes_to_the_request_that_still_waits() {
    let scene = Scene::default();
    let (isup, sip) = scene.incoming(None);
    sip.info(5000, xml(&add_on(1)), 200)
        .info(20_000, xml(&add_on(2)), 200);
    isup.send(5005, false, apm(add_on(1).encode()))
        .charge(20_005, &add_on(2), true);
    let call = scene.call();
    check(&call, "unacknowledged", "0.03 0.03");
    assert_eq!(
        each(&call["legs"][0]["charging"], "outcome"),
        "unacknowledged accepted"
    );
}

#[test]
fn an_info_or_a_reliable_response_without_an_answer() {
    let scene = Scene::default();
    let (sip, isup) = scene.outgoing(None);
    isup.charge(200, &tariff(1), true)
        .charge(5000, &add_on(50), true);
    sip.with(|it| it.headers = "RSeq: 1\r\n")
        .respond(205, 183, xml(&tariff(1)));
    sip.send(5005, false, "1 INFO", None, xml(&add_on(50)));
    let call = scene.call();
    check(&call, "unacknowledged unacknowledged", "1.1 1.1");
    says(&call["findings"][0], "no PRACK");
    says(&call["findings"][1], "no final response");
}

#[test]
fn what_cannot_be_read_is_malformed() {
    let mut ber = tariff(1).encode();
    ber.push(0);
    let data = Data::new(
        Context::CHARGING,
        Instructions::default(),
        tariff(1).encode(),
    );
    let first_segment = isup::Message::apm().with(&data.segments(1, 20, 20).unwrap()[0]);
    let cut_xml = xml(&tariff(1)).map(|(kind, body)| (kind, body[..200].to_vec()));
    type Fault<'a> = &'a dyn Fn(&Dialog, &Circuit);
    let faults: [Fault; 5] = [
        &|_, isup| _ = isup.send(200, false, apm(ber.clone())),
        &|_, isup| _ = isup.send(200, false, first_segment.clone()),
        &|_, isup| _ = isup.raw(200, false, &[0x41, 0x01, 0x78, 0x40, 0x83]),
        &|sip, _| _ = sip.info(5000, cut_xml.clone(), 400),
        &|sip, _| _ = sip.info(5000, Some(("multipart/mixed", b"--x".to_vec())), 400),
    ];
    for fault in faults {
        let scene = Scene::default();
        let (sip, isup) = scene.outgoing(None);
        fault(&sip, &isup);
        check(&scene.call(), "malformed", "0 0");
    }
}

#[test]
fn a_tariff_that_comes_out_broken_is_not_also_lost() {
    let scene = Scene::default();
    let (sip, isup) = scene.outgoing(None);
    isup.charge(5000, &add_on(50), true);
    sip.info(
        5005,
        Some((tariffgate_mapping::MEDIA_TYPE, b"<".to_vec())),
        400,
    );
    check(&scene.call(), "malformed", "0 0.5");
}
