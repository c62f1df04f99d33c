//! A network that loses, repeats, reorders and damages messages.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use fastrand::Rng;
use tariffgate_ss7::isup;

/// What the network does to messages. The shares are of 1.
#[derive(Clone, Copy, Default)]
pub struct Weather {
    pub datagram_loss: f64,
    pub isup_loss: f64,
    pub duplication: f64,
    /// Of the SIP and ISUP messages for a gateway.
    pub damage: f64,
    /// Circuit resets a second, from either side.
    pub resets: f64,
}

/// Where a message is going. A number names a gateway.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hop {
    SipIn(usize),
    SipOut(usize),
    SipI(usize),
    IsupIn,
    IsupOut,
    MgcpIn,
    MgcpOut,
}

pub struct Network {
    pub weather: Weather,
    pub now: Duration,
    random: Rng,
    serial: u64,
    flying: BTreeMap<(Duration, u64), (Hop, Bytes)>,
}

impl Network {
    pub fn new(weather: Weather, random: Rng) -> Self {
        Self {
            weather,
            now: Duration::ZERO,
            random,
            serial: 0,
            flying: BTreeMap::new(),
        }
    }

    pub fn send(&mut self, hop: Hop, mut octets: Bytes) {
        let is_isup = matches!(hop, Hop::IsupIn | Hop::IsupOut);
        let loss = if is_isup {
            self.weather.isup_loss
        } else {
            self.weather.datagram_loss
        };
        // ISUP cannot tell a repeated charging message from a new one, and MTP repeats none.
        let may_repeat =
            !is_isup || isup::Message::decode(&octets).is_ok_and(|it| it.segments().count() == 0);
        let copies = 1 + usize::from(may_repeat && self.random.f64() < self.weather.duplication);
        let is_inward = matches!(hop, Hop::SipIn(_) | Hop::SipI(_) | Hop::IsupIn);
        if is_inward && self.random.f64() < self.weather.damage {
            // A message on another CIC would rightly be that circuit's.
            let kept = if is_isup { 2 } else { 0 };
            octets = self.damage(&octets, kept);
        }
        for _ in 0..copies {
            let delay = match self.random.u8(..20) {
                _ if is_isup => 20,
                0 => self.random.u64(..1500),
                _ => self.random.u64(..80),
            };
            if self.random.f64() >= loss {
                self.serial += 1;
                let at = self.now + Duration::from_millis(delay);
                self.flying.insert((at, self.serial), (hop, octets.clone()));
            }
        }
    }

    fn damage(&mut self, octets: &[u8], kept: usize) -> Bytes {
        let (mut octets, random) = (octets.to_vec(), &mut self.random);
        for _ in 0..random.u8(1..4) {
            let at = random.usize(kept..octets.len());
            let end = (at + random.usize(1..40)).min(octets.len());
            match random.u8(..6) {
                0 => octets[at] = random.u8(..),
                1 => octets[at] ^= 1 << random.u8(..8),
                2 => octets[at] = *random.choice(b"\0\xFF\r\n:;,<>\"%09").unwrap(),
                3 => octets.truncate(at + 1),
                4 => drop(octets.drain(at + 1..end)),
                _ => drop(octets.splice(at..at, octets[at..end].to_vec())),
            }
        }
        octets.into()
    }

    /// The messages that have arrived, in order.
    pub fn arrivals(&mut self) -> Vec<(Hop, Bytes)> {
        let later = self.flying.split_off(&(self.now, u64::MAX));
        std::mem::replace(&mut self.flying, later)
            .into_values()
            .collect()
    }

    pub fn is_empty(&self) -> bool {
        self.flying.is_empty()
    }
}
