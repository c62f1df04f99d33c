//! What travels beside the basic call: user-to-user information, early causes, closed user groups,
//! late digits, and messages that the gateway does not implement.

use tariffgate_engine::records::{EventKind, Record};
use tariffgate_ss7::isup::{Cause, Location, ParameterCode as P, Progress};

use super::*;

fn saying(mut message: Message, octets: &[u8]) -> Message {
    message.push_raw(P::USER_TO_USER_INFORMATION, octets);
    message
}

fn says(extra: Extra, hex: &str) -> Extra {
    extra.header("User-to-User", hex)
}

fn said(message: &Message) -> Option<String> {
    message.raw(P::USER_TO_USER_INFORMATION).map(hex::encode)
}

fn said_in_sip(message: &sip::Message) -> Option<&str> {
    let value = message.header("User-to-User")?;
    value.strip_suffix(";encoding=hex;purpose=isdn-uui")
}

fn has_note(record: &Record, words: &str) -> bool {
    let mut events = record.events.iter();
    events.any(|it| matches!(&it.what, EventKind::Note { text, .. } if text.contains(words)))
}

#[test]
fn only_one_usable_value_of_the_isdn_package_is_passed() {
    let (lab, longest) = (Lab::new(), "ab".repeat(129));
    for (value, expected) in [
        (
            "0041;encoding=hex;purpose=isdn-uui;content=isdn-uui",
            Some("0041"),
        ),
        ("\"00Ab\";purpose=isdn-interwork", Some("00ab")),
        ("0041;purpose=other, 0042", Some("0042")),
        (&longest, Some(&*longest)),
        (&format!("{longest}00"), None),
        ("0041, 0042", None),
        ("0041;encoding=base64", None),
        ("0041;content=other", None),
        ("004", None),
    ] {
        let sent = iam_for(&lab, NUMBER, says(offer(), value));
        assert_eq!(said(&sent).as_deref(), expected, "{value}");
    }
}

#[test]
fn an_iam_without_room_for_user_information_goes_without() {
    let lab = Setup::new().peer("trusted = true").start();
    let long = |digit: &str| format!("tel:+33{}", digit.repeat(30));
    let extra = says(offer(), &"00".repeat(129))
        .uri(&format!("{};rn=+49{}", long("1"), "2".repeat(30)))
        .header("From", format!("<{}>;tag=1", long("3")))
        .header("P-Asserted-Identity", format!("<{}>", long("4")))
        .header("Diversion", format!("<{}>", long("5")));
    assert_eq!(said(&iam_for(&lab, "", extra)), None);
}

#[test]
fn user_information_passes_in_a_call_from_sip() {
    let lab = Lab::new();
    let caller = lab.invite(IMS, NUMBER, says(offer(), "00").header("Require", "uui"));
    let circuit = lab.expect_iam();
    circuit.send(saying(ringing(), &[0, 1]));
    assert_eq!(said_in_sip(&caller.expect(180)), Some("0001"));
    circuit.send(saying(Message::anm(), &[0, 2]));
    let answer = caller.expect(200);
    assert_eq!(said_in_sip(&answer), Some("0002"));
    caller.ack(&answer, bare());
    caller.ask("BYE", says(bare(), "0003"), 200);
    assert_eq!(said(&circuit.expect(M::REL).message).unwrap(), "0003");
    circuit.send(Message::new(M::RLC));

    let caller = lab.invite(IMS, NUMBER, says(offer(), "00"));
    let circuit = lab.expect_iam();
    circuit.send(saying(rel(17), &[0, 4]));
    circuit.expect(M::RLC);
    assert_eq!(said_in_sip(&caller.expect_failure(486)), Some("0004"));
    lab.finish();
}

