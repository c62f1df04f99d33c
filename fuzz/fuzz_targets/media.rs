//! SDP offers and answers, and what a media gateway sends to the call agent.
//!
//! A step is `O` and an offer, `A` and an answer, `C`, `U` or `D` and a call's number to create,
//! modify or delete its connection, `T` and a pause, or any other octet and an MGCP datagram, in
//! which `$X` is the latest command's transaction.
#![no_main]

use std::time::{Duration, Instant};

use tariffgate_engine::media::{CallAgent, Codecs, Local, MediaEvent, MgcpSettings, Negotiation};
use tariffgate_fuzz::{fill, pause, steps};

libfuzzer_sys::fuzz_target!(|script: &[u8]| {
    let (gateway, codecs) = (([127, 0, 0, 1], 2427).into(), Codecs::any());
    let endpoint = ["ds/{circuit}@mgw", "rtpbridge/*@mgw"][script.len() % 2];
    let settings = MgcpSettings {
        gateway,
        listen: ([127, 0, 0, 1], 2727).into(),
        endpoint: serde_json::from_value(endpoint.into()).unwrap(),
        timeout: Duration::from_secs(3),
        exclusive: false,
    };
    let mut agent = CallAgent::new(settings, 1);
    let mut negotiation =
        Negotiation::new(Local::Fixed(([127, 0, 0, 1], 20_000).into()), codecs, 1);
    let (mut now, mut transaction) = (Instant::now(), String::new());
    let (mut agreed, mut is_described) = (None, false);
    for (kind, octets) in steps(script) {
        let call = octets.first().map_or(0, |call| call % 4);
        match (kind, agreed.clone()) {
            (b'O', _) => {
                if let Ok((answer, offered)) = negotiation.answer(octets) {
                    let answered = tariffgate_engine::media::Received::parse(answer.as_bytes())
                        .unwrap()
                        .preview(codecs)
                        .unwrap();
                    assert_eq!(answered.len(), 1);
                    if !is_described {
                        assert_eq!(answered[0].codec, offered.codec);
                        assert_eq!(answered[0].payload_type, offered.payload_type);
                    }
                    agreed = Some(offered);
                }
            }
            (b'A', _) => {
                let offer =
                    tariffgate_engine::media::Received::parse(negotiation.offer().as_bytes());
                assert!(offer.unwrap().preview(codecs).is_ok() || is_described);
                agreed = negotiation.take_answer(octets).ok().or(agreed);
            }
            (b'C', stream) => {
                agent.create(
                    call,
                    "pstn",
                    call.into(),
                    codecs,
                    Vec::from_iter(stream),
                    now,
                );
            }
            (b'U', Some(stream)) => agent.modify(call, stream, now),
            (b'D', _) => agent.delete(call, now),
            (b'T', _) => {
                now += pause(octets);
                agent.handle_timeout(now);
            }
            _ => agent.handle_datagram(gateway, &fill(octets, "$X", &transaction), now),
        }
        while let Some((_, event)) = agent.poll_event() {
            match event {
                MediaEvent::Created(local) => {
                    negotiation = Negotiation::new(Local::Described(local), codecs, 1);
                    is_described = true;
                }
                MediaEvent::Described(local) => negotiation.update_local(*local),
                _ => {}
            }
        }
        while let Some((_, datagram)) = agent.poll_transmit() {
            let text = str::from_utf8(&datagram).unwrap();
            transaction = text.split_whitespace().nth(1).unwrap().to_owned();
        }
    }
    (0..4).for_each(|call| agent.delete(call, now));
    for _ in 0..4 {
        now += Duration::from_secs(3601);
        agent.handle_timeout(now);
    }
    assert_eq!((agent.connections(), agent.poll_timeout()), (0, None));
});
