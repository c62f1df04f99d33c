//! What falls due as charging starts, when another event has the same instant.

use std::time::Duration;

use jiff::Timestamp;
use rust_decimal::Decimal;
use serde_json::json;
use tariffgate_charging::{Due, FirstUnit, Meter, MeterOptions};
use tariffgate_codec_asn1::Message;

use crate::messages::*;

const START: &str = "10:00:00";

/// Meters in which `first` began at 10:00: by the answer, by START, as a first tariff after the
/// answer, and by a restart.
fn started(options: MeterOptions, first: &Message) -> [Meter; 4] {
    let meter = || Meter::new(options);
    let then = |mut meter: Meter, message: Message| {
        meter.apply(&message, at(START)).unwrap();
        meter
    };
    let mut bare = meter();
    bare.answer(at("09:59:00"));
    [
        answered(meter(), first.clone(), START),
        then(
            answered(meter(), first.clone().delayed(), "09:59:00"),
            start(&[]),
        ),
        then(bare, first.clone()),
        then(
            answered(meter(), crgt(flat("0")), "09:59:00"),
            first.clone().restart(),
        ),
    ]
}

/// The total if `event`, or else the release, comes at `time`, and the call ends by 10:00:30.
fn total(mut meter: Meter, event: Option<&Message>, time: Timestamp) -> Decimal {
    match event {
        Some(message) => meter.apply(message, time).unwrap(),
        None => meter.release(time),
    }
    let end = at("10:00:30");
    let items = meter.items(end).into_iter().map(|item| item.amount);
    assert_eq!(items.sum::<Decimal>(), meter.total(end).amount);
    meter.total(end).amount
}

#[test]
fn an_event_at_the_start_costs_what_it_does_a_millisecond_later() {
    let single = |amount| crgt(non_cyclic(&[once(amount, 0)]));
    let free = crgt(flat("0"));
    for (first, event, due) in [
        (single("2.50"), Some(free.clone()), "2.50"),
        (single("2.50"), Some(single("1")), "2.50"),
        (single("2.50"), Some(single("1").restart()), "3.50"),
        (single("2.50"), Some(next_only(flat("0"), "10:00")), "2.50"),
        (single("2.50"), Some(stop(false, &[])), "2.50"),
        (single("2.50"), None, "2.50"),
        (free, Some(single("2.50")), "0"),
        (crgt(flat("0.05")), Some(crgt(flat("0.01"))), "0.34"),
        (crgt(flat("0.05")), None, "0.05"),
    ] {
        for meter in started(MeterOptions::default(), &first) {
            for time in [at(START), at(START) + Duration::from_millis(1)] {
                let found = total(meter.clone(), event.as_ref(), time);
                assert_eq!(found, dec(due), "{first:?}, then {event:?} at {time}");
            }
        }
    }
}

#[test]
fn the_first_pulse_stands_unless_it_is_due_in_arrears() {
    for (due, pulses_due) in [(Due::InAdvance, "3"), (Due::InArrears, "0")] {
        let mut options = MeterOptions::default();
        options.due = due;
        let meter = answered(
            Meter::new(options),
            crgt(cyclic(&[pulses(3, 60_000, 0)])),
            START,
        );
        let change = crgt(cyclic(&[pulses(7, 60_000, 0)]));
        assert_eq!(total(meter, Some(&change), at(START)), dec(pulses_due));
    }
}

#[test]
fn the_first_unit_is_in_the_total_or_in_the_schedule_and_counts_once_for_a_cap() {
    let tariff = crgt(cyclic(&[once("2", 60)]));
    let mut meter = answered(Meter::default(), tariff.clone(), START);
    for (so_far, next) in [("0", START), ("2", "10:01:00"), ("2", "10:01:00")] {
        assert_eq!(meter.total(at(START)).amount, dec(so_far));
        let stretch = meter.schedule(&network(1), at(START)).next().unwrap();
        assert_eq!(stretch.start, at(next));
        assert_eq!(meter.cap_reached_at(dec("4")), Some(at("10:02:00")));
        meter.apply(&tariff, at(START)).unwrap();
    }
}

#[test]
fn stored_options_that_do_not_name_the_rule_keep_their_total() {
    let stored = json!({"due": "in_advance", "time_unit": "1s", "sequence_end": "free"});
    let options: MeterOptions = serde_json::from_value(stored.clone()).unwrap();
    assert_eq!(options.first_unit, FirstUnit::IfOutlasted);
    assert_eq!(serde_json::to_value(options).unwrap(), stored);
    for meter in started(options, &crgt(non_cyclic(&[once("2.50", 0)]))) {
        assert_eq!(total(meter, Some(&crgt(flat("0"))), at(START)), dec("0"));
    }
}
