//! ISUP messages, their parameters, and the reassembly of application data.
//!
//! A step is `T` and a pause, or any other octet and a message from its CIC on.
#![no_main]

use std::fmt::Debug;
use std::time::{Duration, Instant};

use tariffgate_fuzz::{pause, steps};
use tariffgate_ss7::apm::{Data, MAX_DATA, Notification, Reassembly, Segment, reassemble};
use tariffgate_ss7::isup::*;

fn check<P: Parameter + PartialEq + Debug>(message: &Message) {
    for parameter in message.all::<P>().flatten() {
        let mut value = Vec::new();
        parameter.encode(&mut value);
        assert_eq!(P::decode(&value).unwrap(), parameter);
    }
}

const PARAMETERS: &[fn(&Message)] = &[
    check::<BackwardCallIndicators>,
    check::<CalledNumber>,
    check::<CallingNumber>,
    check::<Category>,
    check::<Cause>,
    check::<ConnectedNumber>,
    check::<Continuity>,
    check::<EventInformation>,
    check::<ForwardCallIndicators>,
    check::<GenericNumber>,
    check::<HopCounter>,
    check::<MessageCompatibility>,
    check::<NatureOfConnection>,
    check::<OptionalBackwardCallIndicators>,
    check::<OriginalCalledNumber>,
    check::<ParameterCompatibility>,
    check::<RangeAndStatus>,
    check::<RedirectingNumber>,
    check::<RedirectionInformation>,
    check::<Segment>,
    check::<SubsequentNumber>,
    check::<Supervision>,
    check::<SuspendResume>,
    check::<TransmissionMedium>,
    check::<UserServiceInformation>,
];

fn check_data(data: Data) {
    assert!(data.octets.len() <= MAX_DATA);
    for notification in Notification::decode(&data.octets).into_iter().flatten() {
        let again = Notification::decode(&notification.to_data().octets).unwrap();
        assert_eq!(again, [notification]);
    }
    if let Ok(segments) = data.segments(1, 40, 240) {
        assert_eq!(reassemble(segments).unwrap(), [data]);
    }
}

libfuzzer_sys::fuzz_target!(|script: &[u8]| {
    let (mut reassembly, mut now) = (Reassembly::default(), Instant::now());
    for (kind, octets) in steps(script) {
        if kind == b'T' {
            now += pause(octets);
            while reassembly.handle_timeout(now).is_some() {}
            continue;
        }
        let Ok(message) = Message::decode(octets) else {
            continue;
        };
        match message.encode() {
            Ok(encoded) => {
                assert_eq!(encoded.len(), message.encoded_len());
                assert_eq!(Message::decode(&encoded).unwrap(), message);
            }
            // More is read than a signalling link can carry.
            Err(error) => assert!(matches!(error, Error::TooLong(_)), "{error}"),
        }
        let _ = message.compatibility();
        PARAMETERS.iter().for_each(|check| check(&message));
        for segment in message.segments().flatten() {
            let outcome = reassembly.handle_segment(segment, now);
            outcome.data.into_iter().for_each(check_data);
        }
    }
    now += Duration::from_secs(18);
    while reassembly.handle_timeout(now).is_some() {}
    assert_eq!(reassembly.abandon(), None);
});
