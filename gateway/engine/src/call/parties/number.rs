//! A telephone number: read once from a URI or an IAM, and written for either.

use std::fmt;

use tariffgate_sip::{Message, Uri, phone_uri, tel_uri};
use tariffgate_ss7::isup::{Digits, NatureOfAddress};

use crate::settings::{self, IsupSettings};

/// The context of a local number when we know neither a country nor a domain for it.
const UNKNOWN_CONTEXT: &str = "unknown.invalid";

/// Its text is what routes and records see: `+` and digits if it is global, else the digits.
#[derive(Clone, Debug, Default)]
pub struct Number {
    /// ISUP's address signals: `0` to `9`, `*`, `#`, `A` and `D` to `F`.
    digits: String,
    nature: Nature,
    pub voucher: Voucher,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Nature {
    /// The digits begin with a country code.
    International,
    /// A national (significant) number, and our country code if we have one.
    National(Option<u16>),
    /// A number without its area code.
    Subscriber,
    /// Digits as they are dialled in our network, perhaps after a prefix such as `0` or `00`.
    #[default]
    Unknown,
    /// A local number of another place, and the digits of its `phone-context`.
    Elsewhere(String),
}

/// Who says that a number is the party's, from the least credible to the most.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Voucher {
    /// The user, and the network has found that it is not.
    Refuted,
    #[default]
    User,
    /// The user, in a network that we trust to have checked it.
    Verified,
    Network,
}

impl Number {
    fn new(nature: Nature, digits: &str) -> Self {
        Self {
            digits: digits.to_owned(),
            nature,
            voucher: Voucher::User,
        }
    }

    fn of_text(text: &str) -> Self {
        // A last F is ST, which only says that the number is complete.
        let text = text.strip_suffix('F').unwrap_or(text);
        match text.strip_prefix('+') {
            Some(digits) => Self::new(Nature::International, digits),
            None => Self::new(Nature::Unknown, text),
        }
    }

    pub fn of_uri(uri: &Uri<'_>, isup: &IsupSettings) -> Option<Self> {
        let mut number = Self::of_text(&uri.number()?.replace('B', "*").replace('C', "#"));
        if let Some(context) = uri.global_context()
            && !number.is_global()
            && !number.can_be_dialled_from(&context, isup)
        {
            number.nature = Nature::Elsewhere(context);
        }
        Some(number)
    }

    /// The number of an INVITE's Request-URI. The emergency service stands for the first emergency
    /// number.
    pub fn called_by(invite: &Message, isup: &IsupSettings) -> Option<Self> {
        match invite.is_for_emergency_service() {
            true => Some(Self::new(
                Nature::Unknown,
                isup.emergency_numbers.first()?.digits(),
            )),
            false => Self::of_uri(&invite.uri()?, isup),
        }
    }

    /// Whether the digits mean in our network what they mean in `context` (RFC 3966 5.1.5).
    fn can_be_dialled_from(&self, context: &str, isup: &IsupSettings) -> bool {
        let is_listed = (isup.phone_contexts.iter()).any(|it| it.digits() == context);
        let is_ours = match isup.country_code {
            // After a trunk or international prefix, the caller's area does not matter.
            Some(country) => (context.strip_prefix(&country.to_string()))
                .is_some_and(|area| area.is_empty() || self.digits.starts_with('0')),
            None => isup.phone_contexts.is_empty(),
        };
        is_listed || is_ours || self.is_emergency(isup)
    }

    pub fn of_isup(nature: NatureOfAddress, digits: &Digits, country: Option<u16>) -> Self {
        let nature = match nature {
            NatureOfAddress::INTERNATIONAL => Nature::International,
            NatureOfAddress::NATIONAL => Nature::National(country),
            NatureOfAddress::SUBSCRIBER => Nature::Subscriber,
            _ => Nature::Unknown,
        };
        Self::new(nature, digits)
    }

    pub fn vouched(self, voucher: Voucher) -> Self {
        Self { voucher, ..self }
    }

    pub fn nature(&self) -> &Nature {
        &self.nature
    }

    pub fn is_global(&self) -> bool {
        matches!(
            self.nature,
            Nature::International | Nature::National(Some(_))
        )
    }

    pub fn is_elsewhere(&self) -> bool {
        matches!(self.nature, Nature::Elsewhere(_))
    }

    pub fn is_emergency(&self, isup: &IsupSettings) -> bool {
        let digits = self.at_home(isup.country_code);
        (isup.emergency_numbers.iter()).any(|it| Some(it.digits()) == digits)
    }

    /// An emergency number has no global form (RFC 3966 5.1.5), so it leaves without our country code.
    pub fn localise_emergency(&mut self, isup: &IsupSettings) {
        if matches!(self.nature, Nature::National(_)) && self.is_emergency(isup) {
            self.nature = Nature::National(None);
        }
    }

    /// The digits without our country code, unless the number is of another country or context.
    pub fn at_home(&self, country: Option<u16>) -> Option<&str> {
        match self.nature {
            Nature::International => self.digits.strip_prefix(&country?.to_string()),
            Nature::Elsewhere(_) => None,
            _ => Some(&self.digits),
        }
    }

    /// The digits after the international prefix, if the number is dialled with one.
    pub fn abroad(&self, country: Option<u16>) -> Option<&str> {
        let digits = self.at_home(country)?;
        let own = match country {
            Some(1) => "011",
            Some(7) => "810",
            Some(81) => "010",
            _ => "00",
        };
        digits.strip_prefix(own).or(digits.strip_prefix("00"))
    }

