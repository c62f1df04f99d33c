//! A link's connection or listener, alike for TCP and SCTP.

use std::io::{self, IoSlice, Read};
use std::net::{Shutdown, SocketAddr};
use std::time::Duration;

use bytes::{Buf, BytesMut};
use smallvec::SmallVec;
use socket2::{Domain, Socket, Type};
use tariffgate_ss7::m3ua::{MAX_MESSAGE_LENGTH, split_frame};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::outgoing::{BATCH, Outgoing};
use super::{LinkTransport, sctp};
use crate::net::BACKLOG;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
const READ_SIZE: usize = 16 * 1024;

/// The most unsent octets that TCP takes. The rest stay in our queue, from where they can still go
/// to another link.
const UNSENT_LIMIT: u32 = 16 * 1024;

/// Fails if the kernel lacks the transport.
pub fn probe(transport: LinkTransport) -> io::Result<()> {
    open(transport, Domain::IPV4, &[]).map(drop)
}

fn domain<'a>(mut addresses: impl Iterator<Item = &'a SocketAddr>) -> Domain {
    match addresses.any(SocketAddr::is_ipv6) {
        true => Domain::IPV6,
        false => Domain::IPV4,
    }
}

fn open(transport: LinkTransport, domain: Domain, local: &[SocketAddr]) -> io::Result<Socket> {
    let socket = match transport {
        LinkTransport::Tcp => Socket::new(domain, Type::STREAM, None)?,
        LinkTransport::Sctp => sctp::socket(domain)?,
    };
    socket.set_nonblocking(true)?;
    if let Some((&first, others)) = local.split_first() {
        let named = |address, error: io::Error| {
            io::Error::new(error.kind(), format!("cannot bind {address}: {error}"))
        };
        socket.set_reuse_address(true)?;
        let bound = socket.bind(&first.into());
        bound.map_err(|error| named(first, error))?;
        for other in others {
            let address = SocketAddr::new(other.ip(), local_port(&socket)?);
            sctp::bind_more(&socket, &[address]).map_err(|error| named(address, error))?;
        }
    }
    Ok(socket)
}

fn local_port(socket: &Socket) -> io::Result<u16> {
    let address = socket.local_addr()?.as_socket();
    Ok(address.ok_or(io::ErrorKind::InvalidData)?.port())
}

/// A listening socket.
pub struct Listener {
    socket: AsyncFd<Socket>,
    transport: LinkTransport,
    /// The addresses, with the port that was bound.
    pub addresses: Vec<SocketAddr>,
}

impl Listener {
    pub fn bind(transport: LinkTransport, addresses: &[SocketAddr]) -> io::Result<Self> {
        let socket = open(transport, domain(addresses.iter()), addresses)?;
        socket.listen(BACKLOG)?;
        let port = local_port(&socket)?;
        let bound = |address: &SocketAddr| SocketAddr::new(address.ip(), port);
        Ok(Self {
            socket: sctp::register(socket)?,
            transport,
            addresses: addresses.iter().map(bound).collect(),
        })
    }

    pub async fn accept(&self) -> io::Result<Stream> {
        let accepted = self.socket.async_io(Interest::READABLE, Socket::accept);
        let (socket, remote) = accepted.await?;
        let remote = remote.as_socket().ok_or(io::ErrorKind::InvalidData)?;
        let remote = SocketAddr::new(remote.ip().to_canonical(), remote.port());
        socket.set_nonblocking(true)?;
        Stream::new(sctp::register(socket)?, self.transport, remote)
    }
}

/// An open connection.
pub struct Stream {
    socket: AsyncFd<Socket>,
    transport: LinkTransport,
    /// What has been read of a message that is not yet whole.
    partial: BytesMut,
    scratch: Box<[u8]>,
    /// The peer's address; with several, the one that was connected to.
    pub remote: SocketAddr,
    /// The number of outbound streams.
    pub streams: u16,
}

impl Stream {
    /// Connects to the first of `remote`. SCTP is given the others too, as further paths.
    pub async fn connect(
        transport: LinkTransport,
        local: &[SocketAddr],
        remote: &[SocketAddr],
    ) -> io::Result<Self> {
        let &primary = remote.first().ok_or(io::ErrorKind::AddrNotAvailable)?;
        let domain = match transport {
            LinkTransport::Tcp => Domain::for_address(primary),
            LinkTransport::Sctp => domain(local.iter().chain(remote)),
        };
        let socket = open(transport, domain, local)?;
        let started = match transport {
            LinkTransport::Tcp => socket.connect(&primary.into()),
            LinkTransport::Sctp => sctp::connect(&socket, remote),
        };
        match started {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => return Err(error),
            _ => {}
        }
        let socket = sctp::register(socket)?;
        let ready = socket.ready(Interest::WRITABLE | Interest::ERROR);
        drop(tokio::time::timeout(CONNECT_TIMEOUT, ready).await??);
        match socket.get_ref().take_error()? {
            Some(error) => Err(error),
            None => Self::new(socket, transport, primary),
        }
    }

