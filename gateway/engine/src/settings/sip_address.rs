//! Addresses of the form `udp:192.0.2.1:5060`.

use std::fmt;
use std::net::SocketAddr;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, de};
use tariffgate_sip::Transport;

use super::{HostPort, InvalidAddress};

/// A transport, a host and a port. Without a transport it is UDP; without a port, 5060, or 5061
/// for TLS.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct SipAddress {
    /// The transport.
    pub transport: Transport,
    /// The host and the port.
    pub address: HostPort,
}

impl SipAddress {
    /// The address of this socket.
    pub fn new(transport: Transport, address: SocketAddr) -> Self {
        let address = address.into();
        Self { transport, address }
    }
}

impl FromStr for SipAddress {
    type Err = InvalidAddress;

    fn from_str(text: &str) -> Result<Self, InvalidAddress> {
        let (prefix, rest) = text.split_once(':').unwrap_or_default();
        let (transport, rest, port) = match prefix.to_ascii_lowercase().as_str() {
            "udp" => (Transport::Udp, rest, 5060),
            "tcp" => (Transport::Tcp, rest, 5060),
            "tls" => (Transport::Tls, rest, 5061),
            _ if text.starts_with('[') || rest.bytes().all(|it| it.is_ascii_digit()) => {
                (Transport::Udp, text, 5060)
            }
            _ => {
                let reason = "write udp:, tcp: or tls:, then the host and the port, \
                              as in \"udp:192.0.2.1:5060\" or \"tls:[2001:db8::1]:5061\"";
                return Err(InvalidAddress::new(text, reason));
            }
        };
        let address = HostPort::parse(rest, port)?;
        Ok(Self { transport, address })
    }
}

impl fmt::Display for SipAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let prefix = match self.transport {
            Transport::Udp => "udp",
            Transport::Tcp => "tcp",
            Transport::Tls => "tls",
        };
        write!(f, "{prefix}:{}", self.address)
    }
}

impl<'de> Deserialize<'de> for SipAddress {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        text.parse().map_err(de::Error::custom)
    }
}
