//! One simulated call: what the calling and the called end have in common.

use std::collections::VecDeque;
use std::fmt::Display;
use std::sync::Arc;
use std::time::Instant;

use jiff::Timestamp;
use tariffgate_codec_asn1::{Acknowledgement, Message};
use tariffgate_engine::cause;
use tariffgate_ss7::apm::{Context, Data, Instructions};
use tariffgate_ss7::isup::{
    self, CalledNumber, CallingNumber, Cause, Cic, Leg, Location, Options, ReleasedBy, State,
};

use super::called::Called;
use super::calling::Calling;
use super::script::Script;
use super::{CallId, Event, EventKind, Observe, Summary};

const PROTOCOL_ERROR: u8 = 111;

/// The exchange's clock, counts and events.
pub(super) struct Log {
    pub observe: Observe,
    /// One moment on both clocks.
    pub epoch: (Instant, Timestamp),
    pub now: Instant,
    pub summary: Summary,
    pub events: VecDeque<Event>,
}

impl Log {
    /// The time of day, which charging goes by.
    pub fn time(&self) -> Timestamp {
        let (instant, time) = self.epoch;
        time.checked_add(self.now.saturating_duration_since(instant))
            .unwrap_or(Timestamp::MAX)
    }

    pub fn instant(&self, at: Timestamp) -> Option<Instant> {
        let (instant, time) = self.epoch;
        instant.checked_add(at.duration_since(time).try_into().unwrap_or_default())
    }

    /// The event is built only if someone is looking.
    pub fn report(&mut self, call: Option<&CallId>, what: impl FnOnce() -> EventKind) {
        if self.observe > Observe::Nothing {
            self.events.push_back(Event {
                at: self.time(),
                what: what(),
                call: call.copied(),
            });
        }
    }

    pub fn fault(&mut self, call: Option<&CallId>, reason: impl Display) {
        self.summary.faults += 1;
        self.report(call, || EventKind::Fault {
            reason: reason.to_string(),
        });
    }
}

/// What either end works with.
pub(super) struct Line<'a> {
    pub id: &'a CallId,
    pub leg: &'a mut Leg,
    pub script: &'a Script,
    pub log: &'a mut Log,
}

impl Line<'_> {
    pub fn report(&mut self, what: impl FnOnce() -> EventKind) {
        self.log.report(Some(self.id), what);
    }

    pub fn fault(&mut self, reason: impl Display) {
        self.log.fault(Some(self.id), reason);
    }

    pub fn send(&mut self, message: isup::Message, data: Option<Data>) {
        if let Err(error) = self.leg.send(message, data.as_slice(), self.log.now) {
            self.fault(error);
            self.release(PROTOCOL_ERROR);
        }
    }

    pub fn release(&mut self, cause: u8) {
        self.leg
            .release(Cause::new(cause, Location::USER), self.log.now);
    }

    pub fn answered(&mut self) {
        self.log.summary.answered += 1;
        self.report(|| EventKind::Answered);
    }

    /// Reads charging data. What cannot be read is refused, if it says who sent it.
    pub fn decode(&mut self, data: &Data) -> Option<Message> {
        let error = match Message::decode(&data.octets) {
            Ok(message) => return Some(message),
            Err(error) => error,
        };
        self.fault(format_args!("a charging message cannot be read: {error}"));
        let salvaged = tariffgate_codec_asn1::salvage(&data.octets)?;
        if salvaged.kind != tariffgate_codec_asn1::MessageKind::Acknowledgement {
            let own = self.script.reference(self.id.serial);
            self.acknowledge(Acknowledgement::new(false, own, salvaged.origination?));
        }
        None
    }

    /// Answers a request, or does not, and reports it.
    pub fn reply(
        &mut self,
        request: Message,
        crga: Option<Acknowledgement>,
        reason: Option<String>,
    ) {
        // Once the call is released, no answer can go.
        let crga = crga.filter(|_| self.leg.state() < State::Releasing);
        let accepted = crga.as_ref().map(|crga| crga.accepted);
        self.log.summary.received.count(accepted);
        self.report(|| EventKind::Received {
            accepted,
            reason,
            request,
        });
        if let Some(crga) = crga {
            self.acknowledge(crga);
        }
    }

    pub fn refuse(&mut self, request: Message, reason: &str) {
        let own = self.script.reference(self.id.serial);
        let crga = Acknowledgement::new(false, own, request.origination().clone());
        self.reply(request, Some(crga), Some(reason.into()));
    }

    fn acknowledge(&mut self, crga: Acknowledgement) {
        let octets = Message::Acknowledgement(crga).encode();
        let data = Data::new(Context::CHARGING, Instructions::default(), octets);
        self.send(isup::Message::apm(), Some(data));
    }

    /// Reports an acknowledgement that is for no outstanding request.
    pub fn stray(&mut self, accepted: bool) {
        let request = None;
        self.report(|| EventKind::Acknowledged { accepted, request });
    }
}

/// The exchange's end of a call.
pub(super) enum End {
    Calling(Box<Calling>),
    Called(Box<Called>),
}

/// What the exchange must do with a call whose leg has finished.
pub(super) struct Finished {
    pub reset: bool,
    /// Place it again on another circuit.
    pub repeat: bool,
}

