use tariffgate_engine::media::{Codec, Codecs, Direction, Local, Negotiation, SdpError};

fn at(address: &str) -> Local {
    Local::Fixed(address.parse().unwrap())
}

fn call() -> Negotiation {
    Negotiation::new(at("192.0.2.1:20002"), Codecs::default(), 7)
}

pub fn sdp(media: &str) -> Vec<u8> {
    format!("v=0\no=p 1 1 IN IP4 192.0.2.9\ns=-\nc=IN IP4 192.0.2.9\nt=0 0\n{media}\n")
        .replace('\n', "\r\n")
        .into_bytes()
}

fn lines<'a>(text: &'a str, start: &str) -> Vec<&'a str> {
    text.lines().filter(|l| l.starts_with(start)).collect()
}

#[test]
fn the_offer_lists_g711_and_events_and_any_fork_may_answer() {
    let mut call = call();
    assert_eq!(
        call.offer().replace("\r\n", "|"),
        "v=0|o=- 7 1 IN IP4 192.0.2.1|s=-|c=IN IP4 192.0.2.1|t=0 0|m=audio 20002 RTP/AVP 8 0 101|\
         a=rtpmap:8 PCMA/8000|a=rtpmap:0 PCMU/8000|a=rtpmap:101 telephone-event/8000|\
         a=fmtp:101 0-15|a=ptime:20|a=sendrecv|"
    );
    for (media, port, codec) in [
        ("4000 RTP/AVP 0", 4000, Codec::Pcmu),
        ("4002 RTP/AVP 8 0", 4002, Codec::Pcma),
    ] {
        let stream = call.take_answer(&sdp(&format!("m=audio {media}"))).unwrap();
        assert_eq!(stream.remote, ([192, 0, 2, 9], port).into());
        assert_eq!((stream.codec, stream.telephone_event), (codec, None));
    }
    let refusal = call.take_answer(&sdp("m=audio 0 RTP/AVP 8"));
    assert_eq!(refusal, Err(SdpError::NoAudio));
}

#[test]
fn the_answer_keeps_the_peers_numbers_and_refuses_other_streams() {
    let offer = sdp("m=video 5000 RTP/AVP 31 32\nm=audio 5002 RTP/SAVP 8\n\
         m=audio 5004 RTP/AVP 96 0 8 98 99\nc=IN IP4 192.0.2.10\na=rtpmap:96 AMR-WB/16000\n\
         a=rtpmap:98 telephone-event/16000\na=rtpmap:99 TELEPHONE-EVENT/8000\na=ptime:30\n\
         m=image 5006 udptl t38");
    let mut call = call();
    let (answer, stream) = call.answer(&offer).unwrap();
    let mut expected = [
        "m=video 0 RTP/AVP 31",
        "m=audio 0 RTP/SAVP 8",
        "m=audio 20002 RTP/AVP 0 99",
        "m=image 0 udptl t38",
    ];
    assert_eq!(lines(&answer, "m="), expected);
    assert_eq!(stream.remote.to_string(), "192.0.2.10:5004");
    assert_eq!(stream.codec, Codec::Pcmu);
    assert_eq!(lines(&answer, "a=ptime"), ["a=ptime:20"]);

    expected[2] = "m=audio 20002 RTP/AVP 0 8 99";
    assert_eq!(lines(&call.offer(), "m="), expected);
}

#[test]
fn hold_is_mirrored_and_the_version_rises_only_on_change() {
    let mut call = call();
    for (attribute, direction, written, version) in [
        ("", Direction::SendRecv, "a=sendrecv", 1),
        ("a=sendrecv", Direction::SendRecv, "a=sendrecv", 1),
        ("a=sendonly", Direction::RecvOnly, "a=recvonly", 2),
        ("c=IN IP4 0.0.0.0", Direction::RecvOnly, "a=recvonly", 2),
        ("a=inactive", Direction::Inactive, "a=inactive", 3),
        ("a=recvonly", Direction::SendOnly, "a=sendonly", 4),
    ] {
        let offer = sdp(&format!("m=audio 4000 RTP/AVP 8\n{attribute}"));
        let (answer, stream) = call.answer(&offer).unwrap();
        assert_eq!(stream.direction, direction);
        assert_eq!(answer.lines().last(), Some(written));
        assert_eq!(
            lines(&answer, "o="),
            [format!("o=- 7 {version} IN IP4 192.0.2.1")]
        );
        assert_eq!(call.answer(&offer).unwrap().0, answer);
    }
    let (_, stream) = call
        .answer(&sdp("a=sendonly\nm=audio 4000 RTP/AVP 8"))
        .unwrap();
    assert_eq!(stream.direction, Direction::RecvOnly);

    call.set_hold(true);
    assert!(call.offer().ends_with("a=sendonly\r\n"));
    let stream = call.take_answer(&sdp("m=audio 4000 RTP/AVP 8")).unwrap();
    assert_eq!(stream.direction, Direction::SendOnly);
}

