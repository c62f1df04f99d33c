//! Advice of charge for a SIP caller.

use rust_decimal::Decimal;
use tariffgate_codec_xml::aoc::{Advice, MEDIA_TYPE, Recorded};
use tariffgate_sip as sip;

use super::prelude::*;

fn advised(gets: &str) -> Lab {
    let setup = Setup::new().peer(&format!("gets = '{gets}'"));
    setup.charging("advice_interval_ms = 20000").start()
}

#[track_caller]
fn assert_advises(message: &sip::Message, words: &[&str]) {
    let xml = bodies(message, MEDIA_TYPE).concat();
    assert!(
        words.iter().all(|word| xml.contains(word)),
        "{}",
        text(message)
    );
}

/// The amount of the AOC-E, if there is one.
pub fn final_advice(message: &sip::Message) -> Option<Decimal> {
    let xml = bodies(message, MEDIA_TYPE).pop()?;
    match Advice::read(xml.as_bytes()).unwrap().0.end? {
        Recorded::Amount(price) => Some(price.amount),
        _ => Some(Decimal::ZERO),
    }
}

#[test]
fn the_caller_gets_the_rates_the_subtotals_and_the_total() {
    for caller_releases in [true, false] {
        let lab = advised("advice");
        let (caller, circuit) = lab.calling_from_sip(offer().rel100());
        circuit.charge(&crgt(full("0.01", "0.5", "0")));
        let progress = caller.confirm(caller.expect(183));
        assert_advises(&progress, &["<aoc-s>", ">0.01<", ">0.50<", ">EUR<"]);
        assert_eq!(tariffs_in(&progress), []);
        circuit.send(Isup::anm());
        caller.told(200);
        lab.advance(20.0);
        // 0.5 + 20 x 0.01
        assert_advises(&caller.accept("INFO"), &["<aoc-d>", "subtotal", ">0.70<"]);
        lab.advance(5.0);
        circuit.charge(&crgt(flat("0.03")));
        assert_advises(&caller.accept("INFO"), &["<aoc-s>", ">0.03<"]);
        lab.advance(10.0);
        let last = if caller_releases {
            let ok = caller.bye();
            circuit.expect_release(16);
            ok
        } else {
            circuit.release(16);
            caller.accept("BYE")
        };
        // 0.5 + 25 x 0.01 + 10 x 0.03
        assert_eq!(final_advice(&last), Some(lab.bill("1.05").total));
    }
}

#[test]
fn no_subtotal_is_sent_while_the_total_stands_still() {
    let lab = advised("both");
    let (caller, circuit) = lab.call_from_sip();
    let tariff = crgt(cyclic(&[once("2", 0)]));
    circuit.charge(&tariff);
    let info = caller.accept("INFO");
    assert_advises(&info, &["<aoc-s>", "flat-rate"]);
    assert_eq!(tariffs_in(&info), [tariff]);
    lab.advance(20.0);
    assert_advises(&caller.accept("INFO"), &["<aoc-d>", ">2.00<"]);
    lab.advance(600.0);
    clear_to_sip(&circuit, &caller);
    lab.bill("2");
}

#[test]
fn a_failure_and_a_487_carry_the_attempt_charge() {
    for (cancels, attempt) in [(true, "0.2"), (false, "0.2"), (false, "0")] {
        let lab = advised("advice");
        let (caller, circuit) = lab.calling_from_sip(offer());
        circuit.charge(&crgt(full("0.01", "0.5", attempt)));
        if cancels {
            caller.cancel(bare());
            circuit.expect_release(16);
        } else {
            circuit.release(17);
        }
        let failure = caller.expect_failure(if cancels { 487 } else { 486 });
        let total = Some(lab.bill(attempt).total).filter(|total| !total.is_zero());
        assert_eq!(final_advice(&failure), total);
    }
}

#[test]
fn a_call_that_the_gateway_cuts_off_has_its_total_in_the_bye() {
    let setup = Setup::new().peer("gets = 'advice'");
    let lab = setup
        .charging("sequence_end = 'release'\nadvice_interval_ms = 0")
        .start();
    let (caller, circuit) = lab.call_from_sip();
    circuit.charge(&crgt(non_cyclic(&[pulses(2, 10_000, 30)])));
    assert_advises(&caller.accept("INFO"), &[">UNIT<"]);
    lab.advance(30.0);
    let bye = expect_cut_off(&circuit, &caller);
    assert_eq!(final_advice(&bye), Some(lab.bill("6").total));
}
