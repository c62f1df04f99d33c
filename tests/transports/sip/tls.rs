use std::path::PathBuf;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, SanType};
use tariffgate::daemon::Machine;
use tariffgate_engine::config::System;
use tempfile::TempDir;

use super::*;

/// A certificate authority with a folder for the files that it issues.
struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    folder: TempDir,
}

impl Authority {
    fn new(name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, name);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        Self {
            issuer,
            folder: TempDir::new().unwrap(),
        }
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> Option<PathBuf> {
        let path = self.folder.path().join(name);
        std::fs::write(&path, contents).unwrap();
        Some(path)
    }

    fn trusted(&self) -> TlsSettings {
        TlsSettings {
            ca: self.write("ca.pem", self.issuer.pem()),
            ..TlsSettings::default()
        }
    }

    /// A certificate for names with spaces between them. One with a colon is a URI.
    fn issue(&self, names: &str) -> TlsSettings {
        let key = KeyPair::generate().unwrap();
        let (uris, hosts): (Vec<_>, Vec<_>) =
            (names.split(' ').map(String::from)).partition(|name| name.contains(':'));
        let mut params = CertificateParams::new(hosts).unwrap();
        let uris = uris
            .into_iter()
            .map(|it| SanType::URI(it.try_into().unwrap()));
        params.subject_alt_names.extend(uris);
        let certificate = params.signed_by(&key, &self.issuer).unwrap();
        TlsSettings {
            certificate: self.write(&format!("{names}.pem"), certificate.pem()),
            key: self.write(&format!("{names}.key"), key.serialize_pem()),
            ..self.trusted()
        }
    }
}

async fn server(tls: &TlsSettings) -> Node {
    Node::bind(&["tls:127.0.0.1:0"], tls, Limits::default()).await
}

async fn server_for(tls: &TlsSettings, client: &'static str) -> Node {
    Node::among(
        Named(Some(client)),
        &["tls:127.0.0.1:0"],
        tls,
        Limits::default(),
    )
    .await
}

/// A client that has sent one request.
async fn client(tls: &TlsSettings, server: &Node, name: Option<&'static str>) -> Node {
    let node = Node::among(Named(name), &[], tls, Limits::default()).await;
    node.send(Transport::Tls, server.address(), request(1, 50_000));
    node
}

#[tokio::test]
async fn a_server_is_known_by_its_name_or_its_address() {
    let authority = Authority::new("ours");
    for (host, name) in [
        ("ims.example.net", Some("ims.example.net")),
        ("127.0.0.1", None),
    ] {
        let mut server = server(&authority.issue(host)).await;
        let mut client = client(&authority.trusted(), &server, name).await;
        let (flow, message) = server.message().await;
        assert_eq!(
            (flow.transport, message),
            (Transport::Tls, request(1, 50_000))
        );
        server.sockets.send(flow, request(2, 9)).unwrap();
        assert_eq!(client.message().await.1, request(2, 9));
    }
}

#[tokio::test]
async fn nothing_is_sent_to_a_server_that_is_not_trusted() {
    let (authority, other) = (Authority::new("ours"), Authority::new("other"));
    let server = server(&authority.issue("ims.example.net")).await;
    for (tls, name, words) in [
        (
            authority.trusted(),
            Some("other.example.net"),
            "not valid for name",
        ),
        (authority.trusted(), None, "not valid for name"),
        (other.trusted(), Some("ims.example.net"), "UnknownIssuer"),
        (
            TlsSettings::default(),
            Some("ims.example.net"),
            "needs `ca`",
        ),
    ] {
        let (_, message, reason) = client(&tls, &server, name).await.failure().await;
        assert_eq!(message, request(1, 50_000));
        assert!(reason.contains(words), "{reason}");
    }
    assert!(server.events.is_empty());
}

#[tokio::test]
async fn a_required_client_certificate_must_come_from_the_authority() {
    let (authority, other) = (Authority::new("ours"), Authority::new("other"));
    let mut settings = authority.issue("127.0.0.1");
    settings.require_client_certificate = true;
    let mut server = server_for(&settings, "mgcf.example.net").await;
    let foreign = TlsSettings {
        ca: settings.ca.clone(),
        ..other.issue("mgcf.example.net")
    };
    for (faults, tls) in [(1, authority.trusted()), (2, foreign)] {
        let _client = client(&tls, &server, None).await;
        until(|| server.sockets.faults() == faults).await;
    }
    assert!(server.events.is_empty());
    let _client = client(&authority.issue("mgcf.example.net"), &server, None).await;
    assert_eq!(server.message().await.1, request(1, 50_000));
}

