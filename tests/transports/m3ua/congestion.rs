//! New calls are reduced, and return, in steps (Q.764 2.10.2).

use std::time::{Duration, Instant};

use tariffgate::net::m3ua::Congestion;

use super::*;

/// How many of 100 new calls are placed, at each time in milliseconds. A time with a level has a
/// SCON first.
fn placed<const N: usize>(script: [(u64, Option<u8>); N]) -> [usize; N] {
    let (mut congestion, start) = (Congestion::default(), Instant::now());
    script.map(|(millis, level)| {
        let now = start + Duration::from_millis(millis);
        if let Some(level) = level {
            congestion.indicate(level, now);
        }
        let placed = (0..100).filter(|_| congestion.admit(now)).count();
        assert_eq!(placed + usize::from(congestion.refused_percent(now)), 100);
        placed
    })
}

#[test]
fn each_scon_takes_a_step_but_a_burst_counts_once() {
    let times = [0, 1, 299, 300, 599, 600, 900, 1200];
    assert_eq!(
        placed(times.map(|at| (at, Some(1)))),
        [75, 75, 75, 50, 50, 25, 0, 0]
    );
}

#[test]
fn the_load_returns_a_step_at_a_time() {
    let script = [
        (0, Some(3)),
        (4999, None),
        (5000, None),
        (6000, Some(1)),
        (10_999, None),
        (11_000, None),
        (16_000, None),
        (21_000, None),
        (86_400_000, None),
    ];
    assert_eq!(placed(script), [25, 25, 50, 25, 25, 50, 75, 100, 100]);
}

#[test]
fn a_higher_level_counts_at_once_and_level_0_ends_the_congestion() {
    let script = [(0, 1), (1, 3), (2, 2), (3, 0), (4, 1)];
    assert_eq!(
        placed(script.map(|(at, level)| (at, Some(level)))),
        [75, 25, 25, 100, 75]
    );
}

#[tokio::test]
async fn a_scon_in_the_answer_to_an_audit_outlasts_the_dava_and_holds_back_no_message() {
    let (listener, settings) = stp().await;
    let node = Node::start(&[settings], THEIRS);
    let (mut peer, audited) = Peer::until_audit(&listener).await;
    peer.send(SCON, &format!("{audited} 0205 0008 00000003"))
        .await;
    peer.send(DAVA, &audited).await;
    peer.settle().await;
    assert!(node.links.reachable(THEIRS) && node.links.congested(THEIRS));
    let placed = (0..100).filter(|_| node.links.admit_call(THEIRS)).count();
    assert!((1..100).contains(&placed), "{placed} calls were placed");
    assert!(node.links.admit_call(OURS));
    for number in 0..8 {
        node.send(0, number);
        assert_eq!(peer.number().await, number);
    }
}
