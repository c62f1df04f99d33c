//! A key press in an INFO. The media gateway plays it into a circuit, and SIP-I passes it on.

use tariffgate_sip::Part;

use crate::call::leg::{Legs, Refusal};
use crate::call::{Context, Side};
use crate::media::Digit;

/// Takes the body of an INFO from `side`.
pub fn take(part: Part, side: Side, legs: &mut Legs, cx: &Context<'_>) -> Result<(), Refusal> {
    let digit = Digit::read(&part).ok_or_else(|| Refusal::new(400, "the INFO names no DTMF key"));
    let is_for_exchange = side == Side::Sip && side == legs.caller();
    let is_taken = match (legs.session(side.other()), &cx.services.agent) {
        (Some(sip), _) => {
            // Like speech, keys would let a SIP callee serve the call free of charge. And an INFO
            // to a caller would hold up its answer.
            if !sip.session().is_established() && !is_for_exchange {
                return Err(Refusal::new(403, "no key is passed on before the answer"));
            }
            digit?;
            sip.queue_key(part)
        }
        (None, Some(agent)) => agent.lock().play(cx.key, digit?, cx.now),
        (None, None) => return Err(Refusal::new(415, "keys in INFO need a media gateway")),
    };
    is_taken
        .then_some(())
        .ok_or_else(|| Refusal::new(500, "the key cannot be passed on at present"))
}
