//! The tasks that feed the engine.
//!
//! Messages with one Call-ID, or from one exchange, always go to the same worker, which keeps their
//! order. Each worker's queue is bounded, and its age is the measure of overload.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use tariffgate_engine::backlog::Backlog;
use tariffgate_engine::call::{Now, SHARDS, shard_of};
use tariffgate_engine::metrics::is_worth_logging;
use tariffgate_engine::settings::DaemonSettings;
use tariffgate_ss7::Transfer;
use tokio::sync::mpsc;
use tokio::time::MissedTickBehavior;

use super::{Shared, now};
use crate::net::{Inbox, m3ua, sip};

const QUEUE: usize = 32_768;
/// A worker lets the sockets be read after this many messages, so that a backlog builds up in its
/// queue, where it can be seen, and not in the kernel's.
pub(super) const BATCH: usize = 32;
/// The resolution of all timers.
const TICK: Duration = Duration::from_millis(10);

pub(super) struct Work {
    arrived: Instant,
    input: Input,
}

enum Input {
    Sip(sip::Event),
    M3ua(m3ua::Event),
    Mgcp(SocketAddr, Bytes),
}

#[derive(Clone)]
pub(super) struct Queues(Arc<[mpsc::Sender<Work>]>);

/// By default half the cores are left to the kernel's network stack and the disk.
pub(super) fn count(settings: &DaemonSettings) -> usize {
    let cores = || std::thread::available_parallelism().map_or(1, usize::from);
    let count = (settings.workers).map_or_else(|| cores() / 2, |count| count.get().into());
    count.clamp(1, SHARDS)
}

impl Queues {
    pub fn new(workers: usize) -> (Self, Vec<mpsc::Receiver<Work>>) {
        let (senders, receivers): (Vec<_>, _) = (0..workers).map(|_| mpsc::channel(QUEUE)).unzip();
        (Self(senders.into()), receivers)
    }

    async fn push(&self, worker: usize, input: Input) {
        let arrived = Instant::now();
        if let Some(queue) = self.0.get(worker % self.0.len().max(1)) {
            // It fails only once the daemon has stopped.
            let _ = queue.send(Work { arrived, input }).await;
        }
    }

    pub async fn push_mgcp(&self, source: SocketAddr, datagram: Bytes) {
        self.push(0, Input::Mgcp(source, datagram)).await;
    }
}

impl Inbox<sip::Event> for Queues {
    async fn deliver(&self, event: sip::Event) {
        let (sip::Event::Message(_, message) | sip::Event::SendFailed { message, .. }) = &event;
        let worker = match self.0.len() {
            1 => 0,
            _ => tariffgate_sip::peek_call_id(message).map_or(0, shard_of),
        };
        self.push(worker, Input::Sip(event)).await;
    }
}

impl Inbox<m3ua::Event> for Queues {
    async fn deliver(&self, event: m3ua::Event) {
        // Group messages must keep their order with those of every circuit that they name, and
        // name only circuits of their own trunk.
        let worker = match &event {
            m3ua::Event::Transfer(transfer) => transfer.opc.value().into(),
            m3ua::Event::Reachable(point_code) => point_code.value().into(),
            _ => 0,
        };
        self.push(worker, Input::M3ua(event)).await;
    }
}

pub(super) async fn run(
    shared: Arc<Shared>,
    mut queue: mpsc::Receiver<Work>,
    index: usize,
    count: usize,
) {
    let mut tick = tokio::time::interval(TICK);
    tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut batch = Vec::with_capacity(BATCH);
    let mut backlog = Backlog::default();
    loop {
        tokio::select! {
            biased;
            _ = tick.tick() => shared.engine.handle_timeouts(index, count, Instant::now()),
            taken = queue.recv_many(&mut batch, BATCH) => {
                let is_filling = queue.len() > QUEUE / 2;
                for work in batch.drain(..) {
                    let now = now();
                    let is_late = backlog.is_late(work.arrived, is_filling, now.instant);
                    handle(&shared, work, is_late, now);
                }
                match taken {
                    0 => return,
                    BATCH => tokio::task::yield_now().await,
                    _ => {}
                }
            }
        }
    }
}

fn handle(shared: &Shared, work: Work, is_late: bool, now: Now) {
    let (engine, network) = (&shared.engine, &shared.network);
    match work.input {
        Input::Sip(sip::Event::Message(flow, message)) => {
            network.tap.sip(flow.remote, flow.local, &message);
            engine.handle_sip(flow, message, is_late, now);
        }
        Input::Sip(sip::Event::SendFailed {
            flow,
            message,
            reason,
        }) => {
            if is_worth_logging(engine.metrics().dropped("sip", "undeliverable")) {
                tracing::warn!(to = %flow.remote, reason = &*reason, "a SIP message was not delivered");
            }
            engine.handle_undeliverable(flow, &message, now.instant);
        }
        Input::M3ua(m3ua::Event::Transfer(transfer)) => {
            network.tap.transfer(&transfer);
            engine.handle_transfer(&transfer, is_late, now);
        }
        Input::M3ua(m3ua::Event::Reachable(point_code)) => {
            engine.handle_reachable(point_code, now.instant)
        }
        Input::M3ua(m3ua::Event::Unreachable(point_code)) => {
            tracing::warn!(%point_code, "the exchange is unreachable; answered calls stay up");
        }
        Input::M3ua(m3ua::Event::UserPartUnavailable {
            point_code, user, ..
        }) => {
            if user == u16::from(Transfer::ISUP) {
                engine.handle_isup_unavailable(point_code, now.instant);
            }
        }
        Input::M3ua(m3ua::Event::Dropped {
            point_code,
            messages,
        }) => {
            tracing::warn!(%point_code, messages, "ISUP messages found no link in time");
        }
        // Each new call asks the links.
        Input::M3ua(m3ua::Event::Congested { .. }) => {}
        Input::Mgcp(source, datagram) => engine.handle_mgcp(source, &datagram, now.instant),
    }
    engine.metrics().latency(work.arrived.elapsed());
}
