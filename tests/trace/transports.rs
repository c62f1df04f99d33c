//! One call on every transport, whole and damaged.

use std::time::Instant;

use tariffgate_trace::{Options, Page, Trace};

use super::{calls, capture, check, each, only, says};

const TRANSPORTS: [&str; 15] = [
    "faithful.pcap",
    "nanoseconds.pcap",
    "raw-big-endian.pcap",
    "vlan.pcap",
    "cooked.pcap",
    "cooked-v2.pcap",
    "ipv4-fragments.pcap",
    "ipv6-fragments.pcap",
    "sctp-bundled.pcap",
    "sctp-fragments.pcap",
    "m2ua.pcap",
    "m2pa.pcap",
    "tcp.pcap",
    "mtp3.pcapng",
    "mtp3.pcapng.gz",
];

/// The records of a little-endian pcap file, and its header.
fn records(capture: &[u8]) -> (Vec<u8>, Vec<Vec<u8>>) {
    let (header, mut rest) = capture.split_at(24);
    let mut records = Vec::new();
    while !rest.is_empty() {
        let length = u32::from_le_bytes(rest[8..12].try_into().unwrap()) as usize;
        records.push(rest.split_off(..16 + length).unwrap().to_vec());
    }
    (header.to_vec(), records)
}

fn edited(name: &str, edit: impl FnOnce(&mut Vec<Vec<u8>>)) -> Vec<u8> {
    let (header, mut records) = records(&capture(name));
    edit(&mut records);
    [header, records.concat()].concat()
}

#[test]
fn every_transport_gives_the_same_call() {
    for name in TRANSPORTS {
        let call = only(calls(&capture(name)));
        // 0.10 to connect, and 91 begun seconds at 0.0025.
        check(&call, "", "0.3275 0.3275");
        let ladder = [0, 1].map(|leg| each(&call["legs"][leg]["messages"], "name"));
        assert_eq!(
            ladder,
            [
                "INVITE 200 INVITE ACK BYE 200 BYE",
                "IAM ACM APM APM ANM REL RLC"
            ]
        );
        assert_eq!(
            call["legs"][1]["answer"], "2026-03-02T10:00:00.1Z",
            "{name}"
        );
        assert_eq!(
            (&call["notes"], &call["complete"]),
            (&[0; 0].into(), &true.into()),
            "{name}"
        );
    }
}

#[test]
fn a_frame_that_was_captured_twice_counts_once() {
    for name in [
        "faithful.pcap",
        "ipv4-fragments.pcap",
        "sctp-fragments.pcap",
        "tcp.pcap",
    ] {
        let twice = edited(name, |all| {
            *all = all.iter().map(|it| it.repeat(2)).collect()
        });
        let call = only(calls(&twice));
        check(&call, "", "0.3275 0.3275");
        assert_eq!(
            (&call["notes"], &call["complete"]),
            (&[0; 0].into(), &true.into()),
            "{name}"
        );
    }
}

#[test]
fn a_message_seen_on_both_sides_of_a_transfer_point_counts_once() {
    let relayed = edited("faithful.pcap", |all| {
        for record in all.iter_mut().filter(|record| record[16 + 23] == 132) {
            let mut copy = record.clone();
            // Another source address and verification tag.
            copy[16 + 29] ^= 0x40;
            copy[16 + 38] ^= 0x40;
            record.extend(copy);
        }
    });
    let call = only(calls(&relayed));
    assert_eq!(
        each(&call["legs"][1]["messages"], "name"),
        "IAM ACM APM APM ANM REL RLC"
    );
}

#[test]
fn a_lost_piece_of_the_answer_is_no_fault_of_the_gateway() {
    for (name, frame) in [("ipv4-fragments.pcap", 20), ("tcp.pcap", 29)] {
        let lossy = edited(name, |all| drop(all.remove(frame)));
        let mut trace = Trace::new(&lossy[..], Options::default(), Instant::now()).unwrap();
        let call = only(
            trace
                .by_ref()
                .map(|call| serde_json::to_value(call).unwrap())
                .collect(),
        );
        check(&call, "", "0 0.3275");
        says(&call["notes"], "the capture lacks packets");
        says(&call["legs"][0]["messages"], "200 BYE");
        assert!(trace.summary().notes()[0].contains("is missing"), "{name}");
    }
}

#[test]
fn a_short_snapshot_is_named() {
    let short = edited("faithful.pcap", |all| {
        all[6].truncate(16 + 600);
        all[6][8..12].copy_from_slice(&600_u32.to_le_bytes());
    });
    let mut trace = Trace::new(&short[..], Options::default(), Instant::now()).unwrap();
    let call = trace.next().unwrap();
    assert!(call.findings.is_empty() && !call.is_complete());
    assert!(
        trace.summary().notes()[0].contains("snapshot length cuts signalling short at frame 7")
    );
}

#[test]
fn captures_that_were_appended_give_their_calls_in_turn() {
    let thrice = edited("faithful.pcap", |all| *all = vec![all.concat(); 3]);
    let sections = capture("mtp3.pcapng").repeat(3);
    for capture in [thrice, sections, capture("mtp3.pcapng.gz").repeat(3)] {
        let calls = calls(&capture);
        assert_eq!(calls.len(), 3);
        calls
            .iter()
            .for_each(|call| check(call, "", "0.3275 0.3275"));
    }
}

#[test]
fn a_file_that_is_cut_anywhere_gives_no_finding() {
    for name in ["faithful.pcap", "tcp.pcap", "mtp3.pcapng", "mtp3.pcapng.gz"] {
        let whole = capture(name);
        for length in (500..whole.len()).step_by(97) {
            let trace = Trace::new(&whole[..length], Options::default(), Instant::now()).unwrap();
            let findings: Vec<_> = trace.flat_map(|call| call.findings).collect();
            assert!(findings.is_empty(), "{name} at {length}: {findings:?}");
        }
    }
}

#[test]
fn damage_never_panics() {
    let mut random = fastrand::Rng::with_seed(6);
    let (captures, mut calls) = (TRANSPORTS.map(capture), 0);
    for round in 0..1500 {
        let mut damaged = captures[round % captures.len()].clone();
        for _ in 0..random.usize(1..12) {
            let at = random.usize(..damaged.len());
            damaged[at] = [0, 0xFF, random.u8(..), damaged[at] ^ 1][random.usize(..4)];
        }
        for call in Trace::new(&damaged[..], Options::default(), Instant::now())
            .into_iter()
            .flatten()
        {
            assert!(call.to_string().starts_with("Call "));
            serde_json::to_string(&call).unwrap();
            if round % 8 == 0 {
                Page::default().add(&call);
            }
            calls += 1;
        }
    }
    assert!(calls > 1000, "only {calls} calls came through");
}
