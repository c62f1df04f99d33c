//! From tariffs to CAI messages. Times are milliseconds from 09:58:00.

use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rust_decimal::Decimal;
use tariffgate_charging::cai::{
    CallKind, Cause, Derivation, DeriveError, DeriveOptions, Handset, Scaling, Series, Sim,
};
use tariffgate_charging::{Due, Meter, MeterOptions};

use crate::phone::{FIRST, PIN2, dec};
use crate::tariffs::{at, message};

#[derive(Clone, Debug)]
struct Call {
    events: Vec<(u64, String)>,
    release: u64,
    meter: MeterOptions,
    options: DeriveOptions,
}

impl Call {
    /// Answered at 0, with 0.10 EUR to the unit unless it is in pulses.
    fn new(tariff: &str, release: u64) -> Self {
        let mut options = DeriveOptions::default();
        options.price_per_unit = (!tariff.contains("pulses")).then(|| dec("0.10"));
        Self {
            events: vec![(0, tariff.into()), (0, "answer".into())],
            release,
            meter: MeterOptions::default(),
            options,
        }
    }

    fn then(mut self, millis: u64, event: &str) -> Self {
        self.events.push((millis, event.into()));
        self
    }

    /// The meter after the events before `end`. A refused message changes nothing.
    fn replay(&self, end: u64, mut observe: impl FnMut(&Meter, u64)) -> Meter {
        let mut meter = Meter::new(self.meter);
        for (millis, event) in self.events.iter().filter(|(millis, _)| *millis < end) {
            match event.as_str() {
                "answer" => meter.answer(at(*millis)),
                text => drop(meter.apply(&message(text), at(*millis))),
            }
            observe(&meter, *millis);
        }
        meter
    }

    fn derive(&self) -> Result<Series, DeriveError> {
        let mut derivation = Derivation::new(self.options);
        self.replay(u64::MAX, |meter, millis| {
            derivation.observe(meter, at(millis)).unwrap()
        });
        derivation.finish(at(self.release))
    }

    #[track_caller]
    fn assert_series(&self, expected: &[&str]) -> Series {
        let series = self.derive().unwrap();
        let lines = series.messages.iter().map(|message| {
            let elements = message
                .cai
                .iter()
                .map(|(e, value)| format!(" {e}={}", value.normalize()));
            format!(
                "{}:{}",
                message.at.as_secs_f64(),
                elements.collect::<String>()
            )
        });
        assert_eq!(lines.collect::<Vec<_>>(), expected);
        series
    }

    #[track_caller]
    fn assert_exact(&self, expected: &[&str]) {
        assert_eq!(self.assert_series(expected).largest_error, None);
    }

    #[track_caller]
    fn assert_error(&self, amount: &str, cause: Cause) {
        let error = self.derive().unwrap().largest_error.unwrap();
        assert_eq!((error.amount, error.cause), (dec(amount), cause));
        assert_eq!(
            self.differences(&self.derive().unwrap(), &[millis(error.at)]),
            [error.amount]
        );
    }

    /// Handset less tariff meter, in the tariff's unit, for a release at each of these times.
    fn differences(&self, series: &Series, releases: &[u64]) -> Vec<Decimal> {
        let mut handset = Handset::new(Sim::new(PIN2));
        handset
            .handle_call(FIRST, CallKind::Outgoing, Duration::ZERO)
            .unwrap();
        let mut messages = series.messages.iter().peekable();
        let price = self.options.price_per_unit.unwrap_or(Decimal::ONE);
        let difference = |&release: &u64| {
            while let Some(message) = messages.next_if(|m| millis(m.at) <= release) {
                handset.handle_cai(FIRST, &message.cai, message.at).unwrap();
            }
            handset
                .handle_timeout(Duration::from_millis(release))
                .unwrap();
            // Which comes first of a message and a release in the same millisecond is open.
            let message_first = release == self.release || self.meter.due == Due::InArrears;
            let mut meter = self.replay(release + u64::from(message_first), |_, _| ());
            meter.release(at(release));
            handset.ccm() / self.options.scaling.e3() * price - meter.total(at(release)).amount
        };
        releases.iter().map(difference).collect()
    }
}

