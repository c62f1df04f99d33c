//! Captures made to order. Times are in milliseconds.

use std::cell::RefCell;
use std::net::SocketAddr;

use jiff::{SignedDuration, Timestamp};
use serde_json::Value;
use tariffgate_codec_asn1::{
    Acknowledgement, AddOnCharge, AddOnInformation, Amount, ChargingTariff, Currency,
    CurrencySubtariff, Message, Reference, Tariff, TariffInformation,
};
use tariffgate_ss7::apm::{Context, Data, Instructions};
use tariffgate_ss7::isup::{
    self, BackwardCallIndicators, CalledNumber, CalledStatus, CallingNumber, Cause, Location,
    MessageType, NatureOfAddress, Number,
};
use tariffgate_ss7::{NetworkIndicator, PointCode, Transfer};
use tariffgate_trace::capture::Writer;

pub const CALLED: &str = "+499005550123";
pub const CALLING: &str = "+49305550100";

pub fn sender() -> Reference {
    Reference::new("0.2.262.1.7".parse().unwrap(), 1)
}

pub fn receiver() -> Reference {
    Reference::new("0.2.262.9.1".parse().unwrap(), 77)
}

pub fn cents(cents: u32) -> Amount {
    Amount::new(cents, -2).unwrap()
}

pub fn rate(cents_a_second: u32) -> Tariff<CurrencySubtariff> {
    let subtariff = CurrencySubtariff {
        amount: cents(cents_a_second),
        ..CurrencySubtariff::default()
    };
    Tariff {
        subtariffs: subtariff.into(),
        ..Tariff::default()
    }
}

/// A tariff of so many cents a second, with a change.
pub fn tariff_with(cents: u32, change: impl FnOnce(&mut TariffInformation)) -> Message {
    let charge = ChargingTariff::Currency(rate(cents).into());
    let mut tariff = TariffInformation::new(charge, Currency::EUR, sender());
    change(&mut tariff);
    Message::Tariff(tariff)
}

pub fn tariff(cents: u32) -> Message {
    tariff_with(cents, |_| {})
}

pub fn add_on(amount: u32) -> Message {
    let charge = AddOnCharge::Currency(cents(amount));
    Message::AddOn(AddOnInformation::new(charge, Currency::EUR, sender()))
}

