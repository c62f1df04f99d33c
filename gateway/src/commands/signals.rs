//! Being told to stop.

use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::failure::Failure;

/// SIGTERM and SIGINT. Once this is made, on a runtime, they no longer end the process.
pub struct Stop(Signal, Signal);

impl Stop {
    pub fn listen() -> Result<Self, Failure> {
        let terminate = listen(SignalKind::terminate())?;
        Ok(Self(terminate, listen(SignalKind::interrupt())?))
    }

    pub async fn recv(&mut self) {
        tokio::select! {
            _ = self.0.recv() => {}
            _ = self.1.recv() => {}
        }
    }
}

pub fn listen(kind: SignalKind) -> Result<Signal, Failure> {
    signal(kind).map_err(Failure::refused)
}
