//! Gateways, an exchange, a media gateway and SIP phones, on one bad network.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Barrier;
use std::time::Duration;

use bytes::Bytes;
use fastrand::Rng;

use tariffgate::simulator::{Exchange, Observe, Outgoing, Scenario, Seconds};
use tariffgate_engine::call::Now;
use tariffgate_engine::{CircuitCommand, Engine};
use tariffgate_sip::Message;
use tariffgate_ss7::Transfer;

use super::network::{Hop, Network, Weather};
use super::phone::Phone;
use crate::lab::*;

const SCENARIO: &str = "
circuits = '2-120'
[incoming]
ring = 1.5
hold = 12
send = [
    { tariff = { price = '0 EUR per minute', setup = '10 EUR' } },
    { add_on = '0.01 EUR' },
    { add_on = '0.10 EUR', after = 2 },
    { add_on = '1.00 EUR', after = 2 },
]";
const CALLS_PER_SECOND: f64 = 12.0;
const MEDIA_GATEWAY: &str = "192.0.2.10:2427";

pub struct World {
    /// One that has circuits to the exchange, or two with a SIP-I trunk between them.
    pub gateways: Vec<Lab>,
    /// Whether SIP and ISUP reach the gateway on two threads.
    pub is_threaded: bool,
    /// The gateway and Call-ID of each INVITE that has passed between a phone and a gateway.
    pub invites: BTreeSet<(usize, String)>,
    exchange: Option<Exchange>,
    phones: BTreeMap<(usize, String), Phone>,
    network: Network,
    random: Rng,
    placed: u32,
}

impl World {
    pub fn with_circuits(weather: Weather, seed: u64) -> Self {
        let lab = Setup::new()
            .trunk("circuits = '1-120'")
            .mgcp()
            .seed(seed)
            .start();
        let scenario: Scenario = toml::from_str(SCENARIO).unwrap();
        let Now { instant, utc } = lab.now();
        let mut exchange = Exchange::new(&scenario, Observe::Calls, instant, utc).unwrap();
        exchange.handle_link(true, instant);
        Self::new(vec![lab], Some(exchange), weather, seed)
    }

    pub fn with_sip_i(weather: Weather, seed: u64) -> Self {
        // A phone whose damaged BYE is refused does not send another. If that happens at both ends of
        // a call, only a session timer ends it.
        let setup = Setup::new().peer("session_expires = 90").sip_i("");
        let gateway = |seed| setup.clone().seed(seed).start();
        Self::new(vec![gateway(seed), gateway(!seed)], None, weather, seed)
    }

    fn new(gateways: Vec<Lab>, exchange: Option<Exchange>, weather: Weather, seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        Self {
            gateways,
            is_threaded: false,
            invites: BTreeSet::new(),

            exchange,
            phones: BTreeMap::new(),
            network: Network::new(weather, random.fork()),
            random,
            placed: 0,
        }
    }

    /// Places calls, and goes on in the same weather until they and all their timers have ended.
    pub fn run(&mut self, calls: u32) {
        let tick = Duration::from_millis(if self.is_threaded { 100 } else { 20 });
        let mut pending = 0.0;
        while self.placed < calls {
            pending += CALLS_PER_SECOND * tick.as_secs_f64();
            while pending >= 1.0 {
                pending -= 1.0;
                self.place();
            }
            if self.random.f64() < self.network.weather.resets * tick.as_secs_f64() {
                self.reset();
            }
            self.step(tick);
        }
        let end = self.network.now + Duration::from_secs(900);
        while self.network.now < end {
            let is_quiet = self.network.is_empty() && self.phones.is_empty();
            self.step(if is_quiet {
                Duration::from_secs(1)
            } else {
                tick
            });
        }
        assert!(self.phones.is_empty(), "a phone is still in its call");
        assert!(
            self.exchange.as_ref().is_none_or(Exchange::is_idle),
            "the exchange has a call"
        );
    }

    fn place(&mut self) {
        self.placed += 1;
        let (number, now) = (
            format!("900{:06}", self.placed),
            self.gateways[0].now().instant,
        );
        if let Some(exchange) = self.exchange.as_mut().filter(|_| self.random.bool()) {
            let mut within = |most| Seconds(Duration::from_millis(self.random.u64(1..most)));
            let outgoing = Outgoing {
                called: number.parse().unwrap(),
                hold: within(20_000),
                abandon: Some(within(30_000)),
                ..Outgoing::default()
            };
            // It fails while all circuits are busy.
            let _ = exchange.place(&outgoing, now);
        } else {
            let index = self.random.usize(..self.gateways.len());
            let now = self.gateways[index].now().instant;
            let phone = Phone::caller(&number, &format!("+49{number}"), &mut self.random, now);
            self.phones.insert((index, number), phone);
        }
    }

