//! Charging messages that the gateway makes to stand in for others.

use tariffgate_codec_asn1::{
    AddOnCharge, AddOnInformation, ChargingTariff, Message, Subtariff, Subtariffs, Tariff,
    TariffInformation, Tariffs,
};

/// A charge that is taken once.
#[derive(Clone, Copy)]
pub enum OneOff {
    Setup,
    Attempt,
}

impl OneOff {
    fn of<S: Subtariff>(self, tariffs: &Tariffs<S>) -> Option<S::Charge> {
        let current = tariffs.current()?;
        match self {
            Self::Setup => current.setup_charge,
            Self::Attempt => current.attempt_charge,
        }
    }

    /// The current tariff's charge of this kind, unless it is nothing.
    pub fn charge(self, crgt: &TariffInformation) -> Option<AddOnCharge> {
        let charge = match &crgt.charge {
            ChargingTariff::Currency(tariffs) => AddOnCharge::Currency(self.of(tariffs)?),
            ChargingTariff::Pulse(tariffs) => AddOnCharge::Pulse(self.of(tariffs)?),
        };
        (!charge.value().is_zero()).then_some(charge)
    }

    /// That charge as an add-on.
    pub fn add_on(self, crgt: &TariffInformation) -> Option<Message> {
        let aocrg =
            AddOnInformation::new(self.charge(crgt)?, crgt.currency, crgt.origination.clone());
        Some(Message::AddOn(aocrg))
    }
}

/// A tariff of the same instance and format that charges nothing, except, if `keeps_attempt`, for a
/// call that is not answered.
pub fn free_tariff(like: &TariffInformation, keeps_attempt: bool) -> TariffInformation {
    fn free<S: Subtariff>(like: &Tariffs<S>, keeps_attempt: bool) -> Tariffs<S> {
        Tariffs::from(Tariff {
            subtariffs: Subtariffs::from(S::default()),
            non_cyclic: true,
            attempt_charge: OneOff::Attempt.of(like).filter(|_| keeps_attempt),
            setup_charge: None,
        })
    }
    let charge = match &like.charge {
        ChargingTariff::Currency(tariffs) => ChargingTariff::Currency(free(tariffs, keeps_attempt)),
        ChargingTariff::Pulse(tariffs) => ChargingTariff::Pulse(free(tariffs, keeps_attempt)),
    };
    TariffInformation::new(charge, like.currency, like.origination.clone())
}
