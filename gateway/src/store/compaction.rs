//! Keeping a partition's journal in proportion to its open calls.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use rustc_hash::FxHashSet;

use super::directory::{self, Directory, LineFile};
use super::lines::{self, HEADER, Line};
use super::partition::Partition;

/// A journal part is compacted at this size, or at that of the compacted part if that is more,
/// so that the work stays in proportion to what is written.
const THRESHOLD: u64 = 2 << 20;
const CHUNK: usize = 256 * 1024;

pub struct Compaction {
    partition: usize,
    /// The number of the part that the partition writes to.
    part: u64,
    compacted_length: u64,
    /// The part that the partition has left, until it has been merged into part 0.
    sealed: Option<PathBuf>,
}

/// Creates a journal file with its header, in place of any that a failed attempt left.
fn start(directory: &Directory, path: PathBuf) -> io::Result<LineFile> {
    if path.exists() {
        fs::remove_file(&path)?;
    }
    let mut file = directory.create(path)?;
    file.append(HEADER)?;
    Ok(file)
}

impl Compaction {
    /// Starts an empty journal for a partition.
    pub fn start(directory: &Directory, partition: usize) -> io::Result<(Self, LineFile)> {
        let compaction = Self {
            partition,
            part: 1,
            compacted_length: 0,
            sealed: None,
        };
        let journal = start(directory, directory.journal_part(partition, 1))?;
        Ok((compaction, journal))
    }

    /// Compacts the journal if it is due. Calls are held up only while one file takes the place
    /// of another in memory. `syncing` is held by whoever forces the partition to disk.
    pub fn run(
        &mut self,
        directory: &Directory,
        partition: &Partition,
        syncing: &Mutex<()>,
    ) -> io::Result<()> {
        let length = partition.state.lock().journal.length;
        if self.sealed.is_none() && length >= THRESHOLD.max(self.compacted_length) {
            let path = directory.journal_part(self.partition, self.part + 1);
            let next = start(directory, path)?;
            directory::sync_names(&directory.journal)?;
            // A sync of the new part must not be taken to cover what is still in the old one.
            let _syncing = syncing.lock();
            let mut old = std::mem::replace(&mut partition.state.lock().journal, next);
            self.part += 1;
            self.sealed = Some(old.path.clone());
            old.sync()?;
        }
        let Some(sealed) = &self.sealed else {
            return Ok(());
        };
        let compacted = directory.journal_part(self.partition, 0);
        let draft = compacted.with_extension("draft");
        let merged = merge(directory, &compacted, sealed, draft.clone());
        if merged.is_err() {
            // It may be what fills the disk.
            let _ = fs::remove_file(&draft);
        }
        self.compacted_length = merged?;
        // A crash between these steps leaves some entries twice, which recovery allows for.
        fs::rename(&draft, &compacted)?;
        directory::sync_names(&directory.journal)?;
        fs::remove_file(sealed)?;
        self.sealed = None;
        Ok(())
    }
}

/// As [`lines::read`], but a worker that shares the core waits for a fraction of a millisecond, and
/// not for a whole time slice.
fn read_in_turns(path: &Path, mut each: impl FnMut(&[u8]) -> io::Result<()>) -> io::Result<u64> {
    let mut octets = 0;
    lines::read(path, |line| {
        octets += line.len();
        if octets >= CHUNK {
            octets = 0;
            std::thread::yield_now();
        }
        each(line)
    })
}

/// Writes the entries of the calls that are still open to `draft`, and gives its length.
fn merge(
    directory: &Directory,
    compacted: &Path,
    sealed: &Path,
    draft: PathBuf,
) -> io::Result<u64> {
    let mut closed = FxHashSet::default();
    read_in_turns(sealed, |line| {
        if line.starts_with(b"{\"closed\"")
            && let Line::Closed(calls) = Line::parse(line)?
        {
            closed.extend(calls);
        }
        Ok(())
    })?;
    let mut draft = start(directory, draft)?;
    let mut chunk = Vec::new();
    let earlier = compacted.try_exists()?.then_some(compacted);
    for path in earlier.into_iter().chain([sealed]) {
        read_in_turns(path, |line| {
            if lines::call_of(line).is_some_and(|call| !closed.contains(&call)) {
                chunk.extend_from_slice(line);
            }
            if chunk.len() >= CHUNK {
                draft.append(&chunk)?;
                chunk.clear();
            }
            Ok(())
        })?;
    }
    draft.append(&chunk)?;
    draft.sync()?;
    Ok(draft.length)
}
