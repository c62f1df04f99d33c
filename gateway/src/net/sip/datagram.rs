//! SIP over UDP.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use socket2::{SockRef, Type};
use tokio::net::UdpSocket;
use tracing::debug;

use super::{Event, FramingError, Limits, SendError, Shared, open, refusal};
use crate::net::{ERROR_PAUSE, Inbox};
use crate::sip::{Flow, Transport};

/// More than any datagram, so that none is cut short.
const BUFFER_SIZE: usize = 64 * 1024;

/// One bound UDP socket.
pub struct Datagrams {
    socket: UdpSocket,
    pub local: SocketAddr,
}

impl Datagrams {
    pub fn bind(address: SocketAddr, limits: &Limits) -> io::Result<Self> {
        let socket = open(address, Type::DGRAM)?;
        socket.set_recv_buffer_size(limits.udp_buffer_size)?;
        socket.set_send_buffer_size(limits.udp_buffer_size)?;
        let granted = socket.recv_buffer_size()?;
        if granted < limits.udp_buffer_size {
            debug!(%address, granted, "net.core.rmem_max keeps the UDP buffer below its setting");
        }
        socket.bind(&address.into())?;
        let socket = UdpSocket::from_std(socket.into())?;
        let local = socket.local_addr()?;
        Ok(Self { socket, local })
    }

    pub fn send(&self, remote: SocketAddr, message: &[u8]) -> Result<(), SendError> {
        // tokio's `try_send_to` would refuse until the runtime had seen the socket writable.
        match SockRef::from(&self.socket).send_to(message, &remote.into()) {
            Ok(_) => Ok(()),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Err(SendError::QueueFull),
            Err(error) => Err(SendError::Socket(error)),
        }
    }

    pub async fn receive(self: Arc<Self>, shared: Arc<Shared>, inbox: Arc<impl Inbox<Event>>) {
        let mut buffer = vec![0; BUFFER_SIZE];
        let limit = shared.limits.message_size;
        loop {
            let (length, remote) = match self.socket.recv_from(&mut buffer).await {
                Ok(received) => received,
                Err(error) => {
                    shared.note_fault(format_args!("cannot read {}: {error}", self.local));
                    tokio::time::sleep(ERROR_PAUSE).await;
                    continue;
                }
            };
            let datagram = &buffer[..length];
            if datagram.iter().all(|octet| b"\r\n \0".contains(octet)) {
                continue; // A keep-alive.
            }
            let flow = Flow {
                transport: Transport::Udp,
                local: self.local,
                remote,
            };
            let message = Bytes::copy_from_slice(datagram);
            if length <= limit {
                inbox.deliver(Event::Message(flow, message)).await;
                continue;
            }
            let error = FramingError::TooLarge(limit);
            shared.note_fault(format_args!("SIP from {remote} refused: {error}"));
            if (shared.admit)(remote.ip())
                && let Some((flow, response)) = refusal(flow, message, error)
                && let Err(error) = self.send(flow.remote, &response)
            {
                debug!(%remote, "cannot send the refusal: {error}");
            }
        }
    }
}
