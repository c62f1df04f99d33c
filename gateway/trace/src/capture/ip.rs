//! From a link-layer frame to a whole IP datagram.

use std::borrow::Cow;
use std::net::IpAddr;

use etherparse::{Ipv4HeaderSlice, Ipv6HeaderSlice};
use jiff::Timestamp;

use super::recent::Recent;
use super::{be16, be32};

pub const TCP: u8 = 6;
pub const UDP: u8 = 17;
pub const SCTP: u8 = 132;

const IPV6_FRAGMENT: u8 = 44;
const AUTHENTICATION: u8 = 51;
const MAX_DATAGRAM: usize = 65_535;
const MAX_FRAGMENTS: usize = 256;

/// What a frame holds.
pub enum Network<'a> {
    Ip(&'a [u8]),
    Mtp3,
    Other,
    UnknownLink,
}

/// Takes off the link layer. The numbers are those of tcpdump's list of link types.
pub fn network(link_type: u32, frame: &[u8]) -> Network<'_> {
    let packet = match link_type {
        // Ethernet.
        1 => tagged(frame, 12, 14),
        // Linux cooked, versions 1 and 2.
        113 => tagged(frame, 14, 16),
        276 => tagged(frame, 0, 20),
        // BSD loopback.
        0 | 108 => frame.get(4..),
        // Raw IP.
        12 | 14 | 101 | 228 | 229 => Some(frame),
        141 => return Network::Mtp3,
        _ => return Network::UnknownLink,
    };
    packet.map_or(Network::Other, Network::Ip)
}

/// The IP packet behind an EtherType and any VLAN tags.
fn tagged(frame: &[u8], ether_type_at: usize, header: usize) -> Option<&[u8]> {
    let (mut ether_type, mut rest) = (be16(frame, ether_type_at)?, frame.get(header..)?);
    while matches!(ether_type, 0x8100 | 0x88A8 | 0x9100) {
        (ether_type, rest) = (be16(rest, 2)?, rest.get(4..)?);
    }
    matches!(ether_type, 0x0800 | 0x86DD).then_some(rest)
}

/// An IP datagram, or as much of its start as was captured.
pub struct Datagram<'a> {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub protocol: u8,
    pub payload: Cow<'a, [u8]>,
    /// How many octets of the payload were not captured.
    pub missing: usize,
}

struct Fragment {
    identification: u32,
    offset: usize,
    more: bool,
}

type Key = (IpAddr, IpAddr, u8, u32);

#[derive(Default)]
struct Pieces {
    /// Offsets and contents, in order.
    pieces: Vec<(usize, Vec<u8>)>,
    held: usize,
    length: Option<usize>,
    /// A datagram with this key has been whole, so what stays behind is a copy and no loss.
    was_whole: bool,
}

impl Pieces {
    fn add(&mut self, fragment: &Fragment, data: &[u8]) {
        let end = fragment.offset + data.len();
        let full = self.pieces.len() >= MAX_FRAGMENTS || self.held > MAX_DATAGRAM;
        if end > MAX_DATAGRAM || full {
            return;
        }
        if !fragment.more {
            self.length = Some(end);
        }
        let place = (self.pieces)
            .binary_search_by_key(&(fragment.offset, end), |(at, data)| (*at, at + data.len()));
        match place {
            // The identification may be in use again.
            Ok(place) => self.pieces[place].1.copy_from_slice(data),
            Err(place) => {
                self.pieces.insert(place, (fragment.offset, data.to_vec()));
                self.held += data.len();
            }
        }
    }

    fn whole(&self) -> Option<Vec<u8>> {
        let length = self.length.filter(|length| self.held >= *length)?;
        let mut whole = Vec::with_capacity(length);
        for (offset, data) in &self.pieces {
            let overlap = whole.len().checked_sub(*offset)?;
            whole.extend_from_slice(data.get(overlap..).unwrap_or_default());
        }
        (whole.len() == length).then_some(whole)
    }
}

/// Puts fragmented datagrams together.
pub struct Reassembly {
    open: Recent<Key, (Timestamp, Pieces)>,
}

impl Reassembly {
    pub fn new() -> Self {
        Self {
            open: Recent::new(2, 256),
        }
    }

