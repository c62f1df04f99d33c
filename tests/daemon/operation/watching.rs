//! Metrics, the log, the service manager's notices, and the generated manual.

use std::collections::BTreeSet;

use std::io::{BufRead, BufReader, PipeReader};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::process::{Child, Command};

use rustix::process::{Pid, kill_process};
use serde_json::Value;

use super::operator::{PRICED, expect_status};
use crate::daemon::support::{
    Lab, Phone, Process, Response, Signal, TIMEOUT, tariffgate, wait_for,
};

#[test]
fn the_metrics_follow_a_call_and_are_all_documented() {
    let mut lab = Lab::operated(PRICED, "");
    lab.restart_with(
        "routing_context = 1",
        "routing_context = 1\nname = 'to \"A\"'",
    );
    let answer = lab.place("9001234567");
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
        lab.wait_metric(series, 1);
    }
    answer.hang_up();
    let ended = r#"calls_ended_total{direction="sip_to_isup",answered="true",cause="16"}"#;
    lab.wait_metric(ended, 1);
    lab.wait_metric("calls", 0);
    assert!(lab.metric("message_latency_seconds_count").unwrap() >= 5);

    let Response {
        head, body: page, ..
    } = lab.gateway.get("/metrics");
    assert!(head.contains("content-type: application/openmetrics-text; version=1.0.0"));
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
    let lab = Lab::operated(PRICED, "");
    let answer = lab.place("9001");
    let call = lab.call_costing("9001", "0.35");
    lab.ctl(&format!("release {}", call["id"].as_str().unwrap()));
    let line = lab.logged("the gateway releases the call");
    assert_eq!(line["level"], "WARN");
    assert_eq!(line["call_id"], answer.invite.call_id());
    assert_eq!(
        (&line["trunk"], &line["circuit"]),
        (&call["trunk"], &call["circuit"])
    );
    let time = line["timestamp"].as_str().unwrap();
    assert!(time.parse::<jiff::Timestamp>().is_ok(), "{time}");

    lab.edit("[log]", "[log]\nlevel = \"warn\"");
    lab.ctl("reload");
    lab.ctl("drain");
    lab.edit("\"warn\"", "\"info\"");
    lab.ctl("reload");
    lab.logged("the settings have been reloaded");
    let log = lab.gateway.log().concat();
    assert!(!log.contains("new calls are refused"), "{log}");
}

/// A gateway that does not outlive its test.
struct Piped(Child);

impl Drop for Piped {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Replaces the gateway with one whose log is a pipe, of which only the start has been read.
fn start_piped(lab: &mut Lab) -> (Piped, BufReader<PipeReader>) {
    lab.gateway.stop();
    let (reader, writer) = std::io::pipe().unwrap();
    let process = Piped(lab.command("run").stderr(writer).spawn().unwrap());
    let mut reader = BufReader::new(reader);
    let mut lines = (&mut reader).lines().map(Result::unwrap);
    let started = lines.find(|line| line.contains("has started")).unwrap();
    let started: Value = serde_json::from_str(&started).unwrap();
    let address = |key: &str| started[key].as_str().unwrap().trim_start_matches("udp:");
    lab.gateway.sip = vec![address("sip").parse().unwrap()];
    lab.gateway.admin = address("admin").parse().unwrap();
    lab.wait_in_service();
    (process, reader)
}

#[test]
fn a_closed_log_stops_nothing() {
    let mut lab = Lab::operated(PRICED, "");
    let (mut gateway, reader) = start_piped(&mut lab);
    drop(reader);
    wait_for("a dropped line", || {
        lab.ctl("resume");
        lab.metric("log_lines_dropped_total").filter(|it| *it > 0)
    });
    let call = lab.place("9001");
    call.hang_up();
    kill_process(Pid::from_child(&gateway.0), Signal::TERM).unwrap();
    assert!(wait_for("the exit", || gateway.0.try_wait().unwrap()).success());
}

#[test]
fn a_log_that_nobody_reads_drops_lines_and_says_so_later() {
    let mut lab = Lab::operated(PRICED, "");
    let (_gateway, reader) = start_piped(&mut lab);
    // A failed reload logs the wrong value.
    lab.configure(&format!("socket_for_group = \"{}\"", "k".repeat(500_000)));
    wait_for("a dropped line", || {
        expect_status(&mut lab.command("ctl reload"), 2);
        lab.metric("log_lines_dropped_total").filter(|it| *it > 0)
    });
    let call = lab.place("9001");
    call.hang_up();
    let (sender, notice) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        let mut lines = reader.lines().map_while(Result::ok);
        sender.send(lines.any(|line| line.contains("log lines were dropped")))
    });
    assert_eq!(notice.recv_timeout(TIMEOUT), Ok(true));
}

