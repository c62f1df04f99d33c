//! The tariff table, with its prefixes in the signals that numbers have.

use std::collections::HashSet;

use tariffgate_charging::{TariffEntry, TariffTable};

use super::System;
use crate::settings::{InvalidSetting, Settings};

pub(super) fn table(
    settings: &Settings,
    system: &dyn System,
) -> Result<TariffTable, InvalidSetting> {
    let mut entries = settings.charging.tariff.clone();
    add_signals(&mut entries);
    let mut table = TariffTable::default();
    for (index, entry) in entries.iter().enumerate() {
        (table.push(entry, settings.charging.time_unit, |name| {
            system.time_zone(name)
        }))
        .map_err(|why| InvalidSetting::new(format!("charging.tariff[{index}]"), why))?;
    }
    Ok(table)
}

/// A number has capitals, and `*` and `#` for `B` and `C`, so a prefix must be there in that
/// spelling too. One that has an entry of its own keeps it.
fn add_signals(entries: &mut [TariffEntry]) {
    let mut taken: HashSet<String> = entries.iter().flat_map(|it| it.prefix.clone()).collect();
    let signals = |it: &String| it.to_ascii_uppercase().replace('B', "*").replace('C', "#");
    for entry in entries {
        let mut others: Vec<String> = entry.prefix.iter().map(signals).collect();
        others.retain(|other| taken.insert(other.clone()));
        entry.prefix.append(&mut others);
    }
}
