//! Our requests and their responses (RFC 3261 sections 12.2.1 and 14.1, RFC 3311 section 5.1).

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::dialog::Held;
use super::{CommandError, Ending, Event, Fork, Outcome, Phase, Session, Token, push_exact};
use crate::sip::agent::{Agent, Heading, Path};
use crate::sip::client::Client;
use crate::sip::{Builder, Content, Flow, Message, Method, Part, Transport};

/// The most requests that the call can have running or waiting.
const MAX_ORDERS: usize = 16;
/// The most transactions beyond which a reliable provisional response gets no PRACK of ours.
const MAX_OUTGOING: usize = 128;
/// How often a request is sent again after 491 or 422.
const MAX_RETRIES: u8 = 4;
/// How long a re-INVITE may take after its first provisional response.
const REINVITE_LIMIT: Duration = Duration::from_secs(180);

/// Why a request is sent, and so who hears of its outcome.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    /// The first INVITE.
    Call,
    /// The call asked for it.
    Ordered(Token),
    /// The session timer asked for it.
    Refresh,
    /// A PRACK.
    Prack,
    /// The BYE of `hang_up`.
    HangUp,
    /// A CANCEL, or a BYE that nobody waits for.
    Clearing,
}

/// An INFO, UPDATE or re-INVITE, in the form in which it can be sent and sent again.
#[derive(Debug)]
pub(super) struct Order {
    purpose: Purpose,
    fork: Fork,
    method: Method,
    content: Content,
    pub(super) not_before: Option<Instant>,
    retries: u8,
}

#[derive(Debug)]
pub(super) struct Outgoing {
    pub(super) client: Client,
    pub(super) purpose: Purpose,
    fork: Fork,
    pub(super) has_offer: bool,
    /// How a running INVITE was addressed, for its CANCEL and for the ACK of a failure.
    pub(super) path: Option<Box<Path>>,
    order: Option<Box<Order>>,
    /// The dialog was confirmed at both ends when this was sent, so a 481 means that it is gone.
    in_confirmed_dialog: bool,
    /// Set by the final response. An INVITE stays to acknowledge it again (timers D and M).
    pub(super) lingers_until: Option<Instant>,
    acks: Vec<Ack>,
}

#[derive(Debug)]
struct Ack {
    /// The dialog of a 2xx; `None` for a failure.
    fork: Option<Fork>,
    request: Bytes,
}

impl Outgoing {
    pub(super) fn new(client: Client, purpose: Purpose, fork: Fork) -> Self {
        Self {
            client,
            purpose,
            fork,
            has_offer: false,
            path: None,
            order: None,
            in_confirmed_dialog: false,
            lingers_until: None,
            acks: Vec::new(),
        }
    }

    pub(super) fn is_running(&self) -> bool {
        self.lingers_until.is_none()
    }

    pub(super) fn concerns(&self, fork: Fork) -> bool {
        self.purpose == Purpose::Call || self.fork == fork
    }

