//! The bearer token that control over TCP needs.

use std::hint::black_box;
use std::path::Path;

use axum::http::{HeaderMap, header};
use tariffgate_engine::settings::AdminSettings;

use crate::failure::Failure;
use crate::input;

const LENGTH: std::ops::RangeInclusive<usize> = 16..=1024;
const MAX_FILE: usize = 4096;

/// A secret. No error or log line shows it.
pub struct Token(String);

impl Token {
    /// Takes the text without the white space around it.
    pub fn new(text: &str) -> Result<Self, &'static str> {
        let text = text.trim();
        match LENGTH.contains(&text.len()) && text.bytes().all(|c| c.is_ascii_graphic()) {
            true => Ok(Self(text.to_owned())),
            false => Err("a token is 16 to 1024 ASCII characters without spaces; \
                          `openssl rand -hex 32` makes one"),
        }
    }

    /// Reads a file that holds only the token.
    pub fn read(file: &Path) -> Result<Self, String> {
        let octets = input::read(Some(file), MAX_FILE).map_err(|error| error.to_string())?;
        Self::new(&input::text(&octets)).map_err(|why| format!("{}: {why}", file.display()))
    }

    /// The token that the settings name, if they name one.
    pub fn of(settings: &AdminSettings) -> Result<Option<Self>, Failure> {
        match (&settings.token, &settings.token_file) {
            (None, None) => return Ok(None),
            (Some(text), None) => Self::new(text).map_err(|why| format!("admin.token: {why}")),
            (None, Some(file)) => {
                Self::read(file).map_err(|why| format!("admin.token_file: {why}"))
            }
            (Some(_), Some(_)) => Err("admin: give token or token_file, not both".to_owned()),
        }
        .map(Some)
        .map_err(Failure::Usage)
    }

    /// The value of the Authorization header that presents it.
    pub fn credentials(&self) -> String {
        format!("Bearer {}", self.0)
    }

    /// The time that this takes does not depend on how much of the token was right.
    pub(super) fn is_in(&self, headers: &HeaderMap) -> bool {
        let given = (headers.get(header::AUTHORIZATION))
            .and_then(|value| value.to_str().ok()?.split_once(' '))
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
            .map_or("", |(_, given)| given.trim());
        let pairs = given.bytes().zip(self.0.bytes().cycle());
        let difference = pairs.fold(given.len() ^ self.0.len(), |difference, (given, own)| {
            black_box(difference | usize::from(given ^ own))
        });
        difference == 0
    }
}