fn millis(time: Duration) -> u64 {
    time.as_millis() as u64
}

#[test]
fn the_first_unit_goes_into_e4_with_the_set_up_charge() {
    Call::new("pulses 1/60000 setup=2", 30_000).assert_exact(&["0.001: e1=1 e2=60 e3=1 e4=3"]);
}

#[test]
fn the_first_unit_counts_once_when_a_change_or_the_release_comes_with_the_answer() {
    let first = |release| Call::new("pulses 3/60000", release);
    for (call, units) in [
        (first(0), "3"),
        (first(61_000).then(0, "pulses 1/60000"), "4"),
        (first(30_000).then(0, "pulses 1/60000 restart"), "4"),
        (first(30_000).then(0, "stop"), "3"),
    ] {
        let series = call.derive().unwrap();
        assert_eq!([series.ccm, series.total.amount], [dec(units); 2]);
        assert_eq!(series.largest_error, None);
    }
}

#[test]
fn a_release_at_the_end_of_a_minute_is_not_charged_the_next() {
    let ccm = |release| Call::new("pulses 1/60000", release).derive().unwrap().ccm;
    assert_eq!([60_000, 60_001].map(ccm), [dec("1"), dec("2")]);
}

#[test]
fn charges_in_arrears_need_no_e4() {
    let mut call = Call::new("pulses 1/60000", 120_000);
    call.meter.due = Due::InArrears;
    call.assert_exact(&["0: e1=1 e2=60 e3=1"]);
}

#[test]
fn a_minimum_charge_is_one_message_with_e7() {
    Call::new("0.5/0:60 0.01/s", 600_000).assert_exact(&["0.001: e1=0.1 e2=1 e3=1 e4=5 e7=60"]);
}

#[test]
fn a_cycle_of_one_charge_is_one_message() {
    Call::new("0.2/0:60 cyclic", 3_600_000).assert_exact(&["0.001: e1=2 e2=60 e3=1 e4=2"]);
}

#[test]
fn a_switch_over_is_sent_in_the_interval_before_it() {
    Call::new("pulses 1/10000 | 2/30000", 300_000)
        .assert_exact(&["0.001: e1=1 e2=10 e3=1 e4=1", "105.001: e1=2 e2=30 e7=10"]);
}

#[test]
fn an_add_on_is_an_e4_and_stop_ends_the_timing() {
    let call = Call::new("0.01/s", 90_000)
        .then(12_345, "add=1.5")
        .then(30_500, "stop");
    call.assert_exact(&[
        "0.001: e1=0.1 e2=1 e3=1 e4=0.1",
        "12.346: e4=15",
        "29.501: e2=0",
    ]);
}

#[test]
fn a_large_charge_is_split_and_a_long_interval_is_sent_each_time() {
    Call::new("100/0", 1_000).assert_exact(&["0.001: e3=1 e4=819.1", "0.001: e4=180.9"]);
    Call::new("pulses 1/1800000", 2_000_000).assert_exact(&["0.001: e3=1 e4=1", "1800.001: e4=1"]);
}

#[test]
fn a_free_call_gets_a_message_and_a_failed_call_its_attempt_charge() {
    Call::new("0/s", 5_000).assert_exact(&["0.001: e3=1"]);
    let mut failed = Call::new("0.01/s attempt=0.3", 20_000);
    failed.events.pop();
    failed.assert_exact(&["0: e3=1 e4=3"]);
}

