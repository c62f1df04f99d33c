//! Our INFO, UPDATE and re-INVITE: when each may be sent, and when it is sent again
//! (RFC 3261 section 14.1, RFC 3311 section 5.1).

use std::time::{Duration, Instant};

use super::dialog::Held;
use super::outgoing::{Outgoing, Purpose};
use super::{CommandError, Ending, Fork, Outcome, Phase, Session, Token};
use crate::client::Client;
use crate::{Content, Message, Method, Part};

/// The most requests that can be queued or in progress.
const MAX_QUEUED: usize = 16;
/// How often a request is sent again after 491 or 422.
const MAX_RETRIES: u8 = 4;

/// An INFO, UPDATE or re-INVITE, kept until its final response so that it can be retried.
#[derive(Debug)]
pub(super) struct QueuedRequest {
    purpose: Purpose,
    fork: Fork,
    method: Method,
    content: Content,
    pub(super) not_before: Option<Instant>,
    retries: u8,
    /// It was sent before the answer, so it has no bearing on the session timer, and a 481 may
    /// only mean that a provisional response was lost.
    is_early: bool,
}

impl Session {
    /// Sends an INFO, UPDATE or re-INVITE in the established dialog, or else in the newest early
    /// one. It waits until a reliable response to the first INVITE has had its PRACK or ACK. An
    /// UPDATE or re-INVITE also waits while another offer is open, and is retried after 491.
    pub fn request(
        &mut self,
        method: Method,
        content: Content,
        now: Instant,
    ) -> Result<Token, CommandError> {
        let newest = self
            .dialogs
            .iter()
            .rfind(|d| d.is_open() && !d.tag.is_empty());
        let fork = match self.phase {
            Phase::Established(fork) => fork,
            _ => newest.map_or_else(Fork::default, |dialog| dialog.fork),
        };
        self.request_in(fork, method, content, now)
    }

    /// As [`request`](Self::request), in the dialog of one fork.
    pub fn request_in(
        &mut self,
        fork: Fork,
        method: Method,
        content: Content,
        now: Instant,
    ) -> Result<Token, CommandError> {
        if !matches!(method, Method::Info | Method::Update | Method::Invite) {
            return Err(CommandError::WrongKind);
        }
        let is_possible = match &self.phase {
            Phase::Established(current) => *current == fork,
            Phase::Calling(_) => method != Method::Invite,
            Phase::Ringing(ringing) => method != Method::Invite && ringing.has_dialog,
            Phase::Over => false,
        };
        if !is_possible || !self.dialog(fork).is_some_and(|dialog| dialog.is_open()) {
            return Err(CommandError::WrongState);
        }
        let running = self.outgoing.iter().filter(|o| o.queued.is_some()).count();
        if running + self.queue.len() >= MAX_QUEUED {
            return Err(CommandError::Busy);
        }
        let token = Token(self.next_serial());
        self.enqueue(Purpose::Command(token), fork, method, content);
        self.drive(now);
        Ok(token)
    }

    /// Replaces the content of a request that is still queued, or is waiting for its retry.
    pub fn revise(&mut self, token: Token, content: Content) {
        let is_it = |queued: &&mut QueuedRequest| queued.purpose == Purpose::Command(token);
        if let Some(queued) = self.queue.iter_mut().find(is_it) {
            queued.content = content;
        }
    }

    fn enqueue(&mut self, purpose: Purpose, fork: Fork, method: Method, content: Content) {
        let queued = QueuedRequest {
            purpose,
            fork,
            method,
            content,
            not_before: None,
            retries: 0,
            is_early: false,
        };
        self.queue.push(queued);
    }

    /// Refreshes the session, by UPDATE if the peer has it (RFC 4028 section 7.4).
    pub(super) fn refresh(&mut self) {
        let Some(dialog) = self.established_fork().and_then(|fork| self.dialog(fork)) else {
            return;
        };
        let by_update = dialog.allows_update || self.sdp.is_none();
        let method = if by_update {
            Method::Update
        } else {
            Method::Invite
        };
        self.enqueue(Purpose::Refresh, dialog.fork, method, Content::new());
    }

    fn awaits_ack(&self) -> bool {
        self.incoming.iter().any(|i| i.server.is_unconfirmed())
    }

