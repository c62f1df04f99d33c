//! A call: one ISUP leg joined to one SIP leg, their media, and the call's price.
//!
//! A [`Slot`] gives each input to a leg. The leg makes one `LegEvent` of each message, which
//! `receive` takes through the media, the charging and the phase, in that order. Nothing is passed
//! on at that point: `send` then asks what each leg can be sent now.
//!
//! | module | job |
//! |---|---|
//! | `slot` | the face towards the engine: a call, and the legs that outlive it |
//! | `phase` | where the call stands; only `Call` reads or sets it |
//! | `setup`, `hunt`, `choices` | routing a new call, and trying circuits, trunks and peers in turn |
//! | `receive` | what a message does to the call |
//! | `send` | progress, the answer and tariffs, in the order that the price depends on |
//! | `replies` | responses that wait for the exchange's acknowledgement |
//! | `leg` | ISUP on a circuit, ISUP in SIP-I, and SIP |
//! | `media` | offers and answers, and the circuit's connection |
//! | `sdp_lines` | what both of those need to know of any description |
//! | `charging` | tariffs: checked, recorded, converted and queued |
//! | `parties` | numbers, privacy and diversions in both protocols |

/// Logs a line with the call's circuit and Call-ID. Text from the wire belongs in a field, where
/// it is quoted, and never in the message.
macro_rules! log {
    ($level:ident, $details:expr, $($line:tt)+) => {{
        let details: &crate::records::CallDetails = $details;
        tracing::$level!(
            trunk = details.trunk.as_deref().unwrap_or("-"),
            circuit = details.circuit,
            call_id = details.sip_call_id.as_deref().unwrap_or("-"),
            $($line)+
        )
    }};
}

mod charging;
mod choices;
mod context;
mod hunt;
mod key;
mod leg;
mod media;
mod parties;
mod phase;
mod receive;
mod replies;
#[cfg(test)]
mod rig;
mod sdp_lines;
mod send;
mod setup;
mod slot;

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};
use tariffgate_ss7::isup::{Cause, Location, MessageType};

pub use context::{Now, Reach, Services, Wire};
pub use key::{CallKey, SHARDS, shard_of};
pub(crate) use parties::{is_emergency_iam, is_emergency_invite};
pub use slot::{Arrival, Input, Slot};

use crate::cause::{self, ReleaseCause};
use crate::config::Config;
use crate::records::{CallDetails, Party};
use charging::ChargingSession;
use context::Context;
use leg::{IsupLeg, LegEvent, Legs, SipLeg};
use media::Media;
use phase::{Phase, Release};
use replies::HeldReplies;

/// How long after our last request the REL waits for the exchange to acknowledge it.
const ISUP_GRACE: Duration = Duration::from_millis(500);
/// How long after our last body the BYE waits for the peer to confirm it: one repeat, and a margin.
const SIP_GRACE: Duration = Duration::from_millis(1200);
const LONGEST_GRACE: Duration = Duration::from_secs(3);

/// One of a call's two legs. A SIP-I session is part of the ISUP leg.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Side {
    Sip,
    Isup,
}

impl Side {
    fn other(self) -> Self {
        match self {
            Self::Sip => Self::Isup,
            Self::Isup => Self::Sip,
        }
    }
}

/// A live call, as the operator sees it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CallStatus {
    /// Who calls whom, and over what.
    #[serde(flatten)]
    pub details: CallDetails,
    /// Whether it has been answered.
    pub answered: bool,
    /// What it has cost so far.
    pub total: Decimal,
    /// The unit of the total, if there has been a tariff or add-on.
    pub unit: Option<String>,
}

struct Call {
    config: Arc<Config>,
    phase: Phase,
    legs: Legs,
    media: Media,
    charging: ChargingSession,
    /// A request whose tariffs wait until the other side has answered its offer.
    relayed: Option<Box<(Side, LegEvent)>>,
    replies: HeldReplies,
    /// The caller began with user-to-user information, so both parties may send more.
    passes_user_information: bool,
}

impl Call {
    fn details(&self) -> &CallDetails {
        self.charging.details()
    }

    fn handle(&mut self, input: Input<'_>, cx: &mut Context<'_>) {
        let circuit = self.legs.isup().filter(|isup| isup.is_meant(&input));
        match (input, circuit.map(IsupLeg::is_reserved)) {
            // Our IAM has not left, so the exchange speaks of some other call. Its answer must not
            // start this one's charging, nor its release end it (Q.764 2.9.5.1).
            (Input::Isup(_, message), Some(true)) => {
                if message.kind() != MessageType::RLC {
                    self.close_isup(true, cx);
                    self.repeat_attempt(cx);
                }
            }
            (Input::CircuitLost { repeat: true, .. }, Some(_)) => self.repeat_attempt(cx),
            (Input::Media(event), _) => self.handle_media_event(event, cx),
            (Input::Release(value, why), _) => self.release(ReleaseCause::new(value, why), cx),
            (Input::Timeout, _) => {
                self.legs.handle(&Input::Timeout, cx);
                self.charging.handle_timeout(cx);
                self.handle_hunt_timeout(cx);
            }
            (input, _) => self.legs.handle(&input, cx),
        }
    }

    /// Takes the legs' events and sends what has become possible, until neither leads to more.
    fn drive(&mut self, cx: &mut Context<'_>) {
        self.receive(cx);
        loop {
            self.resume_setup(cx);
            self.charging.poll_table(cx);
            if let Some(why) = self.charging.poll_release(cx) {
                self.release(ReleaseCause::new(cause::NORMAL_UNSPECIFIED, why), cx);
            }
            self.flush(cx);
            self.legs.transmit(cx);
            if !self.receive(cx)
                && (self.phase.is_releasing() || !self.media.flush(&mut self.legs, cx))
            {
                break;
            }
        }
        // An active call is silent for most of its life, so it gives back the room that it has grown.
        if let Phase::Active = self.phase {
            self.legs.shrink();
            self.charging.shrink();
        }
    }

