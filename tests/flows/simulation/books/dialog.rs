//! An end's SIP dialog: a phone's, with XML bodies, or an exchange's on SIP-I, with ISUP bodies.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fastrand::Rng;
use tariffgate_codec_asn1::Message;
use tariffgate_mapping::{Options, to_xml};
use tariffgate_sip::{
    self as sip, Builder, Content, Event, Flow, Invitation, Method, Part, Profile, Reliability,
    Session,
};
use tariffgate_ss7::isup;

use super::book::{Entry, Ms};
use super::line::{Heard, Line, Output, Signal};
use super::packet::Packet;
use super::plan::{Quirk, Script, Side};
use crate::lab::{CARRIER, GATEWAY, IMS, NUMBER, SCI, iam, rel, sdp};

pub struct Dialog {
    side: Side,
    flow: Flow,
    profile: Arc<Profile>,
    quirk: Option<Quirk>,
    state: State,
    session: Option<Session>,
    /// What waits for an INFO. The first is under way if `is_informing`.
    waiting: VecDeque<Message>,
    is_informing: bool,
    /// The tariff of an unreliable 180, which the 200 repeats unless another has followed it.
    unconfirmed: Option<Message>,
    epoch: Instant,
    random: Rng,
    output: Output,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Unused,
    Calling,
    Cancelled,
    Ringing,
    AwaitingAck,
    Confirmed,
    Vanished(Option<u16>),
}

impl Dialog {
    pub fn new(side: Side, script: &Script, epoch: Instant, random: Rng) -> Self {
        let profile = Profile {
            reliability: match script.has_100rel {
                true => Reliability::Supported,
                false => Reliability::Off,
            },
            session_expires: None,
            ..Profile::default()
        };
        Self {
            side,
            flow: Flow {
                transport: script.transport.unwrap(),
                local: [IMS, CARRIER][side as usize].parse().unwrap(),
                remote: GATEWAY.parse().unwrap(),
            },
            profile: Arc::new(profile),
            quirk: script.quirk,
            state: State::Unused,
            session: None,
            waiting: VecDeque::new(),
            is_informing: false,
            unconfirmed: None,
            epoch,
            random,
            output: Output::default(),
        }
    }

    pub fn calling(mut self) -> Self {
        let mut content = Content::from(media());
        content.parts.extend(self.encapsulate(&iam(NUMBER)));
        let invitation = Invitation::new("call", format!("tel:{NUMBER}"), "<tel:+4940>", content);
        let (profile, seed) = (self.profile.clone(), self.random.u64(..));
        let session = Session::outgoing(invitation, self.flow, profile, seed, self.epoch);
        (self.session, self.state) = (Some(session), State::Calling);
        self.drive(&[], 0);
        self
    }

    fn instant(&self, now: Ms) -> Instant {
        self.epoch + Duration::from_millis(now)
    }

    fn session(&mut self) -> &mut Session {
        self.session.as_mut().unwrap()
    }

    fn encapsulate(&self, message: &isup::Message) -> Option<Part> {
        let octets = message.encode_without_cic().unwrap();
        (self.side == Side::Exchange)
            .then(|| Part::new("application/ISUP;version=itu-t92+", octets))
    }

    fn content(&self, signal: Signal, message: Option<&Message>) -> Content {
        let xml = |it| Part::new(SCI, to_xml(it, &Options::default()).unwrap().value);
        let part = (self.encapsulate(&signal.isup(message))).or_else(|| message.map(xml));
        part.map(Content::from).unwrap_or_default()
    }

    /// The status and the headers of our response to an INFO.
    fn verdict(&mut self) -> (u16, Content) {
        match self.quirk {
            Some(Quirk::DefersInfo(status @ ..500)) if self.random.bool() => {
                (status, Content::new())
            }
            Some(Quirk::DefersInfo(status @ 500..)) if self.random.bool() => {
                let seconds = self.random.u8(..3).to_string();
                (status, Content::new().header("Retry-After", seconds))
            }
            Some(Quirk::RefusesInfo(status)) => (status, Content::new()),
            _ => (200, Content::new()),
        }
    }

    /// Takes the session's events, and sends what follows. `messages` are those in the packet that
    /// has just arrived.
    fn drive(&mut self, messages: &[Message], now: Ms) {
        let at = self.instant(now);
        while let Some(event) = self.session().poll_event() {
            let (mut is_taken, mut heard) = (true, None);
            match event {
                Event::Answered { .. } => {
                    (self.state, heard) = (State::Confirmed, Some(Heard::Answer));
                }
                Event::Confirmed { .. } => self.state = State::Confirmed,
                Event::Request { id, request, .. } => {
                    let (status, content) = match request.method() {
                        Method::Info => self.verdict(),
                        _ => (200, Content::new()),
                    };
                    self.session().respond(id, status, content, at).unwrap();
                    is_taken = status == 200;
                    heard = (request.method() == Method::Bye).then_some(Heard::Release);
                }
                Event::Outcome { outcome, .. } => {
                    self.is_informing = false;
                    let is_refused = outcome.response().is_some() && !outcome.is_success();
                    heard = (self.waiting.pop_front().filter(|_| is_refused)).map(Heard::Refused);
                }
                Event::Cancelled { .. } => {
                    self.session().reject(487, Content::new(), at).unwrap();
                    heard = Some(Heard::Release);
                }
                Event::Failed { .. } | Event::Ended(_) => heard = Some(Heard::Release),
                Event::Provisional { .. } => {}
                _ => is_taken = false,
            }
            let messages = messages.iter().filter(|_| is_taken).cloned();
            (self.output.heard).extend(messages.map(Heard::Message).chain(heard));
        }
        if let Some(message) = self.waiting.front().filter(|_| !self.is_informing) {
            let content = self.content(Signal::Information, Some(message));
            self.is_informing = self.session().request(Method::Info, content, at).is_ok();
        }
        while let Some((_, octets)) = self.session().poll_transmit() {
            self.output.packets.push(Packet::sip(octets));
        }
    }

