//! Where the demo keeps its records and its capture while it runs.

use std::fs::DirBuilder;
use std::io::{self, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

/// A new private folder, removed when this is dropped.
pub struct Folder(PathBuf);

impl Folder {
    pub fn create() -> Result<Self, String> {
        let random = getrandom::u64().map_err(|error| format!("no random numbers: {error}"))?;
        let mut errors = Vec::new();
        // In a container with a read-only root, /dev/shm may be all that can be written.
        for parent in [std::env::temp_dir(), "/tmp".into(), "/dev/shm".into()] {
            let path = parent.join(format!("tariffgate-demo-{random:016x}"));
            match DirBuilder::new().mode(0o700).create(&path) {
                Ok(()) => return Ok(Self(path)),
                Err(error) => errors.push(format!("{}: {error}", parent.display())),
            }
        }
        Err(format!(
            "cannot make a folder for the records ({}); set TMPDIR",
            errors.join("; ")
        ))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        if let Err(error) = std::fs::remove_dir_all(&self.0) {
            let _ = writeln!(
                io::stderr(),
                "note: cannot remove {}: {error}",
                self.0.display()
            );
        }
    }
}

/// Octets that one side writes and another looks at.
#[derive(Clone, Default)]
pub struct Tape(Arc<Mutex<Vec<u8>>>);

impl Tape {
    pub fn so_far(&self) -> Vec<u8> {
        self.0.lock().clone()
    }
}

impl Write for Tape {
    fn write(&mut self, octets: &[u8]) -> io::Result<usize> {
        self.0.lock().write(octets)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
