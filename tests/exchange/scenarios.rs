//! Two exchanges back to back, in virtual time. Totals are worked out in each test.

use std::time::{Duration, Instant};

use tariffgate::simulator::{EventKind, Exchange, Observe, Outgoing, Scenario, Summary};
use tariffgate_ss7::{PointCode, Transfer};

struct Side {
    exchange: Exchange,
    /// Each event of a call, in words and without its time.
    said: Vec<String>,
}

impl Side {
    fn summary(&self) -> &Summary {
        self.exchange.summary()
    }

    fn total(&self) -> String {
        Vec::from_iter(self.summary().totals.iter().map(ToString::to_string)).join(", ")
    }

    #[track_caller]
    fn says(&self, words: &str) {
        assert!(
            self.said.iter().any(|line| line.contains(words)),
            "{words:?} in {:#?}",
            self.said
        );
    }
}

/// Runs both until nothing is left to do. The clock starts at 17:59 GMT on a Monday.
fn run(caller: &str, callee: &str) -> [Side; 2] {
    let start = Instant::now();
    let mut sides = [(caller, 1, 2), (callee, 2, 1)].map(|(text, own, far)| {
        let mut scenario: Scenario = toml::from_str(text).unwrap();
        scenario.point_code = PointCode::new(own).unwrap().into();
        scenario.gateway_point_code = PointCode::new(far).unwrap();
        let time = "2026-03-02T17:59:00Z".parse().unwrap();
        let mut exchange = Exchange::new(&scenario, Observe::Calls, start, time).unwrap();
        exchange.handle_link(true, start);
        Side {
            exchange,
            said: Vec::new(),
        }
    });
    let mut now = start;
    loop {
        // Both speak before either listens, so that messages cross.
        let sent = sides
            .each_mut()
            .map(|side| Vec::from_iter(std::iter::from_fn(|| side.exchange.poll_transmit())));
        for (side, transfers) in sides.iter_mut().zip(sent.iter().rev()) {
            transfers
                .iter()
                .for_each(|transfer| side.exchange.handle_transfer(transfer, now));
            let events = std::iter::from_fn(|| side.exchange.poll_event());
            side.said.extend(
                events
                    .filter(|event| event.call.is_some())
                    .map(|event| event.what.to_string()),
            );
        }
        if sent.iter().all(Vec::is_empty) {
            let Some(due) = sides
                .iter()
                .filter_map(|side| side.exchange.poll_timeout())
                .min()
            else {
                assert!(sides.iter().all(|side| side.exchange.is_idle()));
                return sides;
            };
            now = now.max(due);
            assert!(now - start < Duration::from_secs(86_400));
            sides
                .iter_mut()
                .for_each(|side| side.exchange.handle_timeout(now));
        }
    }
}

fn one_call(hold: u32) -> String {
    format!("outgoing = {{ calls = 1, hold = {hold} }}")
}

#[track_caller]
fn both_total(sides: &[Side; 2], total: &str) {
    assert_eq!(sides.each_ref().map(Side::total), [total; 2]);
    assert_eq!(sides.each_ref().map(|side| side.summary().faults), [0; 2]);
}

#[test]
fn by_default_a_call_is_answered_with_an_ordinary_tariff() {
    let sides = run(&one_call(120), "");
    both_total(&sides, "0.40 EUR"); // 0.10 + 2 x 0.15
    sides[1].says("the crgt was accepted");
    sides[1].says("released by the far end, cause 16 (normal call clearing); total 0.40 EUR");
    assert!(sides[0].exchange.is_done() && !sides[1].exchange.is_done());
}

#[test]
fn a_tariff_can_go_in_any_message() {
    for (when, con) in [
        ("acm", false),
        ("cpg", false),
        ("apm", false),
        ("anm", false),
        ("anm", true),
        ("answered", true),
    ] {
        let callee = format!(
            "incoming = {{ con = {con}, send = [{{ tariff = '1 pulse per 10s', when = '{when}' }}] }}"
        );
        both_total(&run(&one_call(25), &callee), "3 pulses");
    }
}

#[test]
fn the_premium_rate_example() {
    let sides = run(
        &one_call(60),
        include_str!("../../examples/scenarios/premium-rate.toml"),
    );
    both_total(&sides, "2.69 EUR"); // 0.10 + 1.99 + 0.50 + 10 x 0.01
    assert_eq!(sides[1].summary().sent.accepted, 3);
}

#[test]
fn the_free_announcement_example_charges_from_start_to_stop() {
    let sides = run(
        &one_call(60),
        include_str!("../../examples/scenarios/free-announcement.toml"),
    );
    both_total(&sides, "5 pulses"); // at 5, 7, 9, 11 and 13 s
    sides[1].says("the stop was accepted");
}

#[test]
fn a_connection_control_point_starts_on_answer_unless_told_otherwise() {
    let sides = run(&one_call(60), "role = 'connection-control'");
    both_total(&sides, "0.25 EUR");
    sides[1].says("the start was accepted");
}

#[test]
fn a_switch_over_is_announced_and_followed() {
    let callee = r#"
        [incoming]
        ring = 0
        [[incoming.send]]
        [incoming.send.tariff]
        price = "0.02 EUR per second"
        time_zone = "UTC"
        band = [{ from = "18:00", to = "18:15", price = "0.01 EUR per second" }]
    "#;
    both_total(&run(&one_call(1000), callee), "11.00 EUR"); // 60 x 0.02 + 900 x 0.01 + 40 x 0.02
}

