use super::*;
use crate::transports::{closed_port, listen_on};

const TCP: &str = "tcp:127.0.0.1:0";

#[tokio::test]
async fn a_callers_connection_carries_both_directions_and_answers_pings() {
    let mut node = Node::plain(TCP, |_| {}).await;
    let mut caller = node.caller(1).await;
    caller.write_all(b"\r\n\r\n").await.unwrap();
    expect(&mut caller, b"\r\n").await;

    let messages = [request(1, 0), request(2, 65_000), request(3, 7)];
    caller.write_all(&messages.concat()).await.unwrap();
    for message in messages {
        let (flow, received) = node.message().await;
        assert_eq!(received, message);
        assert_eq!(
            (flow.local, flow.remote),
            (node.address(), caller.local_addr().unwrap())
        );
        node.sockets.send(flow, message.clone()).unwrap();
        expect(&mut caller, &message).await;
    }
    assert_eq!(node.sockets.connections(), 1);
    drop(caller);
    node.until_connections(0).await;
}

#[tokio::test]
async fn one_connection_is_opened_without_a_tcp_listener_and_keeps_the_order() {
    for (ours, theirs) in [("udp:127.0.0.2:0", TCP), ("udp:[::1]:0", "tcp:[::1]:0")] {
        let mut node = Node::plain(ours, |_| {}).await;
        let mut peer = Node::plain(theirs, |_| {}).await;
        let flow = node.send(Transport::Tcp, peer.address(), request(0, 99));
        for number in 1..2000 {
            node.sockets.send(flow, request(number, 99)).unwrap();
        }
        let (back, _) = peer.message().await;
        assert_eq!(back.remote.ip(), node.address().ip());
        for number in 1..2000 {
            assert_eq!(peer.message().await, (back, request(number, 99)));
        }
        peer.sockets.send(back, request(1, 0)).unwrap();
        assert_eq!(node.message().await, (flow, request(1, 0)));
        assert_eq!(node.sockets.connections(), 1);
    }
}

#[tokio::test]
async fn a_refused_connection_hands_each_message_back_and_is_tried_again() {
    let mut node = Node::plain(TCP, |_| {}).await;
    let (socket, address) = closed_port();
    let flow = node.send(Transport::Tcp, address, request(1, 0));
    node.send(Transport::Tcp, address, request(2, 0));
    for number in [1, 2] {
        let (failed, message, reason) = node.failure().await;
        assert_eq!((failed, message), (flow, request(number, 0)));
        assert!(reason.contains("refused"), "{reason}");
    }

    let listener = listen_on(socket);
    for number in [3, 4] {
        node.until_connections(0).await;
        node.send(Transport::Tcp, address, request(number, 0));
        expect(
            &mut soon(listener.accept()).await.unwrap().0,
            &request(number, 0),
        )
        .await;
    }
}

#[tokio::test]
async fn a_peer_that_does_not_read_fills_its_queue_is_cut_off_and_gets_nothing_lost_unreported() {
    let mut node = Node::plain(TCP, |it| {
        it.write_queue_size = 200_000;
        it.message_timeout_ms = 500;
    })
    .await;
    let (socket, address) = closed_port();
    let listener = listen_on(socket);
    let flow = node.sockets.flow_to(Transport::Tcp, address);
    let message = request(1, 40_000);
    let (mut taken, mut refused) = (0, 0);
    until(|| {
        let ended = !node.events.is_empty();
        while !ended && node.sockets.send(flow, message.clone()).is_ok() {
            taken += 1;
        }
        refused += usize::from(!ended);
        ended
    })
    .await;
    assert!(refused > 0);

    let arrived = rest(&mut soon(listener.accept()).await.unwrap().0)
        .await
        .len()
        / message.len();
    assert!(
        (1..=4).contains(&(taken - arrived)),
        "{taken} taken, {arrived} arrived"
    );
    for _ in arrived..taken {
        let (_, unsent, reason) = node.failure().await;
        assert_eq!(unsent, message);
        assert!(reason.contains("to read"), "{reason}");
    }
}

