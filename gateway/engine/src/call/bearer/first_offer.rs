//! The offer and answer that set a call up, wherever they come (RFC 6337 section 2).

use bytes::Bytes;
use tariffgate_sip::{Fork, Message};

use super::with_sdp;
use crate::call::sip_leg::sdp_of;
use crate::call::{Call, Context, Side};
use crate::media::SdpError;

/// "Incompatible destination": an offer of ours got an answer that cannot be used.
const INCOMPATIBLE: u8 = 88;

impl Call {
    /// Gives the caller's session the description for its responses, or else a later offer.
    pub(super) fn describe(&mut self, caller: Side, sdp: Bytes) {
        let fits = self
            .sip_leg(caller)
            .is_none_or(|sip| sip.describe(sdp.clone()));
        let relayed = self.bearer.is_relayed.then_some(sdp);
        self.bearer.owed = (!fits).then_some((caller, relayed));
    }

    /// A description in a provisional response to our INVITE.
    pub(in crate::call) fn take_early_description(
        &mut self,
        side: Side,
        fork: Fork,
        sdp: Option<Bytes>,
        is_offer: bool,
        cx: &mut Context<'_>,
    ) {
        let Some((sdp, sip)) = sdp.zip(self.sip_leg(side)) else {
            return;
        };
        if sip.note_description(fork, &sdp) || is_offer {
            // Another fork may yet answer with something that can be used.
            if let Err(error) = self.take_description(side, fork, sdp, is_offer, cx) {
                log!(
                    warn,
                    self.details(),
                    reason = error.to_string(),
                    "early media is unusable"
                );
            }
        }
    }

    /// The description of the fork that answers. `false` if the call ends here.
    pub(in crate::call) fn take_final_description(
        &mut self,
        side: Side,
        fork: Fork,
        sdp: Option<Bytes>,
        is_offer: bool,
        cx: &mut Context<'_>,
    ) -> bool {
        match self.sip_leg(side).and_then(|sip| sip.confirm(fork, sdp)) {
            Some((sdp, is_new)) if is_new || is_offer || !self.bearer.is_relayed => {
                let taken = self.take_description(side, fork, sdp, is_offer, cx);
                self.release_if_unusable(taken, cx);
            }
            Some(_) => {}
            None => self.take_missing_answer(cx),
        }
        self.ending.is_none()
    }

    fn take_description(
        &mut self,
        side: Side,
        fork: Fork,
        sdp: Bytes,
        is_offer: bool,
        cx: &mut Context<'_>,
    ) -> Result<(), SdpError> {
        if !self.bearer.is_relayed {
            return self.take_answer(&sdp, cx);
        }
        if is_offer {
            self.bearer.acknowledgements.push((side, fork));
            if let Some(answer) = self.setup.as_ref().and_then(|setup| setup.answer.clone()) {
                self.acknowledge(Some(answer), cx);
            }
        }
        self.describe(side.other(), sdp);
        Ok(())
    }

    pub(super) fn take_answer(&mut self, sdp: &[u8], cx: &mut Context<'_>) -> Result<(), SdpError> {
        if let Some(negotiation) = &mut self.bearer.negotiation {
            let stream = negotiation.take_answer(sdp)?;
            self.use_stream(stream, cx);
        }
        Ok(())
    }

    /// A fixed media map works without the peer's address; a media gateway cannot.
    fn take_missing_answer(&mut self, cx: &mut Context<'_>) {
        match cx.services.agent.is_some() && !self.bearer.is_relayed {
            true => self.release(INCOMPATIBLE, "the SDP offer got no answer", cx),
            false => log!(warn, self.details(), "the SDP offer got no answer"),
        }
    }

    pub(super) fn release_if_unusable(
        &mut self,
        taken: Result<(), SdpError>,
        cx: &mut Context<'_>,
    ) {
        if let Err(error) = taken {
            self.release(INCOMPATIBLE, &error.to_string(), cx);
        }
    }

    pub(super) fn take_awaited_answer(
        &mut self,
        side: Side,
        message: &Message,
        cx: &mut Context<'_>,
    ) {
        if !self
            .sip_leg(side)
            .is_some_and(|sip| std::mem::take(&mut sip.awaits_answer))
        {
            return;
        }
        let answer = sdp_of(&message.parts().unwrap_or_default());
        if self.bearer.is_relayed {
            if let Some(setup) = self.setup.as_mut().filter(|_| side == self.caller) {
                setup.answer.clone_from(&answer);
            }
            self.acknowledge(answer, cx);
        } else if let Some(answer) = answer {
            let taken = self.take_answer(&answer, cx);
            self.release_if_unusable(taken, cx);
        } else {
            self.take_missing_answer(cx);
        }
    }

    fn acknowledge(&mut self, answer: Option<Bytes>, cx: &Context<'_>) {
        for (to, fork) in std::mem::take(&mut self.bearer.acknowledgements) {
            if let Some(sip) = self.sip_leg(to) {
                // It fails only if that dialog has ended meanwhile.
                let _ = (sip.session).acknowledge(fork, with_sdp(answer.clone()), cx.now);
            }
        }
    }
}
