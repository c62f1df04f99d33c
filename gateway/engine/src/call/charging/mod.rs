//! A call's tariffs. Each is checked, written to the journal, and only then acknowledged or sent on.
//!
//! The session takes a [`Batch`] for each message that the call receives, is polled for what each
//! leg can be sent, and is told how that fared. It knows nothing of SIP's messages.
//!
//! | module | job |
//! |---|---|
//! | `batch` | what goes in and comes out |
//! | `register` | the ledger and the meter; advice and the provider option |
//! | `table` | the gateway's own price |
//! | `caps`, `settlement` | where charging must end, and what counts when it has |
//! | `start_stop`, `outbox` | from the exchange to the SIP peer |
//! | `xml`, `forks`, `requests` | from the SIP peer to the exchange |
//! | `stand_in` | the free tariffs and add-ons that both directions need |

mod batch;
mod caps;
mod forks;
mod outbox;
mod register;
mod requests;
mod settlement;
mod stand_in;
mod start_stop;
mod table;
#[cfg(test)]
mod tests;
mod xml;

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use jiff::Timestamp;
use tariffgate_charging::{Meter, Receiver, Refusal};
use tariffgate_codec_asn1::{Acknowledgement, Message, MessageKind, salvage};
use tariffgate_mapping::Converted;
use tariffgate_ss7::apm::{self, Data, Instructions};

pub use batch::{
    Batch, Bodies, Branch, Delivery, Fate, Fault, NOT_USED, Occasion, Refused, Verdict,
};
pub use outbox::Place;
pub use settlement::{Reception, Standing};

use super::{Context, Release, Side};
use crate::cause::ReleaseCause;
use crate::config::{Config, Peer};
use crate::records::{CallDetails, Source};
use crate::settings::BesideTable;
use forks::Forks;
use outbox::Outbox;
use register::Register;
use requests::Requests;
use start_stop::StartStop;
use table::Table;
use xml::{Body, XmlReader};

pub struct ChargingSession {
    caller: Side,
    caller_may_charge: bool,
    register: Register,
    receiver: Receiver,
    start_stop: StartStop,
    outbox: Outbox,
    reader: XmlReader,
    forks: Forks,
    requests: Requests,
    table: Table,
}

impl ChargingSession {
    pub fn new(
        details: CallDetails,
        caller: Side,
        caller_may_charge: bool,
        config: Arc<Config>,
    ) -> Self {
        Self {
            caller,
            caller_may_charge,
            register: Register::new(details, config),
            receiver: Receiver::new(),
            start_stop: StartStop::default(),
            outbox: Outbox::default(),
            reader: XmlReader::default(),
            forks: Forks::default(),
            requests: Requests::default(),
            table: Table::default(),
        }
    }

    pub fn details(&self) -> &CallDetails {
        self.register.details()
    }

    pub fn meter(&self) -> &Meter {
        self.register.meter()
    }

    pub fn update(&mut self, cx: &Context<'_>, change: impl FnOnce(&mut CallDetails)) {
        self.register.update(cx, change);
    }

    /// Adds a remark to the record.
    pub fn note(&mut self, text: &str, cx: &Context<'_>) {
        self.register.note(None, text, cx);
    }

    pub fn set_peer(&mut self, peer: &Arc<Peer>, call_id: Option<&str>, cx: &Context<'_>) {
        self.update(cx, |details| {
            details.peer = Some(peer.name.clone());
            details.sip_call_id = call_id.map(String::from);
        });
        if self.caller == Side::Sip && peer.settings.gets.advice() {
            self.register.start_advice();
        }
        self.outbox.set_peer(peer.clone(), &mut self.register, cx);
    }

    /// The call is leaving its SIP peer for another.
    pub fn forget_callee(&mut self) {
        self.reader = XmlReader::default();
        self.forks.abandon();
    }

