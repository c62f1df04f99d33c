//! The payload formats that a 64 kbit/s circuit can be carried in.

use std::fmt;
use std::sync::Arc;

use serde::Deserialize;

/// The encoding name of RFC 4733 digits and tones.
pub(super) const TELEPHONE_EVENT: &str = "telephone-event";
/// The RTP clock of G.711 and CLEARMODE, in hertz.
pub(super) const NARROWBAND: u32 = 8000;
/// What a media gateway is asked for besides G.711, where the settings leave the choice to it.
const FURTHER: [&str; 6] = ["G722", "G729", "G723", "GSM", "AMR", "AMR-WB"];

/// What a payload type, or a fax stream, carries.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Codec {
    /// G.711 A-law.
    Pcma,
    /// G.711 µ-law.
    Pcmu,
    /// 64 kbit/s unrestricted (RFC 4040).
    Clearmode,
    /// A speech codec that only the media gateway and the peer need to know.
    Other(Arc<Encoding>),
    /// Fax over UDPTL, with its attribute lines.
    T38(Arc<String>),
    /// RFC 4733 events at this clock rate. They go with a speech codec of the same rate.
    Events(u32),
}

/// A codec as its `a=rtpmap` and `a=fmtp` lines give it.
#[derive(Debug, PartialEq, Eq)]
pub struct Encoding {
    pub(super) name: Box<str>,
    pub(super) rate: u32,
    pub(super) channels: u8,
    pub(super) parameters: Box<str>,
}

impl Encoding {
    /// AMR has two framings, which cannot read each other.
    fn is_octet_aligned(&self) -> bool {
        let mut parameters = self.parameters.split(';').map(str::trim);
        parameters.any(|it| it.eq_ignore_ascii_case("octet-align=1"))
    }
}

impl Codec {
    /// Those that the settings can name, and that need no media gateway to describe them.
    const BASIC: [Self; 3] = [Self::Pcma, Self::Pcmu, Self::Clearmode];

    /// The encoding name in SDP and MGCP.
    pub(crate) fn name(&self) -> &str {
        match self {
            Self::Pcma => "PCMA",
            Self::Pcmu => "PCMU",
            Self::Clearmode => "CLEARMODE",
            Self::Other(encoding) => &encoding.name,
            Self::T38(_) => "image/t38",
            Self::Events(_) => TELEPHONE_EVENT,
        }
    }

    pub(super) fn rate(&self) -> u32 {
        match self {
            Self::Other(encoding) => encoding.rate,
            Self::Events(rate) => *rate,
            _ => NARROWBAND,
        }
    }

    /// The basic codec of this name.
    pub(super) fn named(name: &str) -> Option<Self> {
        (Self::BASIC.into_iter()).find(|codec| codec.name().eq_ignore_ascii_case(name))
    }

    pub(super) fn is_basic(&self) -> bool {
        matches!(self, Self::Pcma | Self::Pcmu | Self::Clearmode)
    }

    pub(super) fn is_events(&self) -> bool {
        matches!(self, Self::Events(_))
    }

    /// Whether two ends that describe these can exchange packets, whatever else they prefer.
    pub(super) fn is_like(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Other(one), Self::Other(other)) => {
                let form = |it: &Encoding| (it.rate, it.channels, it.is_octet_aligned());
                one.name.eq_ignore_ascii_case(&other.name) && form(one) == form(other)
            }
            (Self::T38(_), Self::T38(_)) => true,
            _ => self == other,
        }
    }

    /// A basic codec's static payload type (RFC 3551 table 4), or the dynamic one that we offer.
    pub(super) fn payload_type(&self) -> u8 {
        match self {
            Self::Pcma => 8,
            Self::Pcmu => 0,
            _ => 97,
        }
    }
}

/// The codecs that a call may use. At least one of them is basic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Vec<String>")]
pub struct Codecs {
    /// Places in [`Codec::BASIC`], best first.
    ranked: [Option<u8>; 3],
    telephone_event: bool,
    /// Whether any other that the media gateway has is allowed too.
    is_open: bool,
}

