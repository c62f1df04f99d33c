//! The circuits towards one signalling point: selection, dual seizure, reset and blocking.

mod blocking;
mod circuits;
mod request;
mod reset;
mod table;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use serde::{Deserialize, Serialize};

pub use self::circuits::{Circuits, InvalidCircuits};
use self::request::{Expired, Request, Requests};
pub use self::table::{Blocking, CircuitStatus, Usage};
use self::table::{Stage, Table};
use super::unrecognized::Verdict;
use super::{
    Category, Cause, Cic, Message, MessageType as M, Options, ParameterCode, RangeAndStatus, Timer,
    Treatment,
};
use crate::PointCode;

/// The most circuits that one group message may act on (Q.763 3.43).
const MAX_GROUP: usize = 32;

/// The circuits on which our call wins a dual seizure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Control {
    /// Those with an even code.
    Even,
    /// Those with an odd code.
    Odd,
}

impl Control {
    /// The higher point code controls the even circuits (Q.764 2.9.1.4).
    pub fn between(own: PointCode, far: PointCode) -> Self {
        if own > far { Self::Even } else { Self::Odd }
    }
}

/// What the caller of [`Trunk::handle_message`] must do with the message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Disposition<Owner> {
    /// Nothing: the trunk has dealt with it.
    Done,
    /// Give it to this call's leg.
    Deliver(Owner),
    /// It is the IAM of a new call: [`attach`](Trunk::attach) an owner or
    /// [`refuse`](Trunk::refuse) it, before anything else is done with the trunk.
    Incoming,
    /// As `Incoming`; and this call has lost the circuit to it. It must drop its leg without a
    /// REL, and may try another circuit.
    DualSeizure(Owner),
}

/// Something that happened on a [`Trunk`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TrunkEvent<Owner> {
    /// The call has lost its circuit: see [`Leg::handle_reset`](super::Leg::handle_reset). It may
    /// have just finished by itself.
    Cleared {
        /// The call.
        owner: Owner,
        /// The circuit that it had.
        cic: Cic,
    },
    /// An outgoing call lost its circuit before anything came back. It must drop its leg without
    /// a REL, and may try another circuit.
    Repeat {
        /// The call.
        owner: Owner,
        /// The circuit that it had.
        cic: Cic,
    },
    /// For maintenance staff: a message has gone unacknowledged for minutes.
    Unacknowledged {
        /// The circuit, or the first of the group.
        cic: Cic,
        /// The message.
        message: M,
        /// The timer that expired.
        timer: Timer,
    },
    /// For maintenance staff: the far end has no such circuit. It is out of service until it is
    /// reset or the far end uses it.
    Unequipped(Cic),
}

/// How many of a trunk's circuits are in each condition. The last three add up with `available`
/// to `total`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Counts {
    /// All circuits.
    pub total: usize,
    /// Ready for a call.
    pub available: usize,
    /// Carrying or releasing a call.
    pub busy: usize,
    /// Idle, but blocked by either end.
    pub blocked: usize,
    /// Being reset, or unequipped at the far end.
    pub out_of_service: usize,
}

/// The circuits towards one signalling point.
///
/// The trunk sees each message from that point first. It knows a call only as an `Owner`, a small
/// key, so calls can live in other tasks or threads: whatever an owner does to a circuit that has
/// since passed to another has no effect.
///
/// After each call that takes `now`, drain [`poll_transmit`](Self::poll_transmit) and
/// [`poll_event`](Self::poll_event), and wake the trunk at [`poll_timeout`](Self::poll_timeout).
#[derive(Debug)]
pub struct Trunk<Owner> {
    options: Arc<Options>,
    table: Table<Owner>,
    requests: Requests,
    started: bool,
    transmit: VecDeque<Message>,
    events: VecDeque<TrunkEvent<Owner>>,
}

impl<Owner: Copy + Eq> Trunk<Owner> {
    /// A trunk whose circuits, unless the options say otherwise, wait for [`start`](Self::start).
    pub fn new(options: Arc<Options>, circuits: &Circuits, control: Control) -> Self {
        let usage = if options.reset_at_start {
            Usage::Resetting
        } else {
            Usage::Idle
        };
        Self {
            table: Table::new(circuits, control, usage),
            options,
            requests: Requests::default(),
            started: false,
            transmit: VecDeque::new(),
            events: VecDeque::new(),
        }
    }

