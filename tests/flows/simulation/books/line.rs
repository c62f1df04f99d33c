//! What an end needs of its signalling, whether that is a circuit or a SIP dialog.

use std::collections::VecDeque;

use tariffgate_codec_asn1::Message;
use tariffgate_ss7::apm::{Context, Data, Instructions};
use tariffgate_ss7::isup;

use super::book::Ms;
use super::packet::Packet;
use crate::lab::ringing;

pub trait Line {
    /// Whether a signal could go now without overtaking the one before.
    fn is_clear(&self) -> bool;
    fn send(&mut self, signal: Signal, message: Option<&Message>, now: Ms);
    fn hang_up(&mut self, now: Ms);
    /// Forgets the call. Later requests get `status`, if any.
    fn vanish(&mut self, status: Option<u16>, now: Ms);
    fn handle_packet(&mut self, packet: &Packet, now: Ms);
    fn handle_timeout(&mut self, now: Ms);
    fn poll_timeout(&self) -> Option<Ms>;
    fn output(&mut self) -> &mut Output;
}

#[derive(Default)]
pub struct Output {
    pub packets: Vec<Packet>,
    pub heard: VecDeque<Heard>,
}

/// What an end sends, with or without a message of the Charging ASE.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Signal {
    Ringing,
    Answer,
    Information,
}

pub enum Heard {
    Setup,
    Message(Message),
    /// The request that carried this message of ours has had a failure response.
    Refused(Message),
    Answer,
    /// The 200 has come after our CANCEL, and we have acknowledged it.
    LateAnswer(Vec<Message>),
    Release,
}

impl Signal {
    pub fn isup(self, message: Option<&Message>) -> isup::Message {
        let mut isup = match self {
            Self::Ringing => ringing(),
            Self::Answer => isup::Message::anm(),
            Self::Information => isup::Message::apm(),
        };
        if let Some(message) = message {
            let data = Data::new(Context::CHARGING, Instructions::default(), message.encode());
            isup.push(&data.unsegmented());
        }
        isup
    }
}
