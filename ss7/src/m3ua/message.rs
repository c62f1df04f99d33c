//! The messages and their parameters (RFC 4666 section 3).

use std::fmt;
use std::ops::RangeInclusive;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{PointCode, Transfer};

/// Declares [`Kind`] from one table of classes, types and names.
macro_rules! kinds {
    ($($(#[$doc:meta])* $kind:ident = ($class:literal, $code:literal, $name:literal),)*) => {
        /// A message's class and type (RFC 4666 3.1.2). It displays as the RFC's abbreviation.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[serde(rename_all = "kebab-case")]
        #[non_exhaustive]
        pub enum Kind {
            $($(#[$doc])* $kind,)*
        }

        impl Kind {
            pub(super) fn from_codes(class: u8, code: u8) -> Option<Self> {
                match (class, code) {
                    $(($class, $code) => Some(Self::$kind),)*
                    _ => None,
                }
            }

            pub(super) fn codes(self) -> (u8, u8) {
                match self {
                    $(Self::$kind => ($class, $code),)*
                }
            }
        }

        impl fmt::Display for Kind {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(match self {
                    $(Self::$kind => $name,)*
                })
            }
        }
    };
}

kinds! {
    /// Error.
    Error = (0, 0, "ERR"),
    /// Notify.
    Notify = (0, 1, "NTFY"),
    /// Payload data.
    Data = (1, 1, "DATA"),
    /// Destination unavailable.
    Duna = (2, 1, "DUNA"),
    /// Destination available.
    Dava = (2, 2, "DAVA"),
    /// Destination state audit.
    Daud = (2, 3, "DAUD"),
    /// Signalling congestion.
    Scon = (2, 4, "SCON"),
    /// Destination user part unavailable.
    Dupu = (2, 5, "DUPU"),
    /// Destination restricted.
    Drst = (2, 6, "DRST"),
    /// ASP up.
    AspUp = (3, 1, "ASPUP"),
    /// ASP down.
    AspDown = (3, 2, "ASPDN"),
    /// Heartbeat.
    Beat = (3, 3, "BEAT"),
    /// ASP up acknowledgement.
    AspUpAck = (3, 4, "ASPUP ACK"),
    /// ASP down acknowledgement.
    AspDownAck = (3, 5, "ASPDN ACK"),
    /// Heartbeat acknowledgement.
    BeatAck = (3, 6, "BEAT ACK"),
    /// ASP active.
    AspActive = (4, 1, "ASPAC"),
    /// ASP inactive.
    AspInactive = (4, 2, "ASPIA"),
    /// ASP active acknowledgement.
    AspActiveAck = (4, 3, "ASPAC ACK"),
    /// ASP inactive acknowledgement.
    AspInactiveAck = (4, 4, "ASPIA ACK"),
    /// Registration request. Routing key management is recognised, but its keys are not read.
    RegistrationRequest = (9, 1, "REG REQ"),
    /// Registration response.
    RegistrationResponse = (9, 2, "REG RSP"),
    /// Deregistration request.
    DeregistrationRequest = (9, 3, "DEREG REQ"),
    /// Deregistration response.
    DeregistrationResponse = (9, 4, "DEREG RSP"),
}

/// An M3UA message, with a field for each parameter.
///
/// A decoded message has the parameters that are mandatory for its kind. Parameters that have no
/// field here are skipped.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Message {
    /// The class and type.
    pub kind: Kind,
    /// Error Code.
    pub error_code: Option<ErrorCode>,
    /// Status.
    pub status: Option<Status>,
    /// ASP Identifier.
    pub asp_identifier: Option<u32>,
    /// Traffic Mode Type.
    pub traffic_mode: Option<TrafficMode>,
    /// Network Appearance.
    pub network_appearance: Option<u32>,
    /// Routing Context; empty if absent.
    pub routing_contexts: Vec<u32>,
    /// Protocol Data.
    pub transfer: Option<Transfer>,
    /// Affected Point Code; empty if absent.
    pub affected: Vec<AffectedPointCode>,
    /// Congestion Indications: 0 for none, up to 3.
    pub congestion_level: Option<u8>,
    /// User/Cause.
    pub user_cause: Option<UserCause>,
    /// Heartbeat Data.
    pub heartbeat_data: Option<Bytes>,
    /// Diagnostic Information.
    pub diagnostic: Option<Bytes>,
    /// INFO String.
    pub info: Option<Bytes>,
}

impl Message {
    /// A message without parameters.
    pub fn new(kind: Kind) -> Self {
        Self {
            kind,
            error_code: None,
            status: None,
            asp_identifier: None,
            traffic_mode: None,
            network_appearance: None,
            routing_contexts: Vec::new(),
            transfer: None,
            affected: Vec::new(),
            congestion_level: None,
            user_cause: None,
            heartbeat_data: None,
            diagnostic: None,
            info: None,
        }
    }

    /// A DATA message.
    pub fn data(transfer: Transfer) -> Self {
        Self {
            transfer: Some(transfer),
            ..Self::new(Kind::Data)
        }
    }

    /// The SCTP stream for this message, of `streams` outbound ones (RFC 4666 1.4.7).
    ///
    /// DATA is spread by SLS, and keeps off stream 0 unless there is no other.
    pub fn stream(&self, streams: u16) -> u16 {
        let transfer = self.transfer.as_ref();
        transfer
            .and_then(|transfer| u16::from(transfer.sls).checked_rem(streams.saturating_sub(1)))
            .map_or(0, |index| index + 1)
    }
}

/// How the active ASPs of one application server divide its traffic (RFC 4666 3.7.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum TrafficMode {
    /// One takes everything.
    Override = 1,
    /// Each takes a share.
    #[serde(alias = "load-share", alias = "load-sharing")]
    Loadshare = 2,
    /// Each gets a copy.
    Broadcast = 3,
}

/// One entry of the Affected Point Code parameter (RFC 4666 3.4.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct AffectedPointCode {
    /// How many of the lowest bits are wildcards.
    pub mask: u8,
    /// The point code, of up to 24 bits.
    pub point_code: u32,
}

