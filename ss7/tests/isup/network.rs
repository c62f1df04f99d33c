//! Two exchanges over a link that loses, repeats and reorders messages.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use proptest::prelude::*;
use tariffgate_ss7::isup::*;

use crate::support::*;

struct Exchange {
    trunk: Trunk<u32>,
    legs: BTreeMap<u32, Leg>,
    calls: u32,
    link: VecDeque<Message>,
}

impl Exchange {
    fn new(control: Control, now: Instant) -> Self {
        let mut trunk = Trunk::new(Arc::default(), &"1-4,6".parse().unwrap(), control);
        trunk.start(now);
        Self {
            trunk,
            legs: BTreeMap::new(),
            calls: 0,
            link: VecDeque::new(),
        }
    }

    fn place(&mut self, now: Instant) {
        self.calls += 1;
        if let Some(cic) = self.trunk.seize(self.calls) {
            self.legs.insert(
                self.calls,
                Leg::outgoing(Arc::default(), iam().on(cic), &[], now).unwrap(),
            );
        }
    }

    fn receive(&mut self, message: &Message, now: Instant) {
        match self.trunk.handle_message(message, now) {
            Disposition::Done => return,
            Disposition::Deliver(owner) => {
                return self
                    .legs
                    .get_mut(&owner)
                    .unwrap()
                    .handle_message(message, now);
            }
            Disposition::DualSeizure(owner) => assert!(self.legs.remove(&owner).is_some()),
            Disposition::Incoming => {}
        }
        self.calls += 1;
        self.trunk.attach(message.cic, self.calls);
        self.legs
            .insert(self.calls, Leg::incoming(Arc::default(), message, now));
    }

    fn run(&mut self, now: Instant) {
        self.trunk.handle_timeout(now);
        while let Some(event) = self.trunk.poll_event() {
            if let TrunkEvent::Cleared { owner, .. } | TrunkEvent::Repeat { owner, .. } = event {
                self.legs.get_mut(&owner).unwrap().handle_reset();
            }
        }
        self.legs.retain(|&owner, leg| {
            leg.handle_timeout(now);
            while let Some(event) = leg.poll_event() {
                match event {
                    Event::Setup(_) => leg.answer(&[], now).unwrap(),
                    Event::Idle => self.trunk.free(leg.cic(), owner),
                    Event::NeedsReset => self.trunk.reset(leg.cic(), owner, now),
                    _ => {}
                }
            }
            self.link.extend(std::iter::from_fn(|| leg.poll_transmit()));
            leg.state() != State::Finished
        });
        self.link
            .extend(std::iter::from_fn(|| self.trunk.poll_transmit()));
        assert_eq!(self.trunk.available(), self.trunk.counts().available);
        assert!(
            self.legs
                .iter()
                .all(|(&owner, leg)| self.trunk.is_owner(leg.cic(), owner))
        );
    }

    fn hang_up(&mut self, count: usize, now: Instant) {
        for leg in self.legs.values_mut().take(count) {
            leg.release(Cause::new(16, Location::USER), now);
        }
    }
}

fn deliver(from: &mut Exchange, to: &mut Exchange, count: usize, now: Instant) {
    for message in Vec::from_iter(from.link.drain(..count.min(from.link.len()))) {
        to.receive(&message, now);
        to.run(now);
    }
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn every_circuit_comes_back(steps in prop::collection::vec((any::<bool>(), 0u8..24), 200)) {
        let mut now = Instant::now();
        let (mut a, mut b) = (Exchange::new(Control::Even, now), Exchange::new(Control::Odd, now));
        let groups: [Circuits; 3] = ["1-4", "2", "3-6"].map(|text| text.parse().unwrap());
        for (index, (side, step)) in steps.into_iter().enumerate() {
            let (near, far) = if side { (&mut a, &mut b) } else { (&mut b, &mut a) };
            let group = &groups[index % 3];
            match step {
                0..4 => near.place(now),
                4 | 5 => near.hang_up(1, now),
                6 => drop(near.link.pop_front()),
                7 => near.link.extend(near.link.front().cloned()),
                8 => near.link.make_contiguous().reverse(),
                9 => near.trunk.reset_circuits(group, now),
                10 => near.trunk.block(group, Supervision(index as u8 % 2), now),
                11 | 12 => near.trunk.unblock(group, Supervision(index as u8 % 2), now),
                13 => now += Duration::from_secs(16),
                _ => deliver(near, far, 3, now),
            }
            near.run(now);
        }
        for round in 0..40 {
            now += Duration::from_secs(30);
            for exchange in [&mut a, &mut b] {
                exchange.hang_up(usize::MAX, now);
                for kind in [Supervision::MAINTENANCE, Supervision::HARDWARE].into_iter().filter(|_| round == 1) {
                    exchange.trunk.unblock(&"1-6".parse()?, kind, now);
                }
                exchange.run(now);
            }
            for _ in 0..8 {
                deliver(&mut a, &mut b, usize::MAX, now);
                deliver(&mut b, &mut a, usize::MAX, now);
            }
        }
        for exchange in [a, b] {
            prop_assert_eq!(exchange.trunk.available(), 5);
            prop_assert_eq!(exchange.trunk.poll_timeout(), None);
            prop_assert!(exchange.legs.is_empty() && exchange.link.is_empty());
        }
    }
}
