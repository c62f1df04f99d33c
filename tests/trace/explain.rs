//! `tariffgate explain`, and the words that it shares with `trace`.

use tariffgate_codec_asn1::{
    ChargingTariff, Currency, CurrencySubtariff, Subtariffs, Tariff, TariffDuration,
};
use tariffgate_words as words;

use super::command::run;
use super::scene::{cents, tariff_with};
use super::vector;

fn explain(options: &[&str], name: &str) -> (i32, String, String) {
    run(
        &[&["explain"], options].concat(),
        std::fs::read(vector(name)).unwrap(),
    )
}

#[test]
fn each_kind_of_message_has_its_words() {
    let per_second = "0.10 EUR to connect, then 0.15 EUR a minute, charged per second";
    for (name, words) in [
        ("pairs/currency-per-second.hex", per_second),
        ("pairs/currency-per-second.xml", per_second),
        ("framing/currency-per-second.isup.hex", per_second),
        (
            "pairs/currency-restart-delayed.hex",
            &format!("{per_second}; with restart; waits for START"),
        ),
        (
            "pairs/currency-next-only.hex",
            &format!("the current tariff stays; from 24:00 GMT {per_second}"),
        ),
        (
            "pairs/currency-per-started-minute.hex",
            "1.99 EUR for each started minute",
        ),
        (
            "pairs/currency-minimum-charge.hex",
            "0.50 CHF for the first 30 seconds, then 0.60 CHF a minute, charged per second",
        ),
        ("pairs/currency-free.hex", "free of charge"),
        (
            "pairs/currency-attempt-only.hex",
            "free of charge (0.05 EUR if the call is not answered)",
        ),
        (
            "pairs/pulse-switch-at-0015.hex",
            "1 pulse for each started minute; from 00:15 GMT 2 pulses for each started 30 minutes",
        ),
        (
            "pairs/add-on-currency.hex",
            "1.50 USD once, on top of the tariff",
        ),
        (
            "pairs/add-on-pulse.xml",
            "16 pulses once, on top of the tariff",
        ),
        ("isup-only/accepted.hex", "accepted"),
        ("isup-only/not-accepted.hex", "not accepted"),
        (
            "isup-only/start.hex",
            "charging starts for operator 0.2.262.1.7",
        ),
        (
            "isup-only/stop.hex",
            "charging stops for all operators; the attempt charge applies",
        ),
    ] {
        assert_eq!(
            explain(&["--brief"], name),
            (0, format!("{words}\n"), String::new())
        );
    }
}

#[test]
fn the_manual_shows_the_real_output() {
    let (_, text, _) = explain(&[], "pairs/currency-switch-at-1800.xml");
    assert!(text.contains("from 18:00 GMT 0.06 EUR a minute"));
    assert!(
        include_str!("../../docs/trace.md").contains(&text),
        "{text}"
    );
}

#[test]
fn the_time_unit_is_the_networks_choice() {
    let (_, text, _) = explain(&["--time-unit", "6s"], "pairs/currency-per-second.hex");
    assert!(text.starts_with("0.10 EUR to connect, then 0.0025 EUR for each started 6 seconds\n"));
}

#[test]
fn a_broken_message_is_refused_with_its_field() {
    let (status, text, error) = explain(&[], "refused/factor-too-large.hex");
    assert!(
        status == 1 && text.is_empty() && error.contains("currencyFactor"),
        "{error}"
    );
}

#[test]
fn a_sequence_says_how_it_ends() {
    let line = |steps: &[(u32, u16, bool)], non_cyclic, currency| {
        let step = |&(amount, seconds, one_time): &(u32, u16, bool)| CurrencySubtariff {
            amount: cents(amount),
            duration: TariffDuration::new(seconds).unwrap(),
            one_time,
        };
        let subtariffs = Subtariffs::new(&steps.iter().map(step).collect::<Vec<_>>()).unwrap();
        let tariff = Tariff {
            subtariffs,
            non_cyclic,
            ..Tariff::default()
        };
        words::line(&tariff_with(0, |it| {
            (it.charge, it.currency) = (ChargingTariff::Currency(tariff.into()), currency);
        }))
    };
    assert_eq!(
        line(&[(0, 10, false), (1, 120, false)], false, Currency::EUR),
        "free of charge for the first 10 seconds, then 0.60 EUR a minute for the next 2 minutes, \
         charged per second, then again from the first subtariff"
    );
    assert_eq!(
        line(&[(199, 60, true)], true, Currency::EUR),
        "1.99 EUR for the first minute, then the tariff ends"
    );
    assert_eq!(
        line(&[(50, 0, true)], false, Currency::NO_INDICATION),
        "0.50 in an unnamed currency for the whole call"
    );
}
