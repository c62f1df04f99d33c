//! Which circuits' endpoints are in service, by the media gateway's RSIPs (RFC 3435 clause 2.3.12).

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::media::endpoint;

/// Whether a circuit's endpoint can carry calls.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Service {
    /// It can.
    #[default]
    In,
    /// Its calls go on, but it should get no new ones.
    Leaving,
    /// It cannot.
    Out,
}

/// A circuit whose endpoint has changed its state.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ServiceChange {
    /// The name of its trunk.
    pub trunk: Arc<str>,
    /// Its code.
    pub circuit: u16,
    /// The new state.
    pub service: Service,
}

struct Endpoint {
    name: Arc<str>,
    state: ServiceChange,
    /// The end of its restart delay.
    returns_at: Option<Instant>,
}

#[derive(Default)]
pub struct Endpoints {
    endpoints: Vec<Endpoint>,
    next_return: Option<Instant>,
    changes: Vec<ServiceChange>,
}

impl Endpoints {
    pub fn add(&mut self, trunk: &str, circuit: u16, name: Arc<str>) {
        let last = self.endpoints.last().map(|it| &it.state.trunk);
        let trunk = last
            .filter(|it| ***it == *trunk)
            .map_or_else(|| trunk.into(), Arc::clone);
        let service = Service::In;
        self.endpoints.push(Endpoint {
            name,
            state: ServiceChange {
                trunk,
                circuit,
                service,
            },
            returns_at: None,
        });
    }

    /// Takes an RSIP for the endpoints that `set` names. `method` is in lower case.
    pub fn restart(&mut self, set: &str, method: &str, delay: Duration, now: Instant) {
        for endpoint in (self.endpoints.iter_mut()).filter(|it| endpoint::covers(set, &it.name)) {
            let (service, returns_at) = match (method, endpoint.state.service) {
                ("forced", _) => (Service::Out, None),
                ("restart", _) if delay.is_zero() => (Service::In, None),
                ("restart", _) => (Service::Out, now.checked_add(delay)),
                ("graceful", Service::In) => (Service::Leaving, None),
                ("cancel-graceful", Service::Leaving) => (Service::In, None),
                _ => continue,
            };
            endpoint.returns_at = returns_at;
            self.changes.extend(endpoint.turn(service));
        }
        self.find_next_return();
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.next_return
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if self.next_return.is_some_and(|at| at <= now) {
            for endpoint in &mut self.endpoints {
                if endpoint.returns_at.take_if(|at| *at <= now).is_some() {
                    self.changes.extend(endpoint.turn(Service::In));
                }
            }
            self.find_next_return();
        }
    }

    pub fn take_changes(&mut self) -> Vec<ServiceChange> {
        std::mem::take(&mut self.changes)
    }

    fn find_next_return(&mut self) {
        self.next_return = self.endpoints.iter().filter_map(|it| it.returns_at).min();
    }
}

impl Endpoint {
    fn turn(&mut self, service: Service) -> Option<ServiceChange> {
        (std::mem::replace(&mut self.state.service, service) != service).then(|| self.state.clone())
    }
}
