//! The neighbours' parts in charging, and ways to read a record.

use tariffgate_codec_asn1::{Acknowledgement, Reference};
use tariffgate_engine::records::EventKind;
use tariffgate_mapping::{Options, from_xml, to_xml};
use tariffgate_sip as sip;

use super::prelude::*;

pub const RELEASE: &str = "on_failure = 'release'";

pub fn xml(message: &Message) -> String {
    to_xml(message, &Options::default()).unwrap().value
}

/// A body with this message alone.
pub fn body(message: &Message) -> Extra {
    bare().tariff(&xml(message))
}

pub fn tariffs_in(message: &sip::Message) -> Vec<Message> {
    let read = |xml: &String| from_xml(xml.as_bytes(), &Options::default()).unwrap().value;
    bodies(message, SCI).iter().map(read).collect()
}

pub fn requests_in(got: &Got) -> Vec<Message> {
    (got.data.iter())
        .map(|data| Message::decode(&data.octets).unwrap())
        .collect()
}

/// The identification that the exchange gives an instance.
pub fn b_of(request: &Message) -> Reference {
    reference(
        50,
        1000 + request.origination().network.contents()[3] as u32,
    )
}

pub fn acknowledgement(request: &Message, accepted: bool) -> Message {
    let a = request.origination().clone();
    Message::Acknowledgement(Acknowledgement::new(accepted, b_of(request), a))
}

/// The message as it must look once its instance has been acknowledged.
pub fn addressed(message: &Message) -> Message {
    message.clone().to(b_of(message))
}

/// What a message costs if it is the only tariff of an answered call of this many seconds.
pub fn cost(message: &Message, seconds: i64) -> String {
    let start: jiff::Timestamp = "2026-03-02T10:00:00Z".parse().unwrap();
    let mut meter = tariffgate_charging::Meter::default();
    meter.apply(message, start).unwrap();
    meter.answer(start);
    let end = start + jiff::SignedDuration::from_secs(seconds);
    meter.total(end).amount.to_string()
}

impl Lab {
    /// A call from SIP that the exchange has only had the IAM of.
    pub fn calling_from_sip(&self, extra: Extra) -> (Dialog, Circuit) {
        (self.invite(IMS, NUMBER, extra), self.expect_iam())
    }

    /// A call from the exchange that the peer has only had the INVITE of.
    pub fn calling_from_isup(&self) -> (Circuit, Dialog) {
        (self.dial(2, iam(NUMBER)), self.expect_invite(IMS))
    }

    /// Checks the only call's total, also after writing, reading and replaying its record.
    #[track_caller]
    pub fn bill(&self, total: &str) -> Record {
        let record = self.finish_one();
        assert_eq!(record.total, dec(total), "{record:#?}");
        assert_replays(&record);
        record
    }
}

#[track_caller]
pub fn assert_replays(record: &Record) {
    let read: Record = serde_json::from_str(&serde_json::to_string(record).unwrap()).unwrap();
    assert_eq!(read, *record);
    let total = read.replay(read.meter).meter.total(read.release);
    assert_eq!((total.amount, total.unit), (record.total, record.unit));
}

impl Circuit {
    /// Reads the gateway's next acknowledgement.
    #[track_caller]
    pub fn verdict(&self) -> Acknowledgement {
        match &requests_in(&self.expect(M::APM))[..] {
            [Message::Acknowledgement(crga)] => crga.clone(),
            other => panic!("no acknowledgement: {other:?}"),
        }
    }

    /// Sends a request in `isup`, expects "accepted", and gives identification B.
    #[track_caller]
    pub fn charge_in(&self, isup: Isup, request: &Message) -> Reference {
        self.send_with(isup, &request.encode());
        let crga = self.verdict();
        assert!(crga.accepted, "{request:?}");
        assert_eq!(crga.destination, *request.origination());
        crga.origination
    }

    #[track_caller]
    pub fn charge(&self, request: &Message) -> Reference {
        self.charge_in(Isup::apm(), request)
    }

