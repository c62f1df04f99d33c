//! Putting segments together again.

use std::time::{Duration, Instant};

use super::{
    Context, Data, Error, Instructions, MAX_DATA, MAX_SEGMENTS, Notification, Reason, Segment,
};

/// The most sequences that may be open at once in one direction of a call.
const MAX_SEQUENCES: usize = 8;

/// Application data that could not be delivered.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{error}")]
#[non_exhaustive]
pub struct Failure {
    /// The application.
    pub context: Context,
    /// What its sender asked for in this case.
    pub instructions: Instructions,
    /// What went wrong.
    pub error: Error,
}

impl Failure {
    pub(crate) fn of(segment: &Segment, error: Error) -> Self {
        Self {
            context: segment.context,
            instructions: segment.instructions,
            error,
        }
    }

    /// A parameter too broken to show its instructions.
    pub(crate) fn unreadable(value: &[u8], error: Error) -> Self {
        let context = Context::read(value).map_or(Context::ERROR_HANDLING, |(context, _)| context);
        Self {
            context,
            instructions: Instructions::default(),
            error,
        }
    }

    /// The notification for the sender, if it asked for one.
    pub fn notification(&self) -> Option<Notification> {
        let reason = match self.error {
            Error::UnknownContext(_) => Reason::UNIDENTIFIED_CONTEXT,
            _ => Reason::REASSEMBLY_ERROR,
        };
        let notification = Notification {
            context: self.context,
            reason,
        };
        self.instructions.send_notification.then_some(notification)
    }

    /// The cause to release the call with, if the sender asked for that.
    pub fn release_cause(&self) -> Option<u8> {
        self.instructions.release_call.then_some(match self.error {
            Error::UnknownContext(_) => 79,
            _ => 111,
        })
    }
}

/// What one segment led to. It can be both: a new sequence ends an unfinished one.
#[derive(Debug, Default, PartialEq, Eq)]
#[must_use]
#[non_exhaustive]
pub struct Outcome {
    /// Data that is now lost.
    pub failure: Option<Failure>,
    /// Data that is now complete.
    pub data: Option<Data>,
}

#[derive(Debug)]
struct Sequence {
    /// The first segment's header, with the count of the latest.
    header: Segment,
    octets: Vec<u8>,
    deadline: Option<Instant>,
}

impl Sequence {
    fn incomplete(self) -> Failure {
        Failure::of(&self.header, Error::Incomplete(self.header.remaining))
    }
}

/// Reassembles the segments that arrive in one direction of one call.
#[derive(Debug)]
pub struct Reassembly {
    open: Vec<Sequence>,
    timeout: Duration,
}

impl Default for Reassembly {
    /// With 15 s for a sequence; Q.765 allows 10 to 18.
    fn default() -> Self {
        Self::new(Duration::from_secs(15))
    }
}

impl Reassembly {
    /// A sequence must be complete within `timeout` of its first segment.
    pub fn new(timeout: Duration) -> Self {
        Self {
            open: Vec::new(),
            timeout,
        }
    }

    /// Takes a segment.
    pub fn handle_segment(&mut self, segment: Segment, now: Instant) -> Outcome {
        self.take(segment, now.checked_add(self.timeout))
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.open
            .iter()
            .filter_map(|sequence| sequence.deadline)
            .min()
    }

    /// Gives up one sequence whose time is over. Call it until it returns `None`.
    pub fn handle_timeout(&mut self, now: Instant) -> Option<Failure> {
        let late = |sequence: &Sequence| sequence.deadline.is_some_and(|deadline| deadline <= now);
        let index = self.open.iter().position(late)?;
        Some(self.open.remove(index).incomplete())
    }

    /// Gives up the oldest open sequence, as at the end of a call. Call it until it returns `None`.
    pub fn abandon(&mut self) -> Option<Failure> {
        (!self.open.is_empty()).then(|| self.open.remove(0).incomplete())
    }

    /// Whether this sequence still lacks segments.
    pub fn is_open(&self, context: Context, reference: Option<u8>) -> bool {
        self.find(context, reference).is_some()
    }

    fn find(&self, context: Context, reference: Option<u8>) -> Option<usize> {
        let key = |sequence: &Sequence| (sequence.header.context, sequence.header.reference);
        self.open
            .iter()
            .position(|sequence| key(sequence) == (context, reference))
    }

    fn take(&mut self, segment: Segment, deadline: Option<Instant>) -> Outcome {
        let index = self.find(segment.context, segment.reference);
        let earlier = index.map(|index| self.open.remove(index));
        let (displaced, result) = match earlier {
            _ if segment.new_sequence => (
                earlier.map(Sequence::incomplete),
                self.begin(segment, deadline),
            ),
            Some(sequence) => (None, self.extend(sequence, &segment)),
            None => (None, Err(Failure::of(&segment, Error::NoFirstSegment))),
        };
        match result {
            Ok(data) => Outcome {
                failure: displaced,
                data,
            },
            Err(failure) => Outcome {
                failure: displaced.or(Some(failure)),
                data: None,
            },
        }
    }

    fn begin(
        &mut self,
        mut segment: Segment,
        deadline: Option<Instant>,
    ) -> Result<Option<Data>, Failure> {
        let count = usize::from(segment.remaining) + 1;
        let error = if segment.octets.len() > MAX_DATA {
            Error::TooLong(segment.octets.len())
        } else if count == 1 {
            return Ok(Some(Data::new(
                segment.context,
                segment.instructions,
                segment.octets,
            )));
        } else if count > MAX_SEGMENTS {
            Error::TooManySegments(count)
        } else if self.open.len() >= MAX_SEQUENCES {
            Error::TooManySequences
        } else {
            let octets = std::mem::take(&mut segment.octets).into();
            self.open.push(Sequence {
                header: segment,
                octets,
                deadline,
            });
            return Ok(None);
        };
        Err(Failure::of(&segment, error))
    }

    fn extend(
        &mut self,
        mut sequence: Sequence,
        segment: &Segment,
    ) -> Result<Option<Data>, Failure> {
        let header = &mut sequence.header;
        let (expected, found) = (header.remaining.saturating_sub(1), segment.remaining);
        if found != expected {
            return Err(Failure::of(
                header,
                Error::OutOfSequence { expected, found },
            ));
        }
        let length = sequence.octets.len() + segment.octets.len();
        if length > MAX_DATA {
            return Err(Failure::of(header, Error::TooLong(length)));
        }
        header.remaining = found;
        sequence.octets.extend_from_slice(&segment.octets);
        if found == 0 {
            return Ok(Some(Data::new(
                header.context,
                header.instructions,
                sequence.octets,
            )));
        }
        self.open.push(sequence);
        Ok(None)
    }
}

/// Reassembles segments that are all at hand. Any that is missing or left over is an error.
pub fn reassemble(segments: impl IntoIterator<Item = Segment>) -> Result<Vec<Data>, Error> {
    let mut reassembly = Reassembly::default();
    let mut complete = Vec::new();
    for segment in segments {
        let outcome = reassembly.take(segment, None);
        if let Some(failure) = outcome.failure {
            return Err(failure.error);
        }
        complete.extend(outcome.data);
    }
    reassembly
        .abandon()
        .map_or(Ok(complete), |failure| Err(failure.error))
}
