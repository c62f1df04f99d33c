//! From SIP status to Q.850 cause, and back (after RFC 3398 and TS 29.163).

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::str::FromStr;

use tariffgate_sip::{Content, Message, Reason};
use tariffgate_ss7::isup::{Cause, Location};

use crate::cause::NORMAL_CLEARING;
use crate::settings::{InvalidSetting, PeerSettings};

const CAUSES: RangeInclusive<u8> = 1..=127;
const FAILURES: RangeInclusive<u16> = 400..=699;

/// Both tables, with one peer's exceptions.
#[derive(Debug)]
pub struct CauseTables {
    causes: BTreeMap<u16, u8>,
    statuses: BTreeMap<u8, u16>,
}

impl CauseTables {
    pub(super) fn new(path: &str, peer: &PeerSettings) -> Result<Self, InvalidSetting> {
        let table = format!("{path}.status_to_cause");
        let causes = exceptions(&table, &peer.status_to_cause, 300..=699, CAUSES)?;
        let table = format!("{path}.cause_to_status");
        let statuses = exceptions(&table, &peer.cause_to_status, CAUSES, FAILURES)?;
        Ok(Self { causes, statuses })
    }

    /// The cause of a failed INVITE. A Reason header in the response overrides the table.
    pub fn cause(&self, status: u16, response: Option<&Message>) -> Cause {
        // A 6xx refuses the call on all of the user's terminals, so it comes from the user.
        let location = match status {
            600.. => Location::USER,
            _ => Location::BEYOND_INTERWORKING,
        };
        let listed = self.causes.get(&status).copied();
        stated_cause(response, listed.unwrap_or(usual_cause(status)), location)
    }

    /// The cause of a BYE or CANCEL.
    pub(crate) fn cause_of_request(request: &Message) -> Cause {
        stated_cause(
            Some(request),
            NORMAL_CLEARING,
            Location::BEYOND_INTERWORKING,
        )
    }

    /// The status that refuses an INVITE for this cause.
    pub fn status(&self, cause: &Cause) -> u16 {
        (self.statuses.get(&cause.value).copied()).unwrap_or(usual_status(cause))
    }

    /// The Reason header that every release carries.
    pub fn reason(cause: &Cause) -> Content {
        Content::new().reason(Reason::q850(cause.value.max(1)))
    }
}

fn stated_cause(message: Option<&Message>, value: u8, location: Location) -> Cause {
    match message.and_then(Message::reason) {
        Some(reason) => Cause::new(reason.cause, reason.location.map_or(location, Location)),
        None => Cause::new(value, location),
    }
}

fn exceptions<K, V>(
    path: &str,
    table: &BTreeMap<String, V>,
    keys: RangeInclusive<K>,
    values: RangeInclusive<V>,
) -> Result<BTreeMap<K, V>, InvalidSetting>
where
    K: FromStr + Ord + std::fmt::Display,
    V: Copy + Ord + std::fmt::Display,
{
    let row = |(text, value): (&String, &V)| match text.parse() {
        Ok(key) if keys.contains(&key) && values.contains(value) => Ok((key, *value)),
        _ => {
            let (from, to) = (keys.start(), keys.end());
            let (least, most) = (values.start(), values.end());
            let fix = format!("the key is {from} to {to}, and the value {least} to {most}");
            Err(InvalidSetting::new(format!("{path}.{text}"), fix))
        }
    };
    table.iter().map(row).collect()
}

fn usual_cause(status: u16) -> u8 {
    match status {
        404 | 485 => 1,
        604 => 2,
        486 | 600 => 17,
        480 => 20,
        402 | 403 | 603 | 607 | 608 => 21,
        410 => 22,
        433 => 24,
        483 => 25,
        502 => 27,
        484 => 28,
        422 => 31,
        503 => 41,
        488 => 50,
        417 | 501 => 79,
        606 => 88,
        513 => 95,
        408 | 504 => 102,
        400 | 414 | 416 | 420 | 421 => 111,
        _ => 127,
    }
}

fn usual_status(cause: &Cause) -> u16 {
    match cause.value {
        1 | 5 => 404,
        2 | 3 => 604,
        17 => 486,
        16 | 18 | 19 | 20 | 31 => 480,
        21 if cause.location == Location::USER => 603,
        // The call is barred. After a 5xx, a proxy would try it at another gateway.
        21 | 52..=55 | 57 | 87 | 90 => 403,
        22 | 23 => 410,
        24 => 433,
        25 => 483,
        27 => 502,
        28 => 484,
        29 | 63 | 69 | 70 | 79 => 501,
        34 | 41 | 42 | 44 | 47 => 503,
        50 | 65 => 488,
        88 => 606,
        102 => 504,
        111 => 400,
        _ => 500,
    }
}
