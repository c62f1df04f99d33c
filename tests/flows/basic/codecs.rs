//! The media gateway's own descriptions decide the codecs, payload types and ports.

use super::*;

const AMR: &str = "a=rtpmap:96 AMR/8000\na=fmtp:96 octet-align=1";
const PEERS_AMR: &str = "a=rtpmap:110 AMR/8000\na=rtpmap:111 AMR/8000\na=fmtp:111 octet-align=1";

fn having(setup: Setup, formats: &'static str, attributes: &'static str) -> Lab {
    let lab = setup.start();
    lab.media.borrow_mut().formats = Some((formats, attributes));
    lab
}

fn remote(lab: &Lab) -> (String, String) {
    lab.advance(0.0);
    let connection = lab.media.borrow().connections[0].clone();
    (connection.mode, connection.remote_formats.unwrap())
}

#[track_caller]
fn assert_connected(lab: &Lab, formats: &str) {
    assert_eq!(remote(lab), ("sendrecv".into(), formats.into()));
}

#[track_caller]
fn assert_stream(message: &sip::Message, line: &str) {
    let sdp = sdp_in(message).unwrap();
    assert_eq!(
        Vec::from_iter(sdp.lines().filter(|it| it.starts_with("m="))),
        [line]
    );
}

fn fax() -> Extra {
    let audio = sdp(5000, "8", "a=T38FaxVersion:0");
    bare().sdp(&audio.replace("audio 5000 RTP/AVP 8", "image 5000 udptl t38"))
}

#[track_caller]
fn end(lab: &Lab, peer: &Dialog, circuit: &Circuit) {
    peer.bye();
    circuit.expect_release(16);
    lab.finish();
}

#[test]
fn the_offer_has_what_the_media_gateway_has_and_the_settings_allow() {
    let attributes = "a=rtpmap:96 AMR/8000\na=rtpmap:97 telephone-event/8000";
    for (setting, formats) in [
        ("", "96 8 0 97"),
        ("codecs = ['PCMU', 'PCMA', 'telephone-event']", "0 8 97"),
        ("codecs = ['PCMA']", "8"),
    ] {
        let lab = having(Setup::new().mgcp().media(setting), "96 8 97 0", attributes);
        assert_stream(
            &invite_for(&lab, iam(NUMBER)),
            &format!("m=audio 30000 RTP/AVP {formats}"),
        );
        lab.finish();
    }
}

#[test]
fn a_description_that_names_no_codec_leaves_them_to_the_settings() {
    let lab = having(Setup::new().mgcp(), "96", "a=rtpmap:96 PCMA;PCMU;G722;G");
    assert_stream(
        &invite_for(&lab, iam(NUMBER)),
        "m=audio 30000 RTP/AVP 8 0 101",
    );
    lab.finish();
}

#[test]
fn amr_is_agreed_either_way_in_the_media_gateways_framing() {
    let lab = having(Setup::new().mgcp(), "8 96", AMR);
    let caller = lab.invite(IMS, NUMBER, bare().sdp(&sdp(4000, "110 111", PEERS_AMR)));
    let circuit = lab.expect_iam();
    circuit.send(Message::anm());
    let answer = caller.expect(200);
    assert_stream(&answer, "m=audio 30000 RTP/AVP 96");
    assert_sdp_has(&answer, "a=fmtp:96 octet-align=1");
    caller.ack(&answer, bare());
    end(&lab, &caller, &circuit);

    let (circuit, callee) = (lab.dial(2, iam(NUMBER)), lab.expect_invite(IMS));
    assert_sdp_has(&callee.invite, "a=rtpmap:96 AMR/8000");
    callee.answer(bare().sdp(&sdp(4000, "111", PEERS_AMR)));
    circuit.expect(M::CON);
    assert_connected(&lab, "RTP/AVP 111");
    end(&lab, &callee, &circuit);
}

#[test]
fn the_media_gateway_is_told_which_of_several_codecs_was_chosen() {
    let lab = having(Setup::new().mgcp(), "96 8", AMR);
    let caller = lab.invite(IMS, NUMBER, bare().sdp(&sdp(4000, "111 0 8", PEERS_AMR)));
    let circuit = lab.expect_iam();
    circuit.send(Message::anm());
    let answer = caller.expect(200);
    assert_stream(&answer, "m=audio 30000 RTP/AVP 8");
    assert_connected(&lab, "RTP/AVP 8");
    caller.ack(&answer, bare());
    end(&lab, &caller, &circuit);
}

#[test]
fn a_caller_without_a_codec_of_the_media_gateways_gets_488() {
    for codes in [vec![], vec![534]] {
        let lab = Setup::new().mgcp().start();
        lab.media.borrow_mut().codes = ("CRCX", codes);
        lab.invite(IMS, NUMBER, bare().sdp(&sdp(4000, "18", "")))
            .expect_failure(488);
        lab.finish_one();
    }
}

