//! SCTP (RFC 9260) as an observer sees it: each user message once, and whole.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};

use jiff::Timestamp;

use super::recent::Recent;
use super::{Path, be16, be32};

pub const COMMON_HEADER: usize = 12;
pub const DATA_HEADER: usize = 16;
pub const DATA: u8 = 0;
pub const BEGINNING: u8 = 2;
pub const ENDING: u8 = 1;

/// The most octets, and the most fragments, that wait in one direction of an association.
const MAX_WAITING: usize = 128 << 10;
const MAX_FRAGMENTS: usize = 512;

/// What a packet gave.
pub enum Delivery<'a> {
    Message {
        protocol: u32,
        data: &'a [u8],
    },
    /// A DATA chunk that was not captured to its end.
    Truncated,
}

/// One direction of an association. The verification tag names it on every path of a multi-homed
/// host; where a tool has left the tag 0, the addresses must do.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Direction {
    Tagged(u16, u16, u32),
    Untagged(Path),
}

#[derive(Default)]
struct Fragments {
    /// Flags and contents by transmission sequence number.
    chunks: BTreeMap<u32, (u8, Vec<u8>)>,
    held: usize,
}

impl Fragments {
    /// Adds a fragment, and gives the message if that completes it. A message's fragments have
    /// consecutive numbers (6.9).
    fn add(&mut self, tsn: u32, flags: u8, data: &[u8]) -> Option<Vec<u8>> {
        self.held += data.len();
        self.chunks.insert(tsn, (flags, data.to_vec()));
        let (mut first, mut last) = (tsn, tsn);
        while self.chunks.get(&last)?.0 & ENDING == 0 {
            last = last.wrapping_add(1);
        }
        while self.chunks.get(&first)?.0 & BEGINNING == 0 {
            first = first.wrapping_sub(1);
        }
        let mut message = Vec::new();
        for step in 0..=last.wrapping_sub(first) {
            message.extend(self.chunks.remove(&first.wrapping_add(step))?.1);
        }
        self.held = self.held.saturating_sub(message.len());
        Some(message)
    }
}

/// Every association in a capture.
pub struct Associations {
    /// A digest of each recent chunk, to know its retransmissions by.
    seen: Recent<u64, ()>,
    digest: RandomState,
    fragments: Recent<Direction, (Timestamp, Fragments)>,
}

impl Associations {
    pub fn new() -> Self {
        Self {
            // RTO.Max is 60 s.
            seen: Recent::new(60, 400_000),
            digest: RandomState::new(),
            fragments: Recent::new(2, 128),
        }
    }

    /// Delivers the messages that a packet holds or completes.
    pub fn handle(
        &mut self,
        at: Timestamp,
        path: Path,
        packet: &[u8],
        mut deliver: impl FnMut(Delivery<'_>),
    ) -> Option<()> {
        let direction = match be32(packet, 4)? {
            0 => Direction::Untagged(path),
            tag => Direction::Tagged(path.from.port(), path.to.port(), tag),
        };
        let mut rest = packet.get(COMMON_HEADER..)?;
        while let (Some(&[kind, flags]), Some(length @ 4..)) = (rest.first_chunk(), be16(rest, 2)) {
            let length = usize::from(length);
            match rest.get(..length) {
                Some(chunk) if kind == DATA => {
                    self.data(at, direction, flags, chunk, &mut deliver);
                }
                None if kind == DATA => deliver(Delivery::Truncated),
                _ => {}
            }
            rest = rest.get(length.next_multiple_of(4)..)?;
        }
        Some(())
    }

    fn data(
        &mut self,
        at: Timestamp,
        direction: Direction,
        flags: u8,
        chunk: &[u8],
        mut deliver: impl FnMut(Delivery<'_>),
    ) -> Option<()> {
        let (tsn, protocol) = (be32(chunk, 4)?, be32(chunk, 12)?);
        let data = chunk.get(DATA_HEADER..)?;
        // The flags stay out of the digest: a retransmission may ask for a SACK at once.
        let digest = self.digest.hash_one((direction, chunk.get(4..)));
        drop(self.seen.age(at));
        if self.seen.contains(&digest) {
            return None;
        }
        self.seen.insert(digest, ());
        if flags & (BEGINNING | ENDING) == BEGINNING | ENDING {
            deliver(Delivery::Message { protocol, data });
            return Some(());
        }
        let waiting = self.fragments.remove(&direction);
        let (since, mut fragments) = waiting.unwrap_or((at, Fragments::default()));
        if let Some(data) = &fragments.add(tsn, flags, data) {
            deliver(Delivery::Message { protocol, data });
        }
        if fragments.held > MAX_WAITING || fragments.chunks.len() > MAX_FRAGMENTS {
            deliver(Delivery::Truncated);
        } else if !fragments.chunks.is_empty() {
            self.fragments.insert(direction, (since, fragments));
        }
        Some(())
    }

    /// Gives up on the messages that are overdue, or at the end (`None`) on all, and gives the
    /// time at which each began.
    pub fn expire(&mut self, now: Option<Timestamp>) -> Vec<Timestamp> {
        match now {
            Some(now) => self.fragments.age(now).map(|(_, (at, _))| at).collect(),
            None => self.fragments.drain().map(|(_, (at, _))| at).collect(),
        }
    }
}

/// The checksum of RFC 9260 appendix A, over a packet whose checksum field is 0.
pub fn crc32c(packet: &[u8]) -> u32 {
    const TABLE: [u32; 256] = {
        let mut table = [0; 256];
        let mut octet = 0;
        while octet < 256 {
            let (mut crc, mut bit) = (octet as u32, 0);
            while bit < 8 {
                crc = (crc >> 1) ^ (0x82F6_3B78 * (crc & 1));
                bit += 1;
            }
            table[octet] = crc;
            octet += 1;
        }
        table
    };
    !packet.iter().fold(!0, |crc: u32, octet| {
        (crc >> 8) ^ TABLE[usize::from(crc as u8 ^ octet)]
    })
}
