//! The call's media. On a circuit the gateway offers and answers for itself; on a SIP-I trunk it
//! passes each description to the other session untouched.
//!
//! | file | job |
//! |---|---|
//! | `circuit` | the circuit's bearer, RTP address and connection |
//! | `first_offer` | the offer and answer that set the call up |
//! | `later_offers` | re-INVITE and UPDATE |
//! | `hold` | hold and suspension |

mod circuit;
mod first_offer;
mod hold;
mod later_offers;

use bytes::Bytes;
use tariffgate_sip::{Content, Fork, Message, Part, RequestId, Token};

use super::Side;
use crate::media::Negotiation;

#[derive(Default)]
pub(super) struct Bearer {
    /// Whether descriptions are passed through.
    pub is_relayed: bool,
    negotiation: Option<Negotiation>,
    /// Whether the exchange has been told that the SIP peer holds the call.
    is_held_by_peer: bool,
    /// A description that this side must be offered as soon as its session is established.
    owed: Option<(Side, Option<Bytes>)>,
    /// Our request with an offer, or one that is being passed on.
    exchange: Option<Box<Exchange>>,
    /// The dialogs whose PRACK or ACK waits for the other side's answer.
    acknowledgements: Vec<(Side, Fork)>,
}

struct Exchange {
    to: Side,
    token: Token,
    /// The other side's request, which gets the result.
    origin: Option<(RequestId, Fork, Message)>,
}

impl Bearer {
    /// The call is going to another peer or trunk, whose forks are numbered afresh.
    pub fn forget_callee(&mut self) {
        self.acknowledgements.clear();
        self.exchange = None;
    }

    pub fn offer(&mut self) -> Option<Bytes> {
        Some(self.negotiation.as_mut()?.offer().into())
    }
}

fn with_sdp(sdp: Option<Bytes>) -> Content {
    sdp.map(Part::sdp).map(Content::from).unwrap_or_default()
}
