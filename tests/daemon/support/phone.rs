//! The scripted SIP peer on sockets. It repeats nothing.
//!
//! In real time the order of a call's messages varies, so these steps pick out the one they need.

use std::cell::RefCell;
use std::collections::HashSet;
use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::rc::Rc;
use std::sync::atomic::{AtomicU32, Ordering};

use bytes::{Bytes, BytesMut};
use tariffgate_sip::{Flow, Frame, Framer, MAX_MESSAGE, Message, Transport};

use super::wait_for;
use crate::peer::{Dialog, Extra, Filter, Network, SCI, bare, label, offer, text};

#[derive(Clone)]
pub struct Phone {
    pub local: SocketAddr,
    sockets: Rc<RefCell<Sockets>>,
}

#[derive(Default)]
struct Sockets {
    udp: Option<UdpSocket>,
    listener: Option<TcpListener>,
    connections: Vec<Connection>,
    unread: Vec<(Flow, Message)>,
    seen: HashSet<Bytes>,
}

struct Connection {
    stream: TcpStream,
    gateway: SocketAddr,
    framer: Framer,
    buffer: BytesMut,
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
        let sockets = Rc::new(RefCell::new(Sockets {
            udp,
            listener,
            ..Sockets::default()
        }));
        Self { local, sockets }
    }

    /// How many TCP connections it has had.
    pub fn connections(&self) -> usize {
        self.sockets.borrow().connections.len()
    }

    /// As the settings write it.
    pub fn address(&self) -> String {
        format!("{:?}:{}", self.transport(), self.local).to_lowercase()
    }

    /// Sends an INVITE, with an offer and 100rel.
    pub fn invite(&self, gateway: SocketAddr, number: &str) -> Dialog {
        let accept = format!("application/sdp, multipart/mixed, {SCI}");
        let flow = self.flow(self.transport(), gateway);
        let extra = offer_on(flow).rel100().header("Accept", accept);
        Dialog::begin(Rc::new(self.clone()), flow, "INVITE", number, extra)
    }

    /// Places a call that must be answered.
    #[track_caller]
    pub fn call(&self, gateway: SocketAddr, number: &str) -> Dialog {
        let call = self.invite(gateway, number);
        let last = call.outcome().pop().unwrap();
        assert_eq!(last.status(), Some(200), "{}", text(&last));
        call
    }

    /// Waits for an INVITE, answers it, and waits for the ACK.
    #[track_caller]
    pub fn answer(&self) -> Dialog {
        let call = wait_for("an INVITE", || self.try_answer());
        call.wait("the ACK", |it| label(it) == "ACK");
        call
    }

    /// Answers an INVITE, if one has come.
    pub fn try_answer(&self) -> Option<Dialog> {
        let (flow, invite) = self.take(&|_, it| label(it) == "INVITE")?;
        let call = Dialog::called(Rc::new(self.clone()), flow, invite);
        call.respond(200, offer_on(flow));
        Some(call)
    }

    /// Answers a request of any call with 200, if one with such a method has come.
    pub fn try_accept(&self, methods: &[&str]) -> Option<Message> {
        let (flow, request) = self.take(&|_, it| methods.contains(&&*label(it)))?;
        self.send(
            flow,
            &bare().response(&request, 200, "phone", &self.local.to_string()),
        );
        Some(request)
    }

    fn transport(&self) -> Transport {
        match self.sockets.borrow().udp {
            Some(_) => Transport::Udp,
            None => Transport::Tcp,
        }
    }

    fn flow(&self, transport: Transport, gateway: SocketAddr) -> Flow {
        Flow {
            transport,
            local: gateway,
            remote: self.local,
        }
    }

    fn receive(&self, sockets: &mut Sockets) {
        let (mut arrived, mut buffer) = (Vec::new(), vec![0; 65_536]);
        while let Some(Ok((length, from))) =
            sockets.udp.as_ref().map(|it| it.recv_from(&mut buffer))
        {
            let raw = Bytes::copy_from_slice(&buffer[..length]);
            arrived.push((self.flow(Transport::Udp, from), raw));
        }
        while let Some(Ok((stream, from))) = sockets.listener.as_ref().map(TcpListener::accept) {
            sockets.connections.push(Connection::new(stream, from));
        }
        for it in &mut sockets.connections {
            while let Ok(length @ 1..) = it.stream.read(&mut buffer) {
                it.buffer.extend_from_slice(&buffer[..length]);
            }
            while let Some(Frame::Message(raw)) = it.framer.split(&mut it.buffer).unwrap() {
                arrived.push((self.flow(Transport::Tcp, it.gateway), raw));
            }
        }
        for (flow, raw) in arrived {
            let message = Message::parse(raw.clone()).unwrap();
            if sockets.seen.insert(raw) && message.status() != Some(100) {
                sockets.unread.push((flow, message));
            }
        }
    }
}

