//! A forked call is charged at the tariff of the fork that answers.
//!
//! Each fork's tariffs go to the exchange as they come. A meter for each fork keeps what that fork
//! alone has said, and at the answer the exchange is brought into line with the winner's.

use tariffgate_charging::{Meter, Refusal};
use tariffgate_codec_asn1::{Message, NetworkId};
use tariffgate_sip::{Fork, Part};

use super::reading::Read;
use super::start_stop::{Single, free_tariff};
use super::{Account, Context, Refused, Side};
use crate::records::Source;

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
                meter: Meter::new(self.config.meter),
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
        self.answer(cx);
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
                if self.correct(Message::Tariff(wanted), cx) {
                    continue;
                }
                let why = "the tariff of the fork that answered could not be put in force";
                self.warn(None, why, cx);
                self.fail(why);
            }
            let Some(in_force) = in_force else { continue };
            if self.correct(Message::Tariff(free_tariff(&in_force, false)), cx) {
                self.withdrawn.push(operator);
            } else {
                let why = "the tariff of a fork that did not answer could not be withdrawn";
                self.failure = Some(why.to_owned());
            }
        }
    }

    /// Passes a peer's message on. Its first tariff of an operator that has been freed would be only
    /// a change to the exchange (ES 201 296 clause 6.3.2), so that gets a restart, and its set-up
    /// charge follows as an add-on.
    pub(super) fn pass_from_peer(
        &mut self,
        mut message: Message,
        cx: &Context<'_>,
    ) -> Result<u32, Refused> {
        let sender = &message.origination().network;
        let freed = self
            .withdrawn
            .iter()
            .position(|it| *it == sender.operator());
        let (Some(freed), Message::Tariff(crgt)) = (freed, &mut message) else {
            return self.pass_to_isup(&message, Source::Sip, cx);
        };
        if !crgt.charge.has_current() {
            return Err(Refusal::NoCurrentTariff.into());
        }
        if crgt.control.delay_until_start {
            let text =
                "another fork has begun this operator's charging, so it cannot wait for START";
            return Err(Refused::new("already-started", text));
        }
        crgt.control.restart = true;
        self.check_room_for(2)?;
        let number = self.pass_to_isup(&message, Source::Sip, cx)?;
        let operator = self.withdrawn.swap_remove(freed);
        let text = "sent with restart, as it follows the withdrawn tariff of another fork";
        self.ledger.note(cx.journal(), Some(number), text, cx.utc);
        let in_force = self.meter().tariff(&operator, cx.utc);
        if let Some(setup) = in_force.and_then(|it| Single::Setup.add_on(&it)) {
            self.correct(setup, cx);
        }
        Ok(number)
    }

    fn correct(&mut self, message: Message, cx: &Context<'_>) -> bool {
        match self.pass_to_isup(&message, Source::Sip, cx) {
            Ok(number) => {
                if let (Message::Tariff(_), Some(requests)) = (&message, &mut self.requests) {
                    requests.corrections.push(number);
                }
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
