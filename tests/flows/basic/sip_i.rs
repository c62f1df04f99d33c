//! A trunk whose ISUP is in SIP bodies (Q.1912.5 profile C).

use tariffgate_ss7::apm::{Context, Data, Instructions};
use tariffgate_ss7::isup::*;

use super::*;

const TARIFF: &str = include_str!("../../vectors/pairs/currency-per-second.hex");
const TARIFF_XML: &str = include_str!("../../vectors/pairs/currency-per-second.xml");

fn start() -> Lab {
    Setup::new().sip_i("").start()
}

fn at(port: u16) -> Extra {
    bare().sdp(&sdp(port, "18", "a=label:untouched"))
}

#[track_caller]
fn assert_relayed(message: &sip::Message, port: u16) {
    assert_eq!(sdp_in(message), Some(sdp(port, "18", "a=label:untouched")));
}

#[track_caller]
fn only(message: &sip::Message, kind: M) -> Message {
    let mut messages = isup_in(message);
    assert_eq!(
        messages.iter().map(Message::kind).collect::<Vec<_>>(),
        [kind]
    );
    messages.remove(0)
}

/// An answered call from the peer to the carrier.
fn outwards(lab: &Lab) -> (Dialog, Dialog) {
    let caller = lab.invite(IMS, NUMBER, at(4000));
    let carrier = lab.expect_invite(CARRIER);
    assert_relayed(&carrier.invite, 4000);
    assert_eq!(
        called(&only(&carrier.invite, M::IAM)),
        (3, "30123456".into())
    );
    carrier.respond(180, bare().isup(&ringing()));
    caller.expect(180);
    carrier.answer(at(5000).isup(&Message::anm()));
    let ok = caller.expect(200);
    assert_relayed(&ok, 5000);
    assert_eq!(isup_in(&ok), []);
    caller.ack(&ok, bare());
    (caller, carrier)
}

#[test]
fn a_call_to_the_carrier_ends_from_either_side() {
    let lab = start();
    let (caller, carrier) = outwards(&lab);
    caller.bye();
    assert_eq!(
        only(&carrier.accept("BYE"), M::REL)
            .require::<Cause>()
            .unwrap()
            .value,
        16
    );

    let (caller, carrier) = outwards(&lab);
    only(&carrier.ask("BYE", bare().isup(&rel(31)), 200), M::RLC);
    assert_eq!(cause_in(&caller.accept("BYE")), Some(31));
    assert!(lab.finish().iter().all(|it| it.details.circuit.is_none()));
}

#[test]
fn a_call_from_the_carrier_has_isup_in_each_response() {
    let lab = start();
    let carrier = lab.invite(CARRIER, NUMBER, at(5000).isup(&iam("30999")));
    let callee = lab.expect_invite(IMS);
    assert_eq!(callee.invite.uri().unwrap().number().unwrap(), NUMBER);
    assert_relayed(&callee.invite, 5000);
    assert_eq!(isup_in(&callee.invite), []);
    callee.respond(180, bare());
    only(&carrier.expect(180), M::ACM);
    callee.answer(at(4000));
    let ok = carrier.expect(200);
    only(&ok, M::ANM);
    assert_relayed(&ok, 4000);
    carrier.ack(&ok, bare());
    callee.bye();
    only(&carrier.accept("BYE"), M::REL);

    let carrier = lab.invite(CARRIER, NUMBER, at(5000));
    lab.expect_invite(IMS).reject(486, bare());
    assert_eq!(
        only(&carrier.expect_failure(486), M::REL)
            .require::<Cause>()
            .unwrap()
            .value,
        17
    );

    let carrier = lab.invite(CARRIER, NUMBER, at(5000).isup(&iam(NUMBER)));
    let callee = lab.expect_invite(IMS);
    callee.respond(100, bare());
    carrier.cancel(bare());
    carrier.expect_failure(487);
    callee.expect_cancel();
    assert_eq!(lab.finish().len(), 3);
}

#[test]
fn responses_without_isup_stand_for_it_and_a_rel_decides_the_cause() {
    let lab = start();
    for (extra, status) in [(bare(), 480), (bare().isup(&rel(17)), 486)] {
        let caller = lab.invite(IMS, NUMBER, at(4000));
        let carrier = lab.expect_invite(CARRIER);
        carrier.respond(183, at(5000));
        assert_relayed(&caller.expect(183), 5000);
        carrier.respond(180, bare());
        caller.expect(180);
        carrier.reject(480, extra);
        caller.expect_failure(status);
    }
    lab.finish();
}

