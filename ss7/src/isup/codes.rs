//! The code points of Q.763.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Defines a set of code points. Any value can be held, because networks add their own.
macro_rules! code_points {
    ($(#[$doc:meta])* $set:ident { $($name:ident = $value:literal $text:literal,)* }) => {
        $(#[$doc])*
        #[derive(
            Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash,
            serde::Serialize, serde::Deserialize,
        )]
        #[serde(transparent)]
        pub struct $set(pub u8);

        impl $set {
            $(#[doc = $text] pub const $name: Self = Self($value);)*

            /// The standard's name for this value, if it has one.
            pub fn name(self) -> Option<&'static str> {
                match self.0 {
                    $($value => Some($text),)*
                    _ => None,
                }
            }
        }

        impl From<u8> for $set {
            fn from(value: u8) -> Self {
                Self(value)
            }
        }

        impl From<$set> for u8 {
            fn from(value: $set) -> Self {
                value.0
            }
        }

        impl std::fmt::Display for $set {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                match self.name() {
                    Some(name) => f.pad(name),
                    None => write!(f, "0x{:02X}", self.0),
                }
            }
        }
    };
}
pub(crate) use code_points;

/// A circuit identification code, 0 to 4095.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(try_from = "u16", into = "u16")]
pub struct Cic(u16);

impl Cic {
    /// The highest code.
    pub const MAX: Self = Self(0x0FFF);

    /// The circuit with this code, if it is in range.
    pub const fn new(code: u16) -> Option<Self> {
        if code <= Self::MAX.0 {
            Some(Self(code))
        } else {
            None
        }
    }

    /// The code.
    pub const fn get(self) -> u16 {
        self.0
    }

    /// The signalling link selection that keeps this circuit's messages in order.
    pub const fn sls(self) -> u8 {
        (self.0 & 0x0F) as u8
    }

    /// Reads the field as it is sent; its four spare bits are ignored.
    pub const fn from_octets(octets: [u8; 2]) -> Self {
        Self(u16::from_le_bytes(octets) & Self::MAX.0)
    }
}

impl TryFrom<u16> for Cic {
    type Error = super::Error;

    fn try_from(code: u16) -> Result<Self, Self::Error> {
        Self::new(code).ok_or(super::Error::CicRange(code))
    }
}

impl From<Cic> for u16 {
    fn from(cic: Cic) -> Self {
        cic.0
    }
}

impl fmt::Display for Cic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

code_points! {
    /// A message type (Q.763 table 4).
    MessageType {
        IAM = 0x01 "IAM", SAM = 0x02 "SAM", INR = 0x03 "INR", INF = 0x04 "INF",
        COT = 0x05 "COT", ACM = 0x06 "ACM", CON = 0x07 "CON", FOT = 0x08 "FOT",
        ANM = 0x09 "ANM", REL = 0x0C "REL", SUS = 0x0D "SUS", RES = 0x0E "RES",
        RLC = 0x10 "RLC", CCR = 0x11 "CCR", RSC = 0x12 "RSC", BLO = 0x13 "BLO",
        UBL = 0x14 "UBL", BLA = 0x15 "BLA", UBA = 0x16 "UBA", GRS = 0x17 "GRS",
        CGB = 0x18 "CGB", CGU = 0x19 "CGU", CGBA = 0x1A "CGBA", CGUA = 0x1B "CGUA",
        FAR = 0x1F "FAR", FAA = 0x20 "FAA", FRJ = 0x21 "FRJ", LPA = 0x24 "LPA",
        PAM = 0x28 "PAM", GRA = 0x29 "GRA", CQM = 0x2A "CQM", CQR = 0x2B "CQR",
        CPG = 0x2C "CPG", USR = 0x2D "USR", UCIC = 0x2E "UCIC", CFN = 0x2F "CFN",
        OLM = 0x30 "OLM", CRG = 0x31 "CRG", NRM = 0x32 "NRM", FAC = 0x33 "FAC",
        UPT = 0x34 "UPT", UPA = 0x35 "UPA", IDR = 0x36 "IDR", IRS = 0x37 "IRS",
        SGM = 0x38 "SGM", LOP = 0x40 "LOP", APM = 0x41 "APM", PRI = 0x42 "PRI",
        SDM = 0x43 "SDM",
    }
}

