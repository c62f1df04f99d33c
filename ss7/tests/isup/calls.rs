//! The basic call of Q.764, one behaviour a test.

use tariffgate_ss7::isup::{MessageType as M, *};

use crate::support::*;

fn sam(digits: &str, end_of_pulsing: bool) -> Message {
    bare(M::SAM).with(&SubsequentNumber {
        digits: digits.parse().unwrap(),
        end_of_pulsing,
    })
}

fn overlap(first: &str) -> Call {
    let mut options = Options::default();
    (options.min_digits, options.max_digits) = (4, Some(7));
    Call::incoming(options, &Message::iam(&called(first, false)))
}

fn with_continuity_check() -> Call {
    let mut connection = NatureOfConnection::default();
    connection.continuity_check = ContinuityCheck::PREVIOUS_CIRCUIT;
    Call::incoming(Options::default(), &iam().with(&connection))
}

#[test]
fn an_outgoing_call_is_answered_and_released() {
    let mut call = Call::answered();
    assert_eq!(call.leg.poll_timeout(), None);
    call.leg.release(Cause::new(16, Location::USER), call.now);
    call.expect("REL 16", "released 16 Local");
    call.receive(bare(M::RLC)).expect("", "Idle");
    assert_eq!(call.leg.poll_timeout(), None);
}

#[test]
fn an_incoming_call_sends_only_what_its_state_allows() {
    let mut call = Call::incoming(Options::default(), &iam());
    call.expect("", "setup 9001234");
    assert_eq!(
        call.leg.send(Message::anm(), &[], call.now),
        Err(Error::State(M::ANM))
    );
    call.leg.send(acm(), &[], call.now).unwrap();
    assert_eq!(
        call.leg.send(acm(), &[], call.now),
        Err(Error::State(M::ACM))
    );
    call.leg
        .send(Message::cpg(Progress::ALERTING), &[], call.now)
        .unwrap();
    call.leg.answer(&[], call.now).unwrap();
    call.expect("ACM, CPG, ANM", "");
    call.receive(rel(16))
        .expect("RLC", "released 16 Remote, Idle");
    assert_eq!(
        call.leg.send(Message::apm(), &[], call.now),
        Err(Error::State(M::APM))
    );
}

#[test]
fn t7_and_t9_release_an_unanswered_call() {
    Call::outgoing()
        .wait(29)
        .expect("", "")
        .wait(1)
        .expect("REL 102", "released 102 Timer(T7)");
    let mut call = Call::outgoing();
    call.receive(acm()).wait(179).expect("", "address complete");
    call.wait(1).expect("REL 19", "released 19 Timer(T9)");
}

#[test]
fn sip_progress_swaps_t7_for_t9_and_leaves_room_for_the_acm() {
    let mut call = Call::outgoing();
    call.leg.handle_sip_progress(call.now);
    call.wait(179).expect("", "");
    call.wait(1).expect("REL 19", "released 19 Timer(T9)");
    let mut call = Call::outgoing();
    call.leg.handle_sip_progress(call.now);
    call.wait(60).receive(acm()).expect("", "address complete");
}

#[test]
fn t1_repeats_the_rel_until_t5_asks_for_a_reset() {
    let mut call = Call::answered();
    call.leg.release(Cause::new(16, Location::USER), call.now);
    call.wait(15).expect("REL 16, REL 16", "released 16 Local");
    assert_eq!(call.wait(284).messages().len(), 18);
    call.wait(1)
        .expect("", "NeedsReset")
        .wait(1000)
        .expect("", "");
}

#[test]
fn when_rels_cross_the_circuit_is_idle_only_after_the_rlc() {
    let mut call = Call::answered();
    call.leg.release(Cause::new(16, Location::USER), call.now);
    call.receive(rel(31))
        .expect("REL 16, RLC", "released 16 Local");
    call.receive(bare(M::RLC)).expect("", "Idle");
}

#[test]
fn a_rel_with_an_unreadable_cause_still_releases() {
    Call::answered()
        .receive(wire("0c 02 00 00"))
        .expect("RLC", "released 31 Remote, Idle");
}

#[test]
fn overlap_digits_end_by_st_by_count_or_by_t10() {
    overlap("90")
        .receive(sam("012", false))
        .expect("", "")
        .receive(sam("", true))
        .expect("", "setup 90012");
    overlap("900")
        .receive(sam("1234", false))
        .expect("", "setup 9001234");
    let mut call = overlap("9001");
    call.wait(4)
        .receive(sam("2", false))
        .wait(4)
        .expect("", "")
        .wait(1)
        .expect("", "setup 90012");
    call.receive(sam("3", false)).expect("", "ignored SAM");
}

#[test]
fn a_number_without_st_is_en_bloc_by_default() {
    Call::incoming(Options::default(), &Message::iam(&called("112", false)))
        .expect("", "setup 112");
}

