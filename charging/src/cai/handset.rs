//! The mobile station's side of TS 22.024: clause 4.

use std::collections::VecDeque;
use std::fmt;
use std::time::Duration;

use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};

use super::counters::{Cdur, Seg};
use super::{Cai, Element, Sim};

/// The shortest time between two writes of the ACM to the SIM (4.3 h).
const ACM_PERIOD: Duration = Duration::from_secs(5);

/// The caller's own name for one of a handset's calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct CallId(pub u32);

impl fmt::Display for CallId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// How a call came about, which decides what ACMmax does to it (4.2.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum CallKind {
    /// Placed by the user: barred once the limit is reached.
    Outgoing,
    /// Accepted by the user: allowed beyond the limit for as long as it is free.
    Incoming,
    /// Never barred and never ended.
    Emergency,
}

/// What the handset answers to a CAI message (4.3 k).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Receipt {
    /// It confirms the message.
    Confirmed,
    /// It does not support advice of charge, and says nothing.
    Ignored,
}

/// Something that the handset does of its own accord.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum HandsetEvent {
    /// The handset ended a call because ACMmax was reached. The user is to be told so (4.2.2).
    EndedAtLimit {
        /// The call that was ended.
        call: CallId,
        /// When.
        at: Duration,
    },
}

/// Why a handset did not act on an input. Its clock has still moved on, if the time was valid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HandsetError {
    /// An outgoing call was tried with the ACM at or beyond ACMmax (4.2.2).
    #[error("outgoing calls are barred: the accumulated call meter has reached its limit")]
    Barred,
    /// No such call is in progress.
    #[error("call {0} is not in progress")]
    UnknownCall(CallId),
    /// A call of this name is in progress already.
    #[error("call {0} is in progress already")]
    CallInProgress(CallId),
    /// [`Handset::MAX_CALLS`] are in progress already.
    #[error("a handset holds at most {} calls", Handset::MAX_CALLS)]
    TooManyCalls,
    /// The time given is before that of an earlier input.
    #[error("time goes backwards")]
    TimeGoesBack,
    /// A call would last longer than [`Handset::LONGEST_CALL`].
    #[error("call {0} would last more than 31 days")]
    TooLong(CallId),
}

#[derive(Clone, Debug)]
struct Call {
    id: CallId,
    kind: CallKind,
    began: Duration,
    e3: u16,
    cdur: Cdur,
    seg: Seg,
    has_cost: bool,
    /// The limit has been reached, and the call ends with its interval.
    ending: bool,
}

impl Call {
    /// Scales tenths of a local unit to thousandths of a home unit.
    fn scale(&mut self, tenths: u128) -> u128 {
        let thousandths = tenths * u128::from(self.e3);
        self.has_cost |= thousandths > 0;
        thousandths
    }

    /// Whether ACMmax applies: the call has cost something, or is set to.
    fn chargeable(&self) -> bool {
        let has_rate = self.e3 > 0 && (self.cdur.charges() || self.seg.charges());
        self.kind != CallKind::Emergency && (self.has_cost || has_rate)
    }
}

/// A mobile station's call meters.
///
/// `now` is the time since any fixed moment. Every input first brings the meters up to `now`, so
/// an interval that ends at that very instant is charged before the input acts.
#[derive(Clone, Debug)]
pub struct Handset {
    sim: Sim,
    supports_advice: bool,
    now: Duration,
    calls: Vec<Call>,
    link_up: bool,
    /// In thousandths of a home unit.
    ccm: u128,
    /// The CCM when the ACM was last written.
    ccm_written: u128,
    /// The ACM is not written again before this.
    next_write: Duration,
    events: VecDeque<HandsetEvent>,
}

impl Handset {
    /// The most calls in progress at once: as many as there are transaction identifiers.
    pub const MAX_CALLS: usize = 14;

    /// The longest call that is metered, which bounds the work for one input.
    pub const LONGEST_CALL: Duration = Duration::from_secs(31 * 24 * 3600);

    /// A handset that has just been switched on with this card.
    pub fn new(sim: Sim) -> Self {
        Self {
            sim,
            supports_advice: true,
            now: Duration::ZERO,
            calls: Vec::new(),
            link_up: true,
            ccm: 0,
            ccm_written: 0,
            next_write: Duration::ZERO,
            events: VecDeque::new(),
        }
    }

    /// A handset that does not support advice of charge: it neither confirms nor meters.
    pub fn without_advice(sim: Sim) -> Self {
        Self {
            supports_advice: false,
            ..Self::new(sim)
        }
    }

    /// The current call meter, in home units to three decimals (4.2.1).
    pub fn ccm(&self) -> Decimal {
        i128::try_from(self.ccm)
            .ok()
            .and_then(|ccm| Decimal::try_from_i128_with_scale(ccm, 3).ok())
            .unwrap_or(Decimal::MAX)
    }

