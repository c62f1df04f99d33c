//! One operator's tariffs and charging process within a call.

use std::time::Duration;

use jiff::Timestamp;
use rust_decimal::Decimal;
use tariffgate_codec_asn1::{
    ControlIndicators, Currency, NetworkId, Reference, SwitchOverTime, TariffInformation,
};

use super::item::Ledger;
use super::phase::Phase;
use super::sequence::{NEVER, Sequence};
use super::{FirstUnit, Item, ItemKind, MeterOptions};
use crate::span::after;
use crate::tariff::{AnyTariff, switch_over_instant};

#[derive(Clone, Copy, Debug)]
struct Held {
    tariff: AnyTariff,
    subscriber_charge: bool,
}

#[derive(Clone, Copy, Debug)]
struct Switch {
    next: Held,
    time: SwitchOverTime,
    at: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Process {
    /// Charging starts with the answer. An operator that has sent only add-ons stays here.
    Ready,
    /// Charging starts with START.
    Delayed,
    /// The process began at `origin`; what fell due before `settled` is in the ledger.
    Running {
        origin: Timestamp,
        settled: Timestamp,
    },
    /// The tariffs are gone. A new one begins a new process.
    Stopped,
}

#[derive(Clone, Debug)]
pub(super) struct Account {
    pub operator: NetworkId,
    /// Of the latest tariff message.
    origination: Reference,
    current: Option<Held>,
    switch: Option<Switch>,
    process: Process,
    ledger: Ledger,
}

impl Account {
    pub fn new(origination: &Reference) -> Self {
        Self {
            operator: origination.network.operator(),
            origination: origination.clone(),
            current: None,
            switch: None,
            process: Process::Ready,
            ledger: Ledger::default(),
        }
    }

    pub fn has_tariff(&self) -> bool {
        self.current.is_some()
    }

    pub fn is_delayed(&self) -> bool {
        self.process == Process::Delayed
    }

    pub fn takes_add_ons(&self) -> bool {
        !matches!(self.process, Process::Delayed | Process::Stopped)
    }

    pub fn origin(&self) -> Option<Timestamp> {
        match self.process {
            Process::Running { origin, .. } => Some(origin),
            _ => None,
        }
    }

    /// The switch-over that is still to come at `now`.
    fn pending_switch(&self, now: Timestamp) -> Option<&Switch> {
        self.switch.as_ref().filter(|switch| switch.at > now)
    }

    pub fn next_switch_over(&self, now: Timestamp) -> Option<Timestamp> {
        self.pending_switch(now).map(|switch| switch.at)
    }

    fn in_force(&self, now: Timestamp) -> Option<Held> {
        let switched = self.switch.filter(|switch| switch.at <= now);
        switched.map(|switch| switch.next).or(self.current)
    }

    pub fn tariff(&self, currency: Currency, now: Timestamp) -> Option<TariffInformation> {
        let held = self.in_force(now)?;
        let next = self
            .pending_switch(now)
            .map(|switch| (switch.next.tariff, switch.time));
        let charge = AnyTariff::join(Some(held.tariff), next)?;
        let mut crgt = TariffInformation::new(charge, currency, self.origination.clone());
        crgt.control = ControlIndicators {
            subscriber_charge: held.subscriber_charge,
            restart: false,
            delay_until_start: self.is_delayed(),
        };
        Some(crgt)
    }

    /// What is not yet in the ledger: the current tariff, then the next. Nothing unless running.
    pub fn phases(&self, options: MeterOptions) -> impl Iterator<Item = Phase> + use<> {
        let (current, switch) = (self.current, self.switch);
        let running = match self.process {
            Process::Running { origin, settled } => Some((origin, settled)),
            _ => None,
        };
        running.into_iter().flat_map(move |(origin, settled)| {
            let offset = |at: Timestamp| at.as_nanosecond() - origin.as_nanosecond();
            let edge = switch.map_or(NEVER, |switch| offset(switch.at));
            let parts = [
                current.map(|held| (held, offset(settled), edge)),
                switch.map(|switch| (switch.next, edge.max(offset(settled)), NEVER)),
            ];
            parts
                .into_iter()
                .flatten()
                .map(move |(held, from, until)| Phase {
                    sequence: Sequence::new(&held.tariff, &options),
                    subscriber_charge: held.subscriber_charge,
                    origin,
                    from,
                    until,
                })
        })
    }

