//! A tariff from one side of the gateway to the other.

#![allow(clippy::unwrap_used)]

use std::hint::black_box;

use criterion::Criterion;
use tariffgate_mapping::{Options, ber_to_xml, xml_to_ber};

/// 0.10 EUR to connect, then 0.0025 EUR a second.
const SIMPLE: &str = "A03880020500A123A021A01FA011300FA0068001198101FC8101008202070081020780A3\
    0680010A8101FEA30A80050282060107810101850108";

fn conversions(criterion: &mut Criterion) {
    let (ber, options) = (hex::decode(SIMPLE).unwrap(), Options::default());
    let xml = ber_to_xml(&ber, &options).unwrap().value;
    criterion.bench_function("mapping/ber_to_xml", |bencher| {
        bencher.iter(|| ber_to_xml(black_box(&ber), &options).unwrap());
    });
    criterion.bench_function("mapping/xml_to_ber", |bencher| {
        bencher.iter(|| xml_to_ber(black_box(xml.as_bytes()), &options).unwrap());
    });
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    conversions(&mut criterion);
    criterion.final_summary();
}
