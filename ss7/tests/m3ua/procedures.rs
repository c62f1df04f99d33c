//! One end of an association in virtual time, with the test as its peer.

use std::time::{Duration, Instant};

use tariffgate_ss7::m3ua::Kind::*;
use tariffgate_ss7::m3ua::{
    AffectedPointCode, Association, Config, Ending, ErrorCode, Event, Kind, Message, Role, State,
    Status, TrafficMode, UserCause,
};

use crate::{code, octets, release_complete};

struct End {
    association: Association,
    now: Instant,
}

impl End {
    fn new(role: Role) -> Self {
        let mut config = Config::new(role);
        config.routing_context = Some(1);
        config.traffic_mode = Some(TrafficMode::Override);
        let now = Instant::now();
        let association = Association::new(config, now);
        Self { association, now }
    }

    fn active(role: Role) -> Self {
        let mut end = Self::new(role);
        let kinds = if role == Role::Asp {
            [AspUpAck, AspActiveAck]
        } else {
            [AspUp, AspActive]
        };
        for kind in kinds {
            end.gets(kind);
        }
        assert_eq!(
            end.events(),
            [State::Inactive, State::Active].map(Event::State)
        );
        end
    }

    fn sent(&mut self) -> Vec<Message> {
        std::iter::from_fn(|| self.association.poll_transmit()).collect()
    }

    fn kinds(&mut self) -> Vec<Kind> {
        self.sent().iter().map(|message| message.kind).collect()
    }

    fn events(&mut self) -> Vec<Event> {
        std::iter::from_fn(|| self.association.poll_event()).collect()
    }

    fn gets_with(&mut self, kind: Kind, fill: impl FnOnce(&mut Message)) -> Vec<Message> {
        let mut message = Message::new(kind);
        fill(&mut message);
        self.association.handle_message(message, self.now);
        self.sent()
    }

    fn gets(&mut self, kind: Kind) -> Vec<Kind> {
        self.association
            .handle_message(Message::new(kind), self.now);
        self.kinds()
    }

    fn gets_data(&mut self, context: u32) -> Vec<Message> {
        self.gets_with(Data, |it| {
            it.transfer = Some(release_complete());
            it.routing_contexts = vec![context];
        })
    }

    fn gets_about(&mut self, kind: Kind, mask: u8, point_code: u32) -> Vec<Message> {
        self.gets_with(kind, |it| {
            it.affected = vec![AffectedPointCode { mask, point_code }]
        })
    }

    /// Lets time pass, and gives what was sent.
    fn waits(&mut self, seconds: u64) -> Vec<Kind> {
        self.now += Duration::from_secs(seconds);
        while let Some(due) = self
            .association
            .poll_timeout()
            .filter(|due| *due <= self.now)
        {
            self.association.handle_timeout(due);
        }
        self.kinds()
    }
}

#[test]
fn an_asp_repeats_each_request_until_it_is_answered() {
    let mut asp = End::new(Role::Asp);
    assert_eq!(asp.waits(1), [AspUp]);
    assert_eq!(asp.waits(1), [AspUp]);
    let request = asp.gets_with(AspUpAck, |_| {}).remove(0);
    assert_eq!(
        (request.kind, request.traffic_mode),
        (AspActive, Some(TrafficMode::Override))
    );
    assert_eq!(request.routing_contexts, [1]);
    assert_eq!(asp.gets(AspUpAck), []);
    assert_eq!(asp.waits(2), [AspActive]);
    assert!(!asp.association.reaches(code(2)));
    assert_eq!(asp.gets(AspActiveAck), []);
    assert_eq!(asp.waits(4), []);
    assert!(asp.association.reaches(code(2)));
}

