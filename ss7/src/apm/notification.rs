//! Telling a sender that its data was not delivered.

use serde::{Deserialize, Serialize};

use super::{Context, Data, Error, Instructions};
use crate::isup::code_points;

code_points! {
    /// Why data was not delivered.
    Reason {
        NO_INFORMATION = 0 "no information",
        UNIDENTIFIED_CONTEXT = 1 "unidentified context",
        REASSEMBLY_ERROR = 2 "reassembly error",
    }
}

/// Says that an application's data was not delivered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Notification {
    /// The application whose data it was.
    pub context: Context,
    /// Why.
    pub reason: Reason,
}

impl Notification {
    /// Reads the octets of [`Context::ERROR_HANDLING`] data.
    pub fn decode(mut octets: &[u8]) -> Result<Vec<Self>, Error> {
        let mut notifications = Vec::new();
        while !octets.is_empty() {
            let (context, rest) =
                Context::read(octets).ok_or(Error::CutShort("notified context"))?;
            let (reason, rest) = rest
                .split_first()
                .ok_or(Error::CutShort("notified reason"))?;
            notifications.push(Self {
                context,
                reason: Reason(reason & 0x7F),
            });
            octets = rest;
        }
        Ok(notifications)
    }

    /// The data that carries this notification. It asks for none in turn, so two exchanges
    /// cannot keep each other busy.
    pub fn to_data(self) -> Data {
        let mut octets = Vec::new();
        self.context.write(&mut octets);
        octets.push(0x80 | self.reason.0);
        Data::new(Context::ERROR_HANDLING, Instructions::default(), octets)
    }
}
