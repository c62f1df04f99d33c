use super::*;

fn read(text: &str) -> Result<LinkSettings, String> {
    let settings: LinkSettings = toml::from_str(text).map_err(|error| error.to_string())?;
    settings.validate().map(|()| settings)
}

fn links_in(text: &str) -> Vec<LinkSettings> {
    let file: toml::Table = text.parse().unwrap();
    let links: Vec<_> = file["m3ua"]["link"].clone().try_into().unwrap();
    LinkSettings::validate_all(&links).unwrap();
    links
}

#[test]
fn the_example_settings_are_read() {
    let mut expected = connecting("127.0.0.1:2905".parse().unwrap());
    expected.routing_context = Some(1);
    assert_eq!(links_in(include_str!("../../../gateway.toml")), [expected]);
}

#[test]
fn the_examples_in_the_manual_are_read() {
    let blocks = include_str!("../../../docs/m3ua.md")
        .split("```toml")
        .skip(1);
    let links: Vec<_> = blocks
        .flat_map(|it| links_in(it.split("```").next().unwrap()))
        .collect();
    assert_eq!(links.len(), 4);
}

#[test]
fn addresses_are_one_or_several_with_or_without_a_port() {
    let link = read("connect = ['STP.example', '[2001:db8::1]']\nlocal = '[::1]'").unwrap();
    let remote: Vec<_> = link.connect.iter().map(ToString::to_string).collect();
    assert_eq!(remote, ["stp.example:2905", "[2001:db8::1]:2905"]);
    assert_eq!(link.local, ["[::1]:0".parse().unwrap()]);
    assert_eq!(link.transport, LinkTransport::Sctp);
    let link = read("listen = '0.0.0.0'\nallow = ['192.0.2.1', '198.51.100.0/24']").unwrap();
    assert_eq!((link.listen[0].port(), link.allow.len()), (2905, 2));
}

#[test]
fn a_mistake_is_named() {
    for (text, words) in [
        ("", "give `connect`"),
        ("conect = 'a'", "unknown field `conect`"),
        ("connect = 2905", "an address in quotes"),
        ("connect = 'a:99999'", "the port must be"),
        ("connect = 'a:0'", "other than 0"),
        ("connect = '10.1.2:2905'", "the host must be"),
        ("connect = '::1:2905'", "in brackets"),
        ("connect = ['a:1', 'b:2']", "the same port"),
        ("connect = 'a'\nlisten = '[::1]'", "not both"),
        ("connect = '[::1]'\nlocal = '127.0.0.1'", "IP version"),
        ("connect = 'a'\nallow = '::1'", "goes with `listen`"),
        ("listen = 'stp.example'", "is a name"),
        (
            "listen = ['127.0.0.1', '127.0.0.2']\ntransport = 'tcp'",
            "need transport",
        ),
        (
            "connect = 'a'\ntraffic_mode = 'broadcast'",
            "\"override\" or \"loadshare\"",
        ),
        (
            "connect = 'a'\nheartbeat_ms = 5",
            "`heartbeat_ms` is 5; 100 to",
        ),
        ("connect = 'a'\npoint_codes = [20000]", "0 to 16383"),
    ] {
        let error = read(text).unwrap_err();
        assert!(error.contains(words), "{text}: {error}");
    }
    let twice = [
        read("connect = 'a'").unwrap(),
        read("connect = 'b'\nname = 'link1'").unwrap(),
    ];
    assert!(
        LinkSettings::validate_all(&twice)
            .unwrap_err()
            .contains("two M3UA links")
    );
}
