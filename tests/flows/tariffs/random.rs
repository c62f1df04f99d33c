//! Seeded random calls: a fresh meter that is fed only what the caller's side received, when it
//! received it, gives the record's total. Where a slow neighbour or a failed call prevents that, the
//! record says so.

use std::time::Instant;

use bytes::Bytes;
use fastrand::Rng;
use rust_decimal::Decimal;
use tariffgate_charging::Meter;
use tariffgate_codec_asn1::{CurrencySubtariff, Tariff};
use tariffgate_sip as sip;
use tariffgate_ss7::apm::{Context, Data, Instructions};
use tariffgate_trace::Trace;
use tariffgate_trace::capture::Writer;

use super::advice::final_advice;
use super::prelude::*;

/// How many calls each test plays. `TARIFFGATE_RANDOM_CALLS` asks for a longer run.
fn calls() -> u64 {
    std::env::var("TARIFFGATE_RANDOM_CALLS").map_or(100, |count| count.parse().unwrap())
}

fn any_tariff(rng: &mut Rng) -> Tariff<CurrencySubtariff> {
    let mut money = || format!("0.{:02}", rng.u8(0..20));
    let [first, second, setup, attempt] = [(); 4].map(|()| money());
    let seconds = rng.u16(1..20);
    let sequence = match rng.u8(0..4) {
        0 => flat(&first),
        1 => cyclic(&[once(&first, seconds)]),
        2 => cyclic(&[once(&first, seconds), per_second(&second, 7)]),
        _ => non_cyclic(&[per_second(&first, seconds), per_second(&second, 9)]),
    };
    let singles = full("0", &setup, &attempt);
    Tariff {
        setup_charge: singles.setup_charge,
        attempt_charge: singles.attempt_charge,
        ..sequence
    }
}

/// A request that `sender`, which has had all before it, accepts.
fn any_request(rng: &mut Rng, sender: &Meter, lab: &Lab, controls: bool) -> Message {
    loop {
        let operator = rng.u8(1..=2);
        let listed = &[operator][..rng.usize(0..=1)];
        let time = ["10:00", "10:15", "10:30"][rng.usize(0..3)];
        let mut request = match rng.u8(0..if controls { 9 } else { 6 }) {
            0 | 1 => crgt(any_tariff(rng)).by(operator),
            2 => switching(any_tariff(rng), any_tariff(rng), time).by(operator),
            3 => next_only(any_tariff(rng), time).by(operator),
            4 | 5 => add_on(&format!("1.{}", rng.u8(..))).by(operator),
            6 | 7 => start(listed),
            _ => stop(rng.bool(), listed),
        };
        if let Message::Tariff(crgt) = &mut request {
            crgt.control.restart = rng.bool();
            crgt.control.delay_until_start = controls && rng.bool();
        }
        if sender.check(&request, lab.now().utc).is_ok() {
            return request;
        }
    }
}

/// One call, with all its signalling in a capture.
struct Run {
    lab: Lab,
    rng: Rng,
    capture: Writer<Vec<u8>>,
    circuit: Circuit,
    peer: Dialog,
    is_from_sip: bool,
    ignores_delay: bool,
    /// The meters of the called side, and of the caller's.
    sender: Meter,
    caller: Meter,
    /// What the caller's side has received and not yet confirmed.
    bodies: Vec<sip::Message>,
    requests: Vec<Message>,
    final_advice: Option<Decimal>,
}

impl Run {
    fn new(seed: u64, is_from_sip: bool) -> Self {
        let mut rng = Rng::with_seed(seed);
        let ignores_delay = rng.u8(0..3) == 0;
        let lab = Setup::new()
            .at("2026-03-02T10:14:30Z")
            .peer(&format!(
                "gets = 'both'\nhold_until_start = {ignores_delay}"
            ))
            .peer(&format!("multipart = {}", seed.is_multiple_of(2)))
            .charging("advice_interval_ms = 0")
            .start();
        let (peer, circuit) = match is_from_sip {
            true => lab.calling_from_sip(if rng.bool() {
                offer().rel100()
            } else {
                offer()
            }),
            false => {
                let (circuit, callee) = lab.calling_from_isup();
                (callee, circuit)
            }
        };
        let mut run = Self {
            capture: Writer::new(Vec::new()).unwrap(),
            lab,
            rng,
            circuit,
            peer,
            is_from_sip,
            ignores_delay,
            sender: Meter::default(),
            caller: Meter::default(),
            bodies: Vec::new(),
            requests: Vec::new(),
            final_advice: None,
        };
        let invite = run.peer.invite.raw().clone();
        if is_from_sip {
            run.saw_sip(false, &invite);
            run.saw_isup(true, &run.circuit.iam().clone());
            run.send_isup(ringing(), None);
        } else {
            run.saw_isup(false, &iam(NUMBER));
            run.saw_sip(true, &invite);
            run.saw_sip(false, &run.peer.respond(180, bare()));
        }
        run.settle();
        run
    }

