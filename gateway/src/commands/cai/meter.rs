//! `tariffgate cai meter`.

use std::collections::HashSet;
use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use rust_decimal::Decimal;
use serde::Serialize;
use tariffgate_charging::cai::{
    CallId, CallKind, Element, Handset, HandsetError, HandsetEvent, Puct, Sim, WrongPin2,
};
use tariffgate_codec_asn1::Format;
use tariffgate_words as words;

use super::event::{Action, Event};
use super::{json, note, seconds};
use crate::failure::Failure;

#[derive(clap::Args)]
#[command(after_help = r#"The input is JSON Lines, with `at` in seconds:
  {"at":0,"event":"cai","e1":6,"e2":14,"e3":1,"e4":25,"e7":60}
  {"at":12.5,"event":"segments","count":40}
  {"at":90,"event":"release"}

Further events: call, service-change, link-failure, reestablishment, switch-off, read."#)]
pub struct Args {
    /// The events; standard input if it is `-` or left out
    file: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Show the meters after each event too
    #[arg(long)]
    timeline: bool,
    /// The accumulated call meter before the first event
    #[arg(long, value_name = "UNITS", default_value_t = 0)]
    acm: u64,
    /// The limit on the accumulated call meter; 0 is none
    #[arg(long, value_name = "UNITS", default_value_t = 0)]
    acm_max: u64,
    /// Show the meters in money too, at this price for a home unit
    #[arg(long, value_name = "PRICE", value_parser = super::price)]
    price_per_unit: Option<Decimal>,
    /// The currency of that price
    #[arg(long, value_name = "CODE", requires = "price_per_unit")]
    currency: Option<String>,
}

/// The meters at one moment.
#[derive(Serialize)]
struct Reading {
    at: Decimal,
    event: &'static str,
    ccm: Decimal,
    acm: u64,
}

/// A call that ACMmax stopped.
#[derive(Serialize)]
struct Stopped {
    at: Decimal,
    call: CallId,
    barred: bool,
}

#[derive(Serialize)]
struct Prices {
    currency: String,
    ccm: Decimal,
    acm: Decimal,
    #[serde(skip_serializing_if = "Option::is_none")]
    acm_max: Option<Decimal>,
}

#[derive(Serialize)]
struct Report {
    ccm: Decimal,
    acm: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    acm_max: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    prices: Option<Prices>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    stopped: Vec<Stopped>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    timeline: Vec<Reading>,
}

/// A handset, and what the script has made it do.
struct Bench {
    handset: Handset,
    now: Duration,
    /// Calls that the handset has stopped and the script has not yet released. The script cannot
    /// know, so what it goes on saying of them is passed over.
    gone: HashSet<CallId>,
    stopped: Vec<Stopped>,
    /// A call's first message had no e3.
    unscaled: bool,
    /// The calls in progress that have had no message yet.
    unadvised: HashSet<CallId>,
}

pub fn run(args: &Args) -> Result<String, Failure> {
    let mut bench = Bench {
        handset: Handset::new(sim(args).map_err(Failure::usage)?),
        now: Duration::ZERO,
        gone: HashSet::new(),
        stopped: Vec::new(),
        unscaled: false,
        unadvised: HashSet::new(),
    };
    let mut timeline = Vec::new();
    let example = r#"{"at":0,"event":"cai","e1":1,"e2":60,"e3":1}"#;
    json::each_object(args.file.as_deref(), example, |object| {
        let event = Event::read(object)?;
        bench.play(&event).map_err(|error| match error {
            HandsetError::TimeGoesBack => format!(
                "at: found {}; allowed: {} or later, as events are in order of time",
                seconds(event.at),
                seconds(bench.now)
            ),
            other => other.to_string(),
        })?;
        timeline.extend(args.timeline.then(|| Reading {
            at: seconds(event.at),
            event: event.name,
            ccm: bench.handset.ccm(),
            acm: bench.handset.sim().acm(),
        }));
        Ok(())
    })?;

    let (ccm, sim) = (bench.handset.ccm(), bench.handset.sim());
    let report = Report {
        ccm,
        acm: sim.acm(),
        acm_max: sim.acm_max(),
        prices: sim.puct().map(|puct| prices(puct, ccm, sim)).transpose()?,
        stopped: bench.stopped,
        timeline,
    };
    if bench.unscaled {
        note(
            "a call's first message has no e3, which is then 0: nothing is charged until one comes",
        );
    }
    for call in bench.handset.calls() {
        let at = seconds(bench.now);
        note(format_args!(
            "call {call} has no release: the meters are shown as they stand at {at} s"
        ));
    }
    match args.json {
        true => Ok(serde_json::to_string(&report).map_err(Failure::refused)? + "\n"),
        false => Ok(report.to_string()),
    }
}

