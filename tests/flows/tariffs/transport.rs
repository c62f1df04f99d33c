//! Segments, instruction indicators and the errors of application transport.

use tariffgate_codec_asn1::{CurrencySubtariff, Tariff};
use tariffgate_ss7::apm::{Context, Data, Instructions};
use tariffgate_ss7::isup::ParameterCode;

use super::prelude::*;

/// A tariff too long for one ISUP message. It costs 0.111111 to set up, and 0.100001 a second.
fn longest() -> Message {
    let half = Tariff::<CurrencySubtariff> {
        subtariffs: cyclic(&[per_second("0.100001", 33_000); 4]).subtariffs,
        ..full("0", "0.111111", "0.222222")
    };
    let message = switching(half, half, "18:00");
    assert!(message.encode().len() > 245);
    message.sent_by(reference(1, u32::MAX))
}

fn asking(release_call: bool, send_notification: bool) -> Instructions {
    Instructions {
        release_call,
        send_notification,
    }
}

#[test]
fn an_answer_waits_for_the_later_segments_of_its_tariff() {
    let lab = Lab::new();
    let (caller, circuit) = lab.calling_from_sip(offer());
    circuit.charge_in(Isup::anm(), &longest());
    assert_eq!(caller.told(200), [longest()]);
    lab.advance(1.0);
    clear_to_sip(&circuit, &caller);
    lab.bill("0.211112");
}

#[test]
fn a_long_tariff_goes_to_the_exchange_in_segments() {
    let lab = Lab::new();
    let (circuit, callee) = lab.calling_from_isup();
    callee.answer(offer().tariff(&xml(&longest())));
    let con = circuit.expect(M::CON);
    assert_eq!(con.message.segments().next().unwrap().unwrap().remaining, 1);
    assert_eq!(requests_in(&con), [longest()]);
    circuit.acknowledge(&longest(), true);
    lab.advance(1.0);
    clear_to_sip(&circuit, &callee);
    lab.bill("0.211112");
}

#[test]
fn requests_ask_for_what_the_provider_option_says_and_acknowledgements_for_nothing() {
    // Octet 2 of the parameter. In the compatibility information (Q.763 3.33 and 3.41), "pass on not
    // possible" is 0 for "release call".
    for (option, octet, release) in [
        ("", 0x80, false),
        (RELEASE, 0x81, true),
        ("send_notification = true", 0x82, false),
    ] {
        let lab = Setup::new().charging(option).start();
        let (circuit, callee) = lab.call_from_isup(2);
        let check = |apm: Got, octet: u8, release: bool| {
            let raw = |code| apm.message.raw(code).unwrap();
            assert_eq!(
                raw(ParameterCode::APPLICATION_TRANSPORT)[..3],
                [0x83, octet, 0xC0]
            );
            assert_eq!(raw(ParameterCode(0x38))[0] & 0x10 == 0, release);
            let parameters = raw(ParameterCode(0x39));
            assert_eq!((parameters[0], parameters[1] & 0x60 == 0), (0x78, release));
        };
        callee.inform(&add_on("1"));
        check(circuit.expect(M::APM), octet, release);
        circuit.acknowledge(&add_on("1"), true);
        circuit.send_with(Isup::apm(), &add_on("1").encode());
        check(circuit.expect(M::APM), 0x80, false);
        clear_to_sip(&circuit, &callee);
        lab.bill("1");
    }
}

#[test]
fn a_lost_segment_is_a_charging_error() {
    for (option, release_call, cause) in [
        ("", false, None),
        (RELEASE, false, Some(31)),
        ("", true, Some(111)),
    ] {
        let lab = Setup::new().charging(option).start();
        let (caller, circuit) = lab.call_from_sip();
        let data = Data::new(
            Context::CHARGING,
            asking(release_call, true),
            longest().encode(),
        );
        let first = data
            .segments(1, 200, 200)
            .unwrap()
            .into_iter()
            .next()
            .unwrap();
        circuit.send(Isup::apm().with(&first));
        lab.advance(18.0);
        assert_eq!(circuit.expect(M::APM).data[0].octets[..], [0x83, 0x82]);
        match cause {
            None => clear_to_sip(&circuit, &caller),
            Some(cause) => {
                circuit.expect_release(cause);
                caller.accept("BYE");
            }
        }
        assert_noted(&lab.bill("0"), "incomplete");
    }
}

#[test]
fn another_applications_data_is_no_charging_error() {
    let lab = Setup::new().charging(RELEASE).start();
    let (caller, circuit) = lab.call_from_sip();
    circuit.send_data(
        Isup::apm(),
        &Data::new(Context(1), asking(false, true), vec![1, 2]),
    );
    assert_eq!(circuit.expect(M::APM).data[0].octets[..], [0x81, 0x81]);
    clear_to_sip(&circuit, &caller);
    assert_eq!(notes(&lab.bill("0")), [""; 0]);
}

#[test]
fn an_exchange_without_the_charging_ase_is_a_charging_error() {
    for option in ["", RELEASE] {
        let lab = Setup::new().charging(option).start();
        let (circuit, callee) = lab.call_from_isup(2);
        callee.inform(&add_on("1"));
        circuit.request_in(M::APM);
        let notification = Data::new(
            Context::ERROR_HANDLING,
            asking(false, false),
            vec![0x83, 0x81],
        );
        circuit.send_data(Isup::apm(), &notification);
        match option {
            "" => clear_to_sip(&circuit, &callee),
            _ => drop(expect_cut_off(&circuit, &callee)),
        }
        let record = lab.bill("0");
        assert_noted(&record, "could not deliver");
        assert_eq!(fates(&record), [Outcome::NotAccepted]);
    }
}

#[test]
fn a_national_crg_and_a_tariff_in_a_second_anm_are_noted() {
    let lab = Lab::new();
    let (caller, circuit) = lab.call_from_sip();
    circuit.send_octets(&[0x31, 0]);
    while circuit
        .next()
        .is_some_and(|got| got.message.kind() == M::CFN)
    {}
    circuit.send_with(Isup::anm(), &add_on("1").encode());
    clear_to_sip(&circuit, &caller);
    let record = lab.bill("0");
    assert_noted(&record, "CRG was not acted on");
    assert_noted(&record, "ANM was not acted on");
}
