//! Each message's mandatory parameters (Q.763 tables 21 to 53).

use super::{MessageType as M, ParameterCode as P};

pub(super) struct Format {
    /// The mandatory fixed part, with each parameter's length.
    pub fixed: &'static [(P, usize)],
    /// The mandatory variable part.
    pub variable: &'static [P],
    /// Whether the message has a pointer to an optional part.
    pub optional: bool,
}

impl Format {
    /// `None` for a type whose layout is unknown or a national matter.
    pub fn of(kind: M) -> Option<Self> {
        const GROUP: &[(P, usize)] = &[(P::CIRCUIT_GROUP_SUPERVISION_MESSAGE_TYPE, 1)];
        const FACILITY: &[(P, usize)] = &[(P::FACILITY_INDICATOR, 1)];
        let (fixed, variable, optional): (&[(P, usize)], &[P], bool) = match kind {
            M::IAM => (
                &[
                    (P::NATURE_OF_CONNECTION_INDICATORS, 1),
                    (P::FORWARD_CALL_INDICATORS, 2),
                    (P::CALLING_PARTY_CATEGORY, 1),
                    (P::TRANSMISSION_MEDIUM_REQUIREMENT, 1),
                ],
                &[P::CALLED_PARTY_NUMBER],
                true,
            ),
            M::SAM => (&[], &[P::SUBSEQUENT_NUMBER], true),
            M::INR => (&[(P::INFORMATION_REQUEST_INDICATORS, 2)], &[], true),
            M::INF => (&[(P::INFORMATION_INDICATORS, 2)], &[], true),
            M::COT => (&[(P::CONTINUITY_INDICATORS, 1)], &[], false),
            M::ACM | M::CON => (&[(P::BACKWARD_CALL_INDICATORS, 2)], &[], true),
            M::CPG => (&[(P::EVENT_INFORMATION, 1)], &[], true),
            M::REL | M::CFN => (&[], &[P::CAUSE_INDICATORS], true),
            M::SUS | M::RES => (&[(P::SUSPEND_RESUME_INDICATORS, 1)], &[], true),
            M::GRS | M::GRA | M::CQM => (&[], &[P::RANGE_AND_STATUS], false),
            M::CQR => (
                &[],
                &[P::RANGE_AND_STATUS, P::CIRCUIT_STATE_INDICATOR],
                false,
            ),
            M::CGB | M::CGU | M::CGBA | M::CGUA => (GROUP, &[P::RANGE_AND_STATUS], false),
            M::FAR | M::FAA => (FACILITY, &[], true),
            M::FRJ => (FACILITY, &[P::CAUSE_INDICATORS], true),
            M::USR => (&[], &[P::USER_TO_USER_INFORMATION], true),
            M::CCR | M::RSC | M::LPA | M::UCIC | M::OLM => (&[], &[], false),
            M::BLO | M::UBL | M::BLA | M::UBA => (&[], &[], false),
            M::ANM | M::RLC | M::APM | M::PRI | M::FOT | M::NRM | M::FAC => (&[], &[], true),
            M::UPT | M::UPA | M::IDR | M::IRS | M::SGM | M::LOP | M::SDM => (&[], &[], true),
            _ => return None,
        };
        Some(Self {
            fixed,
            variable,
            optional,
        })
    }

    /// The layout that Q.764 2.9.5.2 promises for every message type added later.
    pub const OPTIONAL_ONLY: Self = Self {
        fixed: &[],
        variable: &[],
        optional: true,
    };

    pub fn pointers(&self) -> usize {
        self.variable.len() + usize::from(self.optional)
    }

    pub fn mandatory(&self) -> impl Iterator<Item = P> {
        let fixed = self.fixed.iter().map(|&(code, _)| code);
        fixed.chain(self.variable.iter().copied())
    }
}