impl Default for Codecs {
    fn default() -> Self {
        Self {
            ranked: [0, 1, 2].map(Some),
            telephone_event: true,
            is_open: false,
        }
    }
}

fn basic(place: u8) -> Option<Codec> {
    Codec::BASIC.into_iter().nth(place.into())
}

impl Codecs {
    /// Whatever the media gateway has.
    pub fn any() -> Self {
        Self {
            is_open: true,
            ..Self::default()
        }
    }

    /// Those for speech and 3.1 kHz audio, if there are any.
    pub(crate) fn speech(self) -> Option<Self> {
        self.keep(|codec| codec != Codec::Clearmode)
    }

    /// The one for 64 kbit/s unrestricted, if it is allowed.
    pub fn unrestricted(self) -> Option<Self> {
        self.keep(|codec| codec == Codec::Clearmode).map(Self::best)
    }

    /// The best one alone.
    pub(super) fn best(self) -> Self {
        Self {
            ranked: [self.ranked.into_iter().flatten().next(), None, None],
            telephone_event: false,
            is_open: false,
        }
    }

    /// Those that fit the same bearer as `codec`.
    pub(super) fn like(self, codec: &Codec) -> Self {
        match codec {
            Codec::Clearmode => self.unrestricted(),
            _ => self.speech(),
        }
        .unwrap_or(self)
    }

    /// Those that go in an offer, which describes one bearer.
    pub(super) fn offered(self) -> Self {
        self.speech().or(self.unrestricted()).unwrap_or(self)
    }

    /// The basic ones, best first.
    pub(super) fn iter(self) -> impl Iterator<Item = Codec> {
        self.ranked.into_iter().flatten().filter_map(basic)
    }

    /// The names to ask a media gateway for.
    pub(super) fn names(self) -> String {
        let basic = Vec::from_iter(self.iter());
        let further = FURTHER.into_iter().filter(|_| self.is_open);
        let events = self.telephone_event.then_some(TELEPHONE_EVENT);
        Vec::from_iter(basic.iter().map(Codec::name).chain(further).chain(events)).join(";")
    }

    pub(super) fn contains(self, codec: &Codec) -> bool {
        match codec {
            Codec::Events(_) => self.telephone_event,
            Codec::Other(_) | Codec::T38(_) => self.is_open,
            _ => self.iter().any(|it| it == *codec),
        }
    }

    /// Where the settings put a codec. Without a list, all are equal.
    pub(super) fn rank(self, codec: &Codec) -> Option<usize> {
        (self.iter().position(|it| it == *codec)).filter(|_| !self.is_open)
    }

    fn keep(self, wanted: impl Fn(Codec) -> bool) -> Option<Self> {
        let ranked = (self.ranked).map(|slot| slot.filter(|it| basic(*it).is_some_and(&wanted)));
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
            is_open: false,
        };
        for name in names {
            if name.eq_ignore_ascii_case(TELEPHONE_EVENT) {
                codecs.telephone_event = true;
                continue;
            }
            let codec = Codec::named(&name).ok_or_else(|| {
                format!("unknown codec {name:?}: allowed are PCMA, PCMU, CLEARMODE and {TELEPHONE_EVENT}")
            })?;
            if codecs.contains(&codec) {
                return Err(format!("the codec {name} is listed twice"));
            }
            if let Some(slot) = codecs.ranked.iter_mut().find(|slot| slot.is_none()) {
                *slot = (0..3).find(|place| basic(*place).as_ref() == Some(&codec));
            }
        }
        codecs
            .keep(|_| true)
            .ok_or_else(|| "at least one of PCMA, PCMU and CLEARMODE is needed".to_owned())
    }
}

impl fmt::Display for Codecs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let basic = Vec::from_iter(self.iter());
        f.write_str(&Vec::from_iter(basic.iter().map(Codec::name)).join(", "))
    }
}
