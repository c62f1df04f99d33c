//! Ringing tone and key presses.

use tariffgate_sip::Part;

use super::*;

const TARIFF: &str = include_str!("../../vectors/pairs/currency-per-second.hex");

fn signals(lab: &Lab) -> Vec<String> {
    lab.advance(0.0);
    std::mem::take(&mut lab.media.borrow_mut().signals)
}

fn key(signal: &str) -> Extra {
    let body = format!("Signal={signal}\r\nDuration=160\r\n");
    bare().part(Part::new("application/dtmf-relay", body))
}

fn plain_key(signal: &str) -> Extra {
    bare().part(Part::new("application/dtmf", signal.to_owned()))
}

fn ringing_call(lab: &Lab) -> (Circuit, Dialog) {
    let (circuit, callee) = (lab.dial(2, iam(NUMBER)), lab.expect_invite(IMS));
    callee.respond(180, bare());
    circuit.expect(M::ACM);
    assert_eq!(signals(lab), ["G/rt"]);
    (circuit, callee)
}

#[test]
fn ringing_tone_plays_until_early_media_the_answer_or_the_release() {
    let lab = Setup::new().mgcp().start();
    let (circuit, callee) = ringing_call(&lab);
    callee.respond(183, offer());
    circuit.expect(M::CPG);
    assert_eq!(signals(&lab), [""]);
    callee.respond(180, bare());
    callee.reject(486, bare());
    circuit.expect_release(17);
    assert_eq!(signals(&lab), [""; 0]);

    let (circuit, callee) = ringing_call(&lab);
    callee.answer(offer());
    circuit.expect(M::ANM);
    assert_eq!(signals(&lab), [""]);
    callee.bye();
    circuit.expect_release(16);

    let (circuit, callee) = ringing_call(&lab);
    circuit.release(16);
    callee.expect_cancel();
    assert_eq!(signals(&lab), [""]);
    lab.finish();
}

#[test]
fn no_ringing_tone_plays_over_early_media_or_towards_a_called_exchange() {
    let lab = Setup::new().mgcp().start();
    let (caller, outgoing) = lab.call_from_sip();
    caller.bye();
    outgoing.expect_release(16);
    let (circuit, callee) = (lab.dial(2, iam(NUMBER)), lab.expect_invite(IMS));
    callee.respond(180, offer());
    circuit.expect(M::ACM);
    callee.reject(486, bare());
    circuit.expect_release(17);
    assert_eq!(signals(&lab), [""; 0]);
    lab.finish();
}

#[test]
fn a_media_gateway_without_signals_loses_no_call() {
    let lab = Setup::new().mgcp().start();
    lab.media.borrow_mut().refuses = Some("RQNT");
    let (circuit, callee) = lab.call_from_isup(2);
    callee.ask("INFO", key("5"), 200);
    lab.advance(60.0);
    assert_eq!(signals(&lab), ["G/rt", "", "D/5"]);
    callee.bye();
    circuit.expect_release(16);
    lab.finish_one();
}

#[test]
fn keys_are_played_in_order_and_each_has_its_time() {
    let lab = Setup::new().mgcp().start();
    let (caller, circuit) = lab.call_from_sip();
    for extra in [
        key("5"),
        key(" *"),
        key("11"),
        plain_key("d"),
        plain_key("0\r\n"),
    ] {
        caller.ask("INFO", extra, 200);
    }
    assert_eq!(signals(&lab), ["D/5"]);
    lab.advance(1.0);
    assert_eq!(signals(&lab), ["D/*", "D/#", "D/D", "D/0"]);
    for wrong in ["", "16", "5, G/rt"] {
        caller.ask("INFO", key(wrong), 400);
    }
    caller.bye();
    circuit.expect_release(16);
    lab.finish_one();
    assert_eq!(signals(&lab), [""; 0]);
}

#[test]
fn a_key_is_refused_where_nothing_could_play_it() {
    let lab = Lab::new();
    let (caller, circuit) = lab.call_from_sip();
    caller.ask("INFO", key("5"), 415);
    caller.bye();
    circuit.expect_release(16);
    lab.finish_one();
}

#[test]
fn keys_cross_a_sip_i_trunk_both_ways_and_never_beside_a_tariff() {
    let lab = Setup::new().sip_i("").start();
    let (caller, carrier) = (lab.invite(IMS, NUMBER, offer()), lab.expect_invite(CARRIER));
    carrier.answer(offer().isup(&Message::anm()));
    caller.ack(&caller.expect(200), bare());
    caller.ask("INFO", plain_key("#"), 200);
    assert_eq!(bodies(&carrier.accept("INFO"), "application/dtmf"), ["#"]);

    carrier.ask("INFO", key("1"), 200);
    carrier.ask("INFO", key("2"), 200);
    let first = caller.expect("INFO");
    assert!(text(&first).contains("Signal=1"));
    carrier.ask("INFO", bare().isup(&apm_with_tariff()), 200);
    assert_eq!(isup_in(&carrier.accept("INFO")).len(), 1);
    caller.expect_nothing();
    caller.reply(&first, 415, bare());
    let tariff = caller.expect("INFO");
    assert_eq!(bodies(&tariff, tariffgate_mapping::MEDIA_TYPE).len(), 1);
    caller.expect_nothing();
    caller.reply(&tariff, 200, bare());
    assert!(text(&caller.accept("INFO")).contains("Signal=2"));
    caller.bye();
    carrier.accept("BYE");
    lab.finish_one();
}

fn apm_with_tariff() -> Message {
    use tariffgate_ss7::apm::{Context, Data, Instructions};
    let ber = hex::decode(TARIFF.split_whitespace().collect::<String>()).unwrap();
    let data = Data::new(Context::CHARGING, Instructions::default(), ber);
    Message::apm().with(&data.unsegmented())
}
