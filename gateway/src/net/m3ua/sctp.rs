//! What Linux's one-to-one SCTP sockets (RFC 6458) need beyond the calls that TCP has too.

#![allow(unsafe_code)]

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::os::fd::AsRawFd;

use bytes::BytesMut;
use libc::c_int;
use socket2::{Domain, MaybeUninitSlice, MsgHdr, Protocol, SockAddr, Socket, Type};
use tariffgate_ss7::m3ua::PAYLOAD_PROTOCOL;
use tokio::io::unix::AsyncFd;

// From <linux/sctp.h>.
const IPPROTO_SCTP: c_int = 132;
const SCTP_RTOINFO: c_int = 0;
const SCTP_INITMSG: c_int = 2;
const SCTP_NODELAY: c_int = 3;
const SCTP_STATUS: c_int = 14;
const SCTP_SOCKOPT_BINDX_ADD: c_int = 100;
const SCTP_SOCKOPT_CONNECTX: c_int = 110;
const SCTP_SNDINFO: c_int = 2;

/// Stream 0 for management, and one for each of ISUP's 16 SLS values.
const OUTBOUND_STREAMS: u16 = 17;

/// The initial, longest and shortest retransmission timeout, in milliseconds. The kernel's own
/// (up to a minute) would let M3UA give a link up before SCTP had tried its other path.
const RETRANSMISSION_TIMEOUTS: [u32; 3] = [1000, 1500, 500];

/// Opens a socket, set up for signalling.
pub fn socket(domain: Domain) -> io::Result<Socket> {
    let protocol = Protocol::from(IPPROTO_SCTP);
    let socket = Socket::new(domain, Type::STREAM, Some(protocol)).map_err(|error| match error
        .raw_os_error()
    {
        Some(libc::EPROTONOSUPPORT | libc::ESOCKTNOSUPPORT) => io::Error::new(
            io::ErrorKind::Unsupported,
            "this kernel has no SCTP: load it with `modprobe sctp`, \
                 or set transport = \"tcp\" if the peer offers that",
        ),
        _ => error,
    })?;
    // struct sctp_initmsg and struct sctp_rtoinfo. A zero keeps the kernel's value.
    let streams = [OUTBOUND_STREAMS, 0, 0, 0].map(u16::to_ne_bytes);
    set_option(&socket, SCTP_INITMSG, streams.as_flattened())?;
    let [initial, longest, shortest] = RETRANSMISSION_TIMEOUTS;
    let timeouts = [0, initial, longest, shortest].map(u32::to_ne_bytes);
    set_option(&socket, SCTP_RTOINFO, timeouts.as_flattened())?;
    Ok(socket)
}

/// Hands a link's socket, of either transport, to tokio, which has no type of its own for SCTP.
pub fn register(socket: Socket) -> io::Result<AsyncFd<Socket>> {
    // SAFETY: a `Socket` owns its descriptor, which stays open and the same until it is dropped.
    Ok(unsafe { AsyncFd::register(socket) }?)
}

/// Has each message sent at once, without waiting for others to bundle it with.
pub fn set_nodelay(socket: &Socket) -> io::Result<()> {
    set_option(socket, SCTP_NODELAY, &c_int::to_ne_bytes(1))
}

/// Adds addresses to a bound socket. They must have its port.
pub fn bind_more(socket: &Socket, addresses: &[SocketAddr]) -> io::Result<()> {
    set_option(socket, SCTP_SOCKOPT_BINDX_ADD, &pack(addresses))
}

/// Starts an association with a peer that has all these addresses. The first is the primary path.
pub fn connect(socket: &Socket, addresses: &[SocketAddr]) -> io::Result<()> {
    set_option(socket, SCTP_SOCKOPT_CONNECTX, &pack(addresses))
}

/// How many outbound streams the peer granted.
pub fn outbound_streams(socket: &Socket) -> io::Result<u16> {
    // Room for struct sctp_status, whose tenth 16-bit word is sstat_outstrms.
    let mut status = [0_u16; 128];
    let mut length = size_of_val(&status) as libc::socklen_t;
    let (fd, value) = (socket.as_raw_fd(), status.as_mut_ptr().cast());
    // SAFETY: `value` points to `length` writable octets, and any content is a valid `u16`.
    match unsafe { libc::getsockopt(fd, IPPROTO_SCTP, SCTP_STATUS, value, &raw mut length) } {
        0 => Ok(status[9]),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Sends one whole message on a stream, marked as M3UA.
pub fn send(socket: &Socket, message: &[u8], stream: u16) -> io::Result<usize> {
    // struct cmsghdr, then struct sctp_sndinfo. The payload protocol goes out as it is given.
    const LENGTH: usize = size_of::<usize>() + 2 * size_of::<c_int>() + 16;
    let fields: [&[u8]; 6] = [
        &LENGTH.to_ne_bytes(),
        &IPPROTO_SCTP.to_ne_bytes(),
        &SCTP_SNDINFO.to_ne_bytes(),
        &stream.to_ne_bytes(),
        &[0, 0],
        &PAYLOAD_PROTOCOL.to_be_bytes(),
    ];
    let mut control = [0; LENGTH];
    for (place, octet) in control.iter_mut().zip(fields.into_iter().flatten()) {
        *place = *octet;
    }
    let buffers = [IoSlice::new(message)];
    let header = MsgHdr::new().with_buffers(&buffers).with_control(&control);
    socket.sendmsg(&header, libc::MSG_NOSIGNAL)
}

/// Appends a message, or as much as fits in the spare capacity. Gives the number of octets, and
/// whether they end the message.
pub fn receive(socket: &Socket, buffer: &mut BytesMut) -> io::Result<(usize, bool)> {
    let spare = buffer.spare_capacity_mut();
    let room = spare.len();
    let (count, flags) = socket.recv_vectored(&mut [MaybeUninitSlice::new(spare)])?;
    let count = count.min(room);
    // SAFETY: the kernel has written the first `count` octets of the spare capacity.
    unsafe { buffer.set_len(buffer.len() + count) };
    Ok((count, flags.is_end_of_record()))
}

/// Socket addresses end to end, each at its own length.
fn pack(addresses: &[SocketAddr]) -> Vec<u8> {
    let mut packed = Vec::new();
    for address in addresses.iter().copied().map(SockAddr::from) {
        let (start, length) = (address.as_ptr().cast::<u8>(), address.len() as usize);
        // SAFETY: `address` owns `length` octets at `start`: a sockaddr_in or sockaddr_in6, which
        // have no padding, written into zeroed storage.
        packed.extend_from_slice(unsafe { std::slice::from_raw_parts(start, length) });
    }
    packed
}

fn set_option(socket: &Socket, option: c_int, value: &[u8]) -> io::Result<()> {
    let length = libc::socklen_t::try_from(value.len()).map_err(io::Error::other)?;
    let (fd, value) = (socket.as_raw_fd(), value.as_ptr().cast());
    // SAFETY: `value` points to `length` readable octets, and none of our options holds a pointer.
    match unsafe { libc::setsockopt(fd, IPPROTO_SCTP, option, value, length) } {
        0.. => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
