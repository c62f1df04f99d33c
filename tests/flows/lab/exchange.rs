//! The scripted exchange.

use bytes::Bytes;
use tariffgate_ss7::apm::{self, Context, Data, Instructions};
pub use tariffgate_ss7::isup::MessageType as M;
use tariffgate_ss7::isup::{
    BackwardCallIndicators, CalledNumber, CalledStatus, Cause, Location, Message, NatureOfAddress,
    RangeAndStatus,
};
use tariffgate_ss7::{NetworkIndicator, PointCode, Transfer};

use super::{Lab, PSTN};

/// An IAM for a complete number: international if it begins with `+`, else national.
pub fn iam(number: &str) -> Message {
    let (nature, digits) = match number.strip_prefix('+') {
        Some(digits) => (NatureOfAddress::INTERNATIONAL, digits),
        None => (NatureOfAddress::NATIONAL, number),
    };
    let mut called = CalledNumber::new(nature, digits.parse().unwrap());
    called.end_of_pulsing = true;
    Message::iam(&called)
}

/// An ACM with "subscriber free".
pub fn ringing() -> Message {
    Message::acm(BackwardCallIndicators::new(CalledStatus::SUBSCRIBER_FREE))
}

/// An ACM with "no indication".
pub fn proceeding() -> Message {
    Message::acm(BackwardCallIndicators::new(CalledStatus::NO_INDICATION))
}

pub fn rel(cause: u8) -> Message {
    Message::rel(&Cause::new(cause, Location::REMOTE_PUBLIC))
}

pub fn point_code(code: u16) -> PointCode {
    PointCode::new(code).unwrap()
}

/// The octets of an ISUP message on their way from `far` to the gateway.
pub fn transfer(far: u16, payload: Bytes) -> Transfer {
    let [far, own] = [far, 1].map(point_code);
    Transfer::isup(far, own, NetworkIndicator::default(), payload)
}

/// A message from the gateway, with the whole of the application data that began in it.
#[derive(Clone, Debug)]
pub struct Got {
    pub message: Message,
    pub data: Vec<Data>,
}

/// The exchange's end of one circuit.
pub struct Circuit {
    lab: Lab,
    far: u16,
    pub cic: u16,
    iam: Option<Got>,
}

impl Lab {
    /// Makes each exchange reachable, and acknowledges the resets that follow.
    pub fn bring_into_service(&self) {
        for group in self.engine.trunks().iter() {
            self.engine.handle_reachable(group.far, self.now().instant);
        }
        self.advance(0.0);
        while let Some((far, reset)) = self.take_isup(|_, _| true) {
            let answer = match reset.get::<RangeAndStatus>().unwrap() {
                Some(it) => {
                    Message::new(M::GRA).with(&RangeAndStatus::with_status(it.range(), |_| false))
                }
                None => Message::new(M::RLC),
            };
            self.circuit_of(far, reset.cic.get()).send(answer);
        }
    }

    /// A circuit of the trunk "pstn".
    pub fn circuit(&self, cic: u16) -> Circuit {
        self.circuit_of(PSTN, cic)
    }

    pub fn circuit_of(&self, far: u16, cic: u16) -> Circuit {
        let (lab, iam) = (self.clone(), None);
        Circuit { lab, far, cic, iam }
    }

    /// The exchange places a call.
    pub fn dial(&self, cic: u16, iam: Message) -> Circuit {
        let circuit = self.circuit(cic);
        circuit.send(iam);
        circuit
    }

    /// The gateway places a call on the trunk "pstn".
    #[track_caller]
    pub fn expect_iam(&self) -> Circuit {
        self.expect_iam_at(PSTN)
    }

    #[track_caller]
    pub fn expect_iam_at(&self, far: u16) -> Circuit {
        let Some((_, iam)) = self.take_isup(|to, it| to == far && it.kind() == M::IAM) else {
            self.expect_silence();
            panic!("no IAM was sent");
        };
        let mut circuit = self.circuit_of(far, iam.cic.get());
        circuit.iam = Some(circuit.reassemble(iam));
        circuit
    }

    fn take_isup(&self, is_it: impl Fn(u16, &Message) -> bool) -> Option<(u16, Message)> {
        self.collect();
        let mut unread = self.isup.borrow_mut();
        let index = unread.iter().position(|(far, it)| is_it(*far, it))?;
        Some(unread.remove(index))
    }
}

impl Circuit {
    /// The IAM that the gateway seized it with.
    pub fn iam(&self) -> &Message {
        &self.iam.as_ref().unwrap().message
    }

    pub fn send(&self, message: Message) {
        self.send_octets(&message.encode_without_cic().unwrap());
    }

    /// Sends a message that is given from its type on.
    pub fn send_octets(&self, octets: &[u8]) {
        let payload = [&self.cic.to_le_bytes(), octets].concat();
        let transfer = transfer(self.far, payload.into());
        (self.lab.engine).handle_transfer(&transfer, false, self.lab.now());
        self.lab.collect();
    }

    /// Sends a message with a Charging ASE message in it, and any later segments in APMs.
    pub fn send_with(&self, message: Message, ber: &[u8]) {
        let data = Data::new(Context::CHARGING, Instructions::default(), ber.to_vec());
        self.send_data(message, &data);
    }

    pub fn send_data(&self, message: Message, data: &Data) {
        let mut first = Some(message);
        for segment in data.segments(1, 200, 200).unwrap() {
            let mut message = first.take().unwrap_or_else(Message::apm);
            message.push(&segment);
            self.send(message);
        }
    }

    /// The next message on this circuit, if there is one.
    pub fn next(&self) -> Option<Got> {
        Some(self.reassemble(self.take()?))
    }

    #[track_caller]
    pub fn expect(&self, kind: M) -> Got {
        let Some(got) = self.next() else {
            self.lab.expect_silence();
            panic!("no {kind} on circuit {}", self.cic);
        };
        assert_eq!(got.message.kind(), kind, "{:?}", got.message);
        got
    }

    #[track_caller]
    pub fn expect_nothing(&self) {
        assert_eq!(self.take(), None);
    }

    /// Expects a REL, and sends the RLC.
    #[track_caller]
    pub fn expect_release(&self, cause: u8) -> Cause {
        let stated: Cause = self.expect(M::REL).message.require().unwrap();
        assert_eq!(stated.value, cause);
        self.send(Message::new(M::RLC));
        stated
    }

    /// Sends a REL, and expects the RLC.
    #[track_caller]
    pub fn release(&self, cause: u8) {
        self.send(rel(cause));
        self.expect(M::RLC);
    }

    fn take(&self) -> Option<Message> {
        let is_ours = |far, it: &Message| (far, it.cic.get()) == (self.far, self.cic);
        Some(self.lab.take_isup(is_ours)?.1)
    }

    fn reassemble(&self, message: Message) -> Got {
        let mut segments: Vec<_> = message.segments().map(Result::unwrap).collect();
        while segments.last().is_some_and(|last| last.remaining > 0) {
            let apm = self.take().expect("a later segment is missing");
            assert_eq!(apm.kind(), M::APM);
            segments.extend(apm.segments().map(Result::unwrap));
        }
        let data = apm::reassemble(segments).unwrap();
        Got { message, data }
    }
}
