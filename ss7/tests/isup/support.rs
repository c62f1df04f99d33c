//! A leg or a trunk under test, with the test playing the far end.

use std::sync::Arc;
use std::time::{Duration, Instant};

use proptest::test_runner::{Config, RngSeed};
use tariffgate_ss7::isup::*;

pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(763),
        failure_persistence: None,
        ..Config::default()
    }
}

pub fn octets(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

/// A message on circuit 1, from its type on.
pub fn wire(text: &str) -> Message {
    Message::decode_without_cic(&octets(text))
        .unwrap()
        .on(cic(1))
}

pub fn cic(code: u16) -> Cic {
    Cic::new(code).unwrap()
}

pub fn called(digits: &str, complete: bool) -> CalledNumber {
    let mut number = CalledNumber::new(NatureOfAddress::NATIONAL, digits.parse().unwrap());
    number.end_of_pulsing = complete;
    number
}

pub fn iam() -> Message {
    Message::iam(&called("9001234", true)).on(cic(1))
}

pub fn acm() -> Message {
    Message::acm(BackwardCallIndicators::new(CalledStatus::SUBSCRIBER_FREE))
}

pub fn rel(cause: u8) -> Message {
    Message::rel(&Cause::new(cause, Location::USER))
}

pub fn bare(kind: MessageType) -> Message {
    Message::new(kind)
}

/// A message's type, and its cause if it has one: "REL 16".
pub fn brief(message: &Message) -> String {
    assert_eq!(
        Message::decode(&message.encode().unwrap()).unwrap().kind(),
        message.kind()
    );
    match message.get::<Cause>().unwrap() {
        Some(cause) => format!("{} {}", message.kind(), cause.value),
        None => message.kind().to_string(),
    }
}

pub struct Call {
    pub leg: Leg,
    pub now: Instant,
}

impl Call {
    /// An outgoing call whose IAM has gone.
    pub fn outgoing() -> Self {
        let now = Instant::now();
        let leg = Leg::outgoing(Arc::default(), iam(), &[], now).unwrap();
        let mut call = Self { leg, now };
        assert_eq!(call.sent(), "IAM");
        call
    }

    pub fn answered() -> Self {
        let mut call = Self::outgoing();
        assert_eq!(
            call.receive(acm()).receive(Message::anm()).events(),
            "address complete, answered"
        );
        call
    }

    pub fn incoming(options: Options, iam: &Message) -> Self {
        let now = Instant::now();
        Self {
            leg: Leg::incoming(Arc::new(options), iam, now),
            now,
        }
    }

    pub fn receive(&mut self, message: Message) -> &mut Self {
        self.leg.handle_message(&message, self.now);
        self
    }

    pub fn wait(&mut self, seconds: u64) -> &mut Self {
        self.now += Duration::from_secs(seconds);
        while let Some(deadline) = self.leg.poll_timeout().filter(|&at| at <= self.now) {
            self.leg.handle_timeout(deadline);
        }
        self
    }

    pub fn messages(&mut self) -> Vec<Message> {
        std::iter::from_fn(|| self.leg.poll_transmit()).collect()
    }

    pub fn sent(&mut self) -> String {
        self.messages()
            .iter()
            .map(brief)
            .collect::<Vec<_>>()
            .join(", ")
    }

    pub fn events(&mut self) -> String {
        let data = |name: &str, received: Received| {
            let lengths = received
                .data
                .iter()
                .map(|data| format!(" +{}", data.octets.len()));
            name.to_owned() + &lengths.collect::<String>()
        };
        let events = std::iter::from_fn(|| self.leg.poll_event()).map(|event| match event {
            Event::Setup(received) => {
                let number: CalledNumber = received.message.require().unwrap();
                data(&format!("setup {}", number.digits), received)
            }
            Event::AddressComplete(received) => data("address complete", received),
            Event::Progress(received) => data("progress", received),
            Event::Answered(received) => data("answered", received),
            Event::Application(received) => data("application", received),
            Event::ApplicationFailed(failure) => format!("failed {:?}", failure.error),
            Event::Notification(it) => format!("notified {} {}", it.context.0, it.reason),
            Event::Confusion(cause) => format!("confusion {}", cause.value),
            Event::Ignored(message) => format!("ignored {}", message.kind()),
            Event::Released(Release {
                cause, by, repeat, ..
            }) => {
                format!(
                    "released {} {by:?}{}",
                    cause.value,
                    if repeat { " repeat" } else { "" }
                )
            }
            other => format!("{other:?}"),
        });
        events.collect::<Vec<_>>().join(", ")
    }

    #[track_caller]
    pub fn expect(&mut self, sent: &str, events: &str) -> &mut Self {
        assert_eq!(
            (self.sent().as_str(), self.events().as_str()),
            (sent, events)
        );
        self
    }
}
