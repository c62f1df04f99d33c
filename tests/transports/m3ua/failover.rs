use tariffgate::net::m3ua::LinkState::{Active, Down, Inactive};
use tariffgate::net::m3ua::SendError;
use tariffgate_ss7::m3ua::TrafficMode;

use super::*;

/// Two active links to STPs that will take no further connection.
async fn two_links(mode: TrafficMode) -> (Node, Peer, Peer, [TcpListener; 2]) {
    let ((a, mut first), (b, mut second)) = (stp().await, stp().await);
    (first.traffic_mode, second.traffic_mode) = (Some(mode), Some(mode));
    let mut node = Node::start(&[first, second], THEIRS);
    let (mut first, mut second) = (Peer::activate(&a).await, Peer::activate(&b).await);
    first.settle().await;
    second.settle().await;
    node.expect_reachable().await;
    (node, first, second, [a, b])
}

/// Waits until a link whose peer does not read has written all that it can.
async fn until_stalled(node: &Node) {
    let sent = || node.links.status().links[0].counters.sent;
    loop {
        let before = sent();
        tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        if before > 0 && sent() == before {
            return assert!(node.links.status().links[0].queued > 0);
        }
    }
}

#[tokio::test]
async fn load_is_shared_by_sls_and_duna_on_one_link_moves_its_share() {
    let (mut node, mut first, mut second, _stps) = two_links(TrafficMode::Loadshare).await;
    (0..16).for_each(|sls| node.send(sls, sls.into()));
    for pair in 0..8 {
        assert_eq!(
            [first.number().await, second.number().await],
            [2 * pair, 2 * pair + 1]
        );
    }
    first.send(DUNA, ABOUT_THEIRS).await;
    first.settle().await;
    node.send(0, 99);
    assert_eq!(second.number().await, 99);
    assert!(node.events.try_recv().is_err());
}

#[tokio::test]
async fn when_one_of_two_links_stops_nothing_is_lost_or_sent_twice() {
    for notice in [ASPIA_ACK, ASPDN_ACK] {
        let (mut node, mut first, mut second, _stps) = two_links(TrafficMode::Override).await;
        (0..5000).for_each(|number| node.send(0, number));
        until_stalled(&node).await;
        first.send(notice, "").await;
        let taken_over = second.number().await;
        for number in 0..taken_over {
            assert_eq!(first.number().await, number);
        }
        for number in taken_over + 1..5000 {
            assert_eq!(second.number().await, number);
        }
        first.send(BEAT, "").await;
        while let Some((kind, _)) = first.receive().await.filter(|it| it.0 != BEAT_ACK) {
            assert_ne!(kind, DATA);
        }
        assert!(node.events.try_recv().is_err());
    }
}

#[tokio::test]
async fn a_peer_that_closes_in_good_order_still_gets_what_the_kernel_had_taken() {
    let (node, mut first, mut second, _stps) = two_links(TrafficMode::Override).await;
    (0..5000).for_each(|number| node.send(0, number));
    until_stalled(&node).await;
    first.0.shutdown().await.unwrap();
    for number in 0..second.number().await {
        assert_eq!(first.number().await, number);
    }
    assert_eq!(first.receive().await, None);
}

#[tokio::test]
async fn when_a_connection_breaks_all_that_was_not_written_takes_the_other_in_order() {
    let (node, first, mut second, stps) = two_links(TrafficMode::Override).await;
    (0..5000).for_each(|number| node.send(0, number));
    until_stalled(&node).await;
    drop((first, stps));
    node.until_states(&[Down, Active]).await;
    node.send(0, 5000);
    let written = node.links.status().links[0].counters.sent as u32;
    assert!(written < 1000, "the kernel was given {written} messages");
    for number in written..=5000 {
        assert_eq!(second.number().await, number);
    }
}

#[tokio::test]
async fn messages_outlast_a_brief_loss_of_all_links() {
    let (mut node, peer, listener) = one_link(|it| it.hold_ms = 60_000).await;
    drop(peer);
    assert_eq!(node.next().await, Event::Unreachable(THEIRS));
    (0..100).for_each(|number| node.send(number as u8 % 16, number));
    assert_eq!(node.links.status().held, 100);

    // The STP is back before the exchange behind it.
    let (mut peer, audited) = Peer::until_audit(&listener).await;
    peer.send(DUNA, &audited).await;
    peer.settle().await;
    assert!(node.events.is_empty());
    peer.send(DAVA, &audited).await;
    for number in 0..100 {
        assert_eq!(peer.number().await, number);
    }
}

