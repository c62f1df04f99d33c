//! Finding the call for a SIP message, or starting one.

use std::time::Instant;

use bytes::Bytes;
use tariffgate_sip::{Content, Flow, Message, Method, Reason, Session};

use super::shard::Shard;
use super::{Engine, RejectReason};
use crate::call::{Arrival, Input, Now, is_emergency_invite, shard_of};
use crate::cause::CALL_REJECTED;
use crate::config::{Neighbour, Peer};
use crate::metrics::is_worth_logging;

impl Engine {
    /// Takes one whole message. `is_late` says that it waited too long to be read, so that a new
    /// call would only add to an overload.
    pub fn handle_sip(&self, flow: Flow, raw: Bytes, is_late: bool, now: Now) {
        let message = match Message::parse(raw) {
            Ok(message) => message,
            Err(malformed) => {
                // Only a listed peer gets a reply, since the source address may be forged.
                let is_peer = self.config.load().neighbour(flow, None).is_some();
                self.reply(malformed.reply(flow).filter(|_| is_peer));
                if is_worth_logging(self.services.metrics.dropped("sip", "malformed")) {
                    let (from, fault) = (flow.remote, malformed.fault);
                    tracing::warn!(%from, %fault, "a SIP message is malformed");
                }
                let is_bye = |it: &Message| it.is_request() && it.method() == Method::Bye;
                if let Some(bye) = malformed.partial.filter(is_bye) {
                    self.with(self.shard(shard_of(bye.call_id())), |shard| {
                        if let Some(key) = shard.find_call(&bye, flow, now) {
                            let input = Input::MalformedBye(&bye);
                            shard.deliver(key, input, &self.services, now.instant);
                        }
                    });
                    self.flush_media(now.instant);
                }
                return;
            }
        };
        let is_taken = self.with(self.shard(shard_of(message.call_id())), |shard| {
            match shard.find_call(&message, flow, now) {
                Some(key) => {
                    let input = Input::Sip(message.clone(), flow);
                    shard.deliver(key, input, &self.services, now.instant);
                }
                None if message.is_new_invite() => {
                    self.handle_invite(shard, &message, flow, is_late, now);
                }
                None => return false,
            }
            true
        });
        if !is_taken {
            self.handle_stray(&message, flow, now.instant);
        }
        self.flush_media(now.instant);
    }

    /// Handles a message of ours that a TCP or TLS connection could not deliver.
    pub fn handle_undeliverable(&self, flow: Flow, message: &[u8], now: Instant) {
        let Ok(message) = Message::parse(Bytes::copy_from_slice(message)) else {
            return;
        };
        let call_id = message.call_id();
        self.with(self.shard(shard_of(call_id)), |shard| {
            for key in shard.with_call_id(call_id) {
                shard.deliver(
                    key,
                    Input::Undeliverable(&message, flow),
                    &self.services,
                    now,
                );
            }
        });
        (self.probes.lock()).handle_undeliverable(call_id, flow, &self.services, now);
        self.flush_media(now);
    }

    fn handle_invite(
        &self,
        shard: &mut Shard,
        invite: &Message,
        flow: Flow,
        is_late: bool,
        now: Now,
    ) {
        let config = self.config.load();
        let is_certified = |peer: &Peer| self.services.wire.is_certified(flow, peer);
        let Some(neighbour) = config.certified_neighbour(flow, invite.via_port(), is_certified)
        else {
            self.services.metrics.turned_away("sip", "stranger");
            return self.refuse_unknown_source(invite, flow);
        };
        let journal = &*self.services.journal;
        let is_sip_i = matches!(neighbour, Neighbour::SipI(..));
        let is_emergency = || is_emergency_invite(invite, is_sip_i, &config.settings.isup);
        let admitted =
            (self.admission).admit(&config, journal, shard, is_late, is_emergency, now.instant);
        if let Err(why) = admitted {
            self.services.metrics.turned_away("sip", why.code());
            return self.reply(invite.reply(flow, 503, &unavailable(why)));
        }
        let profile = neighbour.peer().profile.clone();
        let session = match Session::incoming(invite, flow, profile, shard.seed(), now.instant) {
            Ok(session) => session,
            Err(refusal) => {
                if is_worth_logging(self.services.metrics.turned_away("sip", "unusable")) {
                    let headers = refusal.content.headers.iter();
                    let reason = Vec::from_iter(headers.map(|(name, it)| format!("{name}: {it}")));
                    tracing::warn!(
                        peer = &*neighbour.peer().name,
                        call_id = invite.call_id(),
                        status = refusal.status,
                        reason = reason.join("; "),
                        "an INVITE is refused"
                    );
                }
                let cause = neighbour.peer().causes.cause(refusal.status, None);
                let content = refusal.content.reason(Reason::q850(cause.value));
                return self.reply(invite.reply(flow, refusal.status, &content));
            }
        };
        let invite = invite.clone();
        let arrival = match neighbour {
            Neighbour::Sip(peer) => Arrival::Sip(peer.clone(), session, invite),
            Neighbour::SipI(trunk, peer) => {
                Arrival::SipI(trunk.clone(), peer.clone(), session, invite)
            }
        };
        let key = shard.next_key();
        self.open(shard, key, arrival, now);
    }

    /// A message that belongs to no call.
    fn handle_stray(&self, message: &Message, flow: Flow, now: Instant) {
        let config = self.config.load();
        let Some(neighbour) = config.neighbour(flow, message.via_port()) else {
            return self.refuse_unknown_source(message, flow);
        };
        if !message.is_request() {
            return self
                .probes
                .lock()
                .handle_response(message, flow, &self.services);
        }
        // A dispatcher that probes us should send no calls while none can be placed. Our own view
        // of the peers is left out, or two probing ends would keep each other down.
        let is_probe = message.method() == Method::Options && message.to_tag().is_none();
        match is_probe.then(|| self.readiness(now)) {
            Some(Err(why)) if why != RejectReason::Peers => {
                self.reply(message.reply(flow, 503, &unavailable(why)));
            }
            _ => self.reply(message.reply_to_stray(flow, &neighbour.peer().profile.accept)),
        }
    }

    fn refuse_unknown_source(&self, message: &Message, flow: Flow) {
        let content = Content::new().reason(Reason::q850(CALL_REJECTED));
        let content = content.warning("the sender's address is not that of a listed peer");
        self.reply(message.reply(flow, 403, &content));
        if is_worth_logging(self.services.metrics.dropped("sip", "stranger")) {
            tracing::warn!(
                from = %flow.remote,
                call_id = message.call_id(),
                "a SIP message is from no listed peer; to take it, add a [[sip.peer]] or also_from"
            );
        }
    }

    fn reply(&self, reply: Option<(Flow, Bytes)>) {
        if let Some((flow, response)) = reply {
            self.services.wire.send_sip(flow, response);
        }
    }
}

fn unavailable(why: RejectReason) -> Content {
    Content::new()
        .header("Retry-After", why.retry_after().to_string())
        .reason(Reason::q850(why.cause()))
        .warning(why)
}
