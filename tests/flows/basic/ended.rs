//! What a call still answers in the 32 s after its end, when only its packed session is left.

use super::*;

/// A call from SIP that the caller has ended, with its BYE and the 200 to that.
fn ended(lab: &Lab) -> (Dialog, bytes::Bytes, sip::Message) {
    let (caller, circuit) = lab.call_from_sip();
    let bye = caller.request("BYE", bare());
    let ok = caller.expect(200);
    circuit.expect_release(16);
    (caller, bye, ok)
}

#[test]
fn a_repeated_bye_gets_the_same_200_until_timer_j_and_then_481() {
    let lab = Lab::new();
    let (caller, bye, ok) = ended(&lab);
    for (repeats, wait) in [(1, 0.5), (2, 10.0), (3, 21.4)] {
        lab.advance(wait);
        assert_eq!(lab.engine.load().lingering, 1);
        caller.send(&bye);
        assert_eq!(lab.repeats(&ok), repeats);
    }
    lab.advance(0.15);
    caller.send(&bye);
    caller.expect(481);
    assert_eq!(lab.engine.load().lingering, 0);
    lab.finish_one();
}

#[test]
fn a_repeated_request_that_was_refused_gets_the_same_refusal() {
    let lab = Lab::new();
    let (caller, circuit) = lab.call_from_sip();
    let info = caller.request("INFO", bare().header("Require", "unheard-of"));
    let refusal = caller.expect(420);
    caller.bye();
    circuit.expect_release(16);
    lab.advance(5.0);
    caller.send(&info);
    assert_eq!(lab.repeats(&refusal), 1);
    lab.finish_one();
}

#[test]
fn a_late_copy_of_the_invite_starts_no_second_call() {
    let lab = Lab::new();
    let (caller, ..) = ended(&lab);
    lab.advance(20.0);
    caller.send(caller.invite.raw());
    lab.expect_silence();
    caller.ask("INFO", bare(), 481);
    lab.finish_one();
}

#[test]
fn each_of_many_ended_calls_is_found_until_its_own_time_is_up() {
    let lab = Lab::new();
    // More than a shard keeps in one run, and over more than 32 s.
    let calls: Vec<_> = (0..2400)
        .map(|_| {
            lab.advance(0.02);
            ended(&lab)
        })
        .collect();
    lab.advance(0.01);
    assert!((1600..1615).contains(&lab.engine.load().lingering));
    for (number, (caller, bye, ok)) in calls.iter().enumerate() {
        caller.send(bye);
        match number < 800 {
            true => drop(caller.expect(481)),
            false => assert_eq!(lab.repeats(ok), 1, "call {number}"),
        }
    }
    assert_eq!(lab.finish().len(), 2400);
}
