//! M3UA (RFC 4666): the messages, the procedures on one association, and the choice of a link.
//!
//! [`Message`] and [`split_frame`] stand alone, for reading captures. An [`Association`] runs either
//! end of a connection. It has no socket and no clock: give it what arrives and the time, then
//! poll it. At the listening end, an [`ApplicationServer`] tells the ASPs of the state that they share.
//!
//! ```
//! use std::time::{Duration, Instant};
//! use tariffgate_ss7::m3ua::{ApplicationServer, Association, Config, Role, State};
//!
//! let now = Instant::now();
//! let mut asp = Association::new(Config::new(Role::Asp), now);
//! let mut listener = Association::new(Config::new(Role::Listener), now);
//! let mut server = ApplicationServer::new(Duration::from_secs(2));
//! while let Some(request) = asp.poll_transmit() {
//!     listener.handle_message(request, now);
//!     server.update([&mut listener], now);
//!     while let Some(answer) = listener.poll_transmit() {
//!         asp.handle_message(answer, now);
//!     }
//! }
//! assert_eq!(asp.state(), State::Active);
//! ```

mod asp;
mod association;
mod codec;
mod listener;
mod message;
mod network;
mod selection;
mod server;

pub use association::{Association, Config, Ending, Event, Role, State};
pub use codec::{DecodeError, MAX_MESSAGE_LENGTH, MessageTooLong, split_frame};
pub use message::{AffectedPointCode, ErrorCode, Kind, Message, Status, TrafficMode, UserCause};
pub use selection::{Candidate, select_link};
pub use server::ApplicationServer;

/// The SCTP payload protocol identifier of M3UA.
pub const PAYLOAD_PROTOCOL: u32 = 3;

/// The registered port of M3UA.
pub const PORT: u16 = 2905;
