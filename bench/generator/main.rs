//! The benchmark's load generator, for both ends of a call and for rates beyond SIPp's.
//!
//! `generator ROLE KEY=VALUE...` has its bound socket as standard input, so that whoever starts it
//! chooses the port and the buffers. The datagram `FINISH` ends a `call` or `answer` early.
//!
//! | role | keys |
//! |---|---|
//! | `call` | `to`, `calls`, `rate`, `hold`; optionally `info=1`, `give_up=1`, `keep=DIRECTORY` |
//! | `answer` | `to`, `like=DIRECTORY`; optionally `info_after` |
//! | `relay` | `to` |
//!
//! Times are in seconds. With `stamps=FILE`, each writes when each INFO or APM passed.
#![allow(clippy::disallowed_methods, clippy::disallowed_types)]

mod answerer;
mod caller;
mod relay;
mod sip;

use std::collections::HashMap;
use std::error::Error;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime};
use std::{fs, io, thread};

use answerer::{Answerer, Specimen};
use caller::{Caller, Order, Tally};
use sip::{Message, Party};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

const TICK: Duration = Duration::from_millis(1);
/// No run lasts longer, whatever becomes of the program that started it.
const LIFETIME: Duration = Duration::from_secs(1200);

struct Keys(HashMap<String, String>);

impl Keys {
    fn optional<T: FromStr>(&self, key: &str) -> Outcome<Option<T>> {
        let parse = |value: &String| {
            value
                .parse()
                .map_err(|_| format!("{key} cannot be {value}"))
        };
        Ok(self.0.get(key).map(parse).transpose()?)
    }

    fn get<T: FromStr>(&self, key: &str) -> Outcome<T> {
        Ok(self.optional(key)?.ok_or(format!("{key} is missing"))?)
    }
}

/// Calls and times, by a clock that all processes share.
#[derive(Default)]
struct Stamps(Vec<(usize, Duration)>);

impl Stamps {
    fn note(&mut self, call: usize) {
        self.0
            .push((call, SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()));
    }

    fn note_info(&mut self, text: &str) {
        let info = text.starts_with("INFO ").then(|| Message::parse(text));
        if let Some(call) = info.flatten().and_then(|info| info.call()) {
            self.note(call);
        }
    }
}

/// Runs a party until it is done. One thread waits for messages, and the other keeps the time.
fn drive<P: Party + Send>(
    party: P,
    socket: &UdpSocket,
    remote: SocketAddr,
    mut received: impl FnMut(&str) + Send,
    mut ticked: impl FnMut(&P),
    mut sending: impl FnMut(&str),
) -> Outcome<P> {
    let local = socket.local_addr()?;
    let shared = Mutex::new(party);
    let party = || shared.lock().unwrap_or_else(PoisonError::into_inner);
    // One that is lost is repeated, or fails its call.
    let send = |text: &str| drop(socket.send_to(text.as_bytes(), remote));
    let receiver = || {
        let mut buffer = vec![0; 1 << 16];
        while let Ok(length @ 1..) = socket.recv(&mut buffer) {
            let text = str::from_utf8(&buffer[..length]).unwrap_or_default();
            received(text);
            if let Some(message) = Message::parse(text) {
                party().handle(&message, Instant::now(), &mut &send);
            } else if text == "FINISH" {
                party().finish(Instant::now());
            }
        }
    };
    thread::scope(|scope| {
        let receiver = scope.spawn(receiver);
        let end = Instant::now() + LIFETIME;
        let mut send = |text: &str| {
            sending(text);
            send(text);
        };
        while party().tick(Instant::now(), &mut send) && Instant::now() < end {
            ticked(&party());
            thread::sleep(TICK);
        }
        ticked(&party());
        while !receiver.is_finished() {
            socket.send_to(&[], local)?;
            thread::sleep(TICK);
        }
        io::Result::Ok(())
    })?;
    Ok(shared.into_inner().unwrap_or_else(PoisonError::into_inner))
}

