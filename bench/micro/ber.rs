//! Reading and writing BER.

#![allow(clippy::unwrap_used)]

use std::hint::black_box;

use criterion::Criterion;
use tariffgate_codec_asn1::Message;

/// 0.10 EUR to connect, then 0.0025 EUR a second.
const SIMPLE: &str = "A03880020500A123A021A01FA011300FA0068001198101FC8101008202070081020780A3\
    0680010A8101FEA30A80050282060107810101850108";
/// Four subtariffs, and four others from 18:00.
const FULL: &str = "A081C680020500A181B0A081ADA052A044300FA0068001198101FC81013C82020700300F\
    A00680011E8101FC81013C82020700300FA0068001238101FC81013C82020700300FA006\
    8001288101FC8101008202070081020780A30680010A8101FEA157A052A044300FA00680\
    010A8101FC81013C82020700300FA00680010F8101FC81013C82020700300FA006800114\
    8101FC81013C82020700300FA0068001198101FC8101008202070081020780A30680010A\
    8101FE810148A30A80050282060107810101850108";

fn messages(criterion: &mut Criterion) {
    for (name, ber) in [("simple", SIMPLE), ("full", FULL)] {
        let ber = hex::decode(ber).unwrap();
        let message = Message::decode(&ber).unwrap();
        criterion.bench_function(&format!("ber/decode/{name}"), |bencher| {
            bencher.iter(|| Message::decode(black_box(&ber)).unwrap());
        });
        let mut buffer = Vec::new();
        criterion.bench_function(&format!("ber/encode/{name}"), |bencher| {
            bencher.iter(|| black_box(&message).encode_into(black_box(&mut buffer)));
        });
    }
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    messages(&mut criterion);
    criterion.final_summary();
}
