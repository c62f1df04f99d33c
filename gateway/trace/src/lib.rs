//! The calls, tariffs and faults in a capture.
//!
//! Messages are gathered into legs, one for each use of a circuit and each Call-ID. A leg that is
//! over is paired with the leg on the gateway's other side, and the two are metered, compared and
//! given up as a [`Call`]. Only open legs are held, so memory does not grow with the file.
//!
//! This crate is private to the gateway, and its API may change in any release.

mod bodies;
mod call;
pub mod capture;
mod compare;
mod cost;
mod difference;
mod expected;
mod finding;
mod html;
mod isup;
mod json;
mod leg;
mod open;
mod pairing;
mod plot;
mod sip;
mod summary;
mod text;
mod time_unit;

use std::io::Read;
use std::time::Instant;

use jiff::Timestamp;
use tariffgate_charging::MeterOptions;
use tariffgate_ss7::Transfer;

use self::finding::Gaps;
use self::open::Open;
use crate::capture::{Place, Reader, Signal};

pub use call::Call;
pub use difference::Difference;
pub use finding::{Effect, Finding, Kind};
pub use html::Page;
pub use summary::{Summary, Tally};
pub use text::plain;

/// What the networks in a capture have agreed, which no message says.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// How calls are metered.
    pub meter: MeterOptions,
    /// How tariff XML is understood.
    pub mapping: tariffgate_mapping::Options,
}

/// The calls of a capture, each as soon as it is over. Those still open come at the end.
///
/// A capture that is damaged or cut short gives its calls up to there; [`Trace::summary`] says so.
pub struct Trace<'r> {
    reader: Reader<'r>,
    options: Options,
    open: Open,
    gaps: Gaps,
    summary: Summary,
    now: Timestamp,
    /// While the open legs are being closed: the signal to go on with, if there is one.
    closing: Option<Option<(Place, Signal)>>,
}

impl<'r> Trace<'r> {
    /// Starts on a pcap or pcapng capture, which may be gzipped. `input` needs no buffer.
    ///
    /// `origin` may be any instant: APM reassembly needs one, though its timer is never run.
    pub fn new(
        input: impl Read + 'r,
        mut options: Options,
        origin: Instant,
    ) -> Result<Self, capture::Error> {
        // The price does not depend on the sender, so one that is no OID gets a substitute.
        let fallback = &mut options.mapping.fallback_network;
        *fallback = fallback.take().or("0.2.0.0".parse().ok());
        // Each leg is metered in ISUP's time unit, so tariffs in XML are restated as they are read.
        options.mapping.isup_time_unit = Some(time_unit::of(options.meter));
        Ok(Self {
            reader: Reader::new(input)?,
            options,
            open: Open::new(origin),
            gaps: Gaps::default(),
            summary: Summary::default(),
            now: Timestamp::MIN,
            closing: None,
        })
    }

    /// What there is to say of the capture as a whole, so far.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    fn read(&mut self) {
        let next = self.reader.next();
        self.summary.frames = self.reader.frames();
        match next {
            Some(Ok((place, signal @ (Signal::Mtp3(..) | Signal::Sip(..)))))
                if Place::is_new_capture(self.now, place.at) =>
            {
                self.summary.steps_back.add(place.frame, String::new);
                self.open.stop(self.now);
                self.closing = Some(Some((place, signal)));
            }
            Some(Ok((place, signal))) => self.handle(place, signal),
            Some(Err(error)) => self.summary.error = Some(error),
            None => {
                self.open.stop(self.reader.now().max(self.now));
                self.closing = Some(None);
            }
        }
    }

    fn handle(&mut self, place: Place, signal: Signal) {
        if place.at > self.now {
            self.now = place.at;
            self.open.advance(place.at);
        }
        let read = match signal {
            Signal::Mtp3(path, transfer) if transfer.service_indicator == Transfer::ISUP => {
                isup::handle(&mut self.open, place, path, &transfer)
            }
            Signal::Mtp3(..) => Ok(()),
            Signal::Sip(path, octets) => {
                sip::handle(&mut self.open, &self.options.mapping, place, path, octets)
            }
            Signal::Missing(loss, since) => {
                self.gaps.add(since, place.at);
                self.summary.lose(loss, place.frame);
                Ok(())
            }
            Signal::Unreadable(reason) => Err(reason),
        };
        if let Err(reason) = read {
            self.summary.unreadable.add(place.frame, || reason);
        }
    }
}

impl Iterator for Trace<'_> {
    type Item = Call;

    fn next(&mut self) -> Option<Call> {
        loop {
            if let Some(legs) = self.open.finished.pop_front() {
                self.summary.calls += 1;
                let meter = self.options.meter;
                return Some(Call::new(self.summary.calls, legs, meter, &self.gaps));
            }
            match &mut self.closing {
                None => self.read(),
                Some(_) if self.open.close_one() => {}
                Some(next) => {
                    let (place, signal) = next.take()?;
                    (self.closing, self.now, self.gaps) = (None, Timestamp::MIN, Gaps::default());
                    self.handle(place, signal);
                }
            }
        }
    }
}
