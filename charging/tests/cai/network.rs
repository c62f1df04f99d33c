//! Clause 5.

use tariffgate_charging::cai::{Element, Scaling, ScalingError};

use crate::phone::{cai, dec};

#[test]
fn outgoing_calls_keep_the_local_tariff_and_get_e3() {
    let local = cai("e1=2 e2=30 e4=1");
    assert_eq!(Scaling::HOME.outgoing(local), cai("e1=2 e2=30 e3=1 e4=1"));
    let roamer = Scaling::roaming(dec("1.35")).unwrap();
    assert_eq!(roamer.outgoing(local), cai("e1=2 e2=30 e3=1.35 e4=1"));
}

#[test]
fn incoming_charges_are_divided_by_e3_and_intervals_are_not() {
    let roamer = Scaling::roaming(dec("2.5")).unwrap();
    let advice = roamer.incoming(cai("e1=5 e2=30 e4=10 e5=1 e6=64 e7=60"));
    let advice = advice.unwrap();
    assert_eq!(advice.cai, cai("e1=2 e2=30 e3=2.5 e4=4 e5=0.4 e6=64 e7=60"));
    assert_eq!(advice.rounded, []);
}

#[test]
fn a_rounded_quotient_is_reported() {
    let roamer = Scaling::roaming(dec("3")).unwrap();
    let advice = roamer.incoming(cai("e1=2 e2=30 e4=3")).unwrap();
    assert_eq!(advice.cai, cai("e1=0.7 e2=30 e3=3 e4=1"));
    let rounded = advice
        .rounded
        .iter()
        .map(|r| (r.element, r.wanted, r.shown));
    assert!(rounded.eq([(Element::E1, dec("2"), dec("2.1"))]));
}

#[test]
fn what_e3_cannot_express_is_refused() {
    assert_eq!(Scaling::roaming(dec("0")), Err(ScalingError::Zero));
    assert!(Scaling::roaming(dec("1.005")).is_err());
    let tiny = Scaling::roaming(dec("0.01")).unwrap();
    let error = tiny.incoming(cai("e4=10")).unwrap_err().to_string();
    assert!(
        error.starts_with("e4 (units on receipt) is 1000"),
        "{error}"
    );
}
