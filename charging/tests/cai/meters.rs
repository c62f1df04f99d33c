//! Clause 4.2: CCM, ACM, ACMmax and the PUCT.

use std::time::Duration;

use tariffgate_charging::cai::{CallId, CallKind, Handset, HandsetError, Puct, Sim};

use crate::phone::{FIRST, PIN2, Phone, SECOND, dec, seconds};

/// A handset whose only call has ended with the ACM at its limit of 5.
fn used_up() -> Phone {
    let mut phone = Phone::limited(5, "e3=1 e4=5");
    phone.has_ended(0.0, FIRST);
    phone
}

#[test]
fn the_ccm_stays_until_the_next_call_and_the_acm_goes_on() {
    let mut phone = Phone::calling("e1=0.1 e2=10 e3=0.01");
    phone.release(30.0, FIRST);
    phone.shows(1000.0, "0.003");
    phone.begin(1000.0, FIRST, CallKind::Incoming, "e3=1 e4=0.2");
    phone.shows(1000.0, "0.2");
    assert_eq!(phone.acm(1000.0), 2);
}

#[test]
fn switching_off_loses_the_ccm_but_no_units() {
    let mut phone = Phone::calling("e1=1 e2=1 e3=1");
    phone.0.handle_switch_off(seconds(3.0)).unwrap();
    phone.shows(100.0, "0");
    assert_eq!(phone.acm(100.0), 3);
}

#[test]
fn at_the_limit_a_call_finishes_its_interval() {
    let mut phone = Phone::limited(2, "e1=1 e2=30 e3=1");
    assert_eq!(phone.acm(89.999), 2);
    assert_eq!(phone.0.poll_event(), None);
    assert_eq!(phone.acm(500.0), 3);
    phone.has_ended(90.0, FIRST);
}

#[test]
fn the_limit_is_seen_when_the_acm_is_written() {
    let mut phone = Phone::limited(3, "e1=1 e2=1 e3=1 e4=1");
    assert_eq!(phone.acm(500.0), 7);
    phone.has_ended(6.0, FIRST);
}

#[test]
fn at_the_limit_a_data_call_finishes_its_data_interval() {
    let mut phone = Phone::limited(2, "e3=1 e5=1 e6=10");
    phone.segments(1.0, 25);
    assert_eq!(phone.0.poll_event(), None);
    phone.segments(2.0, 100);
    phone.has_ended(2.0, FIRST);
    assert_eq!(phone.acm(2.0), 3);
}

#[test]
fn the_limit_ends_every_chargeable_call_and_no_free_one() {
    let mut phone = Phone::limited(1, "e1=1 e2=10 e3=1");
    phone.begin(1.0, SECOND, CallKind::Incoming, "e1=1 e2=14 e3=1");
    phone.begin(2.0, CallId(3), CallKind::Incoming, "e1=0 e2=5 e3=1");
    phone.shows(100.0, "3");
    phone.has_ended(15.0, SECOND);
    phone.has_ended(20.0, FIRST);
    assert!(phone.0.calls().eq([CallId(3)]));
}

#[test]
fn beyond_the_limit_only_emergency_calls_can_be_placed() {
    let mut phone = used_up();
    let attempt = phone.0.handle_call(FIRST, CallKind::Outgoing, seconds(9.0));
    assert_eq!(attempt, Err(HandsetError::Barred));
    phone.shows(9.0, "0");

    phone.begin(10.0, FIRST, CallKind::Emergency, "e1=1 e2=10 e3=1");
    phone.shows(110.0, "10");
    assert_eq!(phone.0.poll_event(), None);
}

#[test]
fn beyond_the_limit_an_incoming_call_lasts_until_it_costs() {
    let mut phone = used_up();
    phone.begin(10.0, FIRST, CallKind::Incoming, "e3=1");
    assert_eq!(phone.0.poll_event(), None);
    phone.receive(50.0, "e1=1 e2=60");
    phone.has_ended(50.0, FIRST);
    assert_eq!(phone.acm(200.0), 5);
}

#[test]
fn a_limit_of_zero_is_no_limit() {
    let mut phone = Phone::limited(0, "e1=800 e2=1 e3=80");
    assert_eq!(phone.acm(100.0), 96 * 64_000);
    assert_eq!(phone.0.poll_event(), None);
}

#[test]
fn only_pin2_resets_the_acm_or_changes_the_limit_or_the_puct() {
    let mut phone = used_up();
    let sim = phone.0.sim_mut();
    let before = sim.clone();
    assert!(sim.reset_acm("0000").is_err());
    assert!(sim.set_acm_max(0, "").is_err());
    assert!(sim.set_puct(Puct::new(dec("1"), "EUR"), "471").is_err());
    assert_eq!(*sim, before);
    assert!(!format!("{sim:?}").contains(PIN2));

    sim.reset_acm(PIN2).unwrap();
    phone.begin(10.0, FIRST, CallKind::Outgoing, "e3=1 e4=2");
    assert_eq!(phone.acm(10.0), 2);
}

#[test]
fn the_puct_prices_the_meters_without_changing_them() {
    let mut phone = Phone::calling("e3=1.25 e4=2.5");
    let puct = Puct::new(dec("0.12"), "CHF");
    phone.0.sim_mut().set_puct(puct, PIN2).unwrap();
    phone.shows(1.0, "3.125");
    let puct = phone.0.sim().puct().unwrap();
    assert_eq!(puct.price(phone.0.ccm()), Some(dec("0.375")));
    assert_eq!(puct.price(phone.0.sim().acm().into()), Some(dec("0.48")));
}

#[test]
fn one_long_step_gives_what_every_timeout_gives() {
    for acm_max in [0, 40, 333] {
        let mut polled = Phone::limited(acm_max, "e1=0.7 e2=0.3 e3=1.1 e7=6.1");
        polled.begin(0.05, SECOND, CallKind::Incoming, "e1=3 e2=7.7 e3=0.4");
        let mut jumped = polled.0.clone();
        let end = seconds(203.0);
        while let Some(due) = polled.0.poll_timeout().filter(|&due| due < end) {
            polled.0.handle_timeout(due).unwrap();
        }
        let [polled, jumped] = [&mut polled.0, &mut jumped].map(|handset| {
            handset.handle_timeout(end).unwrap();
            let events = [handset.poll_event(), handset.poll_event()];
            (handset.ccm(), handset.sim().acm(), events)
        });
        assert_eq!(polled, jumped);
        assert_eq!(polled.2[1].is_some(), acm_max > 0);
    }
}

#[test]
fn impossible_inputs_are_refused() {
    let mut handset = Handset::new(Sim::new(PIN2));
    let now = seconds(5.0);
    let unknown = handset.handle_release(FIRST, now);
    assert_eq!(unknown, Err(HandsetError::UnknownCall(FIRST)));
    for call in (1..=14).map(CallId) {
        handset.handle_call(call, CallKind::Incoming, now).unwrap();
    }
    let again = handset.handle_call(FIRST, CallKind::Incoming, now);
    assert_eq!(again, Err(HandsetError::CallInProgress(FIRST)));
    let one_more = handset.handle_call(CallId(15), CallKind::Incoming, now);
    assert_eq!(one_more, Err(HandsetError::TooManyCalls));
    let back = handset.handle_timeout(seconds(4.0));
    assert_eq!(back, Err(HandsetError::TimeGoesBack));
    let far = handset.handle_timeout(Duration::MAX);
    assert_eq!(far, Err(HandsetError::TooLong(FIRST)));
}
