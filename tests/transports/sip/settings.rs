use tariffgate_engine::settings::SipAddress;

use super::*;

#[test]
fn addresses_have_defaults_and_one_written_form() {
    for (text, written) in [
        ("udp:127.0.0.1:5060", "udp:127.0.0.1:5060"),
        ("TCP:IMS.example.net", "tcp:ims.example.net:5060"),
        ("tls:[2001:db8::1]", "tls:[2001:db8::1]:5061"),
        ("[::1]:5070", "udp:[::1]:5070"),
        ("192.0.2.1:5070", "udp:192.0.2.1:5070"),
        ("ims", "udp:ims:5060"),
    ] {
        let address: SipAddress = serde_json::from_value(text.into()).unwrap();
        assert_eq!(address.to_string(), written);
    }
}

#[test]
fn a_wrong_address_is_explained() {
    for (text, words) in [
        ("sctp:192.0.2.1:5060", "write udp:, tcp: or tls:"),
        ("sip:ims.example.net", "write udp:, tcp: or tls:"),
        ("udp://192.0.2.1:5060", "the host must be"),
        ("udp:192.0.2.256:5060", "the host must be"),
        ("udp:5060", "the host must be"),
        ("udp:", "the host must be"),
        ("udp:ims:65536", "the port must be"),
        ("udp:::1", "in brackets"),
    ] {
        let error = text.parse::<SipAddress>().unwrap_err().to_string();
        assert!(error.contains(words), "{text}: {error}");
    }
}

#[tokio::test]
async fn a_taken_port_and_a_wrong_limit_are_named() {
    let node = Node::plain("udp:127.0.0.1:0", |_| {}).await;
    let taken = [SipAddress::new(Transport::Udp, node.address())];
    for (limits, words) in [
        ("", format!("cannot listen on udp:{}", node.address())),
        ("connections = 0", "`connections` is 0; 1 to".to_owned()),
    ] {
        let (tls, limits) = (TlsSettings::default(), toml::from_str(limits).unwrap());
        let bound = Sockets::bind(
            &taken,
            &tls,
            limits,
            Arc::new(Named(None)),
            mpsc::channel(1).0,
        )
        .await;
        assert!(bound.err().unwrap().to_string().contains(&words));
    }
}
