//! Telling an emergency call from its first message, before there is a call.

use tariffgate_sip as sip;
use tariffgate_ss7::isup::{CalledNumber, Message};

use super::Number;
use crate::settings::IsupSettings;

/// Whether the Request-URI, or the IAM of a SIP-I INVITE, asks for the emergency services.
pub fn is_emergency_invite(invite: &sip::Message, is_sip_i: bool, isup: &IsupSettings) -> bool {
    let has_emergency_iam = || {
        let parts = invite.parts().unwrap_or_default();
        let bodies = parts.iter().filter(|part| part.is("application/ISUP"));
        let mut messages = bodies.flat_map(|part| Message::decode_without_cic(&part.body));
        messages.any(|iam| is_emergency_iam(&iam, isup))
    };
    Number::called_by(invite, isup).is_some_and(|called| called.is_emergency(isup))
        || (is_sip_i && has_emergency_iam())
}

/// Whether the IAM's called number is an emergency number.
pub fn is_emergency_iam(iam: &Message, isup: &IsupSettings) -> bool {
    iam.require::<CalledNumber>().is_ok_and(|called| {
        Number::of_isup(called.nature, &called.digits, isup.country_code).is_emergency(isup)
    })
}
