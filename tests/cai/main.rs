//! The cai commands.
