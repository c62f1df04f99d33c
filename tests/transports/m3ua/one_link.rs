use std::sync::Arc;

use parking_lot::Mutex;
use tariffgate::net::m3ua::{SendError, StartError};
use tariffgate_engine::settings::HostPort;
use tariffgate_ss7::m3ua::TrafficMode;

use super::*;
use crate::transports::{closed_port, listen_on};

#[tokio::test]
async fn the_settings_reach_the_wire() {
    let (listener, mut settings) = stp().await;
    let port = listener.local_addr().unwrap().port();
    settings.connect = vec![HostPort::parse("localhost", port).unwrap()];
    settings.local = vec!["127.0.0.2:0".parse().unwrap()];
    settings.routing_context = Some(7);
    settings.asp_identifier = Some(9);
    settings.traffic_mode = Some(TrafficMode::Override);
    let mut node = Node::start(&[settings], THEIRS);

    let mut peer = Peer::accept(&listener).await;
    assert_eq!(peer.0.peer_addr().unwrap().ip().to_string(), "127.0.0.2");
    assert_eq!(hex::encode(peer.expect(ASPUP).await), "0011000800000009");
    peer.send(ASPUP_ACK, "").await;
    assert_eq!(
        hex::encode(peer.expect(ASPAC).await),
        "000b0008000000010006000800000007"
    );
    peer.send(NTFY, "000D 0008 0001 0002").await;
    peer.send(ASPAC_ACK, "").await;
    assert_eq!(
        hex::encode(peer.expect(DAUD).await),
        "00060008000000070012000800000002"
    );
    node.expect_reachable().await;

    node.send(3, 1);
    let start = "0006000800000007 021000d8 00000001 00000002 05020003".replace(' ', "");
    assert!(hex::encode(peer.expect(DATA).await).starts_with(&start));
    peer.send(
        DATA,
        "0210 0013 00000002 00000001 05020003 030010 00 0006 0008 00000007",
    )
    .await;
    assert_eq!(node.transfer().await.payload, [3, 0, 0x10][..]);

    let status = serde_json::to_value(node.links.status()).unwrap();
    let link = &status["links"][0];
    assert_eq!(
        [&link["name"], &link["state"], &link["role"]],
        ["link1", "active", "asp"]
    );
    assert_eq!(
        [&link["sent"], &link["received"], &link["errors"]],
        [1, 1, 0]
    );
}

#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<u8>>>);