    fn must_wait(&self, queued: &QueuedRequest) -> bool {
        let QueuedRequest { fork, method, .. } = *queued;
        let is_negotiating = || self.awaits_answer(fork) || self.must_answer(fork);
        // If our reliable 1xx or 2xx was lost, a request sent now would arrive first. The peer
        // would then have no dialog for it, or get two tariffs in the wrong order.
        if self.awaits_prack() || self.awaits_first_ack() {
            return true;
        }
        // If the INFO was lost, the refresh's higher CSeq would make the peer refuse its resend.
        if queued.purpose == Purpose::Refresh && self.is_sending(Method::Info, fork) {
            return true;
        }
        match method {
            Method::Invite => {
                self.is_sending(method, fork)
                    || self.is_serving(method, fork)
                    || self.awaits_ack()
                    || is_negotiating()
            }
            Method::Update => {
                self.is_sending(method, fork)
                    || (queued.content.sdp().is_some() && is_negotiating())
            }
            _ => false,
        }
    }

    pub(super) fn send_queued(&mut self, now: Instant) {
        for mut queued in std::mem::take(&mut self.queue) {
            queued.not_before.take_if(|at| *at <= now);
            if self.is_over() || !self.dialog(queued.fork).is_some_and(|d| d.is_open()) {
                self.report(queued.purpose, queued.fork, Outcome::Abandoned, false);
            } else if queued.not_before.is_some() || self.must_wait(&queued) {
                self.queue.push(queued);
            } else {
                self.send_queued_request(queued, now);
            }
        }
    }

    fn send_queued_request(&mut self, mut queued: QueuedRequest, now: Instant) {
        let QueuedRequest {
            fork,
            method,
            purpose,
            ..
        } = queued;
        if purpose == Purpose::Refresh && method == Method::Invite {
            queued.content.parts = self.sdp.iter().map(|sdp| Part::sdp(sdp.clone())).collect();
        }
        let Some((heading, mut builder)) = self.start_request(fork, method) else {
            return;
        };
        if method != Method::Info {
            builder = self.with_capabilities(builder, method, "timer");
            if self.is_established() {
                builder = self.timer.write_request(builder);
            }
        }
        let client = Client::start(
            &mut self.agent,
            heading,
            builder.finish(&queued.content),
            now,
        );
        let mut outgoing = Outgoing::new(client, purpose, fork);
        outgoing.has_offer = method != Method::Info && queued.content.sdp().is_some();
        queued.is_early = !self.is_established();
        outgoing.queued = Some(Box::new(queued));
        if let Some(dialog) = self.dialog_mut(fork).filter(|_| method == Method::Invite) {
            dialog.forget_provisionals();
            outgoing.path = Some(Box::new(dialog.path.clone()));
        }
        self.outgoing.push(outgoing);
    }

    pub(super) fn handle_request_success(
        &mut self,
        queued: &QueuedRequest,
        response: Message,
        now: Instant,
    ) {
        let QueuedRequest {
            fork,
            method,
            purpose,
            ..
        } = *queued;
        let is_current = self.is_current(fork);
        if method != Method::Info {
            self.remember_sdp(&queued.content);
            if let Some(dialog) = self.dialog_mut(fork) {
                dialog.refresh_target(&response);
            }
            if is_current && !queued.is_early {
                self.timer.handle_success(&response, now);
            }
        }
        let is_invite = method == Method::Invite;
        let offer = is_invite && is_current && queued.content.sdp().is_none() && response.has_sdp();
        if is_invite {
            self.acknowledge_or_hold(
                fork,
                Held::Ack {
                    cseq: response.cseq(),
                },
                offer,
                now,
            );
        }
        self.report(purpose, fork, Outcome::Response(response), offer);
    }

    pub(super) fn handle_request_failure(
        &mut self,
        mut queued: QueuedRequest,
        outcome: Outcome,
        now: Instant,
    ) {
        let QueuedRequest {
            fork,
            method,
            purpose,
            ..
        } = queued;
        let status = outcome.status();
        let was_refused = outcome.response().is_some();
        let is_refresh = purpose == Purpose::Refresh;
        let is_worth_retrying = match (status, outcome.response()) {
            _ if method == Method::Info || queued.retries == MAX_RETRIES => false,
            (491, _) => {
                // The end that chose the Call-ID waits longer (section 14.1).
                let steps = if self.invite.is_none() {
                    210..=400
                } else {
                    0..=200
                };
                let wait = Duration::from_millis(10 * self.agent.random.u64(steps));
                queued.not_before = Some(now + wait);
                true
            }
            (422, Some(response)) => self.timer.raise_minimum(response),
            (405 | 501, _) if is_refresh && method == Method::Update && self.sdp.is_some() => {
                queued.method = Method::Invite;
                true
            }
            _ => false,
        };
        if is_worth_retrying {
            queued.retries += 1;
            return self.queue.push(queued);
        }
        self.report(purpose, fork, outcome, false);
        match status {
            481 if !queued.is_early => self.end(Ending::DialogGone, now),
            408 if is_refresh => self.end(Ending::Expired, now),
            _ if is_refresh => self.timer.retry_later(was_refused, now),
            _ => {}
        }
    }
}
