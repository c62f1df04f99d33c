//! The prices of a determination point, by called number and time of the week.

mod entry;
pub(crate) mod price;
mod week;

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use tariffgate_codec_asn1::Currency;

pub use self::entry::{Band, TariffEntry};
use self::price::Price;
use self::week::{Draft, Week};
use crate::tariff::AnyTariff;
use crate::{SettingError, TimeUnit, Unit};

/// No called number is longer.
const MAX_PREFIX: usize = 32;

/// One entry, ready for use.
#[derive(Debug)]
pub(crate) struct Plan {
    pub name: Option<String>,
    pub unit: Unit,
    pub subscriber_charge: bool,
    /// No two are equal, so a change of index is a change of price.
    tariffs: Vec<AnyTariff>,
    week: Week,
}

impl Plan {
    fn new(
        entry: &TariffEntry,
        time_unit: TimeUnit,
        zone: Option<TimeZone>,
    ) -> Result<Self, String> {
        let in_band = |number: usize, why: String| format!("band {number}: {why}");
        let otherwise = (!entry.price.is_empty() || entry.band.is_empty())
            .then(|| Price::parse(&entry.price, entry.setup, entry.attempt, entry.repeat))
            .transpose()
            .map_err(|why| why.0)?;
        let mut bands = Vec::new();
        for (number, band) in (1..).zip(&entry.band) {
            let (setup, attempt) = (band.setup.or(entry.setup), band.attempt.or(entry.attempt));
            let price = Price::parse(&band.price, setup, attempt, band.repeat);
            bands.push((number, band, price.map_err(|why| in_band(number, why.0))?));
        }

        let prices = otherwise
            .iter()
            .chain(bands.iter().map(|(_, _, price)| price));
        let mut units = entry.unit.into_iter().chain(prices.flat_map(Price::units));
        let unit = units
            .next()
            .unwrap_or(Unit::Currency(Currency::NO_INDICATION));
        if let Some(other) = units.find(|other| *other != unit) {
            return Err(format!(
                "it mixes {unit} and {other}, and a call has one unit"
            ));
        }

        let mut tariffs = Vec::new();
        let mut index_of = |price: &Price| {
            let tariff = price.tariff(unit, time_unit).map_err(|why| why.0)?;
            let known = tariffs.iter().position(|known| *known == tariff);
            Ok::<_, String>(known.unwrap_or_else(|| {
                tariffs.push(tariff);
                tariffs.len() - 1
            }))
        };
        let otherwise = otherwise.as_ref().map(&mut index_of).transpose()?;
        let week = match otherwise {
            Some(only) if bands.is_empty() => Week::constant(only),
            _ => {
                let mut draft = Draft::new(
                    zone.ok_or("bands need a `time_zone`, such as \"Europe/Berlin\" or \"UTC\"")?,
                );
                for (number, band, price) in &bands {
                    index_of(price)
                        .and_then(|index| draft.add(&band.days, &band.from, &band.to, index))
                        .map_err(|why| in_band(*number, why))?;
                }
                draft.finish(otherwise)?
            }
        };
        Ok(Self {
            name: entry.name.clone(),
            unit,
            subscriber_charge: entry.subscriber_charge,
            tariffs,
            week,
        })
    }

    pub fn tariff_at(&self, at: Timestamp) -> Option<AnyTariff> {
        self.tariffs.get(self.week.tariff_at(at)).copied()
    }

    pub fn next_change(&self, now: Timestamp) -> Option<Timestamp> {
        self.week.next_change(now)
    }
}

/// Checked prices by called prefix. Each [`DeterminationPoint`](crate::DeterminationPoint) shares
/// its entry through an `Arc`, so a call keeps its prices when the table is replaced.
#[derive(Clone, Debug, Default)]
pub struct TariffTable {
    plans: BTreeMap<String, Arc<Plan>>,
    entries: usize,
}

impl TariffTable {
    /// Checks the entries. `time_unit` is the one agreed with the networks that get the tariffs, and
    /// `zone` looks up a time zone by its name.
    pub fn new(
        entries: &[TariffEntry],
        time_unit: TimeUnit,
        mut zone: impl FnMut(&str) -> Option<TimeZone>,
    ) -> Result<Self, SettingError> {
        let mut table = Self::default();
        for entry in entries {
            table.push(entry, time_unit, &mut zone)?;
        }
        Ok(table)
    }

    /// Checks and adds one entry, as [`TariffTable::new`] does with each, for a caller that has to
    /// say which entry is wrong. An error leaves the table as it was.
    pub fn push(
        &mut self,
        entry: &TariffEntry,
        time_unit: TimeUnit,
        mut zone: impl FnMut(&str) -> Option<TimeZone>,
    ) -> Result<(), SettingError> {
        self.add(entry, time_unit, &mut zone).map_err(|why| {
            SettingError(match entry.prefix.first() {
                Some(prefix) => format!("tariff for prefix {prefix:?}: {why}"),
                None => format!("tariff number {}: {why}", self.entries + 1),
            })
        })
    }

    fn add(
        &mut self,
        entry: &TariffEntry,
        time_unit: TimeUnit,
        zone: &mut impl FnMut(&str) -> Option<TimeZone>,
    ) -> Result<(), String> {
        if entry.prefix.is_empty() {
            return Err("it needs a `prefix`; \"\" is every number".into());
        }
        let look_up = |name| zone(name).ok_or_else(|| format!("time zone {name:?} is not known"));
        let zone = entry.time_zone.as_deref().map(look_up).transpose()?;
        let plan = Arc::new(Plan::new(entry, time_unit, zone)?);
        let mut added = BTreeMap::new();
        for prefix in &entry.prefix {
            let digits = prefix.strip_prefix('+').unwrap_or(prefix);
            let dialled = digits
                .chars()
                .all(|c| c.is_ascii_hexdigit() || c == '*' || c == '#');
            if !dialled || prefix.len() > MAX_PREFIX {
                return Err(format!(
                    "{prefix:?} is no prefix: write up to {MAX_PREFIX} digits, without spaces or \
                     wildcards"
                ));
            }
            if self.plans.contains_key(prefix)
                || added.insert(prefix.clone(), Arc::clone(&plan)).is_some()
            {
                return Err(format!("prefix {prefix:?} is listed twice"));
            }
        }
        self.plans.extend(added);
        self.entries += 1;
        Ok(())
    }

    /// Whether no number has a price.
    pub fn is_empty(&self) -> bool {
        self.plans.is_empty()
    }

    /// The prefix whose entry prices `called`. As a called number, it finds the same entry.
    pub fn longest_prefix(&self, called: &str) -> Option<&str> {
        let lengths = (0..=called.len().min(MAX_PREFIX)).rev();
        lengths
            .filter_map(|length| called.get(..length))
            .find_map(|prefix| self.plans.get_key_value(prefix))
            .map(|(prefix, _)| prefix.as_str())
    }

    pub(crate) fn find(&self, called: &str) -> Option<&Arc<Plan>> {
        self.plans.get(self.longest_prefix(called)?)
    }
}
