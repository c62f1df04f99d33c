//! A circuit's connection: a port from a fixed map, or an endpoint of the media gateway.

use std::net::SocketAddr;

use tariffgate_sip::Fork;

use super::early_media::EarlyMedia;
use crate::call::leg::IsupLeg;
use crate::call::{Context, Side};
use crate::cause::{self, ReleaseCause};
use crate::media::{Codecs, MediaMode, Received, Stream};

/// What the media gateway has been asked to do with the speech path.
#[derive(Default)]
pub struct Connection {
    /// Until a callee in SIP or SIP-I answers.
    early: Option<Box<EarlyMedia>>,
    is_modifying: bool,
    /// The media gateway has yet to confirm the path that the answer needs.
    is_opening: bool,
    /// A SIP callee has sent a 180, so a calling circuit needs ringing tone or early media.
    is_alerted: bool,
    rings: bool,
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
                let remote = offer
                    .and_then(|offer| offer.preview(codecs).ok())
                    .unwrap_or_default();
                (agent.lock()).create(cx.key, trunk, circuit, codecs, remote, cx.now);
                Ok(None)
            }
            (MediaMode::Mgcp(_), None) => Err("there is no call agent"),
        };
        address.map_err(|why| ReleaseCause::new(cause::RESOURCE_UNAVAILABLE, why))
    }

    /// An INVITE is going to a new callee, whose early media starts afresh.
    pub fn restrict(&mut self, callee: Side, cx: &Context<'_>) {
        let last = self.early.replace(Box::new(EarlyMedia::new(callee)));
        if let Some(stream) = last.and_then(|early| early.close()) {
            self.apply(stream, cx);
        }
        self.refresh(cx);
    }

    /// Plays ringing tone until the answer, except during early media (RFC 3398 section 8.2.3).
    pub fn alert(&mut self, cx: &Context<'_>) {
        self.is_alerted = true;
        self.refresh(cx);
    }

    /// The callee has answered, so the next stream is not restricted.
    pub fn lift_restriction(&mut self) {
        self.early = None;
    }

    pub fn early(&self) -> Option<&EarlyMedia> {
        self.early.as_deref()
    }

    /// What is changed here applies from the next [`Self::refresh`].
    pub fn early_mut(&mut self) -> Option<&mut EarlyMedia> {
        self.early.as_deref_mut()
    }

    pub fn refresh(&mut self, cx: &Context<'_>) {
        if let Some(stream) = self.early_mut().and_then(EarlyMedia::poll_stream) {
            self.apply(stream, cx);
        }
        let rings = self.is_alerted && self.early().is_some_and(|early| !early.is_playing());
        if std::mem::replace(&mut self.rings, rings) != rings
            && let Some(agent) = &cx.services.agent
        {
            agent.lock().set_ringing(cx.key, rings, cx.now);
        }
    }

    /// Asks the media gateway whether it can take one of an offer's streams. `false` if there is none to ask.
    pub fn propose(streams: Vec<Stream>, cx: &Context<'_>) -> bool {
        (cx.services.agent.as_ref()).is_some_and(|it| it.lock().propose(cx.key, streams, cx.now))
    }

    /// Gives the stream in use back to a media gateway that has carried out a proposal.
    pub fn restore(&mut self, agreed: Option<Stream>, cx: &Context<'_>) {
        match (&mut self.early, agreed) {
            (Some(early), _) => early.forget_applied(),
            (None, Some(stream)) => self.apply(stream, cx),
            (None, None) => {}
        }
        self.refresh(cx);
    }

    pub fn modify(&mut self, fork: Fork, stream: Stream, cx: &Context<'_>) {
        match &mut self.early {
            Some(early) => early.agree(fork, stream),
            None => self.apply(stream, cx),
        }
        self.refresh(cx);
    }

    fn apply(&mut self, stream: Stream, cx: &Context<'_>) {
        let Some(agent) = &cx.services.agent else {
            return;
        };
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

    pub fn is_refused(&self, cx: &Context<'_>) -> bool {
        self.is_opening
            && (cx.services.agent.as_ref()).is_some_and(|it| it.lock().is_retrying(cx.key))
    }

    pub fn is_opening(&self) -> bool {
        self.is_opening
    }
}
