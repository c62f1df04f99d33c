//! Reading a description (RFC 8866). Only the lines that the chosen stream needs must be right.

use std::net::{IpAddr, SocketAddr};
use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;

use super::codec::{Codec, Codecs, Encoding, NARROWBAND, TELEPHONE_EVENT};
use super::sdp::{Direction, Format, Refused, SdpError, Stream};

/// What is remembered or passed on of a description is limited in number and size.
const MAX_STREAMS: usize = 16;
const MAX_CHOICES: usize = 12;
const MAX_TOKEN: usize = 32;
const MAX_PARAMETERS: usize = 200;
const MAX_FAX_LINES: usize = 12;

/// The static payload types at 8 kHz that may come without an `a=rtpmap` (RFC 3551 table 4).
const STATIC_TYPES: [(u8, &str); 7] = [
    (0, "PCMU"),
    (3, "GSM"),
    (4, "G723"),
    (8, "PCMA"),
    (9, "G722"),
    (15, "G728"),
    (18, "G729"),
];
/// Formats that only accompany a codec.
const ACCESSORIES: [&str; 5] = ["CN", "red", "rtx", "tone", "ulpfec"];

/// A description that the other side wrote.
pub struct Received {
    text: String,
    /// Each stream's lines, from its `m=` on.
    streams: SmallVec<[Range<usize>; 2]>,
}

/// The lines of one stream, and those of the session, which apply where it has none.
#[derive(Clone, Copy)]
pub(super) struct Section<'a> {
    lines: &'a str,
    session: &'a str,
}

impl Received {
    /// Reads a description.
    pub fn parse(body: &[u8]) -> Result<Self, SdpError> {
        // A session name in Latin-1 is no reason to refuse a call.
        let mut text = String::from_utf8_lossy(body).into_owned();
        text.truncate(text.trim_end_matches('\0').len());
        let (mut streams, mut offset) = (SmallVec::<[Range<usize>; 2]>::new(), 0);
        for line in text.split_inclusive('\n') {
            if value_of(line, "m").is_some() {
                if streams.len() == MAX_STREAMS {
                    let why = format!("it has more than {MAX_STREAMS} media streams");
                    return Err(SdpError::Malformed(why));
                }
                streams
                    .last_mut()
                    .into_iter()
                    .for_each(|it| it.end = offset);
                streams.push(offset..text.len());
            }
            offset += line.len();
        }
        if streams.is_empty() && values(&text, "v").next().is_none() {
            return Err(SdpError::Malformed("it has no v= or m= line".into()));
        }
        Ok(Self { text, streams })
    }

    /// The streams that an answer to this offer could agree on, one for each codec, best first.
    /// Never empty.
    pub fn preview(&self, codecs: Codecs) -> Result<Vec<Stream>, SdpError> {
        Ok(self.offered(codecs, None)?.1)
    }

    /// As [`Self::select`], with the codec in use first. The basic ones follow, as a circuit
    /// carries them unchanged; otherwise the peer's order stands (RFC 3264 clause 6.1).
    pub(super) fn offered(
        &self,
        codecs: Codecs,
        current: Option<&Codec>,
    ) -> Result<(usize, Vec<Stream>), SdpError> {
        let (place, mut choices) = self.select(codecs)?;
        choices.sort_by_key(|it| (Some(&it.codec) != current, !it.codec.is_basic()));
        choices.truncate(MAX_CHOICES);
        Ok((place, choices))
    }

