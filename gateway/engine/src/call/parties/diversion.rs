//! The diversions that a call has been through (Q.732.2, RFC 5806, RFC 7044).

use std::collections::HashMap;

use tariffgate_sip::{self as sip, Content, name_addr};
use tariffgate_ss7::isup::{
    self, OriginalCalledNumber, Redirecting, RedirectingNumber, RedirectionInformation,
    RedirectionReason as Why,
};

use super::{Identity, Number, number_of, privacy};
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
                is_withheld: privacy::withholds_entry(&address),
            };
            let why = reason(|reason| text.eq_ignore_ascii_case(reason.1)).0;
            diversions.push(Diversion { from, why });
        }
        diversions.reverse();
        let history = history_of(invite, isup);
        let any_withheld = |list: &[Diversion]| list.iter().any(|it| it.from.is_withheld);
        // The entries of the two headers cannot be paired, so one that is private covers all.
        let all_withheld = privacy::withholds_diversions(invite)
            || (!diversions.is_empty() && any_withheld(&history));
        if diversions.is_empty() {
            (count, diversions) = (history.len(), history);
        }
        (diversions.iter_mut()).for_each(|it| it.from.is_withheld |= all_withheld);
        let is_private = all_withheld || any_withheld(&diversions);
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

    /// Each target has the cause of the diversion that led to it, and names the entry that was
    /// diverted in `mp`.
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
            entries.push(match index.strip_suffix(".1") {
                Some(diverted) => format!("{address};index={index};mp={diverted}"),
                None => format!("{address};index={index}"),
            });
            index.push_str(".1");
        }
        entries.join(", ")
    }
}

/// What a later entry of History-Info needs to know of an earlier one.
#[derive(Clone, Default)]
struct Target {
    user: Identity,
    why: Option<Why>,
}

/// An entry with a cause of RFC 4458 is the target of a diversion. The diverting user is in the
/// entry that its `mp` names, or else in the one before it (RFC 7544 section 6).
fn history_of(invite: &sip::Message, isup: &IsupSettings) -> Vec<Diversion> {
    let (mut diversions, mut targets) = (Vec::new(), HashMap::<_, Target>::new());
    let mut previous = None::<Target>;
    for entry in invite.addresses("History-Info") {
        let named = |tag| {
            Some(
                targets
                    .get(&entry.parameter(tag)?)
                    .cloned()
                    .unwrap_or_default(),
            )
        };
        let cause = entry.uri().and_then(|uri| uri.parameter("cause"));
        let reason = REASONS.iter().find(|it| cause.as_deref() == Some(it.2));
        let mut target = Target {
            user: Identity {
                number: number_of(&entry, isup),
                is_withheld: privacy::withholds_entry(&entry),
            },
            why: reason.map(|it| it.0),
        };
        // These two lead to the same user's contact or next hop, and may repeat the cause.
        let same_user = named("rc").or_else(|| named("np"));
        let is_repeated = same_user.as_ref().is_some_and(|it| it.why == target.why);
        if let Some(why) = target.why.filter(|_| !is_repeated)
            && let Some(diverted) = named("mp").or(previous)
        {
            diversions.push(Diversion {
                from: diverted.user,
                why,
            });
        }
        if let Some(Target { user, .. }) = same_user {
            target.user.number = user.number.or(target.user.number);
            target.user.is_withheld |= user.is_withheld;
        }
        targets.extend(
            entry
                .parameter("index")
                .map(|index| (index, target.clone())),
        );
        previous = Some(target);
    }
    diversions
}

type Reason = (Why, &'static str, &'static str);

fn reason(is_it: impl Fn(&Reason) -> bool) -> Reason {
    REASONS.into_iter().find(is_it).unwrap_or(REASONS[0])
}
