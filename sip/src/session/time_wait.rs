//! An ended session that is kept for up to 64*T1, to answer retransmitted requests.
//!
//! A busy gateway has far more of these than calls, and few ever get a message. So only the
//! completed transactions are stored, and the session is rebuilt if one does.

use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use smallvec::SmallVec;

use super::incoming::Incoming;
use super::{Phase, RequestId, Session};
use crate::agent::Agent;
use crate::server::{Completed, Key, Server};
use crate::{Flow, Profile};

/// The completed server transactions of an ended session.
#[derive(Debug)]
pub struct TimeWait {
    /// The Call-ID, and then our tag.
    names: Bytes,
    call_id_length: usize,
    flow: Flow,
    invite: Option<Key>,
    called: u32,
    /// The usual three are INVITE, PRACK and BYE.
    completed: SmallVec<[Completed; 3]>,
}

impl TimeWait {
    /// The session's time-wait state, if it has nothing left to do but answer retransmissions. The
    /// Call-ID and the tag are stored in `buffer`.
    pub fn of(session: &Session, buffer: &mut BytesMut) -> Option<Self> {
        let flow = session.incoming.first()?.server.flow();
        let is_done = |it: &Incoming| it.server.expires_at().is_some() && it.server.flow() == flow;
        let is_idle = session.is_over()
            && session.incoming.iter().all(is_done)
            && session.dialogs.is_empty()
            && session.outgoing.is_empty()
            && session.queue.is_empty()
            && session.release.is_none()
            && session.events.is_empty()
            && session.agent.is_flushed();
        if !is_idle {
            return None;
        }
        let Agent { call_id, tag, .. } = &session.agent;
        buffer.extend_from_slice(call_id.as_bytes());
        buffer.extend_from_slice(tag.as_bytes());
        let servers = session.incoming.iter().map(|it| &it.server);
        Some(Self {
            completed: servers.filter_map(Server::to_completed).collect(),
            names: buffer.split().freeze(),
            call_id_length: call_id.len(),
            flow,
            invite: session.invite,
            called: session.called,
        })
    }

    /// Rebuilds the session. `seed` is as for [`Session::incoming`].
    pub fn restore(self, profile: Arc<Profile>, seed: u64) -> Session {
        let names = str::from_utf8(&self.names).unwrap_or_default();
        let (call_id, tag) = (names.split_at_checked(self.call_id_length)).unwrap_or_default();
        // Without a dialog it sends no request, and so needs no address of its own.
        let mut agent = Agent::new(call_id, "", self.flow, profile, seed);
        agent.tag = tag.into();
        let mut session = Session::new(agent, Phase::Over);
        (session.invite, session.called) = (self.invite, self.called);
        for it in self.completed {
            let server = Server::restore(it, self.flow);
            let id = RequestId(session.next_serial());
            session.incoming.push(Incoming::answered(id, server));
        }
        session
    }
}
