//! One call's meter and events, from its start to its record.

use std::borrow::Cow;

use jiff::{SignedDuration, Timestamp};
use tariffgate_charging::{Meter, MeterOptions, Refusal};
use tariffgate_codec_asn1::Message;

use super::{
    CallDetails, Durability, Entry, Event, EventKind, Journal, JournalError, LeftOut, Outcome,
    Party, Record, Replay, Source, VERSION,
};

const MAX_MESSAGES: u32 = 4096;
const MAX_MESSAGE_OCTETS: usize = 256 * 1024;
const MAX_OUTCOMES_EACH: u32 = 4;
const MAX_REFUSED: u8 = 16;
const MAX_NOTES: u8 = 32;
const MAX_RAW_OCTETS: usize = 2048;
const MAX_TEXT_OCTETS: usize = 512;

/// Why a ledger does not take a message.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Declined {
    /// The meter refuses it.
    #[error(transparent)]
    Meter(#[from] Refusal),
    /// It could not be made safe from a crash.
    #[error(transparent)]
    Journal(#[from] JournalError),
    /// The call has had as many as are kept.
    #[error(
        "a call may have {MAX_MESSAGES} charging messages of {MAX_MESSAGE_OCTETS} octets in all"
    )]
    TooMany,
}

impl Declined {
    /// A fixed name for metrics and records.
    pub fn code(&self) -> &'static str {
        match self {
            Self::Meter(refusal) => refusal.code(),
            Self::Journal(_) => "not-recorded",
            Self::TooMany => "too-many-messages",
        }
    }
}

/// The details, events and meter of one call. Every time is cut to the millisecond.
///
/// Nothing reaches the journal until the call has a message or an answer.
#[derive(Debug)]
pub struct Ledger {
    details: CallDetails,
    meter: Meter,
    events: Vec<Event>,
    /// How many events the journal has.
    written: usize,
    /// The time of the last event that the meter saw. A clock that steps back stops here.
    latest: Timestamp,
    messages: u32,
    message_octets: usize,
    outcomes: u32,
    refused: u8,
    notes: u8,
    left_out: LeftOut,
    /// Whether the total must be worked out from the events: after a crash, or a voided message.
    replayed: bool,
}

fn to_millisecond(time: Timestamp) -> Timestamp {
    let excess = time.subsec_nanosecond().rem_euclid(1_000_000);
    time.checked_sub(SignedDuration::from_nanos(excess.into()))
        .unwrap_or(time)
}

fn clip(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_TEXT_OCTETS)]
}

/// Peers choose the length of these texts.
fn clip_details(details: &mut CallDetails) {
    details.start = to_millisecond(details.start);
    let optional = [
        &mut details.calling,
        &mut details.sip_call_id,
        &mut details.charging_vector,
    ];
    for text in optional.into_iter().flatten().chain([&mut details.called]) {
        if text.len() > MAX_TEXT_OCTETS {
            *text = clip(text).to_owned();
        }
    }
}

impl Ledger {
    /// The ledger of a new call.
    pub fn new(mut details: CallDetails, options: MeterOptions) -> Self {
        clip_details(&mut details);
        Self {
            latest: details.start,
            details,
            meter: Meter::new(options),
            events: Vec::new(),
            written: 0,
            messages: 0,
            message_octets: 0,
            outcomes: 0,
            refused: 0,
            notes: 0,
            left_out: LeftOut::default(),
            replayed: false,
        }
    }

    /// A call read from the journal, which can only be closed.
    pub(super) fn restore(
        details: CallDetails,
        options: MeterOptions,
        events: Vec<Event>,
        left_out: LeftOut,
    ) -> Self {
        Self {
            events,
            left_out,
            replayed: true,
            ..Self::new(details, options)
        }
    }

    pub(crate) fn details(&self) -> &CallDetails {
        &self.details
    }

    /// The meter, with every message that counts.
    pub fn meter(&self) -> &Meter {
        &self.meter
    }

    pub(crate) fn events(&self) -> &[Event] {
        &self.events
    }

    /// Frees the spare capacity, for a call that may now be idle for long.
    pub fn shrink(&mut self) {
        self.events.shrink_to_fit();
    }

