//! Mistakes in the settings, and reloading them.

use tariffgate::daemon::Machine;
use tariffgate_engine::config::Config;

use super::*;

/// The mistake must name the line that has `setting`, and say `fix`.
#[track_caller]
fn assert_config_error(setup: &Setup, running: Option<&Config>, setting: &str, fix: &str) {
    let text = setup.text();
    let error = Config::parse(&text, running, &Machine)
        .err()
        .expect(setting)
        .to_string();
    let line = text
        .lines()
        .position(|line| line.contains(setting))
        .unwrap()
        + 1;
    assert!(error.starts_with(&format!("line {line}: ")), "{error}");
    assert!(error.contains(fix), "{error}");
}

#[test]
fn a_mistake_names_its_line_and_the_likely_fix() {
    let route = |setup: Setup, line: &str| setup.tables(&format!("[[route]]\n{line}"));
    type Place = fn(Setup, &str) -> Setup;
    let mistakes: [(Place, &str, &str); 18] = [
        (Setup::peer, "trustd = true", "did you mean `trusted`?"),
        (Setup::peer, "uri = 'tell'", "did you mean `tel`?"),
        (Setup::peer, "name = ims", "double quotes"),
        (Setup::trunk, "circuits = 1-30", "double quotes"),
        (Setup::peer, "name = 'i m s'", "letters, digits"),
        (Setup::peer, "session_expires = 30", "at least 90"),
        (Setup::peer, "also_from = ['ims']", "192.0.2.0/24"),
        (Setup::peer, "tcp = true", "sip.listen"),
        (Setup::peer, "failover_ms = 0", "at least 100"),
        (Setup::peer, "probe_interval_ms = 5", "at least 100"),
        (Setup::peer, "cause_to_status = { 17 = 200 }", "400 to 699"),
        (Setup::sip, "listen = ['udp:0.0.0.0:5060']", "sip.advertise"),
        (Setup::sip_i, "multipart = false", "SIP-I needs multipart"),
        (Setup::isup, "country_code = 4930", "1 to 999"),
        (Setup::trunk, "min_digits = 40", "1 to 32"),
        (Setup::media, "base_port = 65534", "lower base_port"),
        (route, "to = ['pstm']", "did you mean \"pstn\"?"),
        (route, "to = ['pstn', 'ims']", "one or more trunks"),
    ];
    for (place, line, fix) in mistakes {
        assert_config_error(&place(Setup::new(), line), None, line, fix);
    }
}

#[test]
fn a_route_that_no_call_can_take_is_a_mistake() {
    let twice =
        "[[route]]\nprefix = '+49'\nto = ['pstn']\n[[route]]\nprefix = \"+49\"\nto = ['pstn']";
    assert_config_error(&Setup::new().tables(twice), None, "\"+49\"", "route[0]");
}

#[test]
fn a_bad_price_names_its_row() {
    let row =
        |prefix, price| format!("[[charging.tariff]]\nprefix = '{prefix}'\nprice = '{price}'\n");
    let setup = Setup::new().tables(&(row("900", "1 EUR per call") + &row("901", "dear")));
    let error = Config::parse(&setup.text(), None, &Machine).err().unwrap();
    assert!(
        error
            .to_string()
            .contains("charging.tariff[1]: tariff for prefix \"901\""),
        "{error}"
    );
}

#[test]
fn what_takes_a_restart_is_not_reloaded() {
    let (running, line) = (
        Lab::new().engine.config(),
        "listen = ['udp:192.0.2.1:5062']",
    );
    assert_config_error(&Setup::new().sip(line), Some(&running), line, "restart");
}

#[test]
fn a_reload_changes_new_calls_and_leaves_the_others_alone() {
    let lab = Lab::new();
    let (caller, outgoing) = lab.call_from_sip();
    let incoming = lab.dial(2, iam(NUMBER));
    let callee = lab.expect_invite(IMS);
    lab.reload(&Setup::new().peer(&format!("address = 'udp:{OTHER}'")));

    lab.invite(IMS, NUMBER, offer()).expect_failure(403);
    let new = lab.dial(4, iam(NUMBER));
    lab.expect_invite(OTHER).reject(486, bare());
    new.expect_release(17);

    callee.answer(offer());
    incoming.expect(M::CON);
    incoming.release(16);
    callee.accept("BYE");
    caller.bye();
    outgoing.expect_release(16);
    assert_eq!(lab.finish().len(), 3);
}

#[test]
fn a_time_unit_that_sip_does_not_have_gets_a_warning() {
    let warning = |setup: Setup| {
        tariffgate_engine::config::Config::parse(&setup.text(), None, &Machine)
            .unwrap()
            .warning()
    };
    assert_eq!(warning(Setup::new()), None);
    assert!(
        warning(Setup::new().charging("time_unit = '60s'"))
            .unwrap()
            .contains("60s")
    );
}
