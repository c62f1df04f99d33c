//! A circuit's connection: a port from a fixed map, or an endpoint of the media gateway.

use std::net::SocketAddr;

use tariffgate_sip::Fork;

use crate::call::Context;
use crate::call::leg::IsupLeg;
use crate::cause::{self, ReleaseCause};
use crate::media::{Codecs, Direction, MediaMode, Received, Stream};

/// What the media gateway has been asked to do with the speech path.
#[derive(Default)]
pub struct Connection {
    /// Until a SIP callee answers.
    early: Option<Box<EarlyMedia>>,
    is_modifying: bool,
    /// The media gateway has yet to confirm the path that the answer needs.
    is_opening: bool,
}

/// A callee that could hear the caller before it answers could serve the call free of charge.
#[derive(Default)]
struct EarlyMedia {
    /// The stream last agreed, and with which fork.
    stream: Option<(Fork, Stream)>,
    /// What each fork's last P-Early-Media allows us.
    allowed: Vec<(Fork, Direction)>,
}

impl Connection {
    /// Gives a circuit's RTP address. With `None`, the media gateway has been asked for one.
    pub fn create(
        isup: &IsupLeg,
        mode: &MediaMode,
        codecs: Codecs,
        offer: Option<&Received>,
        cx: &Context<'_>,
    ) -> Result<Option<SocketAddr>, ReleaseCause> {
        let (trunk, circuit) = (&*isup.trunk().name, isup.circuit());
        let address = match (mode, &cx.services.agent) {
            (MediaMode::Static(map), _) => {
                (map.address(trunk, circuit).map(Some)).ok_or("the circuit has no RTP port")
            }
            (MediaMode::Mgcp(_), Some(agent)) => {
                let remote = offer.and_then(|offer| offer.preview(codecs).ok());
                (agent.lock()).create(cx.key, trunk, circuit, codecs, remote, cx.now);
                Ok(None)
            }
            (MediaMode::Mgcp(_), None) => Err("there is no call agent"),
        };
        address.map_err(|why| ReleaseCause::new(cause::RESOURCE_UNAVAILABLE, why))
    }

    /// An INVITE is going to a new callee, which is only listened to until it answers.
    pub fn restrict(&mut self, cx: &Context<'_>) {
        let last = self.early.replace(Box::default());
        if let Some(EarlyMedia {
            stream: Some((fork, stream)),
            allowed,
        }) = last.map(|early| *early)
            && allowed.iter().any(|(_, direction)| direction.sends())
        {
            self.modify(fork, stream, cx);
        }
    }

    /// The callee has answered, so the next stream is not restricted.
    pub fn lift_restriction(&mut self) {
        self.early = None;
    }

    /// Takes what a fork's P-Early-Media allows (RFC 5009 section 8). It applies from the next
    /// [`Self::modify`], or at once if `has_description` is false.
    pub fn allow(&mut self, fork: Fork, to: Direction, has_description: bool, cx: &Context<'_>) {
        let Some(early) = &mut self.early else { return };
        let is_known = early.allowed.contains(&(fork, to));
        early.allowed.retain(|(other, _)| *other != fork);
        early.allowed.push((fork, to));
        let in_use = early.stream.filter(|(its, _)| *its == fork);
        if let Some((_, stream)) = in_use.filter(|_| !is_known && !has_description) {
            self.modify(fork, stream, cx);
        }
    }

    pub fn modify(&mut self, fork: Fork, mut stream: Stream, cx: &Context<'_>) {
        let Some(agent) = &cx.services.agent else {
            return;
        };
        if let Some(early) = &mut self.early {
            early.stream = Some((fork, stream));
            let allowed = early.allowed.iter().find(|(other, _)| *other == fork);
            let allowed = allowed.map_or(Direction::RecvOnly, |(_, direction)| *direction);
            stream.direction = Direction::new(
                stream.direction.sends() && allowed.sends(),
                stream.direction.receives() && allowed.receives(),
            );
        }
        self.is_modifying = true;
        agent.lock().modify(cx.key, stream, cx.now);
    }

    /// The call has been answered, and depends on what has been asked for so far.
    pub fn expect_open(&mut self) {
        self.is_opening = self.is_modifying;
    }

    pub fn handle_modified(&mut self) {
        (self.is_modifying, self.is_opening) = (false, false);
    }

    pub fn is_opening(&self) -> bool {
        self.is_opening
    }
}
