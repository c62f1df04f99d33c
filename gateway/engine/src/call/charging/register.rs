//! The call's charge register: the ledger with its meter, and all that follows from the price.
//!
//! The record is metered from when each message reached us, and the far end's from when it got
//! there. Where the two are far apart, or something never arrived, the log and the record say so.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use jiff::{SignedDuration, Timestamp};
use rust_decimal::Decimal;
use tariffgate_charging::{Meter, OnFailure, Unit};
use tariffgate_codec_asn1::{Message, MessageKind, Reference};

use super::caps::Caps;
use super::stand_in::OneOff;
use super::{Fate, Refused};
use crate::advice::{self, Adviser};
use crate::call::{Context, Release};
use crate::config::Config;
use crate::records::{AddedCurrency, CallDetails, EventKind, Ledger, Outcome, Party, Source};

/// A call is released this long before its cap would be passed, so that the REL or BYE is on its
/// way before the far end's own meter takes the next unit.
const CAP_MARGIN: SignedDuration = SignedDuration::from_millis(100);
/// Less than this is the ordinary delay of signalling; SIP's first repeat comes no sooner.
const NOTABLE_LAG: SignedDuration = SignedDuration::from_millis(500);

/// A message that the register has taken: its number in the record, and where it came from.
#[derive(Clone, Copy)]
pub struct Entered {
    pub number: u32,
    pub source: Source,
    pub is_add_on: bool,
}

impl Entered {
    fn new(number: u32, source: Source, kind: MessageKind) -> Self {
        Self {
            number,
            source,
            is_add_on: kind == MessageKind::AddOn,
        }
    }
}

/// The instant at which charging ends the call.
struct Limit {
    /// When the call is released, and the latest instant that it may be charged to.
    due: Timestamp,
    at: Timestamp,
    why: String,
}

pub struct Register {
    config: Arc<Config>,
    ledger: Ledger,
    adviser: Option<Box<Adviser>>,
    limit: Option<Box<Limit>>,
    /// Why the call is to be released for a tariff that has failed.
    failure: Option<String>,
    /// When charging began, until the caller has been sent the answer.
    unsent_answer: Option<Timestamp>,
    is_closed: bool,
}

