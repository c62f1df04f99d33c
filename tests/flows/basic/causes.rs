//! Both cause tables, the Reason header, and each peer's exceptions.

use tariffgate_ss7::isup::{Cause, Location};

use super::*;

#[rustfmt::skip]
const CAUSES: &[(&[u16], u8)] = &[
    (&[404, 485], 1), (&[604], 2), (&[486, 600], 17), (&[480], 20), (&[402, 403, 603, 607, 608], 21), (&[410], 22),
    (&[433], 24), (&[483], 25), (&[502], 27), (&[484], 28), (&[422], 31), (&[503], 41),
    (&[488], 50), (&[417, 501], 79), (&[606], 88), (&[513], 95), (&[408, 504], 102),
    (&[400, 414, 416, 420, 421], 111), (&[302, 401, 405, 415, 481, 487, 491, 500, 580, 699], 127),
];

#[rustfmt::skip]
const STATUSES: &[(&[u8], u16)] = &[
    (&[1, 5], 404), (&[2, 3], 604), (&[17], 486), (&[16, 18, 19, 20, 31], 480), (&[21, 52, 53, 54, 55, 57, 87, 90], 403),
    (&[22, 23], 410), (&[24], 433), (&[25], 483), (&[27], 502), (&[28], 484),
    (&[29, 63, 69, 70, 79], 501), (&[34, 41, 42, 44, 47], 503), (&[50, 65], 488), (&[88], 606),
    (&[102], 504), (&[111], 400),
];

#[track_caller]
fn assert_cause(lab: &Lab, status: u16, extra: Extra, cause: u8) -> Cause {
    let circuit = lab.dial(2, iam(NUMBER));
    lab.expect_invite(IMS).reject(status, extra);
    circuit.expect_release(cause)
}

#[track_caller]
fn assert_status(lab: &Lab, cause: u8, location: Location, status: u16) {
    let caller = lab.invite(IMS, NUMBER, offer());
    let circuit = lab.expect_iam();
    circuit.send(proceeding());
    caller.expect(183);
    circuit.send(Message::rel(&Cause::new(cause, location)));
    circuit.expect(M::RLC);
    assert_eq!(cause_in(&caller.expect_failure(status)), Some(cause));
}

#[test]
fn each_status_has_its_cause() {
    let lab = Lab::new();
    for (statuses, cause) in CAUSES {
        for status in *statuses {
            let location = assert_cause(&lab, *status, bare(), *cause).location;
            assert_eq!(location.0, if *status >= 600 { 0 } else { 10 });
            assert_eq!(lab.records().pop().unwrap().cause, Some(*cause));
        }
    }
    lab.finish();
}

#[test]
fn each_cause_has_its_status_and_a_reason_that_agrees() {
    let lab = Lab::new();
    for cause in 1..=127 {
        let row = STATUSES.iter().find(|(causes, _)| causes.contains(&cause));
        assert_status(&lab, cause, Location::TRANSIT, row.map_or(500, |row| row.1));
    }
    assert_status(&lab, 21, Location::USER, 603);
    lab.finish();
}

#[test]
fn a_q850_reason_overrides_the_table() {
    let lab = Lab::new();
    assert_cause(
        &lab,
        480,
        bare().header("Reason", "Q.850;cause=18;text=\"x\""),
        18,
    );
    assert_cause(&lab, 486, bare().header("Reason", "SIP;cause=600"), 17);
    assert_cause(&lab, 486, bare().header("Reason", "Q.850;cause=999"), 17);

    let (caller, circuit) = lab.call_from_sip();
    caller.ask(
        "BYE",
        bare().header("Reason", "SIP;cause=200, Q.850;cause=41"),
        200,
    );
    circuit.expect_release(41);

    let caller = lab.invite(IMS, NUMBER, offer());
    caller.cancel(bare().header("Reason", "Q.850;cause=19"));
    caller.expect_failure(487);
    lab.expect_iam().expect_release(19);

    let (caller, circuit) = lab.call_from_sip();
    circuit.release(38);
    assert_eq!(cause_in(&caller.accept("BYE")), Some(38));
    lab.finish();
}

#[test]
fn a_peer_has_its_own_exceptions() {
    let exceptions = "status_to_cause = { 480 = 18 }\ncause_to_status = { 34 = 480 }";
    let lab = two_peers(Setup::new().peer(exceptions), "").start();
    assert_cause(&lab, 480, bare(), 18);
    assert_cause(&lab, 486, bare(), 17);
    assert_status(&lab, 34, Location::TRANSIT, 480);
    let other = lab.invite(OTHER, NUMBER, offer());
    lab.expect_iam().release(34);
    other.expect_failure(503);
    lab.finish();
}
