//! Reading and writing the description of one audio stream (RFC 8866).

use std::borrow::Cow;
use std::net::{IpAddr, SocketAddr};

use sdp_types::{Attribute, Media, Session};
use smallvec::SmallVec;
use tariffgate_sip::digits::{push_ip, push_number};

use super::codec::{Codec, Codecs, TELEPHONE_EVENT};

/// Refused streams are remembered for later offers, so their number and size are limited.
const MAX_STREAMS: usize = 16;
const MAX_TOKEN: usize = 32;

/// The milliseconds in a packet, as the media gateway is asked for and the peer is told. The peer's
/// `a=ptime` is only a preference (RFC 3264 clause 5.1), and a media gateway may refuse its value.
pub(super) const PACKET_TIME: u8 = 20;

/// Which way media flows, as seen from our side.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// Both ways.
    SendRecv,
    /// We send only: we hold the peer.
    SendOnly,
    /// We receive only: the peer holds us.
    RecvOnly,
    /// Neither way.
    Inactive,
}

impl Direction {
    pub(crate) fn new(sends: bool, receives: bool) -> Self {
        match (sends, receives) {
            (true, true) => Self::SendRecv,
            (true, false) => Self::SendOnly,
            (false, true) => Self::RecvOnly,
            (false, false) => Self::Inactive,
        }
    }

    /// Whether we send. If not, the peer has put the call on hold.
    pub(crate) fn sends(self) -> bool {
        matches!(self, Self::SendRecv | Self::SendOnly)
    }

    pub(crate) fn receives(self) -> bool {
        matches!(self, Self::SendRecv | Self::RecvOnly)
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::SendRecv => "sendrecv",
            Self::SendOnly => "sendonly",
            Self::RecvOnly => "recvonly",
            Self::Inactive => "inactive",
        }
    }

    fn among(attributes: &[Attribute]) -> Option<Self> {
        use Direction::{Inactive, RecvOnly, SendOnly, SendRecv};
        let names = || attributes.iter().map(|it| it.attribute.trim());
        [SendRecv, SendOnly, RecvOnly, Inactive]
            .into_iter()
            .find(|direction| names().any(|name| name.eq_ignore_ascii_case(direction.name())))
    }
}

/// The audio stream agreed with the peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stream {
    /// Where the peer receives RTP. An unspecified address is the old way to hold.
    pub remote: SocketAddr,
    /// The codec.
    pub codec: Codec,
    /// The peer's payload type for the codec.
    pub payload_type: u8,
    /// The peer's payload type for RFC 4733 events, if both sides have them.
    pub telephone_event: Option<u8>,
    /// Which way media flows.
    pub direction: Direction,
}

/// Why a description cannot be used. An offer is then refused with 488.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SdpError {
    /// It is not SDP.
    #[error("malformed SDP: {0}")]
    Malformed(String),
    /// It has no audio stream over RTP/AVP, or only one with port 0.
    #[error("the SDP has no active audio stream over RTP/AVP")]
    NoAudio,
    /// None of its codecs is one of these.
    #[error("the SDP has no codec in common with ours ({0})")]
    NoCommonCodec(Codecs),
    /// Its connection address is missing, or no unicast IP address.
    #[error("the SDP's connection address {0:?} is not a unicast IP address")]
    Address(String),
    /// One side has IPv4 and the other IPv6.
    #[error("media at {remote} cannot be reached from {local}")]
    AddressFamily {
        /// Our media address.
        local: IpAddr,
        /// The peer's.
        remote: IpAddr,
    },
}

/// A description that the other side wrote.
pub struct Received(Session);

impl Received {
    /// Reads a description.
    pub fn parse(body: &[u8]) -> Result<Self, SdpError> {
        // A session name in Latin-1 is no reason to refuse a call.
        let text =
            str::from_utf8(body).map_or_else(|_| String::from_utf8_lossy(body), Cow::Borrowed);
        let text = text.trim_matches(|c: char| c.is_whitespace() || c == '\0');
        // sdp-types 0.1.8 passes over such a line, and then panics on the one after it.
        let is_stray = |line: &str| {
            !line.is_empty() && !matches!(line.as_bytes(), [kind, b'=', ..] if *kind != b'=')
        };
        if let Some(index) = text.lines().position(is_stray) {
            return Err(SdpError::Malformed(format!(
                "line {} is not one letter, = and a value",
                index + 1
            )));
        }
        let session = Session::parse(text.as_bytes())
            .map_err(|error| SdpError::Malformed(error.to_string()))?;
        if session.medias.len() > MAX_STREAMS {
            return Err(SdpError::Malformed(format!(
                "{} media streams, where at most {MAX_STREAMS} are allowed",
                session.medias.len()
            )));
        }
        Ok(Self(session))
    }

