//! The called side behind a proxy. It sends the bodies that the gateway sent in an earlier call.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use crate::sip::{Message, Party, REPEATS, Send, Timers};

/// What is taken over from one of the gateway's messages.
pub struct Specimen {
    first: String,
    /// From Content-Type to the end.
    content: String,
}

impl Specimen {
    pub fn new(message: &Message<'_>) -> Self {
        let Message {
            content_type, body, ..
        } = message;
        let kind = match *content_type {
            "" => String::new(),
            kind => format!("Content-Type: {kind}\r\n"),
        };
        Self {
            first: message.first.to_owned(),
            content: format!("{kind}Content-Length: {}\r\n\r\n{body}", body.len()),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    Ringing,
    Answering,
    Talking,
    Informing,
}

struct Call {
    phase: Phase,
    /// What is repeated until the phase ends.
    current: String,
    answer: String,
    info: String,
}

pub struct Answerer {
    local: SocketAddr,
    provisional: Specimen,
    answer: Specimen,
    /// An INFO, and how long after the ACK it is sent.
    info: Option<(Specimen, Duration)>,
    calls: HashMap<usize, Call>,
    timers: Timers<Phase>,
    is_finished: bool,
}

impl Answerer {
    pub fn new(
        local: SocketAddr,
        provisional: Specimen,
        answer: Specimen,
        info: Option<(Specimen, Duration)>,
    ) -> Self {
        let (calls, timers) = (HashMap::new(), Timers::new());
        Self {
            local,
            provisional,
            answer,
            info,
            calls,
            timers,
            is_finished: false,
        }
    }

    fn take(&self, number: usize, invite: &Message<'_>) -> Call {
        let (local, echo) = (self.local, invite.echo());
        let respond = |Specimen { first, content }: &Specimen, more| {
            format!("{first}\r\n{echo}Contact: <sip:callee@{local}>\r\n{more}{content}")
        };
        let Message {
            contact,
            from,
            to,
            call_id,
            ..
        } = invite;
        let info = self.info.as_ref().map(|(Specimen { content, .. }, _)| {
            format!(
                "INFO {contact} SIP/2.0\r\n\
                 Via: SIP/2.0/UDP {local};branch=z9hG4bK-info-{number}\r\n\
                 Max-Forwards: 70\r\n{}\
                 From: {to};tag=far\r\nTo: {from}\r\n\
                 Call-ID: {call_id}\r\nCSeq: 1 INFO\r\n{content}",
                invite.route()
            )
        });
        Call {
            phase: Phase::Ringing,
            current: respond(&self.provisional, "Require: 100rel\r\nRSeq: 1\r\n"),
            answer: respond(&self.answer, ""),
            info: info.unwrap_or_default(),
        }
    }
}

impl Party for Answerer {
    fn handle(&mut self, message: &Message<'_>, now: Instant, send: Send<'_>) {
        let Some(number) = message.call() else { return };
        if matches!(message.method, "PRACK" | "BYE" | "CANCEL") {
            send(&message.ok());
        }
        match (message.method, self.calls.get_mut(&number)) {
            ("INVITE", None) => {
                let call = self.take(number, message);
                send(&call.current);
                self.timers.repeat(now, number, call.phase, 0);
                self.calls.insert(number, call);
            }
            ("PRACK", Some(call)) if call.phase == Phase::Ringing => {
                (call.phase, call.current) = (Phase::Answering, std::mem::take(&mut call.answer));
                send(&call.current);
                self.timers.repeat(now, number, call.phase, 0);
            }
            ("ACK", Some(call)) if call.phase == Phase::Answering => {
                call.phase = Phase::Talking;
                if let Some((_, after)) = self.info {
                    self.timers.at(now + after, number, call.phase);
                }
            }
            ("INFO" | "BYE" | "CANCEL", _) => drop(self.calls.remove(&number)),
            _ => {}
        }
    }

    fn tick(&mut self, now: Instant, send: Send<'_>) -> bool {
        while let Some((number, phase, repeats)) = self.timers.pop(now) {
            let Some(call) = self.calls.get_mut(&number).filter(|it| it.phase == phase) else {
                continue;
            };
            if repeats == REPEATS {
                self.calls.remove(&number);
                continue;
            }
            let is_repeat = phase != Phase::Talking;
            if !is_repeat {
                (call.phase, call.current) = (Phase::Informing, std::mem::take(&mut call.info));
            }
            send(&call.current);
            self.timers
                .repeat(now, number, call.phase, repeats + u8::from(is_repeat));
        }
        !self.is_finished
    }

    fn finish(&mut self, _: Instant) {
        self.is_finished = true;
    }
}
