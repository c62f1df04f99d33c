//! The preconditions of a call on a circuit (RFC 3312): whether its set-up is suspended, what our
//! descriptions say of them, and which callees wait for our confirmation.

use std::ops::Range;

use bytes::Bytes;
use tariffgate_sip::{self as sip, Content, Fork, Part};

use super::status_table::StatusTable;
use crate::call::sdp_lines::SdpLines;

#[derive(Default)]
pub struct Preconditions {
    /// From when a description has had preconditions.
    state: Option<Box<State>>,
    /// The version of our last description, as it was given to us.
    version: u32,
}

#[derive(Default)]
struct State {
    table: StatusTable,
    stage: Stage,
    /// The early dialogs that are to be sent an UPDATE, with the tables of their answers.
    unconfirmed: Vec<(Fork, StatusTable)>,
    /// The lines that we added to our last description.
    lines: String,
    /// How often only those lines have changed.
    revisions: u32,
}

/// Only a caller's preconditions suspend the set-up: a callee does that by itself.
#[derive(Default)]
enum Stage {
    /// The INVITE had no offer, and ours has had no answer.
    Offered,
    /// They are not met in this, the caller's last description.
    Unmet(Bytes),
    /// The set-up goes on, whatever later descriptions say.
    #[default]
    Resumed,
}

impl Preconditions {
    /// The content of the 580 for an offer whose preconditions can never be met. A set-up that is
    /// suspended then stays so for good.
    pub fn refuse(&mut self, offer: &Bytes) -> Option<Content> {
        let lines = SdpLines::new(offer);
        let table = Some(StatusTable::read(&lines)).filter(StatusTable::is_hopeless)?;
        if self.is_suspended() {
            self.take(offer);
        }
        Some(Part::sdp(table.failure(&lines)).into())
    }

    /// Takes a caller's INVITE, unless an earlier attempt on a circuit has.
    pub fn take_invite(&mut self, offer: Option<Bytes>, tag: sip::Preconditions) {
        if self.state.is_some() {
            return;
        }
        match &offer {
            Some(offer) => self.take(offer),
            None => self.offer(tag),
        }
        if let Some(state) = &mut self.state {
            state.stage = match offer {
                None => Stage::Offered,
                Some(_) if state.table.is_met() => Stage::Resumed,
                Some(offer) => Stage::Unmet(offer),
            };
        }
    }

    /// Begins afresh with a first offer of ours, in which they are mandatory if they are required.
    pub fn offer(&mut self, tag: sip::Preconditions) {
        self.end_setup();
        self.set(match tag {
            sip::Preconditions::Off => StatusTable::default(),
            tag => StatusTable::segmented(tag == sip::Preconditions::Required),
        });
    }

    fn set(&mut self, table: StatusTable) {
        if self.state.is_some() || !table.is_empty() {
            self.state.get_or_insert_default().table = table;
        }
    }

    /// Takes an offer or an answer of the peer's.
    pub fn take(&mut self, sdp: &Bytes) {
        self.set(StatusTable::read(&SdpLines::new(sdp)));
        if let Some(state) = self.state.as_mut().filter(|it| it.is_suspended()) {
            state.stage = match state.table.is_met() {
                true => Stage::Resumed,
                false => Stage::Unmet(sdp.clone()),
            };
        }
    }

    /// The description just taken was this fork's answer to our INVITE.
    pub fn note_answer(&mut self, fork: Fork) {
        if let Some(state) = &mut self.state {
            state.unconfirmed.retain(|(other, _)| *other != fork);
            if state.table.owes_confirmation() {
                state.unconfirmed.push((fork, state.table.clone()));
            }
        }
    }

    /// A fork that waits for our status. The next description is written for it.
    pub fn next_unconfirmed(&mut self) -> Option<Fork> {
        let state = self.state.as_mut()?;
        let (fork, table) = state.unconfirmed.pop()?;
        state.table = table;
        Some(fork)
    }

    /// Later offers of ours have no status, unless the peer has stated one again.
    pub fn end_setup(&mut self) {
        if let Some(state) = &mut self.state {
            (state.table, state.unconfirmed) = Default::default();
        }
    }

    /// Whether the peer takes part, and so has UPDATE (section 11).
    pub fn are_in_use(&self) -> bool {
        self.state.as_ref().is_some_and(|it| !it.table.is_empty())
    }

    /// Whether the called party must not be alerted yet.
    pub fn is_suspended(&self) -> bool {
        self.state.as_ref().is_some_and(|it| it.is_suspended())
    }

    /// Whether it is suspended for good.
    pub fn is_hopeless(&self) -> bool {
        (self.state.as_ref()).is_some_and(|it| it.is_suspended() && it.table.is_hopeless())
    }

    /// The content of the 580 for a caller whose preconditions have not been met.
    pub fn failure(&self) -> Content {
        match self.state.as_deref().map(|it| (&it.table, &it.stage)) {
            Some((table, Stage::Unmet(sdp))) => {
                Part::sdp(table.failure(&SdpLines::new(sdp))).into()
            }
            _ => Content::new(),
        }
    }

    /// A request with an offer of ours (section 11).
    pub fn request(&mut self, offer: String) -> Content {
        let content = Content::from(Part::sdp(self.write(offer)));
        match self
            .state
            .as_ref()
            .is_some_and(|it| it.table.has_mandatory())
        {
            true => content.header("Require", sip::Preconditions::TAG),
            false => content,
        }
    }

    /// Adds our status to a description of ours.
    pub fn write(&mut self, mut sdp: String) -> Bytes {
        let (place, version) = version_in(&sdp).unwrap_or_default();
        let is_unchanged = std::mem::replace(&mut self.version, version) == version;
        let Some(state) = &mut self.state else {
            return sdp.into();
        };
        let mut lines = state.table.status_lines();
        match state.stage {
            // The answer may make a row mandatory, and we cannot ask then.
            Stage::Offered => lines += &state.table.confirmation_lines(false),
            Stage::Unmet(_) => lines += &state.table.confirmation_lines(true),
            Stage::Resumed => {}
        }
        let end = SdpLines::new(sdp.as_bytes()).audio_end();
        sdp.insert_str(end, &lines);
        // RFC 3264 section 8: the version rises by one whenever the description changes.
        let is_revised = is_unchanged && state.lines != lines;
        state.revisions = state.revisions.saturating_add(is_revised.into());
        state.lines = lines;
        if !place.is_empty() {
            sdp.replace_range(place, &version.saturating_add(state.revisions).to_string());
        }
        sdp.into()
    }
}

impl State {
    fn is_suspended(&self) -> bool {
        !matches!(self.stage, Stage::Resumed)
    }
}

/// Where the version is in a description's `o=` line, and its value.
fn version_in(sdp: &str) -> Option<(Range<usize>, u32)> {
    let origin = sdp.find("\no=")?;
    let mut gaps = sdp.get(origin..)?.match_indices(' ').skip(1);
    let place = origin + gaps.next()?.0 + 1..origin + gaps.next()?.0;
    Some((place.clone(), sdp.get(place)?.parse().ok()?))
}