    fn saw_sip(&mut self, from_gateway: bool, raw: &Bytes) {
        let [from, to] = if from_gateway {
            [GATEWAY, IMS]
        } else {
            [IMS, GATEWAY]
        };
        let [from, to] = [from, to].map(|address| address.parse().unwrap());
        self.capture.sip(self.lab.now().utc, from, to, raw).unwrap();
    }

    fn saw_isup(&mut self, from_gateway: bool, message: &Isup) {
        let octets = message.encode_without_cic().unwrap();
        let mut transfer = transfer(
            PSTN,
            [&self.circuit.cic.to_le_bytes(), &octets[..]]
                .concat()
                .into(),
        );
        if from_gateway {
            std::mem::swap(&mut transfer.opc, &mut transfer.dpc);
        }
        self.capture
            .transfer(self.lab.now().utc, &transfer)
            .unwrap();
    }

    fn send_isup(&mut self, mut isup: Isup, message: Option<&Message>) {
        if let Some(message) = message {
            let data = Data::new(Context::CHARGING, Instructions::default(), message.encode());
            isup.push(&data.unsegmented());
        }
        self.saw_isup(false, &isup);
        self.circuit.send(isup);
    }

    fn tell_caller(&mut self, mut message: Message) {
        if let Message::Tariff(crgt) = &mut message {
            crgt.control.delay_until_start &= !self.ignores_delay;
        }
        self.caller.apply(&message, self.lab.now().utc).unwrap();
    }

    /// Reads all that the gateway has sent. Only the called side responds at once.
    fn read(&mut self) {
        let now = self.lab.now().utc;
        while let Some(got) = self.circuit.next() {
            self.saw_isup(true, &got.message);
            for message in requests_in(&got) {
                if let Message::Acknowledgement(crga) = message {
                    assert!(crga.accepted);
                } else {
                    self.tell_caller(message.clone());
                    self.requests.push(message);
                }
            }
            match got.message.kind() {
                M::ANM => self.caller.answer(now),
                M::REL => {
                    self.caller.release(now);
                    self.requests.clear();
                    self.send_isup(Isup::new(M::RLC), None);
                }
                _ => {}
            }
        }
        while let Some(message) = self.peer.next() {
            self.saw_sip(true, message.raw());
            tariffs_in(&message)
                .into_iter()
                .for_each(|it| self.tell_caller(it));
            self.final_advice = final_advice(&message).or(self.final_advice);
            match (message.status(), message.method_name()) {
                (Some(200), "INVITE") => self.caller.answer(now),
                (Some(300..), "INVITE") | (None, "BYE") => {
                    self.caller.release(now);
                    self.bodies.retain(sip::Message::is_request);
                }
                (Some(..200), _) if message.header("RSeq").is_some() => {}
                (None, "INFO") => {}
                _ => {
                    assert!(message.status() < Some(300), "{}", text(&message));
                    continue;
                }
            }
            self.bodies.push(message);
        }
    }

    /// Reads and confirms, until the gateway has no more to say.
    fn settle(&mut self) {
        self.read();
        while !(self.bodies.is_empty() && self.requests.is_empty()) {
            for request in std::mem::take(&mut self.requests) {
                self.send_isup(Isup::apm(), Some(&acknowledgement(&request, true)));
            }
            for message in std::mem::take(&mut self.bodies) {
                let raw = match (message.status(), message.header("RSeq")) {
                    (None, _) => self.peer.reply(&message, 200, bare()),
                    (_, None) => self.peer.ack(&message, bare()),
                    (_, Some(rseq)) => (self.peer)
                        .request("PRACK", bare().header("RAck", format!("{rseq} 1 INVITE"))),
                };
                self.saw_sip(false, &raw);
            }
            self.read();
        }
    }

    fn next_request(&mut self) -> Message {
        let request = any_request(&mut self.rng, &self.sender, &self.lab, self.is_from_sip);
        self.sender.apply(&request, self.lab.now().utc).unwrap();
        request
    }

    fn charge(&mut self) {
        if self.is_from_sip {
            let request = self.next_request();
            return self.send_isup(Isup::apm(), Some(&request));
        }
        let raw = if !self.sender.is_answered() && self.rng.u8(0..3) == 0 {
            let stray = crgt(any_tariff(&mut self.rng)).by(self.rng.u8(1..=3));
            self.peer.fork("loser").respond(183, body(&stray))
        } else {
            let request = self.next_request();
            let method = ["INFO", "UPDATE"][self.rng.usize(0..2)];
            self.peer.request(method, body(&request))
        };
        self.saw_sip(false, &raw);
    }