#[test]
fn either_end_gives_up_on_a_peer_that_says_nothing() {
    let mut asp = End::new(Role::Asp);
    assert_eq!(asp.waits(10), [AspUp; 5]);
    assert_eq!(asp.events(), [Event::Ended(Ending::Unanswered(AspUp))]);
    assert_eq!(asp.association.poll_timeout(), None);

    let mut listener = End::new(Role::Listener);
    listener.waits(9);
    assert_eq!(listener.gets(AspDown), [AspDownAck]);
    listener.waits(1);
    assert_eq!(listener.events(), [Event::Ended(Ending::NotUp)]);
}

#[test]
fn an_asp_that_is_refused_keeps_asking() {
    let mut asp = End::new(Role::Asp);
    asp.gets(AspUpAck);
    asp.events();
    for _ in 0..20 {
        let code = ErrorCode::MANAGEMENT_BLOCKING;
        assert_eq!(asp.gets_with(Error, |it| it.error_code = Some(code)), []);
        assert_eq!(asp.events(), [Event::PeerError(code)]);
        assert_eq!(asp.waits(2), [AspActive]);
    }
}

#[test]
fn silence_sends_a_heartbeat_and_more_silence_ends_the_association() {
    for role in [Role::Asp, Role::Listener] {
        let mut end = End::active(role);
        assert_eq!(end.waits(5), [Beat]);
        end.gets(BeatAck);
        assert_eq!(end.waits(9), [Beat]);
        end.association.excuse_silence();
        assert_eq!(end.waits(5), [Beat]);
        assert_eq!(end.events(), []);
        end.waits(1);
        assert_eq!(
            end.events(),
            [Event::State(State::Down), Event::Ended(Ending::Silent)]
        );
    }
}

#[test]
fn a_heartbeat_is_echoed() {
    let data = Some(octets("C0FFEE").into());
    let answer = End::active(Role::Asp).gets_with(Beat, |it| it.heartbeat_data.clone_from(&data));
    assert_eq!(
        (answer[0].kind, &answer[0].heartbeat_data),
        (BeatAck, &data)
    );
}

#[test]
fn an_asp_stops_by_aspia_then_aspdn_and_still_takes_data() {
    let mut asp = End::active(Role::Asp);
    asp.association.stop(asp.now);
    assert_eq!(asp.kinds(), [AspInactive]);
    assert_eq!(asp.gets(AspInactiveAck), [AspDown]);
    assert_eq!(asp.gets(AspDownAck), []);
    assert_eq!(asp.events().pop(), Some(Event::Ended(Ending::Stopped)));
    assert_eq!(asp.gets_data(1), []);
    assert_eq!(asp.events(), [Event::Transfer(release_complete())]);
}

#[test]
fn a_stop_ends_even_without_answers() {
    let mut asp = End::active(Role::Asp);
    asp.association.stop(asp.now);
    assert_eq!(asp.waits(4), [AspInactive, AspDown]);
    assert_eq!(asp.events().pop(), Some(Event::Ended(Ending::Stopped)));
}

#[test]
fn an_asp_taken_out_of_service_returns_after_a_pause() {
    for (unasked, state, request) in [
        (AspInactiveAck, State::Inactive, AspActive),
        (AspDownAck, State::Down, AspUp),
    ] {
        let mut asp = End::active(Role::Asp);
        assert_eq!(asp.gets(unasked), []);
        assert_eq!(asp.association.state(), state);
        assert_eq!(asp.waits(2), [request]);
    }
}

#[test]
fn an_overridden_asp_stands_by_until_it_is_needed() {
    let mut asp = End::active(Role::Asp);
    asp.gets_with(Notify, |it| {
        it.status = Some(Status::ALTERNATE_ASP_ACTIVE);
        it.routing_contexts = vec![9];
    });
    assert_eq!(asp.association.state(), State::Active);
    asp.gets_with(Notify, |it| it.status = Some(Status::ALTERNATE_ASP_ACTIVE));
    assert_eq!(asp.association.state(), State::Inactive);
    assert_eq!(asp.waits(6), [Beat]);
    let sent = asp.gets_with(Notify, |it| it.status = Some(Status::AS_PENDING));
    assert_eq!(sent[0].kind, AspActive);
}