impl Register {
    pub fn new(details: CallDetails, config: Arc<Config>) -> Self {
        Self {
            ledger: Ledger::new(details, config.meter),
            config,
            adviser: None,
            limit: None,
            failure: None,
            unsent_answer: None,
            is_closed: false,
        }
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    pub fn details(&self) -> &CallDetails {
        self.ledger.details()
    }

    pub fn meter(&self) -> &Meter {
        self.ledger.meter()
    }

    pub fn is_closed(&self) -> bool {
        self.is_closed
    }

    pub fn update(&mut self, cx: &Context<'_>, change: impl FnOnce(&mut CallDetails)) {
        self.ledger.update(cx.journal(), change);
    }

    pub fn fresh_reference(&self, cx: &Context<'_>) -> Reference {
        let network = self.config.settings.charging.network_id.clone();
        Reference::new(network, cx.services.fresh_reference())
    }

    /// Makes a message part of the price. Once this returns, a crash cannot lose it.
    pub fn enter(
        &mut self,
        message: &Message,
        source: Source,
        cx: &Context<'_>,
    ) -> Result<Entered, Refused> {
        self.name_currency(message, cx);
        let late_setup = self
            .late_setup(message, cx)
            .filter(|_| source != Source::Table);
        let number = self.ledger.offer(cx.journal(), message, source, cx.utc)?;
        cx.services.metrics.tariff(source, "accepted", "");
        let time_unit = self.config.meter.time_unit.get();
        let says = || tariffgate_words::Wording { time_unit }.line(message);
        log!(
            info,
            self.details(),
            ?source,
            says = says(),
            "{} accepted",
            message.kind()
        );
        self.review(cx);
        let entered = Entered::new(number, source, message.kind());
        if let Some((amount, is_repeat)) = late_setup {
            let text = format!("a set-up charge of {amount} came after the start of charging");
            match is_repeat {
                true => self.note_once(entered, &text, cx),
                false => self.warn(Some(entered), &text, cx),
            }
        }
        Ok(entered)
    }

    /// The set-up charge of a change, which is not taken (ES 201 296 clause 6.3.2), and whether it
    /// only repeats that of the tariff in force.
    fn late_setup(&self, message: &Message, cx: &Context<'_>) -> Option<(Decimal, bool)> {
        let Message::Tariff(crgt) = message else {
            return None;
        };
        self.meter().charging_since(&crgt.origination.network)?;
        let setup = |crgt: &_| OneOff::Setup.charge(crgt).map(|charge| charge.value());
        let amount = setup(crgt)?;
        let in_force = self.meter().tariff(&crgt.origination.network, cx.utc);
        Some((
            amount.normalize(),
            in_force.as_ref().and_then(setup) == Some(amount),
        ))
    }

    /// The number of an added currency means nothing without the settings, so the record has its code.
    fn name_currency(&mut self, message: &Message, cx: &Context<'_>) {
        if let (None, Some(Unit::Currency(currency))) = (self.meter().unit(), Unit::of(message))
            && currency.code().is_none()
            && let Some(code) = self.config.settings.charging.currencies.code(currency)
        {
            let added = AddedCurrency {
                code: code.as_str().to_owned(),
                number: currency.number(),
            };
            self.update(cx, |details| details.added_currency = Some(Box::new(added)));
        }
    }

    pub fn refuse(&mut self, source: Source, refused: &Refused, raw: &[u8], cx: &Context<'_>) {
        let (details, code, reason) = (self.details(), refused.code, refused.text.as_str());
        log!(
            warn,
            details,
            ?source,
            code,
            reason,
            "a charging message was refused"
        );
        cx.services.metrics.tariff(source, "refused", code);
        (self.ledger).refuse(cx.journal(), source, code, reason, raw, cx.utc);
    }

    /// Records that the gateway has acknowledged a request of the exchange's.
    pub fn acknowledge(&mut self, of: Entered, by: Reference, cx: &Context<'_>) {
        let outcome = Outcome::Acknowledged { by };
        (self.ledger).outcome(cx.journal(), of.number, outcome, cx.utc);
    }

    /// Records what became of a message that was sent on.
    pub fn conclude(&mut self, of: Entered, outcome: Outcome, cx: &Context<'_>) {
        let name = match outcome {
            Outcome::Acknowledged { .. } => "acknowledged",
            Outcome::NotAccepted => "not-accepted",
            Outcome::Unacknowledged => "unacknowledged",
            Outcome::Delivered => "delivered",
            Outcome::NotDelivered { .. } => "not-delivered",
            Outcome::Discarded => "discarded",
            Outcome::NeverSent => "never-sent",
            Outcome::Struck => "struck",
        };
        cx.services.metrics.tariff(of.source, name, "");
        let voids = outcome.voids();
        (self.ledger).outcome(cx.journal(), of.number, outcome, cx.utc);
        if voids {
            self.review(cx);
        }
    }

    /// The number that the next message will have.
    pub fn next_number(&self) -> u32 {
        self.ledger.messages() + 1
    }

    pub fn fate(&self, number: u32) -> Fate {
        let mut events = self.ledger.events().iter().rev();
        let last = events.find_map(|event| match &event.what {
            EventKind::Outcome { message, outcome } if *message == number => Some(outcome),
            _ => None,
        });
        match last {
            None => Fate::Open,
            Some(Outcome::Acknowledged { .. }) => Fate::Acknowledged,
            Some(Outcome::NotAccepted) => Fate::Struck("the exchange did not accept it"),
            Some(outcome) if outcome.voids() => Fate::Struck("the call ended first"),
            Some(_) => Fate::Unacknowledged,
        }
    }

    /// The time of the answer or of the last message that counts, whichever is later.
    pub fn last_counted_at(&self) -> Option<Timestamp> {
        self.ledger.last_counted().map(|event| event.at)
    }

    /// Takes that event out of the price. If it is the answer, `why` takes its place in the record.
    pub fn strike_last(&mut self, why: &str, cx: &Context<'_>) {
        if let Some(&EventKind::Message {
            message,
            source,
            kind,
            ..
        }) = self.ledger.last_counted().map(|event| &event.what)
        {
            return self.conclude(Entered::new(message, source, kind), Outcome::Struck, cx);
        }
        log!(
            warn,
            self.details(),
            reason = why,
            "the answer does not count"
        );
        self.ledger.annul_answer(why);
    }

    /// Adds a remark to the record: on a message, or on the call.
    pub fn note(&mut self, on: Option<Entered>, text: &str, cx: &Context<'_>) {
        (self.ledger).note(cx.journal(), on.map(|it| it.number), text, cx.utc);
    }

    /// Puts the mapping's notes on a message into the log and the record.
    pub fn annotate(&mut self, on: Entered, notes: &[tariffgate_mapping::Note], cx: &Context<'_>) {
        for note in notes.iter().map(ToString::to_string) {
            log!(info, self.details(), note, "on conversion");
            self.note_once(on, &note, cx);
        }
    }

    /// Leaves out a remark that the record has already, to keep room for those that matter more.
    fn note_once(&mut self, on: Entered, note: &str, cx: &Context<'_>) {
        let mut known = self.ledger.events().iter().map(|event| &event.what);
        if !known.any(|what| matches!(what, EventKind::Note { text, .. } if **text == *note)) {
            self.note(Some(on), note, cx);
        }
    }

    /// Reports that the far end's meter may differ from ours.
    pub fn warn(&mut self, on: Option<Entered>, reason: &str, cx: &Context<'_>) {
        log!(
            warn,
            self.details(),
            reason,
            "the two sides may not agree on the price"
        );
        self.note(on, reason, cx);
    }

    /// ES 201 296 asks for both numbers, the time (which the log adds) and the reference.
    pub fn tell_maintenance(&self, reason: &str, reference: Option<&Reference>) {
        let details = self.details();
        let (calling, called) = (details.calling.as_deref(), details.called.as_str());
        let reference = reference.map(Reference::to_string);
        log!(
            error,
            details,
            calling,
            called,
            reference,
            reason,
            "charging error"
        );
    }

    /// Applies the provider option (ES 201 296 clause 5.2).
    pub fn fail(&mut self, why: &str) {
        if self.config.settings.charging.on_failure == OnFailure::Release {
            self.failure.get_or_insert_with(|| why.to_owned());
        }
    }

    /// The call would go on at a wrong price, so it is released whatever the provider option says.
    pub fn force_release(&mut self, why: &str) {
        self.failure = Some(why.to_owned());
    }

    /// A call that is to be released for its tariff must not be answered under another.
    pub fn may_answer(&self) -> bool {
        !self.is_closed && self.failure.is_none()
    }

    /// Starts charging.
    pub fn answer(&mut self, cx: &Context<'_>) {
        self.unsent_answer = Some(cx.utc);
        self.ledger.answer(cx.journal(), cx.utc);
        self.review(cx);
    }

    pub fn has_unsent_answer(&self) -> bool {
        self.unsent_answer.is_some()
    }

    /// The caller has been sent the ANM, the CON or the 200.
    pub fn answer_sent(&mut self, cx: &Context<'_>) {
        if let Some(since) = self.unsent_answer.take() {
            self.note_lag(None, "the answer", since, cx);
        }
    }

    /// A recorded message is with the far end now. An add-on costs the same whenever it comes.
    pub fn note_if_late(&mut self, of: Entered, cx: &Context<'_>) {
        let (mut received, mut answered) = (None, None);
        for event in self.ledger.events() {
            match event.what {
                EventKind::Message { message, kind, .. }
                    if message == of.number && kind != MessageKind::AddOn =>
                {
                    received = Some(event.at);
                }
                EventKind::Answer if self.unsent_answer.is_none() => answered = Some(event.at),
                _ => {}
            }
        }
        if let (Some(received), Some(answered)) = (received, answered) {
            self.note_lag(Some(of), "the tariff", received.max(answered), cx);
        }
    }

    fn note_lag(&mut self, on: Option<Entered>, what: &str, since: Timestamp, cx: &Context<'_>) {
        let lag = cx.utc.duration_since(since);
        if lag >= NOTABLE_LAG && self.meter().unit().is_some() {
            let lag = lag.as_millis();
            let text = format!("{what} was passed on {lag} ms after it took effect here");
            self.warn(on, &text, cx);
        }
    }

    /// The meter has changed: so may the advice, and the instant at which the call must end.
    fn review(&mut self, cx: &Context<'_>) {
        let meter = self.ledger.meter();
        if self.is_closed {
            return;
        }
        if let Some(adviser) = &mut self.adviser {
            adviser.handle_change(meter, cx.utc);
        }
        let cap = Caps::of(&self.config, self.ledger.details()).reached_at(meter);
        let cap = cap.map(|(at, operator)| Limit {
            due: at.checked_sub(CAP_MARGIN).unwrap_or(at),
            at,
            why: format!("operator {operator} has reached its cap for the call"),
        });
        let run_out = meter.release_due_at().map(|at| Limit {
            due: at,
            at,
            why: "the tariff's sequence has run out".to_owned(),
        });
        self.limit = (cap.into_iter().chain(run_out).min_by_key(|limit| limit.due)).map(Box::new);
    }

    /// The caller is to get advice of charge.
    pub fn start_advice(&mut self) {
        let interval = self.config.settings.charging.advice_interval_ms;
        self.adviser = Some(Box::new(Adviser::new(Duration::from_millis(
            interval.into(),
        ))));
    }

    /// The AOC-S or AOC-D that is due.
    pub fn poll_advice(&mut self, cx: &Context<'_>) -> Option<Bytes> {
        let adviser = self.adviser.as_mut().filter(|_| !self.is_closed)?;
        let currencies = &self.config.settings.charging.currencies;
        adviser.poll_body(self.ledger.meter(), currencies, cx.utc)
    }

    /// Why charging wants the call released now, if it does.
    pub fn poll_release(&mut self, cx: &Context<'_>) -> Option<String> {
        let limit = self.limit.as_ref().filter(|limit| limit.due <= cx.utc);
        self.failure.take().or(limit.map(|limit| limit.why.clone()))
    }

    pub fn poll_timeout(&self, can_advise: bool) -> Option<Timestamp> {
        let adviser = self.adviser.as_ref().filter(|_| can_advise);
        let advice = adviser.and_then(|adviser| adviser.poll_timeout());
        let limit = self.limit.as_ref().map(|limit| limit.due);
        advice.into_iter().chain(limit).min()
    }

    pub fn shrink(&mut self) {
        self.ledger.shrink();
    }

    /// Takes no more messages, and gives the end of charging. A timer that fires late does not take
    /// the call past its cap.
    pub fn close(&mut self, cx: &Context<'_>) -> Timestamp {
        self.is_closed = true;
        (self.limit.take()).map_or(cx.utc, |limit| limit.at.min(cx.utc))
    }

    /// Writes the record, and gives the AOC-E if the caller is to have one.
    pub fn finish(mut self, release: &Release, cx: &Context<'_>) -> Option<Bytes> {
        let (at, cause, by) = (release.at, release.cause.value, release.by);
        if self.meter().is_answered() && by != Party::Caller {
            // A caller that releases has stopped its own meter.
            self.note_lag(None, "the release", at, cx);
        }
        let record = self.ledger.finish(cx.journal(), at, cause, by);
        cx.services.metrics.call_ended(&record);
        log!(
            info,
            &record.details,
            called = record.details.called.as_str(),
            cause,
            ?by,
            duration_ms = record.duration_ms,
            total = %record.total,
            unit = record.unit_name.as_deref(),
            "call ended"
        );
        let is_chargeable = record.answer.is_some() || !record.total.is_zero();
        let currencies = &self.config.settings.charging.currencies;
        (self.adviser.is_some() && is_chargeable)
            .then(|| advice::final_body(record.total, record.unit, currencies))
    }
}
