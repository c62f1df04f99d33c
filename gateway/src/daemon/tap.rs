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

type Output = Writer<Box<dyn Write + Send>>;

/// The capture in progress, if there is one.
#[derive(Default)]
pub struct Tap {
    is_on: AtomicBool,
    capture: Mutex<Option<Capture>>,
}

struct Capture {
    /// The output, or the error that ended it.
    output: io::Result<Output>,
    stream: Option<Stream>,
}

/// A capture that waits in memory for a reader, who may be slow.
#[derive(Clone)]
pub(super) struct Stream(Arc<Mutex<Backlog>>);

struct Backlog {
    octets: Vec<u8>,
    /// Where the last whole frame ends.
    whole: usize,
    dropped: u64,
    until: Instant,
}

impl Tap {
    /// Begins a capture. `output` is written under the calls' locks, so it must not be slow.
    pub fn start(&self, output: Box<dyn Write + Send>) -> io::Result<()> {
        self.begin(output, None)
    }

    /// Begins a capture that takes no messages after `duration`, and still needs its `stop`.
    pub(super) fn stream(&self, duration: Duration) -> io::Result<Stream> {
        let stream = Stream(Arc::new(Mutex::new(Backlog {
            octets: Vec::new(),
            whole: 0,
            dropped: 0,
            until: Instant::now() + duration,
        })));
        self.begin(Box::new(stream.clone()), Some(stream.clone()))?;
        Ok(stream)
    }

    fn begin(&self, output: Box<dyn Write + Send>, stream: Option<Stream>) -> io::Result<()> {
        let mut capture = self.capture.lock();
        if capture.is_some() {
            return Err(io::Error::other("another capture is in progress"));
        }
        let output = Ok(Writer::new(output)?);
        if let Some(stream) = &stream {
            stream.end_frame(true);
        }
        *capture = Some(Capture { output, stream });
        self.is_on.store(true, Ordering::Relaxed);
        Ok(())
    }

    /// Brings a stream's time to an end.
    pub(super) fn end_stream(&self) {
        if let Some(stream) = (self.capture.lock().as_ref()).and_then(|it| it.stream.as_ref()) {
            stream.0.lock().until = Instant::now();
        }
    }

    /// Ends the capture, if there is one, and says whether all of it was written.
    pub fn stop(&self) -> io::Result<()> {
        let mut capture = self.capture.lock();
        self.is_on.store(false, Ordering::Relaxed);
        (capture.take()).map_or(Ok(()), |capture| capture.output?.finish().map(drop))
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

    fn write(&self, write: impl FnOnce(&mut Output, Timestamp) -> io::Result<()>) {
        if !self.is_on.load(Ordering::Relaxed) {
            return;
        }
        let mut slot = self.capture.lock();
        let Some(capture) = &mut *slot else { return };
        match (&mut capture.output, &capture.stream) {
            (Ok(output), Some(stream)) if stream.is_running() => {
                stream.end_frame(stream.has_room() && write(output, Timestamp::now()).is_ok());
            }
            (Ok(output), None) => {
                if let Err(error) = write(output, Timestamp::now())
                    // One message that is too long for a frame does not end the capture.
                    && error.kind() != io::ErrorKind::InvalidInput
                {
                    capture.output = Err(error);
                }
            }
            _ => {}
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
