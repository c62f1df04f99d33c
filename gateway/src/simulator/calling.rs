//! The end that places a call: a charge generation point.

use std::time::{Duration, Instant};

use tariffgate_charging::{GenerationPoint, Meter};
use tariffgate_codec_asn1::Message;
use tariffgate_engine::cause;
use tariffgate_ss7::isup;

use super::call::Line;
use super::script::Script;
use super::{Outgoing, Reply};

/// How many circuits a call tries before it fails.
const ATTEMPTS: u8 = 3;

pub(super) struct Calling {
    /// Kept until something comes back, for a repeat attempt.
    iam: Option<isup::Message>,
    attempts: u8,
    point: GenerationPoint,
    reply: Reply,
    hold: Duration,
    hang_up: Option<Instant>,
}

impl Calling {
    pub fn new(iam: isup::Message, outgoing: &Outgoing, script: &Script, now: Instant) -> Self {
        Self {
            iam: Some(iam),
            attempts: 1,
            point: GenerationPoint::new(script.generation.clone()),
            reply: outgoing.tariffs,
            hold: outgoing.hold.0,
            hang_up: outgoing.abandon.and_then(|after| now.checked_add(after.0)),
        }
    }

    pub fn may_repeat(&self) -> bool {
        self.attempts < ATTEMPTS
    }

    /// Counts a repeat attempt, and gives its IAM.
    pub fn repeat(&mut self) -> Option<isup::Message> {
        self.attempts += 1;
        self.iam.clone()
    }

    /// Takes the charging messages of one ISUP message, which may be the answer.
    pub fn handle(&mut self, messages: Vec<Message>, answer: bool, line: &mut Line<'_>) {
        self.iam = None;
        // A tariff that comes with the answer is in force at it; an add-on or START needs it first.
        let mut messages = messages.into_iter().peekable();
        while let Some(tariff) = messages.next_if(|message| matches!(message, Message::Tariff(_))) {
            self.take(tariff, line);
        }
        if answer {
            self.point.answer(line.log.time());
            self.hang_up = line.log.now.checked_add(self.hold);
            line.answered();
        }
        messages.for_each(|message| self.take(message, line));
    }

    fn take(&mut self, message: Message, line: &mut Line<'_>) {
        match (&message, self.reply) {
            (Message::Acknowledgement(crga), _) => line.stray(crga.accepted),
            (_, Reply::Ignore) => line.reply(message, None, None),
            (_, Reply::Refuse) => line.refuse(message, "as the scenario says"),
            (_, Reply::Accept) => {
                // Each of a call's instances has its own identification B, unlike any recent call's.
                let received = line.log.summary.received;
                let fresh = || (received.accepted + received.not_accepted + 1) as u32;
                if let Some(response) = self.point.handle_message(&message, line.log.time(), fresh)
                {
                    let reason = response.refusal.map(|refusal| refusal.to_string());
                    line.reply(message, Some(response.acknowledgement), reason);
                }
            }
        }
    }

    /// Does what is due, and says when more is.
    pub fn advance(&mut self, line: &mut Line<'_>) -> Option<Instant> {
        self.point.handle_timeout(line.log.time());
        if self.point.poll_event().is_some() || self.hang_up.is_some_and(|at| at <= line.log.now) {
            line.release(cause::NORMAL_CLEARING);
        }
        let charging = self.point.poll_timeout();
        let charging = charging.and_then(|at| line.log.instant(at));
        self.hang_up.into_iter().chain(charging).min()
    }

    pub fn release(&mut self, line: &mut Line<'_>) -> &Meter {
        self.point.release(line.log.time());
        self.point.meter()
    }
}
