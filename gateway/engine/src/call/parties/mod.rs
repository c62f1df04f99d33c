//! Who calls whom, in an IAM and in an INVITE (RFC 3398, RFC 3325).

mod diversion;
mod emergency;
mod number;
mod portability;
mod pricing;
mod privacy;
mod user_information;

use tariffgate_sip::{self as sip, Content, Invitation, NameAddr, name_addr};
use tariffgate_ss7::isup::{
    self, CalledNumber, CallingNumber, Category, Digits, GenericNumber, HopCounter,
    NumberQualifier, ParameterCode, Presentation, Screening,
};

use crate::cause::{self, ReleaseCause};
use crate::config::{Peer, Route, Trunk};
use crate::records::CallDetails;
use crate::settings::{DiversionHeader, IsupSettings, UriForm};
use diversion::Diversions;
pub use emergency::{is_emergency_iam, is_emergency_invite};
use number::{Number, Voucher};
use portability::Portability;
pub(super) use pricing::Pricing;
pub(super) use user_information::UserInformation;

const ANONYMOUS: &str = "sip:anonymous@anonymous.invalid";
const UNAVAILABLE: &str = "sip:unavailable@unknown.invalid";
/// One ISUP hop stands for this many SIP hops, so that 70 covers the hop counter's 31.
const HOPS_PER_EXCHANGE: u8 = 2;
const MAX_FORWARDS: u8 = 70;
/// The closed user group call indicator "outgoing access not allowed" (Q.763 3.38).
const CLOSED_GROUP: u8 = 0b11;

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
                read.voucher = match number.screening {
                    Screening::NETWORK => Voucher::Network,
                    Screening::USER_VERIFIED => Voucher::Verified,
                    Screening::USER_FAILED => Voucher::Refuted,
                    _ => Voucher::User,
                };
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
    portability: Portability,
    calling: Identity,
    /// The number that the caller wants shown, if it is another.
    presented: Option<Number>,
    diversions: Diversions,
    /// In SIP hops. With none left, the call goes no further.
    hops: u8,
    user_information: Option<UserInformation>,
    /// The call may reach only members of a closed user group (Q.735.1).
    is_closed: bool,
    /// The calling party's category, if the call has been routed as an emergency call.
    emergency: Option<Category>,
}

impl Parties {
    /// A fault is returned beside what could be read, which the record still needs.
    pub fn of_invite(
        invite: &sip::Message,
        peer: &Peer,
        isup: &IsupSettings,
    ) -> (Self, Option<ReleaseCause>) {
        let uri = invite.uri();
        let number = Number::called_by(invite, isup);
        let user = || uri.as_ref()?.user().map(String::from);
        let sender = invite.address("From");
        let from = sender.as_ref().and_then(|from| number_of(from, isup));
        let is_trusted = peer.settings.trusted;
        // RFC 3325 section 8: what an untrusted peer asserts is not used in any way.
        let (calling, presented) = match asserted(invite, isup).filter(|_| is_trusted) {
            Some(asserted) => {
                let other = from.filter(|from| from.to_string() != asserted.to_string());
                (Some(asserted), other)
            }
            None if is_trusted => (from.map(|it| it.vouched(Voucher::Verified)), None),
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
            // Whoever sets the routing number chooses where the call ends, at the called number's price.
            portability: (uri.filter(|_| is_trusted))
                .map(|uri| Portability::of_uri(&uri, isup.country_code))
                .unwrap_or_default(),
            calling: Identity {
                number: calling,
                is_withheld: privacy::withholds_caller(invite),
            },
            presented,
            diversions: Diversions::of_invite(invite, isup),
            hops,
            user_information: UserInformation::of_sip(invite),
            ..Self::default()
        };
        (parties, fault)
    }

