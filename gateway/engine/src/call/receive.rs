//! What a message does to the call. The order of the steps decides the price, and stands only here.

use tariffgate_sip::Content;
use tariffgate_ss7::isup::{Cause, ReleasedBy};

use super::charging::{Branch, Fault, NOT_USED, Occasion};
use super::leg::{ClearingLeg, IsupLeg, Kind, LegEvent, Retry, SdpEvent};
use super::media::{Turn, digits};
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
    ///
    /// The steps only borrow the event. Whatever they leave in it goes into the record as unused.
    pub(super) fn handle_event(&mut self, side: Side, mut event: LegEvent, cx: &mut Context<'_>) {
        if let Some(delivery) = event.delivery {
            self.charging.handle_delivery(delivery, cx);
        }
        self.charging.take_faults(side, &mut event.charging, cx);
        let vector = self.details().charging_vector.as_deref();
        if let Some(vector) =
            (event.term_ioi.take().zip(vector)).and_then(|(ioi, it)| ioi.put_in(it))
        {
            (self.charging).update(cx, |details| details.charging_vector = Some(vector));
        }
        let is_final = matches!(event.sdp, Some(SdpEvent::Final { .. }));
        let details = self.charging.details();
        let negotiated = (self.media).negotiate(side, &mut event, &mut self.legs, details, cx);
        if let Some(cause) = negotiated.failure {
            self.release_for_media(cause, negotiated.is_first, cx);
        }
        let relayed = (negotiated.relayed).and_then(|reply| {
            let (side, event) = *self.relayed.take()?;
            let reply = Some(reply);
            Some((side, LegEvent { reply, ..event }))
        });
        let mut events = match negotiated.turn {
            Turn::AfterRelay => {
                self.give_up_relayed(cx);
                return self.relayed = Some(Box::new((side, event)));
            }
            Turn::Never => return self.set_aside(side, event, "its offer was refused", cx),
            Turn::Now if is_final && self.phase.is_releasing() => {
                let why = "answered, but the call could not go on: charged as an attempt";
                event.charging.faults.push(Fault::Remark(why));
                return self.set_aside(side, event, "the call ended at its answer", cx);
            }
            Turn::Now => [Some((side, event)), relayed],
        };
        // If the response to a relayed offer lets both sides' tariffs count, the SIP side's go first.
        if side == Side::Isup {
            events.reverse();
        }
        for (side, mut event) in events.into_iter().flatten() {
            self.accept(side, &mut event, cx);
            self.set_aside(side, event, "the call did not go on with its message", cx);
        }
        if !self.media.is_relaying() {
            self.give_up_relayed(cx);
        }
    }

    /// Goes on with a request whose offer the media gateway has judged.
    pub(super) fn resume_offer(&mut self, is_accepted: bool, cx: &mut Context<'_>) {
        let reply = self.media.answer_proposed(is_accepted, &mut self.legs, cx);
        match self.relayed.take().map(|relayed| *relayed) {
            Some((side, event)) if reply.is_some() => {
                let delivery = None;
                self.handle_event(
                    side,
                    LegEvent {
                        reply,
                        delivery,
                        ..event
                    },
                    cx,
                );
            }
            Some((side, event)) => self.set_aside(side, event, "its offer was refused", cx),
            None => {}
        }
    }

    /// Takes the key press in an INFO. `false` if the INFO has been refused for it.
    fn take_key(&mut self, side: Side, event: &mut LegEvent, cx: &Context<'_>) -> bool {
        let Some(part) = event.key.take() else {
            return true;
        };
        let is_optional = part.is_optional();
        let Err(refusal) = digits::take(*part, side, &mut self.legs, cx) else {
            return true;
        };
        let (status, reason) = (refusal.status, refusal.why.as_str());
        log!(
            warn,
            self.details(),
            status,
            reason,
            "a key press was not taken"
        );
        let reply = event.reply.take_if(|_| !is_optional);
        if let Some((sip, reply)) = self.legs.session(side).zip(reply) {
            sip.respond(reply.id, status, Content::new().warning(reason), cx.now);
        }
        is_optional
    }

    /// Records the charges that are still in an event.
    pub(super) fn set_aside(
        &mut self,
        side: Side,
        mut event: LegEvent,
        why: &str,
        cx: &Context<'_>,
    ) {
        event.set_aside(NOT_USED, why);
        self.charging.take_faults(side, &mut event.charging, cx);
    }

    pub(super) fn give_up_relayed(&mut self, cx: &Context<'_>) {
        if let Some((side, event)) = self.relayed.take().map(|relayed| *relayed) {
            self.set_aside(side, event, "the other side did not take its offer", cx);
        }
    }

    /// Takes a message whose SDP has passed: its tariffs, the reply to them, and then its meaning.
    fn accept(&mut self, side: Side, event: &mut LegEvent, cx: &mut Context<'_>) {
        if let Some(status) = event.refusal {
            log!(info, self.details(), status, "our INVITE was refused");
        }
        if let Kind::Release(_, _, Retry::NextTarget) = event.kind
            && self.can_fail_over(cx)
        {
            return self.fail_over(cx);
        }
        if let Kind::Release(_, _, Retry::WithPreconditions) = event.kind
            && self.repeat_with_preconditions(cx)
        {
            return;
        }
        if let Kind::Answer = event.kind
            && self.media.preconditions().is_suspended()
        {
            return self
                .fail_preconditions("the exchange answered without waiting for the COT", cx);
        }
        if !self.take_key(side, event, cx) {
            return;
        }
        if let Some(isup) = self.legs.isup_mut() {
            isup.decapsulate(event, self.charging.details(), cx);
        }
        // A tariff is taken only once the route has said for which peer it is.
        if let Kind::Setup(setup) = &mut event.kind
            && let Err(cause) = self.route(std::mem::take(&mut **setup), cx)
        {
            return self.release(cause, cx);
        }

        let occasion = match (&event.kind, &event.reply) {
            (Kind::Answer, _) => Occasion::Answer,
            (Kind::Overtaken, _) => Occasion::Overtaken,
            (_, Some(_)) => Occasion::Request,
            (_, None) => Occasion::Notice,
        };
        let branch = event.fork.map(|fork| Branch(fork.into()));
        let batch = std::mem::take(&mut event.charging);
        let verdict = self.charging.take(side, batch, branch, occasion, cx);
        if let Some(sip) = self
            .legs
            .sip()
            .filter(|sip| sip.peer().settings.await_acknowledgement)
            && let Some(reply) = event
                .reply
                .take_if(|it| it.is_info && !verdict.entered.is_empty())
        {
            (self.replies).hold(reply.id, verdict.entered.clone(), sip, cx.now);
        }
        self.legs.reply(side, event.reply.take(), verdict, cx.now);

        self.pass_end_to_end(side, event, cx);
        match std::mem::take(&mut event.kind) {
            Kind::Setup(_) => self.place(cx),
            Kind::Progress { status } if side != self.legs.caller() => {
                self.media.follow_progress(side, status, cx);
                self.pass_progress(status, cx);
            }
            Kind::Answer => self.take_answer(),
            Kind::Hold(is_held) => self.media.set_hold(is_held),
            Kind::Release(cause, by, retry) => self.take_release(side, cause, by, retry, cx),
            Kind::Failure(cause) => self.release(cause, cx),
            // A session stays until the record is written, which depends on what it knows.
            Kind::Cleared { .. }
                if self.phase.is_releasing() && self.legs.isup().is_some_and(IsupLeg::is_sip_i) => {
            }
            Kind::Cleared { needs_reset } => self.close_isup(needs_reset, cx),
            Kind::Progress { .. } | Kind::Overtaken | Kind::Information => {}
        }
    }

    /// Keeps what progress, an answer or a release says for the other party and for the record.
    fn pass_end_to_end(&mut self, from: Side, event: &mut LegEvent, cx: &Context<'_>) {
        let is_passed = match event.kind {
            Kind::Progress { .. } | Kind::Answer => {
                from != self.legs.caller() && self.phase.hunt().is_some()
            }
            Kind::Release(_, _, retry) => {
                retry != Retry::OtherCircuit && !self.phase.is_releasing()
            }
            _ => false,
        };
        if is_passed {
            let mut items = std::mem::take(&mut event.end_to_end);
            if !self.passes_user_information {
                items.drop_user_information();
            }
            self.legs.pass_on(from.other(), items);
            if let Some(status) = event.refusal {
                (self.charging).update(cx, |details| details.sip_status = Some(status));
            }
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
