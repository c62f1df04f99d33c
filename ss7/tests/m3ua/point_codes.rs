use tariffgate_ss7::{NetworkIndicator, PointCode};

use crate::code;

#[test]
fn a_point_code_is_a_number_or_three_parts() {
    for (json, value) in [
        ("0", 0),
        ("16383", 16383),
        (r#""4641""#, 4641),
        (r#""2-068-1""#, 2 * 2048 + 68 * 8 + 1),
        (r#""2.68.1""#, 4641),
        (r#""7-255-7""#, 16383),
    ] {
        assert_eq!(serde_json::from_str(json).ok(), Some(code(value)), "{json}");
    }
    assert_eq!(serde_json::to_string(&code(4641)).unwrap(), "4641");
}

#[test]
fn what_does_not_fit_is_refused_with_the_range() {
    let texts = ["8-0-0", "0-256-0", "0-0-8", "1-2", "1-2-3-4", "", "x"];
    let texts = texts.map(|text| format!("{text:?}"));
    for json in texts
        .iter()
        .map(String::as_str)
        .chain(["16384", "65537", "-1"])
    {
        let error = serde_json::from_str::<PointCode>(json).unwrap_err();
        assert!(error.to_string().contains("0 to 16383"), "{json}: {error}");
    }
}

#[test]
fn network_indicators_have_their_codes() {
    let names = [
        "international",
        "international-spare",
        "national",
        "national-spare",
    ];
    for (code, name) in (0..).zip(names) {
        let indicator: NetworkIndicator = serde_json::from_value(name.into()).unwrap();
        assert_eq!(
            (indicator.code(), indicator.to_string()),
            (code, name.to_owned())
        );
        assert_eq!(NetworkIndicator::from_code(code), Some(indicator));
    }
    assert_eq!(NetworkIndicator::from_code(4), None);
}
