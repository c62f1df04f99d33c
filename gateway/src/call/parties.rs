//! Who calls whom, in an IAM and in an INVITE (RFC 3398, RFC 3325, RFC 5806, RFC 7044).
//!
//! In between, a number is text: `+` and digits if it is international, else as it was dialled.

use tariffgate_ss7::isup::{
    self, CalledNumber, CallingNumber, Digits, GenericNumber, HopCounter, NatureOfAddress, Number,
    NumberQualifier, OriginalCalledNumber, Presentation, Redirecting, RedirectingNumber,
    RedirectionInformation, RedirectionReason as Why, Screening,
};

use crate::plan::{Carrier, Peer, Route, Trunk};
use crate::settings::{DiversionHeader, Nature, UriForm};
use crate::sip::{self, Content, Invitation, NameAddr, name_addr, phone_uri, tel_uri};

const ANONYMOUS: &str = "sip:anonymous@anonymous.invalid";
const UNAVAILABLE: &str = "sip:unavailable@unknown.invalid";
/// One ISUP hop stands for this many SIP hops, so that 70 covers the hop counter's 31.
const HOPS_PER_EXCHANGE: u8 = 2;
const MAX_FORWARDS: u8 = 70;
/// The most diversions that ISUP counts.
const MAX_DIVERSIONS: usize = 5;

/// Each reason for a diversion: in ISUP, in Diversion, and as the cause of RFC 4458.
const REASONS: [(Why, &str, &str); 7] = [
    (Why::UNKNOWN, "unknown", "404"),
    (Why::USER_BUSY, "user-busy", "486"),
    (Why::NO_REPLY, "no-answer", "408"),
    (Why::UNCONDITIONAL, "unconditional", "302"),
    (Why::DEFLECTION_IMMEDIATE, "deflection", "480"),
    (Why::DEFLECTION_DURING_ALERTING, "deflection", "487"),
    (Why::NOT_REACHABLE, "unavailable", "503"),
];

/// Why a call cannot be placed: a Q.850 cause, and the reason in words.
pub(super) type Unusable = (u8, String);

#[derive(Clone, Debug, Default)]
pub(super) struct Identity {
    pub number: Option<String>,
    pub is_withheld: bool,
}

#[derive(Clone, Debug)]
struct Diversion {
    from: Identity,
    why: Why,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Parties {
    pub called: String,
    pub calling: Identity,
    /// Whether a network vouches for the calling number.
    is_asserted: bool,
    /// The number that the caller wants shown, if it is another.
    presented: Option<String>,
    /// The first diversion and the last, which may be the same one.
    diversions: Vec<Diversion>,
    diversion_count: u8,
    /// In SIP hops. With none left, the call goes no further.
    hops: u8,
}

impl Parties {
    /// A fault is returned beside what could be read, which the record still needs.
    pub fn of_invite(invite: &sip::Message, peer: &Peer) -> (Self, Option<Unusable>) {
        let uri = invite.uri();
        let number = uri.as_ref().and_then(|uri| uri.number());
        let user = || uri.as_ref()?.user().map(String::from);
        let from = invite.address("From").as_ref().and_then(number_of);
        let asserted = (invite.addresses("P-Asserted-Identity")).find_map(|id| number_of(&id));
        let is_anonymous = (invite.address("From").and_then(|from| from.uri()))
            .is_some_and(|uri| uri.host.eq_ignore_ascii_case("anonymous.invalid"));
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
        let (diversions, diversion_count) = diversions_of(invite);
        let fault = match &number {
            None => Some((1, "the Request-URI has no telephone number".to_owned())),
            Some(_) if hops == 0 => Some((25, "Max-Forwards has run out".to_owned())),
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
            diversions,
            diversion_count,
            hops,
        };
        (parties, fault)
    }

