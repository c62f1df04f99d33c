//! One open TCP or TLS connection.

use std::convert::Infallible;
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use parking_lot::Mutex;
use tariffgate_engine::settings::millis;
use tariffgate_sip::Flow;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::{Instant, timeout, timeout_at};
use tokio_util::sync::CancellationToken;
use tracing::debug;

use super::pool::{Queue, Writer};
use super::{Event, Frame, Framer, FramingError, Shared, refusal};
use crate::net::Inbox;

const PONG: &[u8] = b"\r\n";

const READ_SIZE: usize = 4096;

/// How often a connection is still read once it cannot be written to.
const LAST_READS: usize = 64;

/// A write takes further messages while it is shorter than this.
const WRITE_SIZE: usize = 32 * 1024;

/// How long a connection that we close may take to say so.
const LINGER: Duration = Duration::from_millis(500);

/// Why a connection ends.
#[derive(Debug, thiserror::Error)]
enum End {
    #[error("the peer closed the connection")]
    Closed,
    #[error("the connection was idle")]
    Idle,
    #[error("the gateway is stopping")]
    Stopped,
    #[error("a message took longer than `message_timeout_ms` to arrive")]
    SlowMessage,
    #[error("the peer took longer than `message_timeout_ms` to read")]
    SlowReader,
    #[error(transparent)]
    Framing(#[from] FramingError),
    #[error(transparent)]
    Socket(#[from] io::Error),
}

/// What the reading and the writing half have in common.
struct Connection<'a> {
    shared: &'a Shared,
    flow: Flow,
    writer: Writer,
    last_use: Mutex<Instant>,
    /// Tells the writing half to finish its queue, and then stop.
    flush: CancellationToken,
    /// Tells the reading half to finish what has arrived, and then stop.
    write_ended: CancellationToken,
}

/// Runs a connection until it ends, and then reports what it did not send.
pub async fn serve(
    stream: impl AsyncRead + AsyncWrite,
    mut queue: Queue,
    shared: &Shared,
    inbox: &impl Inbox<Event>,
) {
    let this = Connection {
        shared,
        flow: queue.flow,
        writer: queue.writer.clone(),
        last_use: Mutex::new(Instant::now()),
        flush: shared.stopping.child_token(),
        write_ended: CancellationToken::new(),
    };
    let unregister = || shared.pool.lock().unregister(this.flow, &this.writer);
    let (mut input, mut output) = tokio::io::split(stream);
    let mut batch = Vec::new();
    let end = {
        let mut reading = pin!(this.read(&mut input, inbox));
        let mut writing = pin!(this.write(&mut output, &mut queue, &mut batch));
        tokio::select! {
            Err(end) = &mut reading => {
                unregister();
                if matches!(end, End::Idle | End::Framing(_)) {
                    this.flush.cancel();
                    let _ = writing.await;
                }
                end
            }
            Err(end) = &mut writing => {
                unregister();
                this.write_ended.cancel();
                let _ = reading.await;
                end
            }
        }
    };

    let remote = this.flow.remote;
    match end {
        End::Closed | End::Idle | End::Stopped => debug!(%remote, "SIP connection ends: {end}"),
        _ => shared.note_fault(format_args!("SIP connection with {remote} ends: {end}")),
    }
    fail_unsent(queue, batch, &end.to_string(), shared, inbox).await;
    if matches!(
        end,
        End::Closed | End::Idle | End::Stopped | End::Framing(_)
    ) {
        // Closing with octets unread would reset the connection, and lose what we last sent.
        let _ = timeout(LINGER, async {
            output.shutdown().await?;
            tokio::io::copy(&mut input, &mut tokio::io::sink()).await
        })
        .await;
    }
}

/// Closes a queue, and reports `batch` and then the rest of the queue as not sent.
pub async fn fail_unsent(
    mut queue: Queue,
    mut batch: Vec<Bytes>,
    reason: &str,
    shared: &Shared,
    inbox: &impl Inbox<Event>,
) {
    shared.pool.lock().unregister(queue.flow, &queue.writer);
    batch.extend(std::iter::from_fn(|| queue.messages.try_recv().ok()));
    let (flow, reason) = (queue.flow, Arc::<str>::from(reason));
    for message in batch.into_iter().filter(|message| message != PONG) {
        let reason = reason.clone();
        let failure = Event::SendFailed {
            flow,
            message,
            reason,
        };
        inbox.deliver(failure).await;
    }
}

impl Connection<'_> {
    async fn read(
        &self,
        input: &mut (impl AsyncRead + Unpin),
        inbox: &impl Inbox<Event>,
    ) -> Result<Infallible, End> {
        let limits = &self.shared.limits;
        let mut framer = Framer::new(limits.message_size);
        let mut buffer = BytesMut::new();
        let mut message_deadline = None;
        let mut last_reads = 0..LAST_READS;
        loop {
            let frame = framer.split(&mut buffer).inspect_err(|&error| {
                if let Some((_, response)) = refusal(self.flow, buffer.split().freeze(), error) {
                    // With a full queue the close has to say it all.
                    let _ = self.writer.push(response);
                }
            })?;
            match frame {
                Some(Frame::Message(message)) => {
                    message_deadline = None;
                    inbox.deliver(Event::Message(self.flow, message)).await;
                }
                // Any message that is already queued serves as the keep-alive's answer.
                Some(Frame::Ping) if !self.writer.is_empty() => {}
                Some(Frame::Ping) => drop(self.writer.push(Bytes::from_static(PONG))),
                None => {
                    if self.write_ended.is_cancelled() {
                        last_reads.next().ok_or(End::Stopped)?;
                    }
                    let now = Instant::now();
                    *self.last_use.lock() = now;
                    if !buffer.is_empty() {
                        message_deadline.get_or_insert(now + millis(limits.message_timeout_ms));
                    }
                    self.receive(input, &mut buffer, message_deadline).await?;
                }
            }
        }
    }

