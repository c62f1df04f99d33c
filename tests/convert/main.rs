//! Golden pairs and the convert command.