    fn new(
        socket: AsyncFd<Socket>,
        transport: LinkTransport,
        remote: SocketAddr,
    ) -> io::Result<Self> {
        let inner = socket.get_ref();
        let (streams, scratch) = match transport {
            LinkTransport::Tcp => {
                inner.set_tcp_nodelay(true)?;
                #[cfg(target_os = "linux")]
                inner.set_tcp_notsent_lowat(UNSENT_LIMIT)?;
                (1, READ_SIZE)
            }
            LinkTransport::Sctp => {
                sctp::set_nodelay(inner)?;
                (sctp::outbound_streams(inner)?, 0)
            }
        };
        Ok(Self {
            socket,
            transport,
            partial: BytesMut::new(),
            scratch: vec![0; scratch].into(),
            remote,
            streams,
        })
    }

    /// Waits until a read will not block. The read reports any error.
    pub async fn readable(&self) {
        drop(self.socket.readable().await);
    }

    /// Waits until a write will not block. The write reports any error.
    pub async fn writable(&self) {
        drop(self.socket.writable().await);
    }

    /// Reads once, without waiting, and hands over each message that is now whole. Says whether
    /// there was anything to read. The peer's close is the error `UnexpectedEof`.
    pub fn read(&mut self, mut take: impl FnMut(&[u8])) -> io::Result<bool> {
        let read = self.socket.try_io(Interest::READABLE, |mut socket| {
            if self.transport == LinkTransport::Sctp {
                self.partial.reserve(READ_SIZE);
                return sctp::receive(socket, &mut self.partial);
            }
            let count = socket.read(&mut self.scratch)?;
            self.partial.extend_from_slice(&self.scratch[..count]);
            Ok((count, false))
        });
        match read {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(false),
            Err(error) => return Err(error),
            Ok((0, _)) => {
                let closed = "the peer closed the connection";
                return Err(io::Error::new(io::ErrorKind::UnexpectedEof, closed));
            }
            Ok(_) if self.transport == LinkTransport::Tcp => {
                let mut rest = &self.partial[..];
                while let Some(frame) = split_frame(&mut rest).map_err(io::Error::other)? {
                    take(frame);
                }
                self.partial.advance(self.partial.len() - rest.len());
            }
            // SCTP marks each message's end, so one with a false length cannot spoil the next.
            Ok((_, true)) => {
                take(&self.partial);
                self.partial.clear();
            }
            Ok(_) if self.partial.len() > MAX_MESSAGE_LENGTH => {
                return Err(io::Error::other("the peer sent a message of over 64 KiB"));
            }
            Ok(_) => {}
        }
        Ok(true)
    }

    /// Writes what the socket takes without waiting. Says whether it took anything.
    pub fn write(&self, outgoing: &mut Outgoing) -> io::Result<bool> {
        let mut wrote = false;
        while let Some(first) = outgoing.frames().next() {
            let written = self.socket.try_io(Interest::WRITABLE, |socket| {
                if self.transport == LinkTransport::Sctp {
                    return sctp::send(socket, &first.octets, first.stream);
                }
                let frames = outgoing.frames().take(BATCH);
                let slices: SmallVec<[_; BATCH]> =
                    frames.map(|frame| IoSlice::new(&frame.octets)).collect();
                socket.send_vectored_with_flags(&slices, libc::MSG_NOSIGNAL)
            });
            match written {
                Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
                Ok(count) => outgoing.advance(count),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
            wrote = true;
        }
        Ok(wrote)
    }

    /// Tells the peer that nothing more will be written.
    pub fn finish(&self) {
        // If the connection has gone already, there is no one to tell.
        let _ = self.socket.get_ref().shutdown(Shutdown::Write);
    }

    /// Closes at once. What the kernel still holds must not arrive long after its successors have
    /// gone over another link.
    pub fn abort(self) {
        let _ = self.socket.get_ref().set_linger(Some(Duration::ZERO));
    }
}
