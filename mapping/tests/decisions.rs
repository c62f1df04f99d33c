//! One test for each point that Table 1 leaves open.
#![allow(clippy::unwrap_used)]

use serde_json::json;
use tariffgate_codec_asn1::{ExtensionCode, MessageKind};
use tariffgate_mapping::{Converted, Error, Note, Options, ber_to_xml, from_xml, xml_to_ber};

/// One pulse a minute.
const PULSE: &str =
    "A02B80020500A116A114A012A00C300A8001018102AD0482010081020780A30A80050282060107810101850100";
/// 1.50 USD, with a destination.
const ADD_ON: &str = "A12E80020500A109A007800200968101FEA30A80050282060107810101A40E80050282060901810500FFFFFFFF85011B";

fn options(value: serde_json::Value) -> Options {
    serde_json::from_value(value).unwrap()
}

fn xml(ber: &str, options: &Options) -> Result<Converted<String>, Error> {
    ber_to_xml(&hex::decode(ber).unwrap(), options)
}

fn plain(ber: &str) -> String {
    xml(ber, &Options::default()).unwrap().value
}

fn ber(xml: &str, options: &Options) -> Result<(String, Vec<Note>), String> {
    let converted = xml_to_ber(xml.as_bytes(), options).map_err(|error| error.to_string())?;
    Ok((hex::encode_upper(converted.value), converted.notes))
}

#[test]
fn subscriber_charge_is_dropped_with_a_note_and_set_by_an_option() {
    let billed = PULSE.replace("80020500", "80020580");
    let converted = xml(&billed, &Options::default()).unwrap();
    assert_eq!(converted.notes, [Note::SubscriberChargeDropped]);
    assert_eq!(ber(&converted.value, &Options::default()).unwrap().0, PULSE);
    assert_eq!(
        ber(
            &converted.value,
            &options(json!({"subscriber_charge": true}))
        )
        .unwrap()
        .0,
        billed
    );
}

#[test]
fn interval_octets_can_be_swapped() {
    let swapped = options(json!({"swap_interval_octets": true}));
    let wrong = xml(PULSE, &swapped).unwrap().value;
    assert_eq!(wrong, plain(PULSE).replace("AD04", "04AD"));
    assert_eq!(ber(&wrong, &swapped).unwrap().0, PULSE);
    assert!(
        ber(&wrong, &Options::default())
            .unwrap_err()
            .contains("44292")
    );
}

#[test]
fn text_that_is_no_oid_is_aliased_replaced_or_refused() {
    let foreign = plain(PULSE).replace("0282060107", "023580a54");
    let error = ber(&foreign, &Options::default()).unwrap_err();
    assert!(error.starts_with("crgt.originationIdentification.networkIdentification at line 21, column 7: found \"023580a54\""), "{error}");

    let network = "0.2.262.1.7".parse().unwrap();
    let both = options(json!({"aliases": {"023580A54": network}, "fallback_network": "0.2.1.1.1"}));
    let note = Note::Aliased {
        text: "023580a54".into(),
        network,
    };
    assert_eq!(ber(&foreign, &both), Ok((PULSE.into(), vec![note])));

    let replaced = from_xml(foreign.replace("a54", "999").as_bytes(), &both).unwrap();
    assert_eq!(replaced.value.origination().to_string(), "0.2.1.1.1/1");
    assert_eq!(replaced.replaced_origination(), Some("023580999"));
}

#[test]
fn a_destination_that_is_no_oid_never_becomes_the_fallback() {
    let foreign = plain(ADD_ON).replace("0282060901", "0282");
    assert!(
        ber(&foreign, &Options::default())
            .unwrap_err()
            .contains("destinationIdentification")
    );
    let converted = from_xml(
        foreign.as_bytes(),
        &options(json!({"fallback_network": "0.2.1"})),
    )
    .unwrap();
    assert_eq!(converted.value.destination(), None);
    assert_eq!(
        converted.notes,
        [Note::DestinationDropped {
            text: "0282".into()
        }]
    );
}

#[test]
fn any_oid_is_taken_with_a_note_outside_0_2() {
    let other = PULSE.replace("0282060107", "2B82060107");
    let notes = vec![Note::UnusualNetwork("1.3.262.1.7".parse().unwrap())];
    let converted = xml(&other, &Options::default()).unwrap();
    assert_eq!(converted.notes, notes);
    assert_eq!(
        ber(&converted.value.replace("2B", "2b"), &Options::default()),
        Ok((other, notes))
    );
}

#[test]
fn further_currencies_need_a_pair() {
    let (yuan_ber, yuan_xml) = (
        ADD_ON.replace("85011B", "85011C"),
        plain(ADD_ON).replace("USD", "CNY"),
    );
    let error = xml(&yuan_ber, &Options::default()).unwrap_err().to_string();
    assert!(
        error.starts_with("currency at octet 45: found 28;"),
        "{error}"
    );
    let error = ber(&yuan_xml, &Options::default()).unwrap_err();
    assert!(
        error.starts_with("aocrg.currency at line 22, column 5: found \"CNY\""),
        "{error}"
    );

    let agreed = options(json!({"currencies": {"cny": 28}}));
    assert_eq!(xml(&yuan_ber, &agreed).unwrap().value, yuan_xml);
    assert_eq!(ber(&yuan_xml, &agreed).unwrap().0, yuan_ber);
    for clash in [
        json!({"CNY": 8}),
        json!({"EUR": 28}),
        json!({"CNY": 28, "INR": 28}),
    ] {
        assert!(serde_json::from_value::<Options>(json!({"currencies": clash})).is_err());
    }
}

#[test]
fn a_missing_currency_is_no_indication() {
    let without = plain(ADD_ON).replace("<currency>USD</currency>", "");
    let expected = (
        ADD_ON.replace("85011B", "850100"),
        vec![Note::CurrencyMissing],
    );
    assert_eq!(ber(&without, &Options::default()), Ok(expected));
    let without = plain(PULSE).replace("<currency>XXX</currency>", "");
    assert_eq!(
        ber(&without, &Options::default()),
        Ok((PULSE.into(), vec![]))
    );
}

#[test]
fn an_extension_is_dropped_only_if_it_may_be_ignored() {
    let extended = |criticality| {
        PULSE.replace("A02B", "A039").replace(
            "A30A",
            &format!("A20C300A0201070A01{criticality}A1020500A30A"),
        )
    };
    let converted = xml(&extended("00"), &Options::default()).unwrap();
    assert_eq!(converted.value, plain(PULSE));
    assert_eq!(
        converted.notes,
        [Note::ExtensionDropped(ExtensionCode::Local(7))]
    );
    let error = xml(&extended("01"), &Options::default())
        .unwrap_err()
        .to_string();
    assert!(
        error.starts_with("extensions at octet 30: found extension 7 with criticality abort"),
        "{error}"
    );
}

#[test]
fn only_tariffs_and_add_ons_have_an_xml_form() {
    let stop = xml("A41080020780A30A80050282060107810101", &Options::default());
    assert_eq!(stop, Err(Error::NoXmlForm(MessageKind::Stop)));
}