/// The names in a certificate, and whether they make it that of ims.example.net.
const NAMES: [(&str, bool); 10] = [
    ("IMS.example.net", true),
    ("sip:ims.example.net", true),
    (
        "SIP:IMS.example.net:5061;transport=tls other.example.net",
        true,
    ),
    ("sip:alice@other.example.net ims.example.net", true),
    ("sip:other.example.net ims.example.net", false),
    ("sip:alice@ims.example.net", false),
    ("sips:ims.example.net", false),
    ("*.example.net", false),
    ("example.net a.ims.example.net", false),
    ("127.0.0.1", false),
];

#[tokio::test]
async fn a_server_must_have_the_domain_among_its_sip_identities() {
    let authority = Authority::new("ours");
    for (names, is_its) in NAMES {
        let mut server = server(&authority.issue(names)).await;
        let mut client = client(&authority.trusted(), &server, Some("ims.example.net")).await;
        if is_its || names == "*.example.net" {
            assert_eq!(server.message().await.1, request(1, 50_000), "{names}");
        } else {
            assert!(client.failure().await.2.contains("not valid for name"));
            assert!(server.events.is_empty(), "{names}");
        }
    }
}

#[tokio::test]
async fn a_client_must_have_the_domain_among_its_sip_identities() {
    let authority = Authority::new("ours");
    let mut settings = authority.issue("127.0.0.1 gateway.example.net");
    settings.require_client_certificate = true;
    for (names, is_its) in NAMES {
        let mut server = server_for(&settings, "ims.example.net").await;
        let _client = client(&authority.issue(names), &server, None).await;
        if is_its {
            let (flow, _) = server.message().await;
            let is = |name: &str| server.sockets.is_certified(flow, &[name.parse().unwrap()]);
            assert!(is("ims.example.net") && !is("other.example.net"), "{names}");
        } else {
            until(|| server.sockets.faults() == 1).await;
            assert!(server.events.is_empty(), "{names}");
        }
    }
}

#[tokio::test]
async fn a_handshake_that_stalls_is_given_up_at_either_end() {
    let limits = Limits {
        handshake_timeout_ms: 100,
        ..Limits::default()
    };
    let authority = Authority::new("ours");
    let mut node = Node::bind(&["tls:127.0.0.1:0"], &authority.issue("127.0.0.1"), limits).await;
    assert_eq!(rest(&mut node.caller(1).await).await, b"");

    let mute = tokio::net::TcpListener::bind(any_port()).await.unwrap();
    node.send(Transport::Tls, mute.local_addr().unwrap(), request(1, 0));
    assert!(node.failure().await.2.contains("more than 100 ms"));
    node.until_connections(0).await;
}

#[tokio::test]
async fn a_certificate_is_replaced_while_running_unless_the_new_one_is_bad() {
    let authority = Authority::new("ours");
    let mut server = server(&authority.issue("old.example.net")).await;
    server
        .sockets
        .reload_tls(&authority.issue("127.0.0.1"))
        .unwrap();
    server.sockets.reload_tls(&authority.trusted()).unwrap_err();
    let _client = client(&authority.trusted(), &server, None).await;
    assert_eq!(server.message().await.1, request(1, 50_000));
}

#[test]
fn pem_files_are_read_as_windows_saves_them() {
    let authority = Authority::new("ours");
    let text = format!("\u{FEFF}{}", authority.issuer.pem().replace('\n', "\r\n"));
    let utf16 = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for contents in [text.into_bytes(), utf16] {
        let ca = authority.write("saved.pem", contents);
        let settings = TlsSettings {
            ca,
            ..TlsSettings::default()
        };
        assert_eq!(Machine.check_tls(&settings, false), Ok(()));
    }
}

#[test]
fn a_mistake_in_the_files_is_named() {
    let authority = Authority::new("ours");
    let (good, other) = (
        authority.issue("a.example.net"),
        authority.issue("b.example.net"),
    );
    let missing = Some(authority.folder.path().join("missing.pem"));
    let with = |change: &dyn Fn(&mut TlsSettings)| {
        let mut settings = good.clone();
        change(&mut settings);
        settings
    };
    for (settings, words) in [
        (authority.trusted(), "a TLS listener needs"),
        (with(&|it| it.key = None), "go together"),
        (with(&|it| it.key = other.key.clone()), "does not belong"),
        (
            with(&|it| it.key = good.certificate.clone()),
            "holds no private key",
        ),
        (
            with(&|it| it.certificate = good.key.clone()),
            "holds no certificate",
        ),
        (
            with(&|it| it.ca = missing.clone()),
            "missing.pem: No such file",
        ),
        (
            with(&|it| (it.ca, it.require_client_certificate) = (None, true)),
            "needs `ca`",
        ),
    ] {
        let error = Machine.check_tls(&settings, true).unwrap_err();
        assert!(error.contains(words), "{words}: {error}");
    }
}
