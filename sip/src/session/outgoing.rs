//! Our requests and their responses (RFC 3261 sections 12.2.1 and 13.2.2). An INFO, UPDATE or
//! re-INVITE is queued until it may be sent, and may be retried (section 14.1, RFC 3311 section 5.1).

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::dialog::Held;
use super::presence::raises_doubt;
use super::request::{Outgoing, Purpose, QueuedRequest};
use super::{CommandError, Ending, Event, Fork, Outcome, Phase, Session, Token, retry};
use crate::agent::{Agent, Heading};
use crate::client::Client;
use crate::{Builder, Content, Flow, Message, Method, Part};

/// The most requests that can be queued or in progress.
const MAX_QUEUED: usize = 16;
/// How often an UPDATE or a re-INVITE is sent again after 491 or 422.
const MAX_RETRIES: u8 = 4;
/// With this many transactions running, a further reliable provisional response gets no PRACK.
const MAX_OUTGOING: usize = 128;
/// How long a re-INVITE may take after its first provisional response.
const REINVITE_LIMIT: Duration = Duration::from_secs(180);

impl Session {
    /// Sends an INFO, UPDATE or re-INVITE in the established dialog, or else in the newest early
    /// one. It waits until a reliable response to the first INVITE has had its PRACK or ACK. An
    /// UPDATE or re-INVITE also waits while another offer is open, and is retried after 491. An
    /// INFO is retried after a refusal for the moment, and after a doubt that a probe has settled.
    pub fn request(
        &mut self,
        method: Method,
        content: Content,
        now: Instant,
    ) -> Result<Token, CommandError> {
        self.request_in(None, method, content, now)
    }

    /// As [`Self::request`], with a choice of the early dialog.
    pub fn request_in(
        &mut self,
        early: Option<Fork>,
        method: Method,
        content: Content,
        now: Instant,
    ) -> Result<Token, CommandError> {
        if !matches!(method, Method::Info | Method::Update | Method::Invite) {
            return Err(CommandError::WrongKind);
        }
        let newest = (self.dialogs.iter()).rfind(|d| d.is_open() && !d.tag.is_empty());
        let early = early.or(newest.map(|it| it.fork)).unwrap_or_default();
        let fork = match &self.phase {
            Phase::Established(fork) => Some(*fork),
            _ if method == Method::Invite => None,
            Phase::Calling(_) => Some(early),
            Phase::Ringing(ringing) => ringing.has_dialog().then_some(early),
            Phase::Over => None,
        };
        let fork = fork.filter(|fork| self.is_open(*fork));
        let fork = fork.ok_or(CommandError::WrongState)?;
        let running = self.outgoing.iter().filter(|o| o.queued.is_some()).count();
        if running + self.queue.len() >= MAX_QUEUED {
            return Err(CommandError::Busy);
        }
        let token = Token(self.next_serial());
        let queued = QueuedRequest::new(Purpose::Command(token), fork, method, content);
        self.queue.push(queued);
        self.drive(now);
        Ok(token)
    }

    /// Lets an INFO be sent again even if it may have arrived, since a second copy does no harm.
    pub fn allow_repeat(&mut self, token: Token) {
        let running = (self.outgoing.iter_mut()).filter_map(|it| it.queued.as_deref_mut());
        for queued in running.chain(&mut self.queue) {
            queued.may_repeat |= queued.purpose == Purpose::Command(token);
        }
    }

    /// Replaces the content of a request that is still queued, or is waiting for its retry.
    pub fn revise(&mut self, token: Token, content: Content) {
        let is_it = |queued: &&mut QueuedRequest| queued.purpose == Purpose::Command(token);
        if let Some(queued) = self.queue.iter_mut().find(is_it) {
            queued.content = content;
        }
    }

    /// Whether a request waits to be sent, or to be sent again.
    pub fn is_queued(&self, token: Token) -> bool {
        (self.queue.iter()).any(|queued| queued.purpose == Purpose::Command(token))
    }

