//! Copying all signalling to a capture, for as long as one is wanted.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use parking_lot::Mutex;
use tariffgate_ss7::Transfer;
use tariffgate_trace::capture::Writer;

/// The most octets of a stream that wait for its reader. Further messages are left out.
const MAX_BACKLOG: usize = 16 << 20;

/// The capture in progress, if there is one.
#[derive(Default)]
pub struct Tap {
    is_on: AtomicBool,
    capture: Mutex<Option<(Writer<Stream>, Stream)>>,
}

/// A capture that waits in memory for a reader, who may be slow.
#[derive(Clone)]
pub struct Stream(Arc<Mutex<Backlog>>);

struct Backlog {
    octets: Vec<u8>,
    /// Where the last whole frame ends.
    whole: usize,
    dropped: u64,
    until: Instant,
}

impl Tap {
    /// Begins a capture that takes no messages after `duration`, and still needs its `stop`.
    pub fn start(&self, duration: Duration) -> io::Result<Stream> {
        let mut capture = self.capture.lock();
        if capture.is_some() {
            return Err(io::Error::other("another capture is in progress"));
        }
        let stream = Stream(Arc::new(Mutex::new(Backlog {
            octets: Vec::new(),
            whole: 0,
            dropped: 0,
            until: Instant::now() + duration,
        })));
        *capture = Some((Writer::new(stream.clone())?, stream.clone()));
        stream.end_frame(true);
        self.is_on.store(true, Ordering::Relaxed);
        Ok(stream)
    }

    /// Brings the capture's time to an end.
    pub(super) fn end_stream(&self) {
        if let Some((_, stream)) = &*self.capture.lock() {
            stream.0.lock().until = Instant::now();
        }
    }

    /// Makes room for another capture.
    pub(super) fn stop(&self) {
        let mut capture = self.capture.lock();
        self.is_on.store(false, Ordering::Relaxed);
        *capture = None;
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

    fn write(&self, write: impl FnOnce(&mut Writer<Stream>, Timestamp) -> io::Result<()>) {
        if self.is_on.load(Ordering::Relaxed)
            && let Some((writer, stream)) = &mut *self.capture.lock()
            && stream.is_running()
        {
            // A message that is too long for a frame is left out too, and the capture goes on.
            stream.end_frame(stream.has_room() && write(writer, Timestamp::now()).is_ok());
        }
    }
}

impl Stream {
    pub fn is_running(&self) -> bool {
        Instant::now() < self.0.lock().until
    }

    /// The messages that were left out.
    pub fn dropped(&self) -> u64 {
        self.0.lock().dropped
    }

    /// The whole frames that are waiting.
    pub fn take(&self) -> Vec<u8> {
        let mut backlog = self.0.lock();
        let whole = std::mem::take(&mut backlog.whole);
        let begun = backlog.octets.split_off(whole);
        std::mem::replace(&mut backlog.octets, begun)
    }

    fn has_room(&self) -> bool {
        self.0.lock().octets.len() < MAX_BACKLOG
    }

    /// Lets the reader have the frame that was just written, or counts its loss.
    fn end_frame(&self, is_written: bool) {
        let backlog = &mut *self.0.lock();
        if is_written {
            backlog.whole = backlog.octets.len();
        } else {
            backlog.octets.truncate(backlog.whole);
            backlog.dropped += 1;
        }
    }
}

impl Write for Stream {
    fn write(&mut self, octets: &[u8]) -> io::Result<usize> {
        self.0.lock().octets.write(octets)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
