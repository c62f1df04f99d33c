//! The exchange as a machine: its trunks, its calls and their timers.

use std::collections::{BTreeSet, VecDeque};
use std::fmt::Display;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tariffgate_engine::cause;
use tariffgate_ss7::isup::{
    CalledNumber, CallingNumber, Cause, Cic, Control, Direction, Disposition, Leg, Location,
    Message, Number, Options, Presentation, Trunk, TrunkEvent,
};
use tariffgate_ss7::{NetworkIndicator, PointCode, Transfer};

use super::call::{Call, End, Finished, Log};
use super::called::Called;
use super::calling::Calling;
use super::script::Script;
use super::{CallId, Event, EventKind, Observe, Outgoing, Role, Scenario, Summary};

/// How far the placing of calls may fall behind and still catch up. Beyond it, the rate is kept
/// rather than made up in a burst.
const CATCH_UP: Duration = Duration::from_millis(100);

/// A call's place in [`Exchange::calls`].
type Slot = usize;

/// The scenario's calls that are still to be placed.
struct Load {
    outgoing: Outgoing,
    left: u64,
    interval: Duration,
    /// `None` until the first call.
    next: Option<Instant>,
}

/// A simulated exchange, without I/O or a clock.
///
/// After each call that takes `now`, drain [`poll_transmit`](Self::poll_transmit) and
/// [`poll_event`](Self::poll_event), and wake it at [`poll_timeout`](Self::poll_timeout).
pub struct Exchange {
    script: Script,
    options: Arc<Options>,
    gateway: PointCode,
    network: NetworkIndicator,
    /// By our point code, lowest first.
    trunks: Vec<(PointCode, Trunk<Slot>)>,
    next_trunk: usize,
    calls: Vec<Option<Box<Call>>>,
    vacant: Vec<Slot>,
    deadlines: BTreeSet<(Instant, Slot)>,
    load: Load,
    exit_after: Option<u64>,
    /// The placed calls that have not finished.
    outgoing: usize,
    reachable: bool,
    ready: bool,
    stopping: bool,
    transmit: VecDeque<Transfer>,
    log: Log,
}

impl Exchange {
    /// Checks the scenario. `time` is the time of day at `now`.
    pub fn new(
        scenario: &Scenario,
        observe: Observe,
        now: Instant,
        time: Timestamp,
    ) -> Result<Self, String> {
        let (outgoing, gateway) = (&scenario.outgoing, scenario.gateway_point_code);
        if !(0.001..=1e6).contains(&outgoing.rate) {
            return Err(format!(
                "`rate` is {}; 0.001 to 1000000 calls a second are allowed",
                outgoing.rate
            ));
        }
        if outgoing.limit == Some(0) {
            return Err("`limit` is 0, so no call could be placed".into());
        }
        if scenario.point_code.as_slice().contains(&gateway) {
            return Err(format!(
                "point code {gateway} is both the exchange's and the gateway's"
            ));
        }
        let options = Arc::new(scenario.isup.clone());
        let trunk = |&own| {
            let (options, control) = (options.clone(), Control::between(own, gateway));
            (own, Trunk::new(options, &scenario.circuits, control))
        };
        let left = outgoing
            .calls
            .unwrap_or((scenario.role == Role::Generation).into());
        Ok(Self {
            script: Script::new(scenario)?,
            trunks: scenario.point_code.as_slice().iter().map(trunk).collect(),
            options,
            gateway,
            network: scenario.network_indicator,
            next_trunk: 0,
            calls: Vec::new(),
            vacant: Vec::new(),
            deadlines: BTreeSet::new(),
            load: Load {
                outgoing: outgoing.clone(),
                left,
                interval: Duration::from_secs_f64(1.0 / outgoing.rate),
                next: None,
            },
            exit_after: scenario.exit_after,
            outgoing: 0,
            reachable: false,
            ready: false,
            stopping: false,
            transmit: VecDeque::new(),
            log: Log {
                observe,
                epoch: (now, time),
                now,
                summary: Summary::default(),
                events: VecDeque::new(),
            },
        })
    }

