//! The links, against each other and against a scripted peer that writes its own octets.

mod congestion;
mod failover;
mod listener;
mod one_link;
mod sctp;
mod settings;

use std::net::SocketAddr;

use tariffgate::net::m3ua::{Event, LinkState, Links};
use tariffgate_engine::settings::{LinkSettings, LinkTransport};
use tariffgate_ss7::{NetworkIndicator, PointCode, Transfer};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;

use crate::transports::{any_port, soon, until};

const OURS: PointCode = PointCode::new(1).unwrap();
const THEIRS: PointCode = PointCode::new(2).unwrap();

/// Classes and types, as on the wire.
const ERR: u16 = 0x0000;
const NTFY: u16 = 0x0001;
const DATA: u16 = 0x0101;
const DUNA: u16 = 0x0201;
const DAVA: u16 = 0x0202;
const DAUD: u16 = 0x0203;
const SCON: u16 = 0x0204;
const DUPU: u16 = 0x0205;
const ASPUP: u16 = 0x0301;
const ASPDN: u16 = 0x0302;
const BEAT: u16 = 0x0303;
const ASPUP_ACK: u16 = 0x0304;
const ASPDN_ACK: u16 = 0x0305;
const BEAT_ACK: u16 = 0x0306;
const ASPAC: u16 = 0x0401;
const ASPIA: u16 = 0x0402;
const ASPAC_ACK: u16 = 0x0403;
const ASPIA_ACK: u16 = 0x0404;

/// The Affected Point Code parameter for [`THEIRS`].
const ABOUT_THEIRS: &str = "0012 0008 00000002";

fn connecting(address: SocketAddr) -> LinkSettings {
    LinkSettings::connecting(LinkTransport::Tcp, address)
}

fn listening() -> LinkSettings {
    LinkSettings::listening(LinkTransport::Tcp, any_port())
}

/// A transfer of 200 octets that carries a number.
fn numbered(dpc: PointCode, sls: u8, number: u32) -> Transfer {
    let opc = if dpc == OURS { THEIRS } else { OURS };
    let payload = number.to_be_bytes().repeat(50).into();
    Transfer::new(opc, dpc, 5, NetworkIndicator::National, sls, payload)
}

fn number_in(octets: &[u8]) -> u32 {
    u32::from_be_bytes(*octets.last_chunk().unwrap())
}

/// Links with their inbox, and the one destination that they send to.
struct Node {
    links: Links,
    events: mpsc::Receiver<Event>,
    destination: PointCode,
}

impl Node {
    fn start(settings: &[LinkSettings], destination: PointCode) -> Self {
        let (inbox, events) = mpsc::channel(16);
        let links = Links::start(settings, &[destination], inbox).unwrap();
        Self {
            links,
            events,
            destination,
        }
    }

    async fn next(&mut self) -> Event {
        soon(self.events.recv()).await.unwrap()
    }

    async fn expect_reachable(&mut self) {
        assert_eq!(self.next().await, Event::Reachable(self.destination));
    }

    async fn transfer(&mut self) -> Transfer {
        match self.next().await {
            Event::Transfer(transfer) => transfer,
            other => panic!("{other:?}"),
        }
    }

    fn send(&self, sls: u8, number: u32) {
        self.links
            .send(numbered(self.destination, sls, number))
            .unwrap();
    }

    async fn until_states(&self, states: &[LinkState]) {
        until(|| {
            self.links
                .status()
                .links
                .iter()
                .map(|link| &link.state)
                .eq(states)
        })
        .await;
    }
}

/// The scripted end of a connection.
struct Peer(TcpStream);

impl Peer {
    async fn accept(listener: &TcpListener) -> Self {
        Self(soon(listener.accept()).await.unwrap().0)
    }

    /// Accepts an ASP, lets it become active, and says that all it asks about is available.
    async fn activate(listener: &TcpListener) -> Self {
        let (mut peer, audited) = Self::until_audit(listener).await;
        peer.send(DAVA, &audited).await;
        peer
    }

    async fn until_audit(listener: &TcpListener) -> (Self, String) {
        let mut peer = Self::accept(listener).await;
        peer.expect(ASPUP).await;
        peer.send(ASPUP_ACK, "").await;
        peer.expect(ASPAC).await;
        peer.send(ASPAC_ACK, "").await;
        let audited = hex::encode(peer.expect(DAUD).await);
        (peer, audited)
    }

    async fn send(&mut self, kind: u16, parameters: &str) {
        let parameters = parameters.replace(' ', "");
        let message = format!("0100{kind:04x}{:08x}{parameters}", 8 + parameters.len() / 2);
        self.0
            .write_all(&hex::decode(message).unwrap())
            .await
            .unwrap();
    }

    /// The next message's kind and parameters, or `None` once the connection has ended.
    async fn receive(&mut self) -> Option<(u16, Vec<u8>)> {
        let header = soon(self.0.read_u64()).await.ok()?;
        assert_eq!(header >> 48, 0x0100);
        let mut parameters = vec![0; header as u32 as usize - 8];
        soon(self.0.read_exact(&mut parameters)).await.ok()?;
        Some(((header >> 32) as u16, parameters))
    }

    /// The parameters of the next message, which must be of this kind. Heartbeats are answered.
    async fn expect(&mut self, kind: u16) -> Vec<u8> {
        loop {
            let (found, parameters) = self.receive().await.expect("the connection ended");
            if found != BEAT {
                assert_eq!(found, kind, "{}", hex::encode(&parameters));
                return parameters;
            }
            self.send(BEAT_ACK, "").await;
        }
    }

    async fn number(&mut self) -> u32 {
        number_in(&self.expect(DATA).await)
    }

    /// Returns once the other end has acted on all that was sent before.
    async fn settle(&mut self) {
        self.send(BEAT, "").await;
        self.expect(BEAT_ACK).await;
    }
}

async fn stp() -> (TcpListener, LinkSettings) {
    let (socket, address) = crate::transports::closed_port();
    // A small window, so that a peer which does not read soon leaves messages in our queue.
    socket.set_recv_buffer_size(16 * 1024).unwrap();
    (crate::transports::listen_on(socket), connecting(address))
}

/// One active link, and the peer at its other end.
async fn one_link(adjust: impl FnOnce(&mut LinkSettings)) -> (Node, Peer, TcpListener) {
    let (listener, mut settings) = stp().await;
    adjust(&mut settings);
    let mut node = Node::start(&[settings], THEIRS);
    let peer = Peer::activate(&listener).await;
    node.expect_reachable().await;
    (node, peer, listener)
}
