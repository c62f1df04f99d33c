//! `tariffgate run`.

use std::path::PathBuf;

use tokio::signal::unix::SignalKind;

use super::signals::{Stop, listen};
use crate::daemon::{self, Daemon, Tap, systemd};
use crate::failure::Failure;

#[derive(clap::Args)]
pub struct Args {
    /// The settings
    #[arg(long, value_name = "FILE", default_value = "gateway.toml")]
    pub config: PathBuf,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let config = daemon::read_config(&args.config, None)?;
    daemon::log::start(&config.settings.log);
    // The first touch of a huge page can stop every call for milliseconds.
    #[cfg(target_os = "linux")]
    if let Err(error) = rustix::thread::disable_transparent_huge_pages(true) {
        tracing::warn!(%error, "huge pages cannot be turned off, and may delay calls");
    }
    let runtime = daemon::runtime(&config.settings.daemon)?;
    let outcome = runtime.block_on(async {
        let mut stop = Stop::listen()?;
        let mut hang_up = listen(SignalKind::hangup())?;
        // A write past a file size limit must fail as on a full disk, and not kill the process.
        let _file_size = listen(SignalKind::from_raw(libc::SIGXFSZ))?;
        let mut daemon = Daemon::start(config, &args.config, Tap::default()).await?;
        systemd::ready();
        tokio::spawn(systemd::report(daemon.shared().clone()));
        loop {
            tokio::select! {
                () = stop.recv() => break,
                // The outcome is in the log.
                _ = hang_up.recv() => drop(daemon.shared().reload().await),
                fault = daemon.fault() => return Err(fault),
            }
        }
        systemd::stopping();
        daemon.stop().await
    });
    // A name that is being looked up must not hold up the exit.
    runtime.shutdown_background();
    daemon::log::flush();
    outcome
}
