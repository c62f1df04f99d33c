//! One call's offers and answers (RFC 3264).

use std::net::SocketAddr;

use super::codec::{Codec, Codecs, NARROWBAND};
use super::local::LocalDescription;
use super::received::Received;
use super::sdp::{Description, Direction, Format, Formats, Origin, SdpError, Stream};

const TELEPHONE_EVENT_TYPE: u8 = 101;

/// Our end of the stream.
#[derive(Clone, Debug)]
pub enum Local {
    /// It has this address, and the basic codecs of the settings under any payload type.
    Fixed(SocketAddr),
    /// The media gateway decides its codecs, payload types and ports.
    Described(Box<LocalDescription>),
}

impl From<SocketAddr> for Local {
    fn from(address: SocketAddr) -> Self {
        Self::Fixed(address)
    }
}

impl Local {
    fn address_for(&self, codec: &Codec) -> SocketAddr {
        match self {
            Self::Fixed(address) => *address,
            Self::Described(description) => description.address_for(codec),
        }
    }

    /// The formats that the media gateway has named.
    fn formats(&self) -> &[Format] {
        match self {
            Self::Fixed(_) => &[],
            Self::Described(description) => description.formats(),
        }
    }

    /// How we receive what the peer lists as `number`, if we do.
    fn format_for(&self, number: u8, codec: &Codec) -> Option<Format> {
        match self {
            _ if self.formats().is_empty() && (codec.is_basic() || codec.is_events()) => {
                Some((number, codec.clone()))
            }
            Self::Fixed(_) => None,
            Self::Described(description) => description.format_for(codec),
        }
    }

    fn has(&self, stream: &Stream) -> bool {
        self.format_for(stream.payload_type, &stream.codec)
            .is_some()
    }
}

/// What a call remembers between offers and answers. An error leaves it as it was.
///
/// Whose turn it is belongs to the SIP dialog. Each fork may answer the same offer.
#[derive(Clone, Debug)]
pub struct Negotiation {
    local: Local,
    codecs: Codecs,
    origin: Origin,
    holding: bool,
    written: Option<Description>,
    agreed: Option<Stream>,
}

impl Negotiation {
    /// For a circuit whose RTP is at `local`. `session` should differ from call to call.
    pub fn new(local: Local, codecs: Codecs, session: u32) -> Self {
        let address = local.address_for(&Codec::Pcma);
        let mut negotiation = Self {
            local: address.into(),
            codecs,
            origin: Origin {
                session,
                version: 0,
                address: address.ip(),
            },
            holding: false,
            written: None,
            agreed: None,
        };
        negotiation.set_local(local);
        negotiation
    }

    /// Moves our end in later descriptions, as after a repeat attempt on another circuit.
    pub(crate) fn set_local(&mut self, mut local: Local) {
        if let Local::Described(description) = &mut local {
            description.restrict(self.codecs);
        }
        self.local = local;
    }

    /// Takes a later description of the media gateway's.
    pub fn update_local(&mut self, mut later: LocalDescription) {
        if let Local::Described(description) = &mut self.local {
            later.restrict(self.codecs);
            description.update(later, self.written.as_ref().map_or(&[], |it| &it.formats));
        }
    }

    /// Whether the peer has been told another port or payload type than the media gateway's.
    pub fn has_moved(&self) -> bool {
        let (Some(written), Some(agreed)) = (&self.written, &self.agreed) else {
            return false;
        };
        let is_renumbered = |(number, codec): &Format| {
            (codec.is_events() || codec.is_like(&agreed.codec))
                && self.local.format_for(*number, codec).is_some_and(|own| {
                    !written
                        .formats
                        .iter()
                        .any(|it| it.0 == own.0 && it.1.is_like(codec))
                })
        };
        written.address != self.local.address_for(&agreed.codec)
            || written.formats.iter().any(is_renumbered)
    }

    /// The stream last agreed.
    pub(crate) fn agreed(&self) -> Option<&Stream> {
        self.agreed.as_ref()
    }

    /// Holds or retrieves the peer in later descriptions.
    pub fn set_hold(&mut self, holding: bool) {
        self.holding = holding;
    }

    /// An offer of every codec for the call's bearer: speech, unless only CLEARMODE is allowed
    /// or CLEARMODE has been agreed. A call that has gone over to T.38 is offered that.
    pub fn offer(&mut self) -> String {
        let current = self.agreed.as_ref().map(|it| &it.codec);
        let fax = current.filter(|it| matches!(it, Codec::T38(_)));
        let formats = match fax.and_then(|fax| self.local.format_for(0, fax)) {
            Some(fax) => Formats::from_iter([fax]),
            None if self.local.formats().is_empty() => self.basic_formats(),
            None => {
                let codecs = self.codecs.offered();
                let allowed = self
                    .local
                    .formats()
                    .iter()
                    .filter(|it| codecs.contains(&it.1));
                let mut formats = Formats::from_iter(allowed.cloned());
                formats.sort_by_key(|(_, codec)| {
                    let is_current = current.is_some_and(|it| it.is_like(codec));
                    (codec.is_events(), !is_current, codecs.rank(codec))
                });
                formats
            }
        };
        let first = formats.first().map_or(&Codec::Pcma, |it| &it.1);
        self.write(Description {
            address: self.local.address_for(first),
            formats,
            direction: Direction::new(true, !self.holding),
            refused: self.written.as_ref().and_then(|it| it.refused.clone()),
        })
    }

