//! The search for a called leg: a route's trunks or peers in turn, and a trunk's circuits.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tariffgate_sip::{self as sip, Part, Preconditions, Reliability, Session};
use tariffgate_ss7::isup::{
    self, ContinuityCheck, ForwardCallIndicators, IsupPreference, NatureOfConnection, Timer,
    TransferCapability, TransmissionMedium, UserServiceInformation,
};

use super::choices::{Choices, Target};
use super::leg::{IsupLeg, SipLeg};
use super::parties::{Parties, Pricing};
use super::{Context, Reach};
use crate::cause::{self, ReleaseCause};
use crate::config::{Config, Peer, Route, Trunk};
use crate::settings::{Nature, Use};

/// How many circuits of one trunk a call tries (Q.764 2.8.1 asks for at least one repeat).
const MAX_ATTEMPTS: u8 = 3;
/// An exchange gets an ACM by this time even if SIP is silent, so that its T7 does not expire.
const EARLY_ACM: Duration = Duration::from_secs(4);

/// The timers of an unanswered call.
#[derive(Clone, Copy)]
pub(super) enum HuntTimer {
    /// The INVITE has had its time to get a response.
    Failover,
    /// The exchange that is calling needs its ACM.
    EarlyAcm,
    /// T9 of the trunk that is calling.
    NoAnswer,
    /// The caller has had its time to meet its preconditions.
    Preconditions,
}

pub(super) struct Hunt {
    /// With their numbers as they leave.
    parties: Parties,
    country: Option<u16>,
    /// The prefix of the tariff table that prices the call, whichever target takes it.
    priced_as: Option<String>,
    choices: Choices,
    /// How often the present choice has been tried.
    attempts: u8,
    /// It is a peer that has refused an INVITE without preconditions.
    requires_preconditions: bool,
    /// Indexed by [`HuntTimer`].
    timers: [Option<Instant>; 4],
}

impl Hunt {
    /// Routes a call from a SIP peer.
    pub fn for_trunk(
        config: &Config,
        from: &Peer,
        parties: Parties,
        cx: &Context<'_>,
    ) -> Result<Self, ReleaseCause> {
        let route = config
            .to_trunks
            .find(&from.name, &parties.called.to_string());
        let route = route.ok_or_else(|| no_route(cause::UNALLOCATED_NUMBER))?;
        Self::new(config, parties, route, Target::Trunk, cx)
    }

    /// Routes a call from an exchange.
    pub fn for_peer(
        config: &Config,
        from: &Trunk,
        parties: Parties,
        cx: &Context<'_>,
    ) -> Result<Self, ReleaseCause> {
        let route = config
            .to_peers
            .find(&from.name, &parties.called.to_string());
        let route = route.ok_or_else(|| no_route(cause::NO_ROUTE_TO_DESTINATION))?;
        let mut hunt = Self::new(config, parties, route, Target::Peer, cx)?;
        let t9 = from.options.timers.get(Timer::T9);
        hunt.set(HuntTimer::EarlyAcm, Some(cx.now + EARLY_ACM));
        hunt.set(HuntTimer::NoAnswer, Some(cx.now + t9));
        Ok(hunt)
    }

    fn new<T>(
        config: &Config,
        mut parties: Parties,
        route: &Route<T>,
        target: fn(Arc<T>) -> Target,
        cx: &Context<'_>,
    ) -> Result<Self, ReleaseCause> {
        let (arrived, country) = (parties.called.clone(), config.settings.isup.country_code);
        parties.rewrite(route, &config.settings.isup)?;
        let targets: Vec<_> = route.choices().into_iter().map(target).collect();
        let leaving = parties.called.marked(common_nature(&targets));
        let priced_as = Pricing::new(&config.table, country).prefix(&arrived, &leaving);
        let priced_as = priced_as.filter(|_| !parties.is_emergency());
        Ok(Self {
            choices: Choices::new(targets, parties.is_emergency(), cx),
            parties,
            country,
            priced_as: priced_as.map(String::from),
            attempts: 0,
            requires_preconditions: false,
            timers: [None; 4],
        })
    }

