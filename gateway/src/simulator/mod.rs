//! A simulated ISUP exchange, for labs, tests and load.
//!
//! A [`Scenario`] says what it does. [`Exchange`] is the machine, without I/O or a clock, and
//! [`Simulator`] runs one over an M3UA link.

mod call;
mod called;
mod calling;
mod driver;
mod event;
mod machine;
mod scenario;
mod script;
mod values;

pub use driver::Simulator;
pub use event::{CallId, Event, EventKind, Observe, Summary};
pub use machine::Exchange;
pub use scenario::{Incoming, Outgoing, Reply, Role, Scenario, Step, When};
pub use values::{PartyNumber, PointCodes, Seconds, Tariff};
