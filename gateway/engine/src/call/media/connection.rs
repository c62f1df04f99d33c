//! A circuit's connection: a port from a fixed map, or an endpoint of the media gateway.

use std::net::SocketAddr;

use crate::call::Context;
use crate::call::leg::IsupLeg;
use crate::cause::{self, ReleaseCause};
use crate::media::{Codecs, MediaMode, Received, Stream};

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

pub fn modify(stream: Stream, cx: &Context<'_>) {
    if let Some(agent) = &cx.services.agent {
        agent.lock().modify(cx.key, stream, cx.now);
    }
}
