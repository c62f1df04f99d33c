//! The call agent's side of MGCP (RFC 3435).
//!
//! A connection belongs to its owner until the owner deletes it or is told that it failed. From
//! then on it belongs to the agent, which deletes it from the media gateway.

mod audit;
mod command;
mod history;
mod incoming;
mod message;
mod service;
mod signals;
mod transactions;

use std::collections::{HashMap, HashSet, VecDeque};
use std::hash::Hash;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;

use audit::Audit;
use command::{Command, Order};
use history::History;
use service::Endpoints;
pub use service::{Service, ServiceChange};
use signals::Signals;
use transactions::{Purpose, Transactions};

use super::codec::Codecs;
use super::dtmf::Digit;
use super::endpoint;
use super::local::LocalDescription;
use super::sdp::Stream;
use super::settings::MgcpSettings;

/// How long a silent media gateway is asked to delete a connection.
const DELETE_FOR: Duration = Duration::from_secs(3600);
/// The pause between giving up a CRCX and the DLCX, which must not overtake its last repeat.
const DELETE_DELAY: Duration = Duration::from_secs(2);
/// With this many deletions outstanding, no connection is created.
const MAX_DELETIONS: usize = 65_536;

/// What happened to an owner's connection.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MediaEvent {
    /// It exists, and the media gateway describes it so.
    Created(Box<LocalDescription>),
    /// The response to a modification describes it anew.
    Described(Box<LocalDescription>),
    /// The media gateway has answered a proposal.
    Judged {
        /// Whether it has carried it out, so that the connection needs a modification to go on.
        is_accepted: bool,
    },
    /// The last modification asked for is in force.
    Modified,
    /// It is gone, and the call should be released. No `delete` is needed.
    Failed(MediaFailure),
}

/// Why a connection is gone.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum MediaFailure {
    /// No final response came in time.
    #[error("the media gateway does not answer")]
    Timeout,
    /// A command was refused.
    #[error("the media gateway refused: {code} {comment}")]
    Refused {
        /// The return code (clause 2.4).
        code: u16,
        /// The text after it.
        comment: String,
    },
    /// A response lacked something.
    #[error("the media gateway's response is unusable: {0}")]
    Unusable(String),
    /// The endpoint restarted or was taken out of service (RSIP).
    #[error("the media gateway's endpoint restarted")]
    Restarted,
    /// The media gateway deleted the connection (DLCX).
    #[error("the media gateway deleted the connection")]
    Deleted,
}

/// The one command that a connection may have outstanding.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    /// A CRCX is prepared, and waits for the endpoint's last connection to go.
    Held(u32),
    Creating,
    Idle,
    Modifying,
    /// A DLCX is being tried until this time.
    Deleting(Instant),
}

struct Connection<Owner> {
    owner: Option<Owner>,
    endpoint: Arc<str>,
    /// The CallId on the wire; none for clearing an endpoint of whatever it has.
    call: Option<u64>,
    id: Option<Box<str>>,
    step: Step,
    /// Whether its CRCX was given up.
    unanswered: bool,
    /// The modification that waits for the outstanding command.
    wanted: Option<Box<Stream>>,
    /// The proposal that waits behind that.
    proposed: Option<Vec<Stream>>,
    /// The outstanding CRCX or MDCX.
    command: Option<Box<Command>>,
    version: u32,
    /// The name under which new connections wait for this one to go.
    blocks: Option<Arc<str>>,
}

/// The connections that must leave an endpoint, and those that wait for it.
#[derive(Default)]
struct Queue {
    leaving: usize,
    waiting: Vec<u64>,
}

/// A finished CRCX. A repeat of it may still make a connection that nobody wants.
struct Creation {
    call: u64,
    endpoint: Arc<str>,
    known: Option<Box<str>>,
}

