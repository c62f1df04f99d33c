//! Starting the daemon and its neighbours.
//!
//! Every port is chosen by the system and read back from whoever bound it. Nothing sleeps for a
//! fixed time: each wait is for a condition, and fails after [`TIMEOUT`].
// Each test module uses its own part of this.
#![allow(dead_code, unused_imports)]

mod exchange;
mod gateway;
mod http;
mod phone;
mod process;
mod xml;

use std::time::{Duration, Instant};

pub use exchange::Exchange;
pub use gateway::{Gateway, Lab, settings};
pub use http::{Response, http};
pub use phone::Phone;
pub use process::{Process, Signal};
pub use xml::{add_on_xml, tariff_xml};

pub(crate) use crate::tariffgate;

/// Long enough for a machine that is very busy.
pub const TIMEOUT: Duration = Duration::from_secs(60);

/// Asks until there is an answer, or [`TIMEOUT`] has run out.
pub fn poll<T>(mut ask: impl FnMut() -> Option<T>) -> Option<T> {
    let deadline = Instant::now() + TIMEOUT;
    loop {
        match ask() {
            None if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(10)),
            answer => return answer,
        }
    }
}

/// As [`poll`], but the test fails without an answer.
#[track_caller]
pub fn wait_for<T>(what: &str, ask: impl FnMut() -> Option<T>) -> T {
    poll(ask).unwrap_or_else(|| panic!("waited in vain for {what}"))
}