    /// The card, with the accumulated call meter.
    pub fn sim(&self) -> &Sim {
        &self.sim
    }

    /// The card, for the changes that need PIN2. They count from the time of the last input.
    pub fn sim_mut(&mut self) -> &mut Sim {
        &mut self.sim
    }

    /// The calls in progress, oldest first.
    pub fn calls(&self) -> impl Iterator<Item = CallId> {
        self.calls.iter().map(|call| call.id)
    }

    /// The user places or accepts a call.
    ///
    /// # Errors
    ///
    /// [`HandsetError::Barred`] for an outgoing call beyond the limit; a name that is in use; too
    /// many calls; a wrong time.
    pub fn handle_call(
        &mut self,
        id: CallId,
        kind: CallKind,
        now: Duration,
    ) -> Result<(), HandsetError> {
        self.handle_timeout(now)?;
        if self.calls().any(|other| other == id) {
            return Err(HandsetError::CallInProgress(id));
        }
        if self.calls.len() == Self::MAX_CALLS {
            return Err(HandsetError::TooManyCalls);
        }
        // 4.2.1: even a failed attempt clears the CCM, unless it is still counting other calls.
        if self.calls.is_empty() {
            self.clear_ccm();
            self.link_up = true;
        }
        if kind == CallKind::Outgoing && self.sim.limit_reached() {
            return Err(HandsetError::Barred);
        }
        self.calls.push(Call {
            id,
            kind,
            began: now,
            e3: 0,
            cdur: Cdur::default(),
            seg: Seg::default(),
            has_cost: false,
            ending: false,
        });
        Ok(())
    }

    /// A CAI message arrives. A call's first one is its charging point.
    ///
    /// # Errors
    ///
    /// An unknown call or a wrong time.
    pub fn handle_cai(
        &mut self,
        id: CallId,
        cai: &Cai,
        now: Duration,
    ) -> Result<Receipt, HandsetError> {
        self.receive(id, cai, false, now)
    }

    /// A CAI message arrives because the call changed its bearer, as from speech to video. The
    /// interval being timed is dropped, and the new time elements apply at once (4.4).
    ///
    /// # Errors
    ///
    /// An unknown call or a wrong time.
    pub fn handle_service_change(
        &mut self,
        id: CallId,
        cai: &Cai,
        now: Duration,
    ) -> Result<Receipt, HandsetError> {
        self.receive(id, cai, true, now)
    }

    /// A call transfers data segments.
    ///
    /// # Errors
    ///
    /// An unknown call or a wrong time.
    pub fn handle_segments(
        &mut self,
        id: CallId,
        count: u32,
        now: Duration,
    ) -> Result<(), HandsetError> {
        let call = self.call_at(id, now)?;
        let last_interval = (call.seg.left())
            .filter(|&left| call.ending && call.cdur.left().is_none() && count >= left);
        let tenths = call.seg.count(last_interval.unwrap_or(count));
        let charge = call.scale(tenths);
        self.ccm = self.ccm.saturating_add(charge);
        if last_interval.is_some() {
            self.end_at_limit(|call| call.id == id);
        }
        self.settle();
        Ok(())
    }

    /// The radio link fails: no call is timed until it is back (4.3 m).
    ///
    /// # Errors
    ///
    /// A wrong time.
    pub fn handle_link_failure(&mut self, now: Duration) -> Result<(), HandsetError> {
        self.handle_timeout(now)?;
        self.link_up = false;
        Ok(())
    }

    /// The calls are re-established, and their timing goes on where it stopped (4.3 m).
    ///
    /// # Errors
    ///
    /// A wrong time.
    pub fn handle_reestablishment(&mut self, now: Duration) -> Result<(), HandsetError> {
        self.handle_timeout(now)?;
        self.link_up = true;
        Ok(())
    }

    /// A call ends, and the ACM is brought up to date.
    ///
    /// # Errors
    ///
    /// An unknown call, such as one that the handset has ended itself, or a wrong time.
    pub fn handle_release(&mut self, id: CallId, now: Duration) -> Result<(), HandsetError> {
        self.call_at(id, now)?;
        self.calls.retain(|call| call.id != id);
        self.write_acm();
        self.settle();
        Ok(())
    }

    /// The handset is switched off or its card taken out: calls end and the CCM is lost (4.2.1).
    ///
    /// # Errors
    ///
    /// A wrong time.
    pub fn handle_switch_off(&mut self, now: Duration) -> Result<(), HandsetError> {
        self.handle_timeout(now)?;
        self.calls.clear();
        self.write_acm();
        self.clear_ccm();
        Ok(())
    }

