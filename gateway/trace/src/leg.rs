//! One leg of a call: what was said on one circuit, or under one Call-ID.

use std::fmt;
use std::net::SocketAddr;

use jiff::Timestamp;
use tariffgate_codec_asn1::{Message, Reference};
use tariffgate_ss7::PointCode;
use tariffgate_ss7::isup::{Cic, MessageType};

use crate::capture::Place;

/// The most messages, and the most charging messages, that are kept of one leg.
pub const MAX_STEPS: usize = 20_000;
/// Most legs are answered within this many messages, and end within as many again.
const USUAL_STEPS: usize = 8;

/// The SIP methods that a ladder names.
const METHODS: [&str; 13] = [
    "INVITE",
    "ACK",
    "BYE",
    "CANCEL",
    "PRACK",
    "INFO",
    "UPDATE",
    "OPTIONS",
    "REFER",
    "NOTIFY",
    "SUBSCRIBE",
    "MESSAGE",
    "request",
];

/// The milliseconds from one time to another; negative if the other is earlier.
pub fn millis(from: Timestamp, to: Timestamp) -> f64 {
    let nanos = i64::from(to.subsec_nanosecond()) - i64::from(from.subsec_nanosecond());
    (to.as_second() - from.as_second()) as f64 * 1e3 + nanos as f64 / 1e6
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Protocol {
    Isup,
    #[serde(rename = "sip-i")]
    SipI,
    Sip,
}

impl Protocol {
    pub const ALL: [Self; 3] = [Self::Isup, Self::SipI, Self::Sip];
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Isup => "ISUP",
            Self::SipI => "SIP-I",
            Self::Sip => "SIP",
        })
    }
}

/// One end of a leg.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Node {
    Point(PointCode),
    Host(SocketAddr),
}

impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Point(code) => write!(f, "PC {code}"),
            Self::Host(address) => address.fmt(f),
        }
    }
}

#[derive(Clone, Debug)]
pub enum Name {
    Circuit(Cic),
    CallId(Box<str>),
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Circuit(cic) => write!(f, "circuit {cic}"),
            Self::CallId(call_id) => write!(f, "Call-ID {call_id}"),
        }
    }
}

/// What a message is called.
#[derive(Clone, Copy, Debug, Default)]
pub struct Label {
    /// The method's place in the table, and the status of a response.
    sip: Option<(u8, Option<u16>)>,
    pub isup: Option<MessageType>,
    pub cause: Option<u8>,
    /// What a crga in the message says.
    pub accepts: Option<bool>,
    /// It holds a segment that completes nothing yet.
    pub is_segment: bool,
}

impl Label {
    pub fn sip(method: &str, status: Option<u16>) -> Self {
        let index = METHODS.iter().position(|known| *known == method);
        Self {
            sip: Some((index.unwrap_or(METHODS.len() - 1) as u8, status)),
            ..Self::default()
        }
    }

    pub fn is_response(self) -> bool {
        matches!(self.sip, Some((_, Some(_))))
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some((method, status)) = self.sip {
            status.map_or(Ok(()), |status| write!(f, "{status} "))?;
            f.write_str(METHODS.get(usize::from(method)).unwrap_or(&""))?;
        }
        match (self.sip, self.isup) {
            (Some(_), Some(kind)) => write!(f, " [{kind}]"),
            (None, Some(kind)) => kind.fmt(f),
            (_, None) => Ok(()),
        }
    }
}

/// One message of the ladder.
#[derive(Clone, Debug)]
pub struct Step {
    pub place: Place,
    /// Whether it went from the calling end to the called end.
    pub forward: bool,
    pub label: Label,
    /// How often it was sent again.
    pub repeats: u16,
    /// Digests to know its copies by: of the message, and of the path that it took.
    pub identity: u64,
    pub path: u32,
}

