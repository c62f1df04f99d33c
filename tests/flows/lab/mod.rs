//! A gateway between scripted neighbours, in virtual time.
//!
//! ```text
//! let lab = Setup::new().peer("trusted = true").start();
//! let caller = lab.invite(IMS, "+4930123", offer());
//! let circuit = lab.expect_iam();
//! circuit.send(ringing());
//! caller.expect(180);
//! circuit.send(Message::anm());
//! caller.ack(&caller.expect(200), bare());
//! lab.advance(60.0);
//! caller.bye();
//! circuit.expect_release(16);
//! let record = lab.finish_one();
//! ```
//!
//! Each neighbour must read all that it is sent, in order. Only 100 Trying and exact repeats of a
//! SIP message are left out; [`Lab::repeats`] counts those.

mod dialog;
mod exchange;
mod media;
mod setup;
mod wire;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::ops::Deref;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use bytes::Bytes;
use jiff::Timestamp;
use tariffgate::daemon::Machine;
use tariffgate_engine::call::Now;
use tariffgate_engine::config::Config;
use tariffgate_engine::media::MediaMode;
use tariffgate_engine::records::{MemoryJournal, Record};
use tariffgate_engine::{Engine, Load};
use tariffgate_sip::{self as sip, Flow};
use tariffgate_ss7::isup;

pub use dialog::*;
pub use exchange::*;
pub use media::*;
pub use setup::*;
pub use wire::*;

/// The gateway, the clock, and what the neighbours have yet to read.
#[derive(Clone)]
pub struct Lab(Rc<Bench>);

pub struct Bench {
    pub engine: Engine,
    pub journal: Arc<MemoryJournal>,
    pub wire: Arc<Recorder>,
    pub media: RefCell<MediaGateway>,
    start: Now,
    elapsed: Cell<Duration>,
    serial: Cell<u32>,
    sip: RefCell<Vec<(Flow, sip::Message)>>,
    seen: RefCell<HashMap<Bytes, usize>>,
    isup: RefCell<Vec<(u16, isup::Message)>>,
}

impl Deref for Lab {
    type Target = Bench;

    fn deref(&self) -> &Bench {
        &self.0
    }
}

impl Lab {
    /// A gateway with the usual settings and its circuits in service.
    pub fn new() -> Self {
        Setup::new().start()
    }

    /// A gateway that has not yet reached any exchange.
    fn cold(settings: &str, utc: Timestamp, seed: u64) -> Self {
        let config =
            Config::parse(settings, None, &Machine).unwrap_or_else(|error| panic!("{error}"));
        let (wire, journal) = (Arc::<Recorder>::default(), Arc::<MemoryJournal>::default());
        let instant = Instant::now();
        let config = Arc::new(ArcSwap::from_pointee(config));
        let metrics = Arc::default();
        Self(Rc::new(Bench {
            engine: Engine::new(
                config,
                wire.clone(),
                journal.clone(),
                metrics,
                seed,
                instant,
            ),
            journal,
            wire,
            media: RefCell::default(),
            start: Now { instant, utc },
            elapsed: Cell::default(),
            serial: Cell::default(),
            sip: RefCell::default(),
            seen: RefCell::default(),
            isup: RefCell::default(),
        }))
    }

    pub fn now(&self) -> Now {
        let instant = self.start.instant + self.elapsed.get();
        let utc = self.start.utc_at(instant);
        Now { instant, utc }
    }

    /// Lets seconds pass, to the millisecond. Each timer runs at its own time.
    pub fn advance(&self, seconds: f64) {
        let until = self.now().instant + Duration::from_millis((seconds * 1000.0).round() as u64);
        loop {
            let due = self.engine.poll_timeout().filter(|due| *due <= until);
            let at = due.unwrap_or(until).max(self.now().instant);
            self.elapsed.set(at - self.start.instant);
            self.engine.handle_timeouts(0, 1, at);
            self.collect();
            if due.is_none() {
                return;
            }
        }
    }

    /// Moves the clock, for a test that runs the timers and reads the wire itself.
    pub fn skip(&self, time: Duration) {
        self.elapsed.set(self.elapsed.get() + time);
    }

    /// Gives new calls other settings.
    pub fn reload(&self, setup: &Setup) {
        let config = Config::parse(&setup.text(), Some(&self.engine.config()), &Machine);
        let config = config.unwrap_or_else(|error| panic!("{error}"));
        self.engine.replace_config(Arc::new(config));
    }

