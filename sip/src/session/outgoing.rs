//! Our requests and their responses (RFC 3261 sections 12.2.1 and 13.2.2).

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::dialog::Held;
use super::queue::QueuedRequest;
use super::{CommandError, Event, Fork, Outcome, Session, Token};
use crate::agent::{Agent, Heading, Path};
use crate::client::Client;
use crate::{Builder, Content, Flow, Message, Method, Transport};

/// With this many transactions running, a further reliable provisional response gets no PRACK.
const MAX_OUTGOING: usize = 128;
/// How long a re-INVITE may take after its first provisional response.
const REINVITE_LIMIT: Duration = Duration::from_secs(180);

/// Why a request is sent, which decides the event that reports its outcome.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    /// The first INVITE.
    Call,
    /// The call asked for it.
    Command(Token),
    /// The session timer asked for it.
    Refresh,
    /// A PRACK.
    Prack,
    /// The BYE of `hang_up`.
    HangUp,
    /// A CANCEL, or a BYE that nobody waits for.
    Clearing,
}

#[derive(Debug)]
pub(super) struct Outgoing {
    pub(super) client: Client,
    pub(super) purpose: Purpose,
    fork: Fork,
    pub(super) has_offer: bool,
    /// How a running INVITE was addressed, for its CANCEL and for the ACK of a failure.
    pub(super) path: Option<Box<Path>>,
    pub(super) queued: Option<Box<QueuedRequest>>,
    /// Set by the final response. An INVITE stays to acknowledge it again (timers D and M).
    pub(super) expires_at: Option<Instant>,
    pub(super) acks: Vec<Ack>,
}

#[derive(Debug)]
pub(super) struct Ack {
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
            queued: None,
            expires_at: None,
            acks: Vec::new(),
        }
    }

    pub(super) fn is_running(&self) -> bool {
        self.expires_at.is_none()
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
        let heading = self.agent.heading(method, dialog.next_cseq());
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
        let client = Client::start(&mut self.agent, heading, request, now);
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
                    self.start_transaction(
                        heading,
                        builder.finish(content),
                        Purpose::Prack,
                        fork,
                        now,
                    );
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
                    invite.acks.push(Ack {
                        fork: Some(fork),
                        request,
                    });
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
                if self.dialog_mut(fork).is_some_and(|d| d.is_new(&response)) {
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
        outgoing.expires_at = Some(now);
        let heading = outgoing.client.heading;
        if let (Some(mut path), Some(response)) = (outgoing.path.take(), outcome.response()) {
            if outcome.is_success() || heading.flow.transport == Transport::Udp {
                outgoing.expires_at = Some(now + self.agent.transaction_timeout());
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
                outgoing.acks.push(Ack {
                    fork: None,
                    request,
                });
            }
        }
        let Outgoing {
            purpose,
            fork,
            has_offer,
            ..
        } = *outgoing;
        match (outgoing.queued.take(), outcome) {
            (Some(queued), Outcome::Response(response)) if response.status() < Some(300) => {
                self.handle_request_success(&queued, response, now);
            }
            (Some(queued), outcome) => self.handle_request_failure(*queued, outcome, now),
            (None, outcome) if purpose != Purpose::Call => {
                self.report(purpose, fork, outcome, false)
            }
            (None, Outcome::Response(response)) if response.status() < Some(300) => {
                self.handle_call_success(response, true, has_offer, now);
            }
            (None, outcome) => self.handle_call_failure(outcome, heading.cseq, now),
        }
    }

    pub(super) fn report(&mut self, purpose: Purpose, fork: Fork, outcome: Outcome, offer: bool) {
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
