//! The application server, as the listening end keeps it (RFC 4666 4.3.2 and 4.3.4.5).

use std::time::{Duration, Instant};

use super::{Association, State, Status};

/// The state of the application server (AS) that a listener's ASPs make up.
///
/// One [`Association`] cannot know that state, as another ASP may have the traffic. This type sends
/// each ASP a NTFY when the ASP comes up, and whenever the state changes. Some ASPs wait for that
/// before they ask for traffic, so a listener needs one even for a single association.
#[derive(Debug)]
pub struct ApplicationServer {
    state: AsState,
    recovery: Duration,
}

#[derive(Clone, Copy, Debug)]
enum AsState {
    /// AS-INACTIVE. It stands for AS-DOWN too, which has no ASP to tell.
    Inactive,
    /// AS-ACTIVE, with the identifier of an active ASP.
    Active { asp: Option<u32> },
    /// AS-PENDING until T(r) expires, with the identifier of the ASP whose failure caused it.
    Pending {
        until: Option<Instant>,
        failed: Option<u32>,
    },
}

impl ApplicationServer {
    /// `recovery` is T(r): how long the server stays pending after its last active ASP has gone.
    pub fn new(recovery: Duration) -> Self {
        Self {
            state: AsState::Inactive,
            recovery,
        }
    }

    /// Brings the server and its ASPs up to date. `asps` are the listener's associations whose
    /// connections are open.
    ///
    /// Call it after each [`Event::State`](super::Event::State), when a connection is lost, and at
    /// [`poll_timeout`](Self::poll_timeout). Then poll all the associations.
    pub fn update<'a>(
        &mut self,
        asps: impl IntoIterator<Item = &'a mut Association>,
        now: Instant,
    ) {
        let mut asps: Vec<_> = asps.into_iter().filter(|it| it.is_listening()).collect();
        apply_overrides(&mut asps);
        self.state = self.next_state(&asps, now);
        let (status, failed) = match self.state {
            AsState::Inactive => (Status::AS_INACTIVE, None),
            AsState::Active { .. } => (Status::AS_ACTIVE, None),
            AsState::Pending { failed, .. } => (Status::AS_PENDING, failed),
        };
        for asp in asps.iter_mut().filter(|it| it.peer.knows != Some(status)) {
            asp.notify_about(status, failed);
        }
    }

    /// When T(r) expires, if it is running.
    pub fn poll_timeout(&self) -> Option<Instant> {
        match self.state {
            AsState::Pending { until, .. } => until,
            AsState::Inactive | AsState::Active { .. } => None,
        }
    }

    /// The transitions of figure 4.
    fn next_state(&self, asps: &[&mut Association], now: Instant) -> AsState {
        let active = asps.iter().find(|it| it.state == State::Active);
        match (self.state, active) {
            (_, Some(active)) => AsState::Active {
                asp: active.peer.identifier,
            },
            (AsState::Active { asp }, None) => AsState::Pending {
                until: now.checked_add(self.recovery),
                failed: asp.filter(|_| asps.iter().all(|it| it.peer.identifier != asp)),
            },
            (
                AsState::Pending {
                    until: Some(at), ..
                },
                None,
            ) if at <= now => AsState::Inactive,
            (unchanged, None) => unchanged,
        }
    }
}

/// An ASP that has become active in override mode makes the others inactive (4.3.4.3).
fn apply_overrides(asps: &mut [&mut Association]) {
    for index in 0..asps.len() {
        let new = &mut asps[index];
        if !std::mem::take(&mut new.peer.overrides) || new.state != State::Active {
            continue;
        }
        let (context, identifier) = (new.routing_context, new.peer.identifier);
        for (position, old) in asps.iter_mut().enumerate() {
            if position != index && old.state == State::Active && old.routing_context == context {
                old.notify_about(Status::ALTERNATE_ASP_ACTIVE, identifier);
            }
        }
    }
}
