//! Host names to addresses, away from the threads that read sockets.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use tariffgate_engine::settings::{Host, HostPort};
use tokio::sync::Semaphore;

const TIMEOUT: Duration = Duration::from_secs(5);
const CONCURRENT_LOOKUPS: usize = 8;

/// The system's resolver (A and AAAA records, and the hosts file), with a limit on the time that a
/// look-up takes and on the threads that look-ups hold.
#[derive(Clone, Debug)]
pub struct Resolver {
    threads: Arc<Semaphore>,
}

impl Default for Resolver {
    fn default() -> Self {
        let threads = Arc::new(Semaphore::new(CONCURRENT_LOOKUPS));
        Self { threads }
    }
}

impl Resolver {
    /// At least one address, IPv4 first. A numeric host is answered at once.
    pub async fn resolve(&self, address: &HostPort) -> io::Result<Vec<SocketAddr>> {
        let name = match &address.host {
            Host::Ip(ip) => return Ok(vec![SocketAddr::new(*ip, address.port)]),
            Host::Name(name) => name,
        };
        let failure = |kind, reason: &dyn std::fmt::Display| {
            io::Error::new(kind, format!("cannot resolve {name}: {reason}"))
        };
        let mut found = tokio::time::timeout(TIMEOUT, self.look_up(name.clone(), address.port))
            .await
            .map_err(|_| failure(io::ErrorKind::TimedOut, &"the name server does not answer"))?
            .map_err(|error| failure(error.kind(), &error))?;
        found.sort_by_key(SocketAddr::is_ipv6);
        found.dedup();
        if found.is_empty() {
            return Err(failure(io::ErrorKind::NotFound, &"it has no address"));
        }
        Ok(found)
    }

    async fn look_up(&self, name: String, port: u16) -> io::Result<Vec<SocketAddr>> {
        let permit = self.threads.clone().acquire_owned().await;
        tokio::task::spawn_blocking(move || {
            // A look-up cannot be cancelled, so the permit lasts as long as it does.
            let _permit = permit;
            Ok((name, port).to_socket_addrs()?.collect())
        })
        .await?
    }
}
