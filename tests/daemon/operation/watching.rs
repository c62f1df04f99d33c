//! Metrics, the log, the service manager's notices, and the generated manual.

use std::collections::BTreeSet;
use std::fs;
use std::io::{BufRead, BufReader, PipeReader};
use std::os::unix::net::UnixDatagram;

use rustix::process::Signal;
use serde_json::Value;

use super::rig::{Gateway, PATIENCE, PRICED, Running, Site, eventually, expect_status, tariffgate};

#[test]
fn the_metrics_follow_a_call_and_are_all_documented() {
    let site = Site::new(PRICED, "");
    site.edit(
        "routing_context = 1",
        "routing_context = 1\nname = 'to \"A\"'",
    );
    let gateway = site.start();
    let answer = site.phone.call(gateway.sip, "9001234567");
    for series in [
        "calls",
        "records_writable",
        r#"calls_started_total{direction="sip_to_isup"}"#,
        r#"tariffs_total{source="isup",outcome="accepted",reason=""}"#,
        r#"circuits{trunk="pstn",state="busy"}"#,
        r#"link_active{link="to \"A\""}"#,
        r#"destination_reachable{point_code="2"}"#,
        r#"trunk_reachable{trunk="pstn"}"#,
    ] {
        gateway.expect_metric(series, 1);
    }
    site.phone.hang_up(&answer);
    let ended = r#"calls_ended_total{direction="sip_to_isup",answered="true",cause="16"}"#;
    gateway.expect_metric(ended, 1);
    gateway.expect_metric("calls", 0);
    assert!(gateway.metric("message_latency_seconds_count").unwrap() >= 5);

    let page = gateway.get("/metrics");
    assert!(page.contains("content-type: application/openmetrics-text; version=1.0.0"));
    assert!(page.ends_with("# EOF\n") && !page.contains("9001234567"));
    let manual = include_str!("../../../docs/operation.md");
    let mut names = BTreeSet::new();
    for family in page
        .lines()
        .filter_map(|it| it.strip_prefix("# TYPE tariffgate_"))
    {
        let (name, kind) = family.split_once(' ').unwrap();
        let suffix = if kind == "counter" { "_total" } else { "" };
        assert!(manual.contains(&format!("`{name}{suffix}`")), "{name}");
        assert!(names.insert(name), "{name} is there twice");
    }
    assert!(names.len() > 25);
}

#[test]
fn a_json_log_line_names_its_call_and_the_level_can_be_reloaded() {
    let site = Site::new(PRICED, "");
    let gateway = site.start();
    let answer = site.phone.call(gateway.sip, "9001");
    let call = site.call_costing("9001", "0.35");
    site.ctl(&format!("release {}", call["id"].as_str().unwrap()));
    let line = site.logged("the gateway releases the call");
    assert_eq!(line["level"], "WARN");
    assert_eq!(line["call_id"], answer.header("Call-ID"));
    assert_eq!(
        (&line["trunk"], &line["circuit"]),
        (&call["trunk"], &call["circuit"])
    );
    let time = line["timestamp"].as_str().unwrap();
    assert!(time.parse::<jiff::Timestamp>().is_ok(), "{time}");

    site.edit("[log]", "[log]\nlevel = \"warn\"");
    site.ctl("reload");
    site.ctl("drain");
    site.edit("\"warn\"", "\"info\"");
    site.ctl("reload");
    site.logged("the settings have been reloaded");
    let log = fs::read_to_string(site.path("log")).unwrap();
    assert!(!log.contains("new calls are refused"), "{log}");
}

/// Starts a gateway whose log is a pipe, of which only the start has been read.
fn start_piped(site: &Site) -> (Gateway, BufReader<PipeReader>) {
    let (reader, writer) = std::io::pipe().unwrap();
    let process = Running(site.command("run").stderr(writer).spawn().unwrap());
    let mut reader = BufReader::new(reader);
    let mut lines = (&mut reader).lines().map(Result::unwrap);
    let started = lines.find(|line| line.contains("has started")).unwrap();
    let started: Value = serde_json::from_str(&started).unwrap();
    (Gateway::ready(process, &started), reader)
}