    /// The stream that an answer to this offer would agree on, for use before there is a circuit.
    pub fn preview(&self, codecs: Codecs) -> Result<Stream, SdpError> {
        Ok(self.select(codecs, None)?.1)
    }

    /// The first usable audio stream and its place. Of its codecs, `current` wins if it is still
    /// listed; otherwise the peer's order decides (RFC 3264 clause 6.1).
    pub(super) fn select(
        &self,
        codecs: Codecs,
        current: Option<Codec>,
    ) -> Result<(usize, Stream), SdpError> {
        let mut error = SdpError::NoAudio;
        for (place, media) in self.audio() {
            match self.stream(media, codecs, current) {
                Ok(stream) => return Ok((place, stream)),
                Err(reason) => error = reason,
            }
        }
        Err(error)
    }

    /// Where the first audio stream is received.
    pub(super) fn audio_address(&self) -> Result<SocketAddr, SdpError> {
        let (_, media) = self.audio().next().ok_or(SdpError::NoAudio)?;
        self.address(media)
    }

    /// The `m=` lines that refuse every stream but the one at `place` (RFC 3264 clause 6).
    pub(super) fn refuse_others(&self, place: usize) -> Result<Option<Box<Refused>>, SdpError> {
        if self.0.medias.len() == 1 {
            return Ok(None);
        }
        let mut refused = Box::<Refused>::default();
        for (index, media) in self.0.medias.iter().enumerate() {
            let lines = match index.cmp(&place) {
                std::cmp::Ordering::Less => &mut refused.before,
                std::cmp::Ordering::Equal => continue,
                std::cmp::Ordering::Greater => &mut refused.after,
            };
            let format = media.fmt.split_whitespace().next().unwrap_or("0");
            let (kind, protocol) = (token(&media.media)?, token(&media.proto)?);
            *lines += &format!("m={kind} 0 {protocol} {}\r\n", token(format)?);
        }
        Ok(Some(refused))
    }

    fn audio(&self) -> impl Iterator<Item = (usize, &Media)> {
        self.0.medias.iter().enumerate().filter(|(_, media)| {
            media.media.eq_ignore_ascii_case("audio")
                && media.proto.eq_ignore_ascii_case("RTP/AVP")
                && media.port != 0
        })
    }

    fn address(&self, media: &Media) -> Result<SocketAddr, SdpError> {
        let connection = media.connections.first().or(self.0.connection.as_ref());
        let text = connection.map_or("", |c| c.connection_address.trim());
        match text.trim_matches(['[', ']']).parse::<IpAddr>() {
            Ok(ip) if !ip.is_multicast() => Ok(SocketAddr::new(ip, media.port)),
            _ => Err(SdpError::Address(text.chars().take(64).collect())),
        }
    }

    fn stream(
        &self,
        media: &Media,
        codecs: Codecs,
        current: Option<Codec>,
    ) -> Result<Stream, SdpError> {
        let common = || {
            formats(media)
                .filter_map(|(number, name)| Some((number, Codec::named(name)?)))
                .filter(|(_, codec)| codecs.contains(*codec))
        };
        let (payload_type, codec) = common()
            .find(|(_, codec)| Some(*codec) == current)
            .or_else(|| common().next())
            .ok_or(SdpError::NoCommonCodec(codecs))?;
        let telephone_event = formats(media)
            .find(|(_, name)| name.eq_ignore_ascii_case(TELEPHONE_EVENT))
            .filter(|_| codecs.like(codec).telephone_event())
            .map(|(number, _)| number);
        let remote = self.address(media)?;
        let theirs = Direction::among(&media.attributes)
            .or_else(|| Direction::among(&self.0.attributes))
            .unwrap_or(Direction::SendRecv);
        // RFC 3264 clause 8.4: nothing is sent to the address 0.0.0.0.
        let sends = theirs.receives() && !remote.ip().is_unspecified();
        Ok(Stream {
            remote,
            codec,
            payload_type,
            telephone_event,
            direction: Direction::new(sends, theirs.sends()),
        })
    }
}

