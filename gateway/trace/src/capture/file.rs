//! Capture files: pcap and pcapng, plain or gzipped, one frame at a time.
//!
//! pcapng blocks are walked here, because pcap-file takes every time stamp for nanoseconds and
//! gives up on a whole file over one option that it dislikes.

use std::io::{self, BufReader, Cursor, ErrorKind, Read};

use flate2::read::MultiGzDecoder;
use jiff::Timestamp;
use pcap_file::pcap::PcapHeader;
use pcap_file::{Endianness, TsResolution};

/// The longest record that is read. Wireshark stops at the same size.
const MAX_RECORD: usize = 16 << 20;
const MAX_INTERFACES: usize = 4096;
const READ_BUFFER: usize = 256 << 10;

const GZIP: [u8; 2] = [0x1F, 0x8B];
const SECTION_HEADER: [u8; 4] = [0x0A, 0x0D, 0x0D, 0x0A];
const INTERFACE_DESCRIPTION: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;
const OPTION_RESOLUTION: u16 = 9;
const OPTION_OFFSET: u16 = 14;

/// Why a capture cannot be read, or read any further.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// There is nothing to read.
    #[error("the capture is empty")]
    Empty,
    /// The file is something else.
    #[error(
        "this is no capture: octet 0 starts {}, where pcap, pcapng or gzip is allowed{}",
        hex::encode_upper(.0),
        advice(.0)
    )]
    NoCapture([u8; 4]),
    /// The file ends inside a record.
    #[error("the capture is cut short after frame {0}")]
    CutShort(u64),
    /// A record contradicts itself, so the next one cannot be found.
    #[error("the capture is damaged after frame {0}: {1}")]
    Damaged(u64, String),
    /// The file could not be read or unpacked.
    #[error("the capture cannot be read after frame {0}: {1}")]
    Io(u64, #[source] io::Error),
}

fn advice(start: &[u8; 4]) -> &'static str {
    match start {
        [b'P', b'K', ..] | [b'B', b'Z', b'h', _] | [0xFD, b'7', ..] | [0x28, 0xB5, ..] => {
            "; unpack it first"
        }
        _ if start.is_ascii() => "; text2pcap makes a capture of a hex dump",
        _ => "; editcap converts other formats",
    }
}

/// One captured frame.
pub struct Frame<'a> {
    /// Its place in the file, from 1, as Wireshark counts.
    pub number: u64,
    pub at: Timestamp,
    pub link_type: u32,
    /// Whether the snapshot length cut its end off.
    pub truncated: bool,
    pub data: &'a [u8],
}

#[derive(Clone, Copy)]
struct Interface {
    link_type: u32,
    ticks_per_second: u64,
    offset_seconds: i64,
}

impl Interface {
    fn time(self, ticks: u64) -> Option<Timestamp> {
        let seconds = i64::try_from(ticks / self.ticks_per_second).ok()?;
        let fraction = u128::from(ticks % self.ticks_per_second);
        let nanos = fraction * 1_000_000_000 / u128::from(self.ticks_per_second);
        let seconds = seconds.checked_add(self.offset_seconds)?;
        Timestamp::new(seconds, i32::try_from(nanos).ok()?).ok()
    }
}

/// Where a frame lies in the record just read.
struct Located {
    interface: Interface,
    ticks: Option<u64>,
    start: usize,
    captured: usize,
    original: usize,
}

#[derive(Clone, Copy)]
struct Order(Endianness);

impl Order {
    fn octets<const N: usize>(self, data: &[u8], at: usize) -> Option<[u8; N]> {
        let mut octets = *data.get(at..)?.first_chunk::<N>()?;
        if self.0 == Endianness::Big {
            octets.reverse();
        }
        Some(octets)
    }

    fn u16(self, data: &[u8], at: usize) -> Option<u16> {
        self.octets(data, at).map(u16::from_le_bytes)
    }

    fn u32(self, data: &[u8], at: usize) -> Option<u32> {
        self.octets(data, at).map(u32::from_le_bytes)
    }

    fn length(self, data: &[u8], at: usize) -> Option<usize> {
        usize::try_from(self.u32(data, at)?).ok()
    }
}

