//! A scenario's charging and timing, checked once and shared by all calls.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use tariffgate_charging::{
    DeterminationPoint, GenerationOptions, Quantity, SenderOptions, TariffEntry, TariffTable,
};
use tariffgate_codec_asn1::{AddOnInformation, Message, NetworkId, Reference};
use tariffgate_ss7::apm::{self, Instructions};

use super::{Role, Scenario, Step, When};
use crate::input;

pub(super) enum Action {
    Tariff {
        table: TariffTable,
        network: NetworkId,
        restart: bool,
        delay_until_start: bool,
    },
    /// Each call puts its own reference ID in.
    AddOn(AddOnInformation),
    Given(Message),
    Raw(Bytes),
    Start,
    Stop {
        attempt_charges: bool,
    },
}

pub(super) struct Cue {
    pub when: When,
    pub after: Duration,
    pub instructions: Instructions,
    pub action: Action,
}

pub(super) struct Script {
    pub generation: Arc<GenerationOptions>,
    pub sender: SenderOptions,
    pub controls_connection: bool,
    pub ring: Duration,
    pub hold: Option<Duration>,
    pub reject: Option<u8>,
    pub con: bool,
    /// In the order in which they fall due.
    pub cues: Vec<Cue>,
}

impl Script {
    pub fn new(scenario: &Scenario) -> Result<Self, String> {
        let Scenario { incoming, role, .. } = scenario;
        if let Some(cause @ (0 | 128..)) = incoming.reject {
            return Err(format!("`reject` is {cause}; a cause is 1 to 127"));
        }
        let network = match &scenario.network_id {
            Some(network) => network.clone(),
            None => "0.2.262.1.7".parse().map_err(|error| format!("{error}"))?,
        };
        let mut steps = match (&incoming.send, role) {
            (Some(steps), Role::Generation) if !steps.is_empty() => {
                return Err(
                    "a generation point sends no charging requests: choose another role".into(),
                );
            }
            (Some(steps), _) => steps.clone(),
            (None, Role::Generation) => Vec::new(),
            (None, _) => vec![Step::ordinary_tariff()],
        };
        let controls_connection = *role == Role::ConnectionControl;
        if controls_connection && !steps.iter().any(|step| step.start) {
            // After any tariff in the ANM, and before any add-on.
            let start = Step {
                start: true,
                ..Step::default()
            };
            steps.insert(0, start);
        }
        let skipped = steps.len() - incoming.send.as_ref().map_or(0, Vec::len);
        let mut cues = Vec::new();
        for (index, step) in steps.iter().enumerate() {
            let number = (index + 1).saturating_sub(skipped);
            let cue = cue(step, scenario, &network);
            cues.push(cue.map_err(|why| format!("charging message {number}: {why}"))?);
        }
        cues.sort_by_key(|cue| match cue.when {
            When::Cpg => (When::Apm, cue.after),
            when => (when, cue.after),
        });

        let mut generation = GenerationOptions::new(network);
        generation.meter = scenario.meter;
        generation.agreements = scenario.agreements.clone();
        let usual_ring = Duration::from_secs(incoming.reject.is_none().into());
        Ok(Self {
            generation: Arc::new(generation),
            sender: scenario.sender,
            controls_connection,
            ring: incoming.ring.map_or(usual_ring, |ring| ring.0),
            hold: incoming.hold.map(|hold| hold.0),
            reject: incoming.reject,
            con: incoming.con,
            cues,
        })
    }

    /// The exchange's identification in a call.
    pub fn reference(&self, serial: u64) -> Reference {
        Reference::new(self.generation.network_id.clone(), serial as u32)
    }
}

fn cue(step: &Step, scenario: &Scenario, own: &NetworkId) -> Result<Cue, String> {
    let network = step.network_id.as_ref().unwrap_or(own);
    let table = |entry: &TariffEntry| {
        let zone = |name: &str| TimeZone::get(name).ok();
        TariffTable::new(std::slice::from_ref(entry), scenario.meter.time_unit, zone)
            .map_err(|why| why.to_string())
    };
    let octets = |text: &str| match input::hex(text).map_err(|why| why.to_string())? {
        octets if octets.len() > apm::MAX_DATA => {
            Err(apm::Error::TooLong(octets.len()).to_string())
        }
        octets => Ok(octets),
    };
    let action = match (
        &step.tariff,
        step.add_on,
        &step.hex,
        &step.raw,
        step.start,
        step.stop,
    ) {
        (Some(tariff), None, None, None, false, false) => Action::Tariff {
            table: table(&tariff.0)?,
            network: network.clone(),
            restart: step.restart,
            delay_until_start: step.delay_until_start,
        },
        (None, Some(amount), None, None, false, false) => {
            let mut free = TariffEntry::new("", "free");
            free.unit = Some(amount.unit);
            Action::AddOn(add_on(&table(&free)?, amount, network)?)
        }
        (None, None, Some(text), None, false, false) => match Message::decode(&octets(text)?) {
            Ok(Message::Acknowledgement(_)) => {
                return Err("an acknowledgement is no request".into());
            }
            Ok(message) => Action::Given(message),
            Err(why) => return Err(format!("{why}; `raw` sends such octets all the same")),
        },
        (None, None, None, Some(text), false, false) => Action::Raw(octets(text)?.into()),
        (None, None, None, None, true, false) => Action::Start,
        (None, None, None, None, false, true) => Action::Stop {
            attempt_charges: step.attempt_charges,
        },
        _ => return Err("give one of `tariff`, `add_on`, `start`, `stop`, `hex` and `raw`".into()),
    };

    let early = matches!(
        action,
        Action::Tariff { .. } | Action::Given(Message::Tariff(_)) | Action::Raw(_)
    );
    let con = scenario.incoming.con;
    let when = step.when.unwrap_or(match early && step.after.is_none() {
        true if con => When::Anm,
        true => When::Acm,
        false => When::Answered,
    });
    if (step.start || step.stop) && scenario.role != Role::ConnectionControl {
        return Err("START and STOP need the role \"connection-control\"".into());
    }
    if step.after.is_some() && matches!(when, When::Acm | When::Anm) {
        return Err("`after` goes with `when` = \"cpg\", \"apm\" or \"answered\"".into());
    }
    if con && matches!(when, When::Acm | When::Cpg) {
        return Err("with `con` there is no ACM or CPG to send it in".into());
    }
    if (step.restart || step.delay_until_start) && step.tariff.is_none() {
        return Err("`restart` and `delay_until_start` go with `tariff`".into());
    }
    if step.attempt_charges && !step.stop {
        return Err("`attempt_charges` goes with `stop`".into());
    }
    if step.network_id.is_some() && step.tariff.is_none() && step.add_on.is_none() {
        return Err("`network_id` goes with `tariff` or `add_on`".into());
    }
    let instructions = Instructions {
        release_call: step.release_call,
        send_notification: step.send_notification,
    };
    Ok(Cue {
        when,
        after: step.after.unwrap_or_default().0,
        instructions,
        action,
    })
}

fn add_on(
    table: &TariffTable,
    amount: Quantity,
    network: &NetworkId,
) -> Result<AddOnInformation, String> {
    let origination = Reference::new(network.clone(), 0);
    let point = DeterminationPoint::new(table, "", origination, Timestamp::UNIX_EPOCH);
    match point.map(|point| point.add_on(amount.amount)) {
        Some(Ok(Message::AddOn(aocrg))) => Ok(aocrg),
        Some(Err(why)) => Err(why.to_string()),
        _ => Err(format!("{amount} cannot be sent as an add-on")),
    }
}
