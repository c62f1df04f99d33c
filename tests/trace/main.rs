//! Captures, `trace` and `explain`.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod writer;

use std::path::{Path, PathBuf};

fn vector(name: &str) -> PathBuf {
    let tests = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests");
    tests.join("vectors").join(name)
}

fn capture(name: &str) -> Vec<u8> {
    std::fs::read(vector("captures").join(name)).unwrap()
}
