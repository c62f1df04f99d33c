//! The meter's options on the command line.

use tariffgate_charging::{Due, MeterOptions, SequenceEnd, TimeUnit};

#[derive(clap::Args)]
pub struct MeterArgs {
    /// When a unit of time is charged [default: in-advance]
    #[arg(long, value_name = "WHEN", help_heading = "Meter")]
    due: Option<DueName>,
    /// The time that a periodic currency charge pays for [default: 1s]
    #[arg(long, value_name = "LENGTH", help_heading = "Meter")]
    time_unit: Option<TimeUnit>,
    /// What follows when a non-cyclic sequence runs out [default: free]
    #[arg(long, value_name = "ACTION", help_heading = "Meter")]
    sequence_end: Option<SequenceEndName>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum DueName {
    /// At its start
    #[value(alias = "in_advance")]
    InAdvance,
    /// At its end
    #[value(alias = "in_arrears")]
    InArrears,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum SequenceEndName {
    /// The call goes on free of charge
    Free,
    /// The call is released
    Release,
}

impl MeterArgs {
    /// `options`, changed by the flags that were given.
    pub fn apply_to(&self, mut options: MeterOptions) -> MeterOptions {
        match self.due {
            Some(DueName::InAdvance) => options.due = Due::InAdvance,
            Some(DueName::InArrears) => options.due = Due::InArrears,
            None => {}
        }
        options.time_unit = self.time_unit.unwrap_or(options.time_unit);
        match self.sequence_end {
            Some(SequenceEndName::Free) => options.sequence_end = SequenceEnd::Free,
            Some(SequenceEndName::Release) => options.sequence_end = SequenceEnd::Release,
            None => {}
        }
        options
    }
}
