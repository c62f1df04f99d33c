//! The meter's rules, one test each.

use std::time::Duration;

use jiff::Timestamp;
use rust_decimal::Decimal;
use serde_json::json;
use tariffgate_charging::{ItemKind, Meter, MeterOptions, Refusal};
use tariffgate_codec_asn1::{AddOnCharge, Message, PulseUnits};

use crate::messages::*;

fn with(options: serde_json::Value) -> Meter {
    Meter::new(serde_json::from_value(options).unwrap())
}

fn call(message: Message) -> Meter {
    answered(Meter::default(), message, "10:00:00")
}

fn total(meter: &Meter, time: &str) -> Decimal {
    meter.total(at(time)).amount
}

#[test]
fn a_unit_is_due_at_its_start() {
    let meter = call(crgt(cyclic(&[pulses(1, 60_000, 0)])));
    assert_eq!(total(&meter, "10:00:00"), dec("0"));
    assert_eq!(meter.total(at("10:01:00")).to_string(), "1 pulse");
    assert_eq!(meter.total(at("10:01:00.001")).to_string(), "2 pulses");
}

#[test]
fn in_arrears_only_whole_units_are_due() {
    let tariff = crgt(non_cyclic(&[pulses(5, 0, 30), pulses(1, 60_000, 150)]));
    let meter = answered(with(json!({"due": "in_arrears"})), tariff, "10:00:00");
    assert_eq!(total(&meter, "10:01:29.999"), dec("5"));
    assert_eq!(total(&meter, "10:01:30"), dec("6"));
    // 150 s hold two whole minutes.
    assert_eq!(total(&meter, "11:00:00"), dec("7"));
}

#[test]
fn the_currency_time_unit_is_a_setting() {
    let meter = answered(
        with(json!({"time_unit": "10s"})),
        crgt(flat("0.03")),
        "10:00:00",
    );
    assert_eq!(total(&meter, "10:00:21"), dec("0.09"));
    let defaults = json!({"due": "in_advance", "time_unit": "1s", "sequence_end": "free", "first_unit": "at_start"});
    assert_eq!(
        serde_json::to_value(MeterOptions::default()).unwrap(),
        defaults
    );
    assert!(serde_json::from_value::<MeterOptions>(json!({"time_unit": "0s"})).is_err());
}

#[test]
fn each_subtariff_counts_from_its_own_start_in_every_cycle() {
    let meter = call(crgt(cyclic(&[pulses(1, 20_000, 50), pulses(10, 0, 10)])));
    // 0, 20 and 40 s; 50 s; then 60 s.
    assert_eq!(total(&meter, "10:01:01"), dec("14"));
    assert_eq!(total(&meter, "11:00:00"), dec("780"));
}

#[test]
fn a_minimum_charge_pays_for_its_whole_duration() {
    let meter = call(crgt(non_cyclic(&[once("0.50", 60), per_second("0.01", 0)])));
    assert_eq!(total(&meter, "10:00:01"), dec("0.50"));
    assert_eq!(total(&meter, "10:01:10"), dec("0.60"));
}

#[test]
fn an_answered_call_pays_the_set_up_charge_once_and_no_attempt_charge() {
    let mut meter = call(crgt(full("0.01", "0.10", "0.05")));
    meter
        .apply(&crgt(full("0.01", "7", "7")).restart(), at("10:00:05"))
        .unwrap();
    meter.release(at("10:00:10"));
    assert_eq!(total(&meter, "12:00:00"), dec("0.20"));
}

#[test]
fn an_unanswered_call_pays_the_attempt_charge_in_force_at_its_end() {
    for (end, due) in [("10:14:59", "0.05"), ("10:15:00", "0.02")] {
        let mut meter = Meter::default();
        let message = switching(full("1", "1", "0.05"), full("1", "1", "0.02"), "10:15");
        meter.apply(&message, at("10:14:00")).unwrap();
        assert_eq!(total(&meter, end), dec("0"));
        meter.release(at(end));
        assert_eq!(total(&meter, end), dec(due));
    }
}