    /// Takes all that one message holds. An answer starts the meter between its tariffs and its
    /// add-ons.
    pub fn take(
        &mut self,
        from: Side,
        mut batch: Batch,
        branch: Option<Branch>,
        occasion: Occasion,
        cx: &Context<'_>,
    ) -> Verdict {
        self.take_faults(from, &mut batch, cx);
        let (mut verdict, is_answer) = (Verdict::default(), occasion == Occasion::Answer);
        if from == Side::Isup {
            let (later, first): (Vec<_>, Vec<_>) =
                (batch.messages.into_iter()).partition(|ber| is_answer && follows_answer(ber));
            let acknowledgements = &mut verdict.acknowledgements;
            acknowledgements.extend(first.iter().filter_map(|ber| self.take_ber(ber, cx)));
            if is_answer {
                self.answer(cx);
            }
            acknowledgements.extend(later.iter().filter_map(|ber| self.take_ber(ber, cx)));
            return verdict;
        }
        let fresh = || self.register.fresh_reference(cx);
        let read = |xml| self.reader.read(xml, self.outbox.peer(), fresh);
        let (later, first): (Vec<_>, Vec<_>) =
            (batch.messages.into_iter().map(read)).partition(|it| is_answer && it.is_add_on());
        if occasion == Occasion::Request {
            let from = self.register.next_number();
            verdict.refused = self.take_all_or_none(first, branch, cx).err();
            verdict.entered = from..self.register.next_number();
            return verdict;
        }
        if occasion == Occasion::Overtaken {
            first.into_iter().for_each(|it| self.take_overtaken(it, cx));
            return verdict;
        }
        self.take_each(first, branch, cx);
        if let Some(winner) = branch.filter(|_| is_answer) {
            (self.forks).follow(winner, &mut self.requests, &mut self.register, cx);
            self.answer(cx);
        }
        self.take_each(later, None, cx);
        verdict
    }

    /// Records what was unusable in a batch, ahead of the rest.
    pub fn take_faults(&mut self, from: Side, batch: &mut Batch, cx: &Context<'_>) {
        let source = match from {
            Side::Sip => Source::Sip,
            Side::Isup => Source::Isup,
        };
        let register = &mut self.register;
        for fault in batch.faults.drain(..) {
            let is_unread = matches!(fault, Fault::Unreadable(..) | Fault::Undecodable(_));
            if is_unread && from != self.caller && !self.table.prices_call() {
                register.fail("a body from the called side could not be read");
            }
            match fault {
                Fault::Unused(refused, body) => register.refuse(source, &refused, &body, cx),
                Fault::Unreadable(why, body) => {
                    register.refuse(source, &Refused::new("malformed", why), &body, cx);
                }
                Fault::Undelivered { later } => {
                    self.requests.handle_undelivered(later, register, cx);
                }
                Fault::Remark(text) => register.warn(None, text, cx),
                Fault::Undecodable(reason) | Fault::Lost(reason) => {
                    let details = register.details();
                    log!(
                        warn,
                        details,
                        reason,
                        "ISUP that may hold a charge was not used"
                    );
                    register.note(None, &reason, cx);
                }
                Fault::Error(why) => {
                    register.tell_maintenance(&why, self.requests.unconfirmed_reference());
                    register.note(None, &why, cx);
                    register.fail(&why);
                }
            }
        }
    }

    /// Whether this side may send this message, by the settings and the agreements.
    fn admit(
        &self,
        message: &Message,
        from: Side,
        meter: &Meter,
        cx: &Context<'_>,
    ) -> Result<(), Refused> {
        let charging = &self.register.config().settings.charging;
        if self.register.is_closed() {
            return Err(Refusal::Released.into());
        }
        if from == self.caller && !self.caller_may_charge {
            let text =
                "tariffs travel towards the caller, and this one comes from the calling side";
            return Err(Refused::new("from-caller", text));
        }
        let is_ours = message.origination().network.operator() == charging.network_id.operator();
        if self.table.prices_call() && (charging.beside_table == BesideTable::Refuse || is_ours) {
            let text = "the gateway's own tariff table prices this call";
            return Err(Refused::new("priced-by-table", text));
        }
        let sender = match from {
            Side::Sip => &self.details().peer,
            Side::Isup => &self.details().trunk,
        };
        let held = (charging.operator).held_by(&[sender.as_deref().unwrap_or_default()]);
        let held =
            held.ok_or_else(|| Refusal::NoAgreement(message.origination().network.clone()))?;
        Ok(held.check(message, meter, cx.utc)?)
    }

    fn answer(&mut self, cx: &Context<'_>) {
        if self.register.may_answer() {
            self.outbox.supersede_early_tariffs(&mut self.register, cx);
            self.register.answer(cx);
            self.requests.mark_answer();
        }
    }

