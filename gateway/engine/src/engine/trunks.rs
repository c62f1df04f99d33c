//! The live state of the trunks' circuits. A reload cannot change which there are.

use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use tariffgate_ss7::isup::{self, Circuits, Control, Message};
use tariffgate_ss7::{NetworkIndicator, PointCode, Transfer};

use crate::call::{CallKey, Reach, Wire};
use crate::config::{Config, Trunk, TrunkTransport};

/// The circuit group of each trunk that has one.
pub struct Trunks(Vec<Arc<CircuitGroup>>);

impl Trunks {
    pub(crate) fn new(config: &Config) -> Self {
        let isup = &config.settings.isup;
        let group = |trunk: &Arc<Trunk>| {
            let (own, far) = (isup.point_code?, trunk.point_code()?);
            let (circuits, control) = (
                trunk.settings.circuits.as_ref()?,
                Control::between(own, far),
            );
            Some(Arc::new(CircuitGroup {
                name: trunk.name.clone(),
                own,
                network: isup.network_indicator,
                far,
                numbers: circuits.clone(),
                circuits: Mutex::new(isup::Trunk::new(trunk.options.clone(), circuits, control)),
                unavailable_until: Mutex::new(None),
            }))
        };
        Self(config.trunks.iter().filter_map(group).collect())
    }

    /// All groups, in the order of the settings.
    pub fn iter(&self) -> impl Iterator<Item = &Arc<CircuitGroup>> {
        self.0.iter()
    }

    /// The circuits towards a point code.
    pub fn to(&self, far: PointCode) -> Option<&Arc<CircuitGroup>> {
        self.iter().find(|group| group.far == far)
    }

    /// A trunk's circuits, unless it is a SIP-I trunk.
    pub fn of(&self, trunk: &Trunk) -> Option<&Arc<CircuitGroup>> {
        self.to(trunk.point_code()?)
    }

    /// Whether a new call would get to a trunk's exchange.
    pub fn reach(&self, trunk: &Trunk, wire: &dyn Wire, now: Instant) -> Reach {
        match (&trunk.transport, self.of(trunk)) {
            (_, Some(group)) => group.reach(wire, now),
            (TrunkTransport::SipI(peer), _) if peer.is_up() => Reach::Reachable,
            _ => Reach::Unreachable,
        }
    }
}

/// The circuits towards one point code.
pub struct CircuitGroup {
    /// The name of their trunk.
    pub name: Arc<str>,
    own: PointCode,
    network: NetworkIndicator,
    /// The exchange's point code.
    pub far: PointCode,
    /// Which circuits there are.
    pub numbers: Circuits,
    /// The circuits' states. A call's lock is taken before this one, never after it.
    pub circuits: Mutex<isup::Trunk<CallKey>>,
    /// After a DUPU, no call is placed until this time.
    unavailable_until: Mutex<Option<Instant>>,
}

impl CircuitGroup {
    /// A message with this trunk's routing label.
    pub(crate) fn transfer(&self, message: &Message) -> Result<Transfer, isup::Error> {
        let payload = message.encode()?;
        Ok(Transfer::isup(self.own, self.far, self.network, payload))
    }

    /// Acts on the circuits, and sends the resulting messages before it unlocks them.
    pub(crate) fn operate<T>(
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

    /// Places no new call until then; `None` lifts that.
    pub(super) fn set_unavailable(&self, until: Option<Instant>) {
        *self.unavailable_until.lock() = until;
    }

    /// Whether a message from the exchange is ISUP, and addressed to us.
    pub(crate) fn is_for_us(&self, transfer: &Transfer) -> bool {
        (transfer.dpc, transfer.network_indicator) == (self.own, self.network)
            && transfer.service_indicator == Transfer::ISUP
    }
}
