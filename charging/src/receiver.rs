//! The end that acknowledges: identification B of ES 201 296 clause 6.4.

use tariffgate_codec_asn1::{Acknowledgement, Message, Reference};

use crate::Refusal;

#[derive(Clone, Debug)]
struct Instance {
    a: Reference,
    b: Reference,
    /// A tariff or add-on was accepted, so the pair must last as long as the call.
    lasting: bool,
}

/// The identifiers of one call at the end that receives requests.
///
/// [`Receiver::check`] has no effect, so the caller can make its other checks and write its journal
/// before it calls [`Receiver::accept`] or [`Receiver::refuse`].
///
/// Both take a closure for a fresh identification B, which is called only for a new instance.
#[derive(Clone, Debug, Default)]
pub struct Receiver {
    instances: Vec<Instance>,
}

impl Receiver {
    /// How many tariff determination instances a call can have.
    pub const MAX_INSTANCES: usize = 32;

    /// A receiver that has given out no identification.
    pub fn new() -> Self {
        Self::default()
    }

    /// Checks the destination, and that it belongs to the origination.
    ///
    /// A known origination without a destination is its instance's: the sender may not have had the
    /// first acknowledgement.
    pub fn check(&self, message: &Message) -> Result<(), Refusal> {
        let origination = message.origination();
        match (message, message.destination()) {
            (Message::Acknowledgement(_), _) => Err(Refusal::NotARequest),
            (Message::Start(_) | Message::Stop(_), _) => Ok(()),
            (_, None) => {
                let others = self
                    .instances
                    .iter()
                    .filter(|i| i.lasting && i.a != *origination);
                (others.count() < Self::MAX_INSTANCES)
                    .then_some(())
                    .ok_or(Refusal::TooManyInstances)
            }
            (_, Some(destination)) if self.identification(origination) == Some(destination) => {
                Ok(())
            }
            (_, Some(destination)) if self.instances.iter().any(|i| i.b == *destination) => {
                Err(Refusal::WrongPair {
                    origination: origination.clone(),
                    destination: destination.clone(),
                })
            }
            (_, Some(destination)) => Err(Refusal::DestinationNotAllocated(destination.clone())),
        }
    }

    /// The "accepted" for a request that has passed [`Receiver::check`].
    pub fn accept(
        &mut self,
        message: &Message,
        fresh: impl FnOnce() -> Reference,
    ) -> Acknowledgement {
        let a = message.origination();
        let lasting = matches!(message, Message::Tariff(_) | Message::AddOn(_));
        Acknowledgement::new(true, self.allocate(a, lasting, fresh), a.clone())
    }

    /// The "not accepted" for a request, of which no more than its origination need be readable.
    pub fn refuse(
        &mut self,
        origination: &Reference,
        fresh: impl FnOnce() -> Reference,
    ) -> Acknowledgement {
        Acknowledgement::new(
            false,
            self.allocate(origination, false, fresh),
            origination.clone(),
        )
    }

    /// The identification B that was given to this origination.
    pub fn identification(&self, origination: &Reference) -> Option<&Reference> {
        self.instances
            .iter()
            .find(|i| i.a == *origination)
            .map(|i| &i.b)
    }

    /// A refused sender may go on with the B that it was told, so that is kept too, but only until
    /// its place is needed: a flood of bad requests must not shut out a good one.
    fn allocate(
        &mut self,
        a: &Reference,
        lasting: bool,
        fresh: impl FnOnce() -> Reference,
    ) -> Reference {
        if let Some(instance) = self.instances.iter_mut().find(|i| i.a == *a) {
            instance.lasting |= lasting;
            return instance.b.clone();
        }
        let b = fresh();
        if self.instances.len() >= Self::MAX_INSTANCES {
            match self.instances.iter().position(|i| !i.lasting) {
                Some(oldest) => drop(self.instances.remove(oldest)),
                None => return b,
            }
        }
        self.instances.reserve_exact(1);
        self.instances.push(Instance {
            a: a.clone(),
            b: b.clone(),
            lasting,
        });
        b
    }
}
