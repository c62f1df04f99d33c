//! The example settings, from start to stop.

use super::{TAKES, assert_rate_agrees, call_both_ways, cents, takes_and_places};
use crate::daemon::support::{Lab, Signal, add_on_xml, tariff_xml, tariffgate};

#[test]
fn the_example_settings_carry_tariffs_both_ways() {
    let mut lab = Lab::start(&takes_and_places());
    call_both_ways(&lab);
    let records = lab.gateway.records();
    assert_eq!(records[0]["direction"], "isup_to_sip");
    assert_eq!(records[1]["direction"], "sip_to_isup");
    assert_eq!(records[1]["called"], "9005550123");
    assert!(
        records
            .iter()
            .all(|it| it["cause"] == 16 && it["interrupted"] == false)
    );
    assert_rate_agrees(&lab.gateway);
    assert_eq!(lab.exchange.stop()["faults"], 0);
}

#[test]
fn a_calls_log_lines_name_its_circuit_and_call_id() {
    let mut lab = Lab::start(TAKES);
    let call = lab.phone.call(lab.gateway.sip[0], "9005550123");
    call.serve("INFO");
    call.hang_up();
    let circuit = lab.gateway.wait_records(1)[0]["circuit"].to_string();
    assert!(lab.gateway.stop().success());
    let mut lines = lab.gateway.log();
    lines.retain(|line| line.contains(call.invite.call_id()) || line.contains("circuit="));
    assert!(!lines.is_empty());
    for line in lines {
        assert!(line.contains(call.invite.call_id()), "{line}");
        assert!(line.contains(&format!("circuit={circuit} ")), "{line}");
    }
}

#[test]
fn sigterm_releases_both_sides_and_writes_the_records() {
    let Lab {
        mut gateway,
        exchange,
        phone,
    } = Lab::start(&takes_and_places());
    let taken = phone.answer();
    assert_eq!(taken.charge(&tariff_xml(0)), 200);
    assert_eq!(taken.charge(&add_on_xml(30)), 200);
    let placed = phone.call(gateway.sip[0], "9005550123");
    placed.serve("INFO");
    exchange.wait_events("received", 2);
    exchange.wait_events("acknowledged", 2);

    gateway.process.signal(Signal::TERM);
    taken.serve("BYE");
    placed.serve("BYE");
    assert_eq!(gateway.process.wait().code(), Some(0));
    assert!(
        exchange
            .wait_events("released", 2)
            .iter()
            .all(|it| it["cause"] == 41)
    );
    let records = gateway.records();
    assert_eq!(
        records.iter().map(cents).collect::<Vec<_>>(),
        [30.into(), 75.into()]
    );
    assert!(
        records
            .iter()
            .all(|it| it["released_by"] == "gateway" && it["interrupted"] == false)
    );
}

#[test]
fn check_takes_the_example_and_names_a_mistake() {
    let folder = tempfile::tempdir().unwrap();
    let check = |text: &str| {
        std::fs::write(folder.path().join("gateway.toml"), text).unwrap();
        tariffgate()
            .arg("check")
            .current_dir(&folder)
            .output()
            .unwrap()
    };
    let example = include_str!("../../../gateway.toml");
    let good = check(example);
    assert!(String::from_utf8_lossy(&good.stdout).contains("30 circuits"));
    assert_eq!(good.status.code(), Some(0));
    let bad = check(&example.replace("circuits =", "circuit ="));
    assert!(String::from_utf8_lossy(&bad.stderr).contains("circuits"));
    assert_eq!((bad.status.code(), bad.stdout.len()), (Some(2), 0));
    assert!(!folder.path().join("records").exists());
}