/// A SIP body with its type.
pub type Body = (&'static str, Vec<u8>);

pub fn xml(message: &Message) -> Option<Body> {
    let xml = tariffgate_mapping::to_xml(message, &Default::default()).unwrap();
    Some((tariffgate_mapping::MEDIA_TYPE, xml.value.into_bytes()))
}

pub fn sip_i(message: &isup::Message) -> Option<Body> {
    let octets = message.encode_without_cic().unwrap();
    Some(("application/ISUP;version=itu-t92+", octets.to_vec()))
}

pub fn apm(octets: Vec<u8>) -> isup::Message {
    let data = Data::new(Context::CHARGING, Instructions::default(), octets);
    isup::Message::apm().with(&data.unsegmented())
}

pub fn crga(accepted: bool, to: &Message) -> isup::Message {
    let answer = Acknowledgement::new(accepted, receiver(), to.origination().clone());
    apm(Message::Acknowledgement(answer).encode())
}

pub fn iam(called: &str, calling: &str) -> isup::Message {
    let nature = |number: &str| match number.starts_with('+') {
        true => NatureOfAddress::INTERNATIONAL,
        false => NatureOfAddress::NATIONAL,
    };
    let digits = |number: &str| number.trim_start_matches('+').parse().unwrap();
    isup::Message::iam(&CalledNumber::new(nature(called), digits(called))).with(&CallingNumber(
        Number::new(nature(calling), digits(calling)),
    ))
}

enum Packet {
    Isup(Transfer),
    Sip(SocketAddr, SocketAddr, Vec<u8>),
}

#[derive(Default)]
pub struct Scene(RefCell<Vec<(i64, Packet)>>);

impl Scene {
    /// A leg from point code 1 to point code 2.
    pub fn circuit(&self, cic: u16) -> Circuit<'_> {
        Circuit {
            scene: self,
            cic,
            points: [1, 2],
        }
    }

    pub fn dialog(&self, call_id: &str) -> Dialog<'_> {
        Dialog {
            scene: self,
            call_id: call_id.to_owned(),
            hosts: ["192.0.2.1:5060", "192.0.2.2:5060"],
            called: CALLED.to_owned(),
            calling: CALLING.to_owned(),
            fork: "b",
            hop: "",
            headers: "",
        }
    }

    /// A call from SIP to ISUP, answered at 1 s and released 60 s later, with any tariff in the 200.
    pub fn outgoing(&self, with_answer: Option<&Message>) -> (Dialog<'_>, Circuit<'_>) {
        let (sip, isup) = (self.dialog("one"), self.circuit(7));
        sip.invite(0, None);
        isup.seize(5, CALLED, CALLING).ring(100).answer(1000);
        sip.answer(1005, with_answer.and_then(xml)).bye(60_500);
        isup.release(60_505, true);
        (sip, isup)
    }

    /// A call from ISUP to SIP, with the same times.
    pub fn incoming(&self, with_answer: Option<&Message>) -> (Circuit<'_>, Dialog<'_>) {
        let (isup, sip) = (self.circuit(7), self.dialog("one"));
        isup.seize(0, CALLED, CALLING).ring(100).answer(1005);
        sip.invite(5, None).answer(1000, with_answer.and_then(xml));
        isup.release(60_500, true);
        sip.bye(60_505);
        (isup, sip)
    }

    /// The capture of what happened from one time to before another.
    pub fn between(&self, from: i64, to: i64) -> Vec<u8> {
        let start: Timestamp = "2026-03-02T10:00:00Z".parse().unwrap();
        let mut packets = self.0.borrow_mut();
        packets.sort_by_key(|(at, _)| *at);
        let mut writer = Writer::new(Vec::new()).unwrap();
        for (at, packet) in packets.iter().filter(|(at, _)| (from..to).contains(at)) {
            let at = start + SignedDuration::from_millis(*at);
            match packet {
                Packet::Isup(transfer) => writer.transfer(at, transfer).unwrap(),
                Packet::Sip(from, to, message) => writer.sip(at, *from, *to, message).unwrap(),
            }
        }
        writer.finish().unwrap()
    }

    pub fn capture(&self) -> Vec<u8> {
        self.between(i64::MIN, i64::MAX)
    }

    pub fn calls(&self) -> Vec<Value> {
        crate::trace::calls(&self.capture())
    }

    #[track_caller]
    pub fn call(&self) -> Value {
        crate::trace::only(self.calls())
    }
}

pub struct Circuit<'s> {
    scene: &'s Scene,
    cic: u16,
    pub points: [u16; 2],
}

impl Circuit<'_> {
    pub fn raw(&self, at: i64, forward: bool, octets: &[u8]) -> &Self {
        let point = |at: bool| PointCode::new(self.points[usize::from(at)]).unwrap();
        let payload = [&self.cic.to_le_bytes(), octets].concat().into();
        let network = NetworkIndicator::National;
        let transfer = Transfer::isup(point(!forward), point(forward), network, payload);
        self.scene.0.borrow_mut().push((at, Packet::Isup(transfer)));
        self
    }

    pub fn send(&self, at: i64, forward: bool, message: isup::Message) -> &Self {
        self.raw(at, forward, &message.encode_without_cic().unwrap())
    }

    pub fn seize(&self, at: i64, called: &str, calling: &str) -> &Self {
        self.send(at, true, iam(called, calling))
    }

    pub fn ring(&self, at: i64) -> &Self {
        let indicators = BackwardCallIndicators::new(CalledStatus::default());
        self.send(at, false, isup::Message::acm(indicators))
    }

    pub fn answer(&self, at: i64) -> &Self {
        self.send(at, false, isup::Message::anm())
    }

    /// A charging message towards the caller, and its acknowledgement.
    pub fn charge(&self, at: i64, message: &Message, accepted: bool) -> &Self {
        self.send(at, false, apm(message.encode()));
        self.send(at + 1, true, crga(accepted, message))
    }

    pub fn release(&self, at: i64, forward: bool) -> &Self {
        self.send(
            at,
            forward,
            isup::Message::rel(&Cause::new(16, Location(0))),
        );
        self.send(at + 1, !forward, isup::Message::new(MessageType::RLC))
    }
}

