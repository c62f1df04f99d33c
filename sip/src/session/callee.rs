//! The first INVITE to us (RFC 3261 section 13.3), and reliable provisional responses (RFC 3262).

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;

use super::dialog::Dialog;
use super::incoming::Offer;
use super::timer::Terms;
use super::{CommandError, Ending, Event, Fork, Phase, RequestId, Session};
use crate::agent::Agent;
use crate::backoff::Backoff;
use crate::server::Key;
use crate::syntax::number;
use crate::{Content, Flow, Message, Method, Profile, Reliability, Scheme};

/// The first INVITE is the first request that a callee's session sees.
pub(super) const FIRST_INVITE: RequestId = RequestId(1);

/// Why an INVITE starts no session. Send it with [`Message::reply`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the INVITE is refused with {status}")]
pub struct Refusal {
    /// The status.
    pub status: u16,
    /// The headers that say what was wrong.
    pub content: Content,
}

#[derive(Debug, Default)]
pub(super) struct Ringing {
    /// The use of 100rel that both the caller and our profile allow.
    reliability: Reliability,
    /// A response has told the caller our tag.
    pub(super) has_dialog: bool,
    last_rseq: u32,
    in_flight: Option<ReliableResponse>,
    /// A 2xx that waits for a PRACK.
    answer: Option<Content>,
}

/// A reliable provisional response that waits for its PRACK.
#[derive(Debug)]
struct ReliableResponse {
    flow: Flow,
    response: Bytes,
    has_body: bool,
    backoff: Backoff,
    until: Instant,
}

impl Ringing {
    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        (self.in_flight.as_ref()).map(|in_flight| in_flight.backoff.due.min(in_flight.until))
    }
}

impl Session {
    /// Starts the session for a new INVITE from `source`. Tags and branches derive from `seed`,
    /// which must differ between sessions.
    pub fn incoming(
        invite: &Message,
        source: Flow,
        profile: Arc<Profile>,
        seed: u64,
        now: Instant,
    ) -> Result<Self, Refusal> {
        let reliability = match profile.reliability {
            Reliability::Off => Reliability::Off,
            _ if invite.lists("Require", "100rel") => Reliability::Required,
            ours if invite.lists("Supported", "100rel") => ours,
            _ => Reliability::Off,
        };
        let local = invite.header("To").unwrap_or_default();
        let agent = Agent::new(invite.call_id(), local, source, profile, seed);
        let ringing = Ringing {
            reliability,
            ..Ringing::default()
        };
        let mut session = Self::new(agent, Phase::Ringing(Box::new(ringing)));
        let terms =
            (session.admit(invite)).map_err(|(status, content)| Refusal { status, content })?;

        // Contact is mandatory, but a caller that omits it can still be reached through its peer.
        let caller = invite.address("From").map_or("", |from| from.uri_text());
        let fork = Fork::default();
        session.dialogs.push(Dialog::new(fork, invite, caller));
        let key = Key::of(invite);
        session.invite = Some(key);
        let id = session.open_transaction(invite, key, source, now);
        if let Some(incoming) = session.incoming_mut(id) {
            (incoming.terms, incoming.respond_by) = (terms, None);
            session.agent.flow = incoming.server.flow();
        }
        Ok(session)
    }

    fn admit(&mut self, invite: &Message) -> Result<Option<Terms>, (u16, Content)> {
        if !invite.is_new_invite() {
            return Err((481, Content::new()));
        }
        let Some(uri) = invite.uri() else {
            let text = invite.request_uri().unwrap_or_default();
            let (scheme, _) = text.split_once(':').unwrap_or_default();
            let status = if Scheme::named(scheme).is_some() {
                400
            } else {
                416
            };
            let warning = "the Request-URI is not a well-formed sip, sips or tel URI";
            return Err((status, Content::new().warning(warning)));
        };
        self.agent.secure = uri.scheme == Scheme::Sips;
        self.check_require(invite)?;
        if self.agent.profile.reliability == Reliability::Required && !invite.supports("100rel") {
            return Err((421, Content::new().header("Require", "100rel")));
        }
        self.negotiate_timer(invite)
    }

    /// Whether provisional responses to the caller may or must be reliable. `Off` after the final
    /// response.
    pub fn reliability(&self) -> Reliability {
        match &self.phase {
            Phase::Ringing(ringing) => ringing.reliability,
            _ => Reliability::Off,
        }
    }

    /// Whether a reliable provisional response is being repeated until its PRACK comes.
    pub fn awaits_prack(&self) -> bool {
        matches!(&self.phase, Phase::Ringing(ringing) if ringing.in_flight.is_some())
    }

    fn unanswered(&mut self) -> Result<&mut Ringing, CommandError> {
        match &mut self.phase {
            Phase::Ringing(ringing) if ringing.answer.is_none() => Ok(ringing),
            _ => Err(CommandError::WrongState),
        }
    }

