//! Who calls whom, in an IAM and in an INVITE (RFC 3398, RFC 3325).
//!
//! In between, a number is text: `+` and digits if it is international, else as it was dialled.

mod diversion;

use tariffgate_sip::{self as sip, Content, Invitation, NameAddr, name_addr, phone_uri, tel_uri};
use tariffgate_ss7::isup::{
    self, CalledNumber, CallingNumber, Digits, GenericNumber, HopCounter, NatureOfAddress, Number,
    NumberQualifier, Presentation, Screening,
};

use crate::cause::{self, ReleaseCause};
use crate::config::{Peer, Route, Trunk};
use crate::records::CallDetails;
use crate::settings::{DiversionHeader, Nature, UriForm};
use diversion::Diversions;

const ANONYMOUS: &str = "sip:anonymous@anonymous.invalid";
const UNAVAILABLE: &str = "sip:unavailable@unknown.invalid";
/// One ISUP hop stands for this many SIP hops, so that 70 covers the hop counter's 31.
const HOPS_PER_EXCHANGE: u8 = 2;
const MAX_FORWARDS: u8 = 70;

#[derive(Clone, Debug, Default)]
pub(super) struct Identity {
    pub number: Option<String>,
    pub is_withheld: bool,
}

impl Identity {
    fn of(number: Option<Number>, country: Option<u16>) -> Self {
        number.map_or_else(Identity::default, |number| Identity {
            number: Some(text_of(number.nature, &number.digits, country))
                .filter(|_| !number.digits.is_empty()),
            is_withheld: !matches!(
                number.presentation,
                Presentation::ALLOWED | Presentation::NOT_AVAILABLE
            ),
        })
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Parties {
    pub called: String,
    calling: Identity,
    /// Whether a network vouches for the calling number.
    is_asserted: bool,
    /// The number that the caller wants shown, if it is another.
    presented: Option<String>,
    diversions: Diversions,
    /// In SIP hops. With none left, the call goes no further.
    hops: u8,
}

impl Parties {
    /// A fault is returned beside what could be read, which the record still needs.
    pub fn of_invite(invite: &sip::Message, peer: &Peer) -> (Self, Option<ReleaseCause>) {
        let uri = invite.uri();
        let number = uri.as_ref().and_then(|uri| uri.number());
        let user = || uri.as_ref()?.user().map(String::from);
        let sender = invite.address("From");
        let from = sender.as_ref().and_then(number_of);
        let asserted = (invite.addresses("P-Asserted-Identity")).find_map(|id| number_of(&id));
        let is_anonymous = sender.and_then(|from| from.uri()).is_some_and(|uri| {
            uri.host.eq_ignore_ascii_case("anonymous.invalid")
                || uri
                    .user()
                    .is_some_and(|user| user.eq_ignore_ascii_case("anonymous"))
        });
        let is_asserted = peer.settings.trusted && asserted.is_some();
        let (calling, presented) = match is_asserted {
            true => (
                asserted.clone(),
                from.filter(|from| Some(from) != asserted.as_ref()),
            ),
            false => (from.or(asserted), None),
        };
        let hops = invite
            .max_forwards()
            .map_or(MAX_FORWARDS, |n| n.min(255) as u8);
        let fault = match &number {
            None => Some(ReleaseCause::new(
                cause::UNALLOCATED_NUMBER,
                "the Request-URI has no telephone number",
            )),
            Some(_) if hops == 0 => Some(too_many_hops("Max-Forwards")),
            Some(_) => None,
        };
        let parties = Self {
            called: number.or_else(user).unwrap_or_default(),
            calling: Identity {
                number: calling,
                is_withheld: is_anonymous || asks_privacy(invite, &["id", "user", "header"]),
            },
            is_asserted,
            presented,
            diversions: Diversions::of_invite(invite),
            hops,
        };
        (parties, fault)
    }

    /// An optional parameter that cannot be read is taken as missing, and so is not shown.
    pub fn of_iam(iam: &isup::Message, country: Option<u16>) -> (Self, Option<ReleaseCause>) {
        let identity = |number| Identity::of(number, country);
        let called = iam.require::<CalledNumber>();
        let calling = iam.get::<CallingNumber>().ok().flatten().map(|n| n.0);
        let vouched = [Screening::NETWORK, Screening::USER_VERIFIED];
        let is_asserted = (calling.as_ref()).is_some_and(|n| vouched.contains(&n.screening));
        let additional = (iam.all::<GenericNumber>().flatten())
            .find(|generic| generic.qualifier == NumberQualifier::ADDITIONAL_CALLING);
        let additional = identity(additional.map(|generic| generic.number));

        let counter = iam.get::<HopCounter>().ok().flatten();
        let hops = counter.map_or(MAX_FORWARDS, |n| n.0.saturating_sub(1) * HOPS_PER_EXCHANGE);
        let fault = match &called {
            Err(error) => Some(invalid_number(error)),
            Ok(_) if hops == 0 => Some(too_many_hops("the hop counter")),
            Ok(_) => None,
        };
        let parties = Self {
            called: called
                .map_or_else(|_| String::new(), |n| text_of(n.nature, &n.digits, country)),
            calling: identity(calling),
            is_asserted,
            presented: additional.number.filter(|_| !additional.is_withheld),
            diversions: Diversions::of_iam(iam, country),
            hops,
        };
        (parties, fault)
    }

    /// Adds what the INVITE around a SIP-I IAM says. Proxies on the way can change only that.
    pub fn merge_invite(&mut self, invite: &Self, peer: &Peer) {
        self.calling.is_withheld |= invite.calling.is_withheld;
        self.diversions.merge(&invite.diversions);
        self.is_asserted &= peer.settings.trusted;
        self.hops = self.hops.min(invite.hops.saturating_sub(1));
    }

    pub fn note_in(&self, details: &mut CallDetails) {
        details.called.clone_from(&self.called);
        details.calling.clone_from(&self.calling.number);
        details.calling_withheld = self.calling.is_withheld;
    }

    pub fn rewrite<T>(&mut self, route: &Route<T>) {
        self.called = route.called(&self.called);
        for number in [&mut self.calling.number, &mut self.presented]
            .into_iter()
            .flatten()
        {
            *number = route.calling(number);
        }
    }

    /// The called number as `trunk` wants it.
    pub fn called_number(
        &self,
        trunk: &Trunk,
        country: Option<u16>,
    ) -> Result<CalledNumber, ReleaseCause> {
        let (nature, digits) = digits_of(&self.called, trunk, country).map_err(|error| {
            invalid_number(format!("the called number cannot go into ISUP: {error}"))
        })?;
        if digits.is_empty() {
            return Err(invalid_number("the called number has no digits"));
        }
        let mut called = CalledNumber::new(nature, digits);
        called.end_of_pulsing = trunk.settings.end_of_pulsing;
        Ok(called)
    }

    /// An IAM with the numbers. Any but the called one is left out if ISUP cannot hold it.
    /// So is a withheld one, unless the IAM's reader `is_trusted`.
    pub fn iam(
        &self,
        trunk: &Trunk,
        country: Option<u16>,
        is_trusted: bool,
    ) -> Result<isup::Message, ReleaseCause> {
        let number = |text: Option<&str>, is_withheld: bool| {
            let text = text.filter(|_| is_trusted || !is_withheld)?;
            let (nature, digits) = digits_of(text, trunk, country).ok()?;
            let mut number = Number::new(nature, digits);
            if is_withheld {
                number.presentation = Presentation::RESTRICTED;
            }
            Some(number)
        };
        let of = |identity: &Identity| number(identity.number.as_deref(), identity.is_withheld);

        let mut iam = isup::Message::iam(&self.called_number(trunk, country)?);
        if let Some(mut calling) = of(&self.calling) {
            if !self.is_asserted {
                calling.screening = Screening::USER_NOT_VERIFIED;
            }
            iam.set(&CallingNumber(calling));
        }
        if let Some(mut number) = number(self.presented.as_deref(), self.calling.is_withheld) {
            number.screening = Screening::USER_NOT_VERIFIED;
            let qualifier = NumberQualifier::ADDITIONAL_CALLING;
            iam.push(&GenericNumber { qualifier, number });
        }
        self.diversions.write_iam(&mut iam, of);
        if trunk.settings.hop_counter {
            iam.set(&HopCounter(self.hops.div_ceil(HOPS_PER_EXCHANGE)));
        }
        Ok(iam)
    }

    /// An INVITE from our `host`. A withheld number is in it only for a trusted peer.
    pub fn invitation(&self, call_id: String, peer: &Peer, host: &str) -> Invitation {
        let uri = match peer.settings.uri {
            UriForm::Sip => phone_uri(&self.called, &peer.domain),
            UriForm::Tel => tel_uri(&self.called),
        };
        let visible = |identity: &Identity| {
            let number = identity.number.as_ref();
            let number = number.filter(|_| peer.settings.trusted || !identity.is_withheld)?;
            Some(phone_uri(number, host))
        };
        let shown = self.presented.as_ref().or(self.calling.number.as_ref());
        let from = match shown {
            _ if self.calling.is_withheld => name_addr(Some("Anonymous"), ANONYMOUS),
            Some(number) => name_addr(None, &phone_uri(number, host)),
            None => name_addr(Some("Unavailable"), UNAVAILABLE),
        };
        let mut content = Content::new();
        if let Some(uri) = visible(&self.calling).filter(|_| self.is_asserted) {
            content = content.header("P-Asserted-Identity", name_addr(None, &uri));
        }
        if self.calling.is_withheld {
            content = content.header("Privacy", "id");
        }
        let diverter = |from: &Identity| visible(from).unwrap_or_else(|| ANONYMOUS.to_owned());
        match peer.settings.diversion {
            _ if self.diversions.is_empty() => {}
            DiversionHeader::Diversion => {
                content = self.diversions.with_diversion(content, diverter)
            }
            DiversionHeader::HistoryInfo => {
                let history = self
                    .diversions
                    .history(&phone_uri(&self.called, &peer.domain), diverter);
                content = content.header("History-Info", history);
            }
        }
        let mut invitation = Invitation::new(call_id, uri, from, content);
        invitation.max_forwards = self.hops;
        invitation
    }
}

fn invalid_number(why: impl ToString) -> ReleaseCause {
    ReleaseCause::new(cause::INVALID_NUMBER_FORMAT, why)
}

fn too_many_hops(counter: &str) -> ReleaseCause {
    ReleaseCause::new(
        cause::EXCHANGE_ROUTING_ERROR,
        format!("{counter} has run out"),
    )
}

/// A number that ISUP could not hold is of no use, and would only swell the record.
fn number_of(address: &NameAddr<'_>) -> Option<String> {
    (address.uri()?.number()).filter(|number| number.len() <= Digits::MAX + 1)
}

fn asks_privacy(invite: &sip::Message, kinds: &[&str]) -> bool {
    let mut asked = invite.headers("Privacy").flat_map(|value| value.split(';'));
    asked.any(|asked| {
        kinds
            .iter()
            .any(|kind| asked.trim().eq_ignore_ascii_case(kind))
    })
}

fn text_of(nature: NatureOfAddress, digits: &Digits, country: Option<u16>) -> String {
    match (nature, country) {
        (NatureOfAddress::INTERNATIONAL, _) => format!("+{digits}"),
        (NatureOfAddress::NATIONAL, Some(country)) => format!("+{country}{digits}"),
        _ => digits.to_string(),
    }
}

fn digits_of(
    text: &str,
    trunk: &Trunk,
    country: Option<u16>,
) -> Result<(NatureOfAddress, Digits), isup::Error> {
    let (nature, digits) = match (text.strip_prefix('+'), trunk.settings.nature) {
        (Some(digits), _) => {
            match country.and_then(|code| digits.strip_prefix(&code.to_string())) {
                Some(national) => (NatureOfAddress::NATIONAL, national),
                None => (NatureOfAddress::INTERNATIONAL, digits),
            }
        }
        (None, Nature::National) => (NatureOfAddress::NATIONAL, text),
        (None, Nature::Subscriber) => (NatureOfAddress::SUBSCRIBER, text),
        (None, Nature::Unknown) => (NatureOfAddress::UNKNOWN, text),
    };
    Ok((nature, digits.parse()?))
}
