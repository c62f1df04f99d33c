//! `tariffgate simulate exchange`, and the simulator in-process, over loopback.

use std::io::{BufRead, BufReader, Lines};
use std::process::{Child, ChildStdout, Command, Output, Stdio};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tariffgate::simulator::{EventKind, Observe, Outgoing, Scenario, Seconds, Simulator};
use tariffgate_engine::settings::{LinkSettings, LinkTransport};

fn command(args: &[&str]) -> Command {
    let mut command = crate::tariffgate();
    command.args(["simulate", "exchange"]).args(args);
    command
}

/// An exchange that prints JSON, and is ended with the test.
struct Running {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
}

impl Running {
    fn start(args: &[&str]) -> Self {
        let mut child = command(args)
            .arg("--json")
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        Self { child, lines }
    }

    fn listening(args: &[&str]) -> (Self, String) {
        let mut running = Self::start(&[&["--listen", "127.0.0.1:0"], args].concat());
        let address = running.until("listening")["address"]
            .as_str()
            .unwrap()
            .to_owned();
        (running, address)
    }

    fn until(&mut self, name: &str) -> Value {
        let mut events = self
            .lines
            .by_ref()
            .map(|line| serde_json::from_str::<Value>(&line.unwrap()).unwrap());
        events.find(|event| event["event"] == name).unwrap()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn as_gateway(address: &str) -> [&str; 6] {
    [
        "--connect",
        address,
        "--point-code",
        "1",
        "--gateway-point-code",
        "2",
    ]
}

fn call(address: &str, args: &[&str]) -> Output {
    command(&as_gateway(address)).args(args).output().unwrap()
}

#[test]
fn calls_are_placed_acknowledged_and_summed() {
    let tariff = [
        "--tariff",
        "1.00 EUR once",
        "--add-on",
        "0.25 EUR",
        "--ring",
        "0",
        "--hold",
        "0",
    ];
    let (mut callee, address) = Running::listening(&[&tariff[..], &["--exit-after", "3"]].concat());
    let output = call(
        &address,
        &["--calls", "3", "--rate", "100", "--called", "+49900xx"],
    );
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success(), "{text}");
    assert!(
        text.contains("call 3: placed, to 4990003") && text.ends_with(" 3.75 EUR\n"),
        "{text}"
    );

    let acknowledged = callee.until("acknowledged");
    let fields = ["called", "kind", "accepted"].map(|name| acknowledged[name].clone());
    assert_eq!(fields, [json!("4990001"), json!("crgt"), json!(true)]);
    let released = callee.until("released");
    assert_eq!(
        (&released["total"], &released["unit"]),
        (&json!("1.25"), &json!("EUR"))
    );
    let summary = callee.until("summary");
    assert_eq!(
        (&summary["totals"], &summary["sent"]["accepted"]),
        (&json!({"EUR": "3.75"}), &json!(6))
    );
    assert!(callee.child.wait().unwrap().success());
}

#[test]
fn a_failed_call_is_status_1() {
    let (_callee, address) = Running::listening(&["--reject", "17"]);
    let output = call(&address, &["--role", "generation", "--quiet"]);
    assert_eq!(output.status.code(), Some(1));
    assert!(
        String::from_utf8(output.stdout)
            .unwrap()
            .contains("1 with cause 17")
    );
}

#[test]
fn sigterm_releases_the_calls_and_prints_the_summary() {
    let (mut callee, address) = Running::listening(&["--ring", "0"]);
    let mut caller =
        Running::start(&[&as_gateway(&address)[..], &["--calls", "1", "--hold", "20"]].concat());
    caller.until("answered");
    kill_process(Pid::from_child(&callee.child), Signal::TERM).unwrap();
    assert_eq!(caller.until("released")["by"], "remote");
    assert_eq!(callee.until("summary")["ended"], 1);
    assert!(callee.child.wait().unwrap().success());
}

#[test]
fn every_example_is_valid() {
    let examples = std::fs::read_dir(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../examples/scenarios"
    ))
    .unwrap();
    let paths = Vec::from_iter(examples.map(|entry| entry.unwrap().path()));
    assert!(!paths.is_empty());
    for path in paths {
        let output = command(&["--check"]).arg(&path).output().unwrap();
        assert!(output.status.success(), "{path:?}: {output:?}");
    }
}

#[test]
fn a_wrong_scenario_is_status_2_and_says_why() {
    for (scenario, reason) in [
        ("rign = 1", "unknown field `rign`"),
        ("incoming.ring = -1", "no time from 0 to a week"),
        ("incoming.reject = 200", "1 to 127"),
        ("outgoing.rate = nan", "`rate` is NaN"),
        ("outgoing.called = '90?'", "not a digit"),
        ("point_code = '2-26'", "2..26"),
        ("point_code = 1", "both the exchange's and the gateway's"),
        (
            "incoming.send = [{ tariff = 'cheap' }]",
            "charging message 1: ",
        ),
        (
            "incoming.send = [{ tariff = 'free' }, { hex = 'A005' }]",
            "charging message 2: ",
        ),
        (
            "incoming.send = [{ tariff = 'free', stop = true }]",
            "give one of",
        ),
        ("incoming.send = [{ start = true }]", "connection-control"),
        ("incoming.send = [{ add_on = '1.5 pulses' }]", "1.5"),
    ] {
        let output = crate::run_with_input(&mut command(&["--check", "-"]), scenario);
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(
            output.status.code() == Some(2) && error.contains(reason),
            "{scenario}: {error}"
        );
    }
}

#[tokio::test]
async fn in_process_it_places_calls_on_command() {
    let mut scenario: Scenario =
        toml::from_str("incoming = { ring = 0, send = [{ tariff = '2 pulses once' }] }").unwrap();
    scenario.link = LinkSettings::listening(LinkTransport::Tcp, "127.0.0.1:0".parse().unwrap());
    let (callee, _) = Simulator::start(&scenario, Observe::Nothing).unwrap();
    assert!(callee.place(Outgoing::default()).await.is_err());

    let mut scenario: Scenario = toml::from_str("point_code = 1\ngateway_point_code = 2").unwrap();
    scenario.link = LinkSettings::connecting(LinkTransport::Tcp, callee.address().unwrap());
    let (caller, mut events) = Simulator::start(&scenario, Observe::Calls).unwrap();
    while !matches!(events.recv().await.unwrap().what, EventKind::Ready) {}
    let order = Outgoing {
        hold: Seconds(Duration::from_millis(10)),
        ..Outgoing::default()
    };
    assert_eq!(caller.place(order).await, Ok(1));
    while !matches!(
        events.recv().await.unwrap().what,
        EventKind::Released { .. }
    ) {}
    assert_eq!(caller.summary().await.unwrap().answered, 1);

    for simulator in [caller, callee] {
        simulator.stop();
        assert_eq!(
            simulator.finished().await.unwrap().totals[0].to_string(),
            "2 pulses"
        );
    }
}
