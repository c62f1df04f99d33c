//! What one association's events mean for its link, the other links and the destinations.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use tariffgate_ss7::PointCode;
use tariffgate_ss7::m3ua::{self, AffectedPointCode, Association, Ending, Role};
use tokio::sync::Notify;
use tracing::{debug, info, warn};

use super::link::Connection;
use super::outgoing::{BATCH, Outgoing};
use super::routes::Routes;
use super::{Event, LinkState};

/// Names a connection for as long as it is open.
#[derive(Clone, Copy)]
pub struct ConnectionId {
    link: usize,
    serial: u64,
}

impl Routes {
    pub fn open(
        &mut self,
        index: usize,
        remote: SocketAddr,
        wake: Arc<Notify>,
        now: Instant,
    ) -> ConnectionId {
        let serial = self.next_sequence();
        let link = &mut self.links[index];
        debug!(link = link.name, %remote, "M3UA connection is open");
        link.connections.push(Connection {
            serial,
            remote,
            association: Association::new(link.settings.association(), now),
            queue: VecDeque::new(),
            wake,
            retired: false,
            was_active: false,
        });
        ConnectionId {
            link: index,
            serial,
        }
    }

    pub fn connection(&mut self, id: ConnectionId) -> Option<&mut Connection> {
        let connections = &mut self.links.get_mut(id.link)?.connections;
        connections.iter_mut().find(|it| it.serial == id.serial)
    }

    /// Acts on an association's events, and says if it has ended.
    pub fn take_events(
        &mut self,
        id: ConnectionId,
        outgoing: &mut Outgoing,
        now: Instant,
    ) -> Option<Ending> {
        let (mut ending, mut routes_changed) = (None, false);
        while let Some(event) = self.connection(id)?.association.poll_event() {
            let link = &mut self.links[id.link];
            match event {
                m3ua::Event::Transfer(transfer) => {
                    link.counters.received += 1;
                    if std::mem::take(&mut routes_changed) {
                        self.reroute(now);
                    }
                    self.report(Event::Transfer(transfer));
                }
                m3ua::Event::State(_) => _ = self.follow_state(id, outgoing, now),
                m3ua::Event::Available(_) | m3ua::Event::Unavailable(_) => routes_changed = true,
                m3ua::Event::Congested { affected, level } => {
                    self.congest(id, affected, level, now)
                }
                m3ua::Event::UserPartUnavailable {
                    affected,
                    user_cause: m3ua::UserCause { user, cause },
                } => {
                    for point_code in self.affected(id, affected) {
                        self.report(Event::UserPartUnavailable {
                            point_code,
                            user,
                            cause,
                        });
                    }
                }
                m3ua::Event::Notified(status) => debug!(link = link.name, "NTFY: {status}"),
                m3ua::Event::PeerError(code) => {
                    let fault = format!("the peer sent ERR: {code}");
                    link.note_error(format_args!("{fault}"));
                    link.fault = Some(fault);
                }
                m3ua::Event::Malformed(error) => {
                    link.note_error(format_args!("message dropped: {error}"));
                }
                m3ua::Event::Refused(kind, code) => {
                    link.note_error(format_args!("{kind} refused: {code}"));
                }
                m3ua::Event::Ended(reason) => ending = Some(reason),
                _ => {}
            }
        }
        if routes_changed {
            self.reroute(now);
        }
        ending
    }

    /// The known destinations among those that a link's peer names.
    fn affected(&self, id: ConnectionId, affected: AffectedPointCode) -> Vec<PointCode> {
        let settings = &self.links[id.link].settings;
        let codes = self.destinations.keys().copied();
        codes
            .filter(|&code| affected.covers(code) && settings.serves(code))
            .collect()
    }

    fn congest(&mut self, id: ConnectionId, affected: AffectedPointCode, level: u8, now: Instant) {
        for point_code in self.affected(id, affected) {
            if let Some(known) = self.destinations.get_mut(&point_code) {
                let before = known.congestion.refused_percent(now);
                known.congestion.indicate(level, now);
                let percent = known.congestion.refused_percent(now);
                if percent > before {
                    let text = format_args!(
                        "destination is congested: {percent}% of new calls are refused"
                    );
                    warn!(point_code = point_code.value(), "{text}");
                }
            }
            self.report(Event::Congested { point_code, level });
        }
    }

