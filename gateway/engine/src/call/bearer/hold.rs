//! Hold and suspension, between ISUP's notifications and SDP's directions.

use tariffgate_ss7::isup::{self, ParameterCode, Progress};

use crate::call::from_isup::{REMOTE_HOLD, REMOTE_RETRIEVAL};
use crate::call::{Call, Context, Side};
use crate::media::Stream;

impl Call {
    /// The exchange has suspended or held the call, or taken it up again (RFC 3398 section 10).
    pub(in crate::call) fn set_hold(&mut self, holding: bool, _: &mut Context<'_>) {
        if let Some(negotiation) = self
            .bearer
            .negotiation
            .as_mut()
            .filter(|_| !self.bearer.is_relayed)
        {
            negotiation.set_hold(holding);
            self.bearer.owed = Some((Side::Sip, None));
        }
    }

    /// Tells the exchange that the peer has held or retrieved an answered call (Q.733 clause 2).
    pub(super) fn notify_hold(&mut self, offered: Stream, cx: &Context<'_>) {
        // While we hold the peer we do not receive, so only our not sending is its doing.
        let is_held = !offered.direction.sends();
        if self.setup.is_none()
            && std::mem::replace(&mut self.bearer.is_held_by_peer, is_held) != is_held
        {
            let mut cpg = isup::Message::cpg(Progress::PROGRESS);
            let notification = if is_held {
                REMOTE_HOLD
            } else {
                REMOTE_RETRIEVAL
            };
            cpg.push_raw(
                ParameterCode::GENERIC_NOTIFICATION_INDICATOR,
                &[notification],
            );
            if let Some(isup) = &mut self.isup {
                // It fails only before the ACM or after the REL, when there is no one to tell.
                let _ = isup.leg.send(cpg, &[], cx.now);
            }
        }
    }
}
