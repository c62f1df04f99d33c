//! A server transaction (RFC 3261 section 17.2, RFC 6026). It also repeats a 2xx until its ACK.

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::agent::{Agent, T2, T4};
use super::backoff::{Backoff, earliest};
use super::builder::{Builder, Content};
use super::flow::{Flow, Transport};
use super::message::{Message, Method};
use super::reply::{Echo, digest};

/// How long an INVITE may go without a response before it gets 100 Trying (section 17.2.1).
const TRYING_DELAY: Duration = Duration::from_millis(200);

/// What a request shares with its retransmissions and its CANCEL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Key {
    pub(super) cseq: u32,
    sender: u64,
    branch: u64,
}

impl Key {
    pub(super) fn of(request: &Message) -> Self {
        Self {
            cseq: request.cseq(),
            sender: digest(request.from_tag()),
            branch: digest(request.branch()),
        }
    }

    /// Whether only the branch may differ, as in the ACK of a 2xx or in a merged request.
    pub(super) fn is_same_request(self, other: Self) -> bool {
        (self.cseq, self.sender) == (other.cseq, other.sender)
    }

    /// Whether `other` has the same sender, and this CSeq or a lower one.
    pub(super) fn covers(self, other: Self) -> bool {
        self.sender == other.sender && other.cseq <= self.cseq
    }
}

#[derive(Debug)]
pub(super) struct Server {
    pub(super) method: Method,
    pub(super) key: Key,
    flow: Flow,
    state: State,
}

#[derive(Debug)]
enum State {
    /// No final response has been sent.
    Proceeding {
        echo: Box<Echo>,
        provisional: Option<Bytes>,
        trying_at: Option<Instant>,
        /// An INVITE's Timestamp, and when it came.
        timestamp: Option<Box<(String, Instant)>>,
    },
    /// The final response to an INVITE is repeated until the ACK comes (timers G and H).
    AwaitingAck {
        response: Bytes,
        accepted: bool,
        backoff: Option<Backoff>,
        until: Instant,
    },
    /// Retransmissions of the request get the stored response (timers I, J and L).
    Completed {
        response: StoredResponse,
        until: Instant,
    },
}

/// The final response, for a retransmission of its request.
#[derive(Clone, Debug)]
enum StoredResponse {
    /// The ACK has come or timed out, so nothing is sent again.
    Nothing,
    /// A 200 that only copies the request's headers. It is rebuilt from the retransmission.
    PlainOk,
    Whole(Box<[u8]>),
}

/// A transaction that only waits for retransmissions, without its flow.
#[derive(Debug)]
pub(super) struct Completed {
    method: Method,
    key: Key,
    response: StoredResponse,
    until: Instant,
}

impl Server {
    pub(super) fn new(request: &Message, key: Key, source: Flow, now: Instant) -> Self {
        let echo = Box::new(Echo::of(request, source));
        let is_invite = request.method() == Method::Invite;
        let timestamp = is_invite.then(|| request.header("Timestamp")).flatten();
        let timestamp = timestamp.and_then(|value| value.split_ascii_whitespace().next());
        Self {
            method: request.method(),
            key,
            flow: echo.flow,
            state: State::Proceeding {
                echo,
                provisional: None,
                trying_at: is_invite.then(|| now + TRYING_DELAY),
                timestamp: timestamp.map(|value| Box::new((value.to_owned(), now))),
            },
        }
    }

    pub(super) fn restore(it: Completed, flow: Flow) -> Self {
        let (response, until) = (it.response, it.until);
        Self {
            method: it.method,
            key: it.key,
            flow,
            state: State::Completed { response, until },
        }
    }

    pub(super) fn flow(&self) -> Flow {
        self.flow
    }

    pub(super) fn is_proceeding(&self) -> bool {
        matches!(self.state, State::Proceeding { .. })
    }

    /// Whether a 2xx waits for its ACK.
    pub(super) fn is_unconfirmed(&self) -> bool {
        matches!(self.state, State::AwaitingAck { accepted: true, .. })
    }

    /// When a completed transaction can be forgotten.
    pub(super) fn expires_at(&self) -> Option<Instant> {
        match self.state {
            State::Completed { until, .. } => Some(until),
            _ => None,
        }
    }

    pub(super) fn to_completed(&self) -> Option<Completed> {
        let State::Completed { response, until } = &self.state else {
            return None;
        };
        Some(Completed {
            method: self.method,
            key: self.key,
            response: response.clone(),
            until: *until,
        })
    }

    /// Starts a response, unless the final one has been sent.
    pub(super) fn start_response(&self, agent: &Agent, status: u16) -> Option<Builder> {
        match &self.state {
            State::Proceeding { echo, .. } => Some(echo.start(status, &agent.tag)),
            _ => None,
        }
    }

