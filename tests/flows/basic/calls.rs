//! Calls both ways, message by message (RFC 3398).

use tariffgate_engine::records::{CallDirection, Party};
use tariffgate_ss7::isup::*;

use super::*;

#[test]
fn a_call_from_sip_is_answered_and_recorded() {
    let lab = Lab::new();
    let caller = lab.invite(IMS, NUMBER, offer());
    let circuit = lab.expect_iam();
    assert_eq!(called(circuit.iam()), (3, "30123456".into()));
    assert_eq!(
        circuit.iam().require(),
        Ok(TransmissionMedium::AUDIO_3_1_KHZ)
    );
    circuit.send(ringing());
    caller.expect(180);
    lab.advance(5.0);
    circuit.send(Message::anm());
    let ok = caller.expect(200);
    assert_sdp_has(&ok, "c=IN IP4 192.0.2.10");
    assert_sdp_has(
        &ok,
        &format!("m=audio {} RTP/AVP 8", 20000 + 2 * circuit.cic),
    );
    caller.ack(&ok, bare());
    lab.advance(60.0);
    caller.bye();
    circuit.expect_release(16);
    let record = lab.finish_one();
    assert_eq!((record.duration_ms, record.cause), (60_000, Some(16)));
    assert_eq!(record.released_by, Some(Party::Caller));
    assert_eq!(record.details.direction, CallDirection::SipToIsup);
    assert_eq!(record.details.circuit, Some(circuit.cic));
}

#[test]
fn a_call_from_isup_is_answered_and_recorded() {
    let lab = Lab::new();
    let (circuit, callee) = lab.call_from_isup(2);
    let uri = "sip:+4930123456@192.0.2.2:5060;user=phone";
    assert_eq!(callee.invite.request_uri(), Some(uri));
    assert_sdp_has(&callee.invite, "m=audio 20004 RTP/AVP");
    lab.advance(60.0);
    callee.bye();
    circuit.expect_release(16);
    let record = lab.finish_one();
    assert_eq!(record.duration_ms, 60_000);
    assert_eq!(record.released_by, Some(Party::Called));
}

#[test]
fn acm_and_cpg_become_provisional_responses() {
    let lab = Lab::new();
    let events = [(1, 180), (2, 183), (3, 183), (4, 181), (5, 181), (6, 181)];
    for (event, status) in events {
        let caller = lab.invite(IMS, NUMBER, offer());
        let circuit = lab.expect_iam();
        circuit.send(proceeding());
        let first = caller.expect(183);
        circuit.send(Message::cpg(Progress(event)));
        match status {
            183 => assert_eq!(lab.repeats(&first), 1),
            _ => drop(caller.expect(status)),
        }
        circuit.release(19);
        caller.expect_failure(480);
    }
    lab.finish();
}

#[test]
fn provisional_responses_become_an_acm_and_then_cpgs() {
    let lab = Lab::new();
    let circuit = lab.dial(2, iam(NUMBER));
    let callee = lab.expect_invite(IMS);
    callee.respond(100, bare());
    circuit.expect_nothing();
    callee.respond(183, bare());
    let acm: BackwardCallIndicators = circuit.expect(M::ACM).message.require().unwrap();
    assert_eq!(acm.called_status, CalledStatus::NO_INDICATION);
    for (status, extra, event) in [(181, bare(), 6), (180, bare(), 1), (183, offer(), 3)] {
        callee.respond(status, extra);
        let cpg: EventInformation = circuit.expect(M::CPG).message.require().unwrap();
        assert_eq!(cpg.event, Progress(event));
    }
    circuit.release(16);
    assert_eq!(cause_in(&callee.expect_cancel()), Some(16));
    assert_eq!(lab.finish_one().answer, None);
}

#[test]
fn an_answer_without_ringing_is_a_con() {
    let lab = Lab::new();
    let circuit = lab.dial(2, iam(NUMBER));
    let callee = lab.expect_invite(IMS);
    callee.answer(offer());
    circuit.expect(M::CON);
    circuit.release(16);
    callee.accept("BYE");

    let caller = lab.invite(IMS, NUMBER, offer());
    let circuit = lab.expect_iam();
    circuit.send(isup("07 1614 00"));
    caller.ack(&caller.expect(200), bare());
    circuit.release(16);
    caller.accept("BYE");
    assert!(lab.finish().iter().all(|record| record.answer.is_some()));
}

#[test]
fn early_media_follows_p_early_media() {
    let lab = Lab::new();
    for (direction, is_in_band) in [("sendrecv", true), ("sendonly", true), ("inactive", false)] {
        let circuit = lab.dial(2, iam(NUMBER));
        let callee = lab.expect_invite(IMS);
        assert_eq!(callee.invite.header("P-Early-Media"), Some("supported"));
        callee.respond(183, offer().header("P-Early-Media", direction));
        let acm = circuit.expect(M::ACM).message;
        let optional = acm.get::<OptionalBackwardCallIndicators>().unwrap();
        assert_eq!(
            optional.is_some_and(|it| it.in_band_information),
            is_in_band
        );
        callee.reject(486, bare());
        circuit.expect_release(17);
    }
    let caller = lab.invite(IMS, NUMBER, offer().header("P-Early-Media", "supported"));
    let circuit = lab.expect_iam();
    circuit.send(proceeding());
    let progress = caller.expect(183);
    assert_eq!(progress.header("P-Early-Media"), Some("sendrecv"));
    assert_sdp_has(&progress, "m=audio");
    caller.cancel(bare());
    caller.expect_failure(487);
    circuit.expect_release(16);
    lab.finish();
}

#[test]
fn the_charging_vector_is_made_or_returned_and_recorded() {
    let lab = Setup::new().charging("ioi = 'gw.example'").start();
    let invite = invite_for(&lab, iam(NUMBER));
    let made = invite.header("P-Charging-Vector").unwrap();
    assert!(made.starts_with("icid-value=") && made.ends_with(";orig-ioi=\"gw.example\""));

    let theirs = "icid-value=abc;orig-ioi=ims.example";
    let caller = lab.invite(IMS, NUMBER, offer().header("P-Charging-Vector", theirs));
    let circuit = lab.expect_iam();
    circuit.send(ringing());
    let returned = format!("{theirs};term-ioi=\"gw.example\"");
    assert_eq!(
        caller.expect(180).header("P-Charging-Vector"),
        Some(&*returned)
    );
    circuit.release(19);
    caller.expect_failure(480);
    let records = lab.finish();
    assert_eq!(records[0].details.charging_vector.as_deref(), Some(made));
    assert_eq!(records[1].details.charging_vector.as_deref(), Some(theirs));
}

#[test]
fn options_is_answered_outside_and_inside_a_call() {
    let lab = Lab::new();
    let ok = lab
        .begin(udp(IMS), "OPTIONS", "", bare().uri("sip:192.0.2.1"))
        .expect(200);
    assert!(ok.lists("Allow", "PRACK") && ok.lists("Accept", SCI));
    let (caller, circuit) = lab.call_from_sip();
    caller.ask("OPTIONS", bare(), 200);
    caller.ask("REFER", bare(), 405);
    caller.bye();
    circuit.expect_release(16);
    lab.finish_one();
}