#[test]
fn a_tariff_too_long_for_one_message_arrives_whole() {
    let steps = |amount: &str| {
        format!(
            "['{amount}1 EUR for 36000s', '{amount}2 EUR for 36000s', '{amount}3 EUR for 36000s', '{amount}4 EUR for 36000s']"
        )
    };
    let (day, night) = (steps("0.9999"), steps("0.8888"));
    let callee = format!(
        "[[incoming.send]]\nwhen = 'anm'\n[incoming.send.tariff]\nprice = {day}\nsetup = '0.99999 EUR'\n\
         attempt = '0.99999 EUR'\ntime_zone = 'UTC'\nband = [{{ from = '18:00', price = {night} }}]"
    );
    both_total(&run(&one_call(5), &callee), "1.9999 EUR"); // 0.99999 + 0.99991
}

#[test]
fn a_rejected_call_costs_the_attempt_charge_if_it_rang() {
    let sides = run(&one_call(1), "incoming = { reject = 17 }");
    assert_eq!(
        (
            sides[0].summary().failed,
            sides[0].summary().causes[&17],
            sides[0].total().as_str()
        ),
        (1, 1, "")
    );
    let callee = "incoming = { reject = 19, ring = 5, send = [{ tariff = { price = 'free', attempt = '0.05 EUR' } }] }";
    both_total(&run(&one_call(1), callee), "0.05 EUR");
}

#[test]
fn tariffs_can_be_refused_or_ignored() {
    let sides = run("outgoing = { calls = 1, tariffs = 'refuse' }", "");
    both_total(&sides, "");
    assert_eq!(
        (
            sides[1].summary().sent.not_accepted,
            sides[1].summary().answered
        ),
        (1, 1)
    );

    let sides = run(
        "outgoing = { calls = 1, tariffs = 'ignore' }",
        "sender = { on_failure = 'release' }",
    );
    sides[1].says("the crgt was not acknowledged");
    assert_eq!(
        (sides[0].summary().causes[&31], sides[0].summary().answered),
        (1, 0)
    );
}

#[test]
fn broken_octets_are_a_fault_at_the_other_end() {
    let sides = run(&one_call(1), "incoming.send = [{ raw = 'A0 05 80' }]");
    sides[0].says("a charging message cannot be read");
    assert_eq!(
        (sides[0].summary().faults, sides[0].summary().answered),
        (1, 1)
    );
}

#[test]
fn calls_keep_to_their_rate_and_limit() {
    let peak = |more: &str| {
        let caller = format!("outgoing = {{ calls = 60, rate = 10, hold = 0.95 {more} }}");
        let [caller, _] = run(&caller, "incoming = { ring = 0 }");
        assert_eq!(caller.summary().answered, 60);
        caller.summary().peak
    };
    assert_eq!((peak(""), peak(", limit = 4")), (10, 4));
}

#[test]
fn calls_both_ways_on_too_few_circuits_all_end() {
    let scenario = "circuits = '1-5'\nincoming = { ring = 0, send = [{ tariff = '1 pulse once' }] }\n\
                    outgoing = { calls = 200, rate = 1000, hold = 0.1 }";
    let sides = run(scenario, scenario);
    let [a, b] = sides.each_ref().map(Side::summary);
    assert_eq!(
        (a.placed, b.placed, a.active(), b.active()),
        (200, 200, 0, 0)
    );
    assert_eq!(a.answered + a.failed + b.failed, 400);
    both_total(&sides, &format!("{} pulses", a.answered));
}

/// Passes messages until all is quiet. Each goes to the exchange at its destination's index.
fn settle(exchanges: &mut [Exchange], index: impl Fn(&Transfer) -> usize, now: Instant) {
    while let Some(transfer) = exchanges.iter_mut().find_map(Exchange::poll_transmit) {
        exchanges[index(&transfer)].handle_transfer(&transfer, now);
    }
}

fn exchange(scenario: &str, now: Instant) -> Exchange {
    let scenario = toml::from_str(scenario).unwrap();
    let mut exchange =
        Exchange::new(&scenario, Observe::Calls, now, jiff::Timestamp::UNIX_EPOCH).unwrap();
    exchange.handle_link(true, now);
    exchange
}

#[test]
fn each_point_code_has_a_trunk_of_its_own() {
    let now = Instant::now();
    let far = |code| format!("point_code = 1\ngateway_point_code = {code}\ncircuits = '1-2'");
    let scenarios = [
        "point_code = '2..3'\ncircuits = '1-2'".to_owned(),
        far(2),
        far(3),
    ];
    let mut exchanges = scenarios.map(|scenario| exchange(&scenario, now));
    let index = |transfer: &Transfer| match transfer.dpc.value() {
        1 => usize::from(transfer.opc.value()) - 1,
        _ => 0,
    };
    settle(&mut exchanges, index, now);
    let placed = [(); 5].map(|()| exchanges[0].place(&Outgoing::default(), now).is_ok());
    assert_eq!(placed, [true, true, true, true, false]);
    settle(&mut exchanges, index, now);
    assert_eq!(
        exchanges.each_ref().map(|it| it.summary().sent.accepted),
        [0, 2, 2]
    );
}

#[test]
fn an_acknowledgement_that_crosses_the_release_is_reported() {
    let now = Instant::now();
    let mut exchanges =
        ["point_code = 1\ngateway_point_code = 2", ""].map(|scenario| exchange(scenario, now));
    let index = |transfer: &Transfer| usize::from(transfer.dpc.value()) - 1;
    settle(&mut exchanges, index, now);
    exchanges[0].place(&Outgoing::default(), now).unwrap();
    let iam = exchanges[0].poll_transmit().unwrap();
    exchanges[1].handle_transfer(&iam, now);
    exchanges[1].stop(now);
    settle(&mut exchanges, index, now);
    let last = std::iter::from_fn(|| exchanges[1].poll_event())
        .last()
        .unwrap();
    assert!(
        matches!(last.what, EventKind::Acknowledged { accepted: true, .. }),
        "{last}"
    );
}
