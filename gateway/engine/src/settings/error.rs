//! What is wrong with a settings file, on which line, and the likely fix.

use std::fmt;
use std::ops::Range;

use toml::de::{DeTable, DeValue};

/// A fault in settings that have been read, named by its path: `sip.peer[0].address`.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{path}: {text}")]
pub struct InvalidSetting {
    /// The setting, or the table that lacks one.
    pub path: String,
    /// What is wrong, and what to do.
    pub text: String,
}

impl InvalidSetting {
    pub(crate) fn new(path: impl Into<String>, text: impl fmt::Display) -> Self {
        Self {
            path: path.into(),
            text: text.to_string(),
        }
    }

    /// A fault whose text may begin with the setting's name, as `sync_interval_ms: ...` does.
    pub(crate) fn within(table: &str, text: impl fmt::Display) -> Self {
        let text = text.to_string();
        let is_name = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || "._".contains(c);
        match text.split_once(": ") {
            Some((name, rest)) if name.chars().all(is_name) => {
                let inner = name.strip_prefix(table).unwrap_or(name);
                Self::new(format!("{table}.{}", inner.trim_start_matches('.')), rest)
            }
            _ => Self::new(table, text),
        }
    }
}

/// A fault with its place in the file.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct ConfigError {
    /// The line's number and text.
    line: Option<(usize, String)>,
    text: String,
}

impl ConfigError {
    pub(super) fn of_syntax(file: &str, error: &toml::de::Error) -> Self {
        let mut text = error.message().trim().to_owned();
        // serde writes: unknown field `x`, expected one of `a`, `b`
        if text.starts_with("unknown ") {
            let mut quoted = text.split('`').skip(1).step_by(2);
            if let Some(name) = quoted.next().and_then(|found| nearest(found, quoted)) {
                text = format!("{text}; did you mean `{name}`?");
            }
        } else if DeTable::parse(file).is_err()
            && error.span().is_some_and(|at| is_bare_value(file, at.start))
        {
            text.push_str("; if the value is text, put it in double quotes");
        } else if text.starts_with("string values must be quoted") {
            text.push_str("; put the value in double quotes");
        }
        Self::at(file, error.span(), text)
    }

    /// Finds the line of an invalid setting, or else of the nearest table around it.
    pub(crate) fn locate(file: &str, invalid: &InvalidSetting) -> Self {
        let mut span = None;
        if let Ok(root) = DeTable::parse(file) {
            let root = DeValue::Table(root.into_inner());
            let mut value = &root;
            for step in invalid.path.split(['.', '[']) {
                let index = step.strip_suffix(']').and_then(|n| n.parse::<usize>().ok());
                let inner = match index {
                    Some(index) => value.get(index),
                    None => value.get(step),
                };
                let Some(inner) = inner else { break };
                (span, value) = (Some(inner.span()), inner.get_ref());
            }
        }
        Self::at(file, span, invalid.to_string())
    }

    fn at(file: &str, span: Option<Range<usize>>, text: String) -> Self {
        let line = span.and_then(|span| {
            let index = file.get(..span.start)?.matches('\n').count();
            Some((index + 1, file.lines().nth(index)?.trim_end().to_owned()))
        });
        Self { line, text }
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.line {
            // The line itself could end up in a log.
            Some((number, line)) if line.contains("token") => {
                write!(f, "line {number}: {}", self.text)
            }
            Some((number, line)) => write!(f, "line {number}: {}\n    {line}", self.text),
            None => f.write_str(&self.text),
        }
    }
}

/// Whether `at` is in a value without quotes. The parser takes `ims` for a misspelt `inf`, and
/// `1-30` for a date.
fn is_bare_value(file: &str, at: usize) -> bool {
    let Some((before, after)) = file.split_at_checked(at) else {
        return false;
    };
    let line = before.rsplit('\n').next().unwrap_or_default();
    line.split_once('=').is_some_and(|(_, value)| {
        let first = value.trim_start().chars().chain(after.chars()).next();
        first.is_some_and(|first| first.is_alphanumeric() || first == '+')
    })
}

/// The name that `found` is most likely a misspelling of.
pub fn nearest<'a>(found: &str, names: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let found = found.to_lowercase();
    names
        .into_iter()
        .map(|name| (strsim::jaro_winkler(&found, name), name))
        .filter(|(likeness, _)| *likeness > 0.8)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, name)| name)
}
