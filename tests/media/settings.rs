use tariffgate_engine::media::{EndpointPattern, MediaMode, MediaSettings, MgcpSettings};

const STATIC: &str = "address = '192.0.2.1'\nbase_port = 20000\n";
const MGCP: &str = "mode = 'mgcp'\ngateway = '127.0.0.1:2427'\n";

fn parse(text: &str) -> MediaSettings {
    toml::from_str(text).unwrap()
}

pub fn mgcp(endpoint: &str, more: &str) -> MgcpSettings {
    match parse(&format!("{MGCP}endpoint = '{endpoint}'\n{more}")).mode {
        MediaMode::Mgcp(settings) => settings,
        MediaMode::Static(_) => panic!("not MGCP"),
    }
}

fn address(settings: &MediaSettings, trunk: &str, circuit: u16) -> String {
    let MediaMode::Static(map) = &settings.mode else {
        panic!("not static");
    };
    map.address(trunk, circuit).unwrap().to_string()
}

#[test]
fn the_example_settings_put_circuit_n_at_base_plus_2n() {
    let file: toml::Table = include_str!("../../gateway.toml").parse().unwrap();
    let settings: MediaSettings = file["media"].clone().try_into().unwrap();
    assert_eq!(address(&settings, "pstn", 17), "127.0.0.1:20034");
    assert_eq!(settings.validate((1..32).map(|n| ("pstn", n))), Ok(()));
}

#[test]
fn static_ports_must_fit_and_not_be_shared() {
    let high = parse("address = '::1'\nbase_port = 65530");
    assert_eq!(high.validate([("a", 2)]), Ok(()));
    assert!(high.validate([("a", 3)]).unwrap_err().contains("65535"));

    let both = [("a", 1), ("b", 1)];
    let shared = parse(STATIC).validate(both).unwrap_err();
    assert!(shared.contains("would share 192.0.2.1:20002"), "{shared}");

    let apart = parse(&format!("{STATIC}[trunk.b]\nbase_port = 30000"));
    assert_eq!(apart.validate(both), Ok(()));
    assert_eq!(address(&apart, "b", 1), "192.0.2.1:30002");
    let unknown = apart.validate([("a", 1)]).unwrap_err();
    assert!(unknown.contains("no such trunk"), "{unknown}");
}

#[test]
fn endpoint_names_are_made_from_the_circuit() {
    let text = "{trunk}/e1-{span}/{timeslot}/{circuit}/{circuit_hex}@mgw".to_owned();
    let pattern = EndpointPattern::try_from(text).unwrap();
    assert_eq!(pattern.name("pstn", 75), "pstn/e1-2/11/75/4b@mgw");

    let both = [("a", 1), ("b", 1)];
    let with = |endpoint| parse(&format!("{MGCP}endpoint = '{endpoint}'")).validate(both);
    assert!(with("ds/{circuit}@mgw").unwrap_err().contains("ds/1@mgw"));
    assert_eq!(with("{trunk}/{circuit}@mgw"), Ok(()));
    assert_eq!(with("rtpbridge/*@mgw"), Ok(()));
}

#[test]
fn wrong_settings_are_named() {
    for (text, cause) in [
        ("base_port = 2".to_owned(), "needs `address`"),
        ("address = '0.0.0.0'\nbase_port = 2".into(), "0.0.0.0"),
        ("address = '::1'\nbase_port = 3".into(), "even"),
        (format!("{STATIC}codecs = ['G729']"), "G729"),
        (format!("{STATIC}codecs = ['telephone-event']"), "at least"),
        (format!("{STATIC}endpoint = 'a@b'"), "only with mode"),
        (format!("{STATIC}port = 1"), "unknown field"),
        (MGCP.into(), "needs `endpoint`"),
        (format!("{MGCP}endpoint = 'ds/{{cic}}@m'"), "placeholder"),
        (format!("{MGCP}endpoint = 'ds/1'"), "name@domain"),
        (
            format!("{MGCP}endpoint = 'a@b'\nlisten = '[::1]:1'"),
            "IPv6",
        ),
    ] {
        let error = toml::from_str::<MediaSettings>(&text).unwrap_err();
        assert!(error.message().contains(cause), "{text}: {error}");
    }
}