fn print(caller: &Caller) {
    let Tally {
        answered,
        completed,
        refused,
        failed,
        dropped,
        repeats,
        amount,
        ..
    } = caller.tally;
    let Tally {
        slowest_answer,
        lag,
        placing,
        first_fault,
        ..
    } = &caller.tally;
    println!(
        "{{\"placed\":{},\"answered\":{answered},\"completed\":{completed},\"refused\":{refused},\
         \"failed\":{failed},\"dropped\":{dropped},\"repeats\":{repeats},\"amount\":{amount},\
         \"slowest_answer\":{},\"lag\":{},\"placing\":{},\"first_fault\":{first_fault:?}}}",
        caller.placed(),
        slowest_answer.as_secs_f64(),
        lag.as_secs_f64(),
        placing.as_secs_f64(),
    );
}

/// Prints the tally once every call has had its final response, and again at the end.
fn call(keys: &Keys, socket: &UdpSocket, remote: SocketAddr, stamps: &mut Stamps) -> Outcome {
    let order = Order {
        local: socket.local_addr()?,
        remote,
        name: format!("{:x}", SystemTime::UNIX_EPOCH.elapsed()?.as_nanos()),
        calls: keys.get("calls")?,
        rate: keys.get::<std::num::NonZeroU32>("rate")?.get().into(),
        hold: Duration::try_from_secs_f64(keys.get("hold")?)?,
        expects_info: keys.0.contains_key("info"),
        gives_up: keys.0.contains_key("give_up"),
    };
    let keep: Option<PathBuf> = keys.optional("keep")?;
    let mut kept = Vec::new();
    let received = |text: &str| {
        stamps.note_info(text);
        kept.extend(keep.as_ref().map(|_| text.to_owned()));
    };
    let mut is_settled = false;
    let ticked = |caller: &Caller| {
        if !is_settled && caller.is_settled() {
            is_settled = true;
            print(caller);
        }
    };
    let caller = Caller::new(order, Instant::now());
    print(&drive(caller, socket, remote, received, ticked, |_| {})?);
    for message in kept.iter().filter_map(|text| Message::parse(text)) {
        let name = match (message.method, message.status) {
            ("INVITE", Some(101..200)) => "provisional.sip",
            ("INVITE", Some(200)) => "answer.sip",
            ("INFO", None) => "info.sip",
            _ => continue,
        };
        fs::write(keep.clone().unwrap_or_default().join(name), message.text)?;
    }
    Ok(())
}

fn answer(keys: &Keys, socket: &UdpSocket, remote: SocketAddr, stamps: &mut Stamps) -> Outcome {
    let specimen = |name: &str| -> Outcome<_> {
        let text = fs::read_to_string(keys.get::<PathBuf>("like")?.join(name))?;
        Ok(Specimen::new(
            &Message::parse(&text).ok_or(format!("{name} is not SIP"))?,
        ))
    };
    let info = match keys.optional("info_after")? {
        Some(after) => Some((specimen("info.sip")?, Duration::try_from_secs_f64(after)?)),
        None => None,
    };
    let (provisional, answer) = (specimen("provisional.sip")?, specimen("answer.sip")?);
    let answerer = Answerer::new(socket.local_addr()?, provisional, answer, info);
    drive(
        answerer,
        socket,
        remote,
        |_| {},
        |_| {},
        |text| stamps.note_info(text),
    )
    .map(drop)
}

fn main() -> Outcome {
    let mut arguments = std::env::args().skip(1);
    let role = arguments.next().unwrap_or_default();
    let pair = |it: String| {
        it.split_once('=')
            .map(|(key, value)| (key.into(), value.into()))
    };
    let keys = arguments.map(pair).collect::<Option<_>>();
    let keys = Keys(keys.ok_or("arguments are KEY=VALUE")?);
    let remote: SocketAddr = keys.get("to")?;
    if !remote.ip().is_loopback() {
        return Err("load is only sent to loopback addresses".into());
    }
    let socket = io::stdin().as_fd().try_clone_to_owned()?;
    let mut stamps = Stamps::default();
    match role.as_str() {
        "call" => call(&keys, &socket.into(), remote, &mut stamps)?,
        "answer" => answer(&keys, &socket.into(), remote, &mut stamps)?,
        "relay" => relay::run(&socket.into(), remote, &mut stamps)?,
        _ => return Err("the role is call, answer or relay".into()),
    }
    if let Some(path) = keys.optional::<PathBuf>("stamps")? {
        let line = |(call, time): &(usize, Duration)| format!("{call} {}\n", time.as_nanos());
        fs::write(path, stamps.0.iter().map(line).collect::<String>())?;
    }
    Ok(())
}
