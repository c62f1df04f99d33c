//! Where the demo keeps its settings and records while it runs.

use std::fs::DirBuilder;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use crate::console::note;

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
            note(format_args!("cannot remove {}: {error}", self.0.display()));
        }
    }
}
