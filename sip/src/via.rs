//! The top Via of a message, which says where responses go (RFC 3261 section 18.2, RFC 3581).

use std::net::IpAddr;

use super::flow::{Flow, Transport};
use super::syntax::{host_and_port, items, raw_parameter, split_at_blank, split_at_first};
use crate::digits::{push_ip, push_number};

const DEFAULT_PORT: u16 = 5060;

/// Its parts are text, or places in a message.
#[derive(Clone, Copy)]
pub(super) struct Via<T> {
    /// `SIP/2.0/UDP host:port`.
    sender: T,
    host: T,
    pub(super) port: Option<u16>,
    parameters: T,
}

impl<T> Via<T> {
    pub(super) fn map<U>(self, change: impl Fn(T) -> U) -> Via<U> {
        Via {
            sender: change(self.sender),
            host: change(self.host),
            port: self.port,
            parameters: change(self.parameters),
        }
    }
}

impl<'a> Via<&'a str> {
    /// Reads the first entry of a Via field.
    pub(super) fn top(list: &'a str) -> Option<Self> {
        let value = items(list, b',').next()?;
        let (sender, parameters) = split_at_first(value, b';').unwrap_or((value, ""));
        let transport_and_sent_by = split_at_first(split_at_first(sender, b'/')?.1, b'/')?
            .1
            .trim_ascii();
        let (_, sent_by) = split_at_blank(transport_and_sent_by)?;
        let (host, port) = host_and_port(sent_by.trim_ascii())?;
        Some(Self {
            sender,
            host,
            port,
            parameters,
        })
    }

    pub(super) fn branch(&self) -> &'a str {
        raw_parameter(self.parameters, "branch").unwrap_or_default()
    }

    /// Writes the entry with `received` and `rport` filled in, and says where responses go. The
    /// host is always the request's source: `maddr` and `received` from the wire would let a sender
    /// aim our responses at someone else.
    pub(super) fn write_stamped(&self, mut source: Flow, out: &mut String) -> Flow {
        let ip = source.remote.ip().to_canonical();
        let mut has_rport = false;
        out.push_str(self.sender);
        for item in items(self.parameters, b';') {
            let name = split_at_first(item, b'=').map_or(item, |(name, _)| name);
            if name.trim_ascii().eq_ignore_ascii_case("rport") {
                has_rport = true;
            } else if !name.trim_ascii().eq_ignore_ascii_case("received") {
                out.push(';');
                out.push_str(item);
            }
        }
        if has_rport {
            out.push_str(";rport=");
            push_number(out, source.remote.port());
        } else if source.transport == Transport::Udp {
            source.remote.set_port(self.port.unwrap_or(DEFAULT_PORT));
        }
        if has_rport || self.host.parse::<IpAddr>() != Ok(ip) {
            out.push_str(";received=");
            push_ip(out, ip);
        }
        source
    }
}
