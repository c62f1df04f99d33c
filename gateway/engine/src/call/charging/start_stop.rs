//! Passes the exchange's requests to the SIP peer. SIP has neither START nor STOP, so the peer
//! gets tariffs that have the same effect.

use tariffgate_codec_asn1::{ControlIndicators, Message, NetworkId, TariffInformation};

use super::Refused;
use super::outbox::Outbox;
use super::register::{Entered, Register};
use super::stand_in::{OneOff, free_tariff};
use crate::call::Context;
use crate::records::Source;

#[derive(Default)]
pub struct StartStop {
    /// The operators whose STOP the peer has been given as a free tariff.
    stopped: Vec<NetworkId>,
}

impl StartStop {
    /// Records a request, and queues what the peer is to get for it. Only then may it be
    /// acknowledged.
    pub fn pass(
        &mut self,
        request: &Message,
        source: Source,
        outbox: &mut Outbox,
        register: &mut Register,
        cx: &Context<'_>,
    ) -> Result<Entered, Refused> {
        let (of, stand_ins) = if let Message::Start(_) | Message::Stop(_) = request {
            self.take_start_or_stop(request, source, register, cx)?
        } else {
            let converted = outbox.convert(request)?;
            outbox.check_room(register)?;
            let stored = || (register.meter()).tariff(&request.origination().network, cx.utc);
            let peer_would_start = holds_until_start(outbox)
                && stored().is_some_and(|it| !it.control.delay_until_start);
            let of = register.enter(request, source, cx)?;
            if outbox.peer_gets_tariffs() {
                register.annotate(of, &converted.notes, cx);
            }
            let Some(stand_ins) =
                self.stand_ins(request, of, peer_would_start, outbox, register, cx)
            else {
                outbox.push(of, request.clone(), converted.value, register, cx);
                return Ok(of);
            };
            (of, stand_ins)
        };
        for message in stand_ins {
            outbox.enqueue(of, message, register, cx);
        }
        Ok(of)
    }

    /// Each operator's tariff and whether it is running are compared before and after, so the meter
    /// alone decides whom the request concerns.
    fn take_start_or_stop(
        &mut self,
        request: &Message,
        source: Source,
        register: &mut Register,
        cx: &Context<'_>,
    ) -> Result<(Entered, Vec<Message>), Refused> {
        let meter = register.meter();
        let state = |operator: &NetworkId| {
            let was_running = meter.charging_since(operator).is_some();
            Some((
                operator.clone(),
                meter.tariff(operator, cx.utc)?,
                was_running,
            ))
        };
        let before: Vec<_> = meter.operators().filter_map(state).collect();
        let of = register.enter(request, source, cx)?;
        let (meter, mut stand_ins) = (register.meter(), Vec::new());
        for (operator, tariff, was_running) in before {
            let is_running = meter.charging_since(&operator).is_some();
            match (request, meter.tariff(&operator, cx.utc)) {
                (Message::Stop(stop), None) => {
                    let attempt_is_due = stop.attempt_charges_applicable && !was_running;
                    // An add-on can only follow an answer. Should none come, the tariff has the
                    // attempt charge too.
                    let mut free = free_tariff(&tariff, attempt_is_due && !meter.is_answered());
                    free.control = ControlIndicators {
                        restart: true,
                        ..ControlIndicators::default()
                    };
                    stand_ins.push(Message::Tariff(free));
                    stand_ins.extend(OneOff::Attempt.add_on(&tariff).filter(|_| attempt_is_due));
                    self.remember_stop(operator);
                }
                (_, Some(tariff)) if is_running && !was_running => {
                    stand_ins.extend(self.start(tariff))
                }
                _ => {}
            }
        }
        Ok((of, stand_ins))
    }

    /// After a STOP the peer's charging runs on at the free tariff. It has to be restarted, and it
    /// would ignore a set-up charge (TS 183 058 clause 4.3.3.2), which so becomes an add-on.
    fn start(&mut self, mut tariff: TariffInformation) -> Vec<Message> {
        let resumes = self.forget_stop(&tariff.origination.network.operator());
        tariff.control.restart = resumes;
        let setup = OneOff::Setup.add_on(&tariff).filter(|_| resumes);
        [Message::Tariff(tariff)].into_iter().chain(setup).collect()
    }

    /// What the peer gets in place of a tariff that the meter has just taken, if it cannot have it
    /// as it is: one that must be kept back until START, or one that follows a STOP.
    /// `peer_would_start` says that the peer has an earlier one which the answer would start.
    fn stand_ins(
        &mut self,
        message: &Message,
        of: Entered,
        peer_would_start: bool,
        outbox: &Outbox,
        register: &mut Register,
        cx: &Context<'_>,
    ) -> Option<Vec<Message>> {
        let is_plain = !holds_until_start(outbox) && self.stopped.is_empty();
        if is_plain || !matches!(message, Message::Tariff(_)) {
            return None;
        }
        let operator = message.origination().network.operator();
        let stored = register.meter().tariff(&operator, cx.utc)?;
        if stored.control.delay_until_start && self.keeps_back(&operator, outbox, register) {
            register.note(Some(of), "kept from the peer until START", cx);
            if !peer_would_start {
                return Some(Vec::new());
            }
            self.remember_stop(operator);
            Some(vec![Message::Tariff(free_tariff(&stored, true))])
        } else if register.meter().is_answered() && self.stopped.contains(&operator) {
            Some(self.start(stored))
        } else {
            self.forget_stop(&operator);
            None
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

    /// Whether a tariff of this operator that waits for START is kept from the peer. After a STOP
    /// the peer's charging is running, or has to be for the attempt charge's add-on to be taken.
    fn keeps_back(&self, operator: &NetworkId, outbox: &Outbox, register: &Register) -> bool {
        let runs_on = || register.meter().is_answered() || outbox.has_add_on(operator);
        holds_until_start(outbox) || (self.stopped.contains(operator) && runs_on())
    }

    /// Warns if an unanswered call ends with a charge that the peer has not been told of, or an
    /// answered one with a tariff that has never started.
    pub fn finish(&self, outbox: &Outbox, register: &mut Register, cx: &Context<'_>) {
        let meter = register.meter();
        let is_waiting = |operator: &&NetworkId| {
            meter.is_answered()
                && (meter.tariff(operator, cx.utc)).is_some_and(|it| it.control.delay_until_start)
        };
        let waiting: Vec<_> = meter.operators().filter(is_waiting).cloned().collect();
        for operator in waiting {
            let text =
                format!("the tariff of operator {operator} waited for a START that never came");
            register.warn(None, &text, cx);
        }
        let meter = register.meter();
        let is_charged = |tariff: TariffInformation| {
            tariff.control.delay_until_start && OneOff::Attempt.add_on(&tariff).is_some()
        };
        if !meter.is_answered()
            && outbox.peer_gets_tariffs()
            && (meter.operators())
                .filter(|operator| self.keeps_back(operator, outbox, register))
                .any(|operator| meter.tariff(operator, cx.utc).is_some_and(is_charged))
        {
            let text = "the attempt charge is that of a tariff which was kept from the peer";
            register.warn(None, text, cx);
        }
    }
}

fn holds_until_start(outbox: &Outbox) -> bool {
    outbox.peer().is_some_and(|it| it.settings.hold_until_start)
}
