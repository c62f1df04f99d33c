//! Application data in a call's messages (Q.765 clause 10).

use std::time::Instant;

use smallvec::SmallVec;

use super::{Event, Leg, Received, ReleasedBy, State};
use crate::apm::{self, Context, Data, Failure, Instructions, Notification, Segment};
use crate::isup::{
    Compatibility, Error, MAX_MESSAGE, Message, MessageCompatibility, MessageType, ParameterCode,
    ParameterCompatibility, Treatment,
};

/// A segmented sequence: its context and local reference.
type Sequence = (Context, Option<u8>);

/// An event, and the sequences that began in its message and are still open.
#[derive(Debug)]
pub(super) struct Queued {
    pub event: Event,
    awaited: Vec<Sequence>,
}

impl From<Event> for Queued {
    fn from(event: Event) -> Self {
        Self {
            event,
            awaited: Vec::new(),
        }
    }
}

impl Queued {
    fn add(&mut self, data: Data) {
        if let Event::Setup(received)
        | Event::AddressComplete(received)
        | Event::Progress(received)
        | Event::Answered(received)
        | Event::Application(received) = &mut self.event
        {
            received.data.push(data);
        }
    }

    /// An APM that held only later segments, a notification or lost data has nothing to say.
    fn is_void(&self) -> bool {
        let empty = matches!(&self.event, Event::Application(received) if received.data.is_empty());
        empty && self.awaited.is_empty()
    }
}

impl Leg {
    pub(super) fn is_holding_events(&self) -> bool {
        let first = self.events.front();
        self.state == State::Collecting || first.is_some_and(|queued| !queued.awaited.is_empty())
    }

    /// At the end of the call, no further segment can come and no set-up is worth routing.
    pub(super) fn stop_holding_events(&mut self) {
        self.events
            .retain(|queued| !matches!(queued.event, Event::Setup(_)));
        while let Some(failure) = self.reassembly.abandon() {
            self.emit(Event::ApplicationFailed(failure));
        }
        self.settle();
    }

    /// Stops waiting for the sequences that have ended.
    fn settle(&mut self) {
        let reassembly = &self.reassembly;
        self.events.retain_mut(|queued| {
            queued
                .awaited
                .retain(|&(context, reference)| reassembly.is_open(context, reference));
            !queued.is_void()
        });
    }

    /// Queues a message's event, and takes in the message's application data.
    pub(super) fn deliver(
        &mut self,
        event: fn(Received) -> Event,
        message: &Message,
        now: Instant,
    ) {
        let index = self.events.len();
        self.emit(event(Received {
            message: message.clone(),
            data: Vec::new(),
        }));
        let mut failures = Vec::new();
        for (code, value) in message.parameters() {
            if code != ParameterCode::APPLICATION_TRANSPORT {
                continue;
            }
            failures.extend(match Segment::decode(value) {
                Ok(segment) => self.take_segment(segment, index, now),
                Err(error) => Some(Failure::unreadable(value, error)),
            });
        }
        self.settle();
        for failure in failures {
            self.fail(failure, now);
        }
    }

    /// `carrier` is the place in the queue of the event for the segment's message.
    fn take_segment(&mut self, segment: Segment, carrier: usize, now: Instant) -> Option<Failure> {
        let sequence = (segment.context, segment.reference);
        let (context, reference) = sequence;
        if context != Context::ERROR_HANDLING && !self.options.contexts.contains(&context) {
            let unknown = apm::Error::UnknownContext(context.0);
            return segment.new_sequence.then(|| Failure::of(&segment, unknown));
        }
        let begins = segment.new_sequence;
        let outcome = self.reassembly.handle_segment(segment, now);
        let mut owner = carrier;
        if begins {
            for queued in &mut self.events {
                queued.awaited.retain(|other| *other != sequence);
            }
            if self.reassembly.is_open(context, reference) {
                self.events.get_mut(carrier)?.awaited.push(sequence);
            }
        } else if let Some(first) = self
            .events
            .iter()
            .position(|it| it.awaited.contains(&sequence))
        {
            owner = first;
        }
        match outcome.data {
            Some(data) if context == Context::ERROR_HANDLING => {
                match Notification::decode(&data.octets) {
                    Ok(all) => all
                        .into_iter()
                        .for_each(|one| self.emit(Event::Notification(one))),
                    Err(error) => return Some(Failure::unreadable(&[], error)),
                }
            }
            Some(data) => self.events.get_mut(owner)?.add(data),
            None => {}
        }
        outcome.failure
    }

