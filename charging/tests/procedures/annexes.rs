//! The examples of ES 201 296 Annex B and TS 183 058 Annex A. The annexes give the course of each
//! call but no prices, so the prices are chosen here.

use rust_decimal::Decimal;
use serde_json::json;
use tariffgate_charging::{GenerationPoint, Meter, Outcome, Sender, SenderOptions};
use tariffgate_codec_asn1::{CurrencySubtariff, Message, Tariff};

use crate::messages::*;

/// A sending end and a generation point, with BER between them.
struct Link {
    sender: Sender<()>,
    point: GenerationPoint,
}

impl Link {
    fn new() -> Self {
        Self {
            sender: Sender::new(SenderOptions::default()),
            point: generation_point(json!({})),
        }
    }

    fn send(&mut self, message: Message, time: &str) {
        let now = at(time);
        self.sender.push(message, ()).unwrap();
        let request = Message::decode(&self.sender.poll_transmit(now).unwrap().encode()).unwrap();
        let response = self.point.handle_message(&request, now, || 500).unwrap();
        self.sender
            .handle_acknowledgement(&response.acknowledgement, now)
            .unwrap();
        assert_eq!(self.sender.poll_event().unwrap().outcome, Outcome::Accepted);
    }

    fn answered(message: Message, time: &str) -> Self {
        let mut link = Self::new();
        link.send(message, time);
        link.point.answer(at(time));
        link
    }

    fn release(&mut self, time: &str) -> Decimal {
        self.point.release(at(time));
        self.point.meter().total(at(time)).amount
    }

    fn billed(&self) -> Vec<bool> {
        self.point
            .meter()
            .items(at("23:00:00"))
            .iter()
            .map(|item| item.subscriber_charge)
            .collect()
    }
}

fn two_steps(first: &str, seconds: u16, second: &str) -> Tariff<CurrencySubtariff> {
    non_cyclic(&[per_second(first, seconds), per_second(second, 0)])
}

fn day_and_evening() -> Message {
    switching(
        full("0.002", "0.10", "0.05"),
        full("0.001", "0.10", "0.05"),
        "17:00",
    )
    .billed()
}

#[test]
fn es_configuration_1_subscriber_charging_in_the_originating_exchange() {
    let mut link = Link::answered(day_and_evening(), "16:00:00");
    // 0.10 + 300 s x 0.002
    assert_eq!(link.release("16:05:00"), dec("0.70"));
    assert_eq!(link.billed(), [true, true]);
}

#[test]
fn es_configuration_2_registration_elsewhere_and_advice_in_the_originating_exchange() {
    let mut registration = Link::answered(day_and_evening(), "16:00:00");
    let mut advice = Link::answered(GenerationPoint::as_advice(day_and_evening()), "16:00:00");
    // 0.10 + 300 s x 0.002 at both, but billed only once.
    assert_eq!(registration.release("16:05:00"), dec("0.70"));
    assert_eq!(advice.release("16:05:00"), dec("0.70"));
    assert_eq!(
        (registration.billed(), advice.billed()),
        (vec![true; 2], vec![false; 2])
    );
}

#[test]
fn es_configuration_3_two_switch_overs() {
    let mut link = Link::answered(day_and_evening(), "16:50:00");
    link.send(next_only(flat("0.0005"), "19:00"), "18:50:00");
    // 0.10 + 600 s x 0.002 + 7200 s x 0.001 + 1200 s x 0.0005
    assert_eq!(link.release("19:20:00"), dec("9.10"));
}

#[test]
fn es_configuration_4_switch_over_within_a_sequence() {
    let (t0, t1) = (
        two_steps("0.004", 600, "0.003"),
        two_steps("0.002", 600, "0.001"),
    );
    let mut link = Link::answered(switching(t0, t1, "17:00"), "16:45:00");
    // T01 600 s x 0.004, T02 300 s x 0.003, T12 720 s x 0.001
    assert_eq!(link.release("17:12:00"), dec("4.02"));
}

#[test]
fn es_configuration_5_change_without_restart() {
    let mut link = Link::answered(crgt(two_steps("0.004", 600, "0.003")), "16:00:00");
    link.send(crgt(two_steps("0.002", 600, "0.001")), "16:15:00");
    // T01 600 s x 0.004, T02 300 s x 0.003, T12 720 s x 0.001
    assert_eq!(link.release("16:27:00"), dec("4.02"));
}

#[test]
fn es_configuration_6_change_with_restart() {
    let mut link = Link::answered(crgt(two_steps("0.004", 600, "0.003")), "16:00:00");
    link.send(crgt(two_steps("0.002", 600, "0.001")).restart(), "16:15:00");
    // T01 600 s x 0.004, T02 300 s x 0.003, T11 600 s x 0.002, T12 120 s x 0.001
    assert_eq!(link.release("16:27:00"), dec("4.62"));
}

#[test]
fn ts_figure_1_tariff_during_set_up() {
    let mut meter = Meter::default();
    meter
        .apply(
            &switching(flat("0.02"), flat("0.01"), "10:00"),
            at("09:57:45"),
        )
        .unwrap();
    meter.answer(at("09:58:00"));
    // T1 120 s x 0.02, T2 180 s x 0.01
    assert_eq!(meter.total(at("10:03:00")).amount, dec("4.20"));
}

/// The total at 12:00 of a call that began at 09:00 at 0.003 a second and had an INFO at 10:30.
fn after_info(message: Message) -> Decimal {
    let mut meter = answered(Meter::default(), crgt(flat("0.003")), "09:00:00");
    meter.apply(&message, at("10:30:00")).unwrap();
    meter.total(at("12:00:00")).amount
}

#[test]
fn ts_figure_2_add_on() {
    // 10800 s x 0.003 + 1.49
    assert_eq!(after_info(add_on("1.49")), dec("33.89"));
}

#[test]
fn ts_figure_3_change_without_restart() {
    // T1 5400 s x 0.003, T22 5400 s x 0.001
    assert_eq!(
        after_info(crgt(two_steps("0.002", 3600, "0.001"))),
        dec("21.60")
    );
}

#[test]
fn ts_figure_4_change_with_restart() {
    // T1 5400 s x 0.003, T21 3600 s x 0.002, T22 1800 s x 0.001
    assert_eq!(
        after_info(crgt(two_steps("0.002", 3600, "0.001")).restart()),
        dec("25.20")
    );
}
