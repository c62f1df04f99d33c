//! The whole gateway without its sockets, between a SIP peer and an exchange that say anything.
//!
//! The first octet chooses the settings. Then each step is one of these:
//!
//! | kind | the rest |
//! |---|---|
//! | `S` | a whole SIP message |
//! | `Q` | a method, more headers and a body: a request in the latest dialog; `$R` is its RAck |
//! | `R`, `r` | a status, more headers and a body: a response to the latest INVITE, or other request |
//! | `C` | an ISUP message from its CIC on |
//! | `I` | an ISUP message from its type on, for the circuit of the latest IAM |
//! | `K` | an odd octet accepts the latest tariff, and an even one refuses it |
//! | `M` | an MGCP datagram; `$X` is the latest command's transaction |
//! | `T` | a pause |
//! | `O` | an octet that chooses an operator's order or a fault |
#![no_main]

mod far_ends;

use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use tariffgate::daemon::Machine;
use tariffgate_engine::call::Now;
use tariffgate_engine::config::Config;
use tariffgate_engine::records::MemoryJournal;
use tariffgate_engine::{CircuitCommand, Engine, Load};
use tariffgate_fuzz::{START, check_record, fill, pause, steps};

use far_ends::{FLOW, FarEnds, MEDIA_GATEWAY, transfer};

const SETTINGS: &str = r#"
isup.point_code = 1
isup.network_indicator = "national"
isup.country_code = 49
isup.trunk = [{ name = "pstn", point_code = 2, circuits = "1-4", reset_at_start = false$TRUNK }]
m3ua.link = [{ transport = "tcp", connect = "127.0.0.1:2905" }]
sip.listen = ["udp:127.0.0.1:5060"]
sip.peer = [{ name = "ims", address = "udp:127.0.0.1:5070"$PEER }]
charging.network_id = "0.2.262.9.1"
"#;

const STATIC: &str = "media = { mode = 'static', address = '127.0.0.1', base_port = 20000 }\n";
const MGCP: &str = "media = { mode = 'mgcp', gateway = '127.0.0.1:2427', listen = '127.0.0.1:2727', endpoint = 'rtpbridge/*@mgw' }\n";

fn settings(choice: u8) -> String {
    let pick = |bit: u8, off, on| if choice >> bit & 1 == 0 { off } else { on };
    let peer =
        ", gets = 'both', trusted = true, hold_until_start = true, tariffs_from_caller = true";
    let table = "charging.tariff = [{ prefix = ['0900', '+49900'], price = '0.99 EUR per 60s' }]\n";
    let text = SETTINGS.replace("$PEER", pick(0, "", peer));
    text.replace(
        "$TRUNK",
        pick(1, "", ", max_digits = 10, tariffs_from_caller = true"),
    ) + pick(2, STATIC, MGCP)
        + pick(3, "", table)
}

fn order(engine: &Engine, journal: &MemoryJournal, far: &FarEnds, choice: u8, now: Instant) {
    let (group, circuits) = (
        engine.trunks().iter().next().unwrap(),
        "1-4".parse().unwrap(),
    );
    let on_circuits = |order| engine.supervise(group, &circuits, order, now);
    match choice % 8 {
        0 => release_all(engine, now),
        1 => on_circuits(CircuitCommand::Block),
        2 => on_circuits(CircuitCommand::Unblock),
        3 => on_circuits(CircuitCommand::Reset),
        4 => journal.set_full(choice & 8 == 0),
        5 => engine.handle_undeliverable(FLOW, &far.latest_sip(), now),
        6 => engine.set_draining(choice & 8 == 0),
        _ => {
            for key in engine.call_keys() {
                assert!(engine.call(key, now).is_some());
            }
        }
    }
}

fn release_all(engine: &Engine, now: Instant) {
    for key in engine.call_keys() {
        engine.release(key, 31, "an operator's order", now);
    }
}

/// The first timers run on time, and the rest late, as they would under load.
fn wait(engine: &Engine, now: Instant, until: Instant) {
    let mut now = now;
    for _ in 0..12 {
        match engine.poll_timeout() {
            Some(due) if due < until => now = now.max(due),
            _ => break,
        }
        engine.handle_timeouts(0, 1, now);
    }
    engine.handle_timeouts(0, 1, until);
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((choice, script)) = input.split_first() else {
        return;
    };
    let config = Config::parse(&settings(*choice), None, &Machine).unwrap();
    let (far, journal) = (
        Arc::new(FarEnds::default()),
        Arc::new(MemoryJournal::default()),
    );
    let origin = Now {
        instant: Instant::now(),
        utc: START,
    };
    let (config, mut instant) = (Arc::new(ArcSwap::from_pointee(config)), origin.instant);
    let engine = Engine::new(
        config,
        far.clone(),
        journal.clone(),
        Arc::default(),
        1,
        instant,
    );
    engine.handle_reachable("2".parse().unwrap(), instant);

    for (kind, octets) in steps(script) {
        let utc = origin.utc_at(instant);
        let now = Now { instant, utc };
        let sip = |message: Option<Vec<u8>>| {
            if let Some(message) = message {
                engine.handle_sip(FLOW, message.into(), false, now);
            }
        };
        let isup = |message: Option<Vec<u8>>| {
            if let Some(message) = message {
                engine.handle_transfer(&transfer(message), false, now);
            }
        };
        let first = octets.first().copied().unwrap_or(0);
        match kind {
            b'S' => sip(Some(octets.to_vec())),
            b'Q' => sip(far.request(octets)),
            b'R' | b'r' => sip(far.response(kind == b'R', octets)),
            b'C' => isup(Some(far.seize(octets))),
            b'I' => isup(Some(far.on_circuit(octets))),
            b'K' => isup(far.acknowledgement(first & 1 != 0)),
            b'M' => {
                let datagram = fill(octets, "$X", &far.transaction());
                engine.handle_mgcp(MEDIA_GATEWAY, &datagram, instant);
            }
            b'T' => {
                instant += pause(octets);
                wait(&engine, now.instant, instant);
            }
            b'O' => order(&engine, &journal, &far, first, instant),
            _ => {}
        }
    }

    // An answered call may last for ever. Once it is released, silence must clear everything.
    release_all(&engine, instant);
    for seconds in [1, 40, 40, 200, 200, 1000, 4000, 4000] {
        instant += Duration::from_secs(seconds);
        engine.handle_timeouts(0, 1, instant);
    }
    assert_eq!(engine.load(), Load::default());
    assert_eq!(journal.open_calls(), 0);
    journal.records().iter().for_each(check_record);
});
