//! `tariffgate simulate exchange`.

use std::net::SocketAddr;

use serde_json::Value;

use super::{Process, Signal, tariffgate, wait_for};

pub struct Exchange {
    pub process: Process,
    pub address: SocketAddr,
}

impl Exchange {
    /// Listens on a free port. `flags` are the command's own, such as `["--ring", "0"]`.
    pub fn start(flags: &[&str]) -> Self {
        let mut command = tariffgate();
        command.args(["simulate", "exchange", "--json", "--listen", "127.0.0.1:0"]);
        let process = Process::spawn(command.args(flags));
        let first = wait_for("the exchange to listen", || {
            let is_over = process.is_silent();
            let first = process.stdout().into_iter().next();
            assert!(first.is_some() || !is_over, "the exchange did not start");
            first
        });
        let first: Value = serde_json::from_str(&first).unwrap();
        let address = first["address"].as_str().unwrap().parse().unwrap();
        Self { process, address }
    }

    /// The events of one kind so far, such as `released`.
    pub fn events(&self, kind: &str) -> Vec<Value> {
        (self.process.stdout().iter())
            .map(|line| serde_json::from_str::<Value>(line).unwrap())
            .filter(|event| event["event"] == kind)
            .collect()
    }

    /// Waits for at least `count` events of one kind.
    #[track_caller]
    pub fn wait_events(&self, kind: &str, count: usize) -> Vec<Value> {
        wait_for(&format!("{count} of `{kind}` at the exchange"), || {
            Some(self.events(kind)).filter(|events| events.len() >= count)
        })
    }

    /// Stops it, and gives its summary.
    pub fn stop(&mut self) -> Value {
        self.process.end(Signal::TERM);
        self.events("summary").remove(0)
    }
}
