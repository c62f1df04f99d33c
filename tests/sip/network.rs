//! Two sessions that call each other through a seeded network, acting at random.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use fastrand::Rng;
use tariffgate_sip::{
    Content, Event, Flow, Message, Method, Part, Profile, Session, Token, peek_call_id,
};

use super::leg::{describe, invitation, nothing, sdp};
use super::wire::flow;

const CALLER: usize = 0;
const CALLEE: usize = 1;

/// The chances, in percent, of what can befall a message.
#[derive(Clone, Copy, Default)]
struct Faults {
    loss: u8,
    duplication: u8,
    delay: u8,
    mutation: u8,
}

#[derive(Default)]
struct End {
    session: Option<Session>,
    /// Requests without an outcome yet, and the add-on that each carries.
    open: Vec<(Token, Option<Bytes>)>,
    /// Our add-ons that the peer has accepted.
    accepted: Vec<Bytes>,
    /// The peer's add-ons, as often as they were delivered.
    charged: Vec<Bytes>,
    /// How often the call has been said to be over.
    endings: usize,
    events: Vec<String>,
}

struct Network {
    random: Rng,
    faults: Faults,
    profile: Arc<Profile>,
    now: Instant,
    ends: [End; 2],
    in_flight: Vec<(Instant, usize, Bytes)>,
}

fn flow_of(side: usize) -> Flow {
    let Flow {
        transport,
        local,
        remote,
    } = flow();
    let (local, remote) = if side == CALLER {
        (local, remote)
    } else {
        (remote, local)
    };
    Flow {
        transport,
        local,
        remote,
    }
}

impl Network {
    fn run(seed: u64, faults: Faults) -> [End; 2] {
        let mut random = Rng::with_seed(seed);
        let now = Instant::now();
        let profile = Arc::new(Profile {
            session_expires: Some(90),
            ..Profile::default()
        });
        let offer = if random.bool() { sdp() } else { nothing() };
        let mut ends: [End; 2] = Default::default();
        let caller = Session::outgoing(
            invitation(offer),
            flow_of(CALLER),
            profile.clone(),
            random.u64(..),
            now,
        );
        ends[CALLER].session = Some(caller);
        let mut network = Self {
            random,
            faults,
            profile,
            now,
            ends,
            in_flight: Vec::new(),
        };
        network.drain(CALLER);
        for _ in 0..network.random.usize(..40) {
            let longest = network.random.choice([5, 50, 500, 2000, 30_000]).unwrap();
            let pause = network.random.u64(..longest);
            network.pass(Duration::from_millis(pause));
            let side = network.random.usize(..2);
            network.act(side);
        }
        // One end hangs up. The other must find out, if need be by its session timer.
        let side = network.random.usize(..2);
        network.hang_up(side);
        network.pass(Duration::from_secs(400));
        for side in [CALLER, CALLEE] {
            // Only the call above can end a leg that rings on, or that has lost its timer.
            let is_established = network.ends[side]
                .session
                .as_ref()
                .is_some_and(Session::is_established);
            let peer_is_over = network.ends[1 - side]
                .session
                .as_ref()
                .is_some_and(Session::is_over);
            assert!(
                !(is_established && peer_is_over) || faults.mutation > 0,
                "seed {seed}"
            );
            network.hang_up(side);
        }
        network.pass(Duration::from_secs(400));
        network.ends
    }

    fn chance(&mut self, percent: u8) -> bool {
        self.random.u8(..100) < percent
    }

    fn hang_up(&mut self, side: usize) {
        if let Some(session) = &mut self.ends[side].session {
            session.hang_up(nothing(), self.now);
            self.drain(side);
        }
    }

    /// Gives a command, which the session may refuse in its state.
    fn act(&mut self, side: usize) {
        let (end, now) = (&mut self.ends[side], self.now);
        let Some(session) = &mut end.session else {
            return;
        };
        let add_on = Bytes::from(self.random.u64(..).to_string());
        let charge = Content::from(Part::new("test/add-on", add_on.clone()));
        let mut request = |method, content, add_on| {
            end.open.extend(
                session
                    .request(method, content, now)
                    .ok()
                    .map(|token| (token, add_on)),
            );
        };
        match self.random.u8(..40) {
            0..10 => request(Method::Info, charge, Some(add_on)),
            10..14 => request(Method::Update, sdp(), None),
            14..18 => request(Method::Invite, sdp(), None),
            18..20 => request(Method::Invite, nothing(), None),
            20..30 => {
                _ = session.progress(
                    183,
                    charge.part(sdp().parts.remove(0)),
                    self.random.bool(),
                    now,
                )
            }
            30..39 => _ = session.answer(sdp(), now),
            _ => end.endings += usize::from(session.reject(486, nothing(), now).is_ok()),
        }
        self.drain(side);
    }

