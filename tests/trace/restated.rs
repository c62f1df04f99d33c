//! Tariffs that a gateway has to put in its own way: after STOP, at answer, and among forks.

use tariffgate_codec_asn1::{
    ChargingTariff, Message, Reference, Start, Stop, SwitchOverTime, Tariff, TariffSwitch, Tariffs,
};

use super::scene::*;
use super::{check, says};

fn stop() -> Message {
    Message::Stop(Stop::new(true, sender()))
}

/// So many cents a second, 25 to connect and 7 for an attempt.
fn priced(cents_a_second: u32, restart: bool, delay: bool) -> Message {
    tariff_with(0, |it| {
        let tariff = Tariff {
            setup_charge: Some(cents(25)),
            attempt_charge: Some(cents(7)),
            ..rate(cents_a_second)
        };
        it.charge = ChargingTariff::Currency(tariff.into());
        (it.control.restart, it.control.delay_until_start) = (restart, delay);
    })
}

fn restarting(cents_a_second: u32) -> Message {
    tariff_with(cents_a_second, |it| it.control.restart = true)
}

/// 20 s at 1 cent, STOP, and from 40.7 s on 2 cents with a set-up charge, whose add-on is `setup`.
fn resumed(waits_for_start: bool, setup: Option<u32>) -> serde_json::Value {
    let scene = Scene::default();
    let (sip, isup) = scene.outgoing(Some(&tariff(1)));
    isup.charge(200, &tariff(1), true)
        .charge(20_500, &stop(), true);
    sip.info(20_505, xml(&restarting(0)), 200);
    if waits_for_start {
        isup.charge(30_000, &priced(2, false, true), true).charge(
            40_700,
            &Message::Start(Start::new(sender())),
            true,
        );
    } else {
        isup.charge(40_700, &priced(2, false, false), true);
    }
    sip.info(40_705, xml(&priced(2, true, false)), 200);
    if let Some(setup) = setup {
        sip.info(40_710, xml(&add_on(setup)), 200);
    }
    scene.call()
}

#[test]
fn a_tariff_after_stop_restarts_and_its_set_up_charge_is_an_add_on() {
    for waits_for_start in [false, true] {
        check(&resumed(waits_for_start, Some(25)), "", "0.85 0.85");
    }
}

#[test]
fn a_set_up_charge_after_stop_must_arrive_and_be_right() {
    for waits_for_start in [false, true] {
        let call = resumed(waits_for_start, None);
        check(&call, "tariff-lost", "0.6 0.85");
        says(&call["findings"], "0.60 EUR instead of 0.85 EUR");
        check(
            &resumed(waits_for_start, Some(26)),
            "tariff-differs",
            "0.86 0.85",
        );
    }
}

#[test]
fn stop_before_answer_leaves_the_attempt_charge_in_the_free_tariff() {
    let free = tariff_with(0, |it| {
        let tariff = Tariff {
            attempt_charge: Some(cents(7)),
            ..rate(0)
        };
        (it.charge, it.control.restart) = (ChargingTariff::Currency(tariff.into()), true);
    });
    let scene = Scene::default();
    let (sip, isup) = scene.outgoing(Some(&free));
    isup.charge(200, &priced(1, false, false), true)
        .charge(300, &stop(), true);
    sip.info(1010, xml(&add_on(7)), 200);
    check(&scene.call(), "", "0.07 0.07");

    let scene = Scene::default();
    let (sip, isup) = (scene.dialog("one"), scene.circuit(7));
    sip.with(|it| it.headers = "Supported: 100rel\r\n")
        .invite(0, None);
    sip.respond(205, 183, xml(&priced(1, false, false)))
        .respond(305, 183, xml(&free))
        .respond(20_005, 480, None);
    isup.seize(5, CALLED, CALLING)
        .charge(200, &priced(1, false, false), true)
        .charge(300, &stop(), true)
        .release(20_000, false);
    check(&scene.call(), "", "0.07 0.07");
}

