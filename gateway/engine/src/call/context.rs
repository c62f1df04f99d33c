//! What a call is given besides its input: the time, the network and the journal.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Instant;

use bytes::Bytes;
use jiff::Timestamp;
use parking_lot::Mutex;
use tariffgate_sip::{Flow, Transport};
use tariffgate_ss7::{PointCode, Transfer};

use super::CallKey;
use super::slot::{CallIds, ClearingLegs};
use crate::Trunks;
use crate::config::{Peer, Trunk};
use crate::media::CallAgent;
use crate::metrics::Metrics;
use crate::records::Journal;

/// One moment by both clocks.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    /// For timers and durations.
    pub instant: Instant,
    /// For switch-over times and records.
    pub utc: Timestamp,
}

impl Now {
    /// The time of day at a later instant, whatever has been done to the system's clock since.
    pub fn utc_at(self, instant: Instant) -> Timestamp {
        let elapsed = instant.saturating_duration_since(self.instant);
        self.utc.checked_add(elapsed).unwrap_or(Timestamp::MAX)
    }

    /// The reverse of [`Self::utc_at`].
    pub fn instant_at(self, utc: Timestamp) -> Option<Instant> {
        let ahead = utc.duration_since(self.utc).try_into().unwrap_or_default();
        self.instant.checked_add(ahead)
    }
}

/// Whether new calls can go to a signalling point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    /// They can.
    Reachable,
    /// Only those that [`Wire::admit_call`] lets through.
    Congested,
    /// No link leads there.
    Unreachable,
}

/// The network. Its methods are called under a call's lock, so they never wait or call back.
pub trait Wire: Send + Sync {
    /// Sends a SIP message. `false` means that repeating it would not help.
    fn send_sip(&self, flow: Flow, message: Bytes) -> bool;
    /// Whether a TCP or TLS flow has a connection, open or being opened.
    fn is_connected(&self, _flow: Flow) -> bool {
        true
    }
    /// Whether the far end of a TLS flow may be this peer, by its certificate.
    fn is_certified(&self, _flow: Flow, _peer: &Peer) -> bool {
        true
    }
    /// Sends an ISUP message. The procedures' timers make up for one that is lost.
    fn send_isup(&self, transfer: Transfer);
    /// Sends an MGCP message.
    fn send_mgcp(&self, destination: SocketAddr, message: Bytes);
    /// The flow for a new request.
    fn flow_to(&self, transport: Transport, remote: SocketAddr) -> Flow;
    /// The state of the route to a signalling point.
    fn reach(&self, point_code: PointCode) -> Reach;
    /// Counts a new call to a congested signalling point, and says whether it is among those that
    /// may still be placed (Q.764 2.10.2).
    fn admit_call(&self, _point_code: PointCode) -> bool {
        false
    }
}

/// What all calls share.
pub struct Services {
    /// The network.
    pub wire: Arc<dyn Wire>,
    /// The journal and the records.
    pub journal: Arc<dyn Journal>,
    /// The counters.
    pub metrics: Arc<Metrics>,
    /// The circuits.
    pub trunks: Trunks,
    /// The call agent, if a media gateway is under our control. It is locked after a call.
    pub agent: Option<Mutex<CallAgent<CallKey>>>,
    /// Tells this run's record ids from any other's.
    pub run: u64,
    /// The next reference ID of our own (ES 201 296 clause 6.4.1.2).
    pub reference: AtomicU32,
}

impl Services {
    pub(super) fn fresh_reference(&self) -> u32 {
        self.reference.fetch_add(1, Ordering::Relaxed)
    }

    /// Whether a new call would get to a trunk's exchange.
    pub fn reach(&self, trunk: &Trunk, now: Instant) -> Reach {
        self.trunks.reach(trunk, &*self.wire, now)
    }

    /// The flow for requests to one of a peer's servers.
    pub fn flow_to(&self, peer: &Peer, server: SocketAddr) -> Flow {
        self.wire.flow_to(peer.address.transport, server)
    }
}

/// The surroundings of one step of one call.
pub(super) struct Context<'a> {
    pub services: &'a Services,
    pub key: CallKey,
    pub now: Instant,
    /// Counted from the start of the call, so that setting the clock changes no duration.
    pub utc: Timestamp,
    pub random: &'a mut fastrand::Rng,
    /// The Call-IDs of the new sessions, by which the call is to be found.
    pub call_ids: &'a mut CallIds,
    /// The legs that the call is done with, and that still have to clear.
    pub clearing: &'a mut ClearingLegs,
}

impl Context<'_> {
    pub fn journal(&self) -> &dyn Journal {
        &*self.services.journal
    }

    /// A Call-ID by which the answers will find this call.
    pub fn new_call_id(&mut self) -> String {
        let call_id = self.key.call_id(self.random.u128(..));
        self.call_ids.push(call_id.as_str().into());
        call_id
    }
}
