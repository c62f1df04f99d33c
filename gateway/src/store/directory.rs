//! The records directory: its files' names and modes, and appending to them.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::Timestamp;
use tariffgate_engine::records::RecordSettings;

use super::StoreError;

/// The ending of a record file that is still written to, or that recovery still needs.
pub const OPEN_ENDING: &str = ".open.jsonl";
pub const JOURNAL_ENDING: &str = ".journal";

/// The two operations that fail on a full or broken disk. Tests put in their own.
pub trait Disk: Send + Sync {
    /// Writes all of `bytes` at `offset`. On an error, any part may have been written.
    fn write(&self, file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
        file.write_all_at(bytes, offset)
    }

    /// Forces the file's data to disk.
    fn sync(&self, file: &File) -> io::Result<()> {
        file.sync_data()
    }
}

pub struct SystemDisk;

impl Disk for SystemDisk {}

/// A records directory, locked for this process.
pub struct Directory {
    pub settings: RecordSettings,
    pub records: PathBuf,
    pub journal: PathBuf,
    pub disk: Arc<dyn Disk>,
    file_mode: u32,
    /// Holds the last moment known. It is rewritten in place, and carries the lock.
    heartbeat: File,
}

impl Directory {
    pub fn lock(settings: &RecordSettings, disk: Arc<dyn Disk>) -> Result<Self, StoreError> {
        let (file_mode, folder_mode) = match settings.group_readable {
            true => (0o640, 0o750),
            false => (0o600, 0o700),
        };
        let records = settings.directory.clone();
        let journal = records.join("journal");
        for folder in [&records, &journal] {
            // A directory that the operator made keeps the mode that they gave it.
            if !folder.is_dir() {
                DirBuilder::new()
                    .recursive(true)
                    .mode(folder_mode)
                    .create(folder)
                    .and_then(|()| fs::set_permissions(folder, Permissions::from_mode(folder_mode)))
                    .map_err(StoreError::at(folder))?;
            }
        }
        let path = journal.join("heartbeat");
        let heartbeat = OpenOptions::new()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .mode(file_mode)
            .open(&path)
            .map_err(StoreError::at(&path))?;
        match heartbeat.try_lock() {
            Ok(()) => Ok(Self {
                settings: settings.clone(),
                records,
                journal,
                disk,
                file_mode,
                heartbeat,
            }),
            Err(TryLockError::WouldBlock) => Err(StoreError::Locked(records)),
            Err(TryLockError::Error(error)) => Err(StoreError::at(&path)(error)),
        }
    }

    pub fn last_heartbeat(&self) -> Option<Timestamp> {
        let mut text = [0; 64];
        let length = self.heartbeat.read_at(&mut text, 0).ok()?;
        let text = str::from_utf8(text.get(..length)?).ok()?;
        text.trim().parse().ok()
    }

    pub fn beat(&self, now: Timestamp) -> io::Result<()> {
        let text = format!("{now:.3}\n");
        self.disk.write(&self.heartbeat, text.as_bytes(), 0)?;
        self.disk.sync(&self.heartbeat)
    }

    /// Creates a file that does not yet exist.
    pub fn create(&self, path: PathBuf) -> io::Result<LineFile> {
        let file = OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(self.file_mode)
            .open(&path)?;
        // The umask must not take the group's right away. Some file systems have no modes.
        let _ = file.set_permissions(Permissions::from_mode(self.file_mode));
        Ok(LineFile {
            disk: self.disk.clone(),
            file: Arc::new(file),
            path,
            length: 0,
            torn: false,
        })
    }

    /// Creates a record file. Its name is not used again, even after the file has been collected.
    pub fn create_records(&self, now: Timestamp) -> io::Result<LineFile> {
        let time = now.strftime("%Y%m%dT%H%M%SZ");
        let name = format!("calls-{time}-{:08x}{OPEN_ENDING}", fastrand::u32(..));
        self.create(self.records.join(name))
    }

    /// A partition's journal is the files with its number, in order. Part 0 is the compacted one.
    pub fn journal_part(&self, partition: usize, part: u64) -> PathBuf {
        self.journal
            .join(format!("{partition}-{part:010}{JOURNAL_ENDING}"))
    }
}

/// The files in `folder` with this ending, in the order of their names.
pub fn list(folder: &Path, ending: &str) -> io::Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.to_string_lossy().ends_with(ending) {
            paths.push(path);
        }
    }
    paths.sort();
    Ok(paths)
}

/// Forces the names in `folder` to disk.
pub fn sync_names(folder: &Path) -> io::Result<()> {
    File::open(folder)?.sync_all()
}

/// The final name of a record file that has an open name.
pub fn completed_name(path: &Path) -> PathBuf {
    path.with_extension("").with_extension("jsonl")
}

/// Gives a record file its final name, or removes it if it is empty.
pub fn complete(path: &Path) -> io::Result<()> {
    let outcome = fs::metadata(path).and_then(|metadata| match metadata.len() {
        0 => fs::remove_file(path),
        _ => fs::rename(path, completed_name(path)),
    });
    match outcome {
        // Somebody has collected it early.
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        outcome => outcome,
    }
}

/// A file that grows by whole lines or not at all.
pub struct LineFile {
    disk: Arc<dyn Disk>,
    pub file: Arc<File>,
    pub path: PathBuf,
    pub length: u64,
    /// Whether there are octets beyond `length` that could not yet be cut off.
    torn: bool,
}

impl LineFile {
    pub fn append(&mut self, lines: &[u8]) -> io::Result<()> {
        self.mend()?;
        if let Err(error) = self.disk.write(&self.file, lines, self.length) {
            self.torn = true;
            // The write's error is the one to report. The next append tries again.
            let _ = self.mend();
            return Err(error);
        }
        self.length += lines.len() as u64;
        Ok(())
    }

    /// Checks that there is room for `octets` more. A crash in between leaves a torn last line.
    pub fn probe(&mut self, octets: usize) -> io::Result<()> {
        let length = self.length;
        self.append(&vec![b' '; octets])?;
        (self.length, self.torn) = (length, true);
        self.mend()
    }

    /// Forces its whole lines to disk.
    pub fn sync(&mut self) -> io::Result<()> {
        self.mend()?;
        self.disk.sync(&self.file)
    }

    /// Whether its path has stopped naming it, because somebody moved or removed it.
    pub fn is_displaced(&self) -> bool {
        match (self.file.metadata(), fs::metadata(&self.path)) {
            (Ok(open), Ok(named)) => (open.dev(), open.ino()) != (named.dev(), named.ino()),
            _ => true,
        }
    }

    fn mend(&mut self) -> io::Result<()> {
        if self.torn {
            self.file.set_len(self.length)?;
            self.torn = false;
        }
        Ok(())
    }
}

impl Drop for Directory {
    /// Closing the file is not enough while a child process that is starting shares it.
    fn drop(&mut self) {
        let _ = self.heartbeat.unlock();
    }
}
