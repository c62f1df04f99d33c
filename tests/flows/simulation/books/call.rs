//! One call between a phone and an exchange, through a gateway of its own, in virtual time.

use std::fmt;
use std::time::Duration;

use fastrand::Rng;
use tariffgate_engine::call::Now;
use tariffgate_engine::records::Record;
use tariffgate_sip::Transport;

use super::book::Ms;
use super::end::End;
use super::ladder::{Fate, Way};
use super::network::Network;
use super::packet::Packet;
use super::plan::{Accident, Plan, Side};
use crate::lab::{CARRIER, GATEWAY, IMS, Lab, PSTN, Sent, Setup, transfer, udp};

pub const SIDES: [Side; 2] = [Side::Phone, Side::Exchange];
/// Longer than a call lasts that only the session timer ends.
const LONGEST: Ms = 7_200_000;

pub struct Call {
    pub plan: Plan,
    /// By [`Side`].
    pub ends: [End; 2],
    pub network: Network,
    pub start: Now,
    /// The accident that has happened to an end during the call.
    pub accident: Option<(Side, Ms, Accident)>,
    /// When the gateway wrote the record.
    pub recorded: Option<Ms>,
    lab: Lab,
    now: Ms,
}

impl Call {
    pub fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(tariffgate_sip::digest(seed));
        let mut plan = Plan::new(&mut random);
        let lab = setup(&plan).seed(seed).start();
        let start = lab.now();
        let ends = SIDES.map(|side| {
            let (calls, script) = (side == plan.caller, &mut plan.ends[side as usize]);
            End::new(side, calls, script, start.instant, random.fork())
        });
        Self {
            network: Network::new(&plan, random),
            plan,
            ends,
            start,
            accident: None,
            lab,
            now: 0,
            recorded: None,
        }
    }

    /// Plays the call until no message or timer is left, checks that nothing else is, and gives
    /// the records.
    pub fn play(&mut self) -> Vec<Record> {
        let mut steps = 0;
        while let Some((due, turn)) = self.next_turn() {
            steps += 1;
            assert!(due < LONGEST && steps < 10_000, "the call does not end");
            (self.lab).skip(Duration::from_millis(due.saturating_sub(self.now)));
            self.now = self.now.max(due);
            match turn {
                Turn::Network => self.deliver(),
                Turn::Gateway => (self.lab.engine).handle_timeouts(0, 1, self.lab.now().instant),
                Turn::End(side) => self.ends[side as usize].handle_timeout(self.now),
                Turn::Accident(side) => self.befall(side),
            }
        }
        assert!(
            !self.ends.iter().any(End::is_in_call),
            "an end is still in the call"
        );
        self.lab.finish()
    }

    /// Sends all that waits, and says who is to act next.
    fn next_turn(&mut self) -> Option<(Ms, Turn)> {
        while let Some(sent) = self.lab.wire.pop() {
            let (side, flow, packet) = match sent {
                Sent::Sip(flow, raw) if flow.remote.ip() == udp(IMS).remote.ip() => {
                    (Side::Phone, Some(flow), Packet::sip(raw))
                }
                Sent::Sip(flow, raw) => (Side::Exchange, Some(flow), Packet::sip(raw)),
                Sent::Isup(transfer) => (Side::Exchange, None, Packet::isup(transfer.payload)),
                Sent::Mgcp(..) => panic!("MGCP without a media gateway"),
            };
            self.network.send_to_end(side, flow, packet, self.now);
        }
        for side in SIDES {
            for packet in self.ends[side as usize].take_packets() {
                self.network.send_to_gateway(side, packet, self.now);
            }
        }
        if self.recorded.is_none() && !self.lab.records().is_empty() {
            self.recorded = Some(self.now);
        }
        let gateway = self.lab.engine.poll_timeout();
        let gateway = gateway.map(|at| (at - self.start.instant).as_micros().div_ceil(1000) as Ms);
        let end = |side: Side| (self.ends[side as usize].poll_timeout(), Turn::End(side));
        let accident = |side: Side| {
            let due = self.plan.ends[side as usize].accident.map(|(at, _)| at);
            (due, Turn::Accident(side))
        };
        let turns = [
            (self.network.poll_timeout(), Turn::Network),
            (gateway, Turn::Gateway),
        ];
        (turns
            .into_iter()
            .chain(SIDES.map(end))
            .chain(SIDES.map(accident)))
        .filter_map(|(due, turn)| Some((due?, turn)))
        .min_by_key(|(due, _)| *due)
    }

    fn deliver(&mut self) {
        let (engine, now) = (&self.lab.engine, self.lab.now());
        let rung = self.network.poll_rung(self.now).unwrap();
        let octets = rung.packet.octets.clone();
        rung.found_call = self.recorded.is_none();
        match (rung.fate, rung.way, rung.flow) {
            (Fate::Lost, ..) => {}
            (Fate::Returned(_), _, flow) => {
                engine.handle_undeliverable(flow.unwrap(), &octets, now.instant);
            }
            (_, Way::In, Some(flow)) => engine.handle_sip(flow, octets, false, now),
            (_, Way::In, None) => engine.handle_transfer(&transfer(PSTN, octets), false, now),
            (_, Way::Out, _) => self.ends[rung.side as usize].handle_packet(&rung.packet, self.now),
        }
    }

    fn befall(&mut self, side: Side) {
        let (_, accident) = self.plan.ends[side as usize].accident.take().unwrap();
        let (end, now) = (&mut self.ends[side as usize], self.now);
        if !end.is_in_call() {
            return;
        }
        self.accident = Some((side, now, accident));
        match accident {
            Accident::Closes(outage) => self.network.close(side, now + outage),
            Accident::Muted(outage) => self.network.mute(side, now + outage),
            Accident::Vanishes(status) => end.vanish(status, now),
            Accident::Dies => {
                self.network.close(side, Ms::MAX);
                end.vanish(None, now);
            }
        }
    }

    /// When this end forgot the call, if it did.
    pub fn vanished(&self, side: Side) -> Option<Ms> {
        let (victim, at, accident) = self.accident?;
        (victim == side && matches!(accident, Accident::Vanishes(_) | Accident::Dies)).then_some(at)
    }
}

