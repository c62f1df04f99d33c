//! Who calls whom, in an IAM and in an INVITE (RFC 3398, RFC 3325).

mod diversion;
mod number;
mod pricing;

use tariffgate_sip::{self as sip, Content, Invitation, NameAddr, name_addr};
use tariffgate_ss7::isup::{
    self, CalledNumber, CallingNumber, Digits, GenericNumber, HopCounter, NumberQualifier,
    Presentation, Screening,
};

use crate::cause::{self, ReleaseCause};
use crate::config::{Peer, Route, Trunk};
use crate::records::CallDetails;
use crate::settings::{DiversionHeader, IsupSettings, UriForm};
use diversion::Diversions;
use number::{Number, Voucher};
pub(super) use pricing::Pricing;

const ANONYMOUS: &str = "sip:anonymous@anonymous.invalid";
const UNAVAILABLE: &str = "sip:unavailable@unknown.invalid";
/// One ISUP hop stands for this many SIP hops, so that 70 covers the hop counter's 31.
const HOPS_PER_EXCHANGE: u8 = 2;
const MAX_FORWARDS: u8 = 70;

#[derive(Clone, Debug, Default)]
pub(super) struct Identity {
    pub number: Option<Number>,
    pub is_withheld: bool,
}

impl Identity {
    fn of(number: Option<isup::Number>, country: Option<u16>) -> Self {
        number.map_or_else(Identity::default, |number| Identity {
            number: (!number.digits.is_empty()).then(|| {
                let mut read = Number::of_isup(number.nature, &number.digits, country);
                if matches!(
                    number.screening,
                    Screening::NETWORK | Screening::USER_VERIFIED
                ) {
                    read.voucher = Voucher::Network;
                }
                read
            }),
            is_withheld: !matches!(
                number.presentation,
                Presentation::ALLOWED | Presentation::NOT_AVAILABLE
            ),
        })
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Parties {
    pub called: Number,
    /// The user of a Request-URI that has no number, for the record.
    called_name: Option<String>,
    calling: Identity,
    /// The number that the caller wants shown, if it is another.
    presented: Option<Number>,
    diversions: Diversions,
    /// In SIP hops. With none left, the call goes no further.
    hops: u8,
}

impl Parties {
    /// A fault is returned beside what could be read, which the record still needs.
    pub fn of_invite(
        invite: &sip::Message,
        peer: &Peer,
        isup: &IsupSettings,
    ) -> (Self, Option<ReleaseCause>) {
        let uri = invite.uri();
        let number = uri.as_ref().and_then(|uri| Number::of_uri(uri, isup));
        let user = || uri.as_ref()?.user().map(String::from);
        let sender = invite.address("From");
        let from = sender.as_ref().and_then(|from| number_of(from, isup));
        let is_anonymous = sender.and_then(|from| from.uri()).is_some_and(|uri| {
            uri.host.eq_ignore_ascii_case("anonymous.invalid")
                || uri
                    .user()
                    .is_some_and(|user| user.eq_ignore_ascii_case("anonymous"))
        });
        // RFC 3325 section 8: what an untrusted peer asserts is not used in any way.
        let (calling, presented) = match asserted(invite, isup).filter(|_| peer.settings.trusted) {
            Some(asserted) => {
                let other = from.filter(|from| from.to_string() != asserted.to_string());
                (Some(asserted), other)
            }
            None => (from, None),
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
            called_name: number.is_none().then(user).flatten(),
            called: number.unwrap_or_default(),
            calling: Identity {
                number: calling,
                is_withheld: is_anonymous || asks_privacy(invite, &["id", "user", "header"]),
            },
            presented,
            diversions: Diversions::of_invite(invite, isup),
            hops,
        };
        (parties, fault)
    }

    /// An optional parameter that cannot be read is taken as missing, and so is not shown.
    pub fn of_iam(iam: &isup::Message, country: Option<u16>) -> (Self, Option<ReleaseCause>) {
        let identity = |number| Identity::of(number, country);
        let called = iam.require::<CalledNumber>();
        let calling = iam.get::<CallingNumber>().ok().flatten().map(|n| n.0);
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
            called: (called.map(|n| Number::of_isup(n.nature, &n.digits, country)))
                .unwrap_or_default(),
            called_name: None,
            calling: identity(calling),
            presented: additional.number.filter(|_| !additional.is_withheld),
            diversions: Diversions::of_iam(iam, country),
            hops,
        };
        (parties, fault)
    }

    /// The called number for the IAM in this INVITE. Proxies on the way cannot change the body, so
    /// the Request-URI counts if it names another number. It also counts if it is global, as it then
    /// leaves no doubt of what it names.
    pub fn settle_called(
        &mut self,
        iam: &isup::Message,
        trunk: &Trunk,
        country: Option<u16>,
    ) -> Result<CalledNumber, ReleaseCause> {
        if let Ok(called) = iam.require::<CalledNumber>() {
            let number = Number::of_isup(called.nature, &called.digits, country);
            if !self.called.is_global() && self.called.may_be(&number, country) {
                self.called = number;
                return Ok(called);
            }
            if let Some(whole) = self.called.completing(&number, country) {
                self.called = whole;
            }
        }
        self.called_number(trunk, country)
    }

    /// Adds what the INVITE around a SIP-I IAM says. Proxies on the way can change only that.
    pub fn merge_invite(&mut self, invite: &Self, peer: &Peer) {
        self.calling.is_withheld |= invite.calling.is_withheld;
        self.diversions.merge(&invite.diversions);
        if let Some(calling) = (self.calling.number.as_mut()).filter(|_| !peer.settings.trusted) {
            calling.voucher = Voucher::User;
        }
        if invite.called.is_elsewhere() {
            // The IAM that was given this number had no room for its context.
            self.called = invite.called.clone();
        }
        self.hops = self.hops.min(invite.hops.saturating_sub(1));
    }

    pub fn note_in(&self, details: &mut CallDetails) {
        details.called = (self.called_name.clone()).unwrap_or_else(|| self.called.to_string());
        details.calling = self.calling.number.as_ref().map(Number::to_string);
        details.calling_withheld = self.calling.is_withheld;
    }

    /// Gives the numbers the form in which they leave by `route`.
    pub fn rewrite<T>(&mut self, route: &Route<T>) -> Result<(), ReleaseCause> {
        let called = self.called.rewritten(|number| route.called(number));
        let why = "the called number is local to a phone-context that is not known here";
        self.called = called.ok_or_else(|| invalid_number(why))?;
        let callers = [&mut self.calling.number, &mut self.presented];
        for number in callers.into_iter().chain(self.diversions.numbers_mut()) {
            *number = (number.as_ref()).and_then(|it| it.rewritten(|number| route.calling(number)));
        }
        Ok(())
    }

    /// The called number as `trunk` wants it.
    fn called_number(
        &self,
        trunk: &Trunk,
        country: Option<u16>,
    ) -> Result<CalledNumber, ReleaseCause> {
        let (nature, digits) =
            (self.called.to_isup(trunk.settings.nature, country)).map_err(|why| {
                invalid_number(format!("the called number cannot go into ISUP: {why}"))
            })?;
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
        let number = |party: Option<&Number>, is_withheld: bool| {
            let party = party.filter(|it| !it.is_elsewhere() && (is_trusted || !is_withheld))?;
            let (nature, digits) = party.to_isup(trunk.settings.nature, country).ok()?;
            let mut number = isup::Number::new(nature, digits);
            if party.voucher == Voucher::User {
                number.screening = Screening::USER_NOT_VERIFIED;
            }
            if is_withheld {
                number.presentation = Presentation::RESTRICTED;
            }
            Some(number)
        };
        let of = |identity: &Identity| number(identity.number.as_ref(), identity.is_withheld);

        let mut iam = isup::Message::iam(&self.called_number(trunk, country)?);
        if let Some(calling) = of(&self.calling) {
            iam.set(&CallingNumber(calling));
        }
        if let Some(number) = number(self.presented.as_ref(), self.calling.is_withheld) {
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
    pub fn invitation(
        &self,
        call_id: String,
        peer: &Peer,
        host: &str,
        country: Option<u16>,
    ) -> Invitation {
        let uri = match peer.settings.uri {
            UriForm::Sip => self.called.sip_uri(&peer.domain),
            UriForm::Tel => self.called.tel_uri(country, &peer.domain),
        };
        let visible = |identity: &Identity| {
            let number = identity.number.as_ref();
            let number = number.filter(|_| peer.settings.trusted || !identity.is_withheld)?;
            Some(number.sip_uri(host))
        };
        let shown = self.presented.as_ref().or(self.calling.number.as_ref());
        let from = match shown {
            _ if self.calling.is_withheld => name_addr(Some("Anonymous"), ANONYMOUS),
            Some(number) => name_addr(None, &number.sip_uri(host)),
            None => name_addr(Some("Unavailable"), UNAVAILABLE),
        };
        let mut content = Content::new();
        let is_asserted =
            (self.calling.number.as_ref()).is_some_and(|it| it.voucher == Voucher::Network);
        if let Some(uri) = visible(&self.calling).filter(|_| is_asserted) {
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
                    .history(&self.called.sip_uri(&peer.domain), diverter);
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
fn number_of(address: &NameAddr<'_>, isup: &IsupSettings) -> Option<Number> {
    Number::of_uri(&address.uri()?, isup).filter(|it| it.to_string().len() <= Digits::MAX + 1)
}

/// The first global number in P-Asserted-Identity. Failing that, one that is marked as a telephone
/// number comes before a user name of digits.
fn asserted(invite: &sip::Message, isup: &IsupSettings) -> Option<Number> {
    let numbers = invite
        .addresses("P-Asserted-Identity")
        .filter_map(|id| Some((number_of(&id, isup)?, id.uri()?.is_phone())));
    let (mut number, _) =
        numbers.min_by_key(|(it, is_phone)| (!it.is_global(), it.is_elsewhere(), !is_phone))?;
    number.voucher = Voucher::Network;
    Some(number)
}

fn asks_privacy(invite: &sip::Message, kinds: &[&str]) -> bool {
    let mut asked = invite.headers("Privacy").flat_map(|value| value.split(';'));
    asked.any(|asked| {
        kinds
            .iter()
            .any(|kind| asked.trim().eq_ignore_ascii_case(kind))
    })
}
