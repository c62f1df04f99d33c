//! Reading records back, as the daemon wrote them or as `jq` passes them on.

use std::collections::HashMap;
use std::iter::Peekable;
use std::path::Path;

use serde::Deserialize;
use serde::de::IgnoredAny;
use tariffgate_engine::records::{Record, VERSION};

use crate::failure::Failure;
use crate::input::Lines;

/// More than the record of a call at all of its limits.
const MAX_OBJECT: usize = 16 << 20;

/// The text of one JSON object.
pub struct Object {
    /// The line on which it starts.
    pub line: u64,
    text: Result<String, String>,
}

/// JSON objects, each on one line or indented over several.
pub type Objects = Peekable<Reader>;

pub struct Reader(Lines);

/// Opens a file, or standard input for no path or `-`.
pub fn objects(path: Option<&Path>) -> Result<Objects, Failure> {
    Ok(Reader(Lines::open(path, MAX_OBJECT)?).peekable())
}

impl Iterator for Reader {
    type Item = Result<Object, Failure>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read().transpose()
    }
}

impl Reader {
    fn read(&mut self) -> Result<Option<Object>, Failure> {
        let mut indented: Option<(u64, String)> = None;
        while let Some(next) = self.0.next_line()? {
            let (line, text) = match (next.text, &mut indented) {
                (Err(error), _) => (next.number, Err(error.to_string())),
                (Ok(text), None) if text.is_empty() => continue,
                (Ok(text), None) if text.trim_end() == "{" => {
                    indented = Some((next.number, text.into_owned()));
                    continue;
                }
                (Ok(text), None) => (next.number, Ok(text.into_owned())),
                (Ok(text), Some((_, whole))) => {
                    whole.push('\n');
                    whole.push_str(&text);
                    if text.starts_with('}') || whole.len() > MAX_OBJECT {
                        break;
                    }
                    continue;
                }
            };
            return Ok(Some(Object { line, text }));
        }
        Ok(indented.map(|(line, text)| Object {
            line,
            text: Ok(text),
        }))
    }
}

#[derive(Deserialize)]
struct Versioned {
    version: u32,
}

impl Object {
    /// Reads it as a `T`. An error begins with the line and the column.
    pub fn parse<'a, T: Deserialize<'a>>(&'a self) -> Result<T, String> {
        let text = self.text.as_ref().map_err(|error| self.error(error))?;
        if !text.trim_start().starts_with('{') {
            let start: String = text.trim().chars().take(20).collect();
            return Err(self.error(format_args!(
                "found {start:?}; allowed: one JSON object a line"
            )));
        }
        serde_json::from_str(text).map_err(|error| {
            let line = self.line + (error.line() as u64).saturating_sub(1);
            let words = error.to_string();
            let cause = words
                .rsplit_once(" at line ")
                .map_or(&*words, |(cause, _)| cause);
            format!("line {line}, column {}: {cause}", error.column())
        })
    }

    /// An error that begins with the object's line.
    pub fn error(&self, cause: impl std::fmt::Display) -> String {
        format!("line {}: {cause}", self.line)
    }

    /// Whether it is JSON that stops before its end, as a torn line does.
    pub fn is_cut_short(&self) -> bool {
        let parsed = self.text.as_deref().map(serde_json::from_str::<IgnoredAny>);
        matches!(parsed, Ok(Err(error)) if error.is_eof())
    }

    /// Whether it claims to be a record, of whatever version.
    pub fn is_record(&self) -> bool {
        let fields = self.parse::<HashMap<String, IgnoredAny>>();
        fields.is_ok_and(|fields| fields.contains_key("version") && !fields.contains_key("event"))
    }

    /// Reads it as a record.
    pub fn record(&self) -> Result<Record, String> {
        match self.parse::<Record>() {
            Ok(record) if record.version == VERSION => Ok(record),
            parsed => match self.parse::<Versioned>() {
                Ok(Versioned { version }) if version != VERSION => Err(self.error(format_args!(
                    "the record has format version {version}; this release reads version {VERSION}"
                ))),
                _ => parsed,
            },
        }
    }
}
