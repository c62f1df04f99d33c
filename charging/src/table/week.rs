//! Which band holds at an instant, by the wall clock of a time zone.

use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

use crate::tariff::QUARTER_HOUR;

const DAY: usize = 24 * 60;
const WEEK: usize = 7 * DAY;
const DAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];

/// 2025-01-01. Band edges are checked against a zone's offsets from then on; older ones, such as
/// local mean time, concern no call.
const MODERN_TIMES: Timestamp = Timestamp::constant(1_735_689_600, 0);

/// How many of a zone's changes of offset are looked at: twenty years of daylight saving.
const TRANSITIONS: usize = 40;

/// A week that is being filled in: for each minute from Monday 00:00, the tariff of its band.
pub(super) struct Draft {
    minutes: Vec<Option<usize>>,
    zone: TimeZone,
}

impl Draft {
    pub fn new(zone: TimeZone) -> Self {
        Self {
            minutes: vec![None; WEEK],
            zone,
        }
    }

    /// A band whose end is not after its start runs over midnight, into the day after each of `days`.
    pub fn add(
        &mut self,
        days: &[String],
        from: &str,
        to: &str,
        tariff: usize,
    ) -> Result<(), String> {
        let (from, to) = (self.edge(from)?, self.edge(to)?);
        if from == to || from == DAY {
            return Err("`from` must be before 24:00, and differ from `to`".into());
        }
        let length = if to > from {
            to - from
        } else {
            to + DAY - from
        };
        for (day, _) in weekdays(days)?
            .into_iter()
            .enumerate()
            .filter(|(_, listed)| *listed)
        {
            for minute in (0..length).map(|passed| (day * DAY + from + passed) % WEEK) {
                if self
                    .minutes
                    .get_mut(minute)
                    .and_then(|slot| slot.replace(tariff))
                    .is_some()
                {
                    return Err(format!("it overlaps an earlier band on {}", moment(minute)));
                }
            }
        }
        Ok(())
    }

    /// Minutes since midnight of a time that is a GMT quarter hour, summer and winter.
    fn edge(&self, text: &str) -> Result<usize, String> {
        let minute = time_of_day(text)
            .ok_or_else(|| format!("{text:?} is no time of day: write \"00:00\" to \"24:00\""))?;
        let later = self
            .zone
            .following(MODERN_TIMES)
            .take(TRANSITIONS)
            .map(|change| change.offset());
        for offset in later.chain([self.zone.to_offset(MODERN_TIMES)]) {
            let past = (minute as i64 * 60 - i64::from(offset.seconds())).rem_euclid(QUARTER_HOUR);
            if past != 0 {
                let before = minute + DAY - past as usize / 60;
                return Err(format!(
                    "a switch-over must be at a quarter hour GMT, and {text} is not; the nearest \
                     are {} and {}",
                    clock(before),
                    clock(before + 15),
                ));
            }
        }
        Ok(minute)
    }

    /// `otherwise` is the tariff outside all bands.
    pub fn finish(self, otherwise: Option<usize>) -> Result<Week, String> {
        let mut edges: Vec<(usize, usize)> = Vec::new();
        for (minute, band) in self.minutes.iter().enumerate() {
            let tariff = band.or(otherwise).ok_or_else(|| {
                format!(
                    "there is no price on {}: add a band, or a `price` for the rest",
                    moment(minute)
                )
            })?;
            if edges.last().is_none_or(|(_, last)| *last != tariff) {
                edges.push((minute, tariff));
            }
        }
        Ok(Week {
            edges,
            zone: self.zone,
        })
    }
}

/// The tariffs of a week, each known by its index.
#[derive(Clone, Debug)]
pub(super) struct Week {
    /// The minute at which each tariff begins, in order, from Monday 00:00.
    edges: Vec<(usize, usize)>,
    zone: TimeZone,
}

impl Week {
    pub fn constant(tariff: usize) -> Self {
        Self {
            edges: vec![(0, tariff)],
            zone: TimeZone::UTC,
        }
    }

    pub fn tariff_at(&self, at: Timestamp) -> usize {
        self.locate(at).0
    }

    /// The first instant after `now` at which another tariff holds.
    pub fn next_change(&self, now: Timestamp) -> Option<Timestamp> {
        if self.edges.len() < 2 {
            return None;
        }
        let current = self.tariff_at(now);
        let mut at = now;
        // The end of the week and a change of offset need not change the tariff, and a short band
        // may be skipped once by daylight saving: a few steps are always enough.
        for _ in 0..16 {
            let edge = self.locate(at).1?;
            let transition = self
                .zone
                .following(at)
                .next()
                .map(|change| change.timestamp());
            at = transition.map_or(edge, |transition| transition.min(edge));
            if self.tariff_at(at) != current {
                return Some(at);
            }
        }
        None
    }

    /// The tariff at `at`, and the next edge if the zone keeps its offset until then.
    fn locate(&self, at: Timestamp) -> (usize, Option<Timestamp>) {
        const MINUTE: i128 = 60_000_000_000;
        let offset = self
            .zone
            .to_offset(at)
            .duration_since(jiff::tz::Offset::UTC);
        // 1970-01-01 was a Thursday.
        let local = at.as_nanosecond() + offset.as_nanos() + 3 * DAY as i128 * MINUTE;
        let into_week = local.rem_euclid(WEEK as i128 * MINUTE);
        let passed = self
            .edges
            .partition_point(|(minute, _)| *minute as i128 * MINUTE <= into_week);
        let tariff = self
            .edges
            .get(passed.saturating_sub(1))
            .map_or(0, |(_, tariff)| *tariff);
        let edge = self.edges.get(passed).map_or(WEEK, |(minute, _)| *minute);
        let ahead = SignedDuration::from_nanos((edge as i128 * MINUTE - into_week) as i64);
        (tariff, at.checked_add(ahead).ok())
    }
}

fn time_of_day(text: &str) -> Option<usize> {
    let (hours, minutes) = text
        .split_once(':')
        .filter(|(_, minutes)| minutes.len() == 2)?;
    let (hours, minutes) = (hours.parse::<u8>().ok()?, minutes.parse::<u8>().ok()?);
    let minute = usize::from(hours) * 60 + usize::from(minutes);
    (minutes < 60 && minute <= DAY).then_some(minute)
}

/// Reads `mon-fri`, `sat, sun` or `fri-mon`. No days at all is every day.
fn weekdays(days: &[String]) -> Result<[bool; 7], String> {
    let day = |name: &str| {
        let lower = name.trim().to_ascii_lowercase();
        let found = DAYS
            .iter()
            .position(|day| lower.len() >= 3 && day.starts_with(&lower));
        found.ok_or_else(|| {
            format!("{name:?} is no weekday: write \"mon\" to \"sun\", or \"mon-fri\"")
        })
    };
    let mut listed = [days.is_empty(); 7];
    for range in days.iter().flat_map(|entry| entry.split(',')) {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        let (first, last) = (day(first)?, day(last)?);
        for (index, slot) in listed.iter_mut().enumerate() {
            *slot |= (index + 7 - first) % 7 <= (last + 7 - first) % 7;
        }
    }
    Ok(listed)
}

fn clock(minute: usize) -> String {
    format!("{:02}:{:02}", minute % DAY / 60, minute % 60)
}

fn moment(minute: usize) -> String {
    format!(
        "{} at {}",
        DAYS.get(minute / DAY).unwrap_or(&""),
        clock(minute)
    )
}
