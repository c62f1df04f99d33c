//! The tariff table, with every spelling of each prefix.

use std::collections::HashSet;

use jiff::tz::TimeZone;
use tariffgate_charging::{TariffEntry, TariffTable};

use crate::settings::{Problem, Settings};

pub(super) fn table(settings: &Settings) -> Result<TariffTable, Problem> {
    let mut entries = settings.charging.tariff.clone();
    if let Some(country) = settings.isup.country_code {
        add_spellings(&mut entries, &format!("+{country}"));
    }
    let time_unit = settings.charging.time_unit;
    let build = |entries| TariffTable::new(entries, time_unit, |name| TimeZone::get(name).ok());
    build(&entries).map_err(|why| {
        let is_bad = |index: &usize| entries.get(..=*index).is_some_and(|e| build(e).is_err());
        let index = (0..entries.len()).find(is_bad).unwrap_or_default();
        Problem::new(format!("charging.tariff[{index}]"), why)
    })
}

/// `900...` and `+49900...` are one number in ISUP, so a caller must not get another price, or
/// none, by choosing the other spelling. A spelling with an entry of its own keeps it.
fn add_spellings(entries: &mut [TariffEntry], country: &str) {
    let mut taken: HashSet<String> = entries.iter().flat_map(|it| it.prefix.clone()).collect();
    for entry in entries {
        let spellings = |prefix: &String| match prefix.strip_prefix(country) {
            Some("") => ('0'..='9').map(String::from).collect(),
            Some(national) => vec![national.to_owned()],
            None if prefix.starts_with(|c: char| c.is_ascii_digit()) => {
                vec![format!("{country}{prefix}")]
            }
            None => Vec::new(),
        };
        let mut others: Vec<String> = entry.prefix.iter().flat_map(spellings).collect();
        others.retain(|other| taken.insert(other.clone()));
        entry.prefix.append(&mut others);
    }
}
