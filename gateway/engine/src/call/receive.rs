//! What a message does to the call. The order of the steps decides the price, and stands only here.

use tariffgate_ss7::isup::{Cause, ReleasedBy};

use super::charging::{Branch, Occasion};
use super::leg::{ClearingLeg, Kind, LegEvent, Retry, SdpEvent};
use super::{Call, Context, Phase, Side};
use crate::records::Party;

impl Call {
    /// Takes the events of both legs. Returns whether there were any.
    pub(super) fn receive(&mut self, cx: &mut Context<'_>) -> bool {
        let mut any = false;
        while let Some((side, event)) = self.legs.poll_event(self.charging.details(), cx) {
            self.handle_event(side, event, cx);
            any = true;
        }
        any
    }

    /// The SDP comes before the tariffs. A re-INVITE that is refused may be sent again with the
    /// same add-on, and a 200 without usable media must not start the meter.
    pub(super) fn handle_event(&mut self, side: Side, mut event: LegEvent, cx: &mut Context<'_>) {
        if let Some(delivery) = event.delivery {
            self.charging.handle_delivery(delivery, cx);
        }
        let is_final = matches!(event.sdp, Some(SdpEvent::Final { .. }));
        if is_final {
            self.charging.take_faults(side, &mut event.charging, cx);
        }
        let details = self.charging.details();
        let negotiated = (self.media).negotiate(side, event, &mut self.legs, details, cx);
        if let Some(cause) = negotiated.failure {
            self.release(cause, cx);
        }
        if is_final && self.phase.is_releasing() {
            return;
        }
        // If the response to a relayed offer lets both sides' tariffs count, the SIP side's go first.
        let (sip, isup) = match side {
            Side::Sip => (negotiated.event, negotiated.relayed),
            Side::Isup => (negotiated.relayed, negotiated.event),
        };
        for (side, event) in [(Side::Sip, sip), (Side::Isup, isup)] {
            if let Some(event) = event {
                self.accept(side, event, cx);
            }
        }
    }

    /// Takes a message whose SDP has passed: its tariffs, the reply to them, and then its meaning.
    fn accept(&mut self, side: Side, mut event: LegEvent, cx: &mut Context<'_>) {
        if let Kind::Release(_, _, Retry::NextTarget) = event.kind
            && self.can_fail_over(cx)
        {
            // The ISUP in a SIP-I response is not read, as its leg is given up.
            if side == Side::Sip {
                self.charging.take_faults(side, &mut event.charging, cx);
            }
            return self.fail_over(cx);
        }
        if let Some(isup) = self.legs.isup_mut() {
            isup.decapsulate(&mut event, self.charging.details(), cx);
        }
        // A tariff is taken only once the route has said for which peer it is.
        if let Kind::Setup(setup) = &mut event.kind
            && let Err(cause) = self.route(std::mem::take(&mut **setup), cx)
        {
            return self.release(cause, cx);
        }

        let occasion = match (&event.kind, &event.reply) {
            (Kind::Answer, _) => Occasion::Answer,
            (_, Some(_)) => Occasion::Request,
            (_, None) => Occasion::Notice,
        };
        let branch = event.fork.map(|fork| Branch(fork.into()));
        let verdict = (self.charging).take(side, event.charging, branch, occasion, cx);
        self.legs.reply(side, event.reply, verdict, cx.now);

        match event.kind {
            Kind::Setup(_) => self.place(cx),
            Kind::Progress { status, has_media } if side != self.legs.caller() => {
                self.pass_progress(status, has_media, cx);
            }
            Kind::Answer => self.take_answer(),
            Kind::Hold(is_held) => self.media.set_hold(is_held),
            Kind::Release(cause, by, retry) => self.take_release(side, cause, by, retry, cx),
            Kind::Failure(cause) => self.release(cause, cx),
            Kind::Cleared { needs_reset } => self.close_isup(needs_reset, cx),
            Kind::Progress { .. } | Kind::Information => {}
        }
    }

    /// The meter has not started if a tariff has failed, and the call is to be released for it.
    fn take_answer(&mut self) {
        if self.phase.hunt().is_some() && self.charging.meter().is_answered() {
            self.media.end_setup();
            self.phase = Phase::Answering;
        }
    }

    fn take_release(
        &mut self,
        side: Side,
        cause: Cause,
        by: ReleasedBy,
        retry: Retry,
        cx: &mut Context<'_>,
    ) {
        if retry == Retry::OtherCircuit && self.phase.hunt().is_some() {
            // The leg clears by itself, which may include a reset of its circuit.
            self.media.disconnect(cx);
            cx.clearing
                .extend(self.legs.take_isup().map(ClearingLeg::Isup));
            return self.repeat_attempt(cx);
        }
        let party = match by {
            ReleasedBy::Remote if side == self.legs.caller() => Party::Caller,
            ReleasedBy::Remote => Party::Called,
            _ => Party::Gateway,
        };
        if party == Party::Gateway && !self.phase.is_releasing() {
            log!(warn, self.details(), %by, %cause, "the ISUP leg failed");
        }
        self.end(cause, party, None, cx);
    }
}
