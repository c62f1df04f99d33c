//! The control socket's file.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net;
use std::path::{Path, PathBuf};

use socket2::{Domain, SockAddr, Socket, Type};
use tokio::net::{UnixListener, UnixStream};

use super::connection::Origin;

/// Where the socket is, given `admin.socket` and `records.directory`.
pub fn path(setting: Option<&Path>, records: &Path) -> PathBuf {
    setting.map_or_else(|| records.join("control.sock"), Path::to_owned)
}

/// Connects to a control socket.
pub fn connect(path: &Path) -> io::Result<net::UnixStream> {
    with_short_path(path, |path| net::UnixStream::connect(path))
}

/// A socket's address holds 107 octets. A longer path is reached through its open directory.
fn with_short_path<T>(path: &Path, act: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    match (SockAddr::unix(path), path.parent(), path.file_name()) {
        (Err(_), Some(directory), Some(name)) if directory != Path::new("") => {
            let directory = File::open(directory)?;
            let descriptor = directory.as_raw_fd().to_string();
            act(&Path::new("/proc/self/fd").join(descriptor).join(name))
        }
        _ => act(path),
    }
}

/// A listening socket, whose file goes with it.
pub(super) struct ControlSocket {
    listener: UnixListener,
    path: PathBuf,
    is_for_group: bool,
}

impl ControlSocket {
    pub fn bind(path: &Path, is_for_group: bool) -> io::Result<Self> {
        remove_stale(path)?;
        let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
        with_short_path(path, |path| socket.bind(&SockAddr::unix(path)?))?;
        // Nobody can connect before `listen`, so the file's initial mode does not matter.
        let mode = if is_for_group { 0o660 } else { 0o600 };
        fs::set_permissions(path, Permissions::from_mode(mode))?;
        socket.listen(128)?;
        socket.set_nonblocking(true)?;
        Ok(Self {
            listener: UnixListener::from_std(socket.into())?,
            path: path.to_owned(),
            is_for_group,
        })
    }

    pub async fn accept(&self) -> io::Result<(UnixStream, Origin)> {
        let (stream, _) = self.listener.accept().await?;
        let user = stream.peer_cred()?.uid();
        let is_ours = user == 0 || user == rustix::process::geteuid().as_raw();
        // The credentials name no supplementary groups: for those, the file's mode is the check.
        let is_allowed = is_ours || self.is_for_group;
        Ok((stream, Origin::Socket { user, is_allowed }))
    }
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        // If it stays, the next start replaces it.
        let _ = fs::remove_file(&self.path);
    }
}

/// Removes the socket of a gateway that was killed, and nothing else.
fn remove_stale(path: &Path) -> io::Result<()> {
    let Ok(found) = fs::symlink_metadata(path) else {
        return Ok(());
    };
    if !found.file_type().is_socket() {
        return Err(io::Error::other("a file that is no socket has this name"));
    }
    match connect(path) {
        Ok(_) => Err(io::Error::other("another process is listening there")),
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path),
        Err(error) => Err(error),
    }
}
