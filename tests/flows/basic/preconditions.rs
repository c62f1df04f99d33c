//! Preconditions (RFC 3312, RFC 4032), the COT that stands for them, and UPDATE before the answer.

use tariffgate::daemon::Machine;
use tariffgate_engine::config::Config;
use tariffgate_ss7::isup::{Continuity, ContinuityCheck, NatureOfConnection};

use super::*;

const TABLE: &str =
    "[[charging.tariff]]\nprefix = '+49'\nprice = '0.01 EUR per second'\nattempt = '0.20 EUR'";
const MET: [&str; 4] = [
    "curr:qos local sendrecv",
    "curr:qos remote sendrecv",
    "des:qos optional local sendrecv",
    "des:qos mandatory remote sendrecv",
];

fn with(attributes: &[&str]) -> Extra {
    let lines: Vec<_> = attributes.iter().map(|it| format!("a={it}")).collect();
    bare().sdp(&sdp(4000, "8", &lines.join("\n")))
}

/// A mobile phone's description, with what it has reserved.
fn phone(reserved: &str) -> Extra {
    with(&[
        &format!("curr:qos local {reserved}"),
        "curr:qos remote none",
        "des:qos mandatory local sendrecv",
        "des:qos optional remote sendrecv",
    ])
}

/// A callee's answer that waits for both segments, and asks to be told of ours.
fn asking() -> Extra {
    with(&[
        "curr:qos local none",
        "curr:qos remote none",
        "des:qos mandatory local sendrecv",
        "des:qos mandatory remote sendrecv",
        "conf:qos remote sendrecv",
    ])
}

fn requiring(extra: Extra) -> Extra {
    extra.rel100().header("Require", "precondition")
}

fn supporting(extra: Extra) -> Extra {
    extra.header("Supported", "100rel, precondition")
}

/// The precondition lines of a message, without their `a=`.
fn status(message: &sip::Message) -> Vec<String> {
    let is_status = |it: &&str| {
        ["curr:", "des:", "conf:"]
            .iter()
            .any(|name| it.starts_with(name))
    };
    let sdp = sdp_in(message).unwrap_or_else(|| panic!("no SDP in {}", text(message)));
    let attributes = sdp.lines().filter_map(|line| line.strip_prefix("a="));
    attributes.filter(is_status).map(String::from).collect()
}

fn announces_cot(circuit: &Circuit) -> bool {
    let connection: NatureOfConnection = circuit.iam().require().unwrap();
    connection.continuity_check == ContinuityCheck::PREVIOUS_CIRCUIT
}

#[track_caller]
fn expect_cot(circuit: &Circuit) {
    let cot = circuit.expect(M::COT).message;
    assert_eq!(cot.require(), Ok(Continuity::SUCCESSFUL));
}

/// A call whose IAM has left, and whose 183 has had its PRACK.
#[track_caller]
fn suspended(lab: &Lab, invite: Extra) -> (Dialog, Circuit, sip::Message) {
    let caller = lab.invite(IMS, NUMBER, invite);
    let circuit = lab.expect_iam();
    assert!(announces_cot(&circuit));
    let progress = caller.expect(183);
    caller.prack(&progress, bare());
    lab.expect_silence();
    (caller, circuit, progress)
}

/// The exchange rings and answers, and the caller hangs up.
#[track_caller]
fn complete(caller: &Dialog, circuit: &Circuit) {
    circuit.send(ringing());
    caller.expect(180);
    circuit.send(Message::anm());
    caller.ack(&caller.expect(200), bare());
    caller.bye();
    circuit.expect_release(16);
}

