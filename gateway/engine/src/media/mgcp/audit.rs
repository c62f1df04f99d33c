//! Whether the media gateway is there. One that has been silent is asked, by an AUEP.

use std::time::{Duration, Instant};

use super::transactions::{Purpose, Transactions};

/// How long the media gateway may be silent before it is asked.
const INTERVAL: Duration = Duration::from_secs(5);

pub struct Audit {
    endpoint: String,
    timeout: Duration,
    heard: Instant,
    is_asking: bool,
    is_dead: bool,
}

impl Audit {
    /// Any response shows that the media gateway lives, so any endpoint's name will do.
    pub fn new(endpoint: &str, timeout: Duration, now: Instant) -> Self {
        Self {
            endpoint: endpoint.replace('$', "*"),
            timeout,
            heard: now,
            is_asking: false,
            is_dead: false,
        }
    }

    pub fn is_dead(&self) -> bool {
        self.is_dead
    }

    pub fn handle_message(&mut self, now: Instant) {
        self.heard = now;
        if std::mem::take(&mut self.is_dead) {
            tracing::info!("the media gateway answers again");
        }
    }

    /// A command has had no response. Only that one is lost if the media gateway has spoken since.
    pub fn handle_silence(&mut self, now: Instant) {
        if self.heard + self.timeout <= now && !std::mem::replace(&mut self.is_dead, true) {
            tracing::error!("the media gateway does not answer");
        }
    }

    /// The AUEP has been answered or given up.
    pub fn conclude(&mut self) {
        self.is_asking = false;
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let wait = if self.is_dead {
            Duration::ZERO
        } else {
            INTERVAL
        };
        (!self.is_asking).then_some(self.heard + wait)
    }

    pub fn handle_timeout(&mut self, out: &mut Transactions, now: Instant) {
        if self.poll_timeout().is_some_and(|due| due <= now) {
            self.is_asking = true;
            let text = |id| format!("AUEP {id} {} MGCP 1.0\r\n", self.endpoint);
            out.start(Purpose::Audit, text, now, now + self.timeout, now);
        }
    }
}