#[tokio::test]
async fn a_request_that_cannot_be_framed_is_refused_and_its_connection_closed() {
    let mut node = Node::plain(TCP, |_| {}).await;
    let text = String::from_utf8(request(2, 0).into()).unwrap();
    let padding = format!("Subject: {}\r\nContent-Type", "x".repeat(70_000));
    for (message, status) in [
        (request(2, 70_000), "SIP/2.0 513 "),
        (
            text.replace("Content-Type", &padding).into(),
            "SIP/2.0 513 ",
        ),
        (
            text.replace("Content-Length: 0", "Content-Length: x")
                .into(),
            "SIP/2.0 400 ",
        ),
        (
            text.replace("Content-Length: 0\r\n", "").into(),
            "SIP/2.0 400 ",
        ),
    ] {
        let mut caller = node.caller(1).await;
        caller
            .write_all(&[request(1, 5), message].concat())
            .await
            .unwrap();
        assert_eq!(node.message().await.1, request(1, 5));
        let response = String::from_utf8(rest(&mut caller).await).unwrap();
        assert!(response.starts_with(status), "{response}");
        assert!(
            response.contains("CSeq: 2 INFO") && response.contains("Warning: "),
            "{response}"
        );
    }
    assert!(node.events.is_empty());
}

#[tokio::test]
async fn unknown_sources_and_connections_over_the_limits_are_closed_and_the_others_go_on() {
    let mut node = Node::plain(TCP, |it| {
        it.connections = 3;
        it.connections_per_address = 2;
    })
    .await;
    let mut kept = Vec::new();
    for (host, admitted) in [
        (9, false),
        (1, true),
        (1, true),
        (1, false),
        (2, true),
        (3, false),
    ] {
        let mut caller = node.caller(host).await;
        if admitted {
            kept.push(caller);
        } else {
            assert_eq!(rest(&mut caller).await, b"");
        }
    }
    assert_eq!((node.sockets.connections(), node.sockets.faults()), (3, 3));
    kept.remove(0);
    node.until_connections(2).await;
    kept.push(node.caller(1).await);
    for caller in &mut kept {
        caller.write_all(&request(1, 0)).await.unwrap();
        assert_eq!(node.message().await.0.remote, caller.local_addr().unwrap());
    }

    // Our own connections have a limit of their own.
    let peers = [(); 4].map(|()| closed_port());
    let results = peers.each_ref().map(|(_, address)| {
        node.sockets.send(
            node.sockets.flow_to(Transport::Tcp, *address),
            request(1, 0),
        )
    });
    assert!(matches!(
        results,
        [Ok(()), Ok(()), Ok(()), Err(SendError::TooManyConnections)]
    ));
}

#[tokio::test]
async fn an_idle_connection_is_closed() {
    let node = Node::plain(TCP, |it| it.idle_timeout_ms = 100).await;
    assert_eq!(rest(&mut node.caller(1).await).await, b"");
    node.until_connections(0).await;
    assert_eq!(node.sockets.faults(), 0);
}

#[tokio::test]
async fn a_message_that_trickles_in_is_cut_off() {
    let node = Node::plain(TCP, |it| it.message_timeout_ms = 200).await;
    let mut caller = node.caller(1).await;
    soon(async {
        while caller.write_all(b"x").await.is_ok() {
            tokio::time::sleep(std::time::Duration::from_millis(20)).await;
        }
    })
    .await;
    assert_eq!(node.sockets.faults(), 1);
}

#[tokio::test]
async fn stop_writes_what_is_queued_even_on_a_connection_still_to_be_opened() {
    let node = Node::plain(TCP, |_| {}).await;
    let (socket, address) = closed_port();
    let listener = listen_on(socket);
    let messages: Vec<_> = (0..100).map(|number| request(number, 1000)).collect();
    for message in &messages {
        node.send(Transport::Tcp, address, message.clone());
    }
    let receive = async { rest(&mut soon(listener.accept()).await.unwrap().0).await };
    assert_eq!(
        tokio::join!(node.sockets.stop(), receive).1,
        messages.concat()
    );
    let flow = node.sockets.flow_to(Transport::Tcp, address);
    assert!(matches!(
        node.sockets.send(flow, request(1, 0)),
        Err(SendError::Stopped)
    ));
    assert_eq!(node.sockets.connections(), 0);
}