#[test]
fn an_unexpected_aspup_ack_gets_an_error_and_a_new_aspac() {
    let mut asp = End::active(Role::Asp);
    let sent = asp.gets_with(AspUpAck, |_| {});
    assert_eq!(sent[0].error_code, Some(ErrorCode::UNEXPECTED_MESSAGE));
    assert_eq!((sent[1].kind, sent.len()), (AspActive, 2));
    assert!(!asp.association.reaches(code(2)));
    assert_eq!(asp.gets_data(1), []);
    asp.gets(AspActiveAck);
    assert!(asp.association.reaches(code(2)));

    // Another one so soon is answered after T(ack).
    assert_eq!(asp.gets(AspUpAck), [Error]);
    assert_eq!(asp.waits(2), [AspActive]);
}

fn standing_by() -> End {
    let mut asp = End::active(Role::Asp);
    asp.gets_with(Notify, |it| it.status = Some(Status::ALTERNATE_ASP_ACTIVE));
    asp
}

#[test]
fn an_asp_that_stands_by_returns_to_standing_by() {
    let mut asp = standing_by();
    assert_eq!(
        [AspUpAck, AspInactiveAck, AspDownAck].map(|it| asp.gets(it)),
        [[]; 3]
    );
    assert_eq!(asp.waits(2), [AspUp]);
    assert_eq!(asp.gets(AspUpAck), []);
    assert_eq!(asp.waits(4), []);
    assert_eq!(asp.association.state(), State::Inactive);

    // Unless it was called on while it was down.
    asp.gets(AspDownAck);
    asp.association.activate(asp.now);
    assert_eq!(asp.waits(2), [AspUp]);
    assert_eq!(asp.gets(AspUpAck), [AspActive]);
}

#[test]
fn a_late_aspac_ack_gives_the_traffic_to_an_asp_that_stands_by() {
    let mut asp = standing_by();
    assert_eq!(asp.gets(AspActiveAck), []);
    assert!(asp.association.reaches(code(2)));

    asp.gets(AspDownAck);
    asp.gets(AspActiveAck);
    assert_eq!(asp.association.state(), State::Down);
    assert_eq!(asp.waits(2), [AspUp]);
    assert_eq!(asp.gets(AspUpAck), [AspActive]);
}

#[test]
fn no_acknowledgement_brings_back_an_asp_that_is_stopping() {
    let mut asp = End::active(Role::Asp);
    asp.association.stop(asp.now);
    assert_eq!(asp.kinds(), [AspInactive]);
    assert_eq!([AspUpAck, AspActiveAck].map(|it| asp.gets(it)), [[]; 2]);
    assert_eq!(asp.gets(AspInactiveAck), [AspDown]);
}

/// An active end in network appearance 7.
fn in_network(role: Role) -> End {
    let mut config = Config::new(role);
    config.network_appearance = Some(7);
    let now = Instant::now();
    let association = Association::new(config, now);
    let mut end = End { association, now };
    for kind in [AspUp, AspActive, AspUpAck, AspActiveAck] {
        end.gets(kind);
    }
    assert_eq!(end.association.state(), State::Active);
    end.events();
    end
}

fn gets_from_network(end: &mut End, kind: Kind, appearance: Option<u32>) -> Vec<Message> {
    end.gets_with(kind, |it| {
        it.network_appearance = appearance;
        it.affected = vec![code(2).into()];
        it.user_cause = Some(UserCause { user: 5, cause: 1 });
        it.transfer = Some(release_complete());
    })
}

