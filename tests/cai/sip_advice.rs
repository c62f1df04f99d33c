//! Which advice a SIP caller gets, and when. Times are in seconds from 09:58:00.

use std::time::Duration;

use tariffgate_charging::{Meter, Unit};
use tariffgate_codec_asn1::Currency;
use tariffgate_codec_xml::aoc::{Advice, During, Price, Rate, Recorded};
use tariffgate_engine::advice::{Adviser, final_body};
use tariffgate_mapping::Currencies;

use super::tariffs::{at, message};

fn price(price: &Price) -> String {
    format!(
        "{} {}",
        price.amount,
        price.currency.as_deref().unwrap_or("-")
    )
}

/// A body, read back and put in a few words.
fn words(xml: &[u8]) -> String {
    let rate = |rate: &Rate| match rate {
        Rate::PriceTime {
            price: each,
            hundredths,
            ..
        } => {
            format!(
                "{} per {} s",
                price(each),
                f64::from(hundredths.get()) / 100.0
            )
        }
        Rate::Flat(once) => price(once),
        other => format!("{other:?}"),
    };
    let recorded = |charges: &Recorded| match charges {
        Recorded::Amount(sum) => price(sum),
        other => format!("{other:?}"),
    };
    match Advice::read(xml).unwrap().0 {
        Advice {
            rates: Some(rates), ..
        } => {
            let items = [
                ("S", rates.basic),
                ("attempt", rates.attempt),
                ("setup", rates.setup),
            ];
            let items = items
                .iter()
                .filter_map(|(name, item)| Some(format!("{name} {}", rate(item.as_ref()?))));
            items.collect::<Vec<_>>().join(", ")
        }
        Advice {
            during: Some(During::Subtotal(charges)),
            ..
        } => format!("D {}", recorded(&charges)),
        Advice {
            end: Some(charges), ..
        } => format!("E {}", recorded(&charges)),
        other => panic!("{other:?}"),
    }
}

/// Runs a call for ten minutes, or until `end`, waking the adviser only when it asks.
fn call(interval: u64, events: &[(u64, &str)]) -> (Vec<String>, Adviser) {
    let mut meter = Meter::default();
    let mut adviser = Adviser::new(Duration::from_secs(interval));
    let mut sent = Vec::new();
    for &(second, event) in events.iter().chain(&[(600, "end")]) {
        let now = at(second * 1000);
        while let Some(due) = adviser.poll_timeout().filter(|&due| due < now) {
            while let Some(body) = adviser.poll_body(&meter, &Currencies::default(), due) {
                let second = due.duration_since(at(0)).as_secs_f64();
                sent.push(format!("{second}: {}", words(&body)));
            }
            assert!(adviser.poll_timeout().is_none_or(|next| next > due));
        }
        match event {
            "end" => break,
            "answer" => meter.answer(now),
            text => meter.apply(&message(text), now).unwrap(),
        }
        adviser.handle_change(&meter, now);
    }
    (sent, adviser)
}

#[track_caller]
fn assert_rates(events: &[(u64, &str)], expected: &[&str]) {
    assert_eq!(call(0, events).0, expected);
}

#[test]
fn rates_are_told_once_and_the_subtotal_at_the_interval() {
    let events = [
        (0, "0.0025/s setup=0.1 attempt=0.05"),
        (4, "answer"),
        (30, "end"),
    ];
    assert_eq!(
        call(10, &events).0,
        [
            "0: S 0.0025 EUR per 1 s, attempt 0.05 EUR, setup 0.10 EUR",
            "14: D 0.125 EUR",
            "24: D 0.15 EUR"
        ]
    );
}

#[test]
fn a_one_time_charge_that_a_change_comes_too_late_for_is_not_advised() {
    let events = [(0, "2.5/0"), (5, "answer"), (5, "1/0")];
    assert_eq!(
        call(10, &events).0,
        ["0: S 2.50 EUR", "5: S Free", "15: D 2.50 EUR"]
    );
}

#[test]
fn an_unchanged_subtotal_is_not_sent() {
    let events = [(0, "pulses 1/60000"), (0, "answer"), (100, "end")];
    assert_eq!(
        call(10, &events).0,
        ["0: S 1 UNIT per 60 s", "10: D 1 UNIT", "70: D 2 UNIT"]
    );
}

#[test]
fn a_call_that_can_cost_no_more_needs_no_timer_until_an_add_on() {
    let (sent, adviser) = call(10, &[(0, "1.5/0"), (0, "answer"), (100, "add=0.25")]);
    assert_eq!(sent, ["0: S 1.50 EUR", "10: D 1.50 EUR", "110: D 1.75 EUR"]);
    assert_eq!(adviser.poll_timeout(), None);
}

