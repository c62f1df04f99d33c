//! Tariffs on their way to the SIP peer: in order, and one at a time.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use tariffgate_charging::Meter;
use tariffgate_codec_asn1::{Message, NetworkId, TariffInformation};
use tariffgate_mapping::{Converted, to_xml};

use super::register::{Entered, Register};
use super::{Bodies, Delivery, Refused, Standing};
use crate::call::{Context, Side};
use crate::config::Peer;
use crate::records::Outcome;

/// The SIP message that is to carry a body.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Place {
    /// A reliable 18x, which takes one tariff from before the answer.
    Early,
    /// The 200, which takes all that are left of those.
    Answer,
    Info,
}

#[derive(Default)]
pub struct Outbox {
    /// Known once the call is routed.
    peer: Option<Arc<Peer>>,
    waiting: VecDeque<Body>,
    /// The bodies that are under way, and since when.
    sent: Option<(Box<[Body]>, Instant)>,
}

struct Body {
    /// The recorded message that it stands for.
    of: Entered,
    message: Message,
    xml: Bytes,
    is_early: bool,
    /// The response to its INFO, if that found no dialog.
    status: Option<u16>,
}

impl Body {
    fn operator(&self) -> NetworkId {
        self.message.origination().network.operator()
    }

    /// A second restart would take the first charges of its sequence again.
    fn could_double(&self) -> bool {
        !matches!(&self.message, Message::Tariff(crgt) if !crgt.control.restart)
    }
}

impl Outbox {
    pub fn peer(&self) -> Option<&Peer> {
        self.peer.as_deref()
    }

    /// What waits is converted again, as this peer may want its XML written another way.
    pub fn set_peer(&mut self, peer: Arc<Peer>, register: &mut Register, cx: &Context<'_>) {
        self.peer = Some(peer);
        for body in std::mem::take(&mut self.waiting) {
            self.enqueue(body.of, body.message, register, cx);
        }
    }

    pub fn peer_gets_tariffs(&self) -> bool {
        self.peer().is_some_and(|it| it.settings.gets.tariffs())
    }

    pub fn check_room(&self, register: &Register) -> Result<(), Refused> {
        let most = register.config().settings.limits.queued_tariffs.get();
        match self.waiting.len() < most.into() {
            true => Ok(()),
            false => Err(Refused::queue_full()),
        }
    }

    pub fn convert(&self, message: &Message) -> Result<Converted<String>, Refused> {
        let peer = self.peer().ok_or_else(Refused::no_peer)?;
        to_xml(message, &peer.mapping).map_err(|error| Refused::new("unmappable", error))
    }

    /// Converts and queues a message that stands for a recorded one.
    pub fn enqueue(
        &mut self,
        of: Entered,
        message: Message,
        register: &mut Register,
        cx: &Context<'_>,
    ) {
        match self.convert(&message) {
            Ok(converted) => self.push(of, message, converted.value, register, cx),
            Err(refused) => lose(of, None, &refused.text, register, cx),
        }
    }

    pub fn push(
        &mut self,
        of: Entered,
        message: Message,
        xml: String,
        register: &mut Register,
        cx: &Context<'_>,
    ) {
        if !self.peer_gets_tariffs() {
            return register.conclude(of, Outcome::Discarded, cx);
        }
        self.waiting.push_back(Body {
            of,
            is_early: !register.meter().is_answered() && matches!(message, Message::Tariff(_)),
            message,
            xml: xml.into(),
            status: None,
        });
    }

