//! All that a seed decides about a call before it begins.

use std::collections::VecDeque;

use fastrand::Rng;
use tariffgate_codec_asn1::{
    AddOnCharge, Amount, ChargeUnitTimeInterval, ChargingInformation, ChargingTariff, Currency,
    CurrencySubtariff, Message, PulseSubtariff, PulseUnits, Reference, Subtariff, Subtariffs,
    Tariff, TariffDuration,
};
use tariffgate_sip::Transport;

use super::book::Ms;

/// Long enough for an INFO and then a probe to time out.
const LONG_SILENCE: Ms = 80_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Phone,
    Exchange,
}

impl Side {
    pub fn other(self) -> Self {
        match self {
            Self::Phone => Self::Exchange,
            Self::Exchange => Self::Phone,
        }
    }
}

pub struct Plan {
    pub caller: Side,
    pub releases_on_failure: bool,
    /// By [`Side`].
    pub ends: [Script; 2],
}

/// What one end does, and what its link is like.
pub struct Script {
    /// `None` on a circuit.
    pub transport: Option<Transport>,
    pub has_100rel: bool,
    pub weather: Weather,
    pub quirk: Option<Quirk>,
    /// Each step follows the one before by this time, or as soon after that as it can.
    pub steps: VecDeque<(Ms, Step)>,
    pub accident: Option<(Ms, Accident)>,
}

#[derive(Clone, Copy)]
pub struct Weather {
    pub delay: Ms,
    pub jitter: Ms,
    /// Of 100 messages.
    pub lost: u8,
}

pub enum Step {
    Ring(Option<Message>),
    Answer(Option<Message>),
    Charge(Message),
    HangUp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quirk {
    /// A calling exchange answers some requests with "not accepted".
    RefusesRequests,
    /// It takes no notice of some.
    LosesRequests,
    /// A calling phone answers some INFOs with this status.
    DefersInfo(u16),
    /// It answers them all with this one.
    RefusesInfo(u16),
    /// A caller sends CANCEL just as the 200 arrives. A proper one then sends ACK and BYE.
    CancelsAcrossAnswer { acks: bool },
    /// A callee hangs up without waiting for the ACK, and its BYE goes first.
    ByeOvertakesAnswer,
    /// A callee's 200 has no SDP.
    AnswersWithoutMedia,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Accident {
    /// The connection closes, and no other can be made for this long.
    Closes(Ms),
    /// All that the end sends is lost for this long.
    Muted(Ms),
    /// The end forgets the call. Later requests get this status, or no response.
    Vanishes(Option<u16>),
    /// The same, and it takes no more connections.
    Dies,
}

impl Plan {
    pub fn new(random: &mut Rng) -> Self {
        let caller = pick(random, [Side::Phone, Side::Exchange]);
        let (udp, tcp) = (Some(Transport::Udp), Some(Transport::Tcp));
        let transports = [
            pick(random, [udp, udp, tcp]),
            pick(random, [None, None, None, udp, udp, tcp]),
        ];
        let mut ends = transports.map(|transport| Script::new(transport, random));
        let [phone, exchange] = &mut ends;
        let (calling, called) = match caller {
            Side::Phone => (phone, exchange),
            Side::Exchange => (exchange, phone),
        };
        called.steps = Prices::new(random).steps();

        // Whatever else happens, happens close to one of the callee's steps.
        let mut moments = vec![called.weather.delay + calling.weather.delay];
        for (gap, _) in &called.steps {
            moments.push(moments[moments.len() - 1] + gap);
        }
        let moment = |random: &mut Rng| {
            let late = pick(random, [0, 1, moments[0], 200, 2000]);
            moments[random.usize(1..moments.len())] + random.u64(..=late)
        };
        let hang_up = match random.u8(..3) {
            0 => moment(random),
            _ => 4 * LONG_SILENCE,
        };
        calling.steps.push_back((hang_up, Step::HangUp));
        calling.quirk = callers_quirk(caller, calling.transport.is_some(), random);
        if called.transport.is_some() && random.u8(..10) == 0 {
            let quirks = [Quirk::ByeOvertakesAnswer, Quirk::AnswersWithoutMedia];
            called.quirk = Some(pick(random, quirks));
        }
        if random.u8(..3) == 0 {
            if let Some((gap, _)) = called.steps.back_mut().filter(|_| random.bool()) {
                *gap += LONG_SILENCE;
            }
            let victim = if random.u8(..3) > 0 { calling } else { called };
            victim.accident = Some((moment(random), accident(victim.transport, random)));
        }
        Self {
            caller,
            releases_on_failure: random.u8(..10) == 0,
            ends,
        }
    }
}

impl Script {
    fn new(transport: Option<Transport>, random: &mut Rng) -> Self {
        let lost = match transport {
            Some(Transport::Udp) => pick(random, [0, 0, 5, 25]),
            Some(_) => 0,
            None => pick(random, [0, 0, 0, 8]),
        };
        Self {
            transport,
            has_100rel: transport.is_some() && random.bool(),
            weather: Weather {
                delay: pick(random, [0, 0, 1, 20, 150]),
                jitter: pick(random, [0, 0, 2, 80, 700]),
                lost,
            },
            quirk: None,
            steps: VecDeque::new(),
            accident: None,
        }
    }
}

fn pick<T, const N: usize>(random: &mut Rng, choices: [T; N]) -> T {
    random.choice(choices).unwrap()
}

fn callers_quirk(caller: Side, has_sip: bool, random: &mut Rng) -> Option<Quirk> {
    Some(match (random.u8(..12), caller) {
        (0, _) if has_sip => Quirk::CancelsAcrossAnswer {
            acks: random.bool(),
        },
        (1 | 2, Side::Phone) => Quirk::DefersInfo(pick(random, [408, 491, 500, 503])),
        (3, Side::Phone) => Quirk::RefusesInfo(pick(random, [403, 405, 415, 501])),
        (1 | 2, Side::Exchange) => Quirk::RefusesRequests,
        (3, Side::Exchange) => Quirk::LosesRequests,
        _ => return None,
    })
}

fn accident(transport: Option<Transport>, random: &mut Rng) -> Accident {
    match (transport, random.u8(..5)) {
        (Some(Transport::Tcp), 0..3) => Accident::Closes(pick(random, [0, 0, 300, 3000])),
        (Some(Transport::Tcp), 3) => Accident::Dies,
        (Some(Transport::Udp), 0 | 1) => {
            Accident::Muted(pick(random, [5000, 40_000, 40_000, 75_000]))
        }
        (Some(_), _) => Accident::Vanishes(pick(random, [None, None, Some(404), Some(481)])),
        (None, _) => Accident::Vanishes(None),
    }
}

/// Makes up a callee's charges, each with amounts of its own.
struct Prices<'a> {
    random: &'a mut Rng,
    is_pulses: bool,
    operators: u8,
    last_amount: u8,
}

impl<'a> Prices<'a> {
    fn new(random: &'a mut Rng) -> Self {
        Self {
            is_pulses: random.u8(..4) == 0,
            operators: random.u8(1..=2),
            last_amount: 0,
            random,
        }
    }