#[test]
fn the_cot_follows_the_update_that_meets_them() {
    for lab in [Lab::new(), Setup::new().mgcp().start()] {
        for tagged in [requiring, supporting] {
            let invite = tagged(phone("none")).header("P-Early-Media", "supported");
            let (caller, circuit, progress) = suspended(&lab, invite);
            assert_eq!(progress.header("Require"), Some("100rel, precondition"));
            assert_eq!(progress.header("P-Early-Media"), None);
            let [local, _, ours, theirs] = MET;
            let (none, confirm) = ("curr:qos remote none", "conf:qos remote sendrecv");
            assert_eq!(status(&progress), [local, none, ours, theirs, confirm]);

            let half = caller.ask("UPDATE", phone("send"), 200);
            assert_sdp_has(&half, "a=curr:qos remote recv");
            assert_sdp_has(&half, "a=conf:qos remote send");
            lab.expect_silence();

            let met = caller.ask("UPDATE", phone("sendrecv"), 200);
            assert_eq!(status(&met), MET);
            assert_eq!(version(&met), version(&progress) + 2);
            expect_cot(&circuit);
            let again = caller.ask("UPDATE", phone("sendrecv"), 200);
            assert_eq!(sdp_in(&again), sdp_in(&met));
            complete(&caller, &circuit);
        }
        lab.finish();
    }
}

#[test]
fn an_offer_in_the_prack_can_meet_them() {
    let lab = Lab::new();
    let caller = lab.invite(IMS, NUMBER, requiring(phone("none")));
    let circuit = lab.expect_iam();
    let ok = caller.prack(&caller.expect(183), phone("sendrecv"));
    assert_eq!(status(&ok), MET);
    expect_cot(&circuit);
    complete(&caller, &circuit);
    lab.finish_one();
}

#[test]
fn those_that_are_met_or_optional_need_no_cot() {
    let lab = Lab::new();
    let optional = with(&["curr:qos local none", "des:qos optional local sendrecv"]);
    for offer in [phone("sendrecv"), optional] {
        let caller = lab.invite(IMS, NUMBER, supporting(offer));
        let circuit = lab.expect_iam();
        assert!(!announces_cot(&circuit));
        let progress = caller.expect(183);
        assert_eq!(status(&progress).len(), 4);
        caller.prack(&progress, bare());
        complete(&caller, &circuit);
    }
    lab.finish();
}

#[test]
fn end_to_end_we_send_and_ask_to_be_told_of_the_rest() {
    let lab = Lab::new();
    let desired = "des:qos mandatory e2e sendrecv";
    let (caller, circuit, progress) =
        suspended(&lab, requiring(with(&["curr:qos e2e none", desired])));
    let expected = ["curr:qos e2e send", desired, "conf:qos e2e recv"];
    assert_eq!(status(&progress), expected);
    let ok = caller.ask("UPDATE", with(&["curr:qos e2e send", desired]), 200);
    assert_eq!(status(&ok), ["curr:qos e2e sendrecv", desired]);
    expect_cot(&circuit);
    complete(&caller, &circuit);
    lab.finish_one();
}

#[test]
fn an_invite_without_an_offer_is_offered_them() {
    let lab = Lab::new();
    for (invite, strength, answer, needs_update) in [
        (requiring(bare()), "mandatory", phone("none"), true),
        (requiring(bare()), "mandatory", phone("sendrecv"), false),
        (supporting(bare()), "optional", phone("none"), true),
        (supporting(bare()), "optional", offer(), false),
    ] {
        let caller = lab.invite(IMS, NUMBER, invite);
        let circuit = lab.expect_iam();
        assert!(announces_cot(&circuit));
        let progress = caller.expect(183);
        assert_sdp_has(&progress, &format!("a=des:qos {strength} remote sendrecv"));
        assert_sdp_has(&progress, "a=conf:qos remote sendrecv");
        circuit.expect_nothing();
        caller.prack(&progress, answer);
        if needs_update {
            circuit.expect_nothing();
            caller.ask("UPDATE", phone("sendrecv"), 200);
        }
        expect_cot(&circuit);
        complete(&caller, &circuit);
    }
    lab.finish();
}

#[test]
fn those_that_are_never_met_get_580_and_cost_nothing() {
    let lab = Setup::new().tables(TABLE).start();
    let (caller, circuit, _) = suspended(&lab, requiring(phone("none")));
    lab.advance(14.9);
    lab.expect_silence();
    lab.advance(0.1);
    circuit.expect_release(47);
    let failure = caller.expect_failure(580);
    assert_sdp_has(&failure, "m=audio 0 RTP/AVP 8");
    assert_eq!(status(&failure), ["des:qos failure remote sendrecv"]);

    let (caller, circuit, _) = suspended(&lab, requiring(phone("none")));
    caller.cancel(bare());
    caller.expect_failure(487);
    circuit.expect_release(16);
    assert!(lab.finish().iter().all(|it| it.total.is_zero()));
}

