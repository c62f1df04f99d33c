//! The tasks that connect, accept, and move octets between sockets and associations.

use std::io;
use std::io::ErrorKind::{BrokenPipe, UnexpectedEof};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tariffgate_ss7::m3ua::Ending;
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio::task::coop::consume_budget;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::outgoing::Outgoing;
use super::procedures::ConnectionId;
use super::routes::Routes;
use super::socket::{Listener, Stream};
use super::{Event, LinkSettings};
use crate::net::{ERROR_PAUSE, Inbox, Resolver};

const FIRST_RETRY: Duration = Duration::from_millis(50);
const LONGEST_RETRY: Duration = Duration::from_secs(1);

/// The most connections on one listener.
const MAX_CONNECTIONS: usize = 16;

/// With this many events waiting for the inbox, no link is read.
const MAX_EVENTS: usize = 1024;

/// With this many octets waiting for a peer, it is not read: it could ask for answers without end.
const MAX_UNWRITTEN: usize = 512 * 1024;

/// How long a peer may take nothing of what we write.
const WRITE_TIMEOUT: Duration = Duration::from_secs(30);

/// How long a connection that we close is still read.
const LINGER: Duration = Duration::from_secs(2);

/// How often a connection that has failed is still read.
const LAST_READS: usize = 1024;

const EXPIRY_PERIOD: Duration = Duration::from_millis(250);

/// What the tasks have in common.
#[derive(Default)]
pub struct Shared {
    pub routes: Mutex<Routes>,
    /// No more connections are to be made.
    pub stopping: CancellationToken,
    /// No more events will come.
    pub stopped: CancellationToken,
    pub resolver: Resolver,
}

/// Keeps a connecting link connected.
pub async fn connect(shared: Arc<Shared>, index: usize, settings: LinkSettings) {
    let stopping = &shared.stopping;
    let activations = || shared.routes.lock().links[index].counters.activations;
    let mut pause = FIRST_RETRY;
    while let Some(dialled) = stopping.run_until_cancelled(dial(&shared, &settings)).await {
        match dialled {
            Ok(stream) => {
                let before = activations();
                serve(shared.clone(), index, stream).await;
                if activations() != before {
                    pause = FIRST_RETRY;
                }
            }
            Err(reason) => shared.routes.lock().links[index].note_down(reason),
        }
        stopping.run_until_cancelled(sleep(pause)).await;
        pause = (pause * 2).min(LONGEST_RETRY);
    }
}

/// Tries each of the peer's addresses once. Names are looked up anew each time.
async fn dial(shared: &Shared, settings: &LinkSettings) -> Result<Stream, String> {
    let mut remote = Vec::new();
    let mut faults = Vec::new();
    for address in &settings.connect {
        match shared.resolver.resolve(address).await {
            Ok(found) => remote.extend(found),
            Err(error) => faults.push(error.to_string()),
        }
    }
    let local = &settings.local;
    remote.retain(|remote: &SocketAddr| {
        local.is_empty() || local.iter().any(|ours| ours.is_ipv4() == remote.is_ipv4())
    });
    for address in remote.clone() {
        match Stream::connect(settings.transport, local, &remote).await {
            Ok(stream) => return Ok(stream),
            Err(error) => faults.push(format!("cannot connect to {address}: {error}")),
        }
        remote.rotate_left(1);
    }
    if faults.is_empty() {
        faults.push("the peer has no address of the same IP version as `local`".to_owned());
    }
    Err(faults.join("; "))
}

/// Serves the connections that come to a listening link.
pub async fn listen(shared: Arc<Shared>, index: usize, listener: Listener) {
    let mut connections = JoinSet::new();
    while let Some(accepted) = shared.stopping.run_until_cancelled(listener.accept()).await {
        while connections.try_join_next().is_some() {}
        let refusal = match accepted {
            Ok(stream) => {
                let remote = stream.remote;
                let allow = shared.routes.lock().links[index].settings.allow.clone();
                if !allow.is_empty() && !allow.iter().any(|net| net.contains(&remote.ip())) {
                    format!("connection from {remote} refused: it is not in `allow`")
                } else if connections.len() >= MAX_CONNECTIONS {
                    format!("connection from {remote} refused: {MAX_CONNECTIONS} are open")
                } else {
                    connections.spawn(serve(shared.clone(), index, stream));
                    continue;
                }
            }
            Err(error) => {
                sleep(ERROR_PAUSE).await;
                format!("cannot accept a connection: {error}")
            }
        };
        shared.routes.lock().links[index].note_error(format_args!("{refusal}"));
    }
    drop(listener);
    while connections.join_next().await.is_some() {}
}

/// Hands the events to the inbox, one at a time.
pub async fn deliver(shared: Arc<Shared>, inbox: impl Inbox<Event>) {
    let ready = shared.routes.lock().events_ready.clone();
    let mut batch = Vec::new();
    loop {
        let last = shared.stopped.is_cancelled();
        {
            let mut routes = shared.routes.lock();
            std::mem::swap(&mut routes.events, &mut batch);
            if batch.len() >= MAX_EVENTS {
                routes.wake_all();
            }
        }
        for event in batch.drain(..) {
            inbox.deliver(event).await;
            consume_budget().await;
        }
        if last {
            return;
        }
        shared.stopped.run_until_cancelled(ready.notified()).await;
    }
}

