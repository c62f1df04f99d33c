//! Where a request in a dialog is sent (RFC 3261 sections 8.1.2 and 12.2.1.1).

use std::fmt::Debug;
use std::net::SocketAddr;

use super::agent::Path;
use super::flow::{Flow, Transport};
use super::syntax::items;
use super::uri::{NameAddr, Scheme, Uri};

/// The addresses that belong to a peer. Route and Contact can lead a request to no other.
pub trait Nodes: Debug + Send + Sync {
    /// The address of this host and port, if it is one of them.
    fn find(&self, host: &str, port: u16) -> Option<SocketAddr>;
}

/// How far a session follows Route and Contact.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Hops {
    /// Wherever they name one of the peer's nodes.
    Followed,
    /// Only to another host, since the caller's connection reaches its own, even through NAT.
    ToOtherHosts,
    /// Not at all: the node that they named could not be reached.
    Ignored,
}

impl Hops {
    /// The flow to the top Route, or else the remote target, if it can be used. Otherwise `usual`.
    pub(super) fn flow(self, path: &Path, usual: Flow, nodes: &dyn Nodes) -> Flow {
        let is_usable = |node: &SocketAddr| {
            let is_followed = match self {
                Self::Followed => true,
                Self::ToOtherHosts => node.ip() != usual.remote.ip(),
                Self::Ignored => false,
            };
            // Via and Contact name the usual flow's listener.
            is_followed && node.is_ipv4() == usual.remote.is_ipv4() && *node != usual.local
        };
        let node = top_uri(path).and_then(|uri| locate(&uri, usual.transport, nodes));
        Flow {
            remote: node.filter(is_usable).unwrap_or(usual.remote),
            ..usual
        }
    }
}

fn top_uri(path: &Path) -> Option<Uri<'_>> {
    match items(&path.routes, b',').next() {
        Some(route) => NameAddr::parse(route)?.uri(),
        None => Uri::parse(&path.target),
    }
}

/// A session keeps its transport, so a URI that asks for another leads nowhere.
fn locate(uri: &Uri<'_>, transport: Transport, nodes: &dyn Nodes) -> Option<SocketAddr> {
    let is_tls = transport == Transport::Tls;
    let fits = match uri.scheme {
        Scheme::Tel => false,
        Scheme::Sips => is_tls,
        Scheme::Sip => (uri.parameter("transport"))
            .is_none_or(|name| name.eq_ignore_ascii_case(transport.via_name())),
    };
    let port = uri.port.unwrap_or(if is_tls { 5061 } else { 5060 });
    let maddr = uri.parameter("maddr");
    let host = maddr.as_deref().unwrap_or(uri.host);
    (nodes.find(host.trim_matches(['[', ']']), port)).filter(|_| fits)
}