#[test]
fn a_tariff_during_set_up_replaces_the_one_before() {
    let mut meter = Meter::default();
    meter
        .apply(&crgt(full("9", "9", "9")), at("09:59:00"))
        .unwrap();
    let meter = answered(meter, crgt(flat("0.01")), "10:00:00");
    assert_eq!(total(&meter, "10:00:10"), dec("0.10"));
}

#[test]
fn a_switch_over_while_ringing_decides_the_set_up_charge() {
    let mut meter = Meter::default();
    let message = switching(full("9", "9", "9"), full("0.01", "0.30", "0"), "09:00");
    meter.apply(&message, at("08:59:50")).unwrap();
    meter.answer(at("09:15:00"));
    assert_eq!(total(&meter, "09:15:10"), dec("0.40"));
}

#[test]
fn a_first_tariff_after_answer_starts_on_receipt() {
    let mut meter = Meter::default();
    meter.answer(at("10:00:00"));
    meter.apply(&add_on("1"), at("10:00:10")).unwrap();
    meter
        .apply(&crgt(full("0.01", "0.10", "0")), at("10:00:30"))
        .unwrap();
    assert_eq!(total(&meter, "10:00:40"), dec("1.20"));
}

#[test]
fn a_switch_over_beyond_23_h_45_min_has_just_passed() {
    for (received, switch) in [
        ("10:00:00", None),
        ("10:14:59.999", None),
        ("10:15:00", Some("2026-03-03T10:00:00Z")),
        ("09:59:59", Some("10:00:00")),
    ] {
        let meter = answered(
            Meter::default(),
            switching(flat("1"), flat("2"), "10:00"),
            received,
        );
        assert_eq!(meter.next_switch_over(at(received)), switch.map(at));
        let first_second = meter.total(at(received) + Duration::from_secs(1)).amount;
        assert_eq!(first_second, dec(if switch.is_some() { "1" } else { "2" }));
    }
    let midnight = call(switching(flat("1"), flat("2"), "24:00"));
    assert_eq!(
        midnight.next_switch_over(at("10:00:00")),
        Some(at("2026-03-03T00:00:00Z"))
    );
}

#[test]
fn a_one_time_charge_is_taken_again_only_with_restart() {
    let change = crgt(non_cyclic(&[once("3", 0)]));
    for (message, due) in [(change.clone(), "2"), (change.restart(), "5")] {
        let mut meter = call(crgt(non_cyclic(&[once("2", 0)])));
        meter.apply(&message, at("10:00:30")).unwrap();
        assert_eq!(total(&meter, "10:05:00"), dec(due));
    }
}

#[test]
fn a_message_comes_before_the_unit_due_at_its_instant() {
    let mut meter = call(crgt(cyclic(&[pulses(1, 60_000, 0)])));
    meter
        .apply(&crgt(cyclic(&[pulses(10, 60_000, 0)])), at("10:01:00"))
        .unwrap();
    assert_eq!(total(&meter, "10:01:30"), dec("11"));
}

#[test]
fn a_current_tariff_alone_deletes_the_next() {
    let mut meter = call(switching(flat("0.01"), flat("9"), "10:15"));
    meter.apply(&crgt(flat("0.01")), at("10:10:00")).unwrap();
    assert_eq!(total(&meter, "10:20:00"), dec("12"));
}

#[test]
fn a_next_tariff_alone_replaces_the_next_and_ignores_the_indicators() {
    let current = non_cyclic(&[once("1", 60), per_second("0.01", 0)]);
    let mut meter = call(switching(current, flat("9"), "10:15"));
    meter
        .apply(
            &next_only(flat("0.02"), "10:30").restart().delayed(),
            at("10:10:00"),
        )
        .unwrap();
    // 1 + 1740 s x 0.01 + 60 s x 0.02
    assert_eq!(total(&meter, "10:31:00"), dec("19.60"));
}

#[test]
fn a_non_cyclic_sequence_runs_out() {
    let short = non_cyclic(&[per_second("0.01", 60)]);
    let meter = call(crgt(short));
    assert_eq!(total(&meter, "11:00:00"), dec("0.60"));
    assert_eq!(
        (meter.runs_out_at(), meter.release_due_at()),
        (Some(at("10:01:00")), None)
    );
    // A switch-over to a sequence that would have ended long ago ends the call at the switch-over.
    assert_eq!(
        call(switching(flat("1"), short, "10:15")).runs_out_at(),
        Some(at("10:15:00"))
    );
    let replaced_in_time = switching(non_cyclic(&[per_second("1", 900)]), flat("1"), "10:15");
    assert_eq!(call(replaced_in_time).runs_out_at(), None);
    assert_eq!(
        call(crgt(non_cyclic(&short.subtariffs[..0]))).runs_out_at(),
        None
    );
}

