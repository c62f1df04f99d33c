//! What the tariff reader takes, and what it refuses.
#![allow(clippy::unwrap_used)]

use tariffgate_codec_asn1::{AddOnCharge, Amount};
use tariffgate_codec_xml::{Content, Dialect, Document, MAX_BYTES, NAMESPACE, ReadError, Remark};

const XML: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<messageType xmlns="http://uri.etsi.org/ngn/params/xml/simservs/sci">
  <aocrg>
    <chargingControlIndicators>
      <immediateChangeOfActuallyAppliedTariff>true</immediateChangeOfActuallyAppliedTariff>
      <delayUntilStart>false</delayUntilStart>
    </chargingControlIndicators>
    <addOnCharge>
      <addOnChargeCurrency>
        <currencyFactor>150</currencyFactor>
        <currencyScale>-2</currencyScale>
      </addOnChargeCurrency>
    </addOnCharge>
    <originationIdentification>
      <networkIdentification>0282060107</networkIdentification>
      <referenceID>1</referenceID>
    </originationIdentification>
    <currency>EUR</currency>
  </aocrg>
</messageType>
"#;

fn read(xml: impl AsRef<[u8]>) -> Result<(Document, Vec<Remark>), ReadError> {
    Document::read(xml.as_ref(), Dialect::default())
}

#[track_caller]
fn edit(from: &str, to: &str) -> String {
    assert!(XML.contains(from), "{from}");
    XML.replace(from, to)
}

/// Checks that `xml` means the same as [`XML`], and gives its remarks.
#[track_caller]
fn same(xml: impl AsRef<[u8]>) -> Vec<Remark> {
    let (document, remarks) = read(xml).unwrap();
    assert_eq!(
        document.content,
        Content::AddOn(AddOnCharge::Currency(Amount::new(150, -2).unwrap()))
    );
    assert_eq!(document.write(Dialect::default()), XML);
    remarks
}

#[track_caller]
fn assert_refused(xml: impl AsRef<[u8]>, expected: &str) {
    let error = read(xml).unwrap_err().to_string();
    assert!(error.contains(expected), "{error}");
}

/// A pulse tariff message around `tariffs`.
fn pulse(tariffs: &str) -> String {
    let (start, end) = (
        XML.find("<addOnCharge>").unwrap(),
        XML.find("<origination").unwrap(),
    );
    edit(
        &XML[start..end],
        &format!("<chargingTariff><tariffPulse>{tariffs}</tariffPulse></chargingTariff>"),
    )
    .replace("aocrg", "crgt")
}

