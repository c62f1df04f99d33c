//! What happens when a neighbour falls silent (Q.764 annex A, RFC 3261, RFC 4028).

use super::*;

/// Lets time pass, of which all but the last moment must be quiet.
#[track_caller]
fn wait_exactly(lab: &Lab, seconds: f64) {
    lab.advance(seconds - 0.001);
    lab.expect_silence();
    lab.advance(0.001);
}

#[test]
fn t7_ends_a_call_without_an_acm() {
    let lab = Lab::new();
    let caller = lab.invite(IMS, NUMBER, offer());
    let circuit = lab.expect_iam();
    wait_exactly(&lab, 30.0);
    circuit.expect_release(102);
    caller.expect_failure(504);
    lab.finish_one();
}

#[test]
fn ringing_is_repeated_each_minute_until_t9() {
    let lab = Lab::new();
    let caller = lab.invite(IMS, NUMBER, offer());
    let circuit = lab.expect_iam();
    circuit.send(ringing());
    let response = caller.expect(180);
    lab.advance(170.0);
    assert_eq!(lab.repeats(&response), 2);
    wait_exactly(&lab, 10.0);
    circuit.expect_release(19);
    caller.expect_failure(480);
    lab.finish_one();
}

#[test]
fn a_slow_callee_gets_an_early_acm_and_then_t9() {
    let lab = Lab::new();
    let circuit = lab.dial(2, iam(NUMBER));
    let callee = lab.expect_invite(IMS);
    callee.respond(100, bare());
    wait_exactly(&lab, 4.0);
    circuit.expect(M::ACM);
    wait_exactly(&lab, 176.0);
    circuit.expect_release(19);
    callee.expect_cancel();
    lab.finish_one();
}

#[test]
fn an_invite_without_any_response_ends_at_timer_b() {
    let lab = Lab::new();
    let circuit = lab.dial(2, iam(NUMBER));
    let callee = lab.expect_invite(IMS);
    lab.advance(32.0);
    assert_eq!(lab.repeats(&callee.invite), 6);
    circuit.expect(M::ACM);
    circuit.expect_release(102);
    lab.finish_one();
}

#[test]
fn t1_repeats_the_rel_and_t5_resets_the_circuit() {
    let lab = Setup::new().isup("timers = { t5 = 40 }").start();
    let (caller, circuit) = lab.call_from_sip();
    caller.bye();
    for pause in [15.0, 15.0, 10.0] {
        circuit.expect(M::REL);
        wait_exactly(&lab, pause);
    }
    circuit.expect(M::RSC);
    circuit.send(Message::new(M::RLC));
    assert_eq!(lab.finish_one().duration_ms, 0);
}

#[test]
fn a_200_without_an_ack_ends_the_call() {
    let lab = Lab::new();
    let caller = lab.invite(IMS, NUMBER, offer());
    let circuit = lab.expect_iam();
    circuit.send(Message::anm());
    caller.expect(200);
    wait_exactly(&lab, 32.0);
    circuit.expect_release(102);
    caller.accept("BYE");
    lab.finish_one();
}

#[test]
fn a_session_that_the_caller_stops_refreshing_ends() {
    let lab = Lab::new();
    let timer = |extra: Extra, seconds| {
        let terms = format!("{seconds};refresher=uac");
        (extra.header("Supported", "timer")).header("Session-Expires", terms)
    };
    let too_brief = lab
        .invite(IMS, NUMBER, timer(offer(), 30))
        .expect_failure(422);
    assert_eq!(too_brief.header("Min-SE"), Some("90"));

    let caller = lab.invite(IMS, NUMBER, timer(offer(), 600));
    let circuit = lab.expect_iam();
    circuit.send(Message::anm());
    caller.ack(&caller.expect(200), bare());
    lab.advance(300.0);
    caller.ask("UPDATE", timer(bare(), 600), 200);
    // RFC 4028 section 10: 32 s before the end.
    wait_exactly(&lab, 568.0);
    caller.accept("BYE");
    circuit.expect_release(102);
    assert_eq!(lab.finish_one().duration_ms, 868_000);
}

#[test]
fn the_gateway_refreshes_until_the_peer_forgets_the_call() {
    let lab = Setup::new().peer("session_expires = 600").start();
    let circuit = lab.dial(2, iam(NUMBER));
    let callee = lab.expect_invite(IMS);
    let terms = |extra: Extra| extra.header("Session-Expires", "600;refresher=uac");
    callee.answer(terms(offer()));
    circuit.expect(M::CON);
    wait_exactly(&lab, 300.0);
    let refresh = callee.expect("INVITE");
    assert_eq!(sdp_in(&refresh), sdp_in(&callee.invite));
    callee.reply(&refresh, 200, terms(offer()));
    callee.expect("ACK");
    wait_exactly(&lab, 300.0);
    callee.reply(&callee.expect("INVITE"), 481, bare());
    callee.expect("ACK");
    callee.accept("BYE");
    circuit.expect_release(41);
    lab.finish_one();
}
