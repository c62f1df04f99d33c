//! The end that sends: one request at a time, under Tcrga (ES 201 296 clauses 6.1.4 and 6.1.7).

use std::time::Instant;

use jiff::Timestamp;
use tariffgate_charging::{self as charging, NotQueued, Sender};
use tariffgate_codec_asn1::{Acknowledgement, Message, Reference};
use tariffgate_ss7::apm::{self, Data};

use super::{Account, Context, Refused};
use crate::records::{Outcome, Source};

pub(super) struct Requests {
    sender: Sender<(u32, Source)>,
    last_sent: Option<Instant>,
    /// Identification B in the latest acknowledgement.
    acknowledged_by: Option<Reference>,
    /// How many of the unsent requests came before the answer, while the ANM waits for them.
    before_answer: usize,
    /// The tariffs that take the place of a losing fork's, by their numbers.
    pub corrections: Vec<u32>,
}

impl Requests {
    pub fn poll_timeout(&self) -> Option<Timestamp> {
        self.sender.poll_timeout()
    }

    pub fn unconfirmed_since(&self) -> Option<Instant> {
        self.last_sent.filter(|_| !self.sender.is_idle())
    }

    pub fn mark_answer(&mut self) {
        self.before_answer = self.sender.unsent();
    }

    fn can_send(&self) -> bool {
        self.sender.outstanding().is_none() && self.sender.unsent() > 0
    }
}

impl Account {
    /// Records a tariff or an add-on, and queues it for the exchange.
    pub(super) fn pass_to_isup(
        &mut self,
        message: &Message,
        source: Source,
        cx: &Context<'_>,
    ) -> Result<u32, Refused> {
        let refused = |why| match why {
            NotQueued::Full => Refused::queue_full(),
            why => Refused::new("too-many-instances", why),
        };
        if let Some(requests) = &self.requests {
            requests.sender.check(message).map_err(refused)?;
        }
        let number = self.enter(message, source, cx)?;
        let requests = self.requests.get_or_insert_with(|| {
            Box::new(Requests {
                sender: Sender::new(self.config.sender),
                last_sent: None,
                acknowledged_by: None,
                before_answer: 0,
                corrections: Vec::new(),
            })
        });
        (requests.sender.push(message.clone(), (number, source))).map_err(refused)?;
        Ok(number)
    }

    pub(super) fn check_room_for(&self, count: usize) -> Result<(), Refused> {
        let unsent = self.requests.as_ref().map_or(0, |it| it.sender.unsent());
        match unsent + count <= self.config.sender.queue.into() {
            true => Ok(()),
            false => Err(Refused::queue_full()),
        }
    }

    /// Whether a request could go now.
    pub fn has_request(&self) -> bool {
        self.requests.as_ref().is_some_and(|it| it.can_send())
    }

    /// How many requests came before the answer and have not been sent.
    pub fn requests_before_answer(&self) -> usize {
        self.requests.as_ref().map_or(0, |it| it.before_answer)
    }

    /// The next request, if it can go. Tcrga runs from now.
    pub fn take_for_isup(&mut self, cx: &Context<'_>) -> Option<Data> {
        let requests = self.requests.as_mut()?;
        let message = requests.sender.poll_transmit(cx.utc)?;
        requests.last_sent = Some(cx.now);
        requests.before_answer = requests.before_answer.saturating_sub(1);
        if let Some(&(number, _)) = requests.sender.outstanding() {
            self.note_if_late(number, cx);
        }
        Some(Data::new(
            apm::Context::CHARGING,
            self.config.instructions,
            message.encode(),
        ))
    }

    pub(super) fn take_acknowledgement(&mut self, crga: &Acknowledgement, cx: &Context<'_>) {
        let taken = self.requests.as_mut().map(|requests| {
            requests.acknowledged_by = Some(crga.origination.clone());
            requests.sender.handle_acknowledgement(crga, cx.utc)
        });
        if let Err(stray) = taken.unwrap_or(Err(charging::Stray::Unexpected)) {
            let verdict = if crga.accepted {
                "accepted"
            } else {
                "not accepted"
            };
            let text = format!(
                "{verdict:?} for {} was set aside: {stray}",
                crga.destination
            );
            log!(
                warn,
                self.details(),
                reason = text,
                "a stray acknowledgement"
            );
            cx.services
                .metrics
                .tariff(Source::Isup, "stray-acknowledgement", stray.code());
            self.note(&text, cx);
        }
        self.take_confirmations(cx);
    }

    pub fn handle_timeout(&mut self, cx: &Context<'_>) {
        if let Some(requests) = &mut self.requests {
            requests.sender.handle_timeout(cx.utc);
            self.take_confirmations(cx);
        }
    }

    fn take_confirmations(&mut self, cx: &Context<'_>) {
        while let Some(requests) = &mut self.requests
            && let Some(confirmation) = requests.sender.poll_event()
        {
            let of = confirmation.token;
            let outcome = match (confirmation.outcome, requests.acknowledged_by.clone()) {
                (charging::Outcome::Accepted, Some(by)) => Outcome::Acknowledged { by },
                (charging::Outcome::NotAccepted, _) => {
                    if requests.corrections.contains(&of.0) {
                        let why = "the exchange keeps the tariff of a fork that did not answer";
                        self.failure = Some(why.to_owned());
                    }
                    let why = "the exchange did not accept a charging request";
                    log!(warn, self.details(), reference = %confirmation.origination, "{why}");
                    self.fail(why);
                    Outcome::NotAccepted
                }
                _ => {
                    let why = "Tcrga expired without an acknowledgement";
                    self.tell_maintenance(why, Some(&confirmation.origination));
                    cx.services.metrics.tcrga_expired();
                    self.fail(why);
                    Outcome::Unacknowledged
                }
            };
            if confirmation.ambiguous {
                let text = "its acknowledgement may have been an earlier request's";
                self.ledger.note(cx.journal(), Some(of.0), text, cx.utc);
            }
            self.conclude(of, outcome, cx);
        }
    }

    pub(super) fn abandon_requests(&mut self, cx: &Context<'_>) {
        let Some(mut requests) = self.requests.take() else {
            return;
        };
        for request in requests.sender.drain() {
            let (outcome, what) = match request.unsent {
                Some(_) => (Outcome::NeverSent, "sent"),
                None => (Outcome::Unacknowledged, "acknowledged"),
            };
            log!(
                warn,
                self.details(),
                "the call ended before a charging request was {what}"
            );
            self.conclude(request.token, outcome, cx);
        }
    }
}
