//! Choosing among a peer's servers, and the pauses that they ask for.

use tariffgate_engine::config::Server;

use super::*;

const A: &str = "192.0.2.21:5060";
const B: &str = "192.0.2.22:5062";
const C: &str = "192.0.2.23:5064";
const BY_SRV: &str = "address = 'udp:ims.example'\nsrv = true";

/// Gives the peer or the SIP-I trunk that has `srv` these addresses, priorities and weights.
fn resolve(lab: &Lab, records: &[(&str, u16, u16)]) {
    let server = |(index, &(address, priority, weight)): (usize, &(&str, u16, u16))| Server {
        host: format!("s{index}.ims.example").parse().unwrap(),
        addresses: vec![address.parse().unwrap()],
        priority,
        weight,
    };
    let config = lab.engine.config();
    let mut peers = config.neighbours().map(|it| it.peer());
    let peer = peers.find(|peer| peer.settings.srv).unwrap();
    (peer.servers()).replace(records.iter().enumerate().map(server).collect());
}

/// A call from the exchange that goes to this server first, and finds it busy.
#[track_caller]
fn goes_to(lab: &Lab, server: &str) {
    let circuit = lab.dial(2, iam(NUMBER));
    lab.expect_invite(server).reject(486, bare());
    circuit.expect_release(17);
}

/// A call that one server refuses with 503 and this Retry-After, and that the next finds busy.
#[track_caller]
fn pause(lab: &Lab, server: &str, retry_after: &str, next: &str) {
    let circuit = lab.dial(2, iam(NUMBER));
    (lab.expect_invite(server)).reject(503, bare().header("Retry-After", retry_after));
    lab.expect_invite(next).reject(486, bare());
    circuit.expect_release(17);
}

#[test]
fn a_pause_lasts_as_long_as_asked_but_five_minutes_at_most() {
    let setup = two_peers(Setup::new(), "");
    let lab = setup.start();
    for (asked, seconds) in [
        ("45", 45.0),
        ("7 (maintenance);duration=3600", 7.0),
        ("99999999999999999999999", 300.0),
    ] {
        pause(&lab, IMS, asked, OTHER);
        lab.reload(&setup);
        lab.advance(seconds - 0.1);
        goes_to(&lab, OTHER);
        lab.advance(0.1);
        goes_to(&lab, IMS);
    }
    for asked in ["0", "soon"] {
        pause(&lab, IMS, asked, OTHER);
        goes_to(&lab, IMS);
    }
    lab.finish();
}

#[test]
fn a_pause_leaves_calls_in_progress_alone_and_closes_no_route() {
    let lab = Lab::new();
    let (held, callee) = lab.call_from_isup(4);
    let circuit = lab.dial(2, iam(NUMBER));
    (lab.expect_invite(IMS)).reject(503, bare().header("Retry-After", 60));
    circuit.expect_release(41);
    goes_to(&lab, IMS);
    held.release(16);
    callee.accept("BYE");
    lab.finish();
}

#[test]
fn only_an_emergency_call_falls_back_on_a_peer_that_has_paused() {
    let lab = two_peers(Setup::new(), "").start();
    pause(&lab, IMS, "60", OTHER);
    let circuit = lab.dial(2, iam(NUMBER));
    lab.expect_invite(OTHER).reject(503, bare());
    circuit.expect_release(41);

    let circuit = lab.dial(2, iam("112"));
    lab.expect_invite(OTHER).reject(503, bare());
    lab.expect_invite(IMS).reject(486, bare());
    circuit.expect_release(17);
    lab.finish();
}

#[test]
fn a_sip_i_trunk_that_asks_for_a_pause_is_passed_over() {
    let lab = two_trunks(Setup::new().sip_i("")).start();
    for is_paused in [false, true] {
        let caller = lab.invite(IMS, NUMBER, offer());
        if !is_paused {
            (lab.expect_invite(CARRIER)).reject(503, bare().header("Retry-After", 30));
        }
        lab.expect_iam_at(3).release(17);
        caller.expect_failure(486);
    }
    lab.finish();
}

