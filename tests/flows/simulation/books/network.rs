//! The two links of a call. They delay, lose, repeat and reorder messages, and note each on the
//! ladder.

use std::collections::BTreeSet;
use std::rc::Rc;

use fastrand::Rng;
use tariffgate_sip::{Flow, Transport};

use super::book::Ms;
use super::ladder::{Fate, Ladder, Rung, Way};
use super::packet::Packet;
use super::plan::{Plan, Script, Side, Weather};
use crate::lab::{CARRIER, IMS, udp};

const LISTENING_PORT: u16 = 5060;

pub struct Network {
    pub ladder: Ladder,
    links: [Link; 2],
    /// When something is to happen to a message, and its rung.
    flying: BTreeSet<(Ms, usize)>,
    random: Rng,
}

struct Link {
    transport: Option<Transport>,
    weather: Weather,
    /// By [`Way`]: the latest arrival so far, which only a datagram may overtake.
    last_arrival: [Ms; 2],
    /// The end's port in the connection that it sends on.
    port: Option<u16>,
    /// The last port that it has connected from, and the last whose connection has closed.
    opened: u16,
    closed: u16,
    refuses_until: Ms,
    muted_until: Ms,
}

impl Network {
    pub fn new(plan: &Plan, random: Rng) -> Self {
        let link = |script: &Script| Link {
            transport: script.transport,
            weather: script.weather,
            last_arrival: [0; 2],
            port: None,
            opened: 40_000,
            closed: 40_000,
            refuses_until: 0,
            muted_until: 0,
        };
        Self {
            ladder: Ladder::default(),
            links: plan.ends.each_ref().map(link),
            flying: BTreeSet::new(),
            random,
        }
    }

    pub fn send_to_gateway(&mut self, side: Side, packet: Packet, now: Ms) {
        let link = &mut self.links[side as usize];
        let flow = link.transport.map(|transport| {
            let mut flow = udp([IMS, CARRIER][side as usize]);
            if transport == Transport::Tcp {
                link.opened += u16::from(link.port.is_none());
                flow.remote.set_port(*link.port.get_or_insert(link.opened));
            }
            Flow { transport, ..flow }
        });
        self.send(side, Way::In, flow, packet, false, now);
    }

    pub fn send_to_end(&mut self, side: Side, flow: Option<Flow>, packet: Packet, now: Ms) {
        let link = &mut self.links[side as usize];
        let stream = flow.filter(|flow| flow.transport == Transport::Tcp);
        let is_refused = stream.is_some_and(|flow| match flow.remote.port() {
            LISTENING_PORT => now < link.refuses_until,
            port => port <= link.closed,
        });
        if stream.is_some() && !is_refused {
            link.port.get_or_insert(LISTENING_PORT);
        }
        self.send(side, Way::Out, flow, packet, is_refused, now);
    }

    fn send(
        &mut self,
        side: Side,
        way: Way,
        flow: Option<Flow>,
        packet: Packet,
        is_refused: bool,
        now: Ms,
    ) {
        let (link, packet) = (&mut self.links[side as usize], Rc::new(packet));
        let (weather, is_datagram) = (link.weather, link.transport == Some(Transport::Udp));
        let is_muted = way == Way::In && now < link.muted_until;
        let is_repeated = is_datagram && self.random.u8(..100) < weather.lost / 4;
        for _ in 0..=u8::from(is_repeated) {
            let mut at = now + weather.delay + self.random.u64(..=weather.jitter);
            if !is_datagram {
                at = at.max(link.last_arrival[way as usize]);
                link.last_arrival[way as usize] = at;
            }
            let fate = match is_muted || self.random.u8(..100) < weather.lost {
                true => Fate::Lost,
                false if is_refused => Fate::Returned(at),
                false => Fate::Arrived(at),
            };
            self.flying.insert((at, self.ladder.rungs.len()));
            self.ladder.rungs.push(Rung {
                sent: now,
                side,
                way,
                flow,
                packet: packet.clone(),
                fate,
                found_call: false,
            });
        }
    }

    pub fn mute(&mut self, side: Side, until: Ms) {
        self.links[side as usize].muted_until = until;
    }

    /// The end closes its connections. The gateway learns of only some of the messages that they
    /// still held, since it had written the others.
    pub fn close(&mut self, side: Side, refuses_until: Ms) {
        let link = &mut self.links[side as usize];
        (link.port, link.closed, link.refuses_until) = (None, link.opened, refuses_until);
        for (at, index) in &self.flying {
            let rung = &mut self.ladder.rungs[*index];
            if (rung.side, rung.way) == (side, Way::Out) {
                rung.fate = [Fate::Lost, Fate::Returned(*at)][self.random.usize(..2)];
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<Ms> {
        self.flying.first().map(|(at, _)| *at)
    }

    /// The next message whose fate is due.
    pub fn poll_rung(&mut self, now: Ms) -> Option<&mut Rung> {
        self.poll_timeout().filter(|at| *at <= now)?;
        Some(&mut self.ladder.rungs[self.flying.pop_first()?.1])
    }
}
