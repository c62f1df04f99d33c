//! Each circuit's state, and the order in which idle ones are seized.

use serde::{Deserialize, Serialize};

use super::{Circuits, Control};
use crate::isup::{Cic, Direction, Supervision};

/// Why one end has blocked a circuit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Blocking {
    /// For maintenance: calls in progress go on.
    pub maintenance: bool,
    /// For a hardware failure: calls are cleared.
    pub hardware: bool,
}

impl Blocking {
    /// Whether it is blocked for either reason.
    pub fn any(self) -> bool {
        self.maintenance || self.hardware
    }

    pub(super) fn get(mut self, kind: Supervision) -> bool {
        *self.flag(kind)
    }

    pub(super) fn flag(&mut self, kind: Supervision) -> &mut bool {
        match kind {
            Supervision::HARDWARE => &mut self.hardware,
            _ => &mut self.maintenance,
        }
    }
}

/// What a circuit is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Usage {
    /// Nothing.
    Idle,
    /// Carrying a call that the far end placed.
    Incoming,
    /// Carrying a call that this end placed.
    Outgoing,
    /// Awaiting the RLC for the trunk's own REL.
    Releasing,
    /// Awaiting a reset or its acknowledgement.
    Resetting,
    /// The far end says that it has no such circuit.
    Unequipped,
}

/// One circuit's state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CircuitStatus<Owner> {
    /// The circuit.
    pub cic: Cic,
    /// What it is doing.
    pub usage: Usage,
    /// The call on it.
    pub owner: Option<Owner>,
    /// Blocking by this end.
    pub local: Blocking,
    /// Blocking by the far end.
    pub remote: Blocking,
}

impl<Owner> CircuitStatus<Owner> {
    /// Whether a call can be placed on it.
    pub fn is_available(&self) -> bool {
        self.usage == Usage::Idle && !self.local.any() && !self.remote.any()
    }

    /// Which end placed the call, if there is one.
    pub fn direction(&self) -> Option<Direction> {
        match self.usage {
            Usage::Incoming => Some(Direction::Incoming),
            Usage::Outgoing => Some(Direction::Outgoing),
            _ => None,
        }
    }
}

/// What the trunk has seen of the call on a circuit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Stage {
    /// Nothing has come back for our IAM.
    #[default]
    Seized,
    /// The far end's IAM crossed ours, and must give way.
    Contested,
    /// Both ends know of the call.
    Confirmed,
    /// A REL or RLC has gone to the owner, so the far end may use the circuit again before the
    /// owner has come round to freeing it.
    Ended,
}

#[derive(Debug)]
pub(super) struct Circuit<Owner> {
    pub status: CircuitStatus<Owner>,
    pub stage: Stage,
}

impl<Owner> Circuit<Owner> {
    /// Whether it has an outgoing call that can still be attempted on another circuit.
    pub fn is_attempt(&self) -> bool {
        self.status.usage == Usage::Outgoing
            && matches!(self.stage, Stage::Seized | Stage::Contested)
    }

    /// Puts the circuit to a new use, and returns the owner that it had.
    pub fn turn(&mut self, usage: Usage) -> Option<Owner> {
        self.status.usage = usage;
        self.stage = Stage::default();
        self.status.owner.take()
    }
}

/// A place in a ring of available circuits.
#[derive(Clone, Copy, Debug)]
struct Link {
    previous: u16,
    next: u16,
}

/// The heads of the two rings, and the place of the first circuit after them.
const CONTROLLED: u16 = 0;
const UNCONTROLLED: u16 = 1;
const FIRST: u16 = 2;

#[derive(Debug)]
pub(super) struct Table<Owner> {
    control: Control,
    /// Indexed by the code less the lowest code.
    circuits: Vec<Option<Circuit<Owner>>>,
    lowest: u16,
    links: Vec<Link>,
    available: usize,
}

impl<Owner> Table<Owner> {
    pub fn new(circuits: &Circuits, control: Control, usage: Usage) -> Self {
        let lowest = circuits.iter().next().map_or(0, Cic::get);
        let span = circuits
            .iter()
            .last()
            .map_or(0, |last| last.get() - lowest + 1);
        let mut table = Self {
            control,
            circuits: (0..span).map(|_| None).collect(),
            lowest,
            links: (0..FIRST + span)
                .map(|place| Link {
                    previous: place,
                    next: place,
                })
                .collect(),
            available: 0,
        };
        for cic in circuits.iter() {
            let (local, remote) = Default::default();
            let status = CircuitStatus {
                cic,
                usage: Usage::Resetting,
                owner: None,
                local,
                remote,
            };
            table.circuits[usize::from(cic.get() - lowest)] = Some(Circuit {
                status,
                stage: Stage::default(),
            });
            table.update(cic, |circuit| circuit.turn(usage));
        }
        table
    }

    pub fn controls(&self, cic: Cic) -> bool {
        cic.get().is_multiple_of(2) == (self.control == Control::Even)
    }

    pub fn available(&self) -> usize {
        self.available
    }

    pub fn iter(&self) -> impl Iterator<Item = &Circuit<Owner>> {
        self.circuits.iter().flatten()
    }

    pub fn get(&self, cic: Cic) -> Option<&Circuit<Owner>> {
        self.circuits
            .get(usize::from(cic.get().checked_sub(self.lowest)?))?
            .as_ref()
    }

    /// The only way to change a circuit, so that the rings always hold the available ones.
    pub fn update<T>(
        &mut self,
        cic: Cic,
        change: impl FnOnce(&mut Circuit<Owner>) -> T,
    ) -> Option<T> {
        let index = cic.get().checked_sub(self.lowest)?;
        let circuit = self.circuits.get_mut(usize::from(index))?.as_mut()?;
        let before = circuit.status.is_available();
        let result = change(circuit);
        match (before, circuit.status.is_available()) {
            (true, false) => self.unlink(FIRST + index),
            (false, true) if self.controls(cic) => self.append(CONTROLLED, FIRST + index),
            (false, true) => self.append(UNCONTROLLED, FIRST + index),
            _ => {}
        }
        Some(result)
    }

    /// Q.764 2.9.1.3, method 2: of the circuits that we control, the one idle for longest; else
    /// the far end's most recently idle, which it will itself pick last.
    pub fn next_to_seize(&self) -> Option<Cic> {
        let oldest = self.links[usize::from(CONTROLLED)].next;
        let newest = self.links[usize::from(UNCONTROLLED)].previous;
        let index = oldest.checked_sub(FIRST).or(newest.checked_sub(FIRST))?;
        Cic::new(self.lowest + index)
    }

    fn link(&mut self, place: u16) -> &mut Link {
        &mut self.links[usize::from(place)]
    }

    fn unlink(&mut self, place: u16) {
        let Link { previous, next } = *self.link(place);
        self.link(previous).next = next;
        self.link(next).previous = previous;
        self.available -= 1;
    }

    fn append(&mut self, head: u16, place: u16) {
        let previous = std::mem::replace(&mut self.link(head).previous, place);
        self.link(previous).next = place;
        *self.link(place) = Link {
            previous,
            next: head,
        };
        self.available += 1;
    }
}
