//! Keeping the peers' names resolved.

use std::net::SocketAddr;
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
    let resolver = Resolver::default();
    let mut lookups = JoinSet::new();
    for neighbour in config.neighbours() {
        let (resolver, peer) = (resolver.clone(), neighbour.peer().clone());
        lookups.spawn(async move { (resolver.resolve(&peer.address.address).await, peer) });
    }
    for (found, peer) in lookups.join_all().await {
        let take = |addresses: Vec<SocketAddr>| {
            if peer.address.transport == Transport::Tls {
                let host = Some(&peer.address.address.host);
                for address in &addresses {
                    network.sockets.set_server_name(*address, host)?;
                }
            }
            peer.set_resolved(addresses);
            Ok(())
        };
        if let Err(reason) = found.map_err(|error| error.to_string()).and_then(take) {
            let peer = &*peer.name;
            tracing::warn!(peer, reason, "the peer's name is not resolved");
        }
    }
}

pub(super) async fn keep_resolved(shared: Arc<Shared>) {
    loop {
        tokio::time::sleep(INTERVAL).await;
        resolve(&shared.engine.config(), &shared.network).await;
    }
}
