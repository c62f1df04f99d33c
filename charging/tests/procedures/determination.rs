//! The determination point and the time bands of its table.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::{Value, json};
use tariffgate_charging::{DeterminationPoint, Meter};
use tariffgate_codec_asn1::{ChargingTariff, CurrencySubtariff, Message, Tariff};

use crate::messages::*;

fn point(entry: &Value, now: &str) -> DeterminationPoint {
    DeterminationPoint::new(
        &table(json!([entry])).unwrap(),
        "0900123",
        reference(1, 1),
        at(now),
    )
    .unwrap()
}

fn banded(zone: &str, days: &str, from: &str, to: &str) -> Value {
    json!({
        "prefix": "0900", "time_zone": zone, "price": "0.01 EUR per second",
        "setup": "0.1 EUR", "attempt": "0.05 EUR",
        "band": [{"days": days, "from": from, "to": to, "price": "0.02 EUR per second"}],
    })
}

fn office_hours() -> Value {
    banded("Berlin", "mon-fri", "08:00", "18:00")
}

fn priced(each: &str) -> Tariff<CurrencySubtariff> {
    Tariff {
        non_cyclic: true,
        ..full(each, "0.1", "0.05")
    }
}

/// The switch-overs that a receiver expects in a call of `hours`, each with the notice it had.
fn switch_overs(entry: &Value, from: &str, hours: u64) -> Vec<(Timestamp, Duration)> {
    let (mut point, mut meter, mut found) = (point(entry, from), Meter::default(), Vec::new());
    let end = at(from) + Duration::from_secs(hours * 3600);
    while let Some(now) = point.poll_timeout().filter(|due| *due < end) {
        assert_eq!(
            meter.next_switch_over(now),
            None,
            "a stored next tariff was replaced"
        );
        meter
            .apply(&point.poll_transmit(now).unwrap(), now)
            .unwrap();
        found.extend(
            meter
                .next_switch_over(now)
                .map(|at| (at, at.duration_since(now).unsigned_abs())),
        );
    }
    found.retain(|(at, _)| *at < end);
    found
}

fn instants(entry: &Value, from: &str, hours: u64) -> Vec<String> {
    switch_overs(entry, from, hours)
        .iter()
        .map(|(at, _)| at.strftime("%a %H:%M").to_string())
        .collect()
}

#[test]
fn the_first_next_tariff_repeats_the_set_up_and_attempt_charges() {
    let mut point = point(&office_hours(), "10:00:00");
    assert_eq!(
        point.poll_transmit(at("10:00:00")),
        Some(switching(priced("0.02"), priced("0.01"), "17:00"))
    );
    assert_eq!(point.poll_transmit(at("17:00:59")), None);
    assert_eq!(
        point.poll_transmit(at("17:01:00")),
        Some(next_only(priced("0.02"), "07:00"))
    );
}

#[test]
fn a_switch_over_is_not_announced_more_than_23_h_45_min_ahead() {
    let saturday = "2026-03-07T12:00:00Z";
    let mut point = point(&office_hours(), saturday);
    assert_eq!(
        point.poll_transmit(at(saturday)),
        Some(crgt(priced("0.01")))
    );
    let due = point.poll_timeout().unwrap();
    assert_eq!(due, at("2026-03-08T07:16:00Z"));
    assert_eq!(
        point.poll_transmit(due),
        Some(next_only(priced("0.02"), "07:00"))
    );
}

#[test]
fn each_later_next_tariff_comes_at_least_12_minutes_ahead() {
    let found = switch_overs(&banded("UTC", "mon-sun", "23:45", "24:00"), "10:00:00", 72);
    assert_eq!(found.len(), 6);
    let allowed = Duration::from_secs(12 * 60)..=Duration::from_secs(23 * 3600 + 45 * 60);
    assert!(
        found.iter().all(|(_, notice)| allowed.contains(notice)),
        "{found:?}"
    );
}

#[test]
fn a_missed_switch_over_is_made_good_with_the_current_tariff() {
    let mut point = point(&office_hours(), "10:00:00");
    point.poll_transmit(at("10:00:00")).unwrap();
    let late = point.poll_transmit(at("2026-03-03T07:30:00Z"));
    assert_eq!(
        late,
        Some(switching(priced("0.02"), priced("0.01"), "17:00"))
    );
}

#[test]
fn bands_follow_daylight_saving() {
    // Summer time begins on Sunday 29 March 2026 at 01:00 GMT and ends on 25 October at 01:00 GMT.
    assert_eq!(
        instants(&office_hours(), "2026-03-27T12:00:00Z", 78),
        ["Fri 17:00", "Mon 06:00", "Mon 16:00"]
    );
    let night = banded("Berlin", "sun", "02:30", "04:00");
    assert_eq!(
        instants(&night, "2026-03-28T12:00:00Z", 24),
        ["Sun 01:00", "Sun 02:00"]
    );
    assert_eq!(
        instants(&night, "2026-10-24T12:00:00Z", 24),
        ["Sun 00:30", "Sun 01:00", "Sun 01:30", "Sun 03:00"]
    );
}

