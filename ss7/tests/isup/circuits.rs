//! Circuit selection and maintenance.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tariffgate_ss7::isup::{MessageType as M, *};

use crate::support::*;

/// A trunk whose calls are letters.
struct Bench {
    trunk: Trunk<char>,
    now: Instant,
}

impl Bench {
    fn new(circuits: &str, reset_at_start: bool) -> Self {
        let mut options = Options::default();
        options.reset_at_start = reset_at_start;
        let trunk = Trunk::new(Arc::new(options), &set(circuits), Control::Odd);
        Self {
            trunk,
            now: Instant::now(),
        }
    }

    fn in_service(circuits: &str) -> Self {
        Self::new(circuits, false)
    }

    fn offer(&mut self, code: u16, message: Message) -> Disposition<char> {
        self.trunk.handle_message(&message.on(cic(code)), self.now)
    }

    #[track_caller]
    fn receive(&mut self, code: u16, text: &str) -> &mut Self {
        assert_eq!(self.offer(code, wire(text)), Disposition::Done);
        self
    }

    fn wait(&mut self, seconds: u64) -> &mut Self {
        self.now += Duration::from_secs(seconds);
        while let Some(deadline) = self.trunk.poll_timeout().filter(|&at| at <= self.now) {
            self.trunk.handle_timeout(deadline);
        }
        self
    }

    /// Each message as its circuit and its octets from the type on.
    #[track_caller]
    fn expect(&mut self, messages: &[(u16, &str)]) -> &mut Self {
        let expected = Vec::from_iter(
            messages
                .iter()
                .map(|&(code, text)| wire(text).on(cic(code))),
        );
        let sent = std::iter::from_fn(|| self.trunk.poll_transmit());
        let sent = sent.map(|message| Message::decode(&message.encode().unwrap()).unwrap());
        assert_eq!(Vec::from_iter(sent), expected);
        self
    }

    fn events(&mut self) -> Vec<TrunkEvent<char>> {
        std::iter::from_fn(|| self.trunk.poll_event()).collect()
    }

    fn seize(&mut self, owner: char) -> Option<u16> {
        self.trunk.seize(owner).map(Cic::get)
    }

    /// An outgoing call that has had its ACM.
    fn call(&mut self, owner: char) {
        let code = self.seize(owner).unwrap();
        assert_eq!(self.offer(code, acm()), Disposition::Deliver(owner));
    }
}

fn set(circuits: &str) -> Circuits {
    circuits.parse().unwrap()
}

fn cleared(owner: char, code: u16) -> TrunkEvent<char> {
    TrunkEvent::Cleared {
        owner,
        cic: cic(code),
    }
}

fn repeat(owner: char, code: u16) -> TrunkEvent<char> {
    TrunkEvent::Repeat {
        owner,
        cic: cic(code),
    }
}

#[test]
fn circuits_are_read_as_operators_write_them() {
    assert_eq!(set(" 17 - 31, 1-15,40").to_string(), "1-15,17-31,40");
    assert_eq!(set("0-4095").len(), 4096);
    for (text, fault) in [
        ("", "not a circuit"),
        ("1-4096", "not a circuit"),
        ("9-1", "backwards"),
        ("1-5,5", "repeats"),
    ] {
        assert!(
            text.parse::<Circuits>()
                .unwrap_err()
                .to_string()
                .contains(fault),
            "{text}"
        );
    }
}

#[test]
fn controlled_circuits_go_first_and_longest_idle_first() {
    let mut bench = Bench::in_service("1-5");
    assert_eq!(bench.seize('a'), Some(1));
    bench.trunk.free(cic(1), 'a');
    let order = ['b', 'c', 'd', 'e', 'f', 'g'].map(|owner| bench.seize(owner));
    assert_eq!(order, [Some(3), Some(5), Some(1), Some(4), Some(2), None]);
    assert_eq!(bench.trunk.counts().busy, 5);
}

#[test]
fn circuits_wait_for_the_acknowledgement_of_the_first_reset() {
    let mut bench = Bench::new("1-40,50", true);
    bench.trunk.start(bench.now);
    bench.trunk.start(bench.now);
    bench.expect(&[(1, "17 01 01 1f"), (33, "17 01 01 07"), (50, "12")]);
    assert_eq!(
        (bench.seize('a'), bench.offer(1, iam())),
        (None, Disposition::Done)
    );
    bench
        .receive(1, "29 01 02 07 00")
        .receive(33, "29 01 02 07 03")
        .receive(50, "10 00");
    let counts = bench.trunk.counts();
    assert_eq!(
        (counts.available, counts.blocked, counts.out_of_service),
        (7, 2, 32)
    );
    bench.wait(2);
    bench.trunk.start(bench.now);
    bench.expect(&[(1, "17 01 01 1f")]);
}

