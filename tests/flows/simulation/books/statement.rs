//! A call record, read as a book and as the entries that can explain a difference.

use jiff::Timestamp;
use tariffgate_charging::ItemKind;
use tariffgate_codec_asn1::Message;
use tariffgate_engine::records::{EventKind, Outcome, Record};

use super::book::{Bill, Book, Charge, Entry, Kind, Ms};
use super::ladder::Rung;

pub struct Statement {
    /// What the record counts.
    pub book: Book,
    /// Its items, as they are written.
    pub bill: Bill,
    pub release: Ms,
    pub messages: Vec<Accepted>,
    /// The first octets of each thing that was refused.
    refused: Vec<Box<[u8]>>,
    /// The notes on the call as a whole.
    notes: Vec<(Ms, String)>,
}

pub struct Accepted {
    pub at: Ms,
    pub entry: Entry,
    pub outcomes: Vec<Outcome>,
    notes: Vec<(Ms, String)>,
}

impl Statement {
    pub fn of(record: &Record, start: Timestamp) -> Self {
        let ms = |at: Timestamp| at.duration_since(start).as_millis() as Ms;
        let mut it = Self {
            book: Book::default(),
            bill: Bill::default(),
            release: ms(record.release),
            messages: Vec::new(),
            refused: Vec::new(),
            notes: Vec::new(),
        };
        for event in &record.events {
            let at = ms(event.at);
            match &event.what {
                EventKind::Message { message, ber, .. } => {
                    let entry = Entry::Charge(Charge::of(&Message::decode(ber).unwrap()).unwrap());
                    if !record.uncounted.iter().any(|it| it.message == *message) {
                        it.book.enter(at, entry.clone());
                    }
                    it.messages.push(Accepted {
                        at,
                        entry,
                        outcomes: Vec::new(),
                        notes: Vec::new(),
                    });
                }
                EventKind::Refused { raw, .. } => it.refused.push(raw.clone()),
                EventKind::Outcome { message, outcome } => {
                    (it.messages[*message as usize - 1].outcomes).push(outcome.clone());
                }
                EventKind::Note { message, text } => {
                    let notes = match message {
                        Some(number) => &mut it.messages[*number as usize - 1].notes,
                        None => &mut it.notes,
                    };
                    notes.push((at, text.to_string()));
                }
                EventKind::Answer if record.answer == Some(event.at) => {
                    it.book.enter(at, Entry::Answer);
                }
                _ => {}
            }
        }
        it.book.enter(it.release, Entry::Release);
        for item in &record.items {
            let kind = match item.kind {
                ItemKind::Attempt => Kind::Attempt,
                ItemKind::Setup => Kind::Setup,
                ItemKind::AddOn => Kind::AddOn,
                ItemKind::OneTime => Kind::OneTime,
                _ => Kind::Periodic,
            };
            let operator = item.operator.arcs().nth(3).unwrap();
            it.bill.add((operator, kind, item.each), item.count);
        }
        it
    }

    pub fn message(&self, entry: &Entry) -> Option<&Accepted> {
        self.messages.iter().rfind(|it| it.entry == *entry)
    }

    /// How often the record says that it did not use a charge, which came in these messages.
    pub fn refusals(&self, copies: &[&Rung]) -> usize {
        let holds =
            |rung: &Rung, raw: &[u8]| rung.packet.octets.windows(raw.len()).any(|it| it == raw);
        let refused = (self.refused.iter()).filter(|raw| copies.iter().any(|it| holds(it, raw)));
        let noted = self.notes.iter().filter(|(at, note)| {
            note.ends_with("was not acted on") && copies.iter().any(|it| it.arrival() == Some(*at))
        });
        refused.count() + noted.count()
    }

    pub fn is_answered(&self) -> bool {
        self.book.time_of(&Entry::Answer).is_some()
    }

    pub fn says(&self, words: &str) -> bool {
        self.notes.iter().any(|(_, note)| note.contains(words))
    }

    pub fn says_of(&self, entry: &Entry, words: &str) -> bool {
        (self.message(entry)).is_some_and(|it| it.notes.iter().any(|it| it.1.contains(words)))
    }

    /// How long before the release a note says that charging ended.
    pub fn unpaid(&self) -> Ms {
        let read = |note: &str| {
            note.strip_prefix("the last ")?
                .split_once(" ms")?
                .0
                .parse()
                .ok()
        };
        (self.notes.iter().find_map(|it| read(&it.1))).unwrap_or_default()
    }

    /// By how much a note says that this entry was passed on late.
    pub fn lag(&self, entry: &Entry) -> Option<Ms> {
        let (notes, name) = match entry {
            Entry::Charge(_) => (&self.message(entry)?.notes, "the tariff".to_owned()),
            _ => (&self.notes, entry.to_string()),
        };
        notes.iter().find_map(|(_, note)| {
            let rest = note.strip_prefix(&name)?.strip_prefix(" was passed on ")?;
            rest.split_once(" ms")?.0.parse().ok()
        })
    }
}
