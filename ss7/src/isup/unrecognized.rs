//! What to do about messages and parameters that are not recognized (Q.764 2.9.5.3).

use super::format::Format;
use super::{
    Cause, Compatibility, Location, Message, MessageType, ParameterCompatibility, Treatment,
};

/// The messages of a call whose layout is known, but whose procedures a leg does not have.
const UNIMPLEMENTED: [MessageType; 14] = {
    use MessageType as M;
    [
        M::INF,
        M::FOT,
        M::FAR,
        M::FAA,
        M::FRJ,
        M::USR,
        M::NRM,
        M::FAC,
        M::UPT,
        M::UPA,
        M::IRS,
        M::SGM,
        M::LOP,
        M::SDM,
    ]
};

pub(super) struct Verdict {
    pub treatment: Treatment,
    /// For the REL, or for the CFN if one is due.
    pub cause: Cause,
    notify: bool,
}

impl Verdict {
    /// `None` if everything in the message is recognized.
    pub fn on(message: &Message, location: Location) -> Option<Self> {
        let kind = message.kind();
        let verdict = |instructions: Compatibility, value, diagnostics| Self {
            treatment: instructions.treatment,
            cause: Cause {
                diagnostics,
                ..Cause::new(value, location)
            },
            notify: instructions.send_notification,
        };
        // A message that we can read but do not implement is only ignored, unless it says otherwise.
        let is_instructed = || UNIMPLEMENTED.contains(&kind) && message.compatibility().is_some();
        if Format::of(kind).is_none() || is_instructed() {
            let default = Compatibility::new(Treatment::DiscardMessage, true);
            let instructions = message.compatibility().map_or(default, |given| given.0);
            return Some(verdict(instructions, 97, vec![kind.0]));
        }
        // These are always acted on, and never answered with a CFN.
        if matches!(kind, MessageType::REL | MessageType::RLC | MessageType::CFN) {
            return None;
        }
        let codes = message.parameters().map(|(code, _)| code);
        let mut unknown = codes.filter(|code| code.name().is_none()).peekable();
        unknown.peek()?;
        let given: ParameterCompatibility = message.get().ok().flatten().unwrap_or_default();
        let default = Compatibility::new(Treatment::DiscardParameter, true);
        let instructed = unknown.map(|code| {
            let entry = given.0.iter().find(|(other, _)| *other == code);
            (
                code,
                entry.map_or(default, |(_, instructions)| *instructions),
            )
        });
        let (code, gravest) =
            instructed.max_by_key(|(_, it)| (it.treatment, it.send_notification))?;
        Some(match gravest.treatment {
            Treatment::DiscardMessage => verdict(gravest, 110, vec![code.0]),
            _ => verdict(gravest, 99, vec![code.0]),
        })
    }

    /// The CFN, if the sender asked for one and no REL says it instead.
    pub fn confusion(&self) -> Option<Message> {
        let due = self.notify && self.treatment != Treatment::ReleaseCall;
        due.then(|| Message::new(MessageType::CFN).with(&self.cause))
    }
}