code_points! {
    /// A parameter's name code (Q.763 table 5).
    ParameterCode {
        CALL_REFERENCE = 0x01 "call reference",
        TRANSMISSION_MEDIUM_REQUIREMENT = 0x02 "transmission medium requirement",
        ACCESS_TRANSPORT = 0x03 "access transport",
        CALLED_PARTY_NUMBER = 0x04 "called party number",
        SUBSEQUENT_NUMBER = 0x05 "subsequent number",
        NATURE_OF_CONNECTION_INDICATORS = 0x06 "nature of connection indicators",
        FORWARD_CALL_INDICATORS = 0x07 "forward call indicators",
        OPTIONAL_FORWARD_CALL_INDICATORS = 0x08 "optional forward call indicators",
        CALLING_PARTY_CATEGORY = 0x09 "calling party's category",
        CALLING_PARTY_NUMBER = 0x0A "calling party number",
        REDIRECTING_NUMBER = 0x0B "redirecting number",
        REDIRECTION_NUMBER = 0x0C "redirection number",
        CONNECTION_REQUEST = 0x0D "connection request",
        INFORMATION_REQUEST_INDICATORS = 0x0E "information request indicators",
        INFORMATION_INDICATORS = 0x0F "information indicators",
        CONTINUITY_INDICATORS = 0x10 "continuity indicators",
        BACKWARD_CALL_INDICATORS = 0x11 "backward call indicators",
        CAUSE_INDICATORS = 0x12 "cause indicators",
        REDIRECTION_INFORMATION = 0x13 "redirection information",
        CIRCUIT_GROUP_SUPERVISION_MESSAGE_TYPE = 0x15 "circuit group supervision message type",
        RANGE_AND_STATUS = 0x16 "range and status",
        FACILITY_INDICATOR = 0x18 "facility indicator",
        CLOSED_USER_GROUP_INTERLOCK_CODE = 0x1A "closed user group interlock code",
        USER_SERVICE_INFORMATION = 0x1D "user service information",
        SIGNALLING_POINT_CODE = 0x1E "signalling point code",
        USER_TO_USER_INFORMATION = 0x20 "user-to-user information",
        CONNECTED_NUMBER = 0x21 "connected number",
        SUSPEND_RESUME_INDICATORS = 0x22 "suspend/resume indicators",
        TRANSIT_NETWORK_SELECTION = 0x23 "transit network selection",
        EVENT_INFORMATION = 0x24 "event information",
        CIRCUIT_ASSIGNMENT_MAP = 0x25 "circuit assignment map",
        CIRCUIT_STATE_INDICATOR = 0x26 "circuit state indicator",
        AUTOMATIC_CONGESTION_LEVEL = 0x27 "automatic congestion level",
        ORIGINAL_CALLED_NUMBER = 0x28 "original called number",
        OPTIONAL_BACKWARD_CALL_INDICATORS = 0x29 "optional backward call indicators",
        USER_TO_USER_INDICATORS = 0x2A "user-to-user indicators",
        ORIGINATION_ISC_POINT_CODE = 0x2B "origination ISC point code",
        GENERIC_NOTIFICATION_INDICATOR = 0x2C "generic notification indicator",
        CALL_HISTORY_INFORMATION = 0x2D "call history information",
        ACCESS_DELIVERY_INFORMATION = 0x2E "access delivery information",
        NETWORK_SPECIFIC_FACILITY = 0x2F "network specific facility",
        USER_SERVICE_INFORMATION_PRIME = 0x30 "user service information prime",
        PROPAGATION_DELAY_COUNTER = 0x31 "propagation delay counter",
        REMOTE_OPERATIONS = 0x32 "remote operations",
        SERVICE_ACTIVATION = 0x33 "service activation",
        USER_TELESERVICE_INFORMATION = 0x34 "user teleservice information",
        TRANSMISSION_MEDIUM_USED = 0x35 "transmission medium used",
        CALL_DIVERSION_INFORMATION = 0x36 "call diversion information",
        ECHO_CONTROL_INFORMATION = 0x37 "echo control information",
        MESSAGE_COMPATIBILITY_INFORMATION = 0x38 "message compatibility information",
        PARAMETER_COMPATIBILITY_INFORMATION = 0x39 "parameter compatibility information",
        MLPP_PRECEDENCE = 0x3A "MLPP precedence",
        MCID_REQUEST_INDICATORS = 0x3B "MCID request indicators",
        MCID_RESPONSE_INDICATORS = 0x3C "MCID response indicators",
        HOP_COUNTER = 0x3D "hop counter",
        TRANSMISSION_MEDIUM_REQUIREMENT_PRIME = 0x3E "transmission medium requirement prime",
        LOCATION_NUMBER = 0x3F "location number",
        REDIRECTION_NUMBER_RESTRICTION = 0x40 "redirection number restriction",
        CALL_TRANSFER_REFERENCE = 0x43 "call transfer reference",
        LOOP_PREVENTION_INDICATORS = 0x44 "loop prevention indicators",
        CALL_TRANSFER_NUMBER = 0x45 "call transfer number",
        CCSS = 0x4B "CCSS",
        FORWARD_GVNS = 0x4C "forward GVNS",
        BACKWARD_GVNS = 0x4D "backward GVNS",
        REDIRECT_CAPABILITY = 0x4E "redirect capability",
        NETWORK_MANAGEMENT_CONTROLS = 0x5B "network management controls",
        CORRELATION_ID = 0x65 "correlation id",
        SCF_ID = 0x66 "SCF id",
        CALL_DIVERSION_TREATMENT_INDICATORS = 0x6E "call diversion treatment indicators",
        CALLED_IN_NUMBER = 0x6F "called IN number",
        CALL_OFFERING_TREATMENT_INDICATORS = 0x70 "call offering treatment indicators",
        CHARGED_PARTY_IDENTIFICATION = 0x71 "charged party identification",
        CONFERENCE_TREATMENT_INDICATORS = 0x72 "conference treatment indicators",
        DISPLAY_INFORMATION = 0x73 "display information",
        UID_ACTION_INDICATORS = 0x74 "UID action indicators",
        UID_CAPABILITY_INDICATORS = 0x75 "UID capability indicators",
        REDIRECT_COUNTER = 0x77 "redirect counter",
        APPLICATION_TRANSPORT = 0x78 "application transport",
        COLLECT_CALL_REQUEST = 0x79 "collect call request",
        CCNR_POSSIBLE_INDICATOR = 0x7A "CCNR possible indicator",
        CALLED_DIRECTORY_NUMBER = 0x7D "called directory number",
        NETWORK_ROUTING_NUMBER = 0x84 "network routing number",
        NUMBER_PORTABILITY_FORWARD_INFORMATION = 0x8D "number portability forward information",
        GENERIC_NUMBER = 0xC0 "generic number",
        GENERIC_DIGITS = 0xC1 "generic digits",
    }
}
