//! The state and the timers of a call that has not been answered.

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use tariffgate_ss7::isup::CalledStatus;

use super::parties::Parties;
use super::{Call, Context, Side};
use crate::config::{Peer, Trunk};
use crate::media::Received;

/// What a call needs until it is answered.
#[derive(Default)]
pub(super) struct Setup {
    pub parties: Parties,
    /// The choices that remain. The last is the one being tried.
    pub trunks: Vec<Arc<Trunk>>,
    pub peers: Vec<Arc<Peer>>,
    pub attempts: u8,
    /// The SDP of the caller's INVITE.
    pub offer: Option<Bytes>,
    /// The same, read for a circuit.
    pub read_offer: Option<Received>,
    /// The caller's answer to an offer that was passed on to it, for a callee that asks later.
    pub answer: Option<Bytes>,
    /// Whether the bearer is 64 kbit/s unrestricted.
    pub is_unrestricted: bool,
    /// Whether the called leg has sent anything, after which the call stays on it.
    pub is_heard: bool,
    /// The provisional response that a SIP caller is owed.
    pub progress: Option<u16>,
    /// What an ISUP caller has been told.
    pub is_alerted: bool,
    pub has_early_media: bool,
    pub failover_at: Option<Instant>,
    pub acm_at: Option<Instant>,
    pub give_up_at: Option<Instant>,
}

impl Setup {
    pub fn poll_timeout(&self) -> Option<Instant> {
        let timers = [self.failover_at, self.acm_at, self.give_up_at];
        timers.into_iter().flatten().min()
    }
}

impl Call {
    pub(super) fn handle_setup_timeout(&mut self, cx: &mut Context<'_>) {
        let Some(setup) = &mut self.setup else { return };
        let [fails_over, acm_is_due, gives_up] = [
            &mut setup.failover_at,
            &mut setup.acm_at,
            &mut setup.give_up_at,
        ]
        .map(|timer| timer.take_if(|at| *at <= cx.now).is_some());
        let called = self.caller.other();
        if fails_over
            && self
                .sip_leg(called)
                .is_some_and(|sip| sip.session.awaits_first_response())
        {
            match called {
                Side::Sip => self.try_next_peer(cx),
                Side::Isup => self.try_next_trunk(cx),
            };
        }
        if acm_is_due {
            self.complete_address(CalledStatus::NO_INDICATION, false, cx);
        }
        if gives_up {
            self.release(19, "there was no answer within T9", cx);
        }
    }
}
