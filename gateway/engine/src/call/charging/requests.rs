//! Requests on their way to the exchange: one at a time, under Tcrga (ES 201 296 clauses 6.1.4 and
//! 6.1.7).

use std::time::Instant;

use jiff::Timestamp;
use tariffgate_charging::{self as charging, NotQueued, Sender, Stray};
use tariffgate_codec_asn1::{Acknowledgement, Message, Reference};
use tariffgate_ss7::apm::{self, Data};

use super::Refused;
use super::register::{Entered, Register};
use crate::call::Context;
use crate::records::{Outcome, Source};

/// Most calls send the exchange no request, so the queue is made for the first.
#[derive(Default)]
pub struct Requests(Option<Box<Queue>>);

struct Queue {
    sender: Sender<Entered>,
    last_sent: Option<Instant>,
    /// The requests that have been sent since the last acknowledged one, with their identification A.
    unconfirmed: Vec<(Entered, Reference)>,
    /// Identification B in the latest acknowledgement.
    acknowledged_by: Option<Reference>,
    /// Tcrga has expired for a request, whose acknowledgement may come at any later time.
    has_expired: bool,
    /// How many of the unsent requests came before the answer, while the ANM waits for them.
    before_answer: usize,
    /// The tariffs that take the place of a losing fork's, by their numbers.
    corrections: Vec<u32>,
}

impl Queue {
    fn reject(&self, of: Entered, reference: &Reference, register: &mut Register) {
        if self.corrections.contains(&of.number) {
            register.force_release("the exchange keeps the tariff of a fork that did not answer");
        }
        let why = "the exchange did not accept a charging request";
        log!(warn, register.details(), %reference, "{why}");
        register.fail(why);
    }
}

impl Requests {
    /// Records a tariff or an add-on, and queues it.
    pub fn push(
        &mut self,
        message: &Message,
        source: Source,
        register: &mut Register,
        cx: &Context<'_>,
    ) -> Result<Entered, Refused> {
        let refused = |why| match why {
            NotQueued::Full => Refused::queue_full(),
            why => Refused::new("too-many-instances", why),
        };
        if let Some(queue) = &self.0 {
            queue.sender.check(message).map_err(refused)?;
        }
        let entered = register.enter(message, source, cx)?;
        let queue = self.0.get_or_insert_with(|| {
            Box::new(Queue {
                sender: Sender::new(register.config().sender),
                last_sent: None,
                unconfirmed: Vec::new(),
                acknowledged_by: None,
                has_expired: false,
                before_answer: 0,
                corrections: Vec::new(),
            })
        });
        (queue.sender.push(message.clone(), entered)).map_err(refused)?;
        Ok(entered)
    }

    /// If the exchange does not accept this tariff, it keeps a losing fork's.
    pub fn mark_correction(&mut self, of: Entered) {
        (self.0.iter_mut()).for_each(|queue| queue.corrections.push(of.number));
    }

    pub fn check_room_for(&self, count: usize, register: &Register) -> Result<(), Refused> {
        let unsent = self.0.as_ref().map_or(0, |queue| queue.sender.unsent());
        match unsent + count <= register.config().sender.queue.into() {
            true => Ok(()),
            false => Err(Refused::queue_full()),
        }
    }

    pub fn mark_answer(&mut self) {
        (self.0.iter_mut()).for_each(|queue| queue.before_answer = queue.sender.unsent());
    }

    /// How many requests came before the answer and have not been sent.
    pub fn before_answer(&self) -> usize {
        self.0.as_ref().map_or(0, |queue| queue.before_answer)
    }

    pub fn can_send(&self) -> bool {
        (self.0.as_ref())
            .is_some_and(|it| it.sender.outstanding().is_none() && it.sender.unsent() > 0)
    }

    /// The next request, if it can go. Tcrga runs from now.
    pub fn poll_transmit(&mut self, register: &mut Register, cx: &Context<'_>) -> Option<Data> {
        let queue = self.0.as_mut()?;
        let message = queue.sender.poll_transmit(cx.utc)?;
        queue.last_sent = Some(cx.now);
        queue.before_answer = queue.before_answer.saturating_sub(1);
        if let Some(&of) = queue.sender.outstanding() {
            register.note_if_late(of, cx);
            queue.unconfirmed.push((of, message.origination().clone()));
        }
        let instructions = register.config().instructions;
        Some(Data::new(
            apm::Context::CHARGING,
            instructions,
            message.encode(),
        ))
    }

    pub fn poll_timeout(&self) -> Option<Timestamp> {
        self.0.as_ref()?.sender.poll_timeout()
    }

