//! The early dialog that answers decides the tariff.

use super::prelude::*;

fn cheap() -> Message {
    crgt(full("0.01", "0.1", "0"))
}

fn dear() -> Message {
    crgt(full("1", "5", "0"))
}

/// The first fork quotes `first`, and a second one `second`.
fn forked(lab: &Lab, first: &Message, second: &Message) -> (Circuit, Dialog, Dialog) {
    let (circuit, one) = lab.calling_from_isup();
    one.quote(first);
    circuit.take_request(M::ACM);
    let other = one.fork("other");
    other.quote(second);
    (circuit, one, other)
}

#[test]
fn the_first_forks_tariff_is_put_back_when_it_answers() {
    let lab = Lab::new();
    let (circuit, one, _) = forked(&lab, &cheap(), &dear());
    assert_eq!(circuit.take_request(M::APM), addressed(&dear()));
    one.answer(offer());
    assert_eq!(circuit.take_request(M::ANM), addressed(&cheap()));
    lab.advance(10.0);
    clear_to_sip(&circuit, &one);
    lab.bill("0.2");
}

#[test]
fn the_last_forks_tariff_stands_when_it_answers() {
    let lab = Lab::new();
    let (circuit, _, other) = forked(&lab, &dear(), &cheap());
    circuit.take_request(M::APM);
    other.answer(offer());
    assert_eq!(requests_in(&circuit.expect(M::ANM)), []);
    lab.advance(10.0);
    clear_to_sip(&circuit, &other);
    lab.bill("0.2");
}

#[test]
fn an_operator_that_only_a_losing_fork_spoke_for_is_freed() {
    let lab = Lab::new();
    let (circuit, one, _) = forked(&lab, &cheap(), &dear().by(2));
    circuit.take_request(M::APM);
    one.answer(offer());
    let freed = circuit.take_request(M::ANM);
    assert_eq!(
        (freed.origination(), &*cost(&freed, 100)),
        (&reference(2, 1), "0")
    );
    lab.advance(10.0);
    clear_to_sip(&circuit, &one);
    lab.bill("0.2");
}

#[test]
fn the_winners_first_tariff_after_the_answer_begins_charging_anew() {
    let lab = Lab::new();
    let (circuit, loser) = lab.calling_from_isup();
    loser.quote(&dear());
    circuit.take_request(M::ACM);
    let winner = loser.fork("other");
    winner.answer(offer());
    circuit.take_request(M::ANM);
    lab.advance(10.0);
    winner.ask("INFO", body(&cheap().delayed()), 400);
    winner.inform(&cheap());
    assert_eq!(circuit.take_request(M::APM), addressed(&cheap().restart()));
    assert_eq!(circuit.take_request(M::APM), addressed(&add_on("0.1")));
    winner.inform(&cheap());
    assert_eq!(circuit.take_request(M::APM), addressed(&cheap()));
    lab.advance(10.0);
    clear_to_sip(&circuit, &winner);
    lab.bill("0.2");
}

#[test]
fn a_late_body_of_a_losing_fork_changes_nothing() {
    let lab = Lab::new();
    let (circuit, one) = lab.calling_from_isup();
    let other = one.fork("other");
    other.respond_reliably(183, bare());
    let prack = other.expect("PRACK");
    circuit.expect(M::ACM);
    one.answer(offer().tariff(&xml(&cheap())));
    circuit.take_request(M::ANM);
    other.reply(&prack, 200, body(&dear()));
    other.ask("INFO", body(&dear()), 481);
    other.answer(offer().tariff(&xml(&dear())));
    other.accept("BYE");
    lab.advance(10.0);
    clear_to_sip(&circuit, &one);
    lab.bill("0.2");
}

#[test]
fn a_winner_in_another_currency_never_pays_the_losers_price() {
    let in_dollars = cheap().currency(Currency::new(27));
    let lab = Lab::new();
    let (circuit, _, other) = forked(&lab, &dear(), &in_dollars);
    other.answer(offer());
    assert_eq!(cost(&circuit.take_request(M::ANM), 100), "0");
    lab.advance(10.0);
    clear_to_sip(&circuit, &other);
    let record = lab.bill("0");
    assert_eq!(refusals(&record), ["currency-changed"; 2]);
    assert_noted(&record, "could not be put in force");
}

#[test]
fn the_callers_own_tariff_is_no_forks_to_withdraw() {
    let lab = Setup::new().trunk("tariffs_from_caller = true").start();
    let (circuit, _, other) = forked(&lab, &dear(), &cheap());
    circuit.take_request(M::APM);
    circuit.charge(&cheap().by(2));
    other.answer(offer());
    assert_eq!(requests_in(&circuit.expect(M::ANM)), []);
    assert_eq!(other.informed(), cheap().by(2));
    lab.advance(10.0);
    clear_to_sip(&circuit, &other);
    lab.bill("0.4");
}

#[test]
fn the_tariff_of_a_peer_that_the_call_has_left_is_withdrawn() {
    let from_network = |text: &str| xml(&cheap()).replace("0282060107", text);
    for (first, second, total) in [
        (xml(&dear()), None, "0"),
        (xml(&dear()), Some(xml(&cheap())), "0.2"),
        (
            from_network("023580054"),
            Some(from_network("023580099")),
            "0.2",
        ),
    ] {
        let lab = Setup::new()
            .tables(&format!(
                "[[sip.peer]]\nname = 'other'\naddress = 'udp:{OTHER}'\nsession_expires = 0"
            ))
            .tables("[[route]]\nto = ['ims', 'other']")
            .start();
        let (circuit, callee) = lab.calling_from_isup();
        callee.respond(183, bare().tariff(&first));
        circuit.take_request(M::ACM);
        callee.reject(503, bare());
        let callee = lab.expect_invite(OTHER);
        callee.answer(second.iter().fold(offer(), |extra, xml| extra.tariff(xml)));
        assert_eq!(cost(&circuit.take_request(M::ANM), 10), total);
        lab.advance(10.0);
        clear_to_sip(&circuit, &callee);
        lab.bill(total);
    }
}

#[test]
fn a_call_is_released_if_the_exchange_keeps_a_losing_forks_tariff() {
    let lab = Lab::new();
    let (circuit, one, _) = forked(&lab, &cheap(), &dear());
    circuit.take_request(M::APM);
    one.answer(offer());
    circuit.acknowledge(&circuit.request_in(M::ANM), false);
    expect_cut_off(&circuit, &one);
    // The exchange has taken the loser's set-up charge and first unit, and the record agrees.
    assert_noted(&lab.bill("6"), "did not answer");
}

#[test]
fn an_answer_whose_body_cannot_be_read_is_not_passed_on_under_the_release_option() {
    let lab = Setup::new().charging(RELEASE).start();
    let (circuit, callee) = lab.calling_from_isup();
    let broken = tariffgate_sip::Part::new("multipart/mixed;boundary=b", "--b\r\n\r\nnever closed");
    callee.respond(183, offer());
    circuit.expect(M::ACM);
    callee.answer(bare().part(broken));
    expect_cut_off(&circuit, &callee);
    assert_eq!(lab.finish_one().answer, None);
}
