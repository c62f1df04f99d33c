//! The state of one dialog (RFC 3261 section 12).

use super::bodies::may_hold_charge;
use super::event::Fork;
use crate::Message;
use crate::agent::Path;
use crate::reply::digest;

/// How many unreliable provisional responses with a body are remembered.
const MAX_REMEMBERED: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DialogState {
    Early,
    Confirmed,
    /// Kept only to recognise late messages.
    Closed,
    /// Closed by the peer's BYE, which a 2xx that comes after it does not undo.
    HungUp,
}

/// An acknowledgement that waits for the answer to the offer in a response.
#[derive(Clone, Copy, Debug)]
pub(super) enum Held {
    Prack { rseq: u32, cseq: u32 },
    Ack { cseq: u32 },
}

#[derive(Debug)]
pub(super) struct Dialog {
    pub(super) fork: Fork,
    pub(super) state: DialogState,
    /// The peer's tag.
    pub(super) tag: Box<str>,
    pub(super) path: Path,
    pub(super) local_cseq: u32,
    pub(super) remote_cseq: Option<u32>,
    /// The last reliable provisional response that was taken.
    pub(super) rseq: Option<u32>,
    /// Our first INVITE has had its offer and answer in this dialog.
    pub(super) negotiated: bool,
    pub(super) held: Option<Held>,
    pub(super) allows_update: bool,
    last_provisional: u64,
    provisionals: Vec<u64>,
}

impl Dialog {
    /// The dialog that an INVITE to us, or a response to ours, sets up.
    pub(super) fn new(fork: Fork, message: &Message, target: &str) -> Self {
        let (tag, remote, local_cseq, remote_cseq) = if message.is_request() {
            (message.from_tag(), "From", 0, Some(message.cseq()))
        } else {
            (message.to_tag(), "To", message.cseq(), None)
        };
        let mut dialog = Self {
            fork,
            state: DialogState::Early,
            tag: tag.unwrap_or_default().into(),
            path: Path {
                target: target.into(),
                to: message.header(remote).unwrap_or_default().into(),
                routes: route_set(message),
            },
            local_cseq,
            remote_cseq,
            rseq: None,
            negotiated: false,
            held: None,
            allows_update: false,
            last_provisional: 0,
            provisionals: Vec::new(),
        };
        dialog.refresh_target(message);
        dialog
    }

    pub(super) fn is_open(&self) -> bool {
        matches!(self.state, DialogState::Early | DialogState::Confirmed)
    }

    /// Takes in the 2xx to our first INVITE, which sets the route set anew (section 13.2.2.4).
    pub(super) fn confirm(&mut self, response: &Message) {
        if self.state != DialogState::HungUp {
            self.state = DialogState::Confirmed;
        }
        self.path.routes = route_set(response);
        self.held = None;
        self.refresh_target(response);
        self.forget_provisionals();
    }

    pub(super) fn refresh_target(&mut self, message: &Message) {
        if let Some(contact) = message.address("Contact") {
            // A Request-URI has no header part (section 19.1.1).
            let uri = contact.uri_text();
            let host = uri.find('@').unwrap_or(0);
            let end = uri.match_indices('?').find(|(at, _)| *at > host);
            let uri = end.and_then(|(at, _)| uri.get(..at)).unwrap_or(uri);
            if *self.path.target != *uri {
                self.path.target = uri.into();
            }
        }
        if message.header("Allow").is_some() {
            self.allows_update = message.lists("Allow", "UPDATE");
        }
    }

    pub(super) fn next_cseq(&mut self) -> u32 {
        self.local_cseq = self.local_cseq.saturating_add(1);
        self.local_cseq
    }

    /// Whether an unreliable provisional response is not a duplicate. One with a body counts only
    /// once, since it may hold a charge. One without is only compared with the last.
    pub(super) fn is_new(&mut self, response: &Message) -> bool {
        let early_media = response.header("P-Early-Media");
        // A new cause or new user information is news, but must not let a charge count again.
        let said = (!may_hold_charge(response)).then(|| {
            (
                response.reason().map(|it| it.cause),
                response.header("User-to-User"),
            )
        });
        let hash = digest((response.status(), response.body(), early_media, said));
        if self.last_provisional == hash || self.provisionals.contains(&hash) {
            return false;
        }
        if !response.body().is_empty() {
            if self.provisionals.len() == MAX_REMEMBERED {
                self.provisionals.remove(0);
            }
            self.provisionals.push(hash);
        }
        self.last_provisional = hash;
        true
    }

    pub(super) fn forget_provisionals(&mut self) {
        (self.last_provisional, self.provisionals) = (0, Vec::new());
    }
}

/// Record-Route in the order in which our requests visit it (sections 12.1.1 and 12.1.2).
fn route_set(message: &Message) -> Box<str> {
    let mut routes: Vec<_> = message.headers("Record-Route").collect();
    if !message.is_request() {
        routes.reverse();
    }
    routes.join(",").into()
}
