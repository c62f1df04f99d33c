//! SIP over UDP.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::ops::Range;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use socket2::Type;
use tariffgate_sip::{Flow, Transport};
use tokio::sync::Notify;
use tokio::task::yield_now;
use tokio::time::sleep;
use tracing::debug;

use super::{Event, FramingError, Limits, SendError, Shared, open, refusal};
use crate::net::{ERROR_PAUSE, Inbox};

/// More than any datagram, so that none is cut short.
const BUFFER_SIZE: usize = 64 * 1024;
/// The most that UDP carries over IPv4.
const MAX_PAYLOAD: usize = 65_507;
/// The most octets that wait to be written.
const MAX_WAITING: usize = 8 << 20;
/// The most datagrams that are read in one turn. That is far more than a worker takes in its own, so
/// that an overload is seen in the worker's queue before the kernel has to drop anything.
const TURN: u32 = 256;

/// One bound UDP socket.
pub struct Datagrams {
    socket: UdpSocket,
    pub local: SocketAddr,
    waiting: Mutex<Waiting>,
    /// Wakes [`Self::transmit`].
    wake: Notify,
}

/// The datagrams that are yet to be given to the kernel.
#[derive(Default)]
struct Waiting {
    datagrams: Vec<(Flow, Bytes)>,
    octets: usize,
}

impl Datagrams {
    pub fn bind(address: SocketAddr, limits: &Limits) -> io::Result<Self> {
        let socket = open(address, Type::DGRAM)?;
        socket.set_recv_buffer_size(limits.udp_buffer_size)?;
        socket.set_send_buffer_size(limits.udp_buffer_size)?;
        let granted = socket.recv_buffer_size()?;
        if granted < limits.udp_buffer_size {
            debug!(%address, granted, "net.core.rmem_max keeps the UDP buffer below its setting");
        }
        socket.bind(&address.into())?;
        let socket = UdpSocket::from(socket);
        let local = socket.local_addr()?;
        Ok(Self {
            socket,
            local,
            waiting: Mutex::default(),
            wake: Notify::new(),
        })
    }

    pub fn send(&self, flow: Flow, message: Bytes) -> Result<(), SendError> {
        if message.len() > MAX_PAYLOAD {
            return Err(SendError::TooLong(message.len()));
        }
        let mut waiting = self.waiting.lock();
        if waiting.octets + message.len() > MAX_WAITING {
            return Err(SendError::QueueFull);
        }
        if waiting.datagrams.is_empty() {
            self.wake.notify_one();
        }
        waiting.octets += message.len();
        waiting.datagrams.push((flow, message));
        Ok(())
    }

