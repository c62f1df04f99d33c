//! The lab as its operator meets it: a settings file, a log, metrics and `ctl`.

use std::fs;
use std::process::{Command, Output};

use serde_json::Value;
use tariffgate_sip::Message;

use crate::daemon::support::{Lab, Phone, settings, wait_for};
use crate::peer::{Dialog, text};

/// Every answered call costs 0.35 EUR.
pub const PRICED: &[&str] = &["--tariff", "0.25 EUR once", "--setup", "0.10 EUR"];
const JSON_LOG: &str = "[log]\nformat = \"json\"\n";

/// The standard error of a command that must fail with `status`, and print no result.
#[track_caller]
pub fn refusal(command: &mut Command, status: i32) -> String {
    let Output { stdout, stderr, .. } = expect_status(command, status);
    assert_eq!(String::from_utf8_lossy(&stdout), "");
    String::from_utf8(stderr).unwrap()
}

#[track_caller]
pub fn expect_status(command: &mut Command, status: i32) -> Output {
    let output = command.output().unwrap();
    assert_eq!(output.status.code(), Some(status), "{output:?}");
    output
}

#[track_caller]
pub fn assert_cause(message: &Message, cause: u8) {
    let reason = message.header("Reason").unwrap_or_default();
    let is_it = |part: &str| part.trim() == format!("cause={cause}");
    assert!(reason.split(';').any(is_it), "{}", text(message));
}

impl Lab {
    /// With a JSON log, and `more` at the end of the settings, which is in `[admin]`.
    pub(super) fn operated(flags: &[&str], more: &str) -> Self {
        let flags = [flags, &["--ring", "0", "--verbose"]].concat();
        let edit = |settings| format!("{settings}\n{more}\n{JSON_LOG}");
        let lab = Self::with(&flags, Phone::udp(), edit);
        lab.wait_in_service();
        lab
    }

    pub(super) fn wait_in_service(&self) {
        self.wait_metric(r#"circuits{trunk="pstn",state="out_of_service"}"#, 0);
        self.gateway.wait_ready();
    }

    /// Writes the settings again, with another `more`.
    pub(super) fn configure(&self, more: &str) {
        let settings = settings(self.exchange.address, &self.phone.address());
        let text = format!("{settings}\n{more}\n{JSON_LOG}");
        fs::write(self.gateway.path("gateway.toml"), text).unwrap();
    }

    /// Changes some text of the settings.
    pub(super) fn edit(&self, from: &str, to: &str) {
        let file = self.gateway.path("gateway.toml");
        let text = fs::read_to_string(&file).unwrap();
        assert!(text.contains(from), "the settings lack {from}");
        fs::write(file, text.replace(from, to)).unwrap();
    }

    /// Restarts the gateway, with some text of the settings changed.
    pub(super) fn restart_with(&mut self, from: &str, to: &str) {
        self.gateway.stop();
        self.edit(from, to);
        self.gateway.restart();
        self.wait_in_service();
    }

    pub(super) fn command(&self, words: &str) -> Command {
        let mut command = (self.gateway).command(&Vec::from_iter(words.split_whitespace()));
        command.env_remove("TARIFFGATE_TOKEN");
        command
    }

    /// The output of a `ctl` command that must succeed.
    #[track_caller]
    pub(super) fn ctl(&self, words: &str) -> String {
        let output = expect_status(&mut self.command(&format!("ctl {words}")), 0);
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    pub(super) fn json(&self, words: &str) -> Vec<Value> {
        let parse = |line| serde_json::from_str(line).unwrap();
        self.ctl(&format!("{words} --json"))
            .lines()
            .map(parse)
            .collect()
    }

    /// Places a call that must be answered.
    #[track_caller]
    pub(super) fn place(&self, number: &str) -> Dialog {
        self.phone.call(self.gateway.sip[0], number)
    }

    /// Places a call, and gives its final response.
    pub(super) fn dial(&self, number: &str) -> Message {
        let call = self.phone.invite(self.gateway.sip[0], number);
        call.outcome().pop().unwrap()
    }

    /// The live call to this number, once it has cost `total`.
    #[track_caller]
    pub(super) fn call_costing(&self, called: &str, total: &str) -> Value {
        wait_for(total, || {
            let mut calls = self.json(&format!("calls --number {called}"));
            calls.pop().filter(|call| call["total"] == total)
        })
    }

    #[track_caller]
    pub(super) fn logged(&self, message: &str) -> Value {
        serde_json::from_str(&self.gateway.wait_log(message)).unwrap()
    }

    /// Waits until the exchange has received an ISUP message that begins with these octets.
    #[track_caller]
    pub(super) fn exchange_gets(&self, hex: &str) {
        wait_for(hex, || {
            self.exchange.events("signal").into_iter().find(|event| {
                let octets = event["isup"].as_str().unwrap().to_uppercase();
                event["sent"] == false && octets.starts_with(hex)
            })
        });
    }

    #[track_caller]
    pub(super) fn record(&self, called: &str) -> Value {
        let records = || self.gateway.records().into_iter();
        wait_for("the record", || records().find(|it| it["called"] == called))
    }

    pub(super) fn metric(&self, series: &str) -> Option<u64> {
        let (page, start) = (
            self.gateway.get("/metrics"),
            format!("tariffgate_{series} "),
        );
        (page.body.lines()).find_map(|line| line.strip_prefix(&start)?.parse().ok())
    }

    #[track_caller]
    pub(super) fn wait_metric(&self, series: &str, value: u64) {
        let what = format!("{series} {value}");
        wait_for(&what, || (self.metric(series)? == value).then_some(()));
    }
}
