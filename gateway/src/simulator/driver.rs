//! Runs an [`Exchange`] over an M3UA link, on the current tokio runtime.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tariffgate_engine::settings::LinkSettings;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use super::{Event, EventKind, Exchange, Observe, Outgoing, Scenario, Summary};
use crate::net::m3ua::{self, Links};

/// The most items that wait in a channel, and that are handled in one go.
const BATCH: usize = 1024;
/// A link's queue must take a REL for every call at once.
const LINK_QUEUE: usize = 1_000_000;
/// How long a stopping exchange waits for its RLCs.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);
/// The sleep when nothing is due.
const IDLE: Duration = Duration::from_secs(3600);

/// Something to do with the exchange, in its task.
type Command = Box<dyn FnOnce(&mut Exchange) + Send>;

/// A running exchange. It stops when its scenario ends, when told to, or when this is dropped.
pub struct Simulator {
    address: Option<SocketAddr>,
    commands: mpsc::Sender<Command>,
    stop: CancellationToken,
    task: JoinHandle<Summary>,
}

impl Simulator {
    /// Checks the scenario and opens its link.
    ///
    /// The events end when the exchange has stopped. No event is ever dropped, so the exchange
    /// waits for a slow reader: keep reading, or drop the receiver.
    pub fn start(
        scenario: &Scenario,
        observe: Observe,
    ) -> Result<(Self, mpsc::Receiver<Event>), String> {
        let mut exchange = Exchange::new(scenario, observe, Instant::now(), Timestamp::now())?;
        let link = LinkSettings {
            queue: LINK_QUEUE,
            ..scenario.link.clone()
        };
        let (inbox, arrivals) = mpsc::channel(BATCH);
        let links = Links::start(&[link], &[scenario.gateway_point_code], inbox)
            .map_err(|error| error.to_string())?;
        let address = links.local_addrs().first().copied();
        if let Some(address) = address {
            exchange.report(EventKind::Listening { address });
        }
        let (commands, receiver) = mpsc::channel(BATCH);
        let (events, observer) = mpsc::channel(BATCH);
        let stop = CancellationToken::new();
        let task = Task {
            exchange,
            links,
            arrivals,
            commands: receiver,
            events,
        };
        let task = tokio::spawn(task.run(stop.clone()));
        let simulator = Self {
            address,
            commands,
            stop,
            task,
        };
        Ok((simulator, observer))
    }

    /// The address that it listens on, with the port that was bound; `None` if it connects.
    pub fn address(&self) -> Option<SocketAddr> {
        self.address
    }

    /// Places one call, and returns its serial number. That works from [`EventKind::Ready`] on.
    pub async fn place(&self, outgoing: Outgoing) -> Result<u64, String> {
        let placed = self.ask(move |exchange| exchange.place(&outgoing, Instant::now()));
        placed.await.ok_or("the exchange has stopped")?
    }

    /// The counts so far, unless it has stopped.
    pub async fn summary(&self) -> Option<Summary> {
        self.ask(|exchange| exchange.summary().clone()).await
    }

    /// Tells it to release its calls and stop.
    pub fn stop(&self) {
        self.stop.cancel();
    }

    /// Waits until it has stopped, and gives the final counts.
    pub async fn finished(self) -> Result<Summary, String> {
        self.task
            .await
            .map_err(|error| format!("the exchange failed: {error}"))
    }

    async fn ask<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Exchange) -> T + Send + 'static,
    ) -> Option<T> {
        let (reply, answer) = oneshot::channel();
        // An asker that has gone away needs no reply.
        let command = |exchange: &mut Exchange| drop(reply.send(work(exchange)));
        self.commands.send(Box::new(command)).await.ok()?;
        answer.await.ok()
    }
}

struct Task {
    exchange: Exchange,
    links: Links,
    arrivals: mpsc::Receiver<m3ua::Event>,
    commands: mpsc::Receiver<Command>,
    events: mpsc::Sender<Event>,
}

impl Task {
    async fn run(mut self, stop: CancellationToken) -> Summary {
        let mut batch = Vec::with_capacity(BATCH);
        let mut give_up: Option<Instant> = None;
        let sleep = tokio::time::sleep(IDLE);
        tokio::pin!(sleep);
        loop {
            let now = Instant::now();
            batch
                .drain(..)
                .for_each(|arrival| self.handle(arrival, now));
            self.exchange.handle_timeout(now);
            if give_up.is_none() && (stop.is_cancelled() || self.exchange.is_done()) {
                self.exchange.stop(now);
                give_up = Some(now + STOP_TIMEOUT);
            }
            self.flush().await;
            if give_up.is_some_and(|at| at <= now || self.exchange.is_idle()) {
                break;
            }
            let due = self.exchange.poll_timeout().into_iter().chain(give_up);
            sleep.as_mut().reset(due.min().unwrap_or(now + IDLE).into());
            tokio::select! {
                1.. = self.arrivals.recv_many(&mut batch, BATCH) => {}
                () = &mut sleep => {}
                () = stop.cancelled(), if give_up.is_none() => {}
                command = self.commands.recv(), if give_up.is_none() => match command {
                    Some(command) => command(&mut self.exchange),
                    None => stop.cancel(),
                },
            }
        }
        drop(self.arrivals);
        self.links.stop().await;
        self.exchange.summary().clone()
    }

    fn handle(&mut self, arrival: m3ua::Event, now: Instant) {
        match arrival {
            m3ua::Event::Transfer(transfer) => self.exchange.handle_transfer(&transfer, now),
            m3ua::Event::Reachable(_) => self.exchange.handle_link(true, now),
            m3ua::Event::Unreachable(_) => self.exchange.handle_link(false, now),
            m3ua::Event::Dropped { messages, .. } => {
                self.exchange
                    .fault(format_args!("the link dropped {messages} messages"));
            }
            _ => {}
        }
    }

    async fn flush(&mut self) {
        while let Some(transfer) = self.exchange.poll_transmit() {
            if let Err(error) = self.links.send(transfer) {
                self.exchange.fault(error);
            }
        }
        while let Some(event) = self.exchange.poll_event() {
            // A dropped receiver means that nobody is looking.
            let _ = self.events.send(event).await;
        }
    }
}
