//! The names of a media gateway's endpoints (RFC 3435 clause 2.1.2).

use serde::Deserialize;
use tariffgate_sip::digits::push_number;

/// The timeslots of an E1 span.
const TIMESLOTS: u16 = 32;

/// How an endpoint's name is made from a trunk and a circuit, such as `ds/e1-{span}/{timeslot}@mgw`.
///
/// The placeholders are `{trunk}`, `{circuit}`, `{circuit_hex}`, `{span}` (circuit / 32) and
/// `{timeslot}` (circuit mod 32). With `$` or `*` in the name, the media gateway chooses.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct EndpointPattern(String);

impl EndpointPattern {
    /// The name for this circuit.
    pub fn name(&self, trunk: &str, circuit: u16) -> String {
        expand(&self.0, trunk, circuit).unwrap_or_default()
    }
}

/// Fills in the placeholders. `None` if one is unknown.
fn expand(pattern: &str, trunk: &str, circuit: u16) -> Option<String> {
    let mut parts = pattern.split('{');
    let mut name = parts.next()?.to_owned();
    for part in parts {
        let (placeholder, rest) = part.split_once('}')?;
        match placeholder {
            "trunk" => name += trunk,
            "circuit" => push_number(&mut name, circuit),
            "circuit_hex" => name += &format!("{circuit:x}"),
            "span" => push_number(&mut name, circuit / TIMESLOTS),
            "timeslot" => push_number(&mut name, circuit % TIMESLOTS),
            _ => return None,
        }
        name += rest;
    }
    Some(name)
}

impl TryFrom<String> for EndpointPattern {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match expand(&text, "trunk", 1) {
            Some(name) if is_valid(&name) => Ok(Self(text)),
            Some(_) => Err(format!(
                "{text:?} is no endpoint name: write name@domain without spaces, \
                 such as \"ds/e1-{{span}}/{{timeslot}}@mgw\""
            )),
            None => Err(format!(
                "unknown placeholder in {text:?}: allowed are {{trunk}}, {{circuit}}, \
                 {{circuit_hex}}, {{span}} and {{timeslot}}"
            )),
        }
    }
}

pub(super) fn is_valid(name: &str) -> bool {
    let part = |text: &str| {
        (1..=255).contains(&text.len())
            && text
                .bytes()
                .all(|b| b.is_ascii_graphic() && !b"@{}".contains(&b))
    };
    name.split_once('@')
        .is_some_and(|(local, domain)| part(local) && part(domain))
}

pub(super) fn is_wildcard(name: &str) -> bool {
    name.contains(['*', '$'])
}

/// Whether `name` is among the endpoints that `set` names with `*` or ranges (clause E.5).
/// Domains are not compared: there is one media gateway, and it may spell its own differently.
pub(super) fn covers(set: &str, name: &str) -> bool {
    fn terms(name: &str) -> std::str::Split<'_, char> {
        name.split('@').next().unwrap_or(name).split('/')
    }
    let mut names = terms(name);
    let mut open_ended = false;
    for term in terms(set) {
        open_ended = term == "*";
        if !names.next().is_some_and(|name| term_covers(term, name)) {
            return false;
        }
    }
    open_ended || names.next().is_none()
}

fn term_covers(term: &str, name: &str) -> bool {
    let in_ranges = || {
        let (prefix, ranges) = term.strip_suffix(']')?.split_once('[')?;
        let (start, digits) = name.split_at_checked(prefix.len())?;
        let number: u32 = digits.parse().ok()?;
        let listed = ranges.split(',').any(|range| {
            let (low, high) = range.split_once('-').unwrap_or((range, range));
            matches!((low.parse(), high.parse()), (Ok(low), Ok(high)) if (low..=high).contains(&number))
        });
        Some(listed && start.eq_ignore_ascii_case(prefix))
    };
    term == "*" || term.eq_ignore_ascii_case(name) || in_ranges() == Some(true)
}
