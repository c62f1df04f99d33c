//! The first INVITE: ours with its forks (RFC 3261 section 13.2, RFC 3262 section 4, RFC 6228), and
//! then the peer's (RFC 3261 section 13.3).

use std::sync::Arc;
use std::time::Instant;

use super::dialog::{Dialog, DialogState, Held};
use super::incoming::Offer;
use super::request::{Outgoing, Purpose};
use super::ringing::Ringing;
use super::timer::Terms;
use super::{CommandError, Event, Fork, Outcome, Phase, RequestId, Session};
use crate::Preconditions;
use crate::agent::{Agent, MAX_FORWARDS, Path};
use crate::client::Client;
use crate::hop::Hops;
use crate::reply::digest;
use crate::server::Key;
use crate::syntax::number;
use crate::{Content, Flow, Message, Method, Profile, Reason, Reliability, Scheme, Transport, Uri};

/// The most early dialogs of one INVITE. Late 2xx responses may add as many, which get a BYE.
const MAX_FORKS: usize = 16;
/// How often an INVITE is sent again after 422.
const MAX_RETRIES: u8 = 3;
/// The Q.850 cause for a fork that answers too late.
const NON_SELECTED_USER_CLEARING: u8 = 26;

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

/// What an outgoing INVITE says.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Invitation {
    /// The Call-ID: unique, and printable ASCII without spaces.
    pub call_id: String,
    /// The Request-URI, which is also the URI in To.
    pub uri: String,
    /// The value of From without a tag, as [`name_addr`](crate::name_addr) writes it.
    pub from: String,
    /// Max-Forwards.
    pub max_forwards: u8,
    /// Whether it lists preconditions. Without 100rel it cannot.
    pub preconditions: Preconditions,
    /// Further headers, and the body.
    pub content: Content,
}

impl Invitation {
    /// An INVITE that starts here, and so has the usual Max-Forwards.
    pub fn new(
        call_id: impl Into<String>,
        uri: impl Into<String>,
        from: impl Into<String>,
        content: Content,
    ) -> Self {
        Self {
            call_id: call_id.into(),
            uri: uri.into(),
            from: from.into(),
            max_forwards: MAX_FORWARDS,
            preconditions: Preconditions::Off,
            content,
        }
    }
}

#[derive(Debug)]
pub(super) struct Calling {
    path: Path,
    max_forwards: u8,
    preconditions: Preconditions,
    content: Content,
    retries: u8,
    has_response: bool,
    next_fork: u16,
}

impl Session {
    /// Starts a session by sending an INVITE on `flow`. Tags and branches derive from `seed`,
    /// which must differ between sessions.
    pub fn outgoing(
        invitation: Invitation,
        flow: Flow,
        profile: Arc<Profile>,
        seed: u64,
        now: Instant,
    ) -> Self {
        let mut agent = Agent::new(&invitation.call_id, &invitation.from, flow, profile, seed);
        agent.secure = Uri::parse(&invitation.uri).is_some_and(|uri| uri.scheme == Scheme::Sips);
        let mut session = Self::new(agent, Phase::Over);
        session.remember_sdp(&invitation.content);
        session.phase = Phase::Calling(Box::new(Calling {
            path: Path::to(invitation.uri),
            max_forwards: invitation.max_forwards,
            preconditions: invitation.preconditions,
            content: invitation.content,
            retries: 0,
            has_response: false,
            next_fork: 0,
        }));
        session.send_invite(1, now);
        session
    }

    /// Whether our INVITE is still without any response, not even 100.
    pub fn awaits_first_response(&self) -> bool {
        matches!(&self.phase, Phase::Calling(calling) if !calling.has_response)
    }

    /// Whether `message` is our INVITE with a new target, which is no loop (RFC 3261 section 6).
    pub(super) fn is_spiral(&self, message: &Message) -> bool {
        let is_retargeted = |calling: &Calling| message.request_uri() != Some(&calling.path.target);
        message.is_new_invite()
            && matches!(&self.phase, Phase::Calling(calling) if is_retargeted(calling))
    }

