//! The built binary, over real sockets.

mod calls;
mod operation;
mod readme;
mod support;
