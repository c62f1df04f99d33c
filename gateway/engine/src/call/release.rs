//! The end of a call: its last tariffs, its record, and the release of both legs.

use std::time::{Duration, Instant};

use jiff::Timestamp;
use tariffgate_sip::{self as sip, Content, RequestId};
use tariffgate_ss7::isup::{Cause, Location};

use super::{Call, Context, Remnant, Side};
use crate::config::{CauseTables, Peer};
use crate::records::Party;

/// "Normal, unspecified": charging, and no fault of either party, has ended the call.
const CHARGING_ENDED_IT: u8 = 31;
/// How long after our last request the REL waits for the exchange to acknowledge it.
const ISUP_GRACE: Duration = Duration::from_millis(500);
/// How long after our last body the BYE waits for the peer to confirm it: one repeat, and a margin.
const SIP_GRACE: Duration = Duration::from_millis(1200);
const LONGEST_GRACE: Duration = Duration::from_secs(3);

/// A call that has ended. Charging stopped then; the other leg is kept only while it keeps up with
/// the tariffs that were accepted before, so that a last add-on is not overtaken by the release.
pub(super) struct Ending {
    cause: Cause,
    by: Party,
    at: Timestamp,
    since: Instant,
    /// The status for an unanswered caller, if the cause table is not to give it.
    pub status: Option<u16>,
    /// The BYE that waits for its 200, which may have to carry the total.
    pub bye: Option<RequestId>,
    warning: Option<String>,
}

impl Call {
    pub(super) fn party(&self, side: Side) -> Party {
        match side == self.caller {
            true => Party::Caller,
            false => Party::Called,
        }
    }

    /// Ends the call, unless it has ended.
    pub(super) fn end(&mut self, cause: Cause, by: Party, cx: &Context<'_>) {
        if self.ending.is_some() {
            return;
        }
        self.setup = None;
        self.ending = Some(Box::new(Ending {
            cause,
            by,
            at: self.account.close(cx),
            since: cx.now,
            status: None,
            bye: None,
            warning: None,
        }));
    }

    /// The gateway ends the call, and says why in the log, the record and a Warning.
    pub(super) fn release(&mut self, cause: u8, why: &str, cx: &Context<'_>) {
        if self.ending.is_none() {
            log!(
                warn,
                self.details(),
                cause,
                reason = why,
                "the gateway releases the call"
            );
            self.account.note(why, cx);
            let cause = Cause::new(cause, Location::BEYOND_INTERWORKING);
            self.end(cause, Party::Gateway, cx);
            (self.ending.iter_mut()).for_each(|ending| ending.warning = Some(why.to_owned()));
        }
    }

    /// As [`Self::release`], for a fault in an INVITE that has a status of its own.
    pub(super) fn refuse(&mut self, status: u16, peer: &Peer, why: &str, cx: &Context<'_>) {
        self.release(peer.causes.cause(status, None).value, why, cx);
        (self.ending.iter_mut()).for_each(|ending| ending.status = Some(status));
    }

    pub(super) fn handle_session_end(&mut self, ending: sip::Ending, cx: &Context<'_>) {
        let why = match ending {
            sip::Ending::NoAck => "a 2xx got no ACK",
            sip::Ending::NoPrack => "a reliable provisional response got no PRACK",
            sip::Ending::Expired => "the SIP session was not refreshed",
            sip::Ending::DialogGone => "the peer no longer knows the dialog",
        };
        self.release(ending.cause(), why, cx);
    }

    /// Ends the call if a cap, the end of a sequence or the provider option says so.
    pub(super) fn enforce_charging(&mut self, cx: &Context<'_>) {
        if let Some(why) = self.account.poll_release(cx) {
            self.release(CHARGING_ENDED_IT, &why, cx);
        }
    }

    /// An answer that the release has caught up with is still owed: the call is charged as answered.
    pub(super) fn may_answer_caller(&self) -> bool {
        (self.ending.as_ref()).is_none_or(|ending| ending.by == Party::Called)
    }

    /// A call that the gateway has ended must not be answered, or given a price, on its way out.
    pub(super) fn is_cut_off(&self) -> bool {
        (self.ending.as_ref()).is_some_and(|ending| ending.by == Party::Gateway)
    }

    /// Until when an ended call keeps a leg for its last tariffs; `None` if there are none.
    pub(super) fn grace_until(&self) -> Option<Instant> {
        let ending = self.ending.as_ref().filter(|it| it.by != Party::Gateway)?;
        let isup_is_up = self.isup.as_ref().is_some_and(|isup| isup.is_up());
        let sip_is_up = ending.status.is_none()
            && ending.bye.is_none()
            && self.sip.as_ref().is_some_and(|sip| !sip.session.is_over());
        let (request, body) = self.account.unconfirmed_since();
        // A body, or the 200, may wait for an ACK or a PRACK that confirms no other body.
        let body = body.or(self.account.owes_peer().then_some(ending.since));
        let for_isup = request.filter(|_| isup_is_up).map(|at| at + ISUP_GRACE);
        let for_sip = body.filter(|_| sip_is_up).map(|at| at + SIP_GRACE);
        Some(for_isup.max(for_sip)?.min(ending.since + LONGEST_GRACE))
    }

    pub(super) fn is_over(&self, now: Instant) -> bool {
        self.ending.is_some() && self.grace_until().is_none_or(|until| until <= now)
    }

    /// Writes the record, and only then tells whichever party has still to be told.
    pub(super) fn finish(mut self: Box<Self>, cx: &mut Context<'_>) {
        self.disconnect_circuit(cx);
        let Some(ending) = self.ending else { return };
        let advice = self
            .account
            .finish(ending.at, ending.cause.value, ending.by, cx);
        if let Some(mut isup) = self.isup {
            isup.leg.release(ending.cause.clone(), cx.now);
            cx.retire(Remnant::Isup(isup));
        }
        let Some(mut sip) = self.sip else { return };
        let mut content = match ending.bye {
            Some(_) => Content::new(),
            None => CauseTables::reason(&ending.cause),
        };
        content.parts.extend(advice);
        if let Some(why) = ending.warning {
            content = content.warning(why);
        }
        if let Some(id) = ending.bye {
            let _ = sip.session.respond(id, 200, content, cx.now);
        } else {
            let status = ending
                .status
                .unwrap_or(sip.peer.causes.status(&ending.cause));
            if status == 503 {
                // Without it a proxy takes 503 as 500. Zero keeps other calls coming.
                content = content.header("Retry-After", "0");
            }
            sip.end(status, content, cx.now);
        }
        cx.retire(Remnant::Sip(sip));
    }
}
