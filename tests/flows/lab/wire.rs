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
}

impl Recorder {
    pub fn pop(&self) -> Option<Sent> {
        self.sent.lock().pop_front()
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
