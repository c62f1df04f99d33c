use std::time::Duration;

use super::*;
use crate::call::rig::Rig;

/// 0.10 EUR to connect, and 0.0025 a second.
const TARIFF: &str = include_str!("../../../../../tests/vectors/pairs/currency-per-second.xml");
const ADD_ON: &str = include_str!("../../../../../tests/vectors/pairs/add-on-currency.xml");

/// The tariff, and an add-on of 1.50 in the same currency, as they come from `side`.
fn messages(side: Side) -> [Bytes; 2] {
    [TARIFF.to_owned(), ADD_ON.replace("USD", "EUR")].map(|xml| match side {
        Side::Sip => xml.into(),
        Side::Isup => {
            let converted = tariffgate_mapping::from_xml(xml.as_bytes(), &Default::default());
            let Converted { mut value, .. } = converted.unwrap();
            if let Message::AddOn(aocrg) = &mut value {
                aocrg.destination = None;
            }
            value.encode().into()
        }
    })
}

fn start(caller: Side) -> (Rig, ChargingSession) {
    let mut rig = Rig::new();
    let mut session = ChargingSession::new(rig.details(), caller, false, rig.config.clone());
    session.set_peer(&rig.config.peers[0].clone(), None, &rig.cx());
    (rig, session)
}

fn batch(messages: impl IntoIterator<Item = Bytes>) -> Batch {
    let (faults, messages) = (Vec::new(), messages.into_iter().collect());
    Batch { faults, messages }
}

fn accepted(verdict: &Verdict) -> Vec<bool> {
    let accepts = |data: &Data| matches!(Message::decode(&data.octets), Ok(Message::Acknowledgement(crga)) if crga.accepted);
    verdict.acknowledgements.iter().map(accepts).collect()
}

#[test]
fn an_answer_is_taken_after_its_tariff_and_before_its_add_on() {
    for from in [Side::Sip, Side::Isup] {
        let (mut rig, mut session) = start(from.other());
        let [tariff, add_on] = messages(from);
        let (answer, branch) = (batch([add_on, tariff]), Some(Branch(0)));
        let _ = session.take(from, answer, branch, Occasion::Answer, &rig.cx());
        let total = session.meter().total(rig.now.utc + Duration::from_secs(60));
        assert_eq!(total.amount, "1.75".parse().unwrap(), "from {from:?}");
    }
}

#[test]
fn a_request_is_accepted_only_if_the_journal_has_it() {
    let (mut rig, mut session) = start(Side::Sip);
    for is_full in [true, false] {
        rig.journal.set_full(is_full);
        let [tariff, _] = messages(Side::Isup);
        let verdict = session.take(
            Side::Isup,
            batch([tariff]),
            None,
            Occasion::Notice,
            &rig.cx(),
        );
        assert_eq!(accepted(&verdict), [!is_full]);
        assert_eq!(session.early_tariffs(), usize::from(!is_full));
    }
}

#[test]
fn the_bodies_of_a_sip_request_are_taken_together_or_not_at_all() {
    let (mut rig, mut session) = start(Side::Isup);
    // No add-on is taken before the answer.
    let both = batch(messages(Side::Sip));
    let verdict = session.take(
        Side::Sip,
        both,
        Some(Branch(0)),
        Occasion::Request,
        &rig.cx(),
    );
    assert!(verdict.refused.is_some_and(|refused| !refused.is_temporary));
    assert!(!session.has_request() && session.meter().unit().is_none());
}

#[test]
fn the_caller_cannot_set_its_own_price() {
    let (mut rig, mut session) = start(Side::Sip);
    let [tariff, _] = messages(Side::Sip);
    let verdict = session.take(
        Side::Sip,
        batch([tariff]),
        None,
        Occasion::Request,
        &rig.cx(),
    );
    assert_eq!(verdict.refused.unwrap().code, "from-caller");
}

#[test]
fn the_tariff_of_a_fork_that_loses_costs_nothing() {
    let (mut rig, mut session) = start(Side::Isup);
    let [tariff, _] = messages(Side::Sip);
    let _ = session.take(
        Side::Sip,
        batch([tariff]),
        Some(Branch(0)),
        Occasion::Notice,
        &rig.cx(),
    );
    let _ = session.take(
        Side::Sip,
        batch([]),
        Some(Branch(1)),
        Occasion::Answer,
        &rig.cx(),
    );
    assert_eq!(
        session.requests_before_answer(),
        2,
        "the tariff, and a free one"
    );
    let total = session.meter().total(rig.now.utc + Duration::from_secs(60));
    assert!(total.amount.is_zero());
}

#[test]
fn an_add_on_waits_for_an_info() {
    let (mut rig, mut session) = start(Side::Sip);
    let answer = batch(messages(Side::Isup));
    let verdict = session.take(Side::Isup, answer, None, Occasion::Answer, &rig.cx());
    assert_eq!(accepted(&verdict), [true, true]);
    let sent = [Place::Early, Place::Early, Place::Info].map(|place| {
        let xml = session.take_for_sip(place, &rig.cx()).tariffs.pop()?;
        session.handle_delivery(Delivery::Arrived, &rig.cx());
        Some(String::from_utf8_lossy(&xml).contains("<aocrg>"))
    });
    assert_eq!(sent, [Some(false), None, Some(true)]);
}
