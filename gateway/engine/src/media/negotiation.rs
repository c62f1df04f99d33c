//! One call's offers and answers (RFC 3264).

use std::net::SocketAddr;

use smallvec::SmallVec;

use super::codec::{Codec, Codecs};
use super::sdp::{Description, Direction, Origin, Received, SdpError, Stream};

const TELEPHONE_EVENT_TYPE: u8 = 101;

/// What a call remembers between offers and answers. An error leaves it as it was.
///
/// Whose turn it is belongs to the SIP dialog. Each fork may answer the same offer.
#[derive(Clone, Debug)]
pub struct Negotiation {
    local: SocketAddr,
    codecs: Codecs,
    origin: Origin,
    holding: bool,
    written: Option<Description>,
    /// The codec last agreed.
    agreed: Option<Codec>,
}

impl Negotiation {
    /// For a circuit whose RTP is at `local`. `session` should differ from call to call.
    pub fn new(local: SocketAddr, codecs: Codecs, session: u32) -> Self {
        Self {
            local,
            codecs,
            origin: Origin {
                session,
                version: 0,
                address: local.ip(),
            },
            holding: false,
            written: None,
            agreed: None,
        }
    }

    /// Moves our end in later descriptions, as after a repeat attempt on another circuit.
    pub(crate) fn set_local(&mut self, local: SocketAddr) {
        self.local = local;
    }

    /// Holds or retrieves the peer in later descriptions.
    pub fn set_hold(&mut self, holding: bool) {
        self.holding = holding;
    }

    /// An offer of every codec for the call's bearer: speech, unless only CLEARMODE is allowed
    /// or CLEARMODE has been agreed.
    pub fn offer(&mut self) -> String {
        let codecs = self.codecs.offered();
        // RFC 3264 clause 8.3.2: a payload type keeps its meaning throughout the session.
        let (used, used_event) = match &self.written {
            Some(written) => (written.formats.as_slice(), written.telephone_event),
            None => (&[][..], None),
        };
        let mut formats: SmallVec<[(u8, Codec); 3]> = SmallVec::new();
        formats.extend(used.iter().copied().filter(|(_, c)| codecs.contains(*c)));
        for codec in codecs.iter() {
            let number = codec.payload_type();
            let taken = formats.iter().any(|(n, c)| *c == codec || *n == number);
            if !taken && used_event != Some(number) {
                formats.push((number, codec));
            }
        }
        let telephone_event = used_event
            .or_else(|| (TELEPHONE_EVENT_TYPE..128).find(|n| formats.iter().all(|f| f.0 != *n)))
            .filter(|_| codecs.telephone_event());
        let written = self.written.as_ref();
        self.write(Description {
            address: self.local,
            formats,
            telephone_event,
            direction: Direction::new(true, !self.holding),
            refused: written.and_then(|w| w.refused.clone()),
        })
    }

    /// The answer to the peer's offer, and the stream that it agrees on.
    pub fn answer(&mut self, offer: &[u8]) -> Result<(String, Stream), SdpError> {
        self.answer_to(&Received::parse(offer)?)
    }

    /// As [`Self::answer`], for an offer that has been read.
    pub(crate) fn answer_to(&mut self, offer: &Received) -> Result<(String, Stream), SdpError> {
        let (place, stream) = offer.select(self.codecs, self.agreed)?;
        let refused = offer.refuse_others(place)?;
        let stream = self.agree(stream, !self.holding)?;
        let answer = self.write(Description {
            refused,
            ..Description::of(&stream, self.local, stream.direction)
        });
        Ok((answer, stream))
    }

    /// Takes the peer's answer to our last offer.
    pub fn take_answer(&mut self, answer: &[u8]) -> Result<Stream, SdpError> {
        let (_, mut stream) = Received::parse(answer)?.select(self.codecs.offered(), None)?;
        let offered = self
            .written
            .as_ref()
            .map_or(Direction::SendRecv, |offer| offer.direction);
        let sends = stream.direction.sends() && offered.sends();
        stream.direction = Direction::new(sends, stream.direction.receives());
        self.agree(stream, offered.receives())
    }

    fn agree(&mut self, mut stream: Stream, may_receive: bool) -> Result<Stream, SdpError> {
        let (local, remote) = (self.local.ip(), stream.remote.ip());
        if local.is_ipv4() != remote.is_ipv4() && !remote.is_unspecified() {
            return Err(SdpError::AddressFamily { local, remote });
        }
        let receives = stream.direction.receives() && may_receive;
        stream.direction = Direction::new(stream.direction.sends(), receives);
        // The circuit's bearer cannot change during the call.
        self.codecs = self.codecs.like(stream.codec);
        self.agreed = Some(stream.codec);
        Ok(stream)
    }

    /// RFC 3264 clause 8: the version rises by one when the description changes, and only then.
    fn write(&mut self, description: Description) -> String {
        if self.written.as_ref() != Some(&description) {
            self.origin.version = self.origin.version.saturating_add(1);
        }
        self.written.insert(description).text(self.origin)
    }
}
