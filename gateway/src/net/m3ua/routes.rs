//! Which connection each message takes, and what happens to it when there is none.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use smallvec::SmallVec;
use tariffgate_engine::settings::millis;
use tariffgate_ss7::m3ua::{Candidate, TrafficMode, select_link};
use tariffgate_ss7::{PointCode, Transfer};
use tokio::sync::Notify;
use tracing::{info, warn};

use super::link::Link;
use super::outgoing::Queued;
use super::{Congestion, DestinationStatus, Event, SendError, Status};

/// The longest payload that any MTP3 carries (Q.2210).
const MAX_PAYLOAD: usize = 4091;

/// What is known of a destination.
#[derive(Default)]
pub struct Destination {
    /// `None` while it is reachable; otherwise, until when its messages are held.
    held_until: Option<Instant>,
    /// It outlasts an outage, since the answer to an audit has its SCON before its DAVA.
    pub congestion: Congestion,
}

/// The state that the links' tasks and their users share.
#[derive(Default)]
pub struct Routes {
    pub links: Vec<Link>,
    pub destinations: BTreeMap<PointCode, Destination>,
    /// Messages for destinations that no link reaches.
    held: VecDeque<Queued>,
    /// What waits for the inbox. One list for all links keeps news of a destination in order.
    pub events: Vec<Event>,
    pub events_ready: Arc<Notify>,
    pub stopping: bool,
    sequence: u64,
    dropped: u64,
    refused: u64,
}

impl Routes {
    pub fn new(links: Vec<Link>) -> Self {
        Self {
            links,
            ..Self::default()
        }
    }

    pub fn next_sequence(&mut self) -> u64 {
        self.sequence += 1;
        self.sequence
    }

    pub fn report(&mut self, event: Event) {
        if self.events.is_empty() {
            self.events_ready.notify_one();
        }
        self.events.push(event);
    }

    pub fn wake_all(&self) {
        let connections = self.links.iter().flat_map(|link| &link.connections);
        connections.for_each(|connection| connection.wake.notify_one());
    }

    fn serving(&self, destination: PointCode) -> impl Iterator<Item = &Link> {
        let links = self.links.iter();
        links.filter(move |link| link.settings.serves(destination))
    }

    /// The positions of the link, and of the connection in it, that carry this traffic.
    fn route(&self, destination: PointCode, sls: u8) -> Option<(usize, usize)> {
        let mut candidates = SmallVec::<[_; 8]>::new();
        for (index, link) in self.links.iter().enumerate() {
            if !link.settings.serves(destination) {
                continue;
            }
            if link.connections.is_empty() {
                let mode = link.settings.traffic_mode.unwrap_or(TrafficMode::Loadshare);
                candidates.push((Candidate::new(false, mode), (index, 0)));
            }
            for (position, connection) in link.connections.iter().enumerate() {
                candidates.push((connection.candidate(destination), (index, position)));
            }
        }
        let chosen = select_link(candidates.iter().map(|it| it.0), sls)?;
        candidates.get(chosen).map(|it| it.1)
    }

    pub fn reachable(&self, destination: PointCode) -> bool {
        self.route(destination, 0).is_some()
    }

    pub fn congested(&self, destination: PointCode, now: Instant) -> bool {
        let known = self.destinations.get(&destination);
        known.is_some_and(|it| it.congestion.refused_percent(now) > 0)
            || self.is_backed_up(destination)
    }

    pub fn admit_call(&mut self, destination: PointCode, now: Instant) -> bool {
        !self.is_backed_up(destination)
            && (self.destinations.get_mut(&destination)).is_none_or(|it| it.congestion.admit(now))
    }

    fn is_backed_up(&self, destination: PointCode) -> bool {
        (self.serving(destination)).any(|link| link.queued() * 2 > link.settings.queue)
    }

    fn hold_time(&self, destination: PointCode) -> Duration {
        let times = self.serving(destination).map(|link| link.settings.hold_ms);
        millis(times.max().unwrap_or(0))
    }

    fn set_reachable(&mut self, destination: PointCode, reachable: bool, now: Instant) {
        let held_until = (!reachable).then(|| now + self.hold_time(destination));
        self.destinations.entry(destination).or_default().held_until = held_until;
    }

    pub fn watch(&mut self, destination: PointCode, now: Instant) {
        if self.destinations.contains_key(&destination) {
            return;
        }
        let reachable = self.reachable(destination);
        self.set_reachable(destination, reachable, now);
        if reachable {
            self.report(Event::Reachable(destination));
        }
    }

    pub fn send(&mut self, transfer: Transfer) -> Result<(), SendError> {
        let route = self.admit(&transfer).inspect_err(|_| self.refused += 1)?;
        let sequence = self.next_sequence();
        self.place(Queued { sequence, transfer }, route);
        Ok(())
    }

