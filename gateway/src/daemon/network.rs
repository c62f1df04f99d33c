//! The engine's [`Wire`]: the links, the SIP sockets and the MGCP socket.

use std::net::SocketAddr;
use std::sync::Arc;

use arc_swap::ArcSwap;
use bytes::Bytes;
use tariffgate_engine::call::{Reach, Wire};
use tariffgate_engine::config::{Config, Peer};
use tariffgate_engine::media::MediaMode;
use tariffgate_engine::metrics::{Metrics, is_worth_logging};
use tariffgate_sip::{Flow, Transport};
use tariffgate_ss7::{PointCode, Transfer};
use tokio::net::UdpSocket;

use super::Tap;
use super::peers::Directory;
use super::workers::Queues;
use crate::failure::Failure;
use crate::net::ERROR_PAUSE;
use crate::net::m3ua::Links;
use crate::net::sip::{SendError, Sockets};

const MAX_DATAGRAM: usize = 65_535;

pub(super) struct Network {
    pub links: Links,
    pub sockets: Sockets,
    pub peers: Arc<Directory>,
    pub tap: Tap,
    mgcp: Option<(UdpSocket, SocketAddr)>,
    metrics: Arc<Metrics>,
}

impl Network {
    pub async fn open(
        config: &Arc<ArcSwap<Config>>,
        queues: &Queues,
        metrics: Arc<Metrics>,
        tap: Tap,
    ) -> Result<Self, Failure> {
        let first = config.load_full();
        let settings = &first.settings;
        let peers = Arc::new(Directory::new(config.clone()));
        let sip = &settings.sip;
        let sockets = Sockets::bind(
            &sip.listen,
            &sip.tls,
            sip.limits,
            peers.clone(),
            queues.clone(),
        );
        let sockets = sockets.await.map_err(Failure::refused)?;
        let mgcp = match settings.media.as_ref().map(|media| &media.mode) {
            Some(MediaMode::Mgcp(mgcp)) => Some(bind_mgcp(mgcp.listen).await?),
            _ => None,
        };
        let exchanges = Vec::from_iter(first.trunks.iter().filter_map(|it| it.point_code()));
        let links = Links::start(&settings.m3ua.link, &exchanges, queues.clone());
        Ok(Self {
            links: links.map_err(Failure::refused)?,
            sockets,
            peers,
            tap,
            mgcp,
            metrics,
        })
    }

    pub async fn read_mgcp(self: Arc<Self>, queues: Queues) {
        let Some((socket, local)) = &self.mgcp else {
            return;
        };
        let mut buffer = vec![0; MAX_DATAGRAM];
        loop {
            match socket.recv_from(&mut buffer).await {
                Ok((length, source)) => {
                    let datagram = Bytes::copy_from_slice(&buffer[..length]);
                    self.tap.mgcp(source, *local, &datagram);
                    queues.push_mgcp(source, datagram).await;
                }
                Err(error) => {
                    self.report("mgcp", &error);
                    tokio::time::sleep(ERROR_PAUSE).await;
                }
            }
        }
    }

    fn report(&self, protocol: &'static str, error: &dyn std::error::Error) {
        if is_worth_logging(self.metrics.dropped(protocol, "socket")) {
            tracing::warn!(protocol, %error, "a message was lost at the socket");
        }
    }
}

async fn bind_mgcp(address: SocketAddr) -> Result<(UdpSocket, SocketAddr), Failure> {
    let failed = |error| Failure::refused(format!("cannot listen for MGCP on {address}: {error}"));
    let socket = UdpSocket::bind(address).await.map_err(failed)?;
    socket.writable().await.map_err(failed)?;
    let local = socket.local_addr().map_err(failed)?;
    Ok((socket, local))
}

impl Wire for Network {
    fn send_sip(&self, flow: Flow, message: Bytes) -> bool {
        self.tap.sip(flow.local, flow.remote, &message);
        let Err(error) = self.sockets.send(flow, message) else {
            return true;
        };
        self.report("sip", &error);
        // A datagram that met a full queue counts as sent, since SIP retransmits over UDP.
        matches!(error, SendError::QueueFull) && flow.transport == Transport::Udp
    }

    fn is_connected(&self, flow: Flow) -> bool {
        self.sockets.is_connected(flow)
    }

    fn is_certified(&self, flow: Flow, peer: &Peer) -> bool {
        (self.sockets).is_certified(flow, &peer.names(flow.remote.ip()))
    }

    fn send_isup(&self, transfer: Transfer) {
        self.tap.transfer(&transfer);
        if let Err(error) = self.links.send(transfer) {
            self.report("isup", &error);
        }
    }

    fn send_mgcp(&self, destination: SocketAddr, message: Bytes) {
        let Some((socket, local)) = &self.mgcp else {
            return;
        };
        self.tap.mgcp(*local, destination, &message);
        if let Err(error) = socket.try_send_to(&message, destination) {
            self.report("mgcp", &error);
        }
    }

    fn flow_to(&self, transport: Transport, remote: SocketAddr) -> Flow {
        self.sockets.flow_to(transport, remote)
    }

    fn admit_call(&self, point_code: PointCode) -> bool {
        self.links.admit_call(point_code)
    }

    fn reach(&self, point_code: PointCode) -> Reach {
        match self.links.reachable(point_code) {
            false => Reach::Unreachable,
            true if self.links.congested(point_code) => Reach::Congested,
            true => Reach::Reachable,
        }
    }
}
