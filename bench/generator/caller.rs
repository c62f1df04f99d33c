//! The calling side: INVITE, a reliable 18x with the tariff, PRACK, 200, ACK, perhaps an INFO, BYE.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use crate::sip::{Message, Party, REPEATS, Send, Timers};

/// The most calls begun in one go, so that catching up does not keep responses waiting.
const BURST: usize = 128;
const OFFER: &str = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
    m=audio 6000 RTP/AVP 8\r\na=rtpmap:8 PCMA/8000\r\n";

pub struct Order {
    pub local: SocketAddr,
    pub remote: SocketAddr,
    /// Tells these calls from those of other runs.
    pub name: String,
    pub calls: usize,
    pub rate: f64,
    pub hold: Duration,
    /// Each call must get an INFO.
    pub expects_info: bool,
    /// A call fails after a wait of 3.5 s, and no more are placed once one has not completed.
    pub gives_up: bool,
}

#[derive(Default)]
pub struct Tally {
    pub answered: usize,
    pub completed: usize,
    /// With 503.
    pub refused: usize,
    /// Any other end of an unanswered call.
    pub failed: usize,
    /// Any other end of an answered call.
    pub dropped: usize,
    pub repeats: usize,
    /// The amounts in the completed calls' tariffs and add-ons, in units of 10^-7.
    pub amount: u64,
    pub slowest_answer: Duration,
    /// How far the placing of calls fell behind its schedule.
    pub lag: Duration,
    pub placing: Duration,
    pub first_fault: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Calling,
    Proceeding,
    Up,
    Leaving,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    Invite,
    Prack,
    Hold,
    Bye,
}

struct Call {
    phase: Phase,
    started: Instant,
    target: String,
    /// The To and Route lines.
    dialog: String,
    rseq: String,
    awaits_prack: bool,
    has_info: bool,
    amount: u64,
}

pub struct Caller {
    order: Order,
    start: Instant,
    /// By number; `None` once it is over.
    calls: Vec<Option<Box<Call>>>,
    timers: Timers<Timer>,
    pub tally: Tally,
}

impl Order {
    fn uri(&self, number: usize) -> String {
        format!("sip:900{number:08}@{};user=phone", self.remote)
    }

    /// A request up to its CSeq, which also makes its branch.
    fn head(&self, number: usize, (cseq, method): (u8, &str), branch: u8, uri: &str) -> String {
        let Self { local, name, .. } = self;
        format!(
            "{method} {uri} SIP/2.0\r\n\
             Via: SIP/2.0/UDP {local};branch=z9hG4bK-{number}-{name}-{branch}\r\n\
             Max-Forwards: 70\r\n\
             From: <sip:301234567@{local};user=phone>;tag={number}\r\n\
             Call-ID: {number}-{name}\r\n\
             CSeq: {cseq} {method}\r\n"
        )
    }

    fn invite(&self, number: usize) -> String {
        let (uri, local, length) = (self.uri(number), self.local, OFFER.len());
        format!(
            "{}To: <{uri}>\r\n\
             Contact: <sip:caller@{local}>\r\n\
             Supported: 100rel\r\n\
             Accept: application/sdp, application/vnd.etsi.sci+xml, multipart/mixed\r\n\
             Content-Type: application/sdp\r\n\
             Content-Length: {length}\r\n\r\n{OFFER}",
            self.head(number, (1, "INVITE"), 1, &uri)
        )
    }

    fn within(&self, number: usize, call: &Call, cseq: (u8, &str), more: &str) -> String {
        let head = self.head(number, cseq, cseq.0 + 1, &call.target);
        format!("{head}{}{more}Content-Length: 0\r\n\r\n", call.dialog)
    }

    fn prack(&self, number: usize, call: &Call) -> String {
        let rack = format!("RAck: {} 1 INVITE\r\n", call.rseq);
        self.within(number, call, (2, "PRACK"), &rack)
    }

    fn bye(&self, number: usize, call: &Call) -> String {
        self.within(number, call, (3, "BYE"), "")
    }
}

/// The first amount in a tariff body, in units of 10^-7.
fn amount(body: &str) -> Option<u64> {
    let field = |tag| {
        body.split_once(tag)?
            .1
            .split_once('<')?
            .0
            .parse::<i64>()
            .ok()
    };
    let scale = u32::try_from(field("<currencyScale>")? + 7).ok()?;
    (u64::try_from(field("<currencyFactor>")?).ok()?).checked_mul(10_u64.checked_pow(scale)?)
}

impl Caller {
    pub fn new(order: Order, start: Instant) -> Self {
        let calls = Vec::with_capacity(order.calls);
        Self {
            order,
            start,
            calls,
            timers: Timers::new(),
            tally: Tally::default(),
        }
    }

    pub fn placed(&self) -> usize {
        self.calls.len()
    }

    /// Whether every call has been placed, and has had its final response.
    pub fn is_settled(&self) -> bool {
        self.tally.answered + self.tally.refused + self.tally.failed == self.order.calls
    }

    /// Ends a call that did not complete. `refusal` says that it got a 503.
    fn lose(&mut self, number: usize, refusal: bool, why: &str) {
        let Some(call) = self.calls.get_mut(number).and_then(Option::take) else {
            return;
        };
        let tally = &mut self.tally;
        *match call.phase {
            Phase::Up | Phase::Leaving => &mut tally.dropped,
            _ if refusal => &mut tally.refused,
            _ => &mut tally.failed,
        } += 1;
        // A refusal is the least of the faults.
        if tally.first_fault.is_empty() || (!refusal && tally.failed + tally.dropped == 1) {
            tally.first_fault = why.to_owned();
        }
        if self.order.gives_up {
            self.order.calls = self.calls.len();
        }
    }

