//! Media settings, offers and answers, and the MGCP call agent.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod agent;
mod lossy;
mod negotiation;
mod settings;
