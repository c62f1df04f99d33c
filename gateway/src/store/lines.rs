//! The lines of a journal file: a header, then entries and marks of closed calls.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use serde::Deserialize;
use tariffgate_engine::records::{Entry, Json, RecordId};

pub const HEADER: &[u8] = b"{\"version\":1}\n";

/// One whole line.
#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Line<'a> {
    /// The header.
    Version(u32),
    #[serde(skip)]
    Entry(Box<Entry<'a>>),
    Closed(Vec<RecordId>),
}

impl Line<'_> {
    pub fn parse(line: &[u8]) -> serde_json::Result<Self> {
        match call_of(line) {
            Some(_) => serde_json::from_slice(line).map(Self::Entry),
            None => serde_json::from_slice(line),
        }
    }
}

/// The call of an entry, read without parsing the rest.
pub fn call_of(line: &[u8]) -> Option<RecordId> {
    let rest = line.strip_prefix(b"{\"call\":\"")?;
    let id = rest.get(..memchr::memchr(b'"', rest)?)?;
    str::from_utf8(id).ok()?.parse().ok()
}

pub fn write_closed(out: &mut Vec<u8>, calls: &[RecordId]) {
    if !calls.is_empty() {
        out.extend_from_slice(b"{\"closed\":");
        // Ids always serialize, and a vector takes any write.
        let _ = calls.write(out);
        out.extend_from_slice(b"}\n");
    }
}

/// Gives each whole line of a file to `each`, with its line feed, and returns their total length.
/// A torn last line is left out: its write never returned, so nothing relied on it.
pub fn read(path: &Path, mut each: impl FnMut(&[u8]) -> io::Result<()>) -> io::Result<u64> {
    let mut reader = BufReader::with_capacity(256 * 1024, File::open(path)?);
    let (mut line, mut length) = (Vec::new(), 0);
    loop {
        line.clear();
        reader.read_until(b'\n', &mut line)?;
        if !line.ends_with(b"\n") {
            return Ok(length);
        }
        length += line.len() as u64;
        each(&line)?;
    }
}
