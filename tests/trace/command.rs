//! `tariffgate trace` from outside.

use std::os::unix::fs::PermissionsExt;

use serde_json::Value;

use super::scene::*;
use super::{capture, each, vector};
use crate::{run_with_input, tariffgate};

/// The status, standard output and standard error of a run with this standard input.
pub fn run(arguments: &[&str], input: impl Into<Vec<u8>>) -> (i32, String, String) {
    let output = run_with_input(tariffgate().args(arguments), input.into());
    let text = |octets| String::from_utf8(octets).unwrap();
    (
        output.status.code().unwrap(),
        text(output.stdout),
        text(output.stderr),
    )
}

#[test]
fn the_manual_shows_the_real_output() {
    let path = vector("captures/tariff-differs.pcap");
    let (status, text, notes) = run(&["trace", path.to_str().unwrap()], "");
    assert_eq!((status, &*notes), (1, ""));
    assert!(text.contains("FINDING"));
    assert!(
        include_str!("../../docs/trace.md").contains(&text),
        "{text}"
    );
}

#[test]
fn a_faithful_capture_has_status_0() {
    for arguments in [&["trace", "--summary"][..], &["trace", "--summary", "-"]] {
        let summary = "1 call, costing 0.3275 EUR; no findings\n";
        assert_eq!(
            run(arguments, capture("mtp3.pcapng.gz")),
            (0, summary.into(), String::new())
        );
    }
}

#[test]
fn the_meter_takes_its_options() {
    let total = |option: [&str; 2]| {
        run(
            &["trace", "--summary", option[0], option[1]],
            capture("faithful.pcap"),
        )
        .1
    };
    assert!(total(["--due", "in-arrears"]).contains("0.325 EUR"));
    assert!(total(["--time-unit", "60s"]).contains("0.105 EUR"));
}

#[test]
fn filters_choose_calls_and_the_status_follows_them() {
    let scene = Scene::default();
    scene.outgoing(None).1.charge(200, &tariff(1), true);
    scene
        .circuit(9)
        .seize(70_000, "897654321", "405550199")
        .release(71_000, false);
    for (filter, status, calls) in [
        (&[][..], 1, "1 2"),
        (&["--findings"], 1, "1"),
        (&["--kind", "refused,malformed"], 0, ""),
        (&["--kind", "tariff-lost"], 1, "1"),
        (&["--circuit", "9"], 0, "2"),
        (&["--number", "0900 555-0123"], 1, "1"),
        (&["--number", "+49 (0)89 7654321"], 0, "2"),
        (&["--number", "5550199", "--circuit", "7"], 0, ""),
    ] {
        let (found, lines, _) = run(&[&["trace", "--json"], filter].concat(), scene.capture());
        let objects = lines
            .lines()
            .map(|line| serde_json::from_str::<Value>(line).unwrap());
        assert_eq!(
            (found, &*each(&objects.collect(), "call")),
            (status, calls),
            "{filter:?}"
        );
    }
}

#[test]
fn what_is_no_capture_is_refused_with_the_cause() {
    for (input, cause) in [
        (&b""[..], "the capture is empty"),
        (
            b"INVITE sip:1@example.com SIP/2.0",
            "octet 0 starts 494E5649",
        ),
        (b"PK\x03\x04", "unpack it first"),
        (&capture("faithful.pcap")[..10], "cut short"),
    ] {
        let (status, text, error) = run(&["trace"], input);
        assert_eq!((status, &*text), (1, ""));
        assert!(error.contains(cause), "{error}");
    }
    assert_eq!(run(&["trace", "no-such.pcap"], "").0, 2);
}

#[test]
fn a_cut_capture_is_noted_and_a_damaged_one_is_an_error() {
    let mut whole = capture("faithful.pcap");
    let (status, text, notes) = run(&["trace"], &whole[..whole.len() - 5]);
    assert_eq!(
        (status, &*notes),
        (0, "note: the capture is cut short after frame 11\n")
    );
    assert!(text.contains("Cost: 0.3275 EUR"));

    whole.extend([0xFF; 16]);
    let (status, text, error) = run(&["trace"], whole);
    assert!(
        status == 1
            && text.contains("Cost: 0.3275 EUR")
            && error.contains("damaged after frame 12")
    );
}

#[test]
fn an_unknown_link_type_is_not_taken_for_a_clean_capture() {
    let mut wireless = capture("faithful.pcap");
    wireless[20] = 105;
    let (status, _, notes) = run(&["trace"], wireless);
    assert!(
        status == 1 && notes.contains("the link type is 105"),
        "{notes}"
    );
}

#[test]
fn text_from_the_capture_stays_text() {
    let scene = Scene::default();
    let sip = scene
        .dialog("<script>'\"&")
        .with(|it| it.calling = "%1B[2J%3Cimg%3E%E2%80%AE".into());
    sip.invite(0, None).respond(5, 404, None);
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("page.html");
    let (status, text, _) = run(
        &["trace", "--html", path.to_str().unwrap()],
        scene.capture(),
    );
    assert!(
        status == 0 && text.contains("\\u{1b}[2J<img>\\u{202e}"),
        "{text}"
    );
    let page = std::fs::read_to_string(&path).unwrap();
    assert!(
        page.contains("&#60;script&#62;") && !page.contains("<script") && !page.contains("<img")
    );
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o007, 0);
}

#[test]
fn the_page_never_overwrites_the_capture() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("calls.pcap");
    std::fs::write(&path, capture("faithful.pcap")).unwrap();
    let name = path.to_str().unwrap();
    assert_eq!(run(&["trace", "--html", name, name], "").0, 2);
    // The page's name forgotten, with the capture in its place and another on standard input.
    assert_eq!(run(&["trace", "--html", name], capture("vlan.pcap")).0, 2);
    assert_eq!(std::fs::read(&path).unwrap(), capture("faithful.pcap"));
}