    fn send_invite(&mut self, cseq: u32, now: Instant) {
        let Phase::Calling(calling) = &self.phase else {
            return;
        };
        let mut heading = self.agent.heading(Method::Invite, cseq);
        heading.max_forwards = calling.max_forwards;
        let options = (self.agent.profile.reliability, calling.preconditions);
        let supported = match options {
            (Reliability::Off, _) => "timer, 199",
            (_, Preconditions::Off) => "100rel, timer, 199",
            _ => "100rel, timer, 199, precondition",
        };
        let required = match options {
            (Reliability::Required, Preconditions::Required) => Some("100rel, precondition"),
            (Reliability::Required, _) => Some("100rel"),
            (Reliability::Supported, Preconditions::Required) => Some(Preconditions::TAG),
            _ => None,
        };
        let builder = self.agent.request(&heading, &calling.path);
        let builder = self
            .with_capabilities(builder, Method::Invite, supported)
            .optional("Require", required);
        let request = self.timer.write_request(builder).finish(&calling.content);
        let client = Client::start(&mut self.agent, heading, request, now);
        let mut outgoing = Outgoing::new(client, Purpose::Call, Fork::default());
        outgoing.has_offer = calling.content.sdp().is_some();
        outgoing.path = Some(Box::new(calling.path.clone()));
        self.outgoing.push(outgoing);
    }

    /// The dialog that `response` belongs to; a new one if there are fewer than `limit`.
    fn fork_of(&mut self, response: &Message, limit: usize) -> Option<Fork> {
        if let Some(fork) = self.fork_tagged(response.to_tag()) {
            return Some(fork);
        }
        if self.dialogs.len() >= limit {
            return None;
        }
        let numbers = self.dialogs.iter().map(|d| d.fork.0.saturating_add(1));
        let (number, target) = match &mut self.phase {
            Phase::Calling(calling) => {
                calling.next_fork += 1;
                (calling.next_fork - 1, &*calling.path.target)
            }
            _ => (
                numbers.max().unwrap_or(0),
                response.address("To").map_or("", |to| to.uri_text()),
            ),
        };
        self.dialogs
            .push(Dialog::new(Fork(number), response, target));
        Some(Fork(number))
    }

    pub(super) fn handle_call_progress(
        &mut self,
        response: Message,
        status: u16,
        we_offered: bool,
        now: Instant,
    ) {
        let Phase::Calling(calling) = &mut self.phase else {
            return;
        };
        calling.has_response = true;
        if status == 100 {
            return;
        }
        let Some(fork) = self.fork_of(&response, MAX_FORKS) else {
            return;
        };
        let Some(dialog) = self.dialog_mut(fork).filter(|dialog| dialog.is_open()) else {
            return;
        };
        let rseq = (response.header("RSeq").and_then(number::<u32>))
            .filter(|_| response.lists("Require", "100rel"));
        // A reliable response out of order is neither acknowledged nor used: it will come again.
        let is_next = |rseq| {
            dialog
                .rseq
                .is_none_or(|last| last.checked_add(1) == Some(rseq))
        };
        let is_new = match rseq {
            Some(rseq) => is_next(rseq) && dialog.held.is_none(),
            None => dialog.is_new(&response),
        };
        if !is_new {
            return;
        }
        dialog.refresh_target(&response);
        let mut offer = false;
        if let Some(rseq) = rseq {
            dialog.rseq = Some(rseq);
            if !dialog.negotiated && status != 199 && response.has_sdp() {
                (dialog.negotiated, offer) = (we_offered, !we_offered);
            }
            let prack = Held::Prack {
                rseq,
                cseq: response.cseq(),
            };
            self.acknowledge_or_hold(fork, prack, offer, now);
        }
        if status == 199 {
            self.close(fork);
            self.emit(Event::ForkEnded { fork });
        } else {
            self.emit(Event::Provisional {
                fork,
                response,
                offer,
            });
        }
    }