#[test]
fn control_characters_stay_text_in_tables_and_the_log() {
    let name = r#"[[m3ua.link]]
        name = "a\u001B[2Jb\nc""#;
    let lab = Lab::with(PRICED, Phone::udp(), |it| it.replace("[[m3ua.link]]", name));
    for text in [lab.gateway.wait_log("[2Jb"), lab.ctl("status")] {
        assert!(
            text.contains(r"a\u{1b}[2Jb\nc") && !text.contains('\u{1B}'),
            "{text}"
        );
    }
}

#[test]
fn the_service_manager_hears_of_each_state() {
    let lab = Lab::operated(PRICED, "");
    let path = lab.gateway.path("notify");
    hears_of_each_state(lab, UnixDatagram::bind(&path).unwrap(), path.into());
}

#[test]
fn the_service_manager_may_listen_in_the_abstract_namespace() {
    let name = format!("tariffgate-test-{:x}", fastrand::u64(..));
    let manager = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(&name).unwrap());
    let lab = Lab::operated(PRICED, "");
    hears_of_each_state(lab, manager.unwrap(), format!("@{name}").into());
}

fn hears_of_each_state(mut lab: Lab, manager: UnixDatagram, socket: std::ffi::OsString) {
    manager.set_read_timeout(Some(TIMEOUT)).unwrap();
    // It is always read, as a real one is.
    let (sender, notices) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        let mut buffer = [0; 1024];
        while let Ok(length) = manager.recv(&mut buffer) {
            let _ = sender.send(String::from_utf8_lossy(&buffer[..length]).into_owned());
        }
    });
    let hear = |text: &str| {
        wait_for(text, || notices.try_iter().find(|it| it.contains(text)));
    };
    let mut run = Command::new("sh");
    run.args([
        "-c",
        "WATCHDOG_PID=$$ exec \"$0\" run",
        env!("CARGO_BIN_EXE_tariffgate"),
    ]);
    run.current_dir(lab.gateway.path(""))
        .env("WATCHDOG_USEC", "300000");
    run.env("NOTIFY_SOCKET", socket);
    lab.gateway.stop();
    lab.gateway.process = Process::spawn(&mut run);
    hear("READY=1");
    hear("WATCHDOG=1\nSTATUS=ready; calls: 0");
    lab.gateway.process.signal(Signal::HUP);
    hear("RELOADING=1\nMONOTONIC_USEC=");
    hear("READY=1");
    lab.gateway.process.signal(Signal::TERM);
    hear("STOPPING=1");
    assert!(lab.gateway.process.wait().success());
}

#[test]
fn the_manual_and_the_completions_know_the_subcommands() {
    for (words, expected) in [
        ("generate man", ".SS \"tariffgate ctl capture\""),
        ("generate man", "\\-\\-duration"),
        ("generate completions bash", "unblock"),
        ("generate completions zsh", "#compdef tariffgate"),
    ] {
        let output = expect_status(tariffgate().args(words.split(' ')), 0);
        assert!(String::from_utf8(output.stdout).unwrap().contains(expected));
    }
}
