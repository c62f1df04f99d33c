//! The `[records]` table of the settings.

use std::path::PathBuf;

use serde::Deserialize;

/// Where and how call records are kept.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RecordSettings {
    /// The directory of the record files and the journal.
    pub directory: PathBuf,
    /// How often what has been written is forced to disk: the window that a power cut can lose.
    pub sync_interval_ms: u32,
    /// A record file is completed at this size, in mebibytes.
    pub rotate_megabytes: u32,
    /// A record file is completed at each multiple of this many minutes.
    pub rotate_minutes: u32,
    /// Whether the daemon's group may read the files (0640 and 0750, not 0600 and 0700).
    pub group_readable: bool,
}

impl Default for RecordSettings {
    fn default() -> Self {
        Self {
            directory: "records".into(),
            sync_interval_ms: 250,
            rotate_megabytes: 64,
            rotate_minutes: 60,
            group_readable: false,
        }
    }
}

impl RecordSettings {
    /// Checks each value's range.
    pub fn validate(&self) -> Result<(), String> {
        if self.directory.as_os_str().is_empty() {
            return Err("records.directory is empty".to_owned());
        }
        for (key, value, low, high) in [
            ("sync_interval_ms", self.sync_interval_ms, 10, 10_000),
            ("rotate_megabytes", self.rotate_megabytes, 1, 4096),
            ("rotate_minutes", self.rotate_minutes, 1, 10_080),
        ] {
            if !(low..=high).contains(&value) {
                return Err(format!(
                    "records.{key} is {value}: allowed are {low} to {high}"
                ));
            }
        }
        Ok(())
    }
}
