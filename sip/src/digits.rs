//! Numbers and addresses as text. Each call writes dozens, and `Display` takes several times as long.

use std::net::{IpAddr, SocketAddr};

/// Appends a number in decimal.
pub fn push_number(out: &mut String, number: impl itoa::Integer) {
    out.push_str(itoa::Buffer::new().format(number));
}

/// Appends all sixteen digits of a number in lower-case hex.
pub fn push_hex(out: &mut String, number: u64) {
    let digit = |place: u32| b"0123456789abcdef"[(number >> (4 * place)) as usize & 15];
    out.extend((0..16).rev().map(digit).map(char::from));
}

/// Appends an address as `Display` would.
pub fn push_ip(out: &mut String, address: IpAddr) {
    let IpAddr::V4(address) = address else {
        return out.push_str(&address.to_string());
    };
    for octet in address.octets() {
        push_number(out, octet);
        out.push('.');
    }
    out.pop();
}

/// An address and port, as `Display` would give them.
pub(crate) fn socket_text(address: SocketAddr) -> String {
    if address.is_ipv6() {
        return address.to_string();
    }
    let mut text = String::with_capacity("255.255.255.255:65535".len());
    push_ip(&mut text, address.ip());
    text.push(':');
    push_number(&mut text, address.port());
    text
}
