//! A stream of lines, in bounded memory.

use std::borrow::Cow;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Decoder, UTF_8};

use super::text::{SNIFFED, is_blank, narrow, sniff};
use crate::failure::Failure;

/// How much is asked of the input at once.
const CHUNK: usize = 64 * 1024;

/// A line that is over the limit. It has been skipped, and the next can be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the line is too long: found more than {limit} bytes; allowed: at most {} KiB", limit / 1024)]
pub struct LineTooLong {
    limit: usize,
}

/// One line of input.
#[derive(Debug)]
pub struct Line<'a> {
    /// Its number, from 1.
    pub number: u64,
    /// Its text, without the line end. A line with nothing visible on it is empty.
    pub text: Result<Cow<'a, str>, LineTooLong>,
}

/// Lines that end in LF, CRLF or CR, in the encodings of `input::text`.
pub struct Lines {
    reader: Box<dyn Read>,
    name: String,
    limit: usize,
    /// The last read, as it came.
    chunk: Box<[u8]>,
    /// Turns UTF-16 into UTF-8.
    wide: Option<Decoder>,
    buffer: Vec<u8>,
    /// Where the next line starts in the buffer, and how far it has been searched for its end.
    start: usize,
    searched: usize,
    /// The last line ended in CR, so an LF that comes next belongs to it.
    after_cr: bool,
    ended: bool,
    number: u64,
}

impl Lines {
    /// Opens a file, or standard input for no path or `-`, with `limit` bytes for a line.
    pub fn open(path: Option<&Path>, limit: usize) -> Result<Self, Failure> {
        let (reader, name) = super::file::open(path)?;
        Self::new(reader, &name, limit)
    }

    /// Reads lines from `reader`, which errors call `name`.
    pub fn new(reader: impl Read + 'static, name: &str, limit: usize) -> Result<Self, Failure> {
        let mut lines = Self {
            reader: Box::new(reader),
            name: name.to_owned(),
            limit,
            chunk: vec![0; CHUNK].into(),
            wide: None,
            buffer: Vec::new(),
            start: 0,
            searched: 0,
            after_cr: false,
            ended: false,
            number: 0,
        };
        // A short first line from a terminal or a pipe must not wait for a second.
        let is_whole_line =
            |bytes: &[u8]| bytes.len() > 1 && bytes.ends_with(b"\n") && !bytes.contains(&0);
        while lines.buffer.len() < SNIFFED && !lines.ended && !is_whole_line(&lines.buffer) {
            lines.fill()?;
        }
        let (encoding, mark) = sniff(&lines.buffer);
        lines.buffer.drain(..mark);
        if encoding != UTF_8 {
            let first = std::mem::take(&mut lines.buffer);
            let mut decoder = encoding.new_decoder_without_bom_handling();
            transcode(&mut decoder, &first, lines.ended, &mut lines.buffer);
            lines.wide = Some(decoder);
        }
        Ok(lines)
    }

    /// Whether [`Self::next_line`] may have to wait for input: the time to flush any output.
    pub fn may_wait(&mut self) -> bool {
        !self.ended && self.find_end().is_none()
    }

    /// The next line, or `None` at the end of the input.
    pub fn next_line(&mut self) -> Result<Option<Line<'_>>, Failure> {
        let mut too_long = false;
        let end = loop {
            match self.find_end() {
                Some(end) => break end,
                None if self.ended && self.start == self.buffer.len() && !too_long => {
                    return Ok(None);
                }
                None if self.ended => break self.buffer.len(),
                None => {}
            }
            if self.buffer.len() - self.start > self.limit {
                too_long = true;
                self.start = self.buffer.len();
            }
            self.buffer.drain(..self.start);
            (self.start, self.searched) = (0, self.buffer.len());
            self.fill()?;
        };
        let bytes = self.buffer.get(self.start..end).unwrap_or_default();
        self.after_cr = self.buffer.get(end) == Some(&b'\r');
        self.start = self.buffer.len().min(end + 1);
        self.searched = self.start;
        self.number += 1;
        let text = if too_long || bytes.len() > self.limit {
            Err(LineTooLong { limit: self.limit })
        } else {
            // Files that were joined with `cat` have a byte-order mark in the middle.
            let text = narrow(bytes.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(bytes));
            let is_empty = text.chars().all(is_blank);
            Ok(if is_empty { Cow::Borrowed("") } else { text })
        };
        Ok(Some(Line {
            number: self.number,
            text,
        }))
    }

    /// The end of the next line, if it is in the buffer. No byte is searched twice.
    fn find_end(&mut self) -> Option<usize> {
        if self.after_cr {
            self.start += usize::from(*self.buffer.get(self.start)? == b'\n');
            (self.searched, self.after_cr) = (self.start, false);
        }
        let found = memchr::memchr2(b'\n', b'\r', self.buffer.get(self.searched..)?);
        self.searched = found.map_or(self.buffer.len(), |at| self.searched + at);
        found.map(|_| self.searched)
    }

    fn fill(&mut self) -> Result<(), Failure> {
        let count = loop {
            match self.reader.read(&mut self.chunk) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                other => break other.map_err(|error| Failure::unreadable(&self.name, error))?,
            }
        };
        self.ended = count == 0;
        let bytes = self.chunk.get(..count).unwrap_or_default();
        match &mut self.wide {
            Some(decoder) => transcode(decoder, bytes, self.ended, &mut self.buffer),
            None => self.buffer.extend_from_slice(bytes),
        }
        Ok(())
    }
}

/// Broken UTF-16 becomes U+FFFD, which no format of ours takes in a value.
fn transcode(decoder: &mut Decoder, bytes: &[u8], last: bool, out: &mut Vec<u8>) {
    let mut text = String::with_capacity(decoder.max_utf8_buffer_length(bytes.len()).unwrap_or(0));
    let _ = decoder.decode_to_string(bytes, &mut text, last);
    out.extend_from_slice(text.as_bytes());
}
