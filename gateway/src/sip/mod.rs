//! SIP without I/O.

mod body;
mod builder;
mod fault;
mod fields;
mod flow;
mod message;
mod reason;
mod reply;
mod syntax;
mod uri;
mod via;

pub use body::{Part, SDP};
pub use builder::{Builder, Content, phrase};
pub use fault::{Fault, MAX_HEADERS, MAX_MESSAGE, MAX_NESTING, MAX_PARTS};
pub use flow::{Flow, Transport};
pub use message::{Malformed, Message, Method, Peek, peek};
pub use reason::Reason;
pub use reply::ALLOW;
pub use syntax::{bare_value, parameter, quote};
pub use uri::{NameAddr, Scheme, Uri, name_addr, phone_uri, sip_uri, tel_uri};
