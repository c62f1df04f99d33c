//! Who may give orders, and what a client may take of the admin listener.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;

use super::operator::{PRICED, expect_status, refusal};
use crate::daemon::support::{Lab, Signal, TIMEOUT, wait_for};

const TOKEN: &str = "0123456789abcdef-first";

/// Gives the status line and all after it. A refused request is not read to its end, so a reset
/// may follow the answer.
fn post(lab: &Lab, header: &str, order: &str) -> String {
    let mut stream = TcpStream::connect(lab.gateway.admin).unwrap();
    stream.set_read_timeout(Some(TIMEOUT)).unwrap();
    let length = order.len();
    let head = format!("POST /control HTTP/1.1\r\nHost: test\r\n{header}Content-Length: {length}");
    let _ = stream.write_all(format!("{head}\r\n\r\n{order}").as_bytes());
    let mut answer = Vec::new();
    let _ = stream.read_to_end(&mut answer);
    String::from_utf8(answer).unwrap()
}

fn mode(lab: &Lab, name: &str) -> u32 {
    fs::metadata(lab.gateway.path(name))
        .unwrap()
        .permissions()
        .mode()
        & 0o777
}

#[test]
fn without_a_token_in_the_settings_tcp_takes_no_order() {
    let lab = Lab::operated(PRICED, "");
    for words in [
        "status",
        "calls",
        "drain",
        "reload",
        "reset pstn all",
        "capture a.pcap",
    ] {
        let mut ctl = lab.command(&format!("ctl --connect {} {words}", lab.gateway.admin));
        assert!(refusal(ctl.env("TARIFFGATE_TOKEN", TOKEN), 1).contains("is off"));
    }
    let empty = post(&lab, "Authorization: Bearer \r\n", r#"{"command":"drain"}"#);
    assert!(empty.starts_with("HTTP/1.1 403"), "{empty}");
    assert_eq!(lab.metric("draining"), Some(0));
    let refused = r#"messages_dropped_total{protocol="admin",reason="unauthorized"}"#;
    assert_eq!(lab.metric(refused), Some(7));
}

#[test]
fn tcp_needs_the_whole_token_and_a_reload_replaces_it() {
    let mut lab = Lab::operated(PRICED, "");
    fs::write(lab.gateway.path("token"), format!("{TOKEN}\r\n")).unwrap();
    lab.restart_with("[admin]", "[admin]\ntoken_file = \"token\"");
    let drain = |token: &str| {
        let header = format!("Authorization: bearer {token}\r\n");
        post(&lab, &header, r#"{"command":"drain"}"#)
    };
    for wrong in ["", &TOKEN[..16], &TOKEN.repeat(2), &TOKEN.to_uppercase()] {
        let answer = drain(wrong);
        assert!(answer.starts_with("HTTP/1.1 401"), "{answer}");
        assert!(answer.contains("www-authenticate: Bearer"), "{answer}");
    }
    let ctl = |words: &str| lab.command(&format!("ctl --connect {} {words}", lab.gateway.admin));
    assert!(refusal(&mut ctl("calls"), 1).contains("token is missing"));
    assert_eq!(lab.metric("draining"), Some(0));
    assert!(drain(TOKEN).starts_with("HTTP/1.1 200"));
    assert_eq!(lab.metric("draining"), Some(1));
    expect_status(ctl("resume").env("TARIFFGATE_TOKEN", TOKEN), 0);

    fs::write(lab.gateway.path("token"), "short").unwrap();
    for words in ["check", "ctl reload"] {
        assert!(refusal(&mut lab.command(words), 2).contains("16 to 1024"));
    }
    assert!(drain(TOKEN).starts_with("HTTP/1.1 200"));
    fs::write(lab.gateway.path("token"), "0123456789abcdef-second").unwrap();
    lab.ctl("reload");
    assert!(drain(TOKEN).starts_with("HTTP/1.1 401"));
    expect_status(&mut ctl("circuits --token-file token"), 0);
    let log = lab.gateway.log().concat();
    assert!(!log.contains("0123456789abcdef"), "{log}");
}

#[test]
fn the_socket_is_private_and_is_replaced_after_a_kill_at_any_depth() {
    let mut lab = Lab::operated(PRICED, "");
    let deep = "records-".repeat(20);
    lab.restart_with(
        "\"records\"",
        &format!("\"{}\"", lab.gateway.path(&deep).display()),
    );
    lab.gateway.process.end(Signal::KILL);
    assert_eq!(mode(&lab, &format!("{deep}/control.sock")), 0o600);
    assert!(refusal(&mut lab.command("ctl status"), 1).contains("is it running?"));
    lab.gateway.restart();
    assert_eq!(lab.json("status")[0]["calls"], 0);
}

#[test]
fn a_socket_in_use_or_a_file_is_never_replaced() {
    let lab = Lab::operated(PRICED, "socket = \"ours.sock\"\nsocket_for_group = true");
    assert_eq!(mode(&lab, "ours.sock"), 0o660);
    lab.edit("\"records\"", "\"other-records\"");
    assert!(refusal(&mut lab.command("run"), 1).contains("another process is listening"));
    let settings = lab.gateway.path("gateway.toml");
    let mut elsewhere = lab.command("ctl status --config");
    expect_status(
        elsewhere
            .arg(&settings)
            .current_dir(lab.gateway.path("records")),
        0,
    );

    lab.edit("ours.sock", "gateway.toml");
    assert!(refusal(&mut lab.command("run"), 1).contains("is no socket"));
    assert!(settings.is_file());
    lab.ctl("status --socket ours.sock");
}

#[test]
fn oversized_and_malformed_requests_are_refused() {
    let lab = Lab::operated(PRICED, &format!("token = \"{TOKEN}\""));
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
        let answer = post(&lab, header, order);
        assert!(
            answer.starts_with(&format!("HTTP/1.1 {status}")),
            "{answer}"
        );
    }
    assert_eq!(lab.gateway.get("/control").status, 405);
}

#[test]
fn slow_clients_are_limited_and_cut_off_while_ctl_goes_on() {
    let lab = Lab::operated(PRICED, "");
    let mut slow = Vec::new();
    let connect = || {
        let mut stream = TcpStream::connect(lab.gateway.admin).unwrap();
        let _ = stream.write_all(b"GET /healthz HTTP/1.1\r\n");
        stream
    };
    // On a slow machine the first may have been cut off before the last has come.
    wait_for("the refusal", || {
        slow = Vec::from_iter(std::iter::repeat_with(connect).take(64));
        post(&lab, "", "").starts_with("HTTP/1.1 503").then_some(())
    });
    lab.ctl("status");
    lab.place("9001");
    for mut stream in slow {
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        let end = stream.read_to_end(&mut Vec::new()).map_err(|it| it.kind());
        assert_ne!(end, Err(std::io::ErrorKind::WouldBlock));
    }
    lab.wait_metric("calls", 1);
}
