//! The phone or the exchange. It plays its script, and keeps its book from what it has itself sent
//! and received.
//!
//! A callee counts each charge from when it sends it, unless it is told of a refusal. A caller
//! counts each that it takes, from when it arrives.

use std::collections::VecDeque;
use std::time::Instant;

use fastrand::Rng;
use tariffgate_codec_asn1::{Acknowledgement, Message, Reference};

use super::book::{Book, Charge, Entry, Ms};
use super::circuit::Circuit;
use super::dialog::Dialog;
use super::line::{Heard, Line, Signal};
use super::packet::Packet;
use super::plan::{Quirk, Script, Side, Step};

const TCRGA: Ms = 10_000;

pub struct End {
    pub book: Book,
    /// The requests that it has taken no notice of.
    pub ignored: usize,
    side: Side,
    line: Box<dyn Line>,
    quirk: Option<Quirk>,
    steps: VecDeque<(Ms, Step)>,
    /// When it took its last step, while it is in the call.
    last_step: Option<Ms>,
    /// An exchange's requests that wait for their acknowledgements, and until when.
    outstanding: Vec<(Message, Ms)>,
    random: Rng,
}

impl End {
    pub fn new(
        side: Side,
        calls: bool,
        script: &mut Script,
        epoch: Instant,
        mut random: Rng,
    ) -> Self {
        let mut dialog = || Dialog::new(side, script, epoch, random.fork());
        let line: Box<dyn Line> = match (script.transport, calls) {
            (None, true) => Box::new(Circuit::calling()),
            (None, false) => Box::<Circuit>::default(),
            (Some(_), true) => Box::new(dialog().calling()),
            (Some(_), false) => Box::new(dialog()),
        };
        Self {
            book: Book::default(),
            ignored: 0,
            side,
            line,
            quirk: script.quirk,
            steps: std::mem::take(&mut script.steps),
            last_step: calls.then_some(0),
            outstanding: Vec::new(),
            random,
        }
    }

    pub fn is_in_call(&self) -> bool {
        self.last_step.is_some()
    }

    pub fn handle_packet(&mut self, packet: &Packet, now: Ms) {
        self.line.handle_packet(packet, now);
        self.listen(now);
    }

    pub fn handle_timeout(&mut self, now: Ms) {
        self.outstanding.retain(|(_, until)| *until > now);
        self.line.handle_timeout(now);
        self.listen(now);
        while self.next_step().is_some_and(|due| due <= now)
            && let Some((_, step)) = self.steps.pop_front()
        {
            self.last_step = Some(now);
            self.act(step, now);
            self.listen(now);
        }
    }

    pub fn poll_timeout(&self) -> Option<Ms> {
        let tcrga = self.outstanding.iter().map(|(_, until)| *until);
        (tcrga
            .chain(self.next_step())
            .chain(self.line.poll_timeout()))
        .min()
    }

    pub fn take_packets(&mut self) -> Vec<Packet> {
        std::mem::take(&mut self.line.output().packets)
    }

    pub fn vanish(&mut self, status: Option<u16>, now: Ms) {
        self.line.vanish(status, now);
        self.release(now);
    }

    /// When the next step is due, unless it has to wait. Each operator has one request outstanding
    /// at a time.
    fn next_step(&self) -> Option<Ms> {
        let (gap, step) = self.steps.front()?;
        let is_ready = match step {
            Step::HangUp => true,
            Step::Charge(message) | Step::Answer(Some(message)) => {
                self.line.is_clear() && self.request_of(message.origination()).is_none()
            }
            _ => self.line.is_clear(),
        };
        self.last_step.filter(|_| is_ready).map(|last| last + gap)
    }

    fn request_of(&self, a: &Reference) -> Option<usize> {
        (self.outstanding.iter()).position(|(request, _)| request.origination() == a)
    }

    fn act(&mut self, step: Step, now: Ms) {
        let (signal, message) = match step {
            Step::Ring(tariff) => (Signal::Ringing, tariff),
            Step::Answer(tariff) => (Signal::Answer, tariff),
            Step::Charge(message) => (Signal::Information, Some(message)),
            Step::HangUp => {
                self.line.hang_up(now);
                return self.release(now);
            }
        };
        self.line.send(signal, message.as_ref(), now);
        if let Some(message) = message {
            self.book.enter(now, entry(&message));
            if self.side == Side::Exchange {
                self.outstanding.push((message, now + TCRGA));
            }
        }
        if signal == Signal::Answer {
            self.book.enter(now, Entry::Answer);
        }
    }

    fn listen(&mut self, now: Ms) {
        while let Some(heard) = self.line.output().heard.pop_front() {
            match heard {
                Heard::Setup => self.last_step = Some(now),
                Heard::Message(Message::Acknowledgement(crga)) => {
                    let request = self.request_of(&crga.destination);
                    let request = request.map(|index| self.outstanding.remove(index));
                    if let Some((request, _)) = request.filter(|_| !crga.accepted) {
                        self.book.strike(&entry(&request));
                    }
                }
                Heard::Message(request) if self.side == Side::Exchange => self.judge(&request, now),
                Heard::Message(request) => self.take(&request, now),
                Heard::Refused(Message::Acknowledgement(_)) => {}
                Heard::Refused(request) => self.book.strike(&entry(&request)),
                Heard::Answer => self.book.enter(now, Entry::Answer),
                Heard::LateAnswer(tariffs) => {
                    self.book.strike(&Entry::Release);
                    for entry in (tariffs.iter().filter_map(Charge::of).map(Entry::Charge))
                        .chain([Entry::Answer, Entry::Release])
                    {
                        self.book.enter(now, entry);
                    }
                }
                Heard::Release => self.release(now),
            }
        }
    }

    /// ES 201 296 clauses 6.3.6 and 6.3.9.
    fn judge(&mut self, request: &Message, now: Ms) {
        let quirk = self.quirk.filter(|_| self.random.u8(..3) == 0);
        if quirk == Some(Quirk::LosesRequests) {
            self.ignored += 1;
            return;
        }
        let is_early =
            matches!(request, Message::AddOn(_)) && self.book.time_of(&Entry::Answer).is_none();
        let is_accepted = !is_early && quirk != Some(Quirk::RefusesRequests);
        if is_accepted {
            self.take(request, now);
        }
        let a = request.origination().clone();
        let operator = a.network.arcs().nth(3).unwrap();
        let b = Reference::new("0.2.262.50.7".parse().unwrap(), operator as u32);
        let crga = Message::Acknowledgement(Acknowledgement::new(is_accepted, b, a));
        self.line.send(Signal::Information, Some(&crga), now);
    }

    /// A tariff without restart that only says the last one again is no new charge.
    fn take(&mut self, request: &Message, now: Ms) {
        let is_repeat = self.book.entries().last() == Some(&entry(request));
        if !is_repeat || !matches!(request, Message::Tariff(crgt) if !crgt.control.restart) {
            self.book.enter(now, entry(request));
        }
    }

    fn release(&mut self, now: Ms) {
        self.book.enter(now, Entry::Release);
        self.last_step = None;
    }
}

fn entry(request: &Message) -> Entry {
    Entry::Charge(Charge::of(request).unwrap())
}
