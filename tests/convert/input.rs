//! Messages as people bring them.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};
use tariffgate::input::{self, Form};
use tariffgate_mapping::Options;

use super::{fixture, utf16};

const BER: &str = "A11880020500A103810110A30A80050282060107810101850100";

/// From xxd, `hexdump -C`, `od -Ax -tx1z`, and in the layouts of Wireshark and tcpdump.
const DUMPS: [&str; 6] = [
    "00000000: a118 8002 0500 a103 8101 10a3 0a80 0502  ................\n\
     00000010: 8206 0107 8101 0185 0100                 ..........\n",
    "00000000  a1 18 80 02 05 00 a1 03  81 01 10 a3 0a 80 05 02  |................|\n\
     00000010  82 06 01 07 81 01 01 85  01 00                    |..........|\n0000001a\n",
    "000000 a1 18 80 02 05 00 a1 03 81 01 10 a3 0a 80 05 02  >................<\n\
     000010 82 06 01 07 81 01 01 85 01 00                    >..........<\n00001a\n",
    "0000   a1 18 80 02 05 00 a1 03 81 01 10 a3 0a 80 05 02   ................\n\
     0010   82 06 01 07 81 01 01 85 01 00                     ..........\n",
    "0040 a1 18 80 02 05 00 a1 03 81 01 10 a3 0a 80 05 02 ········ ········\n\
     0050 82 06 01 07 81 01 01 85 01 00 ········ ··\n",
    "\t0x0000:  a118 8002 0500 a103 8101 10a3 0a80 0502\n\t0x0010:  8206 0107 8101 0185 0100\n",
];

fn read(bytes: impl AsRef<[u8]>) -> Result<(Form, String), String> {
    let input = input::message(bytes.as_ref(), None, &Options::default())
        .map_err(|error| error.to_string())?;
    Ok((input.form, hex::encode_upper(input.message.encode())))
}

/// Checks `text` in each encoding and with each line end.
#[track_caller]
fn assert_reads(text: &str, form: Form) {
    for end in ["\n", "\r\n", "\r"] {
        let text = text.replace('\n', end);
        let marked = format!("\u{FEFF}{text}");
        let wide = [
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(&text, u16::to_le_bytes),
        ];
        for bytes in wide.into_iter().chain([marked.into(), text.clone().into()]) {
            assert_eq!(read(bytes), Ok((form, BER.to_owned())), "{text}");
        }
    }
}

#[track_caller]
fn assert_refused(text: impl AsRef<[u8]>, expected: &str) {
    let error = read(text).unwrap_err();
    assert!(error.contains(expected), "{error}");
}

fn xml() -> String {
    fixture("vectors/pairs/add-on-pulse.xml")
}

#[test]
fn hex_may_have_any_separator() {
    let octets = hex::decode(BER).unwrap();
    let spell = |each: fn(&u8) -> String, separator| {
        octets.iter().map(each).collect::<Vec<_>>().join(separator)
    };
    for separator in ["", " ", ":", ",", ", ", "-", "\n", "\t", "\u{A0}"] {
        assert_reads(&spell(|octet| format!("{octet:02x}"), separator), Form::Ber);
        assert_reads(
            &spell(|octet| format!("0x{octet:02X}"), separator),
            Form::Ber,
        );
    }
    assert_reads(
        &format!("{{ {} }};", spell(|octet| format!("{octet:#x}"), ", ")),
        Form::Ber,
    );
    assert_reads(&spell(|octet| format!("\\x{octet:02x}"), ""), Form::Ber);
    assert_reads(
        &format!("\n# an add-on\n  0x{}\n{}\n\n", &BER[..15], &BER[15..]),
        Form::Ber,
    );
    assert_eq!(read(&octets), Ok((Form::Ber, BER.to_owned())));
}