#[test]
fn a_call_goes_over_to_t38_and_back_if_the_media_gateway_does() {
    let lab = Setup::new().mgcp().start();
    let (caller, circuit) = lab.call_from_sip();
    lab.media.borrow_mut().modified = Some("m=image 31000 udptl t38\r\na=T38MaxBitRate:14400");
    let answer = caller.ask("INVITE", fax(), 200);
    assert_stream(&answer, "m=image 31000 udptl t38");
    assert_sdp_has(&answer, "a=T38MaxBitRate:14400");
    assert_connected(&lab, "udptl t38");
    lab.media.borrow_mut().modified = None;
    assert_stream(
        &caller.ask("INVITE", offer(), 200),
        "m=audio 30000 RTP/AVP 8",
    );
    assert_connected(&lab, "RTP/AVP 8");
    end(&lab, &caller, &circuit);
}

#[test]
fn t38_that_the_media_gateway_refuses_or_ignores_gets_488_and_speech_goes_on() {
    for codes in [vec![534], vec![]] {
        let lab = Setup::new().mgcp().start();
        let (caller, circuit) = lab.call_from_sip();
        lab.media.borrow_mut().codes = ("MDCX", codes);
        caller.ask("INVITE", fax(), 488);
        assert_connected(&lab, "RTP/AVP 8");
        end(&lab, &caller, &circuit);
    }
}

#[test]
fn a_stream_that_moves_is_offered_once_and_the_call_ends_if_that_is_refused() {
    let moved = "m=audio 30500 RTP/AVP 8";
    for is_taken in [true, false] {
        let lab = having(Setup::new().mgcp(), "8", "");
        lab.media.borrow_mut().modified = Some(moved);
        let (circuit, callee) = lab.call_from_isup(2);
        let reinvite = callee.expect("INVITE");
        assert_stream(&reinvite, moved);
        assert!(version(&reinvite) > version(&callee.invite));
        lab.media.borrow_mut().modified = Some("m=audio 30600 RTP/AVP 8");
        match is_taken {
            true => callee.reply(&reinvite, 200, offer()),
            false => callee.reply(&reinvite, 488, bare()),
        };
        callee.expect("ACK");
        if is_taken {
            end(&lab, &callee, &circuit);
        } else {
            callee.accept("BYE");
            circuit.expect_release(88);
            lab.finish_one();
        }
    }
}

#[test]
fn an_inactive_stream_is_closed_both_ways_or_else_only_receives() {
    for (codes, mode) in [(vec![], "inactive"), (vec![517], "recvonly")] {
        let lab = Setup::new().mgcp().start();
        let (caller, circuit) = lab.call_from_sip();
        lab.media.borrow_mut().codes = ("MDCX", codes);
        caller.ask("INVITE", bare().sdp(&sdp(4000, "8", "a=inactive")), 200);
        circuit.expect(M::CPG);
        assert_eq!(remote(&lab).0, mode);
        end(&lab, &caller, &circuit);
    }
}

#[test]
fn a_payload_type_that_changes_is_offered_again() {
    let lab = having(
        Setup::new().mgcp(),
        "8 96",
        "a=rtpmap:96 telephone-event/8000",
    );
    let renumbered = "m=audio 30000 RTP/AVP 8 97\r\na=rtpmap:97 telephone-event/8000";
    lab.media.borrow_mut().modified = Some(renumbered);
    let (circuit, callee) = lab.call_from_isup(2);
    let reinvite = callee.expect("INVITE");
    assert_stream(&reinvite, "m=audio 30000 RTP/AVP 8 97");
    callee.reply(&reinvite, 200, offer());
    callee.expect("ACK");
    end(&lab, &callee, &circuit);
}

#[test]
fn a_tariff_beside_an_offer_counts_only_if_the_media_gateway_takes_the_offer() {
    let tariff = include_str!("../../vectors/pairs/currency-per-second.xml");
    for (modified, status) in [(Some("m=image 31000 udptl t38"), 200), (None, 488)] {
        let lab = Setup::new().mgcp().start();
        let (circuit, callee) = lab.call_from_isup(2);
        lab.media.borrow_mut().modified = modified;
        callee.ask("INVITE", fax().tariff(tariff), status);
        let requests = std::iter::from_fn(|| circuit.next()).count();
        assert_eq!(requests, usize::from(status == 200));
        lab.advance(2.0);
        let call = lab
            .engine
            .call(lab.engine.call_keys()[0], lab.now().instant);
        assert_eq!(call.unwrap().total.is_zero(), status == 488);
        end(&lab, &callee, &circuit);
    }
}
