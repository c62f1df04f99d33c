//! What the fuzz targets share: the form of a script, and the checks of prices and messages.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use tariffgate_charging::{Meter, MeterOptions};
use tariffgate_codec_asn1::{Message, Start};
use tariffgate_engine::records::Record;
use tariffgate_mapping::{Options, from_xml, to_xml};
use tariffgate_words::Wording;

/// 2026-03-02T09:58:30Z.
pub const START: Timestamp = Timestamp::constant(1_772_445_510, 0);

/// Cuts a script into its steps. `~~` parts them, and the first octet of each says what it is. A
/// separator, unlike a length, survives the insertions and deletions that a fuzzer makes.
pub fn steps(script: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    let ends = memchr::memmem::find_iter(script, b"~~").chain([script.len()]);
    let mut start = 0;
    ends.filter_map(move |end| {
        let step = &script[std::mem::replace(&mut start, end + 2)..end];
        step.split_first().map(|(kind, rest)| (*kind, rest))
    })
}

/// The time that a step lets pass: the square of its first octet, in steps of 10 ms.
pub fn pause(step: &[u8]) -> Duration {
    Duration::from_millis(10 * u64::from(step.first().copied().unwrap_or(1)).pow(2))
}

/// `text` with `value` for each `name`.
pub fn fill(text: &[u8], name: &str, value: &str) -> Vec<u8> {
    let (mut filled, mut start) = (Vec::new(), 0);
    for at in memchr::memmem::find_iter(text, name) {
        filled.extend([&text[start..at], value.as_bytes()].concat());
        start = at + name.len();
    }
    filled.extend(&text[start..]);
    filled
}

/// A charging message keeps its values in BER and JSON, and its price in XML; it can be put into
/// words; and what it costs never falls.
pub fn check_message(message: &Message) {
    assert_eq!(&Message::decode(&message.encode()).unwrap(), message);
    let json = serde_json::to_string(message).unwrap();
    assert_eq!(&serde_json::from_str::<Message>(&json).unwrap(), message);
    assert!(!Wording::default().line(message).contains('\n'));
    assert!(!Wording::default().explain(message).is_empty());

    let options = Options::default();
    if let Ok(xml) = to_xml(message, &options) {
        match (
            message,
            from_xml(xml.value.as_bytes(), &options).unwrap().value,
        ) {
            (Message::Tariff(sent), Message::Tariff(back)) => {
                assert_eq!((&sent.charge, sent.currency), (&back.charge, back.currency));
            }
            (Message::AddOn(sent), Message::AddOn(back)) => {
                assert_eq!((&sent.charge, sent.currency), (&back.charge, back.currency));
            }
            (sent, back) => panic!("{sent:?} came back from XML as {back:?}"),
        }
    }

    let mut meter = Meter::new(MeterOptions::default());
    if meter.apply(message, START).is_ok() {
        meter.answer(START);
        // Only a tariff that waits for START has a use for it.
        let start = Message::Start(Start::new(message.origination().clone()));
        let _ = meter.apply(&start, START);
        let total = |seconds| meter.total(START + SignedDuration::from_secs(seconds));
        let totals = [0, 1, 61, 3_601, 200_000].map(|seconds| total(seconds).amount);
        assert!(totals[0] >= 0.into() && totals.is_sorted(), "{totals:?}");
    }
}

/// A record that the gateway made reads back as it was written, and its total is not negative, is
/// the sum of its items, and is what its events give.
pub fn check_record(record: &Record) {
    let json = serde_json::to_string(record).unwrap();
    let read: Record = serde_json::from_str(&json).unwrap();
    assert_eq!(serde_json::to_string(&read).unwrap(), json);
    assert!(read.total >= 0.into(), "{json}");
    let items = read.items.iter().map(|item| item.amount);
    assert_eq!(read.total, items.sum(), "{json}");
    let replayed = read.replay(read.meter).meter.total(read.release);
    assert_eq!(
        (replayed.amount, replayed.unit),
        (read.total, read.unit),
        "{json}"
    );
}
