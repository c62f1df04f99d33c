//! The settings that a trunk and all its calls share.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Location;
use crate::apm::Context;

macro_rules! timers {
    ($($(#[$doc:meta])* $variant:ident $field:ident = $seconds:literal,)*) => {
        /// A timer of Q.764 annex A or Q.765.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Timer {
            $($(#[$doc])* $variant,)*
        }

        /// How long each timer runs. With serde, each is a number of seconds.
        #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        #[non_exhaustive]
        pub struct Timers {
            $($(#[$doc])* #[serde(with = "seconds")] pub $field: Duration,)*
        }

        impl Default for Timers {
            fn default() -> Self {
                Self { $($field: Duration::from_secs($seconds),)* }
            }
        }

        impl Timers {
            /// How long a timer runs: at least 1 ms and at most a day, whatever its field says.
            pub fn get(&self, timer: Timer) -> Duration {
                let duration = match timer {
                    $(Timer::$variant => self.$field,)*
                };
                duration.clamp(SHORTEST, LONGEST)
            }
        }
    };
}

const SHORTEST: Duration = Duration::from_millis(1);
const LONGEST: Duration = Duration::from_secs(86_400);

timers! {
    /// Awaiting RLC; repeats the REL.
    T1 t1 = 15,
    /// Suspended by the user; releases the call.
    T2 t2 = 180,
    /// Awaiting RLC since the first REL; resets the circuit.
    T5 t5 = 300,
    /// Suspended by the network; releases the call.
    T6 t6 = 90,
    /// Awaiting ACM or CON; releases the call.
    T7 t7 = 30,
    /// Awaiting COT; releases the call.
    T8 t8 = 15,
    /// Awaiting answer after ACM; releases the call.
    T9 t9 = 180,
    /// Awaiting a further digit of a number that may be complete; takes it as complete.
    T10 t10 = 5,
    /// Awaiting BLA; repeats the BLO.
    T12 t12 = 15,
    /// Awaiting BLA since the first BLO; alerts maintenance.
    T13 t13 = 300,
    /// Awaiting UBA; repeats the UBL.
    T14 t14 = 15,
    /// Awaiting UBA since the first UBL; alerts maintenance.
    T15 t15 = 300,
    /// Awaiting RLC; repeats the RSC.
    T16 t16 = 15,
    /// Awaiting RLC since the first RSC; alerts maintenance.
    T17 t17 = 300,
    /// Awaiting CGBA; repeats the CGB.
    T18 t18 = 15,
    /// Awaiting CGBA since the first CGB; alerts maintenance.
    T19 t19 = 300,
    /// Awaiting CGUA; repeats the CGU.
    T20 t20 = 15,
    /// Awaiting CGUA since the first CGU; alerts maintenance.
    T21 t21 = 300,
    /// Awaiting GRA; repeats the GRS.
    T22 t22 = 15,
    /// Awaiting GRA since the first GRS; alerts maintenance.
    T23 t23 = 300,
    /// Awaiting the recheck after a failed continuity check; resets the circuit.
    T27 t27 = 240,
    /// Awaiting a further digit of a number that is too short; releases the call.
    T35 t35 = 15,
    /// Awaiting the later segments of application data; gives the data up.
    Reassembly reassembly = 15,
}

mod seconds {
    use serde::{Deserialize, Deserializer, Serializer, de};

    use super::{Duration, LONGEST, SHORTEST};

    pub fn serialize<S: Serializer>(duration: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(duration.as_secs_f64())
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
        let seconds = f64::deserialize(deserializer)?;
        let duration = Duration::try_from_secs_f64(seconds).ok();
        duration
            .filter(|duration| (SHORTEST..=LONGEST).contains(duration))
            .ok_or_else(|| {
                de::Error::custom(format_args!(
                    "a timer runs for 0.001 to 86400 seconds, not {seconds}"
                ))
            })
    }
}

/// How a [`Trunk`](super::Trunk) and its [`Leg`](super::Leg)s behave.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Options {
    /// The timers.
    pub timers: Timers,
    /// A called number is incomplete with fewer digits than this (default 1).
    pub min_digits: u8,
    /// Turns overlap receiving on: a number without ST is complete when it has this many digits,
    /// or when T10 expires. By default it is complete as soon as it has `min_digits`.
    pub max_digits: Option<u8>,
    /// The location in the causes that these procedures generate.
    pub location: Location,
    /// The applications whose data is taken; by default, charging.
    pub contexts: Vec<Context>,
    /// Keep circuits out of service until they have been reset (default true).
    pub reset_at_start: bool,
    /// Answer a message for a circuit that the trunk lacks with UCIC (default true).
    pub send_ucic: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            timers: Timers::default(),
            min_digits: 1,
            max_digits: None,
            location: Location::BEYOND_INTERWORKING,
            contexts: vec![Context::CHARGING],
            reset_at_start: true,
            send_ucic: true,
        }
    }
}
