//! The basic call.

mod admission;
mod bodies;
mod calls;
mod causes;
mod circuits;
mod codecs;
mod dialogs;
mod diversion;
mod early_media;
mod emergency;
mod ended;
mod hold;
mod identity;
mod invites;
mod mgcp;
mod numbers;
mod offers;
mod outages;
mod portability;
mod preconditions;
mod reaching;
mod routes;
mod servers;
mod settings;
mod sip_i;
mod supplementary;
mod syntax;
mod timers;
mod tones;
mod unknown_sources;

use tariffgate_sip as sip;
use tariffgate_ss7::isup::{CalledNumber, Message, NatureOfAddress, Number};

use crate::lab::*;

/// Adds the peer "other" after "ims", on the route of all calls from ISUP.
fn two_peers(setup: Setup, lines: &str) -> Setup {
    setup.tables(&format!(
        "[[sip.peer]]\nname = 'other'\naddress = 'udp:{OTHER}'\nsession_expires = 0\n{lines}
         [[route]]\nto = ['ims', 'other']"
    ))
}

/// Adds the trunk "spare" to point code 3 after "pstn", on the route of all calls from SIP.
fn two_trunks(setup: Setup) -> Setup {
    setup.tables(
        "[[isup.trunk]]\nname = 'spare'\npoint_code = 3\ncircuits = '101-102'
         [[route]]\nto = ['pstn', 'spare']",
    )
}

/// The IAM that an INVITE becomes. The call is then refused.
#[track_caller]
fn iam_for(lab: &Lab, number: &str, extra: Extra) -> Message {
    let caller = lab.invite(IMS, number, extra);
    let circuit = lab.expect_iam();
    circuit.release(17);
    caller.expect_failure(486);
    circuit.iam().clone()
}

/// The INVITE that an IAM becomes. The call is then refused.
#[track_caller]
fn invite_for(lab: &Lab, iam: Message) -> sip::Message {
    let circuit = lab.dial(2, iam);
    let callee = lab.expect_invite(IMS);
    callee.reject(486, bare());
    circuit.expect_release(17);
    callee.invite
}

fn national(digits: &str) -> Number {
    Number::new(NatureOfAddress::NATIONAL, digits.parse().unwrap())
}

/// The called number's nature of address, as Q.763 codes it, and its digits.
fn called(iam: &Message) -> (u8, String) {
    let called: CalledNumber = iam.require().unwrap();
    (called.nature.0, called.digits.to_string())
}

/// A message that is given in hex from its type on.
fn isup(hex: &str) -> Message {
    Message::decode_without_cic(&hex::decode(hex.replace(' ', "")).unwrap()).unwrap()
}

#[track_caller]
fn assert_sdp_has(message: &sip::Message, line: &str) {
    let sdp = sdp_in(message).unwrap_or_else(|| panic!("no SDP in {}", text(message)));
    assert!(sdp.lines().any(|it| it.starts_with(line)), "{line}: {sdp}");
}

/// The version in a description's origin line.
fn version(message: &sip::Message) -> u64 {
    let sdp = sdp_in(message).unwrap();
    let origin = sdp.lines().find(|line| line.starts_with("o=")).unwrap();
    origin.split(' ').nth(2).unwrap().parse().unwrap()
}
