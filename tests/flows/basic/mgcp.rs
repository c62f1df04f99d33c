//! A connection on the media gateway for each call, and none left on any path.

use super::*;

fn start(setup: Setup) -> Lab {
    let lab = setup.mgcp().start();
    lab.media.borrow_mut().verbs.clear();
    lab
}

fn set_mute(lab: &Lab, is_mute: bool) {
    lab.media.borrow_mut().is_mute = is_mute;
}

#[test]
fn a_call_either_way_has_a_connection_on_its_circuits_endpoint() {
    let lab = start(Setup::new());
    let (circuit, callee) = lab.call_from_isup(2);
    assert_sdp_has(&callee.invite, "m=audio 30000 ");
    let (caller, outgoing) = lab.call_from_sip();
    let connections = lab.media.borrow().connections.clone();
    for (connection, cic) in connections.iter().zip([2, outgoing.cic]) {
        assert_eq!(connection.endpoint, format!("pstn/{cic}@mg"));
        assert_eq!(
            (&*connection.mode, connection.remote_port),
            ("sendrecv", Some(4000))
        );
    }
    circuit.send(Message::new(M::RSC));
    circuit.expect(M::RLC);
    callee.accept("BYE");
    caller.bye();
    outgoing.expect_release(16);
    lab.finish();
    assert_eq!(
        lab.media.borrow().verbs,
        ["CRCX", "MDCX", "CRCX", "DLCX", "DLCX"]
    );
}

#[test]
fn a_media_gateway_that_refuses_or_is_silent_fails_the_call_cleanly() {
    for is_mute in [false, true] {
        let lab = start(Setup::new());
        set_mute(&lab, is_mute);
        lab.media.borrow_mut().refuses = (!is_mute).then_some("CRCX");
        let caller = lab.invite(IMS, NUMBER, offer());
        let circuit = lab.dial(2, iam(NUMBER));
        lab.advance(4.0);
        assert_eq!(cause_in(&caller.expect_failure(503)), Some(47));
        if is_mute {
            circuit.expect(M::ACM);
        }
        circuit.expect_release(47);
        set_mute(&lab, false);
        assert_eq!(lab.finish().len(), 2);
    }
}

#[test]
fn the_peers_ptime_is_no_demand_and_it_is_told_the_real_one() {
    for ptime in ["10", "30", "40", "22.5", "0", "1000"] {
        let prefers = |port| bare().sdp(&sdp(port, "8", &format!("a=ptime:{ptime}")));
        let lab = start(Setup::new());
        let (caller, outgoing) = (lab.invite(IMS, NUMBER, prefers(4000)), lab.expect_iam());
        outgoing.send(Message::anm());
        let answer = caller.expect(200);
        assert_sdp_has(&answer, "a=ptime:20");
        caller.ack(&answer, bare());

        let (incoming, callee) = (lab.dial(2, iam(NUMBER)), lab.expect_invite(IMS));
        callee.answer(prefers(4000));
        incoming.expect(M::CON);

        for (peer, circuit) in [(&caller, &outgoing), (&callee, &incoming)] {
            assert_sdp_has(&peer.ask("UPDATE", prefers(4002), 200), "a=ptime:20");
            assert_eq!(lab.media.borrow().connections[0].remote_port, Some(4002));
            peer.bye();
            circuit.expect_release(16);
        }
        assert_eq!(lab.finish().len(), 2);
    }
}

#[test]
fn a_refused_modification_ends_the_call() {
    let lab = start(Setup::new());
    let (caller, circuit) = lab.call_from_sip();
    lab.media.borrow_mut().refuses = Some("MDCX");
    caller.ask("UPDATE", bare().sdp(&sdp(4002, "8", "")), 200);
    caller.accept("BYE");
    circuit.expect_release(47);
    lab.finish_one();
}

#[test]
fn a_restart_of_the_media_gateway_ends_its_calls() {
    let lab = start(Setup::new());
    let (caller, circuit) = lab.call_from_sip();
    lab.media.borrow_mut().connections.clear();
    let restart = b"RSIP 7 *@mg MGCP 1.0\r\nRM: restart\r\n";
    (lab.engine).handle_mgcp(
        "192.0.2.10:2427".parse().unwrap(),
        restart,
        lab.now().instant,
    );
    caller.accept("BYE");
    circuit.expect_release(47);
    lab.finish_one();
}

#[test]
fn a_call_that_ends_while_its_connection_is_being_made_goes_no_further() {
    let lab = start(Setup::new());
    set_mute(&lab, true);
    let caller = lab.invite(IMS, NUMBER, offer());
    caller.cancel(bare());
    caller.expect_failure(487);
    lab.dial(2, iam(NUMBER)).release(16);
    assert_eq!(lab.media.borrow().connections.len(), 2);
    set_mute(&lab, false);
    assert_eq!(lab.finish().len(), 2);
}

#[test]
fn a_repeat_attempt_moves_the_connection() {
    let lab = start(Setup::new());
    let caller = lab.invite(IMS, NUMBER, offer());
    lab.expect_iam().release(44);
    let circuit = lab.expect_iam();
    assert_eq!(lab.media.borrow().connections.len(), 1);
    circuit.send(ringing());
    assert_sdp_has(&caller.expect(180), "m=audio 30002 ");
    circuit.release(19);
    caller.expect_failure(480);
    lab.finish_one();
}

#[test]
fn a_message_on_a_circuit_whose_iam_has_not_left_is_not_for_the_call() {
    for stray in [Message::anm(), rel(16)] {
        let lab = start(Setup::new().trunk("circuits = '1,3'"));
        set_mute(&lab, true);
        let caller = lab.invite(IMS, NUMBER, offer());
        set_mute(&lab, false);
        let first = lab.circuit(1);
        first.send(stray);
        first.expect(M::RSC);
        first.send(Message::new(M::RLC));
        lab.expect_iam().release(17);
        caller.expect_failure(486);
        assert_eq!(lab.finish_one().answer, None);
    }
}