    fn answer(&mut self) {
        let tariff = self.rng.bool().then(|| crgt(any_tariff(&mut self.rng)));
        let now = self.lab.now().utc;
        tariff
            .iter()
            .for_each(|it| self.sender.apply(it, now).unwrap());
        self.sender.answer(now);
        if self.is_from_sip {
            return self.send_isup(Isup::anm(), tariff.as_ref());
        }
        let extra = tariff
            .iter()
            .fold(offer(), |extra, it| extra.tariff(&xml(it)));
        self.saw_sip(false, &self.peer.respond(200, extra));
    }

    fn release(&mut self) {
        let is_answered = self.sender.is_answered();
        self.sender.release(self.lab.now().utc);
        let by_caller = is_answered && self.rng.bool();
        if by_caller {
            self.settle();
            self.caller.release(self.lab.now().utc);
            self.requests.clear();
        }
        if self.is_from_sip != by_caller {
            return self.send_isup(rel(if is_answered { 16 } else { 17 }), None);
        }
        let raw = match is_answered {
            true => self.peer.request("BYE", bare()),
            false => self.peer.respond(486, bare()),
        };
        self.saw_sip(false, &raw);
    }

    /// Plays the call. A slow caller's side sometimes confirms a message only after the next event.
    fn play(&mut self, is_slow: bool) -> Record {
        let (early, late) = (self.rng.u8(0..5), self.rng.u8(0..8));
        let mut was_slow = false;
        for step in 0..early + late {
            self.lab
                .advance(f64::from(self.rng.u16(600..9000)) / 1000.0);
            match step == early {
                true => self.answer(),
                false => self.charge(),
            }
            was_slow = is_slow && !was_slow && self.rng.bool();
            match was_slow {
                true => self.read(),
                false => self.settle(),
            }
        }
        self.lab
            .advance(f64::from(self.rng.u16(600..9000)) / 1000.0);
        self.release();
        self.settle();
        self.lab.finish_one()
    }
}

/// Whether the record warns that the caller's side may have another total.
fn warns(record: &Record) -> bool {
    let is_doubt = |fate: &Outcome| !matches!(fate, Outcome::Delivered | Outcome::Discarded);
    let is_warning = |note: &String| {
        ["passed on", "attempt charge", "had its answer"]
            .iter()
            .any(|it| note.contains(it))
    };
    fates(record).iter().any(is_doubt) || notes(record).iter().any(is_warning)
}

fn play_calls(is_from_sip: bool, is_slow: bool) {
    let (mut traced, mut findings) = (0, Vec::new());
    for seed in 0..calls() {
        println!("seed {seed}");
        let mut run = Run::new(seed, is_from_sip);
        let record = run.play(is_slow);
        assert_replays(&record);
        let total = |meter: &Meter| meter.total(record.release).amount;
        let is_answered = record.answer.is_some();
        if is_answered && !is_slow {
            assert!(!warns(&record), "{record:#?}");
        }
        if is_from_sip {
            assert_eq!(run.final_advice.unwrap_or_default(), record.total);
        }
        if warns(&record) {
            continue;
        }
        assert_eq!(total(&run.caller), record.total, "{record:#?}");
        // In a failed call the attempt charge may be another fork's.
        if is_answered || is_from_sip {
            assert_eq!(total(&run.sender), record.total, "{record:#?}");
        }

        traced += u64::from(!record.total.is_zero());
        let capture = run.capture.finish().unwrap();
        let calls: Vec<_> = Trace::new(&capture[..], Default::default(), Instant::now())
            .unwrap()
            .collect();
        assert_eq!(calls.len(), 1);
        findings.extend(
            calls[0]
                .findings
                .iter()
                .map(|it| format!("seed {seed}: {}", it.text)),
        );
    }
    assert!(traced > calls() / 12, "only {traced} calls were traced");
    assert!(findings.is_empty(), "{findings:#?}");
}

#[test]
fn a_sip_caller_has_the_records_total() {
    play_calls(true, false);
}

#[test]
fn a_calling_exchange_has_the_records_total() {
    play_calls(false, false);
}

#[test]
fn a_slow_sip_caller_has_the_records_total_or_the_record_warns() {
    play_calls(true, true);
}

#[test]
fn a_slow_calling_exchange_has_the_records_total_or_the_record_warns() {
    play_calls(false, true);
}
