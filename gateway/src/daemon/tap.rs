//! Copying all signalling to a capture, for as long as one is wanted.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};

use jiff::Timestamp;
use parking_lot::Mutex;
use tariffgate_ss7::Transfer;

use crate::capture::Writer;

type Capture = Writer<Box<dyn Write + Send>>;

/// The capture in progress, if there is one.
#[derive(Default)]
pub struct Tap {
    is_on: AtomicBool,
    /// The capture, or the error that ended it.
    capture: Mutex<Option<io::Result<Capture>>>,
}

impl Tap {
    /// Begins a capture. `output` is written under the calls' locks, so it must not be slow.
    pub fn start(&self, output: Box<dyn Write + Send>) -> io::Result<()> {
        let mut capture = self.capture.lock();
        if capture.is_some() {
            return Err(io::Error::other("another capture is in progress"));
        }
        *capture = Some(Ok(Writer::new(output)?));
        self.is_on.store(true, Ordering::Relaxed);
        Ok(())
    }

    /// Ends the capture, if there is one, and says whether all of it was written.
    pub fn stop(&self) -> io::Result<()> {
        let mut capture = self.capture.lock();
        self.is_on.store(false, Ordering::Relaxed);
        capture
            .take()
            .map_or(Ok(()), |capture| capture?.finish().map(drop))
    }

    pub(super) fn sip(&self, from: SocketAddr, to: SocketAddr, message: &[u8]) {
        self.write(|capture, at| capture.sip(at, from, to, message));
    }

    pub(super) fn mgcp(&self, from: SocketAddr, to: SocketAddr, message: &[u8]) {
        self.write(|capture, at| capture.mgcp(at, from, to, message));
    }

    pub(super) fn transfer(&self, transfer: &Transfer) {
        self.write(|capture, at| capture.transfer(at, transfer));
    }

    fn write(&self, write: impl FnOnce(&mut Capture, Timestamp) -> io::Result<()>) {
        if !self.is_on.load(Ordering::Relaxed) {
            return;
        }
        let mut slot = self.capture.lock();
        if let Some(Ok(capture)) = &mut *slot
            && let Err(error) = write(capture, Timestamp::now())
            // One message that is too long for a frame does not end the capture.
            && error.kind() != io::ErrorKind::InvalidInput
        {
            *slot = Some(Err(error));
        }
    }
}
