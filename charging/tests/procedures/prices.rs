//! Prices as people speak them.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};
use tariffgate_charging::{DeterminationPoint, TariffTable, TimeUnit};
use tariffgate_codec_asn1::{Currency, Message};

use crate::messages::*;

fn read(price: impl Into<Value>, repeat: bool) -> Result<Message, String> {
    let entry = json!([{"prefix": "", "price": price.into(), "repeat": repeat}]);
    let table = table(entry).map_err(|error| error.to_string())?;
    let mut point = DeterminationPoint::new(&table, "1", reference(1, 1), at("10:00:00")).unwrap();
    Ok(point.poll_transmit(at("10:00:00")).unwrap())
}

#[test]
fn money_becomes_the_subtariffs_that_say_the_same() {
    let minimum = non_cyclic(&[once("0.5", 60), per_second("0.01", 0)]);
    for (price, tariff) in [
        ("1.99 EUR per 60s", cyclic(&[once("1.99", 60)])),
        ("1.99 eur per minute", cyclic(&[once("1.99", 60)])),
        (
            "0.15 EUR per minute charged per second",
            non_cyclic(&[per_second("0.0025", 0)]),
        ),
        (
            "0.15 EUR a minute, charged per 10 seconds",
            cyclic(&[once("0.025", 10)]),
        ),
        ("2.50 EUR per call", non_cyclic(&[once("2.5", 0)])),
        ("0.50 EUR for 1 minute, then 0.01 EUR per second", minimum),
        (
            "free for 1m30s then 1 EUR once",
            non_cyclic(&[per_second("0", 90), once("1", 0)]),
        ),
        (
            "1 EUR per 40s for 100s",
            non_cyclic(&[once("1", 40), once("1", 40), once("1", 20)]),
        ),
    ] {
        assert_eq!(read(price, false), Ok(crgt(tariff)), "{price}");
    }
    assert_eq!(
        read(["0.50 EUR for 60s", "0.01 EUR per second"], false),
        Ok(crgt(minimum))
    );
    let repeated = cyclic(&[once("1", 60), per_second("0", 30)]);
    assert_eq!(
        read("1 EUR for 60s then free for 30s", true),
        Ok(crgt(repeated))
    );
}

#[test]
fn pulses_and_free_calls_name_no_currency() {
    for (price, message) in [
        ("1 pulse per 7.5s", crgt(non_cyclic(&[pulses(1, 7_500, 0)]))),
        (
            "3 pulses for 60s then 2 pulses per 200ms",
            crgt(non_cyclic(&[pulses(3, 0, 60), pulses(2, 200, 0)])),
        ),
        ("free", crgt(non_cyclic(&[per_second("0", 0)]))),
    ] {
        assert_eq!(
            read(price, false),
            Ok(message.currency(Currency::NO_INDICATION)),
            "{price}"
        );
    }
}

#[test]
fn a_price_that_the_wire_cannot_hold_names_the_nearest() {
    for (price, nearest) in [
        (
            "1.99 EUR per minute charged per second",
            "the nearest are 1.989996 EUR per 60s (0.0331666 EUR per 1s) and 1.990002 EUR per 60s (0.0331667 EUR per 1s)",
        ),
        (
            "12345.678 EUR once",
            "the nearest are 12345.60 EUR and 12345.70 EUR",
        ),
        (
            "0.00000001 EUR per second",
            "the nearest are 0.00 EUR and 0.0000001 EUR",
        ),
        ("1000000000 EUR once", "the nearest is 999999000.00 EUR"),
        ("1 EUR per 7.5s", "the nearest are 7s and 8s"),
        ("1 EUR for 11h", "the nearest is 36000s"),
        ("1.5 pulses per 10s", "the nearest are 1 pulse and 2 pulses"),
        ("256 pulses once", "the nearest is 255 pulses"),
        ("1 pulse per 7.52s", "the nearest are 7.5s and 7.55s"),
        ("1 pulse per 0.1s", "the nearest is 0.2s"),
    ] {
        let error = read(price, false).unwrap_err();
        assert!(error.contains(price) && error.ends_with(nearest), "{error}");
    }
}

#[test]
fn other_faulty_prices_are_named() {
    for (price, fault) in [
        ("", "no price"),
        ("1.99 EUR", "no price"),
        ("1,99 EUR per minute", "decimal point"),
        ("1.99 euros per minute", "no unit"),
        ("1.99 EUR per 60", "no length of time"),
        ("1.99 EUR per 0s", "no length of time"),
        ("free then 1 EUR once", "never ends"),
        ("1 EUR per minute for 5 minutes", "fifth subtariff"),
        (
            "free for 30s then 1.99 EUR per minute",
            "only if it is charged per 1s",
        ),
    ] {
        let error = read(price, false).unwrap_err();
        assert!(error.contains(fault), "{error}");
    }
    assert!(
        read("1 EUR per second", true)
            .unwrap_err()
            .contains("`repeat`")
    );
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(183_058),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn extreme_prices_are_read_or_explained(
        price in "[0-9]{1,29}(\\.[0-9]{1,12})? (EUR|pulses) per [0-9]{1,17}(ms|s|h|é)( charged per [0-9]{1,17}(ms|h))?( for [0-9]{1,17}s)?",
    ) {
        match read(price.as_str(), false) {
            Ok(message) => prop_assert_eq!(Message::decode(&message.encode()), Ok(message)),
            Err(error) => prop_assert!(error.contains("nearest") || error.contains(" is no ") || error.contains("fifth"), "{}", error),
        }
    }
}

#[test]
fn a_refused_entry_is_named_and_leaves_the_table_as_it_was() {
    let mut table = TariffTable::default();
    let mut push = |prefixes: Value| {
        let entry = json!({"prefix": prefixes, "price": "1 EUR per call"});
        let entry = serde_json::from_value(entry).unwrap();
        (table.push(&entry, TimeUnit::default(), |_| None)).map_err(|error| error.to_string())
    };
    assert_eq!(push(json!(["900"])), Ok(()));
    let twice = r#"tariff for prefix "901": prefix "900" is listed twice"#;
    assert_eq!(push(json!(["901", "900"])), Err(twice.to_owned()));
    assert!(push(json!([])).unwrap_err().starts_with("tariff number 2:"));
    assert_eq!(push(json!(["902"])), Ok(()));

    let has_price =
        |called| DeterminationPoint::new(&table, called, reference(1, 1), at("10:00:00")).is_some();
    assert_eq!(["9001", "9011", "9021"].map(has_price), [true, false, true]);
}
