//! The network's own facts: every message of a call, when it left, and what became of it.

use std::collections::BTreeSet;
use std::fmt;
use std::rc::Rc;

use tariffgate_sip::{Flow, Message, Method};

use super::book::{Entry, Ms};
use super::packet::Packet;
use super::plan::Side;

/// 64*T1.
const TRANSACTION_TIMEOUT: Ms = 32_000;

#[derive(Default)]
pub struct Ladder {
    pub rungs: Vec<Rung>,
}

pub struct Rung {
    pub sent: Ms,
    pub side: Side,
    pub way: Way,
    /// As the gateway sees it. `None` on a circuit.
    pub flow: Option<Flow>,
    pub packet: Rc<Packet>,
    pub fate: Fate,
    /// The call had no record yet when it arrived.
    pub found_call: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    /// To the gateway.
    In,
    Out,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Arrived(Ms),
    Lost,
    /// The gateway was told then that it could not be delivered.
    Returned(Ms),
}

impl Rung {
    pub fn arrival(&self) -> Option<Ms> {
        match self.fate {
            Fate::Arrived(at) => Some(at),
            _ => None,
        }
    }
}

impl Ladder {
    pub fn on(&self, side: Side, way: Way) -> impl Iterator<Item = &Rung> {
        (self.rungs.iter()).filter(move |it| (it.side, it.way) == (side, way))
    }

    pub fn carrying(&self, side: Side, way: Way, entry: &Entry) -> impl Iterator<Item = &Rung> {
        (self.on(side, way)).filter(move |it| it.packet.entries.contains(entry))
    }

    /// When this side's copies of `entry` reached the gateway, while it still had the call.
    pub fn arrivals(&self, side: Side, entry: &Entry) -> impl Iterator<Item = Ms> {
        (self
            .carrying(side, Way::In, entry)
            .filter(|it| it.found_call))
        .filter_map(Rung::arrival)
    }

    /// When this side's requests with this method reached the gateway.
    pub fn requests(&self, side: Side, method: Method) -> impl Iterator<Item = Ms> {
        (self.on(side, Way::In))
            .filter(move |it| it.packet.is_request(method))
            .filter_map(Rung::arrival)
    }

    /// When the gateway first had a response with a tag from this side, if that is a SIP callee.
    pub fn dialog_since(&self, side: Side) -> Option<Ms> {
        let is_tagged = |it: &Message| it.method() == Method::Invite && it.status() > Some(100);
        (self
            .on(side, Way::In)
            .filter(|it| it.packet.as_sip().is_some_and(is_tagged)))
        .filter_map(Rung::arrival)
        .min()
    }

    /// When an ACK to this side came back. That is a doubt unless the ACK has another way to go.
    pub fn returned_acks(&self, side: Side) -> impl Iterator<Item = Ms> {
        (self.on(side, Way::Out)).filter_map(|it| match it.fate {
            Fate::Returned(at) if it.packet.is_request(Method::Ack) => Some(at),
            _ => None,
        })
    }

    /// When the gateway had cause to doubt that this side was still there: after the `answer`, a
    /// request timed out, could not be delivered, or had a status that destroys a dialog.
    pub fn doubts(&self, side: Side, answer: Ms) -> Vec<Ms> {
        let mut doubts = Vec::new();
        let mut branches = BTreeSet::new();
        for rung in self.on(side, Way::Out) {
            let Some(request) = rung.packet.as_sip() else {
                continue;
            };
            let asks = [Method::Info, Method::Update, Method::Options];
            let is_new = asks.iter().any(|it| rung.packet.is_request(*it))
                && branches.insert(request.branch());
            if !is_new {
                continue;
            }
            // The gateway may try another connection before it gives up.
            let copies = self.on(side, Way::Out).filter(|it| {
                it.packet.is_request(request.method())
                    && it
                        .packet
                        .as_sip()
                        .is_some_and(|it| it.branch() == request.branch())
            });
            if let Some(Fate::Returned(at)) = copies.last().map(|it| it.fate) {
                doubts.push(at);
                continue;
            }
            let responses = self.on(side, Way::In).filter_map(|it| {
                let response = it.packet.as_sip()?;
                (response.branch() == request.branch())
                    .then_some((it.arrival()?, response.status()?))
            });
            let timeout = (rung.sent + TRANSACTION_TIMEOUT, 408);
            let (at, status) = responses.fold(timeout, std::cmp::min);
            // A 481 to an early request speaks of the early dialog alone.
            let is_stale = status == 481 && rung.sent < answer;
            doubts.extend((matches!(status, 404 | 408 | 481) && !is_stale).then_some(at));
        }
        doubts.retain(|at| *at >= answer);
        doubts
    }
}

impl fmt::Display for Ladder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for rung in &self.rungs {
            let arrow = match (rung.side, rung.way) {
                (Side::Phone, Way::In) => "phone --> gateway",
                (Side::Phone, Way::Out) => "phone <-- gateway",
                (Side::Exchange, Way::In) => "          gateway <-- exchange",
                (Side::Exchange, Way::Out) => "          gateway --> exchange",
            };
            let fate = format!("{:?}", rung.fate);
            writeln!(f, "{:>8} {arrow:30} {fate:15} {}", rung.sent, rung.packet)?;
        }
        Ok(())
    }
}