    fn pass(&mut self, duration: Duration) {
        let until = self.now + duration;
        for _ in 0..10_000 {
            let timers = self
                .ends
                .iter()
                .filter_map(|end| end.session.as_ref()?.poll_timeout());
            let next = timers
                .chain(self.in_flight.iter().map(|(at, ..)| *at))
                .min();
            let Some(next) = next.filter(|next| *next <= until) else {
                self.now = until;
                return;
            };
            self.now = self.now.max(next);
            if let Some(index) = self.in_flight.iter().position(|(at, ..)| *at == next) {
                let (_, side, octets) = self.in_flight.remove(index);
                self.deliver(side, octets);
            }
            for side in [CALLER, CALLEE] {
                let session = self.ends[side].session.as_mut();
                if let Some(session) = session.filter(|s| s.poll_timeout() == Some(next)) {
                    session.handle_timeout(self.now);
                }
                self.drain(side);
            }
        }
        panic!("time stands still");
    }

    fn deliver(&mut self, side: usize, octets: Bytes) {
        let peeked = peek_call_id(&octets);
        let message = match Message::parse(octets.clone()) {
            Ok(message) => message,
            Err(malformed) => {
                assert!(self.faults.mutation > 0, "{malformed}");
                return drop(malformed.reply(flow_of(side)));
            }
        };
        assert_eq!(peeked.unwrap(), message.call_id());
        read_everything(&message);
        match &mut self.ends[side].session {
            Some(session) => session.handle_message(message, flow_of(side), self.now),
            none => {
                *none = Session::incoming(
                    &message,
                    flow_of(side),
                    self.profile.clone(),
                    self.random.u64(..),
                    self.now,
                )
                .ok();
            }
        }
    }

    fn drain(&mut self, side: usize) {
        self.ends[side].handle_events(self.now);
        while let Some((_, octets)) = self.ends[side]
            .session
            .as_mut()
            .and_then(Session::poll_transmit)
        {
            let copies = 1 + usize::from(self.chance(self.faults.duplication));
            for _ in 0..copies {
                let longest = if self.chance(self.faults.delay) {
                    self.random.choice([2000, 50_000]).unwrap()
                } else {
                    1
                };
                let at = self.now + Duration::from_millis(self.random.u64(1..=longest));
                let octets = if self.chance(self.faults.mutation) {
                    mutate(&octets, &mut self.random)
                } else {
                    octets.clone()
                };
                if !self.chance(self.faults.loss) {
                    self.in_flight.push((at, 1 - side, octets));
                }
            }
        }
    }
}

impl End {
    fn handle_events(&mut self, now: Instant) {
        let Some(session) = &mut self.session else {
            return;
        };
        while let Some(event) = session.poll_event() {
            self.events.push(describe(&event));
            assert!(
                self.endings == 0 || matches!(event, Event::Outcome { .. } | Event::Unused { .. }),
                "{:?}",
                self.events
            );
            let mut charge = |message: &Message| {
                let parts = message.parts().into_iter().flatten();
                self.charged
                    .extend(parts.filter(|p| p.is("test/add-on")).map(|p| p.body));
            };
            match event {
                Event::Provisional {
                    fork,
                    response,
                    offer,
                }
                | Event::Answered {
                    fork,
                    response,
                    offer,
                } => {
                    charge(&response);
                    if offer {
                        session.acknowledge(fork, sdp(), now).unwrap();
                    }
                }
                Event::Request { id, request, .. } => {
                    charge(&request);
                    self.endings += usize::from(request.method() == Method::Bye);
                    let negotiates = request.has_sdp() || request.method() == Method::Invite;
                    session
                        .respond(id, 200, if negotiates { sdp() } else { nothing() }, now)
                        .unwrap();
                }
                Event::Acknowledged {
                    offer: Some(id), ..
                } => session.respond(id, 200, sdp(), now).unwrap(),
                Event::Outcome {
                    token,
                    outcome,
                    offer,
                } => {
                    let index = self
                        .open
                        .iter()
                        .position(|(open, _)| *open == token)
                        .unwrap();
                    self.accepted
                        .extend(self.open.remove(index).1.filter(|_| outcome.is_success()));
                    if offer {
                        let fork = session.established_fork().unwrap();
                        session.acknowledge(fork, sdp(), now).unwrap();
                    }
                }
                Event::Cancelled { .. } => {
                    self.endings += usize::from(session.reject(487, Content::new(), now).is_ok());
                }
                Event::Failed { .. } | Event::Ended(_) | Event::HungUp { .. } => self.endings += 1,
                _ => {}
            }
        }
    }

