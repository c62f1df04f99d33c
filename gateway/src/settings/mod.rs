//! The settings file, as it is written. [`Plan`](crate::plan::Plan) checks it as a whole.

mod charging;
mod daemon;
mod isup;
mod mistake;
mod route;
mod sip;

use serde::Deserialize;

pub use charging::{BesideTable, ChargingSettings};
pub use daemon::{AdminSettings, CallLimits, DaemonSettings, LogFormat, LogLevel, LogSettings};
pub use isup::{IsupSettings, M3uaSettings, Nature, TrunkSettings};
pub use mistake::{Mistake, Problem, nearest};
pub use route::RouteSettings;
pub use sip::{DiversionHeader, Gets, PeerSettings, SipSettings, UriForm, Use};

use crate::media::MediaSettings;
use crate::records::RecordSettings;

/// Everything in `gateway.toml`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    /// `[isup]`.
    pub isup: IsupSettings,
    /// `[[m3ua.link]]`.
    #[serde(default)]
    pub m3ua: M3uaSettings,
    /// `[sip]`.
    pub sip: SipSettings,
    /// `[[route]]`.
    #[serde(default)]
    pub route: Vec<RouteSettings>,
    /// `[media]`, which trunks with circuits need.
    pub media: Option<MediaSettings>,
    /// `[charging]`.
    pub charging: ChargingSettings,
    /// `[records]`.
    #[serde(default)]
    pub records: RecordSettings,
    /// `[limits]`.
    #[serde(default)]
    pub limits: CallLimits,
    /// `[admin]`.
    #[serde(default)]
    pub admin: AdminSettings,
    /// `[log]`.
    #[serde(default)]
    pub log: LogSettings,
    /// `[daemon]`.
    #[serde(default)]
    pub daemon: DaemonSettings,
}

impl Settings {
    /// Reads the text of a settings file.
    pub fn parse(text: &str) -> Result<Self, Mistake> {
        toml::from_str(text).map_err(|error| Mistake::of_syntax(text, &error))
    }
}
