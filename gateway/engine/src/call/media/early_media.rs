//! What a callee's forks may send and receive before the answer (RFC 5009). This one state decides
//! the media gateway's mode, what the exchange is told, and what a SIP caller is promised.

use tariffgate_sip::Fork;

use crate::call::Side;
use crate::call::sdp_lines::SdpLines;
use crate::media::{Direction, Stream};

/// Directions are ours: we receive what the callee plays.
pub struct EarlyMedia {
    /// What a fork allows until it says otherwise.
    default: Direction,
    forks: Vec<ForkMedia>,
    /// The fork to which the caller is connected.
    in_use: Option<Fork>,
    /// The stream that the circuit was last given.
    applied: Option<Stream>,
}

#[derive(Default)]
struct ForkMedia {
    fork: Fork,
    /// By its last P-Early-Media that had a direction.
    allowed: Option<Direction>,
    /// Its description lets it send.
    can_play: bool,
    /// It had to send its description early for these, so that is no sign of early media.
    has_preconditions: bool,
    /// What it has agreed with a circuit.
    stream: Option<Stream>,
}

impl EarlyMedia {
    /// A SIP callee that could hear the caller before it answers could serve the call free of
    /// charge. Behind a SIP-I trunk, the far exchange controls the path.
    pub fn new(callee: Side) -> Self {
        Self {
            default: match callee {
                Side::Sip => Direction::RecvOnly,
                Side::Isup => Direction::SendRecv,
            },
            forks: Vec::new(),
            in_use: None,
            applied: None,
        }
    }

    fn update(&mut self, fork: Fork, change: impl FnOnce(&mut ForkMedia)) {
        if self.get(fork).is_none() {
            self.forks.push(ForkMedia {
                fork,
                ..ForkMedia::default()
            });
        }
        if let Some(media) = self.forks.iter_mut().find(|it| it.fork == fork) {
            change(media);
        }
    }

    fn get(&self, fork: Fork) -> Option<&ForkMedia> {
        self.forks.iter().find(|it| it.fork == fork)
    }

    /// Takes a fork's description and its P-Early-Media. Each stands until its next (section 8).
    pub fn take(&mut self, fork: Fork, sdp: Option<&[u8]>, allowed: Option<Direction>) {
        if let Some(lines) = sdp.map(SdpLines::new) {
            self.update(fork, |it| {
                it.can_play = lines.direction().sends();
                it.has_preconditions |= lines.has_preconditions();
            });
        }
        if allowed.is_some() {
            self.update(fork, |it| it.allowed = allowed);
        }
    }

    /// The caller has been given this fork's description.
    pub fn relay(&mut self, fork: Fork) {
        self.in_use = Some(fork);
    }

    /// The circuit has agreed on a stream with a fork. The newest gets the circuit, unless it is
    /// silent and another plays.
    pub fn agree(&mut self, fork: Fork, stream: Stream) {
        self.update(fork, |it| it.stream = Some(stream));
        if self.plays(fork) || !self.is_playing() {
            self.in_use = Some(fork);
        }
    }

    /// As much of the stream in use as is allowed, if the circuit does not have that yet.
    pub fn poll_stream(&mut self) -> Option<Stream> {
        let mut agreed = self.forks.iter().filter(|it| it.stream.is_some());
        let playing = agreed.rfind(|it| self.plays(it.fork)).map(|it| it.fork);
        if !self.is_playing() {
            self.in_use = playing.or(self.in_use);
        }
        let media = self.get(self.in_use?)?;
        let stream = Some(within(
            media.stream.clone()?,
            media.allowed.unwrap_or(self.default),
        ));
        let is_new = std::mem::replace(&mut self.applied, stream.clone()) != stream;
        stream.filter(|_| is_new)
    }

    /// The circuit has been given something else meanwhile.
    pub fn forget_applied(&mut self) {
        self.applied = None;
    }

    /// The stream that stops the caller's speech from going to a callee that has been left.
    pub fn close(self) -> Option<Stream> {
        let open = self.applied.filter(|stream| stream.direction.sends());
        open.map(|stream| within(stream, Direction::RecvOnly))
    }

    fn plays(&self, fork: Fork) -> bool {
        self.get(fork).is_some_and(|it| {
            it.can_play && (it.allowed).map_or(!it.has_preconditions, Direction::receives)
        })
    }

    /// Whether the caller can expect to hear something.
    pub fn is_playing(&self) -> bool {
        self.in_use.is_some_and(|fork| self.plays(fork))
    }

    /// The P-Early-Media for a caller to which the descriptions are relayed.
    pub fn promise(&self) -> Option<Direction> {
        let media = self.get(self.in_use?)?;
        let allowed = media.allowed.unwrap_or(self.default);
        // A carrier's preconditions say nothing against the tones of the exchange behind it.
        let is_usual = self.default.sends() && media.can_play && allowed.receives();
        Some(Direction::new(
            self.is_playing() || is_usual,
            allowed.sends(),
        ))
    }

    pub fn in_use(&self) -> Option<Fork> {
        self.in_use
    }
}

fn within(mut stream: Stream, allowed: Direction) -> Stream {
    stream.direction = Direction::new(
        stream.direction.sends() && allowed.sends(),
        stream.direction.receives() && allowed.receives(),
    );
    stream
}
