//! Tariffs and advice on their way to the SIP peer: in order, and one at a time.

use std::collections::VecDeque;
use std::time::Instant;

use bytes::Bytes;
use tariffgate_charging::Meter;
use tariffgate_codec_asn1::{Message, NetworkId, TariffInformation};
use tariffgate_mapping::{Converted, MEDIA_TYPE, to_xml};
use tariffgate_sip::Part;

use super::{Account, Context, Refused, Side};
use crate::advice;
use crate::records::{Outcome, Source};

/// TS 183 058 clause 4.4.1.
const DISPOSITION: &str = "render;handling=optional";

/// The SIP message that is to carry a body.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::call) enum Place {
    /// A reliable 18x or the 200: only a tariff that came before the answer belongs there.
    Early,
    Info,
}

#[derive(Default)]
pub(super) struct Outbox {
    waiting: VecDeque<Body>,
    /// The message whose body is under way, and since when.
    sent: Option<((u32, Source), Instant)>,
}

struct Body {
    /// The recorded message that it stands for.
    of: (u32, Source),
    message: Message,
    xml: Bytes,
    is_early: bool,
}

impl Outbox {
    pub fn unconfirmed_since(&self) -> Option<Instant> {
        self.sent.map(|(_, since)| since)
    }
}

pub(super) fn optional_part(media_type: &'static str, xml: Bytes) -> Part {
    Part::new(media_type, xml).with_disposition(DISPOSITION)
}

impl Account {
    /// Maps a tariff or an add-on, records it and queues it. Only then may it be acknowledged.
    pub(super) fn pass_to_sip(
        &mut self,
        message: &Message,
        source: Source,
        cx: &Context<'_>,
    ) -> Result<u32, Refused> {
        let converted = self.convert(message)?;
        self.check_room()?;
        let replaces = self.peer_would_start(message, cx);
        let number = self.enter(message, source, cx)?;
        if self.gets_tariffs() {
            self.annotate(number, &converted.notes, cx);
        }
        let of = (number, source);
        if !self.stands_in_for(message, of, replaces, cx) {
            self.push(of, message.clone(), converted.value, cx);
        }
        Ok(number)
    }

    pub(super) fn check_room(&self) -> Result<(), Refused> {
        let most = self.config.settings.limits.queued_tariffs.get();
        match self.outbox.waiting.len() < most.into() {
            true => Ok(()),
            false => Err(Refused::queue_full()),
        }
    }

    pub(super) fn gets_tariffs(&self) -> bool {
        self.peer
            .as_ref()
            .is_some_and(|peer| peer.settings.gets.tariffs())
    }

    fn convert(&self, message: &Message) -> Result<Converted<String>, Refused> {
        let peer = self.peer.as_ref();
        let peer = peer.ok_or_else(|| Refused::new("no-peer", "the call has not been routed"))?;
        to_xml(message, &peer.mapping).map_err(|error| Refused::new("unmappable", error))
    }

    /// Queues a message that the gateway has made to stand for a recorded one.
    pub(super) fn enqueue(&mut self, of: (u32, Source), message: Message, cx: &Context<'_>) {
        match self.convert(&message) {
            Ok(converted) => self.push(of, message, converted.value, cx),
            Err(refused) => self.lose(of, None, &refused.text, cx),
        }
    }

    fn push(&mut self, of: (u32, Source), message: Message, xml: String, cx: &Context<'_>) {
        if !self.gets_tariffs() {
            return self.conclude(of, Outcome::Discarded, cx);
        }
        self.outbox.waiting.reserve_exact(1);
        self.outbox.waiting.push_back(Body {
            of,
            is_early: !self.meter().is_answered() && matches!(message, Message::Tariff(_)),
            message,
            xml: xml.into(),
        });
    }

    /// The call has moved to a peer that may want its XML written another way.
    pub(super) fn convert_outbox_again(&mut self, cx: &Context<'_>) {
        for body in std::mem::take(&mut self.outbox.waiting) {
            self.enqueue(body.of, body.message, cx);
        }
    }