    fn handle_timer(&mut self, due: (usize, Timer, u8), now: Instant, send: Send<'_>) {
        let (number, timer, repeats) = due;
        let Some(Some(call)) = self.calls.get_mut(number) else {
            return;
        };
        let (request, awaited) = match (timer, call.phase) {
            (Timer::Invite, Phase::Calling) => (Some(self.order.invite(number)), "a response"),
            (Timer::Invite, Phase::Proceeding) => (None, "the answer"),
            (Timer::Prack, _) if call.awaits_prack => (
                Some(self.order.prack(number, call)),
                "the response to PRACK",
            ),
            (Timer::Hold, Phase::Up) if self.order.expects_info && !call.has_info => (None, "INFO"),
            (Timer::Hold, Phase::Up) => {
                (call.phase, call.awaits_prack) = (Phase::Leaving, false);
                send(&self.order.bye(number, call));
                return self.timers.repeat(now, number, Timer::Bye, 0);
            }
            (Timer::Bye, _) => (Some(self.order.bye(number, call)), "the response to BYE"),
            _ => return,
        };
        if repeats == if self.order.gives_up { 2 } else { REPEATS } {
            return self.lose(number, false, &format!("{awaited} did not come"));
        }
        if let Some(request) = request {
            self.tally.repeats += 1;
            send(&request);
        }
        self.timers.repeat(now, number, timer, repeats + 1);
    }
}

impl Party for Caller {
    fn handle(&mut self, message: &Message<'_>, now: Instant, send: Send<'_>) {
        let Some(number) = message.call() else { return };
        let order = &self.order;
        if message.status.is_none() {
            send(&message.ok());
        } else if message.method == "INVITE" && message.status >= Some(300) {
            let head = order.head(number, (1, "ACK"), 1, &order.uri(number));
            send(&format!(
                "{head}To: {}\r\nContent-Length: 0\r\n\r\n",
                message.to
            ));
        }
        let Some(Some(call)) = self.calls.get_mut(number) else {
            return;
        };
        let is_early = matches!(call.phase, Phase::Calling | Phase::Proceeding);
        match (message.method, message.status) {
            ("INVITE", Some(..200)) if is_early => {
                call.phase = Phase::Proceeding;
                if call.rseq.is_empty() && !message.rseq.is_empty() {
                    call.target = message.contact.to_owned();
                    call.dialog = format!("To: {}\r\n{}", message.to, message.route());
                    call.rseq = message.rseq.to_owned();
                    call.amount = amount(message.body).unwrap_or(0);
                    call.awaits_prack = true;
                    send(&order.prack(number, call));
                    self.timers.repeat(now, number, Timer::Prack, 0);
                }
            }
            (_, Some(..200)) => {}
            ("INVITE", Some(200)) if call.amount == 0 => {
                self.lose(
                    number,
                    false,
                    "no reliable 18x with a tariff came before the answer",
                );
            }
            ("INVITE", Some(200)) => {
                send(&order.within(number, call, (1, "ACK"), ""));
                if is_early {
                    call.phase = Phase::Up;
                    self.tally.answered += 1;
                    self.tally.slowest_answer = self.tally.slowest_answer.max(now - call.started);
                    self.timers.at(now + order.hold, number, Timer::Hold);
                }
            }
            ("PRACK", Some(200)) => call.awaits_prack = false,
            ("BYE", Some(200)) => {
                self.tally.completed += 1;
                self.tally.amount += call.amount;
                self.calls[number] = None;
            }
            ("INFO", None) if order.expects_info => {
                if !std::mem::replace(&mut call.has_info, true) {
                    call.amount += amount(message.body).unwrap_or(0);
                }
            }
            (method, status) => {
                let refusal = (method, status) == ("INVITE", Some(503));
                self.lose(number, refusal, &format!("{method}: {}", message.first));
            }
        }
    }

    fn tick(&mut self, now: Instant, send: Send<'_>) -> bool {
        while let Some(due) = self.timers.pop(now) {
            self.handle_timer(due, now, send);
        }
        for number in (self.calls.len()..self.order.calls).take(BURST) {
            let due = self.start + Duration::from_secs_f64(number as f64 / self.order.rate);
            let Some(lag) = now.checked_duration_since(due) else {
                break;
            };
            self.tally.lag = self.tally.lag.max(lag);
            self.tally.placing = now - self.start;
            self.calls.push(Some(Box::new(Call {
                phase: Phase::Calling,
                started: now,
                target: String::new(),
                dialog: String::new(),
                rseq: String::new(),
                awaits_prack: false,
                has_info: false,
                amount: 0,
            })));
            send(&self.order.invite(number));
            self.timers.repeat(now, number, Timer::Invite, 0);
        }
        let Tally {
            completed,
            refused,
            failed,
            dropped,
            ..
        } = self.tally;
        completed + refused + failed + dropped < self.order.calls
    }

    /// Hangs up the calls that are being held, at the rate at which they were placed.
    fn finish(&mut self, now: Instant) {
        self.order.hold = Duration::ZERO;
        for number in 0..self.calls.len() {
            let after = Duration::from_secs_f64(number as f64 / self.order.rate);
            self.timers.at(now + after, number, Timer::Hold);
        }
    }
}
