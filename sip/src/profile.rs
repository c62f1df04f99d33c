//! The SIP options for one peer.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use super::body::SDP;
use super::hop::Nodes;

/// The shortest session interval that we take, in seconds. It is the least Min-SE there is, and the
/// value when that header is absent (RFC 4028 sections 4 and 5).
pub const MIN_SESSION_EXPIRES: u32 = 90;

/// The use of reliable provisional responses (RFC 3262).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Reliability {
    /// They are not used.
    Off,
    /// They may be used.
    #[default]
    Supported,
    /// Every provisional response but 100 must be reliable.
    Required,
}

/// The settings that all sessions with one peer share.
#[derive(Clone, Debug)]
pub struct Profile {
    /// Our `host[:port]` in Via and Contact. Without it, the flow's local address is used.
    pub advertised: Option<String>,
    /// The value of Accept.
    pub accept: String,
    /// What we offer as caller and insist on as callee.
    pub reliability: Reliability,
    /// The session interval that we ask for, in seconds (RFC 4028). Without it a session has a
    /// timer only if the peer asks for one.
    pub session_expires: Option<u32>,
    /// Our TCP listener, if this UDP peer takes TCP at the same address. Requests of more than
    /// 1300 octets then go by TCP, and by UDP if that fails (RFC 3261 section 18.1.1).
    pub tcp_listener: Option<SocketAddr>,
    /// The estimate of the round-trip time. It is held between 1 ms and 4 s.
    pub t1: Duration,
    /// Where Route and Contact may lead a request. Without it, the session's flow takes them all.
    pub nodes: Option<Arc<dyn Nodes>>,
}

impl Default for Profile {
    fn default() -> Self {
        Self {
            advertised: None,
            accept: format!("{SDP}, multipart/mixed"),
            reliability: Reliability::Supported,
            session_expires: Some(1800),
            tcp_listener: None,
            t1: Duration::from_millis(500),
            nodes: None,
        }
    }
}
