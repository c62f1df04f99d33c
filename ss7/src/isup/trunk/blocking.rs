//! Blocking and unblocking circuits, singly and in groups (Q.764 2.8.2).

use std::time::Instant;

use super::{Circuits, MAX_GROUP, Request, Trunk, group_in};
use crate::isup::{Cic, Message, MessageType as M, RangeAndStatus, Supervision};

impl<Owner: Copy + Eq> Trunk<Owner> {
    /// Blocks those of these circuits that the trunk has. Calls go on under
    /// [`Supervision::MAINTENANCE`], and are cleared under [`Supervision::HARDWARE`].
    pub fn block(&mut self, circuits: &Circuits, kind: Supervision, now: Instant) {
        self.set_blocking(circuits, kind, true, now);
    }

    /// Lifts our own blocking of this kind.
    pub fn unblock(&mut self, circuits: &Circuits, kind: Supervision, now: Instant) {
        self.set_blocking(circuits, kind, false, now);
    }

    fn set_blocking(
        &mut self,
        circuits: &Circuits,
        kind: Supervision,
        blocked: bool,
        now: Instant,
    ) {
        let circuits = self.own(circuits);
        for cic in circuits.iter() {
            self.table
                .update(cic, |circuit| *circuit.status.local.flag(kind) = blocked);
            if blocked && kind == Supervision::HARDWARE {
                self.clear(cic);
            }
        }
        self.send_blocking(&circuits, kind, blocked, now);
    }

    fn send_blocking(
        &mut self,
        circuits: &Circuits,
        supervision: Supervision,
        blocked: bool,
        now: Instant,
    ) {
        let (single, grouped) = if blocked {
            (M::BLO, M::CGB)
        } else {
            (M::UBL, M::CGU)
        };
        for group in circuits.runs().flat_map(|run| run.chunks(MAX_GROUP)) {
            match *group {
                [] => {}
                [cic] if supervision != Supervision::HARDWARE => {
                    self.request(Request::single(cic, single), Message::new(single), now);
                }
                [cic, ref rest @ ..] => {
                    // A range of 0 is reserved, so a lone circuit goes with an unmarked neighbour.
                    let last = rest.len() as u8;
                    let status = RangeAndStatus::with_status(last.max(1), |offset| offset <= last);
                    let request = Request {
                        cic,
                        kind: grouped,
                        supervision,
                        range: status.range(),
                    };
                    self.request(
                        request,
                        Message::new(grouped).with(&supervision).with(&status),
                        now,
                    );
                }
            }
        }
    }

    fn is_blocked(&self, cic: Cic, kind: Supervision) -> Option<bool> {
        self.circuit(cic).map(|status| status.local.get(kind))
    }

    /// Tells the far end again which of these circuits we have blocked.
    pub(super) fn announce_blocking(
        &mut self,
        circuits: impl IntoIterator<Item = Cic>,
        now: Instant,
    ) {
        let circuits = Vec::from_iter(circuits);
        for kind in [Supervision::MAINTENANCE, Supervision::HARDWARE] {
            self.announce(circuits.iter().copied(), kind, now);
        }
    }

    pub(super) fn announce(
        &mut self,
        circuits: impl Iterator<Item = Cic>,
        kind: Supervision,
        now: Instant,
    ) {
        let blocked = circuits
            .filter(|&cic| self.is_blocked(cic, kind) == Some(true))
            .collect();
        self.send_blocking(&blocked, kind, true, now);
    }

    /// The message to repeat, less the circuits whose blocking has changed since it was sent.
    pub(super) fn still_wanted(&self, request: Request, message: Message) -> Option<Message> {
        let wanted = Some(matches!(request.kind, M::BLO | M::CGB));
        let holds = |cic| self.is_blocked(cic, request.supervision) == wanted;
        match request.kind {
            M::BLO | M::UBL => holds(request.cic).then_some(message),
            M::CGB | M::CGU => {
                let sent: RangeAndStatus = message.require().ok()?;
                let marked =
                    |offset| sent.is_marked(offset) && request.circuit(offset).is_some_and(holds);
                let status = RangeAndStatus::with_status(request.range, marked);
                (0..=request.range)
                    .any(marked)
                    .then(|| message.with(&status))
            }
            _ => Some(message),
        }
    }

