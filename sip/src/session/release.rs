//! The ways in which a call ends (RFC 3261 sections 9.1 and 15, RFC 5407).

use std::time::Instant;

use super::dialog::{DialogState, Held};
use super::outgoing::Purpose;
use super::{Ending, Event, Fork, Phase, RequestId, Session};
use crate::agent::Heading;
use crate::{Content, Message, Method, Reason};

/// A CANCEL or BYE that cannot be sent yet, or a CANCEL that may have to be followed by a BYE.
#[derive(Debug)]
pub(super) struct PendingRelease {
    content: Content,
    purpose: Purpose,
    is_cancelled: bool,
}

impl Session {
    /// Ends the call, whatever its state; [`Event::HungUp`] follows unless it was over already.
    ///
    /// Our unanswered INVITE gets a CANCEL with the headers of `content`, once it has had a
    /// provisional response. An answered call gets a BYE, once our 2xx has had its ACK. The peer's
    /// unanswered INVITE gets 480.
    pub fn hang_up(&mut self, content: Content, now: Instant) {
        match self.phase {
            Phase::Over => {}
            Phase::Ringing(_) => {
                self.refuse_invite(480, &content, now);
                self.emit(Event::HungUp { response: None });
            }
            _ => self.start_release(content, Purpose::HangUp, now),
        }
        self.drive(now);
    }

    pub(super) fn end(&mut self, ending: Ending, now: Instant) {
        if self.is_over() {
            return;
        }
        self.emit(Event::Ended(ending));
        let content = Content::new().reason(Reason::q850(ending.cause()));
        match self.phase {
            Phase::Ringing(_) => self.refuse_invite(504, &content, now),
            _ => self.start_release(content, Purpose::Clearing, now),
        }
    }

    fn start_release(&mut self, content: Content, purpose: Purpose, now: Instant) {
        self.release = Some(Box::new(PendingRelease {
            content,
            purpose,
            is_cancelled: false,
        }));
        self.finish_call(now);
    }

    /// Stops the session timer and answers open INVITEs with 487. Other requests stay open, so that
    /// their responses can say whether the call acted on them.
    pub(super) fn finish_call(&mut self, now: Instant) {
        self.phase = Phase::Over;
        self.sdp = None;
        self.timer.restart(None, now);
        let invites = (self.incoming.iter())
            .filter(|i| i.server.method == Method::Invite && i.server.is_proceeding());
        for id in invites.map(|i| i.id).collect::<Vec<_>>() {
            self.send_final(id, 487, &Content::new(), now);
        }
    }

    pub(super) fn send_release(&mut self, now: Instant) {
        let Some(mut release) = self.release.take() else {
            return;
        };
        let confirmed = self
            .dialogs
            .iter()
            .find(|d| d.state == DialogState::Confirmed);
        match confirmed.map(|dialog| dialog.fork) {
            Some(fork) if !self.awaits_first_ack() => {
                return self.send_bye(fork, &release.content, release.purpose, now);
            }
            None if !release.is_cancelled => {
                release.is_cancelled = self.send_cancel(&release.content, now)
            }
            _ => {}
        }
        self.release = Some(release);
    }

    pub(super) fn awaits_first_ack(&self) -> bool {
        (self.incoming.iter())
            .any(|i| Some(i.server.key) == self.invite && i.server.is_unconfirmed())
    }

    /// Returns whether the INVITE could be cancelled yet.
    fn send_cancel(&mut self, content: &Content, now: Instant) -> bool {
        let invite = (self.outgoing.iter_mut())
            .find(|o| o.purpose == Purpose::Call && o.is_running() && o.client.has_response);
        let Some((client, Some(path))) = invite.map(|o| (&mut o.client, &o.path)) else {
            return false;
        };
        client.deadline = Some(now + self.agent.transaction_timeout());
        let heading = Heading {
            method: Method::Cancel,
            ..client.heading
        };
        let headers = Content {
            headers: content.headers.clone(),
            parts: Vec::new(),
        };
        let request = self.agent.request(&heading, path).finish(&headers);
        self.start_transaction(heading, request, Purpose::Clearing, Fork::default(), now);
        true
    }

    pub(super) fn send_bye(
        &mut self,
        fork: Fork,
        content: &Content,
        purpose: Purpose,
        now: Instant,
    ) {
        self.release_held_ack(fork, now);
        if let Some((heading, builder)) = self.start_request(fork, Method::Bye) {
            self.start_transaction(heading, builder.finish(content), purpose, fork, now);
        }
        self.close(fork);
    }

    fn release_held_ack(&mut self, fork: Fork, now: Instant) {
        if let Some(ack @ Held::Ack { .. }) = self.dialog_mut(fork).and_then(|d| d.held.take()) {
            self.send_acknowledgement(fork, ack, &Content::new(), now);
        }
    }

    /// Drops the pending release, because the call has ended without a BYE of ours.
    pub(super) fn complete_release(&mut self, response: Option<Message>) {
        if (self.release.take()).is_some_and(|release| release.purpose == Purpose::HangUp) {
            self.emit(Event::HungUp { response });
        }
    }

    pub(super) fn handle_bye(&mut self, id: RequestId, fork: Fork, request: Message, now: Instant) {
        let state = self
            .dialog(fork)
            .map_or(DialogState::Closed, |dialog| dialog.state);
        self.release_held_ack(fork, now);
        self.close(fork);
        if state == DialogState::Confirmed {
            // The BYE stands in for the ACK: stop retransmitting the 2xx.
            for incoming in self
                .incoming
                .iter_mut()
                .filter(|i| i.server.is_unconfirmed())
            {
                incoming.server.handle_ack(now);
            }
        }
        if self.is_current(fork) || matches!(self.phase, Phase::Ringing(_)) {
            self.emit(Event::Request { id, fork, request });
            return self.finish_call(now);
        }
        self.send_final(id, 200, &Content::new(), now);
        match state {
            DialogState::Early if !self.is_over() => self.emit(Event::ForkEnded { fork }),
            DialogState::Confirmed => self.complete_release(None),
            _ => {}
        }
    }
}
