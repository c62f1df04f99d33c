//! Notices to the service manager. Without one, they do nothing.

use std::ffi::OsStr;
use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::Arc;
use std::time::{Duration, Instant};

use sd_notify::NotifyState;

use super::Shared;

/// The time between status lines when there is no watchdog.
const STATUS_INTERVAL: Duration = Duration::from_secs(10);

fn notify(states: &[NotifyState<'_>]) {
    let Some(socket) = std::env::var_os("NOTIFY_SOCKET") else {
        return;
    };
    if let Err(error) = send(&socket, states) {
        tracing::warn!(%error, "the service manager cannot be notified");
    }
}

/// A name that starts with `@` is in the abstract namespace. `sd_notify::notify` knows only paths.
fn send(socket: &OsStr, states: &[NotifyState<'_>]) -> io::Result<()> {
    let address = match socket.as_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name)?,
        None => SocketAddr::from_pathname(socket)?,
    };
    let lines = String::from_iter(states.iter().map(|state| format!("{state}\n")));
    UnixDatagram::unbound()?.send_to_addr(lines.as_bytes(), &address)?;
    Ok(())
}

/// The sockets are bound, or a reload is over. Whether a link is up is no part of this: a far
/// end's outage must not fail our start.
pub fn ready() {
    notify(&[NotifyState::Ready]);
}

pub(super) fn reloading() {
    let time = NotifyState::monotonic_usec_now().ok();
    notify(&Vec::from_iter(
        [NotifyState::Reloading].into_iter().chain(time),
    ));
}

/// The calls are about to be released.
pub fn stopping() {
    notify(&[NotifyState::Stopping, NotifyState::Status("stopping")]);
}

/// Feeds the watchdog, and keeps the status line fresh. Each notice follows a look behind the lock
/// of every shard, from a thread that carries calls, so the notices end if the calls are stuck.
pub async fn report(shared: Arc<Shared>) {
    if std::env::var_os("NOTIFY_SOCKET").is_none() {
        return;
    }
    let mut microseconds = 0;
    let is_watched = sd_notify::watchdog_enabled(false, &mut microseconds);
    let interval = match is_watched {
        true => STATUS_INTERVAL.min(Duration::from_micros(microseconds / 3)),
        false => STATUS_INTERVAL,
    };
    loop {
        let calls = shared.engine.load().calls;
        let line = match shared.engine.readiness(Instant::now()) {
            _ if shared.stopping.is_cancelled() => "stopping".to_owned(),
            Ok(()) => format!("ready; calls: {calls}"),
            Err(why) => format!("{why}; calls: {calls}"),
        };
        let alive = is_watched.then_some(NotifyState::Watchdog);
        notify(&Vec::from_iter(
            alive.into_iter().chain([NotifyState::Status(&line)]),
        ));
        tokio::time::sleep(interval).await;
    }
}
