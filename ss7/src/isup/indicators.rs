//! The parameters that are made of bit fields.

use serde::{Deserialize, Serialize};

use super::codes::code_points;
use super::message::too_short;
use super::{Error, Parameter, ParameterCode};

/// Defines a parameter of one or two octets. Each field has its bits, counted from bit A as 0.
/// Octets after the first `$least` may be missing, and further ones are ignored.
macro_rules! indicators {
    ($(#[$doc:meta])* $name:ident, $code:ident, $least:literal..=$octets:literal {
        $($(#[$field_doc:meta])* $field:ident: $type:tt = $bits:expr,)*
    }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
        #[non_exhaustive]
        pub struct $name {
            $($(#[$field_doc])* pub $field: $type,)*
        }

        impl Parameter for $name {
            const CODE: ParameterCode = ParameterCode::$code;

            fn decode(value: &[u8]) -> Result<Self, Error> {
                if value.get(..$least).is_none() {
                    return Err(too_short::<Self>(value));
                }
                let octet = |index| value.get(index).copied().unwrap_or(0);
                let word = u16::from_le_bytes([octet(0), octet(1)]);
                Ok(Self { $($field: indicators!(@from $type, extract(word, $bits)),)* })
            }

            fn encode(&self, out: &mut impl Extend<u8>) {
                let word = 0 $(| place(self.$field.into(), $bits))*;
                out.extend(word.to_le_bytes().into_iter().take($octets));
            }
        }
    };
    (@from bool, $value:expr) => { $value != 0 };
    (@from u8, $value:expr) => { $value };
    (@from $type:tt, $value:expr) => { $type($value) };
}

type Bits = std::ops::Range<u32>;

fn extract(word: u16, bits: Bits) -> u8 {
    (word >> bits.start & ((1 << bits.len()) - 1)) as u8
}

fn place(value: u8, bits: Bits) -> u16 {
    (u16::from(value) & ((1 << bits.len()) - 1)) << bits.start
}

/// Makes a set of code points a parameter of one octet, of which `$used` are the bits in use.
macro_rules! octet_parameter {
    ($name:ident, $code:ident, $used:expr) => {
        impl Parameter for $name {
            const CODE: ParameterCode = ParameterCode::$code;

            fn decode(value: &[u8]) -> Result<Self, Error> {
                let octet = value.first().ok_or_else(|| too_short::<Self>(value))?;
                Ok(Self(octet & $used))
            }

            fn encode(&self, out: &mut impl Extend<u8>) {
                out.extend([self.0.min($used)]);
            }
        }
    };
}

code_points! {
    /// The continuity check indicator.
    ContinuityCheck {
        NOT_REQUIRED = 0 "not required",
        THIS_CIRCUIT = 1 "required on this circuit",
        PREVIOUS_CIRCUIT = 2 "performed on a previous circuit",
    }
}

indicators! {
    /// The nature of connection indicators (Q.763 3.35).
    NatureOfConnection, NATURE_OF_CONNECTION_INDICATORS, 1..=1 {
        /// Satellite circuits in the connection, 0 to 2.
        satellites: u8 = 0..2,
        /// Whether a COT will follow.
        continuity_check: ContinuityCheck = 2..4,
        /// An outgoing echo control device is included.
        echo_control: bool = 4..5,
    }
}

code_points! {
    /// The ISDN user part preference indicator.
    IsupPreference {
        PREFERRED = 0 "preferred all the way",
        NOT_REQUIRED = 1 "not required all the way",
        REQUIRED = 2 "required all the way",
    }
}

indicators! {
    /// The forward call indicators (Q.763 3.23).
    ForwardCallIndicators, FORWARD_CALL_INDICATORS, 2..=2 {
        /// To be treated as an international call.
        international: bool = 0..1,
        /// The end-to-end method indicator.
        end_to_end_method: u8 = 1..3,
        /// Interworking was encountered.
        interworking: bool = 3..4,
        /// End-to-end information is available.
        end_to_end_information: bool = 4..5,
        /// ISUP was used all the way.
        isup_all_the_way: bool = 5..6,
        /// Whether ISUP is wanted all the way.
        isup_preference: IsupPreference = 6..8,
        /// The originating access is ISDN.
        isdn_access: bool = 8..9,
        /// The SCCP method indicator.
        sccp_method: u8 = 9..11,
        /// Bits M to P, for national use.
        national: u8 = 12..16,
    }
}

code_points! {
    /// The charge indicator.
    Charge {
        NO_INDICATION = 0 "no indication",
        NO_CHARGE = 1 "no charge",
        CHARGE = 2 "charge",
    }
}

code_points! {
    /// The called party's status indicator.
    CalledStatus {
        NO_INDICATION = 0 "no indication",
        SUBSCRIBER_FREE = 1 "subscriber free",
        CONNECT_WHEN_FREE = 2 "connect when free",
    }
}

indicators! {
    /// The backward call indicators (Q.763 3.5).
    BackwardCallIndicators, BACKWARD_CALL_INDICATORS, 2..=2 {
        /// Whether the call is chargeable.
        charge: Charge = 0..2,
        /// `SUBSCRIBER_FREE` means that the called party is being alerted.
        called_status: CalledStatus = 2..4,
        /// 0 no indication, 1 ordinary subscriber, 2 payphone.
        called_category: u8 = 4..6,
        /// The end-to-end method indicator.
        end_to_end_method: u8 = 6..8,
        /// Interworking was encountered.
        interworking: bool = 8..9,
        /// End-to-end information is available.
        end_to_end_information: bool = 9..10,
        /// ISUP was used all the way.
        isup_all_the_way: bool = 10..11,
        /// Holding is requested.
        holding: bool = 11..12,
        /// The terminating access is ISDN.
        isdn_access: bool = 12..13,
        /// An incoming echo control device is included.
        echo_control: bool = 13..14,
        /// The SCCP method indicator.
        sccp_method: u8 = 14..16,
    }
}

impl BackwardCallIndicators {
    /// A chargeable call to an ordinary subscriber, with ISUP all the way.
    pub fn new(called_status: CalledStatus) -> Self {
        Self {
            charge: Charge::CHARGE,
            called_status,
            called_category: 1,
            isup_all_the_way: true,
            ..Self::default()
        }
    }
}

indicators! {
    /// The optional backward call indicators (Q.763 3.37).
    OptionalBackwardCallIndicators, OPTIONAL_BACKWARD_CALL_INDICATORS, 1..=1 {
        /// Tones or an announcement can be heard.
        in_band_information: bool = 0..1,
        /// Call diversion may occur.
        diversion_may_occur: bool = 1..2,
        /// An SGM follows.
        simple_segmentation: bool = 2..3,
        /// The called party is an MLPP user.
        mlpp_user: bool = 3..4,
    }
}

code_points! {
    /// What a CPG reports.
    Progress {
        ALERTING = 1 "alerting",
        PROGRESS = 2 "progress",
        IN_BAND_INFORMATION = 3 "in-band information available",
        FORWARDED_ON_BUSY = 4 "call forwarded on busy",
        FORWARDED_ON_NO_REPLY = 5 "call forwarded on no reply",
        FORWARDED_UNCONDITIONAL = 6 "call forwarded unconditional",
    }
}

indicators! {
    /// The event information (Q.763 3.21).
    EventInformation, EVENT_INFORMATION, 1..=1 {
        /// The event.
        event: Progress = 0..7,
        /// The event may not be presented to the caller.
        presentation_restricted: bool = 7..8,
    }
}

impl From<Progress> for EventInformation {
    fn from(event: Progress) -> Self {
        Self {
            event,
            presentation_restricted: false,
        }
    }
}

code_points! {
    /// The redirecting indicator.
    Redirecting {
        NONE = 0 "no redirection",
        REROUTED = 1 "call rerouted",
        REROUTED_ALL_RESTRICTED = 2 "call rerouted, all redirection information restricted",
        DIVERTED = 3 "call diverted",
        DIVERTED_ALL_RESTRICTED = 4 "call diverted, all redirection information restricted",
        REROUTED_NUMBER_RESTRICTED = 5 "call rerouted, redirection number restricted",
        DIVERTED_NUMBER_RESTRICTED = 6 "call diverted, redirection number restricted",
    }
}

code_points! {
    /// Why a call was diverted.
    RedirectionReason {
        UNKNOWN = 0 "unknown",
        USER_BUSY = 1 "user busy",
        NO_REPLY = 2 "no reply",
        UNCONDITIONAL = 3 "unconditional",
        DEFLECTION_DURING_ALERTING = 4 "deflection during alerting",
        DEFLECTION_IMMEDIATE = 5 "deflection immediate response",
        NOT_REACHABLE = 6 "mobile subscriber not reachable",
    }
}

indicators! {
    /// The redirection information (Q.763 3.45). Older exchanges send only its first octet.
    RedirectionInformation, REDIRECTION_INFORMATION, 1..=2 {
        /// The kind of redirection, and what may be shown of it.
        indicator: Redirecting = 0..3,
        /// The reason for the first diversion.
        original_reason: RedirectionReason = 4..8,
        /// Diversions so far, 1 to 5.
        counter: u8 = 8..11,
        /// The reason for the last diversion.
        reason: RedirectionReason = 12..16,
    }
}

code_points! {
    /// The calling party's category (Q.763 3.11).
    Category {
        UNKNOWN = 0 "unknown",
        OPERATOR_FRENCH = 1 "operator, French",
        OPERATOR_ENGLISH = 2 "operator, English",
        OPERATOR_GERMAN = 3 "operator, German",
        OPERATOR_RUSSIAN = 4 "operator, Russian",
        OPERATOR_SPANISH = 5 "operator, Spanish",
        ORDINARY = 10 "ordinary subscriber",
        PRIORITY = 11 "subscriber with priority",
        DATA = 12 "data call",
        TEST = 13 "test call",
        PAYPHONE = 15 "payphone",
    }
}
octet_parameter!(Category, CALLING_PARTY_CATEGORY, u8::MAX);

code_points! {
    /// The transmission medium requirement (Q.763 3.54).
    TransmissionMedium {
        SPEECH = 0 "speech",
        UNRESTRICTED_64K = 2 "64 kbit/s unrestricted",
        AUDIO_3_1_KHZ = 3 "3.1 kHz audio",
        PREFERRED_64K = 6 "64 kbit/s preferred",
    }
}
octet_parameter!(TransmissionMedium, TRANSMISSION_MEDIUM_REQUIREMENT, u8::MAX);

/// The hop counter (Q.763 3.80). A value above 31 is sent as 31.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HopCounter(pub u8);
octet_parameter!(HopCounter, HOP_COUNTER, 0x1F);

code_points! {
    /// Who suspended or resumed the call (Q.763 3.52).
    SuspendResume {
        SUBSCRIBER = 0 "subscriber initiated",
        NETWORK = 1 "network initiated",
    }
}
octet_parameter!(SuspendResume, SUSPEND_RESUME_INDICATORS, 1);

code_points! {
    /// The result in a COT (Q.763 3.18).
    Continuity {
        FAILED = 0 "continuity check failed",
        SUCCESSFUL = 1 "continuity check successful",
    }
}
octet_parameter!(Continuity, CONTINUITY_INDICATORS, 1);

code_points! {
    /// The circuit group supervision message type (Q.763 3.13).
    Supervision {
        MAINTENANCE = 0 "maintenance oriented",
        HARDWARE = 1 "hardware failure oriented",
    }
}
octet_parameter!(Supervision, CIRCUIT_GROUP_SUPERVISION_MESSAGE_TYPE, 3);
