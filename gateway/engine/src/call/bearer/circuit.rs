//! The circuit's bearer, its RTP address, and its connection on the media gateway.

use std::net::SocketAddr;

use bytes::Bytes;

use crate::call::parties::Unusable;
use crate::call::{Call, Context, Side};
use crate::media::{Codec, Codecs, MediaEvent, MediaMode, Negotiation, Received, Stream};

/// "Resource unavailable": the media gateway has failed.
const NO_MEDIA: u8 = 47;

impl Call {
    /// Finds from a SIP caller's offer whether the call is speech or unrestricted.
    pub(in crate::call) fn choose_bearer(&mut self) -> Result<(), Unusable> {
        let codecs = self
            .config
            .settings
            .media
            .as_ref()
            .map(|media| media.codecs);
        let Some(setup) = &mut self.setup else {
            return Ok(());
        };
        let preview = |offer: &Bytes| {
            let offer = setup.read_offer.insert(Received::parse(offer)?);
            offer.preview(codecs.unwrap_or_default())
        };
        match setup.offer.as_ref().map(preview) {
            Some(Ok(stream)) => setup.is_unrestricted = stream.codec == Codec::Clearmode,
            Some(Err(error)) if !self.bearer.is_relayed => return Err((65, error.to_string())),
            _ => {}
        }
        Ok(())
    }

    fn codecs(&self) -> Option<Codecs> {
        let codecs = self.config.settings.media.as_ref()?.codecs;
        match self.setup.as_ref()?.is_unrestricted {
            true => codecs.unrestricted(),
            false => codecs.speech(),
        }
    }

    /// Finds the RTP address of the call's circuit, and then lets the call go on.
    pub(in crate::call) fn connect_circuit(&mut self, cx: &mut Context<'_>) {
        let (Some(codecs), Some(media), Some(isup)) =
            (self.codecs(), &self.config.settings.media, &self.isup)
        else {
            return self.release(65, "no codec in media.codecs can carry this bearer", cx);
        };
        let (trunk, circuit) = (&*isup.trunk.name, isup.leg.cic().get());
        match (&media.mode, &cx.services.agent) {
            (MediaMode::Static(map), _) => match map.address(trunk, circuit) {
                Some(address) => self.handle_media(MediaEvent::Created(address), cx),
                None => self.release(NO_MEDIA, "the circuit has no RTP port", cx),
            },
            (MediaMode::Mgcp(_), Some(agent)) => {
                let offer = self
                    .setup
                    .as_ref()
                    .and_then(|setup| setup.read_offer.as_ref());
                let remote = offer.and_then(|offer| offer.preview(codecs).ok());
                (agent.lock()).create(cx.key, trunk, circuit, codecs, remote, cx.now);
            }
            (MediaMode::Mgcp(_), None) => self.release(NO_MEDIA, "there is no call agent", cx),
        }
    }

    pub(in crate::call) fn disconnect_circuit(&mut self, cx: &Context<'_>) {
        if let Some(agent) = &cx.services.agent {
            agent.lock().delete(cx.key, cx.now);
        }
    }

    pub(in crate::call) fn handle_media(&mut self, event: MediaEvent, cx: &mut Context<'_>) {
        match event {
            MediaEvent::Created(address) if self.ending.is_none() => self.take_address(address, cx),
            MediaEvent::Failed(failure) => self.release(NO_MEDIA, &failure.to_string(), cx),
            _ => {}
        }
    }

    fn take_address(&mut self, address: SocketAddr, cx: &mut Context<'_>) {
        let Some(codecs) = self.codecs() else { return };
        let fresh = || Negotiation::new(address, codecs, cx.random.u32(..));
        let negotiation = self.bearer.negotiation.get_or_insert_with(fresh);
        negotiation.set_local(address);
        if self.caller == Side::Isup {
            return self.try_peers(cx);
        }
        let sdp = match self
            .setup
            .as_ref()
            .and_then(|setup| setup.read_offer.as_ref())
        {
            Some(offer) => negotiation.answer_to(offer).map(|(answer, _)| answer),
            None => Ok(negotiation.offer()),
        };
        match sdp {
            Ok(sdp) => self.describe(Side::Sip, sdp.into()),
            Err(error) => return self.release(65, &error.to_string(), cx),
        }
        self.isup.iter_mut().for_each(|isup| isup.proceed());
        self.account.start_table();
    }

    pub(super) fn use_stream(&mut self, stream: Stream, cx: &mut Context<'_>) {
        if let Some(agent) = &cx.services.agent {
            agent.lock().modify(cx.key, stream, cx.now);
        }
    }
}
