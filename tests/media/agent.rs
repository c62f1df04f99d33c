use std::net::SocketAddr;
use std::time::{Duration, Instant};

use tariffgate_engine::media::{
    CallAgent, Codecs, LocalDescription, MediaEvent, MediaFailure, Stream,
};

use super::negotiation::sdp;
use super::settings::mgcp;

pub const FIXED: &str = "ds/e1-0/{circuit}@mgw";
/// As osmo-mgw 1.10 writes it.
pub const GATEWAY_SDP: &str = "\r\nv=0\r\no=- 9904330B 23 IN IP4 127.0.0.77\r\ns=-\r\n\
    c=IN IP4 127.0.0.77\r\nt=0 0\r\nm=audio 41008 RTP/AVP 8\r\na=ptime:20\r\n";

pub fn stream(port: u16) -> Stream {
    tariffgate_engine::media::Received::parse(&sdp(&format!("m=audio {port} RTP/AVP 8")))
        .unwrap()
        .preview(Codecs::default())
        .unwrap()
        .remove(0)
}

pub fn transaction(command: &str) -> &str {
    command.split_whitespace().nth(1).unwrap()
}

pub fn parameter<'a>(command: &'a str, code: &str) -> Option<&'a str> {
    command.lines().find_map(|line| line.strip_prefix(code))
}

pub struct Bench {
    pub agent: CallAgent<u16>,
    pub now: Instant,
}

impl Bench {
    pub fn new(endpoint: &str) -> Self {
        Self {
            agent: CallAgent::new(mgcp(endpoint, ""), 1),
            now: Instant::now(),
        }
    }

    pub fn create(&mut self, owner: u16, circuit: u16) {
        self.agent.create(
            owner,
            "pstn",
            circuit,
            Codecs::default(),
            Vec::new(),
            self.now,
        );
    }

    pub fn sent(&mut self) -> Vec<String> {
        std::iter::from_fn(|| self.agent.poll_transmit())
            .map(|(_, datagram)| String::from_utf8(datagram.into()).unwrap())
            .collect()
    }

    pub fn events(&mut self) -> Vec<(u16, MediaEvent)> {
        std::iter::from_fn(|| self.agent.poll_event()).collect()
    }

    pub fn receive(&mut self, text: &str) {
        let gateway = SocketAddr::from(([127, 0, 0, 1], 2427));
        self.agent
            .handle_datagram(gateway, text.as_bytes(), self.now);
    }

    pub fn wait(&mut self, milliseconds: u64) {
        let end = self.now + Duration::from_millis(milliseconds);
        while let Some(at) = self.agent.poll_timeout().filter(|at| *at <= end) {
            self.agent.handle_timeout(at);
        }
        self.now = end;
    }

    /// The one datagram that was sent, which starts with `verb`.
    fn expect(&mut self, verb: &str) -> String {
        let mut sent = self.sent();
        assert!(sent.len() == 1 && sent[0].starts_with(verb), "{sent:?}");
        sent.remove(0)
    }

    fn respond(&mut self, command: &str, code: u16, rest: &str) {
        self.receive(&format!("{code} {} Text\r\n{rest}", transaction(command)));
    }

    fn grant(&mut self, command: &str, parameters: &str) {
        self.respond(command, 200, &format!("{parameters}\r\n{GATEWAY_SDP}"));
    }

    fn establish(&mut self, circuit: u16) -> String {
        self.create(circuit, circuit);
        let create = self.expect("CRCX");
        self.grant(&create, "I: A1");
        assert_eq!(self.events(), [(circuit, created())]);
        create
    }
}

fn created() -> MediaEvent {
    MediaEvent::Created(Box::new(
        LocalDescription::parse(GATEWAY_SDP.as_bytes()).unwrap(),
    ))
}

#[test]
fn a_connection_is_created_modified_and_deleted() {
    let mut bench = Bench::new("rtpbridge/*@mgw");
    bench.create(1, 5);
    let create = bench.expect("CRCX");
    let tail = " rtpbridge/*@mgw MGCP 1.0\r\nC: 2\r\nL: p:20, a:PCMA;PCMU;telephone-event\r\nM: recvonly\r\n";
    assert!(create.ends_with(tail), "{create}");
    bench.grant(&create, "Z: rtpbridge/3@mgw\r\nI: A1");
    assert_eq!(bench.events(), [(1, created())]);

    bench.agent.modify(1, stream(4000), bench.now);
    let modify = bench.expect("MDCX");
    assert!(modify.contains(" rtpbridge/3@mgw MGCP 1.0\r\nC: 2\r\nI: A1\r\n"));
    assert!(modify.contains("M: sendrecv\r\n\r\nv=0\r\n"));
    assert!(modify.contains("c=IN IP4 192.0.2.9\r\nt=0 0\r\nm=audio 4000 RTP/AVP 8\r\n"));
    bench.respond(&modify, 200, "");
    assert_eq!(bench.events(), [(1, MediaEvent::Modified)]);

    bench.agent.delete(1, bench.now);
    let delete = bench.expect("DLCX");
    assert!(delete.ends_with(" rtpbridge/3@mgw MGCP 1.0\r\nC: 2\r\nI: A1\r\n"));
    bench.respond(&delete, 250, "");
    assert_eq!(
        (bench.agent.connections(), bench.agent.poll_timeout()),
        (0, None)
    );
}

