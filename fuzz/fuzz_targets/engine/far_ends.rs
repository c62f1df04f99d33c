//! A network that checks all that the gateway sends, and remembers what an answer must repeat.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::{Mutex, MutexGuard};

use bytes::Bytes;
use tariffgate_codec_asn1::{self as charging, Acknowledgement, Reference};
use tariffgate_codec_xml::{Dialect, Document, MEDIA_TYPE, aoc};
use tariffgate_engine::call::{Reach, Wire};
use tariffgate_fuzz::fill;
use tariffgate_sip::{Flow, Message, Method, Transport};
use tariffgate_ss7::apm::{Data, Segment};
use tariffgate_ss7::isup::{self, Cic, MessageType};
use tariffgate_ss7::{NetworkIndicator, PointCode, Transfer};

const HOST: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
pub const MEDIA_GATEWAY: SocketAddr = SocketAddr::new(HOST, 2427);
pub const FLOW: Flow = Flow {
    transport: Transport::Udp,
    local: SocketAddr::new(HOST, 5060),
    remote: SocketAddr::new(HOST, 5070),
};

/// An ISUP message from the exchange to the gateway.
pub fn transfer(message: Vec<u8>) -> Transfer {
    let [opc, dpc] = [2, 1].map(|code| PointCode::new(code).unwrap());
    Transfer::isup(opc, dpc, NetworkIndicator::National, message.into())
}

#[derive(Default)]
pub struct FarEnds(Mutex<Latest>);

/// The latest of each kind that the gateway has sent.
#[derive(Default)]
struct Latest {
    sip: Option<Message>,
    invite: Option<Message>,
    request: Option<Message>,
    rack: String,
    /// Our own requests so far.
    cseq: u32,
    cic: Cic,
    tariff: Option<(Segment, Reference)>,
    transaction: String,
}

/// The first line of a step, and the rest with the line break before it.
fn first_line(step: &[u8]) -> (String, &[u8]) {
    let (line, rest) = step.split_at(memchr::memchr(b'\r', step).unwrap_or(step.len()));
    (String::from_utf8_lossy(line).into_owned(), rest)
}

/// The To header of a message, with our tag if it has none.
fn tagged_to(message: &Message) -> Option<String> {
    let tag = message.to_tag().map_or(";tag=far", |_| "");
    Some(format!("{}{tag}", message.header("To")?))
}

impl FarEnds {
    fn latest(&self) -> MutexGuard<'_, Latest> {
        self.0.lock().unwrap()
    }

    pub fn latest_sip(&self) -> Bytes {
        let latest = self.latest();
        latest
            .sip
            .as_ref()
            .map(Message::raw)
            .cloned()
            .unwrap_or_default()
    }

    pub fn transaction(&self) -> String {
        self.latest().transaction.clone()
    }

    pub fn request(&self, step: &[u8]) -> Option<Vec<u8>> {
        let (mut latest, (method, rest)) = (self.latest(), first_line(step));
        let last = latest.sip.clone()?;
        let (mut from, mut to) = (last.header("From")?.to_owned(), tagged_to(&last)?);
        if last.is_request() {
            std::mem::swap(&mut from, &mut to);
        }
        latest.cseq += 1;
        let (mut cseq, mut branch) = (latest.cseq + 1, format!("z9hG4bKq{}", latest.cseq));
        if method == "ACK" || method == "CANCEL" {
            (cseq, branch) = (last.cseq(), last.branch().to_owned());
        }
        let head = format!(
            "{method} sip:127.0.0.1:5060 SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1:5070;branch={branch}\r\n\
             From: {from}\r\nTo: {to}\r\nCall-ID: {}\r\nCSeq: {cseq} {method}",
            last.call_id()
        );
        Some([head.as_bytes(), &fill(rest, "$R", &latest.rack)].concat())
    }

    pub fn response(&self, to_invite: bool, step: &[u8]) -> Option<Vec<u8>> {
        let (latest, (status, rest)) = (self.latest(), first_line(step));
        let request = if to_invite {
            &latest.invite
        } else {
            &latest.request
        }
        .as_ref()?;
        let mut head = format!("SIP/2.0 {status}\r\nTo: {}", tagged_to(request)?);
        for name in ["Via", "From", "Call-ID", "CSeq"] {
            head += &format!("\r\n{name}: {}", request.header(name)?);
        }
        Some([head.as_bytes(), rest].concat())
    }

    /// Makes the message's circuit the one that later steps use.
    pub fn seize(&self, message: &[u8]) -> Vec<u8> {
        if let Some(cic) = message.first_chunk() {
            self.latest().cic = Cic::from_octets(*cic);
        }
        message.to_vec()
    }

    pub fn on_circuit(&self, message: &[u8]) -> Vec<u8> {
        [&self.latest().cic.get().to_le_bytes(), message].concat()
    }

    pub fn acknowledgement(&self, accepted: bool) -> Option<Vec<u8>> {
        let latest = self.latest();
        let (segment, theirs) = latest.tariff.clone()?;
        let ours = Reference::new("0.2.262.1.7".parse().unwrap(), 1);
        let ber = charging::Message::Acknowledgement(Acknowledgement::new(accepted, ours, theirs));
        let data = Data::new(segment.context, segment.instructions, ber.encode());
        let message = isup::Message::apm()
            .on(latest.cic)
            .with(&data.unsegmented());
        Some(message.encode().ok()?.into())
    }
}

impl Wire for FarEnds {
    fn send_sip(&self, _: Flow, raw: Bytes) -> bool {
        let message = match Message::parse(raw.clone()) {
            Ok(message) => message,
            // The refusal of a malformed request repeats its headers, faults and all.
            Err(_) if raw.starts_with(b"SIP/2.0 4") || raw.starts_with(b"SIP/2.0 5") => {
                return true;
            }
            Err(malformed) => panic!("{}: {raw:?}", malformed.fault),
        };
        for part in message.parts().unwrap() {
            if part.is(MEDIA_TYPE) {
                Document::read(&part.body, Dialect::default()).unwrap();
            } else if part.is(aoc::MEDIA_TYPE) {
                aoc::Advice::read(&part.body).unwrap();
            }
        }
        let mut latest = self.latest();
        if let Some(rseq) = message.header("RSeq") {
            latest.rack = format!("{rseq} {} INVITE", message.cseq());
        }
        match message.method() {
            Method::Options => return true,
            Method::Invite if message.is_request() => latest.invite = Some(message.clone()),
            method if message.is_request() && method != Method::Ack => {
                latest.request = Some(message.clone());
            }
            _ => {}
        }
        latest.sip = Some(message);
        true
    }

    fn send_isup(&self, transfer: Transfer) {
        let (message, mut latest) = (
            isup::Message::decode(&transfer.payload).unwrap(),
            self.latest(),
        );
        if message.kind() == MessageType::IAM {
            latest.cic = message.cic;
        }
        for segment in message.segments().map(Result::unwrap) {
            if let Some(reference) =
                charging::salvage(&segment.octets).and_then(|it| it.origination)
            {
                latest.tariff = Some((segment, reference));
            }
        }
    }

    fn send_mgcp(&self, _: SocketAddr, message: Bytes) {
        let transaction = str::from_utf8(&message).unwrap().split_whitespace().nth(1);
        self.latest().transaction = transaction.unwrap().to_owned();
    }

    fn flow_to(&self, transport: Transport, remote: SocketAddr) -> Flow {
        Flow {
            transport,
            remote,
            ..FLOW
        }
    }

    fn reach(&self, _: PointCode) -> Reach {
        Reach::Reachable
    }
}
