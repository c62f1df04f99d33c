//! Packet captures: reading the signalling out of one, and writing one.

mod file;
mod ip;
mod reader;
mod recent;
mod sctp;
mod sigtran;
mod tcp;
mod writer;

use std::net::SocketAddr;

use bytes::Bytes;
use jiff::Timestamp;
use tariffgate_ss7::Transfer;

pub use file::Error;
pub use reader::Reader;
pub(crate) use recent::Recent;
pub use writer::Writer;

/// The two ends of a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Path {
    /// The sender.
    pub from: SocketAddr,
    /// The receiver.
    pub to: SocketAddr,
}

impl Path {
    fn has_sip_port(self) -> bool {
        self.from.port() == 5060 || self.to.port() == 5060
    }
}

/// Where something lies in a capture.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    /// When it was captured.
    pub at: Timestamp,
    /// The frame that completed it, counted from 1 as Wireshark does.
    pub frame: u64,
}

impl Place {
    /// Whether time steps back so far that another capture must have been appended here.
    pub(crate) fn is_new_capture(before: Timestamp, after: Timestamp) -> bool {
        before.as_second() - after.as_second() > 30
    }
}

/// What a capture holds.
#[derive(Clone, Debug)]
pub enum Signal {
    /// An MTP3 user's message, and its path unless the capture is of MTP3 itself.
    Mtp3(Option<Path>, Transfer),
    /// One SIP message, not yet parsed.
    Sip(Path, Bytes),
    /// Signalling that was sent, but that the capture lacks in whole or in part; and the earliest
    /// time at which it may have been sent.
    Missing(Loss, Timestamp),
    /// A frame or a SIGTRAN message that cannot be read, and why.
    Unreadable(String),
}

/// How a capture came to lack some signalling.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    /// The snapshot length cut a packet short.
    Truncated,
    /// An IP or SCTP fragment, or a piece of a TCP stream, is absent.
    Absent,
}

fn be16(octets: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*octets.get(at..)?.first_chunk()?))
}

fn be32(octets: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*octets.get(at..)?.first_chunk()?))
}

/// Whether the octets start with a SIP request line or status line, on whatever port.
fn starts_sip(octets: &[u8]) -> bool {
    // RTP, most of many captures, fails at its first octet.
    let text = octets.trim_ascii_start();
    if !text.first().is_some_and(u8::is_ascii_uppercase) {
        return false;
    }
    let line = &text[..memchr::memchr(b'\n', text).unwrap_or(text.len())];
    line.starts_with(b"SIP/2.0 ") || line.trim_ascii_end().ends_with(b" SIP/2.0")
}
