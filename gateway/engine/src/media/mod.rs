//! Media descriptions and the media gateway.
//!
//! No speech passes through this process. A call learns where its circuit's RTP is, from the
//! [`StaticMap`] or from a media gateway through the [`CallAgent`], and agrees on one
//! stream at that address with the SIP peer through a [`Negotiation`].

mod codec;
mod dtmf;
mod endpoint;
mod local;
mod mgcp;
mod negotiation;
mod received;
mod sdp;
mod settings;

pub use codec::{Codec, Codecs, Encoding};
pub use dtmf::Digit;
pub use endpoint::EndpointPattern;
pub use local::LocalDescription;
pub use mgcp::{CallAgent, MediaEvent, MediaFailure, Service, ServiceChange};
pub use negotiation::{Local, Negotiation};
pub use received::Received;
pub use sdp::{Direction, SdpError, Stream};
pub use settings::{MediaMode, MediaSettings, MgcpSettings, StaticMap};
