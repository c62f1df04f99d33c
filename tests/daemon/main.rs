//! The built binary, over real sockets.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod calls;
mod operation;
mod readme;
mod support;