    /// Makes the session believe that its 200 has had the ACK, and puts the BYE ahead of that 200.
    fn overtake_answer(&mut self, now: Ms) {
        let ok = self.output.packets.pop().unwrap();
        let header = |name| ok.as_sip().unwrap().header(name).unwrap();
        let ack = ["Via", "From", "To", "Call-ID"]
            .into_iter()
            .fold(Builder::request("ACK", "sip:end"), |ack, name| {
                ack.header(name, header(name))
            })
            .header("CSeq", header("CSeq").replace("INVITE", "ACK"));
        self.handle_packet(&Packet::sip(ack.finish(&Content::new())), now);
        self.hang_up(now);
        self.output.packets.push(ok);
        self.output.heard.push_back(Heard::Release);
    }

    /// A message for an end that has no call, or has one no longer.
    fn handle_stray(&mut self, message: &sip::Message, now: Ms) {
        let status = match self.state {
            State::Unused if message.is_new_invite() => {
                let (profile, seed) = (self.profile.clone(), self.random.u64(..));
                let session =
                    Session::incoming(message, self.flow, profile, seed, self.instant(now));
                (self.session, self.state) = (Some(session.unwrap()), State::Ringing);
                self.output.heard.push_back(Heard::Setup);
                return self.drive(&[], now);
            }
            State::Vanished(status) => status,
            _ => Some(481),
        };
        let reply = status.and_then(|status| message.reply(self.flow, status, &Content::new()));
        (self.output.packets).extend(reply.map(|(_, octets)| Packet::sip(octets)));
    }
}

fn media() -> Part {
    Part::sdp(sdp(4000, "8", ""))
}

impl Line for Dialog {
    fn is_clear(&self) -> bool {
        let is_free = |it: &Session| !it.is_over() && !it.awaits_prack();
        self.session.as_ref().is_some_and(is_free)
            && self.state != State::AwaitingAck
            && self.waiting.is_empty()
    }

    fn send(&mut self, signal: Signal, message: Option<&Message>, now: Ms) {
        let (at, unconfirmed) = (self.instant(now), self.unconfirmed.take());
        match signal {
            Signal::Information => self.waiting.extend(message.cloned()),
            Signal::Ringing => {
                let is_reliable = self.session().reliability() != Reliability::Off;
                self.unconfirmed =
                    (message.cloned()).filter(|_| !is_reliable && self.side == Side::Phone);
                let content = self.content(signal, message);
                (self.session().progress(180, content, is_reliable, at)).unwrap();
            }
            Signal::Answer => {
                let mut content = self.content(signal, message.or(unconfirmed.as_ref()));
                if self.quirk != Some(Quirk::AnswersWithoutMedia) {
                    content.parts.push(media());
                }
                self.session().answer(content, at).unwrap();
                self.state = State::AwaitingAck;
            }
        }
        self.drive(&[], now);
        if signal == Signal::Answer && self.quirk == Some(Quirk::ByeOvertakesAnswer) {
            self.overtake_answer(now);
        }
    }

    fn hang_up(&mut self, now: Ms) {
        let content = self.encapsulate(&rel(16)).map(Content::from);
        let at = self.instant(now);
        self.session().hang_up(content.unwrap_or_default(), at);
        if self.state == State::Calling {
            self.state = State::Cancelled;
        }
        self.drive(&[], now);
    }

    fn vanish(&mut self, status: Option<u16>, _: Ms) {
        (self.session, self.state) = (None, State::Vanished(status));
    }

    fn handle_packet(&mut self, packet: &Packet, now: Ms) {
        let message = packet.as_sip().unwrap();
        if self.session.is_none() {
            return self.handle_stray(message, now);
        }
        let is_answer = packet.entries.contains(&Entry::Answer);
        if let (true, Some(Quirk::CancelsAcrossAnswer { acks })) = (is_answer, self.quirk) {
            if self.state == State::Calling {
                self.hang_up(now);
                self.output.heard.push_back(Heard::Release);
            }
            if !acks {
                return;
            }
        }
        let (flow, at) = (self.flow, self.instant(now));
        self.session().handle_message(message.clone(), flow, at);
        self.drive(&packet.messages, now);
        let has_acknowledged = (self.output.packets.iter()).any(|it| it.is_request(Method::Ack));
        if is_answer && has_acknowledged && self.state == State::Cancelled {
            self.state = State::Confirmed;
            (self.output.heard).push_back(Heard::LateAnswer(packet.messages.clone()));
        }
    }

    fn handle_timeout(&mut self, now: Ms) {
        let at = self.instant(now);
        if let Some(session) = &mut self.session {
            session.handle_timeout(at);
            self.drive(&[], now);
        }
    }

    fn poll_timeout(&self) -> Option<Ms> {
        let due = self.session.as_ref()?.poll_timeout()?;
        Some((due - self.epoch).as_micros().div_ceil(1000) as Ms)
    }

    fn output(&mut self) -> &mut Output {
        &mut self.output
    }
}
