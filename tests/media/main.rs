//! Media settings, offers and answers, and the MGCP call agent.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]
#![allow(clippy::disallowed_methods, clippy::disallowed_types)]

mod agent;
mod lossy;
mod negotiation;
mod settings;
