//! START and STOP, which SIP does not have: the peer gets tariffs that have the same effect.

use tariffgate_codec_asn1::{
    AddOnCharge, AddOnInformation, ChargingTariff, ControlIndicators, Message, NetworkId,
    Subtariff, Subtariffs, Tariff, TariffInformation, Tariffs,
};

use super::{Account, Context, Refused};
use crate::records::Source;

/// A charge that is taken once.
#[derive(Clone, Copy)]
pub(super) enum Single {
    Setup,
    Attempt,
}

impl Single {
    fn of<S: Subtariff>(self, tariffs: &Tariffs<S>) -> Option<S::Charge> {
        let current = tariffs.current()?;
        match self {
            Self::Setup => current.setup_charge,
            Self::Attempt => current.attempt_charge,
        }
    }

    /// The current tariff's charge of this kind as an add-on, unless it is nothing.
    pub fn add_on(self, crgt: &TariffInformation) -> Option<Message> {
        let charge = match &crgt.charge {
            ChargingTariff::Currency(tariffs) => AddOnCharge::Currency(self.of(tariffs)?),
            ChargingTariff::Pulse(tariffs) => AddOnCharge::Pulse(self.of(tariffs)?),
        };
        let is_something = !charge.value().is_zero();
        let aocrg = AddOnInformation::new(charge, crgt.currency, crgt.origination.clone());
        is_something.then_some(Message::AddOn(aocrg))
    }
}

/// A tariff of the same instance and format that charges nothing, except, if `keeps_attempt`, for a
/// call that is not answered.
pub(super) fn free_tariff(like: &TariffInformation, keeps_attempt: bool) -> TariffInformation {
    fn free<S: Subtariff>(like: &Tariffs<S>, keeps_attempt: bool) -> Tariffs<S> {
        Tariffs::from(Tariff {
            subtariffs: Subtariffs::from(S::default()),
            non_cyclic: true,
            attempt_charge: Single::Attempt.of(like).filter(|_| keeps_attempt),
            setup_charge: None,
        })
    }
    let charge = match &like.charge {
        ChargingTariff::Currency(tariffs) => ChargingTariff::Currency(free(tariffs, keeps_attempt)),
        ChargingTariff::Pulse(tariffs) => ChargingTariff::Pulse(free(tariffs, keeps_attempt)),
    };
    TariffInformation::new(charge, like.currency, like.origination.clone())
}

impl Account {
    /// Each operator's tariff and whether it is running are compared before and after, so the meter
    /// alone decides whom the request concerns.
    pub(super) fn take_start_or_stop(
        &mut self,
        request: &Message,
        cx: &Context<'_>,
    ) -> Result<u32, Refused> {
        let meter = self.meter();
        let state = |operator: &NetworkId| {
            let was_running = meter.charging_since(operator).is_some();
            Some((
                operator.clone(),
                meter.tariff(operator, cx.utc)?,
                was_running,
            ))
        };
        let before: Vec<_> = meter.operators().filter_map(state).collect();
        let of = (self.enter(request, Source::Isup, cx)?, Source::Isup);
        for (operator, tariff, was_running) in before {
            let now = self.meter().tariff(&operator, cx.utc);
            let is_running = self.meter().charging_since(&operator).is_some();
            match (request, now) {
                (Message::Stop(stop), None) => {
                    let attempt_is_due = stop.attempt_charges_applicable && !was_running;
                    self.stop(&tariff, attempt_is_due, of, cx);
                    self.remember_stop(operator);
                }
                (_, Some(tariff)) if is_running && !was_running => self.start(tariff, of, cx),
                _ => {}
            }
        }
        Ok(of.0)
    }

    fn stop(
        &mut self,
        tariff: &TariffInformation,
        attempt_is_due: bool,
        of: (u32, Source),
        cx: &Context<'_>,
    ) {
        // An add-on can only follow an answer. Should none come, the tariff has the charge too.
        let mut free = free_tariff(tariff, attempt_is_due && !self.meter().is_answered());
        free.control = ControlIndicators {
            restart: true,
            ..ControlIndicators::default()
        };
        self.enqueue(of, Message::Tariff(free), cx);
        if let Some(add_on) = Single::Attempt.add_on(tariff).filter(|_| attempt_is_due) {
            self.enqueue(of, add_on, cx);
        }
    }