/// What a message says about the price.
#[derive(Clone, Debug)]
pub enum Content {
    Message(Message),
    /// Why it cannot be read, and the sender if that can.
    Broken(String, Option<Reference>),
    /// Advice of charge, in words.
    Advice(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Form {
    Ber,
    Xml,
}

/// What the receiver said to a charging message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// An answer is due and has not come.
    Awaited,
    /// It came in a message whose response, if any, does not accept or refuse it.
    Delivered,
    Accepted,
    /// The frame of the refusal, and its status if it is SIP's.
    Refused(u64, Option<u16>),
    /// Turned back for a reason that is not the message's, such as a challenge.
    Withdrawn,
}

/// A tariff, an add-on, a start or a stop; or something in the place of one.
#[derive(Clone, Debug)]
pub struct Item {
    /// The index of the step that carried it.
    pub step: usize,
    pub place: Place,
    pub forward: bool,
    pub content: Content,
    pub form: Form,
    pub verdict: Verdict,
    /// Digests of the SIP transaction or reliable response that carried it, and of the called
    /// end's tag.
    pub delivery: u64,
    pub fork: u64,
    /// It belongs to a fork or an attempt that did not become the call.
    pub is_abandoned: bool,
}

impl Item {
    pub fn message(&self) -> Option<&Message> {
        match &self.content {
            Content::Message(message) => Some(message),
            _ => None,
        }
    }

    /// The message, unless the receiver turned it down.
    pub fn received(&self) -> Option<&Message> {
        let is_refused = matches!(self.verdict, Verdict::Refused(..) | Verdict::Withdrawn);
        self.message().filter(|_| !is_refused)
    }

    /// The message, if it bears on the price.
    pub fn counted(&self) -> Option<&Message> {
        self.received().filter(|_| !self.is_abandoned)
    }

