//! Resets, blocking, dual seizure, overlap, continuity and compatibility, with calls (Q.764).

use tariffgate_engine::CircuitCommand;
use tariffgate_ss7::apm::{Context, Data, Instructions};
use tariffgate_ss7::isup::*;

use super::*;

#[test]
fn circuits_carry_no_call_until_their_reset_is_acknowledged() {
    let lab = Setup::new().cold();
    assert_eq!(
        cause_in(&lab.invite(IMS, NUMBER, offer()).expect_failure(503)),
        Some(34)
    );
    (lab.engine).handle_reachable(point_code(PSTN), lab.now().instant);
    let first = lab.circuit(1);
    assert_eq!(
        first.expect(M::GRS).message.require(),
        Ok(RangeAndStatus::new(29))
    );
    lab.advance(15.0);
    first.expect(M::GRS);
    first.send(isup("29 01 05 1D00000000"));
    iam_for(&lab, NUMBER, offer());
    lab.finish();
}

#[test]
fn a_reset_or_a_hardware_failure_clears_answered_calls_without_a_rel() {
    let lab = Lab::new();
    let orders = [
        ("12", M::RLC),
        ("17 01 01 01", M::GRA),
        ("18 01 01 02 0101", M::CGBA),
    ];
    for (order, acknowledgement) in orders {
        let (circuit, callee) = lab.call_from_isup(2);
        lab.advance(10.0);
        circuit.send(isup(order));
        circuit.expect(acknowledgement);
        assert_eq!(cause_in(&callee.accept("BYE")), Some(41));
    }
    assert!(lab.finish().iter().all(|it| it.duration_ms == 10_000));
}

#[test]
fn our_own_reset_clears_the_call_and_our_blocking_does_not() {
    let lab = Lab::new();
    let (circuit, callee) = lab.call_from_isup(2);
    let supervise = |command| {
        let trunk = lab.engine.trunks().to(point_code(PSTN)).unwrap();
        (lab.engine).supervise(trunk, &"2".parse().unwrap(), command, lab.now().instant);
    };
    supervise(CircuitCommand::Block);
    circuit.expect(M::BLO);
    circuit.send(Message::new(M::BLA));
    supervise(CircuitCommand::Unblock);
    circuit.expect(M::UBL);
    circuit.send(Message::new(M::UBA));
    lab.expect_silence();
    supervise(CircuitCommand::Reset);
    circuit.expect(M::RSC);
    circuit.send(Message::new(M::RLC));
    callee.accept("BYE");
    lab.finish_one();
}

#[test]
fn a_blocked_circuit_keeps_its_call_and_takes_no_other() {
    let lab = Setup::new().trunk("circuits = '1'").start();
    let (caller, circuit) = lab.call_from_sip();
    circuit.send(Message::new(M::BLO));
    circuit.expect(M::BLA);
    caller.bye();
    circuit.expect_release(16);
    lab.invite(IMS, NUMBER, offer()).expect_failure(503);
    circuit.send(Message::new(M::UBL));
    circuit.expect(M::UBA);
    iam_for(&lab, NUMBER, offer());
    lab.finish();
}

/// Answers and ends a call, whose SDP and record must name the circuit of its last attempt.
#[track_caller]
fn complete(lab: &Lab, caller: &Dialog, circuit: &Circuit) {
    circuit.send(Message::anm());
    let ok = caller.expect(200);
    assert_sdp_has(&ok, &format!("m=audio {} ", 20000 + 2 * circuit.cic));
    caller.ack(&ok, bare());
    caller.bye();
    circuit.expect_release(16);
    assert_eq!(
        lab.finish().pop().unwrap().details.circuit,
        Some(circuit.cic)
    );
}

#[test]
fn an_attempt_is_repeated_on_another_circuit() {
    let setbacks: [fn(&Circuit); 4] = [
        |circuit| circuit.release(44),
        |circuit| {
            circuit.send(Message::new(M::RSC));
            circuit.expect(M::RLC);
        },
        |circuit| {
            circuit.send(Message::new(M::BLO));
            circuit.expect(M::BLA);
            circuit.expect(M::REL);
            circuit.send(Message::new(M::RLC));
        },
        |circuit| {
            circuit.send(isup("0D 01 00"));
            circuit.expect(M::RSC);
            circuit.send(Message::new(M::RLC));
        },
    ];
    for setback in setbacks {
        let lab = Lab::new();
        let caller = lab.invite(IMS, NUMBER, offer());
        let first = lab.expect_iam();
        setback(&first);
        let second = lab.expect_iam();
        assert_ne!(first.cic, second.cic);
        complete(&lab, &caller, &second);
    }
}

#[test]
fn an_attempt_can_be_repeated_on_the_circuit_that_was_reset() {
    let lab = Setup::new().trunk("circuits = '1'").start();
    let caller = lab.invite(IMS, NUMBER, offer());
    let first = lab.expect_iam();
    first.send(Message::new(M::RSC));
    first.expect(M::RLC);
    complete(&lab, &caller, &lab.expect_iam());
}

