//! Our blocking of circuits (Q.764 2.8.2). The operator and the media gateway each have their
//! reasons for it, and neither lifts the other's.

use std::collections::HashMap;
use std::time::Instant;

use tariffgate_ss7::PointCode;
use tariffgate_ss7::isup::{Cic, Circuits, Supervision, Trunk};

use crate::call::CallKey;
use crate::media::Service;

#[derive(Clone, Copy, Default)]
struct Reasons {
    is_by_operator: bool,
    endpoint: Service,
}

impl Reasons {
    /// Blocking for a hardware failure ends a circuit's call, and that for maintenance does not.
    fn need(self, kind: Supervision) -> bool {
        match kind {
            Supervision::HARDWARE => self.endpoint == Service::Out,
            _ => self.is_by_operator || self.endpoint == Service::Leaving,
        }
    }
}

/// By the exchange and the circuit.
#[derive(Default)]
pub(super) struct Blocking(HashMap<(PointCode, Cic), Reasons>);

impl Blocking {
    /// The exchange is told even of circuits that are in that state already.
    pub fn set_by_operator(
        &mut self,
        (far, trunk): (PointCode, &mut Trunk<CallKey>),
        circuits: &Circuits,
        is_blocked: bool,
        now: Instant,
    ) {
        let kind = Supervision::MAINTENANCE;
        let follows = |cic: &Cic| {
            let reasons = self.0.entry((far, *cic)).or_default();
            reasons.is_by_operator = is_blocked;
            reasons.need(kind) == is_blocked
        };
        let circuits = circuits.iter().filter(follows).collect();
        match is_blocked {
            true => trunk.block(&circuits, kind, now),
            false => trunk.unblock(&circuits, kind, now),
        }
    }

    /// Takes the new states of a trunk's endpoints.
    pub fn set_service(
        &mut self,
        (far, trunk): (PointCode, &mut Trunk<CallKey>),
        changes: HashMap<Cic, Service>,
        now: Instant,
    ) {
        let change = |(cic, endpoint)| {
            let reasons = self.0.entry((far, cic)).or_default();
            let before = *reasons;
            reasons.endpoint = endpoint;
            (cic, before, *reasons)
        };
        let changes = Vec::from_iter(changes.into_iter().map(change));
        let turning = |kind, to: bool| {
            let turns =
                |it: &&(Cic, Reasons, Reasons)| it.1.need(kind) != to && it.2.need(kind) == to;
            Circuits::from_iter(changes.iter().filter(turns).map(|it| it.0))
        };
        // Blocking goes first, so that a circuit which changes its reason is never free.
        let kinds = [Supervision::HARDWARE, Supervision::MAINTENANCE];
        kinds
            .into_iter()
            .for_each(|kind| trunk.block(&turning(kind, true), kind, now));
        kinds
            .into_iter()
            .for_each(|kind| trunk.unblock(&turning(kind, false), kind, now));
    }
}