/// The frames of a capture.
pub struct Frames<'r> {
    input: BufReader<Box<dyn Read + 'r>>,
    /// The one interface of a pcap file; `None` for pcapng.
    classic: Option<Interface>,
    interfaces: Vec<Interface>,
    order: Order,
    record: Vec<u8>,
    count: u64,
    last_time: Timestamp,
}

impl<'r> Frames<'r> {
    pub fn open(input: impl Read + 'r) -> Result<Self, Error> {
        let (mut magic, mut input) = peek(Box::new(input))?;
        if magic.starts_with(&GZIP) {
            (magic, input) = peek(Box::new(MultiGzDecoder::new(input)))?;
        }
        let mut frames = Self {
            input: BufReader::with_capacity(READ_BUFFER, input),
            classic: None,
            interfaces: Vec::new(),
            order: Order(Endianness::Little),
            record: Vec::new(),
            count: 0,
            last_time: Timestamp::UNIX_EPOCH,
        };
        if magic != SECTION_HEADER {
            frames.read_pcap_header(magic)?;
        }
        Ok(frames)
    }

    fn read_pcap_header(&mut self, magic: [u8; 4]) -> Result<(), Error> {
        let read = self.read(24);
        self.record.resize(24, 0);
        let (_, header) =
            PcapHeader::from_slice(&self.record).map_err(|_| Error::NoCapture(magic))?;
        self.order = Order(header.endianness);
        self.classic = Some(Interface {
            // The upper bits describe the frame check sequence.
            link_type: u32::from(header.datalink) & 0xFFFF,
            ticks_per_second: match header.ts_resolution {
                TsResolution::MicroSecond => 1_000_000,
                TsResolution::NanoSecond => 1_000_000_000,
            },
            offset_seconds: 0,
        });
        read
    }

