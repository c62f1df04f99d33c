//! The trace and explain commands.