    /// The options, for the legs on this trunk.
    pub fn options(&self) -> &Arc<Options> {
        &self.options
    }

    /// Takes a circuit for an outgoing call, in constant time.
    pub fn seize(&mut self, owner: Owner) -> Option<Cic> {
        let cic = self.table.next_to_seize()?;
        self.table.update(cic, |circuit| {
            circuit.turn(Usage::Outgoing);
            circuit.status.owner = Some(owner);
            cic
        })
    }

    /// Names the owner of a new incoming call.
    pub fn attach(&mut self, cic: Cic, owner: Owner) {
        if self.is_unattached(cic) {
            self.table
                .update(cic, |circuit| circuit.status.owner = Some(owner));
        }
    }

    /// Releases a new incoming call that gets no owner, as under overload. The trunk sees the
    /// release through.
    pub fn refuse(&mut self, cic: Cic, cause: u8, now: Instant) {
        if self.is_unattached(cic) {
            self.release(cic, cause, now);
        }
    }

    /// Whether the circuit is still this call's.
    pub fn is_owner(&self, cic: Cic, owner: Owner) -> bool {
        self.table
            .get(cic)
            .is_some_and(|circuit| circuit.status.owner == Some(owner))
    }

    /// Makes the circuit idle, if it is still this call's. Send the leg's last messages first.
    pub fn free(&mut self, cic: Cic, owner: Owner) {
        if self.is_owner(cic, owner) {
            self.table.update(cic, |circuit| circuit.turn(Usage::Idle));
        }
    }

    /// The number of circuits that [`seize`](Self::seize) could take, in constant time.
    pub fn available(&self) -> usize {
        self.table.available()
    }

    /// The circuits counted by their condition.
    pub fn counts(&self) -> Counts {
        let mut counts = Counts::default();
        for status in self.circuits() {
            counts.total += 1;
            *match status.usage {
                Usage::Idle if status.is_available() => &mut counts.available,
                Usage::Idle => &mut counts.blocked,
                Usage::Incoming | Usage::Outgoing | Usage::Releasing => &mut counts.busy,
                Usage::Resetting | Usage::Unequipped => &mut counts.out_of_service,
            } += 1;
        }
        counts
    }

    /// Each circuit's state, lowest code first.
    pub fn circuits(&self) -> impl Iterator<Item = CircuitStatus<Owner>> {
        self.table.iter().map(|circuit| circuit.status)
    }

    /// One circuit's state, if the trunk has it.
    pub fn circuit(&self, cic: Cic) -> Option<CircuitStatus<Owner>> {
        self.table.get(cic).map(|circuit| circuit.status)
    }

    /// Takes a message from the far end.
    pub fn handle_message(&mut self, message: &Message, now: Instant) -> Disposition<Owner> {
        if !self.started {
            self.start(now);
        }
        let (cic, kind) = (message.cic, message.kind());
        let status = self.circuit(cic);
        match (kind, status) {
            (M::GRS, _) => self.receive_grs(message, now),
            (M::GRA, _) => self.receive_gra(message, now),
            (M::CGB | M::CGU, _) => self.receive_group_blocking(message, now),
            (M::CGBA | M::CGUA, _) => self.receive_group_acknowledgement(message, now),
            (M::CQM, _) => self.receive_cqm(message),
            (M::UPT, _) => self.reply(cic, M::UPA),
            (M::UCIC | M::CFN, None) | (M::UPA | M::CQR, _) => {}
            (_, None) => self.report_unequipped(cic),
            (M::UCIC, Some(_)) => self.receive_ucic(cic),
            (M::RSC, Some(_)) => self.receive_rsc(cic, now),
            (M::BLO | M::UBL, Some(_)) => self.receive_blocking(cic, kind, now),
            (M::BLA | M::UBA, Some(_)) => self.receive_acknowledgement(cic, kind, now),
            (M::IAM, Some(status)) => return self.receive_iam(message, status, now),
            (
                _,
                Some(CircuitStatus {
                    owner: Some(owner), ..
                }),
            ) => return self.pass_on(message, owner),
            (_, Some(status)) => self.receive_without_call(message, status.usage, now),
        }
        Disposition::Done
    }

