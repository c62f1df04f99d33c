//! The end that acknowledges (ES 201 296 clauses 6.3.6, 6.3.9 and 6.4; TS 183 058 clause 4.6.1).

use tariffgate_charging::Refusal;
use tariffgate_codec_asn1::{Acknowledgement, Message, MessageKind, Reference, salvage};
use tariffgate_ss7::apm::{self, Data, Instructions};

use super::{Account, Context, Refused, Side};
use crate::records::{Outcome, Source};

/// Whether the octets are a request that only an answered call takes.
pub(in crate::call) fn is_add_on(ber: &[u8]) -> bool {
    salvage(ber).is_some_and(|it| matches!(it.kind, MessageKind::AddOn | MessageKind::Start))
}

impl Account {
    /// Takes a message of the Charging ASE, and gives the acknowledgement if there is one to send.
    pub fn take_from_isup(&mut self, ber: &[u8], cx: &Context<'_>) -> Option<Data> {
        let acknowledgement = match Message::decode(ber) {
            Ok(Message::Acknowledgement(crga)) => {
                self.take_acknowledgement(&crga, cx);
                return None;
            }
            Ok(request) => match self.take_request(&request, cx) {
                Ok(acknowledgement) => acknowledgement,
                Err(refused) => {
                    self.refuse(Source::Isup, &refused, ber, cx);
                    self.not_accepted(request.origination(), cx)
                }
            },
            Err(error) => {
                let refused = Refused::from(Refusal::Malformed(error.to_string()));
                self.refuse(Source::Isup, &refused, ber, cx);
                let request = salvage(ber).filter(|it| it.kind != MessageKind::Acknowledgement);
                let Some(origination) = request.and_then(|request| request.origination) else {
                    self.tell_maintenance(&refused.text, None);
                    self.fail(&refused.text);
                    return None;
                };
                self.not_accepted(&origination, cx)
            }
        };
        // Clause 8.3.1: a response asks for no action if it cannot be delivered.
        let ber = Message::Acknowledgement(acknowledgement).encode();
        Some(Data::new(
            apm::Context::CHARGING,
            Instructions::default(),
            ber,
        ))
    }

    fn take_request(
        &mut self,
        request: &Message,
        cx: &Context<'_>,
    ) -> Result<Acknowledgement, Refused> {
        self.admit(request, Side::Isup, self.meter(), cx)?;
        self.receiver.check(request)?;
        let number = match request {
            Message::Start(_) | Message::Stop(_) => self.take_start_or_stop(request, cx)?,
            _ => self.pass_to_sip(request, Source::Isup, cx)?,
        };
        let fresh = self.fresh_reference(cx);
        let acknowledgement = self.receiver.accept(request, || fresh);
        let by = acknowledgement.origination.clone();
        (self.ledger).outcome(cx.journal(), number, Outcome::Acknowledged { by }, cx.utc);
        Ok(acknowledgement)
    }

    fn not_accepted(&mut self, origination: &Reference, cx: &Context<'_>) -> Acknowledgement {
        let fresh = self.fresh_reference(cx);
        self.receiver.refuse(origination, || fresh)
    }
}
