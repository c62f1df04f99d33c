//! Which end holds a call on a circuit.

use std::time::Instant;

use crate::call::leg::Legs;
use crate::media::Direction;

#[derive(Default)]
pub struct Hold {
    /// Whether the exchange has been told that the SIP peer holds the call.
    is_by_peer: bool,
    is_by_exchange: bool,
}

impl Hold {
    pub fn set_by_exchange(&mut self, is_held: bool) {
        self.is_by_exchange = is_held;
    }

    /// Takes what the peer's offer has agreed. While we hold the peer we do not receive, so only
    /// our not sending is its doing.
    pub fn follow_offer(&mut self, agreed: Direction, legs: &mut Legs, now: Instant) {
        let is_held = !agreed.sends();
        if std::mem::replace(&mut self.is_by_peer, is_held) != is_held
            && let Some(isup) = legs.isup_mut()
        {
            isup.notify_hold(is_held, now);
        }
    }

    /// Some phones answer our hold with `inactive`, and do not mean to hold in their turn.
    pub fn follow_answer(&mut self, agreed: Direction, legs: &mut Legs, now: Instant) {
        if agreed.sends() || !self.is_by_exchange {
            self.follow_offer(agreed, legs, now);
        }
    }
}
