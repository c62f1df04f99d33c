//! Media descriptions and the media gateway.
//!
//! No speech passes through this process. A call learns where its circuit's RTP is, from the
//! [`StaticMap`] or from a media gateway through the [`CallAgent`], and agrees on one audio
//! stream at that address with the SIP peer through a [`Negotiation`].

mod codec;
mod endpoint;
mod mgcp;
mod negotiation;
mod sdp;
mod settings;

pub use codec::{Codec, Codecs};
pub use endpoint::EndpointPattern;
pub use mgcp::{CallAgent, MediaEvent, MediaFailure};
pub use negotiation::Negotiation;
pub use sdp::{Direction, Received, SdpError, Stream};
pub use settings::{MediaMode, MediaSettings, MgcpSettings, StaticMap};
