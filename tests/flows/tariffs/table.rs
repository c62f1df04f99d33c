//! The gateway as the determination point (ES 201 296 clause 6.1).

use tariffgate_charging::Meter;

use super::prelude::*;

/// 0.02 a second from 11:15 to 11:45 in Berlin, which is 10:15 to 10:45 GMT, and otherwise 0.01.
fn priced() -> Setup {
    Setup::new().tables(
        "[[charging.tariff]]
        prefix = '+4930'
        price = '0.01 EUR per second'
        setup = '0.50 EUR'
        attempt = '0.10 EUR'
        time_zone = 'Europe/Berlin'
        [[charging.tariff.band]]
        from = '11:15'
        to = '11:45'
        price = '0.02 EUR per second'",
    )
}

/// An hour from 10:00: 0.5 + 900 x 0.01 + 1800 x 0.02 + 900 x 0.01.
const HOUR: &str = "54.5";

/// Lets the hour pass, and meters what the caller is sent in it.
fn follow(lab: &Lab, first: &Message, mut next: impl FnMut() -> Option<Message>) {
    let mut meter = Meter::default();
    meter.apply(first, lab.now().utc).unwrap();
    meter.answer(lab.now().utc);
    for _ in 0..720 {
        lab.advance(5.0);
        if let Some(message) = next() {
            meter.apply(&message, lab.now().utc).unwrap();
        }
    }
    assert_eq!(meter.total(lab.now().utc).amount, dec(HOUR));
}

#[test]
fn a_sip_caller_follows_the_table_across_switch_overs() {
    let lab = priced().start();
    let (caller, circuit) = lab.calling_from_sip(offer().rel100());
    let first = caller.told(183).remove(0);
    assert_eq!(first.origination().network.to_string(), "0.2.262.9.1");
    circuit.send(Isup::anm());
    caller.told(200);
    follow(&lab, &first, || {
        tariffs_in(&caller.confirm(caller.next()?)).pop()
    });
    clear_to_sip(&circuit, &caller);
    lab.bill(HOUR);
}

#[test]
fn a_calling_exchange_follows_the_table_across_switch_overs() {
    let lab = priced().start();
    let (circuit, callee) = lab.calling_from_isup();
    let first = circuit.take_request(M::APM);
    callee.answer(offer());
    circuit.expect(M::CON);
    follow(&lab, &first, || {
        let request = requests_in(&circuit.next()?).remove(0);
        assert_eq!(request.destination(), Some(&b_of(&first)));
        circuit.acknowledge(&request, true);
        Some(request)
    });
    clear_to_sip(&circuit, &callee);
    lab.bill(HOUR);
}

#[test]
fn a_platforms_own_tariff_is_refused_or_added_to_the_tables() {
    for (beside, status, total) in [("refuse", 400, "0.51"), ("add", 200, "1.51")] {
        let lab = priced()
            .charging(&format!("beside_table = '{beside}'"))
            .start();
        let (circuit, callee) = lab.calling_from_isup();
        circuit.take_request(M::APM);
        callee.answer(offer());
        circuit.expect(M::CON);
        callee.ask("INFO", body(&add_on("1")), status);
        if status == 200 {
            circuit.take_request(M::APM);
        }
        clear_to_sip(&circuit, &callee);
        lab.bill(total);
    }
}

#[test]
fn a_call_whose_next_tariff_cannot_be_recorded_is_released() {
    let lab = priced().start();
    let (caller, circuit) = lab.calling_from_sip(offer());
    circuit.send(Isup::anm());
    caller.told(200);
    lab.journal.set_full(true);
    lab.advance(960.0);
    expect_cut_off(&circuit, &caller);
    lab.journal.set_full(false);
    // 0.5 + 900 x 0.01 + 60 x 0.02
    assert_eq!(refusals(&lab.bill("10.7")), ["not-recorded"]);
}

#[test]
fn a_national_number_has_one_price_in_both_its_spellings() {
    for (prefix, dialled) in [("+49900", "9001"), ("900", "+499001"), ("+49", "9001")] {
        let tables = format!(
            "[[charging.tariff]]\nprefix = '{prefix}'\nprice = '2 EUR once'\n\
             [[charging.tariff]]\nprefix = ''\nprice = '1 EUR once'"
        );
        let lab = Setup::new()
            .isup("country_code = 49")
            .tables(&tables)
            .start();
        let caller = lab.invite(IMS, dialled, offer());
        let circuit = lab.expect_iam();
        circuit.send(Isup::anm());
        caller.told(200);
        lab.advance(1.0);
        clear_to_sip(&circuit, &caller);
        lab.bill("2");
    }
}
