//! The SIP transports, against plain sockets and against each other.

mod datagrams;
mod framing;
mod settings;
mod streams;
mod tls;

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use bytes::Bytes;
use tariffgate::net::sip::{Event, Peers, SendError, Sockets};
use tariffgate_engine::settings::{Host, Limits, TlsSettings};
use tariffgate_sip::{Flow, Transport};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::mpsc;

use crate::transports::{any_port, soon, until};

/// A request whose body has this many octets, among them zeros and empty lines.
fn request(number: usize, body: usize) -> Bytes {
    let head = format!(
        "INFO sip:a@example.net SIP/2.0\r\n\
         Via: SIP/2.0/UDP example.org;branch=z9hG4bK{number};rport\r\n\
         From: <sip:b@example.org>;tag=1\r\nTo: <sip:a@example.net>\r\n\
         Call-ID: c\r\nCSeq: {number} INFO\r\n\
         Content-Type: application/isup\r\nContent-Length: {body}\r\n\r\n"
    );
    let body = b"\0\r\n\r\n\xFF".iter().copied().cycle().take(body);
    head.bytes().chain(body).collect()
}

/// Every loopback address but 127.0.0.9, each by this name or else by its number.
struct Named(Option<&'static str>);

impl Peers for Named {
    fn admits(&self, ip: IpAddr) -> bool {
        ip != IpAddr::from([127, 0, 0, 9])
    }

    fn names(&self, remote: SocketAddr) -> Vec<Host> {
        vec![(self.0).map_or(Host::Ip(remote.ip()), |name| name.parse().unwrap())]
    }
}

/// Sockets with their inbox.
struct Node {
    sockets: Sockets,
    events: mpsc::Receiver<Event>,
}

impl Node {
    async fn bind(listeners: &[&str], tls: &TlsSettings, limits: Limits) -> Self {
        Self::among(Named(None), listeners, tls, limits).await
    }

    async fn among(peers: Named, listeners: &[&str], tls: &TlsSettings, limits: Limits) -> Self {
        let listeners: Vec<_> = listeners.iter().map(|it| it.parse().unwrap()).collect();
        let (inbox, events) = mpsc::channel(4);
        let sockets = Sockets::bind(&listeners, tls, limits, Arc::new(peers), inbox)
            .await
            .unwrap();
        Self { sockets, events }
    }

    async fn plain(listener: &str, adjust: impl FnOnce(&mut Limits)) -> Self {
        let mut limits = Limits::default();
        adjust(&mut limits);
        Self::bind(&[listener], &TlsSettings::default(), limits).await
    }

    fn address(&self) -> SocketAddr {
        self.sockets.listeners()[0].1
    }

    fn send(&self, transport: Transport, remote: SocketAddr, message: Bytes) -> Flow {
        let flow = self.sockets.flow_to(transport, remote);
        self.sockets.send(flow, message).unwrap();
        flow
    }

    async fn message(&mut self) -> (Flow, Bytes) {
        match soon(self.events.recv()).await.unwrap() {
            Event::Message(flow, message) => (flow, message),
            other => panic!("{other:?}"),
        }
    }

    async fn failure(&mut self) -> (Flow, Bytes, Arc<str>) {
        match soon(self.events.recv()).await.unwrap() {
            Event::SendFailed {
                flow,
                message,
                reason,
            } => (flow, message, reason),
            other => panic!("{other:?}"),
        }
    }

    /// A TCP connection to the first listener, from 127.0.0.`host`.
    async fn caller(&self, host: u8) -> TcpStream {
        let socket = tokio::net::TcpSocket::new_v4().unwrap();
        socket.bind(([127, 0, 0, host], 0).into()).unwrap();
        socket.connect(self.address()).await.unwrap()
    }

    async fn until_connections(&self, count: usize) {
        until(|| self.sockets.connections() == count).await;
    }
}

/// What comes until the other end closes or resets the connection.
async fn rest(stream: &mut TcpStream) -> Vec<u8> {
    let mut octets = Vec::new();
    let _ = soon(stream.read_to_end(&mut octets)).await;
    octets
}

async fn expect(stream: &mut TcpStream, expected: &[u8]) {
    let mut octets = vec![0; expected.len()];
    soon(stream.read_exact(&mut octets)).await.unwrap();
    assert_eq!(octets, expected);
}
