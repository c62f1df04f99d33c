//! A trunk to one exchange, on circuits or SIP-I.

use std::sync::Arc;

use tariffgate_ss7::PointCode;
use tariffgate_ss7::isup::{Digits, Location, Options};

use super::{Config, Peer};
use crate::settings::{InvalidSetting, PeerSettings, Settings, TrunkSettings};

/// A trunk.
pub struct Trunk {
    /// Its name.
    pub name: Arc<str>,
    /// Its settings.
    pub settings: TrunkSettings,
    /// What its legs share.
    pub(crate) options: Arc<Options>,
    /// What its ISUP rides on.
    pub transport: TrunkTransport,
}

/// What a trunk's ISUP rides on.
pub enum TrunkTransport {
    /// MTP3, over the M3UA links, to the exchange with this point code.
    Circuits(PointCode),
    /// SIP bodies (Q.1912.5 profile C).
    SipI(Arc<Peer>),
}

impl Trunk {
    pub(super) fn new(
        path: &str,
        trunk: &TrunkSettings,
        settings: &Settings,
        running: Option<&Config>,
    ) -> Result<Self, InvalidSetting> {
        let most = trunk.max_digits.map_or(Digits::MAX, usize::from);
        if !(1..=most).contains(&trunk.min_digits.into()) || most > Digits::MAX {
            let text = "min_digits and max_digits are 1 to 32, and min_digits is not the greater";
            return Err(InvalidSetting::new(format!("{path}.min_digits"), text));
        }
        let mut options = Options::default();
        options.timers = settings.isup.timers.clone();
        options.min_digits = trunk.min_digits;
        options.max_digits = trunk.max_digits;
        options.reset_at_start = trunk.reset_at_start;
        options.location = Location::BEYOND_INTERWORKING;
        let options = Arc::new(options);

        let transport = match (trunk.point_code, &trunk.circuits, &trunk.sip_i) {
            (Some(_), Some(_), None) if settings.isup.point_code.is_none() => {
                let text = "a trunk with circuits needs our point code";
                return Err(InvalidSetting::new("isup.point_code", text));
            }
            (Some(far), Some(_), None) => TrunkTransport::Circuits(far),
            (None, None, Some(peer)) => {
                let peer = PeerSettings {
                    name: trunk.name.clone(),
                    ..peer.clone()
                };
                let peer = Peer::new(&format!("{path}.sip_i"), &peer, settings, running)?;
                TrunkTransport::SipI(Arc::new(peer))
            }
            _ => {
                let text = "give either point_code and circuits, or sip_i = { address = \"...\" }";
                return Err(InvalidSetting::new(path, text));
            }
        };
        Ok(Self {
            name: trunk.name.as_str().into(),
            settings: trunk.clone(),
            options,
            transport,
        })
    }

    /// Whether it may be told a withheld number. Circuits lead to an exchange, which may.
    pub(crate) fn is_trusted(&self) -> bool {
        match &self.transport {
            TrunkTransport::Circuits(_) => true,
            TrunkTransport::SipI(peer) => peer.settings.trusted,
        }
    }

    /// Its exchange's point code, unless it is a SIP-I trunk.
    pub fn point_code(&self) -> Option<PointCode> {
        match self.transport {
            TrunkTransport::Circuits(far) => Some(far),
            TrunkTransport::SipI(_) => None,
        }
    }
}
