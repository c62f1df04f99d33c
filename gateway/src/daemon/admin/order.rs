//! What `ctl` and the daemon say to each other. An order's words on the command line are its
//! fields in JSON.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tariffgate_engine::cause;
use tariffgate_engine::records::{CallDetails, RecordId};
use tariffgate_ss7::isup::{Blocking, Cic, Usage};

/// Where orders are posted.
pub const CONTROL_PATH: &str = "/control";
/// The trailer in which a capture says how many messages it lacks.
pub const DROPPED_TRAILER: &str = "messages-dropped";
/// The longest capture.
pub const MAX_CAPTURE: Duration = Duration::from_secs(3600);

/// Something that the operator asks or tells.
#[derive(Debug, Serialize, Deserialize, clap::Subcommand)]
#[serde(tag = "command", rename_all = "snake_case", deny_unknown_fields)]
pub enum Order {
    /// Show the links, trunks and peers, and whether calls can be placed
    Status,
    /// Show what each circuit is doing
    Circuits {
        /// Only those of this trunk
        trunk: Option<String>,
    },
    /// List the live calls, with what each has cost so far
    Calls(CallFilter),
    /// Keep new calls off circuits; calls in progress go on
    Block(CircuitChoice),
    /// Lift our blocking of circuits
    Unblock(CircuitChoice),
    /// Reset circuits, which ends their calls
    Reset(CircuitChoice),
    /// End a call
    Release {
        /// Its id, as `calls` shows it
        id: RecordId,
        /// The Q.850 cause value
        #[arg(long, default_value_t = cause::NORMAL_UNSPECIFIED)]
        #[serde(default = "release_cause")]
        cause: u8,
    },
    /// Refuse new calls; calls in progress go on
    Drain {
        /// Return only when the last call has ended
        #[arg(long)]
        #[serde(skip)]
        wait: bool,
    },
    /// Take new calls again, after `drain`
    Resume,
    /// Read the settings file again; after a mistake the old settings stay in force
    Reload,
    /// Sends all signalling as a pcap stream.
    #[command(skip)]
    Capture {
        /// For how long.
        duration_ms: u64,
    },
    /// Ends the capture before its time.
    #[command(skip)]
    EndCapture,
}

fn release_cause() -> u8 {
    cause::NORMAL_UNSPECIFIED
}

/// Which calls to list.
#[derive(Debug, Default, Serialize, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields)]
pub struct CallFilter {
    /// Only calls whose called or calling number contains these digits
    #[arg(long, value_name = "DIGITS")]
    pub number: Option<String>,
    /// Only calls on this trunk
    #[arg(long, value_name = "NAME")]
    pub trunk: Option<String>,
    /// Only calls with this SIP peer
    #[arg(long, value_name = "NAME")]
    pub peer: Option<String>,
}

impl CallFilter {
    pub(super) fn takes(&self, call: &CallDetails) -> bool {
        let mut numbers = call.calling.iter().chain([&call.called]);
        (self.number.as_deref()).is_none_or(|digits| numbers.any(|it| it.contains(digits)))
            && (self.trunk.as_deref()).is_none_or(|name| call.trunk.as_deref() == Some(name))
            && (self.peer.as_deref()).is_none_or(|name| call.peer.as_deref() == Some(name))
    }
}

/// Some circuits of one trunk.
#[derive(Debug, Serialize, Deserialize, clap::Args)]
#[serde(deny_unknown_fields)]
pub struct CircuitChoice {
    /// The trunk's name
    pub trunk: String,
    /// The circuits, such as 5 or 1-15,17-31, or `all`
    pub circuits: String,
}

/// One line of the answer to [`Order::Circuits`].
#[derive(Debug, Serialize, Deserialize)]
pub struct CircuitRow {
    pub trunk: String,
    pub circuit: Cic,
    pub usage: Usage,
    /// Our blocking.
    pub local_blocking: Blocking,
    /// The exchange's blocking.
    pub remote_blocking: Blocking,
    pub call: Option<RecordId>,
}

/// The answer to an order that changes something.
#[derive(Debug, Serialize, Deserialize)]
pub struct Done {
    /// What was done, in words.
    pub done: String,
}
