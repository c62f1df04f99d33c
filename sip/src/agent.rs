//! The user agent's end of one Call-ID: our address and tag, the peer's flow, and the outbox.

use std::fmt::{self, Display};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use smallvec::SmallVec;

use super::builder::Builder;
use super::flow::{Flow, Transport};
use super::hop::Hops;
use super::message::Method;
use super::profile::Profile;
use super::syntax::items;
use super::uri::{NameAddr, name_addr};
use crate::digits::{push_hex, socket_text};

/// The longest interval between retransmissions, other than of INVITE and reliable 1xx.
pub(super) const T2: Duration = Duration::from_secs(4);
/// How long a message can stay in the network.
pub(super) const T4: Duration = Duration::from_secs(5);

/// The Max-Forwards of a request that starts here.
pub(super) const MAX_FORWARDS: u8 = 70;

/// The branch of one of our requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Branch(u64);

impl Branch {
    const MAGIC_COOKIE: &str = "z9hG4bK";

    pub(super) fn parse(text: &str) -> Option<Self> {
        let digits = text.strip_prefix(Self::MAGIC_COOKIE)?;
        u64::from_str_radix(digits, 16).ok().map(Self)
    }
}

impl Display for Branch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{:016x}", Self::MAGIC_COOKIE, self.0)
    }
}

/// The Request-URI, To and Route of a request.
#[derive(Clone, Debug)]
pub(super) struct Path {
    /// The remote target.
    pub(super) target: Box<str>,
    /// The value of To.
    pub(super) to: Box<str>,
    /// The route set, as a comma-separated list.
    pub(super) routes: Box<str>,
}

impl Path {
    /// The path of a request outside any dialog.
    pub(super) fn to(uri: String) -> Self {
        Self {
            to: name_addr(None, &uri).into(),
            target: uri.into(),
            routes: Box::default(),
        }
    }
}

/// What identifies a request and its transaction.
#[derive(Clone, Copy, Debug)]
pub(super) struct Heading {
    pub(super) method: Method,
    pub(super) cseq: u32,
    pub(super) branch: Branch,
    pub(super) flow: Flow,
    pub(super) max_forwards: u8,
}

#[derive(Debug)]
pub(super) struct Agent {
    pub(super) profile: Arc<Profile>,
    /// Where our requests go, unless a dialog's Route or Contact leads elsewhere.
    pub(super) flow: Flow,
    pub(super) hops: Hops,
    pub(super) random: fastrand::Rng,
    pub(super) call_id: Box<str>,
    pub(super) tag: Box<str>,
    /// The value of From, without the tag.
    local: Box<str>,
    /// Our `host[:port]`.
    sent_by: Box<str>,
    /// The dialog was asked for with a sips URI, so Contact must be one (RFC 3261 section 12.1).
    pub(super) secure: bool,
    outbox: Queue<(Flow, Bytes)>,
}

impl Agent {
    pub(super) fn new(
        call_id: &str,
        local: &str,
        flow: Flow,
        profile: Arc<Profile>,
        seed: u64,
    ) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let sent_by = profile.advertised.clone();
        let mut tag = String::with_capacity(16);
        push_hex(&mut tag, random.u64(..));
        Self {
            sent_by: sent_by.unwrap_or_else(|| socket_text(flow.local)).into(),
            profile,
            flow,
            hops: Hops::Followed,
            tag: tag.into(),
            random,
            call_id: call_id.into(),
            local: local.into(),
            secure: false,
            outbox: Queue::new(),
        }
    }

    pub(super) fn t1(&self) -> Duration {
        self.profile.t1.clamp(Duration::from_millis(1), T2)
    }

    /// 64*T1: timers B, F, H and J.
    pub(super) fn transaction_timeout(&self) -> Duration {
        self.t1() * 64
    }

    pub(super) fn send(&mut self, flow: Flow, octets: Bytes) {
        self.outbox.push((flow, octets));
    }

    pub(super) fn poll_transmit(&mut self) -> Option<(Flow, Bytes)> {
        pop_front(&mut self.outbox)
    }

    pub(super) fn shrink(&mut self) {
        self.outbox.shrink_to_fit();
    }

    pub(super) fn is_flushed(&self) -> bool {
        self.outbox.is_empty()
    }

    /// The heading of a new transaction.
    pub(super) fn heading(&mut self, method: Method, cseq: u32) -> Heading {
        Heading {
            method,
            cseq,
            branch: Branch(self.random.u64(..)),
            flow: self.flow,
            max_forwards: MAX_FORWARDS,
        }
    }

    /// The heading of a new transaction in the dialog that has this path.
    pub(super) fn heading_along(&mut self, path: &Path, method: Method, cseq: u32) -> Heading {
        Heading {
            flow: self.flow_along(path),
            ..self.heading(method, cseq)
        }
    }

    /// Where the requests of the dialog with this path go.
    pub(super) fn flow_along(&self, path: &Path) -> Flow {
        let nodes = self.profile.nodes.as_deref();
        nodes.map_or(self.flow, |nodes| self.hops.flow(path, self.flow, nodes))
    }

    /// Takes in that a request along `path` has failed on `failed`. If Route or Contact led there,
    /// they are not followed again.
    pub(super) fn avoid(&mut self, path: &Path, failed: Flow) -> bool {
        let hop = self.flow_along(path);
        let is_hop =
            hop != self.flow && (hop.transport, hop.remote) == (failed.transport, failed.remote);
        if is_hop {
            self.hops = Hops::Ignored;
        }
        is_hop
    }

    /// Starts a request (RFC 3261 sections 8.1.1 and 12.2.1.1).
    pub(super) fn request(&self, heading: &Heading, path: &Path) -> Builder {
        let (method, cseq, branch) = (heading.method, heading.cseq, heading.branch);
        let mut routes = items(&path.routes, b',').peekable();
        let strict_router = (routes.peek().copied())
            .and_then(NameAddr::parse)
            .filter(|route| route.uri().is_some_and(|uri| uri.parameter("lr").is_none()))
            .map(|route| route.uri_text());
        let protocol = heading.flow.transport.via_name();
        let sent_by = &self.sent_by;
        let mut builder = Builder::request(method, strict_router.unwrap_or(&path.target))
            .header(
                "Via",
                format_args!("SIP/2.0/{protocol} {sent_by};branch={branch};rport"),
            )
            .header("Max-Forwards", heading.max_forwards);
        for route in routes.skip(usize::from(strict_router.is_some())) {
            builder = builder.header("Route", route);
        }
        if strict_router.is_some() {
            builder = builder.header("Route", format_args!("<{}>", path.target));
        }
        builder
            .field("From", &[&self.local, ";tag=", &self.tag])
            .field("To", &[&path.to])
            .field("Call-ID", &[&self.call_id])
            .header("CSeq", format_args!("{cseq} {method}"))
    }

    pub(super) fn with_contact(&self, builder: Builder) -> Builder {
        let (scheme, transport) = match self.flow.transport {
            Transport::Udp => ("sip", ""),
            Transport::Tcp => ("sip", ";transport=tcp"),
            Transport::Tls if self.secure => ("sips", ""),
            Transport::Tls => ("sip", ";transport=tls"),
        };
        builder.field(
            "Contact",
            &["<", scheme, ":", &self.sent_by, transport, ">"],
        )
    }
}

/// A queue that seldom has more than one item.
pub(super) type Queue<T> = SmallVec<[T; 1]>;

pub(super) fn pop_front<T>(queue: &mut Queue<T>) -> Option<T> {
    (!queue.is_empty()).then(|| queue.remove(0))
}
