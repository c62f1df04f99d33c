//! BER's spellings, and its traps. The octets are written out from X.690 and the module.
#![allow(clippy::unwrap_used)]

mod schema;

use tariffgate_codec_asn1::{
    AddOnCharge, Amount, Criticality, Currency, DecodeError, ExtensionCode, Message, MessageKind,
    salvage,
};

const CONTROL: &str = "80020500";
/// 150 times ten to the power of -2.
const CHARGE: &str = "A109 A007 80020096 8101FE";
const ORIGIN: &str = "A30A 80050282060107 810101";
const EURO: &str = "850108";

fn octets(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

fn element(tag: &str, parts: &[&str]) -> String {
    let contents = parts.concat();
    match octets(&contents).len() {
        short @ 0..128 => format!("{tag}{short:02X}{contents}"),
        long => format!("{tag}82{long:04X}{contents}"),
    }
}

fn add_on(fields: &[&str]) -> Result<Message, DecodeError> {
    Message::decode(&octets(&element("A1", fields)))
}

fn with_extension(fields: &[&str]) -> Result<Message, DecodeError> {
    add_on(&[
        CONTROL,
        CHARGE,
        &element("A2", &[&element("30", fields)]),
        ORIGIN,
        EURO,
    ])
}

#[track_caller]
fn assert_refused(outcome: Result<Message, DecodeError>, field: &str, offset: usize, found: &str) {
    let error = outcome.unwrap_err();
    assert!(error.field().ends_with(field), "{error}");
    assert_eq!(error.offset(), offset, "{error}");
    assert!(error.found().contains(found), "{error}");
}

#[test]
fn every_spelling_gives_the_same_message() {
    let plain = add_on(&[CONTROL, CHARGE, ORIGIN, EURO]).unwrap();
    let Message::AddOn(fields) = &plain else {
        panic!()
    };
    assert_eq!(
        fields.charge,
        AddOnCharge::Currency(Amount::new(150, -2).unwrap())
    );

    // One bit, eight bits, none, unused bits set, spare bits set, in segments, a long length.
    for control in [
        "80020700",
        "80020000",
        "800100",
        "8002051F",
        "8002001F",
        "A007 030100 03020500",
        "A080 03020500 0000",
        "808102 0500",
    ] {
        assert_eq!(
            add_on(&[control, CHARGE, ORIGIN, EURO]).as_ref(),
            Ok(&plain),
            "{control}"
        );
    }
    for charge in [
        "A180 A080 80020096 8101FE 0000 0000",
        "A10B A080 80020096 8101FE 0000",
        "A180 A007 80020096 8101FE 0000",
        "A1840000000C A082 0008 8081020096 8101FE",
        "A10C A00A 800400000096 8102FFFE",
    ] {
        assert_eq!(
            add_on(&[CONTROL, charge, ORIGIN, EURO]).as_ref(),
            Ok(&plain),
            "{charge}"
        );
    }
    let indefinite = ["A180", CONTROL, CHARGE, ORIGIN, EURO, "0000"].concat();
    assert_eq!(Message::decode(&octets(&indefinite)), Ok(plain));
}

#[test]
fn defaults_may_be_written_out_and_strings_may_come_in_segments() {
    let read = |charge| add_on(&[CONTROL, charge, ORIGIN, EURO]).unwrap();
    assert_eq!(read("A108 A006 800100 810100"), read("A102 A000"));
    assert_eq!(read("A104 A080 0000"), read("A102 A000"));
    assert_eq!(read("A107 A105 0400 040110"), read("A103 810110"));
    let Ok(Message::AddOn(fields)) = add_on(&["A004 03020560", CHARGE, ORIGIN, EURO]) else {
        panic!()
    };
    assert!(
        fields.control.restart
            && fields.control.delay_until_start
            && !fields.control.subscriber_charge
    );
}

#[test]
fn a_constructed_number_is_not_read_as_digits() {
    let factor = add_on(&[CONTROL, "A107 A005 A003020105", ORIGIN, EURO]);
    assert_refused(
        factor,
        "aocrg.addOnCharge.addOnChargeCurrency.currencyFactor",
        10,
        "constructed",
    );
    let network = add_on(&[CONTROL, CHARGE, "A30A A0050603028206 810101", EURO]);
    assert_refused(network, "networkIdentification", 19, "constructed");
    assert_refused(
        add_on(&[CONTROL, CHARGE, ORIGIN, "A5030A0108"]),
        "currency",
        29,
        "constructed",
    );
    assert_refused(
        add_on(&[CONTROL, "A105 8003800105", ORIGIN, EURO]),
        "addOnChargeCurrency",
        8,
        "primitive",
    );
}

#[test]
fn a_negative_reference_is_explained() {
    let outcome = add_on(&[CONTROL, CHARGE, "A30D 80050282060107 8104FFFFFFFF", EURO]);
    assert_refused(outcome, "referenceID", 26, "leading 00");
}

#[test]
fn numbers_outside_their_range_are_refused() {
    let charge = |contents| {
        add_on(&[
            CONTROL,
            &element("A1", &[&element("A0", &[contents])]),
            ORIGIN,
            EURO,
        ])
    };
    assert_refused(charge("800196"), "currencyFactor", 10, "-106");
    assert_refused(charge("8000"), "currencyFactor", 10, "0 octets");
    assert_refused(
        charge("8009010000000000000005"),
        "currencyFactor",
        10,
        "9 octets",
    );
    assert_refused(charge("810104"), "currencyScale", 10, "4");
    assert_refused(charge("810200F9"), "currencyScale", 10, "249");
    assert_refused(
        add_on(&[CONTROL, CHARGE, "A30E 80050282060107 81050100000000", EURO]),
        "referenceID",
        26,
        "4294967296",
    );
    assert_refused(
        add_on(&["8003070000", CHARGE, ORIGIN, EURO]),
        "chargingControlIndicators",
        2,
        "9 bits",
    );
    assert_refused(
        add_on(&["80020800", CHARGE, ORIGIN, EURO]),
        "chargingControlIndicators",
        2,
        "8 unused",
    );
    assert_refused(
        add_on(&[CONTROL, "A104 81020001", ORIGIN, EURO]),
        "addOnChargePulse",
        8,
        "2 octets",
    );
    assert_refused(
        add_on(&[CONTROL, CHARGE, "A308 8003028001 810101", EURO]),
        "networkIdentification",
        19,
        "028001",
    );
}

#[test]
fn fields_come_once_and_in_order() {
    assert_refused(
        add_on(&[CHARGE, ORIGIN, EURO]),
        "chargingControlIndicators",
        2,
        "tag [1]",
    );
    assert_refused(
        add_on(&[CONTROL, CHARGE, ORIGIN]),
        "currency",
        29,
        "nothing",
    );
    assert_refused(
        add_on(&[CONTROL, CHARGE, ORIGIN, EURO, EURO]),
        "aocrg",
        32,
        "tag [5]",
    );
    assert_refused(
        add_on(&[CONTROL, CHARGE, ORIGIN, EURO, "0000"]),
        "aocrg",
        32,
        "universal 0",
    );
    // With the scale first, the factor must not fall back to its default of no charge.
    assert_refused(
        add_on(&[CONTROL, "A108 A006 8101FE 800105", ORIGIN, EURO]),
        "addOnChargeCurrency",
        13,
        "tag [0]",
    );
    assert_refused(
        add_on(&[CONTROL, "A106 810101 810102", ORIGIN, EURO]),
        "addOnCharge",
        11,
        "tag [1]",
    );
    assert_refused(
        add_on(&[CONTROL, "A100", ORIGIN, EURO]),
        "addOnCharge",
        8,
        "nothing",
    );
}

#[test]
fn the_input_is_one_whole_message() {
    let whole = element("A1", &[CONTROL, CHARGE, ORIGIN, EURO]);
    let decode = |text: &str| Message::decode(&octets(text));
    assert_refused(decode(&format!("{whole}00")), "message", 32, "1 trailing");
    assert_refused(decode(""), "message", 0, "no octets");
    assert_refused(decode("A500"), "message", 0, "tag [5]");
    assert_refused(decode("A189FFFFFFFFFFFFFFFFFF"), "message", 0, "cut short");
    assert_refused(
        decode(&["A180", CONTROL, CHARGE, ORIGIN, EURO].concat()),
        "aocrg",
        32,
        "cut short",
    );
    assert_refused(Message::decode(&[0xA1; 2049]), "message", 0, "2049 octets");
}

#[test]
fn a_currency_without_a_name_is_kept() {
    let message = add_on(&[CONTROL, CHARGE, ORIGIN, "85020200"]).unwrap();
    let Message::AddOn(fields) = &message else {
        panic!()
    };
    assert_eq!(fields.currency, Currency::new(512));
    assert!(message.encode().ends_with(&octets("85020200")));
}

#[test]
fn extensions_are_kept() {
    let fields = ["06032A0304", "0A0101", "A107 3080 0101FF 0000"];
    let message = with_extension(&fields).unwrap();
    let extension = message.extension().unwrap();
    assert_eq!(
        extension.code,
        ExtensionCode::Global("1.2.3.4".parse().unwrap())
    );
    assert_eq!(extension.criticality, Criticality::Abort);
    assert_eq!(extension.value.encoding(), octets("3080 0101FF 0000"));
    assert!(hex::encode_upper(message.encode()).contains(&fields.concat().replace(' ', "")));
    assert_eq!(
        with_extension(&["020101", "0A0100", "A180 0500 0000"]).unwrap(),
        with_extension(&["020101", "A102 0500"]).unwrap()
    );
}

#[test]
fn the_inside_of_an_extension_is_checked() {
    assert_refused(
        with_extension(&["020101", "A104 3002 0405"]),
        "value",
        28,
        "cut short",
    );
    assert_refused(with_extension(&["020101", "A100"]), "value", 26, "nothing");
    assert_refused(
        with_extension(&["020101", "A104 0500 0500"]),
        "value",
        28,
        "universal 5",
    );
    assert_refused(
        with_extension(&["020101", "0A0102", "A102 0500"]),
        "criticality",
        24,
        "2",
    );
    let one = "3007 020101 A1020500";
    assert_refused(
        add_on(&[CONTROL, CHARGE, &element("A2", &[one, one]), ORIGIN, EURO]),
        "extensions.2",
        28,
        "second",
    );
    assert_refused(
        add_on(&[CONTROL, CHARGE, "A200", ORIGIN, EURO]),
        "extensions",
        19,
        "nothing",
    );
}

#[test]
fn nesting_ends_at_32() {
    let nested = |tag, levels| (0..levels).fold(String::new(), |inner, _| element(tag, &[&inner]));
    // The value lies inside four elements.
    assert!(with_extension(&["020101", &element("A1", &[&nested("30", 28)])]).is_ok());
    assert_refused(
        with_extension(&["020101", &element("A1", &[&nested("30", 29)])]),
        "value",
        82,
        "deeper",
    );
    let control = element("A0", &[&nested("23", 40)]);
    assert_refused(
        add_on(&[&control, CHARGE, ORIGIN, EURO]),
        "chargingControlIndicators",
        64,
        "deeper",
    );
}

#[test]
fn a_start_lists_one_to_six_operators() {
    let start = |count| {
        let list = element("A0", &[&"06020201".repeat(count)]);
        Message::decode(&octets(&element(
            "A3",
            &[&list, "A20A 80050282060107 810101"],
        )))
    };
    assert!(matches!(start(6), Ok(Message::Start(start)) if start.operators.len() == 6));
    assert_refused(start(7), "start.networkOperators", 2, "7 operators");
    assert_refused(start(0), "start.networkOperators", 4, "nothing");
}

#[test]
fn a_broken_message_still_names_its_sender() {
    let sender = |text: &str| {
        assert!(Message::decode(&octets(text)).is_err());
        let salvaged = salvage(&octets(text))?;
        Some((
            salvaged.kind,
            salvaged.origination.map(|reference| reference.to_string()),
        ))
    };
    let known = |kind| Some((kind, Some("0.2.262.1.7/1".to_owned())));
    for broken in [
        element("A1", &[CHARGE, ORIGIN, EURO]),
        element("A1", &[CONTROL, "A103 FFFFFF", ORIGIN, EURO]),
        ["A17F", CONTROL, CHARGE, ORIGIN, "85"].concat(),
        [
            "A180",
            CONTROL,
            "A180 A080 810109 0000 0000",
            ORIGIN,
            EURO,
            "0000",
        ]
        .concat(),
    ] {
        assert_eq!(sender(&broken), known(MessageKind::AddOn), "{broken}");
    }
    assert_eq!(
        sender(&element("A3", &["A000", "A20A 80050282060107 810101"])),
        known(MessageKind::Start)
    );
    assert_eq!(sender(&element("A4", &[ORIGIN])), known(MessageKind::Stop));

    // Neither a set-up charge, which is [3] too, nor octets after the end stand in for it.
    assert_eq!(
        sender(&element("A0", &[CONTROL, &element("A1", &[ORIGIN])])),
        Some((MessageKind::Tariff, None))
    );
    assert_eq!(
        sender(&["A004", CONTROL, ORIGIN].concat()),
        Some((MessageKind::Tariff, None))
    );
    assert_eq!(
        sender(&["A120", CONTROL, CHARGE, "A30A 800502820601"].concat()),
        Some((MessageKind::AddOn, None))
    );
    assert_eq!(sender("3000"), None);
}

#[test]
#[allow(clippy::disallowed_methods)]
fn the_derived_decoder_reads_the_same_from_each_golden_vector() {
    let mut kinds = std::collections::HashSet::new();
    for folder in ["tests/golden", "tests/isup-only"] {
        let files = std::fs::read_dir(folder)
            .unwrap()
            .map(|it| it.unwrap().path());
        for file in files.filter(|file| file.extension().is_some_and(|it| it == "hex")) {
            let ber = octets(std::fs::read_to_string(&file).unwrap().trim());
            let message = Message::decode(&ber).unwrap();
            assert_eq!(schema::read(&ber).unwrap(), message, "{file:?}");
            kinds.insert(message.kind());
        }
    }
    assert_eq!(kinds.len(), 5, "{kinds:?}");
}
