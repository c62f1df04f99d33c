//! A circuit's end of the media: its RTP address, and the offers and answers made in its name.

use std::net::SocketAddr;

use bytes::Bytes;

use crate::call::Context;
use crate::call::cause::{self, ReleaseCause};
use crate::call::leg::IsupLeg;
use crate::media::{Codecs, MediaMode, Negotiation, Received, SdpError, Stream};

pub struct Circuit {
    negotiation: Negotiation,
    /// Whether the exchange has been told that the SIP peer holds the call.
    is_held_by_peer: bool,
}

/// Gives a circuit's RTP address. With `None`, the media gateway has been asked for one.
pub fn connect(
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

impl Circuit {
    pub fn new(address: SocketAddr, codecs: Codecs, session_id: u32) -> Self {
        Self {
            negotiation: Negotiation::new(address, codecs, session_id),
            is_held_by_peer: false,
        }
    }

    /// The call has moved to another circuit. The peer sees the same session at a new address.
    pub fn set_address(&mut self, address: SocketAddr) {
        self.negotiation.set_local(address);
    }

    pub fn offer(&mut self) -> Bytes {
        self.negotiation.offer().into()
    }

    /// Answers the offer that the connection was made with.
    pub fn answer_first(&mut self, offer: &Received) -> Result<Bytes, SdpError> {
        Ok(self.negotiation.answer_to(offer)?.0.into())
    }

    /// Answers a later offer, and says whether it holds the call.
    pub fn answer(&mut self, offer: &[u8], cx: &Context<'_>) -> Result<(Bytes, bool), SdpError> {
        let (answer, stream) = self.negotiation.answer(offer)?;
        modify(stream, cx);
        // While we hold the peer we do not receive, so only our not sending is its doing.
        Ok((answer.into(), !stream.direction.sends()))
    }

    pub fn take_answer(&mut self, answer: &[u8], cx: &Context<'_>) -> Result<(), SdpError> {
        modify(self.negotiation.take_answer(answer)?, cx);
        Ok(())
    }

    /// The exchange has held the call or taken it up again, which our next offer is to say.
    pub fn set_hold(&mut self, is_held: bool) {
        self.negotiation.set_hold(is_held);
    }

    /// Notes whether the peer holds the call. Returns whether that is news for the exchange.
    pub fn note_peer_hold(&mut self, is_held: bool) -> bool {
        std::mem::replace(&mut self.is_held_by_peer, is_held) != is_held
    }
}

fn modify(stream: Stream, cx: &Context<'_>) {
    if let Some(agent) = &cx.services.agent {
        agent.lock().modify(cx.key, stream, cx.now);
    }
}