#[test]
fn a_closed_log_stops_nothing() {
    let site = Site::new(PRICED, "");
    let (mut gateway, reader) = start_piped(&site);
    drop(reader);
    eventually("a dropped line", || {
        site.ctl("resume");
        gateway
            .metric("log_lines_dropped_total")
            .filter(|it| *it > 0)
    });
    site.phone.hang_up(&site.phone.call(gateway.sip, "9001"));
    gateway.process.signal(Signal::TERM);
    assert_eq!(gateway.process.status(), Some(0));
}

#[test]
fn a_log_that_nobody_reads_drops_lines_and_says_so_later() {
    let site = Site::new(PRICED, "");
    let (gateway, reader) = start_piped(&site);
    // A failed reload logs the wrong value.
    site.configure(&format!("socket_for_group = \"{}\"", "k".repeat(500_000)));
    eventually("a dropped line", || {
        expect_status(&mut site.command("ctl reload"), 2);
        gateway
            .metric("log_lines_dropped_total")
            .filter(|it| *it > 0)
    });
    site.phone.hang_up(&site.phone.call(gateway.sip, "9001"));
    let (sender, notice) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        let mut lines = reader.lines().map_while(Result::ok);
        sender.send(lines.any(|line| line.contains("log lines were dropped")))
    });
    assert_eq!(notice.recv_timeout(PATIENCE), Ok(true));
}

#[test]
fn control_characters_stay_text_in_tables_and_the_log() {
    let site = Site::new(PRICED, "");
    site.edit("format = \"json\"", "");
    site.edit(
        "routing_context = 1",
        "routing_context = 1\nname = \"a\\u001B[2Jb\\nc\"",
    );
    let mut run = site.command("run");
    run.stderr(fs::File::create(site.path("log")).unwrap());
    let _gateway = Running(run.spawn().unwrap());
    let log = eventually("the link's name", || {
        let log = fs::read_to_string(site.path("log")).unwrap();
        (log.contains("[2Jb") && log.contains("has started")).then_some(log)
    });
    for text in [log, site.ctl("status")] {
        assert!(
            text.contains(r"a\u{1b}[2Jb\nc") && !text.contains('\u{1B}'),
            "{text}"
        );
    }
}

#[test]
fn the_service_manager_hears_of_each_state() {
    let site = Site::new(PRICED, "");
    let manager = UnixDatagram::bind(site.path("notify")).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    // It is always read, as a real one is.
    let (sender, notices) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        let mut buffer = [0; 1024];
        while let Ok(length) = manager.recv(&mut buffer) {
            let _ = sender.send(String::from_utf8_lossy(&buffer[..length]).into_owned());
        }
    });
    let hear = |text: &str| {
        eventually(text, || notices.try_iter().find(|it| it.contains(text)));
    };
    let mut run = std::process::Command::new("sh");
    run.args([
        "-c",
        "WATCHDOG_PID=$$ exec \"$0\" run",
        env!("CARGO_BIN_EXE_tariffgate"),
    ]);
    run.current_dir(site.path(""))
        .env("WATCHDOG_USEC", "300000");
    run.env("NOTIFY_SOCKET", site.path("notify"));
    let mut gateway = site.start_with(run);
    hear("READY=1");
    hear("WATCHDOG=1\nSTATUS=ready; calls: 0");
    gateway.process.signal(Signal::HUP);
    hear("RELOADING=1\nMONOTONIC_USEC=");
    hear("READY=1");
    gateway.process.signal(Signal::TERM);
    hear("STOPPING=1");
    assert_eq!(gateway.process.status(), Some(0));
}

#[test]
fn the_manual_and_the_completions_know_the_subcommands() {
    for (words, expected) in [
        ("generate man", ".SS \"tariffgate ctl capture\""),
        ("generate man", "\\-\\-duration"),
        ("generate completions bash", "unblock"),
        ("generate completions zsh", "#compdef tariffgate"),
    ] {
        let output = expect_status(&mut tariffgate(".".as_ref(), words), 0);
        assert!(String::from_utf8(output.stdout).unwrap().contains(expected));
    }
}