    /// Reports lost data, and does what its sender asked for.
    pub(super) fn fail(&mut self, failure: Failure, now: Instant) {
        self.settle();
        let (notification, cause) = (failure.notification(), failure.release_cause());
        self.emit(Event::ApplicationFailed(failure));
        if let Some(notification) = notification.filter(|_| self.state < State::Releasing) {
            let data = notification.to_data();
            self.transmit(instructed(Message::apm(), data.instructions).with(&data.unsegmented()));
        }
        if let Some(cause) = cause {
            self.send_release(self.cause(cause), ReleasedBy::Protocol, now);
        }
    }

    /// Queues the message and the APMs that its data needs: all of them, or on error none.
    pub(super) fn transmit_with(&mut self, message: Message, data: &[Data]) -> Result<(), Error> {
        use MessageType as M;
        let kind = message.kind();
        let (before, carried, after) = match (kind, data) {
            (M::SAM | M::COT | M::SUS | M::RES, _) | (_, []) => (&[][..], None, data),
            (M::IAM, [first, after @ ..]) => (&[][..], Some(first), after),
            (_, [before @ .., last]) => (before, Some(last), &[][..]),
        };
        let mut messages = SmallVec::new();
        for data in before {
            self.pack(Message::apm(), data, &mut messages)?;
        }
        match carried {
            Some(data) => self.pack(message, data, &mut messages)?,
            None => messages.push(message),
        }
        for data in after {
            self.pack(Message::apm(), data, &mut messages)?;
        }
        messages.iter().try_for_each(Message::check)?;
        messages
            .into_iter()
            .for_each(|message| self.transmit(message));
        Ok(())
    }

    fn pack(
        &mut self,
        carrier: Message,
        data: &Data,
        out: &mut SmallVec<[Message; 2]>,
    ) -> Result<(), Error> {
        let mut carrier = instructed(carrier, data.instructions);
        let whole = data.unsegmented();
        // The parameter's code and length, its header, and a local reference.
        let overhead = 2 + whole.header_len() + 1;
        let room = |message: &Message| MAX_MESSAGE.saturating_sub(message.encoded_len() + overhead);
        if data.octets.len() <= room(&carrier).min(255 - whole.header_len()) {
            carrier.push(&whole);
            out.push(carrier);
            return Ok(());
        }
        let apm = instructed(Message::apm(), data.instructions);
        let segments = data.segments(self.next_reference, room(&carrier), room(&apm))?;
        self.next_reference = self.next_reference.wrapping_add(1);
        for (mut message, segment) in std::iter::once(carrier)
            .chain(std::iter::repeat(apm))
            .zip(segments)
        {
            message.push(&segment);
            out.push(message);
        }
        Ok(())
    }
}

/// Adds compatibility information in line with the instructions (ES 201 296 6.6), so that an
/// exchange without APM does the same as one without the application.
fn instructed(mut message: Message, instructions: Instructions) -> Message {
    let or_else = |mild| {
        let treatment = if instructions.release_call {
            Treatment::ReleaseCall
        } else {
            mild
        };
        Compatibility::new(treatment, instructions.send_notification)
    };
    if let MessageType::APM | MessageType::PRI = message.kind() {
        message.set(&MessageCompatibility(or_else(Treatment::DiscardMessage)));
    }
    let code = ParameterCode::APPLICATION_TRANSPORT;
    let mut parameters: ParameterCompatibility = message.get().ok().flatten().unwrap_or_default();
    parameters.0.retain(|(other, _)| *other != code);
    parameters
        .0
        .push((code, or_else(Treatment::DiscardParameter)));
    message.with(&parameters)
}