    /// An optional parameter that cannot be read is taken as missing, and so is not shown.
    pub fn of_iam(iam: &isup::Message, country: Option<u16>) -> (Self, Option<ReleaseCause>) {
        let identity = |number| Identity::of(number, country);
        let called = dialled(iam);
        let calling = iam.get::<CallingNumber>().ok().flatten().map(|n| n.0);
        let additional = (iam.all::<GenericNumber>().flatten())
            .filter(|generic| generic.qualifier == NumberQualifier::ADDITIONAL_CALLING)
            .find(|generic| generic.number.screening != Screening::USER_FAILED);
        let mut additional = identity(additional.map(|generic| generic.number));
        let mut calling = identity(calling);
        if calling.number.is_none() {
            calling.number = additional.number.take().map(|it| it.vouched(Voucher::User));
            calling.is_withheld |= additional.is_withheld;
        }
        let options = iam.raw(ParameterCode::OPTIONAL_FORWARD_CALL_INDICATORS);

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
            portability: Portability::of_iam(iam),
            calling,
            presented: additional.number.filter(|_| !additional.is_withheld),
            diversions: Diversions::of_iam(iam, country),
            hops,
            user_information: UserInformation::of_isup(iam),
            is_closed: matches!(options, Some([bits, ..]) if bits & CLOSED_GROUP == CLOSED_GROUP),
            emergency: None,
        };
        (parties, fault)
    }

    /// Gives the IAM in this INVITE its called number, complete. Proxies on the way cannot change
    /// the body, so the Request-URI counts if it names another number. It also counts if it is
    /// global, as it then leaves no doubt of what it names.
    pub fn settle_called(
        &mut self,
        mut iam: isup::Message,
        trunk: &Trunk,
        country: Option<u16>,
    ) -> Result<isup::Message, ReleaseCause> {
        let read = |called: CalledNumber| Number::of_isup(called.nature, &called.digits, country);
        let mut standing = None;
        if let Ok((called, dialled)) = iam.require().and_then(|it| Ok((it, read(dialled(&iam)?)))) {
            let is_routed = portability::directory_number(&iam).is_some();
            let is_same = self.called.may_be(&dialled, country)
                || (is_routed && self.called.may_be(&read(called), country));
            if is_same && (is_routed || !self.called.is_global()) {
                (self.called, standing) = (dialled, Some(called));
            } else if let Some(whole) = self.called.completing(&dialled, country) {
                self.called = whole;
            }
            if !is_same {
                portability::remove_from(&mut iam);
            }
        }
        let mut called = standing.map_or_else(|| self.called_number(trunk, country), Ok)?;
        called.end_of_pulsing = true;
        Ok(iam.with(&called))
    }

    /// Adds what the INVITE around a SIP-I IAM says. Proxies on the way can change only that.
    pub fn merge_invite(&mut self, invite: &Self, peer: &Peer) {
        self.calling.is_withheld |= invite.calling.is_withheld;
        self.diversions.merge(&invite.diversions);
        self.portability.merge(invite.portability);
        if !peer.settings.trusted {
            self.portability = Portability::NotLookedUp;
            if let Some(calling) = &mut self.calling.number {
                calling.voucher = calling.voucher.min(Voucher::User);
            }
        }
        if self.user_information.is_none() {
            self.user_information = invite.user_information.clone();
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

    /// Gives the numbers the form in which they leave by `route`, unless the call may not leave.
    pub fn rewrite<T>(
        &mut self,
        route: &Route<T>,
        isup: &IsupSettings,
    ) -> Result<(), ReleaseCause> {
        let called = self.called.rewritten(|number| route.called(number));
        let why = "the called number is local to a phone-context that is not known here";
        let called = called.ok_or_else(|| invalid_number(why))?;
        if self.called.is_emergency(isup) || called.is_emergency(isup) {
            self.emergency = Some(isup.emergency_category);
        } else if self.is_closed {
            let why = "the call may not leave its closed user group, and SIP has no such groups";
            return Err(ReleaseCause::new(cause::NOT_MEMBER_OF_GROUP, why));
        }
        if self.is_emergency() || !called.may_be(&self.called, isup.country_code) {
            self.portability = Portability::NotLookedUp;
        }
        self.called = called;
        self.called.localise_emergency(isup);
        let callers = [&mut self.calling.number, &mut self.presented];
        for number in callers.into_iter().chain(self.diversions.numbers_mut()) {
            *number = (number.as_ref()).and_then(|it| it.rewritten(|number| route.calling(number)));
            number.iter_mut().for_each(|it| it.localise_emergency(isup));
        }
        Ok(())
    }

    /// Whether the call has been routed as an emergency call.
    pub fn is_emergency(&self) -> bool {
        self.emergency.is_some()
    }

    /// Whether the caller has asked for user-to-user information to be passed, by sending some.
    pub fn has_user_information(&self) -> bool {
        self.user_information.is_some()
    }

    /// The calling number, if a network stands for it.
    fn vouched_caller(&self) -> Option<&Number> {
        (self.calling.number.as_ref()).filter(|it| it.voucher >= Voucher::Verified)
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
            number.screening = match party.voucher {
                Voucher::Network => Screening::NETWORK,
                Voucher::Verified => Screening::USER_VERIFIED,
                Voucher::User => Screening::USER_NOT_VERIFIED,
                Voucher::Refuted => Screening::USER_FAILED,
            };
            if is_withheld {
                number.presentation = Presentation::RESTRICTED;
            }
            Some(number)
        };
        let of = |identity: &Identity| number(identity.number.as_ref(), identity.is_withheld);

        let mut iam = isup::Message::iam(&self.called_number(trunk, country)?);
        // The calling party number has no screening value for a number that nobody has checked
        // (Q.763 3.10), so that goes as the additional one.
        let vouched = self.vouched_caller();
        let unchecked = self.calling.number.as_ref().filter(|_| vouched.is_none());
        if let Some(calling) = number(vouched, self.calling.is_withheld) {
            iam.set(&CallingNumber(calling));
        }
        if let Some(number) = number(
            self.presented.as_ref().or(unchecked),
            self.calling.is_withheld,
        ) {
            let qualifier = NumberQualifier::ADDITIONAL_CALLING;
            iam.push(&GenericNumber { qualifier, number });
        }
        self.diversions.write_iam(&mut iam, of);
        if trunk.settings.hop_counter {
            iam.set(&HopCounter(self.hops.div_ceil(HOPS_PER_EXCHANGE)));
        }
        self.emergency.iter().for_each(|category| iam.set(category));
        self.portability.write_iam(&mut iam);
        self.user_information
            .iter()
            .for_each(|it| it.write(&mut iam));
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
        let ported =
            (self.portability).uri_parameters(country, number::named_context(&peer.domain));
        let uri = match peer.settings.uri {
            UriForm::Sip if ported.is_empty() => self.called.sip_uri(&peer.domain),
            UriForm::Sip => (self.called.sip_uri(&peer.domain)).replacen('@', &(ported + "@"), 1),
            UriForm::Tel => self.called.tel_uri(country, &peer.domain) + &ported,
        };
        let visible = |identity: &Identity| {
            let number = identity.number.as_ref();
            let number = number.filter(|_| peer.settings.trusted || !identity.is_withheld)?;
            Some(number.sip_uri(host))
        };
        let calling = (self.calling.number.as_ref()).filter(|it| it.voucher > Voucher::Refuted);
        let shown = self.presented.as_ref().or(calling);
        let from = match shown {
            _ if self.calling.is_withheld => name_addr(Some("Anonymous"), ANONYMOUS),
            Some(number) => name_addr(None, &number.sip_uri(host)),
            None => name_addr(Some("Unavailable"), UNAVAILABLE),
        };
        let mut content = Content::new();
        if let Some(uri) = visible(&self.calling).filter(|_| self.vouched_caller().is_some()) {
            content = content.header("P-Asserted-Identity", name_addr(None, &uri));
        }
        if self.calling.is_withheld {
            content = content.header("Privacy", "id");
        }
        if self.is_emergency() {
            content = content.header("Priority", "emergency");
        }
        if let Some(information) = &self.user_information {
            content = information.in_sip(content);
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

/// The number that the caller has dialled, even if the IAM is routed by another.
fn dialled(iam: &isup::Message) -> Result<CalledNumber, isup::Error> {
    portability::directory_number(iam).map_or_else(|| iam.require(), Ok)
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
/// number comes before a user name of digits. A screened Remote-Party-ID stands in for that header.
fn asserted(invite: &sip::Message, isup: &IsupSettings) -> Option<Number> {
    let numbers = invite
        .addresses("P-Asserted-Identity")
        .filter_map(|id| Some((number_of(&id, isup)?, id.uri()?.is_phone())));
    let best = numbers.min_by_key(|(it, is_phone)| (!it.is_global(), it.is_elsewhere(), !is_phone));
    let mut screened = invite.addresses("Remote-Party-ID").filter(|id| {
        privacy::is_of_caller(id.parameter("party").as_deref())
            && id
                .parameter("screen")
                .is_some_and(|it| it.eq_ignore_ascii_case("yes"))
    });
    let number = (best.map(|it| it.0)).or_else(|| screened.find_map(|id| number_of(&id, isup)));
    Some(number?.vouched(Voucher::Network))
}