#[derive(Clone)]
pub struct Dialog<'s> {
    scene: &'s Scene,
    call_id: String,
    pub hosts: [&'static str; 2],
    pub called: String,
    pub calling: String,
    /// The called end's tag.
    pub fork: &'static str,
    /// What tells this hop's branches from another's.
    pub hop: &'static str,
    pub headers: &'static str,
}

impl Dialog<'_> {
    /// The same leg, with a change for the messages that follow.
    pub fn with(&self, change: impl FnOnce(&mut Self)) -> Self {
        let mut changed = self.clone();
        change(&mut changed);
        changed
    }

    /// A request, or with a status its response. `callers` says whose transaction it is.
    pub fn send(
        &self,
        at: i64,
        callers: bool,
        cseq: &str,
        status: Option<u16>,
        body: Option<Body>,
    ) -> &Self {
        let (number, method) = cseq.split_once(' ').unwrap();
        let is_new = status.is_none() && callers && matches!(method, "INVITE" | "CANCEL");
        let tag = if is_new {
            String::new()
        } else {
            format!(";tag={}", self.fork)
        };
        let mut parties = [
            format!("<sip:{}@caller.example>;tag=a", self.calling),
            format!("<sip:{}@callee.example>{tag}", self.called),
        ];
        parties.rotate_left(usize::from(!callers));
        let first = match status {
            Some(status) => format!("SIP/2.0 {status} Status"),
            None => format!("{method} sip:{}@callee.example SIP/2.0", self.called),
        };
        let (kind, body) = body.map_or(Default::default(), |(kind, body)| {
            (format!("Content-Type: {kind}\r\n"), body)
        });
        let head = format!(
            "{first}\r\nVia: SIP/2.0/UDP host.example;branch=z9hG4bK{}{number}\r\nFrom: {}\r\n\
             To: {}\r\nCall-ID: {}\r\nCSeq: {cseq}\r\n{}{kind}Content-Length: {}\r\n\r\n",
            self.hop,
            parties[0],
            parties[1],
            self.call_id,
            self.headers,
            body.len()
        );
        let forward = callers == status.is_none();
        let host = |at: bool| self.hosts[usize::from(at)].parse().unwrap();
        let packet = Packet::Sip(
            host(!forward),
            host(forward),
            [head.as_bytes(), &body].concat(),
        );
        self.scene.0.borrow_mut().push((at, packet));
        self
    }

    pub fn invite(&self, at: i64, body: Option<Body>) -> &Self {
        self.send(at, true, "1 INVITE", None, body)
    }

    pub fn respond(&self, at: i64, status: u16, body: Option<Body>) -> &Self {
        self.send(at, true, "1 INVITE", Some(status), body)
    }

    pub fn answer(&self, at: i64, body: Option<Body>) -> &Self {
        self.respond(at, 200, body)
            .send(at + 1, true, "1 ACK", None, None)
    }

    /// An INFO towards the caller, whose CSeq is its time, and its response.
    pub fn info(&self, at: i64, body: Option<Body>, status: u16) -> &Self {
        let cseq = format!("{at} INFO");
        self.send(at, false, &cseq, None, body)
            .send(at + 1, false, &cseq, Some(status), None)
    }

    pub fn bye(&self, at: i64) -> &Self {
        self.send(at, true, "9 BYE", None, None)
            .send(at + 1, true, "9 BYE", Some(200), None)
    }
}