#[test]
fn user_information_passes_in_a_call_from_the_exchange() {
    let lab = Lab::new();
    let circuit = lab.dial(2, saying(iam(NUMBER), &[4, 0xAB]));
    let callee = lab.expect_invite(IMS);
    assert_eq!(said_in_sip(&callee.invite), Some("04AB"));
    for (status, kind, octets) in [(180, M::ACM, "0001"), (183, M::CPG, "0002")] {
        callee.respond(status, says(bare(), octets));
        assert_eq!(said(&circuit.expect(kind).message).unwrap(), octets);
    }
    callee.answer(says(offer(), "0003"));
    assert_eq!(said(&circuit.expect(M::ANM).message).unwrap(), "0003");
    circuit.send(saying(rel(16), &[0, 4]));
    circuit.expect(M::RLC);
    assert_eq!(said_in_sip(&callee.accept("BYE")), Some("0004"));

    let circuit = lab.dial(2, saying(iam(NUMBER), &[0]));
    let callee = lab.expect_invite(IMS);
    callee.respond(180, bare());
    circuit.expect(M::ACM);
    circuit.send(saying(rel(16), &[0, 5]));
    circuit.expect(M::RLC);
    assert_eq!(callee.expect_cancel().header("User-to-User"), None);
    lab.finish();
}

#[test]
fn no_user_information_passes_unless_the_caller_began_with_some() {
    let lab = Lab::new();
    let (caller, circuit) = lab.call_from_sip();
    circuit.send(saying(rel(16), &[0, 1]));
    circuit.expect(M::RLC);
    assert_eq!(caller.accept("BYE").header("User-to-User"), None);
    let (circuit, callee) = lab.call_from_isup(2);
    callee.ask("BYE", says(bare(), "0001"), 200);
    assert_eq!(said(&circuit.expect(M::REL).message), None);
}

#[test]
fn user_information_and_early_causes_pass_on_sip_i() {
    let lab = Setup::new().sip_i("").start();
    let caller = lab.invite(IMS, NUMBER, says(offer(), "0001"));
    let carrier = lab.expect_invite(CARRIER);
    assert_eq!(said(&isup_in(&carrier.invite)[0]).unwrap(), "0001");
    let acm = saying(proceeding(), &[0, 2]).with(&Cause::new(17, Location::TRANSIT));
    carrier.respond(183, bare().isup(&acm));
    let progress = caller.expect(183);
    assert_eq!(
        (said_in_sip(&progress), cause_in(&progress)),
        (Some("0002"), Some(17))
    );
    carrier.reject(486, bare().isup(&saying(rel(17), &[0, 3])));
    assert_eq!(said_in_sip(&caller.expect_failure(486)), Some("0003"));

    let carrier = lab.invite(CARRIER, NUMBER, says(offer(), "0004").isup(&iam(NUMBER)));
    let callee = lab.expect_invite(IMS);
    assert_eq!(said_in_sip(&callee.invite), Some("0004"));
    callee.reject(486, says(bare(), "0005"));
    assert_eq!(
        said(&isup_in(&carrier.expect_failure(486))[0]).unwrap(),
        "0005"
    );
    lab.finish();
}

#[test]
fn a_cause_in_an_acm_or_a_cpg_becomes_a_reason() {
    let lab = Lab::new();
    let caller = lab.invite(IMS, NUMBER, offer());
    let circuit = lab.expect_iam();
    circuit.send(proceeding().with(&Cause::new(17, Location::REMOTE_PUBLIC)));
    assert_eq!(
        caller.expect(183).header("Reason"),
        Some("Q.850;cause=17;location=RLN")
    );
    let announcement = || Message::cpg(Progress::IN_BAND_INFORMATION);
    circuit.send(announcement().with(&Cause::new(1, Location::TRANSIT)));
    assert_eq!(cause_in(&caller.expect(183)), Some(1));
    circuit.send(Message::cpg(Progress::ALERTING));
    assert_eq!(cause_in(&caller.expect(180)), None);
    circuit.send(Message::anm());
    assert_eq!(cause_in(&caller.expect(200)), None);
}

