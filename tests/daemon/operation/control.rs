//! Each `ctl` command.

use std::fs;
use std::io::Write;
use std::net::{Shutdown, UdpSocket};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixListener;
use std::path::Path;

use serde_json::{Value, json};

use super::operator::{PRICED, assert_cause, expect_status, refusal};
use crate::daemon::support::{Lab, Phone, Process, Signal, tariffgate, wait_for};

#[track_caller]
fn assert_row(table: &str, cells: &str) {
    let row = |line: &str| Vec::from_iter(line.split_whitespace()).join(" ");
    assert!(table.lines().any(|it| row(it).contains(cells)), "{table}");
}

#[test]
fn status_circuits_and_calls_show_a_call_and_its_cost() {
    let lab = Lab::operated(PRICED, "");
    assert_eq!(lab.ctl("calls --json"), "");
    let answer = lab.place("9001234567");
    let call = lab.call_costing("9001234567", "0.35");
    assert_eq!(call["unit"], "EUR");
    assert_eq!(call["answered"], true);
    assert_eq!(call["sip_call_id"], answer.invite.call_id());
    let (id, circuit) = (call["id"].as_str().unwrap(), &call["circuit"]);

    let status = &lab.json("status")[0];
    assert_eq!(
        (&status["ready"], &status["calls"]),
        (&json!(true), &json!(1))
    );
    assert_eq!(status["m3ua"]["links"][0]["state"], "active");
    let table = lab.ctl("status");
    assert_row(&table, "pstn 2 (0-000-2) reachable 29 1 0 0");
    assert_row(&table, &format!("ims {} not probed", lab.phone.address()));

    let table = lab.ctl("calls --trunk pstn --peer ims");
    assert_row(&table, &format!("answered ims pstn/{circuit}"));
    assert_row(&table, "9001234567 0.35 EUR");
    assert_eq!(lab.ctl("calls --json --number 777"), "");
    assert_eq!(lab.ctl("calls --json --peer other"), "");
    assert_eq!(lab.json("circuits pstn").len(), 30);
    assert_row(
        &lab.ctl("circuits"),
        &format!("pstn {circuit} outgoing - - {id}"),
    );

    answer.hang_up();
    let record = lab.record("9001234567");
    assert_eq!(
        (&record["id"], &record["total"]),
        (&call["id"], &call["total"])
    );
}