    /// An optional parameter that cannot be read is taken as missing, and so is not shown.
    pub fn of_iam(iam: &isup::Message, country: Option<u16>) -> (Self, Option<Unusable>) {
        let identity = |number: Option<Number>| {
            number.map_or_else(Identity::default, |number| Identity {
                number: Some(text_of(number.nature, &number.digits, country))
                    .filter(|_| !number.digits.is_empty()),
                is_withheld: !matches!(
                    number.presentation,
                    Presentation::ALLOWED | Presentation::NOT_AVAILABLE
                ),
            })
        };
        let called = iam.require::<CalledNumber>();
        let calling = iam.get::<CallingNumber>().ok().flatten().map(|n| n.0);
        let vouched = [Screening::NETWORK, Screening::USER_VERIFIED];
        let is_asserted = (calling.as_ref()).is_some_and(|n| vouched.contains(&n.screening));
        let additional = (iam.all::<GenericNumber>().flatten())
            .find(|generic| generic.qualifier == NumberQualifier::ADDITIONAL_CALLING);
        let additional = identity(additional.map(|generic| generic.number));

        let information = iam.get::<RedirectionInformation>().ok().flatten();
        let original = iam.get::<OriginalCalledNumber>().ok().flatten();
        let last = iam.get::<RedirectingNumber>().ok().flatten();
        let is_diverted = information.is_some() || original.is_some() || last.is_some();
        let information = information.unwrap_or_default();
        let all_withheld = [
            Redirecting::DIVERTED_ALL_RESTRICTED,
            Redirecting::REROUTED_ALL_RESTRICTED,
        ];
        let diversion = |number: Option<Number>, why| {
            let mut from = identity(number);
            from.is_withheld |= all_withheld.contains(&information.indicator);
            Diversion { from, why }
        };
        let (original, last) = (original.map(|n| n.0), last.map(|n| n.0));
        let diversions = match information.counter {
            _ if !is_diverted => Vec::new(),
            0 | 1 => vec![diversion(last.or(original), information.reason)],
            _ => vec![
                diversion(original, information.original_reason),
                diversion(last, information.reason),
            ],
        };

        let counter = iam.get::<HopCounter>().ok().flatten();
        let hops = counter.map_or(MAX_FORWARDS, |n| n.0.saturating_sub(1) * HOPS_PER_EXCHANGE);
        let fault = match &called {
            Err(error) => Some((28, error.to_string())),
            Ok(_) if hops == 0 => Some((25, "the hop counter has run out".to_owned())),
            Ok(_) => None,
        };
        let parties = Self {
            called: called
                .map_or_else(|_| String::new(), |n| text_of(n.nature, &n.digits, country)),
            calling: identity(calling),
            is_asserted,
            presented: additional.number.filter(|_| !additional.is_withheld),
            diversions,
            diversion_count: information.counter.max(1),
            hops,
        };
        (parties, fault)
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
    ) -> Result<CalledNumber, Unusable> {
        let (nature, digits) = digits_of(&self.called, trunk, country).map_err(|error| {
            (
                28,
                format!("the called number cannot go into ISUP: {error}"),
            )
        })?;
        if digits.is_empty() {
            return Err((28, "the called number has no digits".to_owned()));
        }
        let mut called = CalledNumber::new(nature, digits);
        called.end_of_pulsing = trunk.settings.end_of_pulsing;
        Ok(called)
    }

    /// An IAM with the numbers. Any but the called one is left out if ISUP cannot hold it.
    pub fn iam(&self, trunk: &Trunk, country: Option<u16>) -> Result<isup::Message, Unusable> {
        let is_trusted = match &trunk.carrier {
            Carrier::Circuits(_) => true,
            Carrier::SipI(peer) => peer.settings.trusted,
        };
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
        if let (Some(first), Some(last)) = (self.diversions.first(), self.diversions.last()) {
            let mut information = RedirectionInformation::default();
            information.indicator = match last.from.is_withheld {
                true => Redirecting::DIVERTED_ALL_RESTRICTED,
                false => Redirecting::DIVERTED,
            };
            information.counter = self.diversion_count;
            information.reason = last.why;
            // The original reason has no code for the later kinds of diversion.
            information.original_reason =
                Some(first.why).filter(|why| why.0 <= 3).unwrap_or_default();
            iam.set(&information);
            of(&last.from)
                .into_iter()
                .for_each(|n| iam.set(&RedirectingNumber(n)));
            of(&first.from)
                .into_iter()
                .for_each(|n| iam.set(&OriginalCalledNumber(n)));
        }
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
            DiversionHeader::Diversion => content = self.with_diversion(content, diverter),
            DiversionHeader::HistoryInfo => {
                let history = self.history(&phone_uri(&self.called, &peer.domain), diverter);
                content = content.header("History-Info", history);
            }
        }
        let mut invitation = Invitation::new(call_id, uri, from, content);
        invitation.max_forwards = self.hops;
        invitation
    }