#[test]
fn dumps_lose_their_offsets_and_text() {
    for dump in DUMPS {
        assert_reads(dump, Form::Ber);
    }
    // A text column that is itself hex.
    assert_eq!(
        input::hex("00000000: 6361 6665                                cafe").unwrap(),
        b"cafe"
    );
    assert_eq!(
        input::hex("0000  31 32 20 33 34   12 34").unwrap(),
        b"12 34"
    );
    assert_eq!(input::hex("0000  34 31 41").unwrap(), b"41A");
}

#[test]
fn broken_hex_is_refused_with_its_place() {
    assert_refused("A1 18\n80 O2", "line 2, column 4: found \"O\"");
    assert_refused(
        "A1 18 8 2 05",
        "line 1, column 7: found an odd number of digits",
    );
    assert_refused(&BER[1..], "odd number");
    assert_refused(
        DUMPS[3].replace("0010", "0020"),
        "offset 0020 where 0010 is due",
    );
    assert_refused(format!("{BER}\n{BER}\n"), "--lines");
    assert_refused("3000", "not recognised");
}

#[test]
fn isup_is_found_whatever_its_cic_looks_like() {
    // The first octets of BER, of a parameter, of XML, of JSON, of hex and of UTF-16, and an offset.
    for cic in ["A100", "7800", "3C00", "7B00", "4100", "0000"] {
        let isup = format!("{cic}4101781D8380C0{BER}00");
        assert_reads(&isup, Form::Isup);
        assert_eq!(
            read(hex::decode(&isup).unwrap()),
            Ok((Form::Isup, BER.to_owned()))
        );
        let groups: Vec<_> = isup
            .as_bytes()
            .chunks(4)
            .map(|group| str::from_utf8(group).unwrap())
            .collect();
        assert_reads(&groups.join(" "), Form::Isup);
        assert_reads(&groups.join("\n"), Form::Isup);
    }
}

#[test]
fn segments_are_put_together() {
    let (first, last) = (
        format!("780E83804181{}", &BER[..20]),
        format!("781483800081{}", &BER[20..]),
    );
    assert_reads(&format!("{first}\n{last}\n"), Form::App);
    assert_reads(
        &format!("01004101{first}00\n01004101{last}00\n"),
        Form::Isup,
    );
    assert_refused(&first, "incomplete");
    assert_refused(&last, "without the first");

    let whole = format!("781D8380C0{BER}");
    assert_reads(&format!("0100410178048180C001{whole}00"), Form::Isup);
    assert_refused(format!("01004101{whole}{whole}00"), "2 charging messages");
    assert_refused(
        format!("01004101{whole}00\n01004101{whole}00"),
        "2 charging messages",
    );
    assert_refused(
        format!("01004101{whole}00\n01004101781D83"),
        "7 trailing octets",
    );
    assert_refused("78048180C001", "context 3");
}

#[test]
fn xml_is_found_inside_its_sip_message_or_part() {
    let head =
        "INFO sip:a@example.com SIP/2.0\nContact:\n <sip:b@example.com>\nContent-Length: 9\n";
    let part = format!("Content-Type: application/vnd.etsi.sci+xml\n\n{}", xml());
    let other = "Content-Type: application/vnd.etsi.aoc+xml\n\n<?xml version=\"1.0\"?>\n<aoc/>";
    let multipart =
        format!("--b\nContent-Type: application/sdp\n\nv=0\n--b\n{other}\n--b\n{part}\n--b--\n");
    for text in [
        xml(),
        part.clone(),
        part.replace("<aocrg>", "<!--\n-->\n<aocrg>"),
        format!("{head}{part}"),
        multipart.clone(),
        format!("{head}Content-Type: multipart/mixed;boundary=b\n\n{multipart}"),
    ] {
        assert_reads(&text, Form::Xml);
    }
    assert_refused(
        format!("{head}{}", part.replace(">10<", ">1<")),
        "line 15, column 7",
    );
    assert_refused(part.replace("<?xml", "<!DOCTYPE a>\n<?xml"), "DOCTYPE");
    assert_refused(
        format!("--b\n{part}--b\n{part}--b--"),
        "2 charging messages",
    );
    assert_refused(
        format!("{head}{part}{head}{part}"),
        "nothing after the root",
    );
    assert_refused(format!("{head}\n"), "no XML body");
}

