//! What one party knows of a call's price, and the meter that works it out one unit at a time.
//!
//! The meter follows ES 201 296 clause 6.3 and docs/charging.md. It must use nothing of
//! `tariffgate-charging`, or it would share that crate's mistakes.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use rust_decimal::Decimal;
use tariffgate_codec_asn1::{self as asn1, Charge as _, ChargingTariff, Message, Period};

/// Milliseconds since the call began.
pub type Ms = u64;

/// A tariff or an add-on. No amount occurs twice in a call, so equal ones are the same message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Charge {
    pub operator: u128,
    pub price: Price,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Price {
    Tariff(Tariff),
    AddOn(Decimal),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tariff {
    subtariffs: Vec<Subtariff>,
    is_cyclic: bool,
    restarts: bool,
    setup: Option<Decimal>,
    attempt: Option<Decimal>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Subtariff {
    amount: Decimal,
    /// `None` if it is one-time.
    period: Option<Ms>,
    duration: Option<Ms>,
}

impl Charge {
    /// `None` for an acknowledgement.
    pub fn of(message: &Message) -> Option<Self> {
        let price = match message {
            Message::Tariff(crgt) => Price::Tariff(match &crgt.charge {
                ChargingTariff::Currency(it) => Tariff::of(it.current()?, crgt.control.restart),
                ChargingTariff::Pulse(it) => Tariff::of(it.current()?, crgt.control.restart),
            }),
            Message::AddOn(aocrg) => Price::AddOn(aocrg.charge.value()),
            _ => return None,
        };
        let operator = message.origination().network.arcs().nth(3)?;
        Some(Self { operator, price })
    }

    /// `None` for an add-on.
    pub fn restarts(&self) -> Option<bool> {
        match &self.price {
            Price::Tariff(tariff) => Some(tariff.restarts),
            Price::AddOn(_) => None,
        }
    }

    pub fn is_add_on(&self) -> bool {
        matches!(self.price, Price::AddOn(_))
    }
}

impl Tariff {
    fn of<S: asn1::Subtariff>(tariff: &asn1::Tariff<S>, restarts: bool) -> Self {
        let subtariff = |it: &S| Subtariff {
            amount: it.charge().value(),
            period: match it.period() {
                Period::Once => None,
                Period::TimeUnit => Some(1000),
                Period::Every(interval) => Some(interval.as_millis() as Ms),
            },
            duration: it.duration().limit().map(|it| it.as_millis() as Ms),
        };
        Self {
            subtariffs: tariff.subtariffs.iter().map(subtariff).collect(),
            is_cyclic: !tariff.non_cyclic,
            restarts,
            setup: tariff.setup_charge.map(|it| it.value()),
            attempt: tariff.attempt_charge.map(|it| it.value()),
        }
    }

    /// Calls `take` with each unit that begins before `until`, counted from the sequence's start.
    fn step(&self, until: Ms, mut take: impl FnMut(Ms, &Subtariff)) {
        let passes = if self.is_cyclic { usize::MAX } else { 1 };
        let mut clock = 0;
        for subtariff in std::iter::repeat_n(&self.subtariffs, passes).flatten() {
            let end = (subtariff.duration).map_or(until, |it| until.min(clock + it));
            while clock < end {
                take(clock, subtariff);
                clock = subtariff.period.map_or(end, |it| end.min(clock + it));
            }
            if clock == until {
                return;
            }
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Entry {
    Charge(Charge),
    Answer,
    Release,
}

/// One party's entries, in the order in which it made them.
#[derive(Clone, Default)]
pub struct Book(pub Vec<(Ms, Entry)>);

impl Book {
    /// A book is closed by its release, and takes nothing more.
    pub fn enter(&mut self, at: Ms, entry: Entry) {
        if self.time_of(&Entry::Release).is_none() {
            self.0.push((at, entry));
        }
    }

    pub fn strike(&mut self, entry: &Entry) {
        self.0.retain(|(_, it)| it != entry);
    }

    pub fn time_of(&self, entry: &Entry) -> Option<Ms> {
        self.0.iter().find(|(_, it)| it == entry).map(|(at, _)| *at)
    }

    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.0.iter().map(|(_, entry)| entry)
    }

    pub fn bill(&self) -> Bill {
        let (mut bill, mut is_answered) = (Bill::default(), false);
        let mut accounts = BTreeMap::<u128, Account>::new();
        for (at, entry) in &self.0 {
            for account in accounts.values_mut().filter(|_| is_answered) {
                account.run_until(*at, &mut bill);
            }
            match entry {
                Entry::Answer => {
                    is_answered = true;
                    (accounts.values_mut()).for_each(|account| account.start(*at, &mut bill));
                }
                Entry::Release if is_answered => {}
                Entry::Release => {
                    for it in accounts.values() {
                        bill.add_single(it.operator, Kind::Attempt, it.tariff.attempt);
                    }
                }
                Entry::Charge(Charge { operator, price }) => match price {
                    Price::AddOn(amount) => {
                        bill.add_single(*operator, Kind::AddOn, is_answered.then_some(*amount));
                    }
                    Price::Tariff(tariff) => match accounts.get_mut(operator) {
                        Some(account) if is_answered => account.change(tariff, *at, &mut bill),
                        Some(account) => account.tariff = tariff,
                        None => {
                            let account = accounts.entry(*operator).or_insert(Account {
                                operator: *operator,
                                tariff,
                                origin: 0,
                                metered_until: 0,
                            });
                            if is_answered {
                                account.start(*at, &mut bill);
                            }
                        }
                    },
                },
            }
        }
        bill
    }
}

/// One operator's part of the meter.
struct Account<'a> {
    operator: u128,
    tariff: &'a Tariff,
    /// When the sequence began.
    origin: Ms,
    metered_until: Ms,
}

impl<'a> Account<'a> {
    /// Clauses 6.3.1.3 and 6.3.4.
    fn start(&mut self, at: Ms, bill: &mut Bill) {
        bill.add_single(self.operator, Kind::Setup, self.tariff.setup);
        self.begin_sequence(at, bill);
    }

    /// Clause 6.3.2.1.
    fn change(&mut self, tariff: &'a Tariff, at: Ms, bill: &mut Bill) {
        self.tariff = tariff;
        if tariff.restarts {
            self.begin_sequence(at, bill);
        }
    }

    /// The first unit is due at once, whatever follows in the same millisecond.
    fn begin_sequence(&mut self, at: Ms, bill: &mut Bill) {
        (self.origin, self.metered_until) = (at, at);
        self.run_until(at + 1, bill);
    }

    fn run_until(&mut self, until: Ms, bill: &mut Bill) {
        (self.tariff).step(until - self.origin, |offset, subtariff| {
            let (operator, amount) = (self.operator, subtariff.amount);
            match subtariff.period {
                _ if self.origin + offset < self.metered_until => {}
                None if offset == 0 => bill.add_single(operator, Kind::OneTime, Some(amount)),
                None => bill.add((operator, Kind::OneTime, amount), 1),
                Some(_) => bill.add((operator, Kind::Periodic, amount), 1),
            }
        });
        self.metered_until = self.metered_until.max(until);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Attempt,
    Setup,
    AddOn,
    OneTime,
    Periodic,
}

/// An operator, a kind of charge and its amount.
pub type Item = (u128, Kind, Decimal);

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Bill {
    /// How often each charge fell due.
    pub counts: BTreeMap<Item, u64>,
    /// The charges that an event causes, and not the passing of time. A one-time subtariff is one of
    /// them where it opens its sequence.
    pub singles: BTreeSet<Item>,
}

impl Bill {
    pub fn add(&mut self, item: Item, count: u64) {
        *self.counts.entry(item).or_default() += count;
    }

    fn add_single(&mut self, operator: u128, kind: Kind, amount: Option<Decimal>) {
        if let Some(amount) = amount {
            self.add((operator, kind, amount), 1);
            self.singles.insert((operator, kind, amount));
        }
    }

    pub fn total(&self) -> Decimal {
        (self.counts.iter())
            .map(|((.., amount), count)| amount * Decimal::from(*count))
            .sum()
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Charge(charge) => charge.fmt(f),
            Self::Answer => f.write_str("the answer"),
            Self::Release => f.write_str("the release"),
        }
    }
}

impl fmt::Display for Charge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[operator {}:", self.operator)?;
        let tariff = match &self.price {
            Price::AddOn(amount) => return write!(f, " add-on {amount}]"),
            Price::Tariff(tariff) => tariff,
        };
        for it in &tariff.subtariffs {
            write!(f, " {}", it.amount)?;
            (it.period).map_or(Ok(()), |period| write!(f, " per {period}"))?;
            (it.duration).map_or(Ok(()), |duration| write!(f, " for {duration}"))?;
            f.write_str(",")?;
        }
        (tariff.setup).map_or(Ok(()), |it| write!(f, " set-up {it},"))?;
        (tariff.attempt).map_or(Ok(()), |it| write!(f, " attempt {it},"))?;
        let restart = if tariff.restarts { "restart, " } else { "" };
        let cyclic = if tariff.is_cyclic { "" } else { "non-" };
        write!(f, " {restart}{cyclic}cyclic]")
    }
}

impl fmt::Display for Book {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (at, entry) in &self.0 {
            writeln!(f, "{at:>8} {entry}")?;
        }
        writeln!(f, "{:>8} {:?}", "bill", self.bill().counts)
    }
}
