//! Who may give orders, and what a client may take of the admin listener.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;

use super::rig::{Gateway, PATIENCE, PRICED, Site, eventually, expect_status, refusal};

const TOKEN: &str = "0123456789abcdef-first";

fn post(gateway: &Gateway, header: &str, order: &str) -> String {
    let length = order.len();
    gateway.http(&format!(
        "POST /control HTTP/1.1\r\nHost: test\r\n{header}Content-Length: {length}\r\n\r\n{order}"
    ))
}

fn mode(site: &Site, name: &str) -> u32 {
    fs::metadata(site.path(name)).unwrap().permissions().mode() & 0o777
}

#[test]
fn without_a_token_in_the_settings_tcp_takes_no_order() {
    let site = Site::new(PRICED, "");
    let gateway = site.start();
    for words in [
        "status",
        "calls",
        "drain",
        "reload",
        "reset pstn all",
        "capture a.pcap",
    ] {
        let mut ctl = site.command(&format!("ctl --connect {} {words}", gateway.admin));
        assert!(refusal(ctl.env("TARIFFGATE_TOKEN", TOKEN), 1).contains("is off"));
    }
    let empty = post(
        &gateway,
        "Authorization: Bearer \r\n",
        r#"{"command":"drain"}"#,
    );
    assert!(empty.starts_with("HTTP/1.1 403"), "{empty}");
    assert_eq!(gateway.metric("draining"), Some(0));
    let refused = r#"messages_dropped_total{protocol="admin",reason="unauthorized"}"#;
    assert_eq!(gateway.metric(refused), Some(7));
}

#[test]
fn tcp_needs_the_whole_token_and_a_reload_replaces_it() {
    let site = Site::new(PRICED, "token_file = \"token\"");
    fs::write(site.path("token"), format!("{TOKEN}\r\n")).unwrap();
    let gateway = site.start();
    let drain = |token: &str| {
        let header = format!("Authorization: bearer {token}\r\n");
        post(&gateway, &header, r#"{"command":"drain"}"#)
    };
    for wrong in ["", &TOKEN[..16], &TOKEN.repeat(2), &TOKEN.to_uppercase()] {
        let answer = drain(wrong);
        assert!(answer.starts_with("HTTP/1.1 401"), "{answer}");
        assert!(answer.contains("www-authenticate: Bearer"), "{answer}");
    }
    let ctl = |words: &str| site.command(&format!("ctl --connect {} {words}", gateway.admin));
    assert!(refusal(&mut ctl("calls"), 1).contains("token is missing"));
    assert_eq!(gateway.metric("draining"), Some(0));
    assert!(drain(TOKEN).starts_with("HTTP/1.1 200"));
    assert_eq!(gateway.metric("draining"), Some(1));
    expect_status(ctl("resume").env("TARIFFGATE_TOKEN", TOKEN), 0);

    fs::write(site.path("token"), "short").unwrap();
    for words in ["check", "ctl reload"] {
        assert!(refusal(&mut site.command(words), 2).contains("16 to 1024"));
    }
    assert!(drain(TOKEN).starts_with("HTTP/1.1 200"));
    fs::write(site.path("token"), "0123456789abcdef-second").unwrap();
    site.ctl("reload");
    assert!(drain(TOKEN).starts_with("HTTP/1.1 401"));
    expect_status(&mut ctl("circuits --token-file token"), 0);
    let log = fs::read_to_string(site.path("log")).unwrap();
    assert!(!log.contains("0123456789abcdef"), "{log}");
}

#[test]
fn the_socket_is_private_and_survives_a_kill_at_any_depth() {
    let site = Site::new(PRICED, "");
    let deep = "records-".repeat(20);
    site.edit(
        "\"records\"",
        &format!("\"{}\"", site.path(&deep).display()),
    );
    drop(site.start());
    assert_eq!(mode(&site, &format!("{deep}/control.sock")), 0o600);
    assert!(refusal(&mut site.command("ctl status"), 1).contains("is it running?"));
    let _gateway = site.start();
    assert_eq!(site.json("status")[0]["ready"], true);
}

#[test]
fn a_socket_in_use_or_a_file_is_never_replaced() {
    let site = Site::new(PRICED, "socket = \"ours.sock\"\nsocket_for_group = true");
    let _gateway = site.start();
    assert_eq!(mode(&site, "ours.sock"), 0o660);
    site.edit("\"records\"", "\"other-records\"");
    assert!(refusal(&mut site.command("run"), 1).contains("another process is listening"));
    let settings = site.path("gateway.toml");
    let mut elsewhere = site.command("ctl status --config");
    expect_status(
        elsewhere.arg(&settings).current_dir(site.path("records")),
        0,
    );

    site.edit("ours.sock", "gateway.toml");
    assert!(refusal(&mut site.command("run"), 1).contains("is no socket"));
    assert!(settings.is_file());
    site.ctl("status --socket ours.sock");
}

#[test]
fn oversized_and_malformed_requests_are_refused() {
    let site = Site::new(PRICED, &format!("token = \"{TOKEN}\""));
    let gateway = site.start();
    let header = format!("Authorization: Bearer {TOKEN}\r\n");
    let padding = format!("Padding: {}\r\n", "a".repeat(20_000));
    for (header, order, status) in [
        (&padding, "{}", 431),
        (&header, &" ".repeat(66_000), 413),
        (&header, "drain", 400),
        (&header, r#"{"command":"block","trunk":"pstn"}"#, 400),
        (&header, r#"{"command":"calls","numbr":"1"}"#, 400),
        (
            &header,
            r#"{"command":"capture","duration_ms":3600001}"#,
            400,
        ),
    ] {
        let answer = post(&gateway, header, order);
        assert!(
            answer.starts_with(&format!("HTTP/1.1 {status}")),
            "{answer}"
        );
    }
    assert!(gateway.get("/control").starts_with("HTTP/1.1 405"));
}

#[test]
fn slow_clients_are_limited_and_cut_off_while_ctl_goes_on() {
    let site = Site::new(PRICED, "");
    let gateway = site.start();
    let mut slow = Vec::new();
    let connect = || {
        let mut stream = TcpStream::connect(gateway.admin).unwrap();
        let _ = stream.write_all(b"GET /healthz HTTP/1.1\r\n");
        stream
    };
    // On a slow machine the first may have been cut off before the last has come.
    eventually("the refusal", || {
        slow = Vec::from_iter(std::iter::repeat_with(connect).take(64));
        gateway
            .get("/healthz")
            .starts_with("HTTP/1.1 503")
            .then_some(())
    });
    site.ctl("status");
    site.phone.call(gateway.sip, "9001");
    for mut stream in slow {
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let end = stream.read_to_end(&mut Vec::new()).map_err(|it| it.kind());
        assert_ne!(end, Err(std::io::ErrorKind::WouldBlock));
    }
    gateway.expect_metric("calls", 1);
}