#[test]
fn clearmode_is_a_bearer_of_its_own() {
    let clear = sdp(
        "m=audio 4000 RTP/AVP 125 101\na=rtpmap:125 clearmode/8000\n\
                     a=rtpmap:101 telephone-event/8000",
    );
    let mut call = call();
    let (answer, stream) = call.answer(&clear).unwrap();
    assert_eq!(stream.codec, Codec::Clearmode);
    assert_eq!(lines(&answer, "a=rtpmap"), ["a=rtpmap:125 CLEARMODE/8000"]);
    assert_eq!(call.offer(), answer);
    let speech = call.answer(&sdp("m=audio 4000 RTP/AVP 8"));
    assert!(matches!(speech, Err(SdpError::NoCommonCodec(_))));

    let codecs = Codecs::default().unrestricted().unwrap();
    let offer = Negotiation::new(at("192.0.2.1:2"), codecs, 1).offer();
    assert_eq!(lines(&offer, "a=rtpmap"), ["a=rtpmap:97 CLEARMODE/8000"]);
}

#[test]
fn ipv6_needs_ipv6_on_both_sides() {
    let offer = sdp("m=audio 4000 RTP/AVP 8\nc=IN IP6 2001:db8::9");
    let mut six = Negotiation::new(at("[2001:db8::1]:2"), Codecs::default(), 1);
    let (answer, stream) = six.answer(&offer).unwrap();
    assert_eq!(lines(&answer, "c="), ["c=IN IP6 2001:db8::1"]);
    assert_eq!(stream.remote.to_string(), "[2001:db8::9]:4000");
    let refused = call().answer(&offer);
    assert!(matches!(refused, Err(SdpError::AddressFamily { .. })));
}

#[test]
fn a_refused_offer_changes_nothing() {
    let mut call = call();
    call.answer(&sdp("m=audio 4000 RTP/AVP 8")).unwrap();
    let before = format!("{call:?}");
    for (offer, words) in [
        (sdp("m=audio 4000 RTP/AVP 18"), "no codec in common"),
        (
            sdp("m=audio 4000 RTP/AVP 8\na=rtpmap:8 PCMA/16000"),
            "no codec in common",
        ),
        (sdp("m=image 4000 udptl t38"), "no active audio"),
        (
            sdp("m=audio 4000 RTP/AVP 8\nc=IN IP4 host.example"),
            "not a unicast",
        ),
        (sdp("m=audio 70000 RTP/AVP 8"), "no active audio"),
        (sdp(&"m=audio 4000 RTP/AVP 8\n".repeat(17)), "malformed"),
        (Vec::new(), "malformed"),
    ] {
        let error = call.answer(&offer).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
        assert_eq!(format!("{call:?}"), before);
    }
}

#[test]
fn latin_1_and_bare_line_feeds_are_read() {
    let offer = b"\nv=0\no=j\xfcrgen 1 1 IN IP4 192.0.2.9\ns=Gespr\xe4ch\nc=IN IP4 192.0.2.9\n\
                  t=0 0\nm=audio 4000 RTP/AVP 8 \n\0";
    let stream = tariffgate_engine::media::Received::parse(offer)
        .unwrap()
        .preview(Codecs::default())
        .unwrap();
    assert_eq!(stream[0].codec, Codec::Pcma);
}

#[test]
fn good_audio_is_used_despite_faults_in_other_lines() {
    let audio = "m=audio 4000 RTP/AVP 8";
    let faults = [
        "b=AS:82.5",
        "ptime=20",
        " ",
        "x",
        "t=soon",
        "a=",
        "a=rtpmap:96",
        "z=1",
        "k=?",
        "a=fmtp:",
    ];
    let mut offers = Vec::from(faults.map(|it| sdp(&format!("{it}\n{audio}\n{it}\na=sendrecv"))));
    offers.push(format!("v=0\no=- -5 x\nc=IN IP4 192.0.2.9\n{audio}").into());
    offers.push(sdp("m=audio 4000 RTP/AVP x 300 96 8\na=rtpmap:96 /"));
    for offer in offers {
        let (_, stream) = call().answer(&offer).unwrap();
        assert_eq!(stream.remote.to_string(), "192.0.2.9:4000");
    }
}

#[test]
fn a_stream_that_cannot_be_read_is_refused_in_its_place() {
    for (other, refusal) in [
        ("m=video 0 RTP/AVP", "m=video 0 RTP/AVP 0"),
        (
            "m=video 70000 RTP/AVP 31\nc=IN IP9\na=inactive",
            "m=video 0 RTP/AVP 31",
        ),
        (
            "m=audio 4002 RTP/AVP 8\nc=IN IP4 host.example",
            "m=audio 0 RTP/AVP 8",
        ),
        ("m=", "m=application 0 RTP/AVP 0"),
    ] {
        let offer = sdp(&format!("{other}\nm=audio 4000 RTP/AVP 8"));
        let (answer, stream) = call().answer(&offer).unwrap();
        assert_eq!(lines(&answer, "m="), [refusal, "m=audio 20002 RTP/AVP 8"]);
        assert_eq!(
            (stream.remote.port(), stream.direction),
            (4000, Direction::SendRecv)
        );
    }
}
