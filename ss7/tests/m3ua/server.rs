//! An application server in virtual time, with the test as its ASPs.

use std::time::{Duration, Instant};

use tariffgate_ss7::m3ua::Kind::{AspActive, AspDown, AspInactive, AspUp};
use tariffgate_ss7::m3ua::{
    ApplicationServer, Association, Config, Kind, Message, Role, State, TrafficMode,
};

const INACTIVE: &str = "application server inactive";
const ACTIVE: &str = "application server active";
const PENDING: &str = "application server pending";

struct Scene {
    server: ApplicationServer,
    /// Each ASP's identifier is its position.
    asps: Vec<Association>,
    now: Instant,
}

impl Scene {
    fn new(mode: TrafficMode) -> Self {
        let mut config = Config::new(Role::Listener);
        config.traffic_mode = Some(mode);
        let now = Instant::now();
        let asps = vec![
            Association::new(config.clone(), now),
            Association::new(config, now),
        ];
        let server = ApplicationServer::new(Duration::from_secs(2));
        Self { server, asps, now }
    }

    /// ASP 0 is active, and ASP 1 is up.
    fn running(mode: TrafficMode) -> Self {
        let mut scene = Self::new(mode);
        for (asp, kind) in [(0, AspUp), (0, AspActive), (1, AspUp)] {
            scene.gets(asp, kind);
        }
        scene.sent(0);
        scene
    }

    /// Gives what that ASP is sent.
    fn gets(&mut self, asp: usize, kind: Kind) -> Vec<String> {
        let mut message = Message::new(kind);
        message.asp_identifier = (kind == AspUp).then_some(asp as u32);
        self.asps[asp].handle_message(message, self.now);
        self.waits(0);
        self.sent(asp)
    }

    fn waits(&mut self, seconds: u64) {
        self.now += Duration::from_secs(seconds);
        self.server.update(&mut self.asps, self.now);
    }

    fn sent(&mut self, asp: usize) -> Vec<String> {
        let words = |message: Message| match (message.status, message.asp_identifier) {
            (Some(status), Some(asp)) => format!("{status}: ASP {asp}"),
            (Some(status), None) => status.to_string(),
            (None, _) => message.kind.to_string(),
        };
        std::iter::from_fn(|| self.asps[asp].poll_transmit())
            .map(words)
            .collect()
    }
}

#[test]
fn each_change_of_state_is_notified_once_and_after_its_acknowledgement() {
    let mut scene = Scene::new(TrafficMode::Loadshare);
    assert_eq!(scene.gets(0, AspUp), ["ASPUP ACK", INACTIVE]);
    assert_eq!(scene.gets(0, AspUp), ["ASPUP ACK"]);
    assert_eq!(scene.gets(0, AspActive), ["ASPAC ACK", ACTIVE]);
    assert_eq!(scene.gets(0, AspActive), ["ASPAC ACK"]);
    assert_eq!(scene.gets(0, AspInactive), ["ASPIA ACK", PENDING]);
    assert_eq!(scene.gets(0, AspActive), ["ASPAC ACK", ACTIVE]);
    assert_eq!(scene.server.poll_timeout(), None);
    assert_eq!(scene.gets(0, AspUp), ["ASPUP ACK", "ERR", PENDING]);

    let expiry = scene.now + Duration::from_secs(2);
    scene.waits(1);
    assert!(scene.sent(0).is_empty());
    assert_eq!(scene.server.poll_timeout(), Some(expiry));
    scene.waits(1);
    assert_eq!(scene.sent(0), [INACTIVE]);
    assert_eq!(scene.server.poll_timeout(), None);
    assert_eq!(scene.gets(0, AspDown), ["ASPDN ACK"]);
    assert_eq!(scene.gets(0, AspUp), ["ASPUP ACK", INACTIVE]);
    assert!(
        scene.sent(1).is_empty(),
        "an ASP that is down is told nothing"
    );
}

#[test]
fn all_asps_that_are_up_hear_of_the_state_that_they_share() {
    let mut scene = Scene::new(TrafficMode::Loadshare);
    scene.gets(0, AspUp);
    scene.gets(1, AspUp);
    scene.gets(0, AspActive);
    assert_eq!(scene.sent(1), [ACTIVE]);
    scene.gets(1, AspDown);
    assert_eq!(scene.gets(1, AspUp), ["ASPUP ACK", ACTIVE]);
    scene.gets(1, AspActive);
    assert_eq!(scene.gets(0, AspInactive), ["ASPIA ACK"]);
    assert_eq!(scene.gets(1, AspDown), ["ASPDN ACK"]);
    assert_eq!(scene.sent(0), [PENDING]);
    assert_eq!(scene.gets(1, AspUp), ["ASPUP ACK", PENDING]);
}

#[test]
fn an_overridden_asp_is_told_which_has_taken_over() {
    let mut scene = Scene::running(TrafficMode::Override);
    for (new, old) in [(1, 0), (0, 1)] {
        assert_eq!(scene.gets(new, AspActive), ["ASPAC ACK", ACTIVE]);
        assert_eq!(
            scene.sent(old),
            [format!("alternate ASP active: ASP {new}")]
        );
        assert_eq!(scene.asps[old].state(), State::Inactive);
        assert_eq!(scene.asps[new].state(), State::Active);
    }
}

#[test]
fn the_others_are_told_which_asp_has_failed() {
    let by_loss: fn(&mut Scene) = |scene| drop(scene.asps.remove(0));
    let by_silence: fn(&mut Scene) = |scene| {
        for seconds in [5, 10] {
            scene.asps[0].handle_timeout(scene.now + Duration::from_secs(seconds));
        }
    };
    for fail in [by_loss, by_silence] {
        let mut scene = Scene::running(TrafficMode::Override);
        fail(&mut scene);
        scene.waits(0);
        let last = scene.asps.len() - 1;
        assert_eq!(scene.sent(last), [format!("{PENDING}: ASP 0")]);
    }
}
