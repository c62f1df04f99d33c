//! Arguments, outputs and exit statuses.

use serde_json::json;

use super::{convert, fixture};

#[test]
fn every_output_reads_back() {
    for name in ["currency-largest", "add-on-pulse"] {
        let ber = fixture(&format!("vectors/pairs/{name}.hex"));
        for to in [
            "xml",
            "xml --compact",
            "json",
            "json --compact",
            "ber",
            "ber --binary",
            "app",
            "app --binary",
        ] {
            let output = convert(&format!("--to {to} -"), ber.clone()).stdout;
            assert_eq!(convert("--to ber", output).clean(), ber, "{name} as {to}");
        }
    }
    assert_eq!(
        convert("--to ber --binary vectors/isup-only/stop.hex", "").stdout[..3],
        [0xA4, 0x10, 0x80]
    );
}

/// Scripts depend on this form.
#[test]
fn json_has_every_field() {
    let json = |name| {
        serde_json::from_str::<serde_json::Value>(
            &convert(&format!("--to json vectors/pairs/{name}.hex"), "").clean(),
        )
        .unwrap()
    };
    let tariff = |units, interval| {
        let subtariffs = json!([{"units": units, "interval_ms": interval, "duration_s": 0}]);
        json!({"subtariffs": subtariffs, "non_cyclic": true, "attempt_charge": null, "setup_charge": null})
    };
    let expected = json!({"tariff": {
        "control": {"subscriber_charge": false, "restart": false, "delay_until_start": false},
        "charge": {"pulse": {"current": tariff(1, 60_000), "switch": {"next": tariff(2, 1_800_000), "time": "00:15"}}},
        "extension": null,
        "origination": {"network": "0.2.262.1.7", "id": 1},
        "destination": null,
        "currency": "EUR",
    }});
    assert_eq!(json("pulse-switch-at-0015"), expected);
    assert_eq!(
        json("currency-minimum-charge")["tariff"]["charge"]["currency"]["current"]["subtariffs"][0],
        json!({"amount": {"factor": 50, "scale": -2}, "duration_s": 30, "one_time": true})
    );
    let error = convert("--to ber", expected.to_string().replace("60000", "60001")).failed(1);
    assert!(
        error.contains("chargeUnitTimeInterval: found 60001 ms") && error.contains("line 1"),
        "{error}"
    );
    assert!(
        convert(
            "--to ber",
            expected.to_string().replace("setup_", "set_up_")
        )
        .failed(1)
        .contains("unknown field")
    );
}

#[test]
fn flags_set_the_mapping_options() {
    let ber = fixture("vectors/pairs/pulse-per-minute.hex");
    let xml = fixture("vectors/pairs/pulse-per-minute.xml")
        .replace("AD04", "04AD")
        .replace("XXX", "CNY")
        .replace("0282060107", "023580054");
    let expected = ber
        .replace("80020500", "80020580")
        .replace("850100", "85011C");
    for identification in [
        "--alias 023580054=0.2.262.1.7",
        "--fallback-network 0.2.262.1.7",
    ] {
        let flags = "--swap-interval-octets --subscriber-charge --currency CNY=28";
        let run = convert(&format!("--to ber {flags} {identification}"), xml.clone());
        assert_eq!((run.status, run.stdout), (0, expected.clone().into_bytes()));
        assert!(
            run.stderr.starts_with("note: ") && run.stderr.contains("023580054"),
            "{}",
            run.stderr
        );
    }
    assert!(
        convert("--to xml --acrg vectors/pairs/add-on-pulse.hex", "")
            .clean()
            .contains("<acrg>")
    );
}

#[test]
fn wrong_usage_is_status_2() {
    for arguments in [
        "",
        "--to yaml",
        "--to xml --binary",
        "--to ber --binary --lines",
        "--to xml --currency CNY=8",
        "--to xml --currency CNY",
        "--to xml --alias a=0.2.1 --alias A=0.2.2",
        "--to xml no-such-file",
        "--to xml golden",
    ] {
        assert!(
            convert(arguments, "").failed(2).contains("error"),
            "{arguments}"
        );
    }
}

#[test]
fn limits_are_refused() {
    assert!(
        convert("--to ber", vec![b' '; 65_537])
            .failed(1)
            .contains("64 KiB")
    );
    assert!(
        convert("--to xml", "A0".repeat(2049))
            .failed(1)
            .contains("at most 2048 octets")
    );
    assert!(convert("--to xml", "\r\n").failed(1).contains("empty"));
    assert!(
        convert(
            "--to app --segment-size 9 vectors/pairs/currency-largest.hex",
            ""
        )
        .failed(1)
        .contains("segments")
    );
    let extension =
        json!({"code": {"local": 1}, "value": format!("048207F8{}", "00".repeat(2040))});
    let start =
        json!({"start": {"extension": extension, "origination": {"network": "0.2.1", "id": 1}}});
    assert!(
        convert("--to ber", start.to_string())
            .failed(1)
            .contains("at most 2048 octets")
    );
}

#[test]
fn a_periodic_amount_is_restated_for_another_time_unit_or_refused() {
    let file = "vectors/pairs/currency-per-second";
    let xml = convert(&format!("--to xml --time-unit 60s {file}.hex"), "").stdout;
    for (output, seconds) in [
        (convert("--to json -", xml), 60),
        (
            convert(&format!("--to json --time-unit 60s {file}.xml"), ""),
            1,
        ),
    ] {
        let json: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        let subtariff = &json["tariff"]["charge"]["currency"]["current"]["subtariffs"][0];
        assert_eq!(subtariff["duration_s"], seconds);
        assert_eq!(subtariff["one_time"], true);
    }
    let refused = convert(
        &format!("--to ber --time-unit 60s --due in-arrears {file}.xml"),
        "",
    );
    assert!(refused.stdout.is_empty());
    assert!(refused.stderr.contains("no exact equivalent"));
}