#[test]
fn a_minimum_charge_is_not_shown_as_the_price_of_the_whole_call() {
    assert_rates(
        &[(0, "0.5/0:60 0.01/s:30"), (5, "answer")],
        &[
            "0: S 0.50 EUR per 60 s",
            "65: S 0.01 EUR per 1 s",
            "95: S Free",
        ],
    );
}

#[test]
fn free_seconds_are_not_shown_as_a_free_call() {
    assert_rates(
        &[(0, "0/s:20 0.03/s"), (5, "answer")],
        &["0: S 0.00 EUR per 20 s", "25: S 0.03 EUR per 1 s"],
    );
}

#[test]
fn a_cycle_is_told_only_where_its_rate_changes() {
    assert_rates(
        &[(0, "0.2/0:60 cyclic"), (0, "answer")],
        &["0: S 0.20 EUR per 60 s"],
    );
    assert_rates(
        &[
            (0, "pulses 1/250:100 1/250:100 3/60000:10 cyclic"),
            (0, "answer"),
            (300, "end"),
        ],
        &[
            "0: S 1 UNIT per 0.25 s",
            "200: S 3 UNIT per 10 s",
            "210: S 1 UNIT per 0.25 s",
        ],
    );
}

#[test]
fn a_switch_over_changes_the_rate_but_not_the_set_up_charge_already_paid() {
    let tariff = "0.02/s setup=0.1 | 0.01/s setup=0.3";
    let first = "0: S 0.02 EUR per 1 s, setup 0.10 EUR";
    assert_rates(
        &[(0, tariff), (5, "answer")],
        &[first, "120: S 0.01 EUR per 1 s, setup 0.10 EUR"],
    );
    assert_rates(
        &[(0, tariff), (130, "answer")],
        &[first, "120: S 0.01 EUR per 1 s, setup 0.30 EUR"],
    );
}

#[test]
fn a_one_time_charge_that_a_change_skips_is_not_shown() {
    let change = |tariff| [(0, "0.02/s"), (0, "answer"), (30, tariff)];
    assert_rates(&change("9/0"), &["0: S 0.02 EUR per 1 s", "30: S Free"]);
    assert_rates(
        &change("9/0 restart"),
        &["0: S 0.02 EUR per 1 s", "30: S 9.00 EUR"],
    );
}

#[test]
fn start_and_stop_are_told() {
    assert_rates(
        &[
            (0, "0.05/s setup=1 delayed"),
            (2, "answer"),
            (40, "start"),
            (70, "stop"),
        ],
        &[
            "0: S Free",
            "40: S 0.05 EUR per 1 s, setup 1.00 EUR",
            "70: S Free, setup 1.00 EUR",
        ],
    );
}

#[test]
fn operators_rates_are_summed_or_not_given() {
    let events = [
        (0, "0.01/s setup=0.1"),
        (1, "0.02/s setup=0.2 operator=2"),
        (2, "answer"),
        (7, "0.6/0:60 cyclic operator=3"),
        (15, "end"),
    ];
    assert_eq!(
        call(10, &events).0,
        [
            "0: S 0.01 EUR per 1 s, setup 0.10 EUR",
            "1: S 0.03 EUR per 1 s, setup 0.30 EUR",
            "7: S NotAvailable, setup 0.30 EUR",
            "12: D 1.20 EUR",
        ]
    );
}

#[test]
fn without_a_tariff_no_rate_is_claimed() {
    assert_eq!(
        call(10, &[(0, "answer"), (3, "add=2")]).0,
        ["13: D 2.00 EUR"]
    );
}

#[test]
fn the_final_advice_is_the_exact_total() {
    let mut currencies = Currencies::default();
    currencies.add("CNY".parse().unwrap(), 28).unwrap();
    let money = |number| Some(Unit::Currency(Currency::new(number)));
    for (total, unit, expected) in [
        ("2.9178493", money(8), "E 2.9178493 EUR"),
        ("3", money(28), "E 3.00 CNY"),
        ("3", money(0), "E 3.00 -"),
        ("154", Some(Unit::Pulses), "E 154 UNIT"),
        ("0", money(8), "E Free"),
        ("0", None, "E NotAvailable"),
    ] {
        assert_eq!(
            words(&final_body(total.parse().unwrap(), unit, &currencies)),
            expected
        );
    }
}