impl std::io::Write for Log {
    fn write(&mut self, octets: &[u8]) -> std::io::Result<usize> {
        std::io::Write::write(&mut *self.0.lock(), octets)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[tokio::test]
async fn an_stp_that_is_down_at_start_is_logged_once_and_joined_when_it_comes() {
    // Other tests log here too, so lines are told apart by the link's name.
    let log = Log::default();
    let writer = log.clone();
    tracing_subscriber::fmt()
        .with_max_level(tracing::Level::DEBUG)
        .with_writer(move || writer.clone())
        .init();
    let lines = |text: &str| {
        let log = String::from_utf8(log.0.lock().clone()).unwrap();
        log.lines()
            .filter(|it| it.contains("late-stp") && it.contains(text))
            .count()
    };

    let (socket, address) = closed_port();
    let mut settings = connecting(address);
    settings.name = Some("late-stp".to_owned());
    let mut node = Node::start(&[settings], THEIRS);
    until(|| lines("DEBUG") >= 3).await;
    assert_eq!((lines("WARN"), lines("link is down")), (1, 1));
    let link = node.links.status().links.remove(0);
    assert_eq!(link.state, LinkState::Down);
    assert!(link.fault.unwrap().contains("refused"));
    assert!(!node.links.reachable(THEIRS));

    let _peer = Peer::activate(&listen_on(socket)).await;
    node.expect_reachable().await;
    assert_eq!(lines("link is active"), 1);
}

#[tokio::test]
async fn the_peers_refusal_shows_in_the_status() {
    let (listener, settings) = stp().await;
    let node = Node::start(&[settings], THEIRS);
    let mut peer = Peer::accept(&listener).await;
    peer.send(ASPUP_ACK, "").await;
    peer.send(ERR, "000C 0008 00000019").await;
    let fault = || node.links.status().links.remove(0).fault;
    until(|| fault().is_some()).await;
    assert_eq!(
        fault().unwrap(),
        "the peer sent ERR: invalid routing context"
    );
}

#[tokio::test]
async fn dupu_gives_its_user_and_cause_the_right_way_round() {
    let (mut node, mut peer, _listener) = one_link(|_| {}).await;
    peer.send(DUPU, "0012 0008 00000002 0204 0008 0002 0005")
        .await;
    let expected = Event::UserPartUnavailable {
        point_code: THEIRS,
        user: 5,
        cause: 2,
    };
    assert_eq!(node.next().await, expected);
}

#[tokio::test]
async fn duna_dava_and_scon_are_reported() {
    let (mut node, mut peer, _listener) = one_link(|it| it.hold_ms = 60_000).await;
    peer.send(DUNA, "0012 0008 00000063").await;
    peer.send(DUNA, ABOUT_THEIRS).await;
    assert_eq!(node.next().await, Event::Unreachable(THEIRS));
    node.send(0, 1);
    peer.settle().await;
    peer.send(DAVA, ABOUT_THEIRS).await;
    node.expect_reachable().await;
    assert_eq!(peer.number().await, 1);

    for (parameter, level) in [("", 1), ("0205 0008 00000000", 0)] {
        peer.send(SCON, &format!("{ABOUT_THEIRS}{parameter}")).await;
        assert_eq!(
            node.next().await,
            Event::Congested {
                point_code: THEIRS,
                level
            }
        );
        assert_eq!(node.links.congested(THEIRS), level > 0);
    }
}

#[tokio::test]
async fn news_of_another_network_appearance_gets_an_error_and_moves_no_traffic() {
    let (node, mut peer, _listener) = one_link(|it| it.network_appearance = Some(7)).await;
    for kind in [DUNA, SCON, DUPU] {
        let parameters = format!("0200 0008 00000008 {ABOUT_THEIRS} 0204 0008 0002 0005");
        peer.send(kind, &parameters).await;
        let error = hex::encode(peer.expect(ERR).await);
        assert_eq!(error, "000c0008000000150200000800000008");
    }
    node.send(0, 1);
    assert_eq!(peer.number().await, 1);
    assert!(node.events.is_empty() && !node.links.congested(THEIRS));
}

#[tokio::test]
async fn after_an_unexpected_aspup_ack_the_link_returns_with_its_messages() {
    let (mut node, mut peer, _listener) = one_link(|it| it.hold_ms = 60_000).await;
    peer.send(ASPUP_ACK, "").await;
    assert_eq!(hex::encode(peer.expect(ERR).await), "000c000800000006");
    peer.expect(ASPAC).await;
    assert_eq!(node.next().await, Event::Unreachable(THEIRS));
    node.send(0, 1);
    peer.send(ASPAC_ACK, "").await;
    peer.expect(DAUD).await;
    peer.send(DAVA, ABOUT_THEIRS).await;
    assert_eq!(peer.number().await, 1);
}

#[tokio::test]
async fn a_peer_that_ignores_heartbeats_is_left_and_dialled_again() {
    let (mut node, mut peer, listener) = one_link(|it| it.heartbeat_ms = 300).await;
    assert_eq!(peer.receive().await.unwrap().0, BEAT);
    assert_eq!(peer.receive().await, None);
    assert_eq!(node.next().await, Event::Unreachable(THEIRS));
    let _peer = Peer::activate(&listener).await;
    node.expect_reachable().await;
}

#[tokio::test]
async fn a_bad_message_gets_an_error_and_lost_framing_a_new_connection() {
    let (mut node, mut peer, listener) = one_link(|_| {}).await;
    peer.send(0x0901, "").await;
    assert_eq!(hex::encode(peer.expect(ERR).await), "000c000800000003");
    peer.send(DATA, "0210 0040 00000002").await;
    assert!(hex::encode(peer.expect(ERR).await).starts_with("000c000800000012"));
    peer.settle().await;

    peer.0.write_all(b"GET / HTTP/1.1\r\n").await.unwrap();
    assert_eq!(node.next().await, Event::Unreachable(THEIRS));
    let _peer = Peer::activate(&listener).await;
    node.expect_reachable().await;
}

#[tokio::test]
async fn a_full_queue_is_reported_and_loses_nothing_that_it_took() {
    let (node, mut peer, _listener) = one_link(|it| it.queue = 100).await;
    for number in 0..100 {
        assert_eq!(node.links.congested(THEIRS), number > 50);
        assert_eq!(node.links.admit_call(THEIRS), number <= 50);
        node.send(0, number);
    }
    assert_eq!(
        node.links.send(numbered(THEIRS, 0, 100)),
        Err(SendError::QueueFull)
    );
    for number in 0..100 {
        assert_eq!(peer.number().await, number);
    }
    assert!(!node.links.congested(THEIRS));

    let mut long = numbered(THEIRS, 0, 0);
    long.payload = vec![0; 4092].into();
    assert_eq!(node.links.send(long), Err(SendError::TooLong(4092)));
    assert_eq!(node.links.status().refused, 2);
}

#[tokio::test]
async fn stop_flushes_and_takes_the_asp_down() {
    let (mut node, mut peer, _listener) = one_link(|_| {}).await;
    (0..1000).for_each(|number| node.send(0, number));
    let script = async move {
        for number in 0..1000 {
            assert_eq!(peer.number().await, number);
        }
        peer.expect(ASPIA).await;
        peer.send(DATA, "0210 0014 00000002 00000001 05020000 00000007")
            .await;
        peer.send(ASPIA_ACK, "").await;
        peer.expect(ASPDN).await;
        peer.send(ASPDN_ACK, "").await;
        assert_eq!(peer.receive().await, None);
    };
    tokio::join!(node.links.stop(), script);
    assert_eq!(number_in(&node.transfer().await.payload), 7);
    assert_eq!(node.events.recv().await, None);
    assert_eq!(
        node.links.send(numbered(THEIRS, 0, 0)),
        Err(SendError::Stopped)
    );
}

#[tokio::test]
async fn a_listener_takes_aspdn_while_active() {
    let mut node = Node::start(&[listening()], THEIRS);
    let mut peer = Peer(
        TcpStream::connect(node.links.local_addrs()[0])
            .await
            .unwrap(),
    );
    for _ in 0..2 {
        peer.send(ASPUP, "").await;
        peer.expect(ASPUP_ACK).await;
        peer.expect(NTFY).await;
        peer.send(ASPAC, "0006 0008 00000005").await;
        assert_eq!(
            hex::encode(peer.expect(ASPAC_ACK).await),
            "0006000800000005"
        );
        peer.expect(NTFY).await;
        node.expect_reachable().await;
        peer.send(ASPDN, "").await;
        peer.expect(ASPDN_ACK).await;
        assert_eq!(node.next().await, Event::Unreachable(THEIRS));
    }
}

#[tokio::test]
async fn a_listener_refuses_unknown_sources_and_a_taken_port_is_an_error() {
    let mut settings = listening();
    settings.allow = vec!["127.0.0.2/32".parse().unwrap()];
    let node = Node::start(&[settings], THEIRS);
    let address = node.links.local_addrs()[0];
    assert_eq!(
        Peer(TcpStream::connect(address).await.unwrap())
            .receive()
            .await,
        None
    );
    let mut allowed = connecting(address);
    allowed.local = vec!["127.0.0.2:0".parse().unwrap()];
    Node::start(&[allowed], OURS).expect_reachable().await;

    let second = LinkSettings::listening(LinkTransport::Tcp, address);
    let Err(error @ StartError::Socket { .. }) = Links::start(&[second], &[], mpsc::channel(1).0)
    else {
        panic!("the port was bound twice");
    };
    assert!(
        error
            .to_string()
            .contains(&format!("cannot bind {address}"))
    );
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_slow_inbox_holds_the_sender_back_without_loss_or_a_false_alarm() {
    let mut settings = listening();
    settings.heartbeat_ms = 400;
    let mut exchange = Node::start(&[settings], OURS);
    let mut gateway = Node::start(&[connecting(exchange.links.local_addrs()[0])], THEIRS);
    gateway.expect_reachable().await;
    (0..30_000).for_each(|number| gateway.send(number as u8 % 16, number));
    // Three periods of the heartbeat, during which the exchange cannot hear any answer.
    tokio::time::sleep(std::time::Duration::from_millis(1200)).await;
    assert!(exchange.links.status().links[0].counters.received < 5000);

    exchange.expect_reachable().await;
    for number in 0..30_000 {
        assert_eq!(number_in(&exchange.transfer().await.payload), number);
    }
}