    /// Writes what has been sent, until the sockets are stopped. What a worker's whole batch has
    /// led to goes out in one run, which wakes the receiver once and keeps the caches warm.
    pub async fn transmit(self: Arc<Self>, shared: Arc<Shared>, inbox: Arc<impl Inbox<Event>>) {
        let mut batch = Vec::new();
        let mut stopping = pin!(shared.stopping.cancelled());
        let mut is_last = false;
        while !is_last {
            is_last = tokio::select! {
                biased;
                () = self.wake.notified() => false,
                () = &mut stopping => true,
            };
            {
                let mut waiting = self.waiting.lock();
                std::mem::swap(&mut waiting.datagrams, &mut batch);
                waiting.octets = 0;
            }
            for (flow, message) in batch.drain(..) {
                match self.socket.send_to(&message, flow.remote) {
                    Ok(_) => {}
                    // Its transaction repeats it, as if the network had lost it.
                    Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                        let remote = flow.remote;
                        shared.note_fault(format_args!("SIP to {remote} lost: the buffer is full"));
                    }
                    Err(error) => {
                        let reason = error.to_string().into();
                        let failed = Event::SendFailed {
                            flow,
                            message,
                            reason,
                        };
                        inbox.deliver(failed).await;
                    }
                }
            }
        }
    }

    /// A wake-up costs more than handling a datagram. So at high rates the socket is polled at
    /// intervals, as a network card moderates its interrupts.
    pub async fn receive(self: Arc<Self>, shared: Arc<Shared>, inbox: Arc<impl Inbox<Event>>) {
        let mut buffer = vec![0; BUFFER_SIZE];
        let interval = Duration::from_millis(shared.limits.udp_batch_ms.into());
        let mut rate = Rate::new(Instant::now());
        let (mut watched, mut taken) = (None, 0);
        loop {
            let pause = rate.pause().min(interval);
            let received = if !pause.is_zero() {
                watched = None;
                self.socket.recv_from(&mut buffer)
            } else {
                self.wait_for(&mut watched, &mut buffer).await
            };
            match received {
                Ok((length, remote)) => {
                    rate.count(1, Instant::now());
                    self.take(&buffer[..length], remote, &shared, &*inbox).await;
                    taken = (taken + 1) % TURN;
                    if taken == 0 {
                        yield_now().await;
                    }
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    sleep(pause).await;
                    rate.count(0, Instant::now());
                }
                Err(error) => {
                    shared.note_fault(format_args!("cannot read {}: {error}", self.local));
                    sleep(ERROR_PAUSE).await;
                }
            }
        }
    }

    /// `watched` is a second handle on the socket: the runtime is woken for as long as it exists.
    async fn wait_for(
        &self,
        watched: &mut Option<tokio::net::UdpSocket>,
        buffer: &mut [u8],
    ) -> io::Result<(usize, SocketAddr)> {
        let watched = match watched {
            Some(watched) => watched,
            None => watched.insert(tokio::net::UdpSocket::from_std(self.socket.try_clone()?)?),
        };
        watched.recv_from(buffer).await
    }

    async fn take(
        &self,
        datagram: &[u8],
        remote: SocketAddr,
        shared: &Shared,
        inbox: &impl Inbox<Event>,
    ) {
        if datagram.iter().all(|octet| b"\r\n \0".contains(octet)) {
            return; // A keep-alive.
        }
        let flow = Flow {
            transport: Transport::Udp,
            local: self.local,
            remote,
        };
        let message = Bytes::copy_from_slice(datagram);
        let limit = shared.limits.message_size;
        if datagram.len() <= limit {
            return inbox.deliver(Event::Message(flow, message)).await;
        }
        let error = FramingError::TooLarge(limit);
        shared.note_fault(format_args!("SIP from {remote} refused: {error}"));
        if shared.peers.admits(remote.ip())
            && let Some((flow, response)) = refusal(flow, message, error)
            && let Err(error) = self.send(flow, response)
        {
            debug!(%remote, "cannot send the refusal: {error}");
        }
    }
}

/// How fast datagrams have been coming.
struct Rate {
    since: Instant,
    current: u32,
    previous: u32,
}

impl Rate {
    const WINDOW: Duration = Duration::from_millis(100);
    /// Poll at 1,000 to 8,000 a second. Above, even the timer's shortest pause would gather more
    /// than a batch, and a worker is seldom idle for long enough to grow cold.
    const POLLING: Range<u32> = 100..800;
    /// A longer batch saves little more, and an ISUP message may have to wait for all of it.
    const BATCH: u32 = 16;

    fn new(now: Instant) -> Self {
        Self {
            since: now,
            current: 0,
            previous: 0,
        }
    }

    fn count(&mut self, datagrams: u32, now: Instant) {
        if now.saturating_duration_since(self.since) >= Self::WINDOW {
            (self.since, self.previous, self.current) = (now, self.current, 0);
        }
        self.current = self.current.saturating_add(datagrams);
    }

    /// About how long a batch takes to arrive; zero if it is not worth waiting for one.
    fn pause(&self) -> Duration {
        match self.current.max(self.previous) {
            count if Self::POLLING.contains(&count) => Self::WINDOW * Self::BATCH / count,
            _ => Duration::ZERO,
        }
    }
}