    /// Probes the established dialog, unless it is in doubt already.
    pub(super) fn doubt(&mut self, now: Instant) {
        let Some(dialog) = self.established_fork().and_then(|fork| self.dialog(fork)) else {
            return;
        };
        // Many peers answer OPTIONS without looking for its dialog.
        let method = match dialog.allows_update {
            true => Method::Update,
            false => Method::Options,
        };
        let probe = QueuedRequest::new(Purpose::Probe, dialog.fork, method, Content::new());
        if self.presence.doubt(now) {
            self.queue.push(probe);
        }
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
        let refresh = QueuedRequest::new(Purpose::Refresh, dialog.fork, method, Content::new());
        self.queue.push(refresh);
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
        if self.doubted_since().is_some() {
            return queued.purpose != Purpose::Probe;
        }
        match method {
            Method::Invite => {
                self.is_sending(method, fork)
                    || self.is_serving(method, fork)
                    || self.incoming.iter().any(|i| i.server.is_unconfirmed())
                    || is_negotiating()
            }
            Method::Update => {
                // An offer that overtook our PRACK would find the first one still open.
                let is_early = || is_negotiating() || self.is_sending(Method::Prack, fork);
                self.is_sending(method, fork) || (queued.content.sdp().is_some() && is_early())
            }
            _ => false,
        }
    }

    pub(super) fn send_queued(&mut self, now: Instant) {
        for mut queued in std::mem::take(&mut self.queue) {
            queued.not_before.take_if(|at| *at <= now);
            if self.is_over() || !self.is_open(queued.fork) {
                self.report(queued.purpose, queued.fork, Outcome::Abandoned, false);
            } else if queued.not_before.is_some() || self.must_wait(&queued) {
                self.queue.push(queued);
            } else {
                self.send_queued_request(queued, now);
            }
        }
    }

    fn send_queued_request(&mut self, mut queued: QueuedRequest, now: Instant) {
        let (fork, method, purpose) = (queued.fork, queued.method, queued.purpose);
        if purpose == Purpose::Refresh && method == Method::Invite {
            queued.content.parts = self.sdp.iter().map(|sdp| Part::sdp(sdp.clone())).collect();
        }
        let Some((heading, mut builder)) = self.start_request(fork, method) else {
            return;
        };
        if queued.is_refreshing() {
            builder = self.with_capabilities(builder, method, "timer");
            if self.is_established() {
                builder = self.timer.write_request(builder);
            }
        }
        let request = builder.finish(&queued.content);
        let client = Client::start(&mut self.agent, heading, request, now).reconnecting();
        let mut outgoing = Outgoing::new(client, purpose, fork);
        outgoing.has_offer = queued.is_refreshing() && queued.content.sdp().is_some();
        queued.is_early = !self.is_established();
        outgoing.queued = Some(Box::new(queued));
        if let Some(dialog) = self.dialog_mut(fork).filter(|_| method == Method::Invite) {
            dialog.forget_provisionals();
            outgoing.path = Some(Box::new(dialog.path.clone()));
        }
        self.outgoing.push(outgoing);
    }

    fn handle_request_success(&mut self, queued: &QueuedRequest, response: Message, now: Instant) {
        let (fork, method, purpose) = (queued.fork, queued.method, queued.purpose);
        let is_current = self.is_current(fork);
        if purpose == Purpose::Probe && is_current {
            self.presence.end_doubt();
        }
        if queued.is_refreshing() {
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
            let cseq = response.cseq();
            self.acknowledge_or_hold(fork, Held::Ack { cseq }, offer, now);
        }
        self.report(purpose, fork, Outcome::Response(response), offer);
    }

    fn handle_request_failure(
        &mut self,
        mut queued: QueuedRequest,
        mut outcome: Outcome,
        is_repeated: bool,
        now: Instant,
    ) {
        let (fork, method, purpose) = (queued.fork, queued.method, queued.purpose);
        let status = outcome.status();
        let was_refused = outcome.response().is_some();
        let is_refresh = purpose == Purpose::Refresh;
        let is_doubtful =
            !(queued.is_early && status == 481) && self.is_current(fork) && raises_doubt(&outcome);
        if queued.is_early && raises_doubt(&outcome) {
            self.presence.doubt_early(now);
        }
        // The peer may have taken an earlier copy, and gone before its response got through.
        if is_doubtful && is_repeated && method == Method::Info {
            outcome = Outcome::TimedOut;
        }
        let is_worth_retrying = match (status, outcome.response()) {
            _ if method == Method::Info => {
                let pause = retry::pause(&outcome, queued.may_repeat, queued.retries);
                queued.not_before = pause.map(|pause| now + pause);
                // An early dialog gets no probe that the INFO could wait for.
                pause.is_some()
                    && status != 481
                    && !self.is_over()
                    && (is_doubtful || !raises_doubt(&outcome))
            }
            _ if purpose == Purpose::Probe || queued.retries == MAX_RETRIES => false,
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
            self.queue.push(queued);
        } else {
            self.report(purpose, fork, outcome, false);
            if is_refresh {
                self.timer.retry_later(was_refused, now);
            }
        }
        match (purpose, status) {
            (Purpose::Probe, _) if is_doubtful => self.end(Ending::ProbeFailed, now),
            (Purpose::Probe, _) if self.is_current(fork) => self.presence.end_doubt(),
            _ if !is_doubtful => {}
            (Purpose::Refresh, 408) => self.end(Ending::Expired, now),
            (_, 481) => {
                self.presence.doubt(now);
                self.end(Ending::DialogGone, now);
            }
            // The call that made an offer decides what its time-out means.
            (_, 408) if method != Method::Info => {}
            _ => self.doubt(now),
        }
    }