#[test]
fn a_roamer_gets_the_same_elements_with_e3() {
    let mut call = Call::new("pulses 2/30000", 100_000);
    call.options.scaling = Scaling::roaming(dec("1.25")).unwrap();
    assert_eq!(
        call.assert_series(&["0.001: e1=2 e2=30 e3=1.25 e4=2"]).ccm,
        dec("10")
    );
}

#[test]
fn operators_that_charge_together_share_the_timer() {
    let call = Call::new("0.004/s", 90_000).then(0, "0.006/s operator=2");
    call.assert_exact(&["0.001: e1=0.1 e2=1 e3=1 e4=0.1"]);
}

#[test]
fn each_error_is_reported_with_its_cause() {
    Call::new("0.123/0", 1_000).assert_error("-0.003", Cause::UnitResolution);
    Call::new("0.0025/s", 60_000).assert_error("-0.01", Cause::UnitResolution);
    Call::new("pulses 1/250", 60_000).assert_error("-1", Cause::TimeResolution);
    Call::new("82/s", 60_000).assert_error("-0.81", Cause::UnitRange);
    let two = Call::new("0.05/s", 60_000).then(500, "0.01/s operator=2");
    two.assert_error("-0.09", Cause::SeveralRates);
}

#[test]
fn rounding_does_not_add_up_over_ten_hours() {
    let call = Call::new("0.123/0:60 cyclic", 36_000_000);
    call.assert_error("0.005", Cause::UnitResolution);
    assert_eq!(call.derive().unwrap().ccm, dec("738"));
}

#[test]
fn what_cannot_be_derived_is_refused() {
    let with_price = |tariff, price: Option<&str>, release| {
        let mut call = Call::new(tariff, release);
        call.options.price_per_unit = price.map(dec);
        call.derive().unwrap_err()
    };
    assert!(matches!(
        with_price("1/s", None, 1),
        DeriveError::PriceNeeded(_)
    ));
    assert!(matches!(
        with_price("1/s", Some("0"), 1),
        DeriveError::Price(_)
    ));
    assert_eq!(
        with_price("pulses 1/0", Some("1"), 1),
        DeriveError::PriceForPulses
    );
    assert_eq!(
        with_price("999999000/0", Some("0.01"), 1),
        DeriveError::TooManyMessages
    );
    assert_eq!(
        with_price("1/s", Some("1"), 32 * 86_400_000),
        DeriveError::TooLong
    );
}

/// What the generated tariffs are made of.
#[derive(Clone, Copy)]
struct Choices {
    unit: &'static str,
    amounts: &'static [&'static str],
    intervals: &'static [&'static str],
    operators: u8,
}

const FITTING_EUROS: Choices = Choices {
    unit: "",
    amounts: &["0", "0.01", "0.02", "0.35", "81.91"],
    intervals: &["s", "s", "0"],
    operators: 1,
};
const FITTING_PULSES: Choices = Choices {
    unit: "pulses",
    amounts: &["0", "1", "2", "255"],
    intervals: &["0", "700", "2000", "7500", "60000", "900000"],
    operators: 1,
};
const ANY_EUROS: Choices = Choices {
    amounts: &["0", "0.0000007", "0.0025", "0.01", "0.123", "99.5"],
    operators: 3,
    ..FITTING_EUROS
};
const ANY_PULSES: Choices = Choices {
    intervals: &["0", "450", "2000", "7550", "60050"],
    operators: 3,
    ..FITTING_PULSES
};

fn any_tariff(choices: Choices) -> impl Strategy<Value = String> {
    use prop::sample::select;
    let subtariff = (
        select(choices.amounts),
        select(choices.intervals),
        1..90_u32,
    );
    let subtariff =
        subtariff.prop_map(|(amount, interval, limit)| format!("{amount}/{interval}:{limit}"));
    let ending = select(&["", " cyclic", "unlimited"][..]);
    let parts = (
        prop::collection::vec(subtariff, 1..=4),
        ending,
        select(choices.amounts),
    );
    parts.prop_map(|(subtariffs, ending, setup)| {
        let sequence = subtariffs.join(" ");
        match ending {
            "unlimited" => format!("setup={setup} {}", sequence.rsplit_once(':').unwrap().0),
            _ => format!("setup={setup} {sequence}{ending}"),
        }
    })
}