/// Creates, modifies and deletes one connection for each owner on one media gateway.
///
/// After each call of a method, drain [`poll_transmit`](Self::poll_transmit) and
/// [`poll_event`](Self::poll_event), and look at [`poll_timeout`](Self::poll_timeout).
pub struct CallAgent<Owner> {
    settings: MgcpSettings,
    last_key: u64,
    owners: HashMap<Owner, u64>,
    connections: HashMap<u64, Connection<Owner>>,
    unowned: usize,
    queues: HashMap<Arc<str>, Queue>,
    transactions: Transactions,
    creations: History<Creation>,
    /// A hash of each of the media gateway's commands that has been carried out.
    executed: History<u64>,
    signals: Signals,
    endpoints: Endpoints,
    audit: Option<Audit>,
    events: VecDeque<(u64, Owner, MediaEvent)>,
}

impl<Owner: Copy + Eq + Hash> CallAgent<Owner> {
    /// An agent whose identifiers start from `seed`, which should be random.
    pub fn new(settings: MgcpSettings, seed: u64) -> Self {
        Self {
            transactions: Transactions::new(settings.gateway, seed),
            signals: Signals::new(settings.timeout),
            endpoints: Endpoints::default(),
            audit: None,
            settings,
            last_key: seed,
            owners: HashMap::new(),
            connections: HashMap::new(),
            unowned: 0,
            queues: HashMap::new(),
            creations: History::new(),
            executed: History::new(),
            events: VecDeque::new(),
        }
    }

