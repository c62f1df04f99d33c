//! The order in which one call tries a route's trunks and peers, and their servers.

use std::net::SocketAddr;
use std::sync::Arc;

use super::{Context, Reach};
use crate::config::{Peer, Trunk, TrunkTransport};

/// Where a call may go.
#[derive(Clone)]
pub(super) enum Target {
    Trunk(Arc<Trunk>),
    Peer(Arc<Peer>),
}

impl Target {
    /// Its SIP peer, unless it is a trunk of circuits.
    fn peer(&self) -> Option<&Peer> {
        match self {
            Self::Peer(peer) => Some(peer),
            Self::Trunk(trunk) => match &trunk.transport {
                TrunkTransport::SipI(peer) => Some(peer),
                _ => None,
            },
        }
    }
}

struct Choice {
    target: Target,
    /// `None` for circuits, and for a peer without a server that is up.
    server: Option<SocketAddr>,
}

impl Choice {
    fn is_up(&self, cx: &Context<'_>) -> bool {
        match (self.target.peer(), &self.target) {
            (Some(peer), _) => self.server.is_some() && peer.is_up(),
            (None, Target::Trunk(trunk)) => cx.services.reach(trunk, cx.now) != Reach::Unreachable,
            (None, Target::Peer(_)) => false,
        }
    }
}

/// The choices that remain. The last is the one being tried.
pub(super) struct Choices(Vec<Choice>);

impl Choices {
    /// `targets` has the route's first choice last.
    ///
    /// A server that has asked for a pause is left out (RFC 3261 21.5.4), unless nothing else is
    /// up: many send Retry-After with the refusal of a single call, which must not close a route.
    /// An emergency call tries such a server after all others.
    pub fn new(targets: Vec<Target>, is_emergency: bool, cx: &Context<'_>) -> Self {
        let mut random = fastrand::Rng::with_seed(cx.services.run ^ cx.key.number());
        let (mut ready, mut paused) = (Vec::new(), Vec::new());
        for target in targets {
            let servers = (target.peer()).map_or_else(Vec::new, |it| it.draw(cx.now, &mut random));
            let choice = |server| Choice {
                target: target.clone(),
                server,
            };
            if servers.is_empty() {
                ready.push(choice(None));
            }
            for server in servers.into_iter().rev() {
                match server.is_paused {
                    true => paused.push(choice(Some(server.address))),
                    false => ready.push(choice(Some(server.address))),
                }
            }
        }
        if !paused.is_empty() && (is_emergency || !ready.iter().any(|it| it.is_up(cx))) {
            ready.splice(..0, paused);
        }
        Self(ready)
    }

    pub fn target(&self) -> Option<Target> {
        Some(self.0.last()?.target.clone())
    }

    /// The server to try, if the target is a peer or a SIP-I trunk that has one.
    pub fn server(&self) -> Option<SocketAddr> {
        self.0.last()?.server
    }

    /// Gives up the present choice.
    pub fn advance(&mut self) {
        self.0.pop();
    }

    pub fn is_last(&self) -> bool {
        self.0.len() <= 1
    }

    /// Whether a later choice is up.
    pub fn has_alternative(&self, cx: &Context<'_>) -> bool {
        self.0.iter().rev().skip(1).any(|choice| choice.is_up(cx))
    }
}
