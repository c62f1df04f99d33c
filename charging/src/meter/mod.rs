//! What a call costs (ES 201 296 clause 6.3, TS 183 058 clause 4.3.3).

mod account;
mod item;
mod options;
mod phase;
pub(crate) mod sequence;

use jiff::Timestamp;
use rust_decimal::Decimal;
use tariffgate_codec_asn1::{Criticality, Message, NetworkId, NetworkOperators, TariffInformation};

use self::account::Account;
pub use self::item::{Item, ItemKind, Total};
pub use self::options::{Due, FirstUnit, MeterOptions, SequenceEnd};
pub use self::phase::Stretch;
use self::phase::{Phase, instant};
use crate::{Refusal, Unit};

/// The meter of one call, for up to six operators.
///
/// It computes and does not tick: nothing has to be done at a switch-over or when a unit falls
/// due, and no result takes longer for a long call than for a short one. Questions about the future
/// are answered as if no further message came.
///
/// Time never runs backwards here: an instant before the latest event is read as that event's.
/// Wherever an operator is asked for, any network identification of that operator will do.
#[derive(Clone, Debug)]
pub struct Meter {
    options: MeterOptions,
    unit: Option<Unit>,
    answered: bool,
    released: bool,
    latest: Timestamp,
    accounts: Vec<Account>,
}

impl Default for Meter {
    fn default() -> Self {
        Self::new(MeterOptions::default())
    }
}

impl Meter {
    /// The meter of a call that has not been answered and has no tariff.
    pub fn new(options: MeterOptions) -> Self {
        Self {
            options,
            unit: None,
            answered: false,
            released: false,
            latest: Timestamp::MIN,
            accounts: Vec::new(),
        }
    }

    /// Whether [`Meter::apply`] would accept the message. No refusal depends on the time.
    ///
    /// Identifiers are the [`Receiver`](crate::Receiver)'s to check, and operators and prices the
    /// [`Agreements`](crate::Agreements)'.
    pub fn check(&self, message: &Message, _now: Timestamp) -> Result<(), Refusal> {
        if self.released {
            return Err(Refusal::Released);
        }
        if message
            .extension()
            .is_some_and(|extension| extension.criticality == Criticality::Abort)
        {
            return Err(Refusal::CriticalExtension);
        }
        match message {
            Message::Tariff(crgt) => {
                let known = self.check_charge(message)?.is_some_and(Account::has_tariff);
                (known || crgt.charge.has_current())
                    .then_some(())
                    .ok_or(Refusal::NoCurrentTariff)
            }
            Message::AddOn(_) => {
                let open = self
                    .check_charge(message)?
                    .is_none_or(Account::takes_add_ons);
                (open && self.answered)
                    .then_some(())
                    .ok_or(Refusal::AddOnBeforeStart)
            }
            Message::Start(_) if !self.answered => Err(Refusal::StartBeforeAnswer),
            Message::Start(start) => self.check_listed(&start.operators),
            Message::Stop(stop) => self.check_listed(&stop.operators),
            Message::Acknowledgement(_) => Err(Refusal::NotARequest),
        }
    }

    /// The checks that tariffs and add-ons share. Gives the sender's account, if it has one.
    fn check_charge(&self, message: &Message) -> Result<Option<&Account>, Refusal> {
        match (self.unit, Unit::of(message)) {
            (Some(Unit::Currency(call)), Some(Unit::Currency(found))) if call != found => {
                return Err(Refusal::CurrencyChanged { call, found });
            }
            (Some(call), Some(found)) if call != found => {
                return Err(Refusal::FormatChanged {
                    call: call.format(),
                    found: found.format(),
                });
            }
            _ => {}
        }
        let network = &message.origination().network;
        match self.account(network) {
            None if self.accounts.len() >= NetworkOperators::MAX => {
                Err(Refusal::TooManyOperators(network.operator()))
            }
            account => Ok(account),
        }
    }

    /// One known operator is enough: a list may also name one whose tariff was refused.
    fn check_listed(&self, listed: &[NetworkId]) -> Result<(), Refusal> {
        let known = listed.is_empty() || listed.iter().any(|id| self.account(id).is_some());
        known.then_some(()).ok_or(Refusal::NoSuchOperator)
    }

