//! An ISUP time unit other than SIP's second (TS 183 058 clause 4.3.2.1.4 b).

use std::time::Duration;

use proptest::prelude::*;
use rust_decimal::Decimal;
use tariffgate_charging::{Due, Meter, MeterOptions, TimeUnit};
use tariffgate_mapping::{Error, IsupTimeUnit, Options, from_xml, to_xml};

use super::messages::{answered, at};
use super::prelude::*;

/// What the other side gets for a message.
fn crossed(message: &Message, unit: IsupTimeUnit, to_sip: bool) -> Result<Message, Error> {
    let (mut write, mut read) = (Options::default(), Options::default());
    (if to_sip { &mut write } else { &mut read }).isup_time_unit = Some(unit);
    Ok(from_xml(to_xml(message, &write)?.value.as_bytes(), &read)?.value)
}

fn unit(millis: u64, in_arrears: bool) -> IsupTimeUnit {
    IsupTimeUnit::new(Duration::from_millis(millis), in_arrears)
}

/// The totals on and just after each half second across 10:00, and when the sequence runs out.
fn metered(message: &Message, millis: u64, due: Due) -> (Vec<Decimal>, Option<jiff::Timestamp>) {
    let mut options = MeterOptions::default();
    options.time_unit = TimeUnit::new(Duration::from_millis(millis)).unwrap();
    options.due = due;
    let meter = answered(Meter::new(options), message.clone(), "09:59:29");
    let ends = (0..140).flat_map(|half| [half * 500, half * 500 + 1]);
    let total = |end| {
        meter
            .total(at("09:59:29") + Duration::from_millis(end))
            .amount
    };
    (ends.map(total).collect(), meter.runs_out_at())
}

fn any_message() -> impl Strategy<Value = Message> {
    let step = (
        prop::sample::select(&["0", "1", "2"][..]),
        any::<bool>(),
        1..=7_u16,
    );
    let tariff = (prop::collection::vec(step, 1..=3), any::<[bool; 2]>()).prop_map(
        |(mut steps, [repeats, endless])| {
            steps.last_mut().unwrap().2 *= u16::from(!endless);
            let step = |(amount, one_time, seconds)| match one_time {
                true => once(amount, seconds),
                false => per_second(amount, seconds),
            };
            let steps: Vec<_> = steps.into_iter().map(step).collect();
            if repeats {
                cyclic(&steps)
            } else {
                non_cyclic(&steps)
            }
        },
    );
    prop_oneof![
        tariff.clone().prop_map(crgt),
        (tariff.clone(), tariff).prop_map(|(current, next)| switching(current, next, "10:00")),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: proptest::test_runner::RngSeed::Fixed(183_058),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_tariff_costs_the_same_at_every_instant_or_is_refused(
        message in any_message(),
        millis in prop::sample::select(&[100, 500, 1500, 2000, 3000, 6000][..]),
        [in_arrears, to_sip] in any::<[bool; 2]>(),
    ) {
        let due = if in_arrears { Due::InArrears } else { Due::InAdvance };
        let (from, to) = if to_sip { (millis, 1000) } else { (1000, millis) };
        match crossed(&message, unit(millis, in_arrears), to_sip) {
            Ok(other) => prop_assert_eq!(metered(&other, to, due), metered(&message, from, due)),
            Err(error) => prop_assert!(error.to_string().contains("no exact equivalent")),
        }
    }
}

#[test]
fn the_usual_tariffs_have_an_equivalent() {
    let (minute, in_arrears) = (unit(60_000, false), unit(60_000, true));
    let free = |seconds| per_second("0", seconds);
    let at_the_end = cyclic(&[free(59), per_second("2", 1)]);
    for (tariff, unit, to_sip, other) in [
        (flat("2"), minute, true, cyclic(&[once("2", 60)])),
        (flat("2"), minute, false, cyclic(&[once("2", 1)])),
        (flat("2"), unit(100, false), false, cyclic(&[once("2", 1)])),
        (flat("2"), unit(1000, true), true, flat("2")),
        (flat("0"), unit(100, true), true, flat("0")),
        (flat("2"), in_arrears, true, at_the_end),
        (
            at_the_end,
            in_arrears,
            false,
            cyclic(&[per_second("2", 60)]),
        ),
        (
            non_cyclic(&[free(20), per_second("2", 0)]),
            minute,
            true,
            cyclic(&[free(20), once("2", 40)]),
        ),
        (
            non_cyclic(&[per_second("2", 90), free(0)]),
            minute,
            true,
            non_cyclic(&[once("2", 60), once("2", 30), free(0)]),
        ),
    ] {
        assert_eq!(crossed(&crgt(tariff), unit, to_sip), Ok(crgt(other)));
    }
    for millis in [0, 500, u64::MAX] {
        assert!(crossed(&crgt(flat("2")), unit(millis, false), true).is_err());
    }
}

const MINUTE: &str = "time_unit = '60s'";

fn minimum_charge() -> Message {
    crgt(non_cyclic(&[once("0.50", 30), per_second("0.02", 0)]))
}

#[test]
fn the_exchanges_price_for_a_minute_reaches_sip_or_is_refused() {
    let lab = Setup::new().charging(MINUTE).start();
    let (caller, circuit) = lab.calling_from_sip(offer());
    circuit.charge_in_vain(&minimum_charge());
    circuit.charge_in(Isup::anm(), &crgt(flat("1.20")));
    assert_eq!(cost(&caller.told(200)[0], 90), "2.4");
    lab.advance(90.0);
    clear_to_sip(&circuit, &caller);
    assert_eq!(refusals(&lab.bill("2.40")), ["unmappable"]);
}

#[test]
fn the_peers_price_for_a_second_reaches_the_exchange_or_is_refused() {
    let lab = Setup::new().charging(MINUTE).start();
    let (circuit, callee) = lab.call_from_isup(2);
    callee.ask("INFO", body(&minimum_charge()), 400);
    callee.inform(&crgt(flat("0.02")));
    assert_eq!(
        circuit.take_request(M::APM),
        crgt(cyclic(&[once("0.02", 1)]))
    );
    lab.advance(90.0);
    clear_to_isup(&callee, &circuit);
    assert_eq!(refusals(&lab.bill("1.80")), ["unmappable"]);
}

#[test]
fn the_tables_price_for_a_minute_reaches_sip() {
    let table = "[[charging.tariff]]\nprefix = ''\nprice = '1.20 EUR per minute'";
    let lab = Setup::new().charging(MINUTE).tables(table).start();
    let (caller, circuit) = lab.calling_from_sip(offer());
    circuit.send(Isup::anm());
    assert_eq!(cost(&caller.told(200)[0], 90), "2.4");
    lab.advance(90.0);
    clear_to_sip(&circuit, &caller);
    lab.bill("2.40");
}

#[test]
fn no_tariff_is_refused_for_a_peer_that_is_sent_none() {
    let lab = Setup::new().charging(MINUTE).peer("gets = 'none'").start();
    let (caller, circuit) = lab.call_from_sip();
    circuit.charge(&minimum_charge());
    lab.advance(100.0);
    clear_to_sip(&circuit, &caller);
    lab.bill("0.54");
}
