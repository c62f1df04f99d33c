//! The two legs of a call. One speaks SIP, with tariffs as XML. The other speaks ISUP, with
//! tariffs in APM, and rides on a circuit or in a SIP-I session.
//!
//! | module | job |
//! |---|---|
//! | `event` | what a leg tells the call |
//! | `end_to_end` | early causes and user-to-user information, on their way to the other leg |
//! | `incoming` | the caller's leg, from its INVITE or IAM |
//! | `sip`, `early` | a SIP session, and its first INVITE |
//! | `packing` | tariffs and advice as the body of a SIP message |
//! | `sip_event` | reading a session's messages, for SIP and SIP-I alike |
//! | `charging_vector` | the operator that a callee names |
//! | `isup` | the ISUP procedures, and their circuit |
//! | `isup_event` | reading ISUP messages |
//! | `keys` | key presses that wait for an INFO |
//! | `sip_i` | ISUP in SIP bodies |
//! | `clearing` | a leg that outlives its call |

mod charging_vector;
mod clearing;
mod early;
mod end_to_end;
mod event;
mod incoming;
mod isup;
mod isup_event;
mod keys;
mod packing;
mod sip;
mod sip_event;
mod sip_i;
#[cfg(test)]
mod tests;

use std::time::Instant;

use bytes::Bytes;
use tariffgate_sip::Answer;

pub use charging_vector::TermIoi;
pub use clearing::ClearingLeg;
use end_to_end::EndToEnd;
pub use event::{Kind, LegEvent, Reply, Retry, SdpEvent, Setup};
pub use incoming::Incoming;
pub use isup::IsupLeg;
pub use sip::{SipLeg, with_sdp};
pub use sip_event::Refusal;

use super::charging::{Reception, Standing, Verdict};
use super::{Context, Input, Release, Side};
use crate::records::CallDetails;

/// The called leg is missing until the call is routed, and between attempts.
pub struct Legs {
    caller: Side,
    sip: Option<Box<SipLeg>>,
    isup: Option<Box<IsupLeg>>,
}

impl Legs {
    pub fn caller(&self) -> Side {
        self.caller
    }

    pub fn sip(&self) -> Option<&SipLeg> {
        self.sip.as_deref()
    }

    pub fn sip_mut(&mut self) -> Option<&mut SipLeg> {
        self.sip.as_deref_mut()
    }

    pub fn set_sip(&mut self, sip: SipLeg) {
        self.sip = Some(Box::new(sip));
    }

    pub fn take_sip(&mut self) -> Option<Box<SipLeg>> {
        self.sip.take()
    }

    pub fn isup(&self) -> Option<&IsupLeg> {
        self.isup.as_deref()
    }

    pub fn isup_mut(&mut self) -> Option<&mut IsupLeg> {
        self.isup.as_deref_mut()
    }

    pub fn set_isup(&mut self, isup: IsupLeg) {
        self.isup = Some(Box::new(isup));
    }

    pub fn take_isup(&mut self) -> Option<Box<IsupLeg>> {
        self.isup.take()
    }

    /// The SIP session on one side. The ISUP side has one only on a SIP-I trunk.
    pub fn session(&mut self, side: Side) -> Option<&mut SipLeg> {
        match side {
            Side::Sip => self.sip_mut(),
            Side::Isup => self.isup_mut()?.session_mut(),
        }
    }

    pub fn sessions(&self) -> impl Iterator<Item = &SipLeg> {
        (self.sip().into_iter()).chain(self.isup().and_then(IsupLeg::session))
    }

    fn session_on(&self, side: Side) -> Option<&SipLeg> {
        match side {
            Side::Sip => self.sip(),
            Side::Isup => self.isup()?.session(),
        }
    }

    /// Whether the caller has been sent a 200, and may yet acknowledge it or show that it missed it.
    pub fn awaits_ack(&self, now: Instant) -> bool {
        let caller = self.session_on(self.caller).filter(|sip| sip.is_up());
        caller.is_some_and(|sip| sip.session().answer_state(now) == Answer::Sent)
    }