/// The usual description, and a Contact that names the transport.
fn offer_on(flow: Flow) -> Extra {
    match flow.transport {
        Transport::Udp => offer(),
        _ => offer().header("Contact", format!("<sip:{};transport=tcp>", flow.remote)),
    }
}

impl Connection {
    fn new(stream: TcpStream, gateway: SocketAddr) -> Self {
        stream.set_nonblocking(true).unwrap();
        Self {
            stream,
            gateway,
            framer: Framer::new(MAX_MESSAGE),
            buffer: BytesMut::new(),
        }
    }
}

impl Network for Phone {
    fn send(&self, flow: Flow, raw: &Bytes) {
        let Sockets {
            udp, connections, ..
        } = &mut *self.sockets.borrow_mut();
        if flow.transport == Transport::Udp {
            udp.as_ref().unwrap().send_to(raw, flow.local).unwrap();
            return;
        }
        let open = connections.iter().position(|it| it.gateway == flow.local);
        let index = open.unwrap_or_else(|| {
            connections.push(Connection::new(
                TcpStream::connect(flow.local).unwrap(),
                flow.local,
            ));
            connections.len() - 1
        });
        match connections[index].stream.write_all(raw) {
            // A gateway that is stopping may have closed the connection.
            Err(error) if error.kind() == ErrorKind::BrokenPipe => {}
            written => written.unwrap(),
        }
    }

    fn take(&self, is_it: Filter) -> Option<(Flow, Message)> {
        let mut sockets = self.sockets.borrow_mut();
        self.receive(&mut sockets);
        let index = sockets
            .unread
            .iter()
            .position(|(flow, it)| is_it(*flow, it))?;
        Some(sockets.unread.remove(index))
    }

    fn wait(&self, what: &str, is_it: Filter) -> (Flow, Message) {
        wait_for(what, || self.take(is_it))
    }

    fn serial(&self) -> u32 {
        // Several phones may call one gateway.
        static NEXT: AtomicU32 = AtomicU32::new(1);
        NEXT.fetch_add(1, Ordering::Relaxed)
    }
}

impl Dialog {
    /// Acknowledges each response to the INVITE, and gives them all, up to the final one.
    #[track_caller]
    pub fn outcome(&self) -> Vec<Message> {
        let mut responses: Vec<Message> = Vec::new();
        while responses.last().is_none_or(|it| it.status() < Some(200)) {
            let (_, response) = self.wait("a response to the INVITE", |it| {
                !it.is_request() && it.method_name() == "INVITE"
            });
            self.acknowledge(&response);
            responses.push(response);
        }
        responses
    }

    /// Sends the PRACK or ACK that a response to the INVITE needs, if any.
    pub fn acknowledge(&self, response: &Message) {
        self.learn(response);
        if response.status() >= Some(200) {
            self.ack(response, bare());
        } else if let Some(rseq) = response.header("RSeq") {
            self.request("PRACK", bare().header("RAck", format!("{rseq} 1 INVITE")));
        }
    }

    /// Sends a tariff or add-on in an INFO, and gives the final status.
    #[track_caller]
    pub fn charge(&self, xml: &str) -> u16 {
        self.final_status("INFO", bare().tariff(xml))
    }

    #[track_caller]
    pub fn hang_up(&self) {
        assert_eq!(self.final_status("BYE", bare()), 200);
    }

    #[track_caller]
    fn final_status(&self, method: &str, extra: Extra) -> u16 {
        let request = Message::parse(self.request(method, extra)).unwrap();
        let (_, response) = self.wait("a final response", |it| {
            it.header("CSeq") == request.header("CSeq") && it.status() >= Some(200)
        });
        response.status().unwrap()
    }

    /// Waits for a request, and answers it with 200 by the way that it came.
    #[track_caller]
    pub fn serve(&self, method: &str) -> Message {
        let (flow, request) = self.wait(method, |it| label(it) == method);
        let mut dialog = self.clone();
        dialog.flow = flow;
        dialog.reply(&request, 200, bare());
        request
    }
}
