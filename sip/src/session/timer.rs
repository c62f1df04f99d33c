//! Session timers (RFC 4028).

use std::time::{Duration, Instant};

use crate::syntax::{bare_value, number, parameter};
use crate::{Builder, Content, MIN_SESSION_EXPIRES, Message, Profile};

/// The shortest interval that is used, whatever the peer asks for.
const FLOOR: u32 = 10;
/// A refresh that failed is not tried again with less time than this to go.
const MIN_RETRY_WINDOW: Duration = Duration::from_secs(8);

/// What a 2xx agrees on.
#[derive(Clone, Copy, Debug)]
pub(super) struct Terms {
    seconds: u32,
    we_refresh: bool,
    /// The peer knows the extension.
    shared: bool,
}

impl Terms {
    /// Adds the terms to our 2xx (section 9).
    pub(super) fn write(self, builder: Builder) -> Builder {
        let refresher = if self.we_refresh { "uas" } else { "uac" };
        let mut seconds = itoa::Buffer::new();
        builder
            .field(
                "Session-Expires",
                &[seconds.format(self.seconds), ";refresher=", refresher],
            )
            .optional("Require", self.shared.then_some("timer"))
    }
}

/// What the timer asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Due {
    Refresh,
    Expiry,
}

#[derive(Debug)]
pub(super) struct SessionTimer {
    /// The interval that we ask for.
    wanted: Option<u32>,
    /// The largest Min-SE seen.
    minimum: u32,
    terms: Option<Terms>,
    refresh_at: Option<Instant>,
    expires_at: Option<Instant>,
}

impl SessionTimer {
    pub(super) fn new(profile: &Profile) -> Self {
        Self {
            wanted: profile.session_expires,
            minimum: MIN_SESSION_EXPIRES,
            terms: None,
            refresh_at: None,
            expires_at: None,
        }
    }

    fn interval(&self) -> Option<u32> {
        let seconds = self.terms.map(|terms| terms.seconds).or(self.wanted)?;
        Some(seconds.max(self.minimum))
    }

    /// Adds Session-Expires and Min-SE to an INVITE or UPDATE (sections 7.1 and 7.4).
    pub(super) fn write_request(&self, builder: Builder) -> Builder {
        let Some(seconds) = self.interval() else {
            return builder;
        };
        let refresher = match self.terms {
            None => "",
            Some(terms) if terms.we_refresh => ";refresher=uac",
            Some(_) => ";refresher=uas",
        };
        let minimum = Some(self.minimum).filter(|it| *it > MIN_SESSION_EXPIRES);
        builder
            .header("Session-Expires", format_args!("{seconds}{refresher}"))
            .optional("Min-SE", minimum)
    }

    /// The terms for our 2xx to `request`, or the 422 that refuses it (section 9).
    pub(super) fn negotiate(&mut self, request: &Message) -> Result<Option<Terms>, (u16, Content)> {
        let shared = request.supports("timer");
        let asked = seconds(request, "Session-Expires");
        if shared && asked.is_some_and(|asked| asked < MIN_SESSION_EXPIRES) {
            let content = Content::new().header("Min-SE", MIN_SESSION_EXPIRES.to_string());
            return Err((422, content));
        }
        self.minimum = self.minimum.max(seconds(request, "Min-SE").unwrap_or(0));
        let seconds = match (asked, self.wanted.map(|wanted| wanted.max(self.minimum))) {
            // The interval may be shortened, but never lengthened.
            (Some(asked), Some(wanted)) => Some(asked.min(wanted)),
            (asked, wanted) => asked.or(wanted),
        };
        Ok(seconds.map(|seconds| Terms {
            seconds: seconds.max(FLOOR),
            we_refresh: !shared || refresher_is(request, "uas"),
            shared,
        }))
    }

    /// Takes in a 422. Returns whether another try would differ from the last.
    pub(super) fn raise_minimum(&mut self, response: &Message) -> bool {
        let Some(minimum) = seconds(response, "Min-SE").filter(|m| Some(*m) > self.interval())
        else {
            return false;
        };
        self.minimum = self.minimum.max(minimum);
        self.wanted = self.wanted.max(Some(minimum));
        true
    }

    /// Takes in a 2xx to our INVITE or UPDATE. If the peer has no session timers and we want one,
    /// we send the refreshes (section 7.2).
    pub(super) fn handle_success(&mut self, response: &Message, now: Instant) {
        let agreed = seconds(response, "Session-Expires");
        let seconds = agreed.or(self.wanted.and(self.interval()));
        let terms = seconds.map(|seconds| Terms {
            seconds: seconds.max(FLOOR),
            we_refresh: agreed.is_none() || !refresher_is(response, "uas"),
            shared: agreed.is_some(),
        });
        self.restart(terms, now);
    }

    /// Starts a new interval, or stops the timer (section 10).
    pub(super) fn restart(&mut self, terms: Option<Terms>, now: Instant) {
        (self.terms, self.refresh_at, self.expires_at) = (terms, None, None);
        let Some(terms) = terms else { return };
        let interval = Duration::from_secs(terms.seconds.into());
        if terms.we_refresh {
            self.refresh_at = now.checked_add(interval / 2);
            self.expires_at = now.checked_add(interval);
        } else {
            let margin = (interval / 3).min(Duration::from_secs(32));
            self.expires_at = now.checked_add(interval - margin);
        }
    }

    /// After a refresh that failed, tries again half way to the expiry. If the peer has no session
    /// timers, even a refusal shows that it is alive, and restarts the interval.
    pub(super) fn retry_later(&mut self, was_refused: bool, now: Instant) {
        if was_refused && self.terms.is_some_and(|terms| !terms.shared) {
            self.restart(self.terms, now);
        } else if self.refresh_at.is_none() && self.terms.is_some_and(|terms| terms.we_refresh) {
            let left = self.expires_at.map(|at| at.saturating_duration_since(now));
            self.refresh_at = left
                .filter(|left| *left > MIN_RETRY_WINDOW)
                .map(|left| now + left / 2);
        }
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) -> Option<Due> {
        if self.expires_at.take_if(|at| *at <= now).is_some() {
            return Some(Due::Expiry);
        }
        self.refresh_at
            .take_if(|at| *at <= now)
            .map(|_| Due::Refresh)
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.refresh_at.or(self.expires_at)
    }
}

fn seconds(message: &Message, name: &str) -> Option<u32> {
    number(bare_value(message.header(name)?))
}

fn refresher_is(message: &Message, role: &str) -> bool {
    (message.header("Session-Expires"))
        .and_then(|value| parameter(value, "refresher"))
        .is_some_and(|refresher| refresher.eq_ignore_ascii_case(role))
}
