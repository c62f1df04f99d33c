//! `--lines`, and the line reader under it.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::Stdio;
use std::sync::mpsc;
use std::time::Duration;

use tariffgate::input::Lines;

use super::{convert, fixture, utf16};

#[test]
fn a_refused_line_gives_an_empty_line_and_the_rest_go_on() {
    let good = fixture("vectors/pairs/add-on-pulse.hex");
    let billed = good.replace("80020500", "80020580");
    let run = convert(
        "--lines --to xml",
        format!("{good}A0\n# a comment\n{}\n{billed}", "0".repeat(200_000)),
    );
    let xml: String = fixture("vectors/pairs/add-on-pulse.xml")
        .lines()
        .map(str::trim)
        .collect();
    assert_eq!(
        (run.status, String::from_utf8(run.stdout).unwrap()),
        (1, format!("{xml}\n\n\n\n{xml}\n"))
    );
    let log: Vec<_> = run.stderr.lines().collect();
    let starts = [
        "error: line 2: message at octet 0",
        "error: line 4: the line is too long",
        "note: line 5: subscriberCharge",
    ];
    assert_eq!(log.len(), starts.len(), "{log:?}");
    assert!(
        log.iter()
            .zip(starts)
            .all(|(line, start)| line.starts_with(start)),
        "{log:?}"
    );
}

#[test]
fn every_form_fits_a_line() {
    let ber = (fixture("vectors/pairs/currency-largest.hex")
        + &fixture("vectors/pairs/add-on-pulse.hex"))
        .repeat(150);
    for to in ["xml", "json", "app"] {
        let lines = convert(&format!("--lines --to {to}"), ber.clone()).clean();
        assert_eq!(convert("--lines --to ber", lines).clean(), ber, "{to}");
    }
}

#[test]
fn a_line_is_answered_before_the_next_comes() {
    let mut child = crate::tariffgate()
        .args(["convert", "--lines", "--to", "ber"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut stdin, stdout) = (child.stdin.take().unwrap(), child.stdout.take().unwrap());
    let (sender, answers) = mpsc::channel();
    std::thread::spawn(move || {
        BufReader::new(stdout)
            .lines()
            .try_for_each(|line| sender.send(line.unwrap()))
    });
    let message = fixture("vectors/isup-only/stop.hex").trim().to_owned();
    for end in ["\n", "\r\n", "\r\n"] {
        stdin
            .write_all(format!("{message}{end}").as_bytes())
            .unwrap();
        // The time limit only turns a hang into a failure.
        assert_eq!(
            answers.recv_timeout(Duration::from_secs(60)).unwrap(),
            message
        );
    }
    drop(stdin);
    assert!(child.wait().unwrap().success());
}

/// Gives its bytes a few at a time.
struct Trickle(std::io::Cursor<Vec<u8>>, usize);

impl Read for Trickle {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.0.read(&mut buffer[..self.1])
    }
}

#[test]
fn lines_do_not_depend_on_the_encoding_or_on_how_reads_fall() {
    let text = "one é\r\n \t\r\n12345678\n123456789\rtwo\n\nfar, far too long";
    let marked = format!("\u{FEFF}{text}");
    let expected = [
        Some("one é"),
        Some(""),
        Some("12345678"),
        None,
        Some("two"),
        Some(""),
        None,
    ];
    for bytes in [
        text.into(),
        marked.clone().into(),
        text.chars().map(|c| c as u8).collect(),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
    ] {
        for step in [1, 2, 3, 7, 1000] {
            let mut lines = Lines::new(
                Trickle(std::io::Cursor::new(bytes.clone()), step),
                "test",
                8,
            )
            .unwrap();
            for (number, expected) in (1..).zip(expected) {
                let line = lines.next_line().unwrap().unwrap();
                assert_eq!(
                    (line.number, line.text.as_deref().ok()),
                    (number, expected),
                    "step {step}"
                );
            }
            assert!(lines.next_line().unwrap().is_none());
        }
    }
}
