//! Emergency calls: how they are known, and what sets them apart.

use tariffgate::daemon::Machine;
use tariffgate_engine::config::Config;
use tariffgate_ss7::isup::{Category, ParameterCode};

use super::*;

const TABLE: &str = "[[charging.tariff]]\nprefix = ''\nprice = '1 EUR per second'";

#[test]
fn the_service_urn_and_the_listed_numbers_get_the_category() {
    let settings = "emergency_numbers = ['112', '17']\nemergency_category = 224";
    let route = "[[route]]\nto = ['pstn']
        [[route]]\nto = ['pstn']\nprefix = '17'\nreplace = '+4930555'
        [[route]]\nto = ['pstn']\nprefix = '911'\nreplace = '112'";
    let lab = Setup::new().isup(settings).tables(route).start();
    for (uri, digits, category) in [
        ("urn:service:sos", "112", 224),
        ("URN:Service:SOS.animal-control", "112", 224),
        ("tel:112;phone-context=+33", "112", 224),
        ("sip:+49112@gw", "112", 224),
        ("sip:17@gw", "30555", 224),
        ("sip:911@gw", "112", 224),
        ("sip:110@gw", "110", 10),
        ("sip:1123@gw", "1123", 10),
        ("sip:+33112@gw", "33112", 10),
    ] {
        let sent = iam_for(&lab, "", offer().uri(uri).header("To", format!("<{uri}>")));
        assert_eq!(called(&sent).1, digits, "{uri}");
        assert_eq!(sent.require(), Ok(Category(category)), "{uri}");
    }
    for uri in [
        "urn:service:counseling",
        "urn:service:sosa",
        "urn:service:sos.",
    ] {
        lab.invite(IMS, "", offer().uri(uri)).expect_failure(416);
    }
}

#[test]
fn the_table_does_not_price_an_emergency_call() {
    let lab = Setup::new().tables(TABLE).start();
    for uri in ["urn:service:sos", "tel:110", "tel:115"] {
        let caller = lab.invite(IMS, "", offer().uri(uri));
        let circuit = lab.expect_iam();
        circuit.send(Message::anm());
        caller.ack(&caller.expect(200), bare());
        lab.advance(0.5);
        caller.bye();
        circuit.expect_release(16);
    }
    let circuit = lab.dial(2, iam("112"));
    let callee = lab.expect_invite(IMS);
    assert_eq!(callee.invite.header("Priority"), Some("emergency"));
    callee.answer(offer());
    circuit.expect(M::CON);
    callee.bye();
    circuit.expect_release(16);
    let is_priced: Vec<_> = lab.finish().iter().map(|it| it.unit.is_some()).collect();
    assert_eq!(is_priced, [false, false, true, false]);
}

#[test]
fn emergency_calls_pass_a_limit_that_stops_others() {
    for limit in ["calls = 1", "calls_per_second = 1"] {
        let lab = Setup::new().limits(limit).start();
        lab.call_from_sip();
        lab.invite(IMS, NUMBER, offer()).expect_failure(503);
        iam_for(&lab, "", offer().uri("urn:service:sos.fire"));
        iam_for(&lab, "112", offer());
        invite_for(&lab, iam("112"));
        lab.dial(2, iam(NUMBER)).expect_release(42);

        let lab = Setup::new().limits(limit).sip_i("").start();
        lab.invite(CARRIER, NUMBER, offer());
        lab.expect_invite(IMS);
        lab.invite(CARRIER, NUMBER, offer()).expect_failure(503);
        lab.invite(CARRIER, "gateway", offer().isup(&iam("112")));
        assert_eq!(
            lab.expect_invite(IMS).invite.header("Priority"),
            Some("emergency")
        );
    }
}

#[test]
fn an_emergency_call_is_taken_under_overload() {
    let lab = Lab::new();
    let late = iam("112").on(2.try_into().unwrap()).encode().unwrap();
    (lab.engine).handle_transfer(&transfer(PSTN, late), true, lab.now());
    lab.expect_invite(IMS);
}

#[test]
fn a_flood_of_emergency_calls_is_limited_too() {
    let lab = Setup::new().limits("calls_per_second = 1").start();
    (0..101).for_each(|_| drop(iam_for(&lab, "112", offer())));
    lab.invite(IMS, "112", offer()).expect_failure(503);

    let lab = Setup::new().limits("calls = 1").sip_i("").start();
    for _ in 0..101 {
        lab.invite(IMS, "112", offer());
        lab.expect_invite(CARRIER);
    }
    lab.invite(IMS, "112", offer()).expect_failure(503);
}

#[test]
fn neither_min_digits_nor_a_closed_user_group_stops_an_emergency_call() {
    let lab = Setup::new().trunk("min_digits = 6").start();
    lab.dial(2, iam("115")).expect_release(28);
    let mut closed = iam("112");
    closed.push_raw(ParameterCode::OPTIONAL_FORWARD_CALL_INDICATORS, &[3]);
    assert_eq!(
        invite_for(&lab, closed).uri().unwrap().user().unwrap(),
        "112"
    );
}

#[test]
fn an_emergency_number_is_written_as_it_is_dialled() {
    for number in ["", "+49112", "sos"] {
        let text = Setup::new()
            .isup(&format!("emergency_numbers = ['{number}']"))
            .text();
        let error = Config::parse(&text, None, &Machine).err().unwrap();
        assert!(error.to_string().contains("in digits"), "{error}");
    }
    let lab = Setup::new().isup("emergency_numbers = []").start();
    lab.invite(IMS, "", offer().uri("urn:service:sos"))
        .expect_failure(404);
}
