//! Of forked early dialogs, the one that answers decides the tariff.
//!
//! Each fork's tariffs go to the exchange as they come. A meter for each fork keeps what that fork
//! alone has said, and at the answer the exchange is brought into line with the winner's.

use tariffgate_charging::Meter;
use tariffgate_codec_asn1::{Message, NetworkId, TariffInformation};

use super::reading::Read;
use super::start_stop::free_tariff;
use super::{Account, Context, Side};
use crate::records::Source;
use crate::sip::{Fork, Part};

#[derive(Default)]
pub(super) struct Forks {
    early: Vec<Early>,
    /// A peer that the call has left had sent tariffs.
    has_lost_one: bool,
    /// The operators whose tariffs have come from a fork, and not from the table or the caller.
    operators: Vec<NetworkId>,
}

struct Early {
    fork: Fork,
    meter: Meter,
    last: Message,
}

impl Account {
    /// Notes what a fork has said. `false` if it only says again what the exchange was last told, as
    /// a 200 does that repeats the body of its 183.
    pub(super) fn note_early(&mut self, fork: Fork, message: &Message, cx: &Context<'_>) -> bool {
        if self.caller == Side::Sip || self.meter().is_answered() {
            return true;
        }
        let forks = self.forks.get_or_insert_default();
        let operator = message.origination().network.operator();
        let meter = self.ledger.meter();
        (forks.operators)
            .retain(|it| *it != operator && meter.operators().any(|known| known == it));
        forks.operators.push(operator);
        let is_only = forks.early.len() == 1 && !forks.has_lost_one;
        let known = forks.early.iter().position(|early| early.fork == fork);
        let index = known.unwrap_or_else(|| {
            forks.early.reserve_exact(1);
            forks.early.push(Early {
                fork,
                meter: Meter::new(self.plan.meter),
                last: message.clone(),
            });
            forks.early.len() - 1
        });
        let Some(early) = forks.early.get_mut(index) else {
            return true;
        };
        let is_in_force = || {
            let operator = &message.origination().network;
            early.meter.tariff(operator, cx.utc) == self.ledger.meter().tariff(operator, cx.utc)
        };
        let is_tariff = matches!(message, Message::Tariff(_));
        if known.is_some() && is_only && is_tariff && early.last == *message && is_in_force() {
            return false;
        }
        // What this meter refuses, the call's refuses too, and says so.
        if early.meter.apply(message, cx.utc).is_ok() {
            early.last = message.clone();
        }
        true
    }

    /// The call moves to another peer, whose forks are numbered afresh.
    pub fn abandon_forks(&mut self) {
        self.stranger = None;
        if let Some(forks) = &mut self.forks {
            forks.early.clear();
            forks.has_lost_one = true;
        }
    }

    /// The 200 to our INVITE: its tariffs come before the start of charging, its add-ons after.
    pub fn take_answer(&mut self, parts: &[Part], winner: Fork, cx: &Context<'_>) {
        let is_add_on = |read: &Read| matches!(read.message(), Some(Message::AddOn(_)));
        let (add_ons, tariffs): (Vec<_>, Vec<_>) =
            self.read(parts, cx).into_iter().partition(is_add_on);
        for read in tariffs {
            self.take_unanswerable(read, Some(winner), cx);
        }
        if let Some(forks) = self.forks.take()
            && (forks.has_lost_one || forks.early.iter().any(|early| early.fork != winner))
        {
            let won = forks.early.into_iter().find(|early| early.fork == winner);
            let winner = won.map_or_else(Meter::default, |early| early.meter);
            self.follow(&winner, forks.operators, cx);
        }
        // A call that is to be released for its tariff must not be answered under another.
        if self.failure.is_none() {
            self.answer(cx);
        }
        for read in add_ons {
            self.take_unanswerable(read, None, cx);
        }
    }

    /// Sends each of the winner's tariffs that is not in force, and frees the forks' other operators.
    fn follow(&mut self, winner: &Meter, mut operators: Vec<NetworkId>, cx: &Context<'_>) {
        operators.extend(winner.operators().cloned());
        operators.sort();
        operators.dedup();
        for operator in operators {
            let wanted = winner.tariff(&operator, cx.utc);
            let in_force = self.meter().tariff(&operator, cx.utc);
            if wanted == in_force {
                continue;
            }
            if let Some(wanted) = wanted {
                if self.correct(wanted, cx) {
                    continue;
                }
                let why = "the tariff of the fork that answered could not be put in force";
                self.warn(None, why, cx);
                self.fail(why);
            }
            if in_force.is_some_and(|in_force| !self.correct(free_tariff(&in_force, false), cx)) {
                let why = "the tariff of a fork that did not answer could not be withdrawn";
                self.failure = Some(why.to_owned());
            }
        }
    }

    fn correct(&mut self, tariff: TariffInformation, cx: &Context<'_>) -> bool {
        let message = Message::Tariff(tariff);
        match self.pass_to_isup(&message, Source::Sip, cx) {
            Ok(number) => {
                let text = "sent by the gateway, to follow the fork that answered";
                self.ledger.note(cx.journal(), Some(number), text, cx.utc);
                true
            }
            Err(refused) => {
                self.refuse(Source::Sip, &refused, &message.encode(), cx);
                false
            }
        }
    }
}
