//! One gateway, with an exchange and a SIP peer for each scene.

use std::net::SocketAddr;
use std::path::Path;
use std::time::{Duration, Instant};

use tariffgate_charging::Total;
use tariffgate_codec_asn1::Message;
use tariffgate_engine::records::Record;
use tariffgate_sip::Part;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::peer::Peer;
use super::scenes::{AGREEMENTS, Caller, Scene};
use crate::commands::unwritable;
use crate::daemon::admin::MAX_CAPTURE;
use crate::daemon::{self, Daemon, Tap, tap};
use crate::failure::Failure;
use crate::simulator::{Event, EventKind, Observe, Outgoing, Scenario, Simulator};
use crate::store;

/// The longest wait for anything, on a machine that is very busy.
const TIMEOUT: Duration = Duration::from_secs(30);

pub struct Stage<'a> {
    scenes: &'a [Scene],
    folder: &'a Path,
    daemon: Daemon,
    sip: SocketAddr,
    capture: tap::Stream,
    neighbours: Vec<Neighbours>,
}

/// Both ends of one call.
struct Neighbours {
    exchange: Simulator,
    events: mpsc::Receiver<Event>,
    outgoing: Outgoing,
    peer: Peer,
}

/// What the two ends of a call saw.
#[derive(Default)]
pub struct Seen {
    pub requests: Vec<Message>,
    /// For each acknowledgement that the exchange got, whether it said "accepted".
    pub verdicts: Vec<bool>,
    pub bodies: Vec<Part>,
    /// By the exchange's meter.
    pub total: Total,
}

pub struct Played {
    /// In the scenes' order.
    pub seen: Vec<Seen>,
    pub records: Vec<Record>,
    pub capture: Vec<u8>,
    /// The capture up to the refused tariffs.
    pub clean_capture: Vec<u8>,
}

impl<'a> Stage<'a> {
    /// Starts everything, with the gateway's files in `folder`.
    pub async fn set(scenes: &'a [Scene], folder: &'a Path) -> Result<Self, Failure> {
        let (mut neighbours, mut tables) = (Vec::new(), String::new());
        for (number, scene) in (1..).zip(scenes) {
            let started = Neighbours::start(number, scene, &mut tables).await;
            neighbours.push(started.map_err(Failure::refused)?);
        }
        let file = folder.join("gateway.toml");
        std::fs::write(&file, settings(folder) + &tables)
            .map_err(|error| Failure::refused(unwritable(&file, error)))?;
        let tap = Tap::default();
        let capture = tap.start(MAX_CAPTURE).map_err(Failure::refused)?;
        let daemon = Daemon::start(daemon::read_config(&file, None)?, &file, tap).await?;
        let sip = daemon.sip_addrs().next();
        Ok(Self {
            scenes,
            folder,
            sip: sip.ok_or_else(|| Failure::refused("the gateway has no SIP listener"))?,
            daemon,
            capture,
            neighbours,
        })
    }

    pub fn introduction(&self) -> String {
        format!(
            "The gateway is running on {} as point code 1. Placing {} calls through it:\n\n    \
             SIP peers <-- SIP, tariffs in XML --> tariffgate <-- ISUP, tariffs in BER --> exchanges\n",
            self.sip,
            self.scenes.len()
        )
    }

    /// Runs the calls, all at once but for those with a refusal, and stops everything.
    pub async fn play(mut self) -> Result<Played, Failure> {
        for neighbours in &mut self.neighbours {
            patiently("an exchange's link", neighbours.ready()).await?;
        }
        let (refused, clean): (Vec<_>, Vec<_>) = (std::mem::take(&mut self.neighbours).into_iter())
            .zip(self.scenes)
            .enumerate()
            .partition(|(_, (_, scene))| scene.is_refused);
        let mut ended = self.act(clean).await?;
        let clean_capture = self.capture.take();
        ended.extend(self.act(refused).await?);
        self.daemon.stop().await?;
        ended.sort_by_key(|(index, ..)| *index);
        Ok(Played {
            seen: ended.into_iter().map(|(_, seen, _)| seen).collect(),
            records: read_records(&self.folder.join("records"))?,
            capture: [&clean_capture[..], &self.capture.take()].concat(),
            clean_capture,
        })
    }

    /// The exchanges are handed back, as their links must stay up until the gateway has stopped.
    async fn act(
        &self,
        calls: Vec<(usize, (Neighbours, &Scene))>,
    ) -> Result<Vec<(usize, Seen, Simulator)>, Failure> {
        self.settle().await?;
        let mut running = JoinSet::new();
        for (index, (mut neighbours, scene)) in calls {
            let (scene, gateway) = (scene.clone(), self.sip);
            running.spawn(async move {
                let name = format!("call {}", index + 1);
                let seen = patiently(&name, neighbours.call(&scene, gateway)).await;
                seen.map(|seen| (index, seen, neighbours.exchange))
            });
        }
        let mut ended = Vec::new();
        while let Some(call) = running.join_next().await {
            ended.push(call.map_err(Failure::refused)??);
        }
        self.settle().await?;
        Ok(ended)
    }