#[test]
fn a_carrier_without_a_circuit_is_not_asked_again() {
    let lab = start();
    let caller = lab.invite(IMS, NUMBER, at(4000));
    lab.expect_invite(CARRIER)
        .reject(503, bare().isup(&rel(44)));
    assert_eq!(cause_in(&caller.expect_failure(503)), Some(44));
    lab.finish_one();
}

#[test]
fn a_call_leaves_a_silent_carrier_for_circuits() {
    let lab = two_trunks(Setup::new().sip_i("")).start();
    let caller = lab.invite(IMS, NUMBER, offer());
    lab.expect_invite(CARRIER);
    lab.advance(4.0);
    let circuit = lab.expect_iam_at(3);
    circuit.send(ringing());
    assert_sdp_has(&caller.expect(180), "c=IN IP4 192.0.2.10");
    circuit.release(19);
    caller.expect_failure(480);
    lab.finish_one();
}

#[test]
fn a_call_that_leaves_its_circuit_for_the_carrier_leaves_its_sdp_too() {
    let route = "[[route]]\nprefix = '+'\nto = ['spare', 'pstn']";
    let lab = two_trunks(Setup::new().sip_i("")).tables(route).start();
    let caller = lab.invite(IMS, NUMBER, offer());
    (0..3).for_each(|_| lab.expect_iam_at(3).release(44));
    let carrier = lab.expect_invite(CARRIER);
    carrier.respond(180, bare());
    assert_eq!(sdp_in(&caller.expect(180)), None);
    carrier.reject(486, bare());
    caller.expect_failure(486);
    lab.finish_one();
}

#[test]
fn later_offers_are_passed_through_with_their_outcome() {
    let lab = start();
    let (caller, carrier) = outwards(&lab);
    for (from, to, method) in [(&caller, &carrier, "INVITE"), (&carrier, &caller, "UPDATE")] {
        for status in [200, 488] {
            from.request(method, at(4002));
            let request = to.expect(method);
            assert_relayed(&request, 4002);
            to.reply(&request, status, at(5002));
            let response = from.expect(status);
            if status == 200 {
                assert_relayed(&response, 5002);
            }
            if method == "INVITE" {
                to.expect("ACK");
                from.ack(&response, bare());
            }
        }
    }
    carrier.request("INVITE", bare());
    caller.reply(&caller.expect("INVITE"), 200, at(4004));
    let ok = carrier.expect(200);
    assert_relayed(&ok, 4004);
    carrier.ack(&ok, at(5004));
    assert_relayed(&caller.expect("ACK"), 5004);
    caller.bye();
    carrier.accept("BYE");
    lab.finish_one();
}

#[test]
fn without_an_offer_the_answer_finds_its_way_back() {
    for (caller_has_100rel, carrier_uses_it) in [(false, false), (true, false), (true, true)] {
        let lab = start();
        let extra = if caller_has_100rel {
            bare().rel100()
        } else {
            bare()
        };
        let caller = lab.invite(IMS, NUMBER, extra);
        let carrier = lab.expect_invite(CARRIER);
        assert_eq!(carrier.invite.supports("100rel"), caller_has_100rel);
        match carrier_uses_it {
            true => carrier.respond_reliably(180, at(5000).isup(&ringing())),
            false => carrier.respond(180, at(5000).isup(&ringing())),
        };
        let ringing = caller.expect(180);
        if caller_has_100rel {
            assert_relayed(&ringing, 5000);
            caller.prack(&ringing, at(4000));
        }
        if carrier_uses_it {
            assert_relayed(&carrier.accept("PRACK"), 4000);
            carrier.answer(bare());
            caller.ack(&caller.expect(200), bare());
        } else {
            carrier.respond(200, at(5000));
            let ok = caller.expect(200);
            caller.ack(&ok, if caller_has_100rel { bare() } else { at(4000) });
            assert_relayed(&carrier.expect("ACK"), 4000);
        }
        caller.bye();
        carrier.accept("BYE");
        lab.finish_one();
    }
}

