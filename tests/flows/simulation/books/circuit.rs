//! An exchange's end of a circuit (Q.764).

use tariffgate_codec_asn1::Message;
use tariffgate_ss7::isup;

use super::book::Ms;
use super::line::{Heard, Line, Output, Signal};
use super::packet::{Packet, Protocol};
use crate::lab::{M, NUMBER, iam, rel};

const T1: Ms = 15_000;
/// How long an exchange that has vanished takes to come back and reset the circuit.
const RESTART: Ms = 25_000;

#[derive(Default)]
pub struct Circuit {
    cic: u16,
    state: State,
    output: Output,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum State {
    #[default]
    Unused,
    Busy,
    /// The REL or RSC is repeated then, unless the RLC has come.
    Clearing(M, Ms),
    DownUntil(Ms),
    Over,
}

impl Circuit {
    pub fn calling() -> Self {
        let mut circuit = Self {
            cic: 2,
            state: State::Busy,
            ..Self::default()
        };
        circuit.transmit(circuit.cic, &iam(NUMBER));
        circuit
    }

    fn transmit(&mut self, cic: u16, message: &isup::Message) {
        let octets = message.encode_without_cic().unwrap();
        let octets = [&cic.to_le_bytes(), &octets[..]].concat();
        self.output.packets.push(Packet::isup(octets.into()));
    }

    fn clear(&mut self, kind: M, now: Ms) {
        self.state = State::Clearing(kind, now + T1);
        match kind {
            M::REL => self.transmit(self.cic, &rel(16)),
            _ => self.transmit(self.cic, &isup::Message::new(kind)),
        }
    }
}

impl Line for Circuit {
    fn is_clear(&self) -> bool {
        self.state == State::Busy
    }

    fn send(&mut self, signal: Signal, message: Option<&Message>, _: Ms) {
        self.transmit(self.cic, &signal.isup(message));
    }

    fn hang_up(&mut self, now: Ms) {
        self.clear(M::REL, now);
    }

    fn vanish(&mut self, _: Option<u16>, now: Ms) {
        self.state = match self.state {
            State::Unused => State::Over,
            _ => State::DownUntil(now + RESTART),
        };
    }

    fn handle_packet(&mut self, packet: &Packet, _: Ms) {
        let Protocol::Isup(message) = &packet.protocol else {
            panic!("SIP on a circuit");
        };
        let (cic, heard) = (message.cic.get(), &mut self.output.heard);
        match (message.kind(), self.state) {
            (_, State::DownUntil(_)) => {}
            (M::IAM, State::Unused) => {
                (self.cic, self.state) = (cic, State::Busy);
                heard.push_back(Heard::Setup);
            }
            (M::REL | M::RSC, state) => {
                if state == State::Busy && cic == self.cic {
                    self.state = State::Over;
                    heard.push_back(Heard::Release);
                }
                self.transmit(cic, &isup::Message::new(M::RLC));
            }
            _ if cic != self.cic => {}
            (M::RLC, State::Clearing(..)) => self.state = State::Over,
            (kind, State::Busy) => {
                heard.extend(packet.messages.iter().cloned().map(Heard::Message));
                heard.extend(matches!(kind, M::ANM | M::CON).then_some(Heard::Answer));
            }
            _ => {}
        }
    }

    fn handle_timeout(&mut self, now: Ms) {
        match self.state {
            State::Clearing(kind, due) if due <= now => self.clear(kind, now),
            State::DownUntil(due) if due <= now => self.clear(M::RSC, now),
            _ => {}
        }
    }

    fn poll_timeout(&self) -> Option<Ms> {
        match self.state {
            State::Clearing(_, due) | State::DownUntil(due) => Some(due),
            _ => None,
        }
    }

    fn output(&mut self) -> &mut Output {
        &mut self.output
    }
}
