//! `[limits]`, `[admin]`, `[log]` and `[daemon]`.

use std::net::{Ipv4Addr, SocketAddr};
use std::num::{NonZeroU8, NonZeroU32};
use std::path::PathBuf;

use serde::Deserialize;

/// How much traffic the gateway takes.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CallLimits {
    /// The most calls at once.
    pub calls: NonZeroU32,
    /// The most new calls in a second.
    pub calls_per_second: NonZeroU32,
    /// The most charging messages of one call that wait for their turn, in each direction.
    pub queued_tariffs: NonZeroU8,
}

impl Default for CallLimits {
    fn default() -> Self {
        Self {
            calls: NonZeroU32::MIN.saturating_add(199_999),
            calls_per_second: NonZeroU32::MIN.saturating_add(19_999),
            queued_tariffs: NonZeroU8::MIN.saturating_add(15),
        }
    }
}

/// The listener for health checks, metrics and control.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AdminSettings {
    /// Its address.
    pub listen: SocketAddr,
    /// The control socket; by default, `control.sock` in the records directory.
    pub socket: Option<PathBuf>,
    /// Whether the daemon's group may use the socket too.
    pub socket_for_group: bool,
    /// The bearer token for control over TCP. With none, that is refused.
    pub token: Option<String>,
    /// A file that holds the token. A reload reads it again.
    pub token_file: Option<PathBuf>,
}

impl Default for AdminSettings {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 9464).into(),
            socket: None,
            socket_for_group: false,
            token: None,
            token_file: None,
        }
    }
}

/// What is logged to standard error, and how.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LogSettings {
    /// The least severe level that is logged.
    pub level: LogLevel,
    /// The form of a line.
    pub format: LogFormat,
}

/// A level of severity.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LogLevel {
    /// The gateway cannot do its job.
    Error,
    /// Something was refused or lost.
    Warn,
    /// Links, calls and tariffs.
    #[default]
    Info,
    /// Whatever was ignored.
    Debug,
}

/// The form of a log line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LogFormat {
    /// For people.
    #[default]
    Text,
    /// One JSON object.
    Json,
}

/// The process.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DaemonSettings {
    /// The threads that carry calls; by default, half the processor's cores.
    pub workers: Option<NonZeroU8>,
}
