//! Which transport and address a message takes.

use tariffgate_sip::{Flow, Message, Method, Part, Profile, Transport};

use super::leg::{Leg, invitation, label, nothing, sdp};
use super::wire::flow;

fn tcp() -> Flow {
    Flow {
        transport: Transport::Tcp,
        local: "192.0.2.1:5062".parse().unwrap(),
        ..flow()
    }
}

fn large_call(tcp_listener: bool) -> Leg {
    let profile = Profile {
        tcp_listener: tcp_listener.then(|| tcp().local),
        ..Profile::default()
    };
    Leg::caller_on(
        flow(),
        invitation(sdp().part(Part::new("a/b", vec![0; 1000]))),
        profile,
    )
}

#[track_caller]
fn only(leg: &mut Leg, expected: &str, on: Flow) -> Message {
    let [(flow, message)] = leg.transmitted().try_into().unwrap();
    assert_eq!((label(&message).as_str(), flow), (expected, on));
    let protocol = format!("SIP/2.0/{:?} ", on.transport).to_uppercase();
    assert!(message.header("Via").unwrap().starts_with(&protocol));
    message
}

#[test]
fn a_large_invite_goes_by_tcp_and_so_do_its_cancel_and_ack() {
    only(&mut large_call(false), "INVITE", flow());
    let mut leg = large_call(true);
    let invite = only(&mut leg, "INVITE", tcp());
    leg.wait(10_000);
    leg.hears(180, &invite);
    leg.session
        .request(Method::Info, nothing(), leg.now)
        .unwrap();
    only(&mut leg, "INFO", flow());
    leg.session.hang_up(nothing(), leg.now);
    only(&mut leg, "CANCEL", tcp());
    leg.hears(487, &invite);
    only(&mut leg, "ACK", tcp());
}

#[test]
fn a_large_request_falls_back_to_udp() {
    let mut leg = large_call(true);
    let by_tcp = only(&mut leg, "INVITE", tcp());
    leg.session.handle_transport_error(&by_tcp, tcp(), leg.now);
    assert_eq!(only(&mut leg, "INVITE", flow()).body(), by_tcp.body());
    leg.session.handle_transport_error(&by_tcp, tcp(), leg.now);
    assert_eq!(leg.repeats("INVITE", 2000), [500, 1500]);
    leg.tells([]);
}

#[test]
fn a_broken_connection_does_not_end_a_call_that_is_ringing() {
    let mut leg = Leg::caller_on(tcp(), invitation(sdp()), Profile::default());
    let invite = only(&mut leg, "INVITE", tcp());
    leg.hears(180, &invite);
    leg.session.handle_transport_error(&invite, tcp(), leg.now);
    leg.hears(200, &invite);
    leg.tells(["180 on Fork(0)", "answered on Fork(0)"]);
}

#[test]
fn via_and_contact_name_the_advertised_or_the_local_address() {
    let v6 = Flow {
        transport: Transport::Tls,
        local: "[2001:db8::1]:5061".parse().unwrap(),
        remote: "[2001:db8::2]:5061".parse().unwrap(),
    };
    for (on, advertised, uri, contact) in [
        (
            v6,
            None,
            "sip:1@a",
            "<sip:[2001:db8::1]:5061;transport=tls>",
        ),
        (v6, None, "sips:1@a", "<sips:[2001:db8::1]:5061>"),
        (
            tcp(),
            Some("gw.example:5080"),
            "tel:1",
            "<sip:gw.example:5080;transport=tcp>",
        ),
    ] {
        let profile = Profile {
            advertised: advertised.map(String::from),
            ..Profile::default()
        };
        let mut invitation = invitation(sdp());
        invitation.uri = uri.into();
        let invite = only(&mut Leg::caller_on(on, invitation, profile), "INVITE", on);
        assert_eq!(invite.header("Contact"), Some(contact));
        let sent_by = advertised.unwrap_or("[2001:db8::1]:5061");
        assert!(
            invite
                .header("Via")
                .unwrap()
                .contains(&format!(" {sent_by};"))
        );
    }
}

#[test]
fn requests_follow_the_flow_that_the_call_sets() {
    let mut leg = Leg::answered();
    leg.session.set_flow(tcp());
    leg.session.hang_up(nothing(), leg.now);
    only(&mut leg, "BYE", tcp());
}