    /// Repeats the messages whose timers have expired.
    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some(expired) = self.requests.next_expired(&self.options.timers, now) {
            let Expired {
                request,
                message,
                overdue,
            } = expired;
            let Some(message) = self.still_wanted(request, message) else {
                self.requests.stop(request);
                continue;
            };
            if let Some(timer) = overdue {
                let (cic, message) = (request.cic, request.kind);
                self.events.push_back(TrunkEvent::Unacknowledged {
                    cic,
                    message,
                    timer,
                });
            }
            match overdue {
                Some(Timer::T5) => self.send_reset(&[request.cic], now),
                _ => self.transmit.push_back(message),
            }
        }
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.requests.next_deadline()
    }

    /// The next message for the far end. It is sure to encode.
    pub fn poll_transmit(&mut self) -> Option<Message> {
        self.transmit.pop_front()
    }

    /// The next event.
    pub fn poll_event(&mut self) -> Option<TrunkEvent<Owner>> {
        self.events.pop_front()
    }

    fn receive_iam(
        &mut self,
        iam: &Message,
        status: CircuitStatus<Owner>,
        now: Instant,
    ) -> Disposition<Owner> {
        let cic = iam.cic;
        let Some(circuit) = self.table.get(cic) else {
            return Disposition::Done;
        };
        let (dual_seizure, ended) = (circuit.is_attempt(), circuit.stage == Stage::Ended);
        match (status.usage, status.owner) {
            (Usage::Resetting, _) => {
                self.repeat_overtaken_reset(cic, now);
                return Disposition::Done;
            }
            (Usage::Releasing, _) => return Disposition::Done,
            _ if dual_seizure && self.table.controls(cic) => {
                self.table
                    .update(cic, |circuit| circuit.stage = Stage::Contested);
                return Disposition::Done;
            }
            (_, Some(owner)) if !dual_seizure && !ended => return Disposition::Deliver(owner),
            _ => {}
        }
        // Q.764 2.8.2.3: only a test call may use a blocked circuit, and no call a failed one.
        let test_call = iam.require() == Ok(Category::TEST);
        if status.local.hardware || status.remote.hardware || status.local.maintenance && !test_call
        {
            self.announce_blocking([cic], now);
            return Disposition::Done;
        }
        let displaced = self.table.update(cic, |circuit| {
            circuit.status.remote.maintenance &= test_call;
            circuit.turn(Usage::Incoming)
        });
        match displaced.flatten() {
            Some(owner) if dual_seizure => return Disposition::DualSeizure(owner),
            Some(owner) => self.events.push_back(TrunkEvent::Cleared { owner, cic }),
            None => {}
        }
        Disposition::Incoming
    }

    fn pass_on(&mut self, message: &Message, owner: Owner) -> Disposition<Owner> {
        let disposition = self.table.update(message.cic, |circuit| {
            circuit.stage = match (message.kind(), circuit.stage) {
                // These belong to the call that lost the dual seizure.
                (M::SAM | M::COT | M::SGM, Stage::Contested) => return Disposition::Done,
                (M::REL | M::RLC, _) | (_, Stage::Ended) => Stage::Ended,
                (kind, _) if kind.confirms_seizure() => Stage::Confirmed,
                (_, stage) => stage,
            };
            Disposition::Deliver(owner)
        });
        disposition.unwrap_or(Disposition::Done)
    }

    /// Q.764 2.9.5.1.
    fn receive_without_call(&mut self, message: &Message, usage: Usage, now: Instant) {
        let cic = message.cic;
        match (message.kind(), usage) {
            (M::REL, _) => self.reply(cic, M::RLC),
            (M::RLC, Usage::Releasing) => {
                self.requests.stop(Request::single(cic, M::REL));
                self.table.update(cic, |circuit| circuit.turn(Usage::Idle));
            }
            (M::RLC, _) => self.receive_reset_rlc(cic, now),
            (M::CFN | M::CCR | M::COT | M::LPA | M::SGM, _) => {}
            (_, Usage::Resetting | Usage::Releasing) => {}
            (kind, _) if kind.name().is_some() => self.send_reset(&[cic], now),
            _ => match Verdict::on(message, self.options.location) {
                Some(verdict) if verdict.treatment == Treatment::ReleaseCall => {
                    self.release(cic, verdict.cause.value, now);
                }
                verdict => self
                    .transmit
                    .extend(verdict.and_then(|it| it.confusion()).map(|cfn| cfn.on(cic))),
            },
        }
    }

    fn receive_ucic(&mut self, cic: Cic) {
        // The rest of a group may well exist, so its GRS goes on being repeated.
        for kind in [M::RSC, M::BLO, M::UBL] {
            self.requests.stop(Request::single(cic, kind));
        }
        if self
            .circuit(cic)
            .is_some_and(|status| status.usage != Usage::Unequipped)
        {
            self.take_away(cic, Usage::Unequipped);
            self.events.push_back(TrunkEvent::Unequipped(cic));
        }
    }

    /// Q.764 2.8.3, with the circuit state indicator of Q.763 3.14.
    fn receive_cqm(&mut self, cqm: &Message) {
        const TRANSIENT: u8 = 0;
        const UNEQUIPPED: u8 = 3;
        let Some((group, _)) =
            group_in(cqm).filter(|(group, _)| usize::from(group.range) < MAX_GROUP)
        else {
            return;
        };
        let state = |offset| {
            let Some(status) = group.circuit(offset).and_then(|cic| self.circuit(cic)) else {
                return UNEQUIPPED;
            };
            let call = match status.usage {
                Usage::Incoming => 1,
                Usage::Outgoing => 2,
                Usage::Idle | Usage::Unequipped => 3,
                Usage::Releasing | Usage::Resetting => return TRANSIENT,
            };
            let ends = |local, remote| u8::from(local) | u8::from(remote) << 1;
            ends(status.local.maintenance, status.remote.maintenance)
                | call << 2
                | ends(status.local.hardware, status.remote.hardware) << 4
        };
        let states: Vec<u8> = (0..=group.range).map(state).collect();
        let mut cqr = Message::new(M::CQR)
            .on(cqm.cic)
            .with(&RangeAndStatus::new(group.range));
        cqr.push_raw(ParameterCode::CIRCUIT_STATE_INDICATOR, &states);
        self.transmit.push_back(cqr);
    }

    fn is_unattached(&self, cic: Cic) -> bool {
        self.circuit(cic)
            .is_some_and(|status| status.usage == Usage::Incoming && status.owner.is_none())
    }

    /// Puts the circuit to another use, and tells the call that was on it.
    fn take_away(&mut self, cic: Cic, usage: Usage) {
        self.requests.stop(Request::single(cic, M::REL));
        let lost = self
            .table
            .update(cic, |circuit| (circuit.is_attempt(), circuit.turn(usage)));
        match lost {
            Some((true, Some(owner))) => self.events.push_back(TrunkEvent::Repeat { owner, cic }),
            Some((false, Some(owner))) => self.events.push_back(TrunkEvent::Cleared { owner, cic }),
            _ => {}
        }
    }

    /// Makes the circuit idle at the far end's word, unless our own reset is still under way.
    fn clear(&mut self, cic: Cic) {
        if self
            .circuit(cic)
            .is_some_and(|status| status.usage != Usage::Resetting)
        {
            self.take_away(cic, Usage::Idle);
        }
    }

    fn release(&mut self, cic: Cic, cause: u8, now: Instant) {
        self.take_away(cic, Usage::Releasing);
        let rel = Message::rel(&Cause::new(cause, self.options.location));
        self.request(Request::single(cic, M::REL), rel, now);
    }

    fn request(&mut self, request: Request, message: Message, now: Instant) {
        let message = message.on(request.cic);
        self.requests
            .start(request, message.clone(), &self.options.timers, now);
        self.transmit.push_back(message);
    }

    fn reply(&mut self, cic: Cic, kind: M) {
        self.transmit.push_back(Message::new(kind).on(cic));
    }

    fn report_unequipped(&mut self, cic: Cic) {
        if self.options.send_ucic {
            self.reply(cic, M::UCIC);
        }
    }
}

/// The circuits that a group message is about. One that cannot be read is discarded.
fn group_in(message: &Message) -> Option<(Request, RangeAndStatus)> {
    let status: RangeAndStatus = message.require().ok()?;
    let supervision = message.get().ok()?.unwrap_or_default();
    let group = Request {
        cic: message.cic,
        kind: message.kind(),
        supervision,
        range: status.range(),
    };
    supervision.name().map(|_| (group, status))
}