    /// Sends a provisional response. Only if `repeat` is set does a retransmitted INVITE get it
    /// again: a reliable one has its own timer, and must not outlive its PRACK.
    pub(super) fn send_provisional(&mut self, agent: &mut Agent, response: Bytes, repeat: bool) {
        if let State::Proceeding {
            provisional,
            trying_at,
            ..
        } = &mut self.state
        {
            (*provisional, *trying_at) = (repeat.then(|| response.clone()), None);
            agent.send(self.flow, response);
        }
    }

    /// Sends a response that [`Self::start_response`] has begun.
    pub(super) fn send_final(
        &mut self,
        agent: &mut Agent,
        status: u16,
        response: Bytes,
        now: Instant,
    ) {
        let is_plain_ok = status == 200
            && matches!(&self.state, State::Proceeding { echo, .. } if echo.is_all_of(&response));
        let until = now + agent.transaction_timeout();
        let is_udp = self.flow.transport == Transport::Udp;
        let accepted = status < 300;
        self.state = match self.method {
            Method::Invite => State::AwaitingAck {
                response: response.clone(),
                accepted,
                // A later hop may lose a 2xx, whatever our transport is (section 13.3.1.4).
                backoff: (is_udp || accepted).then(|| Backoff::start(agent.t1(), now)),
                until,
            },
            _ => State::Completed {
                response: match is_plain_ok {
                    true => StoredResponse::PlainOk,
                    false => StoredResponse::Whole(response[..].into()),
                },
                until: if is_udp { until } else { now },
            },
        };
        agent.send(self.flow, response);
    }

    pub(super) fn handle_retransmission(
        &mut self,
        request: &Message,
        agent: &mut Agent,
        now: Instant,
    ) {
        match &self.state {
            State::Proceeding {
                provisional: Some(response),
                ..
            }
            | State::AwaitingAck { response, .. } => agent.send(self.flow, response.clone()),
            State::Completed {
                response: StoredResponse::Whole(response),
                ..
            } => agent.send(self.flow, response.clone().into()),
            State::Completed {
                response: StoredResponse::PlainOk,
                ..
            } => {
                agent.send(self.flow, Echo::of(request, self.flow).plain_ok(&agent.tag));
            }
            State::Proceeding { .. } if self.method == Method::Invite => {
                self.send_trying(agent, now)
            }
            _ => {}
        }
    }

    /// It copies Timestamp, and adds the delay (section 8.2.6.1).
    fn send_trying(&mut self, agent: &mut Agent, now: Instant) {
        let State::Proceeding {
            echo, timestamp, ..
        } = &mut self.state
        else {
            return;
        };
        let timestamp = timestamp.take().map(|it| {
            let delay = now.saturating_duration_since(it.1);
            format!("{} {:.3}", it.0, delay.as_secs_f64())
        });
        let trying = (echo.start(100, &agent.tag)).optional("Timestamp", timestamp);
        self.send_provisional(agent, trying.finish(&Content::new()), true);
    }

    /// Stops repeating the final response. Returns whether that was a 2xx.
    pub(super) fn handle_ack(&mut self, now: Instant) -> bool {
        let State::AwaitingAck {
            accepted, until, ..
        } = self.state
        else {
            return false;
        };
        let until = match self.flow.transport {
            _ if accepted => until,
            Transport::Udp => now + T4,
            _ => now,
        };
        self.state = State::Completed {
            response: StoredResponse::Nothing,
            until,
        };
        accepted
    }

    /// Returns whether a 2xx has now gone without its ACK for too long.
    pub(super) fn handle_timeout(&mut self, agent: &mut Agent, now: Instant) -> bool {
        match &mut self.state {
            State::Proceeding {
                trying_at: Some(at),
                ..
            } if *at <= now => self.send_trying(agent, now),
            &mut State::AwaitingAck {
                accepted, until, ..
            } if until <= now => {
                self.state = State::Completed {
                    response: StoredResponse::Nothing,
                    until,
                };
                return accepted;
            }
            State::AwaitingAck {
                response, backoff, ..
            } => {
                let is_due = backoff.as_mut().is_some_and(|b| b.fire(T2, now));
                if is_due {
                    agent.send(self.flow, response.clone());
                }
            }
            _ => {}
        }
        false
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        match self.state {
            State::Proceeding { trying_at, .. } => trying_at,
            State::AwaitingAck { backoff, until, .. } => {
                earliest(backoff.map(|b| b.due), Some(until))
            }
            State::Completed { .. } => None,
        }
    }
}