    /// Acts on a connection's having become active, or ceased to be.
    fn follow_state(
        &mut self,
        id: ConnectionId,
        outgoing: &mut Outgoing,
        now: Instant,
    ) -> Option<()> {
        let connection = self.connection(id)?;
        let (active, retired) = (connection.is_active(), connection.retired);
        let changed = std::mem::replace(&mut connection.was_active, active) != active;
        if !active {
            connection.queue.extend(outgoing.reclaim(retired));
        }
        if changed && active {
            self.activated(id, now);
        } else if changed && !self.stopping {
            self.deactivated(id, now);
        }
        if !self.stopping {
            self.links[id.link].update_server(now);
        }
        self.reroute(now);
        self.wake_all();
        Some(())
    }

    fn activated(&mut self, id: ConnectionId, now: Instant) -> Option<()> {
        let everything = AffectedPointCode {
            mask: 24,
            point_code: 0,
        };
        let destinations = self.affected(id, everything);
        let connection = self.connection(id)?;
        connection.association.audit(&destinations, now);
        let remote = connection.remote;

        let link = &mut self.links[id.link];
        info!(link = link.name, %remote, "M3UA link is active");
        link.counters.activations += 1;
        link.fault = None;
        link.outage_logged = false;
        Some(())
    }

    /// Calls on our ASPs that stand by, if this one has left its application server without an
    /// active one.
    fn deactivated(&mut self, id: ConnectionId, now: Instant) -> Option<()> {
        let connection = self.connection(id)?;
        let (state, context) = (connection.state(), connection.association.routing_context());
        let link = &mut self.links[id.link];
        let role = link.settings.role();
        match state {
            LinkState::Inactive => info!(link = link.name, "M3UA link is inactive"),
            LinkState::Connected => warn!(link = link.name, "M3UA link was taken down by its peer"),
            _ => {}
        }
        // An ASP that the peer made inactive stays so: another ASP now has the traffic.
        if role != Role::Asp || state == LinkState::Inactive {
            return None;
        }

        let others: Vec<_> = (self.links.iter_mut())
            .filter(|link| link.settings.role() == Role::Asp)
            .flat_map(|link| &mut link.connections)
            .filter(|it| it.serial != id.serial && it.association.routing_context() == context)
            .collect();
        if !others.iter().any(|other| other.is_active()) {
            for other in others {
                other.association.activate(now);
            }
        }
        Some(())
    }

    /// Moves what a connection has to send into `outgoing`.
    pub fn fill(&mut self, id: ConnectionId, outgoing: &mut Outgoing) -> Option<()> {
        self.links.get_mut(id.link)?.counters.sent += outgoing.take_written();
        let Connection {
            association, queue, ..
        } = self.connection(id)?;
        while let Some(message) = association.poll_transmit() {
            outgoing.push(message, None);
        }
        while outgoing.frames().len() < BATCH
            && let Some(queued) = queue.pop_front()
        {
            outgoing.push(association.data(queued.transfer), Some(queued.sequence));
        }
        Some(())
    }

    /// Stops routing to a connection, and gives what it has not written to the others.
    pub fn retire(
        &mut self,
        id: ConnectionId,
        outgoing: &mut Outgoing,
        reason: String,
        now: Instant,
    ) -> Option<()> {
        let connection = self.connection(id)?;
        connection.retired = true;
        let remote = connection.remote;
        let link = &mut self.links[id.link];
        link.counters.sent += outgoing.take_written();
        if self.stopping || link.connections.iter().any(Connection::is_active) {
            info!(link = link.name, %remote, "M3UA connection is closed: {reason}");
        } else {
            link.note_down(format!("{remote}: {reason}"));
        }
        self.follow_state(id, outgoing, now)
    }

    /// Forgets a retired connection.
    pub fn close(&mut self, id: ConnectionId, now: Instant) {
        let connections = &mut self.links[id.link].connections;
        connections.retain(|connection| connection.serial != id.serial);
        self.reroute(now);
    }
}
