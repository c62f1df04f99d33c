//! Peers that are known by name: look-ups, and certificates.

use std::io::{Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tokio_rustls::rustls::pki_types::PrivateKeyDer;
use tokio_rustls::rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use super::{TAKES, call_both_ways, takes_and_places};
use crate::daemon::support::{Exchange, Gateway, Lab, Phone, TIMEOUT, settings};

#[test]
fn a_silent_name_server_holds_up_only_the_peers_that_need_it() {
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let phone = Phone::udp();
    let (numeric, port) = (phone.address(), phone.local.port());
    let edit = |text: String| {
        let sip = format!("[sip]\nname_servers = ['{}']", silent.local_addr().unwrap());
        let text = text.replace(&numeric, &format!("udp:localhost:{port}"));
        text.replace("[sip]", &sip)
            + "[[sip.peer]]\nname = 'slow'\naddress = 'udp:slow.test'\nsrv = true
               [[route]]\nto = ['slow', 'ims']"
    };
    let lab = Lab::with(&takes_and_places(), phone, edit);
    call_both_ways(&lab);
    let line = lab.gateway.wait_log("the peer's name is not resolved");
    assert!(line.contains("_sip._udp.slow.test"), "{line}");
}

#[test]
fn of_two_peers_on_one_host_a_client_is_the_one_that_its_certificate_names() {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, "ca");
    let ca = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
    let issue = |name: &str| {
        let key = KeyPair::generate().unwrap();
        let params = CertificateParams::new([name.to_owned()]).unwrap();
        (params.signed_by(&key, &ca).unwrap(), key)
    };
    let (folder, (ours, key)) = (tempfile::tempdir().unwrap(), issue("gateway.test"));
    for (name, pem) in [
        ("ca.pem", ca.pem()),
        ("own.pem", ours.pem()),
        ("own.key", key.serialize_pem()),
    ] {
        std::fs::write(folder.path().join(name), pem).unwrap();
    }
    // The gateway never connects to these, but their ports are to be this test's own.
    let phones = [Phone::tcp(), Phone::tcp()];
    let [first, second] = phones.each_ref().map(|phone| phone.local);
    let exchange = Exchange::start(TAKES);
    let tls = "[sip]\ntls = { certificate = 'own.pem', key = 'own.key', ca = 'ca.pem', \
               require_client_certificate = true }";
    let text = settings(exchange.address, &format!("tls:{first}"))
        .replace("udp:127.0.0.1:0", "tls:127.0.0.1:0")
        .replace("[sip]", tls)
        .replace("name = \"ims\"", "name = 'ims'\ndomain = 'ims.test'")
        + &format!("[[sip.peer]]\nname = 'other'\naddress = 'tls:{second}'\ndomain = 'other.test'")
        + "\n[[route]]\nto = ['ims']";
    let mut gateway = Gateway::start_in(folder, &text);
    gateway.wait_ready();

    let mut roots = RootCertStore::empty();
    roots.add(ca.der().clone()).unwrap();
    let (certificate, key) = issue("other.test");
    let key = PrivateKeyDer::try_from(key.serialize_der()).unwrap();
    // See `provider` in net/sip/tls.rs.
    #[allow(deprecated)]
    let config = (ClientConfig::builder().with_root_certificates(roots))
        .with_client_auth_cert(vec![certificate.der().clone()], key);
    let client = ClientConnection::new(
        Arc::new(config.unwrap()),
        "gateway.test".try_into().unwrap(),
    );
    let socket = TcpStream::connect(gateway.sip[0]).unwrap();
    socket.set_read_timeout(Some(TIMEOUT)).unwrap();
    let mut stream = StreamOwned::new(client.unwrap(), socket);
    let invite = format!(
        "INVITE sip:9005550123@gateway.test SIP/2.0\r\nVia: SIP/2.0/TLS {first};branch=z9hG4bK1\r\n\
         From: <sip:a@other.test>;tag=1\r\nTo: <sip:9005550123@gateway.test>\r\nCall-ID: c\r\n\
         CSeq: 1 INVITE\r\nMax-Forwards: 70\r\nContent-Length: 0\r\n\r\n"
    );
    stream.write_all(invite.as_bytes()).unwrap();
    stream.read_exact(&mut [0; 12]).unwrap();
    gateway.stop();
    assert_eq!(gateway.wait_records(1)[0]["peer"], "other");
}
