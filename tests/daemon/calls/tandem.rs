//! Two gateways in a row, which must agree on the price.

use std::net::SocketAddr;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};

use super::{TAKES, cents, links};
use crate::daemon::support::{Exchange, Gateway, Phone, add_on_xml, settings, tariff_xml};
use crate::peer::text;

/// From SIP through `near` and `far` to SIP, with charges coming back.
fn call_through(caller: &Phone, near: &Gateway, far: &Gateway, callee: &Phone) {
    near.wait_ready();
    far.wait_ready();
    let placed = caller.invite(near.sip[0], "9005550123");
    let taken = callee.answer();
    assert!(text(&taken.invite).starts_with("INVITE sip:9005550123"));
    assert_eq!(placed.outcome().pop().unwrap().status(), Some(200));
    for (xml, kind) in [(tariff_xml(0), "<crgt>"), (add_on_xml(199), "<aocrg>")] {
        assert_eq!(taken.charge(&xml), 200);
        let info = placed.serve("INFO");
        assert!(text(&info).contains(kind), "{}", text(&info));
    }
    placed.hang_up();
    taken.serve("BYE");
    for gateway in [near, far] {
        assert_eq!(cents(&gateway.wait_records(1)[0]), 199.into());
    }
}

#[test]
fn back_to_back_over_a_listening_link() {
    let (caller, callee) = (Phone::udp(), Phone::udp());
    let listening = settings(SocketAddr::from(([127, 0, 0, 1], 0)), &callee.address())
        .replace("connect =", "listen =")
        .replace("point_code = 1 ", "point_code = 3 ")
        .replace("point_code = 2", "point_code = 1")
        .replace("0.2.262.9.1", "0.2.262.9.3");
    let far = Gateway::start(&listening);
    let link = links(&far)[0]["addresses"][0]
        .as_str()
        .unwrap()
        .parse()
        .unwrap();
    let connecting = settings(link, &caller.address()).replace("point_code = 2", "point_code = 3");
    call_through(&caller, &Gateway::start(&connecting), &far, &callee);
}

#[test]
fn over_sip_i() {
    let start = |phone: &Phone, trunk: &str| {
        Gateway::start(&format!(
            r#"isup.trunk = [{{ name = "carrier", sip_i = {{ {trunk} }} }}]
            sip.listen = ["udp:127.0.0.1:0"]
            sip.peer = [{{ name = "ims", address = "{}" }}]
            charging.network_id = "0.2.262.9.{}"
            admin.listen = "127.0.0.1:0""#,
            phone.address(),
            phone.local.port()
        ))
    };
    let (caller, callee, stand_in) = (Phone::udp(), Phone::udp(), Phone::udp());
    // The near gateway has no port yet, so the far one takes it by its host.
    let any_port = format!(
        "address = \"{}\", also_from = [\"127.0.0.1\"]",
        stand_in.address()
    );
    let far = start(&callee, &any_port);
    let near = start(&caller, &format!("address = \"udp:{}\"", far.sip[0]));
    call_through(&caller, &near, &far, &callee);
}

type Authority = CertifiedIssuer<'static, KeyPair>;

fn authority() -> Authority {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
}

fn start_with_tls(
    exchange: &Exchange,
    peer: SocketAddr,
    trusted: &Authority,
    issuer: &Authority,
) -> Gateway {
    let (folder, key) = (tempfile::tempdir().unwrap(), KeyPair::generate().unwrap());
    let params = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    let mut text = settings(exchange.address, &format!("tls:{peer}"))
        .replace("udp:127.0.0.1:0", "tls:127.0.0.1:0")
        .replace(
            "name = \"ims\"",
            "name = \"ims\"\nalso_from = [\"127.0.0.1\"]",
        );
    text += "[sip.tls]\nrequire_client_certificate = true\n";
    for (name, pem) in [
        ("certificate", params.signed_by(&key, issuer).unwrap().pem()),
        ("key", key.serialize_pem()),
        ("ca", trusted.pem()),
    ] {
        std::fs::write(folder.path().join(name), pem).unwrap();
        text += &format!("{name} = \"{name}\"\n");
    }
    Gateway::start_in(folder, &text)
}

#[test]
fn over_tls_only_with_a_trusted_client_certificate() {
    let (ours, other, stand_in) = (authority(), authority(), Phone::tcp());
    let called = Exchange::start(TAKES);
    let far = start_with_tls(&called, stand_in.local, &ours, &ours);
    far.wait_ready();
    called.wait_events("ready", 1);
    let flags = [
        "--calls",
        "1",
        "--hold",
        "600",
        "--network-id",
        "0.2.262.3.1",
    ];

    let calling = Exchange::start(&flags);
    let _untrusted = start_with_tls(&calling, far.sip[0], &ours, &other);
    far.wait_log("certificate");
    assert!(called.events("setup").is_empty());

    let mut calling = Exchange::start(&flags);
    let near = start_with_tls(&calling, far.sip[0], &ours, &ours);
    calling.wait_events("received", 2);
    calling.stop();
    for ends in [
        calling.events("released"),
        near.wait_records(1),
        far.wait_records(1),
    ] {
        assert_eq!(cents(&ends[0]), 75.into());
    }
}
