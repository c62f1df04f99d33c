//! Many calls at once, which share circuits, a media gateway and threads.
//!
//! Each callee charges 10.00 to connect and add-ons of 1.00, 0.10 and 0.01, so each digit of a
//! total counts one charge. `SIMULATION_SEEDS=50` runs each test with that many seeds.

mod network;
mod phone;
mod world;

use std::collections::BTreeSet;

use rust_decimal::Decimal;

use network::Weather;
use world::World;

const BAD: Weather = Weather {
    datagram_loss: 0.08,
    isup_loss: 0.02,
    duplication: 0.03,
    damage: 0.0,
    resets: 0.5,
};
const EVERY_CHARGE: u8 = 0b1111;

fn seeds() -> impl Iterator<Item = u64> {
    (1..=super::variable("SIMULATION_SEEDS", 1)).inspect(|seed| println!("seed {seed}"))
}

/// The charges in a total, a bit for each. None may be there twice.
#[track_caller]
fn charges(total: Decimal) -> u8 {
    let cents = (total * Decimal::ONE_HUNDRED).normalize().to_string();
    let bits = u8::from_str_radix(&cents, 2)
        .ok()
        .filter(|bits| *bits <= EVERY_CHARGE);
    bits.unwrap_or_else(|| panic!("a total of {total} has a charge twice"))
}

/// Checks that nothing is left, and that each call has one record and only its own charges.
fn audit(world: &World, calls: u32) {
    let (mut ids, mut call_ids, mut complete) = (BTreeSet::new(), BTreeSet::new(), 0);
    for (index, lab) in world.gateways.iter().enumerate() {
        for record in lab.finish() {
            assert!(ids.insert(record.details.id), "two records: {record:?}");
            complete += u32::from(charges(record.total) == EVERY_CHARGE);
            if let Some(call_id) = record.details.sip_call_id.clone() {
                assert!(call_ids.insert((index, call_id)), "two records: {record:?}");
            }
        }
    }
    let unrecorded: Vec<_> = world.invites.difference(&call_ids).collect();
    assert!(unrecorded.is_empty(), "no record of {unrecorded:?}");
    println!("{} records, {complete} with every charge", ids.len());
    assert!(
        complete > calls / 4,
        "too few calls got through to prove anything"
    );
}

#[test]
fn thousands_of_calls_leave_nothing_behind_and_charge_nothing_twice() {
    for seed in seeds() {
        let mut world = World::with_circuits(BAD, seed);
        world.run(2000);
        audit(&world, 2000);
    }
}

#[test]
fn so_do_calls_across_a_sip_i_trunk() {
    for seed in seeds() {
        let mut world = World::with_sip_i(BAD, seed);
        world.run(300);
        audit(&world, 300);
    }
}

#[test]
fn so_do_calls_on_two_threads() {
    for seed in seeds() {
        let mut world = World::with_circuits(BAD, seed);
        world.is_threaded = true;
        world.run(300);
        audit(&world, 300);
    }
}

#[test]
fn damaged_messages_cause_no_panic_and_disturb_no_other_call() {
    let weather = Weather {
        damage: 0.25,
        ..Weather::default()
    };
    for seed in seeds() {
        let mut world = World::with_circuits(weather, seed);
        let lab = world.gateways[0].clone();
        let (circuit, callee) = lab.call_from_isup(1);
        world.run(400);
        assert_eq!(lab.engine.load().calls, 1);
        callee.bye();
        circuit.expect_release(16);
        let records = lab.finish();
        let bystander = records.last().unwrap();
        assert!(records.len() > 300 && bystander.total.is_zero());
        assert_eq!(bystander.events.len(), 1, "more than its answer");

        let mut world = World::with_sip_i(weather, seed);
        world.run(150);
        assert!(world.gateways.iter().all(|lab| lab.finish().len() > 75));
    }
}
