//! `tariffgate run` in a temporary folder.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};

use serde_json::Value;
use tempfile::TempDir;

use super::{Exchange, Phone, Process, Response, Signal, http, tariffgate, wait_for};

/// The example `gateway.toml`, with only its ports moved. `peer` is such as `udp:127.0.0.1:5070`.
///
/// `[admin]` is its last table, so further keys of that, and further tables, can be appended.
pub fn settings(exchange: SocketAddr, peer: &str) -> String {
    let moves = [
        ("127.0.0.1:2905", &*exchange.to_string()),
        ("udp:127.0.0.1:5060", "udp:127.0.0.1:0"),
        ("udp:127.0.0.1:5070", peer),
        ("127.0.0.1:9464", "127.0.0.1:0"),
    ];
    let mut text = include_str!("../../../gateway.toml").to_owned();
    for (from, to) in moves {
        let from = format!("\"{from}\"");
        assert!(text.contains(&from), "gateway.toml has no {from}");
        text = text.replace(&from, &format!("\"{to}\""));
    }
    text
}

pub struct Gateway {
    pub process: Process,
    /// The SIP listeners, in the settings' order.
    pub sip: Vec<SocketAddr>,
    pub admin: SocketAddr,
    folder: TempDir,
}

impl Gateway {
    /// Returns once it has started; it may not be ready yet.
    pub fn start(settings: &str) -> Self {
        Self::start_in(tempfile::tempdir().unwrap(), settings)
    }

    /// As [`Gateway::start`], in a folder that already has files which the settings name.
    pub fn start_in(folder: TempDir, settings: &str) -> Self {
        std::fs::write(folder.path().join("gateway.toml"), settings).unwrap();
        let (process, sip, admin) = run(folder.path());
        Self {
            process,
            sip,
            admin,
            folder,
        }
    }

    /// Starts it again after it has ended, with the same files, new ports and a new log.
    pub fn restart(&mut self) {
        (self.process, self.sip, self.admin) = run(self.folder.path());
    }

    /// A file in its working directory, such as `gateway.toml` or `records`.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// The binary, in the gateway's working directory.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = tariffgate();
        command.current_dir(self.folder.path()).args(args);
        command
    }

    pub fn get(&self, path: &str) -> Response {
        http(self.admin, &format!("GET {path}"), &[], "")
    }

    #[track_caller]
    pub fn wait_ready(&self) {
        self.wait_readiness(200);
    }

    #[track_caller]
    pub fn wait_readiness(&self, status: u16) {
        wait_for(&format!("{status} from /readyz"), || {
            (self.get("/readyz").status == status).then_some(())
        });
    }

    pub fn log(&self) -> Vec<String> {
        self.process.stderr()
    }

    /// Waits for a line of the log that holds `text`.
    #[track_caller]
    pub fn wait_log(&self, text: &str) -> String {
        wait_for(&format!("{text:?} in the log"), || {
            self.log().into_iter().find(|line| line.contains(text))
        })
    }

    /// The whole lines of all record files, in the order of the calls' starts.
    pub fn records(&self) -> Vec<Value> {
        let mut records: Vec<Value> = Vec::new();
        for entry in std::fs::read_dir(self.path("records")).unwrap() {
            let path = entry.unwrap().path();
            if path.extension().is_some_and(|it| it == "jsonl") {
                // A file can be renamed between the listing and the reading.
                let Ok(text) = std::fs::read_to_string(path) else {
                    return self.records();
                };
                let whole = text.split_inclusive('\n').filter(|it| it.ends_with('\n'));
                records.extend(whole.map(|line| serde_json::from_str::<Value>(line).unwrap()));
            }
        }
        records.sort_by_key(|it| it["start"].as_str()?.parse::<jiff::Timestamp>().ok());
        records
    }

    /// Waits for at least `count` records.
    #[track_caller]
    pub fn wait_records(&self, count: usize) -> Vec<Value> {
        wait_for(&format!("{count} records"), || {
            Some(self.records()).filter(|records| records.len() >= count)
        })
    }

    /// SIGTERM, and its end.
    pub fn stop(&mut self) -> ExitStatus {
        self.process.end(Signal::TERM)
    }
}

fn run(folder: &Path) -> (Process, Vec<SocketAddr>, SocketAddr) {
    let process = Process::spawn(tariffgate().arg("run").current_dir(folder));
    let line = wait_for("the gateway to start", || {
        let is_over = process.is_silent();
        let line = (process.stderr().into_iter()).find(|it| it.contains("tariffgate has started"));
        assert!(line.is_some() || !is_over, "the gateway did not start");
        line
    });
    let (sip, admin) = (field(&line, "sip"), field(&line, "admin"));
    let address = |text: &str| text.split_once(':').unwrap().1.parse().unwrap();
    let sip = sip.split(' ').map(address).collect();
    (process, sip, admin.parse().unwrap())
}

/// A field of a log line in either format.
fn field(line: &str, name: &str) -> String {
    if let Ok(object) = serde_json::from_str::<Value>(line) {
        return object[name].as_str().unwrap().to_owned();
    }
    let rest = line.split_once(&format!(" {name}=")).unwrap().1;
    let mut values = match rest.strip_prefix('"') {
        Some(quoted) => quoted.split('"'),
        None => rest.split(' '),
    };
    values.next().unwrap().to_owned()
}

/// A ready gateway between an exchange and a phone.
pub struct Lab {
    pub gateway: Gateway,
    pub exchange: Exchange,
    pub phone: Phone,
}

impl Lab {
    /// With these flags of the exchange, the example settings and a phone on UDP.
    pub fn start(flags: &[&str]) -> Self {
        Self::with(flags, Phone::udp(), |settings| settings)
    }

    pub fn with(flags: &[&str], phone: Phone, edit: impl FnOnce(String) -> String) -> Self {
        let exchange = Exchange::start(flags);
        let gateway = Gateway::start(&edit(settings(exchange.address, &phone.address())));
        gateway.wait_ready();
        Self {
            gateway,
            exchange,
            phone,
        }
    }
}