    /// Begins to watch these circuits' endpoints, and deletes what an earlier run left on them.
    /// Endpoints under a wildcard are cleared only if the settings say that they are ours alone.
    pub fn start<'a>(&mut self, circuits: impl IntoIterator<Item = (&'a str, u16)>, now: Instant) {
        let mut seen = HashSet::new();
        for (trunk, circuit) in circuits {
            let name: Arc<str> = self.settings.endpoint.name(trunk, circuit).into();
            self.endpoints.add(trunk, circuit, name.clone());
            (self.audit).get_or_insert_with(|| Audit::new(&name, self.settings.timeout, now));
            let ours = self.settings.exclusive || !endpoint::is_wildcard(&name);
            if ours && seen.insert(name.clone()) {
                let key = self.add(None, name.clone(), None, None);
                self.block(key, name);
                self.send_delete(key, now, now + DELETE_FOR, now);
            }
        }
    }

    /// Creates the owner's connection, in place of any that it has. With the streams of an offer in
    /// `remote` it is complete at once; with none, it only receives, in one of `codecs`, until it is modified.
    pub fn create(
        &mut self,
        owner: Owner,
        trunk: &str,
        circuit: u16,
        codecs: Codecs,
        remote: Vec<Stream>,
        now: Instant,
    ) {
        self.delete(owner, now);
        let name: Arc<str> = self.settings.endpoint.name(trunk, circuit).into();
        let call = self.last_key.wrapping_add(1);
        let key = self.add(Some(owner), name.clone(), Some(call), None);
        self.owners.insert(owner, key);
        if self.unowned >= MAX_DELETIONS {
            self.tell(key, MediaEvent::Failed(MediaFailure::Timeout));
            return self.remove(key, now);
        }
        let order = match remote.is_empty() {
            true => Order::Listen(codecs),
            false => Order::Connect(remote),
        };
        let deadline = now + self.settings.timeout;
        let Some(connection) = self.connections.get_mut(&key) else {
            return;
        };
        connection.command = Some(Command::new(order, deadline));
        let text = |id| connection.attempt(key, id);
        let transaction =
            (self.transactions).prepare(Purpose::Connection(key), text, deadline, deadline);
        match self.queues.get_mut(&name) {
            Some(queue) => {
                queue.waiting.push(key);
                self.set_step(key, Step::Held(transaction));
            }
            None => self.transactions.transmit(transaction, now),
        }
    }

    /// Points the owner's connection at the peer. Of those asked for while a command is
    /// outstanding, only the last is sent.
    pub fn modify(&mut self, owner: Owner, stream: Stream, now: Instant) {
        let Some(&key) = self.owners.get(&owner) else {
            return;
        };
        if let Some(connection) = self.connections.get_mut(&key) {
            connection.wanted = Some(Box::new(stream));
            self.advance(key, now);
        }
    }

    /// Asks whether the owner's connection can take one of an offer's streams. It is told with
    /// [`MediaEvent::Judged`], unless this returns `false` because it has no connection.
    pub fn propose(&mut self, owner: Owner, streams: Vec<Stream>, now: Instant) -> bool {
        let Some(&key) = self.owners.get(&owner) else {
            return false;
        };
        if let Some(connection) = self.connections.get_mut(&key) {
            connection.proposed = Some(streams);
            self.advance(key, now);
        }
        true
    }

    /// Starts or stops ringing tone in the owner's circuit. It stops when the connection goes.
    pub fn set_ringing(&mut self, owner: Owner, rings: bool, now: Instant) {
        if let Some(name) = self.endpoint_of(owner) {
            (self.signals).set_ringing(&name, rings, &mut self.transactions, now);
        }
    }

    /// Plays a digit into the owner's circuit. `false` if it has no connection, or too many wait.
    pub fn play(&mut self, owner: Owner, digit: Digit, now: Instant) -> bool {
        (self.endpoint_of(owner))
            .is_some_and(|name| self.signals.play(&name, digit, &mut self.transactions, now))
    }

    /// Whether the owner's last command has been refused, and is being tried again.
    pub fn is_retrying(&self, owner: Owner) -> bool {
        let connection = (self.owners.get(&owner)).and_then(|key| self.connections.get(key));
        connection
            .and_then(|it| it.command.as_ref())
            .is_some_and(|it| it.is_refused())
    }

    fn endpoint_of(&self, owner: Owner) -> Option<Arc<str>> {
        let connection = self.connections.get(self.owners.get(&owner)?)?;
        let is_made = connection.owner.is_some() && connection.id.is_some();
        is_made.then(|| connection.endpoint.clone())
    }

    /// Deletes the owner's connection, if it has one. No more events come for it.
    pub fn delete(&mut self, owner: Owner, now: Instant) {
        if let Some(key) = self.owners.remove(&owner) {
            self.disown(key, now);
        }
    }

    /// Repeats commands, and gives up those that have run out of time.
    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some((transaction, purpose)) = self.transactions.next_expired(now) {
            self.audit.iter_mut().for_each(|it| it.handle_silence(now));
            match purpose {
                Purpose::Connection(key) => self.give_up(key, transaction, now),
                Purpose::Signal(name) => {
                    self.signals
                        .conclude(&name, None, &mut self.transactions, now)
                }
                Purpose::Audit => self.audit.iter_mut().for_each(Audit::conclude),
            }
        }
        self.endpoints.handle_timeout(now);
        if let Some(audit) = &mut self.audit {
            audit.handle_timeout(&mut self.transactions, now);
        }
    }

    fn give_up(&mut self, key: u64, transaction: u32, now: Instant) {
        let Some(connection) = self.connections.get_mut(&key) else {
            return;
        };
        connection.unanswered = connection.step == Step::Creating;
        match connection.step {
            // The transaction has reached T-MAX, so the deletion goes on in a new one.
            Step::Deleting(deadline) if now < deadline => self.send_delete(key, now, deadline, now),
            Step::Deleting(_) => {
                let endpoint = &*connection.endpoint;
                tracing::warn!(endpoint, "the media gateway never confirmed a deletion");
                self.remove(key, now);
            }
            Step::Held(_) => self.fail(key, MediaFailure::Timeout, now),
            Step::Creating | Step::Modifying | Step::Idle => {
                self.complete_command(key, transaction, now);
                self.fail(key, MediaFailure::Timeout, now);
            }
        }
    }

    /// The next datagram to send, with its destination.
    pub fn poll_transmit(&mut self) -> Option<(SocketAddr, Bytes)> {
        self.transactions.transmits.pop_front()
    }

    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn poll_timeout(&self) -> Option<Instant> {
        let audit = self.audit.as_ref().and_then(Audit::poll_timeout);
        let timers = [
            self.transactions.next_timeout(),
            self.endpoints.poll_timeout(),
            audit,
        ];
        timers.into_iter().flatten().min()
    }

    /// The next event, with its owner.
    pub fn poll_event(&mut self) -> Option<(Owner, MediaEvent)> {
        loop {
            let (key, owner, event) = self.events.pop_front()?;
            if self.owners.get(&owner) == Some(&key) {
                if matches!(event, MediaEvent::Failed(_)) {
                    self.owners.remove(&owner);
                }
                return Some((owner, event));
            }
        }
    }

    /// The circuits whose endpoints have gone into or out of service since the last call, in order.
    pub fn take_service_changes(&mut self) -> Vec<ServiceChange> {
        self.endpoints.take_changes()
    }

    /// Whether the media gateway has stopped answering.
    pub fn is_dead(&self) -> bool {
        self.audit.as_ref().is_some_and(Audit::is_dead)
    }

    /// How many connections there are, with those still being deleted.
    pub fn connections(&self) -> usize {
        self.connections.len()
    }

    fn add(
        &mut self,
        owner: Option<Owner>,
        endpoint: Arc<str>,
        call: Option<u64>,
        id: Option<Box<str>>,
    ) -> u64 {
        self.last_key = self.last_key.wrapping_add(1);
        self.unowned += usize::from(owner.is_none());
        let connection = Connection {
            owner,
            endpoint,
            call,
            id,
            step: Step::Creating,
            unanswered: false,
            wanted: None,
            proposed: None,
            command: None,
            version: 0,
            blocks: None,
        };
        self.connections.insert(self.last_key, connection);
        self.last_key
    }

    fn set_step(&mut self, key: u64, step: Step) {
        if let Some(connection) = self.connections.get_mut(&key) {
            connection.step = step;
        }
    }

    fn tell(&mut self, key: u64, event: MediaEvent) {
        if let Some(owner) = self.connections.get(&key).and_then(|c| c.owner) {
            self.events.push_back((key, owner, event));
        }
    }

    fn fail(&mut self, key: u64, failure: MediaFailure, now: Instant) {
        self.tell(key, MediaEvent::Failed(failure));
        self.disown(key, now);
    }

    fn disown(&mut self, key: u64, now: Instant) {
        let Some(connection) = self.connections.get_mut(&key) else {
            return;
        };
        let name = connection.endpoint.clone();
        if let Step::Held(transaction) = connection.step {
            self.transactions.finish(transaction);
            if let Some(queue) = self.queues.get_mut(&name) {
                queue.waiting.retain(|waiting| *waiting != key);
            }
            return self.remove(key, now);
        }
        if connection.owner.take().is_some() {
            self.unowned += 1;
            self.signals.end(&name, &mut self.transactions, now);
            if !endpoint::is_wildcard(&name) {
                self.block(key, name);
            }
        }
        self.advance(key, now);
    }

    /// Datagrams can overtake each other (clause 4.4.4), so a circuit's next connection is not
    /// asked for until its last has gone.
    fn block(&mut self, key: u64, name: Arc<str>) {
        if let Some(connection) = self.connections.get_mut(&key) {
            self.queues.entry(name.clone()).or_default().leaving += 1;
            connection.blocks = Some(name);
        }
    }

    fn remove(&mut self, key: u64, now: Instant) {
        let Some(connection) = self.connections.remove(&key) else {
            return;
        };
        self.unowned -= usize::from(connection.owner.is_none());
        let Some(name) = connection.blocks else {
            return;
        };
        if let Some(queue) = self.queues.get_mut(&name).filter(|q| q.leaving > 1) {
            queue.leaving -= 1;
            return;
        }
        for key in self.queues.remove(&name).unwrap_or_default().waiting {
            if let Some(Step::Held(transaction)) = self.connections.get(&key).map(|c| c.step) {
                self.set_step(key, Step::Creating);
                self.transactions.transmit(transaction, now);
            }
        }
    }

    /// Notes that a connection's CRCX or MDCX is over.
    fn complete_command(&mut self, key: u64, transaction: u32, now: Instant) {
        let Some(connection) = self.connections.get_mut(&key) else {
            return;
        };
        if let (Step::Creating, Some(call)) = (connection.step, connection.call) {
            let creation = Creation {
                call,
                endpoint: connection.endpoint.clone(),
                known: connection.id.clone(),
            };
            self.creations.insert(transaction, creation, now);
        }
        (connection.step, connection.command) = (Step::Idle, None);
    }

    /// Sends an idle connection's next command, if it has one.
    fn advance(&mut self, key: u64, now: Instant) {
        let Some(connection) = self.connections.get_mut(&key) else {
            return;
        };
        if connection.step != Step::Idle {
            return;
        }
        if connection.owner.is_none() {
            // A media gateway that reads `*` as "any endpoint" may take a DLCX for it to mean
            // every call that it has. Only a late response can name this connection.
            if connection.endpoint.contains('*') {
                return self.remove(key, now);
            }
            let first = now + DELETE_DELAY * u32::from(connection.unanswered);
            return self.send_delete(key, first, now + DELETE_FOR, now);
        }
        let wanted = connection.wanted.take().map(|it| Order::Connect(vec![*it]));
        if let Some(order) = wanted.or_else(|| connection.proposed.take().map(Order::Propose)) {
            connection.step = Step::Modifying;
            connection.command = Some(Command::new(order, now + self.settings.timeout));
            self.send_attempt(key, now, now);
        }
    }

    /// Sends a connection's CRCX or MDCX as a new transaction.
    fn send_attempt(&mut self, key: u64, first: Instant, now: Instant) {
        if let Some(connection) = self.connections.get_mut(&key) {
            connection.version = connection.version.wrapping_add(1);
            let (text, deadline) = (
                |id| connection.attempt(key, id),
                first + self.settings.timeout,
            );
            (self.transactions).start(Purpose::Connection(key), text, first, deadline, now);
        }
    }

    fn send_delete(&mut self, key: u64, first: Instant, deadline: Instant, now: Instant) {
        let Some(connection) = self.connections.get_mut(&key) else {
            return;
        };
        connection.step = Step::Deleting(deadline);
        // Clause 2.3.9: a deletion may name all of a set of endpoints, but not any of them.
        let text = |id| connection.heading("DLCX", id, &connection.endpoint.replace('$', "*"));
        (self.transactions).start(Purpose::Connection(key), text, first, deadline, now);
    }
}

impl<Owner> Connection<Owner> {
    /// The text of the outstanding CRCX or MDCX.
    fn attempt(&self, key: u64, transaction: u32) -> String {
        let verb = if self.step == Step::Modifying {
            "MDCX"
        } else {
            "CRCX"
        };
        let lines = self.command.as_ref().map(|it| it.lines(key, self.version));
        self.heading(verb, transaction, &self.endpoint) + &lines.unwrap_or_default()
    }

    /// The first lines of a command, which name as much of the connection as is known.
    fn heading(&self, verb: &str, transaction: u32, name: &str) -> String {
        let mut text = format!("{verb} {transaction} {name} MGCP 1.0\r\n");
        if let Some(call) = self.call {
            text += &format!("C: {call:X}\r\n");
        }
        if let Some(id) = &self.id {
            text += &format!("I: {id}\r\n");
        }
        text
    }
}