#[test]
fn one_command_is_outstanding_and_the_last_modification_wins() {
    let mut bench = Bench::new(FIXED);
    bench.create(1, 1);
    bench.agent.modify(1, stream(4000), bench.now);
    bench.agent.modify(1, stream(4002), bench.now);
    let create = bench.expect("CRCX");
    bench.grant(&create, "I: A1");
    let modify = bench.expect("MDCX");
    assert!(modify.contains("m=audio 4002"));
    bench.agent.delete(1, bench.now);
    assert!(bench.sent().is_empty());
    bench.respond(&modify, 200, "");
    bench.expect("DLCX");
    assert_eq!(bench.events(), []);
}

#[test]
fn a_circuit_is_reused_only_once_its_last_connection_is_gone() {
    let mut bench = Bench::new(FIXED);
    bench.create(1, 1);
    bench.agent.delete(1, bench.now);
    bench.create(2, 1);
    let create = bench.expect("CRCX");
    bench.grant(&create, "I: A1");
    let delete = bench.expect("DLCX");
    bench.respond(&delete, 409, "");
    bench.wait(1000);
    let again = bench.expect("DLCX");
    assert_ne!(transaction(&again), transaction(&delete));
    bench.respond(&again, 250, "");
    let create = bench.expect("CRCX");
    bench.grant(&create, "I: A2");
    assert_eq!(bench.events(), [(2, created())]);
}

#[test]
fn silence_fails_the_call_and_the_connection_is_deleted_by_its_call() {
    for (pattern, name) in [(FIXED, "ds/e1-0/1@mgw"), ("ds/$@mgw", "ds/*@mgw")] {
        let mut bench = Bench::new(pattern);
        bench.create(1, 1);
        bench.wait(3999);
        let repeats = bench.sent();
        assert!(repeats.len() >= 5 && repeats.iter().all(|r| *r == repeats[0]));
        bench.wait(1);
        assert_eq!(
            bench.events(),
            [(1, MediaEvent::Failed(MediaFailure::Timeout))]
        );
        bench.wait(2000);
        assert!(
            bench
                .expect("DLCX")
                .ends_with(&format!("{name} MGCP 1.0\r\nC: 2\r\n"))
        );
        bench.wait(3_600_000);
        assert_eq!(bench.agent.connections(), 0);
    }
}

/// osmo-mgw deletes every call for a DLCX with `*`, and carries out a repeated CRCX again.
#[test]
fn late_and_double_connections_under_a_star_are_deleted_by_name() {
    let mut bench = Bench::new("rtpbridge/*@mgw");
    bench.create(1, 1);
    bench.wait(10_000);
    let sent = bench.sent();
    assert!(sent.iter().all(|command| command.starts_with("CRCX")));
    bench.grant(&sent[0], "Z: rtpbridge/1@mgw\r\nI: A1");
    assert!(
        bench
            .expect("DLCX")
            .ends_with("rtpbridge/1@mgw MGCP 1.0\r\nC: 2\r\nI: A1\r\n")
    );

    bench.create(2, 2);
    let create = bench.expect("CRCX");
    bench.grant(&create, "Z: rtpbridge/2@mgw\r\nI: A2");
    bench.grant(&create, "Z: rtpbridge/2@mgw\r\nI: A2");
    bench.grant(&create, "Z: rtpbridge/3@mgw\r\nI: A3");
    assert!(bench.expect("DLCX").contains("rtpbridge/3@mgw"));
    bench.agent.delete(2, bench.now);
    assert!(bench.expect("DLCX").contains(" rtpbridge/2@mgw "));
}

#[test]
fn a_provisional_response_gives_more_time_and_the_final_one_is_acknowledged() {
    let mut bench = Bench::new(FIXED);
    bench.create(1, 1);
    let create = bench.expect("CRCX");
    bench.respond(&create, 100, "");
    bench.wait(4900);
    assert!(bench.sent().is_empty());
    bench.grant(&create, "K:\r\nI: A1");
    assert_eq!(bench.sent(), [format!("000 {}\r\n", transaction(&create))]);
    assert_eq!(bench.events(), [(1, created())]);
}

#[test]
fn a_deletion_takes_a_new_transaction_at_t_max() {
    let mut bench = Bench::new(FIXED);
    bench.establish(1);
    bench.agent.delete(1, bench.now);
    bench.wait(19_999);
    let first = bench.sent();
    assert!(first.len() > 5 && first.iter().all(|it| *it == first[0]));
    bench.wait(1);
    let second = bench.expect("DLCX");
    assert_ne!(transaction(&second), transaction(&first[0]));
    bench.wait(5000);
    assert!(bench.sent().iter().all(|it| *it == second));
    bench.respond(&second, 250, "");
    assert_eq!(bench.agent.connections(), 0);
}

