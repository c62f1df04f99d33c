//! Each `ctl` command.

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;

use rustix::process::Signal;
use serde_json::{Value, json};

use super::rig::{PRICED, Running, Site, eventually, expect_status, objects, refusal};

#[track_caller]
fn assert_row(table: &str, cells: &str) {
    let row = |line: &str| Vec::from_iter(line.split_whitespace()).join(" ");
    assert!(table.lines().any(|it| row(it).contains(cells)), "{table}");
}

#[test]
fn status_circuits_and_calls_show_a_call_and_its_cost() {
    let site = Site::new(PRICED, "");
    let gateway = site.start();
    assert_eq!(site.ctl("calls --json"), "");
    let answer = site.phone.call(gateway.sip, "9001234567");
    let call = site.call_costing("9001234567", "0.35");
    assert_eq!(call["unit"], "EUR");
    assert_eq!(call["answered"], true);
    assert_eq!(call["sip_call_id"], answer.header("Call-ID"));
    let (id, circuit) = (call["id"].as_str().unwrap(), &call["circuit"]);

    let status = &site.json("status")[0];
    assert_eq!(
        (&status["ready"], &status["calls"]),
        (&json!(true), &json!(1))
    );
    assert_eq!(status["m3ua"]["links"][0]["state"], "active");
    let table = site.ctl("status");
    assert_row(&table, "pstn 2 (0-000-2) reachable 29 1 0 0");
    assert_row(
        &table,
        &format!("ims udp:{} not probed", site.phone.address()),
    );

    let table = site.ctl("calls --trunk pstn --peer ims");
    assert_row(&table, &format!("answered ims pstn/{circuit}"));
    assert_row(&table, "9001234567 0.35 EUR");
    assert_eq!(site.ctl("calls --json --number 777"), "");
    assert_eq!(site.ctl("calls --json --peer other"), "");
    assert_eq!(site.json("circuits pstn").len(), 30);
    assert_row(
        &site.ctl("circuits"),
        &format!("pstn {circuit} outgoing - - {id}"),
    );

    site.phone.hang_up(&answer);
    let record = site.record("9001234567");
    assert_eq!(
        (&record["id"], &record["total"]),
        (&call["id"], &call["total"])
    );
}