    /// The gateway has become reachable, or ceased to be. Calls are placed only while it is.
    pub fn handle_link(&mut self, reachable: bool, now: Instant) {
        self.log.now = now;
        self.reachable = reachable;
        self.report(match reachable {
            true => EventKind::LinkUp,
            false => EventKind::LinkDown,
        });
        for index in (0..self.trunks.len()).filter(|_| reachable) {
            self.trunks[index].1.start(now);
            self.drain_trunk(index);
        }
        self.check_ready();
    }

    /// Takes a message from the link.
    pub fn handle_transfer(&mut self, transfer: &Transfer, now: Instant) {
        self.log.now = now;
        self.signal(false, transfer);
        let (opc, dpc, service_indicator) =
            (transfer.opc, transfer.dpc, transfer.service_indicator);
        let index = self.trunks.binary_search_by_key(&dpc, |(own, _)| *own).ok();
        let Some(index) =
            index.filter(|_| opc == self.gateway && service_indicator == Transfer::ISUP)
        else {
            return self.fault(format_args!(
                "a message from point code {opc} to {dpc}, service indicator {service_indicator}, is not for this exchange"
            ));
        };
        let message = match Message::decode(&transfer.payload) {
            Ok(message) => message,
            Err(error) => return self.fault(error),
        };
        match self.trunks[index].1.handle_message(&message, now) {
            Disposition::Done => {}
            Disposition::Deliver(slot) => self.run(slot, |leg| leg.handle_message(&message, now)),
            Disposition::Incoming => self.take(index, &message),
            Disposition::DualSeizure(loser) => {
                self.take(index, &message);
                self.run(loser, Leg::handle_reset);
            }
        }
        self.drain_trunk(index);
        self.check_ready();
    }

    /// Places one call now, and returns its serial number. `calls`, `rate` and `limit` do not apply.
    pub fn place(&mut self, outgoing: &Outgoing, now: Instant) -> Result<u64, String> {
        self.log.now = now;
        if !self.reachable || self.stopping {
            return Err("the exchange is stopping, or cannot reach the gateway".into());
        }
        let (serial, slot) = (self.next_serial(), self.next_slot());
        let (trunk, cic) = self.seize(slot).ok_or("no circuit is available")?;
        let nth = self.log.summary.placed + 1;
        let called = CalledNumber::new(outgoing.called.nature, outgoing.called.digits(nth));
        let mut calling = Number::new(outgoing.calling.nature, outgoing.calling.digits(nth));
        if outgoing.withhold {
            calling.presentation = Presentation::RESTRICTED;
        }
        let iam = Message::iam(&called).with(&CallingNumber(calling));
        let leg = Leg::outgoing(self.options.clone(), iam.clone().on(cic), &[], now)
            .inspect_err(|_| self.trunks[trunk].1.free(cic, slot))
            .map_err(|error| error.to_string())?;
        let point_code = self.trunks[trunk].0;
        let id = CallId {
            serial,
            direction: Direction::Outgoing,
            called: called.digits,
            point_code,
            cic,
        };
        self.log.summary.placed += 1;
        self.outgoing += 1;
        self.log.report(Some(&id), || EventKind::Setup {
            calling: Some(calling.digits),
        });
        let end = End::Calling(Box::new(Calling::new(iam, outgoing, &self.script, now)));
        self.add(id, trunk, leg, end);
        Ok(serial)
    }

    /// Releases every call, and takes no more.
    pub fn stop(&mut self, now: Instant) {
        self.log.now = now;
        self.stopping = true;
        self.load.left = 0;
        for slot in 0..self.calls.len() {
            self.run(slot, |leg| {
                leg.release(Cause::new(cause::NORMAL_CLEARING, Location::USER), now)
            });
        }
    }

