//! The terminating operator's identifier in P-Charging-Vector (RFC 7315 section 4.6).

use tariffgate_sip::{Message, parameter, quote};

const TERM_IOI: &str = "term-ioi";
/// Longer than any domain name.
const MAX_IOI: usize = 256;

/// The operator that a callee has named, if it has.
#[derive(Clone, Default)]
pub struct TermIoi(Option<Box<str>>);

impl TermIoi {
    /// `None` if the response names none.
    pub fn of(response: &Message) -> Option<Self> {
        let ioi = parameter(response.header("P-Charging-Vector")?, TERM_IOI)?;
        ((1..=MAX_IOI).contains(&ioi.len())).then(|| Self(Some(ioi.into())))
    }

    /// `vector` with this operator in the place of its own. `None` if that changes nothing.
    pub fn put_in(&self, vector: &str) -> Option<String> {
        if parameter(vector, TERM_IOI).as_deref() == self.0.as_deref() {
            return None;
        }
        let (mut is_quoted, mut is_escaped) = (false, false);
        let parameters = vector.split(|it| {
            is_quoted ^= it == '"' && !is_escaped;
            is_escaped = it == '\\' && !is_escaped;
            it == ';' && !is_quoted
        });
        let own = (self.0.as_ref()).map(|ioi| format!("{TERM_IOI}={}", quote(ioi)));
        let kept = parameters.filter(|it| parameter(it, TERM_IOI).is_none());
        Some(kept.chain(own.as_deref()).collect::<Vec<_>>().join(";"))
    }
}
