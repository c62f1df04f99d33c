//! Media settings, offers and answers, and the MGCP call agent.

mod agent;
mod lossy;
mod negotiation;
mod settings;
