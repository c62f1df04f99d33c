//! URIs and name-addr values.

use tariffgate_sip::{NameAddr, Scheme, Uri, name_addr, phone_uri, sip_uri, tel_uri};

use super::wire::{INVITE, message};

#[test]
fn a_hash_is_escaped_once_and_unescaped_once() {
    let number = Uri::parse("sip:%23123@a.example")
        .unwrap()
        .number()
        .unwrap();
    assert_eq!(number, "#123");
    let address = name_addr(None, &phone_uri(&number, "b.example"));
    assert_eq!(address, "<sip:%23123@b.example;user=phone>");
    assert_eq!(tel_uri("*31#"), "tel:*31%23");
    let twice = Uri::parse("sip:%2523123@a.example").unwrap();
    assert_eq!(
        (twice.user().unwrap(), twice.number()),
        ("%23123".into(), None)
    );
}

#[test]
fn a_telephone_number_keeps_its_parameters_apart() {
    for text in [
        "sip:+49-30-(123).4;npdi;rn=%2B4999@[2001:db8::1]:5062;user=phone?x=y",
        "TEL:+49-30-(123).4;npdi;rn=+4999",
    ] {
        let uri = Uri::parse(text).unwrap();
        assert_eq!(uri.number().unwrap(), "+49301234");
        assert_eq!(uri.parameter("RN").unwrap(), "+4999");
        assert_eq!(uri.parameter("npdi").unwrap(), "");
        assert_eq!(uri.parameter("cic"), None);
    }
}

#[test]
fn hosts_ports_and_schemes_are_read() {
    let uri = Uri::parse("sips:a:secret@[2001:db8::1]:5061;lr").unwrap();
    assert_eq!(
        (uri.scheme, uri.host, uri.port),
        (Scheme::Sips, "2001:db8::1", Some(5061))
    );
    assert_eq!((uri.user().unwrap(), uri.number()), ("a".into(), None));
    assert_eq!(Uri::parse("sip:proxy.example").unwrap().user(), None);
    for bad in [
        "sip:",
        "sip:a@",
        "sip:a@b:x",
        "sip:[::1",
        "tel:",
        "mailto:a@b",
        "a@b",
    ] {
        assert_eq!(Uri::parse(bad), None, "{bad}");
    }
}

#[test]
fn parameters_outside_brackets_belong_to_the_header() {
    let bare = NameAddr::parse("sip:1@a.example;reason=\"no-answer\"").unwrap();
    assert_eq!(bare.uri_text(), "sip:1@a.example");
    assert_eq!(bare.parameter("reason").unwrap(), "no-answer");
    let bracketed = NameAddr::parse("Front Desk <sip:1@a.example;reason=x>").unwrap();
    assert_eq!(bracketed.uri_text(), "sip:1@a.example;reason=x");
    assert_eq!(bracketed.parameter("reason"), None);
}

#[test]
fn commas_in_names_and_uris_do_not_split_a_list() {
    let head = format!("{INVITE}P-Asserted-Identity: \"Desk, Front\" <sip:1,2@a>, <tel:+3>\n");
    let invite = message(&head, b"");
    let identities = invite.addresses("P-Asserted-Identity");
    let uris: Vec<_> = identities.map(|address| address.uri_text()).collect();
    assert_eq!(uris, ["sip:1,2@a", "tel:+3"]);
}

#[test]
fn names_and_numbers_from_the_wire_stay_text() {
    let (name, user) = ("\" <sip:evil@x>;tag=1 \\", "1@evil>;x=\r\n");
    let written = name_addr(Some(name), &sip_uri(user, "a.example"));
    let read = NameAddr::parse(&written).unwrap();
    assert!(written.starts_with(r#""\" <sip:evil@x>;tag=1 \\" <sip:"#));
    assert_eq!(read.uri().unwrap().user().unwrap(), user);
    assert_eq!(read.uri().unwrap().host, "a.example");
    assert_eq!(read.parameter("tag"), None);
}
