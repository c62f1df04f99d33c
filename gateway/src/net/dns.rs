//! Finding a SIP peer's servers: by SRV records (RFC 3263 section 4.2), or by its host's addresses.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use hickory_resolver::TokioResolver;
use hickory_resolver::config::{LookupIpStrategy, NameServerConfig, ResolverConfig};
use hickory_resolver::net::NetError;
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::proto::rr::RData;
use hickory_resolver::proto::rr::rdata::SRV;
use tariffgate_engine::config::Server;
use tariffgate_engine::settings::{Host, HostPort, SipAddress};
use tariffgate_sip::Transport;
use tokio::task::JoinSet;

use super::Resolver;

/// How long one query waits for its answer. It is sent twice.
const QUERY_TIMEOUT: Duration = Duration::from_secs(2);
/// Further SRV records, those of the worst priority, are not used.
const MAX_TARGETS: usize = 32;

/// The result of a look-up.
#[derive(Debug, Default)]
pub struct Found {
    /// None if the SRV record says that the domain has no such service.
    pub servers: Vec<Server>,
    /// When the first of the records runs out, if that is known.
    pub valid_until: Option<Instant>,
    /// Why SRV targets could not be resolved.
    pub faults: Vec<String>,
}

impl Found {
    fn add(&mut self, server: Server, valid_until: Option<Instant>) {
        self.servers.push(server);
        self.valid_until = self.valid_until.into_iter().chain(valid_until).min();
    }
}

/// The look-up of one peer. It shares nothing with any other, so a slow one delays only itself.
pub struct Lookup {
    address: SipAddress,
    by_srv: bool,
    name_servers: Vec<SocketAddr>,
    system: Resolver,
}

impl Lookup {
    /// Without `name_servers`, the system's are asked.
    pub fn new(address: SipAddress, by_srv: bool, name_servers: Vec<SocketAddr>) -> Self {
        Self {
            address,
            by_srv,
            name_servers,
            system: Resolver::default(),
        }
    }

    /// An SRV target whose own look-up gets no answer keeps its addresses from `known`.
    pub async fn run(&self, known: &[Server]) -> Result<Found, String> {
        if self.by_srv {
            let service = match self.address.transport {
                Transport::Udp => "_sip._udp",
                Transport::Tcp => "_sip._tcp",
                Transport::Tls => "_sips._tcp",
            };
            let name = format!("{service}.{}", self.address.address.host);
            let resolver = self.resolver()?;
            match resolver.srv_lookup(name.as_str()).await {
                Ok(lookup) => {
                    let records = lookup.answers().iter().filter_map(|it| match &it.data {
                        RData::SRV(record) => Some(record.clone()),
                        _ => None,
                    });
                    let until = lookup.valid_until();
                    return Ok(follow(&resolver, records.collect(), until, known).await);
                }
                Err(error) if error.is_no_records_found() => {}
                Err(error) => return Err(failure(&name, &error)),
            }
        }
        self.find_host().await
    }

    async fn find_host(&self) -> Result<Found, String> {
        let HostPort { host, port } = &self.address.address;
        let (addresses, valid_until) = if self.name_servers.is_empty() {
            let found = self.system.resolve(&self.address.address).await;
            (found.map_err(|error| error.to_string())?, None)
        } else {
            let name = host.to_string();
            let found = addresses(&self.resolver()?, &name, *port).await;
            found.map_err(|error| failure(&name, &error))?
        };
        let mut found = Found::default();
        found.add(Server::only(host.clone(), addresses), valid_until);
        Ok(found)
    }

    /// A new one each time, so that changes to resolv.conf and the hosts file are seen.
    fn resolver(&self) -> Result<TokioResolver, String> {
        let unusable = |error: NetError| format!("no name server can be asked: {error}");
        let server = |at: &SocketAddr| {
            let mut server = NameServerConfig::udp_and_tcp(at.ip());
            (server.connections.iter_mut()).for_each(|it| it.port = at.port());
            server
        };
        let mut builder = if self.name_servers.is_empty() {
            TokioResolver::builder_tokio().map_err(unusable)?
        } else {
            let servers = self.name_servers.iter().map(server).collect();
            let config = ResolverConfig::from_name_servers(servers);
            TokioResolver::builder_with_config(config, TokioRuntimeProvider::default())
        };
        let options = builder.options_mut();
        (options.timeout, options.attempts) = (QUERY_TIMEOUT, 1);
        options.ip_strategy = LookupIpStrategy::Ipv4AndIpv6;
        // One A and one AAAA query for each target, all at once.
        options.max_active_requests = 2 * MAX_TARGETS;
        builder.build().map_err(unusable)
    }
}

/// Resolves the targets of SRV records.
async fn follow(
    resolver: &TokioResolver,
    mut records: Vec<SRV>,
    valid_until: Instant,
    known: &[Server],
) -> Found {
    records.retain(|record| !record.target.is_root() && record.port != 0);
    records.sort_by_key(|record| record.priority);
    let mut lookups = JoinSet::new();
    for record in records.into_iter().take(MAX_TARGETS) {
        let (resolver, name) = (resolver.clone(), record.target.to_ascii());
        lookups.spawn(async move { (addresses(&resolver, &name, record.port).await, record) });
    }
    let mut found = Found {
        valid_until: Some(valid_until),
        ..Found::default()
    };
    for (result, record) in lookups.join_all().await {
        let name = record.target.to_ascii().to_ascii_lowercase();
        let host = Host::Name(name.trim_end_matches('.').to_owned());
        let (addresses, valid_until) = result.unwrap_or_else(|error| {
            found.faults.push(failure(&name, &error));
            let same = known.iter().filter(|it| it.host == host);
            let kept = same.flat_map(|it| it.addresses.iter().copied());
            let kept = kept.filter(|at| at.port() == record.port && !error.is_no_records_found());
            (kept.collect(), None)
        });
        if !addresses.is_empty() {
            let server = Server {
                host,
                addresses,
                priority: record.priority,
                weight: record.weight,
            };
            found.add(server, valid_until);
        }
    }
    (found.servers).sort_by_key(|it| (it.priority, it.addresses.first().copied()));
    found.faults.sort();
    found
}

/// IPv4 first, and in one order however the name server rotates them.
async fn addresses(
    resolver: &TokioResolver,
    name: &str,
    port: u16,
) -> Result<(Vec<SocketAddr>, Option<Instant>), NetError> {
    let lookup = resolver.lookup_ip(name).await?;
    let mut addresses: Vec<_> = lookup.iter().map(|ip| SocketAddr::new(ip, port)).collect();
    addresses.sort();
    addresses.dedup();
    Ok((addresses, Some(lookup.valid_until())))
}

fn failure(name: &str, error: &NetError) -> String {
    match error.is_no_records_found() {
        true => format!("cannot resolve {name}: it has no address"),
        false => format!("cannot resolve {name}: {error}"),
    }
}