/// In one millisecond, they act in this order.
enum Turn {
    Network,
    Gateway,
    End(Side),
    Accident(Side),
}

fn setup(plan: &Plan) -> Setup {
    // The session timer ends a call whose BYE never arrives.
    let peer = |transport, address| match transport {
        Transport::Udp => format!("address = 'udp:{address}'\nsession_expires = 600"),
        _ => format!("address = 'tcp:{address}'\nsession_expires = 600"),
    };
    let [phone, exchange] = &plan.ends;
    let setup = Setup::new()
        .sip(&format!("listen = ['udp:{GATEWAY}', 'tcp:{GATEWAY}']"))
        .peer(&peer(phone.transport.unwrap(), IMS))
        .charging(match plan.releases_on_failure {
            true => "on_failure = 'release'",
            false => "",
        });
    match exchange.transport {
        Some(transport) => setup.sip_i(&peer(transport, CARRIER)),
        None => setup.trunk("circuits = '1-2'\nreset_at_start = false"),
    }
}

impl fmt::Display for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { plan, accident, .. } = self;
        writeln!(f, "caller: {:?}; accident: {accident:?}", plan.caller)?;
        write!(f, "{}", self.network.ladder)?;
        for side in SIDES {
            let (script, end) = (&plan.ends[side as usize], &self.ends[side as usize]);
            let (transport, quirk) = (script.transport, script.quirk);
            write!(f, "{side:?} ({transport:?}, {quirk:?}):\n{}", end.book)?;
        }
        for record in self.lab.records() {
            let json = serde_json::to_string(&record).unwrap();
            writeln!(f, "{}", json.replace("{\"at\"", "\n  {\"at\""))?;
        }
        Ok(())
    }
}
