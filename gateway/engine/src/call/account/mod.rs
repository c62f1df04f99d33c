//! A call's tariffs. Each is checked, written to the journal and only then acknowledged or sent on.
//!
//! | file | job |
//! |---|---|
//! | `receiving` | requests from the exchange, and their acknowledgement |
//! | `start_stop` | START and STOP in a protocol that has neither |
//! | `outbox` | bodies on their way to the SIP peer |
//! | `reading` | bodies from the SIP peer |
//! | `forks` | letting the fork that answers decide |
//! | `sending` | requests on their way to the exchange |
//! | `lag` | saying so when the far end's meter cannot agree with ours |

mod forks;
mod lag;
mod outbox;
mod reading;
mod receiving;
mod sending;
mod start_stop;

use std::sync::Arc;
use std::time::Instant;

use jiff::{SignedDuration, Timestamp};
use tariffgate_charging::{DeterminationPoint, Meter, OnFailure, Receiver, Refusal, Unit};
use tariffgate_codec_asn1::{Message, NetworkId, Reference};
use tariffgate_sip::Part;

pub(super) use outbox::Place;
pub(super) use reading::is_tariff;
pub(super) use receiving::is_add_on;

use super::{Context, Side};
use crate::advice::{self, Adviser};
use crate::config::{Config, Peer};
use crate::records::{
    AddedCurrency, CallDetails, Declined, EventKind, Ledger, Outcome, Party, Source,
};
use crate::settings::BesideTable;
use forks::Forks;
use outbox::Outbox;
use sending::Requests;

/// A call is released this long before its cap would be passed, so that the REL or BYE is on its
/// way before the far end's own meter takes the next unit.
const CAP_MARGIN: SignedDuration = SignedDuration::from_millis(100);

/// Why a charging message was not taken.
#[derive(Clone, Debug)]
pub(super) struct Refused {
    /// A fixed name, for records and metrics.
    code: &'static str,
    pub text: String,
    /// Whether the same message might be taken later.
    pub may_pass: bool,
}

impl Refused {
    fn new(code: &'static str, text: impl ToString) -> Self {
        Self {
            code,
            text: text.to_string(),
            may_pass: false,
        }
    }

    fn queue_full() -> Self {
        Self {
            may_pass: true,
            ..Self::new(
                "queue-full",
                "too many charging messages are waiting to go on",
            )
        }
    }
}

impl From<Refusal> for Refused {
    fn from(refusal: Refusal) -> Self {
        Self::new(refusal.code(), refusal)
    }
}