    /// Changes any details but the id, as for a repeat attempt.
    pub fn update(&mut self, journal: &dyn Journal, change: impl FnOnce(&mut CallDetails)) {
        let id = self.details.id;
        change(&mut self.details);
        self.details.id = id;
        clip_details(&mut self.details);
        if self.written > 0 {
            let mut entry = self.entry();
            entry.details = Some(Cow::Borrowed(&self.details));
            // Only `Required` fails.
            let _ = journal.write(&entry, Durability::Immediate);
        }
    }

    /// Takes a tariff, an add-on, START or STOP, and gives its number. From then on it survives a
    /// crash, and may be acknowledged. One that is declined leaves no trace: see [`Self::refuse`].
    pub fn offer(
        &mut self,
        journal: &dyn Journal,
        message: &Message,
        source: Source,
        now: Timestamp,
    ) -> Result<u32, Declined> {
        let at = self.meter_time(now);
        self.meter.check(message, at)?;
        let ber = message.encode().into_boxed_slice();
        let message_octets = self.message_octets + ber.len();
        if self.messages >= MAX_MESSAGES || message_octets > MAX_MESSAGE_OCTETS {
            return Err(Declined::TooMany);
        }
        let number = self.messages + 1;
        let kind = EventKind::Message {
            message: number,
            source,
            kind: message.kind(),
            ber,
        };
        self.push(at, kind);
        if let Err(error) = self.write(journal, Durability::Required) {
            self.events.pop();
            return Err(error.into());
        }
        (self.messages, self.message_octets, self.latest) = (number, message_octets, at);
        self.meter.apply(message, at)?;
        Ok(number)
    }

    /// Notes a message that was refused, here or before it got here, with its octets as they came.
    pub fn refuse(
        &mut self,
        journal: &dyn Journal,
        source: Source,
        code: &str,
        reason: &str,
        raw: &[u8],
        now: Timestamp,
    ) {
        if self.refused >= MAX_REFUSED {
            self.left_out.refused = self.left_out.refused.saturating_add(1);
            return;
        }
        self.refused += 1;
        let kind = EventKind::Refused {
            source,
            code: clip(code).into(),
            reason: clip(reason).into(),
            octets: raw.len().try_into().unwrap_or(u32::MAX),
            raw: raw.get(..MAX_RAW_OCTETS).unwrap_or(raw).into(),
        };
        self.add(journal, now, kind);
    }

    /// Adds a remark on an accepted message, or on the call.
    pub fn note(
        &mut self,
        journal: &dyn Journal,
        message: Option<u32>,
        text: &str,
        now: Timestamp,
    ) {
        if self.notes >= MAX_NOTES {
            self.left_out.notes = self.left_out.notes.saturating_add(1);
            return;
        }
        self.notes += 1;
        let text = clip(text).into();
        self.add(journal, now, EventKind::Note { message, text });
    }

    /// Notes what became of an accepted message. If that [voids](Outcome::voids) it, the meter
    /// becomes what it would have been without it.
    pub fn outcome(
        &mut self,
        journal: &dyn Journal,
        message: u32,
        outcome: Outcome,
        now: Timestamp,
    ) {
        let known = (1..=self.messages).contains(&message);
        if known && outcome.voids() && !self.is_voided(message) {
            self.add(journal, now, EventKind::Outcome { message, outcome });
            self.replay();
        } else if known && !outcome.voids() && self.outcomes < self.messages * MAX_OUTCOMES_EACH {
            self.outcomes += 1;
            self.add(journal, now, EventKind::Outcome { message, outcome });
        } else {
            self.left_out.outcomes = self.left_out.outcomes.saturating_add(1);
        }
    }

    /// The call is answered. A second answer changes nothing.
    pub fn answer(&mut self, journal: &dyn Journal, now: Timestamp) {
        if !self.meter.is_answered() {
            self.latest = self.meter_time(now);
            self.add(journal, self.latest, EventKind::Answer);
            self.meter.answer(self.latest);
        }
    }

    /// How many messages have been accepted.
    pub(crate) fn messages(&self) -> u32 {
        self.messages
    }

