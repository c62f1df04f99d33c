//! SIP without I/O.
//!
//! [`Message`] reads and [`Builder`] writes single messages. A [`Session`] is the SIP leg of one
//! call, and a [`Probe`] watches one peer; both are given messages and the time, and are polled for
//! what to send, what has happened and when to be called again.
//!
//! This crate is private to the gateway, and its API may change in any release.

mod agent;
mod backoff;
mod body;
mod builder;
mod client;
pub mod digits;
mod fault;
mod fields;
mod flow;
mod framing;
mod hop;
mod message;
mod preconditions;
mod probe;
mod profile;
mod reason;
mod reply;
mod server;
mod session;
mod syntax;
mod uri;
mod via;

pub use body::{Part, SDP};
pub use builder::{Builder, Content};
pub use fault::{Fault, MAX_HEADERS, MAX_MESSAGE, MAX_NESTING, MAX_PARTS};
pub use flow::{Flow, Transport};
pub use framing::{Frame, Framer, FramingError};
pub use hop::Nodes;
pub use message::{Malformed, Message, Method, peek_call_id};
pub use preconditions::Preconditions;
pub use probe::{Probe, Reachability};
pub use profile::{MIN_SESSION_EXPIRES, Profile, Reliability};
pub use reason::Reason;
use reply::ALLOW;
pub use reply::digest;
pub use session::{
    Answer, CommandError, Ending, Event, Fork, Invitation, Outcome, Refusal, RequestId, Session,
    TimeWait, Token,
};
pub use syntax::{bare_value, parameter, quote};
pub use uri::{NameAddr, Scheme, Uri, name_addr, phone_uri, sip_uri, tel_uri};
