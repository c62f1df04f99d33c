//! What a listening link tells its ASPs about their application server.

use super::*;

const AS_INACTIVE: &str = "000d000800010002";
const AS_ACTIVE: &str = "000d000800010003";
const AS_PENDING: &str = "000d000800010004";

/// Sends a request, and gives the NTFY that follows its acknowledgement.
async fn notified(peer: &mut Peer, request: u16, parameters: &str, ack: u16) -> String {
    peer.send(request, parameters).await;
    peer.expect(ack).await;
    hex::encode(peer.expect(NTFY).await)
}

async fn connect(node: &Node) -> Peer {
    Peer(
        TcpStream::connect(node.links.local_addrs()[0])
            .await
            .unwrap(),
    )
}

#[tokio::test]
async fn an_asp_hears_of_each_state_with_the_routing_context() {
    let mut settings = listening();
    (settings.routing_context, settings.hold_ms) = (Some(5), 300);
    let node = Node::start(&[settings], THEIRS);
    let in_context = |status| format!("{status}0006000800000005");
    let mut asp = connect(&node).await;
    for (request, ack, status) in [
        (ASPUP, ASPUP_ACK, AS_INACTIVE),
        (ASPAC, ASPAC_ACK, AS_ACTIVE),
        (ASPIA, ASPIA_ACK, AS_PENDING),
    ] {
        assert_eq!(
            notified(&mut asp, request, "", ack).await,
            in_context(status)
        );
    }
    assert_eq!(hex::encode(asp.expect(NTFY).await), in_context(AS_INACTIVE));
}

#[tokio::test]
async fn an_asp_that_stands_by_hears_when_the_active_one_is_cut_off() {
    let node = Node::start(&[listening()], THEIRS);
    let (mut first, mut second) = (connect(&node).await, connect(&node).await);
    notified(&mut first, ASPUP, "0011 0008 00000009", ASPUP_ACK).await;
    notified(&mut first, ASPAC, "", ASPAC_ACK).await;
    assert_eq!(notified(&mut second, ASPUP, "", ASPUP_ACK).await, AS_ACTIVE);
    drop(first);
    let notice = hex::encode(second.expect(NTFY).await);
    assert_eq!(notice, format!("{AS_PENDING}0011000800000009"));
}
