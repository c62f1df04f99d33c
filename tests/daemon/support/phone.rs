//! A SIP caller and callee that does only what a test tells it to. It repeats nothing.

use std::collections::{HashSet, VecDeque};
use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};

use super::{SCI, Sip, wait_for};

const SDP: &str = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
                   m=audio 40000 RTP/AVP 8\r\n";

pub struct Phone {
    pub local: SocketAddr,
    udp: Option<UdpSocket>,
    listener: Option<TcpListener>,
    /// Each connection, with what has been read of its next message.
    streams: Vec<(TcpStream, Vec<u8>)>,
    inbox: VecDeque<(Sip, Way)>,
    seen: HashSet<String>,
    serial: u32,
}

#[derive(Clone, Copy, Debug)]
enum Way {
    Datagram(SocketAddr),
    Stream(usize),
}

/// One call, from the phone's side.
pub struct Dialog {
    pub call_id: String,
    pub invite: Sip,
    ours: String,
    theirs: String,
    target: String,
    cseq: u32,
    way: Way,
}

impl Dialog {
    pub fn is_on_tcp(&self) -> bool {
        matches!(self.way, Way::Stream(_))
    }

    fn learn(&mut self, message: &Sip, their_header: &str) {
        message
            .header(their_header)
            .unwrap()
            .clone_into(&mut self.theirs);
        if let Some(contact) = message.header("Contact") {
            contact
                .split(['<', '>'])
                .nth(1)
                .unwrap()
                .clone_into(&mut self.target);
        }
    }
}

impl Phone {
    pub fn udp() -> Self {
        Self::udp_on("127.0.0.1:0")
    }

    pub fn udp_on(address: &str) -> Self {
        let socket = UdpSocket::bind(address)
            .unwrap_or_else(|error| panic!("this test needs to bind {address}: {error}"));
        Self::new(socket.local_addr().unwrap(), Some(socket), None)
    }

