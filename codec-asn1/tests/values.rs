//! The value types hold only what the standard allows.
#![allow(clippy::unwrap_used)]

use std::time::Duration;

use rust_decimal::Decimal;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tariffgate_codec_asn1::{
    Amount, ChargeUnitTimeInterval, Currency, ExtensionValue, Message, NetworkId, NetworkOperators,
    PulseSubtariff, Subtariffs, SwitchOverTime, TariffDuration, Tariffs,
};

fn takes<T: DeserializeOwned>(value: Value) -> bool {
    serde_json::from_value::<T>(value).is_ok()
}

#[test]
fn serde_keeps_the_ranges() {
    assert!(takes::<Amount>(json!({"factor": 999_999, "scale": -7})));
    for (factor, scale) in [(1_000_000, 0), (-1, 0), (1, -8), (1, 4)] {
        assert!(!takes::<Amount>(json!({"factor": factor, "scale": scale})));
    }
    assert!(!takes::<Amount>(json!({"factor": 1})));
    assert_eq!(
        [36_000, 36_001].map(|n| takes::<TariffDuration>(json!(n))),
        [true, false]
    );
    assert_eq!(
        [0, 150, 200, 225, 1_800_000, 1_800_050].map(|n| takes::<ChargeUnitTimeInterval>(json!(n))),
        [true, false, true, false, true, false]
    );
    assert_eq!(
        ["00:00", "00:15", "18:10", "24:00", "24:15"]
            .map(|time| takes::<SwitchOverTime>(json!(time))),
        [false, true, false, true, false]
    );
    assert_eq!(
        [6, 7].map(|n| takes::<NetworkOperators>(json!(vec!["0.2.1"; n]))),
        [true, false]
    );
    assert_eq!(
        ["0500", "05", "05000500"].map(|hex| takes::<ExtensionValue>(json!(hex))),
        [true, false, false]
    );
    assert!(!takes::<Tariffs<PulseSubtariff>>(json!({})));

    let sequence = |durations: &[u16]| {
        let steps = durations
            .iter()
            .map(|d| json!({"units": 1, "interval_ms": 0, "duration_s": d}));
        takes::<Subtariffs<PulseSubtariff>>(steps.collect())
    };
    assert!(sequence(&[1, 1, 1, 0]));
    assert!(!sequence(&[1, 1, 1, 1, 1]));
    assert!(!sequence(&[0, 1]));
}

#[test]
fn amounts_are_exact() {
    let value = |factor, scale| Amount::new(factor, scale).unwrap().value().to_string();
    assert_eq!(value(10, -2), "0.10");
    assert_eq!(value(1, -7), "0.0000001");
    assert_eq!(value(999_999, 3), "999999000");

    let amount = |text: &str| Amount::try_from(text.parse::<Decimal>().unwrap()).ok();
    assert_eq!(amount("0.10"), Amount::new(10, -2).ok());
    assert_eq!(amount("0.000000100"), Amount::new(1, -7).ok());
    assert_eq!(amount("0.000000000"), Amount::new(0, -7).ok());
    assert_eq!(amount("999999000"), Amount::new(999_999, 3).ok());
    for inexact in ["0.00000001", "1000001", "1000000000", "-1"] {
        assert_eq!(amount(inexact), None, "{inexact}");
    }
}

#[test]
fn times_follow_the_tables_of_the_standard() {
    let period = |code| ChargeUnitTimeInterval::new(code).unwrap().period();
    assert_eq!(period(0), None);
    assert_eq!(period(1), Some(Duration::from_millis(200)));
    assert_eq!(period(35_997), Some(Duration::from_secs(30 * 60)));
    let time = SwitchOverTime::new(75).unwrap();
    assert_eq!(time.to_string(), "18:45");
    assert_eq!(time.since_midnight(), Duration::from_secs(67_500));
}

#[test]
fn network_identifications_are_object_identifiers() {
    // The second is the example of X.690 8.19.5.
    for (dotted, contents) in [
        ("0.2.262.1.7", "0282060107"),
        ("2.999.3", "883703"),
        ("1.0", "28"),
    ] {
        let id: NetworkId = dotted.parse().unwrap();
        assert_eq!(hex::encode(id.contents()), contents);
        assert_eq!(id.to_string(), dotted);
    }
    let operator = |text: &str| text.parse::<NetworkId>().unwrap().operator().to_string();
    assert_eq!(operator("0.2.262.300.7.9"), "0.2.262.300");
    assert_eq!(operator("0.2.262"), "0.2.262");
    for wrong in [
        "",
        "0",
        "3.1",
        "0.40",
        "0.2.",
        "0.2.+1",
        "0.2.x",
        &format!("0.2{}", ".1".repeat(128)),
    ] {
        assert!(wrong.parse::<NetworkId>().is_err(), "{wrong}");
    }
    for wrong in [&[][..], &[2, 0x82], &[2, 0x80, 1]] {
        assert!(NetworkId::from_contents(wrong).is_err());
    }
}

#[test]
fn currencies_are_codes_or_numbers() {
    assert_eq!("eur".parse(), Ok(Currency::new(8)));
    assert_eq!("40".parse::<Currency>().unwrap().to_string(), "40");
    assert!("CNY".parse::<Currency>().is_err());
}

#[test]
fn a_message_is_small() {
    assert!(size_of::<Message>() <= 256, "{}", size_of::<Message>());
}
