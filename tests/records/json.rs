//! The store's own JSON writer, against serde_json and jiff.

use jiff::Timestamp;
use proptest::prelude::*;
use rust_decimal::Decimal;
use tariffgate_engine::records::{Json, MemoryJournal, Record, RecordId, Source};

use super::calls::*;

#[track_caller]
fn assert_same(value: &impl Json) {
    let mut written = Vec::new();
    value.write(&mut written).unwrap();
    let expected = serde_json::to_string(value).unwrap();
    assert_eq!(String::from_utf8(written).unwrap(), expected);
}

#[test]
fn the_records_of_version_1_are_written_again_octet_for_octet() {
    let file = crate::records::version_1::fixture().join("calls-20260302T100000Z-b187fe6b.jsonl");
    let text = std::fs::read_to_string(file).unwrap();
    let mut written = Vec::new();
    for line in text.lines() {
        let record: Record = serde_json::from_str(line).unwrap();
        record.write(&mut written).unwrap();
        written.push(b'\n');
    }
    assert!(!text.is_empty());
    assert_eq!(String::from_utf8(written).unwrap(), text);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_time_is_written_as_jiff_writes_it(
        second in Timestamp::MIN.as_second() + 1..Timestamp::MAX.as_second(),
        fraction in 0..1_000_000_000,
        digits in 0..=9_u32,
    ) {
        let nanosecond = fraction - fraction % 10_i32.pow(digits);
        assert_same(&Timestamp::new(second, nanosecond).unwrap());
    }

    #[test]
    fn a_record_with_any_text_and_amount_is_written_as_serde_writes_it(
        text in r#"[\x00-\x7Fé€\u{2028}"\\]{0,12}"#,
        (run, serial, amount) in any::<(u64, u64, i64)>(),
        scale in 0..=28_u32,
    ) {
        let journal = MemoryJournal::default();
        let mut call = answered(&journal, 1);
        call.note(&journal, None, &text, at(1500));
        call.refuse(&journal, Source::Sip, &text, &text, text.as_bytes(), at(1510));
        let mut record = hang_up(&journal, call, 2001);
        record.details.id = RecordId::new(run, serial);
        record.details.peer = Some(text.as_str().into());
        record.details.called = text;
        record.total = Decimal::new(amount, scale);
        assert_same(&record);
    }
}
