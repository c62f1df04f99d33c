use tariffgate_sip::{Message, Part};

use super::*;
use crate::call::rig::Rig;
use crate::cause;

fn offer(format: u8) -> Content {
    let sdp = "v=0\r\no=- 1 1 IN IP4 192.0.2.2\r\ns=-\r\nc=IN IP4 192.0.2.2\r\nt=0 0\r\n";
    Part::sdp(format!("{sdp}m=audio 4000 RTP/AVP {format}\r\n")).into()
}

fn sdp_in(message: &Message) -> &str {
    std::str::from_utf8(message.body()).unwrap()
}

/// A SIP caller that has been answered from a circuit.
fn answered() -> (Rig, Legs, Media) {
    let mut rig = Rig::new();
    let (incoming, config) = (rig.invite(false, &offer(8)), rig.config.clone());
    let (mut legs, mut media) = (incoming.legs, Media::new(incoming.offer, false));
    assert_eq!(media.choose_bearer(false, &config), Ok(false));
    let address = Local::Fixed("192.0.2.10:20002".parse().unwrap());
    (media.set_address(address, &mut legs, &config, &mut rig.cx())).unwrap();
    assert!(sdp_in(&rig.establish(&mut legs)).contains("m=audio 20002 RTP/AVP 8\r\n"));
    media.end_setup();
    (rig, legs, media)
}

#[test]
fn an_offer_without_a_codec_of_ours_can_be_relayed_but_not_put_on_a_circuit() {
    let mut rig = Rig::new();
    let mut media = Media::new(rig.invite(false, &offer(18)).offer, false);
    let refused = media.choose_bearer(false, &rig.config).unwrap_err();
    assert_eq!(refused.value, cause::BEARER_NOT_IMPLEMENTED);
    assert_eq!(media.choose_bearer(true, &rig.config), Ok(false));
    assert_eq!(
        media.offer_for_callee(Side::Isup, sip::Preconditions::Off, &rig.cx()),
        Some(offer(18).parts[0].body.clone())
    );
}

#[test]
fn a_reinvite_goes_on_to_charging_only_if_its_offer_is_accepted() {
    for (format, is_accepted) in [(8, true), (18, false)] {
        let (mut rig, mut legs, mut media) = answered();
        let details = rig.details();
        rig.send(&mut legs, "INVITE", &offer(format));
        let (side, mut event) = legs.poll_event(&details, &rig.cx()).unwrap();
        let negotiated = media.negotiate(side, &mut event, &mut legs, &details, &rig.cx());
        assert_eq!(negotiated.turn == Turn::Now, is_accepted);
        let answer = event.reply.map(|reply| reply.sdp.unwrap());
        assert_eq!((answer.is_some(), negotiated.failure), (is_accepted, None));
        let status = rig.sent(&mut legs).and_then(|response| response.status());
        assert_eq!(status == Some(488), !is_accepted);
    }
}

#[test]
fn a_hold_is_offered_to_the_peer_and_its_end_waits_for_the_outcome() {
    let (mut rig, mut legs, mut media) = answered();
    assert!(!media.flush(&mut legs, &rig.cx()));
    media.set_hold(true);
    assert!(media.flush(&mut legs, &rig.cx()));
    assert!(sdp_in(&rig.sent(&mut legs).unwrap()).contains("a=sendonly"));
    media.set_hold(false);
    assert!(!media.flush(&mut legs, &rig.cx()));
}