    pub fn priced_as(&self) -> Option<&str> {
        self.priced_as.as_deref()
    }

    pub fn target(&self) -> Option<Target> {
        self.choices.target()
    }

    /// The server to try, if the target has one that is up.
    pub fn server(&self) -> Option<SocketAddr> {
        self.choices.server()
    }

    /// Gives up the present target.
    pub fn advance(&mut self) {
        self.choices.advance();
        (self.attempts, self.requires_preconditions) = (0, false);
        self.set(HuntTimer::Failover, None);
    }

    /// What an INVITE for a circuit says of preconditions.
    pub fn preconditions(&self, peer: &Peer) -> Preconditions {
        match peer.settings.preconditions {
            _ if peer.profile.reliability == Reliability::Off => Preconditions::Off,
            _ if self.requires_preconditions => Preconditions::Required,
            Use::Off => Preconditions::Off,
            Use::Supported => Preconditions::Supported,
            Use::Required => Preconditions::Required,
        }
    }

    /// The peer requires preconditions. Returns whether another INVITE would then differ.
    pub fn require_preconditions(&mut self, peer: &Peer) -> bool {
        let before = self.preconditions(peer);
        self.requires_preconditions = true;
        self.preconditions(peer) != before
    }

    /// The caller has as long to meet its preconditions as an exchange waits for a COT.
    pub fn await_preconditions(&mut self, trunk: &Trunk, now: Instant) {
        let t8 = trunk.options.timers.get(Timer::T8);
        self.set(HuntTimer::Preconditions, Some(now + t8));
    }

    /// Whether a later target is up.
    pub fn has_alternative(&self, cx: &Context<'_>) -> bool {
        self.choices.has_alternative(cx)
    }

    fn set(&mut self, timer: HuntTimer, at: Option<Instant>) {
        self.timers[timer as usize] = at;
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.timers.into_iter().flatten().min()
    }

    /// Stops the timers that have expired, and names them.
    pub fn take_expired(&mut self, now: Instant) -> [Option<HuntTimer>; 4] {
        use HuntTimer::{EarlyAcm, Failover, NoAnswer, Preconditions};
        [Failover, EarlyAcm, NoAnswer, Preconditions].map(|timer| {
            let expired = self.timers[timer as usize].take_if(|at| *at <= now);
            expired.map(|_| timer)
        })
    }

    /// The IAM for a trunk (RFC 3398 section 7.2.1).
    pub fn iam(
        &self,
        trunk: &Trunk,
        country: Option<u16>,
        is_unrestricted: bool,
    ) -> Result<isup::Message, ReleaseCause> {
        let mut iam = self.parties.iam(trunk, country, trunk.is_trusted())?;
        let mut forward = ForwardCallIndicators::default();
        forward.interworking = !is_unrestricted;
        forward.isup_all_the_way = is_unrestricted;
        forward.isdn_access = is_unrestricted;
        forward.isup_preference = IsupPreference::NOT_REQUIRED;
        iam.set(&forward);
        let mut connection = NatureOfConnection::default();
        connection.echo_control = !is_unrestricted;
        iam.set(&connection);
        if is_unrestricted {
            let capability = TransferCapability::UNRESTRICTED_DIGITAL;
            iam.set(&TransmissionMedium::UNRESTRICTED_64K);
            iam.set(&UserServiceInformation::new(capability, None));
        }
        Ok(iam)
    }

