//! What an operator can see and do.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use tariffgate_ss7::isup::Circuits;

use super::{CircuitGroup, Engine, RejectReason};
use crate::call::{CallKey, CallStatus, Input, Reach};
use crate::config::{Config, Trunk};
use crate::records::RecordId;

/// An operator's command for circuits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CircuitCommand {
    /// Keep new calls off them; those in progress go on.
    Block,
    /// Lift the operator's blocking.
    Unblock,
    /// Reset them, which ends their calls.
    Reset,
}

/// How much the engine holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Load {
    /// Calls that have no record yet.
    pub calls: usize,
    /// Ended calls that still have transactions, or wait for an RLC.
    pub lingering: usize,
    /// Connections on the media gateway, with those being deleted.
    pub connections: usize,
}

impl Engine {
    /// Gives new calls another config. It must have been parsed with the running one as `running`.
    pub fn replace_config(&self, config: Arc<Config>) {
        self.config.store(config);
    }

    /// Refuses new calls, or takes them again.
    pub fn set_draining(&self, draining: bool) {
        self.admission
            .is_draining
            .store(draining, Ordering::Relaxed);
    }

    /// Whether the gateway is draining.
    pub fn is_draining(&self) -> bool {
        self.admission.is_draining.load(Ordering::Relaxed)
    }

    /// Whether calls can be placed.
    pub fn readiness(&self, now: Instant) -> Result<(), RejectReason> {
        self.admission.check_open(&*self.services.journal)?;
        let config = self.config.load();
        let is_in_service = |group: &Arc<CircuitGroup>| {
            let circuits = group.circuits.lock();
            circuits.available() > 0 || circuits.counts().busy > 0
        };
        let is_usable = |trunk: &&Arc<Trunk>| {
            self.services.reach(trunk, now) != Reach::Unreachable
                && self.trunks().of(trunk).is_none_or(is_in_service)
        };
        let mut trunks = config.trunks.iter().filter(is_usable).peekable();
        trunks.peek().ok_or(RejectReason::Trunks)?;
        // A SIP-I trunk needs no media gateway.
        let is_dead = (self.services.agent.as_ref()).is_some_and(|it| it.lock().is_dead());
        if is_dead && trunks.all(|trunk| self.trunks().of(trunk).is_some()) {
            return Err(RejectReason::MediaGateway);
        }
        let has_peer = config.peers.iter().any(|peer| peer.is_up());
        has_peer.then_some(()).ok_or(RejectReason::Peers)
    }

    /// The numbers of calls and connections.
    pub fn load(&self) -> Load {
        let mut load = Load::default();
        for shard in self.shards.iter().map(|shard| shard.lock()) {
            load.calls += shard.calls();
            load.lingering += shard.lingering();
        }
        load.connections = (self.services.agent.as_ref()).map_or(0, |it| it.lock().connections());
        load
    }

    /// Whether a call is live, or a release of ours still waits for its confirmation.
    pub fn is_busy(&self) -> bool {
        let load = self.load();
        let mut shards = self.shards.iter().map(|shard| shard.lock());
        load.calls + load.connections > 0
            || shards.any(|shard| shard.slots().any(|(_, it)| it.is_clearing()))
    }

    /// The keys of the live calls.
    pub fn call_keys(&self) -> Vec<CallKey> {
        let mut keys = Vec::new();
        for shard in self.shards.iter().map(|shard| shard.lock()) {
            let live = shard.slots().filter(|(_, slot)| slot.is_live());
            keys.extend(live.map(|(key, _)| key));
        }
        keys.sort_unstable();
        keys
    }

    /// The id that a call has in its record.
    pub fn id_of(&self, key: CallKey) -> RecordId {
        RecordId::new(self.services.run, key.number())
    }

    /// The key of the live call that has this id. An id from an earlier run has none.
    pub fn key_of(&self, id: RecordId) -> Option<CallKey> {
        let key = CallKey::from_number(id.parts().1);
        let is_live = self.shard(key.shard()).lock().slot(key)?.is_live();
        (is_live && self.id_of(key) == id).then_some(key)
    }

    /// A live call, with its running cost.
    pub fn call(&self, key: CallKey, now: Instant) -> Option<CallStatus> {
        self.shard(key.shard()).lock().slot(key)?.status(now)
    }

    /// Ends a call with a Q.850 cause. `why` goes into its record.
    pub fn release(&self, key: CallKey, cause: u8, why: &str, now: Instant) {
        self.deliver(key, Input::Release(cause, why), now);
        self.flush_media(now);
    }

    /// Acts on those of `circuits` that the group has.
    pub fn supervise(
        &self,
        group: &CircuitGroup,
        circuits: &Circuits,
        command: CircuitCommand,
        now: Instant,
    ) {
        let (mut blocking, far) = (self.blocking.lock(), group.far);
        self.operate(group, now, |all| match command {
            CircuitCommand::Block => blocking.set_by_operator((far, all), circuits, true, now),
            CircuitCommand::Unblock => blocking.set_by_operator((far, all), circuits, false, now),
            CircuitCommand::Reset => all.reset_circuits(circuits, now),
        });
        self.flush_media(now);
    }
}