    fn poll_timeout(&self, start: Now) -> Option<Instant> {
        let can_advise =
            !self.phase.is_releasing() && self.legs.sip().is_some_and(SipLeg::can_carry_body);
        let charging = self.charging.poll_timeout(can_advise);
        let phase = match &self.phase {
            Phase::Reserving(hunt) | Phase::Proceeding { hunt, .. } => hunt.poll_timeout(),
            Phase::Releasing(release) => self.grace_until(release),
            _ => None,
        };
        let charging = charging.and_then(|at| start.instant_at(at));
        let timers = [
            self.legs.poll_timeout(),
            self.replies.poll_timeout(),
            charging,
            phase,
        ];
        timers.into_iter().flatten().min()
    }

    fn status(&self, now: Timestamp) -> CallStatus {
        let meter = self.charging.meter();
        let total = meter.total(now);
        CallStatus {
            details: self.details().clone(),
            answered: meter.is_answered(),
            total: total.amount,
            unit: total.unit.map(|unit| self.details().name_of(unit)),
        }
    }

    /// The gateway ends the call, and says why in the log, the record and a Warning.
    fn release(&mut self, ReleaseCause { value, why }: ReleaseCause, cx: &Context<'_>) {
        if !self.phase.is_releasing() {
            let (details, cause, reason) = (self.details(), value, why.as_str());
            log!(
                warn,
                details,
                cause,
                reason,
                "the gateway releases the call"
            );
            self.charging.note(reason, cx);
            let cause = Cause::new(value, Location::BEYOND_INTERWORKING);
            self.end(cause, Party::Gateway, Some(why), cx);
        }
    }

    /// As [`Self::release`]. A call that `never_spoke` is charged as an attempt.
    fn release_for_media(&mut self, cause: ReleaseCause, never_spoke: bool, cx: &Context<'_>) {
        let is_at_answer = never_spoke && !self.phase.is_releasing();
        self.release(cause, cx);
        if let Phase::Releasing(release) = &mut self.phase {
            release.is_at_answer |= is_at_answer;
        }
    }

    /// Enters `Releasing`, which stops the meter.
    fn end(&mut self, cause: Cause, by: Party, warning: Option<String>, cx: &Context<'_>) {
        if !self.phase.is_releasing() {
            let is_at_answer = self.media.is_refused(cx);
            self.media.end_setup();
            self.phase = Phase::Releasing(Box::new(Release {
                cause,
                by,
                at: self.charging.close(cx),
                since: cx.now,
                is_answer_pending: self.phase.is_answer_pending() && by == Party::Called,
                is_at_answer,
                warning,
            }));
        }
    }

    /// Until when the other leg is kept, so that the release does not overtake a tariff or an
    /// add-on that was accepted before it. `None` if there is none.
    fn grace_until(&self, release: &Release) -> Option<Instant> {
        if release.by == Party::Gateway {
            return None;
        }
        let (request, body) = self.charging.unconfirmed_since();
        let request = request.filter(|_| self.legs.isup().is_some_and(IsupLeg::is_up));
        // A body, or the 200, may wait for an ACK or a PRACK that confirms no other body.
        let body = body.or(self.charging.has_unsent_for_peer().then_some(release.since));
        let body = body.filter(|_| self.legs.sip().is_some_and(SipLeg::is_up));
        // Whether a call is charged as answered may hang on an ACK or a CANCEL that is on its way.
        let is_priced = self.charging.meter().unit().is_some();
        let body =
            body.or((is_priced && self.legs.awaits_ack(release.since)).then_some(release.since));
        let is_held_up = self
            .legs
            .isup()
            .is_some_and(|it| it.is_up() && !it.is_clear())
            && (self.charging.has_request() || release.is_answer_pending);
        let body = body.max(is_held_up.then_some(release.since));
        let until = (request.map(|at| at + ISUP_GRACE)).max(body.map(|at| at + SIP_GRACE));
        Some(until?.min(release.since + LONGEST_GRACE))
    }

    fn is_over(&self, now: Instant) -> bool {
        matches!(&self.phase, Phase::Releasing(release)
            if self.grace_until(release).is_none_or(|until| until <= now))
    }

    /// Writes the record, and only then releases the legs.
    fn finish(mut self: Box<Self>, cx: &mut Context<'_>) {
        self.media.disconnect(cx);
        self.legs.give_up_early_messages();
        self.receive(cx);
        self.give_up_relayed(cx);
        if let Some(fault) = self.legs.isup_mut().and_then(IsupLeg::take_unread) {
            self.set_aside(Side::Isup, fault.into(), "", cx);
        }
        if let Phase::Releasing(mut release) = self.phase {
            (self.charging).settle(&mut release, &self.legs.standing(cx), cx);
            if let Some(sip) = self.legs.sip_mut() {
                self.replies.flush(&self.charging, sip, cx.now);
            }
            let advice = self.charging.finish(&release, cx);
            self.legs.release(*release, advice, cx);
        }
    }

    /// The media goes first, as the circuit may be another call's at once.
    fn close_isup(&mut self, needs_reset: bool, cx: &mut Context<'_>) {
        self.media.disconnect(cx);
        if let Some(isup) = self.legs.take_isup() {
            isup.close(needs_reset, cx);
        }
    }
}