    /// Takes in the first 2xx of a fork. `is_first` says that it completes the transaction.
    pub(super) fn handle_call_success(
        &mut self,
        response: Message,
        is_first: bool,
        we_offered: bool,
        now: Instant,
    ) {
        let limit = if is_first { usize::MAX } else { 2 * MAX_FORKS };
        let Some(fork) = self.fork_of(&response, limit) else {
            return;
        };
        let is_wanted = is_first && matches!(self.phase, Phase::Calling(_));
        let is_current = self.is_current(fork);
        let Some(dialog) = self.dialog_mut(fork) else {
            return;
        };
        let ack = Held::Ack {
            cseq: response.cseq(),
        };
        if is_current {
            // Either the ACK still waits for our SDP answer, or this 2xx is for an earlier INVITE.
            return;
        }
        dialog.confirm(&response);
        if dialog.state == DialogState::HungUp {
            self.send_acknowledgement(fork, ack, &Content::new(), now);
            if is_first {
                self.close_early_dialogs();
                self.complete_release(None);
            }
            if is_wanted {
                self.emit(Event::AnsweredAndHungUp { response });
                self.finish_call(now);
            }
            return;
        }
        let offer = is_wanted && !we_offered && !dialog.negotiated && response.has_sdp();
        self.acknowledge_or_hold(fork, ack, offer, now);
        if is_wanted {
            self.phase = Phase::Established(fork);
            self.close_early_dialogs();
            self.timer.handle_success(&response, now);
            self.emit(Event::Answered {
                fork,
                response,
                offer,
            });
        } else if is_first {
            // The 2xx has crossed our CANCEL, so the pending release is sent as a BYE.
            self.close_early_dialogs();
        } else {
            let content = Content::new().reason(Reason::q850(NON_SELECTED_USER_CLEARING));
            self.send_bye(fork, &content, Purpose::Clearing, now);
        }
    }

    pub(super) fn handle_call_failure(&mut self, outcome: Outcome, cseq: u32, now: Instant) {
        self.close_early_dialogs();
        let Phase::Calling(calling) = &mut self.phase else {
            return self.complete_release(outcome.response().cloned());
        };
        calling.has_response |= outcome.response().is_some();
        let too_brief = outcome
            .response()
            .filter(|response| response.status() == Some(422));
        if calling.retries < MAX_RETRIES && too_brief.is_some_and(|r| self.timer.raise_minimum(r)) {
            calling.retries += 1;
            // The new attempt may be given the same tags, and starts its RSeq afresh.
            let mut last = cseq;
            for dialog in std::mem::take(&mut self.dialogs) {
                last = last.max(dialog.local_cseq);
                self.emit(Event::ForkEnded { fork: dialog.fork });
            }
            return self.send_invite(last.saturating_add(1), now);
        }
        let has_response = calling.has_response;
        self.emit(Event::Failed {
            outcome,
            has_response,
        });
        self.finish_call(now);
    }

    fn close_early_dialogs(&mut self) {
        for dialog in &mut self.dialogs {
            if dialog.state == DialogState::Early {
                dialog.state = DialogState::Closed;
            }
        }
    }

    /// Starts the session for a new INVITE from `source`. Tags and branches derive from `seed`,
    /// which must differ between sessions.
    pub fn incoming(
        invite: &Message,
        source: Flow,
        profile: Arc<Profile>,
        seed: u64,
        now: Instant,
    ) -> Result<Self, Refusal> {
        let ringing = Ringing::new(invite, &profile, now);
        let local = invite.header("To").unwrap_or_default();
        let agent = Agent::new(invite.call_id(), local, source, profile, seed);

        let mut session = Self::new(agent, Phase::Ringing(Box::new(ringing)));
        let terms = (session.admit(invite, now))
            .map_err(|(status, content)| Refusal { status, content })?;

        // Contact is mandatory, but a caller that omits it can still be reached through its peer.
        let caller = invite.address("From").map_or("", |from| from.uri_text());
        let fork = Fork::default();
        session.dialogs.push(Dialog::new(fork, invite, caller));
        let key = Key::of(invite);
        (session.invite, session.called) = (Some(key), called(invite));
        if source.transport != Transport::Udp {
            session.agent.hops = Hops::ToOtherHosts;
        }
        let id = session.open_transaction(invite, key, source, now);
        if let Some(incoming) = session.incoming_mut(id) {
            (incoming.terms, incoming.respond_by) = (terms, None);
            session.agent.flow = incoming.server.flow();
        }
        Ok(session)
    }

    fn admit(&mut self, invite: &Message, now: Instant) -> Result<Option<Terms>, (u16, Content)> {
        if !invite.is_new_invite() {
            return Err((481, Content::new()));
        }
        let uri = invite.uri();
        if uri.is_none() && !invite.is_for_emergency_service() {
            let text = invite.request_uri().unwrap_or_default();
            let (scheme, _) = text.split_once(':').unwrap_or_default();
            let status = if Scheme::named(scheme).is_some() {
                400
            } else {
                416
            };
            let warning = "the Request-URI is not a well-formed sip, sips or tel URI";
            return Err((status, Content::new().warning(warning)));
        }
        self.agent.secure = uri.is_some_and(|uri| uri.scheme == Scheme::Sips);
        self.check_require(invite)?;
        let needs_100rel = self.agent.profile.reliability == Reliability::Required
            || Preconditions::of(invite) == Preconditions::Required;
        if needs_100rel && !invite.supports("100rel") {
            return Err((421, Content::new().header("Require", "100rel")));
        }
        if invite.header("Replaces").is_some() {
            // As a second call it would be charged beside the one that it was meant to end.
            let warning = "a call cannot be taken over with Replaces";
            return Err((403, Content::new().warning(warning)));
        }
        if matches!(&self.phase, Phase::Ringing(ringing) if ringing.has_expired(now)) {
            return Err((487, Content::new().warning("the INVITE has expired")));
        }
        self.timer.negotiate(invite)
    }

