//! The meter against one that works as an exchange does: with timers, in steps of 50 ms.

use std::time::Duration;

use jiff::Timestamp;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rust_decimal::Decimal;
use serde_json::json;
use tariffgate_charging::{Agreements, Meter, Refusal};
use tariffgate_codec_asn1::{AddOnCharge, Message, PulseUnits, Tariff};

use crate::messages::*;

const SECOND: u32 = 20;
/// The call begins at 09:59:00, a minute before the only switch-over time that is used.
const SWITCH_OVER: u32 = 60 * SECOND;

fn instant(tick: u32) -> Timestamp {
    at("09:59:00") + Duration::from_millis(u64::from(tick) * 50)
}

#[derive(Clone, Copy, Debug)]
struct Sub {
    units: u8,
    /// In ticks; 0 is one-time. In currency format any other value is the time unit.
    interval: u32,
    seconds: u16,
}

#[derive(Clone, Debug)]
struct Plan {
    subs: Vec<Sub>,
    cyclic: bool,
    setup: u8,
    attempt: u8,
}

#[derive(Clone, Debug)]
enum Event {
    Tariff {
        current: Option<Plan>,
        next: Option<Plan>,
        restart: bool,
        delay: bool,
    },
    AddOn(u8),
    Start,
    Stop(bool),
    Answer,
}

#[derive(Clone, Copy, Debug)]
struct Rules {
    arrears: bool,
    /// The time unit in ticks, or `None` for pulse format.
    time_unit: Option<u32>,
    /// The first unit is charged with the start, and not with the first tick.
    at_start: bool,
}

/// The two timers of a running sequence.
#[derive(Clone, Copy, Default)]
struct Timers {
    sub: usize,
    in_sub: u32,
    in_unit: u32,
}

impl Timers {
    /// Lets 50 ms pass, and gives what they cost.
    fn tick(&mut self, plan: &Plan, rules: Rules) -> u64 {
        let Some(sub) = plan.subs.get(self.sub) else {
            return 0;
        };
        let interval = rules.time_unit.unwrap_or(sub.interval);
        let due = match (sub.interval, rules.arrears) {
            (0, _) => self.in_sub == 0,
            (_, false) => self.in_unit == 0,
            (_, true) => self.in_unit + 1 == interval,
        };
        self.in_sub += 1;
        self.in_unit = if self.in_unit + 1 == interval {
            0
        } else {
            self.in_unit + 1
        };
        if self.in_sub == u32::from(sub.seconds) * SECOND {
            let last = self.sub + 1 == plan.subs.len();
            *self = Self {
                sub: if last && plan.cyclic { 0 } else { self.sub + 1 },
                ..Self::default()
            };
        }
        if due { sub.units.into() } else { 0 }
    }
}

#[derive(Clone, Default)]
struct Operator {
    known: bool,
    current: Option<Plan>,
    next: Option<Plan>,
    delayed: bool,
    stopped: bool,
    /// Ticks since the charging process began.
    elapsed: Option<u32>,
    timers: Timers,
    /// What the first tick costs has been charged ahead of it.
    opened: bool,
    sum: u64,
}

impl Operator {
    fn adopt(&mut self, plan: Plan, rules: Rules) {
        self.timers = Timers::default();
        for _ in 0..self.elapsed.unwrap_or(0) {
            self.timers.tick(&plan, rules);
        }
        self.current = Some(plan);
    }

    /// Charges the first unit, if an event would otherwise come before it.
    fn open(&mut self, rules: Rules) {
        if let (Some(plan), Some(0), false) = (&self.current, self.elapsed, self.opened)
            && rules.at_start
        {
            self.sum += Timers::default().tick(plan, rules);
            self.opened = true;
        }
    }

    fn switch_over(&mut self, tick: u32, rules: Rules) {
        if let Some(next) = self.next.take_if(|_| tick >= SWITCH_OVER) {
            self.adopt(next, rules);
        }
    }

    fn start(&mut self) {
        if let (Some(plan), None) = (&self.current, self.elapsed) {
            self.sum += u64::from(plan.setup);
            (self.elapsed, self.delayed) = (Some(0), false);
        }
    }

    fn stop(&mut self, attempt: bool, rules: Rules) {
        self.open(rules);
        let unstarted = self
            .current
            .as_ref()
            .filter(|_| attempt && self.elapsed.is_none());
        let sum = self.sum + unstarted.map_or(0, |plan| plan.attempt.into());
        *self = Self {
            known: self.known,
            stopped: true,
            sum,
            ..Self::default()
        };
    }