    /// RFC 3264 clause 8.3.2: a payload type keeps its meaning throughout the session.
    fn basic_formats(&self) -> Formats {
        let codecs = self.codecs.offered();
        let used = self.written.iter().flat_map(|it| &it.formats);
        let kept =
            used.filter(|it| codecs.contains(&it.1) && self.local.format_for(0, &it.1).is_some());
        let mut formats = Formats::from_iter(kept.cloned());
        for codec in codecs.iter() {
            let number = codec.payload_type();
            if !formats.iter().any(|it| it.0 == number || it.1 == codec) {
                formats.push((number, codec));
            }
        }
        let events = Codec::Events(NARROWBAND);
        if codecs.contains(&events) && !formats.iter().any(|it| it.1 == events) {
            let free = (TELEPHONE_EVENT_TYPE..128).find(|n| formats.iter().all(|it| it.0 != *n));
            formats.extend(free.map(|number| (number, events)));
        }
        formats.sort_by_key(|(_, codec)| codec.is_events());
        formats
    }

    /// The streams of an offer that only the media gateway can judge. `None` if the offer can be
    /// answered or refused without it.
    pub fn question(&self, offer: &[u8]) -> Option<Vec<Stream>> {
        let Local::Described(_) = self.local else {
            return None;
        };
        let current = self.agreed.as_ref().map(|it| &it.codec);
        let (_, choices) = Received::parse(offer)
            .ok()?
            .offered(self.codecs, current)
            .ok()?;
        let is_known =
            |it: &Stream| (it.codec.is_basic() || Some(&it.codec) == current) && self.local.has(it);
        (!choices.iter().any(is_known)).then_some(choices)
    }

    /// Whether we have several of an offer's codecs, so that the media gateway must be told which.
    pub(crate) fn has_choice(&self, offer: &Received) -> bool {
        let choices = || offer.preview(self.codecs).unwrap_or_default();
        matches!(self.local, Local::Described(_))
            && choices().iter().filter(|it| self.local.has(it)).count() > 1
    }

    /// The answer to the peer's offer, and the stream that it agrees on.
    pub fn answer(&mut self, offer: &[u8]) -> Result<(String, Stream), SdpError> {
        self.answer_to(&Received::parse(offer)?)
    }

    /// As [`Self::answer`], for an offer that has been read.
    pub(crate) fn answer_to(&mut self, offer: &Received) -> Result<(String, Stream), SdpError> {
        let current = self.agreed.as_ref().map(|it| &it.codec);
        let (place, choices) = offer.offered(self.codecs, current)?;
        let stream = self.agree(choices, true, !self.holding)?;
        let own = |(number, codec): Format| self.local.format_for(number, &codec);
        let answer = self.write(Description {
            address: self.local.address_for(&stream.codec),
            formats: stream.formats().filter_map(own).collect(),
            direction: stream.direction,
            refused: offer.refuse_others(place),
        });
        Ok((answer, stream))
    }

    /// Takes the peer's answer to our last offer.
    pub fn take_answer(&mut self, answer: &[u8]) -> Result<Stream, SdpError> {
        let (_, choices) = Received::parse(answer)?.select(self.codecs.offered())?;
        let offered = (self.written.as_ref()).map_or(Direction::SendRecv, |offer| offer.direction);
        self.agree(choices, offered.sends(), offered.receives())
    }

    /// Agrees on the first of `choices` that we have.
    fn agree(
        &mut self,
        choices: Vec<Stream>,
        may_send: bool,
        may_receive: bool,
    ) -> Result<Stream, SdpError> {
        let stream = choices.into_iter().find(|it| self.local.has(it));
        let mut stream = stream.ok_or(SdpError::NotInMediaGateway)?;
        let (local, remote) = (
            self.local.address_for(&stream.codec).ip(),
            stream.remote.ip(),
        );
        if local.is_ipv4() != remote.is_ipv4() && !remote.is_unspecified() {
            return Err(SdpError::AddressFamily { local, remote });
        }
        let (sends, receives) = (stream.direction.sends(), stream.direction.receives());
        stream.direction = Direction::new(sends && may_send, receives && may_receive);
        // The circuit's bearer cannot change during the call.
        self.codecs = self.codecs.like(&stream.codec);
        Ok(self.agreed.insert(stream).clone())
    }

    /// RFC 3264 clause 8: the version rises by one when the description changes, and only then.
    fn write(&mut self, description: Description) -> String {
        if self.written.as_ref() != Some(&description) {
            self.origin.version = self.origin.version.saturating_add(1);
        }
        self.written.insert(description).text(self.origin)
    }
}
