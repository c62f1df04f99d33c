//! The layers put together: from a file to signalling messages.

use std::collections::VecDeque;
use std::io::Read;
use std::net::SocketAddr;

use bytes::Bytes;
use jiff::Timestamp;

use super::file::{Error, Frame, Frames};
use super::ip::{self, Datagram, Network, Reassembly};
use super::sctp::{Associations, Delivery};
use super::tcp::Streams;
use super::{Loss, Path, Place, Signal, be16, sigtran, starts_sip};

const UDP_HEADER: usize = 8;
/// RFC 6951.
const SCTP_OVER_UDP: u16 = 9899;

/// The signalling in a capture, in the order of the file. What the transport repeated comes once.
///
/// An error is the last item: all that could be read comes before it.
pub struct Reader<'r> {
    frames: Frames<'r>,
    layers: Layers,
    is_done: bool,
    error: Option<Error>,
}

impl<'r> Reader<'r> {
    /// Reads the file's header. `input` needs no buffer of its own.
    pub fn new(input: impl Read + 'r) -> Result<Self, Error> {
        Ok(Self {
            frames: Frames::open(input)?,
            layers: Layers::new(),
            is_done: false,
            error: None,
        })
    }

    /// How many frames have been read.
    pub(crate) fn frames(&self) -> u64 {
        self.frames.count()
    }

    /// The time of the latest frame, whatever it held.
    pub(crate) fn now(&self) -> Timestamp {
        self.layers.now.at
    }
}

impl Iterator for Reader<'_> {
    type Item = Result<(Place, Signal), Error>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(signal) = self.layers.ready.pop_front() {
                return Some(Ok(signal));
            }
            if self.is_done {
                return self.error.take().map(Err);
            }
            match self.frames.next_frame() {
                Ok(Some(frame)) => self.layers.frame(&frame),
                end => {
                    (self.is_done, self.error) = (true, end.err());
                    self.layers.expire(None);
                }
            }
        }
    }
}

struct Layers {
    now: Place,
    fragments: Reassembly,
    associations: Associations,
    streams: Streams,
    ready: VecDeque<(Place, Signal)>,
}

impl Layers {
    fn new() -> Self {
        Self {
            now: Place {
                at: Timestamp::UNIX_EPOCH,
                frame: 0,
            },
            fragments: Reassembly::new(),
            associations: Associations::new(),
            streams: Streams::new(),
            ready: VecDeque::new(),
        }
    }

    fn frame(&mut self, frame: &Frame<'_>) {
        if Place::is_new_capture(self.now.at, frame.at) {
            self.expire(None);
            self.associations = Associations::new();
        }
        self.now = Place {
            at: frame.at,
            frame: frame.number,
        };
        self.expire(Some(frame.at));
        let signal = match ip::network(frame.link_type, frame.data) {
            Network::Ip(packet) => {
                let datagram = self.fragments.handle(frame.at, packet);
                datagram.and_then(|datagram| self.datagram(self.now, &datagram, Loss::Truncated));
                return;
            }
            Network::Other => return,
            Network::Mtp3 if frame.truncated => Signal::Missing(Loss::Truncated, frame.at),
            Network::Mtp3 => sigtran::mtp3(frame.data)
                .map_or_else(Signal::Unreadable, |transfer| Signal::Mtp3(None, transfer)),
            Network::UnknownLink => Signal::Unreadable(format!(
                "the link type is {}; Ethernet, Linux cooked, loopback, raw IP and MTP3 are read",
                frame.link_type
            )),
        };
        self.ready.push_back((self.now, signal));
    }

    /// `loss` is the cause if the datagram is not whole.
    fn datagram(&mut self, place: Place, datagram: &Datagram<'_>, loss: Loss) -> Option<()> {
        let packet = &datagram.payload[..];
        let path = Path {
            from: SocketAddr::new(datagram.source, be16(packet, 0)?),
            to: SocketAddr::new(datagram.destination, be16(packet, 2)?),
        };
        match datagram.protocol {
            ip::TCP => (self.streams).handle(place, path, datagram, &mut self.ready),
            ip::SCTP => self.sctp(place, path, packet, loss),
            ip::UDP if [path.from.port(), path.to.port()].contains(&SCTP_OVER_UDP) => {
                self.sctp(place, path, packet.get(UDP_HEADER..)?, loss)
            }
            ip::UDP => {
                let payload = packet.get(UDP_HEADER..).filter(|it| starts_sip(it));
                let signal = match (payload, datagram.missing) {
                    (Some(payload), 0) => Signal::Sip(path, Bytes::copy_from_slice(payload)),
                    (Some(_), _) => Signal::Missing(loss, place.at),
                    // A short snapshot may not even hold the first line.
                    (None, 1..) if path.has_sip_port() => Signal::Missing(loss, place.at),
                    (None, _) => return None,
                };
                self.ready.push_back((place, signal));
                Some(())
            }
            _ => None,
        }
    }

    fn sctp(&mut self, place: Place, path: Path, packet: &[u8], loss: Loss) -> Option<()> {
        let deliver = |delivery: Delivery<'_>| {
            let signal = match delivery {
                Delivery::Truncated => Some(Signal::Missing(loss, place.at)),
                Delivery::Message { data, .. } if starts_sip(data) => {
                    Some(Signal::Sip(path, Bytes::copy_from_slice(data)))
                }
                Delivery::Message { protocol, data } => sigtran::signal(path, protocol, data),
            };
            self.ready.extend(signal.map(|signal| (place, signal)));
        };
        self.associations.handle(place.at, path, packet, deliver)
    }

    /// Gives up on what has waited too long, or at the end (`None`) on all that waits.
    fn expire(&mut self, now: Option<Timestamp>) {
        let frame = self.now.frame;
        for (at, start) in self.fragments.expire(now) {
            self.datagram(Place { at, frame }, &start, Loss::Absent);
        }
        for at in self.associations.expire(now) {
            let missing = Signal::Missing(Loss::Absent, at);
            self.ready.push_back((Place { at, frame }, missing));
        }
        self.streams.expire(now, &mut self.ready);
    }
}
