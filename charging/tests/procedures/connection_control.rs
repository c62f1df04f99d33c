//! The connection control point, in front of a generation point.

use serde_json::json;
use tariffgate_charging::{ConnectionControlPoint, GenerationPoint, Outcome, Refusal};
use tariffgate_codec_asn1::{Acknowledgement, Message, MessageKind};

use crate::messages::*;

fn control_point() -> ConnectionControlPoint {
    let options = serde_json::from_value(json!({"on_failure": "release"})).unwrap();
    ConnectionControlPoint::new(reference(1, 99), options)
}

struct Chain {
    control: ConnectionControlPoint,
    generation: GenerationPoint,
    ids: std::ops::RangeFrom<u32>,
}

impl Chain {
    /// Gives the acknowledgement if it goes on to a determination point.
    fn deliver(&mut self, message: Message, time: &str) -> Option<Acknowledgement> {
        let response = self
            .generation
            .handle_message(&message, at(time), || self.ids.next().unwrap())
            .unwrap();
        assert_eq!(response.refusal, None);
        self.control
            .handle_acknowledgement(response.acknowledgement, at(time))
            .unwrap()
    }

    fn relay(&mut self, message: Message, time: &str) {
        let relayed = self.control.relay(message.clone()).unwrap();
        assert_eq!(
            &self.deliver(relayed, time).unwrap().destination,
            message.origination()
        );
    }

    fn expect(&mut self, request: Message, time: &str) {
        assert_eq!(
            self.control.poll_transmit(at(time)).as_ref(),
            Some(&request)
        );
        assert_eq!(self.deliver(request, time), None);
        assert_eq!(
            self.control.poll_event().unwrap().outcome,
            Outcome::Accepted
        );
    }
}

#[test]
fn follow_on_connections_are_charged_one_after_another() {
    let mut chain = Chain {
        control: control_point(),
        generation: generation_point(json!({})),
        ids: 500..,
    };
    // The caller hears an announcement, free of charge.
    chain.generation.answer(at("10:00:00"));

    // The first connection is busy.
    chain.relay(crgt(full("9", "9", "0.05")).by(2), "10:00:10");
    chain.control.stop(true).unwrap();
    chain.expect(stop(true, &[2]), "10:00:20");

    // The second is answered, and operator 3 joins it later.
    chain.relay(
        crgt(full("0.01", "0.10", "0.05")).sent_by(reference(2, 2)),
        "10:00:30",
    );
    chain.control.start().unwrap();
    chain.expect(start(&[2]), "10:01:00");
    chain.relay(add_on("1").sent_by(reference(2, 2)), "10:01:30");
    chain.relay(crgt(flat("0.02")).by(3), "10:01:50");
    chain.control.stop(false).unwrap();
    chain.expect(stop(false, &[2, 3]), "10:02:00");

    // 0.05; then 0.10 + 60 s x 0.01 + 1 and 10 s x 0.02
    chain.generation.release(at("10:05:00"));
    assert_eq!(
        chain.generation.meter().total(at("10:05:00")).amount,
        dec("1.95")
    );
}

#[test]
fn only_tariffs_before_the_start_are_delayed() {
    let (mut point, tariff) = (control_point(), crgt(flat("1")).billed());
    assert_eq!(point.relay(tariff.clone()), Ok(tariff.clone().delayed()));
    point.start().unwrap();
    assert_eq!(point.relay(tariff.clone()), Ok(tariff));
}

#[test]
fn it_refuses_an_early_add_on_and_a_seventh_operator() {
    let mut point = control_point();
    assert_eq!(point.relay(add_on("1")), Err(Refusal::AddOnBeforeStart));
    for operator in [1, 2, 3, 4, 5, 6, 1] {
        point.relay(crgt(flat("1")).by(operator)).unwrap();
    }
    assert_eq!(
        point.relay(crgt(flat("1")).by(7)),
        Err(Refusal::TooManyOperators(network(7).operator()))
    );
    assert_eq!(
        point.refuse(&reference(7, 1)),
        Acknowledgement::new(false, reference(1, 99), reference(7, 1))
    );
}

#[test]
fn a_connection_without_tariffs_needs_no_start_or_stop() {
    let mut point = control_point();
    point.start().unwrap();
    point.stop(false).unwrap();
    assert!(point.is_idle());
}

#[test]
fn start_runs_under_tcrga() {
    let mut point = control_point();
    point.relay(crgt(flat("1"))).unwrap();
    point.start().unwrap();
    point.poll_transmit(at("10:00:00")).unwrap();
    assert_eq!(point.poll_timeout(), Some(at("10:00:10")));
    point.handle_timeout(at("10:00:10"));
    let event = point.poll_event().unwrap();
    assert_eq!(
        (event.token, event.outcome, event.release),
        (MessageKind::Start, Outcome::Expired, true)
    );
}