#[test]
fn blocking_reaches_the_exchange_and_spares_calls_in_progress() {
    let site = Site::new(PRICED, "");
    let gateway = site.start();
    let answer = site.phone.call(gateway.sip, "9001");
    // Q.763 table 4: BLO is 13, UBL 14, CGB 18 and CGU 19, each after the circuit's code.
    assert_eq!(site.ctl("block pstn 20"), "trunk pstn: blocked 20\n");
    site.exchange_gets("140013");
    assert_row(&site.ctl("circuits"), "pstn 20 idle maintenance - -");
    site.ctl("unblock pstn 20");
    site.exchange_gets("140014");

    site.ctl("block pstn all");
    site.exchange_gets("010018");
    let refused = site.phone.dial(gateway.sip, "9002");
    assert!(refused.header("Reason").contains("cause=34"), "{refused:?}");
    site.phone.hang_up(&answer);
    site.ctl("unblock pstn 1-15,17-31");
    site.exchange_gets("010019");
    gateway.expect_metric(r#"circuits{trunk="pstn",state="available"}"#, 30);
    site.phone.call(gateway.sip, "9003");
}

#[test]
fn a_reset_ends_the_call_on_its_circuit() {
    let site = Site::new(PRICED, "");
    let gateway = site.start();
    site.phone.call(gateway.sip, "9001");
    let circuit = site.call_costing("9001", "0.35")["circuit"]
        .as_u64()
        .unwrap();
    site.ctl(&format!("reset pstn {circuit}"));
    site.exchange_gets(&format!("{circuit:02X}0012"));
    site.phone.expect("BYE");
    assert_eq!(site.record("9001")["total"], "0.35");
    gateway.expect_metric(r#"circuits{trunk="pstn",state="available"}"#, 30);
}

#[test]
fn release_ends_only_the_named_call_on_both_sides() {
    let site = Site::new(PRICED, "");
    let gateway = site.start();
    let [_, other] = ["9001", "9002"].map(|number| site.phone.call(gateway.sip, number));
    let call = site.call_costing("9001", "0.35");
    let id = call["id"].as_str().unwrap();

    let of_another_run = format!("ctl release 0000000000000001{}", &id[16..]);
    assert!(refusal(&mut site.command(&of_another_run), 1).contains("no live call"));
    refusal(
        &mut site.command(&format!("ctl release {id} --cause 128")),
        2,
    );
    site.ctl(&format!("release {id} --cause 8"));

    assert!(
        site.phone
            .expect("BYE")
            .header("Reason")
            .contains("cause=8")
    );
    let released = site.exchange_event("the REL", |it| it["event"] == "released");
    assert_eq!(
        (&released["called"], &released["cause"]),
        (&json!("9001"), &json!(8))
    );
    let record = site.record("9001");
    assert_eq!(record["released_by"], "gateway");
    assert!(
        record
            .to_string()
            .contains("the operator released the call")
    );
    refusal(&mut site.command(&format!("ctl release {id}")), 1);
    site.phone.hang_up(&other);
}

#[test]
fn an_order_with_a_mistake_changes_nothing() {
    let site = Site::new(PRICED, "");
    let gateway = site.start();
    for (words, status, reason) in [
        ("block pstm 1", 1, "no trunk \"pstm\"; there is pstn"),
        ("block pstn 10-20", 1, "no circuit 16; it has 1-15,17-31"),
        ("reset pstn 9-3", 2, "runs backwards"),
        ("circuits other", 1, "no trunk"),
        ("calls --trunk other", 1, "no trunk"),
        ("capture a.pcap --duration 2h", 2, "up to 1h"),
        ("capture gateway.toml", 2, "exists"),
    ] {
        let said = refusal(&mut site.command(&format!("ctl {words}")), status);
        assert!(said.contains(reason), "{said}");
    }
    let available = gateway.metric(r#"circuits{trunk="pstn",state="available"}"#);
    assert_eq!(available, Some(30));
}

#[test]
fn draining_waits_for_the_last_call_and_can_be_undone() {
    let site = Site::new(PRICED, "");
    let gateway = site.start();
    let answer = site.phone.call(gateway.sip, "9001");
    let mut drain = site.command("ctl drain --wait");
    drain.stdout(File::create(site.path("drain.out")).unwrap());
    let mut drain = Running(drain.spawn().unwrap());
    gateway.expect_metric("draining", 1);

    let readiness = gateway.get("/readyz");
    assert!(readiness.starts_with("HTTP/1.1 503") && readiness.ends_with("draining\n"));
    assert!(gateway.get("/healthz").starts_with("HTTP/1.1 200"));
    let refused = site.phone.dial(gateway.sip, "9002");
    assert_eq!(
        (refused.status(), refused.header("Retry-After")),
        (503, "10")
    );
    assert!(drain.0.try_wait().unwrap().is_none());
    site.phone.hang_up(&answer);
    assert_eq!(drain.status(), Some(0));

    site.ctl("resume");
    assert!(gateway.get("/readyz").starts_with("HTTP/1.1 200"));
    site.phone.call(gateway.sip, "9003");
}

fn begin_capture(site: &Site) -> Running {
    let mut capture = site.command("ctl capture call.pcap --duration 10m --json");
    capture.stdout(File::create(site.path("capture.out")).unwrap());
    capture.stderr(File::create(site.path("capture.err")).unwrap());
    let capture = Running(capture.spawn().unwrap());
    let size = || Some(fs::metadata(site.path("call.pcap")).ok()?.len());
    eventually("the file's header", || size().filter(|size| *size > 0));
    capture
}

/// Checks how the capture ended, and gives its one call as `trace` sees it.
fn traced(site: &Site, mut capture: Running) -> Value {
    assert_eq!(capture.status(), Some(0));
    let file = fs::metadata(site.path("call.pcap")).unwrap();
    assert_eq!(file.permissions().mode() & 0o777, 0o600);
    let summary = json!({"file": "call.pcap", "octets": file.len(), "dropped": 0});
    assert_eq!(objects(&site.path("capture.out")), [summary]);
    let traced = expect_status(&mut site.command("trace --json call.pcap"), 0);
    serde_json::from_slice(&traced.stdout).unwrap()
}

#[test]
fn a_capture_has_both_legs_and_ends_on_ctrl_c() {
    let site = Site::new(PRICED, "");
    let gateway = site.start();
    let capture = begin_capture(&site);
    let second = refusal(&mut site.command("ctl capture other.pcap"), 1);
    assert!(second.contains("another capture") && !site.path("other.pcap").exists());

    site.phone
        .hang_up(&site.phone.call(gateway.sip, "9001234567"));
    site.record("9001234567");
    capture.signal(Signal::INT);
    let call = traced(&site, capture).to_string();
    assert!(call.contains("\"0.35\""), "{call}");
    assert!(call.contains("IAM") && call.contains("INVITE"), "{call}");

    let summary = site.ctl("capture short.pcap --duration 50ms");
    assert!(summary.ends_with(" 0 dropped\n"), "{summary}");
}

#[test]
fn a_stop_releases_the_calls_and_completes_the_capture() {
    let site = Site::new(PRICED, "");
    let mut gateway = site.start();
    let capture = begin_capture(&site);
    site.phone.call(gateway.sip, "9001234567");
    gateway.process.signal(Signal::TERM);
    assert!(
        site.phone
            .expect("BYE")
            .header("Reason")
            .contains("cause=41")
    );
    assert_eq!(gateway.process.status(), Some(0));
    assert!(traced(&site, capture).to_string().contains("REL"));
    assert_eq!(site.record("9001234567")["interrupted"], false);
    site.logged("tariffgate has stopped");
    assert!(refusal(&mut site.command("ctl status"), 1).contains("is it running?"));
}

#[test]
fn a_capture_whose_client_dies_makes_way_for_the_next() {
    let site = Site::new(PRICED, "");
    let _gateway = site.start();
    drop(begin_capture(&site));
    site.logged("the capture has ended");
    site.ctl("capture next.pcap --duration 1ms");
}

#[test]
fn a_listing_of_several_pages_has_each_call_once() {
    let site = Site::new(&["--no-tariff", "--circuits", "1-400"], "");
    site.edit("1-15,17-31", "1-400");
    let gateway = site.start();
    let numbers = Vec::from_iter((9000..9300).map(|number| number.to_string()));
    for number in &numbers {
        site.phone.call(gateway.sip, number);
    }
    let calls = site.json("calls");
    let mut listed = Vec::from_iter(calls.iter().map(|it| it["called"].as_str().unwrap()));
    listed.sort_unstable();
    assert_eq!(listed, numbers);
}
