//! Messages that another encoder made, found by listing their folders.

use std::collections::BTreeSet;

use tariffgate_codec_asn1::{Message, salvage};
use tariffgate_mapping::{Options, ber_to_xml, xml_to_ber};

use super::{convert, fixture, path};

/// The names in `folder` without `.hex` or `.xml`.
fn names(folder: &str) -> BTreeSet<String> {
    let files = std::fs::read_dir(path(folder))
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let names: BTreeSet<_> = files
        .filter_map(|file| {
            Some(
                file.strip_suffix(".hex")
                    .or(file.strip_suffix(".xml"))?
                    .to_owned(),
            )
        })
        .collect();
    assert!(!names.is_empty(), "{folder}");
    names
}

fn octets(file: &str) -> Vec<u8> {
    hex::decode(fixture(file).trim()).unwrap()
}

#[test]
fn each_pair_converts_both_ways_byte_for_byte() {
    let options = Options::default();
    for folder in ["golden", "vectors/pairs"] {
        for name in names(folder) {
            let (ber, xml) = (
                octets(&format!("{folder}/{name}.hex")),
                fixture(&format!("{folder}/{name}.xml")),
            );
            let (to_xml, to_ber) = (
                ber_to_xml(&ber, &options).unwrap(),
                xml_to_ber(xml.as_bytes(), &options).unwrap(),
            );
            assert_eq!((to_xml.value, to_xml.notes), (xml, vec![]), "{name}");
            assert_eq!((to_ber.value, to_ber.notes), (ber, vec![]), "{name}");
        }
    }
}

#[test]
fn each_row_of_table_1_names_a_golden_pair_that_shows_it() {
    let (mut group, mut rows) = ("", 0);
    for row in include_str!("../../mapping/src/table_1.md").lines() {
        let cells: Vec<_> = row
            .split('|')
            .map(|it| it.trim_matches([' ', '`']))
            .collect();
        let (shown, pair) = match cells[..] {
            _ if !row.ends_with("` |") => continue,
            ["", _, _, _, example, pair, ""] => (vec![format!("{example}<")], pair),
            ["", first, field, _, pair, ""] => {
                group = if first.is_empty() { group } else { first };
                // Several types have a field of this name, so the pair must be of the right one.
                let within = match group {
                    "ChargingTariffInformation" => "<crgt>",
                    "AddOnChargingInformation" => "<aocrg>",
                    _ if group.contains("Pulse") => "<tariffPulse>",
                    _ if group.contains("Currency") => "Currency>",
                    _ => "<messageType",
                };
                (vec![within.to_owned(), format!("<{field}>")], pair)
            }
            _ => panic!("{row}"),
        };
        let xml = fixture(&format!("golden/{pair}.xml"));
        let converted = ber_to_xml(&octets(&format!("golden/{pair}.hex")), &Options::default());
        assert_eq!(converted.unwrap().value, xml, "{row}");
        assert!(shown.iter().all(|text| xml.contains(text)), "{row}");
        rows += 1;
    }
    assert_eq!(rows, 53);
}

#[test]
fn each_refused_message_is_refused_for_its_cause() {
    for name in names("vectors/refused") {
        let cause = match name.as_str() {
            "constructed-integer" => "currencyFactor at octet 10: found a constructed encoding",
            "currency-40" => "currency at octet 55: found 40;",
            "cut-short" => "at octet 0: found an element cut short",
            "duration-too-long" => "tariffDuration at octet 24: found 36001;",
            "extension-abort" => "extensions at octet 43: found extension 1 with criticality abort",
            "factor-too-large" => "currencyFactor at octet 10: found 1000000; allowed: 0 to 999999",
            "five-subtariffs" => "communicationChargeSequenceCurrency.5 at octet 82: found a fifth",
            "interval-spare" => "chargeUnitTimeInterval at octet 19: found 35998;",
            "no-tariff" => "tariffCurrency at octet 8: found no tariff",
            "scale-too-small" => "currencyScale at octet 13: found -8; allowed: -7 to 3",
            "switch-time-97" => "tariffSwitchoverTime at octet 78: found 97;",
            "switch-time-zero" => "tariffSwitchoverTime at octet 78: found 0;",
            "trailing-octets" => "at octet 58: found 3 trailing octets",
            "unlimited-before-last" => "at octet 31: found a subtariff after an unlimited one",
            other => panic!("no cause is listed for {other}"),
        };
        let file = format!("vectors/refused/{name}.hex");
        let error = convert(&format!("--to xml {file}"), "").failed(1);
        assert!(error.contains(cause), "{name}: {error}");

        let sender = salvage(&octets(&file))
            .unwrap()
            .origination
            .map(|reference| reference.to_string());
        assert_eq!(
            sender.as_deref(),
            (name != "cut-short").then_some("0.2.262.1.7/1"),
            "{name}"
        );
    }
}

#[test]
fn messages_without_an_xml_form_still_pass_through_ber_and_json() {
    for name in names("vectors/isup-only") {
        let file = format!("vectors/isup-only/{name}.hex");
        match (name.as_str(), Message::decode(&octets(&file)).unwrap()) {
            (_, Message::Acknowledgement(fields)) => {
                assert_eq!(fields.accepted, name == "accepted")
            }
            ("start", Message::Start(fields)) => {
                assert_eq!(fields.operators[0].to_string(), "0.2.262.1.7")
            }
            ("stop", Message::Stop(fields)) => assert!(fields.attempt_charges_applicable),
            other => panic!("{other:?}"),
        }
        let json = convert("--to json", fixture(&file)).clean();
        assert_eq!(convert("--to ber", json).clean(), fixture(&file));
        assert!(
            convert("--to xml", fixture(&file))
                .failed(1)
                .contains("no XML form")
        );
    }
}

#[test]
fn each_framed_message_holds_its_pair() {
    for name in names("vectors/framing") {
        let (pair, form) = name.split_once('.').unwrap();
        for from in [String::new(), format!("--from {form}")] {
            let xml = convert(&format!("--to xml {from} vectors/framing/{name}.hex"), "").clean();
            assert_eq!(xml, fixture(&format!("vectors/pairs/{pair}.xml")));
        }
    }
    let arguments =
        "--to app --segment-size 200 --segment-reference 5 vectors/pairs/currency-largest.xml";
    assert_eq!(
        convert(arguments, "").clean(),
        fixture("vectors/framing/currency-largest.app.hex")
    );
}
