//! The ways to a SIP peer.

use super::{TAKES, call_both_ways, takes_and_places};
use crate::daemon::support::{Lab, Phone};
use crate::peer::text;

const LISTENER: &str = "\"udp:127.0.0.1:0\"";

#[test]
fn calls_go_over_tcp() {
    let edit = |text: String| text.replace(LISTENER, "\"tcp:127.0.0.1:0\"");
    call_both_ways(&Lab::with(&takes_and_places(), Phone::tcp(), edit));
}

/// On a machine without `::1` this fails, and says why.
#[test]
fn calls_go_over_ipv6() {
    let edit = |text: String| text.replace(LISTENER, "\"udp:[::1]:0\"");
    call_both_ways(&Lab::with(
        &takes_and_places(),
        Phone::udp_on("[::1]:0"),
        edit,
    ));
}

#[test]
fn a_peer_is_found_by_its_host_name() {
    let phone = Phone::udp();
    let (numeric, named) = (
        phone.address(),
        format!("udp:localhost:{}", phone.local.port()),
    );
    let edit = |text: String| text.replace(&numeric, &named);
    call_both_ways(&Lab::with(&takes_and_places(), phone, edit));
}

#[test]
fn the_advertised_address_is_in_via_and_contact() {
    let edit = |text: String| text.replace("[sip]", "[sip]\nadvertise = \"mgcf.example.net:5080\"");
    let invite = Lab::with(&takes_and_places(), Phone::udp(), edit)
        .phone
        .answer()
        .invite;
    for name in ["Via", "Contact"] {
        assert!(
            invite
                .header(name)
                .unwrap()
                .contains("mgcf.example.net:5080"),
            "{}",
            text(&invite)
        );
    }
}

#[test]
fn only_a_large_request_goes_by_tcp() {
    let steps = "1 EUR for 60s then 2 EUR for 60s then 3 EUR for 60s then 4 EUR for 60s";
    let flags = [
        &TAKES[..2],
        &[
            "--tariff",
            steps,
            "--tariff-in",
            "answered",
            "--hold",
            "0.5",
        ],
    ];
    let Lab {
        gateway,
        phone,
        exchange: _exchange,
    } = Lab::with(&flags.concat(), Phone::udp_and_tcp(), |text| {
        text.replace(LISTENER, &format!("{LISTENER}, \"tcp:127.0.0.1:0\""))
            .replace("name = \"ims\"", "name = \"ims\"\ntcp = true")
    });
    let call = phone.call(gateway.sip[0], "9005550123");
    let info = call.serve("INFO");
    assert!(info.raw().len() > 1300, "RFC 3261 section 18.1.1");
    assert!(info.header("Via").unwrap().starts_with("SIP/2.0/TCP"));
    assert_eq!(phone.connections(), 1);
    assert!(
        call.serve("BYE")
            .header("Via")
            .unwrap()
            .starts_with("SIP/2.0/UDP")
    );
}