    fn steps(mut self) -> VecDeque<(Ms, Step)> {
        let mut steps = vec![Step::Ring(self.random.bool().then(|| self.tariff()))];
        for _ in 0..pick(self.random, [0, 0, 1, 2]) {
            steps.push(Step::Charge(self.tariff()));
        }
        if self.random.u8(..8) > 0 {
            steps.push(Step::Answer(self.random.bool().then(|| self.tariff())));
            for _ in 0..self.random.u8(..5) {
                steps.push(Step::Charge(match self.random.bool() {
                    true => self.tariff(),
                    false => self.add_on(),
                }));
            }
        }
        steps.push(Step::HangUp);
        steps.into_iter().map(|step| (self.gap(), step)).collect()
    }

    /// Often none, or whole seconds, so that events fall on each other and on the edges of units.
    fn gap(&mut self) -> Ms {
        match self.random.u8(..10) {
            0 | 1 => 0,
            2 => 1,
            3 => self.random.u64(..100),
            4 | 5 => 1000 * self.random.u64(1..5),
            _ => self.random.u64(..8000),
        }
    }

    fn pulses(&mut self) -> PulseUnits {
        self.last_amount += 1;
        PulseUnits(self.last_amount)
    }

    fn money(&mut self) -> Amount {
        Amount::new(self.pulses().0.into(), -2).unwrap()
    }

    fn add_on(&mut self) -> Message {
        let charge = match self.is_pulses {
            true => AddOnCharge::Pulse(self.pulses()),
            false => AddOnCharge::Currency(self.money()),
        };
        Message::AddOn(self.information(charge))
    }

    fn tariff(&mut self) -> Message {
        let pulses = |units, duration, random: &mut Rng| PulseSubtariff {
            units,
            duration,
            interval: ChargeUnitTimeInterval::from_millis(pick(random, [0, 0, 450, 1000, 2500]))
                .unwrap(),
        };
        let money = |amount, duration, random: &mut Rng| CurrencySubtariff {
            amount,
            duration,
            one_time: random.bool(),
        };
        let charge = match self.is_pulses {
            true => ChargingTariff::Pulse(self.sequence(Self::pulses, pulses).into()),
            false => ChargingTariff::Currency(self.sequence(Self::money, money).into()),
        };
        let mut crgt = self.information(charge);
        crgt.control.restart = self.random.bool();
        Message::Tariff(crgt)
    }

    fn sequence<S: Subtariff>(
        &mut self,
        amount: fn(&mut Self) -> S::Charge,
        subtariff: fn(S::Charge, TariffDuration, &mut Rng) -> S,
    ) -> Tariff<S> {
        let mut subtariffs = Subtariffs::default();
        for left in (0..pick(self.random, [1, 1, 2, 2, 3, 4])).rev() {
            let seconds = match left == 0 && self.random.bool() {
                true => 0,
                false => self.random.u16(1..6),
            };
            let duration = TariffDuration::new(seconds).unwrap();
            (subtariffs.push(subtariff(amount(self), duration, self.random))).unwrap();
        }
        Tariff {
            subtariffs,
            non_cyclic: self.random.bool(),
            attempt_charge: self.random.bool().then(|| amount(self)),
            setup_charge: self.random.bool().then(|| amount(self)),
        }
    }

    fn information<C>(&mut self, charge: C) -> ChargingInformation<C> {
        let network = format!("0.2.262.{}.7", self.random.u8(1..=self.operators));
        let origination = Reference::new(network.parse().unwrap(), 1);
        ChargingInformation::new(charge, Currency::EUR, origination)
    }
}
