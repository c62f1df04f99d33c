//! The rate command.