    /// Sends the PRACK or ACK that an event with `offer` set has held back. `content` has the answer.
    pub fn acknowledge(
        &mut self,
        fork: Fork,
        content: Content,
        now: Instant,
    ) -> Result<(), CommandError> {
        let dialog = self.dialog_mut(fork).filter(|dialog| dialog.is_open());
        let dialog = dialog.ok_or(CommandError::WrongState)?;
        let held = dialog.held.take().ok_or(CommandError::WrongState)?;
        dialog.negotiated = true;
        self.remember_sdp(&content);
        self.send_acknowledgement(fork, held, &content, now);
        self.drive(now);
        Ok(())
    }

    pub(super) fn is_sending(&self, method: Method, fork: Fork) -> bool {
        (self.outgoing.iter())
            .any(|o| o.client.heading.method == method && o.is_running() && o.concerns(fork))
    }

    /// Starts a request with the dialog's next CSeq.
    pub(super) fn start_request(
        &mut self,
        fork: Fork,
        method: Method,
    ) -> Option<(Heading, Builder)> {
        let dialog = self.dialogs.iter_mut().find(|dialog| dialog.fork == fork)?;
        let cseq = dialog.next_cseq();
        let heading = (self.agent).heading_along(&dialog.path, method, cseq);
        Some((heading, self.agent.request(&heading, &dialog.path)))
    }

    pub(super) fn start_transaction(
        &mut self,
        heading: Heading,
        request: Bytes,
        purpose: Purpose,
        fork: Fork,
        now: Instant,
    ) {
        let client = Client::start(&mut self.agent, heading, request, now).reconnecting();
        self.outgoing.push(Outgoing::new(client, purpose, fork));
    }

    pub(super) fn acknowledge_or_hold(&mut self, fork: Fork, held: Held, hold: bool, now: Instant) {
        match self.dialog_mut(fork) {
            Some(dialog) if hold => dialog.held = Some(held),
            _ => self.send_acknowledgement(fork, held, &Content::new(), now),
        }
    }

    pub(super) fn send_acknowledgement(
        &mut self,
        fork: Fork,
        held: Held,
        content: &Content,
        now: Instant,
    ) {
        match held {
            Held::Prack { .. } if self.outgoing.len() >= MAX_OUTGOING => {}
            Held::Prack { rseq, cseq } => {
                if let Some((heading, builder)) = self.start_request(fork, Method::Prack) {
                    let builder = builder.header("RAck", format_args!("{rseq} {cseq} INVITE"));
                    let request = builder.finish(content);
                    self.start_transaction(heading, request, Purpose::Prack, fork, now);
                }
            }
            Held::Ack { cseq } => {
                let Some(dialog) = self.dialogs.iter().find(|dialog| dialog.fork == fork) else {
                    return;
                };
                let heading = self.agent.heading_along(&dialog.path, Method::Ack, cseq);
                let request = self.agent.request(&heading, &dialog.path).finish(content);
                self.agent.send(heading.flow, request.clone());
                let is_invite = |it: Heading| (it.method, it.cseq) == (Method::Invite, cseq);
                let mut all = self.outgoing.iter_mut();
                if let Some(invite) = all.find(|o| is_invite(o.client.heading) && o.concerns(fork))
                {
                    invite.store_ack(fork, request);
                }
            }
        }
    }

