//! What the legs are sent. The answer waits for the tariffs that came before it, and carries the
//! last of them, so that the caller's side starts to charge at the right one.

use tariffgate_ss7::isup::Message;

use super::charging::{Delivery, Place};
use super::{Call, Context, Media, Phase, Side};

impl Call {
    /// Sends each leg what it can take now.
    pub(super) fn flush(&mut self, cx: &Context<'_>) {
        if let Some(sip) = self.legs.sip_mut() {
            self.replies.flush(&self.charging, sip, cx.now);
        }
        if let Phase::Proceeding { .. } = self.phase {
            self.pass_early_media(cx);
        }
        if !self.phase.is_cut_off() {
            self.flush_isup(cx);
            self.flush_sip(cx);
        }
    }

    /// Early media can change with any message of the callee's, and not only with its progress.
    fn pass_early_media(&mut self, cx: &Context<'_>) {
        if let Some(caller) = self.legs.session(self.legs.caller()) {
            caller.set_promise(self.media.promise());
        }
        if self.legs.caller() == Side::Isup && self.media.has_early_media() {
            self.pass_progress(183, cx);
        }
    }

    /// Tells the caller of the called side's progress, given as a SIP status.
    pub(super) fn pass_progress(&mut self, status: u16, cx: &Context<'_>) {
        let Phase::Proceeding { progress, .. } = &mut self.phase else {
            return;
        };
        match (self.legs.caller(), self.legs.isup_mut()) {
            // While a PRACK is awaited only one response is kept, and ringing matters most.
            (Side::Sip, _) => *progress = Some(progress.map_or(status, |kept| kept.min(status))),
            (Side::Isup, Some(isup)) => {
                for message in isup.progress_messages(status, self.media.has_early_media()) {
                    self.send_isup(message, cx);
                }
            }
            (Side::Isup, None) => {}
        }
    }

    /// Sends a message, and in it the next charging request if one can go.
    pub(super) fn send_isup(&mut self, message: Message, cx: &Context<'_>) {
        if let Some(isup) = self.legs.isup_mut().filter(|isup| isup.is_up()) {
            let request = (isup.is_clear())
                .then(|| self.charging.take_for_isup(cx))
                .flatten();
            isup.send(message, request, self.charging.details(), cx.now);
        }
    }

    fn flush_isup(&mut self, cx: &Context<'_>) {
        let caller = self.legs.caller();
        let Some(isup) = self.legs.isup_mut().filter(|isup| isup.is_up()) else {
            return;
        };
        // Until the exchange has taken our IAM, the call may still move to another circuit.
        if isup.awaits_backward_message() && self.phase.hunt().is_some() {
            return;
        }
        // What cannot leave yet waits here, where the record sees its delay and Tcrga does not run.
        isup.transmit_queued(cx);
        if !isup.is_clear() {
            return;
        }
        if caller == Side::Isup && self.phase.is_answer_pending() {
            let answer = isup.answer_message();
            let earlier = self.charging.requests_before_answer();
            match (earlier, self.charging.has_request()) {
                (0, _) => isup.send(answer, None, self.charging.details(), cx.now),
                (1, true) => self.send_isup(answer, cx),
                (_, true) => return self.send_isup(Message::apm(), cx),
                (_, false) => return,
            }
            self.answer_sent(cx);
            return self.flush_isup(cx);
        }
        if self.charging.has_request() {
            self.send_isup(Message::apm(), cx);
        }
    }

    /// Each body goes in a message that is repeated until it arrives, and only when the one
    /// before has arrived.
    fn flush_sip(&mut self, cx: &Context<'_>) {
        while let Some(sip) = self.legs.sip_mut().filter(|sip| sip.is_clear()) {
            let is_reliable = sip.can_be_reliable();
            if sip.session().is_established() {
                let take = || self.charging.take_for_sip(Place::Info, cx);
                let (parts, could_double) = sip.packing().next(take);
                if parts.is_empty() {
                    return;
                }
                if !sip.info(parts, !could_double, cx.now) {
                    self.charging.handle_delivery(Delivery::Refused(None), cx);
                }
            } else if !sip.is_ringing() {
                return;
            } else if sip.packing().is_single() {
                if !self.respond_with_one_body(cx) {
                    return;
                }
            } else if self.phase.is_answer_pending()
                && (!is_reliable || self.charging.early_tariffs() <= 1)
            {
                sip.answer(self.charging.take_for_sip(Place::Answer, cx).into(), cx.now);
                self.answer_sent(cx);
            } else {
                let bodies = is_reliable.then(|| self.charging.take_for_sip(Place::Early, cx));
                let parts = bodies.map(Vec::from).unwrap_or_default();
                let progress = take_progress(&mut self.phase, &self.media);
                if progress.is_none() && parts.is_empty() {
                    return;
                }
                sip.progress(progress.unwrap_or(183), parts, cx.now);
            }
        }
    }

    /// Sends the next response to a caller that takes no multipart body, if there is one. Progress
    /// and the 200 have the SDP, so each tariff needs a reliable 183, or else waits for an INFO.
    fn respond_with_one_body(&mut self, cx: &Context<'_>) -> bool {
        let Some(sip) = self.legs.sip_mut() else {
            return false;
        };
        // The first reliable response must have our offer (RFC 3262 section 5).
        let is_advised =
            sip.peer().settings.gets.advice() && self.charging.meter().unit().is_some();
        let offers = sip.can_offer_early() && (is_advised || self.charging.early_tariffs() > 0);
        if let Some(status) = take_progress(&mut self.phase, &self.media).or(offers.then_some(183))
        {
            sip.progress(status, Vec::new(), cx.now);
            return true;
        }
        let take = || self.charging.take_for_sip(Place::Early, cx);
        let parts = (sip.can_be_reliable()).then(|| sip.packing().next(take).0);
        match parts.filter(|parts| !parts.is_empty()) {
            Some(parts) => sip.progress(183, parts, cx.now),
            None if self.phase.is_answer_pending() => {
                sip.answer(Vec::new(), cx.now);
                self.answer_sent(cx);
            }
            None => return false,
        }
        true
    }

    fn answer_sent(&mut self, cx: &Context<'_>) {
        self.charging.answer_sent(cx);
        match &mut self.phase {
            Phase::Releasing(release) => release.is_answer_pending = false,
            phase => *phase = Phase::Active,
        }
    }
}

/// A caller hears of no progress while its preconditions are not met (RFC 3312 section 6).
fn take_progress(phase: &mut Phase, media: &Media) -> Option<u16> {
    match media.preconditions().is_suspended() {
        true => None,
        false => phase.take_progress(),
    }
}