#[test]
fn the_table_prices_the_call_once_they_are_met() {
    let lab = Setup::new().tables(TABLE).start();
    let (caller, circuit, _) = suspended(&lab, requiring(phone("none")));
    caller.ask("UPDATE", phone("sendrecv"), 200);
    expect_cot(&circuit);
    caller.prack(&caller.expect(183), bare());
    lab.advance(20.0);
    circuit.release(17);
    caller.expect_failure(486);
    assert_eq!(lab.finish_one().total.to_string(), "0.2");
}

#[test]
fn an_exchange_that_does_not_wait_for_the_cot_neither_rings_nor_charges() {
    let lab = Setup::new().tables(TABLE).start();
    let (caller, circuit, _) = suspended(&lab, requiring(phone("none")));
    circuit.send(ringing());
    lab.expect_silence();
    circuit.send(Message::anm());
    circuit.expect_release(47);
    caller.expect_failure(580);
    let record = lab.finish_one();
    assert!(record.answer.is_none() && record.total.is_zero());
}

#[test]
fn an_unknown_type_is_refused_unless_it_is_optional_or_the_callers_own() {
    let lab = Lab::new();
    let unknown = |strength, segment| {
        let desired = format!("des:sec {strength} {segment} send");
        with(&[&format!("curr:sec {segment} none"), &desired])
    };
    let caller = lab.invite(IMS, NUMBER, requiring(unknown("mandatory", "e2e")));
    let failure = caller.expect_failure(580);
    assert_eq!(status(&failure), ["des:sec unknown e2e recv"]);
    lab.expect_silence();

    let (caller, circuit, progress) = suspended(&lab, requiring(unknown("mandatory", "local")));
    assert_sdp_has(&progress, "a=conf:sec remote recv");
    caller.ask("UPDATE", unknown("optional", "e2e"), 200);
    expect_cot(&circuit);
    caller.ask("UPDATE", unknown("mandatory", "remote"), 580);
    complete(&caller, &circuit);
    lab.finish();
}

#[test]
fn a_caller_that_gives_them_up_gets_580() {
    let lab = Lab::new();
    let (caller, circuit, _) = suspended(&lab, requiring(phone("none")));
    caller.ask("UPDATE", with(&["des:qos failure local sendrecv"]), 580);
    caller.expect_failure(580);
    circuit.expect_release(47);
    lab.finish_one();
}

#[test]
fn a_caller_without_100rel_is_answered_without_them() {
    let lab = Lab::new();
    let caller = lab.invite(IMS, NUMBER, phone("none"));
    let circuit = lab.expect_iam();
    assert!(!announces_cot(&circuit));
    circuit.send(ringing());
    assert!(status(&caller.expect(180)).is_empty());
    circuit.release(17);
    caller.expect_failure(486);
    lab.finish_one();
}

#[test]
fn a_repeat_attempt_moves_the_stream_by_update_and_sends_its_own_cot() {
    let lab = Lab::new();
    let (caller, first, _) = suspended(&lab, requiring(phone("none")));
    first.release(44);
    let second = lab.expect_iam();
    assert!(announces_cot(&second));
    let update = caller.expect("UPDATE");
    assert_sdp_has(&update, "a=conf:qos remote sendrecv");
    caller.reply(&update, 200, phone("sendrecv"));
    expect_cot(&second);

    second.release(44);
    let third = lab.expect_iam();
    assert!(!announces_cot(&third));
    let update = caller.expect("UPDATE");
    assert_eq!(status(&update), MET);
    caller.reply(&update, 200, phone("sendrecv"));
    complete(&caller, &third);
    lab.finish_one();
}