    pub fn records(&self) -> Vec<Record> {
        self.journal.records()
    }

    /// How often the gateway has sent this message again.
    pub fn repeats(&self, message: &sip::Message) -> usize {
        self.collect();
        self.seen.borrow()[message.raw()] - 1
    }

    /// Checks that the neighbours have read everything.
    #[track_caller]
    pub fn expect_silence(&self) {
        self.collect();
        let sip = self.sip.borrow();
        let sip: Vec<_> = sip.iter().map(|(_, message)| text(message)).collect();
        let isup = self.isup.borrow();
        assert!(
            sip.is_empty() && isup.is_empty(),
            "unread: {isup:?}\n{}",
            sip.join("\n")
        );
    }

    /// Checks that all has been read and that nothing is left of any call, and gives the records.
    #[track_caller]
    pub fn finish(&self) -> Vec<Record> {
        self.expect_silence();
        assert_eq!(self.engine.load().calls, 0, "a call is still up");
        let config = self.engine.config();
        let is_probing = (config.neighbours()).any(|it| it.peer().settings.probe_interval_ms > 0);
        // Longer than any SIP transaction lasts.
        self.advance(70.0);
        if !is_probing {
            self.expect_silence();
            // A media gateway is audited for good.
            let media = config.settings.media.as_ref();
            let is_audited = media.is_some_and(|it| matches!(it.mode, MediaMode::Mgcp(_)));
            let timer = self.engine.poll_timeout().filter(|_| !is_audited);
            assert_eq!(timer, None, "a timer is left");
        }
        assert_eq!(self.engine.load(), Load::default());
        for group in self.engine.trunks().iter() {
            let busy = group.circuits.lock().counts().busy;
            assert_eq!(busy, 0, "busy circuits on {}", group.name);
        }
        assert_eq!(self.media.borrow().connections, [], "connections are left");
        assert_eq!(self.journal.open_calls(), 0, "the journal has an open call");
        self.records()
    }

    /// As [`Self::finish`], after a single call.
    #[track_caller]
    pub fn finish_one(&self) -> Record {
        let mut records = self.finish();
        assert_eq!(records.len(), 1, "{records:#?}");
        records.remove(0)
    }

    /// Sorts what the gateway has sent, and lets the media gateway answer.
    fn collect(&self) {
        while let Some(sent) = self.wire.pop() {
            match sent {
                Sent::Sip(flow, raw) => {
                    let message = sip::Message::parse(raw.clone()).ok();
                    let message = message.unwrap_or_else(|| panic!("malformed: {raw:?}"));
                    let mut seen = self.seen.borrow_mut();
                    let count = seen.entry(raw).or_default();
                    *count += 1;
                    if *count == 1 && message.status() != Some(100) {
                        self.sip.borrow_mut().push((flow, message));
                    }
                }
                Sent::Isup(transfer) => {
                    assert!(transfer.payload.len() <= 268, "too long for MTP3");
                    let message = isup::Message::decode(&transfer.payload).unwrap();
                    self.isup.borrow_mut().push((transfer.dpc.value(), message));
                }
                Sent::Mgcp(to, command) => {
                    let response = self.media.borrow_mut().take(&command);
                    if let Some(response) = response {
                        (self.engine).handle_mgcp(to, response.as_bytes(), self.now().instant);
                    }
                }
            }
        }
    }

    /// An answered call from [`IMS`] to the exchange.
    #[track_caller]
    pub fn call_from_sip(&self) -> (Dialog, Circuit) {
        let caller = self.invite(IMS, NUMBER, offer());
        let circuit = self.expect_iam();
        circuit.send(ringing());
        caller.expect(180);
        circuit.send(isup::Message::anm());
        caller.ack(&caller.expect(200), bare());
        (caller, circuit)
    }

    /// An answered call from the exchange to [`IMS`].
    #[track_caller]
    pub fn call_from_isup(&self, cic: u16) -> (Circuit, Dialog) {
        let circuit = self.dial(cic, iam(NUMBER));
        let callee = self.expect_invite(IMS);
        callee.respond(180, bare());
        circuit.expect(M::ACM);
        callee.answer(offer());
        circuit.expect(M::ANM);
        (circuit, callee)
    }
}
