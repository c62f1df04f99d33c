//! The gateway as the determination point (ES 201 296 clause 6.1).

use tariffgate_charging::Meter;
use tariffgate_engine::call::Reach;
use tariffgate_ss7::isup::{CalledNumber, NatureOfAddress, SubsequentNumber};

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

/// Adds a table in which the nth prefix costs n EUR, and a route for each (prefix, replace).
fn with_table(setup: Setup, prefixes: &[&str], routes: &[(&str, &str)], to: &str) -> Lab {
    let rows = (1..).zip(prefixes).map(|(price, prefix)| {
        format!("[[charging.tariff]]\nprefix = '{prefix}'\nprice = '{price} EUR once'\n")
    });
    let routes = routes.iter().map(|(prefix, replace)| {
        format!("[[route]]\nprefix = '{prefix}'\nreplace = '{replace}'\nto = [{to}]\n")
    });
    (setup.tables(&rows.chain(routes).collect::<String>())).start()
}

/// The prefix whose price the only call was billed.
fn billed<'a>(lab: &Lab, prefixes: &[&'a str]) -> Option<&'a str> {
    let total = lab.finish_one().total;
    let mut prices = (1..).zip(prefixes);
    let found = prices.find(|(price, _)| dec(&format!("{price}")) == total);
    assert!(found.is_some() || total == dec("0"), "{total}");
    found.map(|(_, prefix)| *prefix)
}

fn answer_at(lab: &Lab, far: u16, dialled: &str) {
    let caller = lab.invite(IMS, dialled, offer());
    let circuit = lab.expect_iam_at(far);
    circuit.send(Isup::anm());
    caller.told(200);
    lab.advance(1.0);
    clear_to_sip(&circuit, &caller);
}

/// The prefix that prices a call from SIP.
fn prefix_for<'a>(
    setup: Setup,
    prefixes: &[&'a str],
    routes: &[(&str, &str)],
    dialled: &str,
) -> Option<&'a str> {
    let lab = with_table(setup, prefixes, routes, "'pstn'");
    answer_at(&lab, PSTN, dialled);
    billed(&lab, prefixes)
}

#[test]
fn the_number_that_a_route_makes_is_priced() {
    let table = ["", "+49", "+49900", "+33", "+49331", "00", "0"];
    for (route, dialled, prefix) in [
        (("00", "+"), "0033199001234", "+33"),
        (("00", "+"), "00499001234", "+49900"),
        (("00", "+"), "0044123456", "00"),
        (("0", "+49"), "09001234", "+49900"),
        (("0", ""), "09001234", "+49900"),
        (("", "+"), "33199001234", "+33"),
        (("", "+4930"), "9001234", "+49"),
        (("", "900"), "1234567", "+49900"),
        (("", "9005"), "1234567", "+49900"),
        (("+49", "+49900"), "+491234567", "+49900"),
        (("900", "+"), "90033199001234", "+33"),
        (("+49180", "+33"), "+49180123456", "+33"),
        (("+4930", ""), "+49309001234", "+49900"),
        (("0", "+33"), "0199001234;phone-context=+33", "+33"),
    ] {
        let found = prefix_for(Setup::new(), &table, &[route], dialled);
        assert_eq!(found, Some(prefix), "{dialled} by {route:?}");
    }
}

#[test]
fn a_prefix_of_the_number_as_it_arrived_holds_unless_the_other_says_more() {
    for (table, route, dialled) in [
        (["0900", "+49900"], ("0", "+49"), "09001234"),
        (["09001", "+49900"], ("0", "+49"), "09001234"),
        (["01", "+49"], ("0", "+49"), "01711234"),
        (["+49900", "0900"], ("+49", "0"), "+499001234"),
        (["+49800", "+4930"], ("8001234", "+4930555"), "8001234"),
        (["118", "+4930"], ("11833", "+4930555"), "11833"),
        (["+33", "+49331"], ("+", ""), "+33199001234"),
        (["", "+49"], ("+", "01033"), "+33199001234"),
    ] {
        let found = prefix_for(Setup::new(), &table, &[route], dialled);
        assert_eq!(found, Some(table[0]), "{dialled} by {route:?}");
    }
}