    pub fn tcp() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        Self::new(listener.local_addr().unwrap(), None, Some(listener))
    }

    /// On UDP, and listening for TCP on the same port.
    pub fn udp_and_tcp() -> Self {
        wait_for("a port that is free for both", || {
            let listener = TcpListener::bind("127.0.0.1:0").unwrap();
            let local = listener.local_addr().unwrap();
            let socket = UdpSocket::bind(local).ok()?;
            Some(Self::new(local, Some(socket), Some(listener)))
        })
    }

    fn new(local: SocketAddr, udp: Option<UdpSocket>, listener: Option<TcpListener>) -> Self {
        udp.iter().for_each(|it| it.set_nonblocking(true).unwrap());
        listener
            .iter()
            .for_each(|it| it.set_nonblocking(true).unwrap());
        Self {
            local,
            udp,
            listener,
            streams: Vec::new(),
            inbox: VecDeque::new(),
            seen: HashSet::new(),
            serial: 0,
        }
    }

    /// How many TCP connections it has had.
    pub fn connections(&self) -> usize {
        self.streams.len()
    }

    /// As the settings write it.
    pub fn address(&self) -> String {
        let transport = if self.udp.is_some() { "udp" } else { "tcp" };
        format!("{transport}:{}", self.local)
    }

    /// Sends an INVITE, with an offer and 100rel.
    pub fn invite(&mut self, gateway: SocketAddr, number: &str) -> Dialog {
        let way = match self.udp {
            Some(_) => Way::Datagram(gateway),
            None => self.keep(TcpStream::connect(gateway).unwrap()),
        };
        self.serial += 1;
        let target = format!("sip:{number}@{gateway};user=phone");
        let mut call = Dialog {
            call_id: format!("call-{}-{}", self.local.port(), self.serial),
            invite: Sip(String::new()),
            ours: format!("<sip:+49305550100@{};user=phone>;tag=phone", self.local),
            theirs: format!("<{target}>"),
            target,
            cseq: 0,
            way,
        };
        let accept = format!("Accept: application/sdp, multipart/mixed, {SCI}");
        let headers = ["Supported: 100rel", &accept];
        call.invite = self.request(
            &mut call,
            "INVITE",
            &headers,
            Some(("application/sdp", SDP)),
        );
        call
    }

    /// Acknowledges each response to the INVITE, and gives them all, up to the final one.
    #[track_caller]
    pub fn outcome(&mut self, call: &mut Dialog) -> Vec<Sip> {
        let mut responses = Vec::new();
        loop {
            let response = self.expect("a response to the INVITE", |it| {
                it.call_id() == call.call_id && it.method() == "INVITE" && it.status().is_some()
            });
            self.acknowledge(call, &response);
            let is_final = response.status() >= Some(200);
            responses.push(response);
            if is_final {
                return responses;
            }
        }
    }

    /// Sends the PRACK or ACK that a response to the INVITE needs, if any.
    pub fn acknowledge(&mut self, call: &mut Dialog, response: &Sip) {
        call.learn(response, "To");
        if response.status() >= Some(300) {
            let mut headers = copied(&call.invite, &["Via", "From", "Call-ID", "Max-Forwards"]);
            headers.extend([format!("To: {}", call.theirs), "CSeq: 1 ACK".to_owned()]);
            let line = call
                .invite
                .0
                .lines()
                .next()
                .unwrap()
                .replace("INVITE", "ACK");
            self.send(call.way, &Sip::new(&line, &headers, None));
        } else if response.status() >= Some(200) {
            self.request(call, "ACK", &[], None);
        } else if let Some(rseq) = response.header("RSeq") {
            self.request(call, "PRACK", &[&format!("RAck: {rseq} 1 INVITE")], None);
        }
    }

    /// Places a call that must be answered.
    #[track_caller]
    pub fn call(&mut self, gateway: SocketAddr, number: &str) -> Dialog {
        let mut call = self.invite(gateway, number);
        let last = self.outcome(&mut call).pop().unwrap();
        assert_eq!(last.status(), Some(200), "{}", last.0);
        call
    }

    /// Waits for an INVITE, answers it, and waits for the ACK.
    #[track_caller]
    pub fn answer(&mut self) -> Dialog {
        let call = wait_for("an INVITE", || self.try_answer());
        self.expect("the ACK", |it| {
            it.call_id() == call.call_id && it.is_request("ACK")
        });
        call
    }

    /// Answers an INVITE, if one has come.
    pub fn try_answer(&mut self) -> Option<Dialog> {
        let (invite, way) = self.take(|it| it.is_request("INVITE"))?;
        let mut call = Dialog {
            call_id: invite.call_id().to_owned(),
            ours: format!("{};tag=phone", invite.header("To").unwrap()),
            invite: invite.clone(),
            theirs: String::new(),
            target: String::new(),
            cseq: 0,
            way,
        };
        call.learn(&invite, "From");
        self.respond(way, &invite, Some(("application/sdp", SDP)));
        Some(call)
    }

    /// Sends a request in the dialog, and does not wait.
    pub fn request(
        &mut self,
        call: &mut Dialog,
        method: &str,
        further: &[&str],
        body: Option<(&str, &str)>,
    ) -> Sip {
        self.serial += 1;
        call.cseq += u32::from(method != "ACK");
        let cseq = if method == "ACK" { 1 } else { call.cseq };
        let transport = if call.is_on_tcp() { "TCP" } else { "UDP" };
        let mut headers = vec![
            format!(
                "Via: SIP/2.0/{transport} {};branch=z9hG4bK{}",
                self.local, self.serial
            ),
            format!("From: {}", call.ours),
            format!("To: {}", call.theirs),
            format!("Call-ID: {}", call.call_id),
            format!("CSeq: {cseq} {method}"),
            "Max-Forwards: 70".to_owned(),
            self.contact(call.way),
        ];
        headers.extend(further.iter().map(|&header| header.to_owned()));
        let request = Sip::new(&format!("{method} {} SIP/2.0", call.target), &headers, body);
        self.send(call.way, &request);
        request
    }

    /// Sends a tariff or add-on in an INFO, and gives the final status.
    #[track_caller]
    pub fn charge(&mut self, call: &mut Dialog, xml: &str) -> u16 {
        let info = self.request(call, "INFO", &[], Some((SCI, xml)));
        self.final_status(&info)
    }

    #[track_caller]
    pub fn hang_up(&mut self, call: &mut Dialog) {
        let bye = self.request(call, "BYE", &[], None);
        assert_eq!(self.final_status(&bye), 200);
    }

    #[track_caller]
    pub fn final_status(&mut self, request: &Sip) -> u16 {
        let response = self.expect("a final response", |it| {
            it.call_id() == request.call_id()
                && it.header("CSeq") == request.header("CSeq")
                && it.status() >= Some(200)
        });
        response.status().unwrap()
    }

    /// Waits for a request in the dialog, and answers it with 200.
    #[track_caller]
    pub fn accept(&mut self, call: &Dialog, method: &str) -> Sip {
        wait_for(method, || {
            self.try_accept(|it| it.call_id() == call.call_id && it.is_request(method))
        })
    }

    /// Answers a request with 200, if such a one has come.
    pub fn try_accept(&mut self, wanted: impl Fn(&Sip) -> bool) -> Option<Sip> {
        let (request, way) = self.take(wanted)?;
        self.respond(way, &request, None);
        Some(request)
    }

    /// Waits for a message. Others are kept for later, and repetitions are dropped.
    #[track_caller]
    pub fn expect(&mut self, what: &str, wanted: impl Fn(&Sip) -> bool) -> Sip {
        wait_for(what, || self.try_take(&wanted))
    }

    pub fn try_take(&mut self, wanted: impl Fn(&Sip) -> bool) -> Option<Sip> {
        self.take(wanted).map(|(message, _)| message)
    }

    fn respond(&mut self, way: Way, request: &Sip, body: Option<(&str, &str)>) {
        let mut headers = copied(request, &["Via", "From", "Call-ID", "CSeq"]);
        let to = request.header("To").unwrap();
        let tag = if to.contains(";tag=") {
            ""
        } else {
            ";tag=phone"
        };
        headers.extend([format!("To: {to}{tag}"), self.contact(way)]);
        self.send(way, &Sip::new("SIP/2.0 200 OK", &headers, body));
    }

    fn contact(&self, way: Way) -> String {
        match way {
            Way::Datagram(_) => format!("Contact: <sip:{}>", self.local),
            Way::Stream(_) => format!("Contact: <sip:{};transport=tcp>", self.local),
        }
    }

    fn keep(&mut self, stream: TcpStream) -> Way {
        stream.set_nonblocking(true).unwrap();
        self.streams.push((stream, Vec::new()));
        Way::Stream(self.streams.len() - 1)
    }

    fn send(&mut self, way: Way, message: &Sip) {
        let octets = message.0.as_bytes();
        match way {
            Way::Datagram(to) => {
                self.udp.as_ref().unwrap().send_to(octets, to).unwrap();
            }
            // A gateway that is stopping may have closed the connection.
            Way::Stream(index) => match self.streams[index].0.write_all(octets) {
                Err(error) if error.kind() == ErrorKind::BrokenPipe => {}
                written => written.unwrap(),
            },
        }
    }

    fn take(&mut self, wanted: impl Fn(&Sip) -> bool) -> Option<(Sip, Way)> {
        for (octets, way) in self.receive() {
            let text = String::from_utf8_lossy(&octets).into_owned();
            if self.seen.insert(text.clone()) {
                self.inbox.push_back((Sip(text), way));
            }
        }
        let at = self.inbox.iter().position(|(message, _)| wanted(message))?;
        self.inbox.remove(at)
    }

    fn receive(&mut self) -> Vec<(Vec<u8>, Way)> {
        let (mut arrived, mut buffer) = (Vec::new(), vec![0; 65_536]);
        while let Some(Ok((length, from))) = self.udp.as_ref().map(|it| it.recv_from(&mut buffer)) {
            arrived.push((buffer[..length].to_vec(), Way::Datagram(from)));
        }
        while let Some(Ok((stream, _))) = self.listener.as_ref().map(TcpListener::accept) {
            self.keep(stream);
        }
        for (index, (stream, pending)) in self.streams.iter_mut().enumerate() {
            while let Ok(length @ 1..) = stream.read(&mut buffer) {
                pending.extend_from_slice(&buffer[..length]);
            }
            while let Some(length) = framed(pending) {
                arrived.push((pending.drain(..length).collect(), Way::Stream(index)));
            }
        }
        arrived
    }
}

/// The length of the first message, once all of it is there.
fn framed(octets: &[u8]) -> Option<usize> {
    let head = octets.windows(4).position(|it| it == b"\r\n\r\n")? + 4;
    let text = Sip(String::from_utf8_lossy(&octets[..head]).into_owned());
    let body: usize = text.header("Content-Length").unwrap().parse().unwrap();
    Some(head + body).filter(|length| *length <= octets.len())
}

fn copied(message: &Sip, names: &[&str]) -> Vec<String> {
    let mut lines = Vec::new();
    for name in names {
        lines.extend((message.headers(name).iter()).map(|value| format!("{name}: {value}")));
    }
    lines
}
