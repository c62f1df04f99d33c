//! The scripted SIP peer, as caller and as callee.

use std::cell::{Cell, RefCell};
use std::fmt::Display;

use bytes::Bytes;
use tariffgate_sip::{Flow, Message};

use super::{Extra, GATEWAY, Lab, bare, text, udp};

/// The peer's end of one dialog. Its methods return what they sent, for [`Dialog::send`] to repeat.
#[derive(Clone)]
pub struct Dialog {
    lab: Lab,
    pub flow: Flow,
    /// The first INVITE, whoever sent it.
    pub invite: Message,
    tag: String,
    /// From and To in the peer's requests.
    local: String,
    remote: RefCell<String>,
    cseq: Cell<u32>,
    rseq: Cell<u32>,
}

impl Lab {
    /// Gives the gateway any octets.
    pub fn send_sip(&self, flow: Flow, raw: &Bytes) {
        self.engine.handle_sip(flow, raw.clone(), false, self.now());
        self.collect();
    }

    /// `peer` calls `number`, from +4940555.
    pub fn invite(&self, peer: &str, number: &str, extra: Extra) -> Dialog {
        self.begin(udp(peer), "INVITE", number, extra)
    }

    /// Sends a request outside any dialog.
    pub fn begin(&self, flow: Flow, method: &str, number: &str, extra: Extra) -> Dialog {
        let (serial, peer) = (self.serial(), flow.remote);
        let uri = format!("sip:{number}@{GATEWAY};user=phone");
        let from = format!("<sip:+4940555@ims.example>;tag=caller{serial}");
        let usual = [
            ("Via", self.via(flow)),
            ("Max-Forwards", "70".to_owned()),
            ("From", from),
            ("To", format!("<{uri}>")),
            ("Call-ID", format!("call-{serial}@ims.example")),
            ("CSeq", format!("1 {method}")),
            ("Contact", format!("<sip:caller@{peer}>")),
        ];
        let uri = extra.uri.as_ref().unwrap_or(&uri);
        let raw = extra.write(&format!("{method} {uri} SIP/2.0"), &usual);
        self.begin_with(flow, &raw)
    }

    /// As [`Self::begin`], with a request that is written out.
    pub fn begin_with(&self, flow: Flow, raw: &Bytes) -> Dialog {
        let invite = Message::parse(raw.clone()).unwrap();
        self.send_sip(flow, raw);
        Dialog {
            lab: self.clone(),
            flow,
            tag: invite.from_tag().unwrap().to_owned(),
            local: invite.header("From").unwrap_or_default().to_owned(),
            remote: invite.header("To").unwrap().to_owned().into(),
            cseq: invite.cseq().into(),
            rseq: Cell::new(0),
            invite,
        }
    }

    /// The gateway calls `peer`.
    #[track_caller]
    pub fn expect_invite(&self, peer: &str) -> Dialog {
        self.expect_request(peer, "INVITE")
    }

    /// The gateway sends `peer` a request outside any dialog.
    #[track_caller]
    pub fn expect_request(&self, peer: &str, method: &str) -> Dialog {
        let Some((flow, invite)) = self.take_sip(|flow, it| {
            flow.remote == udp(peer).remote && label(it) == method && it.to_tag().is_none()
        }) else {
            self.expect_silence();
            panic!("no {method} was sent to {peer}");
        };
        let unforked = Dialog {
            lab: self.clone(),
            flow,
            tag: String::new(),
            local: String::new(),
            remote: invite.header("From").unwrap().to_owned().into(),
            cseq: Cell::new(0),
            rseq: Cell::new(0),
            invite,
        };
        unforked.fork("callee")
    }

    /// The first unread message that fits.
    pub fn take_sip(&self, is_it: impl Fn(Flow, &Message) -> bool) -> Option<(Flow, Message)> {
        self.collect();
        let mut unread = self.sip.borrow_mut();
        let index = unread.iter().position(|(flow, it)| is_it(*flow, it))?;
        Some(unread.remove(index))
    }

    fn via(&self, flow: Flow) -> String {
        let transport = format!("{:?}", flow.transport).to_uppercase();
        let (peer, serial) = (flow.remote, self.serial());
        format!("SIP/2.0/{transport} {peer};branch=z9hG4bK{serial}")
    }
}

/// A response's status, or a request's method.
pub fn label(message: &Message) -> String {
    let status = message.status().map(|status| status.to_string());
    status.unwrap_or_else(|| message.method_name().to_owned())
}

impl Dialog {
    /// Another callee that the gateway's INVITE has reached. It reads only its own requests.
    pub fn fork(&self, tag: &str) -> Self {
        Self {
            tag: tag.to_owned(),
            local: format!("{};tag={tag}", self.invite.header("To").unwrap()),
            cseq: Cell::new(0),
            rseq: Cell::new(0),
            ..self.clone()
        }
    }

    pub fn send(&self, raw: &Bytes) -> Bytes {
        self.lab.send_sip(self.flow, raw);
        raw.clone()
    }

