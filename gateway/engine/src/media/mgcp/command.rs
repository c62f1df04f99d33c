//! A connection's CRCX or MDCX, and what is tried when it is refused (RFC 3435 clause 2.4).

use std::time::{Duration, Instant};

use crate::media::codec::{Codec, Codecs};
use crate::media::sdp::{Description, Direction, Formats, Origin, PACKET_TIME, Stream};

/// The pause after a transient error; it doubles up to the longest.
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// The return codes that may mean no more than that a list of codecs was not understood.
const ABOUT_CODECS: [u16; 8] = [505, 506, 509, 510, 524, 532, 534, 541];

/// What a command asks for.
pub enum Order {
    /// To receive in any of these codecs, from a peer that is not yet known.
    Listen(Codecs),
    /// To exchange media with the peer, in any of these forms of one stream.
    Connect(Vec<Stream>),
    /// As `Connect`, to learn whether it can. A refusal leaves the connection as it is.
    Propose(Vec<Stream>),
}

pub struct Command {
    order: Order,
    pause: Duration,
    /// Transient errors are borne until then.
    deadline: Instant,
}

impl Command {
    pub fn new(order: Order, deadline: Instant) -> Box<Self> {
        let pause = FIRST_PAUSE;
        Box::new(Self {
            order,
            pause,
            deadline,
        })
    }

    pub fn is_proposal(&self) -> bool {
        matches!(self.order, Order::Propose(_))
    }

    /// Whether it has met a transient error.
    pub fn is_refused(&self) -> bool {
        self.pause > FIRST_PAUSE
    }

    /// Asks for a later stream in its next attempt.
    pub fn revise(&mut self, stream: Stream) {
        self.order = Order::Connect(vec![stream]);
    }

    /// When to try again after this return code, if at all. The order may have become plainer.
    pub fn retry(&mut self, code: u16, now: Instant) -> Option<Instant> {
        if (400..500).contains(&code) {
            let at = now + self.pause;
            self.pause = (self.pause * 2).min(LONGEST_PAUSE);
            return (at < self.deadline).then_some(at);
        }
        let is_about_codecs = ABOUT_CODECS.contains(&code);
        match &mut self.order {
            Order::Listen(codecs) if is_about_codecs && *codecs != codecs.best() => {
                *codecs = codecs.best();
            }
            // osmo-mgw has no such mode, and says 517. In this one it sends nothing either.
            Order::Connect(streams) if mode(streams) == Direction::Inactive => {
                (streams.iter_mut()).for_each(|it| it.direction = Direction::RecvOnly);
            }
            Order::Connect(streams) if is_about_codecs && streams.len() > 1 => streams.truncate(1),
            _ => return None,
        }
        Some(now)
    }

    /// The lines after those that name the connection. `version` rises with each use.
    pub fn lines(&self, call: u64, version: u32) -> String {
        let (streams, mode) = match &self.order {
            Order::Listen(codecs) => {
                let names = codecs.offered().names();
                return format!("L: p:{PACKET_TIME}, a:{names}\r\nM: recvonly\r\n");
            }
            Order::Connect(streams) => (streams, mode(streams)),
            // Nothing is sent to a peer that has not been answered.
            Order::Propose(streams) => (streams, Direction::RecvOnly),
        };
        let Some(first) = streams.first() else {
            return format!("M: {}\r\n", mode.name());
        };
        let is_reachable = !first.remote.ip().is_unspecified();
        let (mut formats, mut names) = (Formats::new(), Vec::new());
        for format in streams.iter().flat_map(Stream::formats) {
            if formats.iter().all(|it| it.0 != format.0) {
                formats.push(format);
            }
        }
        formats.sort_by_key(|(_, codec)| codec.is_events());
        // Without a description, osmo-mgw reads a list as one name.
        for (_, codec) in formats
            .iter()
            .take(if is_reachable { usize::MAX } else { 1 })
        {
            if !names.contains(&codec.name()) {
                names.push(codec.name());
            }
        }
        let period = match first.codec {
            Codec::T38(_) => String::new(),
            _ => format!("p:{PACKET_TIME}, "),
        };
        let mut lines = format!("L: {period}a:{}\r\nM: {}\r\n", names.join(";"), mode.name());
        if is_reachable {
            let description = Description {
                address: first.remote,
                formats,
                direction: Direction::SendRecv,
                refused: None,
            };
            lines += "\r\n";
            lines += &description.text(Origin {
                session: call as u32,
                version,
                address: first.remote.ip(),
            });
        }
        lines
    }
}

fn mode(streams: &[Stream]) -> Direction {
    streams
        .first()
        .map_or(Direction::RecvOnly, |it| it.direction)
}
