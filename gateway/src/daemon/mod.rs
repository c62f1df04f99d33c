//! The engine with its sockets, files and clock.

pub mod admin;
mod gauges;
pub mod log;
mod network;
mod peers;
mod status;
pub mod systemd;
pub mod tap;
mod workers;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::{ArcSwap, ArcSwapOption};
use jiff::tz::TimeZone;
use tariffgate_engine::Engine;
use tariffgate_engine::call::Now;
use tariffgate_engine::cause;
use tariffgate_engine::config::{Config, System};
use tariffgate_engine::metrics::Metrics;
use tariffgate_engine::settings::{DaemonSettings, SipAddress, TlsSettings};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

pub use status::{PeerStatus, Status, TrunkStatus};
pub use tap::Tap;

use crate::failure::Failure;
use crate::input;
use crate::net::sip::Tls;
use crate::store::{Store, StoreError};
use admin::token::Token;
use network::Network;
use workers::Queues;

/// The most octets in a settings file.
pub const MAX_SETTINGS: usize = 16 * 1024 * 1024;
/// How long a stop waits for the far ends to confirm its releases. It outlasts the time for which
/// an ended call can wait for its record.
const STOP_TIMEOUT: Duration = Duration::from_secs(4);
/// How long the start waits for the peers' names. No call is served meanwhile.
const LOOKUP_WAIT_AT_START: Duration = Duration::from_millis(500);
/// How long a reload waits for them, while the old settings serve the calls.
const LOOKUP_WAIT_AT_RELOAD: Duration = Duration::from_secs(5);

/// A running gateway.
pub struct Daemon {
    shared: Arc<Shared>,
    tasks: JoinSet<()>,
    /// The admin listeners' task, which outlives the others at a stop.
    serving: JoinSet<()>,
}

/// What the daemon's tasks have in common.
pub struct Shared {
    /// The calls.
    pub engine: Engine,
    network: Arc<Network>,
    store: Arc<Store>,
    file: PathBuf,
    /// One reload at a time, as each follows from the config before it.
    reloading: tokio::sync::Mutex<()>,
    reload_error: parking_lot::Mutex<Option<String>>,
    /// Lets one admin client at a time read the calls and circuits.
    surveying: Arc<tokio::sync::Mutex<()>>,
    token: ArcSwapOption<Token>,
    started: jiff::Timestamp,
    /// The calls are being released.
    stopping: CancellationToken,
    /// The last message has been sent.
    stopped: CancellationToken,
}

/// This machine's time zones and files.
pub struct Machine;

impl System for Machine {
    fn time_zone(&self, name: &str) -> Option<TimeZone> {
        TimeZone::get(name).ok()
    }

    fn check_tls(&self, tls: &TlsSettings, listens: bool) -> Result<(), String> {
        Tls::load(tls, listens).map(drop)
    }
}

/// Reads and checks a settings file; to follow `running`, if that is given.
pub fn read_config(file: &Path, running: Option<&Config>) -> Result<Config, Failure> {
    let octets = input::read(Some(file), MAX_SETTINGS).map_err(Failure::usage)?;
    Config::parse(&input::text(&octets), running, &Machine)
        .map_err(|error| Failure::usage(format!("{}: {error}", file.display())))
}

/// A runtime with a thread for each worker.
pub fn runtime(settings: &DaemonSettings) -> Result<tokio::runtime::Runtime, Failure> {
    let mut builder = match workers::count(settings) {
        1 => tokio::runtime::Builder::new_current_thread(),
        count => {
            let mut builder = tokio::runtime::Builder::new_multi_thread();
            builder.worker_threads(count);
            builder
        }
    };
    (builder.enable_all().build())
        .map_err(|error| Failure::refused(format!("cannot start the threads: {error}")))
}

/// Both clocks.
pub fn now() -> Now {
    Now {
        instant: Instant::now(),
        utc: jiff::Timestamp::now(),
    }
}

/// What settings need before they come into force, at the start or in a reload.
async fn prepare(config: &Config, network: &Network, wait: Duration) {
    // A slower look-up goes on, and holds up only its own peer.
    let _ = tokio::time::timeout(wait, network.peers.follow(config)).await;
    if let Some(warning) = config.warning() {
        tracing::warn!("{warning}");
    }
}

