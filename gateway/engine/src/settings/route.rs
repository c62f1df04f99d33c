//! `[[route]]`.

use serde::Deserialize;

/// Where calls to one prefix go.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RouteSettings {
    /// The beginning of the called number. The longest match wins.
    #[serde(default)]
    pub prefix: String,
    /// The peers or trunks whose calls it is for; all, if empty.
    #[serde(default)]
    pub from: Vec<String>,
    /// Trunks (for calls from SIP) or peers (for calls from ISUP), in order of preference.
    pub to: Vec<String>,
    /// Whether calls take turns among `to`.
    #[serde(default)]
    pub share: bool,
    /// What takes the place of `prefix` in the called number.
    pub replace: Option<String>,
    /// A beginning of a calling or diverting number, which `calling_replace` takes the place of.
    #[serde(default)]
    pub calling_prefix: String,
    /// What takes the place of `calling_prefix`.
    pub calling_replace: Option<String>,
}