#[test]
fn a_next_tariff_that_is_merged_leaves_its_indicators_behind() {
    let switch = TariffSwitch {
        next: rate(3),
        time: SwitchOverTime::new(72).unwrap(),
    };
    let with = |tariffs, restart| {
        tariff_with(0, |it| {
            (it.charge, it.control.restart) = (ChargingTariff::Currency(tariffs), restart)
        })
    };
    let scene = Scene::default();
    let merged = with(Tariffs::from(rate(2)).with_switch(switch), false);
    let (_, isup) = scene.outgoing(Some(&merged));
    isup.charge(100, &tariff(1), true)
        .charge(200, &tariff(2), true)
        .charge(300, &with(switch.into(), true), true);
    check(&scene.call(), "", "1.2 1.2");
}

#[test]
fn the_winning_fork_is_restated_without_its_restart() {
    for (restated, findings, totals) in [(1, "", "0.6 0.6"), (2, "tariff-differs", "1.2 0.6")] {
        let scene = Scene::default();
        let (isup, sip) = scene.incoming(None);
        sip.respond(200, 183, xml(&restarting(1)));
        sip.with(|it| it.fork = "c")
            .respond(300, 183, xml(&tariff(9)));
        isup.charge(205, &restarting(1), true)
            .charge(305, &tariff(9), true)
            .charge(1002, &tariff(restated), true);
        check(&scene.call(), findings, totals);
    }
}

#[test]
fn the_operator_of_a_losing_fork_gets_a_free_tariff() {
    let other = |cents| {
        tariff_with(cents, |it| {
            it.origination = Reference::new("0.2.262.2.1".parse().unwrap(), 5)
        })
    };
    let scene = Scene::default();
    let (isup, sip) = scene.incoming(Some(&tariff(1)));
    sip.respond(200, 183, xml(&tariff(1)));
    sip.with(|it| it.fork = "c")
        .respond(300, 183, xml(&other(9)));
    isup.charge(205, &tariff(1), true)
        .charge(305, &other(9), true)
        .charge(1002, &other(0), true);
    check(&scene.call(), "", "0.6 0.6");
}

#[test]
fn a_set_up_charge_held_until_start_is_an_add_on_only_after_a_free_tariff() {
    for (is_freed, has_add_on, findings, totals) in [
        (true, true, "", "0.65 0.65"),
        (true, false, "tariff-lost", "0.4 0.65"),
        (false, false, "", "0.65 0.65"),
        (false, true, "tariff-differs", "0.9 0.65"),
    ] {
        let scene = Scene::default();
        let (sip, isup) = scene.outgoing(is_freed.then(|| tariff(0)).as_ref());
        isup.charge(200, &tariff(1), true)
            .charge(300, &priced(2, false, true), true)
            .charge(40_700, &Message::Start(Start::new(sender())), true);
        sip.info(40_705, xml(&priced(2, is_freed, false)), 200);
        if has_add_on {
            sip.info(40_710, xml(&add_on(25)), 200);
        }
        check(&scene.call(), findings, totals);
    }
}

#[test]
fn a_first_tariff_after_a_withdrawn_fork_restarts_and_its_set_up_charge_is_an_add_on() {
    for (has_add_on, findings, totals) in
        [(true, "", "0.65 0.65"), (false, "tariff-lost", "0.4 0.65")]
    {
        let scene = Scene::default();
        let (isup, sip) = scene.incoming(None);
        sip.with(|it| it.fork = "c")
            .respond(300, 183, xml(&tariff(9)));
        sip.info(40_700, xml(&priced(2, false, false)), 200);
        isup.charge(305, &tariff(9), true)
            .charge(1002, &tariff(0), true)
            .charge(40_705, &priced(2, true, false), true);
        if has_add_on {
            isup.charge(40_750, &add_on(25), true);
        }
        check(&scene.call(), findings, totals);
    }
}

#[test]
fn octets_after_an_isup_message_are_noted_and_not_charged() {
    let scene = Scene::default();
    let (sip, isup) = scene.outgoing(None);
    let [first, second] =
        [50, 70].map(|cents| apm(add_on(cents).encode()).encode_without_cic().unwrap());
    isup.raw(5000, false, &[&first[..], &second].concat()).send(
        5001,
        true,
        crga(true, &add_on(50)),
    );
    sip.info(5005, xml(&add_on(50)), 200);
    let call = scene.call();
    check(&call, "", "0.5 0.5");
    says(
        &call["notes"],
        &format!("{} octets outside its parameters", second.len()),
    );
}