#[test]
fn isup_is_found_inside_its_sip_i_message() {
    let apm = format!("4101781D8380C0{BER}00");
    let raw = hex::decode(&apm).unwrap();
    let head = "INFO sip:a@example.com SIP/2.0\r\nAccept: application/ISUP\r\n";
    let part =
        "Content-Type: application/ISUP; version=itu-t92+\r\nContent-Disposition: signal\r\n\r\n";
    let mixed = |first: &str| {
        format!(
            "{head}Content-Type: multipart/mixed;boundary=b\r\n\r\n--b\r\n{first}\r\n--b\r\n{part}"
        )
    };
    let around = |before: &str, body: &[u8], after: &str| {
        [before.as_bytes(), body, after.as_bytes()].concat()
    };
    let sdp = mixed("Content-Type: application/sdp\r\n\r\nv=0");
    for body in [&raw[..], apm.as_bytes()] {
        for message in [
            around(&format!("{head}{part}"), body, ""),
            around(part, body, "\n"),
            around(&sdp, body, "\r\n--b--\r\n"),
        ] {
            assert_eq!(read(message), Ok((Form::Isup, BER.to_owned())));
        }
    }
    let refusal = |body: &[u8]| read(around(part, body, "")).unwrap_err();
    assert!(refusal(&raw[..20]).starts_with("ISUP"));
    assert!(refusal(&raw.repeat(2)).contains("trailing octets"));
    assert!(refusal(&[9, 0]).contains("no Application Transport parameter"));

    let tariff = mixed(&format!(
        "Content-Type: application/vnd.etsi.sci+xml\r\n\r\n{}",
        xml()
    ));
    let both = around(&tariff, &raw, "\r\n--b--\r\n");
    for (from, form) in [(None, Form::Xml), (Some(Form::Isup), Form::Isup)] {
        let input = input::message(&both, from, &Options::default()).unwrap();
        assert_eq!(input.form, form);
    }
}

#[test]
fn from_overrides_detection() {
    let read = |text: &str, from| {
        input::message(text.as_bytes(), Some(from), &Options::default())
            .unwrap_err()
            .to_string()
    };
    assert!(read(BER, Form::App).contains("0x78"));
    assert!(read(BER, Form::Xml).contains("messageType"));
    assert!(read(&xml(), Form::Ber).starts_with("hex at line 1, column 1"));
    assert!(
        read(&format!("A1004101781D8380C0{BER}00"), Form::Ber)
            .contains("chargingControlIndicators")
    );
}

proptest! {
    #![proptest_config(Config { cases: 2000, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Config::default() })]

    #[test]
    fn mutated_text_never_panics(
        mut text in select(DUMPS.map(String::from).into_iter().chain([
            format!("01004101781D8380C0{BER}00"),
            format!("SIP/2.0 200 OK\n--b\n\n{}--b--", xml()),
        ]).collect::<Vec<_>>()),
        edits in prop::collection::vec((any::<Index>(), select(&["", " ", "  ", "\n", "\r", "0x", "é", "\0", "F", ":", "<", "--", "\u{FEFF}"])), 1..5),
    ) {
        for (place, new) in edits {
            let (at, old) = text.char_indices().nth(place.index(text.chars().count())).unwrap();
            text.replace_range(at..at + old.len_utf8(), new);
        }
        if let Ok((_, ber)) = read(&text) {
            prop_assert_eq!(read(&ber), Ok((Form::Ber, ber.clone())));
        }
    }
}

#[test]
fn a_very_long_row_of_a_dump_is_read_whole() {
    for (word, octet) in [("20  ", 0x20), ("33  ", 0x33)] {
        let row = format!("0000 {}", word.repeat(50_000));
        assert_eq!(input::hex(&row).unwrap(), vec![octet; 50_000]);
    }
}
