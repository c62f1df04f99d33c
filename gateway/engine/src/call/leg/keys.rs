//! Key presses that a session passes on, one INFO at a time.

use std::collections::VecDeque;
use std::time::Instant;

use bytes::Bytes;
use tariffgate_sip::{Method, Part, Session, Token};

const MAX_WAITING: usize = 32;

/// Takes no room while there are none.
#[derive(Default)]
pub struct Keys(Option<Box<Queue>>);

#[derive(Default)]
struct Queue {
    waiting: VecDeque<Part>,
    sent: Option<Token>,
}

impl Keys {
    /// `false` if too many wait already.
    pub fn push(&mut self, part: Part) -> bool {
        let waiting = &mut self.0.get_or_insert_default().waiting;
        let has_room = waiting.len() < MAX_WAITING;
        let body = Bytes::copy_from_slice(&part.body);
        waiting.extend(has_room.then(|| Part::new(part.content_type, body)));
        has_room
    }

    pub fn is_sending(&self) -> bool {
        self.0.as_ref().is_some_and(|it| it.sent.is_some())
    }

    /// Sends the next, if there is one and the session has a dialog for it.
    pub fn send(&mut self, session: &mut Session, now: Instant) -> bool {
        if let Some(queue) = &mut self.0
            && let Some(part) = queue.waiting.front()
            && let Ok(token) = session.request(Method::Info, part.clone().into(), now)
        {
            queue.waiting.pop_front();
            queue.sent = Some(token);
            return true;
        }
        false
    }

    /// Takes the end of a request, whatever its outcome.
    pub fn conclude(&mut self, token: Token) {
        self.0.take_if(|queue| {
            queue.sent.take_if(|sent| *sent == token);
            queue.sent.is_none() && queue.waiting.is_empty()
        });
    }
}
