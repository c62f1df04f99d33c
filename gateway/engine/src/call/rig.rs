//! The surroundings for testing one part of a call by itself.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use jiff::tz::TimeZone;
use parking_lot::Mutex;
use tariffgate_sip::{Builder, Content, Flow, Message, Session, Transport};
use tariffgate_ss7::{PointCode, Transfer};

use super::leg::{Incoming, Legs};
use super::slot::{CallIds, ClearingLegs};
use super::{Arrival, CallKey, Context, Input, Now, Reach, Services, Wire};
use crate::Trunks;
use crate::config::{Config, System, TrunkTransport};
use crate::records::{CallDetails, CallDirection, MemoryJournal, RecordId};
use crate::settings::TlsSettings;

const SETTINGS: &str = "
    isup.trunk = [{ name = 'pstn', sip_i.address = 'udp:192.0.2.2:5061' }]
    sip.listen = ['udp:192.0.2.1:5060']
    sip.peer = [{ name = 'ims', address = 'udp:192.0.2.2:5060' }]
    media = { address = '192.0.2.10', base_port = 20000 }
    charging.network_id = '0.2.262.9.1'";

pub struct Rig {
    pub config: Arc<Config>,
    pub journal: Arc<MemoryJournal>,
    pub now: Now,
    wire: Arc<Recorder>,
    services: Services,
    /// The To header of our responses, which has the dialog's tag.
    to: String,
    sequence: u32,
    random: fastrand::Rng,
    call_ids: CallIds,
    clearing: ClearingLegs,
}

#[derive(Default)]
struct Recorder(Mutex<Vec<Message>>);

impl Wire for Recorder {
    fn send_sip(&self, _: Flow, message: Bytes) -> bool {
        self.0.lock().push(Message::parse(message).unwrap());
        true
    }

    fn send_isup(&self, _: Transfer) {}

    fn send_mgcp(&self, _: SocketAddr, _: Bytes) {}

    fn flow_to(&self, transport: Transport, remote: SocketAddr) -> Flow {
        let local = "192.0.2.1:5060".parse().unwrap();
        Flow {
            transport,
            local,
            remote,
        }
    }

    fn reach(&self, _: PointCode) -> Reach {
        Reach::Reachable
    }
}

impl System for Recorder {
    fn time_zone(&self, _: &str) -> Option<TimeZone> {
        Some(TimeZone::UTC)
    }

    fn check_tls(&self, _: &TlsSettings, _: bool) -> Result<(), String> {
        Ok(())
    }
}

impl Rig {
    #[allow(clippy::disallowed_methods)]
    pub fn new() -> Self {
        let (wire, journal) = (Arc::<Recorder>::default(), Arc::<MemoryJournal>::default());
        let config = Config::parse(SETTINGS, None, &*wire).unwrap();
        Self {
            services: Services {
                wire: wire.clone(),
                journal: journal.clone(),
                metrics: Arc::default(),
                trunks: Trunks::new(&config),
                agent: None,
                run: 1,
                reference: 1.into(),
            },
            config: Arc::new(config),
            journal,
            wire,
            now: Now {
                instant: Instant::now(),
                utc: "2026-03-02T10:00:00Z".parse().unwrap(),
            },
            to: "<tel:+4930123456>".into(),
            sequence: 0,
            random: fastrand::Rng::with_seed(1),
            call_ids: CallIds::new(),
            clearing: ClearingLegs::new(),
        }
    }

    pub fn cx(&mut self) -> Context<'_> {
        Context {
            services: &self.services,
            key: CallKey::new(0, 1),
            now: self.now.instant,
            utc: self.now.utc,
            random: &mut self.random,
            call_ids: &mut self.call_ids,
            clearing: &mut self.clearing,
        }
    }

    pub fn details(&self) -> CallDetails {
        let id = RecordId::new(1, 1);
        CallDetails::new(id, self.now.utc, CallDirection::SipToIsup, String::new())
    }

    fn request(&mut self, method: &str, content: &Content) -> (Message, Flow) {
        self.sequence += u32::from(method != "ACK");
        let branch = format!("z9hG4bK{}{method}", self.sequence);
        let request = Builder::request(method, "tel:+4930123456")
            .header("Via", format!("SIP/2.0/UDP 192.0.2.2;branch={branch}"))
            .header("From", "<tel:+4940555>;tag=caller")
            .header("To", &self.to)
            .header("Call-ID", "rig")
            .header("CSeq", format!("{} {method}", self.sequence))
            .header("Contact", "<sip:192.0.2.2>")
            .finish(content);
        let peer = &self.config.peers[0];
        let flow = self.services.flow_to(peer, peer.socket_addr().unwrap());
        (Message::parse(request).unwrap(), flow)
    }

    /// A call from the SIP peer, or from the SIP-I trunk.
    pub fn invite(&mut self, is_sip_i: bool, content: &Content) -> Incoming {
        let ((invite, flow), config) = (self.request("INVITE", content), self.config.clone());
        let (peer, trunk) = (config.peers[0].clone(), config.trunks[0].clone());
        let session = Session::incoming(&invite, flow, peer.profile.clone(), 1, self.now.instant);
        let arrival = match (&trunk.transport, session.unwrap()) {
            (TrunkTransport::SipI(peer), it) if is_sip_i => {
                Arrival::SipI(trunk.clone(), peer.clone(), it, invite)
            }
            (_, session) => Arrival::Sip(peer, session, invite),
        };
        Incoming::new(arrival, &mut self.details(), &config, &mut self.cx())
    }

    /// Gives the legs a further request of the caller's.
    pub fn send(&mut self, legs: &mut Legs, method: &str, content: &Content) {
        let (request, flow) = self.request(method, content);
        legs.handle(&Input::Sip(request, flow), &self.cx());
    }

    /// The last message that the legs have sent since this was last asked.
    pub fn sent(&mut self, legs: &mut Legs) -> Option<Message> {
        legs.transmit(&self.cx());
        let last = self.wire.0.lock().drain(..).next_back()?;
        if last.status().is_some_and(|status| status > 100) {
            self.to = last.header("To")?.to_owned();
        }
        Some(last)
    }

    /// Answers the caller, and takes its ACK.
    pub fn establish(&mut self, legs: &mut Legs) -> Message {
        (legs.session(legs.caller()).unwrap()).answer(Vec::new(), self.now.instant);
        let ok = self.sent(legs).unwrap();
        self.send(legs, "ACK", &Content::new());
        assert!(legs.poll_event(&self.details(), &self.cx()).is_some());
        ok
    }
}
