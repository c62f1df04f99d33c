//! What the media gateway sends: responses, and commands of its own.

use std::hash::Hash;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::audit::Audit;
use super::message::{self, First, Message};
use super::transactions::Purpose;
use super::{CallAgent, Connection, DELETE_FOR, MAX_DELETIONS, MediaEvent, MediaFailure, Step};
use crate::media::endpoint;
use crate::media::local::LocalDescription;

/// The pause before a deletion that met a transient error is tried again.
const RETRY_AFTER: Duration = Duration::from_secs(1);

impl<Owner: Copy + Eq + Hash> CallAgent<Owner> {
    /// Takes a datagram. One from another host than the media gateway's is ignored.
    pub fn handle_datagram(&mut self, source: SocketAddr, datagram: &[u8], now: Instant) {
        if source.ip().to_canonical() != self.settings.gateway.ip().to_canonical() {
            tracing::debug!(%source, "MGCP from an unknown host ignored");
            return;
        }
        let text = String::from_utf8_lossy(datagram);
        for message in message::messages(text.trim_end_matches('\0')) {
            let Some(message) = message else {
                tracing::debug!(%source, "unreadable MGCP message ignored");
                continue;
            };
            let id = message.transaction;
            self.audit.iter_mut().for_each(|it| it.handle_message(now));
            match message.first {
                First::Response { code: 0..100, .. } => {}
                First::Response { code: 100..200, .. } => self.transactions.provisional(id, now),
                First::Response { code, comment } => {
                    // Clause 3.5.6: an empty ResponseAck asks for a response acknowledgement.
                    if message.parameter("K") == Some("") {
                        self.reply(source, format!("000 {id}\r\n"));
                    }
                    self.take_response(&message, code, comment, now);
                }
                First::Command { verb, endpoint } => {
                    let (code, comment) = self.take_command(&message, verb, endpoint, now);
                    self.reply(source, format!("{code} {id} {comment}\r\n"));
                }
            }
        }
    }

    fn reply(&mut self, destination: SocketAddr, text: String) {
        let datagram = (destination, text.into());
        self.transactions.transmits.push_back(datagram);
    }

    fn take_response(&mut self, response: &Message<'_>, code: u16, comment: &str, now: Instant) {
        match self.transactions.finish(response.transaction) {
            Some(Purpose::Connection(key)) => self.conclude(key, response, code, comment, now),
            Some(Purpose::Signal(name)) => {
                (self.signals).conclude(&name, Some(code), &mut self.transactions, now);
            }
            Some(Purpose::Audit) => self.audit.iter_mut().for_each(Audit::conclude),
            None if (200..300).contains(&code) => self.delete_stray(response, now),
            None => {}
        }
    }

    /// Takes the response to a connection's command.
    fn conclude(
        &mut self,
        key: u64,
        response: &Message<'_>,
        code: u16,
        comment: &str,
        now: Instant,
    ) {
        let Some(connection) = self.connections.get_mut(&key) else {
            return;
        };
        let is_accepted = (200..300).contains(&code);
        if !is_accepted && let Some(at) = connection.retry(code, now) {
            let endpoint = &*connection.endpoint;
            tracing::debug!(endpoint, code, "the media gateway refused: trying again");
            return self.send_attempt(key, at, now);
        }
        let is_modified = is_accepted && connection.step == Step::Modifying;
        let described = is_modified.then(|| LocalDescription::parse(response.sdp.as_bytes()).ok());
        let outcome = match connection.step {
            // Clause 2.4: 4xx is transient. Any other error says that there is nothing to delete.
            Step::Deleting(deadline) if (400..500).contains(&code) => {
                return self.send_delete(key, now + RETRY_AFTER, deadline, now);
            }
            Step::Deleting(_) => return self.remove(key, now),
            _ if connection
                .command
                .as_ref()
                .is_some_and(|it| it.is_proposal()) =>
            {
                Ok(Some(MediaEvent::Judged { is_accepted }))
            }
            _ if !is_accepted => Err(MediaFailure::Refused {
                code,
                comment: comment.chars().take(80).collect(),
            }),
            Step::Creating => connection.take_created(response).map(Some),
            _ => Ok(connection.wanted.is_none().then_some(MediaEvent::Modified)),
        };
        self.complete_command(key, response.transaction, now);
        if let Some(description) = described.flatten() {
            self.tell(key, MediaEvent::Described(Box::new(description)));
        }
        match outcome {
            Ok(event) => {
                if let Some(event) = event {
                    self.tell(key, event);
                }
                self.advance(key, now);
            }
            Err(failure) => self.fail(key, failure, now),
        }
    }