    /// The latest diversion comes first, and counts for those that ISUP has no number for.
    fn with_diversion(&self, mut content: Content, uri: impl Fn(&Identity) -> String) -> Content {
        let mut counter = usize::from(self.diversion_count) + 1;
        counter = counter.saturating_sub(self.diversions.len()).max(1);
        for Diversion { from, why } in self.diversions.iter().rev() {
            let (address, (_, reason, _)) = (name_addr(None, &uri(from)), reason(|r| r.0 == *why));
            let privacy = if from.is_withheld { "full" } else { "off" };
            let value = format!("{address};reason={reason};counter={counter};privacy={privacy}");
            (content, counter) = (content.header("Diversion", value), 1);
        }
        content
    }

    /// Each target carries the cause of the diversion that led to it.
    fn history(&self, called: &str, uri: impl Fn(&Identity) -> String) -> String {
        let targets = self
            .diversions
            .iter()
            .map(|d| (uri(&d.from), d.from.is_withheld));
        let causes = self
            .diversions
            .iter()
            .map(|d| Some(reason(|r| r.0 == d.why).2));
        let mut index = "1".to_owned();
        let mut entries = Vec::new();
        for ((uri, is_withheld), cause) in
            (targets.chain([(called.to_owned(), false)])).zip([None].into_iter().chain(causes))
        {
            let cause = cause
                .map(|cause| format!(";cause={cause}"))
                .unwrap_or_default();
            let privacy = if is_withheld { "?Privacy=history" } else { "" };
            let address = name_addr(None, &format!("{uri}{cause}{privacy}"));
            entries.push(format!("{address};index={index}"));
            index.push_str(".1");
        }
        entries.join(", ")
    }
}

type Reason = (Why, &'static str, &'static str);

fn reason(is_it: impl Fn(&Reason) -> bool) -> Reason {
    REASONS.into_iter().find(is_it).unwrap_or(REASONS[0])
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

/// The first and the last diversion, and how many there were.
fn diversions_of(invite: &sip::Message) -> (Vec<Diversion>, u8) {
    let mut count = 0_usize;
    let mut diversions = Vec::new();
    for address in invite.addresses("Diversion") {
        let text = address.parameter("reason").unwrap_or_default();
        let counter = address
            .parameter("counter")
            .and_then(|n| n.parse::<u8>().ok());
        count += usize::from(counter.unwrap_or(1).max(1));
        let from = Identity {
            number: number_of(&address),
            is_withheld: (address.parameter("privacy"))
                .is_some_and(|p| !p.eq_ignore_ascii_case("off")),
        };
        let why = reason(|reason| text.eq_ignore_ascii_case(reason.1)).0;
        diversions.push(Diversion { from, why });
    }
    diversions.reverse();
    if diversions.is_empty() {
        let history: Vec<_> = invite.addresses("History-Info").collect();
        let all_withheld = asks_privacy(invite, &["history", "header", "session"]);
        for (before, after) in history.iter().zip(history.iter().skip(1)) {
            let Some(cause) = after.uri().and_then(|uri| uri.parameter("cause")) else {
                continue;
            };
            let is_private = before
                .uri_text()
                .to_ascii_lowercase()
                .contains("privacy=history");
            let from = Identity {
                number: number_of(before),
                is_withheld: all_withheld || is_private,
            };
            let why = reason(|reason| cause == reason.2).0;
            diversions.push(Diversion { from, why });
        }
        count = diversions.len();
    }
    if diversions.len() > 2 {
        diversions.drain(1..diversions.len() - 1);
    }
    (diversions, count.min(MAX_DIVERSIONS) as u8)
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