    /// The place of the stream to use, and a [`Stream`] for each of its codecs among `codecs`. The
    /// first with a basic codec wins, then any other audio, then fax.
    pub(super) fn select(&self, codecs: Codecs) -> Result<(usize, Vec<Stream>), SdpError> {
        let mut error = SdpError::NoAudio;
        let in_use = |section: &Section<'_>| {
            section.is_audio() || section.fax().is_some_and(|fax| codecs.contains(&fax))
        };
        let sections = self.sections().enumerate().filter(|(_, it)| in_use(it));
        let usable = sections.filter_map(|(place, section)| {
            let choices = section.choices(codecs).map_err(|why| error = why).ok()?;
            let has_basic = choices.iter().any(|it| it.codec.is_basic());
            Some(((!has_basic, !section.is_audio()), (place, choices)))
        });
        let best = usable.min_by_key(|(rank, _)| *rank);
        best.map(|(_, selected)| selected).ok_or(error)
    }

    /// The `m=` lines that refuse every stream but the one at `place` (RFC 3264 clause 6).
    pub(super) fn refuse_others(&self, place: usize) -> Option<Box<Refused>> {
        if self.streams.len() == 1 {
            return None;
        }
        let mut refused = Box::<Refused>::default();
        for (index, section) in self.sections().enumerate() {
            let lines = match index.cmp(&place) {
                std::cmp::Ordering::Less => &mut refused.before,
                std::cmp::Ordering::Equal => continue,
                std::cmp::Ordering::Greater => &mut refused.after,
            };
            let field = |index, otherwise| {
                let field = section.fields().nth(index);
                field
                    .filter(|it| is_printable(it, MAX_TOKEN))
                    .unwrap_or(otherwise)
            };
            let (kind, protocol) = (field(0, "application"), field(2, "RTP/AVP"));
            *lines += &format!("m={kind} 0 {protocol} {}\r\n", field(3, "0"));
        }
        Some(refused)
    }

    pub(super) fn sections(&self) -> impl Iterator<Item = Section<'_>> {
        let session = &self.text[..self.streams.first().map_or(0, |first| first.start)];
        self.streams.iter().map(move |range| Section {
            lines: &self.text[range.clone()],
            session,
        })
    }
}