    /// The last event that the meter has taken: the answer, or a message that is not voided.
    pub(crate) fn last_counted(&self) -> Option<&Event> {
        self.events.iter().rfind(|event| match event.what {
            EventKind::Message { message, .. } => !(self.replayed && self.is_voided(message)),
            _ => event.what == EventKind::Answer,
        })
    }

    /// Makes the call an attempt, and leaves this note in the place of its answer. The journal is
    /// not told, so [`Self::finish`] must follow at once.
    pub(crate) fn annul_answer(&mut self, text: &str) {
        if let Some(answer) = (self.events.iter_mut()).find(|it| it.what == EventKind::Answer) {
            let (message, text) = (None, clip(text).into());
            answer.what = EventKind::Note { message, text };
            self.replay();
        }
    }

    fn replay(&mut self) {
        self.meter = Replay::of(self.meter.options(), &self.events).meter;
        self.replayed = true;
        self.latest = (self.last_counted()).map_or(self.details.start, |event| event.at);
    }

    /// Closes the ledger, and hands its record to the journal. Do so as soon as the call is
    /// released: until then, a crash charges it as still up.
    pub fn finish(self, journal: &dyn Journal, release: Timestamp, cause: u8, by: Party) -> Record {
        let journaled = self.written > 0;
        let record = self.into_record(release, Some((cause, by)));
        journal.finish(&record, journaled);
        record
    }

    /// Without an `ending`, the call was interrupted.
    pub(super) fn into_record(self, release: Timestamp, ending: Option<(u8, Party)>) -> Record {
        let release = self.meter_time(release);
        let (mut meter, mut uncounted) = (self.meter, Vec::new());
        if self.replayed {
            Replay { meter, uncounted } = Replay::of(meter.options(), &self.events);
        }
        meter.release(release);
        let total = meter.total(release);
        let answer = self
            .events
            .iter()
            .find(|event| event.what == EventKind::Answer);
        let answer = answer.map(|event| event.at);
        let duration = answer.map_or(0, |answer| release.duration_since(answer).as_millis());
        Record {
            version: VERSION,
            unit_name: total.unit.map(|unit| self.details.name_of(unit)),
            details: self.details,
            answer,
            release,
            duration_ms: duration.try_into().unwrap_or(0),
            cause: ending.map(|(cause, _)| cause),
            released_by: ending.map(|(_, by)| by),
            interrupted: ending.is_none(),
            total: total.amount,
            unit: total.unit,
            items: meter.items(release),
            meter: meter.options(),
            events: self.events,
            uncounted,
            left_out: self.left_out,
        }
    }

    fn meter_time(&self, now: Timestamp) -> Timestamp {
        to_millisecond(now).max(self.latest)
    }

    fn is_voided(&self, number: u32) -> bool {
        let mut voided = self.events.iter().filter_map(|event| event.what.voided());
        voided.any(|(message, _)| message == number)
    }

    fn push(&mut self, at: Timestamp, what: EventKind) {
        let at = to_millisecond(at);
        self.events.push(Event { at, what });
    }

    /// Adds an event that has happened whether or not it can be written now.
    fn add(&mut self, journal: &dyn Journal, at: Timestamp, what: EventKind) {
        let changes_price = what == EventKind::Answer || what.voided().is_some();
        let durability = match changes_price {
            true => Durability::Immediate,
            false => Durability::Deferred,
        };
        self.push(at, what);
        if self.written > 0 || changes_price {
            // Only `Required` fails.
            let _ = self.write(journal, durability);
        }
    }

    fn write(&mut self, journal: &dyn Journal, durability: Durability) -> Result<(), JournalError> {
        journal.write(&self.entry(), durability)?;
        self.written = self.events.len();
        Ok(())
    }

    /// What the journal does not yet have.
    fn entry(&self) -> Entry<'_> {
        let first = self.written == 0;
        Entry {
            call: self.details.id,
            meter: first.then(|| self.meter.options()),
            details: first.then_some(Cow::Borrowed(&self.details)),
            from: self.written,
            events: Cow::Borrowed(self.events.get(self.written..).unwrap_or_default()),
            left_out: self.left_out,
        }
    }
}
