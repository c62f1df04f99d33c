//! Writing signalling to a pcap file that Wireshark decodes without settings.

use std::collections::HashMap;
use std::io::{self, Write};
use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use bytes::{BufMut, BytesMut};
use etherparse::{IpNumber, PacketBuilder};
use jiff::Timestamp;
use pcap_file::PcapError;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};
use tariffgate_ss7::{PointCode, Transfer, m3ua};

use super::sctp;

const TIME_TO_LIVE: u8 = 64;
const MGCP_GATEWAY_PORT: u16 = 2427;
const MGCP_AGENT_PORT: u16 = 2727;
/// Past this many pairs of point codes, the numbering starts again in new associations.
const MAX_DIRECTIONS: usize = 4096;

/// Writes messages as Ethernet frames.
///
/// The frames show what was said, not how it was carried: SIP is always written as UDP, and a
/// signalling point as the host 198.18.x.y, where x and y are the two octets of its point code.
pub struct Writer<W: Write> {
    file: PcapWriter<W>,
    /// The verification tag and the last sequence number of each direction.
    directions: HashMap<(PointCode, PointCode), (u32, u32)>,
    last_tag: u32,
    frame: Vec<u8>,
}

impl<W: Write> Writer<W> {
    /// Starts a capture with the file's header. Give it a buffered writer.
    pub fn new(output: W) -> io::Result<Self> {
        let header = PcapHeader {
            snaplen: 262_144,
            endianness: pcap_file::Endianness::Little,
            ..PcapHeader::default()
        };
        Ok(Self {
            file: PcapWriter::with_header(output, header).map_err(io_error)?,
            directions: HashMap::new(),
            last_tag: 0,
            frame: Vec::new(),
        })
    }

    /// Writes an MTP3 user's message as M3UA DATA in an SCTP packet.
    pub fn transfer(&mut self, at: Timestamp, transfer: &Transfer) -> io::Result<()> {
        let mut message = BytesMut::new();
        let encoded = m3ua::Message::data(transfer.clone()).encode(&mut message);
        encoded.map_err(invalid)?;
        let length = u16::try_from(sctp::DATA_HEADER + message.len()).map_err(invalid)?;
        let (tag, tsn) = self.next_number(transfer);

        let mut packet = Vec::with_capacity(sctp::COMMON_HEADER + usize::from(length));
        packet.put_u16(m3ua::PORT);
        packet.put_u16(m3ua::PORT);
        packet.put_u32(tag);
        packet.put_u32(0);
        packet.put_slice(&[sctp::DATA, sctp::BEGINNING | sctp::ENDING]);
        packet.put_u16(length);
        packet.put_u32(tsn);
        // Stream 0 is for management (RFC 4666 1.4.7). The stream's own numbers start at 0.
        packet.put_u16(1);
        packet.put_u16(tsn.wrapping_sub(1) as u16);
        packet.put_u32(m3ua::PAYLOAD_PROTOCOL);
        packet.put_slice(&message);
        let checksum = sctp::crc32c(&packet);
        packet[8..sctp::COMMON_HEADER].copy_from_slice(&checksum.to_le_bytes());

        self.frame.clear();
        PacketBuilder::ethernet2([0; 6], [0; 6])
            .ipv4(host(transfer.opc), host(transfer.dpc), TIME_TO_LIVE)
            .write(&mut self.frame, IpNumber::SCTP, &packet)
            .map_err(invalid)?;
        self.write_frame(at)
    }

    /// Writes a SIP message as a UDP datagram. One too long for that is `InvalidInput`, and the
    /// capture goes on without it.
    pub fn sip(
        &mut self,
        at: Timestamp,
        from: SocketAddr,
        to: SocketAddr,
        message: &[u8],
    ) -> io::Result<()> {
        let ethernet = PacketBuilder::ethernet2([0; 6], [0; 6]);
        let ip = match (from.ip().to_canonical(), to.ip().to_canonical()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                ethernet.ipv4(from.octets(), to.octets(), TIME_TO_LIVE)
            }
            (from, to) => ethernet.ipv6(as_v6(from).octets(), as_v6(to).octets(), TIME_TO_LIVE),
        };
        self.frame.clear();
        let udp = ip.udp(from.port(), to.port());
        udp.write(&mut self.frame, message).map_err(invalid)?;
        self.write_frame(at)
    }

    /// Writes an MGCP message as a UDP datagram. Wireshark knows MGCP only by its ports, so if
    /// neither end has one, the end that takes the command is shown on port 2427.
    pub fn mgcp(
        &mut self,
        at: Timestamp,
        mut from: SocketAddr,
        mut to: SocketAddr,
        message: &[u8],
    ) -> io::Result<()> {
        let is_known = |end: SocketAddr| matches!(end.port(), MGCP_GATEWAY_PORT | MGCP_AGENT_PORT);
        if !is_known(from) && !is_known(to) {
            let is_response = message.first().is_some_and(u8::is_ascii_digit);
            if is_response { &mut from } else { &mut to }.set_port(MGCP_GATEWAY_PORT);
        }
        self.sip(at, from, to, message)
    }

    /// Flushes the output and gives it back.
    pub fn finish(self) -> io::Result<W> {
        let mut output = self.file.into_writer();
        output.flush()?;
        Ok(output)
    }

    fn next_number(&mut self, transfer: &Transfer) -> (u32, u32) {
        if self.directions.len() > MAX_DIRECTIONS {
            self.directions.clear();
        }
        let direction = self.directions.entry((transfer.opc, transfer.dpc));
        let (tag, tsn) = direction.or_insert_with(|| {
            self.last_tag = self.last_tag.checked_add(1).unwrap_or(1);
            (self.last_tag, 0)
        });
        *tsn = tsn.wrapping_add(1);
        (*tag, *tsn)
    }

    fn write_frame(&mut self, at: Timestamp) -> io::Result<()> {
        let since_epoch = at.as_duration().try_into().map_err(invalid)?;
        let length = u32::try_from(self.frame.len()).map_err(invalid)?;
        let packet = PcapPacket::new(since_epoch, length, &self.frame);
        self.file.write_packet(&packet).map(drop).map_err(io_error)
    }
}

/// An address in the block that RFC 2544 sets aside for tests.
fn host(point_code: PointCode) -> [u8; 4] {
    let [high, low] = point_code.value().to_be_bytes();
    [198, 18, high, low]
}

fn as_v6(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
}

fn invalid(error: impl std::fmt::Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, error.to_string())
}

fn io_error(error: PcapError) -> io::Error {
    match error {
        PcapError::IoError(error) => error,
        other => invalid(other),
    }
}
