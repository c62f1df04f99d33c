//! Spellings and transports that other gateways are known to stumble on.

use tariffgate_sip::{Flow, Transport};
use tariffgate_ss7::isup::ParameterCode;

use super::*;

#[test]
fn compact_folded_and_latin_1_headers_lose_nothing() {
    let lab = Lab::new();
    let body = sdp(4000, "0", "");
    let head: &[u8] = b"INVITE tel:+4930123 SIP/2.0\r\n\
        v: SIP/2.0/UDP 192.0.2.2:5060\r\n ;branch=z9hG4bKcompact\r\n\
        f: \"J\xFCrgen\"\r\n\t<sip:+4940555@ims.example>;tag=a\r\nt: <tel:+4930123>\r\n\
        i: compact\r\nCSeq: 1 INVITE\r\nm: <sip:192.0.2.2>\r\nc: application/sdp\r\n";
    let rest = format!("l: {}\r\n\r\n{body}", body.len());
    let caller = lab.begin_with(udp(IMS), &[head, rest.as_bytes()].concat().into());
    let circuit = lab.expect_iam();
    circuit.send(ringing());
    assert_sdp_has(&caller.expect(180), "m=audio 20002 RTP/AVP 0");
    circuit.release(17);
    caller.expect_failure(486);
    assert_eq!(
        lab.finish_one().details.calling.as_deref(),
        Some("+4940555")
    );
}

#[test]
fn a_binary_part_survives_zeros_line_ends_and_a_quoted_boundary() {
    let lab = Setup::new().sip_i("").start();
    let mut binary = iam(NUMBER);
    binary.push_raw(ParameterCode::ACCESS_TRANSPORT, b"\0\r\n\r\n--\0");
    binary.set(&tariffgate_ss7::isup::CallingNumber(national("89777")));
    for end in ["\r\n", "\n"] {
        let head = format!("--a b{end}Content-Type: application/ISUP{end}{end}");
        let sdp = sdp(4000, "8", "");
        let tail =
            format!("{end}--a b{end}Content-Type: application/sdp{end}{end}{sdp}{end}--a b--");
        let octets = binary.encode_without_cic().unwrap();
        let body = [head.as_bytes(), &octets, tail.as_bytes()].concat();
        let part = sip::Part::new("multipart/mixed; boundary=\"a b\"", body);
        let carrier = lab.invite(CARRIER, NUMBER, bare().part(part));
        let callee = lab.expect_invite(IMS);
        assert_eq!(sdp_in(&callee.invite), Some(sdp));
        assert!(callee.invite.header("From").unwrap().contains("+4989777"));
        callee.reject(486, bare());
        carrier.expect_failure(486);
    }
    lab.finish();
}

#[test]
fn an_advertised_address_and_a_domain_are_used() {
    let setup = Setup::new().sip("advertise = 'gw.example:5080'");
    let invite = invite_for(&setup.peer("domain = 'ims.example'").start(), iam(NUMBER));
    assert_eq!(invite.uri().unwrap().host, "ims.example");
    for name in ["Via", "Contact"] {
        assert!(invite.header(name).unwrap().contains("gw.example:5080"));
    }
}

#[test]
fn a_call_over_tcp_and_ipv6_comes_from_any_port() {
    let lab = Setup::new()
        .peer("address = 'tcp:[2001:db8::2]:5060'")
        .start();
    let flow = Flow {
        transport: Transport::Tcp,
        ..udp("[2001:db8::2]:40000")
    };
    let caller = lab.begin(flow, "INVITE", NUMBER, offer());
    lab.expect_iam().release(17);
    let busy = caller.expect(486);
    lab.advance(5.0);
    assert_eq!(lab.repeats(&busy), 0);
    caller.ack(&busy, bare());
    lab.finish_one();
}

#[test]
fn an_invite_that_a_stream_cannot_deliver_goes_to_the_next_peer_at_once() {
    let lab = two_peers(Setup::new().peer(&format!("address = 'tcp:{IMS}'")), "").start();
    let circuit = lab.dial(2, iam(NUMBER));
    let lost = lab.expect_invite(IMS);
    (lab.engine).handle_undeliverable(lost.flow, lost.invite.raw(), lab.now().instant);
    lab.expect_invite(OTHER).reject(486, bare());
    circuit.expect_release(17);
    lab.finish_one();
}

#[test]
fn an_invite_without_contact_or_max_forwards_is_taken() {
    let lab = Lab::new();
    let sent = iam_for(
        &lab,
        NUMBER,
        offer().without("Contact").without("Max-Forwards"),
    );
    assert_eq!(called(&sent).1, "30123456");
    lab.finish_one();
}
