//! MTP3 messages out of their transports: M3UA, M2UA, M2PA, or nothing at all.

use bytes::Bytes;
use tariffgate_ss7::{NetworkIndicator, PointCode, Transfer, m3ua};

use super::{Path, Signal, be16};

const M2UA: u32 = 2;
const M2PA: u32 = 5;
const M2UA_PORT: u16 = 2904;
const M2PA_PORT: u16 = 3565;

/// The version, class and type that start the data message of each adaptation layer.
const M3UA_DATA: [u8; 3] = [1, 1, 1];
const M2UA_DATA: [u8; 3] = [1, 6, 1];
const M2PA_DATA: [u8; 3] = [1, 11, 1];

/// The MTP3 message in an SCTP user message, if it carries one.
pub fn signal(path: Path, protocol: u32, message: &[u8]) -> Option<Signal> {
    let transfer = transfer(path, protocol, message).transpose()?;
    Some(transfer.map_or_else(Signal::Unreadable, |it| Signal::Mtp3(Some(path), it)))
}

/// Some stacks leave the payload protocol identifier 0 or swap its octets. The adaptation layers
/// share one header and no message class, so the header can tell them apart.
fn transfer(path: Path, protocol: u32, message: &[u8]) -> Result<Option<Transfer>, String> {
    let is_known = |protocol| matches!(protocol, 0 | M2UA | m3ua::PAYLOAD_PROTOCOL | M2PA);
    let is_port = |port| matches!(port, M2UA_PORT | m3ua::PORT | M2PA_PORT);
    let is_sigtran = is_known(protocol)
        || is_known(protocol.swap_bytes())
        || is_port(path.from.port())
        || is_port(path.to.port());
    let Some(&[version, _, class, code]) = message.first_chunk().filter(|_| is_sigtran) else {
        return Ok(None);
    };
    match [version, class, code] {
        M3UA_DATA => match m3ua::Message::decode(message) {
            Ok(message) => Ok(message.transfer),
            Err(error) => Err(error.to_string()),
        },
        M2UA_DATA => {
            let data = m2ua_data(message).ok_or("the M2UA DATA lacks its Protocol Data")?;
            mtp3(data).map(Some)
        }
        // RFC 4165 2.3.1: two sequence numbers, then a priority octet unless it only acknowledges.
        M2PA_DATA => message.get(17..).map(mtp3).transpose(),
        _ => Ok(None),
    }
}

/// RFC 3331 3.3.1.1.
fn m2ua_data(message: &[u8]) -> Option<&[u8]> {
    let mut rest = message.get(8..)?;
    loop {
        let (tag, length) = (be16(rest, 0)?, usize::from(be16(rest, 2)?));
        let value = rest.get(4..length)?;
        match tag {
            0x0300 => return Some(value),
            // The TTC form starts with a priority octet.
            0x0301 => return value.get(1..),
            _ => rest = rest.get(length.next_multiple_of(4)..)?,
        }
    }
}

/// A message from its service information octet on, with an ITU routing label (Q.704 2.2).
pub fn mtp3(message: &[u8]) -> Result<Transfer, String> {
    let read = || {
        let (&[sio, label @ ..], payload) = message.split_first_chunk::<5>()?;
        let label = u32::from_le_bytes(label);
        let point_code = |bits: u32| PointCode::new(bits as u16 & PointCode::MAX.value());
        Some(Transfer::new(
            point_code(label >> 14)?,
            point_code(label)?,
            sio & 0x0F,
            NetworkIndicator::from_code(sio >> 6)?,
            (label >> 28) as u8,
            Bytes::copy_from_slice(payload),
        ))
    };
    read().ok_or_else(|| "the MTP3 message ends inside its routing label".to_owned())
}