#[test]
fn an_offer_that_means_no_progress_in_isup_still_reaches_the_caller() {
    let lab = start();
    let carrier = lab.invite(CARRIER, NUMBER, bare().rel100().isup(&iam(NUMBER)));
    let callee = lab.expect_invite(IMS);
    callee.respond(180, bare());
    carrier.expect(180);
    callee.respond_reliably(183, at(4000).header("P-Early-Media", "inactive"));
    carrier.prack(&carrier.expect(183), at(5000));
    assert_relayed(&callee.accept("PRACK"), 5000);
    callee.reject(486, bare());
    carrier.expect_failure(486);
    lab.finish_one();
}

#[test]
fn the_carriers_tariff_is_taken_from_an_18x_the_200_or_an_info() {
    let data = Data::new(
        Context::CHARGING,
        Instructions::default(),
        hex::decode(TARIFF.trim()).unwrap(),
    );
    let with_tariff = |message: Message| message.with(&data.unsegmented());
    for place in [M::ACM, M::ANM, M::APM] {
        let lab = start();
        let put = |it: Message| {
            if it.kind() == place {
                with_tariff(it)
            } else {
                it
            }
        };
        let caller = lab.invite(IMS, NUMBER, at(4000));
        let carrier = lab.expect_invite(CARRIER);
        let acknowledged = |kind| {
            if kind == place {
                assert_eq!(only(&carrier.accept("INFO"), M::APM).segments().count(), 1);
            }
        };
        carrier.respond(180, bare().isup(&put(ringing())));
        acknowledged(M::ACM);
        caller.expect(180);
        carrier.answer(at(5000).isup(&put(Message::anm())));
        acknowledged(M::ANM);
        let mut last = caller.expect(200);
        caller.ack(&last, bare());
        if place == M::APM {
            carrier.ask("INFO", bare().isup(&put(Message::apm())), 200);
            acknowledged(M::APM);
            last = caller.accept("INFO");
        }
        assert_eq!(bodies(&last, SCI).len(), 1);
        lab.advance(60.0);
        caller.bye();
        carrier.accept("BYE");
        // 0.10 to connect, and 0.0025 a second.
        assert_eq!(lab.finish_one().total, "0.25".parse().unwrap());
    }
}

#[test]
fn an_acm_after_a_response_without_isup_brings_its_tariff() {
    let ber = hex::decode(TARIFF.trim()).unwrap();
    let data = Data::new(Context::CHARGING, Instructions::default(), ber);
    for status in [180, 183] {
        let lab = start();
        let caller = lab.invite(IMS, NUMBER, at(4000));
        let carrier = lab.expect_invite(CARRIER);
        carrier.respond(status, bare());
        caller.expect(status);
        // Past T7, which the response has stopped.
        lab.advance(40.0);
        carrier.respond(180, bare().isup(&ringing().with(&data.unsegmented())));
        only(&carrier.accept("INFO"), M::APM);
        // The lab leaves out a second 180, as an exact repeat.
        if status == 183 {
            caller.expect(180);
        }
        carrier.answer(at(5000).isup(&Message::anm()));
        let ok = caller.expect(200);
        assert_eq!(bodies(&ok, SCI).len(), 1);
        caller.ack(&ok, bare());
        lab.advance(60.0);
        caller.bye();
        carrier.accept("BYE");
        assert_eq!(lab.finish_one().total, "0.25".parse().unwrap());
    }
}

#[test]
fn a_losing_forks_tariff_is_reported_and_falls_under_the_provider_option() {
    let ber = hex::decode(TARIFF.trim()).unwrap();
    let data = Data::new(Context::CHARGING, Instructions::default(), ber);
    let lab = Setup::new()
        .sip_i("")
        .charging("on_failure = 'release'")
        .start();
    let caller = lab.invite(IMS, NUMBER, at(4000));
    let loser = lab.expect_invite(CARRIER);
    loser.respond(180, bare().isup(&ringing().with(&data.unsegmented())));
    loser.accept("INFO");
    caller.expect(180);
    let winner = loser.fork("other");
    winner.answer(at(5000));
    winner.accept("BYE");
    let warning = caller.expect_failure(480);
    assert!(
        warning
            .header("Warning")
            .unwrap()
            .contains("did not answer")
    );
    assert_eq!(lab.finish_one().answer, None);
}

