//! An agreed stream, and writing its description (RFC 8866).

use std::net::{IpAddr, SocketAddr};

use smallvec::SmallVec;
use tariffgate_sip::digits::{push_ip, push_number};

use super::codec::{Codec, Codecs};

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
}

/// A payload type and what it carries. Fax has no number, and takes 0.
pub(super) type Format = (u8, Codec);
pub(super) type Formats = SmallVec<[Format; 2]>;

/// The stream agreed with the peer.
#[derive(Clone, Debug, PartialEq, Eq)]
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

impl Stream {
    /// What the peer receives.
    pub(super) fn formats(&self) -> impl Iterator<Item = Format> + use<> {
        let events =
            (self.telephone_event).map(|number| (number, Codec::Events(self.codec.rate())));
        std::iter::once((self.payload_type, self.codec.clone())).chain(events)
    }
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
    /// The media gateway has none of its codecs.
    #[error("the SDP has no codec in common with the media gateway")]
    NotInMediaGateway,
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

/// The lines of the refused streams, which keep their places in every later description.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Refused {
    pub before: String,
    pub after: String,
}

/// A description that we write.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Description {
    pub address: SocketAddr,
    pub formats: Formats,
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

fn push_format(out: &mut String, (number, codec): &Format) {
    let (channels, parameters) = match codec {
        Codec::Other(encoding) => (encoding.channels, &*encoding.parameters),
        Codec::Events(_) => (1, "0-15"),
        _ => (1, ""),
    };
    out.push_str("a=rtpmap:");
    push_number(out, *number);
    out.extend([" ", codec.name(), "/"]);
    push_number(out, codec.rate());
    if channels != 1 {
        out.push('/');
        push_number(out, channels);
    }
    out.push_str("\r\n");
    if !parameters.is_empty() {
        out.push_str("a=fmtp:");
        push_number(out, *number);
        out.extend([" ", parameters, "\r\n"]);
    }
}

impl Description {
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
        self.push_stream(out);
        out.extend(["a=", self.direction.name(), "\r\n"]);
        out.push_str(self.refused.as_ref().map_or("", |lines| &lines.after));
        text
    }

    fn push_stream(&self, out: &mut String) {
        if let Some((_, Codec::T38(attributes))) = self.formats.first() {
            out.push_str("m=image ");
            push_number(out, self.address.port());
            return out.extend([" udptl t38\r\n", attributes]);
        }
        out.push_str("m=audio ");
        push_number(out, self.address.port());
        out.push_str(" RTP/AVP");
        for (number, _) in &self.formats {
            out.push(' ');
            push_number(out, *number);
        }
        out.push_str("\r\n");
        self.formats.iter().for_each(|it| push_format(out, it));
        out.push_str("a=ptime:");
        push_number(out, PACKET_TIME);
        out.push_str("\r\n");
    }
}
