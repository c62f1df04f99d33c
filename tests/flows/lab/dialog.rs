//! The scripted SIP peer's way to the engine.

use std::rc::Rc;

use bytes::Bytes;
use tariffgate_sip::{Flow, Message};

use super::{Lab, udp};
pub use crate::peer::*;

impl Network for Lab {
    fn send(&self, flow: Flow, raw: &Bytes) {
        self.engine.handle_sip(flow, raw.clone(), false, self.now());
        self.collect();
    }

    fn take(&self, is_it: Filter) -> Option<(Flow, Message)> {
        self.collect();
        let mut unread = self.sip.borrow_mut();
        let index = unread.iter().position(|(flow, it)| is_it(*flow, it))?;
        Some(unread.remove(index))
    }

    fn wait(&self, what: &str, is_it: Filter) -> (Flow, Message) {
        let Some(sent) = self.take(is_it) else {
            self.expect_silence();
            panic!("no {what} was sent");
        };
        sent
    }

    fn serial(&self) -> u32 {
        self.serial.replace(self.serial.get() + 1) + 1
    }
}

impl Lab {
    /// `peer` calls `number`, from +4940555.
    pub fn invite(&self, peer: &str, number: &str, extra: Extra) -> Dialog {
        self.begin(udp(peer), "INVITE", number, extra)
    }

    /// Sends a request outside any dialog.
    pub fn begin(&self, flow: Flow, method: &str, number: &str, extra: Extra) -> Dialog {
        Dialog::begin(Rc::new(self.clone()), flow, method, number, extra)
    }

    /// As [`Self::begin`], with a request that is written out.
    pub fn begin_with(&self, flow: Flow, raw: &Bytes) -> Dialog {
        Dialog::begin_with(Rc::new(self.clone()), flow, raw)
    }

    /// The gateway calls `peer`.
    #[track_caller]
    pub fn expect_invite(&self, peer: &str) -> Dialog {
        self.expect_request(peer, "INVITE")
    }

    /// The gateway sends `peer` a request outside any dialog.
    #[track_caller]
    pub fn expect_request(&self, peer: &str, method: &str) -> Dialog {
        let (flow, request) = self.wait(&format!("{method} to {peer}"), &|flow, it| {
            flow.remote == udp(peer).remote && label(it) == method && it.to_tag().is_none()
        });
        Dialog::called(Rc::new(self.clone()), flow, request)
    }
}