    pub fn outcome(&self) -> &'static str {
        match (&self.content, self.verdict) {
            (Content::Broken(..), _) => "malformed",
            (_, Verdict::Refused(..)) => "refused",
            (_, Verdict::Withdrawn) => "withdrawn",
            _ if self.is_abandoned => "abandoned",
            (_, Verdict::Awaited) => "unacknowledged",
            (_, Verdict::Delivered) => "delivered",
            (_, Verdict::Accepted) => "accepted",
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Release {
    pub place: Place,
    pub forward: bool,
}

#[derive(Clone, Debug)]
pub struct Leg {
    pub protocol: Protocol,
    pub name: Name,
    pub caller: Node,
    pub callee: Node,
    /// The numbers as this leg has them; empty if unknown.
    pub calling: String,
    pub called: String,
    /// Its first message in the capture.
    pub first: Place,
    /// Whether that was its IAM or INVITE.
    pub has_start: bool,
    /// Whether any of it was seen before answer.
    pub seen_early: bool,
    pub answer: Option<Place>,
    pub release: Option<Release>,
    /// The last moment at which it is known to have been there.
    pub horizon: Timestamp,
    pub steps: Vec<Step>,
    pub items: Vec<Item>,
    pub notes: Vec<String>,
    /// Whether messages were dropped for being over [`MAX_STEPS`].
    pub overflowed: bool,
    /// Whether a tariff can reach the caller before answer.
    pub takes_early_tariffs: bool,
    /// Whether the caller's Accept header leaves tariffs out.
    pub declines_tariffs: bool,
}

impl Leg {
    pub fn new(protocol: Protocol, name: Name, ends: (Node, Node), first: Place) -> Self {
        Self {
            protocol,
            name,
            caller: ends.0,
            callee: ends.1,
            calling: String::new(),
            called: String::new(),
            first,
            has_start: false,
            seen_early: false,
            answer: None,
            release: None,
            horizon: first.at,
            steps: Vec::with_capacity(6),
            items: Vec::new(),
            notes: Vec::new(),
            overflowed: false,
            takes_early_tariffs: protocol != Protocol::Sip,
            declines_tariffs: false,
        }
    }

    pub fn answered(&self) -> Option<Timestamp> {
        self.answer.map(|place| place.at)
    }

    pub fn released(&self) -> Option<Timestamp> {
        self.release.map(|release| release.place.at)
    }

    /// Its release, or else the last moment known.
    pub fn end(&self) -> Timestamp {
        self.released().unwrap_or(self.horizon)
    }

    /// Whether the capture began when it was already in conversation.
    pub fn joined_late(&self) -> bool {
        !self.seen_early && self.answer.is_none()
    }

    pub fn is_before_answer(&self, place: Place) -> bool {
        !self.joined_late() && self.answer.is_none_or(|answer| place <= answer)
    }

    pub fn release_once(&mut self, place: Place, forward: bool) {
        self.release.get_or_insert(Release { place, forward });
    }

    /// Adds a message to the ladder, after the items that it carried.
    pub fn push_step(&mut self, step: Step) {
        self.horizon = self.horizon.max(step.place.at);
        if self.steps.len() >= MAX_STEPS {
            self.overflowed = true;
            return;
        }
        // Doubling would waste much of the memory of a hundred thousand open calls.
        if self.steps.len() == self.steps.capacity() {
            self.steps
                .reserve_exact((self.steps.len() / 2).max(USUAL_STEPS));
        }
        self.steps.push(step);
    }

    /// Adds an item to the step that is pushed next.
    pub fn push_item(&mut self, step: &Step, form: Form, content: Content, verdict: Verdict) {
        if self.steps.len().max(self.items.len()) >= MAX_STEPS {
            self.overflowed = true;
            return;
        }
        if self.items.len() < 4 {
            self.items.reserve_exact(1);
        }
        self.items.push(Item {
            step: self.steps.len(),
            place: step.place,
            forward: step.forward,
            content,
            form,
            verdict,
            delivery: 0,
            fork: 0,
            is_abandoned: false,
        });
    }

    pub fn push_broken(&mut self, step: &Step, form: Form, reason: impl fmt::Display) {
        let content = Content::Broken(reason.to_string(), None);
        self.push_item(step, form, content, Verdict::Delivered);
    }

    pub fn note(&mut self, note: String) {
        if self.notes.len() < 16 && !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    /// The items that a step carried.
    pub fn items_of(&self, step: usize) -> &[Item] {
        let from = self.items.partition_point(|item| item.step < step);
        &self.items[from..self.items.partition_point(|item| item.step <= step)]
    }

    /// The cause of the release, if it has one.
    pub fn cause(&self) -> Option<u8> {
        let place = self.release?.place;
        let steps = self.steps.iter().rev();
        steps
            .filter(|step| step.place == place)
            .find_map(|step| step.label.cause)
    }

    pub fn first_message(&self) -> Option<&Message> {
        self.items.iter().find_map(Item::message)
    }

    /// Puts a failed attempt at the same call in front of this one.
    pub fn absorb(&mut self, mut attempt: Self) {
        let (name, callee) = (&attempt.name, attempt.callee);
        self.note(format!(
            "an earlier attempt, with {name} to {callee}, failed"
        ));
        for item in &mut attempt.items {
            item.is_abandoned = true;
        }
        for item in &mut self.items {
            item.step += attempt.steps.len();
        }
        self.steps.splice(..0, attempt.steps);
        self.items.splice(..0, attempt.items);
        attempt.notes.into_iter().for_each(|note| self.note(note));
    }

    /// Swaps the ends, which were a guess if the capture began in mid-call.
    pub fn turn_round(&mut self) {
        std::mem::swap(&mut self.caller, &mut self.callee);
        std::mem::swap(&mut self.calling, &mut self.called);
        let steps = self.steps.iter_mut().map(|step| &mut step.forward);
        let items = self.items.iter_mut().map(|item| &mut item.forward);
        let release = self.release.iter_mut().map(|release| &mut release.forward);
        for forward in steps.chain(items).chain(release) {
            *forward = !*forward;
        }
    }
}
