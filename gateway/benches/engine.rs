//! Whole calls through one `Engine` and its records, from one thread and then from two.
//!
//! There are no sockets. Each thread has a caller and an exchange of its own, and all share the
//! shards, the journal and the metrics. It prints one JSON object for each trial. The argument, if
//! any, is the number of calls in a trial.
#![allow(clippy::disallowed_methods, clippy::disallowed_types)]

#[allow(dead_code)]
#[path = "../../bench/generator/caller.rs"]
mod caller;
#[allow(dead_code)]
#[path = "../../bench/generator/sip.rs"]
mod sip;

use std::cell::RefCell;
use std::collections::VecDeque;
use std::error::Error;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use bytes::Bytes;
use caller::{Caller, Order};
use sip::{Message, Party};
use tariffgate::daemon::{Machine, now};
use tariffgate::simulator::{Exchange, Observe};
use tariffgate::store::Store;
use tariffgate_engine::Engine;
use tariffgate_engine::call::{Now, Reach, Wire};
use tariffgate_engine::config::Config;
use tariffgate_engine::records::RecordSettings;
use tariffgate_sip::{Flow, Transport};
use tariffgate_ss7::{PointCode, Transfer};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Outcome<T> = Result<T, Box<dyn Error + Send + Sync>>;

const GATEWAY: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 5060);
const SETTINGS: &str = r#"
    isup.point_code = 1
    m3ua.link = [{ transport = "tcp", connect = "127.0.0.1:2905" }]
    sip.listen = ["udp:127.0.0.1:5060"]
    media = { address = "127.0.0.1", base_port = 20000, trunk.t3.address = "127.0.0.3" }
    charging.network_id = "0.2.262.9.1"
    limits.calls_per_second = 10_000_000
    isup.trunk = [
        { name = "t2", point_code = 2, circuits = "0-4095" },
        { name = "t3", point_code = 3, circuits = "0-4095" },
    ]
    sip.peer = [
        { name = "p2", address = "udp:127.0.0.1:5072" },
        { name = "p3", address = "udp:127.0.0.1:5073" },
    ]
    route = [{ from = ["p2"], to = ["t2"] }, { from = ["p3"], to = ["t3"] }]
"#;

enum Sent {
    Sip(Bytes),
    Isup(Transfer),
}

thread_local! {
    static SENT: RefCell<VecDeque<Sent>> = const { RefCell::new(VecDeque::new()) };
}

/// Hands what the engine sends to the thread that caused it.
struct Reflector;

impl Wire for Reflector {
    fn send_sip(&self, _: Flow, message: Bytes) -> bool {
        SENT.with_borrow_mut(|sent| sent.push_back(Sent::Sip(message)));
        true
    }

    fn send_isup(&self, transfer: Transfer) {
        SENT.with_borrow_mut(|sent| sent.push_back(Sent::Isup(transfer)));
    }

    fn send_mgcp(&self, _: SocketAddr, _: Bytes) {}

    fn flow_to(&self, transport: Transport, remote: SocketAddr) -> Flow {
        Flow {
            transport,
            local: GATEWAY,
            remote,
        }
    }

    fn reach(&self, _: PointCode) -> Reach {
        Reach::Reachable
    }
}

/// Carries calls to the exchange `far`, and gives the time spent in the engine, locks included.
fn carry(engine: &Engine, far: u16, calls: usize) -> Outcome<Duration> {
    let scenario = format!("point_code = {far}\ncircuits = '0-4095'\nincoming.ring = 0");
    let Now { instant, utc } = now();
    let mut exchange = Exchange::new(&toml::from_str(&scenario)?, Observe::Nothing, instant, utc)?;
    let flow = Reflector.flow_to(Transport::Udp, SocketAddr::new(GATEWAY.ip(), 5070 + far));
    let order = Order {
        local: flow.remote,
        remote: GATEWAY,
        name: far.to_string(),
        calls,
        rate: 1e9,
        hold: Duration::ZERO,
        expects_info: false,
        gives_up: true,
    };
    let mut caller = Caller::new(order, instant);
    exchange.handle_link(true, instant);
    engine.handle_reachable(PointCode::new(far).ok_or("no point code")?, instant);

    let (mut inside, mut requests, mut is_calling) = (Duration::ZERO, Vec::new(), true);
    while is_calling {
        let instant = Instant::now();
        let mut send = |text: &str| requests.push(Bytes::copy_from_slice(text.as_bytes()));
        let sent = SENT.take();
        exchange.handle_timeout(instant);
        let mut transfers: Vec<_> = std::iter::from_fn(|| exchange.poll_transmit()).collect();
        if sent.is_empty() && transfers.is_empty() {
            is_calling = caller.tick(instant, &mut send);
        }
        for sent in sent {
            match sent {
                Sent::Isup(transfer) => exchange.handle_transfer(&transfer, instant),
                Sent::Sip(raw) => {
                    let message = Message::parse(str::from_utf8(&raw)?).ok_or("not SIP")?;
                    caller.handle(&message, instant, &mut send);
                }
            }
        }
        transfers.extend(std::iter::from_fn(|| exchange.poll_transmit()));
        let entered = Instant::now();
        for request in requests.drain(..) {
            engine.handle_sip(flow, request, false, now());
        }
        for transfer in &transfers {
            engine.handle_transfer(transfer, false, now());
        }
        inside += entered.elapsed();
    }
    if caller.tally.completed != calls {
        return Err(format!("a call failed: {}", caller.tally.first_fault).into());
    }
    Ok(inside)
}

fn trial(threads: u16, calls: usize) -> Outcome<()> {
    let directory = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    let records = RecordSettings {
        directory: directory.path().into(),
        ..Default::default()
    };
    let config = Config::parse(SETTINGS, None, &Machine).map_err(|error| error.to_string())?;
    let engine = &Engine::new(
        Arc::new(ArcSwap::from_pointee(config)),
        Arc::new(Reflector),
        Arc::new(Store::open(&records, threads.into())?),
        Arc::default(),
        1,
        Instant::now(),
    );
    let (each, started) = (calls / usize::from(threads), Instant::now());
    let inside = thread::scope(|scope| {
        let spawn = |index| scope.spawn(move || carry(engine, 2 + index, each));
        let running: Vec<_> = (0..threads).map(spawn).collect();
        let ended = running
            .into_iter()
            .map(|it| it.join().map_err(|_| "a thread panicked")?);
        ended.sum::<Outcome<Duration>>()
    })?;
    let result = serde_json::json!({
        "threads": threads,
        "calls": each * usize::from(threads),
        "seconds": started.elapsed().as_secs_f64(),
        "seconds_in_engine": inside.as_secs_f64(),
    });
    println!("{result}");
    Ok(())
}

fn main() -> Outcome<()> {
    // `cargo test --benches` runs this too, without `--bench` and in a debug build.
    let is_measured = std::env::args().any(|argument| argument == "--bench");
    let calls = std::env::args().find_map(|argument| argument.parse().ok());
    let calls = calls.unwrap_or(if is_measured { 100_000 } else { 100 });
    [1, 2, 1, 2, 1, 2]
        .into_iter()
        .try_for_each(|threads| trial(threads, calls))
}
