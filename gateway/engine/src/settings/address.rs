//! Addresses as settings give them: a host's name or number, and a port.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

/// A host, by number or by name.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Host {
    /// An IPv4 or IPv6 address.
    Ip(IpAddr),
    /// A domain name, in lower case.
    Name(String),
}

/// A host and a port.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct HostPort {
    /// The host.
    pub host: Host,
    /// The port.
    pub port: u16,
}

/// Text that is no address.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is no address: {reason}")]
pub struct InvalidAddress {
    text: String,
    reason: &'static str,
}

impl InvalidAddress {
    pub(super) fn new(text: &str, reason: &'static str) -> Self {
        let text = text.to_owned();
        Self { text, reason }
    }
}

impl FromStr for Host {
    type Err = InvalidAddress;

    fn from_str(text: &str) -> Result<Self, InvalidAddress> {
        let bracketed = text.strip_prefix('[').and_then(|it| it.strip_suffix(']'));
        if let Ok(ip) = bracketed.unwrap_or(text).parse() {
            return Ok(Self::Ip(ip));
        }
        let is_label = |label: &str| {
            let is_allowed = |octet: u8| octet.is_ascii_alphanumeric() || b"-_".contains(&octet);
            (1..=63).contains(&label.len()) && label.bytes().all(is_allowed)
        };
        let labels = text.strip_suffix('.').unwrap_or(text).split('.');
        // The system's resolver would take "10.1.2" for 10.1.0.2.
        let is_number = |label: &str| label.bytes().all(|octet| octet.is_ascii_digit());
        let ends_in_number = labels.clone().next_back().is_some_and(is_number);
        if text.len() > 254 || ends_in_number || !labels.clone().all(is_label) {
            let reason = "the host must be a domain name, an IPv4 address or [an IPv6 address]";
            return Err(InvalidAddress::new(text, reason));
        }
        Ok(Self::Name(text.to_ascii_lowercase()))
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ip(IpAddr::V6(ip)) => write!(f, "[{ip}]"),
            Self::Ip(ip) => write!(f, "{ip}"),
            Self::Name(name) => f.write_str(name),
        }
    }
}

impl HostPort {
    /// Reads `host`, `host:port` or `[IPv6]:port`.
    pub fn parse(text: &str, default_port: u16) -> Result<Self, InvalidAddress> {
        if text.parse::<Ipv6Addr>().is_ok() {
            // In "::1:5060" the last group could as well be the port.
            let reason = "an IPv6 address goes in brackets, as in [::1]:5060";
            return Err(InvalidAddress::new(text, reason));
        }
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) if !port.ends_with(']') => (host, port.parse().ok()),
            _ => (text, Some(default_port)),
        };
        let reason = "the port must be a number from 0 to 65535";
        let port = port.ok_or_else(|| InvalidAddress::new(text, reason))?;
        let host = host.parse()?;
        Ok(Self { host, port })
    }

    /// The socket address, unless the host is a name.
    pub(crate) fn socket_addr(&self) -> Option<SocketAddr> {
        match self.host {
            Host::Ip(ip) => Some(SocketAddr::new(ip, self.port)),
            Host::Name(_) => None,
        }
    }
}

impl From<SocketAddr> for HostPort {
    fn from(address: SocketAddr) -> Self {
        Self {
            host: Host::Ip(address.ip()),
            port: address.port(),
        }
    }
}

impl fmt::Display for HostPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}