impl From<Declined> for Refused {
    fn from(declined: Declined) -> Self {
        Self {
            may_pass: matches!(declined, Declined::Journal(_)),
            ..Self::new(declined.code(), declined)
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

pub(super) struct Account {
    config: Arc<Config>,
    /// The SIP peer, once it is known.
    peer: Option<Arc<Peer>>,
    caller: Side,
    caller_may_charge: bool,
    ledger: Ledger,
    receiver: Receiver,
    outbox: Outbox,
    requests: Option<Box<Requests>>,
    forks: Option<Box<Forks>>,
    /// The sender whose identification is no OID, and the one of ours that stands in for it.
    stranger: Option<Box<(String, Reference)>>,
    /// The operators whose STOP the peer has been given as a free tariff.
    stopped: Vec<NetworkId>,
    /// The operators that the exchange charges at a free tariff, in place of a losing fork's.
    withdrawn: Vec<NetworkId>,
    table: Option<Box<DeterminationPoint>>,
    /// The table is silent until the call has gone on: our own refusals cost no attempt charge.
    is_table_due: bool,
    adviser: Option<Box<Adviser>>,
    limit: Option<Box<Limit>>,
    /// Why the provider option wants the call released.
    failure: Option<String>,
    /// When charging began, until the caller has been sent the answer.
    answer_owed: Option<Timestamp>,
    is_closed: bool,
}

impl Account {
    pub fn new(details: CallDetails, caller: Side, config: Arc<Config>) -> Self {
        Self {
            ledger: Ledger::new(details, config.meter),
            config,
            peer: None,
            caller,
            caller_may_charge: false,
            receiver: Receiver::new(),
            outbox: Outbox::default(),
            requests: None,
            forks: None,
            stranger: None,
            stopped: Vec::new(),
            withdrawn: Vec::new(),
            table: None,
            is_table_due: false,
            adviser: None,
            limit: None,
            failure: None,
            answer_owed: None,
            is_closed: false,
        }
    }

    pub fn details(&self) -> &CallDetails {
        self.ledger.details()
    }

    pub fn meter(&self) -> &Meter {
        self.ledger.meter()
    }

    pub fn update(&mut self, cx: &Context<'_>, change: impl FnOnce(&mut CallDetails)) {
        self.ledger.update(cx.journal(), change);
    }

    pub fn let_caller_charge(&mut self, may: bool) {
        self.caller_may_charge = may;
    }

    /// Names the SIP peer, and the Call-ID unless that is empty.
    pub fn set_peer(&mut self, peer: Arc<Peer>, call_id: &str, cx: &Context<'_>) {
        self.update(cx, |details| {
            details.peer = Some(peer.name.clone());
            details.sip_call_id = Some(call_id.to_owned()).filter(|id| !id.is_empty());
        });
        if self.caller == Side::Sip && peer.settings.gets.advice() {
            let interval = self.config.settings.charging.advice_interval_ms;
            let interval = std::time::Duration::from_millis(interval.into());
            self.adviser = Some(Box::new(Adviser::new(interval)));
        }
        self.peer = Some(peer);
        self.convert_outbox_again(cx);
    }

    /// Adds a remark to the record.
    pub fn note(&mut self, text: &str, cx: &Context<'_>) {
        self.ledger.note(cx.journal(), None, text, cx.utc);
    }

    /// Reports signalling that was lost, and may have held a tariff.
    pub fn note_lost(&mut self, text: &str, cx: &Context<'_>) {
        log!(
            warn,
            self.details(),
            reason = text,
            "ISUP that may hold a charge was not used"
        );
        self.note(text, cx);
    }

    /// A Charging_Error (ES 201 296 clauses 6.1.7 and 6.3.10).
    pub fn note_error(&mut self, text: &str, cx: &Context<'_>) {
        self.tell_maintenance(text, None);
        self.note(text, cx);
        self.fail(text);
    }

    /// The standard asks for both numbers, the time (which the log adds) and the reference.
    fn tell_maintenance(&self, text: &str, reference: Option<&Reference>) {
        let details = self.details();
        let (calling, called) = (details.calling.as_deref(), details.called.as_str());
        let reference = reference.map(Reference::to_string);
        log!(
            error,
            details,
            calling,
            called,
            reference,
            reason = text,
            "charging error"
        );
    }

    /// Applies the provider option (ES 201 296 clause 5.2).
    fn fail(&mut self, why: &str) {
        if self.config.settings.charging.on_failure == OnFailure::Release {
            self.failure.get_or_insert_with(|| why.to_owned());
        }
    }

    fn fresh_reference(&self, cx: &Context<'_>) -> Reference {
        let network = self.config.settings.charging.network_id.clone();
        Reference::new(network, cx.services.fresh_reference())
    }

    /// Whether this side may send this message, by the settings and the agreements.
    fn admit(
        &self,
        message: &Message,
        from: Side,
        meter: &Meter,
        cx: &Context<'_>,
    ) -> Result<(), Refused> {
        let charging = &self.config.settings.charging;
        if self.is_closed {
            return Err(Refusal::Released.into());
        }
        if from == self.caller && !self.caller_may_charge {
            let text =
                "tariffs travel towards the caller, and this one comes from the calling side";
            return Err(Refused::new("from-caller", text));
        }
        let is_ours = message.origination().network.operator() == charging.network_id.operator();
        if self.table.is_some() && (charging.beside_table == BesideTable::Refuse || is_ours) {
            let text = "the gateway's own tariff table prices this call";
            return Err(Refused::new("priced-by-table", text));
        }
        Ok(charging.operator.check(message, meter, cx.utc)?)
    }

    /// Makes a message part of the price. Once this returns, a crash cannot lose it.
    fn enter(
        &mut self,
        message: &Message,
        source: Source,
        cx: &Context<'_>,
    ) -> Result<u32, Refused> {
        self.name_currency(message, cx);
        let number = self.ledger.offer(cx.journal(), message, source, cx.utc)?;
        cx.services.metrics.tariff(source, "accepted", "");
        log!(
            info,
            self.details(),
            ?source,
            says = self.words(message),
            "{} accepted",
            message.kind()
        );
        self.review(cx);
        Ok(number)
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

    fn words(&self, message: &Message) -> String {
        let time_unit = self.config.meter.time_unit.get();
        tariffgate_words::Wording { time_unit }.line(message)
    }

    fn refuse(&mut self, source: Source, refused: &Refused, raw: &[u8], cx: &Context<'_>) {
        let (code, reason) = (refused.code, refused.text.as_str());
        log!(
            warn,
            self.details(),
            ?source,
            code,
            reason,
            "a charging message was refused"
        );
        cx.services.metrics.tariff(source, "refused", code);
        (self.ledger).refuse(cx.journal(), source, code, reason, raw, cx.utc);
    }

    /// Puts the mapping's notes on a message into the log and the record. The record has each
    /// once, so that a run of add-ons leaves room for the notes that matter more.
    fn annotate(&mut self, number: u32, notes: &[tariffgate_mapping::Note], cx: &Context<'_>) {
        for note in notes.iter().map(ToString::to_string) {
            log!(info, self.details(), note, "on conversion");
            let is_known =
                self.ledger.events().iter().any(
                    |event| matches!(&event.what, EventKind::Note { text, .. } if **text == note),
                );
            if !is_known {
                self.ledger.note(cx.journal(), Some(number), &note, cx.utc);
            }
        }
    }

    /// Records what became of a message that was sent on.
    fn conclude(&mut self, (number, source): (u32, Source), outcome: Outcome, cx: &Context<'_>) {
        let name = match outcome {
            Outcome::Acknowledged { .. } => "acknowledged",
            Outcome::NotAccepted => "not-accepted",
            Outcome::Unacknowledged => "unacknowledged",
            Outcome::Delivered => "delivered",
            Outcome::NotDelivered { .. } => "not-delivered",
            Outcome::Discarded => "discarded",
            Outcome::NeverSent => "never-sent",
        };
        cx.services.metrics.tariff(source, name, "");
        let voids = outcome.voids();
        self.ledger.outcome(cx.journal(), number, outcome, cx.utc);
        if voids {
            self.review(cx);
        }
    }

    /// Starts charging, unless the call has ended. One that is to be released for its tariff must
    /// not be answered under another.
    pub fn answer(&mut self, cx: &Context<'_>) {
        if self.is_closed || self.failure.is_some() {
            return;
        }
        self.answer_owed = Some(cx.utc);
        self.supersede_early_tariffs(cx);
        self.ledger.answer(cx.journal(), cx.utc);
        self.requests
            .iter_mut()
            .for_each(|requests| requests.mark_answer());
        self.review(cx);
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
        let cap = self.config.settings.charging.operator.cap_reached_at(meter);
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

    /// Why charging wants the call released now, if it does.
    pub fn poll_release(&mut self, cx: &Context<'_>) -> Option<String> {
        let limit = self.limit.as_ref().filter(|limit| limit.due <= cx.utc);
        self.failure.take().or(limit.map(|limit| limit.why.clone()))
    }

    /// Looks the called number up in the tariff table.
    pub fn open_table(&mut self, cx: &Context<'_>) {
        if !self.config.table.is_empty() {
            let (called, origination) = (&self.details().called, self.fresh_reference(cx));
            let point = DeterminationPoint::new(&self.config.table, called, origination, cx.utc);
            self.table = point.map(Box::new);
        }
    }

    pub fn start_table(&mut self) {
        self.is_table_due = true;
    }

    /// Sends the caller the table's tariff, and later each next one. A call whose own price cannot
    /// be recorded or sent must not go on at another.
    pub fn poll_table(&mut self, cx: &Context<'_>) {
        while let Some(message) = (self.table.as_mut().filter(|_| self.is_table_due))
            .and_then(|table| table.poll_transmit(cx.utc))
        {
            let taken = match self.caller {
                Side::Sip => self.pass_to_sip(&message, Source::Table, cx),
                Side::Isup => self.pass_to_isup(&message, Source::Table, cx),
            };
            if let Err(refused) = taken {
                self.refuse(Source::Table, &refused, &message.encode(), cx);
                self.failure = Some(refused.text);
            }
        }
    }

    /// `can_advise` says whether advice could be sent; while it cannot, none is due.
    pub fn poll_timeout(&self, can_advise: bool) -> Option<Timestamp> {
        let table = self.table.as_ref().filter(|_| self.is_table_due);
        let adviser = self.adviser.as_ref().filter(|_| can_advise);
        [
            self.requests
                .as_ref()
                .and_then(|requests| requests.poll_timeout()),
            table.and_then(|table| table.poll_timeout()),
            adviser.and_then(|adviser| adviser.poll_timeout()),
            self.limit.as_ref().map(|limit| limit.due),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    /// Takes no more messages, and gives the end of charging. A timer that fires late does not take
    /// the call past its cap.
    pub fn close(&mut self, cx: &Context<'_>) -> Timestamp {
        (self.is_closed, self.is_table_due) = (true, false);
        self.limit
            .take()
            .map_or(cx.utc, |limit| limit.at.min(cx.utc))
    }

    /// When the request and the body were sent that the exchange and the peer have yet to confirm.
    pub fn unconfirmed_since(&self) -> (Option<Instant>, Option<Instant>) {
        let request = self.requests.as_ref().and_then(|it| it.unconfirmed_since());
        (request, self.outbox.unconfirmed_since())
    }

    /// Writes the record, and gives the AOC-E if the caller is to have one.
    pub fn finish(mut self, at: Timestamp, cause: u8, by: Party, cx: &Context<'_>) -> Option<Part> {
        self.abandon_requests(cx);
        self.abandon_outbox(cx);
        self.note_loose_ends(at, by, cx);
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
            .map(|xml| outbox::optional_part(advice::MEDIA_TYPE, xml))
    }
}