    /// Before the answer a tariff replaces its operator's last one (TS 183 058 clause 4.3.3.1.1);
    /// after it, it would be a change, and the peer would take the wrong set-up charge. So of those
    /// that still wait at the answer, each operator keeps one, which says it all.
    pub(super) fn supersede_early_tariffs(&mut self, cx: &Context<'_>) {
        let operator = |body: &Body| -> Option<NetworkId> {
            body.is_early
                .then(|| body.message.origination().network.operator())
        };
        if self.early_tariffs() == 0 {
            return;
        }
        let mut bodies = std::mem::take(&mut self.outbox.waiting);
        while let Some(mut body) = bodies.pop_front() {
            let Some(own) = operator(&body) else {
                self.outbox.waiting.push_back(body);
                continue;
            };
            if bodies
                .iter()
                .any(|later| operator(later).as_ref() == Some(&own))
            {
                let text = "replaced by a later tariff before it could be sent";
                self.ledger
                    .note(cx.journal(), Some(body.of.0), text, cx.utc);
                self.conclude(body.of, Outcome::Discarded, cx);
                continue;
            }
            let mut is_changed = false;
            if let Message::Tariff(crgt) = &mut body.message
                && !crgt.charge.has_current()
                && let Some(whole) = self.meter().tariff(&own, cx.utc)
            {
                (crgt.charge, crgt.control) = (whole.charge, whole.control);
                is_changed = true;
            } else if let Message::Tariff(crgt) = &mut body.message
                && let Some(whole) = self.meter().tariff(&own, cx.utc)
                && whole.control.delay_until_start == crgt.control.delay_until_start
                && self.would_misread_switch_over(crgt, &whole, cx)
            {
                crgt.charge = whole.charge;
                is_changed = true;
            }
            match is_changed {
                true => self.enqueue(body.of, body.message, cx),
                false => self.outbox.waiting.push_back(body),
            }
        }
    }

    /// A switch-over that is more than 15 minutes past reads as tomorrow's (ES 201 296 clause 6.1 a).
    fn would_misread_switch_over(
        &self,
        crgt: &TariffInformation,
        in_force: &TariffInformation,
        cx: &Context<'_>,
    ) -> bool {
        let is_to_come = |crgt: &TariffInformation| {
            let mut meter = Meter::new(self.config.meter);
            meter.apply(&Message::Tariff(crgt.clone()), cx.utc).is_ok()
                && meter.next_switch_over(cx.utc).is_some()
        };
        crgt.charge != in_force.charge && is_to_come(crgt) && !is_to_come(in_force)
    }

    /// Whether an add-on of this operator waits.
    pub(super) fn owes_add_on(&self, operator: &NetworkId) -> bool {
        self.outbox.waiting.iter().any(|body| {
            matches!(&body.message, Message::AddOn(it) if it.origination.network.operator() == *operator)
        })
    }

    /// Whether the peer of an answered call has yet to be sent a body, or its answer.
    pub fn owes_peer(&self) -> bool {
        let owes_answer = self.caller == Side::Sip && self.answer_owed.is_some();
        owes_answer || (self.meter().is_answered() && !self.outbox.waiting.is_empty())
    }

    /// How many tariffs from before the answer still wait.
    pub fn early_tariffs(&self) -> usize {
        self.outbox
            .waiting
            .iter()
            .filter(|body| body.is_early)
            .count()
    }

    /// The parts for the next SIP message: a tariff or an add-on, and any advice that is due.
    pub fn take_for_sip(&mut self, place: Place, cx: &Context<'_>) -> Vec<Part> {
        let mut parts = Vec::new();
        let waiting = &mut self.outbox.waiting;
        let next = waiting
            .iter()
            .position(|body| body.is_early || place == Place::Info);
        if let Some(body) = next.and_then(|index| waiting.remove(index)) {
            waiting.shrink_to_fit();
            self.outbox.sent = Some((body.of, cx.now));
            parts.push(optional_part(MEDIA_TYPE, body.xml));
        }
        if let Some(adviser) = self.adviser.as_mut().filter(|_| !self.is_closed) {
            let currencies = &self.config.settings.charging.currencies;
            let body = adviser.poll_body(self.ledger.meter(), currencies, cx.utc);
            parts.extend(body.map(|body| optional_part(advice::MEDIA_TYPE, body.into_bytes())));
        }
        parts
    }

    /// The last message that was sent has arrived.
    pub fn delivered(&mut self, cx: &Context<'_>) {
        if let Some((of, _)) = self.outbox.sent.take() {
            self.conclude(of, Outcome::Delivered, cx);
            self.note_if_late(of.0, cx);
        }
    }

    /// The last INFO was refused with `status`, or lost.
    pub fn not_delivered(&mut self, status: Option<u16>, cx: &Context<'_>) {
        let why = match status {
            Some(status) => format!("the peer answered a tariff's INFO with {status}"),
            None => "a tariff's INFO got no response".to_owned(),
        };
        match self.outbox.sent.take() {
            Some((of, _)) => {
                self.lose(of, status, &why, cx);
                self.fail(&why);
            }
            None => log!(
                warn,
                self.details(),
                status,
                "advice of charge was not delivered"
            ),
        }
    }

    fn lose(&mut self, of: (u32, Source), status: Option<u16>, why: &str, cx: &Context<'_>) {
        log!(
            warn,
            self.details(),
            reason = why,
            "a charging message did not reach the peer"
        );
        self.conclude(of, Outcome::NotDelivered { status }, cx);
    }

    pub(super) fn abandon_outbox(&mut self, cx: &Context<'_>) {
        let Outbox { waiting, sent } = std::mem::take(&mut self.outbox);
        let waiting = waiting.into_iter().map(|body| body.of);
        for of in sent.map(|(of, _)| of).into_iter().chain(waiting) {
            self.lose(of, None, "the call ended first", cx);
        }
    }
}
