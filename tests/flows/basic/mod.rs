//! The basic call.