impl<'a> Section<'a> {
    /// The fields of the `m=` line.
    fn fields(self) -> impl Iterator<Item = &'a str> {
        let line = values(self.lines, "m").next();
        line.unwrap_or_default().split_ascii_whitespace()
    }

    fn port(self) -> Option<u16> {
        let port = self.fields().nth(1)?.split('/').next()?.parse().ok();
        port.filter(|port| *port != 0)
    }

    fn is_active(self, kind: &str, protocol: &str) -> bool {
        let has = |index, text| {
            (self.fields().nth(index)).is_some_and(|it| it.eq_ignore_ascii_case(text))
        };
        has(0, kind) && has(2, protocol) && self.port().is_some()
    }

    pub fn is_audio(self) -> bool {
        self.is_active("audio", "RTP/AVP")
    }

    /// The stream's codec, if it is T.38.
    pub fn fax(self) -> Option<Codec> {
        let is_t38 = self.is_active("image", "udptl")
            && (self.fields().skip(3)).any(|it| it.eq_ignore_ascii_case("t38"));
        let is_fax = |it: &&str| it.get(..3).is_some_and(|it| it.eq_ignore_ascii_case("T38"));
        is_t38.then(|| {
            let attributes = values(self.lines, "a").filter(is_fax);
            let kept = attributes.filter(|it| is_printable(it, 2 * MAX_TOKEN));
            let lines = kept.take(MAX_FAX_LINES).map(|it| format!("a={it}\r\n"));
            Codec::T38(Arc::new(lines.collect()))
        })
    }

    pub fn address(self) -> Result<SocketAddr, SdpError> {
        let line = values(self.lines, "c")
            .chain(values(self.session, "c"))
            .next();
        let text = line
            .and_then(|it| it.split_ascii_whitespace().nth(2))
            .unwrap_or_default();
        match (text.trim_matches(['[', ']']).parse::<IpAddr>(), self.port()) {
            (Ok(ip), Some(port)) if !ip.is_multicast() => Ok(SocketAddr::new(ip, port)),
            _ => Err(SdpError::Address(text.chars().take(64).collect())),
        }
    }

    /// The value of the attribute `name` for one payload type.
    fn attribute(self, name: &str, format: &str) -> Option<&'a str> {
        values(self.lines, "a").find_map(|attribute| {
            let (its_name, value) = attribute.split_once(':')?;
            let (its_format, value) = value.trim_start().split_once([' ', '\t'])?;
            (its_format == format && its_name.eq_ignore_ascii_case(name)).then(|| value.trim())
        })
    }

    /// The payload types that can be read, in the writer's order.
    pub fn formats(self) -> impl Iterator<Item = Format> {
        self.fields().skip(3).take(64).filter_map(move |format| {
            let number = format.parse::<u8>().ok().filter(|number| *number < 128)?;
            let assigned = || STATIC_TYPES.iter().find(|it| it.0 == number).map(|it| it.1);
            let mut encoding = self
                .attribute("rtpmap", format)
                .or_else(assigned)?
                .split('/');
            let name = encoding.next().filter(|name| is_encoding_name(name))?;
            let rate = encoding.next().map_or(Ok(NARROWBAND), str::parse).ok()?;
            let channels = encoding.next().map_or(Ok(1), str::parse).ok()?;
            let codec = match Codec::named(name) {
                Some(basic) => ((rate, channels) == (NARROWBAND, 1)).then_some(basic)?,
                None if name.eq_ignore_ascii_case(TELEPHONE_EVENT) => Codec::Events(rate),
                None if ACCESSORIES.iter().any(|it| it.eq_ignore_ascii_case(name)) => return None,
                None => {
                    let parameters = self.attribute("fmtp", format).unwrap_or_default();
                    let is_usable =
                        parameters.is_empty() || is_printable(parameters, MAX_PARAMETERS);
                    Codec::Other(Arc::new(Encoding {
                        name: name.into(),
                        rate,
                        channels,
                        parameters: is_usable.then_some(parameters)?.into(),
                    }))
                }
            };
            Some((number, codec))
        })
    }

    fn choices(self, codecs: Codecs) -> Result<Vec<Stream>, SdpError> {
        let mut formats: SmallVec<[Format; 4]> = match self.fax() {
            Some(fax) => smallvec::smallvec![(0, fax)],
            None => self.formats().collect(),
        };
        formats.retain(|(_, codec)| codecs.contains(codec));
        if formats.iter().all(|(_, codec)| codec.is_events()) {
            return Err(SdpError::NoCommonCodec(codecs));
        }
        let remote = self.address()?;
        let theirs = direction_in(self.lines).or_else(|| direction_in(self.session));
        let theirs = theirs.unwrap_or(Direction::SendRecv);
        // RFC 3264 clause 8.4: nothing is sent to the address 0.0.0.0.
        let sends = theirs.receives() && !remote.ip().is_unspecified();
        let stream = |(payload_type, codec): &Format| {
            let events = formats
                .iter()
                .find(|it| it.1 == Codec::Events(codec.rate()));
            Stream {
                remote,
                codec: codec.clone(),
                payload_type: *payload_type,
                telephone_event: events.filter(|_| *codec != Codec::Clearmode).map(|it| it.0),
                direction: Direction::new(sends, theirs.sends()),
            }
        };
        Ok(formats
            .iter()
            .filter(|it| !it.1.is_events())
            .map(stream)
            .collect())
    }
}

fn value_of<'a>(line: &'a str, kind: &str) -> Option<&'a str> {
    let value = line.trim_start().strip_prefix(kind)?.trim_start();
    Some(value.strip_prefix('=')?.trim())
}

/// The values of the lines of one kind.
fn values<'a>(lines: &'a str, kind: &'static str) -> impl Iterator<Item = &'a str> {
    lines.lines().filter_map(move |line| value_of(line, kind))
}

fn direction_in(lines: &str) -> Option<Direction> {
    use Direction::{Inactive, RecvOnly, SendOnly, SendRecv};
    values(lines, "a").find_map(|name| {
        let mut directions = [SendRecv, SendOnly, RecvOnly, Inactive].into_iter();
        directions.find(|direction| name.eq_ignore_ascii_case(direction.name()))
    })
}

/// Whether text can safely be written into a line of ours.
fn is_printable(text: &str, longest: usize) -> bool {
    (1..=longest).contains(&text.len()) && text.bytes().all(|b| b == b' ' || b.is_ascii_graphic())
}

/// Whether it is one name, which can also stand in MGCP's list of codecs.
fn is_encoding_name(name: &str) -> bool {
    (1..=MAX_TOKEN).contains(&name.len())
        && (name.bytes()).all(|b| b.is_ascii_alphanumeric() || b"-._".contains(&b))
}
