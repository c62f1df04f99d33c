//! Three books of each call: the phone's, the exchange's and the gateway's record.
//!
//! Each call has a seed and a gateway of its own, so it plays the same alone as in any run.
//! `SIMULATION_CALLS` says how many to play, and `SIMULATION_FIRST_SEED` where to begin.
//!
//! | module | job |
//! |---|---|
//! | `plan` | what the seed decides |
//! | `call`, `network` | playing the call |
//! | `end`, `line`, `circuit`, `dialog` | the phone and the exchange |
//! | `book` | what a party knows, and the stepping meter |
//! | `ladder`, `packet` | what the network knows |
//! | `statement` | what the record says |
//! | `audit`, `difference` | judging the call |
//! | `coverage` | judging the run |

mod audit;
mod book;
mod call;
mod circuit;
mod coverage;
mod dialog;
mod difference;
mod end;
mod ladder;
mod line;
mod network;
mod packet;
mod plan;
mod statement;

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use super::variable;
use call::Call;
use difference::{REASONS, Reason};

/// The default number of calls. A run of this length has every kind of trouble.
const CALLS: u64 = 2000;
/// How many faulty calls are printed in full, and how many end the run.
const FAULTS_SHOWN: usize = 3;
const MOST_FAULTS: usize = 1000;

/// How many calls there were of each kind.
#[derive(Default)]
struct Tally {
    verdicts: BTreeMap<Option<Reason>, u64>,
    coverage: BTreeMap<String, u64>,
    faults: usize,
}

impl Tally {
    fn count(&mut self, mut reasons: BTreeSet<Reason>, coverage: Vec<(String, bool)>) {
        if reasons.len() > 1 {
            reasons.remove(&Reason::Delays);
        }
        let exact = reasons.is_empty().then_some(None);
        for verdict in reasons.into_iter().map(Some).chain(exact) {
            *self.verdicts.entry(verdict).or_default() += 1;
        }
        for (kind, is_so) in coverage {
            *self.coverage.entry(kind).or_default() += u64::from(is_so);
        }
    }

    fn report(&mut self, seed: u64, fault: &str, call: &Call) {
        self.faults += 1;
        println!("SIMULATION_CALLS=1 SIMULATION_FIRST_SEED={seed}: {fault}");
        if self.faults <= FAULTS_SHOWN {
            println!("{call}");
        }
    }

    /// A call with several reasons counts for each, but for the delays only if they are all.
    fn rows(&self) -> Vec<(String, u64)> {
        let count = |verdict| self.verdicts.get(&verdict).copied().unwrap_or_default();
        let reasons = REASONS.map(|it| (format!("differ by {it:?}"), count(Some(it))));
        let exact = ("agree exactly".to_owned(), count(None));
        ([exact]
            .into_iter()
            .chain(reasons)
            .chain(self.coverage.clone()))
        .collect()
    }
}

fn play(seed: u64, tally: &Mutex<Tally>) {
    let mut call = Call::new(seed);
    let verdict = catch_unwind(AssertUnwindSafe(|| {
        let records = call.play();
        audit::audit(&call, &records)
    }));
    match verdict.unwrap_or_else(|_| Err("it panicked".to_owned())) {
        Ok(reasons) => {
            let coverage = coverage::of(&call);
            tally.lock().count(reasons, coverage);
        }
        Err(fault) => tally.lock().report(seed, &fault, &call),
    }
}

#[test]
fn the_three_books_agree_or_the_record_says_why_not() {
    let (first, calls) = (
        variable("SIMULATION_FIRST_SEED", 0),
        variable("SIMULATION_CALLS", CALLS),
    );
    let (next, tally) = (AtomicU64::new(first), Mutex::<Tally>::default());
    let work = || {
        std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
            .take_while(|seed| *seed < first + calls && tally.lock().faults < MOST_FAULTS)
            .for_each(|seed| play(seed, &tally));
    };
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(work);
        }
    });
    let tally = tally.into_inner();
    let rows = tally.rows();
    for (kind, count) in rows.iter().filter(|(_, count)| *count > 0) {
        println!("{count:>8} {kind}");
    }
    assert_eq!(tally.faults, 0, "calls have failed the audit");
    let missing: Vec<_> = rows.iter().filter(|(_, count)| *count == 0).collect();
    assert!(
        calls < CALLS || missing.is_empty(),
        "never occurred: {missing:?}"
    );
}