    fn reset(&mut self) {
        let (lab, first) = (&self.gateways[0], self.random.u16(2..115));
        if self.exchange.is_none() {
        } else if self.random.bool() {
            self.network.send(
                Hop::IsupIn,
                [&first.to_le_bytes()[..], &[M::RSC.0]].concat().into(),
            );
        } else {
            let circuits = format!("{first}-{}", first + self.random.u16(..5))
                .parse()
                .unwrap();
            let trunk = lab.engine.trunks().to(point_code(PSTN)).unwrap();
            (lab.engine).supervise(trunk, &circuits, CircuitCommand::Reset, lab.now().instant);
        }
    }

    fn step(&mut self, tick: Duration) {
        self.network.now += tick;
        self.gateways.iter().for_each(|lab| lab.skip(tick));
        let arrivals = self.network.arrivals();
        for (hop, octets) in &arrivals {
            self.arrive(*hop, octets);
        }
        for (index, lab) in self.gateways.iter().enumerate() {
            let (engine, now) = (&lab.engine, lab.now());
            let work = |worker| work(engine, (index, worker), &arrivals, now);
            if self.is_threaded {
                let start = Barrier::new(2);
                let together = |worker| {
                    start.wait();
                    work(worker);
                };
                std::thread::scope(|scope| {
                    scope.spawn(|| together(0));
                    together(1);
                });
            } else {
                (0..2).for_each(work);
            }
            while let Some(sent) = lab.wire.pop() {
                match sent {
                    Sent::Sip(flow, raw) if flow == udp(CARRIER) => {
                        self.network.send(Hop::SipI(1 - index), raw)
                    }
                    Sent::Sip(_, raw) => self.network.send(Hop::SipOut(index), raw),
                    Sent::Isup(transfer) => self.network.send(Hop::IsupOut, transfer.payload),
                    Sent::Mgcp(_, command) => self.network.send(Hop::MgcpOut, command),
                }
            }
        }
        self.run_exchange();
        self.phones.retain(|(index, _), phone| {
            for raw in phone.run(self.gateways[*index].now().instant) {
                self.network.send(Hop::SipIn(*index), raw);
            }
            !phone.is_done()
        });
    }

    /// Gives a message to a far end, or notes an INVITE on its way in.
    fn arrive(&mut self, hop: Hop, octets: &Bytes) {
        let lab = &self.gateways[0];
        match hop {
            Hop::SipIn(index) if octets.starts_with(b"INVITE tel:") => {
                let call_id = Message::parse(octets.clone()).map(|it| it.call_id().to_owned());
                self.invites
                    .extend(call_id.ok().map(|call_id| (index, call_id)));
            }
            Hop::SipOut(index) => {
                let Ok(message) = Message::parse(octets.clone()) else {
                    return assert!(self.network.weather.damage > 0.0, "malformed: {octets:?}");
                };
                let (key, now) = (
                    (index, message.call_id().to_owned()),
                    self.gateways[index].now().instant,
                );
                if let Some(phone) = self.phones.get_mut(&key) {
                    phone.receive(message, now);
                } else if message.is_new_invite() && self.invites.insert(key.clone()) {
                    let phone = Phone::callee(&message, &mut self.random, now);
                    self.phones.extend(phone.map(|phone| (key, phone)));
                } else if let Some((_, refusal)) = message.reply_to_stray(udp(GATEWAY), "") {
                    self.network.send(Hop::SipIn(index), refusal);
                }
            }
            Hop::IsupOut => {
                let inward = transfer(PSTN, octets.clone());
                let outward = Transfer::isup(
                    inward.dpc,
                    inward.opc,
                    inward.network_indicator,
                    inward.payload,
                );
                (self.exchange.as_mut().unwrap()).handle_transfer(&outward, lab.now().instant);
            }
            Hop::MgcpOut => {
                if let Some(response) = lab.media.borrow_mut().take(octets) {
                    self.network.send(Hop::MgcpIn, response.into());
                }
            }
            _ => {}
        }
    }

    fn run_exchange(&mut self) {
        let Some(exchange) = &mut self.exchange else {
            return;
        };
        exchange.handle_timeout(self.gateways[0].now().instant);
        while let Some(transfer) = exchange.poll_transmit() {
            self.network.send(Hop::IsupIn, transfer.payload);
        }
        while exchange.poll_event().is_some() {}
    }
}

/// One worker's share of a step: ISUP for the first, and the datagrams for the second.
fn work(engine: &Engine, (gateway, worker): (usize, usize), arrivals: &[(Hop, Bytes)], now: Now) {
    for (hop, octets) in arrivals.iter().cloned() {
        match (hop, worker) {
            (Hop::IsupIn, 0) => engine.handle_transfer(&transfer(PSTN, octets), false, now),
            (Hop::SipIn(to), 1) if to == gateway => engine.handle_sip(udp(IMS), octets, false, now),
            (Hop::SipI(to), 1) if to == gateway => {
                engine.handle_sip(udp(CARRIER), octets, false, now)
            }
            (Hop::MgcpIn, 1) => {
                engine.handle_mgcp(MEDIA_GATEWAY.parse().unwrap(), &octets, now.instant)
            }
            _ => {}
        }
    }
    engine.handle_timeouts(worker, 2, now.instant);
}
