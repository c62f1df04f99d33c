//! `tariffgate simulate`.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use super::signals::Stop;
use super::{runtime, unwritable};
use crate::console::{print, say};
use crate::failure::Failure;
use crate::input;
use crate::simulator::{
    Event, EventKind, Observe, PartyNumber, PointCodes, Reply, Role, Scenario, Seconds, Simulator,
    Step, When,
};
use serde::Serialize;
use tariffgate_charging::Quantity;
use tariffgate_codec_asn1::NetworkId;
use tariffgate_engine::settings::{HostPort, LinkTransport};
use tariffgate_ss7::isup::Circuits;
use tariffgate_ss7::{PointCode, m3ua};
use tariffgate_trace::capture;

/// The longest scenario file.
const MAX_SCENARIO: usize = 1 << 20;
/// The most events that are written between two flushes.
const BATCH: usize = 1024;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    element: Element,
}

#[derive(clap::Subcommand)]
enum Element {
    /// An ISUP exchange that takes and places calls, with tariffs
    ///
    /// With no arguments it suits the example gateway.toml: it listens on 127.0.0.1:2905, answers
    /// every call with a tariff, and prints what happens. Flags override the scenario file.
    Exchange(Box<ExchangeArgs>),
}

#[derive(clap::Args)]
struct ExchangeArgs {
    /// A scenario in TOML, or - for standard input
    scenario: Option<PathBuf>,
    /// The exchange's part in charging [default: determination]
    #[arg(long)]
    role: Option<Role>,
    /// The exchange's network identification [default: 0.2.262.1.7]
    #[arg(long, value_name = "OID")]
    network_id: Option<NetworkId>,
    /// Release each call this long after answer [default: placed calls 5s, others never]
    #[arg(long, value_name = "TIME")]
    hold: Option<Seconds>,
    /// Stop when this many calls have ended
    #[arg(long, value_name = "N")]
    exit_after: Option<u64>,
    /// Only check the scenario
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    link: LinkArgs,
    #[command(flatten)]
    incoming: IncomingArgs,
    #[command(flatten)]
    outgoing: OutgoingArgs,
    #[command(flatten)]
    output: OutputArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Link and circuits")]
struct LinkArgs {
    /// Wait for the gateway here; port 0 picks a free one [default: 127.0.0.1:2905]
    #[arg(long, value_name = "ADDRESS", conflicts_with = "connect")]
    listen: Option<SocketAddr>,
    /// Connect to an STP or a listening gateway instead
    #[arg(long, value_name = "ADDRESS", value_parser = |text: &str| HostPort::parse(text, m3ua::PORT))]
    connect: Option<HostPort>,
    /// Connect from this address and port
    #[arg(long, value_name = "ADDRESS")]
    local: Option<SocketAddr>,
    /// Use SCTP, not TCP
    #[arg(long)]
    sctp: bool,
    /// The M3UA routing context [default: 1]
    #[arg(long, value_name = "N")]
    routing_context: Option<u32>,
    /// The exchange's point code, or several such as 2..26, each with a trunk [default: 2]
    #[arg(long, alias = "point-codes", value_name = "CODES")]
    point_code: Option<PointCodes>,
    /// The gateway's point code [default: 1]
    #[arg(long, value_name = "CODE")]
    gateway_point_code: Option<PointCode>,
    /// The circuits of each trunk [default: 1-15,17-31]
    #[arg(long)]
    circuits: Option<Circuits>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Calls from the gateway")]
struct IncomingArgs {
    /// The tariff in words [default: "0.15 EUR per minute charged per second", set-up 0.10 EUR]
    #[arg(long, value_name = "PRICE", group = "first")]
    tariff: Option<String>,
    /// The tariff's set-up charge, such as "0.10 EUR"
    #[arg(long, value_name = "AMOUNT", requires = "tariff")]
    setup: Option<Quantity>,
    /// The tariff as a message in BER
    #[arg(long, value_name = "HEX", group = "first")]
    tariff_hex: Option<String>,
    /// Send no tariff
    #[arg(long, group = "first", conflicts_with = "tariff_in")]
    no_tariff: bool,
    /// When to send the tariff [default: acm]
    #[arg(long, value_name = "WHEN")]
    tariff_in: Option<When>,
    /// An add-on after answer, such as "0.50 EUR" or "0.50 EUR after 10s"; may be repeated
    #[arg(long, value_name = "AMOUNT", value_parser = add_on)]
    add_on: Vec<Step>,
    /// Answer after this long [default: 1s]
    #[arg(long, value_name = "TIME")]
    ring: Option<Seconds>,
    /// Release with this Q.850 cause instead of answering
    #[arg(long, value_name = "CAUSE")]
    reject: Option<u8>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Calls to the gateway")]
struct OutgoingArgs {
    /// Place this many calls, and stop when they have ended
    #[arg(long, value_name = "N")]
    calls: Option<u64>,
    /// Calls a second [default: 1]
    #[arg(long)]
    rate: Option<f64>,
    /// The most calls at once
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    /// The called number; + makes it international, and x's count the calls [default: 9001234567]
    #[arg(long, value_name = "NUMBER")]
    called: Option<PartyNumber>,
    /// The calling number [default: 301234567]
    #[arg(long, value_name = "NUMBER")]
    calling: Option<PartyNumber>,
    /// What to do with the tariffs that come back [default: accept]
    #[arg(long, value_name = "REPLY")]
    tariffs: Option<Reply>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
struct OutputArgs {
    /// Print only the summary
    #[arg(short, long)]
    quiet: bool,
    /// Print each ISUP message as well
    #[arg(short, long, conflicts_with = "quiet")]
    verbose: bool,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
    /// Write the ISUP messages to a capture for Wireshark
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
}

fn add_on(text: &str) -> Result<Step, String> {
    let (amount, after) = text.split_once(" after ").unwrap_or((text, "0"));
    let amount: Quantity = amount.parse().map_err(|why| format!("{why}"))?;
    Ok(Step {
        add_on: Some(amount),
        after: Some(after.parse()?),
        ..Step::default()
    })
}

pub fn run(args: Args) -> Result<(), Failure> {
    let Element::Exchange(args) = args.element;
    let mut scenario = match &args.scenario {
        Some(path) => read(path)?,
        None => Scenario::default(),
    };
    args.apply(&mut scenario)?;
    if args.check {
        scenario.link.validate().map_err(Failure::usage)?;
        let (now, time) = (std::time::Instant::now(), jiff::Timestamp::now());
        crate::simulator::Exchange::new(&scenario, Observe::Nothing, now, time)
            .map_err(Failure::usage)?;
        return print("the scenario is valid\n");
    }
    // The link's warnings say why a connection fails. They are all that is logged.
    let log = tracing_subscriber::fmt()
        .with_writer(io::stderr)
        .with_target(false);
    let _ = log.with_max_level(tracing::Level::WARN).try_init();
    // One thread carries tens of thousands of calls a second, and leaves the rest to the gateway.
    runtime()?.block_on(simulate(&scenario, &args.output))
}

fn read(path: &Path) -> Result<Scenario, Failure> {
    let bytes = input::read(Some(path), MAX_SCENARIO).map_err(Failure::usage)?;
    toml::from_str(&input::text(&bytes))
        .map_err(|error| Failure::usage(format_args!("{}: {error}", path.display())))
}

fn set<T: Clone>(setting: &mut T, flag: &Option<T>) {
    if let Some(value) = flag {
        setting.clone_from(value);
    }
}

impl ExchangeArgs {
    fn apply(&self, scenario: &mut Scenario) -> Result<(), Failure> {
        // A `[meter]` table without this key would read as a stored call's.
        scenario.meter.first_unit = tariffgate_charging::FirstUnit::default();
        set(&mut scenario.role, &self.role);
        scenario.network_id = self.network_id.clone().or(scenario.network_id.take());
        scenario.exit_after = self.exit_after.or(scenario.exit_after);
        scenario.incoming.hold = self.hold.or(scenario.incoming.hold);
        self.link.apply(scenario);
        self.incoming.apply(scenario)?;

        let (flags, outgoing) = (&self.outgoing, &mut scenario.outgoing);
        outgoing.calls = flags.calls.or(outgoing.calls);
        outgoing.limit = flags.limit.or(outgoing.limit);
        set(&mut outgoing.hold, &self.hold);
        set(&mut outgoing.rate, &flags.rate);
        set(&mut outgoing.called, &flags.called);
        set(&mut outgoing.calling, &flags.calling);
        set(&mut outgoing.tariffs, &flags.tariffs);
        Ok(())
    }
}

impl LinkArgs {
    fn apply(&self, scenario: &mut Scenario) {
        set(&mut scenario.point_code, &self.point_code);
        set(&mut scenario.gateway_point_code, &self.gateway_point_code);
        set(&mut scenario.circuits, &self.circuits);
        let link = &mut scenario.link;
        if self.listen.is_some() || self.connect.is_some() {
            link.listen = Vec::from_iter(self.listen);
            link.connect = Vec::from_iter(self.connect.clone());
        }
        set(&mut link.local, &self.local.map(|local| vec![local]));
        if self.sctp {
            link.transport = LinkTransport::Sctp;
        }
        link.routing_context = self.routing_context.or(link.routing_context);
    }
}

impl IncomingArgs {
    fn apply(&self, scenario: &mut Scenario) -> Result<(), Failure> {
        let incoming = &mut scenario.incoming;
        incoming.ring = self.ring.or(incoming.ring);
        incoming.reject = self.reject.or(incoming.reject);
        let first = match (&self.tariff, &self.tariff_hex) {
            (Some(price), _) => Some(Step::tariff(price, self.setup)),
            (_, Some(hex)) => Some(Step {
                hex: Some(hex.clone()),
                ..Step::default()
            }),
            _ if self.no_tariff => None,
            _ if self.tariff_in.is_none() && self.add_on.is_empty() => return Ok(()),
            _ => match &mut incoming.send {
                None => Some(Step::ordinary_tariff()),
                Some(_) if self.tariff_in.is_some() => {
                    return Err(Failure::usage(
                        "--tariff-in does not apply to the scenario's messages: give them `when`",
                    ));
                }
                Some(steps) => {
                    steps.extend_from_slice(&self.add_on);
                    return Ok(());
                }
            },
        };
        let mut steps = Vec::from_iter(first.map(|step| Step {
            when: self.tariff_in,
            ..step
        }));
        steps.extend_from_slice(&self.add_on);
        incoming.send = Some(steps);
        Ok(())
    }
}

async fn simulate(scenario: &Scenario, args: &OutputArgs) -> Result<(), Failure> {
    let mut stop = Stop::listen()?;
    let observe = match args {
        OutputArgs { verbose: true, .. } | OutputArgs { pcap: Some(_), .. } => Observe::Signals,
        OutputArgs { quiet: true, .. } => Observe::Nothing,
        _ => Observe::Calls,
    };
    let (simulator, mut events) = Simulator::start(scenario, observe).map_err(Failure::usage)?;
    let mut output = Output::open(args)?;
    if let Some(address) = simulator.address().filter(|_| args.quiet) {
        say(EventKind::Listening { address });
    }

    let mut batch = Vec::with_capacity(BATCH);
    let mut written = Ok(());
    loop {
        tokio::select! {
            () = stop.recv() => simulator.stop(),
            count = events.recv_many(&mut batch, BATCH) => {
                if count == 0 {
                    break;
                }
                // With nowhere to write, the calls are still released in good order.
                written = written.and_then(|()| output.events(&batch)).inspect_err(|_| simulator.stop());
                batch.clear();
            }
        }
    }
    let summary = simulator.finished().await.map_err(Failure::refused)?;
    written
        .and_then(|()| output.finish(&summary))
        .map_err(Failure::output)?;
    match summary.failed {
        0 => Ok(()),
        failed => Err(Failure::refused(format_args!(
            "{failed} of {} placed calls failed",
            summary.placed
        ))),
    }
}

struct Output<'a> {
    args: &'a OutputArgs,
    out: BufWriter<io::Stdout>,
    capture: Option<capture::Writer<BufWriter<File>>>,
}

impl<'a> Output<'a> {
    fn open(args: &'a OutputArgs) -> Result<Self, Failure> {
        let create = |path: &Path| {
            let writer =
                File::create(path).and_then(|file| capture::Writer::new(BufWriter::new(file)));
            writer.map_err(|error| Failure::usage(unwritable(path, error)))
        };
        let capture = args.pcap.as_deref().map(create).transpose()?;
        Ok(Self {
            args,
            out: BufWriter::new(io::stdout()),
            capture,
        })
    }

    fn line(&mut self, item: &(impl Serialize + Display)) -> io::Result<()> {
        if self.args.json {
            serde_json::to_writer(&mut self.out, item)?;
            writeln!(self.out)
        } else {
            writeln!(self.out, "{item}")
        }
    }

    fn events(&mut self, events: &[Event]) -> io::Result<()> {
        for event in events {
            let mut shown = !self.args.quiet;
            if let EventKind::Signal { transfer, .. } = &event.what {
                shown = self.args.verbose;
                if let Some(capture) = &mut self.capture {
                    capture.transfer(event.at, transfer)?;
                }
            }
            if shown {
                self.line(event)?;
            }
        }
        self.out.flush()
    }

    fn finish(mut self, summary: &(impl Serialize + Display)) -> io::Result<()> {
        if let Some(capture) = self.capture.take() {
            capture.finish()?.flush()?;
        }
        self.line(summary)?;
        self.out.flush()
    }
}
