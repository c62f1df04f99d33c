//! TCP as an observer sees it: each stream in order and once, cut into SIP or M3UA messages.

use std::collections::{BTreeMap, VecDeque};

use bytes::{Buf, BytesMut};
use etherparse::TcpHeaderSlice;
use jiff::Timestamp;
use tariffgate_sip::{Frame, Framer, MAX_MESSAGE};
use tariffgate_ss7::m3ua;

use super::ip::Datagram;
use super::recent::Recent;
use super::{Loss, Path, Place, Signal, sigtran, starts_sip};

type Ready = VecDeque<(Place, Signal)>;

/// How long segments wait for an earlier one, in seconds, and how many octets of them may.
const GAP_TIMEOUT: i64 = 3;
const MAX_WAITING: usize = 1 << 20;
/// The overhead that is counted for each waiting segment.
const SEGMENT_OVERHEAD: usize = 128;
/// The most octets that all streams together hold.
const MAX_HELD: usize = 32 << 20;
/// A segment further than this from the expected one belongs to another connection.
const WINDOW: u32 = 16 << 20;
/// The most octets that are kept while looking for the start of a message.
const LONGEST_FIRST_LINE: usize = 1024;

#[derive(Clone, Copy, PartialEq)]
enum Protocol {
    Sip,
    M3ua,
}

impl Protocol {
    fn starting(octets: &[u8]) -> Option<Self> {
        match octets {
            [1, 0, 0..=4 | 9, 0..=6, 0, 0, ..] => Some(Self::M3ua),
            _ => starts_sip(octets).then_some(Self::Sip),
        }
    }
}

/// One direction of a connection.
struct Stream {
    path: Path,
    /// The sequence number of the first octet that was seen.
    origin: u32,
    /// How far the stream has been read. Unlike a sequence number, this does not wrap.
    position: u64,
    waiting: BTreeMap<u64, (Place, Vec<u8>, usize)>,
    waiting_octets: usize,
    buffer: BytesMut,
    protocol: Option<Protocol>,
    framer: Framer,
    /// Whether the buffer is known to start at the start of a message.
    in_step: bool,
    last: Place,
}

impl Stream {
    fn new(path: Path, origin: u32, place: Place) -> Self {
        Self {
            path,
            origin,
            position: 0,
            waiting: BTreeMap::new(),
            waiting_octets: 0,
            buffer: BytesMut::new(),
            protocol: None,
            framer: Framer::new(MAX_MESSAGE),
            in_step: false,
            last: place,
        }
    }

    fn held(&self) -> usize {
        self.waiting_octets + self.buffer.len()
    }

    /// How far a sequence number lies beyond the next one that is expected.
    fn ahead(&self, sequence: u32) -> i32 {
        let expected = self.origin.wrapping_add(self.position as u32);
        sequence.wrapping_sub(expected).cast_signed()
    }

    fn add(&mut self, place: Place, sequence: u32, data: &[u8], missing: usize, out: &mut Ready) {
        let ahead = self.ahead(sequence);
        if ahead <= 0 {
            self.read(place, ahead.unsigned_abs() as usize, data, missing, out);
            self.read_waiting(Some(place), out);
        } else {
            let start = self.position + u64::from(ahead.unsigned_abs());
            if (self.waiting.get(&start)).is_none_or(|(_, known, _)| known.len() < data.len()) {
                self.waiting_octets += data.len() + SEGMENT_OVERHEAD;
                self.waiting.insert(start, (place, data.to_vec(), missing));
            }
        }
    }

    /// Reads the segments that no longer wait for another: at `place`, or at their own.
    fn read_waiting(&mut self, place: Option<Place>, out: &mut Ready) {
        while let Some(first) = self.waiting.first_entry() {
            let Some(known) = self.position.checked_sub(*first.key()) else {
                return;
            };
            let (own, data, missing) = first.remove();
            self.read(place.unwrap_or(own), known as usize, &data, missing, out);
        }
        self.waiting_octets = 0;
    }