    pub(super) fn receive_blocking(&mut self, cic: Cic, kind: M, now: Instant) {
        self.reply(cic, if kind == M::BLO { M::BLA } else { M::UBA });
        self.set_remote_blocking(cic, Supervision::MAINTENANCE, kind == M::BLO, now);
    }

    pub(super) fn receive_group_blocking(&mut self, message: &Message, now: Instant) {
        let Some((group, asked)) = group_in(message) else {
            return;
        };
        let marked = || {
            group
                .circuits()
                .filter(|&(offset, _)| asked.is_marked(offset))
        };
        if marked().count() > MAX_GROUP {
            return;
        }
        let known = |offset| {
            group
                .circuit(offset)
                .is_some_and(|cic| self.table.get(cic).is_some())
        };
        if !(0..=group.range).any(known) {
            return self.report_unequipped(group.cic);
        }
        let done = RangeAndStatus::with_status(group.range, |offset| {
            asked.is_marked(offset) && known(offset)
        });
        let blocked = group.kind == M::CGB;
        let reply = Message::new(if blocked { M::CGBA } else { M::CGUA }).on(group.cic);
        self.transmit
            .push_back(reply.with(&group.supervision).with(&done));
        for (_, cic) in marked() {
            self.set_remote_blocking(cic, group.supervision, blocked, now);
        }
    }

    fn set_remote_blocking(&mut self, cic: Cic, kind: Supervision, blocked: bool, now: Instant) {
        let attempt = self.table.update(cic, |circuit| {
            *circuit.status.remote.flag(kind) = blocked;
            circuit.is_attempt()
        });
        if blocked && kind == Supervision::HARDWARE {
            self.clear(cic);
        } else if blocked && attempt == Some(true) {
            // Q.764 2.8.2.1: the call moves to another circuit, and this one is released.
            self.release(cic, 31, now);
        }
    }

    pub(super) fn receive_acknowledgement(&mut self, cic: Cic, kind: M, now: Instant) {
        let blocked = kind == M::BLA;
        let request = Request::single(cic, if blocked { M::BLO } else { M::UBL });
        if self.requests.stop(request).is_none() {
            self.contradict([cic].into_iter(), Supervision::MAINTENANCE, blocked, now);
        }
    }

    pub(super) fn receive_group_acknowledgement(&mut self, message: &Message, now: Instant) {
        let Some((group, status)) = group_in(message) else {
            return;
        };
        let blocked = group.kind == M::CGBA;
        let request = Request {
            kind: if blocked { M::CGB } else { M::CGU },
            ..group
        };
        let Some(sent) = self.requests.stop(request) else {
            let marked = group
                .circuits()
                .filter(|&(offset, _)| status.is_marked(offset));
            return self.contradict(marked.map(|(_, cic)| cic), group.supervision, blocked, now);
        };
        // Q.764 2.8.2.3 iii: circuits that were left out are asked for again, when the timer expires.
        if let Ok(asked) = sent.require::<RangeAndStatus>() {
            let missing = |offset| asked.is_marked(offset) && !status.is_marked(offset);
            if (0..=group.range).any(missing) {
                let again = sent.with(&RangeAndStatus::with_status(group.range, missing));
                self.requests
                    .start(request, again, &self.options.timers, now);
            }
        }
    }

    /// Q.764 2.8.2.3: an acknowledgement that was not asked for shows what the far end believes.
    fn contradict(
        &mut self,
        circuits: impl Iterator<Item = Cic>,
        kind: Supervision,
        believed: bool,
        now: Instant,
    ) {
        let wrong = circuits
            .filter(|&cic| self.is_blocked(cic, kind) == Some(!believed))
            .collect();
        self.send_blocking(&wrong, kind, !believed, now);
    }
}