    /// The datagram that this packet is, or completes.
    pub fn handle<'a>(&mut self, at: Timestamp, packet: &'a [u8]) -> Option<Datagram<'a>> {
        let (mut datagram, fragment) = match packet.first()? >> 4 {
            4 => version_4(packet)?,
            6 => version_6(packet)?,
            _ => return None,
        };
        let Some(fragment) = fragment else {
            return Some(datagram);
        };
        let id = fragment.identification;
        let key = (datagram.source, datagram.destination, datagram.protocol, id);
        let (since, mut pieces) = self.open.remove(&key).unwrap_or((at, Pieces::default()));
        if datagram.missing > 0 {
            // It can never be whole. Its start is enough to tell whether it mattered.
            return (fragment.offset == 0).then_some(datagram);
        }
        pieces.add(&fragment, &datagram.payload);
        let whole = pieces.whole();
        if whole.is_some() {
            pieces = Pieces {
                was_whole: true,
                ..Pieces::default()
            };
        }
        self.open.insert(key, (since, pieces));
        datagram.payload = Cow::Owned(whole?);
        Some(datagram)
    }

    /// Gives up on the datagrams that are overdue, or at the end (`None`) on all, and gives the
    /// start of each with the time of its first fragment.
    pub fn expire(&mut self, now: Option<Timestamp>) -> Vec<(Timestamp, Datagram<'static>)> {
        let start = |((source, destination, protocol, _), (at, pieces)): (Key, (_, Pieces))| {
            let is_start = |piece: &(usize, _)| piece.0 == 0 && !pieces.was_whole;
            let (_, start) = pieces.pieces.into_iter().find(is_start)?;
            let datagram = Datagram {
                source,
                destination,
                protocol,
                payload: Cow::Owned(start),
                missing: 1,
            };
            Some((at, datagram))
        };
        match now {
            Some(now) => self.open.age(now).filter_map(start).collect(),
            None => self.open.drain().filter_map(start).collect(),
        }
    }
}

/// The `length` octets that a header announces, without the link's padding, and how many of them
/// are missing. Segmentation offload leaves the length 0.
fn announced(captured: &[u8], length: usize) -> (&[u8], usize) {
    match captured.get(..length) {
        Some(payload @ [_, ..]) => (payload, 0),
        _ => (captured, length.saturating_sub(captured.len())),
    }
}

fn version_4(packet: &[u8]) -> Option<(Datagram<'_>, Option<Fragment>)> {
    let header = Ipv4HeaderSlice::from_slice(packet).ok()?;
    let (packet, missing) = announced(packet, header.total_len().into());
    let datagram = Datagram {
        source: header.source_addr().into(),
        destination: header.destination_addr().into(),
        protocol: header.protocol().0,
        payload: Cow::Borrowed(packet.get(header.slice().len()..)?),
        missing,
    };
    let fragment = header.is_fragmenting_payload().then(|| Fragment {
        identification: header.identification().into(),
        offset: usize::from(header.fragments_offset().value()) * 8,
        more: header.more_fragments(),
    });
    Some((datagram, fragment))
}

/// The extension headers are walked here: etherparse 0.19 misplaces the fragment header's offset
/// and flag (RFC 8200 4.5).
fn version_6(packet: &[u8]) -> Option<(Datagram<'_>, Option<Fragment>)> {
    let header = Ipv6HeaderSlice::from_slice(packet).ok()?;
    let rest = packet.get(header.slice().len()..)?;
    let (mut rest, missing) = announced(rest, header.payload_length().into());
    let (mut protocol, mut fragment) = (header.next_header().0, None);
    while fragment.is_none() {
        let length = match protocol {
            // Hop-by-hop options, routing and destination options.
            0 | 43 | 60 => (usize::from(*rest.get(1)?) + 1) * 8,
            AUTHENTICATION => (usize::from(*rest.get(1)?) + 2) * 4,
            IPV6_FRAGMENT => {
                let place = be16(rest, 2)?;
                fragment = Some(Fragment {
                    identification: be32(rest, 4)?,
                    offset: (place & !7).into(),
                    more: place & 1 == 1,
                });
                8
            }
            _ => break,
        };
        (protocol, rest) = (*rest.first()?, rest.get(length..)?);
    }
    let datagram = Datagram {
        source: header.source_addr().into(),
        destination: header.destination_addr().into(),
        protocol,
        payload: Cow::Borrowed(rest),
        missing,
    };
    Some((datagram, fragment))
}