#[test]
fn an_offer_that_is_not_two_way_is_answered_reliably_so_that_update_can_follow() {
    let lab = Setup::new().mgcp().start();
    let nowhere = sdp(4000, "8", "").replace("c=IN IP4 192.0.2.20", "c=IN IP4 0.0.0.0");
    for invite in [
        with(&["inactive"]).rel100(),
        with(&["sendonly"]).rel100(),
        bare().sdp(&nowhere).rel100(),
        supporting(offer()),
    ] {
        let caller = lab.invite(IMS, NUMBER, invite);
        let circuit = lab.expect_iam();
        circuit.send(proceeding());
        caller.prack(&caller.expect(183), bare());
        let ok = caller.ask("UPDATE", with(&["sendrecv"]), 200);
        assert_sdp_has(&ok, "a=sendrecv");
        assert_eq!(lab.media.borrow().connections[0].mode, "sendrecv");
        circuit.send(Message::anm());
        let ok = caller.expect(200);
        assert_eq!(sdp_in(&ok), None);
        caller.ack(&ok, bare());
        caller.bye();
        circuit.expect_release(16);
    }
    lab.finish();
}

#[test]
fn a_peer_is_offered_them_as_its_setting_says_once_the_cot_has_come() {
    for (setting, strength) in [("supported", "optional"), ("required", "mandatory")] {
        let lab = Setup::new()
            .peer(&format!("preconditions = '{setting}'"))
            .start();
        let mut connection = NatureOfConnection::default();
        connection.continuity_check = ContinuityCheck::THIS_CIRCUIT;
        let circuit = lab.dial(2, iam(NUMBER).with(&connection));
        lab.expect_silence();
        circuit.send(isup("05 01"));
        let callee = lab.expect_invite(IMS);
        assert!(callee.invite.lists("Supported", "precondition"));
        let is_required = callee.invite.lists("Require", "precondition");
        assert_eq!(is_required, setting == "required");
        let desired = |segment| format!("des:qos {strength} {segment} sendrecv");
        let (local, remote) = (desired("local"), desired("remote"));
        let expected = [MET[0], "curr:qos remote none", &local, &remote];
        assert_eq!(status(&callee.invite), expected);

        let answer = [
            "curr:qos local none",
            "curr:qos remote sendrecv",
            &local,
            &remote,
        ];
        callee.respond_reliably(183, with(&answer));
        callee.accept("PRACK");
        circuit.expect(M::ACM);
        let ok = callee.ask("UPDATE", phone("sendrecv"), 200);
        assert_eq!(status(&ok), MET);
        callee.answer(bare());
        circuit.expect(M::ANM);
        circuit.release(16);
        callee.accept("BYE");
        lab.finish_one();
    }
}

#[test]
fn each_fork_that_asks_is_sent_an_update_after_its_prack() {
    let lab = Setup::new().mgcp().start();
    let circuit = lab.dial(2, iam(NUMBER));
    let callee = lab.expect_invite(IMS);
    assert!(!callee.invite.supports("precondition") && status(&callee.invite).is_empty());
    let forks = [callee.fork("a"), callee.fork("b")];
    for fork in &forks {
        fork.respond_reliably(183, asking());
    }
    circuit.expect(M::ACM);
    for (fork, step) in forks.iter().zip(1..) {
        let prack = fork.expect("PRACK");
        fork.expect_nothing();
        fork.reply(&prack, 200, bare());
        let update = fork.expect("UPDATE");
        assert_eq!(update.header("Require"), Some("precondition"));
        assert_eq!(status(&update)[..2], [MET[0], "curr:qos remote none"]);
        assert!(step > 1 || version(&update) == version(&callee.invite) + 1);
        fork.reply(&update, 200, phone("sendrecv"));
    }
    forks[0].answer(bare());
    circuit.expect(M::ANM);
    assert_eq!(lab.media.borrow().connections[0].mode, "sendrecv");
    circuit.release(16);
    forks[0].accept("BYE");
    lab.finish_one();
}

#[test]
fn a_callee_that_requires_them_is_called_again_once() {
    let lab = Lab::new();
    let circuit = lab.dial(2, iam(NUMBER));
    let demand = || bare().header("Require", "precondition");
    lab.expect_invite(IMS).reject(421, demand());
    let callee = lab.expect_invite(IMS);
    assert!(callee.invite.lists("Require", "precondition"));
    assert_sdp_has(&callee.invite, "a=des:qos mandatory remote sendrecv");
    callee.reject(421, demand());
    circuit.expect_release(111);
    lab.finish_one();
}