    /// The number after a route's `rewrite` of its text. One from elsewhere is lost, unless the
    /// route makes it a global number of its context.
    pub fn rewritten(&self, rewrite: impl Fn(&str) -> String) -> Option<Self> {
        let old = self.to_string();
        let new = rewrite(&old);
        match &self.nature {
            Nature::Elsewhere(context) if !new.starts_with(&format!("+{context}")) => None,
            _ if new == old => Some(self.clone()),
            _ => Some(Self {
                voucher: self.voucher,
                ..Self::of_text(&new)
            }),
        }
    }

    /// Whether some reading of the two makes them one number.
    pub fn may_be(&self, other: &Self, country: Option<u16>) -> bool {
        // Without a country code of our own, any one to three digits may be it.
        let slack = if country.is_some() { 0 } else { 3 };
        let extends = |long: &str, short: &str| {
            (long.strip_suffix(short)).is_some_and(|more| more.len() <= slack && !short.is_empty())
        };
        let theirs = other.readings(country);
        (self.readings(country).iter())
            .any(|one| (theirs.iter()).any(|two| extends(one, two) || extends(two, one)))
    }

    /// The global number that it spells by adding digits to the international number `begun`.
    pub fn completing(&self, begun: &Self, country: Option<u16>) -> Option<Self> {
        let digits = self.abroad(country).unwrap_or(&self.digits);
        let natures = (&self.nature, &begun.nature);
        let goes_on = !begun.digits.is_empty() && digits.starts_with(&begun.digits);
        (goes_on && natures == (&Nature::Unknown, &Nature::International))
            .then(|| Self::new(Nature::International, digits))
    }

    /// The digits of each global number that it could stand for.
    fn readings(&self, country: Option<u16>) -> Vec<String> {
        let (digits, code) = (&self.digits, country.map(|code| code.to_string()));
        let code = code.unwrap_or_default();
        let national = format!("{code}{digits}");
        let dialled_in = |place: &str| match digits.strip_prefix('0') {
            Some(significant) => format!("{place}{significant}"),
            None => format!("{place}{digits}"),
        };
        match (&self.nature, self.abroad(country)) {
            (Nature::International, _) => vec![digits.clone()],
            (Nature::National(_), _) => vec![national],
            (Nature::Elsewhere(context), _) => vec![national, digits.clone(), dialled_in(context)],
            (_, Some(global)) => vec![national, global.to_owned()],
            (_, None) => vec![national, digits.clone(), dialled_in(&code)],
        }
    }

    /// The number as it is meant by a trunk that gives local numbers this `nature`.
    pub fn marked(&self, nature: settings::Nature) -> Self {
        let nature = match nature {
            _ if self.nature != Nature::Unknown => self.nature.clone(),
            settings::Nature::National => Nature::National(None),
            settings::Nature::Subscriber => Nature::Subscriber,
            settings::Nature::Unknown => Nature::Unknown,
        };
        Self::new(nature, &self.digits)
    }

    /// The number for a trunk that gives local numbers this `nature`.
    pub fn to_isup(
        &self,
        nature: settings::Nature,
        country: Option<u16>,
    ) -> Result<(NatureOfAddress, Digits), String> {
        let at_home = self.at_home(country);
        let nature = match self.marked(nature).nature {
            Nature::International if at_home.is_none() => NatureOfAddress::INTERNATIONAL,
            Nature::International | Nature::National(_) => NatureOfAddress::NATIONAL,
            Nature::Subscriber => NatureOfAddress::SUBSCRIBER,
            Nature::Unknown | Nature::Elsewhere(_) => NatureOfAddress::UNKNOWN,
        };
        match at_home.unwrap_or(&self.digits) {
            "" => Err("it has no digits".into()),
            digits if digits.contains('F') => Err("an F would end it early".into()),
            digits => Ok((nature, digits.parse().map_err(|error| format!("{error}"))?)),
        }
    }

    /// A number with letters has no global form (RFC 3966 5.1.3).
    fn user_part(&self) -> String {
        let has_letters = self.digits.contains(|c: char| c.is_ascii_alphabetic());
        match self.nature {
            Nature::National(_) if has_letters => self.digits.clone(),
            _ => self.to_string(),
        }
    }

    pub fn sip_uri(&self, host: &str) -> String {
        phone_uri(&self.user_part(), host)
    }

    /// A local number's context is our country if it holds there, or else the name in `domain`.
    pub fn tel_uri(&self, country: Option<u16>, domain: &str) -> String {
        let user = self.user_part();
        let uri = tel_uri(&user);
        match country.filter(|_| self.nature != Nature::Subscriber) {
            _ if user.starts_with('+') => uri,
            Some(country) => format!("{uri};phone-context=+{country}"),
            None => format!("{uri};phone-context={}", named_context(domain)),
        }
    }
}

/// The context for a local number that is sent to `domain`, which may have a port.
pub fn named_context(domain: &str) -> &str {
    let name = domain.split(':').next().filter(|host| is_domain_name(host));
    name.unwrap_or(UNKNOWN_CONTEXT)
}

fn is_domain_name(host: &str) -> bool {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '.');
    host.chars().all(is_allowed) && host.contains(|c: char| c.is_ascii_alphabetic())
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.nature {
            Nature::International => write!(f, "+{}", self.digits),
            Nature::National(Some(country)) => write!(f, "+{country}{}", self.digits),
            _ => f.write_str(&self.digits),
        }
    }
}

#[cfg(test)]
impl PartialEq<&str> for Number {
    fn eq(&self, text: &&str) -> bool {
        self.to_string().as_str() == *text
    }
}