    /// Sends a request, and expects "not accepted".
    #[track_caller]
    pub fn charge_in_vain(&self, request: &Message) {
        self.send_with(Isup::apm(), &request.encode());
        let crga = self.verdict();
        assert!(!crga.accepted, "{request:?}");
        assert_eq!(crga.destination, *request.origination());
    }

    /// Reads the one request in the next message.
    #[track_caller]
    pub fn request_in(&self, kind: M) -> Message {
        let mut requests = requests_in(&self.expect(kind));
        assert_eq!(requests.len(), 1, "{requests:?}");
        requests.remove(0)
    }

    pub fn acknowledge(&self, request: &Message, accepted: bool) {
        self.send_with(Isup::apm(), &acknowledgement(request, accepted).encode());
    }

    /// Reads the one request in the next message, and accepts it.
    #[track_caller]
    pub fn take_request(&self, kind: M) -> Message {
        let request = self.request_in(kind);
        self.acknowledge(&request, true);
        request
    }
}

impl Dialog {
    /// Reads a reliable 18x, an INFO or the 200, confirms it, and gives its tariffs.
    #[track_caller]
    pub fn told(&self, what: impl std::fmt::Display) -> Vec<Message> {
        tariffs_in(&self.confirm(self.expect(what)))
    }

    /// The one tariff or add-on in the next INFO.
    #[track_caller]
    pub fn informed(&self) -> Message {
        let mut told = self.told("INFO");
        assert_eq!(told.len(), 1, "{told:?}");
        told.remove(0)
    }

    #[track_caller]
    pub fn confirm(&self, message: sip::Message) -> sip::Message {
        match message.status() {
            None => drop(self.reply(&message, 200, bare())),
            Some(200..) => drop(self.ack(&message, bare())),
            Some(_) => drop(self.prack(&message, bare())),
        }
        message
    }

    /// Sends a tariff or an add-on in INFO, which is taken.
    #[track_caller]
    pub fn inform(&self, message: &Message) {
        self.ask("INFO", body(message), 200);
    }

    /// Sends a tariff in a reliable 183.
    #[track_caller]
    pub fn quote(&self, message: &Message) {
        self.respond_reliably(183, body(message));
        self.accept("PRACK");
    }
}

/// The exchange ends an answered call from SIP.
#[track_caller]
pub fn clear_to_sip(circuit: &Circuit, caller: &Dialog) {
    circuit.release(16);
    caller.accept("BYE");
}

/// The peer ends an answered call.
#[track_caller]
pub fn clear_to_isup(peer: &Dialog, circuit: &Circuit) {
    peer.bye();
    circuit.expect_release(16);
}

/// The gateway ends an answered call for a reason of charging.
#[track_caller]
pub fn expect_cut_off(circuit: &Circuit, peer: &Dialog) -> sip::Message {
    circuit.expect_release(31);
    peer.accept("BYE")
}

fn gather<T>(record: &Record, pick: impl Fn(&EventKind) -> Option<T>) -> Vec<T> {
    (record.events.iter())
        .filter_map(|event| pick(&event.what))
        .collect()
}

pub fn refusals(record: &Record) -> Vec<String> {
    gather(record, |what| match what {
        EventKind::Refused { code, .. } => Some(code.to_string()),
        _ => None,
    })
}

pub fn notes(record: &Record) -> Vec<String> {
    gather(record, |what| match what {
        EventKind::Note { text, .. } => Some(text.to_string()),
        _ => None,
    })
}

#[track_caller]
pub fn assert_noted(record: &Record, words: &str) {
    let notes = notes(record);
    assert!(notes.iter().any(|note| note.contains(words)), "{notes:?}");
}

/// What became of the messages, apart from "accepted".
pub fn fates(record: &Record) -> Vec<Outcome> {
    gather(record, |what| match what {
        EventKind::Outcome {
            outcome: Outcome::Acknowledged { .. },
            ..
        } => None,
        EventKind::Outcome { outcome, .. } => Some(outcome.clone()),
        _ => None,
    })
}