#[test]
fn our_country_code_prices_no_call_abroad_and_no_short_number() {
    let table = ["+49", "+491", "+49118", "0044", "B21"];
    for (dialled, prefix) in [
        ("0033199001234", None),
        ("112", None),
        ("+49112", None),
        ("116117", None),
        ("*31%23", None),
        ("11833", Some("+49118")),
        ("0044123456", Some("0044")),
        ("*21%23", Some("B21")),
        ("B21C", Some("B21")),
        ("030123456", Some("+49")),
        ("171-123456", Some("+491")),
    ] {
        assert_eq!(
            prefix_for(Setup::new(), &table, &[], dialled),
            prefix,
            "{dialled}"
        );
    }
    let america = Setup::new().isup("country_code = 1");
    assert_eq!(prefix_for(america, &["+1"], &[], "01133199001234"), None);
}

#[test]
fn without_a_country_code_only_a_route_joins_two_spellings() {
    let (setup, table) = (Setup::new().without_country(), ["+49", "+49900", "01"]);
    for (dialled, prefix) in [("09001234", "+49900"), ("01711234", "01")] {
        let found = prefix_for(setup.clone(), &table, &[("0", "+49")], dialled);
        assert_eq!(found, Some(prefix));
    }
    assert_eq!(prefix_for(setup, &table, &[], "9001234"), None);
}

#[test]
fn a_subscriber_number_is_not_priced_as_the_national_number_with_its_digits() {
    for (nature, prefix) in [("subscriber", "+49"), ("unknown", "+49900")] {
        let setup = Setup::new().trunk(&format!("nature = '{nature}'"));
        assert_eq!(
            prefix_for(setup, &["+49", "+49900"], &[], "9001234"),
            Some(prefix)
        );
    }
}

#[test]
fn the_price_is_the_same_on_whichever_trunk_takes_the_call() {
    let spare = "[[isup.trunk]]\nname = 'spare'\npoint_code = 3\ncircuits = '101-102'
        nature = 'subscriber'";
    let table = ["+49", "+49900"];
    for (reach, far) in [(Reach::Reachable, 3), (Reach::Unreachable, PSTN)] {
        let lab = with_table(
            Setup::new().tables(spare),
            &table,
            &[("0", "")],
            "'spare', 'pstn'",
        );
        lab.wire.set_reach(3, reach);
        answer_at(&lab, far, "09001234");
        assert_eq!(billed(&lab, &table), Some("+49900"));
    }
}

#[test]
fn a_call_from_the_exchange_is_priced_by_its_whole_number_as_it_leaves() {
    let table = ["+49", "+49900", "+33"];
    let routes = [("00", "+"), ("+4900", "+"), ("+", ""), ("9", "9")];
    for (nature, first, more, prefix) in [
        (NatureOfAddress::UNKNOWN, "00", "33199001234", "+33"),
        (NatureOfAddress::NATIONAL, "00", "33199001234", "+33"),
        (NatureOfAddress::NATIONAL, "9", "001234", "+49900"),
        (NatureOfAddress::INTERNATIONAL, "9", "001234", ""),
        (NatureOfAddress::SUBSCRIBER, "9", "001234", "+49"),
    ] {
        let lab = with_table(
            Setup::new().trunk("max_digits = 20"),
            &table,
            &routes,
            "'ims'",
        );
        let mut called = CalledNumber::new(nature, first.parse().unwrap());
        called.end_of_pulsing = false;
        let circuit = lab.dial(2, Isup::iam(&called));
        let (digits, end_of_pulsing) = (more.parse().unwrap(), true);
        circuit.send(Isup::new(M::SAM).with(&SubsequentNumber {
            digits,
            end_of_pulsing,
        }));
        let callee = lab.expect_invite(IMS);
        if !prefix.is_empty() {
            circuit.take_request(M::APM);
        }
        callee.answer(offer());
        circuit.expect(M::CON);
        lab.advance(1.0);
        clear_to_sip(&circuit, &callee);
        assert_eq!(
            billed(&lab, &table).unwrap_or_default(),
            prefix,
            "{first}{more}"
        );
    }
}
