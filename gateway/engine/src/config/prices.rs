//! The tariff table, with every spelling of each prefix.

use std::collections::HashSet;

use tariffgate_charging::{TariffEntry, TariffTable};

use super::System;
use crate::settings::{InvalidSetting, Settings};

pub(super) fn table(
    settings: &Settings,
    system: &dyn System,
) -> Result<TariffTable, InvalidSetting> {
    let mut entries = settings.charging.tariff.clone();
    if let Some(country) = settings.isup.country_code {
        add_spellings(&mut entries, &format!("+{country}"));
    }
    let mut table = TariffTable::default();
    for (index, entry) in entries.iter().enumerate() {
        (table.push(entry, settings.charging.time_unit, |name| {
            system.time_zone(name)
        }))
        .map_err(|why| InvalidSetting::new(format!("charging.tariff[{index}]"), why))?;
    }
    Ok(table)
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
