//! Makes a [`LegEvent`] of each event of the ISUP procedures.

use tariffgate_ss7::apm;
use tariffgate_ss7::isup::{
    BackwardCallIndicators, CalledStatus, Cause, Event, EventInformation, Message, MessageType,
    ParameterCode, Progress, Received, ReleasedBy, SubsequentNumber, TransmissionMedium,
};

use super::{EndToEnd, Kind, LegEvent, Retry};
use crate::call::charging::Fault;
use crate::call::parties::Parties;
use crate::records::CallDetails;

/// The generic notifications "remote hold" and "remote retrieval" (Q.763 3.25).
pub const REMOTE_HOLD: u8 = 0xF9;
pub const REMOTE_RETRIEVAL: u8 = 0xFA;

/// Q.850 "service or option not implemented".
const NOT_IMPLEMENTED: u8 = 79;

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
            undelivered(
                format!("the exchange could not deliver a request: {reason}"),
                0,
            )
        }
        Event::Suspended(_) => Kind::Hold(true).into(),
        Event::Resumed(_) => Kind::Hold(false).into(),
        Event::Released(release) => {
            let retry = match release.repeat {
                true => Retry::OtherCircuit,
                false => Retry::No,
            };
            // What "release call" makes of a request that the exchange cannot take.
            let is_refusal = release.by == ReleasedBy::Remote
                && (release.cause.value == NOT_IMPLEMENTED || rejects_apm(&release.cause));
            let end_to_end = EndToEnd::of_release(&release);
            let mut event = LegEvent::from(Kind::Release(release.cause, release.by, retry));
            event.end_to_end = end_to_end;
            (event.charging.faults).extend(is_refusal.then_some(Fault::Undelivered { later: 0 }));
            event
        }
        Event::Idle => Kind::Cleared { needs_reset: false }.into(),
        Event::NeedsReset => Kind::Cleared { needs_reset: true }.into(),
        Event::Ignored(message) if may_hold_charge(&message) => unread(message.kind()).into(),
        Event::Ignored(sam) if sam.get().is_ok_and(has_digits) => Fault::Remark(
            "digits came after the call was routed, and were not used: set the trunk's max_digits",
        )
        .into(),
        Event::Confusion(cause) if rejects_apm(&cause) => undelivered(
            format!("the exchange discarded application data: {cause}"),
            0,
        ),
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

fn has_digits(number: Option<SubsequentNumber>) -> bool {
    number.is_some_and(|it| !it.digits.is_empty())
}

/// A request of ours, which so many `later` ones have followed, has not reached the Charging ASE.
pub fn undelivered(why: String, later: usize) -> LegEvent {
    let mut event = LegEvent::from(Fault::Error(why));
    event.charging.faults.push(Fault::Undelivered { later });
    event
}

pub fn unread(kind: MessageType) -> Fault {
    Fault::Lost(format!(
        "a charge in the exchange's {kind} was not acted on"
    ))
}

/// Whether the exchange says that it has discarded an APM or its parameter as unrecognized
/// (Q.850 causes 97, 99 and 110).
fn rejects_apm(cause: &Cause) -> bool {
    let names = |code| cause.diagnostics.contains(&code);
    (cause.value == 97 && names(MessageType::APM.0))
        || (matches!(cause.value, 99 | 110) && names(ParameterCode::APPLICATION_TRANSPORT.0))
}

fn with_data(kind: Kind, received: Received) -> LegEvent {
    let data = received.data.into_iter();
    let charging = data.filter(|data| data.context == apm::Context::CHARGING);
    let mut event = LegEvent::from(kind);
    event.end_to_end = EndToEnd::of_isup(&received.message);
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

/// Whether a message is a national CRG, or has application data that may be for charging.
pub fn may_hold_charge(message: &Message) -> bool {
    message.kind() == MessageType::CRG
        || (message.segments()).any(|it| it.map_or(true, |it| it.context == apm::Context::CHARGING))
}
