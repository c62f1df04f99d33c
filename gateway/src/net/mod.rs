//! Sockets: the M3UA links, the SIP transports and name look-ups.

pub mod dns;
pub mod m3ua;
mod resolver;
pub mod sip;

use std::time::Duration;

use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::timeout;

pub use resolver::Resolver;

/// The connections that the kernel keeps waiting for a listener.
const BACKLOG: i32 = 1024;

/// The pause after a socket error that may last, such as a lack of file descriptors.
pub(crate) const ERROR_PAUSE: Duration = Duration::from_millis(100);

/// Where sockets put what they receive.
///
/// A socket is not read further while its delivery waits, so a slow inbox slows the sender down.
pub trait Inbox<T>: Send + Sync + 'static {
    /// Takes one item. Those of one link or socket come one after another, in order.
    fn deliver(&self, item: T) -> impl Future<Output = ()> + Send;
}

impl<T: Send + 'static> Inbox<T> for mpsc::Sender<T> {
    async fn deliver(&self, item: T) {
        // The receiver goes away only when its owner is stopping.
        let _ = self.send(item).await;
    }
}

/// Counts a fault that a peer can repeat at will, and says whether to log this one.
fn count_fault(count: &mut u64) -> bool {
    *count = count.saturating_add(1);
    tariffgate_engine::metrics::is_worth_logging(*count)
}

/// Waits for tasks that have been told to end, and cuts short those that take too long.
pub(crate) async fn finish(tasks: &mut JoinSet<()>, limit: Duration) {
    let all = async { while tasks.join_next().await.is_some() {} };
    if timeout(limit, all).await.is_err() {
        tasks.shutdown().await;
    }
}