    pub(super) fn handle_response(&mut self, response: Message, status: u16, now: Instant) {
        let tagged = self.fork_tagged(response.to_tag());
        let mut all = self.outgoing.iter_mut().enumerate();
        let Some((index, outgoing)) = all.find(|(_, o)| o.client.matches(&response)) else {
            return;
        };
        let (purpose, fork, has_offer) = (outgoing.purpose, outgoing.fork, outgoing.has_offer);
        if !outgoing.is_running() {
            let dialog = self.dialogs.iter().find(|it| Some(it.fork) == tagged);
            let along = dialog.map_or(self.agent.flow, |it| self.agent.flow_along(&it.path));
            let (wanted, flow) = match status {
                ..200 => return,
                200..300 if purpose == Purpose::Call => (tagged.map(Some), along),
                200..300 => (Some(Some(fork)), along),
                300.. => (Some(None), outgoing.client.heading.flow),
            };
            match wanted.and_then(|fork| outgoing.ack(fork)) {
                Some(ack) => self.agent.send(flow, ack),
                None if status < 300 && purpose == Purpose::Call => {
                    self.handle_call_success(response, false, has_offer, now);
                }
                None => {}
            }
        } else if status >= 200 {
            self.complete(index, Outcome::Response(response), now);
        } else {
            outgoing.client.handle_provisional();
            if purpose == Purpose::Call {
                self.handle_call_progress(response, status, has_offer, now);
            } else if response.method() == Method::Invite {
                outgoing.client.deadline.get_or_insert(now + REINVITE_LIMIT);
                if self.dialog_mut(fork).is_some_and(|d| d.is_new(&response)) {
                    self.report_body(fork, response);
                }
            }
        }
    }

    /// A request in a dialog is sent again if there is another way for it.
    pub(super) fn handle_unsent_request(&mut self, request: &Message, flow: Flow, now: Instant) {
        let dialog =
            (self.dialogs.iter()).find(|it| *it.tag == *request.to_tag().unwrap_or_default());
        let is_avoided = dialog.is_some_and(|it| self.agent.avoid(&it.path, flow));
        let next = match dialog {
            Some(dialog) if request.method() != Method::Cancel => {
                self.agent.flow_along(&dialog.path)
            }
            _ => Flow {
                remote: flow.remote,
                ..self.agent.flow
            },
        };
        // An ACK has no transaction that would try again, or fail.
        match request.method() {
            Method::Ack if is_avoided => self.agent.send(next, request.raw().clone()),
            Method::Ack => self.doubt(now),
            _ => {}
        }
        self.fail_requests(&Outcome::TransportError, now, |client, agent| {
            client.matches(request) && client.handle_transport_error(agent, flow, next, now)
        });
    }

    /// Completes with `outcome` each running request for which `has_failed` says so.
    pub(super) fn fail_requests(
        &mut self,
        outcome: &Outcome,
        now: Instant,
        mut has_failed: impl FnMut(&mut Client, &mut Agent) -> bool,
    ) {
        // Completing a request may append another, but removes none.
        for index in 0..self.outgoing.len() {
            let running = self.outgoing.get_mut(index).filter(|o| o.is_running());
            if running.is_some_and(|o| has_failed(&mut o.client, &mut self.agent)) {
                self.complete(index, outcome.clone(), now);
            }
        }
    }

    fn complete(&mut self, index: usize, outcome: Outcome, now: Instant) {
        let Some(outgoing) = self.outgoing.get_mut(index) else {
            return;
        };
        outgoing.complete(&outcome, &mut self.agent, now);
        let (cseq, is_repeated) = (outgoing.client.heading.cseq, outgoing.client.is_repeated);
        let (purpose, fork, has_offer) = (outgoing.purpose, outgoing.fork, outgoing.has_offer);
        match (outgoing.queued.take(), outcome) {
            (Some(queued), Outcome::Response(response)) if response.status() < Some(300) => {
                self.handle_request_success(&queued, response, now);
            }
            (Some(queued), outcome) => {
                self.handle_request_failure(*queued, outcome, is_repeated, now)
            }
            (None, outcome) if purpose != Purpose::Call => {
                self.report(purpose, fork, outcome, false)
            }
            (None, Outcome::Response(response)) if response.status() < Some(300) => {
                self.handle_call_success(response, true, has_offer, now);
            }
            (None, outcome) => self.handle_call_failure(outcome, cseq, now),
        }
    }

    fn report(&mut self, purpose: Purpose, fork: Fork, outcome: Outcome, offer: bool) {
        match (purpose, outcome) {
            (Purpose::Command(token), outcome) => self.emit(Event::Outcome {
                token,
                outcome,
                offer,
            }),
            (Purpose::HangUp, outcome) => {
                let response = outcome.response().cloned();
                self.emit(Event::HungUp { response });
            }
            (Purpose::Prack | Purpose::Refresh | Purpose::Probe, Outcome::Response(response)) => {
                self.report_body(fork, response)
            }
            _ => {}
        }
    }

    fn report_body(&mut self, fork: Fork, response: Message) {
        let is_live = !self.is_over() && self.is_open(fork);
        let has_news = !response.body().is_empty() || response.header("P-Early-Media").is_some();
        if is_live && response.status() < Some(300) && has_news {
            self.emit(Event::Body { fork, response });
        }
    }
}