    /// `negotiated` says that the first INVITE's offer has been answered in this dialog.
    pub(super) fn is_open_offer(&self, fork: Fork, negotiated: bool) -> bool {
        let is_answered = self.purpose == Purpose::Call && negotiated;
        self.has_offer && self.is_running() && self.concerns(fork) && !is_answered
    }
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
        let running = self.outgoing.iter().filter(|o| o.order.is_some()).count();
        if running + self.waiting.len() >= MAX_ORDERS {
            return Err(CommandError::Busy);
        }
        let token = Token(self.next_serial());
        self.order(Purpose::Ordered(token), fork, method, content);
        self.settle(now);
        Ok(token)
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
        self.settle(now);
        Ok(())
    }

    /// The dialog that has answered, while the call lasts.
    pub fn established_fork(&self) -> Option<Fork> {
        match self.phase {
            Phase::Established(fork) => Some(fork),
            _ => None,
        }
    }

    fn order(&mut self, purpose: Purpose, fork: Fork, method: Method, content: Content) {
        let order = Order {
            purpose,
            fork,
            method,
            content,
            not_before: None,
            retries: 0,
        };
        push_exact(&mut self.waiting, order);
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
        self.order(Purpose::Refresh, dialog.fork, method, Content::new());
    }

    pub(super) fn is_sending(&self, method: Method, fork: Fork) -> bool {
        (self.outgoing.iter())
            .any(|o| o.client.heading.method == method && o.is_running() && o.concerns(fork))
    }

    fn awaits_ack(&self) -> bool {
        self.incoming.iter().any(|i| i.server.is_unconfirmed())
    }

    fn must_wait(&self, order: &Order) -> bool {
        let Order { fork, method, .. } = *order;
        let is_negotiating = || self.awaits_answer(fork) || self.owes_answer(fork);
        // What overtakes a lost response finds no dialog, or puts two tariffs in the wrong order.
        if self.awaits_prack() || self.awaits_first_ack() {
            return true;
        }
        // What overtakes a lost INFO has it refused as out of order.
        if order.purpose == Purpose::Refresh && self.is_sending(Method::Info, fork) {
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
                self.is_sending(method, fork) || (order.content.sdp().is_some() && is_negotiating())
            }
            _ => false,
        }
    }

    pub(super) fn send_waiting(&mut self, now: Instant) {
        for mut order in std::mem::take(&mut self.waiting) {
            order.not_before.take_if(|at| *at <= now);
            if self.is_over() || !self.dialog(order.fork).is_some_and(|d| d.is_open()) {
                self.report(order.purpose, order.fork, Outcome::Abandoned, false);
            } else if order.not_before.is_some() || self.must_wait(&order) {
                push_exact(&mut self.waiting, order);
            } else {
                self.send_order(order, now);
            }
        }
    }

    fn send_order(&mut self, mut order: Order, now: Instant) {
        let Order {
            fork,
            method,
            purpose,
            ..
        } = order;
        if purpose == Purpose::Refresh && method == Method::Invite {
            order.content.parts = self.sdp.iter().map(|sdp| Part::sdp(sdp.clone())).collect();
        }
        let Some((heading, mut builder)) = self.start_request(fork, method) else {
            return;
        };
        if method != Method::Info {
            builder = self.introduce(builder, method, "timer");
            if self.is_established() {
                builder = self.timer.write_request(builder);
            }
        }
        let client = Client::start(
            &mut self.agent,
            heading,
            builder.finish(&order.content),
            now,
        );
        let mut outgoing = Outgoing::new(client, purpose, fork);
        outgoing.has_offer = method != Method::Info && order.content.sdp().is_some();
        outgoing.in_confirmed_dialog = self.is_established();
        outgoing.order = Some(Box::new(order));
        if let Some(dialog) = self.dialog_mut(fork).filter(|_| method == Method::Invite) {
            dialog.forget_provisionals();
            outgoing.path = Some(Box::new(dialog.path.clone()));
        }
        push_exact(&mut self.outgoing, outgoing);
    }

    /// Starts a request with the dialog's next CSeq.
    pub(super) fn start_request(
        &mut self,
        fork: Fork,
        method: Method,
    ) -> Option<(Heading, Builder)> {
        let dialog = self.dialogs.iter_mut().find(|dialog| dialog.fork == fork)?;
        let heading = self.agent.heading(method, dialog.next_cseq());
        Some((heading, self.agent.request(&heading, &dialog.path)))
    }

    pub(super) fn launch(
        &mut self,
        heading: Heading,
        request: Bytes,
        purpose: Purpose,
        fork: Fork,
        now: Instant,
    ) {
        let client = Client::start(&mut self.agent, heading, request, now);
        push_exact(&mut self.outgoing, Outgoing::new(client, purpose, fork));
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
                    self.launch(heading, builder.finish(content), Purpose::Prack, fork, now);
                }
            }
            Held::Ack { cseq } => {
                let heading = self.agent.heading(Method::Ack, cseq);
                let Some(dialog) = self.dialog(fork) else {
                    return;
                };
                let request = self.agent.request(&heading, &dialog.path).finish(content);
                self.agent.send(heading.flow, request.clone());
                let invite = self.outgoing.iter_mut().find(|o| {
                    let Heading {
                        method, cseq: its, ..
                    } = o.client.heading;
                    (method, its) == (Method::Invite, cseq) && o.concerns(fork)
                });
                if let Some(invite) = invite {
                    push_exact(
                        &mut invite.acks,
                        Ack {
                            fork: Some(fork),
                            request,
                        },
                    );
                }
            }
        }
    }

    pub(super) fn handle_response(&mut self, response: Message, status: u16, now: Instant) {
        let tagged = self.fork_tagged(response.to_tag());
        let Some(index) = self
            .outgoing
            .iter()
            .position(|o| o.client.matches(&response))
        else {
            return;
        };
        let Some(outgoing) = self.outgoing.get_mut(index) else {
            return;
        };
        let Outgoing {
            purpose,
            fork,
            has_offer,
            ..
        } = *outgoing;
        if !outgoing.is_running() {
            let (wanted, flow): (_, Flow) = match status {
                ..200 => return,
                200..300 if purpose == Purpose::Call => (tagged.map(Some), self.agent.flow),
                200..300 => (Some(Some(fork)), self.agent.flow),
                300.. => (Some(None), outgoing.client.heading.flow),
            };
            match outgoing.acks.iter().find(|ack| Some(ack.fork) == wanted) {
                Some(ack) => self.agent.send(flow, ack.request.clone()),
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
                if self.dialog_mut(fork).is_some_and(|d| d.is_news(&response)) {
                    self.report_body(fork, response);
                }
            }
        }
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
        outgoing.client.stop();
        outgoing.lingers_until = Some(now);
        let heading = outgoing.client.heading;
        if let (Some(mut path), Some(response)) = (outgoing.path.take(), outcome.response()) {
            if outcome.is_success() || heading.flow.transport == Transport::Udp {
                outgoing.lingers_until = Some(now + self.agent.patience());
            }
            if !outcome.is_success() {
                // This ACK is part of the INVITE's transaction (section 17.1.1.3).
                path.to = response.header("To").unwrap_or_default().into();
                let ack = Heading {
                    method: Method::Ack,
                    ..heading
                };
                let request = self.agent.request(&ack, &path).finish(&Content::new());
                self.agent.send(heading.flow, request.clone());
                push_exact(
                    &mut outgoing.acks,
                    Ack {
                        fork: None,
                        request,
                    },
                );
            }
        }
        let Outgoing {
            purpose,
            fork,
            has_offer,
            in_confirmed_dialog,
            ..
        } = *outgoing;
        match (outgoing.order.take(), outcome) {
            (Some(order), Outcome::Response(response)) if response.status() < Some(300) => {
                self.handle_order_success(&order, response, now);
            }
            (Some(order), outcome) => {
                self.handle_order_failure(*order, outcome, in_confirmed_dialog, now)
            }
            (None, outcome) if purpose != Purpose::Call => {
                self.report(purpose, fork, outcome, false)
            }
            (None, Outcome::Response(response)) if response.status() < Some(300) => {
                self.handle_call_success(response, true, has_offer, now);
            }
            (None, outcome) => self.handle_call_failure(outcome, heading.cseq, now),
        }
    }

    fn handle_order_success(&mut self, order: &Order, response: Message, now: Instant) {
        let Order {
            fork,
            method,
            purpose,
            ..
        } = *order;
        let is_current = self.is_current(fork);
        if method != Method::Info {
            self.remember_sdp(&order.content);
            if let Some(dialog) = self.dialog_mut(fork) {
                dialog.refresh_target(&response);
            }
            if is_current {
                self.timer.handle_success(&response, now);
            }
        }
        let is_invite = method == Method::Invite;
        let offer = is_invite && is_current && order.content.sdp().is_none() && response.has_sdp();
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

    fn handle_order_failure(
        &mut self,
        mut order: Order,
        outcome: Outcome,
        in_confirmed_dialog: bool,
        now: Instant,
    ) {
        let Order {
            fork,
            method,
            purpose,
            ..
        } = order;
        let status = outcome.status();
        let is_refresh = purpose == Purpose::Refresh;
        let is_worth_retrying = match (status, outcome.response()) {
            _ if method == Method::Info || order.retries == MAX_RETRIES => false,
            (491, _) => {
                // The end that chose the Call-ID waits longer (section 14.1).
                let steps = if self.invite.is_none() {
                    210..=400
                } else {
                    0..=200
                };
                let wait = Duration::from_millis(10 * self.agent.random.u64(steps));
                order.not_before = Some(now + wait);
                true
            }
            (422, Some(response)) => self.timer.raise_minimum(response),
            (405 | 501, _) if is_refresh && method == Method::Update && self.sdp.is_some() => {
                order.method = Method::Invite;
                true
            }
            _ => false,
        };
        if is_worth_retrying {
            order.retries += 1;
            return push_exact(&mut self.waiting, order);
        }
        self.report(purpose, fork, outcome, false);
        match status {
            481 if in_confirmed_dialog => self.end(Ending::DialogGone, now),
            408 if is_refresh => self.end(Ending::Expired, now),
            _ if is_refresh => self.timer.retry_later(now),
            _ => {}
        }
    }

    fn report(&mut self, purpose: Purpose, fork: Fork, outcome: Outcome, offer: bool) {
        match (purpose, outcome) {
            (Purpose::Ordered(token), outcome) => self.emit(Event::Outcome {
                token,
                outcome,
                offer,
            }),
            (Purpose::HangUp, outcome) => {
                let response = outcome.response().cloned();
                self.emit(Event::HungUp { response });
            }
            (Purpose::Prack | Purpose::Refresh, Outcome::Response(response)) => {
                self.report_body(fork, response)
            }
            _ => {}
        }
    }

    fn report_body(&mut self, fork: Fork, response: Message) {
        let is_live = !self.is_over() && self.dialog(fork).is_some_and(|d| d.is_open());
        if is_live && response.status() < Some(300) && !response.body().is_empty() {
            self.emit(Event::Body { fork, response });
        }
    }
}