    /// Takes a message of the Charging ASE, and gives the acknowledgement if there is one to send
    /// (ES 201 296 clauses 6.3.6, 6.3.9 and 6.4).
    fn take_ber(&mut self, ber: &[u8], cx: &Context<'_>) -> Option<Data> {
        let taken = match Message::decode(ber) {
            Ok(Message::Acknowledgement(crga)) => {
                (self.requests).handle_acknowledgement(&crga, &mut self.register, cx);
                return None;
            }
            Ok(request) => (self.take_request(&request, cx))
                .map_err(|refused| (refused, Some(request.origination().clone()))),
            Err(error) => {
                let request = salvage(ber).filter(|it| it.kind != MessageKind::Acknowledgement);
                let refused = Refusal::Malformed(error.to_string()).into();
                Err((refused, request.and_then(|request| request.origination)))
            }
        };
        let crga = match taken {
            Ok(accepted) => accepted,
            Err((refused, origination)) => {
                self.register.refuse(Source::Isup, &refused, ber, cx);
                let Some(origination) = origination else {
                    self.register.tell_maintenance(&refused.text, None);
                    self.register.fail(&refused.text);
                    return None;
                };
                let fresh = self.register.fresh_reference(cx);
                self.receiver.refuse(&origination, || fresh)
            }
        };
        // Clause 8.3.1: a response asks for no action if it cannot be delivered.
        let ber = Message::Acknowledgement(crga).encode();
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
        let (outbox, register) = (&mut self.outbox, &mut self.register);
        let entered = (self.start_stop).pass(request, Source::Isup, outbox, register, cx)?;
        let fresh = register.fresh_reference(cx);
        let crga = self.receiver.accept(request, || fresh);
        register.acknowledge(entered, crga.origination.clone(), cx);
        Ok(crga)
    }

    /// Takes bodies whose sender cannot be told of a refusal. The provider option is applied in its
    /// place, unless the settings never meant that sender to have a say in the price.
    fn take_each(
        &mut self,
        bodies: impl IntoIterator<Item = Body>,
        branch: Option<Branch>,
        cx: &Context<'_>,
    ) {
        for body in bodies {
            if let Err(refused) = self.take_body(body, branch, cx)
                && self.caller == Side::Isup
                && !self.table.prices_call()
            {
                self.register.fail(&refused.text);
            }
        }
    }

    /// A tariff that was sent ahead of the answer and came after it counts from now, unless a later
    /// one of its operator has replaced it.
    fn take_overtaken(&mut self, body: Body, cx: &Context<'_>) {
        let is_outdated = body.converted.as_ref().is_ok_and(|it| {
            let operator = it.value.origination().network.operator();
            body.is_add_on() || self.meter().operators().any(|known| *known == operator)
        });
        if is_outdated {
            let refused = Refused::new(NOT_USED, "the answer overtook its response");
            return self.register.refuse(Source::Sip, &refused, &body.xml, cx);
        }
        (self.register).warn(
            None,
            "a tariff came after the answer that it was to precede",
            cx,
        );
        self.take_each([body], None, cx);
    }

    /// Takes a request's bodies together: after a refusal the peer may send them all again.
    fn take_all_or_none(
        &mut self,
        bodies: Vec<Body>,
        branch: Option<Branch>,
        cx: &Context<'_>,
    ) -> Result<(), Refused> {
        let rehearsed = self.rehearse(&bodies, cx);
        let mut bodies = bodies.into_iter();
        let first = |()| (bodies.next()).map_or(Ok(()), |it| self.take_body(it, branch, cx));
        let taken = rehearsed.and_then(first);
        match &taken {
            // Should the journal fail now, a refusal would have the first body charged again.
            Ok(()) => self.take_each(bodies, branch, cx),
            Err(refused) => {
                bodies.for_each(|it| self.register.refuse(Source::Sip, refused, &it.xml, cx))
            }
        }
        taken
    }

    /// Tries several bodies on a copy of the meter.
    fn rehearse(&self, bodies: &[Body], cx: &Context<'_>) -> Result<(), Refused> {
        if bodies.len() < 2 {
            return Ok(());
        }
        let mut meter = self.meter().clone();
        for body in bodies {
            let message = &body.converted.as_ref().map_err(Clone::clone)?.value;
            self.admit(message, Side::Sip, &meter, cx)?;
            meter.apply(message, cx.utc)?;
        }
        self.requests.check_room_for(bodies.len(), &self.register)
    }

    fn take_body(
        &mut self,
        body: Body,
        branch: Option<Branch>,
        cx: &Context<'_>,
    ) -> Result<(), Refused> {
        let early = branch.filter(|_| self.caller == Side::Isup && !self.meter().is_answered());
        let taken = body.converted.and_then(|Converted { value, notes }| {
            self.admit(&value, Side::Sip, self.meter(), cx)?;
            let register = &mut self.register;
            if early.is_none_or(|branch| self.forks.note(branch, &value, register, cx)) {
                let entered = self.forks.pass(value, &mut self.requests, register, cx)?;
                register.annotate(entered, &notes, cx);
            }
            Ok(())
        });
        taken.inspect_err(|refused| self.register.refuse(Source::Sip, refused, &body.xml, cx))
    }

    /// Looks the called number up in the tariff table.
    pub fn open_table(&mut self, called: &str, cx: &Context<'_>) -> Result<(), ReleaseCause> {
        self.table = Table::open(called, &self.register, cx)?;
        Ok(())
    }