#[test]
fn spelling_does_not_matter() {
    for factor in [
        " 150\r\n",
        "+000150",
        "1<!-- - -->50",
        "<![CDATA[15]]>0",
        "&#49;5&#x30;",
        "1<?x y?>50",
        &format!("{}150", "0".repeat(99)),
    ] {
        assert_eq!(same(edit("150", factor)), [], "{factor}");
    }
    let scale = "<currencyScale>-2</currencyScale>";
    for xml in [
        edit("true", "1").replace("false", "0"),
        edit("EUR", "eur"),
        edit("aocrg", "acrg"),
        edit("<delayUntilStart>false</delayUntilStart>", ""),
        edit(scale, "").replace("<currencyFactor>", &format!("{scale}<currencyFactor>")),
        edit(r#"<?xml version="1.0" encoding="UTF-8"?>"#, ""),
        edit(
            "<aocrg>",
            r#"<aocrg xmlns:xsi="x" xsi:type="y"><!-- c --><![CDATA[ ]]>&#10;"#,
        ),
        edit("</", "</s:")
            .replace("  <", "  <s:")
            .replace("<s:/s:", "</s:")
            .replace("<messageType xmlns", "<s:messageType xmlns:s"),
        format!("\r\n\r\n{XML}<!-- end -->\0"),
    ] {
        assert_eq!(same(&xml), [], "{xml}");
    }
}

#[test]
fn encodings_are_found_from_the_bytes() {
    // quick-xml's own transcoding fails on an accent this early.
    let text = edit(r#"UTF-8"?>"#, r#"ISO-8859-1"?><!--é-->"#);
    same(&text);
    same(format!("\u{FEFF}{text}"));
    same(text.chars().map(|c| c as u8).collect::<Vec<_>>());
    for text in [text.clone(), format!("\u{FEFF}{text}")] {
        same(
            text.encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect::<Vec<_>>(),
        );
        same(
            text.encode_utf16()
                .flat_map(u16::to_be_bytes)
                .collect::<Vec<_>>(),
        );
    }
    assert_refused(
        b"\xFF\xFE<\0\0\xD8>\0",
        "line 1, column 2: found broken UTF-16",
    );
}

#[test]
fn what_strays_from_the_schema_gives_a_remark() {
    assert_eq!(
        same(edit(&format!(" xmlns=\"{NAMESPACE}\""), "")),
        [Remark::NoNamespace]
    );
    assert_eq!(
        same(edit("<currencyScale>", "<currencyScale xmlns=''>")),
        [Remark::NoNamespace]
    );
    assert_eq!(
        same(edit(
            "<currency>",
            "<v:a xmlns:v='v'><currency>USD</currency></v:a><currency><b xmlns='v'/>"
        )),
        [Remark::SkippedElements {
            first: "v:a".into(),
            count: 2
        }]
    );
    assert_eq!(
        same(edit("<currencyFactor>", "<currencyFactor unit='cent'>")),
        [Remark::IgnoredAttributes {
            first: "unit".into(),
            count: 1
        }]
    );
    let (_, remarks) = read(pulse("<currentTariffPulse/>")).unwrap();
    assert_eq!(
        remarks,
        [Remark::MissingIndicator {
            name: "tariffControlIndicators".into()
        }]
    );
}

#[test]
fn a_refusal_names_the_field_its_place_the_value_and_the_range() {
    assert_eq!(
        read(edit("150", "1000000")).unwrap_err().to_string(),
        "aocrg.addOnCharge.addOnChargeCurrency.currencyFactor at line 10, column 9: found \"1000000\"; allowed: 0 to 999999"
    );
    assert_refused(
        edit("-2", "-8").replace('\n', "\r\n"),
        "currencyScale at line 11, column 9",
    );
}

#[test]
fn a_value_is_never_guessed() {
    for factor in [
        "",
        "1.5",
        "1,50",
        "1 50",
        "1<!---->  <!---->50",
        "1e2",
        "0x96",
        "-1",
        "１５０",
        "99999999999999999999",
    ] {
        assert_refused(edit("150", factor), "allowed: 0 to 999999");
    }
    assert_refused(edit("150", "1<a xmlns='v'/>50"), "both sides");
    assert_refused(edit("true", "yes"), "true, false, 1 or 0");
    assert_refused(edit(">1<", ">4294967296<"), "referenceID");
    assert_refused(edit("EUR", "EURO"), "three letters");
    assert_refused(
        edit("<currencyScale>-2</currencyScale>", ""),
        "line 9, column 7: found no currencyScale",
    );
}

#[test]
fn unknown_and_repeated_elements_are_refused() {
    assert_refused(
        edit("<currency>", "<vat>19</vat><currency>"),
        "aocrg.vat at line 18, column 5: found an unknown",
    );
    assert_refused(
        edit("<currency>", "<currency>USD</currency><currency>"),
        "column 29: found a repeated",
    );
    assert_refused(
        edit(
            "</addOnCharge>",
            "<addOnChargePulse>01</addOnChargePulse></addOnCharge>",
        ),
        "a second element",
    );
    assert_refused(edit("</aocrg>", "</aocrg><aocrg/>"), "a second element");
    assert_refused(
        edit("150", "<value>150</value>"),
        "found the element \"value\"",
    );
    assert_refused(
        edit("<aocrg>", "<aocrg>5"),
        "line 3, column 10: found the text \"5\"",
    );
    assert_refused(edit("messageType", "tariff"), "found \"tariff\"");
    assert_refused(edit("/sci", "/aoc"), "simservs/aoc");
    assert_refused(edit("<currency>", "<v:a/><currency>"), "undeclared prefix");
}

#[test]
fn broken_markup_is_refused() {
    assert_refused(edit("</messageType>", ""), "cut short");
    assert_refused(
        edit("</aocrg>", "</crgt>"),
        "line 19, column 3: found broken markup",
    );
    assert_refused(
        format!("{XML}<messageType/>"),
        "line 21, column 1: found the element",
    );
    assert_refused(format!("{XML}x"), "nothing after the root");
    assert_refused(
        edit("?>", "?>\n<!DOCTYPE m [<!ENTITY a '1'>]>"),
        "line 2, column 1: found a DOCTYPE",
    );
    assert_refused(edit("150", "&a;"), "the entity \"a\"");
    assert_refused(edit("<aocrg>", "<aocrg a=1>"), "broken attribute");
    assert_refused("", "no element");
    for end in 0..XML.trim_end().len() {
        assert!(read(&XML[..end]).is_err(), "{end}");
    }
}

#[test]
fn size_and_nesting_are_limited() {
    let padded = |size: usize| format!("{XML}{}", " ".repeat(size - XML.len()));
    same(padded(MAX_BYTES));
    assert_refused(padded(MAX_BYTES + 1), "64 KiB");
    let nested = |n| {
        edit(
            "<currency>",
            &format!(
                "{}{}<currency>",
                "<a xmlns='v'>".repeat(n),
                "</a>".repeat(n)
            ),
        )
    };
    same(nested(30));
    assert_refused(nested(31), "nesting of 32");
}

#[test]
fn spare_and_incomplete_tariffs_are_refused() {
    let step = |units, interval, duration| {
        format!(
            "<communicationChargeSequencePulse><pulseUnits>{units}</pulseUnits>\
             <chargeUnitTimeInterval>{interval}</chargeUnitTimeInterval>\
             <tariffDuration>{duration}</tariffDuration></communicationChargeSequencePulse>"
        )
    };
    let current = |steps: &str| pulse(&format!("<currentTariffPulse>{steps}</currentTariffPulse>"));
    assert!(read(current(&step("0a", "9d8c", 1).repeat(4))).is_ok());
    assert_refused(
        current(&step("01", "AD04", 1).repeat(5)),
        "a fifth subtariff",
    );
    assert_refused(
        current(&step("01", "AD04", 0).repeat(2)),
        "after an unlimited one",
    );
    assert_refused(current(&step("01", "9E8C", 0)), "which is 35998");
    assert_refused(current(&step("01", "AD", 0)), "four hex digits");
    assert_refused(current(&step("5", "AD04", 0)), "two hex digits");
    assert_refused(
        current(
            "<communicationChargeSequencePulse><pulseUnits>01</pulseUnits></communicationChargeSequencePulse>",
        ),
        "no chargeUnitTimeInterval and no tariffDuration",
    );
    assert_refused(pulse(""), "found no tariff");
    let switch = |time: &str| {
        pulse(&format!(
            "<tariffSwitchPulse><nextTariffPulse/>{time}</tariffSwitchPulse>"
        ))
    };
    assert_refused(switch(""), "no tariffSwitchOverTime");
    for spare in ["00", "61"] {
        assert_refused(
            switch(&format!(
                "<tariffSwitchOverTime>{spare}</tariffSwitchOverTime>"
            )),
            "spare",
        );
    }
}

#[test]
fn the_writer_has_dialects_and_escapes_text() {
    let (mut document, _) = read(XML).unwrap();
    let mut dialect = Dialect::default();
    (dialect.compact, dialect.acrg) = (true, true);
    assert_eq!(
        document.write(dialect),
        edit("aocrg", "acrg")
            .lines()
            .map(str::trim)
            .collect::<String>()
    );
    document.origination.network = "<a&b>".into();
    assert_eq!(read(document.write(dialect)).unwrap().0, document);
}
