use tariffgate_sip::{Content, Part};
use tariffgate_ss7::apm::{self, Data};
use tariffgate_ss7::isup::{self, CalledNumber, Cause, Location, NatureOfAddress};

use super::*;
use crate::call::charging::{Fault, Refused};
use crate::call::rig::Rig;

fn tariff() -> Content {
    Part::new(tariffgate_mapping::MEDIA_TYPE, "tariff").into()
}

fn encapsulated(message: &isup::Message) -> Content {
    sip_i::part_of(message).unwrap().into()
}

/// The next event, as the call sees it once its SDP has passed.
fn next(rig: &mut Rig, legs: &mut Legs) -> LegEvent {
    let details = rig.details();
    let (_, mut event) = legs.poll_event(&details, &rig.cx()).unwrap();
    if let Some(isup) = legs.isup_mut() {
        isup.decapsulate(&mut event, &details, &rig.cx());
    }
    event
}

fn sip_i_caller(rig: &mut Rig) -> Legs {
    let called = CalledNumber::new(NatureOfAddress::NATIONAL, "1".parse().unwrap());
    let mut legs = (rig.invite(true, &encapsulated(&isup::Message::iam(&called)))).legs;
    let Kind::Setup(setup) = next(rig, &mut legs).kind else {
        panic!("no set-up");
    };
    assert_eq!(
        setup.parties.called, "+4930123456",
        "the Request-URI's number"
    );
    legs
}

#[test]
fn a_request_is_one_event_whose_response_waits_for_the_verdict() {
    let mut rig = Rig::new();
    let mut legs = rig.invite(false, &Content::new()).legs;
    rig.establish(&mut legs);
    for (method, status) in [("INFO", 400), ("UPDATE", 200)] {
        rig.send(&mut legs, method, &tariff());
        let event = next(&mut rig, &mut legs);
        assert_eq!(event.charging.messages, ["tariff"]);
        assert!(rig.sent(&mut legs).is_none());
        let refused = Some(Refused::new("test", "too dear"));
        let verdict = Verdict {
            refused,
            ..Verdict::default()
        };
        legs.reply(Side::Sip, event.reply, verdict, rig.now.instant);
        let response = rig.sent(&mut legs).unwrap();
        assert_eq!(response.status(), Some(status));
        assert!(response.header("Warning").unwrap().contains("too dear"));
    }
}

#[test]
fn a_bye_brings_its_tariff_and_is_answered_with_the_total() {
    let mut rig = Rig::new();
    let mut legs = rig.invite(false, &Content::new()).legs;
    rig.establish(&mut legs);
    rig.send(&mut legs, "BYE", &tariff());
    let event = next(&mut rig, &mut legs);
    assert!(matches!(event.kind, Kind::Release(cause, _, Retry::No) if cause.value == 16));
    assert_eq!(event.charging.messages, ["tariff"]);
    assert!(rig.sent(&mut legs).is_none());
    let (cause, advice) = (Cause::new(16, Location::USER), Some("total".into()));
    (legs.sip_mut().unwrap()).release(&cause, None, advice, rig.now.instant);
    let ok = rig.sent(&mut legs).unwrap();
    assert_eq!((ok.status(), &ok.body()[..]), (Some(200), &b"total"[..]));
}

#[test]
fn isup_in_sip_i_is_one_event_and_only_counts_where_it_belongs() {
    let mut rig = Rig::new();
    let mut legs = sip_i_caller(&mut rig);
    rig.establish(&mut legs);
    let data = Data::new(apm::Context::CHARGING, Default::default(), &b"request"[..]);
    let apm = isup::Message::apm().with(&data.unsegmented());
    rig.send(&mut legs, "INFO", &encapsulated(&apm));
    assert_eq!(next(&mut rig, &mut legs).charging.messages, ["request"]);

    let rel = encapsulated(&isup::Message::rel(&Cause::new(17, Location::USER)));
    rig.send(&mut legs, "INFO", &rel);
    let event = next(&mut rig, &mut legs);
    assert!(matches!(event.kind, Kind::Information));
    assert!(matches!(event.charging.faults[..], [Fault::Lost(_)]));
    rig.send(&mut legs, "BYE", &rel);
    let event = next(&mut rig, &mut legs);
    assert!(matches!(event.kind, Kind::Release(cause, ..) if cause.value == 17));
}

#[test]
fn the_exchange_is_told_of_ringing_and_of_early_media_once() {
    use isup::MessageType as M;
    let mut rig = Rig::new();
    let mut legs = sip_i_caller(&mut rig);
    let isup = legs.isup_mut().unwrap();
    let sent = [
        (183, false),
        (180, false),
        (180, false),
        (183, true),
        (183, true),
    ]
    .map(|(status, has_media)| {
        let message = isup.progress_messages(status, has_media).next()?;
        isup.send(message.clone(), None, &rig.details(), rig.now.instant);
        Some(message.kind())
    });
    assert_eq!(sent, [Some(M::ACM), Some(M::CPG), None, Some(M::CPG), None]);
}