impl Daemon {
    /// Closes the calls that the last run left open, binds every socket and starts to take calls.
    /// `file` is where `config` came from, for reloads.
    pub async fn start(config: Config, file: &Path, tap: Tap) -> Result<Self, Failure> {
        let seed = getrandom::u64()
            .map_err(|error| Failure::refused(format!("no random numbers: {error}")))?;
        let token = Token::of(&config.settings.admin)?;
        let count = workers::count(&config.settings.daemon);
        let store = Store::open(&config.settings.records, count).map_err(|error| match error {
            StoreError::Settings(_) => Failure::usage(error),
            _ => Failure::refused(error),
        })?;
        let store = Arc::new(store);
        let listeners = admin::Listeners::bind(&config.settings).await?;
        let admin = listeners.address;
        let (queues, receivers) = Queues::new(count);
        let config = Arc::new(ArcSwap::from_pointee(config));
        let metrics = Arc::new(Metrics::default());
        let network = Arc::new(Network::open(&config, &queues, metrics.clone(), tap).await?);
        prepare(&config.load_full(), &network, LOOKUP_WAIT_AT_START).await;
        let (wire, journal) = (network.clone(), store.clone());
        let engine = Engine::new(config, wire, journal, metrics, seed, Instant::now());
        let shared = Arc::new(Shared {
            engine,
            network,
            store,
            file: file.to_owned(),
            reloading: tokio::sync::Mutex::default(),
            reload_error: parking_lot::Mutex::default(),
            surveying: Arc::default(),
            token: ArcSwapOption::from_pointee(token),
            started: jiff::Timestamp::now(),
            stopping: CancellationToken::new(),
            stopped: CancellationToken::new(),
        });

        let mut tasks = JoinSet::new();
        for (index, receiver) in receivers.into_iter().enumerate() {
            tasks.spawn(workers::run(shared.clone(), receiver, index, count));
        }
        tasks.spawn(shared.network.clone().read_mgcp(queues));
        let mut serving = JoinSet::new();
        serving.spawn(listeners.serve(shared.clone()));
        let sip = shared.network.sockets.listeners().iter();
        let sip: Vec<_> = sip
            .map(|(transport, at)| SipAddress::new(*transport, *at).to_string())
            .collect();
        tracing::info!(sip = sip.join(" "), %admin, workers = count, "tariffgate has started");
        Ok(Self {
            shared,
            tasks,
            serving,
        })
    }

    /// The parts that can be asked and told things.
    pub fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    /// The SIP listeners' addresses, as they were bound.
    pub fn sip_addrs(&self) -> impl Iterator<Item = SocketAddr> {
        let listeners = self.shared.network.sockets.listeners();
        listeners.iter().map(|(_, at)| *at)
    }

    /// Waits for a task to fail. None ever should, and the daemon cannot go on without it.
    pub async fn fault(&mut self) -> Failure {
        loop {
            match self.tasks.join_next().await {
                Some(Ok(())) => {}
                Some(Err(error)) => return Failure::refused(format!("a task has failed: {error}")),
                None => std::future::pending().await,
            }
        }
    }

    /// Releases every call, so that each has its record and neither network is left holding one.
    pub async fn stop(mut self) -> Result<(), Failure> {
        let (engine, network) = (&self.shared.engine, &self.shared.network);
        self.shared.stopping.cancel();
        engine.set_draining(true);
        for keys in engine.call_keys().chunks(workers::BATCH) {
            for key in keys {
                let why = "the gateway is stopping";
                engine.release(*key, cause::TEMPORARY_FAILURE, why, Instant::now());
            }
            // The releases must leave, and their answers be read, before the queues fill.
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        let deadline = Instant::now() + STOP_TIMEOUT;
        while engine.is_busy() && Instant::now() < deadline {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        tokio::join!(network.links.stop(), network.sockets.stop());
        self.tasks.shutdown().await;
        let closed = self.shared.store.close();
        // A capture that is being streamed gets the releases too.
        self.shared.stopped.cancel();
        self.serving.join_next().await;
        tracing::info!("tariffgate has stopped");
        log::flush();
        closed.map_err(Failure::refused)
    }
}

impl Shared {
    /// Reads the settings file again. After an error the old settings stay in force.
    pub async fn reload(&self) -> Result<(), Failure> {
        let _only = self.reloading.lock().await;
        systemd::reloading();
        let reloaded = async {
            let (file, running) = (self.file.clone(), self.engine.config());
            let read = tokio::task::spawn_blocking(move || {
                let config = read_config(&file, Some(&running))?;
                Token::of(&config.settings.admin).map(|token| (config, token))
            });
            let (config, token) = read.await.map_err(Failure::refused)??;
            (self.network.sockets.reload_tls(&config.settings.sip.tls)).map_err(Failure::usage)?;
            prepare(&config, &self.network, LOOKUP_WAIT_AT_RELOAD).await;
            log::set_level(config.settings.log.level);
            self.token.store(token.map(Arc::new));
            self.engine.replace_config(Arc::new(config));
            Ok(())
        };
        let reloaded = reloaded.await;
        *self.reload_error.lock() = reloaded.as_ref().err().map(Failure::to_string);
        if !self.stopping.is_cancelled() {
            systemd::ready();
        }
        reloaded
            .inspect(|()| tracing::info!("the settings have been reloaded"))
            .inspect_err(|error: &Failure| {
                tracing::error!(reason = error.to_string(), "the old settings stay in force");
            })
    }
}