fn sim(args: &Args) -> Result<Sim, WrongPin2> {
    // Whoever gives the options owns the card.
    const PIN2: &str = "0000";
    let mut sim = Sim::new(PIN2);
    sim.increase_acm(args.acm);
    sim.set_acm_max(args.acm_max, PIN2)?;
    if let Some(price) = args.price_per_unit {
        let currency = args.currency.clone().unwrap_or_default();
        sim.set_puct(Puct::new(price, currency), PIN2)?;
    }
    Ok(sim)
}

fn prices(puct: &Puct, ccm: Decimal, sim: &Sim) -> Result<Prices, Failure> {
    let price = |units: Decimal| -> Result<Decimal, Failure> {
        let price = puct.price(units).ok_or_else(|| {
            Failure::usage(format_args!(
                "{units} units at this --price-per-unit have more than 28 digits"
            ))
        })?;
        Ok(words::number(price, Format::Currency))
    };
    Ok(Prices {
        currency: puct.currency.clone(),
        ccm: price(ccm)?,
        acm: price(sim.acm().into())?,
        acm_max: sim.acm_max().map(|limit| price(limit.into())).transpose()?,
    })
}

impl Bench {
    fn play(&mut self, event: &Event) -> Result<(), HandsetError> {
        let (now, call, action) = (event.at, event.call, event.action);
        self.handset.handle_timeout(now)?;
        self.now = now;
        self.note_ended();
        let needs_call = matches!(
            action,
            Action::Cai(_) | Action::ServiceChange(_) | Action::Segments(_)
        );
        if needs_call
            && !self.gone.contains(&call)
            && self.handset.calls().all(|other| other != call)
        {
            self.begin(call, CallKind::Outgoing)?;
        }
        match action {
            Action::Call(kind) => self.begin(call, kind)?,
            Action::Release if self.gone.remove(&call) => {}
            _ if needs_call && self.gone.contains(&call) => {}
            Action::Cai(cai) | Action::ServiceChange(cai) => {
                let scaled = cai.steps(Element::E3).is_some();
                self.unscaled |= self.unadvised.remove(&call) && !scaled;
                match action {
                    Action::Cai(_) => self.handset.handle_cai(call, &cai, now)?,
                    _ => self.handset.handle_service_change(call, &cai, now)?,
                };
            }
            Action::Segments(count) => self.handset.handle_segments(call, count, now)?,
            Action::Release => self.handset.handle_release(call, now)?,
            Action::LinkFailure => self.handset.handle_link_failure(now)?,
            Action::Reestablishment => self.handset.handle_reestablishment(now)?,
            Action::SwitchOff => {
                self.gone.clear();
                self.handset.handle_switch_off(now)?;
            }
            Action::Read => {}
        }
        self.note_ended();
        Ok(())
    }

    fn begin(&mut self, call: CallId, kind: CallKind) -> Result<(), HandsetError> {
        self.gone.remove(&call);
        self.unadvised.insert(call);
        match self.handset.handle_call(call, kind, self.now) {
            Err(HandsetError::Barred) => self.stop(call, self.now, true),
            other => other?,
        }
        Ok(())
    }

    fn note_ended(&mut self) {
        while let Some(event) = self.handset.poll_event() {
            if let HandsetEvent::EndedAtLimit { call, at } = event {
                self.stop(call, at, false);
            }
        }
    }

    fn stop(&mut self, call: CallId, at: Duration, barred: bool) {
        self.gone.insert(call);
        self.stopped.push(Stopped {
            at: seconds(at),
            call,
            barred,
        });
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.timeline.is_empty() {
            let mut row = |[at, event, ccm, acm]: [&dyn fmt::Display; 4]| {
                writeln!(f, "{at:>10}  {event:<15}  {ccm:>12}  {acm:>8}")
            };
            row([&"at (s)", &"event", &"CCM", &"ACM"])?;
            for it in &self.timeline {
                row([&it.at, &it.event, &it.ccm, &it.acm])?;
            }
            writeln!(f)?;
        }
        for Stopped { at, call, barred } in &self.stopped {
            let how = if *barred { "barred" } else { "ended" };
            writeln!(
                f,
                "Call {call} was {how} at {at} s: the ACM had reached ACMmax."
            )?;
        }
        let prices = self.prices.as_ref();
        let mut meter = |name: &str, units: Decimal, price: fn(&Prices) -> Option<Decimal>| {
            let money = prices.and_then(|it| Some(format!(" = {} {}", price(it)?, it.currency)));
            let money = money.unwrap_or_default();
            writeln!(f, "{name:<6} {units} units{}", money.trim_end())
        };
        meter("CCM", self.ccm, |prices| Some(prices.ccm))?;
        meter("ACM", self.acm.into(), |prices| Some(prices.acm))?;
        if let Some(limit) = self.acm_max {
            meter("ACMmax", limit.into(), |prices| prices.acm_max)?;
        }
        Ok(())
    }
}
