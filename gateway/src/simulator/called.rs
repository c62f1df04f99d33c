//! The end that takes a call: a charge determination point, perhaps behind a connection control
//! point.
//!
//! It does one thing at a time. While a request is outstanding it neither sends another, nor
//! answers, nor releases, so its total is of exactly the requests that the gateway accepted.

use std::time::{Duration, Instant};

use jiff::Timestamp;
use tariffgate_charging::{ConnectionControlPoint, DeterminationPoint, Meter, Outcome, Sender};
use tariffgate_codec_asn1::{Acknowledgement, Message, Reference};
use tariffgate_engine::cause;
use tariffgate_ss7::apm::{Context, Data, Instructions};
use tariffgate_ss7::isup::{self, BackwardCallIndicators, CalledStatus, Progress, State};

use super::call::Line;
use super::script::{Action, Cue, Script};
use super::{EventKind, When};

pub(super) struct Called {
    /// When the set-up came, and later when the call was answered.
    since: Option<Instant>,
    next_cue: usize,
    sender: Sender<()>,
    control: Option<Box<ConnectionControlPoint>>,
    /// The latest tariff's point, while it has a switch-over to announce.
    determination: Option<Box<(DeterminationPoint, Instructions)>>,
    /// The request, and when it was sent.
    outstanding: Option<Box<(Message, Timestamp)>>,
    /// The answer, while the meter has yet to learn the fate of a tariff that went with it.
    unmetered_answer: Option<Timestamp>,
    meter: Meter,
}

impl Called {
    pub fn new(script: &Script, serial: u64) -> Self {
        // START and STOP are an instance of their own, so their reference differs from the tariffs'.
        let control =
            || ConnectionControlPoint::new(script.reference(serial ^ 1 << 31), script.sender);
        Self {
            since: None,
            next_cue: 0,
            sender: Sender::new(script.sender),
            control: script.controls_connection.then(|| Box::new(control())),
            determination: None,
            outstanding: None,
            unmetered_answer: None,
            meter: Meter::new(script.generation.meter),
        }
    }

    pub fn offer(&mut self, line: &mut Line<'_>) {
        self.since = Some(line.log.now);
    }

    pub fn handle(&mut self, messages: Vec<Message>, line: &mut Line<'_>) {
        for message in messages {
            match message {
                Message::Acknowledgement(crga) => self.acknowledged(crga, line),
                request => line.refuse(request, "it comes from the calling side"),
            }
        }
    }

    fn acknowledged(&mut self, crga: Acknowledgement, line: &mut Line<'_>) {
        let (accepted, time) = (crga.accepted, line.log.time());
        let passed_on = match &mut self.control {
            Some(control) => control.handle_acknowledgement(crga, time),
            None => Ok(Some(crga)),
        };
        let is_expected = match passed_on {
            Ok(Some(crga)) => self.sender.handle_acknowledgement(&crga, time).is_ok(),
            other => other.is_ok(),
        };
        if !is_expected {
            line.stray(accepted);
        }
        self.confirm(line);
    }

    /// Completes the outstanding request, if it has ended.
    fn confirm(&mut self, line: &mut Line<'_>) {
        let own = self.sender.poll_event().map(|it| (it.outcome, it.release));
        let ended = own.or_else(|| {
            let event = self.control.as_mut()?.poll_event()?;
            Some((event.outcome, event.release))
        });
        if let Some((outcome, release)) = ended {
            let accepted = (outcome != Outcome::Expired).then_some(outcome == Outcome::Accepted);
            self.complete(accepted, line);
            if release {
                line.release(cause::NORMAL_UNSPECIFIED);
            }
        }
    }

    fn complete(&mut self, accepted: Option<bool>, line: &mut Line<'_>) {
        if let Some((request, sent)) = self.outstanding.take().map(|boxed| *boxed) {
            if accepted == Some(true)
                && let Err(refusal) = self.meter.apply(&request, sent)
            {
                line.fault(format_args!(
                    "the gateway accepted a request that it should refuse: {refusal}"
                ));
            }
            line.log.summary.sent.count(accepted);
            line.report(|| match accepted {
                Some(accepted) => EventKind::Acknowledged {
                    accepted,
                    request: Some(request),
                },
                None => EventKind::Unacknowledged { request },
            });
        }
        if let Some(at) = self.unmetered_answer.take() {
            self.meter.answer(at);
        }
    }

    /// Does what is due, and says when more is.
    pub fn advance(&mut self, line: &mut Line<'_>) -> Option<Instant> {
        let time = line.log.time();
        self.sender.handle_timeout(time);
        if let Some(control) = &mut self.control {
            control.handle_timeout(time);
        }
        self.confirm(line);
        while line.leg.state() < State::Releasing {
            if self.outstanding.is_some() {
                let control = || self.control.as_ref()?.poll_timeout();
                let tcrga = self.sender.poll_timeout().or_else(control)?;
                return line.log.instant(tcrga);
            }
            let point = self.determination.as_deref();
            let announce = point.and_then(|(point, _)| line.log.instant(point.poll_timeout()?));
            let scripted = self.next(line.script, line.leg.state());
            match (announce, scripted) {
                (Some(at), _) if at <= line.log.now => self.announce(line),
                (_, Some((at, next))) if at <= line.log.now => self.perform(next, line),
                _ => return announce.into_iter().chain(scripted.map(|(at, _)| at)).min(),
            }
        }
        None
    }