#[test]
fn on_sip_i_they_pass_between_the_two_ends() {
    for (from, to) in [(IMS, CARRIER), (CARRIER, IMS)] {
        let lab = Setup::new().sip_i("").start();
        let caller = lab.invite(from, NUMBER, requiring(phone("none")));
        let callee = lab.expect_invite(to);
        assert!(callee.invite.lists("Require", "precondition"));
        assert_eq!(status(&callee.invite), status(&caller.invite));
        // By now a calling carrier has had its ACM.
        callee.respond(100, bare());
        lab.advance(4.0);
        if from == CARRIER {
            caller.prack(&caller.expect(183), bare());
        }
        callee.respond_reliably(183, asking());
        callee.accept("PRACK");
        let progress = caller.expect(183);
        assert!(progress.lists("Require", "precondition"));
        assert_sdp_has(&progress, "a=conf:qos remote sendrecv");
        caller.prack(&progress, bare());
        caller.request("UPDATE", phone("sendrecv"));
        let update = callee.expect("UPDATE");
        assert_sdp_has(&update, "a=curr:qos local sendrecv");
        callee.reply(&update, 200, with(&MET));
        assert_eq!(status(&caller.expect(200)), MET);
        callee.answer(bare());
        caller.ack(&caller.expect(200), bare());
        caller.bye();
        callee.accept("BYE");
        lab.finish_one();
    }
}

#[test]
fn on_sip_i_their_refusal_reaches_the_caller() {
    for (from, to) in [(IMS, CARRIER), (CARRIER, IMS)] {
        let lab = Setup::new().sip_i("").start();
        let refuse = |status, extra| {
            let caller = lab.invite(from, NUMBER, requiring(phone("none")));
            lab.expect_invite(to).reject(status, extra);
            caller.expect_failure(status)
        };
        let failure = "des:qos failure local sendrecv";
        assert_eq!(status(&refuse(580, with(&[failure]))), [failure]);
        let unsupported = refuse(420, bare().header("Unsupported", "precondition"));
        assert_eq!(unsupported.header("Unsupported"), Some("precondition"));
        lab.finish();
    }
}

#[test]
fn on_sip_i_a_caller_without_100rel_is_not_said_to_support_them() {
    let lab = Setup::new().sip_i("").start();
    let invite = phone("none").header("Supported", "precondition");
    let caller = lab.invite(IMS, NUMBER, invite);
    let carrier = lab.expect_invite(CARRIER);
    assert!(!carrier.invite.supports("precondition"));
    carrier.reject(486, bare());
    caller.expect_failure(486);
    lab.finish_one();
}

#[test]
fn only_the_audio_streams_preconditions_count_and_bad_lines_are_passed_over() {
    let lab = Lab::new();
    let audio = "a=des:qos\na=curr:qos local sideways\na=des:qos optional e2e send";
    let video = "m=video 4002 RTP/AVP 31\na=des:qos mandatory local sendrecv";
    let offer = bare().sdp(&sdp(4000, "8", &format!("{audio}\n{video}")));
    let caller = lab.invite(IMS, NUMBER, supporting(offer));
    let circuit = lab.expect_iam();
    assert!(!announces_cot(&circuit));
    let progress = caller.expect(183);
    let end = "a=des:qos optional e2e recv\r\nm=video 0 RTP/AVP 31\r\n";
    assert!(sdp_in(&progress).unwrap().ends_with(end));
    caller.prack(&progress, bare());
    complete(&caller, &circuit);
    lab.finish_one();
}

#[test]
fn the_setting_needs_100rel_and_a_peer_that_is_no_trunk() {
    let setting = "preconditions = 'supported'";
    for setup in [
        Setup::new()
            .peer(setting)
            .peer("reliable_provisionals = 'off'"),
        Setup::new().sip_i(setting),
    ] {
        let error = Config::parse(&setup.text(), None, &Machine).err().unwrap();
        assert!(error.to_string().contains("preconditions"), "{error}");
    }
}
