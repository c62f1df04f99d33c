//! The captures that the gateway writes.

use std::io::ErrorKind;

use jiff::Timestamp;
use tariffgate_trace::capture::{Reader, Signal, Writer};

use super::capture;

/// Each message with its time, less the path of MTP3 messages, which the writer makes up.
fn contents(capture: &[u8]) -> Vec<String> {
    let describe = |(place, signal)| match signal {
        Signal::Mtp3(_, transfer) => format!("{place:?} {transfer:?}"),
        other => format!("{place:?} {other:?}"),
    };
    let signals = Reader::new(capture).unwrap().map(Result::unwrap);
    signals.map(describe).collect()
}

fn rewritten(capture: &[u8]) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new()).unwrap();
    for (place, signal) in Reader::new(capture).unwrap().map(Result::unwrap) {
        match signal {
            Signal::Mtp3(_, transfer) => writer.transfer(place.at, &transfer).unwrap(),
            Signal::Sip(path, sip) => writer.sip(place.at, path.from, path.to, &sip).unwrap(),
            other => panic!("{other:?}"),
        }
    }
    let at = "2026-03-02T10:01:31Z".parse().unwrap();
    let (agent, gateway) = (
        "[::1]:40001".parse().unwrap(),
        "[::1]:40002".parse().unwrap(),
    );
    writer
        .mgcp(at, agent, gateway, b"DLCX 1 7@mgw MGCP 1.0\r\n")
        .unwrap();
    writer.mgcp(at, gateway, agent, b"250 1 OK\r\n").unwrap();
    writer.finish().unwrap()
}

/// tests/interop/test_trace_captures.py has Wireshark check this file, with its checksums.
#[test]
fn the_octets_are_those_that_wireshark_has_checked() {
    assert_eq!(
        rewritten(&capture("faithful.pcap")),
        capture("written.pcap")
    );
}

#[test]
fn what_is_written_reads_back() {
    let original = capture("faithful.pcap");
    assert_eq!(contents(&original).len(), 12);
    assert_eq!(contents(&rewritten(&original)), contents(&original));
}

#[test]
fn a_message_too_long_for_a_datagram_leaves_the_capture_whole() {
    let (at, end) = (Timestamp::UNIX_EPOCH, "[::1]:5060".parse().unwrap());
    let mut writer = Writer::new(Vec::new()).unwrap();
    let error = writer.sip(at, end, end, &vec![b'A'; 65_536]).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidInput);
    writer.sip(at, end, end, b"SIP/2.0 200 OK\r\n").unwrap();
    assert_eq!(contents(&writer.finish().unwrap()).len(), 1);
}