#[test]
fn a_message_of_another_network_appearance_is_refused_and_changes_nothing() {
    let refusal = ErrorCode::INVALID_NETWORK_APPEARANCE;
    for role in [Role::Asp, Role::Listener] {
        for kind in [Data, Duna, Dava, Drst, Daud, Scon, Dupu] {
            let mut end = in_network(role);
            let is_up = !matches!(kind, Dava | Drst);
            if !is_up {
                gets_from_network(&mut end, Duna, Some(7));
                end.events();
            }
            let sent = gets_from_network(&mut end, kind, Some(8));
            let sent = Vec::from_iter(sent.iter().map(|it| (it.error_code, it.network_appearance)));
            assert_eq!(sent, [(Some(refusal), Some(8))], "{kind}");
            assert_eq!(end.events(), [Event::Refused(kind, refusal)]);
            assert_eq!(end.association.reaches(code(2)), is_up, "{kind}");
        }
    }
}

#[test]
fn a_message_that_names_our_network_appearance_or_none_is_ours() {
    for appearance in [Some(7), None] {
        let mut asp = in_network(Role::Asp);
        for kind in [Data, Duna, Dava, Drst, Scon, Dupu] {
            assert_eq!(gets_from_network(&mut asp, kind, appearance), []);
            assert_eq!(asp.events().len(), 1, "{kind}");
        }
    }
}

#[test]
fn an_audit_and_its_answer_name_the_network_appearance() {
    let mut asp = in_network(Role::Asp);
    asp.association.audit(&[code(2)], asp.now);
    assert_eq!(asp.sent()[0].network_appearance, Some(7));
    for (mut listener, asked, answered) in [
        (in_network(Role::Listener), None, 7),
        (End::active(Role::Listener), Some(8), 8),
    ] {
        let answer = gets_from_network(&mut listener, Daud, asked).remove(0);
        assert_eq!(
            (answer.kind, answer.network_appearance),
            (Dava, Some(answered))
        );
    }
}

#[test]
fn data_may_overtake_the_acknowledgement_of_aspac() {
    let mut asp = End::new(Role::Asp);
    asp.gets(AspUpAck);
    assert_eq!(asp.gets_data(1), []);
    assert_eq!(
        asp.events().pop(),
        Some(Event::Transfer(release_complete()))
    );
}

#[test]
fn a_listener_takes_aspdn_while_active() {
    let mut listener = End::active(Role::Listener);
    assert_eq!(listener.gets(AspDown), [AspDownAck]);
    assert_eq!(listener.events(), [Event::State(State::Down)]);
    assert_eq!(listener.gets(AspUp), [AspUpAck]);
    assert_eq!(listener.gets(AspActive), [AspActiveAck, Notify]);
    assert_eq!(listener.gets(AspActive), [AspActiveAck]);
    assert_eq!(listener.gets(AspInactive), [AspInactiveAck]);
    assert_eq!(listener.association.state(), State::Inactive);
}

#[test]
fn aspup_while_active_is_acknowledged_with_an_error() {
    let mut listener = End::active(Role::Listener);
    assert_eq!(listener.gets(AspUp), [AspUpAck, Error]);
    assert_eq!(listener.association.state(), State::Inactive);
}

#[test]
fn a_listener_refuses_what_is_out_of_turn_or_not_its_own() {
    let refusal = |sent: Vec<Message>| sent[0].error_code.unwrap();
    let mut end = End::new(Role::Listener);
    assert_eq!(
        refusal(end.gets_with(AspActive, |_| {})),
        ErrorCode::UNEXPECTED_MESSAGE
    );
    end.gets(AspUp);
    assert_eq!(refusal(end.gets_data(1)), ErrorCode::UNEXPECTED_MESSAGE);
    let sent = end.gets_with(AspActive, |it| it.routing_contexts = vec![2]);
    assert_eq!(sent[0].routing_contexts, [2]);
    assert_eq!(refusal(sent), ErrorCode::INVALID_ROUTING_CONTEXT);
    let sent = end.gets_with(AspActive, |it| {
        it.traffic_mode = Some(TrafficMode::Loadshare)
    });
    assert_eq!(refusal(sent), ErrorCode::UNSUPPORTED_TRAFFIC_MODE);
    let sent = end.gets_with(RegistrationRequest, |_| {});
    assert_eq!(refusal(sent), ErrorCode::UNSUPPORTED_MESSAGE_CLASS);
    assert_eq!(end.association.state(), State::Inactive);
    end.gets(AspActive);
    assert_eq!(
        refusal(end.gets_data(2)),
        ErrorCode::INVALID_ROUTING_CONTEXT
    );
    assert!(!end.events().contains(&Event::Transfer(release_complete())));
}

