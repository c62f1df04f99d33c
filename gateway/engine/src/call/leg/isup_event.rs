//! Makes a [`LegEvent`] of each event of the ISUP procedures.

use tariffgate_ss7::apm;
use tariffgate_ss7::isup::{
    BackwardCallIndicators, CalledStatus, Event, EventInformation, Message, MessageType,
    ParameterCode, Progress, Received, TransmissionMedium,
};

use super::{Kind, LegEvent, Retry};
use crate::call::charging::Fault;
use crate::call::parties::Parties;
use crate::records::CallDetails;

/// The generic notifications "remote hold" and "remote retrieval" (Q.763 3.25).
pub const REMOTE_HOLD: u8 = 0xF9;
pub const REMOTE_RETRIEVAL: u8 = 0xFA;

pub fn read(event: Event, country: Option<u16>, details: &CallDetails) -> LegEvent {
    match event {
        Event::Setup(iam) => {
            let (parties, fault) = Parties::of_iam(&iam.message, country);
            let medium = iam.message.get().ok().flatten();
            let medium = Some(medium.unwrap_or(TransmissionMedium::SPEECH));
            with_data(Kind::setup(parties, fault, medium), iam)
        }
        Event::AddressComplete(received) | Event::Progress(received) => {
            let message = &received.message;
            let kind = match message.raw(ParameterCode::GENERIC_NOTIFICATION_INDICATOR) {
                Some([REMOTE_HOLD]) => Kind::Hold(true),
                Some([REMOTE_RETRIEVAL]) => Kind::Hold(false),
                _ => Kind::Progress {
                    status: progress_status(message),
                    has_media: false,
                },
            };
            with_data(kind, received)
        }
        Event::Answered(received) => with_data(Kind::Answer, received),
        Event::Application(received) => with_data(Kind::Information, received),
        Event::ApplicationFailed(failure) if failure.context == apm::Context::CHARGING => {
            Fault::Error(failure.to_string()).into()
        }
        Event::Notification(notice) if notice.context == apm::Context::CHARGING => {
            let reason = notice.reason;
            Fault::Error(format!(
                "the exchange could not deliver a request: {reason}"
            ))
            .into()
        }
        Event::Suspended(_) => Kind::Hold(true).into(),
        Event::Resumed(_) => Kind::Hold(false).into(),
        Event::Released(release) => {
            let retry = match release.repeat {
                true => Retry::OtherCircuit,
                false => Retry::No,
            };
            Kind::Release(release.cause, release.by, retry).into()
        }
        Event::Idle => Kind::Cleared { needs_reset: false }.into(),
        Event::NeedsReset => Kind::Cleared { needs_reset: true }.into(),
        Event::Ignored(message) if may_hold_charge(&message) => Fault::Lost(format!(
            "the exchange's {} was not acted on",
            message.kind()
        ))
        .into(),
        Event::Confusion(cause) => {
            log!(warn, details, %cause, "the exchange did not understand a message");
            LegEvent::default()
        }
        event => {
            log!(debug, details, ?event, "not interworked");
            LegEvent::default()
        }
    }
}

fn with_data(kind: Kind, received: Received) -> LegEvent {
    let data = received.data.into_iter();
    let charging = data.filter(|data| data.context == apm::Context::CHARGING);
    let mut event = LegEvent::from(kind);
    event.charging.messages = charging.map(|data| data.octets).collect();
    event
}

/// The provisional response for an ACM or a CPG (RFC 3398 sections 7.2.5, 7.2.6 and 7.2.9).
pub fn progress_status(message: &Message) -> u16 {
    let event = message.get::<EventInformation>().ok().flatten();
    let backward = message.get::<BackwardCallIndicators>().ok().flatten();
    match event.map(|it| it.event) {
        Some(Progress::ALERTING) => 180,
        None if backward.is_some_and(|it| it.called_status == CalledStatus::SUBSCRIBER_FREE) => 180,
        Some(
            Progress::FORWARDED_ON_BUSY
            | Progress::FORWARDED_ON_NO_REPLY
            | Progress::FORWARDED_UNCONDITIONAL,
        ) => 181,
        _ => 183,
    }
}

/// Whether a message is a national CRG, or has application data.
pub fn may_hold_charge(message: &Message) -> bool {
    message.kind() == MessageType::CRG
        || message.raw(ParameterCode::APPLICATION_TRANSPORT).is_some()
}
