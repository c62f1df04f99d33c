//! When an INFO that has failed is sent again.

use std::time::Duration;

use super::Outcome;
use super::presence::raises_doubt;

const MAX_RETRIES: u8 = 8;
/// The wait after a refusal for the moment that names none.
const PAUSE: Duration = Duration::from_secs(1);
/// A longer Retry-After is taken as a refusal for good, since later INFOs wait behind this one.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// Keeps `Retry-After: 0` from using up all the tries at once.
const SHORTEST_PAUSE: Duration = Duration::from_millis(250);

/// How long to wait before the next try, if there is to be one. After an outcome that raises
/// doubt, the INFO waits for the probe instead.
pub(super) fn pause(outcome: &Outcome, may_repeat: bool, retries: u8) -> Option<Duration> {
    let asked = outcome.retry_after().map(|asked| asked.max(SHORTEST_PAUSE));
    let pause = match outcome.status() {
        _ if retries >= MAX_RETRIES => None,
        // A peer that ignores INFO would hold the later ones up for 64*T1 each time.
        _ if outcome.may_have_arrived() && (!may_repeat || retries > 1) => None,
        _ if raises_doubt(outcome) => asked.or(Some(Duration::ZERO)),
        491 | 503 => asked.or(Some(PAUSE)),
        // A proxy passes a 503 on as 500 (RFC 3261 section 16.7).
        _ => asked.filter(|_| outcome.status() == 500),
    };
    pause.filter(|pause| *pause <= LONGEST_PAUSE)
}