fn any_call(choices: Choices) -> impl Strategy<Value = Call> {
    use prop::sample::select;
    let unit = choices.unit;
    let crgt = move || {
        let next = prop::option::weighted(0.3, any_tariff(choices));
        let control = select(&["", "", "restart", "delayed"][..]);
        (1..=choices.operators, control, any_tariff(choices), next).prop_map(
            move |(operator, control, current, next)| {
                let next = next.map(|next| format!(" | {next}")).unwrap_or_default();
                format!("{unit} operator={operator} {control} {current}{next}")
            },
        )
    };
    let event = prop_oneof![
        4 => crgt(),
        2 => select(choices.amounts).prop_map(move |amount| format!("{unit} add={amount}")),
        1 => select(&["start", "start", "stop"][..]).prop_map(String::from),
    ];
    // Whole seconds make events meet charges; other times make them miss the handset's tenths.
    let time = || {
        prop_oneof![
            (1..240_u64).prop_map(|seconds| seconds * 1000),
            1..240_000_u64
        ]
    };
    let events = prop::collection::vec((time(), event), 0..5);
    (crgt(), events, time(), any::<bool>(), 1..300_i64).prop_map(
        |(first, mut events, release, arrears, e3)| {
            let mut call = Call::new(&first, release);
            events.retain(|(millis, _)| *millis <= release);
            events.sort();
            call.events.extend(events);
            call.meter.due = if arrears {
                Due::InArrears
            } else {
                Due::InAdvance
            };
            call.options.scaling = Scaling::roaming(Decimal::new(e3, 2)).unwrap();
            call
        },
    )
}

/// The differences around the events, the messages and the reported error, and in between.
fn sampled_differences(call: &Call, series: &Series) -> Vec<Decimal> {
    let marks = (call.events.iter().map(|(millis, _)| *millis))
        .chain(
            series
                .messages
                .iter()
                .take(15)
                .map(|message| millis(message.at)),
        )
        .chain(series.largest_error.map(|error| millis(error.at)))
        .chain((0..call.release).step_by(20_000))
        .chain([call.release]);
    let mut releases: Vec<u64> = (marks.flat_map(|mark| [mark.saturating_sub(1), mark, mark + 1]))
        .chain((0..call.release).step_by(3_371))
        .filter(|release| (1..=call.release).contains(release))
        .collect();
    releases.sort_unstable();
    releases.dedup();
    call.differences(series, &releases)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 96,
        rng_seed: RngSeed::Fixed(22_024),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn the_handset_equals_the_meter_where_the_tariff_fits(
        call in prop_oneof![any_call(FITTING_EUROS), any_call(FITTING_PULSES)],
    ) {
        let series = call.derive().unwrap();
        prop_assert_eq!(series.largest_error, None);
        prop_assert!(sampled_differences(&call, &series).iter().all(Decimal::is_zero));
    }

    #[test]
    fn the_handset_stays_within_the_reported_error_and_reaches_it(
        call in prop_oneof![any_call(ANY_EUROS), any_call(ANY_PULSES)],
    ) {
        let series = call.derive().unwrap();
        let reported = series.largest_error.map_or(Decimal::ZERO, |error| error.amount.abs());
        let differences = sampled_differences(&call, &series);
        let largest = differences.iter().map(Decimal::abs).max().unwrap();
        let at_answer = series.largest_error.is_some_and(|error| error.at.is_zero());
        prop_assert!(largest == reported || (at_answer && largest < reported));
        let price = call.options.price_per_unit.unwrap_or(Decimal::ONE);
        prop_assert!(differences.iter().all(|ahead| *ahead <= price * dec("0.05")));
    }
}