#[test]
fn a_band_may_run_over_midnight_and_the_end_of_the_week() {
    let entry = banded("Kathmandu", "Sunday, wed", "22:00", "06:00");
    assert_eq!(
        instants(&entry, "10:00:00", 7 * 24),
        ["Wed 16:15", "Thu 00:15", "Sun 16:15", "Mon 00:15"]
    );
}

#[test]
fn a_price_that_never_changes_needs_one_message() {
    let mut entry = office_hours();
    entry["band"][0]["price"] = "0.60 EUR per minute charged per second".into();
    entry["subscriber_charge"] = true.into();
    let mut point = point(&entry, "10:00:00");
    assert_eq!(
        point.poll_transmit(at("10:00:00")),
        Some(crgt(priced("0.01")).billed())
    );
    assert_eq!(point.poll_timeout(), None);
}

#[test]
fn the_longest_prefix_wins() {
    let table = table(json!([
        {"prefix": "09", "name": "short", "price": "free"},
        {"prefix": ["0900", "+49900"], "name": "long", "price": "free"},
    ]))
    .unwrap();
    let name = |called| {
        let point = DeterminationPoint::new(&table, called, reference(1, 1), at("10:00:00"))?;
        point.name().map(str::to_owned)
    };
    let found =
        ["09001", "+499001", "0901", "0", "é", ""].map(|called| name(called).unwrap_or_default());
    assert_eq!(found, ["long", "long", "short", "", "", ""]);
}

#[test]
fn the_tariff_can_be_changed_and_added_to_in_the_same_unit() {
    let table = table(json!([
        office_hours(),
        {"prefix": "1", "price": "0.03 EUR per second"},
        {"prefix": "2", "price": "1 pulse per 10s"},
    ]))
    .unwrap();
    let (mut point, now) = (point(&office_hours(), "10:00:00"), at("10:05:00"));
    point.poll_transmit(now).unwrap();
    assert!(point.change(&table, "2", true, now).is_err());
    point.change(&table, "1", true, now).unwrap();
    // With only a current tariff, the message also deletes the next one.
    let changed = crgt(non_cyclic(&[per_second("0.03", 0)])).restart();
    assert_eq!(
        (point.poll_transmit(now), point.poll_timeout()),
        (Some(changed), None)
    );
    assert_eq!(point.add_on(dec("1.49")), Ok(add_on("1.49")));
    assert!(point.add_on(dec("1.0000001")).is_err() && point.add_on(dec("-1")).is_err());
}

#[test]
fn a_free_entry_has_the_unit_that_it_names() {
    let entry = json!({"prefix": "", "price": "free", "unit": "pulses"});
    let message = point(&entry, "10:00:00").poll_transmit(at("10:00:00"));
    assert!(
        matches!(message, Some(Message::Tariff(crgt)) if matches!(crgt.charge, ChargingTariff::Pulse(_)))
    );
}

#[test]
fn faulty_tables_are_named() {
    let with = |key: &str, value: Value| {
        let mut entry = office_hours();
        entry[key] = value;
        entry
    };
    let twice = json!([{"to": "12:00", "price": "free"}, {"days": "tue", "from": "11:45", "price": "free"}]);
    for (entry, fault) in [
        (
            banded("Berlin", "mon", "08:10", "18:00"),
            "band 1: a switch-over must be at a quarter hour GMT, and 08:10 is not; the nearest are 08:00 and 08:15",
        ),
        (
            banded("Odd", "mon", "08:00", "18:05"),
            "the nearest are 07:50 and 08:05",
        ),
        (
            banded("Mars", "mon", "08:00", "18:00"),
            "time zone \"Mars\" is not known",
        ),
        (banded("UTC", "mo", "08:00", "18:00"), "no weekday"),
        (banded("UTC", "mon", "8am", "18:00"), "no time of day"),
        (banded("UTC", "mon", "08:00", "24:15"), "no time of day"),
        (banded("UTC", "mon", "08:00", "08:00"), "differ from `to`"),
        (with("time_zone", Value::Null), "need a `time_zone`"),
        (with("price", json!([])), "no price on monday at 00:00"),
        (
            with("band", twice),
            "band 2: it overlaps an earlier band on tuesday at 11:45",
        ),
        (with("setup", "1 USD".into()), "mixes EUR and USD"),
        (with("prefix", json!(["0900", "0900"])), "listed twice"),
        (with("prefix", "0900 1".into()), "no prefix"),
        (
            with("prefix", json!([])),
            "tariff number 1: it needs a `prefix`",
        ),
    ] {
        let error = table(json!([entry])).unwrap_err().to_string();
        assert!(error.contains(fault), "{error}");
    }
}
