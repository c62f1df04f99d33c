//! What the media gateway says that a connection receives (RFC 3435 clause 2.6).

use std::net::SocketAddr;

use super::codec::{Codec, Codecs};
use super::received::{Received, Section};
use super::sdp::{Format, SdpError};

const MAX_FORMATS: usize = 24;

/// A connection's own description, or all that its descriptions have said so far.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LocalDescription {
    /// Where it receives the stream that it described first.
    address: SocketAddr,
    audio: Option<SocketAddr>,
    /// Empty if it names no codec that can be used, so that the settings must decide.
    formats: Vec<Format>,
    fax: Option<Box<(SocketAddr, Codec)>>,
}

impl LocalDescription {
    /// Reads the SDP in a response.
    pub fn parse(body: &[u8]) -> Result<Self, SdpError> {
        let received = Received::parse(body)?;
        let address_of = |section: Section<'_>| match section.address()? {
            empty if empty.ip().is_unspecified() => Err(SdpError::Address(empty.ip().to_string())),
            address => Ok(address),
        };
        let section = received.sections().find(|it| it.is_audio());
        let formats = section.into_iter().flat_map(Section::formats);
        let audio = section.map(address_of).transpose()?;
        let fax = (received.sections()).find_map(|it| Some((address_of(it).ok()?, it.fax()?)));
        Ok(Self {
            address: audio
                .or(fax.as_ref().map(|it| it.0))
                .ok_or(SdpError::NoAudio)?,
            audio,
            formats: formats.take(MAX_FORMATS).collect(),
            fax: fax.map(Box::new),
        })
    }

    /// Where it receives audio or, if it has none, fax.
    pub fn address(&self) -> SocketAddr {
        self.audio.unwrap_or(self.address)
    }

    pub(super) fn address_for(&self, codec: &Codec) -> SocketAddr {
        match (codec, &self.fax) {
            (Codec::T38(_), Some(fax)) => fax.0,
            _ => self.address(),
        }
    }

    pub(super) fn formats(&self) -> &[Format] {
        &self.formats
    }

    /// Its own number and parameters for a codec.
    pub(super) fn format_for(&self, codec: &Codec) -> Option<Format> {
        let listed = self.formats.iter().find(|it| it.1.is_like(codec)).cloned();
        let fax = self.fax.as_ref().filter(|it| it.1.is_like(codec));
        listed.or(fax.map(|it| (0, it.1.clone())))
    }

    /// Forgets the formats that the call may not use.
    pub(super) fn restrict(&mut self, codecs: Codecs) {
        self.formats.retain(|(_, codec)| codecs.contains(codec));
        if self.formats.iter().all(|(_, codec)| codec.is_events()) {
            self.formats.clear();
        }
        self.formats.shrink_to_fit();
    }

    /// Takes a later description. That lists only the codecs of the last command, so the others
    /// are kept. `offered` stands in for them if none was named before.
    pub(super) fn update(&mut self, later: Self, offered: &[Format]) {
        if !later.formats.is_empty() {
            let is_kept = |(number, codec): &&Format| {
                let is_replaced = |it: &Format| it.0 == *number || it.1.is_like(codec);
                !matches!(codec, Codec::T38(_)) && !later.formats.iter().any(is_replaced)
            };
            let earlier = if self.formats.is_empty() {
                offered
            } else {
                &self.formats
            };
            let all = later.formats.iter().chain(earlier.iter().filter(is_kept));
            self.formats = all.take(MAX_FORMATS).cloned().collect();
        }
        self.audio = later.audio.or(self.audio);
        self.fax = later.fax.or(self.fax.take());
    }
}
