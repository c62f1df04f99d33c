//! MGCP's text (RFC 3435 clause 3).

/// The largest transaction identifier (clause 3.2.1.2).
pub const MAX_TRANSACTION: u32 = 999_999_999;

/// A command or a response from the media gateway.
pub struct Message<'a> {
    pub first: First<'a>,
    pub transaction: u32,
    parameters: &'a str,
    pub sdp: &'a str,
}

/// What the first line says.
pub enum First<'a> {
    Command { verb: &'a str, endpoint: &'a str },
    Response { code: u16, comment: &'a str },
}

/// The text before the first line that holds only `mark`, and the text after that line.
fn split_at_line<'a>(text: &'a str, mark: &str) -> (&'a str, &'a str) {
    let mut offset = 0;
    for line in text.split_inclusive('\n') {
        if line.trim() == mark {
            return (&text[..offset], &text[offset + line.len()..]);
        }
        offset += line.len();
    }
    (text, "")
}

fn word(text: &str) -> (&str, &str) {
    let text = text.trim();
    text.split_once([' ', '\t']).unwrap_or((text, ""))
}

/// The messages piggy-backed in one datagram (clause 3.5.5); `None` for each unreadable one.
pub fn messages(mut datagram: &str) -> impl Iterator<Item = Option<Message<'_>>> {
    std::iter::from_fn(move || {
        if datagram.trim_start().is_empty() {
            return None;
        }
        let (text, rest) = split_at_line(datagram, ".");
        datagram = rest;
        Some(Message::parse(text))
    })
}

impl<'a> Message<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let (head, sdp) = split_at_line(text.trim_start(), "");
        let (line, parameters) = head.split_once('\n').unwrap_or((head, ""));
        let (verb, rest) = word(line);
        let (transaction, rest) = word(rest);
        let first = match verb.parse() {
            Ok(code) if verb.len() == 3 => First::Response {
                code,
                comment: rest.trim(),
            },
            Err(_) if verb.len() == 4 => First::Command {
                verb,
                endpoint: word(rest).0,
            },
            _ => return None,
        };
        Some(Self {
            first,
            transaction: transaction.parse().ok()?,
            parameters,
            sdp,
        })
    }

    pub fn parameter(&self, code: &str) -> Option<&'a str> {
        self.parameters
            .lines()
            .filter_map(|line| line.split_once(':'))
            .find(|(name, _)| name.trim().eq_ignore_ascii_case(code))
            .map(|(_, value)| value.trim())
    }

    /// The connection identifier, if it can safely be written back.
    pub fn connection(&self) -> Option<&'a str> {
        self.parameter("I").filter(|id| {
            (1..=32).contains(&id.len()) && id.bytes().all(|b| b.is_ascii_alphanumeric())
        })
    }
}
