//! A network that only records.

use std::collections::{HashMap, VecDeque};
use std::net::SocketAddr;

use bytes::Bytes;
use parking_lot::Mutex;
use tariffgate_engine::call::{Reach, Wire};
use tariffgate_sip::{Flow, Transport};
use tariffgate_ss7::{PointCode, Transfer};

use super::GATEWAY;

#[derive(Clone, Debug)]
pub enum Sent {
    Sip(Flow, Bytes),
    Isup(Transfer),
    Mgcp(SocketAddr, Bytes),
}

#[derive(Default)]
pub struct Recorder {
    sent: Mutex<VecDeque<Sent>>,
    reach: Mutex<HashMap<u16, Reach>>,
    admissions: Mutex<VecDeque<bool>>,
}

impl Recorder {
    pub fn pop(&self) -> Option<Sent> {
        self.sent.lock().pop_front()
    }

    /// Whether each of the next calls to a congested point is placed. Those after them are not.
    pub fn set_admissions(&self, admissions: &[bool]) {
        self.admissions.lock().extend(admissions);
    }

    pub fn set_reach(&self, point_code: u16, reach: Reach) {
        self.reach.lock().insert(point_code, reach);
    }
}

impl Wire for Recorder {
    fn send_sip(&self, flow: Flow, message: Bytes) -> bool {
        self.sent.lock().push_back(Sent::Sip(flow, message));
        true
    }

    fn send_isup(&self, transfer: Transfer) {
        self.sent.lock().push_back(Sent::Isup(transfer));
    }

    fn send_mgcp(&self, destination: SocketAddr, message: Bytes) {
        self.sent.lock().push_back(Sent::Mgcp(destination, message));
    }

    fn flow_to(&self, transport: Transport, remote: SocketAddr) -> Flow {
        let local = GATEWAY.parse().unwrap();
        Flow {
            transport,
            local,
            remote,
        }
    }

    fn admit_call(&self, _: PointCode) -> bool {
        self.admissions.lock().pop_front().unwrap_or(false)
    }

    fn reach(&self, point_code: PointCode) -> Reach {
        let reach = self.reach.lock().get(&point_code.value()).copied();
        reach.unwrap_or(Reach::Reachable)
    }
}

/// The flow of datagrams between the gateway and `peer`.
pub fn udp(peer: &str) -> Flow {
    Flow {
        transport: Transport::Udp,
        local: GATEWAY.parse().unwrap(),
        remote: peer.parse().unwrap(),
    }
}
