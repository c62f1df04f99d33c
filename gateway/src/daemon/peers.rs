//! Keeping the peers' names resolved.

use std::sync::Arc;
use std::time::Duration;

use tariffgate_engine::config::Config;
use tariffgate_sip::Transport;
use tokio::task::JoinSet;

use super::Shared;
use super::network::Network;
use crate::net::Resolver;

const INTERVAL: Duration = Duration::from_secs(30);

/// A name that cannot be resolved keeps the addresses that it had.
pub(super) async fn resolve(config: &Config, network: &Network) {
    let resolver = Arc::new(Resolver::default());
    let mut lookups = JoinSet::new();
    for peer in config
        .neighbours()
        .map(|neighbour| neighbour.peer().clone())
    {
        let resolver = resolver.clone();
        lookups.spawn(async move { (resolver.resolve(&peer.address.address).await, peer) });
    }
    for (found, peer) in lookups.join_all().await {
        let named = found
            .map_err(|error| error.to_string())
            .and_then(|addresses| {
                for address in addresses
                    .iter()
                    .filter(|_| peer.address.transport == Transport::Tls)
                {
                    (network.sockets)
                        .set_server_name(*address, Some(&peer.address.address.host))?;
                }
                Ok(addresses)
            });
        match named {
            Ok(addresses) => peer.set_resolved(addresses),
            Err(reason) => tracing::warn!(
                peer = &*peer.name,
                reason,
                "the peer's name is not resolved"
            ),
        }
    }
}

pub(super) async fn keep_resolved(shared: Arc<Shared>) {
    loop {
        tokio::time::sleep(INTERVAL).await;
        resolve(&shared.engine.config(), &shared.network).await;
    }
}
