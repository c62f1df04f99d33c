//! The status table of the audio stream's preconditions, and its SDP lines (RFC 3312 sections 4, 5
//! and 9). It is kept as we see it: `local` is our segment, and `send` is towards the peer.
//!
//! The gateway reserves nothing in the network. It describes a circuit only once that has its RTP
//! address, so its own segment, and its sending end to end, always count as reserved. All else is
//! as the peer has last said, even if that is less than before (RFC 4032 section 4.1).

use crate::call::sdp_lines::SdpLines;

const QOS: &str = "qos";
/// Far more than a stream has, and few enough to keep.
const MAX_LINES: usize = 32;
const MAX_TYPE: usize = 32;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct StatusTable(Vec<Precondition>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Precondition {
    kind: Box<str>,
    segment: Segment,
    /// For sending, and for receiving.
    rows: [Row; 2],
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Row {
    /// The peer has said that it is reserved.
    is_reported: bool,
    strength: Strength,
    /// The peer wants an offer once it is reserved.
    is_flagged: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Segment {
    EndToEnd,
    Local,
    Remote,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Strength {
    #[default]
    None,
    Optional,
    Mandatory,
    /// The peer has given it up.
    Failure,
}

impl StatusTable {
    /// The table for an offer of ours.
    pub fn segmented(is_mandatory: bool) -> Self {
        let mut table = Self::default();
        for segment in [Segment::Local, Segment::Remote] {
            for row in table.rows_of(QOS, segment).into_iter().flatten() {
                row.strength = match is_mandatory {
                    true => Strength::Mandatory,
                    false => Strength::Optional,
                };
            }
        }
        table
    }

    /// Reads the peer's offer or answer. A malformed line is passed over, and so is an optional
    /// precondition of an unknown type.
    pub fn read(sdp: &SdpLines<'_>) -> Self {
        let mut table = Self::default();
        if !sdp.has_preconditions() {
            return table;
        }
        let lines = sdp.audio().map(str::to_ascii_lowercase);
        (lines
            .filter_map(|line| table.read_line(&line))
            .take(MAX_LINES))
        .for_each(drop);
        (table.0).retain(|it| *it.kind == *QOS || it.mandatory().contains(&true));
        let is_segmented = |it: &Precondition| *it.kind == *QOS && it.segment != Segment::EndToEnd;
        if table.0.iter().any(is_segmented) {
            table.rows_of(QOS, Segment::Local);
            table.rows_of(QOS, Segment::Remote);
        }
        table.0.sort_by_key(|it| it.segment);
        table
    }

    fn read_line(&mut self, line: &str) -> Option<()> {
        let (attribute, value) = line.strip_prefix("a=")?.split_once(':')?;
        let mut words = value.split_whitespace();
        let is_token = |it: &&str| it.len() <= MAX_TYPE && it.bytes().all(|b| b.is_ascii_graphic());
        let kind = words.next().filter(is_token)?;
        let strength = match attribute {
            "curr" | "conf" => Strength::None,
            "des" => match words.next()? {
                "none" => Strength::None,
                "optional" => Strength::Optional,
                "mandatory" => Strength::Mandatory,
                "failure" | "unknown" => Strength::Failure,
                _ => return None,
            },
            _ => return None,
        };
        // Table 4: the peer's words are the reverse of ours.
        let segment = match words.next()? {
            "e2e" => Segment::EndToEnd,
            "local" => Segment::Remote,
            "remote" => Segment::Local,
            _ => return None,
        };
        let named = match words.next()? {
            "none" => [false, false],
            "send" => [false, true],
            "recv" => [true, false],
            "sendrecv" => [true, true],
            _ => return None,
        };
        let rows = self.rows_of(kind, segment)?.iter_mut().zip(named);
        for (row, _) in rows.filter(|(_, is_named)| *is_named) {
            row.is_reported |= attribute == "curr";
            row.is_flagged |= attribute == "conf";
            row.strength = row.strength.max(strength);
        }
        Some(())
    }

    /// Adds the precondition if it is new.
    fn rows_of(&mut self, kind: &str, segment: Segment) -> Option<&mut [Row; 2]> {
        let is_it = |it: &Precondition| (&*it.kind, it.segment) == (kind, segment);
        if !self.0.iter().any(is_it) {
            let (kind, rows) = (kind.into(), Default::default());
            self.0.push(Precondition {
                kind,
                segment,
                rows,
            });
        }
        Some(&mut self.0.iter_mut().find(|it| is_it(it))?.rows)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has_mandatory(&self) -> bool {
        self.0.iter().any(|it| it.mandatory().contains(&true))
    }

    /// Whether each mandatory row is reserved (section 6).
    pub fn is_met(&self) -> bool {
        (self.0.iter()).all(|it| !it.is_unknown() && !it.unmet().contains(&true))
    }

    /// Whether it can never be met: the peer has given up, or needs something unknown of us.
    pub fn is_hopeless(&self) -> bool {
        let has_failed = |it: &Precondition| it.rows.iter().any(Row::has_failed);
        self.0.iter().any(|it| it.is_unknown() || has_failed(it))
    }

    /// Whether the peer waits to hear that our part is reserved: it has asked for that (section 7),
    /// or it needs our part and takes it for missing.
    pub fn owes_confirmation(&self) -> bool {
        let is_awaited =
            |row: &Row| row.is_flagged || (row.strength == Strength::Mandatory && !row.is_reported);
        let mut rows = self.0.iter().flat_map(|it| it.rows.iter().zip(it.ours()));
        rows.any(|(row, is_ours)| is_ours && is_awaited(row))
    }

    /// The current and the desired status (section 5.1.1).
    pub fn status_lines(&self) -> String {
        let mut lines = String::new();
        for it in &self.0 {
            lines += &it.line("curr", "", it.reserved());
        }
        for it in &self.0 {
            let [send, receive] = it.rows.map(|row| row.strength.name());
            if send == receive {
                lines += &it.line("des", send, [true, true]);
            } else {
                lines += &it.line("des", send, [true, false]);
                lines += &it.line("des", receive, [false, true]);
            }
        }
        lines
    }

    /// Asks to be told of the mandatory rows that are not reserved, or else of all such rows.
    pub fn confirmation_lines(&self, only_mandatory: bool) -> String {
        let awaited = self.0.iter().map(|it| match only_mandatory {
            true => (it, it.unmet()),
            false => (it, it.reserved().map(|is_reserved| !is_reserved)),
        });
        let awaited = awaited.filter(|(_, rows)| rows.contains(&true));
        awaited
            .map(|(it, rows)| it.line("conf", "", rows))
            .collect()
    }

    /// The description in a 580, which names what has failed (sections 8 and 9). It refuses each
    /// stream of the peer's last description.
    pub fn failure(&self, last: &SdpLines<'_>) -> String {
        let mut sdp =
            "v=0\r\no=- 0 0 IN IP4 0.0.0.0\r\ns=-\r\nc=IN IP4 0.0.0.0\r\nt=0 0\r\n".to_owned();
        let has_unknown = self.0.iter().any(Precondition::is_unknown);
        for (line, is_audio) in last.streams() {
            let words = line.split_whitespace().enumerate().take(4);
            let words: Vec<_> = (words.map(|(at, it)| if at == 1 { "0" } else { it })).collect();
            sdp.extend([&words.join(" "), "\r\n"]);
            for it in self.0.iter().filter(|_| is_audio) {
                if it.is_unknown() {
                    sdp += &it.line("des", "unknown", it.mandatory());
                } else if !has_unknown && it.unmet().contains(&true) {
                    sdp += &it.line("des", "failure", it.unmet());
                }
            }
        }
        sdp
    }
}

impl Precondition {
    /// The rows that are ours to reserve.
    fn ours(&self) -> [bool; 2] {
        match self.segment {
            _ if *self.kind != *QOS => [false, false],
            Segment::Local => [true, true],
            Segment::EndToEnd => [true, false],
            Segment::Remote => [false, false],
        }
    }

    fn reserved(&self) -> [bool; 2] {
        let ([send, receive], [sends, receives]) = (self.rows, self.ours());
        [send.is_reported || sends, receive.is_reported || receives]
    }

    fn mandatory(&self) -> [bool; 2] {
        self.rows.map(|row| row.strength >= Strength::Mandatory)
    }

    fn unmet(&self) -> [bool; 2] {
        let ([send, receive], [sends, receives]) = (self.rows, self.reserved());
        [send.is_unmet(sends), receive.is_unmet(receives)]
    }

    /// Section 9: a type that we do not know can be met only in the peer's own segment.
    fn is_unknown(&self) -> bool {
        *self.kind != *QOS && self.segment != Segment::Remote
    }

    fn line(&self, attribute: &str, strength: &str, rows: [bool; 2]) -> String {
        let segment = match self.segment {
            Segment::EndToEnd => "e2e",
            Segment::Local => "local",
            Segment::Remote => "remote",
        };
        let direction = match rows {
            [false, false] => "none",
            [true, false] => "send",
            [false, true] => "recv",
            [true, true] => "sendrecv",
        };
        let (kind, gap) = (&self.kind, if strength.is_empty() { "" } else { " " });
        format!("a={attribute}:{kind} {strength}{gap}{segment} {direction}\r\n")
    }
}

impl Row {
    fn has_failed(&self) -> bool {
        self.strength == Strength::Failure
    }

    fn is_unmet(self, is_reserved: bool) -> bool {
        self.has_failed() || (self.strength == Strength::Mandatory && !is_reserved)
    }
}

impl Strength {
    fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Optional => "optional",
            Self::Mandatory => "mandatory",
            Self::Failure => "failure",
        }
    }
}
