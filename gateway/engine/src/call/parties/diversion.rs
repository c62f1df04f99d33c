//! The diversions that a call has been through (Q.732.2, RFC 5806, RFC 7044).

use tariffgate_sip::{self as sip, Content, name_addr};
use tariffgate_ss7::isup::{
    self, OriginalCalledNumber, Redirecting, RedirectingNumber, RedirectionInformation,
    RedirectionReason as Why,
};

use super::{Identity, Number, asks_privacy, number_of};
use crate::settings::IsupSettings;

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

#[derive(Clone, Debug)]
struct Diversion {
    from: Identity,
    why: Why,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Diversions {
    /// The first and the last, which may be the same one. ISUP has room for no others.
    ends: Vec<Diversion>,
    count: u8,
    /// Whether an INVITE wants any diverting number withheld, its own or one in its IAM.
    is_private: bool,
}

impl Diversions {
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    pub fn numbers_mut(&mut self) -> impl Iterator<Item = &mut Option<Number>> {
        self.ends.iter_mut().map(|it| &mut it.from.number)
    }

    /// From Diversion, or else from History-Info.
    pub fn of_invite(invite: &sip::Message, isup: &IsupSettings) -> Self {
        let all_withheld = asks_privacy(invite, &["history", "header", "session"]);
        let mut count = 0_usize;
        let mut diversions = Vec::new();
        for address in invite.addresses("Diversion") {
            let text = address.parameter("reason").unwrap_or_default();
            let counter = address
                .parameter("counter")
                .and_then(|n| n.parse::<u8>().ok());
            count += usize::from(counter.unwrap_or(1).max(1));
            let from = Identity {
                number: number_of(&address, isup),
                is_withheld: all_withheld
                    || (address.parameter("privacy"))
                        .is_some_and(|p| !p.eq_ignore_ascii_case("off")),
            };
            let why = reason(|reason| text.eq_ignore_ascii_case(reason.1)).0;
            diversions.push(Diversion { from, why });
        }
        diversions.reverse();
        if diversions.is_empty() {
            let history: Vec<_> = invite.addresses("History-Info").collect();
            for (before, after) in history.iter().zip(history.iter().skip(1)) {
                let Some(cause) = after.uri().and_then(|uri| uri.parameter("cause")) else {
                    continue;
                };
                let is_private = before
                    .uri_text()
                    .to_ascii_lowercase()
                    .contains("privacy=history");
                let from = Identity {
                    number: number_of(before, isup),
                    is_withheld: all_withheld || is_private,
                };
                let why = reason(|reason| cause == reason.2).0;
                diversions.push(Diversion { from, why });
            }
            count = diversions.len();
        }
        let is_private = all_withheld || diversions.iter().any(|it| it.from.is_withheld);
        if diversions.len() > 2 {
            diversions.drain(1..diversions.len() - 1);
        }
        Self {
            ends: diversions,
            count: count.min(MAX_DIVERSIONS) as u8,
            is_private,
        }
    }

    /// Withholds the IAM's numbers if the INVITE around it asks for privacy.
    pub fn merge(&mut self, invite: &Self) {
        for diversion in &mut self.ends {
            diversion.from.is_withheld |= invite.is_private;
        }
    }

    pub fn of_iam(iam: &isup::Message, country: Option<u16>) -> Self {
        let information = iam.get::<RedirectionInformation>().ok().flatten();
        let original = iam.get::<OriginalCalledNumber>().ok().flatten();
        let last = iam.get::<RedirectingNumber>().ok().flatten();
        let is_diverted = information.is_some() || original.is_some() || last.is_some();
        let information = information.unwrap_or_default();
        let all_withheld = [
            Redirecting::DIVERTED_ALL_RESTRICTED,
            Redirecting::REROUTED_ALL_RESTRICTED,
        ];
        let diversion = |number: Option<isup::Number>, why| {
            let mut from = Identity::of(number, country);
            from.is_withheld |= all_withheld.contains(&information.indicator);
            Diversion { from, why }
        };
        let (original, last) = (original.map(|n| n.0), last.map(|n| n.0));
        let ends = match information.counter {
            _ if !is_diverted => Vec::new(),
            0 | 1 => vec![diversion(last.or(original), information.reason)],
            _ => vec![
                diversion(original, information.original_reason),
                diversion(last, information.reason),
            ],
        };
        let count = information.counter.max(1);
        Self {
            ends,
            count,
            is_private: false,
        }
    }

    /// `of` gives a party's number, if it is to be in the IAM.
    pub fn write_iam(
        &self,
        iam: &mut isup::Message,
        of: impl Fn(&Identity) -> Option<isup::Number>,
    ) {
        if let (Some(first), Some(last)) = (self.ends.first(), self.ends.last()) {
            let mut information = RedirectionInformation::default();
            information.indicator = match last.from.is_withheld {
                true => Redirecting::DIVERTED_ALL_RESTRICTED,
                false => Redirecting::DIVERTED,
            };
            information.counter = self.count;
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
    }

    /// The latest diversion comes first, and counts for those that ISUP has no number for.
    pub fn with_diversion(
        &self,
        mut content: Content,
        uri: impl Fn(&Identity) -> String,
    ) -> Content {
        let mut counter = usize::from(self.count) + 1;
        counter = counter.saturating_sub(self.ends.len()).max(1);
        for Diversion { from, why } in self.ends.iter().rev() {
            let (address, (_, reason, _)) = (name_addr(None, &uri(from)), reason(|r| r.0 == *why));
            let privacy = if from.is_withheld { "full" } else { "off" };
            let value = format!("{address};reason={reason};counter={counter};privacy={privacy}");
            (content, counter) = (content.header("Diversion", value), 1);
        }
        content
    }

    /// Each target carries the cause of the diversion that led to it.
    pub fn history(&self, called: &str, uri: impl Fn(&Identity) -> String) -> String {
        let targets = self.ends.iter().map(|d| (uri(&d.from), d.from.is_withheld));
        let causes = self.ends.iter().map(|d| Some(reason(|r| r.0 == d.why).2));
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
