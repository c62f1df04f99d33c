//! Watching a peer with OPTIONS.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tariffgate_sip::{Message, Method, Probe, Reachability};

use super::leg::response;
use super::wire::flow;

fn start(now: Instant) -> Probe {
    Probe::new(
        "probe",
        "sip:ims.example",
        flow(),
        Arc::default(),
        Duration::from_secs(10),
        3,
        now,
    )
}

#[test]
fn a_peer_is_down_after_two_failures_and_up_after_one_answer() {
    // What the peer says to each probe, ten seconds apart.
    let script = [Some(200), None, Some(404), None, Some(503), None, Some(405)];
    let began = Instant::now();
    let (mut probe, mut now) = (start(began), began);
    let (mut changes, mut sent) = (Vec::new(), Vec::new());
    while now < began + Duration::from_secs(70) {
        probe.handle_timeout(now);
        let elapsed = (now - began).as_millis();
        while let Some((to, octets)) = probe.poll_transmit() {
            let options = Message::parse(octets).unwrap();
            assert_eq!(
                (to, options.method(), options.call_id()),
                (flow(), Method::Options, "probe")
            );
            sent.push(elapsed);
            if let Some(status) = script[options.cseq() as usize - 1] {
                probe.handle_message(&response(&options, status, "a", "", ""));
            }
        }
        changes.extend(probe.poll_event().map(|change| (elapsed, change)));
        now = probe.poll_timeout().unwrap();
    }
    assert_eq!(sent[..6], [0, 10_000, 10_500, 11_500, 13_500, 20_000]);
    use Reachability::{Down, Up};
    assert_eq!(changes, [(0, Up), (40_000, Down), (60_000, Up)]);
}

#[test]
fn transport_errors_count_and_stale_responses_do_not() {
    let now = Instant::now();
    let mut probe = start(now);
    let first = Message::parse(probe.poll_transmit().unwrap().1).unwrap();
    probe.handle_transport_error(flow(), now);
    assert_eq!(probe.poll_event(), None);
    let later = probe.poll_timeout().unwrap();
    probe.handle_timeout(later);
    probe.handle_message(&response(&first, 200, "a", "", ""));
    probe.handle_transport_error(flow(), later);
    assert_eq!(probe.poll_event(), Some(Reachability::Down));
}