    /// Reserves a circuit of the trunk.
    pub fn seize(
        &mut self,
        trunk: &Arc<Trunk>,
        iam: isup::Message,
        cx: &Context<'_>,
    ) -> Result<IsupLeg, ReleaseCause> {
        let fault = |value, what| ReleaseCause::new(value, format!("trunk {} {what}", trunk.name));
        let reach = cx.services.reach(trunk, cx.now);
        let group = match (cx.services.trunks.of(trunk), reach) {
            (Some(group), Reach::Reachable) => group,
            // A repeat attempt has been counted already.
            (Some(group), Reach::Congested)
                if self.attempts > 0
                    || self.parties.is_emergency()
                    || cx.services.wire.admit_call(group.far) =>
            {
                group
            }
            (_, Reach::Congested) => return Err(fault(cause::CONGESTION, "is congested")),
            _ => return Err(fault(cause::TEMPORARY_FAILURE, "cannot be reached")),
        };
        self.attempts += 1;
        let cic = (self.attempts <= MAX_ATTEMPTS).then(|| group.circuits.lock().seize(cx.key));
        let none_free = || fault(cause::NO_CIRCUIT_AVAILABLE, "has no free circuit");
        let cic = cic.flatten().ok_or_else(none_free)?;
        IsupLeg::outgoing(trunk.clone(), group.clone(), iam.on(cic), cx.now)
            .inspect_err(|_| group.circuits.lock().free(cic, cx.key))
    }

    /// A SIP-I trunk is tried once: it has no other circuit for a repeat attempt to take.
    pub fn try_once(&mut self, trunk: &Trunk) -> Result<(), ReleaseCause> {
        if std::mem::replace(&mut self.attempts, 1) > 0 {
            let why = format!("trunk {} has no circuit for it", trunk.name);
            return Err(ReleaseCause::new(cause::CIRCUIT_NOT_AVAILABLE, why));
        }
        Ok(())
    }

    /// Sends an INVITE with `parts`. `caller` is the calling session's support of 100rel.
    pub fn invite(
        &mut self,
        (peer, flow): (&Arc<Peer>, sip::Flow),
        parts: Vec<Part>,
        charging_vector: String,
        (caller, preconditions): (Option<Reliability>, Preconditions),
        cx: &mut Context<'_>,
    ) -> SipLeg {
        let mut profile = peer.profile.clone();
        if caller == Some(Reliability::Off) && !parts.iter().any(Part::is_sdp) {
            // An offer in a reliable 18x could not be answered before the 200, which waits for it.
            Arc::make_mut(&mut profile).reliability = Reliability::Off;
        }
        let host = (profile.advertised.clone()).unwrap_or_else(|| flow.local.to_string());
        let mut invitation = self
            .parties
            .invitation(cx.new_call_id(), peer, &host, self.country);
        invitation.preconditions = preconditions;
        invitation.content.parts = parts;
        invitation.content = (invitation.content)
            .header("P-Charging-Vector", charging_vector)
            .header("P-Early-Media", "supported");
        let timeout = Duration::from_millis(peer.settings.failover_ms.into());
        let failover = (!self.choices.is_last()).then(|| cx.now + timeout);
        self.set(HuntTimer::Failover, failover);
        let session = Session::outgoing(invitation, flow, profile, cx.random.u64(..), cx.now);
        SipLeg::outgoing(session, peer.clone())
    }
}

/// Makes an IAM say that a COT follows, so that the called party is not alerted before it.
pub(super) fn announce_cot(iam: &mut isup::Message) {
    let mut connection: NatureOfConnection = iam.require().unwrap_or_default();
    connection.continuity_check = ContinuityCheck::PREVIOUS_CIRCUIT;
    iam.set(&connection);
}

/// The nature that all the targets give a local number, or unknown if they differ.
fn common_nature(targets: &[Target]) -> Nature {
    let natures = targets.iter().map(|target| match target {
        Target::Trunk(trunk) => trunk.settings.nature,
        Target::Peer(_) => Nature::Unknown,
    });
    let common = natures.reduce(|one, other| if one == other { one } else { Nature::Unknown });
    common.unwrap_or(Nature::Unknown)
}

fn no_route(value: u8) -> ReleaseCause {
    ReleaseCause::new(value, "no route has this number")
}
