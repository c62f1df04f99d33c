//! SIP messages and sessions.

mod addresses;
mod bodies;
mod callee;
mod caller;
mod dialogs;
mod flows;
mod leg;
mod messages;
mod network;
mod probes;
mod session_timers;
mod wire;