    /// What the script has next, and when.
    fn next(&self, script: &Script, state: State) -> Option<(Instant, Next)> {
        let cue = script.cues.get(self.next_cue);
        let (after, next) = match (state, script.reject, cue) {
            (State::Setup, Some(cause), _) if script.ring.is_zero() => {
                (Duration::ZERO, Next::Release(cause))
            }
            (State::Setup, ..) if !script.con => (Duration::ZERO, Next::Ring),
            (State::Answered, _, Some(cue)) if script.hold.is_none_or(|hold| cue.after <= hold) => {
                (cue.after, Next::Cue)
            }
            (State::Answered, ..) => (script.hold?, Next::Release(cause::NORMAL_CLEARING)),
            (_, _, Some(cue)) if cue.when < When::Anm => (cue.after, Next::Cue),
            (_, Some(cause), _) => (script.ring, Next::Release(cause)),
            (_, None, _) => (script.ring, Next::Answer),
        };
        Some((self.since?.checked_add(after)?, next))
    }

    fn perform(&mut self, next: Next, line: &mut Line<'_>) {
        let cues = &line.script.cues;
        match next {
            Next::Release(cause) => line.release(cause),
            Next::Ring => {
                line.report(|| EventKind::Ringing);
                let data = self.data_for(When::Acm, line);
                let indicators = BackwardCallIndicators::new(CalledStatus::SUBSCRIBER_FREE);
                line.send(isup::Message::acm(indicators), data);
            }
            Next::Answer => {
                let data = self.data_for(When::Anm, line);
                match self.outstanding.as_deref() {
                    Some((Message::Tariff(_), sent)) => self.unmetered_answer = Some(*sent),
                    _ => self.meter.answer(line.log.time()),
                }
                self.since = Some(line.log.now);
                let indicators = BackwardCallIndicators::new(CalledStatus::NO_INDICATION);
                let message = match line.script.con {
                    true => isup::Message::con(indicators),
                    false => isup::Message::anm(),
                };
                line.send(message, data);
                line.answered();
            }
            Next::Cue => {
                let cue = cues.get(self.next_cue);
                self.next_cue += 1;
                if let Some(cue) = cue
                    && let Some(data) = self.data(cue, line)
                {
                    let message = match cue.when {
                        When::Cpg => isup::Message::cpg(Progress::PROGRESS),
                        _ => isup::Message::apm(),
                    };
                    line.send(message, Some(data));
                }
            }
        }
    }

    /// The first of the cues for this message that has something to send in this call.
    fn data_for(&mut self, when: When, line: &mut Line<'_>) -> Option<Data> {
        loop {
            let cue = line.script.cues.get(self.next_cue);
            let cue = cue.filter(|cue| cue.when == when)?;
            self.next_cue += 1;
            if let Some(data) = self.data(cue, line) {
                return Some(data);
            }
        }
    }

    fn data(&mut self, cue: &Cue, line: &mut Line<'_>) -> Option<Data> {
        let (id, time) = (line.id.serial as u32, line.log.time());
        let request = match &cue.action {
            Action::Raw(octets) => {
                let octets = octets.clone();
                return Some(Data::new(Context::CHARGING, cue.instructions, octets));
            }
            Action::Given(message) => message.clone(),
            Action::AddOn(aocrg) => {
                let mut aocrg = aocrg.clone();
                aocrg.origination.id = id;
                Message::AddOn(aocrg)
            }
            Action::Tariff {
                table,
                network,
                restart,
                delay_until_start,
            } => {
                let origination = Reference::new(network.clone(), id);
                let mut point = DeterminationPoint::new(table, &line.id.called, origination, time)?;
                let mut message = point.poll_transmit(time)?;
                if let Message::Tariff(crgt) = &mut message {
                    (crgt.control.restart, crgt.control.delay_until_start) =
                        (*restart, *delay_until_start);
                }
                self.determination = point
                    .poll_timeout()
                    .map(|_| Box::new((point, cue.instructions)));
                message
            }
            Action::Start | Action::Stop { .. } => {
                let control = self.control.as_mut()?;
                let queued = match cue.action {
                    Action::Stop { attempt_charges } => {
                        self.determination = None;
                        control.stop(attempt_charges)
                    }
                    _ => control.start(),
                };
                queued.map_err(|why| line.fault(why)).ok()?;
                let request = control.poll_transmit(time)?;
                return Some(self.await_acknowledgement(request, cue.instructions, line));
            }
        };
        self.request(request, cue.instructions, line)
    }

    /// Sends the next tariff of a table with time bands.
    fn announce(&mut self, line: &mut Line<'_>) {
        let Some((point, instructions)) = self.determination.as_deref_mut() else {
            return;
        };
        let (message, instructions) = (point.poll_transmit(line.log.time()), *instructions);
        if let Some(data) = message.and_then(|message| self.request(message, instructions, line)) {
            line.send(isup::Message::apm(), Some(data));
        }
    }

    fn request(
        &mut self,
        mut message: Message,
        instructions: Instructions,
        line: &mut Line<'_>,
    ) -> Option<Data> {
        if let Some(control) = &mut self.control {
            message = control.relay(message).map_err(|why| line.fault(why)).ok()?;
        }
        let queued = self.sender.push(message, ());
        queued.map_err(|why| line.fault(why)).ok()?;
        let request = self.sender.poll_transmit(line.log.time())?;
        Some(self.await_acknowledgement(request, instructions, line))
    }

    fn await_acknowledgement(
        &mut self,
        request: Message,
        instructions: Instructions,
        line: &mut Line<'_>,
    ) -> Data {
        let data = Data::new(Context::CHARGING, instructions, request.encode());
        line.report(|| EventKind::Sent {
            request: request.clone(),
        });
        self.outstanding = Some(Box::new((request, line.log.time())));
        data
    }

    pub fn release(&mut self, line: &mut Line<'_>) -> &Meter {
        self.complete(None, line);
        self.meter.release(line.log.time());
        &self.meter
    }
}

#[derive(Clone, Copy)]
enum Next {
    Ring,
    Cue,
    Answer,
    Release(u8),
}