    /// Brings the meters up to `now`. The result does not depend on how often this is called.
    ///
    /// # Errors
    ///
    /// A time before that of an earlier input, or one that makes a call too long.
    pub fn handle_timeout(&mut self, now: Duration) -> Result<(), HandsetError> {
        if now < self.now {
            return Err(HandsetError::TimeGoesBack);
        }
        if let Some(oldest) = self.calls.first()
            && now - oldest.began > Self::LONGEST_CALL
        {
            return Err(HandsetError::TooLong(oldest.id));
        }
        // The card may have been changed since the last input.
        self.settle();
        while self.now < now {
            let stop = self.next_stop().map_or(now, |stop| stop.min(now));
            self.run_until(stop);
        }
        Ok(())
    }

    /// When a meter may next change with no further input.
    pub fn poll_timeout(&self) -> Option<Duration> {
        let interval_ends = self.calls.iter().filter_map(|c| self.interval_end(c));
        interval_ends.chain(self.write_due()).min()
    }

    /// The next thing that the handset has done of its own accord.
    pub fn poll_event(&mut self) -> Option<HandsetEvent> {
        self.events.pop_front()
    }

    fn call_at(&mut self, id: CallId, now: Duration) -> Result<&mut Call, HandsetError> {
        self.handle_timeout(now)?;
        let call = self.calls.iter_mut().find(|call| call.id == id);
        call.ok_or(HandsetError::UnknownCall(id))
    }

    fn receive(
        &mut self,
        id: CallId,
        cai: &Cai,
        service_change: bool,
        now: Duration,
    ) -> Result<Receipt, HandsetError> {
        self.handle_timeout(now)?;
        let (supported, beyond_limit) = (self.supports_advice, self.sim.limit_reached());
        let call = self.call_at(id, now)?;
        if !supported {
            return Ok(Receipt::Ignored);
        }
        let was_free = !call.chargeable();
        if service_change {
            call.cdur.reset();
        }
        // 4.3 e and g hold back neither e3 nor e4.
        call.e3 = cai.steps(Element::E3).unwrap_or(call.e3);
        call.cdur.receive(cai);
        call.seg.receive(cai);
        let charge = call.scale(cai.steps(Element::E4).unwrap_or(0).into());
        let begins_to_cost = was_free && call.chargeable();
        self.ccm = self.ccm.saturating_add(charge);
        // 4.2.2: beyond the limit, a call that begins to cost has no interval to finish.
        if beyond_limit && begins_to_cost {
            self.end_at_limit(|call| call.id == id);
        }
        self.settle();
        Ok(Receipt::Confirmed)
    }

    fn interval_end(&self, call: &Call) -> Option<Duration> {
        let left = call.cdur.left().filter(|_| self.link_up)?;
        Some(self.now.saturating_add(left))
    }

    fn write_due(&self) -> Option<Duration> {
        (self.ccm > self.ccm_written).then_some(self.next_write)
    }

    /// The next instant at which the ACM may be written or a call ended. Up to there, intervals
    /// are counted by division.
    fn next_stop(&self) -> Option<Duration> {
        let ends = self.calls.iter().filter_map(|call| {
            let end = self.interval_end(call)?;
            Some(if call.ending {
                end
            } else {
                end.max(self.next_write)
            })
        });
        ends.chain(self.write_due()).min()
    }

    fn run_until(&mut self, stop: Duration) {
        let time = stop.saturating_sub(self.now);
        self.now = stop;
        if self.link_up {
            let mut run_out = Vec::new();
            for call in &mut self.calls {
                if call.ending && call.cdur.left() == Some(time) {
                    run_out.push(call.id);
                }
                let tenths = call.cdur.run(time);
                self.ccm = self.ccm.saturating_add(call.scale(tenths));
            }
            self.end_at_limit(|call| run_out.contains(&call.id));
        }
        self.settle();
    }

    /// Writes the ACM if that is due (4.3 h), and applies the limit (4.2.2).
    fn settle(&mut self) {
        if self.now >= self.next_write {
            self.write_acm();
        }
        let beyond_limit = self.sim.limit_reached();
        for call in &mut self.calls {
            call.ending = beyond_limit && call.chargeable();
        }
        self.end_at_limit(|call| call.ending && call.cdur.left().is_none() && !call.seg.charges());
    }

    fn end_at_limit(&mut self, ends: impl Fn(&Call) -> bool) {
        let (at, before) = (self.now, self.events.len());
        let ended = self.calls.extract_if(.., |call| ends(call));
        (self.events).extend(ended.map(|call| HandsetEvent::EndedAtLimit { call: call.id, at }));
        if self.events.len() > before {
            self.write_acm();
        }
    }

    fn write_acm(&mut self) {
        if self.ccm > self.ccm_written {
            let units = self.ccm.div_ceil(1000) - self.ccm_written.div_ceil(1000);
            self.sim.increase_acm(units.try_into().unwrap_or(u64::MAX));
            self.ccm_written = self.ccm;
            self.next_write = self.now.saturating_add(ACM_PERIOD);
        }
    }

    fn clear_ccm(&mut self) {
        self.ccm = 0;
        self.ccm_written = 0;
    }
}
