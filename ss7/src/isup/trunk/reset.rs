//! Resetting circuits, singly and in groups (Q.764 2.9.3).

use std::time::{Duration, Instant};

use super::{Blocking, Circuits, MAX_GROUP, Request, Trunk, Usage, group_in};
use crate::isup::{Cic, Message, MessageType as M, RangeAndStatus, Supervision};

/// A reset this young may still be on its way, and a second one could clear the first new calls.
const IN_FLIGHT: Duration = Duration::from_secs(1);
/// Resets from both ends cross at every start, so the far end's own says little about a young one.
const CROSSING: Duration = Duration::from_secs(5);

impl<Owner: Copy + Eq> Trunk<Owner> {
    /// Sends the resets that circuits are waiting for. Call it whenever the far end becomes
    /// reachable: circuits in service, and their calls, are left alone.
    pub fn start(&mut self, now: Instant) {
        let recent = self
            .requests
            .last_reset()
            .is_some_and(|sent| now < sent + IN_FLIGHT);
        if std::mem::replace(&mut self.started, true) && recent {
            return;
        }
        self.requests.stop_resets();
        let waiting = self
            .circuits()
            .filter(|status| status.usage == Usage::Resetting);
        let waiting = waiting.map(|status| status.cic).collect();
        self.reset_circuits(&waiting, now);
    }

    /// Resets the circuit, if it is still this call's.
    pub fn reset(&mut self, cic: Cic, owner: Owner, now: Instant) {
        if self.is_owner(cic, owner) {
            self.table
                .update(cic, |circuit| circuit.turn(Usage::Resetting));
            self.send_reset(&[cic], now);
        }
    }

    /// Resets those of these circuits that the trunk has, and clears their calls.
    pub fn reset_circuits(&mut self, circuits: &Circuits, now: Instant) {
        for group in self
            .own(circuits)
            .runs()
            .flat_map(|run| run.chunks(MAX_GROUP))
        {
            self.send_reset(group, now);
        }
    }

    pub(super) fn own(&self, circuits: &Circuits) -> Circuits {
        circuits
            .iter()
            .filter(|&cic| self.table.get(cic).is_some())
            .collect()
    }

    /// `group` is at most 32 consecutive circuits.
    pub(super) fn send_reset(&mut self, group: &[Cic], now: Instant) {
        for &cic in group {
            self.take_away(cic, Usage::Resetting);
            // The far end answers with whatever blocking still holds.
            self.forget_remote_blocking(cic);
        }
        match *group {
            [] => {}
            [cic] => self.request(Request::single(cic, M::RSC), Message::new(M::RSC), now),
            [first, ref rest @ ..] => {
                let range = rest.len() as u8;
                let grs = Message::new(M::GRS).with(&RangeAndStatus::new(range));
                self.request(
                    Request {
                        range,
                        ..Request::single(first, M::GRS)
                    },
                    grs,
                    now,
                );
            }
        }
    }

    /// The far end seizes this circuit, and so has not seen our reset.
    pub(super) fn repeat_overtaken_reset(&mut self, cic: Cic, now: Instant) {
        self.repeat_reset(cic, IN_FLIGHT, now);
    }

    /// An STP may take a reset for an exchange that is down, and never say when it has come up.
    /// The next repetition can then be minutes away (T17, T23).
    fn repeat_reset(&mut self, cic: Cic, age: Duration, now: Instant) {
        if let Some((request, message)) = self.requests.old_reset(cic, age, now) {
            self.request(request, message, now);
        }
    }

    fn forget_remote_blocking(&mut self, cic: Cic) {
        self.table
            .update(cic, |circuit| circuit.status.remote = Blocking::default());
    }

    pub(super) fn receive_rsc(&mut self, cic: Cic, now: Instant) {
        self.clear(cic);
        self.forget_remote_blocking(cic);
        self.announce_blocking([cic], now);
        self.reply(cic, M::RLC);
        self.repeat_reset(cic, CROSSING, now);
    }

    pub(super) fn receive_grs(&mut self, grs: &Message, now: Instant) {
        let Some((group, _)) =
            group_in(grs).filter(|(group, _)| usize::from(group.range) < MAX_GROUP)
        else {
            return;
        };
        if group
            .circuits()
            .all(|(_, cic)| self.table.get(cic).is_none())
        {
            return self.report_unequipped(grs.cic);
        }
        for (_, cic) in group.circuits() {
            self.clear(cic);
            self.forget_remote_blocking(cic);
        }
        self.announce(
            group.circuits().map(|(_, cic)| cic),
            Supervision::HARDWARE,
            now,
        );
        let blocked = |offset| {
            let status = group.circuit(offset).and_then(|cic| self.circuit(cic));
            status.is_some_and(|status| status.local.maintenance)
        };
        let status = RangeAndStatus::with_status(group.range, blocked);
        self.transmit
            .push_back(Message::new(M::GRA).on(grs.cic).with(&status));
        for (_, cic) in group.circuits() {
            self.repeat_reset(cic, CROSSING, now);
        }
    }

    pub(super) fn receive_gra(&mut self, gra: &Message, now: Instant) {
        let Some((group, status)) = group_in(gra) else {
            return;
        };
        if self
            .requests
            .stop(Request {
                kind: M::GRS,
                ..group
            })
            .is_none()
        {
            return;
        }
        for (offset, cic) in group.circuits() {
            self.table.update(cic, |circuit| {
                circuit.status.remote.maintenance = status.is_marked(offset)
            });
            self.end_reset(cic);
        }
        self.announce_blocking(group.circuits().map(|(_, cic)| cic), now);
    }

    pub(super) fn receive_reset_rlc(&mut self, cic: Cic, now: Instant) {
        if self.requests.stop(Request::single(cic, M::RSC)).is_some() {
            self.end_reset(cic);
            self.announce_blocking([cic], now);
        }
    }

    /// A circuit stays out of service while any reset that covers it could still be repeated.
    fn end_reset(&mut self, cic: Cic) {
        let resetting = self
            .circuit(cic)
            .is_some_and(|status| status.usage == Usage::Resetting);
        if resetting && !self.requests.is_resetting(cic) {
            self.table.update(cic, |circuit| circuit.turn(Usage::Idle));
        }
    }
}