    /// Waits until the gateway takes calls, and has no reset or release under way.
    async fn settle(&self) -> Result<(), Failure> {
        let engine = &self.daemon.shared().engine;
        patiently("the gateway", async {
            loop {
                tokio::time::sleep(Duration::from_millis(20)).await;
                if engine.readiness(Instant::now()).is_ok() && !engine.is_busy() {
                    return Ok(());
                }
            }
        })
        .await
    }
}

impl Neighbours {
    /// Adds their part of the gateway's settings to `tables`.
    async fn start(number: u16, scene: &Scene, tables: &mut String) -> Result<Self, String> {
        let (gets, incoming) = match scene.caller {
            Caller::Sip { gets, incoming } => (gets, incoming),
            Caller::Isup { .. } => ("tariffs", ""),
        };
        let (point_code, called) = (number + 1, scene.called);
        let circuits = format!("{number}1-{number}9");
        let scenario = format!(
            r#"point_code = {point_code}
            circuits = "{circuits}"
            link = {{ transport = "tcp", listen = "127.0.0.1:0" }}
            outgoing = {{ called = "{called}", calling = "305550{number}00", hold = 60 }}
            [incoming]
            ring = 0.3
            {incoming}"#
        );
        let scenario: Scenario = toml::from_str(&scenario).map_err(|error| error.to_string())?;
        let (exchange, events) = Simulator::start(&scenario, Observe::Calls)?;
        let link = exchange.address().ok_or("the exchange does not listen")?;
        let peer = Peer::bind().await;
        let peer = peer.map_err(|error| format!("cannot listen on loopback: {error}"))?;
        let address = peer.address;
        *tables += &format!(
            r#"
            [[isup.trunk]]
            name = "exchange{number}"
            point_code = {point_code}
            circuits = "{circuits}"
            [[m3ua.link]]
            transport = "tcp"
            connect = "{link}"
            point_codes = [{point_code}]
            [[sip.peer]]
            name = "peer{number}"
            address = "udp:{address}"
            gets = "{gets}"
            trusted = true
            [[route]]
            from = ["peer{number}"]
            to = ["exchange{number}"]
            [[route]]
            from = ["exchange{number}"]
            to = ["peer{number}"]"#
        );
        Ok(Self {
            exchange,
            events,
            outgoing: scenario.outgoing,
            peer,
        })
    }

    async fn ready(&mut self) -> Result<(), String> {
        while !matches!(next(&mut self.events).await?, EventKind::Ready) {}
        Ok(())
    }

    async fn call(&mut self, scene: &Scene, gateway: SocketAddr) -> Result<Seen, String> {
        let talk = async {
            let talked = match &scene.caller {
                Caller::Sip { .. } => self.peer.call(gateway, "305550100", scene.called).await,
                Caller::Isup { early, later } => {
                    self.exchange.place(self.outgoing.clone()).await?;
                    self.peer.answer(gateway, early, later).await
                }
            };
            talked.map_err(|error| format!("at the SIP peer, {error}"))
        };
        let ((), mut seen) = tokio::try_join!(talk, watch(&mut self.events))?;
        seen.bodies = std::mem::take(&mut self.peer.bodies);
        Ok(seen)
    }
}

/// Follows a call at the exchange to its end, and gives what the exchange saw.
async fn watch(events: &mut mpsc::Receiver<Event>) -> Result<Seen, String> {
    let mut seen = Seen::default();
    loop {
        match next(events).await? {
            EventKind::Sent { request } | EventKind::Received { request, .. } => {
                seen.requests.push(request);
            }
            EventKind::Acknowledged { accepted, .. } => seen.verdicts.push(accepted),
            EventKind::Released {
                answered: true,
                total,
                ..
            } => return Ok(Seen { total, ..seen }),
            failure @ (EventKind::Released { .. } | EventKind::Fault { .. }) => {
                return Err(format!("at the exchange, {failure}"));
            }
            _ => {}
        }
    }
}

async fn next(events: &mut mpsc::Receiver<Event>) -> Result<EventKind, String> {
    Ok(events.recv().await.ok_or("the exchange has stopped")?.what)
}

async fn patiently<T>(
    what: &str,
    work: impl Future<Output = Result<T, String>>,
) -> Result<T, Failure> {
    let done = tokio::time::timeout(TIMEOUT, work).await;
    done.unwrap_or_else(|_| Err(format!("still waiting after {TIMEOUT:?}")))
        .map_err(|why| Failure::refused(format_args!("{what}: {why}")))
}

fn settings(folder: &Path) -> String {
    // A JSON string is a TOML string too.
    let records = serde_json::Value::from(folder.join("records").to_string_lossy());
    format!(
        r#"daemon.workers = 1
        admin.listen = "127.0.0.1:0"
        records.directory = {records}
        media = {{ mode = "static", address = "127.0.0.1", base_port = 20000 }}
        [isup]
        point_code = 1
        [sip]
        listen = ["udp:127.0.0.1:0"]
        [charging]
        network_id = "0.2.262.9.1"
        advice_interval_ms = 1000
        {AGREEMENTS}"#
    )
}

fn read_records(directory: &Path) -> Result<Vec<Record>, Failure> {
    let mut records = Vec::new();
    for file in store::list(directory, ".jsonl").map_err(Failure::refused)? {
        for object in store::objects(Some(&file))? {
            records.push(object?.record().map_err(Failure::refused)?);
        }
    }
    Ok(records)
}