    /// Takes a tariff, an add-on, START or STOP. A refused message changes nothing.
    pub fn apply(&mut self, message: &Message, now: Timestamp) -> Result<(), Refusal> {
        self.check(message, now)?;
        let (now, options, answered) = (self.advance(now), self.options, self.answered);
        let sender = std::slice::from_ref(&message.origination().network);
        if let Some(unit) = Unit::of(message) {
            self.unit = Some(unit);
            if self.account(&message.origination().network).is_none() {
                self.accounts.reserve_exact(1);
                self.accounts.push(Account::new(message.origination()));
            }
        }
        match message {
            Message::Tariff(crgt) => {
                self.listed(sender)
                    .for_each(|account| account.change(crgt, answered, options, now));
            }
            Message::AddOn(aocrg) => self.listed(sender).for_each(|account| {
                let subscriber_charge = aocrg.control.subscriber_charge;
                account.charge(
                    ItemKind::AddOn,
                    aocrg.charge.value(),
                    subscriber_charge,
                    now,
                );
            }),
            Message::Start(start) => {
                self.listed(&start.operators)
                    .for_each(|account| account.start(options, now));
            }
            Message::Stop(stop) => self
                .listed(&stop.operators)
                .for_each(|account| account.stop(stop.attempt_charges_applicable, options, now)),
            Message::Acknowledgement(_) => {}
        }
        Ok(())
    }

    /// The call is answered: each tariff starts that does not wait for START.
    pub fn answer(&mut self, now: Timestamp) {
        if self.answered || self.released {
            return;
        }
        self.answered = true;
        let now = self.advance(now);
        for account in self
            .accounts
            .iter_mut()
            .filter(|account| !account.is_delayed())
        {
            account.start(self.options, now);
        }
    }

    /// The call ends, with the attempt charges if it was not answered. The total is now final.
    pub fn release(&mut self, now: Timestamp) {
        if std::mem::replace(&mut self.released, true) {
            return;
        }
        let now = self.advance(now);
        for account in &mut self.accounts {
            account.stop(!self.answered, self.options, now);
        }
    }

    /// The options that the meter was made with.
    pub fn options(&self) -> MeterOptions {
        self.options
    }

    /// The unit of the call's first tariff or add-on.
    pub fn unit(&self) -> Option<Unit> {
        self.unit
    }

    /// Whether the call has been answered.
    pub fn is_answered(&self) -> bool {
        self.answered
    }

    /// Whether the call has been released.
    pub fn is_released(&self) -> bool {
        self.released
    }

    /// The operators that have sent a tariff or an add-on, in order of their first.
    pub fn operators(&self) -> impl Iterator<Item = &NetworkId> {
        self.accounts.iter().map(|account| &account.operator)
    }

    /// What the call has cost up to `now`. An attempt charge appears only with release or STOP.
    ///
    /// A unit that begins at `now` is still in the [schedule](Meter::schedule). If it is the
    /// [first](FirstUnit), a tariff, a STOP or the release at `now` moves it into the total.
    pub fn total(&self, now: Timestamp) -> Total {
        self.sum(&self.accounts, now)
    }

    /// One operator's share of [`Meter::total`].
    pub fn operator_total(&self, operator: &NetworkId, now: Timestamp) -> Total {
        self.sum(self.account(operator), now)
    }

    /// The charges that make up [`Meter::total`], in order of time. Charges of zero are left out.
    pub fn items(&self, now: Timestamp) -> Vec<Item> {
        let now = now.max(self.latest);
        let accounts = self.accounts.iter().cloned();
        let mut items: Vec<Item> = accounts
            .flat_map(|account| account.into_items(self.options, now))
            .collect();
        items.sort_by_key(|item| item.first);
        items
    }

    /// The operator's tariff in force at `now`, and its next tariff if that is still to come.
    ///
    /// The result can be sent as it is. It has the origination of the operator's latest tariff
    /// message, no destination and no restart; `delay_until_start` says that START is awaited.
    /// There is none after STOP or release.
    pub fn tariff(&self, operator: &NetworkId, now: Timestamp) -> Option<TariffInformation> {
        self.account(operator)?
            .tariff(self.unit?.currency(), now.max(self.latest))
    }

    /// When the operator's charging process began or was last restarted, if it is running.
    pub fn charging_since(&self, operator: &NetworkId) -> Option<Timestamp> {
        self.account(operator)?.origin()
    }

