//! The lines of a description's audio stream, read as text. This also works for a description that
//! is only relayed, and has no codec of ours.

use std::borrow::Cow;
use std::ops::Range;

use crate::media::Direction;

pub struct SdpLines<'a> {
    text: Cow<'a, str>,
    /// From the stream's `m=` line to the next. It is empty if there is no audio.
    audio: Range<usize>,
}

impl<'a> SdpLines<'a> {
    /// Finds the first active audio stream, and prefers one over RTP/AVP.
    pub fn new(sdp: &'a [u8]) -> Self {
        let text = String::from_utf8_lossy(sdp);
        let starts = || text.match_indices("\nm=").map(|(at, _)| at + 1);
        let rank = |start: usize| {
            let mut words = text.get(start..)?.lines().next()?.split_whitespace();
            let is_audio = words.next()?.eq_ignore_ascii_case("m=audio") && words.next()? != "0";
            is_audio.then_some((!words.next()?.eq_ignore_ascii_case("RTP/AVP"), start))
        };
        let start = starts().filter_map(rank).min();
        let start = start.map_or(text.len(), |(_, start)| start);
        let end = starts().find(|next| *next > start).unwrap_or(text.len());
        Self {
            audio: start..end,
            text,
        }
    }

    /// Where a further line of the audio stream belongs.
    pub fn audio_end(&self) -> usize {
        self.audio.end
    }

    pub fn audio(&self) -> impl Iterator<Item = &str> {
        let lines = self.text.get(self.audio.clone()).unwrap_or_default();
        lines.lines().map(str::trim)
    }

    /// Each `m=` line, and whether it is the audio stream's.
    pub fn streams(&self) -> impl Iterator<Item = (&str, bool)> {
        self.text.match_indices("\nm=").filter_map(|(at, _)| {
            let line = self.text.get(at + 1..)?.lines().next()?;
            Some((line, at + 1 == self.audio.start))
        })
    }

    /// Whether it states a desired status (RFC 3312 section 4).
    pub fn has_preconditions(&self) -> bool {
        let is_desired =
            |line: &str| (line.get(..6)).is_some_and(|it| it.eq_ignore_ascii_case("a=des:"));
        self.audio().any(is_desired)
    }

    /// Which way the audio flows for the side that wrote the description.
    pub fn direction(&self) -> Direction {
        let session = || self.text.lines().take_while(|it| !it.starts_with("m="));
        let lines = || self.audio().chain(session().map(str::trim));
        let named = lines().find_map(|line| direction_named(line.strip_prefix("a=")?));
        let named = named.unwrap_or(Direction::SendRecv);
        // RFC 3264 section 8.4: nothing is sent to the address 0.0.0.0.
        let connection = lines().find(|line| line.starts_with("c="));
        let is_deaf = connection.is_some_and(|line| line.ends_with(" 0.0.0.0"));
        Direction::new(named.sends(), named.receives() && !is_deaf)
    }
}

/// The directions by the names that SDP and P-Early-Media give them.
const DIRECTIONS: [(&str, Direction); 4] = [
    ("sendrecv", Direction::SendRecv),
    ("sendonly", Direction::SendOnly),
    ("recvonly", Direction::RecvOnly),
    ("inactive", Direction::Inactive),
];

pub fn direction_named(name: &str) -> Option<Direction> {
    let named = DIRECTIONS.iter().find(|it| name.eq_ignore_ascii_case(it.0));
    named.map(|(_, direction)| *direction)
}

pub fn name_of(direction: Direction) -> &'static str {
    let named = DIRECTIONS.iter().find(|it| it.1 == direction);
    named.map_or("inactive", |(name, _)| name)
}
