//! The payload formats that a 64 kbit/s circuit can be carried in.

use std::fmt;

use serde::Deserialize;

/// The encoding name of RFC 4733 digits and tones.
pub(super) const TELEPHONE_EVENT: &str = "telephone-event";

/// The encoding of a circuit's octets in RTP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Codec {
    /// G.711 A-law.
    Pcma,
    /// G.711 µ-law.
    Pcmu,
    /// 64 kbit/s unrestricted (RFC 4040).
    Clearmode,
}

impl Codec {
    const ALL: [Self; 3] = [Self::Pcma, Self::Pcmu, Self::Clearmode];

    /// The encoding name in SDP and MGCP.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Pcma => "PCMA",
            Self::Pcmu => "PCMU",
            Self::Clearmode => "CLEARMODE",
        }
    }

    pub(super) fn named(name: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|codec| codec.name().eq_ignore_ascii_case(name))
    }

    /// The static payload type (RFC 3551 table 4), or the dynamic one that we offer.
    pub(super) fn payload_type(self) -> u8 {
        match self {
            Self::Pcma => 8,
            Self::Pcmu => 0,
            Self::Clearmode => 97,
        }
    }
}

/// The codecs that a call may use, best first. Never empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Vec<String>")]
pub struct Codecs {
    ranked: [Option<Codec>; 3],
    telephone_event: bool,
}

impl Default for Codecs {
    fn default() -> Self {
        Self {
            ranked: Codec::ALL.map(Some),
            telephone_event: true,
        }
    }
}

impl Codecs {
    /// Those for speech and 3.1 kHz audio, if there are any.
    pub(crate) fn speech(self) -> Option<Self> {
        self.keep(|codec| codec != Codec::Clearmode)
    }

    /// The one for 64 kbit/s unrestricted, if it is allowed.
    pub fn unrestricted(self) -> Option<Self> {
        let clear = self.keep(|codec| codec == Codec::Clearmode)?;
        Some(Self {
            telephone_event: false,
            ..clear
        })
    }

    /// Those that fit the same bearer as `codec`.
    pub(super) fn like(self, codec: Codec) -> Self {
        match codec {
            Codec::Clearmode => self.unrestricted(),
            Codec::Pcma | Codec::Pcmu => self.speech(),
        }
        .unwrap_or(self)
    }

    /// Those that go in an offer, which describes one bearer.
    pub(super) fn offered(self) -> Self {
        self.speech().or(self.unrestricted()).unwrap_or(self)
    }

    pub(super) fn iter(self) -> impl Iterator<Item = Codec> {
        self.ranked.into_iter().flatten()
    }

    pub(super) fn contains(self, codec: Codec) -> bool {
        self.ranked.contains(&Some(codec))
    }

    pub(super) fn telephone_event(self) -> bool {
        self.telephone_event
    }

    fn keep(self, wanted: impl Fn(Codec) -> bool) -> Option<Self> {
        let ranked = self.ranked.map(|slot| slot.filter(|codec| wanted(*codec)));
        let kept = Self { ranked, ..self };
        kept.iter().next().map(|_| kept)
    }
}

impl TryFrom<Vec<String>> for Codecs {
    type Error = String;

    fn try_from(names: Vec<String>) -> Result<Self, String> {
        let mut codecs = Self {
            ranked: [None; 3],
            telephone_event: false,
        };
        for name in names {
            if name.eq_ignore_ascii_case(TELEPHONE_EVENT) {
                codecs.telephone_event = true;
                continue;
            }
            let codec = Codec::named(&name).ok_or_else(|| {
                format!("unknown codec {name:?}: allowed are PCMA, PCMU, CLEARMODE and {TELEPHONE_EVENT}")
            })?;
            if codecs.contains(codec) {
                return Err(format!("the codec {name} is listed twice"));
            }
            if let Some(slot) = codecs.ranked.iter_mut().find(|slot| slot.is_none()) {
                *slot = Some(codec);
            }
        }
        codecs
            .keep(|_| true)
            .ok_or_else(|| "at least one of PCMA, PCMU and CLEARMODE is needed".to_owned())
    }
}

impl fmt::Display for Codecs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.iter().map(Codec::name).collect::<Vec<_>>().join(", "))
    }
}
