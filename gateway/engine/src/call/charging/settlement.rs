//! How much of an ended call is charged: only the part in which both parties were there, and no
//! more than its caps allow.

use jiff::Timestamp;

use super::caps::Caps;
use super::register::Register;
use crate::call::{Context, Release, Side};

/// What the legs know at the end of a call.
#[derive(Default)]
pub struct Standing {
    pub answer: Reception,
    /// The side that may have been gone before the release, and since when.
    pub doubt: Option<(Side, Timestamp)>,
    /// Our last INFO to the SIP peer is waiting to be sent, or to be sent again.
    pub is_body_queued: bool,
    /// How many of our last requests have not left the ISUP leg.
    pub queued_requests: usize,
}

/// Whether the caller has had an answer that the call has given to its leg.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Reception {
    /// It has, or its protocol cannot tell.
    #[default]
    Had,
    Unconfirmed,
    Missed,
}

/// Takes out of the price what is not due, and moves the end of charging back to match.
pub fn settle(
    release: &mut Release,
    standing: &Standing,
    caller: Side,
    register: &mut Register,
    cx: &Context<'_>,
) {
    if register.meter().is_answered() {
        settle_answered(release, standing, caller, register, cx);
    }
    keep_within_caps(release, register, cx);
}

/// An answer that made no call is struck. Any other is charged up to the doubt, if there was one.
fn settle_answered(
    release: &mut Release,
    standing: &Standing,
    caller: Side,
    register: &mut Register,
    cx: &Context<'_>,
) {
    let is_missed = register.has_unsent_answer() || standing.answer == Reception::Missed;
    let doubt = standing.doubt.filter(|(_, since)| *since < release.at);
    if is_missed || release.is_at_answer {
        let why = match release.is_at_answer {
            true => "the call had no speech path",
            false => "the call ended before the caller had its answer",
        };
        let exchange = match caller == Side::Sip || !is_missed {
            true => ", although the exchange has begun to charge",
            false => "",
        };
        let text = format!("answered, but {why}: charged as an attempt{exchange}");
        while register.meter().is_answered() {
            register.strike_last(&text, cx);
        }
    } else {
        if standing.answer == Reception::Unconfirmed && register.meter().unit().is_some() {
            register.warn(None, "the caller never acknowledged its answer", cx);
        }
        if let Some((_, since)) = doubt {
            let unpaid = release.at.duration_since(since).as_millis();
            let text = format!("the last {unpaid} ms are not charged, as one party was in doubt");
            register.warn(None, &text, cx);
            release.at = since;
        }
    }
}

/// A call is released ahead of its cap. It can still end above it if the exchange refuses a cheaper
/// tariff that has been metered meanwhile, or if the table switches to a dearer attempt charge.
fn keep_within_caps(release: &mut Release, register: &mut Register, cx: &Context<'_>) {
    const WHY: &str = "answered, but charged as an attempt, to stay within the cap";
    let mut passed = None;
    loop {
        // An event has its time to the millisecond, as the release will.
        while register.last_counted_at().is_some_and(|at| at > release.at) {
            register.strike_last(WHY, cx);
        }
        let (caps, meter) = (
            Caps::of(register.config(), register.details()),
            register.meter(),
        );
        let Some(operator) = caps.passed_at(meter, release.at) else {
            break;
        };
        passed = Some(operator);
        let reached = caps.reached_at(meter).map(|(at, _)| at);
        match (reached, register.last_counted_at()) {
            (Some(at), _) if at < release.at && caps.passed_at(meter, at).is_none() => {
                release.at = at;
            }
            (_, Some(_)) => register.strike_last(WHY, cx),
            (_, None) => break,
        }
    }
    if let Some(operator) = passed {
        let text = format!("what operator {operator} charged beyond its cap is not in the total");
        register.warn(None, &text, cx);
    }
}