    /// The first switch-over of any operator after `now`.
    pub fn next_switch_over(&self, now: Timestamp) -> Option<Timestamp> {
        let now = now.max(self.latest);
        self.accounts
            .iter()
            .filter_map(|account| account.next_switch_over(now))
            .min()
    }

    /// The first instant at which a running non-cyclic sequence runs out. It may be in the past.
    pub fn runs_out_at(&self) -> Option<Timestamp> {
        let phases = self
            .accounts
            .iter()
            .flat_map(|account| account.phases(self.options));
        phases.filter_map(|phase| phase.runs_out_at()).min()
    }

    /// [`Meter::runs_out_at`], if the options say that the call is then released.
    pub fn release_due_at(&self) -> Option<Timestamp> {
        (self.options.sequence_end == SequenceEnd::Release)
            .then(|| self.runs_out_at())
            .flatten()
    }

    /// The last instant at which a release keeps the total within `cap`: any later, it is passed.
    ///
    /// If it was passed by the latest event, or by the [first unit](FirstUnit) that this event
    /// began, that is the instant. `None` if it never will be.
    pub fn cap_reached_at(&self, cap: Decimal) -> Option<Timestamp> {
        self.last_within(&self.accounts, cap)
    }

    /// [`Meter::cap_reached_at`] for one operator's share.
    pub fn operator_cap_reached_at(&self, operator: &NetworkId, cap: Decimal) -> Option<Timestamp> {
        self.last_within(std::slice::from_ref(self.account(operator)?), cap)
    }

    /// What the operator will charge on top of its total at `now`, in order, across a switch-over.
    ///
    /// The iterator is lazy, and may be endless. It is empty unless charging is running: to look
    /// ahead from a ringing call, answer a clone of the meter.
    pub fn schedule(
        &self,
        operator: &NetworkId,
        now: Timestamp,
    ) -> impl Iterator<Item = Stretch> + use<> {
        let now = now.max(self.latest);
        let phases = self
            .account(operator)
            .map(|account| account.phases(self.options));
        phases
            .into_iter()
            .flatten()
            .flat_map(move |phase| phase.stretches_from(now))
    }

    /// Moves each first unit that begins at `now` from the schedule into the total.
    pub(crate) fn settle(&mut self, now: Timestamp) {
        let now = self.advance(now);
        for account in &mut self.accounts {
            account.settle(self.options, now);
        }
    }

    fn advance(&mut self, now: Timestamp) -> Timestamp {
        self.latest = self.latest.max(now);
        self.latest
    }

    fn account(&self, network: &NetworkId) -> Option<&Account> {
        let operator = network.operator();
        self.accounts
            .iter()
            .find(|account| account.operator == operator)
    }

    /// The accounts of these networks, or all of them if there is no list.
    fn listed(&mut self, networks: &[NetworkId]) -> impl Iterator<Item = &mut Account> {
        self.accounts.iter_mut().filter(move |account| {
            networks.is_empty() || networks.iter().any(|id| id.operator() == account.operator)
        })
    }

    fn sum<'a>(&self, accounts: impl IntoIterator<Item = &'a Account>, now: Timestamp) -> Total {
        let now = now.max(self.latest);
        let totals = accounts
            .into_iter()
            .map(|account| account.total(self.options, now));
        Total {
            amount: totals
                .fold(Decimal::ZERO, Decimal::saturating_add)
                .normalize(),
            unit: self.unit,
        }
    }

    /// The total never falls, so the instant is found by halving the range of time.
    fn last_within(&self, accounts: &[Account], cap: Decimal) -> Option<Timestamp> {
        let settled = accounts
            .iter()
            .map(Account::settled_sum)
            .fold(Decimal::ZERO, Decimal::saturating_add);
        let phases: Vec<Phase> = accounts
            .iter()
            .flat_map(|account| account.phases(self.options))
            .collect();
        let passed = |at| {
            let sums = phases.iter().map(|phase| phase.sum_before(at));
            sums.fold(settled, Decimal::saturating_add) > cap
        };
        if !passed(Timestamp::MAX) {
            return None;
        }
        let (mut within, mut beyond) =
            (self.latest.as_nanosecond(), Timestamp::MAX.as_nanosecond());
        while beyond - within > 1 {
            let middle = within.midpoint(beyond);
            if passed(instant(middle)?) {
                beyond = middle;
            } else {
                within = middle;
            }
        }
        instant(within)
    }
}
