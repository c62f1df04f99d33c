//! Tariffs in a call.