    /// Waits for more octets, as long as the limits allow.
    async fn receive(
        &self,
        input: &mut (impl AsyncRead + Unpin),
        buffer: &mut BytesMut,
        message_deadline: Option<Instant>,
    ) -> Result<(), End> {
        let idle_deadline = || *self.last_use.lock() + millis(self.shared.limits.idle_timeout_ms);
        buffer.reserve(READ_SIZE);
        loop {
            let deadline = message_deadline.unwrap_or_else(idle_deadline);
            let read = tokio::select! {
                biased;
                read = timeout_at(deadline, input.read_buf(buffer)) => read,
                () = self.write_ended.cancelled() => return Err(End::Stopped),
            };
            return match read {
                Ok(Ok(0)) => Err(End::Closed),
                Ok(Ok(_)) => Ok(()),
                // Many peers close TLS without close_notify. Content-Length shows any truncation.
                Ok(Err(error)) if error.kind() == io::ErrorKind::UnexpectedEof => Err(End::Closed),
                Ok(Err(error)) => Err(error.into()),
                Err(_) if message_deadline.is_some() => Err(End::SlowMessage),
                Err(_) if idle_deadline() <= Instant::now() => Err(End::Idle),
                Err(_) => continue,
            };
        }
    }

    /// Writes the queue. `batch` holds the messages of a write until it has succeeded.
    async fn write(
        &self,
        output: &mut (impl AsyncWrite + Unpin),
        queue: &mut Queue,
        batch: &mut Vec<Bytes>,
    ) -> Result<Infallible, End> {
        let limit = millis(self.shared.limits.message_timeout_ms);
        let mut octets = Vec::new();
        loop {
            let mut next = tokio::select! {
                biased;
                next = queue.messages.recv() => next,
                () = self.flush.cancelled() => Some(queue.messages.try_recv().or(Err(End::Stopped))?),
            };
            while let Some(message) = next.take() {
                octets.extend_from_slice(&message);
                batch.push(message);
                if octets.len() < WRITE_SIZE {
                    next = queue.messages.try_recv().ok();
                }
            }
            let write = async {
                output.write_all(&octets).await?;
                output.flush().await
            };
            timeout(limit, write).await.or(Err(End::SlowReader))??;
            *self.last_use.lock() = Instant::now();
            queue.written(octets.len());
            octets.clear();
            batch.clear();
        }
    }
}