#[tokio::test]
async fn messages_held_for_too_long_are_dropped_and_reported() {
    let (mut node, peer, listener) = one_link(|it| it.hold_ms = 700).await;
    drop(peer);
    assert_eq!(node.next().await, Event::Unreachable(THEIRS));
    (0..3).for_each(|number| node.send(0, number));
    assert_eq!(
        node.next().await,
        Event::Dropped {
            point_code: THEIRS,
            messages: 3
        }
    );
    assert_eq!(
        node.links.send(numbered(THEIRS, 0, 3)),
        Err(SendError::Unreachable(THEIRS))
    );

    let mut peer = Peer::activate(&listener).await;
    node.expect_reachable().await;
    node.send(0, 4);
    assert_eq!(peer.number().await, 4);
    assert_eq!(node.links.status().dropped, 3);
}

#[tokio::test]
async fn a_link_carries_only_the_point_codes_that_it_serves() {
    let [other, unserved] = [3, 4].map(|code| PointCode::new(code).unwrap());
    let ((a, mut first), (b, mut second)) = (stp().await, stp().await);
    (first.point_codes, second.point_codes) = (vec![THEIRS], vec![other]);
    let mut node = Node::start(&[first, second], THEIRS);
    let mut second = Peer::activate(&b).await;
    assert_eq!(node.next().await, Event::Reachable(other));
    assert!(!node.links.reachable(THEIRS));
    let mut first = Peer::activate(&a).await;
    node.expect_reachable().await;

    for sls in 0..2 {
        node.send(sls, 2);
        node.links.send(numbered(other, sls, 3)).unwrap();
        assert_eq!([first.number().await, second.number().await], [2, 3]);
    }
    let refusal = node.links.send(numbered(unserved, 0, 4));
    assert_eq!(refusal, Err(SendError::Unreachable(unserved)));
}

#[tokio::test]
async fn a_link_that_stands_by_steps_in_without_being_told() {
    let (node, mut first, second, _stps) = two_links(TrafficMode::Override).await;
    first.send(NTFY, "000D 0008 0002 0002").await;
    node.until_states(&[Inactive, Active]).await;
    first.settle().await;
    drop(second);
    first.expect(ASPAC).await;
    node.send(0, 1);
    first.send(ASPAC_ACK, "").await;
    first.expect(DAUD).await;
    assert_eq!(first.number().await, 1);
}

#[tokio::test]
async fn at_a_listener_a_second_asp_overrides_the_first_until_it_stops() {
    let mut exchange = Node::start(&[listening()], OURS);
    let mut settings = [connecting(exchange.links.local_addrs()[0])];
    settings[0].traffic_mode = Some(TrafficMode::Override);
    let mut first = Node::start(&settings, THEIRS);
    first.expect_reachable().await;
    let mut second = Node::start(&settings, THEIRS);
    second.expect_reachable().await;
    assert_eq!(first.next().await, Event::Unreachable(THEIRS));
    exchange.send(0, 1);
    assert_eq!(number_in(&second.transfer().await.payload), 1);

    second.links.stop().await;
    first.expect_reachable().await;
    exchange.send(0, 2);
    assert_eq!(number_in(&first.transfer().await.payload), 2);
    exchange.expect_reachable().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn one_of_two_peers_stops_under_load_and_every_message_arrives_once() {
    let (inbox, mut events) = mpsc::channel(64);
    let peers = [(); 2].map(|()| Links::start(&[listening()], &[], inbox.clone()).unwrap());
    let peers = peers.map(std::sync::Arc::new);
    let links = peers
        .each_ref()
        .map(|peer| connecting(peer.local_addrs()[0]));
    let mut node = Node::start(&links, THEIRS);
    node.expect_reachable().await;
    node.until_states(&[Active, Active]).await;

    let send = async {
        for number in 0..10_000 {
            node.send(number as u8 % 16, number);
            if number == 3000 {
                let stopping = peers[0].clone();
                tokio::spawn(async move { stopping.stop().await });
            }
            tokio::task::yield_now().await;
        }
    };
    let mut numbers = Vec::new();
    let receive = async {
        while numbers.len() < 10_000 {
            if let Some(Event::Transfer(transfer)) = soon(events.recv()).await {
                numbers.push(number_in(&transfer.payload));
            }
        }
    };
    tokio::join!(send, receive);
    numbers.sort_unstable();
    assert!(numbers.into_iter().eq(0..10_000));
    node.until_states(&[Down, Active]).await;
}