    pub fn start_table(&mut self) {
        self.table.set_running(true);
    }

    /// Queues the table's tariff for the caller, and later each next one. A call whose own price
    /// cannot be recorded or sent must not go on at another.
    pub fn poll_table(&mut self, cx: &Context<'_>) {
        let (outbox, register) = (&mut self.outbox, &mut self.register);
        while let Some(message) = self.table.poll_transmit(cx.utc) {
            let taken = match self.caller {
                Side::Sip => (self.start_stop).pass(&message, Source::Table, outbox, register, cx),
                Side::Isup => self.requests.push(&message, Source::Table, register, cx),
            };
            if let Err(refused) = taken {
                register.refuse(Source::Table, &refused, &message.encode(), cx);
                register.force_release(&refused.text);
            }
        }
    }

    /// Whether a request could go to the exchange now.
    pub fn has_request(&self) -> bool {
        self.requests.can_send()
    }

    /// How many requests the ANM has to wait for.
    pub fn requests_before_answer(&self) -> usize {
        self.requests.before_answer()
    }

    pub fn take_for_isup(&mut self, cx: &Context<'_>) -> Option<Data> {
        self.requests.poll_transmit(&mut self.register, cx)
    }

    /// How many tariffs the 200 has to wait for.
    pub fn early_tariffs(&self) -> usize {
        self.outbox.early_tariffs()
    }

    /// What the next SIP message is to carry: tariffs or an add-on, and any advice that is due.
    pub fn take_for_sip(&mut self, place: Place, cx: &Context<'_>) -> Bodies {
        Bodies {
            advice: self.register.poll_advice(cx),
            ..self.outbox.poll_transmit(place, cx.now)
        }
    }

    /// What has become of the message with this number in the record.
    pub fn fate(&self, number: u32) -> Fate {
        self.register.fate(number)
    }

    pub fn handle_delivery(&mut self, delivery: Delivery, cx: &Context<'_>) {
        (self.outbox).handle_delivery(delivery, &mut self.register, cx);
    }

    /// The caller has been sent the ANM, the CON or the 200.
    pub fn answer_sent(&mut self, cx: &Context<'_>) {
        self.register.answer_sent(cx);
    }

    /// Whether the SIP peer of an answered call has yet to be sent a body, or its answer.
    pub fn has_unsent_for_peer(&self) -> bool {
        (self.caller == Side::Sip && self.register.has_unsent_answer())
            || (self.meter().is_answered() && !self.outbox.is_empty())
    }

    /// When the request and the body were sent that the exchange and the peer have yet to confirm.
    pub fn unconfirmed_since(&self) -> (Option<Instant>, Option<Instant>) {
        (
            self.requests.unconfirmed_since(),
            self.outbox.unconfirmed_since(),
        )
    }

    /// Why the call is to be released now: a cap, the end of a sequence or a tariff that has failed.
    pub fn poll_release(&mut self, cx: &Context<'_>) -> Option<String> {
        self.register.poll_release(cx)
    }

    /// `can_advise` says whether advice could be sent; while it cannot, none is due.
    pub fn poll_timeout(&self, can_advise: bool) -> Option<Timestamp> {
        let timers = [
            self.requests.poll_timeout(),
            self.table.poll_timeout(),
            self.register.poll_timeout(can_advise),
        ];
        timers.into_iter().flatten().min()
    }

    pub fn handle_timeout(&mut self, cx: &Context<'_>) {
        self.requests.handle_timeout(&mut self.register, cx);
    }

    pub fn shrink(&mut self) {
        self.outbox.shrink();
        self.register.shrink();
    }

    /// Takes no more messages, and gives the end of charging.
    pub fn close(&mut self, cx: &Context<'_>) -> Timestamp {
        self.table.set_running(false);
        self.register.close(cx)
    }

    /// Gives each message its last fate, and decides how much of the call is charged.
    pub fn settle(&mut self, release: &mut Release, standing: &Standing, cx: &Context<'_>) {
        let register = &mut self.register;
        (self.requests).abandon(standing.queued_requests, register, cx);
        self.outbox.abandon(standing, register, cx);
        self.start_stop.finish(&self.outbox, register, cx);
        settlement::settle(release, standing, self.caller, register, cx);
    }

    /// Writes the record of a settled call, and gives the AOC-E if the caller is to have one.
    pub fn finish(self, release: &Release, cx: &Context<'_>) -> Option<Bytes> {
        self.register.finish(release, cx)
    }
}

/// Whether the octets are a request that only an answered call takes.
fn follows_answer(ber: &[u8]) -> bool {
    salvage(ber).is_some_and(|it| matches!(it.kind, MessageKind::AddOn | MessageKind::Start))
}
