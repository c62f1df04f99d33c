//! What a look-up of the called number in a portability database has found (RFC 4694, Q.769.1).
//!
//! A ported number keeps its digits, and a *routing number* says which network now serves it.
//! The called number of [`Parties`](super::Parties) is always the one that was dialled.

use tariffgate_sip::Uri;
use tariffgate_ss7::isup::{
    CalledNumber, Compatibility, Digits, Message, NatureOfAddress, NumberingPlan, Parameter,
    ParameterCode, ParameterCompatibility, SubsequentNumber, Treatment,
};

const ROUTING_NUMBER: ParameterCode = ParameterCode::NETWORK_ROUTING_NUMBER;
const DIRECTORY_NUMBER: ParameterCode = ParameterCode::CALLED_DIRECTORY_NUMBER;
const STATUS: ParameterCode = ParameterCode::NUMBER_PORTABILITY_FORWARD_INFORMATION;

/// The values of the number portability status indicator after a look-up.
const NOT_PORTED: u8 = 2;
const PORTED: u8 = 3;
/// The natures of a network routing number.
const NATIONAL: u8 = 1;
const NETWORK_SPECIFIC: u8 = 2;
/// The natures of a called party number that is a routing number, or begins with one.
const CALLED_IS_NETWORK_SPECIFIC: NatureOfAddress = NatureOfAddress(7);
const CALLED_IS_CONCATENATED: NatureOfAddress = NatureOfAddress(8);

#[derive(Clone, Copy, Debug, Default)]
pub enum Portability {
    #[default]
    NotLookedUp,
    NotPorted,
    /// A routing number in the form of a national number.
    National(Digits),
    /// A routing number in a form that the networks have agreed on.
    NetworkSpecific(Digits),
}

impl Portability {
    /// A routing number that is of another country, or that ISUP cannot hold, is left for the
    /// exchange to look up again.
    pub fn of_uri(uri: &Uri<'_>, country: Option<u16>) -> Self {
        let Some(number) = uri.parameter("rn") else {
            return uri
                .parameter("npdi")
                .map_or(Self::NotLookedUp, |_| Self::NotPorted);
        };
        let bare = |text: &str| text.replace(['-', '.', '(', ')'], "");
        let home = country.map(|code| format!("+{code}"));
        let (number, context) = (
            bare(&number),
            uri.parameter("rn-context").map(|it| bare(&it)),
        );
        let global_context = context.filter(|it| it.starts_with('+'));
        let (digits, nature): (_, fn(Digits) -> Self) = match (&home, global_context) {
            (Some(home), _) if number.starts_with('+') => {
                (number.strip_prefix(home), Self::National)
            }
            (Some(home), Some(context)) if context == *home => (Some(&*number), Self::National),
            (Some(home), Some(context)) if !context.starts_with(home) => (None, Self::National),
            _ => (Some(number.trim_start_matches('+')), Self::NetworkSpecific),
        };
        let digits = digits.and_then(|it| it.parse::<Digits>().ok());
        (digits.filter(|it| !it.is_empty() && !it.contains('F'))).map_or(Self::NotLookedUp, nature)
    }

    pub fn of_iam(iam: &Message) -> Self {
        let routed = directory_number(iam).zip(iam.require::<CalledNumber>().ok());
        let separate = iam.raw(ROUTING_NUMBER).and_then(|value| {
            // It is laid out as a subsequent number, but for the bits that are spare there.
            let digits = SubsequentNumber::decode(value).ok()?.digits;
            Some((value.first()? & 0x0F == NATIONAL, digits))
        });
        let in_called = routed.and_then(|(dialled, called)| match called.nature {
            CALLED_IS_CONCATENATED => Some((
                false,
                called.digits.strip_suffix(&*dialled.digits)?.parse().ok()?,
            )),
            nature => Some((nature != CALLED_IS_NETWORK_SPECIFIC, called.digits)),
        });
        let status = iam.raw(STATUS).and_then(<[u8]>::first).map(|it| it & 0x0F);
        match separate.or(in_called).filter(|(_, it)| !it.is_empty()) {
            Some((true, digits)) => Self::National(digits),
            Some((false, digits)) => Self::NetworkSpecific(digits),
            None if status == Some(NOT_PORTED) => Self::NotPorted,
            None => Self::NotLookedUp,
        }
    }

    /// Takes `other`'s finding if that says more.
    pub fn merge(&mut self, other: Self) {
        if matches!(self, Self::NotLookedUp | Self::NotPorted)
            && !matches!(other, Self::NotLookedUp)
        {
            *self = other;
        }
    }

    /// An exchange that does not know these parameters is told to go on without them.
    pub fn write_iam(self, iam: &mut Message) {
        let (status, routing) = match self {
            Self::NotLookedUp => return,
            Self::NotPorted => (NOT_PORTED, None),
            Self::National(digits) => (PORTED, Some((NATIONAL, digits))),
            Self::NetworkSpecific(digits) => (PORTED, Some((NETWORK_SPECIFIC, digits))),
        };
        let discard = Compatibility::new(Treatment::DiscardParameter, false);
        let mut instructions = vec![(STATUS, discard)];
        iam.push_raw(STATUS, &[0x80 | status]);
        if let Some((nature, digits)) = routing {
            let (mut value, end_of_pulsing) = (Vec::new(), false);
            SubsequentNumber {
                digits,
                end_of_pulsing,
            }
            .encode(&mut value);
            if let Some(first) = value.first_mut() {
                *first |= NumberingPlan::E164.0 << 4 | nature;
            }
            iam.push_raw(ROUTING_NUMBER, &value);
            instructions.push((ROUTING_NUMBER, discard));
        }
        iam.set(&ParameterCompatibility(instructions));
    }

    /// The parameters that follow the number in a URI. `context` is for a routing number that has
    /// no global form.
    pub fn uri_parameters(self, country: Option<u16>, context: &str) -> String {
        let hex = |digits: Digits| digits.replace('*', "B").replace('#', "C");
        match (self, country) {
            (Self::NotLookedUp, _) => String::new(),
            (Self::NotPorted, _) => ";npdi".to_owned(),
            (Self::National(digits), Some(code)) => format!(";npdi;rn=+{code}{}", hex(digits)),
            (Self::National(digits) | Self::NetworkSpecific(digits), _) => {
                format!(";npdi;rn={};rn-context={context}", hex(digits))
            }
        }
    }
}

/// The number that was dialled, in an IAM whose called party number is for routing.
pub fn directory_number(iam: &Message) -> Option<CalledNumber> {
    let number = CalledNumber::decode(iam.raw(DIRECTORY_NUMBER)?).ok();
    number.filter(|it| !it.digits.is_empty())
}

/// For an IAM that is given another called number.
pub fn remove_from(iam: &mut Message) {
    for code in [ROUTING_NUMBER, DIRECTORY_NUMBER, STATUS] {
        iam.remove(code);
    }
}