    pub fn settled_sum(&self) -> Decimal {
        self.ledger.sum
    }

    pub fn total(&self, options: MeterOptions, now: Timestamp) -> Decimal {
        self.phases(options).fold(self.ledger.sum, |sum, phase| {
            sum.saturating_add(phase.sum_before(now))
        })
    }

    pub fn into_items(mut self, options: MeterOptions, now: Timestamp) -> Vec<Item> {
        self.enter_before(options, now);
        self.ledger.items
    }

    fn enter_before(&mut self, options: MeterOptions, end: Timestamp) {
        for phase in self.phases(options) {
            for item in phase.items_before(end, &self.operator) {
                self.ledger.enter(item);
            }
        }
        if let Process::Running { settled, .. } = &mut self.process {
            *settled = end;
        }
    }

    /// Enters what an event at `now` comes too late to change, and carries out a switch-over whose
    /// time has come.
    pub fn settle(&mut self, options: MeterOptions, now: Timestamp) {
        let opens_now = options.first_unit == FirstUnit::AtStart && self.origin() == Some(now);
        self.enter_before(options, after(now, Duration::from_nanos(opens_now.into())));
        self.current = self.in_force(now);
        self.switch = self.pending_switch(now).copied();
    }

    pub fn change(
        &mut self,
        crgt: &TariffInformation,
        answered: bool,
        options: MeterOptions,
        now: Timestamp,
    ) {
        self.settle(options, now);
        let (current, next) = AnyTariff::split(&crgt.charge);
        let control = crgt.control;
        let hold = |tariff| Held {
            tariff,
            subscriber_charge: control.subscriber_charge,
        };
        self.origination = crgt.origination.clone();
        // Clause 6.3.2.3: a message without a next tariff deletes the stored one.
        self.switch = next.map(|(tariff, time)| Switch {
            next: hold(tariff),
            time,
            at: switch_over_instant(time, now),
        });
        // Clause 6.3.2.2: with only a next tariff, the control indicators are not used.
        let Some(current) = current else { return };
        self.current = Some(hold(current));
        match &mut self.process {
            Process::Running { origin, settled } if control.restart => {
                (*origin, *settled) = (now, now)
            }
            Process::Running { .. } => {}
            process if control.delay_until_start => *process = Process::Delayed,
            process => {
                *process = Process::Ready;
                if answered {
                    self.start(options, now);
                }
            }
        }
    }

    /// Starts charging, unless it runs already or there is no tariff.
    pub fn start(&mut self, options: MeterOptions, now: Timestamp) {
        if self.origin().is_some() {
            return;
        }
        // Clause 6.3.8: the switch-over may have passed while the call was ringing.
        self.settle(options, now);
        if let Some(held) = self.current {
            self.process = Process::Running {
                origin: now,
                settled: now,
            };
            self.charge(
                ItemKind::Setup,
                held.tariff.setup_charge(),
                held.subscriber_charge,
                now,
            );
        }
    }

    /// Ends charging. The attempt charge is taken only if charging never started (clause 6.3.2).
    pub fn stop(&mut self, attempt_applies: bool, options: MeterOptions, now: Timestamp) {
        self.settle(options, now);
        if let Some(held) = self.current.take()
            && attempt_applies
            && self.origin().is_none()
        {
            self.charge(
                ItemKind::Attempt,
                held.tariff.attempt_charge(),
                held.subscriber_charge,
                now,
            );
        }
        self.switch = None;
        self.process = Process::Stopped;
    }

    pub fn charge(
        &mut self,
        kind: ItemKind,
        amount: Decimal,
        subscriber_charge: bool,
        now: Timestamp,
    ) {
        let operator = self.operator.clone();
        self.ledger
            .enter(Item::single(operator, kind, amount, subscriber_charge, now));
    }
}
