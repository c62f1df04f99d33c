//! The settings file, as it is written. [`Config`](crate::config::Config) checks it as a whole.

mod address;
mod charging;
mod daemon;
mod error;
mod isup;
mod m3ua;
mod route;
mod sip;
mod sip_address;
mod sip_limits;

use std::time::Duration;

use serde::Deserialize;

pub use address::{Host, HostPort, InvalidAddress};
pub use charging::{BesideTable, ChargingSettings};
pub use daemon::{AdminSettings, CallLimits, DaemonSettings, LogFormat, LogLevel, LogSettings};
pub use error::ConfigError;
pub(crate) use error::{InvalidSetting, nearest};
pub use isup::{EmergencyNumber, IsupSettings, M3uaSettings, Nature, PhoneContext, TrunkSettings};
pub use m3ua::{LinkSettings, LinkTransport};
pub use route::RouteSettings;
pub use sip::{DiversionHeader, Gets, PeerSettings, SipSettings, TlsSettings, UriForm, Use};
pub use sip_address::SipAddress;
pub use sip_limits::Limits;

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
    pub fn parse(text: &str) -> Result<Self, ConfigError> {
        toml::from_str(text).map_err(|error| ConfigError::of_syntax(text, &error))
    }
}

/// Checks a numeric setting.
fn check_range<T>(name: &str, value: T, least: T, most: T) -> Result<(), String>
where
    T: PartialOrd + std::fmt::Display,
{
    if value < least || value > most {
        return Err(format!("`{name}` is {value}; {least} to {most} is allowed"));
    }
    Ok(())
}

/// A setting in milliseconds as a length of time.
pub fn millis(milliseconds: u32) -> Duration {
    Duration::from_millis(milliseconds.into())
}