    /// Sends a provisional response (101 to 198). It is reliable if `reliable` is set or
    /// [`reliability`](Self::reliability) is `Required`.
    pub fn progress(
        &mut self,
        status: u16,
        content: Content,
        reliable: bool,
        now: Instant,
    ) -> Result<(), CommandError> {
        if !(101..199).contains(&status) {
            return Err(CommandError::WrongKind);
        }
        let first_rseq = self.agent.random.u32(1..1 << 30);
        let ringing = self.unanswered()?;
        let rseq = match ringing.reliability {
            Reliability::Off if reliable => return Err(CommandError::NotReliable),
            Reliability::Off | Reliability::Supported if !reliable => None,
            _ if ringing.in_flight.is_some() => return Err(CommandError::Unacknowledged),
            _ if ringing.last_rseq == 0 => Some(first_rseq),
            _ => Some(ringing.last_rseq.saturating_add(1)),
        };
        ringing.has_dialog = true;
        let builder =
            (self.start_response(FIRST_INVITE, status)).ok_or(CommandError::WrongState)?;
        let builder = match rseq {
            Some(rseq) => (builder.field("Require", &["100rel"]))
                .field("RSeq", &[itoa::Buffer::new().format(rseq)]),
            None => builder,
        };
        let response = builder.finish(&content);
        self.remember_sdp(&content);
        let invite = self.incoming.iter_mut().find(|i| i.id == FIRST_INVITE);
        let invite = invite.ok_or(CommandError::WrongState)?;
        (invite.server).send_provisional(&mut self.agent, response.clone(), rseq.is_none());
        if let (Some(rseq), Phase::Ringing(ringing)) = (rseq, &mut self.phase) {
            invite.offer = invite.offer.after_sending(&content);
            self.unacknowledged = Some(rseq);
            ringing.last_rseq = rseq;
            ringing.in_flight = Some(ReliableResponse {
                flow: invite.server.flow(),
                response,
                has_body: !content.parts.is_empty(),
                backoff: Backoff::start(self.agent.t1(), now),
                until: now + self.agent.transaction_timeout(),
            });
        }
        Ok(())
    }

    /// Sends 200. While a reliable provisional response with a body waits for its PRACK, so does
    /// the 200: RFC 3262 section 3 asks this for SDP, and a tariff must not be lost either.
    pub fn answer(&mut self, content: Content, now: Instant) -> Result<(), CommandError> {
        let ringing = self.unanswered()?;
        if ringing.in_flight.as_ref().is_some_and(|r| r.has_body) {
            ringing.answer = Some(content);
        } else {
            self.send_answer(&content, now);
        }
        Ok(())
    }

    fn send_answer(&mut self, content: &Content, now: Instant) {
        let fork = Fork::default();
        self.phase = Phase::Established(fork);
        if let Some(dialog) = self.dialog_mut(fork) {
            dialog.state = super::DialogState::Confirmed;
        }
        self.send_final(FIRST_INVITE, 200, content, now);
    }

    /// Refuses the INVITE with a status from 300 to 699.
    pub fn reject(
        &mut self,
        status: u16,
        content: Content,
        now: Instant,
    ) -> Result<(), CommandError> {
        if !(300..700).contains(&status) {
            return Err(CommandError::WrongKind);
        }
        if !matches!(self.phase, Phase::Ringing(_)) {
            return Err(CommandError::WrongState);
        }
        self.refuse_invite(status, &content, now);
        self.drive(now);
        Ok(())
    }

    pub(super) fn refuse_invite(&mut self, status: u16, content: &Content, now: Instant) {
        self.send_final(FIRST_INVITE, status, content, now);
        self.close(Fork::default());
        self.finish_call(now);
    }

    /// Whether `message` is a new attempt with this Call-ID after the call has ended, as follows a
    /// 484 or 488. It needs a new session, which can take this one's place.
    pub fn is_superseded_by(&self, message: &Message) -> bool {
        self.is_over()
            && message.is_new_invite()
            && message.from_tag() != Some(&self.agent.tag)
            && !self
                .invite
                .is_some_and(|first| first.covers(Key::of(message)))
    }

    /// Whether `prack` names the response that waits for one (RFC 3262 section 7.2).
    pub(super) fn is_awaited(&self, prack: &Message) -> bool {
        let mut words = prack
            .header("RAck")
            .unwrap_or_default()
            .split_ascii_whitespace();
        self.unacknowledged.is_some()
            && words.next().and_then(number) == self.unacknowledged
            && words.next().and_then(number) == self.invite.map(|key| key.cseq)
            && words.next() == Some(Method::Invite.as_str())
    }

    pub(super) fn handle_prack(&mut self, id: RequestId, prack: Message, now: Instant) {
        self.unacknowledged = None;
        let invite = self.incoming_mut(FIRST_INVITE);
        let offered = invite.filter(|invite| invite.offer == Offer::Sent);
        let is_answer = offered
            .map(|invite| invite.offer = Offer::Complete)
            .is_some();
        let offer = (!is_answer && prack.has_sdp()).then_some(id);
        if offer.is_none() {
            self.send_final(id, 200, &Content::new(), now);
        }
        self.emit(Event::Acknowledged { prack, offer });
        if let Phase::Ringing(ringing) = &mut self.phase {
            ringing.in_flight = None;
            if let Some(content) = ringing.answer.take() {
                self.send_answer(&content, now);
            }
        }
    }

    pub(super) fn handle_ringing_timeout(&mut self, now: Instant) {
        let Phase::Ringing(ringing) = &mut self.phase else {
            return;
        };
        let Some(in_flight) = &mut ringing.in_flight else {
            return;
        };
        if in_flight.until <= now {
            self.end(Ending::NoPrack, now);
        } else if in_flight
            .backoff
            .fire(self.agent.transaction_timeout(), now)
        {
            self.agent.send(in_flight.flow, in_flight.response.clone());
        }
    }
}