    /// When the last request was sent, while any has yet to be acknowledged.
    pub fn unconfirmed_since(&self) -> Option<Instant> {
        self.0.as_ref().filter(|it| !it.sender.is_idle())?.last_sent
    }

    /// Identification A of the last request that the exchange has not acknowledged.
    pub fn unconfirmed_reference(&self) -> Option<&Reference> {
        Some(&self.0.as_ref()?.unconfirmed.last()?.1)
    }

    /// Strikes the request that has been followed by so many `later` ones.
    pub fn handle_undelivered(&mut self, later: usize, register: &mut Register, cx: &Context<'_>) {
        let Some(queue) = &mut self.0 else { return };
        let Some(index) = queue.unconfirmed.len().checked_sub(later + 1) else {
            return;
        };
        let (of, reference) = queue.unconfirmed.remove(index);
        if (queue.sender.outstanding()).is_some_and(|it| it.number == of.number) {
            for request in queue.sender.drain() {
                // It had room in the queue a moment ago.
                let _ = (request.unsent).map(|message| queue.sender.push(message, request.token));
            }
        }
        queue.reject(of, &reference, register);
        register.conclude(of, Outcome::NotAccepted, cx);
    }

    pub fn handle_acknowledgement(
        &mut self,
        crga: &Acknowledgement,
        register: &mut Register,
        cx: &Context<'_>,
    ) {
        let taken = self.0.as_mut().map_or(Err(Stray::Unexpected), |queue| {
            queue.acknowledged_by = Some(crga.origination.clone());
            queue.sender.handle_acknowledgement(crga, cx.utc)
        });
        if let Err(stray) = taken {
            let verdict = if crga.accepted {
                "accepted"
            } else {
                "not accepted"
            };
            let reason = format!(
                "{verdict:?} for {} was set aside: {stray}",
                crga.destination
            );
            log!(warn, register.details(), reason, "a stray acknowledgement");
            (cx.services.metrics).tariff(Source::Isup, "stray-acknowledgement", stray.code());
            register.note(None, &reason, cx);
        }
        self.take_confirmations(register, cx);
    }

    pub fn handle_timeout(&mut self, register: &mut Register, cx: &Context<'_>) {
        (self.0.iter_mut()).for_each(|queue| queue.sender.handle_timeout(cx.utc));
        self.take_confirmations(register, cx);
    }

    fn take_confirmations(&mut self, register: &mut Register, cx: &Context<'_>) {
        let Some(queue) = &mut self.0 else { return };
        while let Some(confirmation) = queue.sender.poll_event() {
            let (of, reference) = (confirmation.token, &confirmation.origination);
            let outcome = match (confirmation.outcome, queue.acknowledged_by.clone()) {
                (charging::Outcome::Accepted, Some(by)) => Outcome::Acknowledged { by },
                (charging::Outcome::NotAccepted, _) => {
                    queue.reject(of, reference, register);
                    Outcome::NotAccepted
                }
                _ => {
                    let why = "Tcrga expired without an acknowledgement";
                    register.tell_maintenance(why, Some(reference));
                    cx.services.metrics.tcrga_expired();
                    register.fail(why);
                    Outcome::Unacknowledged
                }
            };
            if outcome == Outcome::Unacknowledged {
                queue.has_expired = true;
            } else {
                queue.unconfirmed = Vec::new();
            }
            if queue.has_expired && outcome != Outcome::Unacknowledged {
                let text = "its acknowledgement may have been an earlier request's";
                register.note(Some(of), text, cx);
            }
            register.conclude(of, outcome, cx);
        }
    }

    /// The call has ended with these still to be sent or acknowledged. So many of the last that
    /// were given to the leg are still `queued` there.
    pub fn abandon(&mut self, queued: usize, register: &mut Register, cx: &Context<'_>) {
        let Some(mut queue) = self.0.take() else {
            return;
        };
        let sent = queue.unconfirmed.len().saturating_sub(queued);
        let mut unsent: Vec<_> = queue.unconfirmed.drain(sent..).map(|(of, _)| of).collect();
        let mut unacknowledged = None;
        for request in queue.sender.drain() {
            match request.unsent {
                Some(_) => unsent.push(request.token),
                None => unacknowledged = (queued == 0).then_some(request.token),
            }
        }
        let unacknowledged = unacknowledged.map(|of| (of, Outcome::Unacknowledged, "acknowledged"));
        let unsent = (unsent.into_iter()).map(|of| (of, Outcome::NeverSent, "sent"));
        for (of, outcome, what) in unacknowledged.into_iter().chain(unsent) {
            let details = register.details();
            log!(
                warn,
                details,
                "the call ended before a charging request was {what}"
            );
            register.conclude(of, outcome, cx);
        }
    }
}