    /// Whether the message is accepted.
    fn receive(&mut self, event: &Event, answered: bool, tick: u32, rules: Rules) -> bool {
        match event.clone() {
            Event::Tariff { current: None, .. } if self.current.is_none() => return false,
            Event::Tariff {
                current,
                next,
                restart,
                delay,
            } => {
                self.open(rules);
                let changed = current.is_some();
                if let Some(current) = current {
                    self.opened &= !restart;
                    self.elapsed = self.elapsed.map(|ticks| if restart { 0 } else { ticks });
                    (self.delayed, self.stopped) = (delay && self.elapsed.is_none(), false);
                    self.adopt(current, rules);
                }
                self.next = next;
                self.switch_over(tick, rules);
                if changed && answered && !self.delayed {
                    self.start();
                }
            }
            Event::AddOn(_) if !answered || self.delayed || self.stopped => return false,
            Event::AddOn(units) => self.sum += u64::from(units),
            Event::Start | Event::Stop(_) if !self.known => return false,
            Event::Start if !answered => return false,
            Event::Start => self.start(),
            Event::Stop(attempt) => self.stop(attempt, rules),
            Event::Answer => unreachable!(),
        }
        self.known = true;
        true
    }

    fn tick(&mut self, tick: u32, rules: Rules) {
        if let (Some(plan), Some(elapsed)) = (&self.current, &mut self.elapsed) {
            let due = self.timers.tick(plan, rules);
            if !std::mem::take(&mut self.opened) {
                self.sum += due;
            }
            *elapsed += 1;
        }
        self.switch_over(tick + 1, rules);
    }
}

fn tariff_message(current: Option<&Plan>, next: Option<&Plan>, rules: Rules) -> Message {
    fn build<S: Format>(
        plans: [Option<&Plan>; 2],
        sub: impl Fn(&Sub) -> S,
        charge: impl Fn(u8) -> S::Charge,
    ) -> Message {
        let [current, next] = plans.map(|plan| {
            plan.map(|plan| Tariff {
                non_cyclic: !plan.cyclic,
                setup_charge: Some(charge(plan.setup)),
                attempt_charge: Some(charge(plan.attempt)),
                ..cyclic(&plan.subs.iter().map(&sub).collect::<Vec<_>>())
            })
        });
        tariffs(current, next.map(|next| (next, "10:00")))
    }
    let money = |sub: &Sub| match sub.interval {
        0 => once(&sub.units.to_string(), sub.seconds),
        _ => per_second(&sub.units.to_string(), sub.seconds),
    };
    match rules.time_unit {
        Some(_) => build([current, next], money, |units| amount(&units.to_string())),
        None => build(
            [current, next],
            |sub| pulses(sub.units, sub.interval * 50, sub.seconds),
            PulseUnits,
        ),
    }
}

fn message(event: &Event, operator: u8, rules: Rules) -> Option<Message> {
    Some(match *event {
        Event::Tariff {
            ref current,
            ref next,
            restart,
            delay,
        } => tariff_message(current.as_ref(), next.as_ref(), rules)
            .by(operator)
            .edit(|head| {
                (head.control.restart, head.control.delay_until_start) = (restart, delay);
            }),
        Event::AddOn(units) if rules.time_unit.is_some() => add_on(&units.to_string()).by(operator),
        Event::AddOn(units) => aocrg(AddOnCharge::Pulse(PulseUnits(units))).by(operator),
        Event::Start => start(&[operator]),
        Event::Stop(attempt) => stop(attempt, &[operator]),
        Event::Answer => return None,
    })
}

fn meter(rules: Rules) -> Meter {
    let options = json!({
        "due": if rules.arrears { "in_arrears" } else { "in_advance" },
        "time_unit": format!("{}ms", rules.time_unit.unwrap_or(SECOND) * 50),
        "first_unit": if rules.at_start { "at_start" } else { "if_outlasted" },
    });
    Meter::new(serde_json::from_value(options).unwrap())
}

/// Whole seconds are frequent, so that events and charges often fall on the same instant.
fn ticks(least: u32, seconds: u32) -> impl Strategy<Value = u32> + Clone {
    prop_oneof![
        least..=seconds * SECOND,
        (least.min(1)..=seconds).prop_map(|s| s * SECOND)
    ]
}

fn plans(longest: u16) -> impl Strategy<Value = Plan> + Clone {
    let sub = (
        0..9_u8,
        prop_oneof![1 => Just(0), 3 => ticks(4, 8)],
        1..=longest,
    )
        .prop_map(|(units, interval, seconds)| Sub {
            units,
            interval,
            seconds,
        });
    (
        prop::collection::vec(sub, 0..=4),
        any::<[bool; 2]>(),
        any::<[u8; 2]>(),
    )
        .prop_map(|(mut subs, [cyclic, unlimited], [setup, attempt])| {
            if let Some(last) = subs.last_mut().filter(|_| unlimited) {
                last.seconds = 0;
            }
            Plan {
                subs,
                cyclic,
                setup,
                attempt,
            }
        })
}

