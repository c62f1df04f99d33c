//! Only listed neighbours place calls, and none reaches another's.

use tariffgate_sip::{Flow, Transport};

use super::*;

const ADD_ON: &str = include_str!("../../vectors/pairs/add-on-pulse.xml");

#[test]
fn an_unknown_source_places_no_call() {
    let lab = Setup::new().peer("also_from = ['192.0.2.64/30']").start();
    for unknown in ["192.0.2.99:5060", "192.0.2.2:5061"] {
        lab.invite(unknown, NUMBER, offer()).expect_failure(403);
    }
    lab.circuit_of(77, 2).send(iam(NUMBER));
    let mut misdirected = transfer(
        PSTN,
        iam(NUMBER).on(2.try_into().unwrap()).encode().unwrap(),
    );
    misdirected.dpc = point_code(9);
    lab.engine.handle_transfer(&misdirected, false, lab.now());
    lab.expect_silence();

    let listed = lab.invite("192.0.2.65:7000", NUMBER, offer());
    lab.expect_iam().release(17);
    listed.expect_failure(486);
    lab.finish_one();
}

#[test]
fn a_peer_that_knows_the_dialog_cannot_touch_anothers_call() {
    let lab = two_peers(Setup::new(), "").start();
    let circuit = lab.dial(2, iam(NUMBER));
    let callee = lab.expect_invite(IMS);
    let from = |flow| {
        let mut copy = callee.clone();
        copy.flow = flow;
        copy
    };
    let by_stream = Flow {
        transport: Transport::Tcp,
        ..udp(OTHER)
    };
    let others = [
        (udp(OTHER), 481),
        (by_stream, 481),
        (udp("192.0.2.99:5060"), 403),
    ];
    for (flow, _) in others {
        from(flow).respond(200, offer());
    }
    lab.expect_silence();
    callee.answer(offer());
    circuit.expect(M::CON);
    for (flow, status) in others {
        from(flow).ask("INFO", bare().tariff(ADD_ON), status);
        from(flow).ask("BYE", bare(), status);
    }
    lab.expect_silence();
    callee.bye();
    circuit.expect_release(16);
    assert!(lab.finish_one().total.is_zero());
}

#[test]
fn two_peers_may_use_one_call_id() {
    let lab = two_peers(Setup::new(), "").start();
    let same = || {
        offer()
            .header("Call-ID", "same")
            .header("From", "<tel:+1>;tag=same")
    };
    let first = (lab.invite(IMS, NUMBER, same()), lab.expect_iam());
    let second = (lab.invite(OTHER, NUMBER, same()), lab.expect_iam());
    for (caller, circuit) in [first, second] {
        caller.cancel(bare());
        caller.expect_failure(487);
        circuit.expect_release(16);
        lab.expect_silence();
    }
    assert_eq!(lab.finish().len(), 2);
}

#[test]
fn an_exchange_cannot_touch_anothers_circuit() {
    let lab = two_trunks(Setup::new()).start();
    let (circuit, callee) = lab.call_from_isup(2);
    let foreign = lab.circuit_of(3, 2);
    foreign.send(rel(16));
    foreign.expect(M::UCIC);
    lab.expect_silence();
    callee.bye();
    circuit.expect_release(16);
    lab.finish_one();
}
