//! Messages on their way from a queue into a socket.

use std::collections::VecDeque;

use bytes::{Buf, Bytes, BytesMut};
use tariffgate_ss7::Transfer;
use tariffgate_ss7::m3ua::Message;

/// How many messages one write takes.
pub const BATCH: usize = 64;

const BUFFER_SIZE: usize = 16 * 1024;

/// A transfer that waits, with its place in the order of all that were sent.
pub struct Queued {
    pub sequence: u64,
    pub transfer: Transfer,
}

/// What is left to write of one encoded message.
pub struct Frame {
    pub octets: Bytes,
    pub stream: u16,
    /// The transfer in it, until its last octet is written.
    queued: Option<Queued>,
    begun: bool,
}

/// The encoded messages of one connection.
#[derive(Default)]
pub struct Outgoing {
    frames: VecDeque<Frame>,
    buffer: BytesMut,
    streams: u16,
    octets: usize,
    transfers_written: u64,
}

impl Outgoing {
    pub fn new(streams: u16) -> Self {
        Self {
            streams,
            ..Self::default()
        }
    }

    /// Adds a message. `sequence` is that of the transfer in it, if it has one.
    pub fn push(&mut self, message: Message, sequence: Option<u64>) {
        if self.buffer.capacity() < 512 {
            self.buffer.reserve(BUFFER_SIZE);
        }
        // Transfers were measured when they were queued: only the answer to a message of nearly
        // 64 KiB can be too long, and that goes unsent.
        if message.encode(&mut self.buffer).is_ok() {
            self.octets += self.buffer.len();
            self.frames.push_back(Frame {
                octets: self.buffer.split().freeze(),
                stream: message.stream(self.streams),
                queued: sequence
                    .zip(message.transfer)
                    .map(|(sequence, transfer)| Queued { sequence, transfer }),
                begun: false,
            });
        }
    }

    pub fn frames(&self) -> std::collections::vec_deque::Iter<'_, Frame> {
        self.frames.iter()
    }

    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    /// The octets left to write.
    pub fn octets(&self) -> usize {
        self.octets
    }

    /// Notes that the socket took this many octets.
    pub fn advance(&mut self, mut count: usize) {
        self.octets = self.octets.saturating_sub(count);
        while count > 0
            && let Some(frame) = self.frames.front_mut()
        {
            let taken = count.min(frame.octets.len());
            frame.octets.advance(taken);
            frame.begun = true;
            count -= taken;
            if frame.octets.is_empty() {
                self.transfers_written += u64::from(frame.queued.is_some());
                self.frames.pop_front();
            }
        }
    }

    /// The number of transfers written since this was last asked.
    pub fn take_written(&mut self) -> u64 {
        std::mem::take(&mut self.transfers_written)
    }

    /// Takes back the transfers of which nothing has been written; if the connection is over, also
    /// one that was cut short, since the peer cannot have used it.
    pub fn reclaim(&mut self, connection_over: bool) -> Vec<Queued> {
        let mut reclaimed = Vec::new();
        self.frames.retain_mut(|frame| {
            let queued = frame.queued.take_if(|_| connection_over || !frame.begun);
            let keep = queued.is_none();
            reclaimed.extend(queued);
            keep
        });
        self.octets = self.frames.iter().map(|frame| frame.octets.len()).sum();
        reclaimed
    }
}
