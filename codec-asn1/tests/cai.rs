//! Charge advice elements and their BER. The octets are laid out by the rules of X.690.
#![allow(clippy::unwrap_used)]

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tariffgate_codec_asn1::cai::{Cai, Element, ForwardChargeAdvice, Service};

const ALL_SEVEN: &str = r#"{"e1":6,"e2":14,"e3":1,"e4":25,"e5":0,"e6":8191,"e7":60}"#;
const ARGUMENT: &str = "301E 800172 A119 81013C 8202008C 830164 840200FA 850100 86021FFF 87020258";

fn octets(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

fn cai(json: &str) -> Cai {
    serde_json::from_str(json).unwrap()
}

#[test]
fn ranges_and_resolutions_are_those_of_table_1() {
    let table = Element::ALL.map(|e| format!("{e} {} {}", e.largest(), e.resolution()));
    assert_eq!(
        table.join(", "),
        "e1 819.1 0.1, e2 819.1 0.1, e3 81.91 0.01, e4 819.1 0.1, e5 819.1 0.1, e6 8191 1, \
         e7 819.1 0.1"
    );
}

#[test]
fn a_value_that_does_not_fit_is_refused_by_name() {
    for (json, complaint) in [
        (
            r#"{"e1":819.2}"#,
            "e1 (units per time interval) is 819.2; allowed: 0 to 819.1",
        ),
        (
            r#"{"e4":-0.1}"#,
            "e4 (units on receipt) is -0.1; allowed: 0 to 819.1",
        ),
        (
            r#"{"e3":"1.005"}"#,
            "is 1.005, which is finer than its resolution of 0.01",
        ),
        (
            r#"{"e6":1.5}"#,
            "e6 (segments per data interval) is 1.5, which is finer",
        ),
        (r#"{"e2":1,"e2":2}"#, "e2 is given twice"),
        (r#"{"e8":1}"#, "`e8`"),
    ] {
        let error = serde_json::from_str::<Cai>(json).unwrap_err().to_string();
        assert!(error.contains(complaint), "{error}");
    }
}

#[test]
fn forward_charge_advice_has_tags_1_to_7() {
    let mut advice = ForwardChargeAdvice::new(Service::Charging, cai(ALL_SEVEN));
    let argument = octets(ARGUMENT);
    assert_eq!(advice.encode(), argument);
    assert_eq!(ForwardChargeAdvice::decode(&argument), Ok(advice));

    advice.invoke_id = Some(-3);
    let component = [octets("A126 0201FD 02017D"), argument].concat();
    assert_eq!(advice.encode(), component);
    assert_eq!(ForwardChargeAdvice::decode(&component), Ok(advice));
}

#[test]
fn camel_has_tags_0_to_6() {
    let camel = octets("3019 80013C 8102008C 820164 830200FA 840100 85021FFF 86020258");
    assert_eq!(cai(ALL_SEVEN).encode_camel(), camel);
    assert_eq!(Cai::decode_camel(&camel), Ok(cai(ALL_SEVEN)));
    assert_eq!(
        Cai::decode_camel(&octets("A003 820164")),
        Ok(cai(r#"{"e3":1}"#))
    );
}

#[test]
fn other_length_forms_and_later_fields_are_read() {
    let advice = ForwardChargeAdvice::new(Service::Information, cai(r#"{"e4":2.5}"#));
    for form in [
        "3080 800171 A180 840119 0000 0000",
        "30810A 800171 A18104 84810119",
        "300D 800171 A106 840119 880105 A200",
    ] {
        assert_eq!(
            ForwardChargeAdvice::decode(&octets(form)),
            Ok(advice),
            "{form}"
        );
    }
}

#[test]
fn faults_are_refused_with_their_field_and_offset() {
    for (input, field, offset) in [
        ("3009 800171 A104 81022000", "chargingInformation.e1", 7),
        ("3008 800171 A103 8401FA", "chargingInformation.e4", 7),
        ("300A 800171 A105 A403020105", "chargingInformation.e4", 7),
        ("300B 800171 A106 840101 810101", "chargingInformation", 10),
        ("300B 800171 A106 840101 840101", "chargingInformation", 10),
        ("3005 800111 A100", "ss-Code", 2),
        ("3003 800171", "chargingInformation", 5),
        ("A10D 020101 020110 3005 800171 A100", "operationCode", 5),
        ("3005 800171 A100 00", "message", 7),
    ] {
        let error = ForwardChargeAdvice::decode(&octets(input)).unwrap_err();
        assert_eq!((error.field(), error.offset()), (field, offset), "{input}");
    }
    let error = Cai::decode_camel(&octets("3003 870101")).unwrap_err();
    assert_eq!((error.found(), error.offset()), ("tag [7]", 2));
}

fn any_cai() -> impl Strategy<Value = Cai> {
    any::<[Option<u16>; 7]>().prop_map(|steps| {
        let given = Element::ALL.into_iter().zip(steps);
        given.fold(Cai::new(), |cai, (element, steps)| match steps {
            Some(steps) => cai.with_steps(element, steps % 8192).unwrap(),
            None => cai,
        })
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(22_024),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn both_forms_read_back_and_are_told_apart(cai in any_cai(), invoke_id: Option<i8>) {
        let mut advice = ForwardChargeAdvice::new(Service::Information, cai);
        advice.invoke_id = invoke_id;
        prop_assert_eq!(ForwardChargeAdvice::decode(&advice.encode()), Ok(advice));
        prop_assert_eq!(Cai::decode_camel(&cai.encode_camel()), Ok(cai));
        prop_assert!(ForwardChargeAdvice::recognise(&advice.encode()));
        prop_assert!(!ForwardChargeAdvice::recognise(&cai.encode_camel()));
    }

    #[test]
    fn damaged_input_is_read_or_refused_at_a_place_within_it(at in 0..32_usize, octet: u8) {
        let mut input = octets(ARGUMENT);
        input[at] = octet;
        ForwardChargeAdvice::recognise(&input);
        let errors = [ForwardChargeAdvice::decode(&input).err(), Cai::decode_camel(&input).err()];
        prop_assert!(errors.iter().flatten().all(|error| error.offset() <= input.len()));
    }
}
