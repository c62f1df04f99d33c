//! What the caller has asked for: the SDP of its INVITE, or the medium of its IAM.

use bytes::Bytes;
use tariffgate_ss7::isup::TransmissionMedium;

use crate::cause::{BEARER_NOT_IMPLEMENTED, ReleaseCause};
use crate::media::{Codec, Codecs, Received, SdpError};

#[derive(Default)]
pub struct FirstOffer {
    sdp: Option<Bytes>,
    read: Option<Received>,
    /// Whether the bearer is 64 kbit/s unrestricted.
    is_unrestricted: bool,
    /// The caller's answer to an offer that was passed on to it, for a callee that asks later.
    pub answer: Option<Bytes>,
}

impl FirstOffer {
    pub fn new(sdp: Option<Bytes>) -> Self {
        Self {
            sdp,
            ..Self::default()
        }
    }

    pub fn sdp(&self) -> Option<Bytes> {
        self.sdp.clone()
    }

    /// The caller has made a later offer, from which another attempt has to start.
    pub fn replace(&mut self, sdp: Bytes) {
        self.read = Received::parse(&sdp).ok();
        self.sdp = Some(sdp);
    }

    /// The offer as [`Self::choose_bearer`] has read it.
    pub fn read(&self) -> Option<&Received> {
        self.read.as_ref()
    }

    pub fn set_medium(&mut self, medium: TransmissionMedium) -> Result<(), ReleaseCause> {
        self.is_unrestricted = match medium {
            TransmissionMedium::UNRESTRICTED_64K => true,
            // "Preferred" falls back to audio.
            TransmissionMedium::SPEECH
            | TransmissionMedium::AUDIO_3_1_KHZ
            | TransmissionMedium::PREFERRED_64K => false,
            _ => {
                let why = "the transmission medium is not supported";
                return Err(ReleaseCause::new(BEARER_NOT_IMPLEMENTED, why));
            }
        };
        Ok(())
    }

    /// Finds from the offer whether the call is unrestricted. Without one it is speech.
    pub fn choose_bearer(&mut self, codecs: Codecs) -> Result<bool, SdpError> {
        if let Some(sdp) = &self.sdp {
            let streams = self.read.insert(Received::parse(sdp)?).preview(codecs)?;
            self.is_unrestricted = streams
                .first()
                .is_some_and(|it| it.codec == Codec::Clearmode);
        }
        Ok(self.is_unrestricted)
    }

    pub fn is_unrestricted(&self) -> bool {
        self.is_unrestricted
    }

    /// Those of `codecs` that can carry the bearer.
    pub fn codecs(&self, codecs: Codecs) -> Option<Codecs> {
        match self.is_unrestricted {
            true => codecs.unrestricted(),
            false => codecs.speech(),
        }
    }
}
