//! Finding the circuit and the call for an ISUP message, or starting a call.

use std::sync::Arc;
use std::time::{Duration, Instant};

use smallvec::SmallVec;
use tariffgate_ss7::isup::{self, Cic, Disposition, Message, MessageType, TrunkEvent};
use tariffgate_ss7::{PointCode, Transfer};

use super::{CircuitGroup, Engine};
use crate::call::{Arrival, CallKey, Input, Now, is_emergency_iam};
use crate::config::{Config, Trunk};
use crate::metrics::is_worth_logging;

/// How long no call is sent to an exchange after a DUPU. Any message from it ends the pause.
const USER_PART_PAUSE: Duration = Duration::from_secs(10);

impl Engine {
    /// Takes a message from the links. `is_late` is as for [`Self::handle_sip`].
    pub fn handle_transfer(&self, transfer: &Transfer, is_late: bool, now: Now) {
        let config = self.config.load();
        let (opc, dpc) = (transfer.opc, transfer.dpc);
        let group = self.trunks().to(opc).filter(|it| it.is_for_us(transfer));
        let Some((trunk, group)) = config.trunk_to(opc).zip(group) else {
            if is_worth_logging(self.services.metrics.dropped("isup", "stranger")) {
                let (network, user) = (transfer.network_indicator, transfer.service_indicator);
                tracing::warn!(%opc, %dpc, %network, user, "a message is not ISUP from a trunk to us");
            }
            return;
        };
        group.set_unavailable(None);
        match Message::decode(&transfer.payload) {
            Ok(iam) if iam.kind() == MessageType::IAM => {
                self.handle_iam(&config, trunk, group, iam, is_late, now);
            }
            Ok(message) => {
                let now = now.instant;
                let take = |circuits: &mut isup::Trunk<_>| circuits.handle_message(&message, now);
                if let Disposition::Deliver(key) = self.operate(group, now, take) {
                    self.deliver(key, Input::Isup(opc, &message), now);
                }
            }
            // Q.764 2.9.5: a message with a format error is discarded.
            Err(error) => {
                if is_worth_logging(self.services.metrics.dropped("isup", "malformed")) {
                    let cic = transfer
                        .payload
                        .first_chunk()
                        .map(|cic| Cic::from_octets(*cic).get());
                    let trunk = &*trunk.name;
                    tracing::warn!(trunk, circuit = cic, %error, "an ISUP message is malformed");
                }
            }
        }
        self.flush_media(now.instant);
    }

    /// The new call's shard is locked first, so that the call is there before anything can happen
    /// to its circuit.
    fn handle_iam(
        &self,
        config: &Config,
        trunk: &Arc<Trunk>,
        group: &CircuitGroup,
        iam: Message,
        is_late: bool,
        now: Now,
    ) {
        let (far, cic, instant) = (group.far, iam.cic, now.instant);
        // An exchange may use only its even circuits, or only its odd ones.
        let shard = self.shard(usize::from(cic.get() / 2) + usize::from(far.value()));
        let disposition = self.with(shard, |shard| {
            let (disposition, key) = group.operate(&*self.services.wire, |circuits| {
                let disposition = circuits.handle_message(&iam, instant);
                if let Disposition::Deliver(_) | Disposition::Done = disposition {
                    return (disposition, None);
                }
                let journal = &*self.services.journal;
                let is_emergency = || is_emergency_iam(&iam, &config.settings.isup);
                let admitted =
                    (self.admission).admit(config, journal, shard, is_late, is_emergency, instant);
                if let Err(why) = admitted {
                    self.services.metrics.turned_away("isup", why.code());
                    circuits.refuse(cic, why.cause(), instant);
                    return (disposition, None);
                }
                let key = shard.next_key();
                circuits.attach(cic, key);
                (disposition, Some(key))
            });
            if let Some(key) = key {
                self.open(shard, key, Arrival::Isup(trunk.clone(), iam.clone()), now);
            }
            disposition
        });
        match disposition {
            Disposition::Deliver(key) => self.deliver(key, Input::Isup(far, &iam), instant),
            Disposition::DualSeizure(key) => {
                let repeat = true;
                self.deliver(key, Input::CircuitLost { far, cic, repeat }, instant);
            }
            Disposition::Incoming | Disposition::Done => {}
        }
        self.operate(group, instant, |_| {});
    }

    /// An exchange can be reached, for the first time or again: its circuits may need their reset.
    pub fn handle_reachable(&self, point_code: PointCode, now: Instant) {
        if let Some(group) = self.trunks().to(point_code) {
            tracing::info!(trunk = &*group.name, %point_code, "the exchange is reachable");
            self.operate(group, now, |circuits| circuits.start(now));
        }
    }

    /// A DUPU has said that an exchange has no ISUP (Q.764 2.14).
    pub fn handle_isup_unavailable(&self, point_code: PointCode, now: Instant) {
        if let Some(group) = self.trunks().to(point_code) {
            tracing::warn!(trunk = &*group.name, %point_code, "the exchange's ISUP is unavailable");
            group.set_unavailable(Some(now + USER_PART_PAUSE));
        }
    }

    /// Acts on a trunk's circuits, and then tells the calls that have lost theirs. No shard may be
    /// locked.
    pub(super) fn operate<T>(
        &self,
        group: &CircuitGroup,
        now: Instant,
        act: impl FnOnce(&mut isup::Trunk<CallKey>) -> T,
    ) -> T {
        let (result, events) = group.operate(&*self.services.wire, |circuits| {
            let result = act(circuits);
            let events: SmallVec<[_; 1]> = std::iter::from_fn(|| circuits.poll_event()).collect();
            (result, events)
        });
        let (far, trunk) = (group.far, &*group.name);
        for event in events {
            match event {
                TrunkEvent::Cleared { owner, cic } | TrunkEvent::Repeat { owner, cic } => {
                    let repeat = matches!(event, TrunkEvent::Repeat { .. });
                    self.deliver(owner, Input::CircuitLost { far, cic, repeat }, now);
                }
                TrunkEvent::Unacknowledged {
                    cic,
                    message,
                    timer,
                } => {
                    let circuit = cic.get();
                    tracing::error!(
                        trunk,
                        circuit,
                        ?timer,
                        "the exchange does not acknowledge {message}"
                    );
                }
                TrunkEvent::Unequipped(cic) => {
                    tracing::error!(
                        trunk,
                        circuit = cic.get(),
                        "the exchange has no such circuit"
                    );
                }
                event => tracing::debug!(trunk, ?event, "not acted on"),
            }
        }
        result
    }
}
