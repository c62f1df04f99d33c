//! FILE, or standard input.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::path::Path;

use crate::failure::Failure;

/// An open input, with its name for errors.
pub(super) struct Source {
    pub name: String,
    pub reader: Box<dyn Read>,
}

impl Source {
    /// No path, or `-`, is standard input.
    pub fn open(path: Option<&Path>) -> Result<Self, Failure> {
        let Some(path) = path.filter(|path| *path != Path::new("-")) else {
            if path.is_none() && io::stdin().is_terminal() {
                let _ = writeln!(
                    io::stderr(),
                    "note: reading standard input; end it with Ctrl-D"
                );
            }
            return Ok(Self {
                name: "standard input".to_owned(),
                reader: Box::new(io::stdin()),
            });
        };
        let name = path.display().to_string();
        let file = File::open(path).map_err(|error| unreadable(&name, &error))?;
        Ok(Self {
            name,
            reader: Box::new(file),
        })
    }
}

pub(super) fn unreadable(name: &str, error: &io::Error) -> Failure {
    Failure::usage(format_args!("cannot read {name}: {error}"))
}

/// Reads a whole file, or standard input for no path or `-`. More than `limit` bytes are refused
/// without being read.
pub fn read(path: Option<&Path>, limit: usize) -> Result<Vec<u8>, Failure> {
    let Source { name, reader } = Source::open(path)?;
    let mut bytes = Vec::new();
    (reader
        .take((limit as u64).saturating_add(1))
        .read_to_end(&mut bytes))
    .map_err(|error| unreadable(&name, &error))?;
    if bytes.len() > limit {
        return Err(Failure::refused(format_args!(
            "{name} is too large: found more than {limit} bytes; allowed: at most {} KiB",
            limit / 1024
        )));
    }
    Ok(bytes)
}
