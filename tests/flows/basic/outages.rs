//! A media gateway that is overloaded, loses endpoints, or is gone.

use tariffgate_engine::{CircuitCommand, RejectReason};
use tariffgate_ss7::isup::{RangeAndStatus, Supervision};

use super::*;

const HARDWARE: Supervision = Supervision::HARDWARE;
const MAINTENANCE: Supervision = Supervision::MAINTENANCE;

/// Circuits 1 to 3 are on span 0, and circuit 33 on span 1.
fn two_spans() -> Lab {
    let setup = Setup::new().mgcp().trunk("circuits = '1-3,33'");
    setup
        .media("endpoint = 'ds/e1-{span}/{timeslot}@mg'")
        .start()
}

fn restart(lab: &Lab, id: u32, endpoints: &str, method: &str) {
    let command = format!("RSIP {id} {endpoints}@mg MGCP 1.0\r\nRM: {method}\r\n");
    let source = "192.0.2.10:2427".parse().unwrap();
    (lab.engine).handle_mgcp(source, command.as_bytes(), lab.now().instant);
}

/// Expects a CGB or CGU for the circuits `first` to `last`, and acknowledges it.
#[track_caller]
fn confirm(lab: &Lab, kind: M, supervision: Supervision, first: u16, last: u16) {
    let message = lab.circuit(first).expect(kind).message;
    let status = RangeAndStatus::with_status((last - first) as u8, |_| true);
    assert_eq!(message.require(), Ok(supervision));
    assert_eq!(message.require(), Ok(status));
    let answer = Message::new(if kind == M::CGB { M::CGBA } else { M::CGUA });
    lab.circuit(first)
        .send(answer.with(&supervision).with(&status));
}

fn supervise(lab: &Lab, circuits: &str, command: CircuitCommand) {
    let trunk = lab.engine.trunks().to(point_code(PSTN)).unwrap();
    (lab.engine).supervise(
        trunk,
        &circuits.parse().unwrap(),
        command,
        lab.now().instant,
    );
}

fn available(lab: &Lab) -> usize {
    let trunk = lab.engine.trunks().to(point_code(PSTN)).unwrap();
    trunk.circuits.lock().available()
}

#[test]
fn a_lost_span_ends_its_calls_and_is_blocked_until_it_restarts() {
    let lab = two_spans();
    let (circuit, callee) = lab.call_from_isup(2);
    restart(&lab, 1, "ds/e1-0/*", "forced");
    callee.accept("BYE");
    circuit.expect_release(47);
    confirm(&lab, M::CGB, HARDWARE, 1, 3);
    restart(&lab, 2, "ds/e1-0/*", "cancel-graceful");
    assert_eq!(iam_for(&lab, NUMBER, offer()).cic.get(), 33);

    restart(&lab, 3, "ds/e1-0/[2-31]", "restart");
    confirm(&lab, M::CGU, HARDWARE, 2, 3);
    assert_eq!(available(&lab), 3);
    lab.finish();
}

#[test]
fn a_restart_delay_is_waited_for() {
    let lab = two_spans();
    restart(&lab, 1, "ds/e1-0/*", "restart\r\nRD: 30");
    confirm(&lab, M::CGB, HARDWARE, 1, 3);
    lab.advance(29.9);
    lab.expect_silence();
    lab.advance(0.1);
    confirm(&lab, M::CGU, HARDWARE, 1, 3);
    lab.finish();
}

#[test]
fn a_span_that_is_leaving_keeps_its_calls_and_the_operators_blocking_is_apart() {
    let lab = two_spans();
    let (circuit, callee) = lab.call_from_isup(2);
    restart(&lab, 1, "ds/e1-0/*", "graceful");
    confirm(&lab, M::CGB, MAINTENANCE, 1, 3);
    supervise(&lab, "2-3", CircuitCommand::Unblock);
    lab.expect_silence();
    supervise(&lab, "1", CircuitCommand::Block);
    lab.circuit(1).expect(M::BLO);
    lab.circuit(1).send(Message::new(M::BLA));
    callee.bye();
    circuit.expect_release(16);
    assert_eq!(available(&lab), 1);

    restart(&lab, 2, "*", "cancel-graceful");
    confirm(&lab, M::CGU, MAINTENANCE, 2, 3);
    restart(&lab, 3, "ds/e1-0/*", "forced");
    confirm(&lab, M::CGB, HARDWARE, 1, 3);
    restart(&lab, 4, "*", "restart");
    confirm(&lab, M::CGU, HARDWARE, 1, 3);
    assert_eq!(available(&lab), 3);
    lab.finish_one();
}

#[test]
fn a_passing_error_drops_no_call() {
    let lab = Setup::new().mgcp().start();
    lab.media.borrow_mut().codes = ("CRCX", vec![403, 409]);
    let circuit = lab.dial(2, iam(NUMBER));
    lab.advance(1.0);
    let callee = lab.expect_invite(IMS);
    lab.media.borrow_mut().codes = ("MDCX", vec![400, 405, 409]);
    callee.answer(offer());
    circuit.expect(M::CON);
    callee.ask("UPDATE", bare().sdp(&sdp(4002, "8", "")), 200);
    lab.advance(10.0);
    let connection = lab.media.borrow().connections[0].clone();
    assert_eq!(
        (&*connection.mode, connection.remote_port),
        ("sendrecv", Some(4002))
    );
    callee.bye();
    circuit.expect_release(16);
    assert!(lab.finish_one().answer.is_some());
}

#[test]
fn an_error_that_lasts_from_the_answer_on_makes_the_call_an_attempt() {
    for hangs_up in [false, true] {
        let lab = Setup::new().mgcp().start();
        lab.media.borrow_mut().codes = ("MDCX", vec![409; 100]);
        let (circuit, callee) = lab.call_from_isup(2);
        lab.advance(2.0);
        if hangs_up {
            circuit.release(16);
        } else {
            lab.advance(2.0);
            circuit.expect_release(47);
        }
        callee.accept("BYE");
        assert_eq!(lab.finish_one().answer, None);
    }
}

#[test]
fn readiness_goes_and_comes_with_the_media_gateway_even_without_calls() {
    let lab = Setup::new().mgcp().start();
    let readiness = || lab.engine.readiness(lab.now().instant);
    lab.advance(60.0);
    assert_eq!(readiness(), Ok(()));
    lab.media.borrow_mut().is_mute = true;
    lab.advance(9.0);
    assert_eq!(readiness(), Err(RejectReason::MediaGateway));
    lab.advance(600.0);
    assert_eq!(readiness(), Err(RejectReason::MediaGateway));
    lab.media.borrow_mut().is_mute = false;
    lab.advance(2.0);
    assert_eq!(readiness(), Ok(()));
    lab.finish();
}
