//! The scripted SIP peer, as caller and as callee, over any [`Network`].

mod draft;

use std::cell::{Cell, RefCell};
use std::fmt::Display;
use std::rc::Rc;

use bytes::Bytes;
use tariffgate_sip::{Flow, Message};

pub use draft::*;

/// Picks out a message that the gateway has sent.
pub type Filter<'a> = &'a dyn Fn(Flow, &Message) -> bool;

/// The way to the gateway: the flow lab's engine, or the daemon's sockets. A flow is as the gateway
/// sees it, so the peer is its remote end.
pub trait Network {
    /// Gives the gateway any octets.
    fn send(&self, flow: Flow, raw: &Bytes);

    /// The first unread message that fits. Exact repeats and 100 Trying are left out.
    fn take(&self, is_it: Filter) -> Option<(Flow, Message)>;

    /// As [`Self::take`], but the test fails if no such message comes.
    #[track_caller]
    fn wait(&self, what: &str, is_it: Filter) -> (Flow, Message);

    /// A new number, for a tag, a branch or a Call-ID.
    fn serial(&self) -> u32;

    fn via(&self, flow: Flow) -> String {
        let transport = format!("{:?}", flow.transport).to_uppercase();
        let (peer, serial) = (flow.remote, self.serial());
        format!("SIP/2.0/{transport} {peer};branch=z9hG4bK{serial}")
    }
}

/// The peer's end of one dialog. Its methods return what they sent, for [`Dialog::send`] to repeat.
#[derive(Clone)]
pub struct Dialog {
    network: Rc<dyn Network>,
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

/// A response's status, or a request's method.
pub fn label(message: &Message) -> String {
    let status = message.status().map(|status| status.to_string());
    status.unwrap_or_else(|| message.method_name().to_owned())
}

impl Dialog {
    /// Sends a request outside any dialog, from +4940555.
    pub fn begin(
        network: Rc<dyn Network>,
        flow: Flow,
        method: &str,
        number: &str,
        extra: Extra,
    ) -> Self {
        let (serial, peer) = (network.serial(), flow.remote);
        let uri = format!("sip:{number}@{};user=phone", flow.local);
        let from = format!("<sip:+4940555@ims.example>;tag=caller{serial}");
        let usual = [
            ("Via", network.via(flow)),
            ("Max-Forwards", "70".to_owned()),
            ("From", from),
            ("To", format!("<{uri}>")),
            ("Call-ID", format!("call-{serial}@ims.example")),
            ("CSeq", format!("1 {method}")),
            ("Contact", format!("<sip:caller@{peer}>")),
        ];
        let uri = extra.uri.as_ref().unwrap_or(&uri);
        let raw = extra.write(&format!("{method} {uri} SIP/2.0"), &usual);
        Self::begin_with(network, flow, &raw)
    }

    /// As [`Self::begin`], with a request that is written out.
    pub fn begin_with(network: Rc<dyn Network>, flow: Flow, raw: &Bytes) -> Self {
        let invite = Message::parse(raw.clone()).unwrap();
        network.send(flow, raw);
        Self {
            network,
            flow,
            tag: invite.from_tag().unwrap().to_owned(),
            local: invite.header("From").unwrap_or_default().to_owned(),
            remote: invite.header("To").unwrap().to_owned().into(),
            cseq: invite.cseq().into(),
            rseq: Cell::new(0),
            invite,
        }
    }

    /// The callee of a request that the gateway has sent outside any dialog.
    pub fn called(network: Rc<dyn Network>, flow: Flow, invite: Message) -> Self {
        let unforked = Self {
            network,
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
        self.network.send(self.flow, raw);
        raw.clone()
    }

    fn owns(&self, flow: Flow, message: &Message) -> bool {
        let tag = match message.is_request() {
            true => message.to_tag(),
            false => message.from_tag(),
        };
        (flow.remote, message.call_id()) == (self.flow.remote, self.invite.call_id())
            && tag.is_none_or(|tag| tag == self.tag)
    }

    /// Takes the gateway's tag from a response.
    pub fn learn(&self, message: &Message) {
        if !message.is_request() && message.to_tag().is_some() {
            self.remote
                .replace(message.header("To").unwrap().to_owned());
        }
    }

    /// The next message for this dialog, if there is one.
    pub fn next(&self) -> Option<Message> {
        let (_, message) = self.network.take(&|flow, it| self.owns(flow, it))?;
        self.learn(&message);
        Some(message)
    }

    /// The first message for this dialog that fits, and how it came. Others are left unread.
    #[track_caller]
    pub fn wait(&self, what: &str, is_it: impl Fn(&Message) -> bool) -> (Flow, Message) {
        let (flow, message) = self
            .network
            .wait(what, &|flow, it| self.owns(flow, it) && is_it(it));
        self.learn(&message);
        (flow, message)
    }

    /// The next message, which must have this status or method.
    #[track_caller]
    pub fn expect(&self, what: impl Display) -> Message {
        let (_, message) = self.wait(&what.to_string(), |_| true);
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
        self.write(method, self.cseq.get(), self.network.via(self.flow), extra)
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
            Some(200..300) => self.network.via(self.flow),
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
        let uri = extra
            .uri
            .clone()
            .unwrap_or(format!("sip:{}", self.flow.local));
        self.send(&extra.write(&format!("{method} {uri} SIP/2.0"), &usual))
    }
}