#[test]
fn attempts_are_not_repeated_for_ever() {
    let lab = Lab::new();
    let caller = lab.invite(IMS, NUMBER, offer());
    (0..3).for_each(|_| lab.expect_iam().release(44));
    caller.expect_failure(503);
    lab.finish_one();
}

#[test]
fn in_a_dual_seizure_the_controlling_side_goes_on() {
    let lab = Setup::new().trunk("circuits = '1'").start();
    let caller = lab.invite(IMS, NUMBER, offer());
    let ours = lab.expect_iam();
    ours.send(iam("40555"));
    lab.expect_silence();
    complete(&lab, &caller, &ours);

    let lab = Setup::new().trunk("circuits = '2,4'").start();
    let caller = lab.invite(IMS, NUMBER, offer());
    let theirs = lab.expect_iam();
    theirs.send(iam("40555"));
    let repeated = lab.expect_iam();
    lab.expect_invite(IMS).reject(486, bare());
    theirs.expect_release(17);
    complete(&lab, &caller, &repeated);
}

#[test]
fn releases_that_cross_give_one_record() {
    let lab = Lab::new();
    let (caller, circuit) = lab.call_from_sip();
    caller.bye();
    circuit.expect(M::REL);
    circuit.release(16);
    circuit.send(Message::new(M::RLC));
    lab.finish_one();
}

#[test]
fn overlap_digits_are_collected_before_the_invite() {
    let lab = Setup::new().trunk("min_digits = 4\nmax_digits = 8").start();
    // Each begins with "30" and no ST.
    let cases: [(&[&str], f64, Option<&str>); 4] = [
        (
            &["02 0200 03 002143", "02 0200 02 0065"],
            0.0,
            Some("+4930123456"),
        ),
        (&["02 0200 03 80210F"], 0.0, Some("+493012")),
        (&["02 0200 03 802103"], 5.0, Some("+4930123")),
        (&["02 0200 02 8001"], 15.0, None),
    ];
    for (sams, pause, number) in cases {
        let circuit = lab.dial(2, isup("01 00 2001 0A 03 0200 03 031003"));
        for sam in sams {
            lab.expect_silence();
            circuit.send(isup(sam));
        }
        lab.advance(pause);
        if number.is_some() {
            let callee = lab.expect_invite(IMS);
            assert_eq!(callee.invite.uri().unwrap().number().as_deref(), number);
            callee.reject(484, bare());
        }
        circuit.expect_release(28);
    }
    assert_eq!(lab.finish().len(), 4);
}

#[test]
fn the_invite_waits_for_a_successful_continuity_check() {
    let lab = Lab::new();
    let mut connection = NatureOfConnection::default();
    connection.continuity_check = ContinuityCheck::PREVIOUS_CIRCUIT;
    let dial = || lab.dial(2, iam(NUMBER).with(&connection));
    let circuit = dial();
    lab.advance(14.0);
    lab.expect_silence();
    circuit.send(isup("05 01"));
    lab.expect_invite(IMS).reject(486, bare());
    circuit.expect_release(17);

    dial();
    lab.advance(15.0);
    circuit.expect_release(41);

    dial().send(isup("05 00"));
    circuit.send(Message::new(M::CCR));
    circuit.release(16);
    assert!(lab.finish().iter().all(|it| it.details.called == NUMBER));
}

#[test]
fn unknown_messages_and_parameters_follow_their_compatibility_information() {
    let lab = Lab::new();
    let cause = |got: Got| got.message.require::<Cause>().unwrap().value;
    let mut unknown = iam(NUMBER);
    unknown.push_raw(ParameterCode(0xF4), &[1, 2, 3]);
    let circuit = lab.dial(2, unknown);
    assert_eq!(cause(circuit.expect(M::CFN)), 99);
    let callee = lab.expect_invite(IMS);
    callee.answer(offer());
    circuit.expect(M::CON);

    circuit.send(isup("E0 00"));
    assert_eq!(cause(circuit.expect(M::CFN)), 97);
    // A CFN, an unexpected ANM, a message cut short, and one that says "discard".
    circuit.send(isup("2F 0200 02 80E1"));
    circuit.send(Message::anm());
    circuit.send_octets(&[0x0C, 0x02]);
    circuit.send(isup("E0 01 380188 00"));
    lab.expect_silence();
    // "Release call".
    circuit.send(isup("E0 01 380182 00"));
    circuit.expect_release(97);
    callee.accept("BYE");
    lab.finish_one();
}

#[test]
fn data_of_an_unknown_application_is_treated_as_its_instructions_ask() {
    let lab = Lab::new();
    let (caller, circuit) = lab.call_from_sip();
    let send = |release_call, send_notification| {
        let instructions = Instructions {
            release_call,
            send_notification,
        };
        circuit.send_data(
            Message::new(M::PRI),
            &Data::new(Context(1), instructions, vec![1]),
        );
    };
    send(false, false);
    lab.expect_silence();
    send(false, true);
    let notice = circuit.expect(M::APM).data.remove(0);
    assert_eq!(
        (notice.context, &notice.octets[..]),
        (Context(0), &[0x81, 0x81][..])
    );
    send(true, false);
    circuit.expect_release(79);
    caller.accept("BYE");
    lab.finish_one();
}