#[test]
fn each_request_is_repeated_and_then_reported() {
    type Begin = fn(&mut Trunk<char>, Instant);
    let cases: [(Begin, M, Timer); 6] = [
        (
            |trunk, now| trunk.block(&set("1"), Supervision::MAINTENANCE, now),
            M::BLO,
            Timer::T13,
        ),
        (
            |trunk, now| trunk.unblock(&set("1"), Supervision::MAINTENANCE, now),
            M::UBL,
            Timer::T15,
        ),
        (
            |trunk, now| trunk.reset_circuits(&set("1"), now),
            M::RSC,
            Timer::T17,
        ),
        (
            |trunk, now| trunk.block(&set("1-2"), Supervision::HARDWARE, now),
            M::CGB,
            Timer::T19,
        ),
        (
            |trunk, now| trunk.unblock(&set("1-2"), Supervision::HARDWARE, now),
            M::CGU,
            Timer::T21,
        ),
        (
            |trunk, now| trunk.reset_circuits(&set("1-2"), now),
            M::GRS,
            Timer::T23,
        ),
    ];
    for (begin, message, timer) in cases {
        let mut bench = Bench::in_service("1-2");
        begin(&mut bench.trunk, bench.now);
        assert_eq!(bench.wait(299).events(), []);
        assert_eq!(
            bench.wait(300).events(),
            [TrunkEvent::Unacknowledged {
                cic: cic(1),
                message,
                timer
            }]
        );
        let sent = std::iter::from_fn(|| bench.trunk.poll_transmit()).map(|sent| sent.kind());
        assert_eq!(Vec::from_iter(sent), [message; 21]);
    }
}

#[test]
fn the_controlling_end_wins_a_dual_seizure() {
    let mut bench = Bench::in_service("1-2");
    assert_eq!((bench.seize('a'), bench.seize('b')), (Some(1), Some(2)));
    assert_eq!(bench.offer(1, iam()), Disposition::Done);
    bench.receive(1, "05 01");
    assert_eq!(bench.offer(1, acm()), Disposition::Deliver('a'));

    assert_eq!(bench.offer(2, iam()), Disposition::DualSeizure('b'));
    bench.trunk.attach(cic(2), 'c');
    bench.trunk.free(cic(2), 'b');
    bench.trunk.reset(cic(2), 'b', bench.now);
    assert_eq!(
        bench.expect(&[]).offer(2, rel(16)),
        Disposition::Deliver('c')
    );
}

#[test]
fn the_far_end_may_reuse_a_circuit_before_its_owner_has_freed_it() {
    let mut bench = Bench::in_service("1");
    bench.call('a');
    assert_eq!(bench.offer(1, bare(M::RLC)), Disposition::Deliver('a'));
    assert_eq!(bench.offer(1, iam()), Disposition::Incoming);
    bench.trunk.attach(cic(1), 'b');
    bench.trunk.free(cic(1), 'a');
    assert!(bench.trunk.is_owner(cic(1), 'b'));
}

#[test]
fn a_refused_call_is_released_by_the_trunk() {
    let mut bench = Bench::in_service("1");
    assert_eq!(bench.offer(1, iam()), Disposition::Incoming);
    bench.trunk.refuse(cic(1), 42, bench.now);
    bench
        .wait(15)
        .expect(&[(1, "0c 02 00 02 8aaa"); 2])
        .receive(1, "10 00");
    assert_eq!(
        (bench.trunk.available(), bench.trunk.poll_timeout()),
        (1, None)
    );
}

#[test]
fn a_reset_clears_calls_and_reports_our_blocking() {
    let mut bench = Bench::in_service("1-4");
    bench.call('a');
    bench.seize('b');
    bench
        .trunk
        .block(&set("2"), Supervision::MAINTENANCE, bench.now);
    bench
        .receive(2, "15")
        .receive(4, "13")
        .expect(&[(2, "13"), (4, "15")]);
    bench
        .receive(1, "17 01 01 03")
        .expect(&[(1, "29 01 02 03 02")]);
    assert_eq!(bench.events(), [cleared('a', 1), repeat('b', 3)]);
    assert_eq!(bench.trunk.available(), 3);
    bench.receive(2, "12").expect(&[(2, "13"), (2, "10 00")]);
    bench.receive(1, "17 01 01 20").expect(&[]);
}

#[test]
fn maintenance_blocking_spares_calls_and_moves_attempts() {
    let mut bench = Bench::in_service("1-3");
    bench.call('a');
    bench.seize('b');
    bench
        .receive(1, "18 00 01 02 03 0f")
        .expect(&[(1, "1a 00 01 02 03 07"), (3, "0c 02 00 02 8a9f")]);
    assert_eq!(bench.events(), [repeat('b', 3)]);
    assert_eq!(bench.receive(3, "10 00").seize('b'), None);
    bench.receive(3, "14").expect(&[(3, "16")]);
    assert_eq!(bench.seize('b'), Some(3));
    assert_eq!(bench.offer(2, iam()), Disposition::Incoming);
    assert!(!bench.trunk.circuit(cic(2)).unwrap().remote.any());
}