/// Drops held messages once their time is up, and ends the wait of the application servers.
pub async fn expire(shared: Arc<Shared>) {
    let stopping = &shared.stopping;
    while let Some(()) = stopping.run_until_cancelled(sleep(EXPIRY_PERIOD)).await {
        let (mut routes, now) = (shared.routes.lock(), Instant::now());
        routes.expire(now);
        for link in &mut routes.links {
            link.handle_timeout(now);
        }
    }
}

/// Runs one connection until it is closed.
async fn serve(shared: Arc<Shared>, index: usize, stream: Stream) {
    let wake = Arc::new(Notify::new());
    let id = (shared.routes.lock()).open(index, stream.remote, wake.clone(), Instant::now());
    let mut pump = Pump {
        routes: &shared.routes,
        id,
        wake,
        outgoing: Outgoing::new(stream.streams),
        stream,
        ending: None,
    };
    let outcome = pump.run().await;
    let reason = match &outcome {
        Ok(ending) => ending.to_string(),
        Err(error) => error.to_string(),
    };
    (shared.routes.lock()).retire(id, &mut pump.outgoing, reason, Instant::now());

    // What either end sent before it knew of the close is still wanted.
    if let Ok(Ending::Stopped) = outcome {
        let _ = timeout(LINGER, pump.linger()).await;
    } else {
        for _ in 0..LAST_READS {
            if !matches!(pump.read(Instant::now()), Ok(true)) {
                break;
            }
        }
        // A peer that has closed its side may still be reading what our kernel holds.
        // On SCTP a write can be the first to learn of that close.
        if !outcome.is_err_and(|error| matches!(error.kind(), UnexpectedEof | BrokenPipe)) {
            pump.stream.abort();
        }
    }
    shared.routes.lock().close(id, Instant::now());
}

/// One connection's socket and buffers. The socket is never used under the routes' lock.
struct Pump<'a> {
    routes: &'a Mutex<Routes>,
    id: ConnectionId,
    wake: Arc<Notify>,
    stream: Stream,
    outgoing: Outgoing,
    ending: Option<Ending>,
}

/// What a connection waits for next.
struct Step {
    deadline: Option<Instant>,
    may_read: bool,
}

impl Pump<'_> {
    async fn run(&mut self) -> io::Result<Ending> {
        let mut timer = std::pin::pin!(sleep(WRITE_TIMEOUT));
        let mut write_deadline = None;
        let mut may_read = true;
        loop {
            let now = Instant::now();
            // Reading comes before the timers, as the answer that they wait for may be there.
            if may_read {
                self.read(now)?;
            }
            let step = self.step(may_read, now);
            let step = step.ok_or(io::ErrorKind::NotConnected)?;
            if let Some(ending) = self.ending {
                return Ok(ending);
            }
            may_read = step.may_read;

            consume_budget().await;
            if self.stream.write(&mut self.outgoing)? {
                write_deadline = None;
                continue;
            }
            let blocked = !self.outgoing.is_empty();
            write_deadline = blocked.then(|| write_deadline.unwrap_or(now + WRITE_TIMEOUT));
            if write_deadline.is_some_and(|deadline| deadline <= now) {
                return Err(io::Error::other("the peer has stopped reading"));
            }

            let deadline = step.deadline.into_iter().chain(write_deadline).min();
            if let Some(deadline) = deadline {
                timer.as_mut().reset(deadline.into());
            }
            tokio::select! {
                () = self.stream.readable(), if may_read => {}
                () = self.stream.writable(), if blocked => {}
                () = self.wake.notified() => {}
                () = &mut timer, if deadline.is_some() => {}
            }
        }
    }

    /// Gives the association what one read brings. Says whether there was anything.
    fn read(&mut self, now: Instant) -> io::Result<bool> {
        let mut locked = None;
        let (routes, id) = (self.routes, self.id);
        self.stream.read(|frame| {
            let routes = locked.get_or_insert_with(|| routes.lock());
            if let Some(connection) = routes.connection(id) {
                connection.association.handle_frame(frame, now);
            }
            let ending = routes.take_events(id, &mut self.outgoing, now);
            self.ending = self.ending.or(ending);
        })
    }

    /// Runs the association's timers, and fetches what there is to write.
    fn step(&mut self, was_read: bool, now: Instant) -> Option<Step> {
        let mut routes = self.routes.lock();
        let stopping = routes.stopping;
        let connection = routes.connection(self.id)?;
        if !was_read {
            connection.association.excuse_silence();
        }
        connection.association.handle_timeout(now);
        if stopping && connection.queue.is_empty() && self.outgoing.is_empty() {
            connection.association.stop(now);
        }
        let ending = routes.take_events(self.id, &mut self.outgoing, now);
        self.ending = self.ending.or(ending);
        routes.fill(self.id, &mut self.outgoing);
        Some(Step {
            may_read: routes.events.len() < MAX_EVENTS && self.outgoing.octets() < MAX_UNWRITTEN,
            deadline: routes.connection(self.id)?.association.poll_timeout(),
        })
    }

    /// Writes the last messages, and reads until the peer closes too.
    async fn linger(&mut self) -> io::Result<()> {
        while !self.outgoing.is_empty() {
            self.stream.writable().await;
            self.stream.write(&mut self.outgoing)?;
        }
        self.stream.finish();
        loop {
            while self.routes.lock().events.len() >= MAX_EVENTS {
                self.wake.notified().await;
            }
            self.stream.readable().await;
            self.read(Instant::now())?;
            consume_budget().await;
        }
    }
}