    /// Reads a segment whose first `known` octets have been read before.
    fn read(&mut self, place: Place, known: usize, data: &[u8], missing: usize, out: &mut Ready) {
        let Some(new @ 1..) = (data.len() + missing).checked_sub(known) else {
            return;
        };
        self.position += new as u64;
        self.last = place;
        let data = data.get(known..).unwrap_or_default();
        if !self.in_step && Protocol::starting(data) == Some(Protocol::M3ua) {
            self.buffer.clear();
        }
        self.buffer.extend_from_slice(data);
        self.cut(place, out);
        if missing > 0 {
            self.lose(place, Loss::Truncated, out);
        }
    }

    fn lose(&mut self, place: Place, loss: Loss, out: &mut Ready) {
        self.buffer.clear();
        self.in_step = false;
        if self.protocol.is_some() || self.path.has_sip_port() {
            out.push_back((place, Signal::Missing(loss, self.last.at)));
        }
    }

    /// Stops waiting for segments that the capture does not have.
    fn skip_holes(&mut self, out: &mut Ready) {
        while let Some((&start, &(place, ..))) = self.waiting.first_key_value() {
            self.lose(place, Loss::Absent, out);
            self.position = start;
            self.read_waiting(None, out);
        }
    }

    fn close(mut self, out: &mut Ready) {
        self.skip_holes(out);
        if self.in_step && self.buffer.iter().any(|octet| !b"\0\r\n".contains(octet)) {
            self.lose(self.last, Loss::Absent, out);
        }
    }

    /// Drops whatever comes before the start of a message.
    fn find_step(&mut self) -> Option<Protocol> {
        while !self.in_step {
            if let Some(protocol) = Protocol::starting(&self.buffer) {
                (self.protocol, self.in_step) = (Some(protocol), true);
                self.framer = Framer::new(MAX_MESSAGE);
            } else if let Some(start) = status_line_after_body(&self.buffer) {
                self.buffer.advance(start);
            } else if let Some(end) = memchr::memchr(b'\n', &self.buffer) {
                self.buffer.advance(end + 1);
            } else {
                if self.buffer.len() > LONGEST_FIRST_LINE {
                    self.buffer.clear();
                }
                return None;
            }
        }
        self.protocol
    }

    fn cut(&mut self, place: Place, out: &mut Ready) {
        while let Some(protocol) = self.find_step() {
            let cut = match protocol {
                Protocol::Sip => self.cut_sip(place, out),
                Protocol::M3ua => self.cut_m3ua(place, out),
            };
            match cut {
                Ok(true) => {}
                Ok(false) => break,
                Err(reason) => {
                    out.push_back((place, Signal::Unreadable(reason)));
                    let line = memchr::memchr(b'\n', &self.buffer);
                    self.buffer
                        .advance(line.map_or(self.buffer.len(), |end| end + 1));
                    self.in_step = false;
                }
            }
        }
        if self.buffer.is_empty() {
            // An idle stream keeps no allocation.
            self.buffer = BytesMut::new();
        }
    }

    /// Takes one message off the buffer; `false` if not all of it is there.
    fn cut_sip(&mut self, place: Place, out: &mut Ready) -> Result<bool, String> {
        match self.framer.split(&mut self.buffer) {
            Ok(Some(Frame::Message(message))) => {
                out.push_back((place, Signal::Sip(self.path, message)))
            }
            Ok(Some(Frame::Ping)) => {}
            Ok(None) => return Ok(false),
            Err(error) => return Err(format!("SIP on TCP: {error}")),
        }
        Ok(true)
    }

    fn cut_m3ua(&mut self, place: Place, out: &mut Ready) -> Result<bool, String> {
        let mut rest = &self.buffer[..];
        let Some(message) = m3ua::split_frame(&mut rest).map_err(|error| error.to_string())? else {
            return Ok(false);
        };
        let signal = sigtran::signal(self.path, m3ua::PAYLOAD_PROTOCOL, message);
        out.extend(signal.map(|signal| (place, signal)));
        self.buffer.advance(self.buffer.len() - rest.len());
        Ok(true)
    }
}

