//! The top Via of a message, which says where responses go (RFC 3261 section 18.2, RFC 3581).

use std::fmt::Write;
use std::net::{IpAddr, SocketAddr};

use super::flow::{Flow, Transport};
use super::syntax::{host_and_port, items, raw_parameter, split_at_first};

const DEFAULT_PORT: u16 = 5060;

pub(super) struct Via<'a> {
    /// `SIP/2.0/UDP host:port`.
    sender: &'a str,
    host: &'a str,
    pub(super) port: Option<u16>,
    parameters: &'a str,
}

impl<'a> Via<'a> {
    /// Reads the first entry of a Via field.
    pub(super) fn top(list: &'a str) -> Option<Self> {
        let value = items(list, b',').next()?;
        let (sender, parameters) = split_at_first(value, b';').unwrap_or((value, ""));
        let transport_and_sent_by = split_at_first(split_at_first(sender, b'/')?.1, b'/')?
            .1
            .trim_ascii();
        let (_, sent_by) = transport_and_sent_by.split_once([' ', '\t'])?;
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

    fn has_rport(&self) -> bool {
        raw_parameter(self.parameters, "rport").is_some()
    }

    /// Where responses go. The host is always the request's source: `maddr` and `received` from
    /// the wire would let a sender aim our responses at someone else.
    pub(super) fn response_flow(&self, mut source: Flow) -> Flow {
        if source.transport == Transport::Udp && !self.has_rport() {
            source.remote.set_port(self.port.unwrap_or(DEFAULT_PORT));
        }
        source
    }

    /// Writes the entry with `received` and `rport` filled in.
    pub(super) fn write_stamped(&self, source: SocketAddr, out: &mut String) {
        let ip = source.ip().to_canonical();
        let mut has_rport = false;
        out.push_str(self.sender);
        for item in items(self.parameters, b';') {
            let name = split_at_first(item, b'=').map_or(item, |(name, _)| name);
            if name.trim_ascii().eq_ignore_ascii_case("rport") {
                has_rport = true;
            } else if !name.trim_ascii().eq_ignore_ascii_case("received") {
                out.extend([";", item]);
            }
        }
        // Writing to a string cannot fail.
        if has_rport {
            let _ = write!(out, ";rport={}", source.port());
        }
        if has_rport || self.host.parse::<IpAddr>() != Ok(ip) {
            let _ = write!(out, ";received={ip}");
        }
    }
}
