//! Passes the SIP peer's tariffs to the exchange, so that a forked call is charged at the tariff of
//! the fork that answers.
//!
//! Each fork's tariffs go to the exchange as they come. A meter for each fork keeps what that fork
//! alone has said, and at the answer the exchange is brought into line with the winner's.

use tariffgate_charging::{Meter, Refusal};
use tariffgate_codec_asn1::{Message, NetworkId};

use super::register::{Entered, Register};
use super::requests::Requests;
use super::stand_in::{OneOff, free_tariff};
use super::{Branch, Refused};
use crate::call::Context;
use crate::records::Source;

#[derive(Default)]
pub struct Forks {
    /// From the first early tariff until the answer.
    early: Option<Box<Early>>,
    /// The operators that the exchange charges at a free tariff, in place of a losing fork's.
    withdrawn: Vec<NetworkId>,
}

#[derive(Default)]
struct Early {
    forks: Vec<Fork>,
    /// A peer that the call has left had sent tariffs.
    has_lost_one: bool,
    /// The operators whose tariffs have come from a fork, and not from the table or the caller.
    operators: Vec<NetworkId>,
}

struct Fork {
    branch: Branch,
    meter: Meter,
    last: Message,
}

impl Forks {
    /// Notes what a fork has said before the answer. `false` if it only repeats what the exchange
    /// was last told, as a 200 does that has the body of its 183.
    pub fn note(
        &mut self,
        branch: Branch,
        message: &Message,
        register: &Register,
        cx: &Context<'_>,
    ) -> bool {
        let (early, meter) = (self.early.get_or_insert_default(), register.meter());
        let sender = &message.origination().network;
        let operator = sender.operator();
        (early.operators)
            .retain(|it| *it != operator && meter.operators().any(|known| known == it));
        early.operators.push(operator);
        let is_only = early.forks.len() == 1 && !early.has_lost_one;
        // What a fork's meter refuses, the call's refuses too, and says so.
        let Some(fork) = early.forks.iter_mut().find(|fork| fork.branch == branch) else {
            let (mut meter, last) = (Meter::new(register.config().meter), message.clone());
            let _ = meter.apply(message, cx.utc);
            early.forks.push(Fork {
                branch,
                meter,
                last,
            });
            return true;
        };
        let is_repeat = is_only
            && matches!(message, Message::Tariff(_))
            && fork.last == *message
            && fork.meter.tariff(sender, cx.utc) == meter.tariff(sender, cx.utc);
        if !is_repeat && fork.meter.apply(message, cx.utc).is_ok() {
            fork.last = message.clone();
        }
        !is_repeat
    }

    /// The call moves to another peer, whose forks are numbered afresh.
    pub fn abandon(&mut self) {
        if let Some(early) = &mut self.early {
            early.forks.clear();
            early.has_lost_one = true;
        }
    }

    /// Sends each of the winner's tariffs that is not in force, and frees the forks' other operators.
    pub fn follow(
        &mut self,
        winner: Branch,
        requests: &mut Requests,
        register: &mut Register,
        cx: &Context<'_>,
    ) {
        let is_contested =
            |early: &Early| early.has_lost_one || early.forks.iter().any(|it| it.branch != winner);
        let Some(early) = self.early.take().filter(|early| is_contested(early)) else {
            return;
        };
        let winner = early.forks.into_iter().find(|fork| fork.branch == winner);
        let winner = winner.map_or_else(Meter::default, |fork| fork.meter);
        let mut operators = early.operators;
        operators.extend(winner.operators().cloned());
        operators.sort();
        operators.dedup();
        for operator in operators {
            let wanted = winner.tariff(&operator, cx.utc);
            let in_force = register.meter().tariff(&operator, cx.utc);
            if wanted == in_force {
                continue;
            }
            if let Some(wanted) = wanted {
                if correct(Message::Tariff(wanted), requests, register, cx) {
                    continue;
                }
                let why = "the tariff of the fork that answered could not be put in force";
                register.warn(None, why, cx);
                register.fail(why);
            }
            let Some(in_force) = in_force else { continue };
            let free = Message::Tariff(free_tariff(&in_force, false));
            if correct(free, requests, register, cx) {
                self.withdrawn.push(operator);
            } else {
                register.force_release(
                    "the tariff of a fork that did not answer could not be withdrawn",
                );
            }
        }
    }

    /// Records a message of the peer's, and queues it for the exchange.
    ///
    /// If its operator has been given a free tariff, the exchange would take a first tariff for a
    /// mere change (ES 201 296 clause 6.3.2). So that gets a restart, and its set-up charge follows
    /// as an add-on.
    pub fn pass(
        &mut self,
        mut message: Message,
        requests: &mut Requests,
        register: &mut Register,
        cx: &Context<'_>,
    ) -> Result<Entered, Refused> {
        let sender = &message.origination().network;
        let freed = (self.withdrawn.iter()).position(|it| *it == sender.operator());
        let (Some(freed), Message::Tariff(crgt)) = (freed, &mut message) else {
            return requests.push(&message, Source::Sip, register, cx);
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
        requests.check_room_for(2, register)?;
        let entered = requests.push(&message, Source::Sip, register, cx)?;
        let operator = self.withdrawn.swap_remove(freed);
        let text = "sent with restart, as it follows the withdrawn tariff of another fork";
        register.note(Some(entered), text, cx);
        let in_force = register.meter().tariff(&operator, cx.utc);
        if let Some(setup) = in_force.and_then(|it| OneOff::Setup.add_on(&it)) {
            correct(setup, requests, register, cx);
        }
        Ok(entered)
    }
}

/// Queues a message of the gateway's own making. Returns whether it could.
fn correct(
    message: Message,
    requests: &mut Requests,
    register: &mut Register,
    cx: &Context<'_>,
) -> bool {
    match requests.push(&message, Source::Sip, register, cx) {
        Ok(entered) => {
            if let Message::Tariff(_) = message {
                requests.mark_correction(entered);
            }
            let text = "sent by the gateway, to follow the fork that answered";
            register.note(Some(entered), text, cx);
            true
        }
        Err(refused) => {
            register.refuse(Source::Sip, &refused, &message.encode(), cx);
            false
        }
    }
}