#[test]
fn a_malformed_message_gets_an_error_unless_it_is_one() {
    let mut asp = End::active(Role::Asp);
    asp.association
        .handle_frame(&octets("01000101 00000008"), asp.now);
    let error = asp.sent().remove(0);
    assert_eq!(error.error_code, Some(ErrorCode::MISSING_PARAMETER));
    assert_eq!(error.diagnostic.unwrap(), octets("01000101 00000008"));
    asp.association
        .handle_frame(&octets("01000000 00000008"), asp.now);
    assert_eq!(asp.kinds(), []);
    assert_eq!(asp.association.state(), State::Active);
}

#[test]
fn an_unavailable_destination_is_audited_until_it_returns() {
    let mut asp = End::active(Role::Asp);
    asp.gets_about(Duna, 0, 2);
    assert!(!asp.association.reaches(code(2)) && asp.association.reaches(code(3)));
    for _ in 0..2 {
        assert_eq!(asp.waits(6), [Beat]);
        asp.gets(BeatAck);
        assert_eq!(asp.waits(4), [Daud]);
        asp.gets_about(Duna, 0, 2);
    }
    asp.gets_about(Drst, 0, 2);
    assert!(asp.association.reaches(code(2)));
    asp.waits(6);
    asp.gets(BeatAck);
    assert_eq!(asp.waits(4), []);
}

#[test]
fn a_mask_covers_a_range_of_point_codes() {
    for (mask, point_code, expected) in [
        (0, 63, 63..64),
        (3, 4641, 4640..4648),
        (6, 70, 64..128),
        (11, 4641, 4096..6144),
        (255, 9, 0..16384),
        (0, 0x01_0002, 0..0),
    ] {
        let mut asp = End::active(Role::Asp);
        asp.gets_about(Duna, mask, point_code);
        let away = (0..16384).filter(|&it| !asp.association.reaches(code(it)));
        assert!(away.eq(expected), "mask {mask}");
        asp.gets_about(Dava, mask, point_code);
        assert!((0..16384).all(|it| asp.association.reaches(code(it))));
    }
}

#[test]
fn a_listener_answers_an_audit() {
    let answer = End::active(Role::Listener).gets_about(Daud, 0, 2).remove(0);
    assert_eq!((answer.kind, answer.affected), (Dava, vec![code(2).into()]));
}

#[test]
fn an_audited_destination_waits_for_the_answer_for_its_own_data_or_for_a_moment() {
    let mut asp = End::active(Role::Asp);
    let codes = [1, 2, 3, 4].map(code);
    let reached = |asp: &End| codes.map(|it| asp.association.reaches(it));
    asp.association.audit(&codes, asp.now);
    assert_eq!(asp.sent()[0].affected, codes.map(Into::into));
    assert_eq!(reached(&asp), [false; 4]);

    asp.gets_data(1);
    let expected = [
        Event::Available(code(1).into()),
        Event::Transfer(release_complete()),
    ];
    assert_eq!(asp.events(), expected);
    asp.gets_about(Dava, 0, 2);
    asp.gets_about(Duna, 0, 3);
    assert_eq!(reached(&asp), [true, true, false, false]);
    asp.waits(1);
    assert_eq!(reached(&asp), [true, true, false, true]);
}
