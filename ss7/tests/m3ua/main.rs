//! M3UA without sockets: the codec, the procedures in virtual time, and link selection.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]
#![allow(clippy::disallowed_methods)]

mod codec;
mod point_codes;
mod procedures;
mod selection;
mod server;

use tariffgate_ss7::{NetworkIndicator, PointCode, Transfer};

fn octets(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

fn code(value: u16) -> PointCode {
    PointCode::new(value).unwrap()
}

/// An ISUP release complete on circuit 23, from point code 1 to 2.
fn release_complete() -> Transfer {
    let payload = octets("1700 10 00").into();
    Transfer::isup(code(1), code(2), NetworkIndicator::National, payload)
}

fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(4666),
        failure_persistence: None,
        ..Default::default()
    }
}