#[test]
fn hardware_blocking_clears_calls_and_only_its_own_kind_lifts_it() {
    let mut bench = Bench::in_service("1-2");
    bench.call('a');
    assert_eq!(
        bench.receive(1, "18 01 01 02 01 03").events(),
        [cleared('a', 1)]
    );
    assert_eq!(bench.receive(1, "19 00 01 02 01 03").trunk.available(), 0);
    assert_eq!(bench.receive(1, "19 01 01 02 01 03").trunk.available(), 2);
}

#[test]
fn only_a_test_call_gets_onto_a_circuit_that_we_have_blocked() {
    let mut bench = Bench::in_service("1");
    bench
        .trunk
        .block(&set("1-9"), Supervision::MAINTENANCE, bench.now);
    assert_eq!(bench.receive(1, "15").offer(1, iam()), Disposition::Done);
    bench.expect(&[(1, "13"), (1, "13")]);
    assert_eq!(
        bench.offer(1, iam().with(&Category::TEST)),
        Disposition::Incoming
    );
}

#[test]
fn a_repeated_cgb_leaves_out_what_was_unblocked_meanwhile() {
    let mut bench = Bench::in_service("1-3");
    bench
        .trunk
        .block(&set("1-3"), Supervision::MAINTENANCE, bench.now);
    bench
        .trunk
        .unblock(&set("2"), Supervision::MAINTENANCE, bench.now);
    bench.receive(2, "16").wait(15).expect(&[
        (1, "18 00 01 02 02 07"),
        (2, "14"),
        (1, "18 00 01 02 02 05"),
    ]);
    assert_eq!(
        bench
            .receive(1, "1a 00 01 02 02 05")
            .wait(15)
            .expect(&[])
            .trunk
            .poll_timeout(),
        None
    );
}

#[test]
fn an_acknowledgement_that_was_not_asked_for_is_contradicted() {
    Bench::in_service("1")
        .receive(1, "16")
        .expect(&[])
        .receive(1, "15")
        .expect(&[(1, "14")]);
}

#[test]
fn messages_on_an_idle_circuit() {
    let mut bench = Bench::in_service("1");
    bench
        .receive(1, "0c 02 00 02 8090")
        .receive(1, "10 00")
        .expect(&[(1, "10 00")]);
    bench
        .receive(1, "e7 00")
        .expect(&[(1, "2f 02 00 03 8ae1e7")]);
    bench
        .receive(1, "09 00")
        .receive(1, "09 00")
        .expect(&[(1, "12")]);
    assert_eq!(bench.trunk.available(), 0);
    assert_eq!(bench.receive(1, "10 00").trunk.available(), 1);
}

#[test]
fn unequipped_circuits_on_either_side() {
    let mut bench = Bench::in_service("1");
    assert_eq!(bench.offer(9, iam()), Disposition::Done);
    bench.receive(9, "2e").expect(&[(9, "2e")]);
    bench.seize('a');
    assert_eq!(
        bench.receive(1, "2e").events(),
        [repeat('a', 1), TrunkEvent::Unequipped(cic(1))]
    );
    assert_eq!(bench.seize('a'), None);
    assert_eq!(bench.receive(1, "12").seize('a'), Some(1));
}

#[test]
fn a_query_gets_each_circuits_state() {
    let mut bench = Bench::in_service("1-3");
    bench.call('a');
    bench
        .receive(2, "13")
        .receive(1, "2a 01 01 03")
        .expect(&[(2, "15"), (1, "2b 02 03 01 03 04 080e0c03")]);
}

#[test]
fn a_lost_reset_is_repeated_when_the_far_end_shows_that_it_is_there() {
    let (grs, gra) = ("17 01 01 03", "29 01 02 03 00");
    let iam = "01 00 2001 0A 03 02 00 03 0310 21";
    let mut bench = Bench::new("1-4", true);
    bench.trunk.start(bench.now);
    bench.expect(&[(1, grs)]);
    // These may have crossed it.
    bench.receive(2, iam).expect(&[]);
    bench.wait(4).receive(1, grs).expect(&[(1, gra)]);

    bench.receive(2, iam).expect(&[(1, grs)]);
    bench.receive(4, iam).expect(&[]);
    bench.wait(5).receive(3, "12");
    bench.expect(&[(3, "10 00"), (1, grs)]);
    // By now only T23 repeats it.
    bench.wait(400);
    while bench.trunk.poll_transmit().is_some() {}
    bench.receive(1, grs).expect(&[(1, gra), (1, grs)]);
    assert_eq!(bench.receive(1, gra).trunk.available(), 4);
}
