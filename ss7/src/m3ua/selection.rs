//! The choice of a link for each message.

use serde::{Deserialize, Serialize};

use super::TrafficMode;

/// A link towards a destination, as [`select_link`] sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Candidate {
    /// Whether it can carry traffic to the destination now.
    pub usable: bool,
    /// How it divides traffic with the others.
    pub mode: TrafficMode,
}

impl Candidate {
    /// A link in this state and mode.
    pub fn new(usable: bool, mode: TrafficMode) -> Self {
        Self { usable, mode }
    }
}

/// The position of the link that carries this SLS, among candidates in order of preference.
///
/// If the first usable link is in override mode, it carries everything. Otherwise the links that
/// are not in override mode share the traffic. Pass the unusable links too: then a failure moves
/// only the failed link's share, and everything else keeps its path and so its order.
pub fn select_link<I>(candidates: I, sls: u8) -> Option<usize>
where
    I: IntoIterator<Item = Candidate, IntoIter: Clone>,
{
    let links = candidates.into_iter().enumerate();
    let (first, link) = links.clone().find(|(_, link)| link.usable)?;
    if link.mode == TrafficMode::Override {
        return Some(first);
    }

    let sharing = links.filter(|(_, link)| link.mode != TrafficMode::Override);
    let (sls, count) = (usize::from(sls), sharing.clone().count());
    let (home, link) = sharing.clone().nth(sls.checked_rem(count)?)?;
    if link.usable {
        return Some(home);
    }
    // Each SLS tries the other links in a fixed order of its own, whichever of them have failed.
    let rank = |position: usize| (position + sls / count) % count;
    let usable = sharing.enumerate().filter(|(_, (_, link))| link.usable);
    let (_, (alternative, _)) = usable.min_by_key(|&(position, _)| rank(position))?;
    Some(alternative)
}