    /// Finds a message its route, or none if it is to be held.
    fn admit(&mut self, transfer: &Transfer) -> Result<Option<(usize, usize)>, SendError> {
        if self.stopping {
            return Err(SendError::Stopped);
        }
        if transfer.payload.len() > MAX_PAYLOAD {
            return Err(SendError::TooLong(transfer.payload.len()));
        }
        let route = self.route(transfer.dpc, transfer.sls);
        if route.is_none() {
            let now = Instant::now();
            self.watch(transfer.dpc, now);
            if !self.is_held(transfer.dpc, now) {
                return Err(SendError::Unreachable(transfer.dpc));
            }
        }
        // A failover can fill one link beyond its own limit, so the sum has a limit too.
        let waiting = self.held.len() + self.links.iter().map(Link::queued).sum::<usize>();
        let room: usize = self.links.iter().map(|link| link.settings.queue).sum();
        let link = route.and_then(|(link, _)| self.links.get(link));
        if waiting >= room || link.is_some_and(|link| link.queued() >= link.settings.queue) {
            return Err(SendError::QueueFull);
        }
        Ok(route)
    }

    fn is_held(&self, destination: PointCode, now: Instant) -> bool {
        let known = self.destinations.get(&destination);
        known.is_some_and(|it| it.held_until.is_none_or(|until| now < until))
    }

    fn place(&mut self, queued: Queued, route: Option<(usize, usize)>) {
        let connection = route
            .and_then(|(link, position)| self.links.get_mut(link)?.connections.get_mut(position));
        match connection {
            Some(connection) => {
                if connection.queue.is_empty() {
                    connection.wake.notify_one();
                }
                connection.queue.push_back(queued);
            }
            None => self.held.push_back(queued),
        }
    }

    /// Follows any change in what the connections reach: routes every waiting message anew, in the
    /// order in which it was sent, and reports the destinations that came or went.
    pub fn reroute(&mut self, now: Instant) {
        self.expire(now);
        let mut waiting = Vec::from(std::mem::take(&mut self.held));
        for connection in self.links.iter_mut().flat_map(|link| &mut link.connections) {
            waiting.extend(connection.queue.drain(..));
        }
        waiting.sort_by_key(|queued| queued.sequence);
        for queued in waiting {
            let route = self.route(queued.transfer.dpc, queued.transfer.sls);
            if route.is_none() {
                self.watch(queued.transfer.dpc, now);
            }
            self.place(queued, route);
        }

        let changed: Vec<_> = (self.destinations.iter())
            .filter(|(code, known)| self.reachable(**code) != known.held_until.is_none())
            .map(|(code, known)| (*code, known.held_until.is_some()))
            .collect();
        for (code, reachable) in changed {
            self.set_reachable(code, reachable, now);
            if reachable {
                info!(point_code = code.value(), "destination is reachable");
                self.report(Event::Reachable(code));
            } else if !self.stopping {
                warn!(point_code = code.value(), "destination is unreachable");
                self.report(Event::Unreachable(code));
            }
        }
    }

    /// Drops the messages whose destination has been away for too long.
    pub fn expire(&mut self, now: Instant) {
        let (kept, expired) = std::mem::take(&mut self.held)
            .into_iter()
            .partition(|queued| self.is_held(queued.transfer.dpc, now));
        self.held = kept;
        self.discard(expired);
    }

    /// Drops every message that still waits.
    pub fn discard_all(&mut self) {
        let mut waiting = std::mem::take(&mut self.held);
        for link in &mut self.links {
            waiting.extend(link.connections.drain(..).flat_map(|it| it.queue));
        }
        self.discard(waiting);
    }

    fn discard(&mut self, messages: VecDeque<Queued>) {
        let mut counts = BTreeMap::new();
        for queued in messages {
            *counts.entry(queued.transfer.dpc).or_insert(0) += 1;
            self.dropped += 1;
        }
        for (point_code, messages) in counts {
            let text = "messages dropped: no link took them in time";
            warn!(point_code = point_code.value(), messages, "{text}");
            self.report(Event::Dropped {
                point_code,
                messages,
            });
        }
    }

    pub fn status(&self, now: Instant) -> Status {
        let destination = |&point_code| DestinationStatus {
            point_code,
            reachable: self.reachable(point_code),
            congested: self.congested(point_code, now),
        };
        Status {
            links: self.links.iter().map(Link::status).collect(),
            destinations: self.destinations.keys().map(destination).collect(),
            held: self.held.len(),
            dropped: self.dropped,
            refused: self.refused,
        }
    }
}
