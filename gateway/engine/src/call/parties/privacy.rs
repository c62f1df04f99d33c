//! The ways in which an INVITE asks for a number to be withheld. Any one of them is enough.

use tariffgate_sip::{Message, NameAddr, parameter};

/// What switches put into From in place of a withheld number or name.
const NOBODY: [&str; 4] = ["anonymous", "private", "restricted", "withheld"];

pub fn withholds_caller(invite: &Message) -> bool {
    let remote_party = ["Remote-Party-ID", "RPID-Privacy"].map(|name| invite.headers(name));
    let mut remote_party = remote_party.into_iter().flatten();
    asks_for(invite, &["id", "user", "header"])
        || is_from_nobody(invite)
        || remote_party.any(|value| {
            let privacy = parameter(value, "privacy").or_else(|| parameter(value, "rpi-privacy"));
            is_of_caller(parameter(value, "party").as_deref())
                && privacy.is_some_and(|it| is_on(&it))
        })
}

/// Whether a Remote-Party-ID with this `party` speaks of the caller.
pub fn is_of_caller(party: Option<&str>) -> bool {
    party.is_none_or(|party| party.eq_ignore_ascii_case("calling"))
}

pub fn withholds_diversions(invite: &Message) -> bool {
    asks_for(invite, &["history", "header", "session"])
}

/// Whether an entry of Diversion or History-Info is private. History-Info says so in a Privacy
/// header that is escaped in the URI (RFC 7044 10.1.1).
pub fn withholds_entry(entry: &NameAddr<'_>) -> bool {
    let uri = entry.uri_text().to_ascii_lowercase().replace("%3d", "=");
    let mut escaped = uri.split("privacy=").skip(1);
    entry.parameter("privacy").is_some_and(|it| is_on(&it))
        || escaped.any(|rest| rest.split('&').next().is_some_and(is_on))
}

fn is_on(privacy: &str) -> bool {
    !is_among(privacy, &["off", "off-network", "none"])
}

fn is_from_nobody(invite: &Message) -> bool {
    let name = invite.header("From").and_then(|from| from.split_once('<'));
    let uri = invite.address("From").and_then(|from| from.uri());
    name.is_some_and(|(name, _)| is_among(name.trim().trim_matches('"'), &NOBODY))
        || uri.is_some_and(|uri| {
            uri.host.eq_ignore_ascii_case("anonymous.invalid")
                || uri.user().is_some_and(|user| is_among(&user, &NOBODY))
        })
}

/// Whether the Privacy header has one of these values (RFC 3323 4.2).
fn asks_for(invite: &Message, kinds: &[&str]) -> bool {
    let mut asked = invite.headers("Privacy").flat_map(|value| value.split(';'));
    asked.any(|asked| is_among(asked, kinds))
}

fn is_among(word: &str, words: &[&str]) -> bool {
    words.iter().any(|it| word.trim().eq_ignore_ascii_case(it))
}
