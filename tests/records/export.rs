use std::fs;
use std::process::Output;

use tariffgate_engine::records::MemoryJournal;

use super::calls::*;
use super::version_1::fixture;
use crate::{run_with_input, tariffgate};

fn export(args: &[&str], input: &str) -> Output {
    run_with_input(tariffgate().args(["records", "export"]).args(args), input)
}

fn column(output: &Output, name: &str) -> Vec<String> {
    let mut csv = csv::Reader::from_reader(&output.stdout[..]);
    let place = csv
        .headers()
        .unwrap()
        .iter()
        .position(|heading| heading == name)
        .unwrap();
    csv.records()
        .map(|row| row.unwrap()[place].to_owned())
        .collect()
}

#[test]
fn a_directory_is_exported_with_each_call_once() {
    let directory = fixture();
    let directory = directory.to_str().unwrap();
    let output = export(&[directory, directory], "");
    assert!(output.status.success());
    assert_eq!(column(&output, "total"), ["1.2", "0.4", "0", "1.31"]);
    assert_eq!(
        String::from_utf8_lossy(&output.stdout)
            .lines()
            .nth(1)
            .unwrap()
            .replace('"', ""),
        "0000000000000abc-1,isup_to_sip,2026-03-02T10:00:00.000Z,2026-03-02T10:00:01.000Z,\
         2026-03-02T10:01:01.000Z,60000,'+499001234567,'0301234567,true,1.2,EUR,16,caller,false,\
         ims,pstn,4,'a84b4c76@ims.example,'icid-value=1234bc98"
    );

    let window = [
        "--since",
        "2026-03-02T10:00:11Z",
        "--until",
        "2026-03-02T10:01:01Z",
    ];
    assert_eq!(
        column(&export(&[&window[..], &[directory]].concat(), ""), "total"),
        ["0.4"]
    );
    let commas = export(&["--decimal-comma", directory], "").stdout;
    assert!(String::from_utf8_lossy(&commas).contains(r#";"1,2";"EUR";"#));
}

#[test]
fn callers_text_stays_text() {
    let texts = [
        "=1+1",
        "+4930123",
        "-2",
        "@SUM(A1)",
        "\t=1",
        " =1",
        "0301234",
        "12345678901234567890",
        "1E5",
        "Mar-1",
        "TRUE",
        "'quoted",
        "1,\"2\"\r\n=3",
    ];
    let journal = MemoryJournal::default();
    let mut input = String::new();
    for text in texts.iter().chain(&["anonymous"]) {
        let mut call = ledger(1);
        call.update(&journal, |details| {
            details.calling = Some((*text).to_owned())
        });
        input += &(serde_json::to_string(&hang_up(&journal, call, 0)).unwrap() + "\n");
    }
    let guarded = column(&export(&[], &input), "calling");
    assert_eq!(guarded[..texts.len()], texts.map(|text| format!("'{text}")));
    assert_eq!(guarded[texts.len()], "anonymous");
    assert_eq!(
        column(&export(&["--plain"], &input), "calling")[..texts.len()],
        texts
    );
}

#[test]
fn only_the_last_line_of_an_open_file_may_be_torn() {
    for (name, tail, status, says) in [
        (
            "a.open.jsonl",
            "{\"version\":1,\"id",
            0,
            "line 1: an unfinished last line",
        ),
        (
            "a.jsonl",
            "{\"version\":1,\"id",
            1,
            "a.jsonl: line 1, column",
        ),
        ("a.open.jsonl", "{\"version\":2}\n", 1, "format version 2"),
    ] {
        let directory = copy(&fixture());
        fs::write(directory.path().join(name), tail).unwrap();
        let output = export(&[directory.path().to_str().unwrap()], "");
        let errors = String::from_utf8_lossy(&output.stderr);
        assert!(errors.contains(says), "{errors}");
        assert_eq!(
            (output.status.code(), column(&output, "id").len()),
            (Some(status), 4)
        );
    }
    let missing = export(&["no-such-directory"], "");
    assert_eq!((missing.status.code(), missing.stdout.len()), (Some(2), 0));
}