/// Where a status line starts inside the first line, as it does after a body with no last newline.
fn status_line_after_body(octets: &[u8]) -> Option<usize> {
    let line = octets.get(1..memchr::memchr(b'\n', octets)?)?;
    memchr::memmem::find(line, b"SIP/2.0 ").map(|at| at + 1)
}

/// Every TCP stream in a capture.
pub struct Streams {
    streams: Recent<Path, Stream>,
    /// The streams that wait for a segment, and since when.
    stalled: VecDeque<(i64, Path)>,
    held: usize,
}

impl Streams {
    pub fn new() -> Self {
        Self {
            streams: Recent::new(300, 20_000),
            stalled: VecDeque::new(),
            held: 0,
        }
    }

    pub fn handle(
        &mut self,
        place: Place,
        path: Path,
        datagram: &Datagram<'_>,
        out: &mut Ready,
    ) -> Option<()> {
        let header = TcpHeaderSlice::from_slice(&datagram.payload).ok()?;
        let data = datagram.payload.get(header.slice().len()..)?;
        let sequence = header.sequence_number().wrapping_add(header.syn().into());
        // A keep-alive probe repeats the octet before the next; it must not start a stream.
        let is_probe = data.len() + datagram.missing <= 1 && !header.syn();
        if is_probe && (data.is_empty() || !self.streams.contains(&path)) {
            return None;
        }
        let belongs = |stream: &Stream| match header.syn() {
            true => stream.origin == sequence,
            false => stream.ahead(sequence).unsigned_abs() <= WINDOW,
        };
        let mut stream = match self.take(path) {
            Some(stream) if belongs(&stream) => stream,
            other => {
                other.into_iter().for_each(|earlier| earlier.close(out));
                Stream::new(path, sequence, place)
            }
        };
        let was_stalled = !stream.waiting.is_empty();
        stream.add(place, sequence, data, datagram.missing, out);
        if stream.waiting_octets > MAX_WAITING {
            stream.skip_holes(out);
        }
        if self.held + stream.held() > MAX_HELD {
            stream.close(out);
            return None;
        }
        if !was_stalled && !stream.waiting.is_empty() {
            self.stalled.push_back((place.at.as_second(), path));
        }
        self.put(stream);
        Some(())
    }

    /// Gives up on the segments that are overdue, or at the end (`None`) on all.
    pub fn expire(&mut self, now: Option<Timestamp>, out: &mut Ready) {
        let Some(now) = now else {
            let mut streams: Vec<_> = self.streams.drain().map(|(_, stream)| stream).collect();
            streams.sort_by_key(|stream| stream.last);
            streams.into_iter().for_each(|stream| stream.close(out));
            *self = Self::new();
            return;
        };
        let is_overdue = |since: i64| now.as_second() - since > GAP_TIMEOUT;
        while let Some(&(since, path)) = self.stalled.front() {
            let is_crowded = self.stalled.len() > 10_000;
            if !is_overdue(since) && !is_crowded {
                break;
            }
            self.stalled.pop_front();
            let Some(mut stream) = self.take(path) else {
                continue;
            };
            // That gap may have been filled since, and a newer one have opened.
            let oldest = stream.waiting.values().map(|it| it.0.at.as_second()).min();
            match oldest {
                Some(since) if !is_overdue(since) && !is_crowded => {
                    self.stalled.push_back((since, path));
                }
                _ => stream.skip_holes(out),
            }
            self.put(stream);
        }
        for (_, stream) in self.streams.age(now) {
            self.held -= stream.held();
            stream.close(out);
        }
    }

    fn take(&mut self, path: Path) -> Option<Stream> {
        let stream = self.streams.remove(&path)?;
        self.held -= stream.held();
        Some(stream)
    }

    fn put(&mut self, stream: Stream) {
        self.held += stream.held();
        self.streams.insert(stream.path, stream);
    }
}