#[test]
fn six_operators_are_metered_apart_and_summed() {
    let mut meter = call(crgt(flat("0.01")));
    for operator in 2..=6 {
        meter
            .apply(&crgt(flat("0.02")).by(operator), at("10:00:00"))
            .unwrap();
    }
    // Another node of operator 1 replaces that operator's tariff.
    let mut other_node = reference(1, 5);
    other_node.network = "0.2.262.1.8".parse().unwrap();
    meter
        .apply(&crgt(flat("0.03")).sent_by(other_node), at("10:00:10"))
        .unwrap();
    assert_eq!(
        meter.operator_total(&network(1), at("10:00:20")).amount,
        dec("0.40")
    );
    assert_eq!(total(&meter, "10:00:20"), dec("2.40"));
}

#[test]
fn start_and_stop_concern_the_listed_operators() {
    let mut meter = call(crgt(full("0.01", "0.10", "0.05")).delayed());
    meter
        .apply(
            &crgt(full("1", "1", "0.07")).by(2).delayed(),
            at("10:00:00"),
        )
        .unwrap();
    meter.apply(&start(&[1, 5]), at("10:01:00")).unwrap();
    meter.apply(&start(&[1]), at("10:01:05")).unwrap();
    meter.apply(&stop(true, &[1, 2]), at("10:01:10")).unwrap();
    meter.apply(&start(&[]), at("10:01:20")).unwrap();
    // Operator 1 ran for 10 s. Operator 2 never started, so its attempt charge applies.
    assert_eq!(total(&meter, "11:00:00"), dec("0.27"));
    assert_eq!(
        meter.apply(&next_only(flat("1"), "12:00"), at("11:00:00")),
        Err(Refusal::NoCurrentTariff)
    );
}

#[test]
fn start_and_stop_without_a_list_concern_every_operator() {
    let mut meter = call(crgt(flat("0.01")).delayed());
    meter
        .apply(&crgt(flat("0.02")).by(2).delayed(), at("10:00:00"))
        .unwrap();
    meter.apply(&start(&[]), at("10:01:00")).unwrap();
    meter.apply(&stop(false, &[]), at("10:01:10")).unwrap();
    assert_eq!(total(&meter, "11:00:00"), dec("0.30"));
}

#[test]
fn the_tariff_in_force_can_be_sent_again() {
    let message = switching(flat("1"), flat("2"), "10:15").delayed().billed();
    let mut meter = call(message.clone());
    let stored = |meter: &Meter, time| meter.tariff(&network(1), at(time)).map(Message::Tariff);
    assert_eq!(stored(&meter, "10:14:59"), Some(message));
    meter.apply(&start(&[]), at("10:15:00")).unwrap();
    assert_eq!(stored(&meter, "10:15:00"), Some(crgt(flat("2")).billed()));
    assert_eq!(meter.charging_since(&network(1)), Some(at("10:15:00")));
    meter.release(at("10:16:00"));
    assert_eq!(stored(&meter, "10:16:00"), None);
}

#[test]
fn items_fold_equal_units_and_show_who_is_billed() {
    let mut meter = call(crgt(full("0.01", "0.10", "0")).billed());
    meter
        .apply(&crgt(flat("0.01")).billed(), at("10:00:10"))
        .unwrap();
    meter.apply(&add_on("2.50").by(2), at("10:00:20")).unwrap();
    let expected = json!([
        {"operator": "0.2.262.1", "kind": "setup", "first": "2026-03-02T10:00:00Z",
         "last": "2026-03-02T10:00:00Z", "count": 1, "each": "0.1", "amount": "0.1",
         "subscriber_charge": true},
        {"operator": "0.2.262.1", "kind": "periodic", "subtariff": 1,
         "first": "2026-03-02T10:00:00Z", "last": "2026-03-02T10:00:29Z", "count": 30,
         "each": "0.01", "period_ms": 1000, "amount": "0.3", "subscriber_charge": true},
        {"operator": "0.2.262.2", "kind": "add_on", "first": "2026-03-02T10:00:20Z",
         "last": "2026-03-02T10:00:20Z", "count": 1, "each": "2.5", "amount": "2.5",
         "subscriber_charge": false},
    ]);
    assert_eq!(
        serde_json::to_value(meter.items(at("10:00:30"))).unwrap(),
        expected
    );
}

