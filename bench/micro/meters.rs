//! The tariff meter and the handset meter, over short and long calls.

#![allow(clippy::unwrap_used)]

use std::hint::black_box;
use std::time::Duration;

use criterion::Criterion;
use jiff::Timestamp;
use tariffgate_charging::Meter;
use tariffgate_charging::cai::{Cai, CallId, CallKind, Element, Handset, Sim};
use tariffgate_codec_asn1::Message;

/// Four subtariffs, and four others from 18:00.
const FULL: &str = "A081C680020500A181B0A081ADA052A044300FA0068001198101FC81013C82020700300F\
    A00680011E8101FC81013C82020700300FA0068001238101FC81013C82020700300FA006\
    8001288101FC8101008202070081020780A30680010A8101FEA157A052A044300FA00680\
    010A8101FC81013C82020700300FA00680010F8101FC81013C82020700300FA006800114\
    8101FC81013C82020700300FA0068001198101FC8101008202070081020780A30680010A\
    8101FE810148A30A80050282060107810101850108";

const LENGTHS: [(&str, Duration); 2] = [
    ("minute", Duration::from_secs(60)),
    ("day", Duration::from_secs(86_400)),
];

fn tariff_meter(criterion: &mut Criterion) {
    let tariff = Message::decode(&hex::decode(FULL).unwrap()).unwrap();
    let start: Timestamp = "2026-03-02T17:00:00Z".parse().unwrap();
    let answered = || {
        let mut meter = Meter::default();
        meter.apply(black_box(&tariff), start).unwrap();
        meter.answer(start);
        meter
    };
    for (name, length) in LENGTHS {
        criterion.bench_function(&format!("meter/call/{name}"), |bencher| {
            bencher.iter(|| {
                let (mut meter, end) = (answered(), start + black_box(length));
                meter.release(end);
                meter.total(end)
            });
        });
    }
    let meter = answered();
    criterion.bench_function("meter/cap_reached_at", |bencher| {
        bencher.iter(|| meter.cap_reached_at(black_box(50.into())).unwrap());
    });
}

fn handset_meter(criterion: &mut Criterion) {
    // 2 units at once, then 1 unit for each 10 seconds.
    let elements = [
        (Element::E1, 1),
        (Element::E2, 10),
        (Element::E3, 1),
        (Element::E4, 2),
    ];
    let with = |cai: Cai, (element, value): (Element, u32)| cai.with(element, value.into());
    let cai = elements.into_iter().try_fold(Cai::new(), with).unwrap();
    for (name, length) in LENGTHS {
        criterion.bench_function(&format!("handset/call/{name}"), |bencher| {
            bencher.iter(|| {
                let (mut handset, call) = (Handset::new(Sim::new("1234")), CallId(1));
                handset
                    .handle_call(call, CallKind::Outgoing, Duration::ZERO)
                    .unwrap();
                handset
                    .handle_cai(call, black_box(&cai), Duration::ZERO)
                    .unwrap();
                handset.handle_release(call, black_box(length)).unwrap();
                handset.ccm()
            });
        });
    }
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    tariff_meter(&mut criterion);
    handset_meter(&mut criterion);
    criterion.final_summary();
}