impl AffectedPointCode {
    /// Whether the entry names this point code.
    pub fn covers(self, point_code: PointCode) -> bool {
        self.range().contains(&point_code.into())
    }

    pub(super) fn range(self) -> RangeInclusive<u32> {
        let wildcards = (1 << self.mask.min(24)) - 1;
        self.point_code & !wildcards..=self.point_code | wildcards
    }
}

impl From<PointCode> for AffectedPointCode {
    fn from(point_code: PointCode) -> Self {
        Self {
            mask: 0,
            point_code: point_code.into(),
        }
    }
}

/// The User/Cause parameter of DUPU (RFC 4666 3.4.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct UserCause {
    /// The service indicator of the unavailable user part: 5 for ISUP.
    pub user: u16,
    /// Why: 0 unknown, 1 unequipped, 2 inaccessible.
    pub cause: u16,
}

/// Declares a 32-bit code that keeps unknown values, with a constant and words for each known one.
macro_rules! code {
    ($(#[$doc:meta])* $code:ident { $($name:ident = $value:literal $words:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub struct $code(pub u32);

        impl $code {
            $(#[doc = concat!("\"", $words, "\".")] pub const $name: Self = Self($value);)*
        }

        impl fmt::Display for $code {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self.0 {
                    $($value => f.write_str($words),)*
                    other => write!(f, "code {other:#04x}"),
                }
            }
        }
    };
}

code! {
    /// The reason in an ERR (RFC 4666 3.8.1).
    ErrorCode {
        INVALID_VERSION = 0x01 "invalid version",
        UNSUPPORTED_MESSAGE_CLASS = 0x03 "unsupported message class",
        UNSUPPORTED_MESSAGE_TYPE = 0x04 "unsupported message type",
        UNSUPPORTED_TRAFFIC_MODE = 0x05 "unsupported traffic mode",
        UNEXPECTED_MESSAGE = 0x06 "unexpected message",
        PROTOCOL_ERROR = 0x07 "protocol error",
        INVALID_STREAM = 0x09 "invalid stream identifier",
        MANAGEMENT_BLOCKING = 0x0D "refused by management blocking",
        ASP_IDENTIFIER_REQUIRED = 0x0E "ASP identifier required",
        INVALID_ASP_IDENTIFIER = 0x0F "invalid ASP identifier",
        INVALID_PARAMETER_VALUE = 0x11 "invalid parameter value",
        PARAMETER_FIELD_ERROR = 0x12 "parameter field error",
        UNEXPECTED_PARAMETER = 0x13 "unexpected parameter",
        DESTINATION_STATUS_UNKNOWN = 0x14 "destination status unknown",
        INVALID_NETWORK_APPEARANCE = 0x15 "invalid network appearance",
        MISSING_PARAMETER = 0x16 "missing parameter",
        INVALID_ROUTING_CONTEXT = 0x19 "invalid routing context",
        NO_CONFIGURED_AS = 0x1A "no application server is configured for the ASP",
    }
}

code! {
    /// What a NTFY reports: the status type in the high half, its information in the low half
    /// (RFC 4666 3.8.2).
    Status {
        AS_INACTIVE = 0x0001_0002 "application server inactive",
        AS_ACTIVE = 0x0001_0003 "application server active",
        AS_PENDING = 0x0001_0004 "application server pending",
        INSUFFICIENT_ASPS = 0x0002_0001 "too few ASPs active",
        ALTERNATE_ASP_ACTIVE = 0x0002_0002 "alternate ASP active",
        ASP_FAILURE = 0x0002_0003 "ASP failure",
    }
}