    /// Deletes a connection made by a CRCX that was given up, or that was carried out twice.
    fn delete_stray(&mut self, response: &Message<'_>, now: Instant) {
        let creation = self.creations.get(response.transaction, now);
        let (Some(creation), Some(id)) = (creation, response.connection()) else {
            return;
        };
        let name = specific_endpoint(response).unwrap_or(&creation.endpoint);
        let known = creation.known.as_deref() == Some(id) && name == &*creation.endpoint;
        if known || endpoint::is_wildcard(name) || self.unowned >= MAX_DELETIONS {
            return;
        }
        let key = self.add(None, name.into(), Some(creation.call), Some(id.into()));
        self.send_delete(key, now, now + DELETE_FOR, now);
    }

    fn take_command(
        &mut self,
        command: &Message<'_>,
        verb: &str,
        endpoints: &str,
        now: Instant,
    ) -> (u16, &'static str) {
        let method = command
            .parameter("RM")
            .unwrap_or("restart")
            .to_ascii_lowercase();
        let failure = match verb.to_ascii_uppercase().as_str() {
            _ if endpoints.is_empty() => return (510, "No endpoint name"),
            "RSIP" => MediaFailure::Restarted,
            "DLCX" => MediaFailure::Deleted,
            "NTFY" => return (200, "OK"),
            _ => return (504, "Unsupported command"),
        };
        let (call, id) = (command.parameter("C"), command.parameter("I"));

        // A repeated command must not hit the calls that were set up since the first.
        let digest = tariffgate_sip::digest((verb, endpoints, &method, call, id));
        if self.executed.get(command.transaction, now) == Some(&digest) {
            return (200, "OK");
        }
        self.executed.insert(command.transaction, digest, now);
        if failure == MediaFailure::Restarted {
            let delay = command
                .parameter("RD")
                .and_then(|it| it.parse::<u32>().ok());
            let delay = Duration::from_secs(delay.unwrap_or(0).into());
            self.endpoints.restart(endpoints, &method, delay, now);
            // Clause 2.3.12: under the other methods, connections live on.
            if !matches!(&*method, "restart" | "forced") {
                return (200, "OK");
            }
        }

        let hit = |connection: &Connection<Owner>| {
            let same_id = |id: &str| {
                let own = connection.id.as_deref();
                own.is_none_or(|own| own.eq_ignore_ascii_case(id))
            };
            connection.owner.is_some()
                && !matches!(connection.step, Step::Held(_))
                && (endpoint::covers(endpoints, &connection.endpoint)
                    || call.is_some() && endpoint::is_wildcard(&connection.endpoint))
                && id.is_none_or(same_id)
        };
        let mut keys: Vec<u64> = match call {
            // An owned connection's key is its CallId.
            Some(call) => u64::from_str_radix(call, 16).into_iter().collect(),
            None => self.connections.keys().copied().collect(),
        };
        keys.retain(|key| self.connections.get(key).is_some_and(hit));
        keys.sort_unstable();
        // Each still gets a DLCX: it may have been made after the restart that is reported here.
        for key in keys {
            self.fail(key, failure.clone(), now);
        }
        (200, "OK")
    }
}

fn specific_endpoint<'a>(response: &Message<'a>) -> Option<&'a str> {
    response
        .parameter("Z")
        .filter(|name| endpoint::is_valid(name) && !endpoint::is_wildcard(name))
}

impl<Owner> Connection<Owner> {
    /// When to try a refused CRCX or MDCX again, if at all. A later modification takes its place.
    fn retry(&mut self, code: u16, now: Instant) -> Option<Instant> {
        let command = self.command.as_mut().filter(|_| self.owner.is_some())?;
        let at = command.retry(code, now)?;
        let is_replaceable = self.step == Step::Modifying && !command.is_proposal();
        if let Some(stream) = self.wanted.take_if(|_| is_replaceable) {
            command.revise(*stream);
        }
        Some(at)
    }

    fn take_created(&mut self, response: &Message<'_>) -> Result<MediaEvent, MediaFailure> {
        self.id = response.connection().map(Box::from);
        if let Some(name) = specific_endpoint(response)
            && endpoint::is_wildcard(&self.endpoint)
        {
            self.endpoint = Arc::from(name);
        }
        let unusable = |reason: &str| Err(MediaFailure::Unusable(reason.to_owned()));
        if self.id.is_none() {
            return unusable("it has no connection identifier (I:)");
        }
        if endpoint::is_wildcard(&self.endpoint) {
            return unusable("it does not name the endpoint (Z:)");
        }
        match LocalDescription::parse(response.sdp.as_bytes()) {
            Ok(description) => Ok(MediaEvent::Created(Box::new(description))),
            Err(error) => unusable(&error.to_string()),
        }
    }
}