    /// What bears on how much of the call is charged.
    pub fn standing(&self, cx: &Context<'_>) -> Standing {
        let doubt = |side| {
            let age = cx.now - self.session_on(side)?.session().doubted_since()?;
            Some((side, cx.utc.checked_sub(age).ok()?))
        };
        let caller = self.session_on(self.caller);
        Standing {
            answer: match caller.map(|sip| sip.session().answer_state(cx.now)) {
                None | Some(Answer::Acknowledged) => Reception::Had,
                Some(Answer::Sent) => Reception::Unconfirmed,
                Some(Answer::Unsent | Answer::Missed) => Reception::Missed,
            },
            doubt: ([Side::Sip, Side::Isup].into_iter().filter_map(doubt)).min_by_key(|it| it.1),
            is_body_queued: self.sip().is_some_and(SipLeg::has_queued_info),
            queued_requests: self.isup().map_or(0, IsupLeg::queued_requests),
        }
    }

    /// Gives an input to the leg that it is meant for. A timeout is meant for both.
    pub fn handle(&mut self, input: &Input<'_>, cx: &Context<'_>) {
        if let Some(sip) = self.sip_mut().filter(|sip| sip.is_meant(input)) {
            sip.handle(input, cx);
        }
        if let Some(isup) = self.isup_mut().filter(|isup| isup.is_meant(input)) {
            isup.handle(input, cx);
        }
    }

    /// `details` names the call in the log.
    pub fn poll_event(
        &mut self,
        details: &CallDetails,
        cx: &Context<'_>,
    ) -> Option<(Side, LegEvent)> {
        if let Some(event) = self
            .isup_mut()
            .and_then(|it| it.poll_event(details, cx.now))
        {
            return Some((Side::Isup, event));
        }
        let sip = self.sip_mut()?;
        let event = sip_event::read(sip.poll_session()?, sip, Side::Sip, cx.now);
        Some((Side::Sip, event))
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let sip = self.sip().and_then(SipLeg::poll_timeout);
        (sip.into_iter()
            .chain(self.isup().and_then(IsupLeg::poll_timeout)))
        .min()
    }

    /// Has the leg on side `to` send this with its next progress, answer or release.
    pub fn pass_on(&mut self, to: Side, items: EndToEnd) {
        match (to, &mut self.sip, &mut self.isup) {
            (Side::Sip, Some(sip), _) => sip.pass_on(items),
            (Side::Isup, _, Some(isup)) => isup.pass_on(items),
            _ => {}
        }
    }

    /// Tells the sender of a message what has become of its tariffs.
    pub fn reply(&mut self, side: Side, reply: Option<Reply>, verdict: Verdict, now: Instant) {
        if let Some(isup) = self.isup_mut() {
            isup.acknowledge(verdict.acknowledgements, now);
        }
        if let Some((sip, reply)) = self.session(side).zip(reply) {
            sip.reply(reply, verdict.refused, now);
        }
    }

    /// Sends a key press that waits in either session. Returns whether it did.
    pub fn send_key(&mut self, now: Instant) -> bool {
        let mut sides = [Side::Sip, Side::Isup].into_iter();
        sides.any(|side| self.session(side).is_some_and(|sip| sip.send_key(now)))
    }

    pub fn transmit(&mut self, cx: &Context<'_>) {
        self.sip.iter_mut().for_each(|sip| sip.transmit(cx));
        self.isup.iter_mut().for_each(|isup| isup.transmit(cx));
    }

    pub fn shrink(&mut self) {
        for side in [Side::Sip, Side::Isup] {
            self.session(side).into_iter().for_each(SipLeg::shrink);
        }
    }

    /// The call is about to write its record, so each session reports what it has not used.
    pub fn give_up_early_messages(&mut self) {
        for side in [Side::Sip, Side::Isup] {
            (self.session(side).into_iter()).for_each(SipLeg::give_up_early_messages);
        }
    }

    /// Releases the legs that are still up, and leaves both to clear. `advice` is the AOC-E.
    pub fn release(self, release: Release, advice: Option<Bytes>, cx: &mut Context<'_>) {
        if let Some(mut isup) = self.isup {
            isup.release(release.cause.clone(), cx.now);
            cx.clearing.push(ClearingLeg::Isup(isup));
        }
        if let Some(mut sip) = self.sip {
            sip.release(&release.cause, release.warning, advice, cx.now);
            cx.clearing.push(ClearingLeg::Sip(sip));
        }
    }
}
