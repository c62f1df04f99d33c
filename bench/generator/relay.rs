//! Stands in the M3UA connection, to note when each APM goes to the gateway.

use std::collections::HashMap;
use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Mutex, PoisonError};
use std::thread;

use crate::Stamps;

const IAM: u8 = 0x01;
const APM: u8 = 0x41;
const PROTOCOL_DATA: [u8; 2] = [0x02, 0x10];

/// The originating and destination point codes, and the ISUP message (RFC 4666 3.3.1).
fn isup(message: &[u8]) -> Option<([u8; 4], [u8; 4], &[u8])> {
    let mut rest = message.strip_prefix(&[1, 0, 1, 1])?.get(4..)?;
    while !rest.starts_with(&PROTOCOL_DATA) {
        let length = u16::from_be_bytes(*rest.get(2..)?.first_chunk()?);
        rest = rest.get(usize::from(length).max(4).next_multiple_of(4)..)?;
    }
    Some((
        *rest.get(4..)?.first_chunk()?,
        *rest.get(8..)?.first_chunk()?,
        rest.get(16..)?,
    ))
}

/// The call's number: the eight digits after 900 in an IAM's called number.
fn call_of(iam: &[u8]) -> Option<usize> {
    let octets = iam.get(8 + usize::from(*iam.get(8)?) + 3..)?;
    let digits = octets.iter().flat_map(|octet| [octet & 15, octet >> 4]);
    Some(
        digits
            .skip(3)
            .take(8)
            .fold(0, |number, digit| number * 10 + usize::from(digit)),
    )
}

/// Copies until the connection ends. `see` gets each message just before it is passed on.
fn copy(mut from: &TcpStream, mut to: &TcpStream, mut see: impl FnMut(&[u8]) -> Option<()>) {
    let (mut chunk, mut unseen) = (vec![0; 1 << 16], Vec::new());
    while let Ok(length @ 1..) = from.read(&mut chunk) {
        unseen.extend_from_slice(&chunk[..length]);
        let mut rest = &unseen[..];
        while let Some(&[_, _, _, _, a, b, c, d]) = rest.first_chunk()
            && let size @ 8.. = u32::from_be_bytes([a, b, c, d]) as usize
            && let Some((message, after)) = rest.split_at_checked(size)
        {
            see(message);
            rest = after;
        }
        unseen = rest.to_vec();
        if to.write_all(&chunk[..length]).is_err() {
            break;
        }
    }
    // The other direction may have closed it already.
    let _ = to.shutdown(Shutdown::Both);
}

/// Relays one connection from the gateway to the exchange.
pub fn run(listener: &TcpListener, exchange: SocketAddr, stamps: &mut Stamps) -> io::Result<()> {
    let (gateway, _) = listener.accept()?;
    let exchange = TcpStream::connect(exchange)?;
    gateway.set_nodelay(true)?;
    exchange.set_nodelay(true)?;
    let calls = Mutex::new(HashMap::new());
    let calls = || calls.lock().unwrap_or_else(PoisonError::into_inner);
    thread::scope(|scope| {
        scope.spawn(|| {
            copy(&gateway, &exchange, |message| {
                let (_, far, iam @ &[low, high, IAM, ..]) = isup(message)? else {
                    return None;
                };
                calls().insert((far, low, high), call_of(iam)?).map(drop)
            });
        });
        copy(&exchange, &gateway, |message| {
            let (far, _, &[low, high, APM, ..]) = isup(message)? else {
                return None;
            };
            stamps.note(*calls().get(&(far, low, high))?);
            Some(())
        });
    });
    Ok(())
}
