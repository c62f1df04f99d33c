//! The charge generation and registration point (ES 201 296 clause 6.3).

use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tariffgate_codec_asn1::{Acknowledgement, Message, NetworkId, Reference};

use crate::{Agreements, Meter, MeterOptions, OnFailure, Receiver, Refusal, Unit};

/// The settings of a [`GenerationPoint`], which all calls share.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct GenerationOptions {
    /// The point's own identification.
    pub network_id: NetworkId,
    /// How calls are metered.
    #[serde(default)]
    pub meter: MeterOptions,
    /// Who may charge what.
    #[serde(default)]
    pub agreements: Agreements,
    /// What follows a charging error (clause 6.3.10).
    #[serde(default)]
    pub on_error: OnFailure,
}

impl GenerationOptions {
    /// The defaults, under which every operator is accepted.
    pub fn new(network_id: NetworkId) -> Self {
        Self {
            network_id,
            meter: MeterOptions::default(),
            agreements: Agreements::default(),
            on_error: OnFailure::default(),
        }
    }
}

/// The answer to a request.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[must_use = "each request is acknowledged (ES 201 296 clause 6.3.6)"]
pub struct Response {
    /// To be sent back.
    pub acknowledgement: Acknowledgement,
    /// Why it says "not accepted", if it does.
    pub refusal: Option<Refusal>,
}

/// Why the call is to be released.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ReleaseReason {
    /// A non-cyclic sequence ran out (clause 6.3.1.4 c).
    SequenceEnded,
    /// The next charge would take this operator past its cap for the call.
    CapReached(NetworkId),
    /// A charging error (clause 6.3.10).
    Error,
}

/// Checks, acknowledges and meters the charging messages of one call.
///
/// Methods that take `fresh_id` call it when they need a new reference ID for identification B.
#[derive(Clone, Debug)]
pub struct GenerationPoint {
    options: Arc<GenerationOptions>,
    receiver: Receiver,
    meter: Meter,
    deadline: Option<(Timestamp, ReleaseReason)>,
    event: Option<ReleaseReason>,
}

impl GenerationPoint {
    /// The point for a call that is being set up.
    pub fn new(options: Arc<GenerationOptions>) -> Self {
        Self {
            meter: Meter::new(options.meter),
            options,
            receiver: Receiver::new(),
            deadline: None,
            event: None,
        }
    }

    /// Takes a tariff, an add-on, START or STOP. An acknowledgement is not answered, and gives `None`.
    pub fn handle_message(
        &mut self,
        message: &Message,
        now: Timestamp,
        fresh_id: impl FnOnce() -> u32,
    ) -> Option<Response> {
        if matches!(message, Message::Acknowledgement(_)) {
            return None;
        }
        self.handle_timeout(now);
        if let Err(refusal) = self.admit(message, now) {
            return Some(self.refuse(message.origination(), refusal, fresh_id));
        }
        self.plan();
        let fresh = || Reference::new(self.options.network_id.clone(), fresh_id());
        Some(Response {
            acknowledgement: self.receiver.accept(message, fresh),
            refusal: None,
        })
    }

    /// Answers a request that could not be decoded, but whose origination could still be read.
    pub fn handle_malformed(
        &mut self,
        origination: &Reference,
        cause: impl ToString,
        fresh_id: impl FnOnce() -> u32,
    ) -> Response {
        self.refuse(origination, Refusal::Malformed(cause.to_string()), fresh_id)
    }

    /// A charging error: a message that cannot even be answered, or a failure of its transport.
    pub fn handle_error(&mut self, now: Timestamp) {
        self.handle_timeout(now);
        if self.options.on_error == OnFailure::Release && !self.meter.is_released() {
            self.end(now, ReleaseReason::Error);
        }
    }

    /// The call is answered.
    pub fn answer(&mut self, now: Timestamp) {
        self.meter.answer(now);
        self.plan();
    }

    /// The call has ended.
    pub fn release(&mut self, now: Timestamp) {
        self.handle_timeout(now);
        self.meter.release(now);
        self.deadline = None;
    }

    /// When [`GenerationPoint::handle_timeout`] is due.
    pub fn poll_timeout(&self) -> Option<Timestamp> {
        self.deadline.as_ref().map(|(at, _)| *at)
    }

    /// Ends charging if a cap has been reached or a sequence has run out. However late this is
    /// called, charging ends at the instant that was due.
    pub fn handle_timeout(&mut self, now: Timestamp) {
        if let Some((at, reason)) = self.deadline.take_if(|(at, _)| *at <= now) {
            self.end(at, reason);
        }
    }

    /// Says, once, that the point has ended charging and the call is to be released.
    pub fn poll_event(&mut self) -> Option<ReleaseReason> {
        self.event.take()
    }

    /// The call's meter, for its total and items.
    pub fn meter(&self) -> &Meter {
        &self.meter
    }

    /// What a registration point passes on to a generation point in another node: the same message
    /// for advice of charge only (clause 6.3 d). That is a separate instance, so it goes through a
    /// [`Sender`](crate::Sender).
    pub fn as_advice(mut message: Message) -> Message {
        match &mut message {
            Message::Tariff(crgt) => crgt.control.subscriber_charge = false,
            Message::AddOn(aocrg) => aocrg.control.subscriber_charge = false,
            _ => {}
        }
        message
    }

    fn admit(&mut self, message: &Message, now: Timestamp) -> Result<(), Refusal> {
        let agreements = &self.options.agreements;
        self.receiver.check(message)?;
        self.meter.check(message, now)?;
        if let Some(Unit::Currency(currency)) = Unit::of(message)
            && currency.code().is_none()
        {
            let agreement = agreements.find(&message.origination().network);
            if !agreement.is_some_and(|agreement| agreement.currencies.contains(&currency)) {
                return Err(Refusal::UnrecognisedCurrency(currency));
            }
        }
        agreements.check(message, &self.meter, now)?;
        self.meter.apply(message, now)
    }

    fn refuse(
        &mut self,
        origination: &Reference,
        refusal: Refusal,
        fresh_id: impl FnOnce() -> u32,
    ) -> Response {
        let fresh = || Reference::new(self.options.network_id.clone(), fresh_id());
        Response {
            acknowledgement: self.receiver.refuse(origination, fresh),
            refusal: Some(refusal),
        }
    }

    fn plan(&mut self) {
        let ended = self
            .meter
            .release_due_at()
            .map(|at| (at, ReleaseReason::SequenceEnded));
        let capped = self.options.agreements.cap_reached_at(&self.meter);
        let capped = capped.map(|(at, operator)| (at, ReleaseReason::CapReached(operator.clone())));
        let first = ended.into_iter().chain(capped).min_by_key(|(at, _)| *at);
        self.deadline = first.filter(|_| !self.meter.is_released());
    }

    fn end(&mut self, at: Timestamp, reason: ReleaseReason) {
        self.meter.release(at);
        self.deadline = None;
        self.event = Some(reason);
    }
}
