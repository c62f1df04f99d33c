//! A SIP peer written out by hand, so that a test sees the gateway's own text.

use std::cell::{Cell, RefCell};
use std::net::{SocketAddr, UdpSocket};

use super::rig::PATIENCE;

const SDP: &str = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
    m=audio 4000 RTP/AVP 8\r\n";

pub struct Telephone {
    socket: UdpSocket,
    calls: Cell<u32>,
    heard: RefCell<Vec<Text>>,
}

/// A message, and its sender.
#[derive(Clone, Debug)]
pub struct Text(pub String, SocketAddr);

impl Text {
    pub fn header(&self, name: &str) -> &str {
        let mut fields = self.0.lines().filter_map(|line| line.split_once(": "));
        fields.find(|field| field.0 == name).map_or("", |it| it.1)
    }

    /// 0 for a request.
    pub fn status(&self) -> u16 {
        let code = self.0.split(' ').nth(1).unwrap();
        code.parse().unwrap_or(0)
    }
}

impl Telephone {
    pub fn new() -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let (calls, heard) = Default::default();
        Self {
            socket,
            calls,
            heard,
        }
    }

    pub fn address(&self) -> SocketAddr {
        self.socket.local_addr().unwrap()
    }

    /// Places a call, and gives its final response.
    pub fn dial(&self, gateway: SocketAddr, number: &str) -> Text {
        let (here, serial) = (self.address(), self.calls.replace(self.calls.get() + 1));
        let call_id = format!("call-{}-{serial}", here.port());
        let head = format!(
            "INVITE sip:{number}@{gateway};user=phone SIP/2.0\r\n\
             Via: SIP/2.0/UDP {here};branch=z9hG4bK-{call_id}\r\n\
             From: <sip:301234567@{here};user=phone>;tag=caller\r\n\
             To: <sip:{number}@{gateway}>\r\nCall-ID: {call_id}\r\nCSeq: 1 INVITE\r\n"
        );
        self.send(gateway, &head, SDP);
        let response = self.hear(|it| it.header("Call-ID") == call_id && it.status() >= 200);
        self.request("ACK", 1, &response);
        // A starved machine makes the gateway shed calls, which no test here is about.
        match response.header("Warning").contains("overloaded") {
            true => self.dial(gateway, number),
            false => response,
        }
    }

    /// Places a call that must be answered.
    #[track_caller]
    pub fn call(&self, gateway: SocketAddr, number: &str) -> Text {
        let response = self.dial(gateway, number);
        assert_eq!(response.status(), 200, "{}", response.0);
        response
    }

    /// Ends a call that must still be up.
    #[track_caller]
    pub fn hang_up(&self, answer: &Text) {
        self.request("BYE", 2, answer);
        let call_id = answer.header("Call-ID");
        let response = self.hear(|it| {
            it.status() >= 200 && it.header("Call-ID") == call_id && it.header("CSeq") == "2 BYE"
        });
        assert_eq!(response.status(), 200, "{}", response.0);
    }

    /// Waits for a request. Each is answered with 200 as it is read.
    pub fn expect(&self, method: &str) -> Text {
        self.hear(|it| it.0.starts_with(method))
    }

    fn request(&self, method: &str, number: u32, response: &Text) {
        let [from, to, call_id] = ["From", "To", "Call-ID"].map(|name| response.header(name));
        // The ACK of a refusal belongs to the INVITE's transaction.
        let branch = if response.status() == 200 { method } else { "" };
        let (here, gateway) = (self.address(), response.1);
        let head = format!(
            "{method} sip:{gateway} SIP/2.0\r\n\
             Via: SIP/2.0/UDP {here};branch=z9hG4bK-{call_id}{branch}\r\n\
             From: {from}\r\nTo: {to}\r\nCall-ID: {call_id}\r\nCSeq: {number} {method}\r\n"
        );
        self.send(gateway, &head, "");
    }

    fn accept(&self, request: &Text) {
        let is_invite = request.0.starts_with("INVITE");
        let [via, from, to, call_id, number] =
            ["Via", "From", "To", "Call-ID", "CSeq"].map(|name| request.header(name));
        let tag = if to.contains(";tag=") {
            ""
        } else {
            ";tag=called"
        };
        let head = format!(
            "SIP/2.0 200 OK\r\nVia: {via}\r\nFrom: {from}\r\nTo: {to}{tag}\r\n\
             Call-ID: {call_id}\r\nCSeq: {number}\r\n"
        );
        self.send(request.1, &head, if is_invite { SDP } else { "" });
    }

    fn send(&self, to: SocketAddr, head: &str, sdp: &str) {
        let here = self.address();
        let kind = match sdp {
            "" => "",
            _ => "Content-Type: application/sdp\r\n",
        };
        let message = format!(
            "{head}Max-Forwards: 70\r\nContact: <sip:{here}>\r\n{kind}\
             Content-Length: {}\r\n\r\n{sdp}",
            sdp.len()
        );
        self.socket.send_to(message.as_bytes(), to).unwrap();
    }

    fn hear(&self, is_it: impl Fn(&Text) -> bool) -> Text {
        let (mut heard, mut buffer) = (self.heard.borrow_mut(), vec![0; 65_536]);
        loop {
            if let Some(found) = heard.iter().find(|text| is_it(text)) {
                return found.clone();
            }
            let received = self.socket.recv_from(&mut buffer);
            let (length, from) = received.unwrap_or_else(|_| panic!("only {heard:#?}"));
            let text = Text(String::from_utf8_lossy(&buffer[..length]).into(), from);
            if text.status() == 0 && !text.0.starts_with("ACK") {
                self.accept(&text);
            }
            heard.push(text);
        }
    }
}
