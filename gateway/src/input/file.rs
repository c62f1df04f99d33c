//! FILE, or standard input.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::Path;

use crate::console::note;
use crate::failure::Failure;

/// Opens an input, and gives its name for errors. No path, or `-`, is standard input.
pub(super) fn open(path: Option<&Path>) -> Result<(Box<dyn Read>, String), Failure> {
    let Some(path) = path.filter(|path| *path != Path::new("-")) else {
        if path.is_none() && io::stdin().is_terminal() {
            note("reading standard input; end it with Ctrl-D");
        }
        return Ok((Box::new(io::stdin()), "standard input".to_owned()));
    };
    let name = path.display().to_string();
    let file = File::open(path).map_err(|error| Failure::unreadable(&name, error))?;
    Ok((Box::new(file), name))
}

/// Reads a whole file, or standard input for no path or `-`. More than `limit` bytes are refused
/// without being read.
pub fn read(path: Option<&Path>, limit: usize) -> Result<Vec<u8>, Failure> {
    let (reader, name) = open(path)?;
    let (mut reader, mut bytes) = (reader.take((limit as u64).saturating_add(1)), Vec::new());
    (reader.read_to_end(&mut bytes)).map_err(|error| Failure::unreadable(&name, error))?;
    if bytes.len() > limit {
        return Err(Failure::refused(format_args!(
            "{name} is too large: found more than {limit} bytes; allowed: at most {} KiB",
            limit / 1024
        )));
    }
    Ok(bytes)
}