    /// The next message for this dialog, if there is one.
    pub fn next(&self) -> Option<Message> {
        let (_, message) = self.lab.take_sip(|flow, it| {
            let tag = match it.is_request() {
                true => it.to_tag(),
                false => it.from_tag(),
            };
            (flow.remote, it.call_id()) == (self.flow.remote, self.invite.call_id())
                && tag.is_none_or(|tag| tag == self.tag)
        })?;
        if !message.is_request() && message.to_tag().is_some() {
            self.remote.replace(message.header("To")?.to_owned());
        }
        Some(message)
    }

    /// The next message, which must have this status or method.
    #[track_caller]
    pub fn expect(&self, what: impl Display) -> Message {
        let Some(message) = self.next() else {
            self.lab.expect_silence();
            panic!("no {what} was sent");
        };
        assert_eq!(label(&message), what.to_string(), "{}", text(&message));
        message
    }

    #[track_caller]
    pub fn expect_nothing(&self) {
        if let Some(message) = self.next() {
            panic!("unexpected: {}", text(&message));
        }
    }

    /// Expects a request, and gives it a plain 200.
    #[track_caller]
    pub fn accept(&self, method: &str) -> Message {
        let request = self.expect(method);
        self.reply(&request, 200, bare());
        request
    }

    /// Responds to any request.
    pub fn reply(&self, request: &Message, status: u16, extra: Extra) -> Bytes {
        self.send(&extra.response(request, status, &self.tag, &self.flow.remote.to_string()))
    }

    /// Responds to the first INVITE.
    pub fn respond(&self, status: u16, extra: Extra) -> Bytes {
        self.reply(&self.invite, status, extra)
    }

    /// Sends a reliable provisional response. Its PRACK is left to be read.
    pub fn respond_reliably(&self, status: u16, extra: Extra) -> Bytes {
        self.rseq.set(self.rseq.get() + 1);
        let extra = extra.header("Require", "100rel");
        self.respond(status, extra.header("RSeq", self.rseq.get()))
    }

    /// Sends the 200, and gives its ACK.
    #[track_caller]
    pub fn answer(&self, extra: Extra) -> Message {
        self.respond(200, extra);
        self.expect("ACK")
    }

    /// Sends a failure, and expects its ACK.
    #[track_caller]
    pub fn reject(&self, status: u16, extra: Extra) {
        self.respond(status, extra);
        self.expect("ACK");
    }

    /// Takes a CANCEL in the usual way, and gives it.
    #[track_caller]
    pub fn expect_cancel(&self) -> Message {
        let cancel = self.accept("CANCEL");
        self.reject(487, bare());
        cancel
    }

    /// Sends a request in the dialog.
    pub fn request(&self, method: &str, extra: Extra) -> Bytes {
        self.cseq.set(self.cseq.get() + 1);
        self.write(method, self.cseq.get(), self.lab.via(self.flow), extra)
    }

    /// Sends a request, and gives its response, which must have this status. That of a re-INVITE
    /// is acknowledged.
    #[track_caller]
    pub fn ask(&self, method: &str, extra: Extra, status: u16) -> Message {
        self.request(method, extra);
        let response = self.expect(status);
        if method == "INVITE" {
            self.ack(&response, bare());
        }
        response
    }

    /// Hangs up, and gives the 200.
    #[track_caller]
    pub fn bye(&self) -> Message {
        self.ask("BYE", bare(), 200)
    }

    /// Sends the PRACK for a response, and gives the PRACK's 200.
    #[track_caller]
    pub fn prack(&self, response: &Message, extra: Extra) -> Message {
        let rseq = response.header("RSeq").expect("it is not reliable");
        let rack = format!("{rseq} {} INVITE", response.cseq());
        self.ask("PRACK", extra.header("RAck", rack), 200)
    }

    /// Acknowledges a final response to an INVITE.
    pub fn ack(&self, response: &Message, extra: Extra) -> Bytes {
        let via = match response.status() {
            Some(200..300) => self.lab.via(self.flow),
            _ => response.header("Via").unwrap().to_owned(),
        };
        self.write("ACK", response.cseq(), via, extra)
    }

    /// Expects the INVITE to fail, and acknowledges that.
    #[track_caller]
    pub fn expect_failure(&self, status: u16) -> Message {
        let response = self.expect(status);
        self.ack(&response, bare());
        response
    }

    /// Sends a CANCEL, and expects its 200.
    #[track_caller]
    pub fn cancel(&self, extra: Extra) {
        let copy = |name| self.invite.header(name).unwrap().to_owned();
        let extra = (extra.header("To", copy("To"))).uri(self.invite.request_uri().unwrap());
        self.write("CANCEL", self.invite.cseq(), copy("Via"), extra);
        assert_eq!(self.expect(200).method_name(), "CANCEL");
    }

    fn write(&self, method: &str, cseq: u32, via: String, extra: Extra) -> Bytes {
        let usual = [
            ("Via", via),
            ("Max-Forwards", "70".to_owned()),
            ("From", self.local.clone()),
            ("To", self.remote.borrow().clone()),
            ("Call-ID", self.invite.call_id().to_owned()),
            ("CSeq", format!("{cseq} {method}")),
            (
                "Contact",
                format!("<sip:{}@{}>", self.tag, self.flow.remote),
            ),
        ];
        let uri = extra.uri.clone().unwrap_or(format!("sip:{GATEWAY}"));
        self.send(&extra.write(&format!("{method} {uri} SIP/2.0"), &usual))
    }
}