    /// Does what is due.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.log.now = now;
        for index in 0..self.trunks.len() {
            self.trunks[index].1.handle_timeout(now);
            self.drain_trunk(index);
        }
        while let Some(&(_, slot)) = self.deadlines.first().filter(|(at, _)| *at <= now) {
            self.run(slot, |leg| leg.handle_timeout(now));
        }
        while let Some(due) = self.next_placement().filter(|due| *due <= now) {
            let on_time = match self.load.next {
                Some(_) if now - due <= CATCH_UP => due,
                _ => now,
            };
            self.load.next = Some(on_time + self.load.interval);
            self.load.left -= 1;
            if let Err(reason) = self.place(&self.load.outgoing.clone(), now) {
                self.fault(reason);
            }
        }
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        (self.trunks.iter())
            .filter_map(|(_, trunk)| trunk.poll_timeout())
            .chain(self.deadlines.first().map(|(at, _)| *at))
            .chain(self.next_placement())
            .min()
    }

    /// The next message for the gateway.
    pub fn poll_transmit(&mut self) -> Option<Transfer> {
        self.transmit.pop_front()
    }

    /// The next event.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.log.events.pop_front()
    }

    /// The counts so far.
    pub fn summary(&self) -> &Summary {
        &self.log.summary
    }

    /// Whether the scenario has run its course.
    pub fn is_done(&self) -> bool {
        match self.exit_after {
            Some(count) => self.log.summary.ended >= count,
            None => self.load.next.is_some() && self.load.left == 0 && self.outgoing == 0,
        }
    }

    /// Whether no call is left, not even one that awaits its RLC.
    pub fn is_idle(&self) -> bool {
        self.vacant.len() == self.calls.len()
    }

    pub(super) fn report(&mut self, what: EventKind) {
        self.log.report(None, || what);
    }

    pub(super) fn fault(&mut self, reason: impl Display) {
        self.log.fault(None, reason);
    }

    /// A call that is due waits for a circuit, and for its turn under the limit.
    fn next_placement(&self) -> Option<Instant> {
        let may = self.load.left > 0
            && self.reachable
            && (self.load.outgoing.limit).is_none_or(|limit| self.outgoing < limit)
            && self.trunks.iter().any(|(_, trunk)| trunk.available() > 0);
        may.then(|| self.load.next.unwrap_or(self.log.now))
    }

    fn check_ready(&mut self) {
        let reset = |trunk: &Trunk<Slot>| trunk.poll_timeout().is_none() && trunk.available() > 0;
        if !self.ready && self.reachable && self.trunks.iter().all(|(_, trunk)| reset(trunk)) {
            self.ready = true;
            self.report(EventKind::Ready);
        }
    }

    fn next_serial(&self) -> u64 {
        self.log.summary.incoming + self.log.summary.placed + 1
    }

    /// Where [`add`](Self::add) will put the next call.
    fn next_slot(&self) -> Slot {
        self.vacant.last().copied().unwrap_or(self.calls.len())
    }

    /// The trunks take turns.
    fn seize(&mut self, slot: Slot) -> Option<(usize, Cic)> {
        (0..self.trunks.len()).find_map(|_| {
            let index = self.next_trunk;
            self.next_trunk = (index + 1) % self.trunks.len();
            Some((index, self.trunks[index].1.seize(slot)?))
        })
    }

    fn take(&mut self, index: usize, iam: &Message) {
        let (serial, slot, now) = (self.next_serial(), self.next_slot(), self.log.now);
        let (point_code, trunk) = &mut self.trunks[index];
        if self.stopping {
            return trunk.refuse(iam.cic, cause::TEMPORARY_FAILURE, now);
        }
        trunk.attach(iam.cic, slot);
        let id = CallId {
            serial,
            direction: Direction::Incoming,
            called: Default::default(),
            point_code: *point_code,
            cic: iam.cic,
        };
        self.log.summary.incoming += 1;
        let leg = Leg::incoming(self.options.clone(), iam, now);
        let end = End::Called(Box::new(Called::new(&self.script, serial)));
        self.add(id, index, leg, end);
    }

    fn add(&mut self, id: CallId, trunk: usize, leg: Leg, end: End) {
        let slot = self.vacant.pop().unwrap_or_else(|| {
            self.calls.push(None);
            self.calls.len() - 1
        });
        self.calls[slot] = Some(Box::new(Call {
            id,
            trunk,
            leg,
            end,
            wake: None,
            repeat: false,
        }));
        let summary = &mut self.log.summary;
        summary.peak = summary.peak.max(summary.active());
        self.run(slot, |_| {});
    }

    /// Gives a call's leg its input, lets the call act, and files or removes it.
    fn run(&mut self, slot: Slot, input: impl FnOnce(&mut Leg)) {
        let Some(mut call) = self.calls.get_mut(slot).and_then(Option::take) else {
            return;
        };
        input(&mut call.leg);
        let wake = loop {
            let outcome = call.run(&self.script, &mut self.log);
            while let Some(message) = call.leg.poll_transmit() {
                self.send(call.trunk, &message);
            }
            match outcome {
                Ok(wake) => break Some(wake),
                Err(finished) if self.leave_circuit(slot, &mut call, &finished) => {}
                Err(_) => break None,
            }
        };
        if call.wake != wake.flatten() {
            if let Some(at) = std::mem::replace(&mut call.wake, wake.flatten()) {
                self.deadlines.remove(&(at, slot));
            }
            self.deadlines.extend(call.wake.map(|at| (at, slot)));
        }
        if wake.is_some() {
            self.calls[slot] = Some(call);
        } else {
            self.outgoing -= usize::from(call.id.direction == Direction::Outgoing);
            self.vacant.push(slot);
        }
    }

    /// Gives the circuit back, and says whether the call goes on with a repeat attempt.
    fn leave_circuit(&mut self, slot: Slot, call: &mut Call, finished: &Finished) -> bool {
        // Seized first, so that it is another circuit.
        let another = (finished.repeat && !self.stopping)
            .then(|| self.seize(slot))
            .flatten();
        let trunk = &mut self.trunks[call.trunk].1;
        if another == Some((call.trunk, call.id.cic)) {
            // The trunk had already taken the circuit back, and it is the only one.
        } else if finished.reset {
            trunk.reset(call.id.cic, slot, self.log.now);
            self.flush_trunk(call.trunk);
        } else {
            trunk.free(call.id.cic, slot);
        }
        let Some((trunk, cic)) = another else {
            if finished.repeat {
                call.give_up(&self.script, &mut self.log);
            }
            return false;
        };
        let repeated = call.attempt(self.options.clone(), cic, &self.script, &mut self.log);
        (call.trunk, call.id.point_code) = (trunk, self.trunks[trunk].0);
        if !repeated {
            self.trunks[trunk].1.free(cic, slot);
        }
        repeated
    }

    fn flush_trunk(&mut self, index: usize) {
        while let Some(message) = self.trunks[index].1.poll_transmit() {
            self.send(index, &message);
        }
    }

    fn drain_trunk(&mut self, index: usize) {
        self.flush_trunk(index);
        while let Some(event) = self.trunks[index].1.poll_event() {
            match event {
                TrunkEvent::Cleared { owner, .. } | TrunkEvent::Repeat { owner, .. } => {
                    self.run(owner, Leg::handle_reset)
                }
                TrunkEvent::Unacknowledged {
                    cic,
                    message,
                    timer,
                } => {
                    self.fault(format_args!(
                        "{timer:?} expired: the {message} for circuit {cic} is not acknowledged"
                    ));
                }
                TrunkEvent::Unequipped(cic) => {
                    self.fault(format_args!("the gateway has no circuit {cic}"))
                }
                _ => {}
            }
        }
    }

    fn send(&mut self, trunk: usize, message: &Message) {
        match message.encode() {
            Ok(payload) => {
                let transfer =
                    Transfer::isup(self.trunks[trunk].0, self.gateway, self.network, payload);
                self.signal(true, &transfer);
                self.transmit.push_back(transfer);
            }
            Err(error) => self.fault(error),
        }
    }

    fn signal(&mut self, sent: bool, transfer: &Transfer) {
        if self.log.observe == Observe::Signals {
            self.report(EventKind::Signal {
                sent,
                transfer: transfer.clone(),
            });
        }
    }
}
