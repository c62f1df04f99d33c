//! Which prefix of the tariff table prices a call.
//!
//! A called number is looked up as it arrived and as it leaves, and each of those in its national
//! and its global spelling. Prefixes in different spellings cannot be compared by their lengths:
//! `09001` says more of a number than `+49900` does.

use std::cmp::Reverse;

use tariffgate_charging::TariffTable;

use super::number::{Nature, Number};

/// A tariff table, and the country of its national prefixes.
pub struct Pricing<'a> {
    table: &'a TariffTable,
    country: Option<u16>,
}

#[derive(Clone, Copy)]
struct Match<'a> {
    prefix: &'a str,
    /// How many digits of the number follow the prefix.
    rest: usize,
}

impl<'a> Pricing<'a> {
    pub fn new(table: &'a TariffTable, country: Option<u16>) -> Self {
        Self { table, country }
    }

    /// The longest match of either number. Of two that are as long, it is that of `arrived`.
    pub fn prefix(&self, arrived: &Number, leaving: &Number) -> Option<&'a str> {
        let (before, after) = (arrived.to_string(), leaving.to_string());
        let found = if before == after || arrived.is_elsewhere() {
            self.in_either_spelling(leaving)
        } else {
            self.longer_of((arrived, &before), (leaving, &after))
        };
        (found.map(|it| it.prefix)).or_else(|| self.table.longest_prefix(""))
    }

    fn longer_of(
        &self,
        (arrived, before): (&Number, &str),
        (leaving, after): (&Number, &str),
    ) -> Option<Match<'a>> {
        let adds = after.ends_with(self.significant(before));
        let strips = before.ends_with(self.significant(after));
        let has_country = arrived.is_global() || arrived.abroad(self.country).is_some();
        // Where one side tells which country a number is in, the other side's digits are no
        // national number: `331...` beside `+331...` is not `+49331...`.
        let is_completed = !arrived.is_global() && leaving.is_global() && (adds || strips);
        let first = match is_completed {
            true => self.as_written(before),
            false => self.in_either_spelling(arrived),
        };
        let is_localised = has_country && !leaving.is_global() && adds;
        let is_part = has_country && strips && *leaving.nature() == Nature::Unknown;
        let second = match is_localised || is_part {
            true => self.as_written(after),
            false => self.in_either_spelling(leaving),
        };
        // A route that only changes how the number is dialled leaves the ends of the two in line.
        let is_respelled = is_localised
            || (strips && !arrived.is_global())
            || (is_completed && self.country.is_none());
        let matches = first.into_iter().chain(second);
        match is_respelled {
            true => matches.min_by_key(|it| it.rest),
            false => matches.min_by_key(|it| Reverse(self.significant(it.prefix).len())),
        }
    }

    /// Of two matches that are as long, it is the one in the number's own spelling.
    fn in_either_spelling(&self, number: &Number) -> Option<Match<'a>> {
        let (Some(country), Some(digits)) = (self.country, number.at_home(self.country)) else {
            return self.as_written(&number.to_string());
        };
        let code = format!("+{country}");
        let global = match number.nature() {
            // Of a subscriber number we know the country, but not the area.
            Nature::Subscriber => (self.as_written(&code)).map(|it| Match {
                rest: it.rest + digits.len(),
                ..it
            }),
            _ => self.as_written(&format!("{code}{digits}")),
        };
        let global = global.filter(|it| match self.digits_to_name(number, digits) {
            0 if number.is_global() => true,
            count => it.prefix.len() >= code.len() + count,
        });
        let matches = match number.is_global() {
            true => [global, self.as_written(digits)],
            false => [self.as_written(digits), global],
        };
        matches.into_iter().flatten().min_by_key(|it| it.rest)
    }

    /// How many of the `digits` a prefix must have after our country code. A call abroad, a service
    /// code or a short number is no call to a line in our country, so `+49` is not enough for it.
    fn digits_to_name(&self, number: &Number, digits: &str) -> usize {
        let is_short = digits.len() <= 3 || (digits.starts_with("11") && digits.len() <= 6);
        match number.abroad(self.country) {
            Some(rest) => digits.len() - rest.len(),
            None if digits.starts_with(['*', '#']) => 1,
            None if is_short => digits.len().min(2),
            None => 0,
        }
    }

    /// The empty prefix is left out, as it loses to any other.
    fn as_written(&self, number: &str) -> Option<Match<'a>> {
        let prefix = (self.table.longest_prefix(number)).filter(|it| !it.is_empty())?;
        let rest = number.len() - prefix.len();
        Some(Match { prefix, rest })
    }

    /// A number or a prefix without `+`, our country code and leading zeros.
    fn significant<'t>(&self, text: &'t str) -> &'t str {
        let global = text.strip_prefix('+').or(text.strip_prefix("00"));
        let national = || global?.strip_prefix(&self.country?.to_string());
        (national().or(global).unwrap_or(text)).trim_start_matches('0')
    }
}
