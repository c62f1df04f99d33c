use jiff::SignedDuration;
use tariffgate_engine::records::{Declined, EventKind, LeftOut, MemoryJournal, Outcome, Source};

use super::calls::*;

#[test]
fn a_call_is_metered_to_the_millisecond_and_replays_to_its_total() {
    let journal = MemoryJournal::default();
    let mut call = answered(&journal, 1);
    assert_eq!(
        call.offer(&journal, &add_on(50), Source::Isup, at(5000)),
        Ok(2)
    );
    // The 0.4 ms would begin an eleventh second, which the record could not account for.
    let release = at(11_000) + SignedDuration::from_micros(400);
    let record = call.finish(
        &journal,
        release,
        16,
        tariffgate_engine::records::Party::Called,
    );
    assert_eq!(
        (record.total.to_string(), record.duration_ms),
        ("0.7".into(), 10_000)
    );
    assert_eq!(
        record.replay(record.meter).meter.items(record.release),
        record.items
    );
    assert_eq!((journal.records(), journal.open_calls()), (vec![record], 0));
}

#[test]
fn a_call_without_message_or_answer_stays_out_of_the_journal() {
    let journal = MemoryJournal::default();
    let mut call = ledger(1);
    let declined = call
        .offer(&journal, &add_on(1), Source::Sip, at(0))
        .unwrap_err();
    call.refuse(
        &journal,
        Source::Sip,
        declined.code(),
        &declined.to_string(),
        b"<x/>",
        at(0),
    );
    call.update(&journal, |details| details.circuit = Some(3));
    assert_eq!(journal.open_calls(), 0);

    call.answer(&journal, at(10));
    call.update(&journal, |details| details.circuit = Some(4));
    journal.interrupt(at(500));
    let [record] = &journal.records()[..] else {
        panic!()
    };
    assert_eq!(
        (record.details.circuit, record.unit, record.duration_ms),
        (Some(4), None, 490)
    );
    assert!(matches!(&record.events[0].what,
        EventKind::Refused { code, .. } if &**code == "add-on-before-start"));
}

#[test]
fn a_message_that_cannot_be_written_is_not_charged() {
    let journal = MemoryJournal::default();
    let mut call = answered(&journal, 1);
    journal.set_full(true);
    let declined = call
        .offer(&journal, &add_on(50), Source::Isup, at(2000))
        .unwrap_err();
    assert_eq!(declined.code(), "not-recorded");
    journal.set_full(false);
    assert_eq!(
        call.offer(&journal, &add_on(7), Source::Isup, at(2000)),
        Ok(2)
    );
    assert_eq!(hang_up(&journal, call, 3000).total.to_string(), "0.19");
}

#[test]
fn only_not_accepted_and_never_sent_void_a_message() {
    for (outcome, total) in [
        (Outcome::Acknowledged { by: reference(9) }, "0.87"),
        (Outcome::Unacknowledged, "0.87"),
        (Outcome::Delivered, "0.87"),
        (Outcome::NotDelivered { status: Some(415) }, "0.87"),
        (Outcome::Discarded, "0.87"),
        (Outcome::NotAccepted, "0.15"),
        (Outcome::NeverSent, "0.15"),
    ] {
        // Two seconds at 1 cent, then three at 25 cents if the change counts.
        let journal = MemoryJournal::default();
        let mut call = answered(&journal, 1);
        let change = call
            .offer(&journal, &tariff(25), Source::Sip, at(3000))
            .unwrap();
        call.outcome(&journal, change, outcome.clone(), at(4000));
        assert_eq!(call.meter().total(at(6000)).amount.to_string(), total);
        journal.interrupt(at(6000));
        let record = hang_up(&journal, call, 6000);
        assert_eq!(
            totals(&journal.records()),
            [(total.into(), true), (total.into(), false)]
        );
        assert_eq!(record.uncounted.len(), usize::from(outcome.voids()));
        let text = serde_json::to_string(&record).unwrap();
        assert_eq!(serde_json::from_str(&text).ok(), Some(record));
    }
}

#[test]
fn a_clock_that_steps_back_gives_no_negative_time() {
    let journal = MemoryJournal::default();
    let mut call = answered(&journal, 1);
    call.offer(&journal, &add_on(5), Source::Isup, at(-60_000))
        .unwrap();
    let record = hang_up(&journal, call, -50_000);
    assert_eq!(
        (record.release, record.total.to_string()),
        (at(1000), "0.16".into())
    );
}

#[test]
fn everything_that_a_peer_can_send_is_bounded() {
    let journal = MemoryJournal::default();
    let mut call = answered(&journal, 1);
    let long = "\u{20ac}".repeat(1000);
    call.update(&journal, |details| details.sip_call_id = Some(long.clone()));
    for _ in 0..100 {
        call.refuse(
            &journal,
            Source::Sip,
            "malformed",
            &long,
            &[0; 9000],
            at(1000),
        );
        call.note(&journal, Some(1), &long, at(1000));
        call.outcome(&journal, 1, Outcome::Delivered, at(1000));
    }
    let add_on = add_on(1);
    let mut offers = (0..5000).map(|_| call.offer(&journal, &add_on, Source::Sip, at(1000)));
    assert_eq!(
        offers.position(|offer| offer == Err(Declined::TooMany)),
        Some(4095)
    );

    let record = hang_up(&journal, call, 1000);
    assert_eq!(record.total.to_string(), "41.06");
    assert_eq!(
        record.left_out,
        LeftOut {
            refused: 84,
            notes: 68,
            outcomes: 96
        }
    );
    assert_eq!(record.details.sip_call_id.unwrap().len(), 510);
    assert!(matches!(&record.events[2].what,
        EventKind::Refused { octets: 9000, raw, .. } if raw.len() == 2048));
}