fn events() -> impl Strategy<Value = Event> {
    let tariff = (
        plans(12),
        plans(12),
        0..4,
        any::<bool>(),
        prop::bool::weighted(0.2),
    )
        .prop_map(|(current, next, shape, restart, delay)| Event::Tariff {
            current: (shape != 0).then_some(current),
            next: (shape < 2).then_some(next),
            restart,
            delay,
        });
    prop_oneof![
        8 => tariff,
        4 => Just(Event::Answer),
        2 => any::<u8>().prop_map(Event::AddOn),
        2 => Just(Event::Start),
        1 => any::<bool>().prop_map(Event::Stop),
    ]
}

fn rules() -> impl Strategy<Value = Rules> {
    (
        any::<bool>(),
        prop::option::of(ticks(2, 3)),
        prop::bool::weighted(0.8),
    )
        .prop_map(|(arrears, time_unit, at_start)| Rules {
            arrears,
            time_unit,
            at_start,
        })
}

/// What the schedules say falls due from `from` up to `until`.
fn scheduled(meter: &Meter, from: Timestamp, until: Timestamp) -> Decimal {
    let mut sum = Decimal::ZERO;
    for operator in meter.operators() {
        for stretch in meter
            .schedule(operator, from)
            .take_while(|s| s.start <= until)
        {
            let dues = (0..stretch.count.unwrap_or(u64::MAX))
                .map(|n| stretch.start + stretch.period * n as u32);
            let dues = dues.take_while(|due| *due < until);
            sum += stretch.amount * Decimal::from(dues.count());
        }
    }
    sum
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 600,
        rng_seed: RngSeed::Fixed(201_296),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn the_meter_agrees_with_one_that_steps_through_time(
        rules in rules(),
        script in prop::collection::vec((events(), 1..=2_u8, prop_oneof![1 => Just(0), 3 => ticks(0, 20)]), 1..12),
    ) {
        let mut meter = meter(rules);
        let mut operators = [Operator::default(), Operator::default()];
        let (mut tick, mut answered) = (0, false);
        let sum = |operators: &[Operator; 2]| Decimal::from(operators[0].sum + operators[1].sum);

        for (event, operator, wait) in script {
            let now = instant(tick);
            if let Some(message) = message(&event, operator, rules) {
                let accepted = operators[usize::from(operator) - 1].receive(&event, answered, tick, rules);
                prop_assert_eq!(meter.apply(&message, now).is_ok(), accepted);
            } else {
                meter.answer(now);
                answered = true;
                operators.iter_mut().filter(|o| !o.delayed).for_each(Operator::start);
            }
            let before = sum(&operators);
            prop_assert_eq!(meter.total(now).amount, before);

            let cap = before + Decimal::TEN;
            let mut last_within_cap = tick;
            for _ in 0..wait {
                operators.iter_mut().for_each(|operator| operator.tick(tick, rules));
                tick += 1;
                if sum(&operators) <= cap {
                    last_within_cap = tick;
                }
            }
            let (end, after) = (instant(tick), sum(&operators));
            prop_assert_eq!(meter.total(end).amount, after);
            let reached = meter.cap_reached_at(cap).unwrap_or(Timestamp::MAX).min(end);
            prop_assert!((instant(last_within_cap)..instant(last_within_cap + 1)).contains(&reached));
            // Half a step later no charge is on the edge, where one-time and periodic ones differ.
            let later = end + Duration::from_millis(25);
            prop_assert_eq!(before + scheduled(&meter, now, later), meter.total(later).amount);
        }

        let end = instant(tick);
        meter.release(end);
        operators.iter_mut().for_each(|operator| operator.stop(!answered, rules));
        prop_assert_eq!(meter.total(end).amount, sum(&operators));
        let items = meter.items(end);
        prop_assert_eq!(items.iter().map(|item| item.amount).sum::<Decimal>(), sum(&operators));
        prop_assert!(items.iter().all(|item| item.each * Decimal::from(item.count) == item.amount));
    }

    #[test]
    fn the_cap_per_minute_is_held_against_the_dearest_minute(plan in plans(80)) {
        let rules = Rules { arrears: false, time_unit: None, at_start: true };
        let plan = Plan { setup: 0, attempt: 0, ..plan };
        let mut timers = Timers::default();
        let mut sums = vec![0];
        for tick in 0..400 * SECOND as usize {
            sums.push(sums[tick] + timers.tick(&plan, rules));
        }
        let minutes = sums.iter().zip(&sums[60 * SECOND as usize..]);
        let dearest = minutes.map(|(from, until)| until - from).max().unwrap();

        let agreement = json!([{"network_id": "0.2.262.1", "max_per_minute": "0 pulses"}]);
        let agreements: Agreements = serde_json::from_value(agreement).unwrap();
        let found = match agreements.check(&tariff_message(Some(&plan), None, rules), &meter(rules), instant(0)) {
            Err(Refusal::AboveMinuteCap { found, .. }) => found.amount,
            other => other.map(|()| Decimal::ZERO).unwrap(),
        };
        prop_assert_eq!(found, dearest.into());
    }
}