fn token(text: &str) -> Result<&str, SdpError> {
    if (1..=MAX_TOKEN).contains(&text.len()) && text.bytes().all(|b| b.is_ascii_graphic()) {
        return Ok(text);
    }
    Err(SdpError::Malformed(format!(
        "each field of an m= line must be 1 to {MAX_TOKEN} visible characters"
    )))
}

fn values<'a>(media: &'a Media, name: &'a str) -> impl Iterator<Item = &'a str> {
    media
        .attributes
        .iter()
        .filter(move |a| a.attribute.eq_ignore_ascii_case(name))
        .filter_map(|a| a.value.as_deref().map(str::trim))
}

/// The payload types of one channel at 8 kHz, with their encoding names, in the peer's order.
fn formats(media: &Media) -> impl Iterator<Item = (u8, &str)> {
    media.fmt.split_whitespace().take(128).filter_map(|format| {
        let number = format.parse::<u8>().ok().filter(|number| *number < 128)?;
        let mapped = values(media, "rtpmap")
            .filter_map(|value| value.split_once(' '))
            .find(|(mapped, _)| *mapped == format);
        let name = match mapped {
            Some((_, encoding)) => match encoding.trim().split_once('/')? {
                (name, "8000" | "8000/1") => name,
                _ => return None,
            },
            None => [Codec::Pcma, Codec::Pcmu]
                .into_iter()
                .find(|codec| codec.payload_type() == number)?
                .name(),
        };
        Some((number, name))
    })
}

/// The lines of the refused streams, which keep their places in every later description.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Refused {
    before: String,
    after: String,
}

/// A description that we write.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Description {
    pub address: SocketAddr,
    pub formats: SmallVec<[(u8, Codec); 3]>,
    pub telephone_event: Option<u8>,
    pub direction: Direction,
    pub refused: Option<Box<Refused>>,
}

/// The fields of the `o=` line.
#[derive(Clone, Copy, Debug)]
pub(super) struct Origin {
    pub session: u32,
    pub version: u32,
    pub address: IpAddr,
}

/// Appends the address of an `o=` or `c=` line, and ends the line.
fn push_network(out: &mut String, address: IpAddr) {
    out.push_str(if address.is_ipv4() {
        "IN IP4 "
    } else {
        "IN IP6 "
    });
    push_ip(out, address);
    out.push_str("\r\n");
}

fn push_rtpmap(out: &mut String, number: u8, name: &str) {
    out.push_str("a=rtpmap:");
    push_number(out, number);
    out.extend([" ", name, "/8000\r\n"]);
}

impl Description {
    /// The stream's one codec, received at `address`.
    pub fn of(stream: &Stream, address: SocketAddr, direction: Direction) -> Self {
        Self {
            address,
            formats: smallvec::smallvec![(stream.payload_type, stream.codec)],
            telephone_event: stream.telephone_event,
            direction,
            refused: None,
        }
    }

    pub fn text(&self, origin: Origin) -> String {
        let mut text = String::with_capacity(320);
        let out = &mut text;
        out.push_str("v=0\r\no=- ");
        for number in [origin.session, origin.version] {
            push_number(out, number);
            out.push(' ');
        }
        push_network(out, origin.address);
        out.push_str("s=-\r\nc=");
        push_network(out, self.address.ip());
        out.push_str("t=0 0\r\n");
        out.push_str(self.refused.as_ref().map_or("", |lines| &lines.before));
        out.push_str("m=audio ");
        push_number(out, self.address.port());
        out.push_str(" RTP/AVP");
        let numbers = self.formats.iter().map(|(number, _)| *number);
        for number in numbers.chain(self.telephone_event) {
            out.push(' ');
            push_number(out, number);
        }
        out.push_str("\r\n");
        for (number, codec) in &self.formats {
            push_rtpmap(out, *number, codec.name());
        }
        if let Some(number) = self.telephone_event {
            push_rtpmap(out, number, TELEPHONE_EVENT);
            out.push_str("a=fmtp:");
            push_number(out, number);
            out.push_str(" 0-15\r\n");
        }
        out.push_str("a=ptime:");
        push_number(out, PACKET_TIME);
        out.extend(["\r\na=", self.direction.name(), "\r\n"]);
        out.push_str(self.refused.as_ref().map_or("", |lines| &lines.after));
        text
    }
}
