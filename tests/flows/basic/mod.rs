//! The basic call.

mod calls;