#[test]
fn items_are_bounded_and_still_add_up() {
    let mut meter = call(crgt(cyclic(&[pulses(0, 0, 0)])));
    for count in 0..1000 {
        let message = aocrg(AddOnCharge::Pulse(PulseUnits(3)));
        let message = if count % 4 == 0 {
            message.billed()
        } else {
            message
        };
        meter.apply(&message, at("10:00:01")).unwrap();
    }
    let items = meter.items(at("10:01:00"));
    assert!(items.len() <= 128 && items[0].kind == ItemKind::BroughtForward);
    let sum = |billed| -> Decimal {
        items
            .iter()
            .filter(|item| item.subscriber_charge == billed)
            .map(|item| item.amount)
            .sum()
    };
    assert_eq!((sum(true), sum(false)), (dec("750"), dec("2250")));
}

#[test]
fn a_cap_is_reached_just_before_the_unit_that_would_pass_it() {
    let meter = call(crgt(cyclic(&[once("1.99", 60)])));
    assert_eq!(meter.cap_reached_at(dec("5.97")), Some(at("10:03:00")));
    assert_eq!(meter.cap_reached_at(dec("5.96")), Some(at("10:02:00")));
    assert_eq!(meter.cap_reached_at(dec("1")), Some(at("10:00:00")));
    assert_eq!(
        call(crgt(non_cyclic(&[once("1.99", 60)]))).cap_reached_at(dec("1.99")),
        None
    );
}

#[test]
fn the_schedule_runs_across_a_switch_over() {
    let stretches = |message| -> Vec<_> {
        let schedule = call(message).schedule(&network(1), at("10:00:00")).take(4);
        schedule
            .map(|s| (s.start, s.amount, s.period.as_secs(), s.count))
            .collect()
    };
    let current = non_cyclic(&[once("0.50", 60), per_second("0.01", 0)]);
    assert_eq!(
        stretches(switching(current, cyclic(&[once("1.99", 120)]), "10:15")),
        [
            (at("10:00:00"), dec("0.50"), 60, Some(1)),
            (at("10:01:00"), dec("0.01"), 1, Some(840)),
            (at("10:16:00"), dec("1.99"), 120, None),
        ]
    );
    assert_eq!(stretches(crgt(cyclic(&[per_second("0", 10)]))), []);
    // The first subtariff's interval is as long as the cycle, yet the second lies between its units.
    assert_eq!(
        stretches(crgt(cyclic(&[pulses(1, 60_000, 30), pulses(2, 0, 30)]))).len(),
        4
    );
}

#[test]
fn a_clock_that_steps_back_takes_nothing_away() {
    let mut meter = call(crgt(flat("0.01")));
    meter.apply(&add_on("1"), at("10:01:00")).unwrap();
    meter.release(at("09:00:00"));
    assert_eq!(total(&meter, "08:00:00"), dec("1.60"));
}

#[test]
fn the_dearest_tariff_over_all_of_time_neither_panics_nor_takes_long() {
    let mut meter = with(json!({"time_unit": "0.1s"}));
    let dearest = cyclic(&[per_second("999999000", 1)]);
    for operator in 1..=6 {
        meter
            .apply(
                &switching(dearest, dearest, "00:15").by(operator),
                Timestamp::MIN,
            )
            .unwrap();
    }
    meter.answer(Timestamp::MIN);
    assert!(meter.cap_reached_at(dec("1")).is_some());
    meter
        .apply(&switching(dearest, dearest, "00:15"), Timestamp::MAX)
        .unwrap();
    meter.release(Timestamp::MAX);
    assert!(meter.total(Timestamp::MAX).amount > dec("10000000000000000000000"));
    assert_eq!(meter.items(Timestamp::MAX).len(), 6);
}
