//! A key press in the body of an INFO.

use tariffgate_sip::Part;

/// `Signal=5` and `Duration=160`, each on a line.
const RELAY: &str = "application/dtmf-relay";
/// The key alone.
const PLAIN: &str = "application/dtmf";
const MAX_BODY: usize = 256;
/// In the order of their event codes (RFC 4733), by which some phones name them.
const KEYS: &str = "0123456789*#ABCD";

/// One of the sixteen DTMF keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Digit(char);

impl Digit {
    /// Whether a body has a media type that carries one.
    pub(crate) fn is_in(part: &Part) -> bool {
        part.is(RELAY) || part.is(PLAIN)
    }

    /// The key that such a body names.
    pub fn read(part: &Part) -> Option<Self> {
        let text = str::from_utf8(&part.body)
            .ok()
            .filter(|it| it.len() <= MAX_BODY)?;
        let key = match part.is(RELAY) {
            false => text.trim(),
            true => text.lines().find_map(|line| {
                let (name, value) = line.split_once('=')?;
                name.trim()
                    .eq_ignore_ascii_case("Signal")
                    .then(|| value.trim())
            })?,
        };
        let named = || {
            KEYS.chars()
                .find(|it| key.eq_ignore_ascii_case(it.encode_utf8(&mut [0; 4])))
        };
        let coded = key.parse().ok().and_then(|code| KEYS.chars().nth(code));
        coded.or_else(named).map(Self)
    }

    pub(super) fn symbol(self) -> char {
        self.0
    }
}
