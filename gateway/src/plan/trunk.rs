//! The way to one exchange.

use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use tariffgate_ss7::isup::{self, Control, Digits, Location, Message, Options};
use tariffgate_ss7::{NetworkIndicator, PointCode, Transfer};

use super::{Peer, Plan};
use crate::call::{CallKey, Reach, Wire};
use crate::settings::{PeerSettings, Problem, Settings, TrunkSettings};

/// A trunk.
pub struct Trunk {
    /// Its name.
    pub name: Arc<str>,
    /// Its settings.
    pub settings: TrunkSettings,
    /// What its legs share.
    pub options: Arc<Options>,
    /// What its ISUP rides on.
    pub carrier: Carrier,
}

/// What a trunk's ISUP rides on.
pub enum Carrier {
    /// MTP3, over the M3UA links.
    Circuits(Arc<CircuitGroup>),
    /// SIP bodies (Q.1912.5 profile C).
    SipI(Arc<Peer>),
}

/// The circuits towards one point code. They outlast a reload.
pub struct CircuitGroup {
    own: PointCode,
    network: NetworkIndicator,
    /// The exchange's point code.
    pub far: PointCode,
    /// The circuits' states. A call's lock is taken before this one, never after it.
    pub circuits: Mutex<isup::Trunk<CallKey>>,
    /// After a DUPU, no call is placed until this time.
    pub unavailable_until: Mutex<Option<Instant>>,
}

impl CircuitGroup {
    /// A message with this trunk's routing label.
    pub fn transfer(&self, message: &Message) -> Result<Transfer, isup::Error> {
        let payload = message.encode()?;
        Ok(Transfer::isup(self.own, self.far, self.network, payload))
    }

    /// Does something to the circuits, and sends what follows from it before anyone else can.
    pub fn operate<T>(
        &self,
        wire: &dyn Wire,
        act: impl FnOnce(&mut isup::Trunk<CallKey>) -> T,
    ) -> T {
        let mut circuits = self.circuits.lock();
        let result = act(&mut circuits);
        while let Some(message) = circuits.poll_transmit() {
            if let Ok(transfer) = self.transfer(&message) {
                wire.send_isup(transfer);
            }
        }
        result
    }

    /// Whether a new call can go to the exchange, circuits aside.
    pub fn reach(&self, wire: &dyn Wire, now: Instant) -> Reach {
        match *self.unavailable_until.lock() {
            Some(until) if until > now => Reach::Unreachable,
            _ => wire.reach(self.far),
        }
    }

    /// Whether a message from the exchange is ISUP, and addressed to us.
    pub fn is_for_us(&self, transfer: &Transfer) -> bool {
        (transfer.dpc, transfer.network_indicator) == (self.own, self.network)
            && transfer.service_indicator == Transfer::ISUP
    }
}

impl Trunk {
    pub(super) fn new(
        path: &str,
        trunk: &TrunkSettings,
        settings: &Settings,
        running: Option<&Plan>,
    ) -> Result<Self, Problem> {
        let most = trunk.max_digits.map_or(Digits::MAX, usize::from);
        if !(1..=most).contains(&trunk.min_digits.into()) || most > Digits::MAX {
            let text = "min_digits and max_digits are 1 to 32, and min_digits is not the greater";
            return Err(Problem::new(format!("{path}.min_digits"), text));
        }
        let mut options = Options::default();
        options.timers = settings.isup.timers.clone();
        options.min_digits = trunk.min_digits;
        options.max_digits = trunk.max_digits;
        options.reset_at_start = trunk.reset_at_start;
        options.location = Location::BEYOND_INTERWORKING;
        let options = Arc::new(options);

        let carrier = match (trunk.point_code, &trunk.circuits, &trunk.sip_i) {
            (Some(far), Some(circuits), None) => {
                let own = settings.isup.point_code.ok_or_else(|| {
                    Problem::new(
                        "isup.point_code",
                        "a trunk with circuits needs our point code",
                    )
                })?;
                let kept = running.and_then(|plan| plan.trunk_to(far));
                Carrier::Circuits(kept.map(|(_, group)| group.clone()).unwrap_or_else(|| {
                    let control = Control::between(own, far);
                    Arc::new(CircuitGroup {
                        own,
                        network: settings.isup.network_indicator,
                        far,
                        circuits: Mutex::new(isup::Trunk::new(options.clone(), circuits, control)),
                        unavailable_until: Mutex::new(None),
                    })
                }))
            }
            (None, None, Some(peer)) => {
                let peer = PeerSettings {
                    name: trunk.name.clone(),
                    ..peer.clone()
                };
                let peer = Peer::new(&format!("{path}.sip_i"), &peer, settings, running)?;
                Carrier::SipI(Arc::new(peer))
            }
            _ => {
                let text = "give either point_code and circuits, or sip_i = { address = \"...\" }";
                return Err(Problem::new(path, text));
            }
        };
        Ok(Self {
            name: trunk.name.as_str().into(),
            settings: trunk.clone(),
            options,
            carrier,
        })
    }

    /// Whether it may be told a withheld number. Circuits lead to an exchange, which may.
    pub fn is_trusted(&self) -> bool {
        match &self.carrier {
            Carrier::Circuits(_) => true,
            Carrier::SipI(peer) => peer.settings.trusted,
        }
    }

    /// Whether a new call would get to its exchange.
    pub fn is_reachable(&self, wire: &dyn Wire, now: Instant) -> bool {
        match &self.carrier {
            Carrier::Circuits(group) => group.reach(wire, now) == Reach::Reachable,
            Carrier::SipI(peer) => peer.is_up(),
        }
    }

    /// Its circuits, unless it is a SIP-I trunk.
    pub fn circuits(&self) -> Option<&Arc<CircuitGroup>> {
        match &self.carrier {
            Carrier::Circuits(group) => Some(group),
            Carrier::SipI(_) => None,
        }
    }
}