#[test]
fn servers_are_tried_by_priority_and_a_silent_one_comes_last_for_a_while() {
    let lab = Setup::new().peer(BY_SRV).peer("failover_ms = 1000").start();
    lab.dial(2, iam(NUMBER)).expect_release(41);
    resolve(&lab, &[(C, 30, 0), (B, 20, 0), (A, 10, 0)]);
    let circuit = lab.dial(2, iam(NUMBER));
    let silent = lab.expect_invite(A);
    let uri = "sip:+4930123456@ims.example;user=phone";
    assert_eq!(silent.invite.request_uri(), Some(uri));
    lab.advance(1.0);
    lab.expect_invite(B).reject(503, bare());
    lab.expect_invite(C).reject(486, bare());
    circuit.expect_release(17);
    goes_to(&lab, B);
    lab.advance(30.0);
    pause(&lab, A, "10", B);
    resolve(&lab, &[(B, 20, 0), (A, 10, 0)]);
    goes_to(&lab, B);
    lab.finish();
}

#[test]
fn servers_of_one_priority_share_the_calls_by_weight() {
    let lab = Setup::new().peer(BY_SRV).start();
    resolve(&lab, &[(C, 10, 0), (A, 10, 3), (B, 10, 1)]);
    let mut firsts = Vec::new();
    for _ in 0..400 {
        let circuit = lab.dial(2, iam(NUMBER));
        let (flow, invite) = lab.wait("INVITE", &|_, it| it.is_new_invite());
        Dialog::called(std::rc::Rc::new(lab.clone()), flow, invite).reject(486, bare());
        circuit.expect_release(17);
        firsts.push(flow);
    }
    let count = |server| firsts.iter().filter(|it| **it == udp(server)).count();
    assert!((265..=335).contains(&count(A)), "{}", count(A));
    assert_eq!(count(A) + count(B), 400);
}

#[test]
fn a_sip_i_trunk_fails_over_between_its_servers() {
    let lab = Setup::new().sip_i(BY_SRV).start();
    resolve(&lab, &[(A, 1, 0), (B, 2, 0)]);
    let caller = lab.invite(IMS, NUMBER, offer());
    lab.expect_invite(A).reject(503, bare());
    let second = lab.expect_invite(B);
    assert_eq!(isup_in(&second.invite)[0].kind(), M::IAM);
    second.reject(486, bare());
    caller.expect_failure(486);
    lab.finish_one();
}

#[test]
fn each_server_is_probed_by_itself() {
    let setup = Setup::new().peer(BY_SRV).peer("probe_interval_ms = 1000");
    let lab = setup.start();
    resolve(&lab, &[(A, 1, 0), (B, 2, 0)]);
    for (answering, first) in [(&[B][..], B), (&[A, B], A)] {
        for _ in 0..10 {
            lab.advance(0.5);
            while let Some((flow, options)) = lab.take(&|_, it| label(it) == "OPTIONS") {
                if answering.iter().any(|server| udp(server) == flow) {
                    lab.send(flow, &bare().response(&options, 200, "probed", B));
                }
            }
        }
        goes_to(&lab, first);
    }
}

#[test]
fn a_server_that_has_left_dns_ends_its_calls_but_places_none() {
    let lab = Setup::new().peer(BY_SRV).start();
    resolve(&lab, &[(A, 1, 0)]);
    let circuit = lab.dial(2, iam(NUMBER));
    let callee = lab.expect_invite(A);
    callee.answer(offer());
    circuit.expect(M::CON);
    resolve(&lab, &[(B, 1, 0)]);
    lab.invite(A, NUMBER, offer()).expect(403);
    callee.bye();
    circuit.expect_release(16);
    goes_to(&lab, B);
    lab.finish();
}

#[test]
fn a_route_may_name_a_server() {
    let lab = Setup::new().peer(BY_SRV).start();
    resolve(&lab, &[(A, 1, 0), (B, 2, 0)]);
    let circuit = lab.dial(2, iam(NUMBER));
    let mut callee = lab.expect_invite(A);
    let route = "<sip:S1.ims.example:5062;lr>";
    callee.respond(200, offer().header("Record-Route", route));
    callee.flow = udp(B);
    callee.expect("ACK");
    circuit.expect(M::CON);
    callee.bye();
    circuit.expect_release(16);
    lab.finish_one();
}

#[test]
fn srv_needs_a_name_and_a_name_server_an_address() {
    for (setup, words) in [
        (Setup::new().peer("srv = true"), "needs a domain name"),
        (
            Setup::new().sip("name_servers = ['ns']"),
            "is no IP address",
        ),
    ] {
        let machine = &tariffgate::daemon::Machine;
        let parsed = tariffgate_engine::config::Config::parse(&setup.text(), None, machine);
        let error = parsed.err().unwrap().to_string();
        assert!(error.contains(words), "{error}");
    }
}