    /// Whether provisional responses to the caller may or must be reliable. `Off` after the final
    /// response.
    pub fn reliability(&self) -> Reliability {
        match &self.phase {
            Phase::Ringing(ringing) => ringing.reliability(),
            _ => Reliability::Off,
        }
    }

    /// Whether a reliable provisional response is being repeated until its PRACK comes.
    pub fn awaits_prack(&self) -> bool {
        matches!(&self.phase, Phase::Ringing(ringing) if ringing.awaits_prack())
    }

    fn unanswered(&mut self) -> Result<&mut Ringing, CommandError> {
        match &mut self.phase {
            Phase::Ringing(ringing) if !ringing.holds_answer() => Ok(ringing),
            _ => Err(CommandError::WrongState),
        }
    }

    /// Sends a provisional response (101 to 198). It is reliable if `reliable` is set or
    /// [`reliability`](Self::reliability) is `Required`.
    pub fn progress(
        &mut self,
        status: u16,
        mut content: Content,
        reliable: bool,
        now: Instant,
    ) -> Result<(), CommandError> {
        if !(101..199).contains(&status) {
            return Err(CommandError::WrongKind);
        }
        let first_rseq = self.agent.random.u32(1..1 << 30);
        let rseq = self.unanswered()?.start_response(reliable, first_rseq)?;
        let builder =
            (self.start_response(FIRST_INVITE, status)).ok_or(CommandError::WrongState)?;
        let builder = match rseq {
            Some(rseq) => {
                // Some peers read only the first line of a header.
                let more = content.headers.iter().position(|it| it.0 == "Require");
                let builder = match more.map(|index| content.headers.remove(index).1) {
                    Some(more) => builder.field("Require", &["100rel, ", &more]),
                    None => builder.field("Require", &["100rel"]),
                };
                builder.field("RSeq", &[itoa::Buffer::new().format(rseq)])
            }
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
            let sent = (invite.server.flow(), response);
            ringing.repeat(rseq, sent, !content.parts.is_empty(), &self.agent, now);
        }
        Ok(())
    }

    /// Sends 200. While a reliable provisional response with a body waits for its PRACK, so does
    /// the 200: RFC 3262 section 3 asks this for SDP, and a tariff must not be lost either.
    pub fn answer(&mut self, content: Content, now: Instant) -> Result<(), CommandError> {
        if let Some(content) = self.unanswered()?.answer(content) {
            self.send_answer(&content, now);
        }
        Ok(())
    }

    fn send_answer(&mut self, content: &Content, now: Instant) {
        let fork = Fork::default();
        self.phase = Phase::Established(fork);
        if let Some(dialog) = self.dialog_mut(fork) {
            dialog.state = DialogState::Confirmed;
        }
        self.presence.send_answer(now);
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

    /// Whether `message` belongs to a proxy's next branch of the peer's INVITE. One for the same
    /// number is a loop (section 8.2.2.2), but one for another is a forwarded call of its own.
    pub(super) fn is_of_other_branch(&self, message: &Message) -> bool {
        let is_outside = message.is_request() && message.to_tag().is_none();
        let Some(first) = self.invite.filter(|_| is_outside) else {
            return false;
        };
        let key = Key::of(message);
        key != first
            && first.is_same_request(key)
            && (message.method() != Method::Invite || called(message) != self.called)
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
        if let Phase::Ringing(ringing) = &mut self.phase
            && let Some(content) = ringing.handle_prack()
        {
            self.send_answer(&content, now);
        }
    }
}

/// A digest of whom an INVITE is for. The host is left out, since the gateway may have several.
fn called(invite: &Message) -> u32 {
    let hash = match invite.uri() {
        Some(uri) => digest(uri.number().or_else(|| uri.user().map(String::from))),
        None => digest(invite.request_uri()),
    };
    hash as u32
}
