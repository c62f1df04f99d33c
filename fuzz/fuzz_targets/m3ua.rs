//! M3UA framing and messages, and both ends of an association.
//!
//! A step is `T` and a pause, `X` to stop, `F` and one frame whose length is filled in, or any other
//! octet and a stream of frames.
#![no_main]

use std::time::{Duration, Instant};

use bytes::BytesMut;
use tariffgate_fuzz::{pause, steps};
use tariffgate_ss7::m3ua::{Association, Config, Event, Message, Role, split_frame};

fn check(message: &Message) {
    let mut encoded = BytesMut::new();
    message.encode(&mut encoded).unwrap();
    let mut stream = &encoded[..];
    assert_eq!(split_frame(&mut stream).unwrap(), Some(&encoded[..]));
    assert_eq!(&Message::decode(&encoded).unwrap(), message);
}

fn take(association: &mut Association, frame: &[u8], now: Instant) {
    Message::decode(frame).iter().for_each(check);
    association.handle_frame(frame, now);
}

/// Checks what the association sends, and says whether it has ended.
fn settle(association: &mut Association) -> bool {
    while let Some(message) = association.poll_transmit() {
        check(&message);
    }
    let events: Vec<_> = std::iter::from_fn(|| association.poll_event()).collect();
    events.iter().any(|event| matches!(event, Event::Ended(_)))
}

fn run(role: Role, routing_context: Option<u32>, script: &[u8]) {
    let (mut config, mut now) = (Config::new(role), Instant::now());
    config.routing_context = routing_context;
    let mut association = Association::new(config, now);
    for (kind, mut octets) in steps(script) {
        match kind {
            b'T' => {
                now += pause(octets);
                association.handle_timeout(now);
            }
            b'X' => association.stop(now),
            b'F' if octets.len() >= 8 => {
                let length = (octets.len() as u32).to_be_bytes();
                let frame = [&octets[..4], &length, &octets[8..]].concat();
                take(&mut association, &frame, now);
            }
            _ => {
                while let Ok(Some(frame)) = split_frame(&mut octets) {
                    take(&mut association, frame, now);
                }
            }
        }
        if settle(&mut association) {
            return;
        }
    }
    let limit = now + Duration::from_secs(120);
    while !settle(&mut association) {
        let due = association.poll_timeout().expect("no timer runs");
        now = due.max(now + Duration::from_millis(1));
        assert!(now < limit, "a silent peer is not given up");
        association.handle_timeout(now);
    }
}

libfuzzer_sys::fuzz_target!(|script: &[u8]| {
    run(Role::Asp, Some(1), script);
    run(Role::Listener, (script.len() & 4 == 0).then_some(1), script);
});