    #[track_caller]
    fn assert_finished(&self, seed: u64) {
        if let Some(session) = &self.session {
            assert!(session.is_finished(), "seed {seed}: {session:#?}");
            assert_eq!(session.poll_timeout(), None, "seed {seed}");
            assert_eq!(
                (self.endings, self.open.len()),
                (1, 0),
                "seed {seed}: {:?}",
                self.events
            );
        }
    }
}

fn mutate(octets: &[u8], random: &mut Rng) -> Bytes {
    const PIECES: [&[u8]; 16] = [
        b"\r\n",
        b"\n ",
        b"\r",
        b"\"",
        b"\\",
        b"<",
        b">",
        b";",
        b",",
        b":",
        b"%",
        b"\0",
        b"\xff",
        "é".as_bytes(),
        b"4294967295",
        b"",
    ];
    let mut octets = octets.to_vec();
    for _ in 0..random.usize(1..4) {
        let start = random.usize(..=octets.len());
        let longest = random.choice([0, 1, 1, 4, 40]).unwrap();
        let end = octets.len().min(start + random.usize(..=longest));
        let digit = [random.u8(b'0'..=b'9')];
        let piece = if random.bool() {
            &digit
        } else {
            random.choice(PIECES).unwrap()
        };
        octets.splice(start..end, piece.iter().copied());
    }
    octets.into()
}

fn read_everything(message: &Message) {
    let addresses = ["From", "To", "Contact"]
        .into_iter()
        .filter_map(|name| message.address(name));
    for address in addresses {
        let uri = address.uri();
        drop(uri.map(|uri| (uri.number(), uri.parameter("user"))));
    }
    drop((message.uri(), message.reason(), message.parts()));
}

/// Runs calls, checks each, and returns every kind of event that occurred.
fn check_calls(count: u64, faults: Faults) -> HashSet<String> {
    let mut seen = HashSet::new();
    for seed in 0..count {
        let ends = Network::run(seed, faults);
        for (end, peer) in [(&ends[0], &ends[1]), (&ends[1], &ends[0])] {
            end.assert_finished(seed);
            seen.extend(end.events.iter().cloned());
            if faults.mutation == 0 {
                let once: HashSet<_> = end.charged.iter().collect();
                assert_eq!(once.len(), end.charged.len(), "seed {seed}");
                assert!(
                    peer.accepted.iter().all(|add_on| once.contains(add_on)),
                    "seed {seed}"
                );
            }
        }
    }
    seen
}

#[test]
fn on_a_sound_network_no_call_breaks_down() {
    let seen = check_calls(100, Faults::default());
    assert!(seen.contains("confirmed again") && seen.contains("outcome 200 with offer"));
    let is_breakdown = |event: &&String| event.starts_with("ended") || event.contains("408");
    assert_eq!(seen.iter().find(is_breakdown), None);
}

#[test]
fn with_loss_duplication_and_reordering_both_ends_finish_and_nothing_is_charged_twice() {
    let mild = Faults {
        loss: 15,
        duplication: 20,
        delay: 20,
        mutation: 0,
    };
    let mut seen = check_calls(150, mild);
    seen.extend(check_calls(150, Faults { loss: 60, ..mild }));
    for event in [
        "ended NoAck",
        "ended NoPrack",
        "ended Expired",
        "cancelled",
        "outcome 408",
        "outcome 500",
    ] {
        assert!(seen.contains(event), "no call had {event}");
    }
}

#[test]
fn mutated_messages_cause_no_panic_and_leave_nothing_behind() {
    let faults = Faults {
        duplication: 50,
        mutation: 50,
        ..Faults::default()
    };
    assert!(check_calls(200, faults).contains("confirmed"));
}
