//! A shard's ended SIP sessions, kept only to answer retransmitted requests.
//!
//! They are stored apart from the live calls, in the order in which they ended. That keeps the
//! calls' tables small enough for the processor's cache, and memory is used and freed in sequence.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use rustc_hash::FxHashMap;
use tariffgate_sip::{Session, TimeWait};

use crate::config::Peer;

/// Call-IDs and tags are stored in buffers of this size. A buffer is freed with its last session.
const BUFFER_SIZE: usize = 8192;
/// With less room than this, the next buffer is begun.
const MIN_ROOM: usize = 256;
/// The sessions in one chunk. A queue of chunks grows without copying the sessions.
const CHUNK: usize = 64;
/// Sessions are dropped up to this late, so that many go at once.
const SLACK: Duration = Duration::from_millis(250);

struct Entry {
    session: TimeWait,
    peer: Arc<Peer>,
    until: Instant,
    hash: u64,
}

/// At most one session for each Call-ID, which is known by the shard's hash of it.
#[derive(Default)]
pub(super) struct TimeWaitTable {
    /// A session that has been taken out leaves a gap.
    chunks: VecDeque<Vec<Option<Entry>>>,
    /// Each session's position. Positions only count up, and are never reused.
    positions: FxHashMap<u64, usize>,
    buffer: BytesMut,
    /// The position of the oldest session, which is in the first chunk, and when it is dropped.
    oldest: usize,
    due: Option<Instant>,
}

impl TimeWaitTable {
    pub fn len(&self) -> usize {
        self.positions.len()
    }

    /// Stores a session's completed transactions until `until`. `false` if it has other work left.
    pub fn insert(
        &mut self,
        hash: u64,
        session: &Session,
        peer: &Arc<Peer>,
        until: Instant,
    ) -> bool {
        if self.buffer.capacity() < MIN_ROOM {
            self.buffer = BytesMut::with_capacity(BUFFER_SIZE);
        }
        let Some(session) = TimeWait::of(session, &mut self.buffer) else {
            return false;
        };
        let entry = Entry {
            session,
            peer: peer.clone(),
            until,
            hash,
        };
        let position = self.end();
        if position.is_multiple_of(CHUNK) {
            self.chunks.push_back(Vec::with_capacity(CHUNK));
        }
        if let Some(chunk) = self.chunks.back_mut() {
            chunk.push(Some(entry));
        }
        self.positions.insert(hash, position);
        self.due.get_or_insert(until + SLACK);
        true
    }

    /// Removes the session with this Call-ID, and returns it unless it has expired.
    pub fn take(&mut self, hash: u64, now: Instant) -> Option<(TimeWait, Arc<Peer>)> {
        let position = *self.positions.get(&hash)?;
        let entry = self.remove(position).filter(|entry| now < entry.until)?;
        Some((entry.session, entry.peer))
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.due
    }

    /// Drops the oldest sessions, up to the first that is still needed.
    pub fn handle_timeout(&mut self, now: Instant) {
        if self.due.take_if(|due| *due <= now).is_none() {
            return;
        }
        while self.oldest < self.end() {
            if let Some(Some(needed)) = self.slot(self.oldest)
                && now < needed.until
            {
                self.due = Some(needed.until + SLACK);
                return;
            }
            self.remove(self.oldest);
            self.oldest += 1;
            if self.oldest.is_multiple_of(CHUNK) {
                self.chunks.pop_front();
            }
        }
    }

    /// The position that the next session gets.
    fn end(&self) -> usize {
        let full = self.oldest / CHUNK + self.chunks.len().saturating_sub(1);
        full * CHUNK + self.chunks.back().map_or(0, Vec::len)
    }

    fn slot(&mut self, position: usize) -> Option<&mut Option<Entry>> {
        let chunk = (position / CHUNK).checked_sub(self.oldest / CHUNK)?;
        self.chunks.get_mut(chunk)?.get_mut(position % CHUNK)
    }

    fn remove(&mut self, position: usize) -> Option<Entry> {
        let entry = self.slot(position)?.take()?;
        self.positions.remove(&entry.hash);
        Some(entry)
    }
}
