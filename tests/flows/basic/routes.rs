//! Routes, rewriting, failover and probes.

use tariffgate_engine::call::Reach;
use tariffgate_ss7::isup::GenericNumber;

use super::*;

#[test]
fn the_longest_prefix_wins_and_rewrites_the_numbers() {
    let route = "[[route]]\nprefix = '0900'\nreplace = '+49900'\nto = ['spare']
        calling_prefix = '+4940'\ncalling_replace = '+4941'";
    let lab = two_trunks(Setup::new()).tables(route).start();
    assert_eq!(called(&iam_for(&lab, "0901", offer())).1, "0901");
    let caller = lab.invite(IMS, "0900123", offer());
    let circuit = lab.expect_iam_at(3);
    assert_eq!(called(circuit.iam()), (3, "900123".into()));
    assert_eq!(
        circuit
            .iam()
            .require::<GenericNumber>()
            .unwrap()
            .number
            .digits
            .as_str(),
        "41555"
    );
    circuit.release(17);
    caller.expect_failure(486);
    let details = &lab.finish()[1].details;
    assert_eq!(details.trunk.as_deref(), Some("spare"));
    assert_eq!(details.called, "0900123");
}

#[test]
fn a_number_without_a_route_is_refused() {
    let routes =
        "[[route]]\nprefix = '+49'\nto = ['pstn']\n[[route]]\nprefix = '+49'\nto = ['ims']";
    let lab = Setup::new().tables(routes).start();
    lab.invite(IMS, "+33123", offer()).expect_failure(404);
    lab.dial(2, iam("+33123")).expect_release(3);
    assert_eq!(lab.finish().len(), 2);
}

#[test]
fn calls_take_turns_on_a_shared_route() {
    let lab = two_peers(Setup::new(), "").tables("share = true").start();
    for peer in [IMS, OTHER, IMS] {
        let circuit = lab.dial(2, iam(NUMBER));
        lab.expect_invite(peer).reject(486, bare());
        circuit.expect_release(17);
    }
    lab.finish();
}

#[test]
fn a_trunk_that_is_full_or_out_of_reach_is_passed_over() {
    let lab = two_trunks(Setup::new().trunk("circuits = '1'")).start();
    let overflow = || {
        let caller = lab.invite(IMS, NUMBER, offer());
        lab.expect_iam_at(3).release(17);
        caller.expect_failure(486);
    };
    let (caller, circuit) = lab.call_from_sip();
    overflow();
    caller.bye();
    circuit.expect_release(16);
    (lab.engine).handle_isup_unavailable(point_code(PSTN), lab.now().instant);
    overflow();
    lab.advance(10.0);
    iam_for(&lab, NUMBER, offer());
    for (reach, cause) in [(Reach::Unreachable, 41), (Reach::Congested, 42)] {
        lab.wire.set_reach(3, Reach::Reachable);
        lab.wire.set_reach(PSTN, reach);
        overflow();
        lab.wire.set_reach(3, reach);
        let refusal = lab.invite(IMS, NUMBER, offer()).expect_failure(503);
        assert_eq!(cause_in(&refusal), Some(cause));
    }
    lab.finish();
}

#[test]
fn a_congested_trunk_takes_its_share_of_the_calls_and_every_emergency_call() {
    let lab = two_trunks(Setup::new()).start();
    lab.wire.set_reach(PSTN, Reach::Congested);
    lab.wire.set_admissions(&[true, false, true]);
    for (number, far) in [(NUMBER, PSTN), ("112", PSTN), (NUMBER, 3)] {
        let caller = lab.invite(IMS, number, offer());
        lab.expect_iam_at(far).release(17);
        caller.expect_failure(486);
    }

    // A repeat attempt is no new call.
    let caller = lab.invite(IMS, NUMBER, offer());
    lab.expect_iam_at(PSTN).release(44);
    lab.expect_iam_at(PSTN).release(17);
    caller.expect_failure(486);

    let circuit = lab.dial(2, iam(NUMBER));
    lab.expect_invite(IMS).reject(486, bare());
    circuit.expect_release(17);
    lab.finish();
}

#[test]
fn a_peer_that_says_503_or_nothing_is_left_for_the_next() {
    let lab = two_peers(Setup::new(), "").start();
    let circuit = lab.dial(2, iam(NUMBER));
    lab.expect_invite(IMS).reject(503, bare());
    lab.expect_invite(OTHER).reject(486, bare());
    circuit.expect_release(17);

    let circuit = lab.dial(2, iam(NUMBER));
    let slow = lab.expect_invite(IMS);
    lab.advance(4.0);
    circuit.expect(M::ACM);
    let callee = lab.expect_invite(OTHER);
    slow.answer(offer());
    slow.accept("BYE");
    lab.expect_silence();
    callee.answer(offer());
    circuit.expect(M::ANM);
    callee.bye();
    circuit.expect_release(16);
    assert!(
        lab.finish()
            .iter()
            .all(|it| it.details.peer.as_deref() == Some("other"))
    );
}

/// Lets each probe that is due in this time succeed or go unanswered.
fn probe(lab: &Lab, peer: &str, seconds: u32, is_up: bool) {
    for _ in 0..seconds {
        lab.advance(1.0);
        while let Some((flow, options)) = lab.take(&|_, it| label(it) == "OPTIONS") {
            if is_up {
                lab.send(flow, &bare().response(&options, 200, "probed", peer));
            }
        }
    }
}

#[test]
fn a_peer_that_fails_its_probes_gets_no_calls_until_it_is_back() {
    let setup = two_peers(Setup::new().peer("probe_interval_ms = 5000"), "");
    let lab = setup.start();
    for (is_up, peer) in [(true, IMS), (false, OTHER), (true, IMS)] {
        probe(&lab, IMS, 30, is_up);
        lab.reload(&setup);
        let circuit = lab.dial(2, iam(NUMBER));
        lab.expect_invite(peer).reject(486, bare());
        circuit.expect_release(17);
    }
    lab.finish();
}

#[test]
fn a_slow_peer_is_not_left_for_one_that_is_down() {
    let lab = two_peers(Setup::new(), "probe_interval_ms = 5000").start();
    probe(&lab, OTHER, 30, false);
    let circuit = lab.dial(2, iam(NUMBER));
    let callee = lab.expect_invite(IMS);
    probe(&lab, OTHER, 6, false);
    circuit.expect(M::ACM);
    callee.reject(486, bare());
    circuit.expect_release(17);
    lab.finish_one();
}
