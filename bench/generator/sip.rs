//! As little SIP as the benchmark's one flow needs. It shares no code with the gateway.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::{Duration, Instant};

/// With T1 at 500 ms, the wait after this many repeats ends at about 64 * T1.
pub const REPEATS: u8 = 5;

/// Takes a message to the device under test.
pub type Send<'a> = &'a mut dyn FnMut(&str);

/// One end of the calls, without its socket.
pub trait Party {
    fn handle(&mut self, message: &Message<'_>, now: Instant, send: Send<'_>);
    /// Does what is due, and says whether there is more to come.
    fn tick(&mut self, now: Instant, send: Send<'_>) -> bool;
    /// The benchmark asks it to finish.
    fn finish(&mut self, now: Instant);
}

/// A message's fields. Those that it lacks are empty.
#[derive(Default)]
pub struct Message<'a> {
    pub text: &'a str,
    pub first: &'a str,
    pub status: Option<u16>,
    pub method: &'a str,
    pub call_id: &'a str,
    pub from: &'a str,
    pub to: &'a str,
    pub contact: &'a str,
    pub record_route: &'a str,
    pub rseq: &'a str,
    pub content_type: &'a str,
    pub body: &'a str,
    head: &'a str,
}

impl<'a> Message<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        let (head, body) = text.split_once("\r\n\r\n")?;
        let mut lines = head.lines();
        let first = lines.next()?;
        let status = (first.strip_prefix("SIP/2.0 ")).and_then(|rest| rest.get(..3)?.parse().ok());
        let mut message = Self {
            text,
            first,
            status,
            head,
            body,
            ..Self::default()
        };
        for (name, value) in lines.filter_map(|line| line.split_once(':')) {
            let value = value.trim_ascii();
            match name {
                "CSeq" => message.method = value.split_once(' ')?.1,
                "Call-ID" => message.call_id = value,
                "From" => message.from = value,
                "To" => message.to = value,
                "Contact" => message.contact = value.split(['<', '>']).nth(1)?,
                "Record-Route" => message.record_route = value,
                "RSeq" => message.rseq = value,
                "Content-Type" => message.content_type = value,
                _ => {}
            }
        }
        Some(message)
    }

    /// The call's number, with which its Call-ID begins.
    pub fn call(&self) -> Option<usize> {
        self.call_id.split_once('-')?.0.parse().ok()
    }

    /// The header lines that a response to this request repeats (RFC 3261 8.2.6.2).
    pub fn echo(&self) -> String {
        let mut echo = String::with_capacity(self.head.len());
        for line in self.head.lines() {
            let name = line.split_once(':').map_or("", |(name, _)| name);
            if matches!(
                name,
                "Via" | "From" | "To" | "Call-ID" | "CSeq" | "Record-Route"
            ) {
                let needs_tag = name == "To" && !line.contains(";tag=");
                echo.extend([line, if needs_tag { ";tag=far\r\n" } else { "\r\n" }]);
            }
        }
        echo
    }

    pub fn ok(&self) -> String {
        format!("SIP/2.0 200 OK\r\n{}Content-Length: 0\r\n\r\n", self.echo())
    }

    /// The Route line for requests in the dialog that this message starts, through one proxy.
    pub fn route(&self) -> String {
        match self.record_route {
            "" => String::new(),
            proxy => format!("Route: {proxy}\r\n"),
        }
    }
}

/// Things to do later, each with its call and how often it has been done.
pub struct Timers<T>(BinaryHeap<Reverse<(Instant, usize, T, u8)>>);

impl<T: Ord> Timers<T> {
    pub fn new() -> Self {
        Self(BinaryHeap::new())
    }

    pub fn at(&mut self, due: Instant, call: usize, what: T) {
        self.0.push(Reverse((due, call, what, 0)));
    }

    /// After T1, doubled for each repeat so far.
    pub fn repeat(&mut self, now: Instant, call: usize, what: T, repeats: u8) {
        let due = now + Duration::from_millis(500 << repeats);
        self.0.push(Reverse((due, call, what, repeats)));
    }

    pub fn pop(&mut self, now: Instant) -> Option<(usize, T, u8)> {
        self.0.peek().filter(|next| next.0.0 <= now)?;
        self.0
            .pop()
            .map(|Reverse((_, call, what, repeats))| (call, what, repeats))
    }
}