    /// Before the answer a tariff replaces its operator's last one (TS 183 058 clause 4.3.3.1.1);
    /// after it, it would be a change, and the peer would take the wrong set-up charge. So of those
    /// that still wait at the answer, each operator keeps one, which says it all.
    pub fn supersede_early_tariffs(&mut self, register: &mut Register, cx: &Context<'_>) {
        if self.early_tariffs() == 0 {
            return;
        }
        let mut bodies = std::mem::take(&mut self.waiting);
        while let Some(mut body) = bodies.pop_front() {
            let operator = body.operator();
            if !body.is_early {
                self.waiting.push_back(body);
            } else if (bodies.iter()).any(|later| later.is_early && later.operator() == operator) {
                let text = "replaced by a later tariff before it could be sent";
                register.note(Some(body.of), text, cx);
                register.conclude(body.of, Outcome::Discarded, cx);
            } else if let Message::Tariff(crgt) = &mut body.message
                && let Some(in_force) = register.meter().tariff(&operator, cx.utc)
                && bring_up_to_date(crgt, in_force, register, cx)
            {
                self.enqueue(body.of, body.message, register, cx);
            } else {
                self.waiting.push_back(body);
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn has_add_on(&self, operator: &NetworkId) -> bool {
        let is_add_on = |body: &&Body| matches!(body.message, Message::AddOn(_));
        (self.waiting.iter().filter(is_add_on)).any(|body| body.operator() == *operator)
    }

    /// How many tariffs from before the answer still wait.
    pub fn early_tariffs(&self) -> usize {
        self.waiting.iter().filter(|body| body.is_early).count()
    }

    /// The next bodies that belong in `place`.
    pub fn poll_transmit(&mut self, place: Place, now: Instant) -> Bodies {
        let belongs = |body: &Body| body.is_early || place == Place::Info;
        let next = || self.waiting.remove(self.waiting.iter().position(belongs)?);
        let most = if place == Place::Answer {
            usize::MAX
        } else {
            1
        };
        let sent: Box<[Body]> = std::iter::from_fn(next).take(most).collect();
        let bodies = Bodies {
            tariffs: sent.iter().map(|body| body.xml.clone()).collect(),
            could_double: sent.iter().any(Body::could_double),
            advice: None,
        };
        if !sent.is_empty() {
            self.sent = Some((sent, now));
        }
        bodies
    }

    pub fn unconfirmed_since(&self) -> Option<Instant> {
        self.sent.as_ref().map(|(_, since)| *since)
    }

    pub fn handle_delivery(
        &mut self,
        delivery: Delivery,
        register: &mut Register,
        cx: &Context<'_>,
    ) {
        use Delivery::{Arrived, Missed, Refused, Unknown};
        let sent = self.sent.take().map(|(sent, _)| sent).unwrap_or_default();
        if let (true, Refused(status) | Unknown(status)) = (sent.is_empty(), delivery) {
            let details = register.details();
            log!(warn, details, status, "advice of charge was not delivered");
        }
        for mut body in sent {
            match delivery {
                Arrived => {
                    register.conclude(body.of, Outcome::Delivered, cx);
                    register.note_if_late(body.of, cx);
                }
                // Whether it counts depends on how the call ends.
                Missed(status) => {
                    body.status = status;
                    self.waiting.push_front(body);
                }
                Refused(status) | Unknown(status) => {
                    let why = match status {
                        Some(status) => format!("the peer answered a tariff's INFO with {status}"),
                        None => "a tariff's INFO got no response".to_owned(),
                    };
                    lose(body.of, status, &why, register, cx);
                    register.fail(&why);
                }
            }
        }
    }

    pub fn shrink(&mut self) {
        self.waiting.shrink_to_fit();
    }

    /// The call has ended with these still to be sent or confirmed. They count, as the exchange has
    /// been told that they are accepted, except for an add-on that never reached a peer that is gone.
    pub fn abandon(&mut self, standing: &Standing, register: &mut Register, cx: &Context<'_>) {
        let is_gone = matches!(standing.doubt, Some((Side::Sip, _)));
        let sent = self.sent.take().into_iter().flat_map(|(sent, _)| sent);
        let sent = sent.map(|body| (body, standing.is_body_queued));
        for (body, is_missed) in sent.chain(self.waiting.drain(..).map(|body| (body, true))) {
            lose(body.of, body.status, "the call ended first", register, cx);
            if is_gone && is_missed && body.of.is_add_on {
                register.conclude(body.of, Outcome::Struck, cx);
            }
        }
    }
}

fn lose(of: Entered, status: Option<u16>, reason: &str, register: &mut Register, cx: &Context<'_>) {
    let details = register.details();
    log!(
        warn,
        details,
        reason,
        "a charging message did not reach the peer"
    );
    register.conclude(of, Outcome::NotDelivered { status }, cx);
}

/// Gives a tariff that has waited the charge that is in force, if it would be misread by itself:
/// it has no current tariff, or its switch-over is more than 15 minutes past and so reads as
/// tomorrow's (ES 201 296 clause 6.1 a). Returns whether it did.
fn bring_up_to_date(
    crgt: &mut TariffInformation,
    in_force: TariffInformation,
    register: &Register,
    cx: &Context<'_>,
) -> bool {
    let switches_later = |crgt: &TariffInformation| {
        let mut meter = Meter::new(register.config().meter);
        meter.apply(&Message::Tariff(crgt.clone()), cx.utc).is_ok()
            && meter.next_switch_over(cx.utc).is_some()
    };
    if !crgt.charge.has_current() {
        (crgt.charge, crgt.control) = (in_force.charge, in_force.control);
        return true;
    }
    let is_stale = crgt.control.delay_until_start == in_force.control.delay_until_start
        && crgt.charge != in_force.charge
        && switches_later(crgt)
        && !switches_later(&in_force);
    if is_stale {
        crgt.charge = in_force.charge;
    }
    is_stale
}