    /// How many frames have been read.
    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn next_frame(&mut self) -> Result<Option<Frame<'_>>, Error> {
        let located = loop {
            self.record.clear();
            let ahead = io::BufRead::fill_buf(&mut self.input).map(<[u8]>::len);
            if ahead.map_err(|error| failure(self.count, error))? == 0 {
                return Ok(None);
            }
            if let Some(interface) = self.classic {
                break self.read_record(interface)?;
            }
            if let Some(located) = self.read_block()? {
                break located;
            }
        };
        if let Some(ticks) = located.ticks {
            let time = located.interface.time(ticks);
            self.last_time = time.ok_or_else(|| self.damaged("a time stamp is out of range"))?;
        }
        let data = (self.record.get(located.start..))
            .and_then(|rest| rest.get(..located.captured))
            .ok_or_else(|| self.damaged("a frame is longer than its block"))?;
        self.count += 1;
        Ok(Some(Frame {
            number: self.count,
            at: self.last_time,
            link_type: located.interface.link_type,
            truncated: located.captured < located.original,
            data,
        }))
    }

    fn read_record(&mut self, interface: Interface) -> Result<Located, Error> {
        self.read(16)?;
        let field = |at| self.order.u32(&self.record, at).unwrap_or_default();
        let ticks = u64::from(field(0)) * interface.ticks_per_second + u64::from(field(4));
        let (captured, original) = (field(8) as usize, field(12) as usize);
        self.read(captured)?;
        Ok(Located {
            interface,
            ticks: Some(ticks),
            start: 16,
            captured,
            original,
        })
    }

    fn read_block(&mut self) -> Result<Option<Located>, Error> {
        self.read(12)?;
        if self.record.starts_with(&SECTION_HEADER) {
            self.order = match self.record.get(8..12) {
                Some([0x1A, 0x2B, 0x3C, 0x4D]) => Order(Endianness::Big),
                Some([0x4D, 0x3C, 0x2B, 0x1A]) => Order(Endianness::Little),
                _ => return Err(self.damaged("a section header has no byte order mark")),
            };
            self.interfaces.clear();
        }
        let length = self.order.length(&self.record, 4).unwrap_or_default();
        let Some(rest) = length.checked_sub(12) else {
            return Err(self.damaged(format!("a block has {length} octets, the least is 12")));
        };
        self.read(rest)?;
        if self.order.length(&self.record, length - 4) != Some(length) {
            return Err(self.damaged("a block's two lengths differ"));
        }
        self.record.truncate(length - 4);
        match self.order.u32(&self.record, 0) {
            Some(INTERFACE_DESCRIPTION) => {
                let interface = self.interface();
                let interface = interface.filter(|_| self.interfaces.len() < MAX_INTERFACES);
                let interface = interface.ok_or_else(|| self.damaged("an interface is unusable"));
                self.interfaces.push(interface?);
                Ok(None)
            }
            Some(kind @ (OBSOLETE_PACKET | SIMPLE_PACKET | ENHANCED_PACKET)) => self
                .packet(kind)
                .map(Some)
                .ok_or_else(|| self.damaged("a frame has no known interface")),
            _ => Ok(None),
        }
    }

    fn interface(&self) -> Option<Interface> {
        let order = self.order;
        let mut interface = Interface {
            link_type: order.u16(&self.record, 8)?.into(),
            ticks_per_second: 1_000_000,
            offset_seconds: 0,
        };
        let mut at = 16;
        while let (Some(code @ 1..), Some(length)) =
            (order.u16(&self.record, at), order.u16(&self.record, at + 2))
        {
            match code {
                OPTION_RESOLUTION => {
                    let resolution = *self.record.get(at + 4)?;
                    let base: u64 = if resolution & 0x80 == 0 { 10 } else { 2 };
                    interface.ticks_per_second = base.checked_pow((resolution & 0x7F).into())?;
                }
                OPTION_OFFSET => {
                    let offset = order.octets(&self.record, at + 4)?;
                    interface.offset_seconds = i64::from_le_bytes(offset);
                }
                _ => {}
            }
            at += 4 + usize::from(length).next_multiple_of(4);
        }
        Some(interface)
    }

    fn packet(&self, kind: u32) -> Option<Located> {
        let (order, block) = (self.order, &self.record[..]);
        if kind == SIMPLE_PACKET {
            let original = order.length(block, 8)?;
            return Some(Located {
                interface: *self.interfaces.first()?,
                ticks: None,
                start: 12,
                captured: original.min(block.len() - 12),
                original,
            });
        }
        let index = match kind {
            OBSOLETE_PACKET => order.u16(block, 8)?.into(),
            _ => order.length(block, 8)?,
        };
        Some(Located {
            interface: *self.interfaces.get(index)?,
            ticks: Some(u64::from(order.u32(block, 12)?) << 32 | u64::from(order.u32(block, 16)?)),
            start: 28,
            captured: order.length(block, 20)?,
            original: order.length(block, 24)?,
        })
    }

    /// Adds `length` octets to the record.
    fn read(&mut self, length: usize) -> Result<(), Error> {
        if length > MAX_RECORD {
            let reason = format!("a record claims {length} octets, the most is {MAX_RECORD}");
            return Err(self.damaged(reason));
        }
        let start = self.record.len();
        self.record.resize(start + length, 0);
        let read = self.input.read_exact(&mut self.record[start..]);
        read.map_err(|error| failure(self.count, error))
    }

    fn damaged(&self, reason: impl Into<String>) -> Error {
        Error::Damaged(self.count, reason.into())
    }
}

fn failure(frames: u64, error: io::Error) -> Error {
    match error.kind() {
        ErrorKind::UnexpectedEof => Error::CutShort(frames),
        _ => Error::Io(frames, error),
    }
}

/// The first four octets, and a reader that still starts with them.
fn peek<'r>(mut input: Box<dyn Read + 'r>) -> Result<([u8; 4], Box<dyn Read + 'r>), Error> {
    let mut start = Vec::new();
    let read = input.by_ref().take(4).read_to_end(&mut start);
    if read.map_err(|error| failure(0, error))? == 0 {
        return Err(Error::Empty);
    }
    let magic = std::array::from_fn(|at| start.get(at).copied().unwrap_or_default());
    Ok((magic, Box::new(Cursor::new(start).chain(input))))
}
