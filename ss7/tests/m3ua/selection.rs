use tariffgate_ss7::m3ua::TrafficMode::{self, Loadshare, Override};
use tariffgate_ss7::m3ua::{Candidate, select_link};

/// The link for each of the 16 SLS values.
fn spread(links: &[(bool, TrafficMode)]) -> Vec<Option<usize>> {
    let candidates = links
        .iter()
        .map(|&(usable, mode)| Candidate::new(usable, mode));
    (0..16)
        .map(|sls| select_link(candidates.clone(), sls))
        .collect()
}

#[test]
fn in_override_mode_the_first_usable_link_takes_all() {
    assert_eq!(spread(&[(true, Override), (true, Override)]), [Some(0); 16]);
    assert_eq!(
        spread(&[(false, Override), (true, Override)]),
        [Some(1); 16]
    );
    assert_eq!(
        spread(&[(false, Loadshare), (true, Override)]),
        [Some(1); 16]
    );
}

#[test]
fn sharing_links_take_equal_parts_and_leave_out_a_reserve() {
    let links = [(true, Loadshare), (true, Loadshare), (true, Override)];
    assert_eq!(spread(&links), [Some(0), Some(1)].repeat(8));
}

#[test]
fn without_a_usable_link_there_is_no_choice() {
    assert_eq!(spread(&[]), [None; 16]);
    assert_eq!(spread(&[(false, Loadshare), (false, Override)]), [None; 16]);
}

#[test]
fn a_failure_moves_only_the_failed_links_traffic() {
    let of = |up: u8| spread(&[0, 1, 2, 3].map(|link| (up >> link & 1 == 1, Loadshare)));
    for up in 1..16 {
        for failed in 0..4 {
            for (before, after) in of(up).into_iter().zip(of(up & !(1 << failed))) {
                assert_ne!(after, Some(failed));
                assert!(before == after || before == Some(failed));
            }
        }
    }
    let moved: Vec<_> = of(0b1110).into_iter().step_by(4).flatten().collect();
    assert!((1..4).all(|link| moved.contains(&link)), "{moved:?}");
}
