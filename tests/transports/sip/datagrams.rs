use tokio::net::UdpSocket;

use super::*;

#[tokio::test]
async fn datagrams_of_any_size_cross_whole_and_keep_alives_are_dropped() {
    for host in ["127.0.0.1", "[::1]", "localhost"] {
        let mut node = Node::plain(&format!("udp:{host}:0"), |_| {}).await;
        let peer = UdpSocket::bind((node.address().ip(), 0)).await.unwrap();
        for message in [request(1, 0), request(2, 65_000)] {
            peer.send_to(b"\r\n\r\n", node.address()).await.unwrap();
            peer.send_to(&message, node.address()).await.unwrap();
            let (flow, received) = node.message().await;
            assert_eq!(received, message);
            assert_eq!(
                flow,
                node.sockets
                    .flow_to(Transport::Udp, peer.local_addr().unwrap())
            );

            node.sockets.send(flow, message.clone()).unwrap();
            let mut buffer = vec![0; 70_000];
            let (length, source) = soon(peer.recv_from(&mut buffer)).await.unwrap();
            assert_eq!((&buffer[..length], source), (&message[..], node.address()));
        }
    }
}

#[tokio::test]
async fn a_datagram_leaves_by_the_listener_that_its_flow_names() {
    let listeners = ["udp:127.0.0.1:0", "udp:127.0.0.2:0"];
    let node = Node::bind(&listeners, &TlsSettings::default(), Limits::default()).await;
    let peer = UdpSocket::bind(any_port()).await.unwrap();
    for &(transport, local) in node.sockets.listeners() {
        let remote = peer.local_addr().unwrap();
        node.sockets
            .send(
                Flow {
                    transport,
                    local,
                    remote,
                },
                request(1, 0),
            )
            .unwrap();
        assert_eq!(soon(peer.recv_from(&mut [0; 999])).await.unwrap().1, local);
    }
}

#[tokio::test]
async fn a_request_over_the_limit_gets_513() {
    let mut node = Node::plain("udp:127.0.0.1:0", |it| it.message_size = 2000).await;
    let peer = UdpSocket::bind(any_port()).await.unwrap();
    for message in [request(1, 2000), request(2, 0)] {
        peer.send_to(&message, node.address()).await.unwrap();
    }
    let mut buffer = [0; 999];
    soon(peer.recv(&mut buffer)).await.unwrap();
    assert!(buffer.starts_with(b"SIP/2.0 513 "));
    assert_eq!(node.message().await.1, request(2, 0));
}

#[tokio::test]
async fn what_cannot_be_sent_is_an_error_at_once() {
    let node = Node::plain("udp:127.0.0.1:0", |_| {}).await;
    let flow = node.sockets.flow_to(Transport::Udp, node.address());
    assert!(matches!(
        node.sockets.send(flow, request(1, 66_000)),
        Err(SendError::TooLong(_))
    ));

    let other = Node::plain("udp:[::1]:0", |_| {}).await;
    let flow = node.sockets.flow_to(Transport::Udp, other.address());
    assert!(matches!(
        node.sockets.send(flow, request(1, 0)),
        Err(SendError::NoListener(_))
    ));
}

#[tokio::test]
async fn a_datagram_that_the_kernel_refuses_comes_back_and_the_next_still_goes() {
    let mut node = Node::plain("udp:127.0.0.1:0", |_| {}).await;
    let good = node.sockets.flow_to(Transport::Udp, node.address());
    let mut bad = good;
    bad.remote.set_port(0);
    node.sockets.send(bad, request(1, 0)).unwrap();
    node.sockets.send(good, request(2, 0)).unwrap();
    let (flow, message, _) = node.failure().await;
    assert_eq!((flow, message), (bad, request(1, 0)));
    assert_eq!(node.message().await.1, request(2, 0));
}

#[tokio::test]
async fn what_waits_at_a_stop_is_still_written_in_order() {
    let node = Node::plain("udp:127.0.0.1:0", |_| {}).await;
    let peer = UdpSocket::bind(any_port()).await.unwrap();
    let flow = (node.sockets).flow_to(Transport::Udp, peer.local_addr().unwrap());
    for number in 0..20 {
        node.sockets.send(flow, request(number, 0)).unwrap();
    }
    node.sockets.stop().await;
    let mut buffer = [0; 2048];
    for number in 0..20 {
        let length = soon(peer.recv(&mut buffer)).await.unwrap();
        assert_eq!(&buffer[..length], request(number, 0));
    }
    let late = node.sockets.send(flow, request(20, 0));
    assert!(matches!(late, Err(SendError::Stopped)));
}

#[tokio::test]
async fn a_busy_socket_loses_nothing_and_keeps_the_order_as_it_speeds_up_and_slows_down() {
    let mut node = Node::plain("udp:127.0.0.1:0", |_| {}).await;
    let peer = UdpSocket::bind(any_port()).await.unwrap();
    for _ in 0..2 {
        for burst in (0..500).collect::<Vec<_>>().chunks(50) {
            for number in burst {
                peer.send_to(&request(*number, 0), node.address())
                    .await
                    .unwrap();
            }
            for number in burst {
                assert_eq!(node.message().await.1, request(*number, 0));
            }
        }
        // Long enough for the reader to go back to waiting for each datagram.
        tokio::time::sleep(std::time::Duration::from_millis(300)).await;
    }
}