#[test]
fn a_list_of_codecs_that_is_refused_gives_way_to_the_best_alone() {
    let mut bench = Bench::new(FIXED);
    bench.create(1, 1);
    let list = bench.expect("CRCX");
    bench.respond(&list, 534, "");
    let single = bench.expect("CRCX");
    assert_eq!(parameter(&single, "L: "), Some("p:20, a:PCMA"));
    bench.respond(&single, 534, "");
    assert!(matches!(bench.events()[..], [(1, MediaEvent::Failed(_))]));
}

#[test]
fn the_end_of_ringing_tone_follows_its_start_and_is_repeated_until_it_is_taken() {
    let mut bench = Bench::new(FIXED);
    bench.establish(1);
    bench.agent.set_ringing(1, true, bench.now);
    bench.agent.set_ringing(1, false, bench.now);
    let start = bench.expect("RQNT");
    assert_eq!(parameter(&start, "S:"), Some(" G/rt"));
    bench.respond(&start, 200, "");
    let lost = bench.expect("RQNT");
    bench.wait(4000);
    bench.sent();
    bench.wait(250);
    let stop = bench.expect("RQNT");
    assert_eq!(parameter(&stop, "S:"), Some(""));
    assert_ne!(transaction(&stop), transaction(&lost));
    bench.respond(&stop, 200, "");
    assert_eq!((bench.events(), bench.agent.poll_timeout()), (vec![], None));
}

#[test]
fn a_refusal_or_an_unusable_response_fails_the_call() {
    let mut bench = Bench::new(FIXED);
    for (owner, code, rest, text) in [
        (1, 502, "", "refused: 502 Text"),
        (2, 200, "I: A1\r\n", "malformed SDP"),
        (3, 200, GATEWAY_SDP, "no connection identifier"),
    ] {
        bench.create(owner, owner);
        let create = bench.expect("CRCX");
        bench.respond(&create, code, rest);
        let [(_, MediaEvent::Failed(failure))] = &bench.events()[..] else {
            panic!("no failure for {text}");
        };
        assert!(failure.to_string().contains(text), "{failure}");
        bench.expect("DLCX");
    }
}

#[test]
fn a_restart_hits_the_endpoints_that_it_names_once() {
    let mut bench = Bench::new(FIXED);
    for circuit in [1, 2, 11] {
        bench.establish(circuit);
    }
    bench.receive(
        "RSIP 8 *@mgw MGCP 1.0\nRM: graceful\n.\nrsip 9 DS/e1-0/[2-10]@mgw MGCP 1.0\nrm: forced\n",
    );
    let lost = MediaEvent::Failed(MediaFailure::Restarted);
    assert_eq!(bench.events(), [(2, lost.clone())]);
    let sent = bench.sent();
    assert_eq!([&sent[0], &sent[2]], ["200 8 OK\r\n", "200 9 OK\r\n"]);

    let restart = "RSIP 10 ds/*@mgw MGCP 1.0\r\nRM: restart\r\n";
    bench.receive(restart);
    assert_eq!(bench.events(), [(1, lost.clone()), (11, lost)]);
    bench.sent();
    bench.establish(3);
    bench.receive(restart);
    assert_eq!(bench.sent(), ["200 10 OK\r\n"]);
    assert_eq!(bench.events(), []);
}

#[test]
fn the_gateway_may_delete_a_connection_and_other_hosts_may_not() {
    let mut bench = Bench::new(FIXED);
    let create = bench.establish(1);
    bench.establish(2);
    let call = parameter(&create, "C: ").unwrap();
    let delete = format!("DLCX 5 ds/e1-0/1@mgw MGCP 1.0\r\nC: {call}\r\nI: a1\r\nE: 900\r\n");
    let unknown = "127.0.0.2:2427".parse().unwrap();
    bench
        .agent
        .handle_datagram(unknown, delete.as_bytes(), bench.now);
    bench.receive("\u{e9}\r\n.\r\n.\r\n200\r\n.\r\nAUEP 6 a@b MGCP 1.0");
    assert_eq!(bench.sent(), ["504 6 Unsupported command\r\n"]);
    assert_eq!(bench.events(), []);
    bench.receive(&delete);
    assert_eq!(
        bench.events(),
        [(1, MediaEvent::Failed(MediaFailure::Deleted))]
    );
}

#[test]
fn what_an_earlier_run_left_is_cleared_before_the_first_call() {
    let circuits = [("pstn", 1), ("pstn", 2)];
    let mut shared = Bench::new("rtpbridge/*@mgw");
    shared.agent.start(circuits, shared.now);
    assert!(shared.sent().is_empty());

    let mut own = Bench::new(FIXED);
    own.agent = CallAgent::new(mgcp("rtpbridge/*@mgw", "exclusive = true"), 1);
    own.agent.start(circuits, own.now);
    own.create(1, 1);
    let clear = own.expect("DLCX");
    assert!(clear.ends_with(" rtpbridge/*@mgw MGCP 1.0\r\n"));
    own.respond(&clear, 200, "");
    own.expect("CRCX");
}