    /// After a STOP the peer's charging runs on at the free tariff. It has to be restarted, and it
    /// would ignore a set-up charge (TS 183 058 clause 4.3.3.2), which so becomes an add-on.
    fn start(&mut self, mut tariff: TariffInformation, of: (u32, Source), cx: &Context<'_>) {
        let resumes = self.forget_stop(&tariff.origination.network.operator());
        tariff.control.restart = resumes;
        let setup = Single::Setup.add_on(&tariff).filter(|_| resumes);
        for message in [Message::Tariff(tariff)].into_iter().chain(setup) {
            self.enqueue(of, message, cx);
        }
    }

    fn remember_stop(&mut self, operator: NetworkId) {
        if !self.stopped.contains(&operator) {
            self.stopped.push(operator);
        }
    }

    fn forget_stop(&mut self, operator: &NetworkId) -> bool {
        let before = self.stopped.len();
        self.stopped.retain(|stopped| stopped != operator);
        self.stopped.len() < before
    }

    fn holds_until_start(&self) -> bool {
        (self.peer.as_ref()).is_some_and(|peer| peer.settings.hold_until_start)
    }

    /// Whether a tariff of this operator that waits for START is kept from the peer. After a STOP
    /// the peer's charging is running, or has to be for the attempt charge's add-on to be taken.
    fn keeps_back(&self, operator: &NetworkId) -> bool {
        let runs_on = || self.meter().is_answered() || self.owes_add_on(operator);
        self.holds_until_start() || (self.stopped.contains(operator) && runs_on())
    }

    /// Whether the peer has a tariff of this message's operator that the answer would start.
    pub(super) fn peer_would_start(&self, message: &Message, cx: &Context<'_>) -> bool {
        let stored = || self.meter().tariff(&message.origination().network, cx.utc);
        self.holds_until_start() && stored().is_some_and(|it| !it.control.delay_until_start)
    }

    /// Whether the end of an unanswered call brings a charge that the peer has not been told of.
    pub(super) fn keeps_attempt_charge_back(&self, cx: &Context<'_>) -> bool {
        let meter = self.meter();
        let held = meter.operators().filter(|it| self.keeps_back(it));
        self.gets_tariffs()
            && held
                .filter_map(|it| meter.tariff(it, cx.utc))
                .any(|tariff| {
                    tariff.control.delay_until_start && Single::Attempt.add_on(&tariff).is_some()
                })
    }

    /// Deals with a tariff that the meter has just taken, if the peer cannot have it as it is: one
    /// that must be kept back until START, or one that follows a STOP. `replaces` is what
    /// [`Self::peer_would_start`] said before the meter took it.
    pub(super) fn stands_in_for(
        &mut self,
        message: &Message,
        of: (u32, Source),
        replaces: bool,
        cx: &Context<'_>,
    ) -> bool {
        let is_plain = !self.holds_until_start() && self.stopped.is_empty();
        if is_plain || !matches!(message, Message::Tariff(_)) {
            return false;
        }
        let operator = message.origination().network.operator();
        let Some(stored) = self.meter().tariff(&operator, cx.utc) else {
            return false;
        };
        if stored.control.delay_until_start && self.keeps_back(&operator) {
            let text = "kept from the peer until START";
            self.ledger.note(cx.journal(), Some(of.0), text, cx.utc);
            if replaces {
                self.enqueue(of, Message::Tariff(free_tariff(&stored, true)), cx);
                self.remember_stop(operator);
            }
        } else if self.meter().is_answered() && self.stopped.contains(&operator) {
            self.start(stored, of, cx);
        } else {
            self.forget_stop(&operator);
            return false;
        }
        true
    }
}