pub(super) struct Call {
    pub id: CallId,
    pub trunk: usize,
    pub leg: Leg,
    pub end: End,
    /// The deadline under which the exchange has filed it.
    pub wake: Option<Instant>,
    pub repeat: bool,
}

impl Call {
    fn parts<'a>(&'a mut self, script: &'a Script, log: &'a mut Log) -> (Line<'a>, &'a mut End) {
        let (id, leg) = (&self.id, &mut self.leg);
        let line = Line {
            id,
            leg,
            script,
            log,
        };
        (line, &mut self.end)
    }

    /// Does all that is due. It returns when the call next wants to run, unless it has finished.
    pub fn run(&mut self, script: &Script, log: &mut Log) -> Result<Option<Instant>, Finished> {
        loop {
            while let Some(event) = self.leg.poll_event() {
                if let isup::Event::Idle | isup::Event::NeedsReset = event {
                    return Err(Finished {
                        reset: event == isup::Event::NeedsReset,
                        repeat: self.repeat,
                    });
                }
                self.handle(event, script, log);
            }
            if self.leg.state() >= State::Releasing {
                return Ok(self.leg.poll_timeout());
            }
            let (line, end) = &mut self.parts(script, log);
            let due = match end {
                End::Calling(end) => end.advance(line),
                End::Called(end) => end.advance(line),
            };
            if self.leg.state() < State::Releasing {
                return Ok(due.into_iter().chain(self.leg.poll_timeout()).min());
            }
        }
    }

    fn handle(&mut self, event: isup::Event, script: &Script, log: &mut Log) {
        use isup::Event::*;
        if let Setup(iam) = &event {
            let called = iam.message.require::<CalledNumber>();
            self.id.called = called.map_or(self.id.called, |number| number.digits);
        }
        let (line, end) = &mut self.parts(script, log);
        let answer = matches!(event, Answered(_));
        let received = match event {
            Setup(iam) => {
                let calling = || iam.message.get::<CallingNumber>().ok().flatten();
                let additional = || {
                    (iam.message.all::<isup::GenericNumber>().flatten())
                        .find(|it| it.qualifier == isup::NumberQualifier::ADDITIONAL_CALLING)
                };
                line.report(|| EventKind::Setup {
                    calling: (calling().map(|it| it.0.digits))
                        .or_else(|| additional().map(|it| it.number.digits)),
                });
                if let End::Called(end) = end {
                    end.offer(line);
                }
                iam
            }
            AddressComplete(acm) => {
                line.report(|| EventKind::Ringing);
                acm
            }
            Answered(received) | Progress(received) | Application(received) => received,
            Released(release) => {
                self.repeat =
                    release.repeat && matches!(end, End::Calling(end) if end.may_repeat());
                if !self.repeat {
                    self.released(release.cause.value, release.by, script, log);
                }
                return;
            }
            ApplicationFailed(failure) => return line.fault(failure),
            Notification(it) => {
                return line.fault(format_args!(
                    "the gateway could not deliver our data: {}",
                    it.reason
                ));
            }
            Confusion(cause) => {
                return line.fault(format_args!("the gateway sent a CFN with {cause}"));
            }
            // An acknowledgement that crossed our REL still says what the gateway has recorded.
            Ignored(message) => {
                for segment in message.segments().flatten() {
                    if let Ok(Message::Acknowledgement(crga)) = Message::decode(&segment.octets) {
                        line.stray(crga.accepted);
                    }
                }
                return;
            }
            _ => return,
        };
        let messages = Vec::from_iter(received.data.iter().filter_map(|data| line.decode(data)));
        match end {
            End::Calling(end) => end.handle(messages, answer, line),
            End::Called(end) => end.handle(messages, line),
        }
    }

    /// Begins a repeat attempt on another circuit, and says whether it could.
    pub fn attempt(
        &mut self,
        options: Arc<Options>,
        cic: Cic,
        script: &Script,
        log: &mut Log,
    ) -> bool {
        let iam = match &mut self.end {
            End::Calling(end) => end.repeat(),
            End::Called(_) => None,
        };
        let Some(Ok(leg)) = iam.map(|iam| Leg::outgoing(options, iam.on(cic), &[], log.now)) else {
            self.give_up(script, log);
            return false;
        };
        (self.leg, self.id.cic, self.repeat) = (leg, cic, false);
        true
    }

    /// Ends a call that found no circuit for its repeat attempt.
    pub fn give_up(&mut self, script: &Script, log: &mut Log) {
        self.released(cause::NO_CIRCUIT_AVAILABLE, ReleasedBy::Reset, script, log);
    }

    fn released(&mut self, cause: u8, by: ReleasedBy, script: &Script, log: &mut Log) {
        let (line, end) = &mut self.parts(script, log);
        let meter = match end {
            End::Calling(end) => end.release(line),
            End::Called(end) => end.release(line),
        };
        let (answered, total) = (meter.is_answered(), meter.total(line.log.time()));
        let summary = &mut log.summary;
        summary.ended += 1;
        summary.failed +=
            u64::from(matches!(self.end, End::Calling(_)) && !answered && by != ReleasedBy::Local);
        *summary.causes.entry(cause).or_default() += 1;
        if let Some(unit) = total.unit {
            summary.add(total.amount, unit);
        }
        log.report(Some(&self.id), || EventKind::Released {
            cause,
            by,
            answered,
            total,
        });
    }
}
