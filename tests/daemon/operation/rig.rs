//! A gateway as its operator meets it: a folder, a process, a log and `ctl`.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use super::telephone::Telephone;

/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);
pub const PRICED: &[&str] = &["--tariff", "0.25 EUR once", "--setup", "0.10 EUR"];

#[track_caller]
pub fn eventually<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(Instant::now() < deadline, "it never came: {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

pub fn tariffgate(folder: &Path, words: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tariffgate"));
    command.current_dir(folder).args(words.split_whitespace());
    command.env_remove("NOTIFY_SOCKET");
    command.env_remove("TARIFFGATE_TOKEN");
    command
}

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

/// The whole lines of a file that is being written.
pub fn objects(file: &Path) -> Vec<Value> {
    let text = fs::read_to_string(file).unwrap();
    let lines = text.split_inclusive('\n').filter(|it| it.ends_with('\n'));
    let parse = |line| serde_json::from_str(line).unwrap_or_else(|_| panic!("no JSON: {line}"));
    lines.map(parse).collect()
}

/// A child that does not outlive its test.
pub struct Running(pub Child);

impl Running {
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    pub fn status(&mut self) -> Option<i32> {
        eventually("the exit", || self.0.try_wait().unwrap()).code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// The folder with its settings, the exchange and a SIP peer.
pub struct Site {
    pub phone: Telephone,
    link: String,
    _exchange: Running,
    folder: TempDir,
}

impl Site {
    /// `more` goes at the end of the settings, in `[admin]`.
    pub fn new(exchange: &[&str], more: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let events = folder.path().join("exchange.out");
        let words = "simulate exchange --listen 127.0.0.1:0 --ring 0 --json --verbose";
        let mut command = tariffgate(folder.path(), words);
        command
            .args(exchange)
            .stdout(File::create(&events).unwrap());
        command.stderr(Stdio::null());
        let _exchange = Running(command.spawn().unwrap());
        let first = eventually("the exchange", || objects(&events).into_iter().next());
        let site = Self {
            phone: Telephone::new(),
            link: first["address"].as_str().unwrap().to_owned(),
            _exchange,
            folder,
        };
        site.configure(more);
        site
    }

    /// Writes the example settings, with free ports and a JSON log.
    pub fn configure(&self, more: &str) {
        let example = include_str!("../../../gateway.toml")
            .replace(":5060", ":0")
            .replace(":9464", ":0")
            .replace("127.0.0.1:2905", &self.link)
            .replace("127.0.0.1:5070", &self.phone.address().to_string());
        let text = format!("{example}\n{more}\n[log]\nformat = \"json\"\n");
        fs::write(self.path("gateway.toml"), text).unwrap();
    }

    /// Changes some text of the settings.
    pub fn edit(&self, from: &str, to: &str) {
        let text = fs::read_to_string(self.path("gateway.toml")).unwrap();
        assert!(text.contains(from), "the settings lack {from}");
        fs::write(self.path("gateway.toml"), text.replace(from, to)).unwrap();
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn command(&self, words: &str) -> Command {
        tariffgate(self.folder.path(), words)
    }

    /// Starts the gateway, and waits until it can place calls.
    pub fn start(&self) -> Gateway {
        self.start_with(self.command("run"))
    }

    pub fn start_with(&self, mut run: Command) -> Gateway {
        run.stderr(File::create(self.path("log")).unwrap());
        let process = Running(run.spawn().unwrap());
        Gateway::ready(process, &self.logged("tariffgate has started"))
    }

    /// The output of a `ctl` command that must succeed.
    #[track_caller]
    pub fn ctl(&self, words: &str) -> String {
        let output = expect_status(&mut self.command(&format!("ctl {words}")), 0);
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    pub fn json(&self, words: &str) -> Vec<Value> {
        let parse = |line| serde_json::from_str(line).unwrap();
        self.ctl(&format!("{words} --json"))
            .lines()
            .map(parse)
            .collect()
    }

    /// The live call to this number, once it has cost `total`.
    #[track_caller]
    pub fn call_costing(&self, called: &str, total: &str) -> Value {
        eventually(total, || {
            let mut calls = self.json(&format!("calls --number {called}"));
            calls.pop().filter(|call| call["total"] == total)
        })
    }

    #[track_caller]
    pub fn logged(&self, message: &str) -> Value {
        let lines = || objects(&self.path("log")).into_iter();
        eventually(message, || lines().find(|it| it["message"] == message))
    }

    #[track_caller]
    pub fn exchange_event(&self, what: &str, is_it: impl Fn(&Value) -> bool) -> Value {
        let events = || objects(&self.path("exchange.out")).into_iter();
        eventually(what, || events().find(&is_it))
    }

    /// Waits until the exchange has received an ISUP message that begins with these octets.
    #[track_caller]
    pub fn exchange_gets(&self, hex: &str) {
        self.exchange_event(hex, |event| {
            let octets = event["isup"].as_str().unwrap_or_default();
            event["sent"] == false && octets.to_uppercase().starts_with(hex)
        });
    }

    #[track_caller]
    pub fn record(&self, called: &str) -> Value {
        eventually("the record", || {
            let files = fs::read_dir(self.path("records")).unwrap();
            let files = files.map(|entry| entry.unwrap().path());
            let files = files.filter(|file| file.extension().is_some_and(|it| it == "jsonl"));
            (files.flat_map(|file| objects(&file))).find(|record| record["called"] == called)
        })
    }
}

pub struct Gateway {
    pub process: Running,
    pub sip: SocketAddr,
    pub admin: SocketAddr,
}

impl Gateway {
    /// Waits until a process that has logged `started` has all its circuits in service.
    pub fn ready(process: Running, started: &Value) -> Self {
        let address = |key: &str| started[key].as_str().unwrap().trim_start_matches("udp:");
        let gateway = Self {
            process,
            sip: address("sip").parse().unwrap(),
            admin: address("admin").parse().unwrap(),
        };
        gateway.expect_metric(r#"circuits{trunk="pstn",state="out_of_service"}"#, 0);
        gateway.expect_metric("ready", 1);
        gateway
    }

    /// Sends these octets to the admin listener, and gives all that comes back.
    pub fn http(&self, request: &str) -> String {
        let mut stream = TcpStream::connect(self.admin).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        // A refused request is not read to its end, so a reset may follow the answer.
        let _ = stream.write_all(request.as_bytes());
        let mut answer = Vec::new();
        let _ = stream.read_to_end(&mut answer);
        String::from_utf8(answer).unwrap()
    }

    pub fn get(&self, path: &str) -> String {
        self.http(&format!("GET {path} HTTP/1.1\r\nHost: test\r\n\r\n"))
    }

    pub fn metric(&self, series: &str) -> Option<u64> {
        let (page, start) = (self.get("/metrics"), format!("tariffgate_{series} "));
        (page.lines()).find_map(|line| line.strip_prefix(&start)?.parse().ok())
    }

    #[track_caller]
    pub fn expect_metric(&self, series: &str, value: u64) {
        let what = format!("{series} {value}");
        eventually(&what, || (self.metric(series)? == value).then_some(()));
    }
}