#[test]
fn a_reason_in_a_provisional_response_becomes_a_cause() {
    let lab = Lab::new();
    let circuit = lab.dial(2, iam(NUMBER));
    let callee = lab.expect_invite(IMS);
    for (kind, value) in [(M::ACM, 17), (M::CPG, 34)] {
        callee.respond(
            183,
            offer().header("Reason", format!("Q.850;cause={value};location=TN")),
        );
        let cause = circuit.expect(kind).message.require();
        assert_eq!(cause, Ok(Cause::new(value, Location::TRANSIT)));
    }
    callee.answer(offer().header("Reason", "Q.850;cause=16"));
    assert_eq!(circuit.expect(M::ANM).message.get::<Cause>(), Ok(None));
}

#[test]
fn the_status_that_refused_a_call_is_in_its_record() {
    let lab = two_peers(Setup::new(), "").start();
    let circuit = lab.dial(2, iam(NUMBER));
    lab.expect_invite(IMS).reject(580, bare());
    circuit.expect_release(127);

    let circuit = lab.dial(2, iam(NUMBER));
    lab.expect_invite(IMS).reject(503, bare());
    let callee = lab.expect_invite(OTHER);
    callee.answer(offer());
    circuit.expect(M::CON);
    callee.bye();
    circuit.expect_release(16);
    let statuses: Vec<_> = lab
        .finish()
        .iter()
        .map(|it| it.details.sip_status)
        .collect();
    assert_eq!(statuses, [Some(580), None]);

    let lab = Setup::new().sip_i("").start();
    let caller = lab.invite(IMS, NUMBER, offer());
    lab.expect_invite(CARRIER)
        .reject(499, bare().isup(&rel(17)));
    caller.expect_failure(486);
    assert_eq!(lab.finish_one().details.sip_status, Some(499));
}

#[test]
fn a_call_leaves_its_closed_user_group_only_with_outgoing_access() {
    let in_group = |indicator| {
        let mut iam = iam(NUMBER);
        iam.push_raw(P::OPTIONAL_FORWARD_CALL_INDICATORS, &[indicator]);
        iam.push_raw(P::CLOSED_USER_GROUP_INTERLOCK_CODE, &[0, 0x49, 0, 7]);
        iam
    };
    let lab = Lab::new();
    lab.dial(2, in_group(0x83)).expect_release(87);
    invite_for(&lab, in_group(2));
    assert!(has_note(&lab.finish()[0], "closed user group"));

    let lab = Setup::new().sip_i("").start();
    lab.invite(CARRIER, NUMBER, offer().isup(&in_group(3)))
        .expect_failure(403);
    lab.finish_one();
}

#[test]
fn digits_that_come_after_the_invite_are_noted() {
    let lab = Lab::new();
    for (sam, is_noted) in [("02 0200 03 00 21F3", true), ("02 0200 02 80 0F", false)] {
        let mut called = CalledNumber::new(NatureOfAddress::NATIONAL, "3055".parse().unwrap());
        called.end_of_pulsing = false;
        let circuit = lab.dial(2, Message::iam(&called));
        let callee = lab.expect_invite(IMS);
        circuit.send(isup(sam));
        callee.reject(484, bare());
        circuit.expect_release(28);
        assert_eq!(
            has_note(&lab.records().pop().unwrap(), "max_digits"),
            is_noted
        );
    }
}

#[test]
fn a_message_that_is_not_implemented_is_treated_as_it_asks() {
    let lab = Lab::new();
    // FAC, NRM, LOP, FAR and USR, up to their optional parts.
    for start in ["33 01", "32 01", "40 01", "1F 02 01", "2D 02 03 01 00"] {
        let instructed = |octet| isup(&format!("{start} 38 01 {octet} 00"));
        let (caller, circuit) = lab.call_from_sip();
        circuit.send(instructed("88"));
        circuit.send(instructed("90"));
        lab.expect_silence();
        circuit.send(instructed("8C"));
        assert_eq!(
            circuit
                .expect(M::CFN)
                .message
                .require::<Cause>()
                .unwrap()
                .value,
            97
        );
        circuit.send(instructed("82"));
        circuit.expect_release(97);
        assert_eq!(cause_in(&caller.accept("BYE")), Some(97));
    }
    let (_, circuit) = lab.call_from_sip();
    circuit.send(Message::new(M::FAC));
    lab.expect_silence();
}
