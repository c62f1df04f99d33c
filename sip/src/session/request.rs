//! One request of ours, from the queue until its last ACK.

use std::time::Instant;

use bytes::Bytes;

use super::{Fork, Outcome, Token};
use crate::agent::{Agent, Path};
use crate::client::Client;
use crate::{Content, Method, Transport};

/// Why a request is sent, which decides the event that reports its outcome.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    /// The first INVITE.
    Call,
    /// The call asked for it.
    Command(Token),
    /// The session timer asked for it.
    Refresh,
    /// It asks whether a dialog in doubt still exists.
    Probe,
    /// A PRACK.
    Prack,
    /// The BYE of `hang_up`.
    HangUp,
    /// A CANCEL, or a BYE that nobody waits for.
    Clearing,
}

/// An INFO, UPDATE, OPTIONS or re-INVITE, kept until its final response so that it can be retried.
#[derive(Debug)]
pub(super) struct QueuedRequest {
    pub purpose: Purpose,
    pub fork: Fork,
    pub method: Method,
    pub content: Content,
    pub not_before: Option<Instant>,
    pub retries: u8,
    /// It may reach the peer twice.
    pub may_repeat: bool,
    /// It was sent before the answer, so it has no bearing on the session timer, and a 481 may
    /// only mean that a provisional response was lost.
    pub is_early: bool,
}

impl QueuedRequest {
    pub fn new(purpose: Purpose, fork: Fork, method: Method, content: Content) -> Self {
        Self {
            purpose,
            fork,
            method,
            content,
            not_before: None,
            retries: 0,
            may_repeat: false,
            is_early: false,
        }
    }

    /// Whether it can carry an offer, and refreshes the target and the session.
    pub fn is_refreshing(&self) -> bool {
        matches!(self.method, Method::Invite | Method::Update)
    }
}

/// A request that has been sent.
#[derive(Debug)]
pub(super) struct Outgoing {
    pub client: Client,
    pub purpose: Purpose,
    pub fork: Fork,
    pub has_offer: bool,
    /// How a running INVITE was addressed, for its CANCEL and for the ACK of a failure.
    pub path: Option<Box<Path>>,
    pub queued: Option<Box<QueuedRequest>>,
    /// Set by the final response. An INVITE stays to acknowledge it again (timers D and M).
    pub expires_at: Option<Instant>,
    acks: Vec<(Option<Fork>, Bytes)>,
}

impl Outgoing {
    pub fn new(client: Client, purpose: Purpose, fork: Fork) -> Self {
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

    pub fn is_running(&self) -> bool {
        self.expires_at.is_none()
    }

    pub fn concerns(&self, fork: Fork) -> bool {
        self.purpose == Purpose::Call || self.fork == fork
    }

    /// `negotiated` says that the first INVITE's offer has been answered in this dialog.
    pub fn is_open_offer(&self, fork: Fork, negotiated: bool) -> bool {
        let is_answered = self.purpose == Purpose::Call && negotiated;
        self.has_offer && self.is_running() && self.concerns(fork) && !is_answered
    }

    /// Ends the transaction. A failure response to an INVITE gets its ACK (section 17.1.1.3).
    pub fn complete(&mut self, outcome: &Outcome, agent: &mut Agent, now: Instant) {
        self.client.stop();
        self.expires_at = Some(now);
        let (Some(mut path), Some(response)) = (self.path.take(), outcome.response()) else {
            return;
        };
        let mut heading = self.client.heading;
        if outcome.is_success() || heading.flow.transport == Transport::Udp {
            self.expires_at = Some(now + agent.transaction_timeout());
        }
        if !outcome.is_success() {
            path.to = response.header("To").unwrap_or_default().into();
            heading.method = Method::Ack;
            let ack = agent.request(&heading, &path).finish(&Content::new());
            agent.send(heading.flow, ack.clone());
            self.acks.push((None, ack));
        }
    }

    /// Keeps the ACK of a 2xx, to send it again if the 2xx is retransmitted.
    pub fn store_ack(&mut self, fork: Fork, ack: Bytes) {
        self.acks.push((Some(fork), ack));
    }

    /// The ACK that was sent for this fork's 2xx or, without a fork, for the failure response.
    pub fn ack(&self, fork: Option<Fork>) -> Option<Bytes> {
        let (_, ack) = self.acks.iter().find(|(its, _)| *its == fork)?;
        Some(ack.clone())
    }

    pub fn shrink(&mut self) {
        self.acks.shrink_to_fit();
    }
}
