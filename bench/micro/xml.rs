//! Reading and writing a tariff document.

#![allow(clippy::unwrap_used)]

use std::hint::black_box;

use criterion::Criterion;
use tariffgate_codec_xml::{Dialect, Document};

fn documents(criterion: &mut Criterion) {
    let mut dialect = Dialect::default();
    let (document, _) = Document::read(include_bytes!("tariff.xml"), dialect).unwrap();
    for (name, compact) in [("indented", false), ("compact", true)] {
        dialect.compact = compact;
        let mut xml = document.write(dialect);
        criterion.bench_function(&format!("xml/read/{name}"), |bencher| {
            bencher.iter(|| Document::read(black_box(xml.as_bytes()), dialect).unwrap());
        });
        criterion.bench_function(&format!("xml/write/{name}"), |bencher| {
            bencher.iter(|| {
                xml.clear();
                black_box(&document).write_into(dialect, black_box(&mut xml));
            });
        });
    }
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    documents(&mut criterion);
    criterion.final_summary();
}
