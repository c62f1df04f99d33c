//! A client transaction, up to its final response (RFC 3261 section 17.1).

use std::time::Instant;

use bytes::Bytes;
use memchr::memmem;

use super::agent::{Agent, Branch, Heading, T2};
use super::backoff::{Backoff, earliest};
use super::flow::{Flow, Transport};
use super::message::{Message, Method};

/// The longest request that goes by UDP when there is a choice (section 18.1.1).
const LARGEST_DATAGRAM: usize = 1300;

#[derive(Debug)]
pub(super) struct Client {
    pub(super) heading: Heading,
    /// Whether any response has come.
    pub(super) has_response: bool,
    /// Whether the request has been retransmitted.
    pub(super) is_repeated: bool,
    /// Timer B or F. An INVITE that has had a provisional response waits without limit.
    pub(super) deadline: Option<Instant>,
    /// The request as it was written, while it may have to be sent again.
    request: Bytes,
    /// Timer A or E.
    backoff: Option<Backoff>,
    /// After a transport error it is sent once more, even to the same address: it went by TCP only
    /// because of its size, or its connection may have closed.
    can_fall_back: bool,
}

impl Client {
    pub(super) fn start(agent: &mut Agent, heading: Heading, request: Bytes, now: Instant) -> Self {
        let mut client = Self {
            heading,
            has_response: false,
            is_repeated: false,
            deadline: Some(now + agent.transaction_timeout()),
            request,
            backoff: None,
            can_fall_back: false,
        };
        // A CANCEL must use the same transport as its INVITE (section 9.1).
        let is_large = client.request.len() > LARGEST_DATAGRAM
            && heading.flow.transport == Transport::Udp
            && heading.method != Method::Cancel;
        match agent.profile.tcp_listener.filter(|_| is_large) {
            Some(local) => {
                client.heading.flow.transport = Transport::Tcp;
                client.heading.flow.local = local;
                client.can_fall_back = true;
                client.request = with_transport_in_via(&client.request, Transport::Tcp);
                agent.send(client.heading.flow, client.request.clone());
            }
            None => client.transmit(agent, now),
        }
        client
    }

    /// Lets the request open a new connection if its own has closed.
    pub(super) fn reconnecting(mut self) -> Self {
        self.can_fall_back |= self.heading.flow.transport != Transport::Udp;
        self
    }

    fn transmit(&mut self, agent: &mut Agent, now: Instant) {
        agent.send(self.heading.flow, self.request.clone());
        if self.heading.flow.transport == Transport::Udp {
            self.backoff = Some(Backoff::start(agent.t1(), now));
        }
    }

    /// Whether `message` belongs to this transaction (section 17.1.3).
    pub(super) fn matches(&self, message: &Message) -> bool {
        self.heading.method == message.method()
            && self.heading.cseq == message.cseq()
            && Some(self.heading.branch) == Branch::parse(message.branch())
    }

    pub(super) fn handle_provisional(&mut self) {
        if self.heading.method != Method::Invite {
            self.backoff.iter_mut().for_each(Backoff::slow_down);
        } else if !self.has_response {
            self.stop();
        }
        self.has_response = true;
    }

    /// Stops the timers and drops the request.
    pub(super) fn stop(&mut self) {
        (self.request, self.backoff, self.deadline) = (Bytes::new(), None, None);
    }

    /// Returns whether the transaction has failed on `flow`. `next` is where its request would go
    /// now.
    pub(super) fn handle_transport_error(
        &mut self,
        agent: &mut Agent,
        flow: Flow,
        next: Flow,
        now: Instant,
    ) -> bool {
        let ours = self.heading.flow;
        // A peer that has the request can still answer it on a new connection (section 18.2.2).
        if self.has_response || (flow.transport, flow.remote) != (ours.transport, ours.remote) {
            return false;
        }
        if !std::mem::take(&mut self.can_fall_back) && next.remote == flow.remote {
            return true;
        }
        self.heading.flow = next;
        self.request = with_transport_in_via(&self.request, next.transport);
        self.transmit(agent, now);
        false
    }

    /// Returns whether the transaction has timed out.
    pub(super) fn handle_timeout(&mut self, agent: &mut Agent, now: Instant) -> bool {
        if self.deadline.is_some_and(|deadline| deadline <= now) {
            return true;
        }
        let cap = match self.heading.method {
            Method::Invite => agent.transaction_timeout(),
            _ => T2,
        };
        if (self.backoff.as_mut()).is_some_and(|backoff| backoff.fire(cap, now)) {
            self.is_repeated = true;
            agent.send(self.heading.flow, self.request.clone());
        }
        false
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        earliest(self.deadline, self.backoff.map(|backoff| backoff.due))
    }
}

/// The names of the transports all have three letters.
fn with_transport_in_via(request: &[u8], transport: Transport) -> Bytes {
    const VIA: &[u8] = b"\r\nVia: SIP/2.0/";
    let (mut request, name) = (request.to_vec(), transport.via_name().as_bytes());
    let start = memmem::find(&request, VIA).map(|at| at + VIA.len());
    if let Some(old) = start.and_then(|at| request.get_mut(at..at + name.len())) {
        old.copy_from_slice(name);
    }
    request.into()
}