#[test]
fn the_peers_tariff_goes_to_the_carrier_in_an_18x_the_200_or_an_info() {
    for place in ["180", "200", "INFO"] {
        let lab = start();
        let put = |here, it: Extra| {
            if here == place {
                it.tariff(TARIFF_XML)
            } else {
                it
            }
        };
        let carrier = lab.invite(CARRIER, NUMBER, at(5000).isup(&iam(NUMBER)));
        let callee = lab.expect_invite(IMS);
        callee.respond(180, put("180", bare()));
        let mut sent = vec![carrier.expect(180)];
        if place == "180" {
            callee.reject(486, bare());
            lab.advance(0.5);
            carrier.expect_failure(486);
        } else {
            callee.answer(put("200", at(4000)));
            sent.push(carrier.expect(200));
            carrier.ack(&sent[1], bare());
            callee.ask("INFO", put("INFO", bare()), 200);
            sent.extend((place == "INFO").then(|| carrier.accept("INFO")));
            carrier.bye();
            callee.accept("BYE");
        }
        let carrying = isup_in(sent.last().unwrap()).remove(0);
        let segment = carrying.segments().next().unwrap().unwrap();
        assert_eq!(hex::encode_upper(segment.octets), TARIFF.trim());
        lab.finish_one();
    }
}

#[test]
fn a_withheld_number_stays_so_whichever_layer_says_it() {
    let lab = start();
    let from = || {
        offer()
            .header("From", "<tel:+4989777123>;tag=a")
            .header("Privacy", "id")
    };
    let open = iam(NUMBER).with(&CallingNumber(national("89777123")));
    for (caller, callee, extra) in [
        (CARRIER, IMS, from().isup(&open)),
        (CARRIER, IMS, from()),
        (IMS, CARRIER, from()),
        (
            IMS,
            CARRIER,
            offer()
                .header("From", "<sip:Anonymous@ims.example>;tag=a")
                .header("P-Asserted-Identity", "<tel:+4989777123>"),
        ),
        (
            CARRIER,
            IMS,
            from()
                .header("Diversion", "<tel:+4989777123>;privacy=full")
                .isup(&open.clone().with(&RedirectingNumber(national("89777123")))),
        ),
    ] {
        let caller = lab.invite(caller, NUMBER, extra);
        let callee = lab.expect_invite(callee);
        assert!(!text(&callee.invite).contains("89777123"));
        assert!(callee.invite.header("From").unwrap().contains("anonymous"));
        for iam in isup_in(&callee.invite) {
            assert_eq!(iam.get::<CallingNumber>(), Ok(None));
        }
        callee.reject(486, bare());
        caller.expect_failure(486);
    }
    // The fourth number was only asserted, by a peer that is not trusted.
    let recorded = (lab.finish().into_iter()).map(|it| it.details.calling.is_some());
    assert_eq!(
        recorded.collect::<Vec<_>>(),
        [true, true, true, false, true]
    );
}

#[test]
fn the_invite_limits_the_hops_and_no_cot_is_awaited() {
    let lab = start();
    let mut connection = NatureOfConnection::default();
    connection.continuity_check = ContinuityCheck::PREVIOUS_CIRCUIT;
    let extra = offer()
        .header("Max-Forwards", 5)
        .isup(&iam(NUMBER).with(&connection));
    let carrier = lab.invite(CARRIER, NUMBER, extra);
    let callee = lab.expect_invite(IMS);
    assert_eq!(callee.invite.max_forwards(), Some(4));
    callee.reject(486, bare());
    carrier.expect_failure(486);
    lab.finish_one();
}

#[test]
fn isup_that_is_broken_or_from_a_plain_peer_is_refused() {
    let lab = start();
    let broken = || bare().part(sip::Part::new(ISUP, vec![0x01, 0x00]));
    lab.invite(CARRIER, NUMBER, broken()).expect_failure(400);
    lab.invite(IMS, NUMBER, offer().isup(&iam(NUMBER)))
        .expect_failure(415);
    let (caller, carrier) = outwards(&lab);
    carrier.ask("INFO", broken(), 400);
    caller.ask("INFO", bare().isup(&rel(16)), 415);
    caller.bye();
    carrier.accept("BYE");
    assert_eq!(lab.finish().len(), 3);
}
