//! One link and its open associations.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use tariffgate_engine::settings::millis;
use tariffgate_ss7::PointCode;
use tariffgate_ss7::m3ua::{ApplicationServer, Association, Candidate, State, TrafficMode};
use tokio::sync::Notify;
use tracing::{debug, warn};

use super::outgoing::Queued;
use super::{LinkCounters, LinkSettings, LinkState, LinkStatus};
use crate::net::count_fault;

/// One open connection of a link.
pub struct Connection {
    pub serial: u64,
    pub remote: SocketAddr,
    pub association: Association,
    pub queue: VecDeque<Queued>,
    /// Wakes the task that has its socket.
    pub wake: Arc<Notify>,
    /// Whether it can no longer be written to.
    pub retired: bool,
    /// Whether it was active when its state was last acted on.
    pub was_active: bool,
}

impl Connection {
    pub fn is_active(&self) -> bool {
        self.state() == LinkState::Active
    }

    pub fn state(&self) -> LinkState {
        match self.association.state() {
            _ if self.retired => LinkState::Down,
            State::Down => LinkState::Connected,
            State::Inactive => LinkState::Inactive,
            State::Active => LinkState::Active,
        }
    }

    pub fn candidate(&self, destination: PointCode) -> Candidate {
        let mode = self.association.traffic_mode();
        let usable = !self.retired && self.association.reaches(destination);
        Candidate::new(usable, mode.unwrap_or(TrafficMode::Loadshare))
    }
}

/// A link: at most one connection if it connects, a few if it listens.
pub struct Link {
    pub name: String,
    pub settings: LinkSettings,
    pub connections: Vec<Connection>,
    /// What the ASPs that connect to a listening link make up.
    server: ApplicationServer,
    pub counters: LinkCounters,
    pub fault: Option<String>,
    /// Whether the present outage has been logged.
    pub outage_logged: bool,
}

impl Link {
    pub fn new(name: String, settings: LinkSettings) -> Self {
        Self {
            name,
            server: ApplicationServer::new(millis(settings.hold_ms)),
            settings,
            connections: Vec::new(),
            counters: LinkCounters::default(),
            fault: None,
            outage_logged: false,
        }
    }

    pub fn queued(&self) -> usize {
        self.connections.iter().map(|it| it.queue.len()).sum()
    }

    /// Has a listening link tell its ASPs of any change in their application server.
    pub fn update_server(&mut self, now: Instant) {
        let open = self.connections.iter_mut().filter(|it| !it.retired);
        self.server.update(open.map(|it| &mut it.association), now);
        self.connections.iter().for_each(|it| it.wake.notify_one());
    }

    /// Runs the application server's recovery timer.
    pub fn handle_timeout(&mut self, now: Instant) {
        if self.server.poll_timeout().is_some_and(|at| at <= now) {
            self.update_server(now);
        }
    }

    /// Notes why a connection failed or ended. One outage is logged once, however long it lasts.
    pub fn note_down(&mut self, reason: String) {
        if std::mem::replace(&mut self.outage_logged, true) {
            debug!(link = self.name, "M3UA link is still down: {reason}");
        } else {
            warn!(link = self.name, "M3UA link is down: {reason}");
        }
        self.fault = Some(reason);
    }

    /// Notes something wrong that the peer did or reported.
    pub fn note_error(&mut self, what: std::fmt::Arguments<'_>) {
        if count_fault(&mut self.counters.errors) {
            warn!(link = self.name, count = self.counters.errors, "{what}");
        } else {
            debug!(link = self.name, "{what}");
        }
    }

    pub fn status(&self) -> LinkStatus {
        let settings = &self.settings;
        let connect = settings.connect.iter().map(ToString::to_string);
        let listen = settings.listen.iter().map(ToString::to_string);
        let state = self.connections.iter().map(Connection::state).max();
        let state = state.unwrap_or(LinkState::Down);
        LinkStatus {
            name: self.name.clone(),
            transport: settings.transport,
            role: settings.role(),
            addresses: connect.chain(listen).collect(),
            state,
            peers: self.connections.iter().map(|it| it.remote).collect(),
            fault: self.fault.clone().filter(|_| state != LinkState::Active),
            queued: self.queued(),
            counters: self.counters,
        }
    }
}