#[test]
fn blocking_reaches_the_exchange_and_spares_calls_in_progress() {
    let lab = Lab::operated(PRICED, "");
    let answer = lab.place("9001");
    // Q.763 table 4: BLO is 13, UBL 14, CGB 18 and CGU 19, each after the circuit's code.
    assert_eq!(lab.ctl("block pstn 20"), "trunk pstn: blocked 20\n");
    lab.exchange_gets("140013");
    assert_row(&lab.ctl("circuits"), "pstn 20 idle maintenance - -");
    lab.ctl("unblock pstn 20");
    lab.exchange_gets("140014");

    lab.ctl("block pstn all");
    lab.exchange_gets("010018");
    let refused = lab.dial("9002");
    assert_cause(&refused, 34);
    answer.hang_up();
    lab.ctl("unblock pstn 1-15,17-31");
    lab.exchange_gets("010019");
    lab.wait_metric(r#"circuits{trunk="pstn",state="available"}"#, 30);
    lab.place("9003");
}

#[test]
fn a_reset_ends_the_call_on_its_circuit() {
    let lab = Lab::operated(PRICED, "");
    let call = lab.place("9001");
    let circuit = lab.call_costing("9001", "0.35")["circuit"]
        .as_u64()
        .unwrap();
    lab.ctl(&format!("reset pstn {circuit}"));
    lab.exchange_gets(&format!("{circuit:02X}0012"));
    call.serve("BYE");
    assert_eq!(lab.record("9001")["total"], "0.35");
    lab.wait_metric(r#"circuits{trunk="pstn",state="available"}"#, 30);
}

#[test]
fn release_ends_only_the_named_call_on_both_sides() {
    let lab = Lab::operated(PRICED, "");
    let [first, other] = ["9001", "9002"].map(|number| lab.place(number));
    let call = lab.call_costing("9001", "0.35");
    let id = call["id"].as_str().unwrap();

    let of_another_run = format!("ctl release 0000000000000001{}", &id[16..]);
    assert!(refusal(&mut lab.command(&of_another_run), 1).contains("no live call"));
    refusal(
        &mut lab.command(&format!("ctl release {id} --cause 128")),
        2,
    );
    lab.ctl(&format!("release {id} --cause 8"));

    assert_cause(&first.serve("BYE"), 8);
    let released = lab.exchange.wait_events("released", 1).remove(0);
    assert_eq!(
        (&released["called"], &released["cause"]),
        (&json!("9001"), &json!(8))
    );
    let record = lab.record("9001");
    assert_eq!(record["released_by"], "gateway");
    assert!(
        record
            .to_string()
            .contains("the operator released the call")
    );
    refusal(&mut lab.command(&format!("ctl release {id}")), 1);
    other.hang_up();
}

#[test]
fn an_order_with_a_mistake_changes_nothing() {
    let lab = Lab::operated(PRICED, "");
    for (words, status, reason) in [
        ("block pstm 1", 1, "no trunk \"pstm\"; there is pstn"),
        ("block pstn 10-20", 1, "no circuit 16; it has 1-15,17-31"),
        ("reset pstn 9-3", 2, "runs backwards"),
        ("circuits other", 1, "no trunk"),
        ("calls --trunk other", 1, "no trunk"),
        ("capture a.pcap --duration 2h", 2, "up to 1h"),
        ("capture gateway.toml", 2, "exists"),
    ] {
        let said = refusal(&mut lab.command(&format!("ctl {words}")), status);
        assert!(said.contains(reason), "{said}");
    }
    let available = lab.metric(r#"circuits{trunk="pstn",state="available"}"#);
    assert_eq!(available, Some(30));
}

#[test]
fn draining_waits_for_the_last_call_and_can_be_undone() {
    let lab = Lab::operated(PRICED, "");
    let call = lab.place("9001");
    let mut drain = Process::spawn(&mut lab.command("ctl drain --wait"));
    lab.wait_metric("draining", 1);

    let readiness = lab.gateway.get("/readyz");
    assert_eq!(
        (readiness.status, &*readiness.body),
        (503, "the gateway is draining\n")
    );
    assert_eq!(lab.gateway.get("/healthz").status, 200);
    let refused = lab.dial("9002");
    assert_eq!(
        (refused.status(), refused.header("Retry-After")),
        (Some(503), Some("10"))
    );
    assert!(drain.is_running());
    call.hang_up();
    assert!(drain.wait().success());

    lab.ctl("resume");
    assert_eq!(lab.gateway.get("/readyz").status, 200);
    lab.place("9003");
}

fn begin_capture(lab: &Lab) -> Process {
    let capture = Process::spawn(&mut lab.command("ctl capture call.pcap --duration 10m --json"));
    let size = || Some(fs::metadata(lab.gateway.path("call.pcap")).ok()?.len());
    wait_for("the file's header", || size().filter(|size| *size > 0));
    capture
}

/// Checks how the capture ended, and gives its one call as `trace` sees it.
fn traced(lab: &Lab, mut capture: Process) -> Value {
    assert!(capture.wait().success());
    let file = fs::metadata(lab.gateway.path("call.pcap")).unwrap();
    assert_eq!(file.permissions().mode() & 0o777, 0o600);
    let summary = json!({"file": "call.pcap", "octets": file.len(), "dropped": 0});
    assert_eq!(capture.stdout(), [summary.to_string()]);
    let traced = expect_status(&mut lab.command("trace --json call.pcap"), 0);
    serde_json::from_slice(&traced.stdout).unwrap()
}

#[test]
fn a_capture_has_both_legs_and_ends_on_ctrl_c() {
    let lab = Lab::operated(PRICED, "");
    let mut capture = begin_capture(&lab);
    let second = refusal(&mut lab.command("ctl capture other.pcap"), 1);
    assert!(second.contains("another capture") && !lab.gateway.path("other.pcap").exists());

    let call = lab.place("9001234567");
    call.hang_up();
    lab.record("9001234567");
    capture.signal(Signal::INT);
    let call = traced(&lab, capture).to_string();
    assert!(call.contains("\"0.35\""), "{call}");
    assert!(call.contains("IAM") && call.contains("INVITE"), "{call}");

    let summary = lab.ctl("capture short.pcap --duration 50ms");
    assert!(summary.ends_with(" 0 dropped\n"), "{summary}");
}

#[test]
fn a_stop_releases_the_calls_and_completes_the_capture() {
    let mut lab = Lab::operated(PRICED, "");
    let capture = begin_capture(&lab);
    let call = lab.place("9001234567");
    lab.gateway.process.signal(Signal::TERM);
    assert_cause(&call.serve("BYE"), 41);
    assert!(lab.gateway.process.wait().success());
    assert!(traced(&lab, capture).to_string().contains("REL"));
    assert_eq!(lab.record("9001234567")["interrupted"], false);
    lab.logged("tariffgate has stopped");
    assert!(refusal(&mut lab.command("ctl status"), 1).contains("is it running?"));
}

#[test]
fn a_capture_whose_client_dies_makes_way_for_the_next() {
    let lab = Lab::operated(PRICED, "");
    drop(begin_capture(&lab));
    lab.logged("the capture has ended");
    lab.ctl("capture next.pcap --duration 1ms");
}

#[test]
fn a_capture_that_is_not_read_holds_up_no_call_and_says_what_it_lacks() {
    let lab = Lab::operated(PRICED, "");
    let mut capture = begin_capture(&lab);
    capture.signal(Signal::STOP);
    // 24 MB, no faster than the gateway reads its socket.
    let (socket, filler) = (UdpSocket::bind("127.0.0.1:0").unwrap(), [b'x'; 60_000]);
    for round in 1..=200 {
        for _ in 0..2 {
            socket.send_to(&filler, lab.gateway.sip[0]).unwrap();
        }
        let read = r#"messages_dropped_total{protocol="sip",reason="malformed"}"#;
        lab.wait_metric(read, 2 * round);
    }
    lab.place("9001");
    capture.signal(Signal::CONT);
    capture.signal(Signal::INT);
    assert_eq!(capture.wait().code(), Some(1));
    assert!(capture.stderr().concat().contains("the capture lacks"));
    let summary: Value = serde_json::from_str(&capture.stdout()[0]).unwrap();
    assert!(summary["dropped"].as_u64().unwrap() > 0);
    assert!(summary["octets"].as_u64().unwrap() >= 16 << 20);
}

#[test]
fn a_listing_of_several_pages_has_each_call_once() {
    let flags = ["--no-tariff", "--ring", "0", "--circuits", "1-400"];
    let lab = Lab::with(&flags, Phone::udp(), |it| it.replace("1-15,17-31", "1-400"));
    lab.wait_in_service();
    let (phone, mut answered) = (&lab.phone, Vec::new());
    // A starved machine may shed some.
    for _ in 0..100 {
        for call in [(); 10].map(|()| phone.invite(lab.gateway.sip[0], "9001")) {
            if call.outcome().pop().unwrap().status() == Some(200) {
                answered.push(call.invite.call_id().to_owned());
            }
        }
        if answered.len() >= 300 {
            break;
        }
    }
    let calls = lab.json("calls");
    let mut listed = Vec::from_iter(calls.iter().map(|it| it["sip_call_id"].as_str().unwrap()));
    listed.sort_unstable();
    answered.sort_unstable();
    assert!(listed.len() >= 300);
    assert_eq!(listed, answered);
}

/// Runs `ctl` against a server that writes `answer` and closes without reading. Gives the error.
fn ctl_answered_with(folder: &Path, words: &str, answer: &[u8]) -> String {
    let sockets = tempfile::tempdir().unwrap();
    let socket = sockets.path().join("control.sock");
    let listener = UnixListener::bind(&socket).unwrap();
    listener.set_nonblocking(true).unwrap();
    let mut command = tariffgate();
    command.current_dir(folder).args(words.split(' '));
    let mut ctl = Process::spawn(command.arg("--socket").arg(socket));
    let (mut stream, _) = wait_for("the connection", || listener.accept().ok());
    stream.write_all(answer).unwrap();
    stream.shutdown(Shutdown::Both).unwrap();
    assert_eq!(ctl.wait().code(), Some(1));
    ctl.stderr().concat()
}

#[test]
fn an_answer_that_is_early_or_broken_is_reported() {
    let folder = tempfile::tempdir().unwrap();
    for (answer, reason) in [
        (
            "HTTP/1.1 503 Busy\r\ncontent-length: 8\r\n\r\ntoo many",
            "too many",
        ),
        ("HTTP/1.1 200 OK\r\ncontent-length: 8\r\n\r\n{", "cut short"),
        ("HTTP/1.1 200 OK\r\n", "cut short"),
        ("SIP/2.0 400 Bad Request\r\n\r\n", "cannot read"),
    ] {
        let said = ctl_answered_with(folder.path(), "ctl status", answer.as_bytes());
        assert!(said.contains(reason), "{answer}: {said}");
    }
}

#[test]
fn a_capture_that_breaks_off_keeps_only_whole_frames() {
    let folder = tempfile::tempdir().unwrap();
    let capture = include_bytes!("../../vectors/captures/written.pcap");
    let head = "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n";
    let mut answer = head.as_bytes().to_vec();
    for chunk in capture[..capture.len() - 1].chunks(7) {
        answer.extend([format!("{}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat());
    }
    let said = ctl_answered_with(folder.path(), "ctl capture cut.pcap", &answer);
    assert!(said.contains("cut short"), "{said}");

    let kept = fs::read(folder.path().join("cut.pcap")).unwrap();
    let last = capture.strip_prefix(&kept[..]).unwrap();
    let length = u32::from_le_bytes(last[8..12].try_into().unwrap());
    assert_eq!(last.len(), 16 + length as usize, "one frame is missing");
}