#[test]
fn a_number_that_is_too_short_or_too_long_gets_cause_28() {
    overlap("90")
        .wait(15)
        .expect("REL 28", "released 28 Timer(T35)");
    overlap("90")
        .receive(sam("0", true))
        .expect("REL 28", "released 28 Protocol");
    overlap("90")
        .receive(sam(&"1".repeat(31), false))
        .expect("REL 28", "released 28 Protocol");
    let endless = wire(&format!(
        "01 00 2000 0a 03 02 00 ca 0310 {}",
        "11".repeat(200)
    ));
    Call::incoming(Options::default(), &endless).expect("REL 28", "released 28 Protocol");
}

#[test]
fn the_set_up_waits_for_a_cot() {
    let mut call = with_continuity_check();
    call.wait(14)
        .expect("", "")
        .receive(wire("05 01"))
        .wait(60)
        .expect("", "setup 9001234");
    with_continuity_check()
        .wait(15)
        .expect("REL 41", "released 41 Timer(T8)");
}

#[test]
fn after_a_failed_continuity_check_the_far_end_rechecks_and_releases() {
    let mut call = with_continuity_check();
    call.receive(wire("05 00")).expect("", "released 41 Remote");
    call.wait(200)
        .receive(bare(M::CCR))
        .wait(200)
        .receive(rel(31))
        .expect("RLC", "Idle");
    with_continuity_check()
        .receive(wire("05 00"))
        .wait(240)
        .expect("", "released 41 Remote, NeedsReset");
}

#[test]
fn a_suspended_call_is_released_unless_it_is_resumed() {
    let mut call = Call::answered();
    call.receive(wire("0d 01 00"))
        .wait(89)
        .receive(wire("0e 01 00"))
        .wait(1000);
    call.expect("", "Suspended(SuspendResume(1)), Resumed(SuspendResume(1))");
    call.receive(wire("0d 01 00")).wait(90).expect(
        "REL 102",
        "Suspended(SuspendResume(1)), released 102 Timer(T6)",
    );
    Call::answered().receive(wire("0d 00 00")).wait(180).expect(
        "REL 102",
        "Suspended(SuspendResume(0)), released 102 Timer(T2)",
    );
}

#[test]
fn an_unexpected_message_resets_only_before_the_first_backward_one() {
    Call::outgoing()
        .receive(wire("0e 00 00"))
        .expect("", "released 111 Protocol repeat, NeedsReset");
    let mut incoming = Call::incoming(Options::default(), &iam());
    incoming
        .receive(Message::anm())
        .expect("", "released 111 Protocol, NeedsReset");
    Call::answered()
        .receive(Message::anm())
        .receive(iam())
        .expect("", "ignored ANM, ignored IAM");
    Call::answered()
        .receive(bare(M::RLC))
        .expect("REL 111", "released 111 Protocol");
}

#[test]
fn a_reset_clears_the_call_and_an_attempt_may_be_repeated() {
    Call::answered()
        .receive(bare(M::RSC))
        .expect("RLC", "released 41 Reset, Idle");
    Call::outgoing()
        .receive(bare(M::RSC))
        .expect("RLC", "released 41 Reset repeat, Idle");
    Call::outgoing()
        .receive(rel(44))
        .expect("RLC", "released 44 Remote repeat, Idle");
}

#[test]
fn an_unknown_message_is_treated_as_its_instructions_say() {
    for (text, sent, events) in [
        ("e7 00", "CFN 97", "ignored 0xE7"),
        ("e7 01 3801 88 00", "", "ignored 0xE7"),
        ("e7 01 3801 94 00", "CFN 97", "ignored 0xE7"),
        ("e7 01 3801 82 00", "REL 97", "released 97 Protocol"),
        ("e7 01 3801 80 00", "REL 97", "released 97 Protocol"),
    ] {
        Call::answered().receive(wire(text)).expect(sent, events);
    }
}

#[test]
fn an_unknown_parameter_is_treated_as_its_instructions_say() {
    for (compatibility, sent, events) in [
        ("", "CFN 99", "answered"),
        ("3902 f4 90", "", "answered"),
        ("3905 f5 02 80 f4 c4", "CFN 99", "answered"),
        ("3902 f4 8c", "CFN 110", "ignored ANM"),
        ("3902 f4 82", "REL 99", "released 99 Protocol"),
    ] {
        Call::outgoing()
            .receive(wire(&format!("09 01 f401aa {compatibility} 00")))
            .expect(sent, events);
    }
    let mut unusual = iam();
    unusual.push_raw(ParameterCode(0xF4), &[1]);
    Call::incoming(Options::default(), &unusual).expect("CFN 99", "setup 9001234");
}

#[test]
fn a_cfn_is_reported_and_never_answered() {
    Call::answered()
        .receive(wire("2f 02 04 02 80e1 f401aa 00"))
        .expect("", "confusion 97");
}

#[test]
fn a_request_for_the_callers_number_is_answered() {
    let mut call = Call::outgoing();
    assert_eq!(
        call.receive(wire("03 0100 00")).messages(),
        [wire("04 0100 00")]
    );
}

#[test]
fn a_leg_is_small() {
    assert!(size_of::<Leg>() <= 256, "{}", size_of::<Leg>());
}
