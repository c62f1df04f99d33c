//! Where the requests of a dialog go: Route and Contact, within the peer's addresses.

use sip::{Flow, Transport};

use super::*;

const NODE: &str = "192.0.2.130:5070";
const PROXY: &str = "192.0.2.131:5060";
const ALSO_FROM: &str = "also_from = ['192.0.2.128/25']";

fn contact(uri: &str) -> Extra {
    offer().header("Contact", format!("<{uri}>"))
}

/// The same end of the dialog, at another address.
fn moved(dialog: &Dialog, address: &str) -> Dialog {
    let mut moved = dialog.clone();
    moved.flow.remote = address.parse().unwrap();
    moved
}

fn over_tcp() -> Lab {
    let setup = Setup::new().sip(&format!("listen = ['tcp:{GATEWAY}']"));
    (setup.peer(&format!("address = 'tcp:{IMS}'\n{ALSO_FROM}"))).start()
}

#[test]
fn requests_go_to_the_top_route_or_the_contact_if_that_is_the_peers() {
    let lab = Setup::new().peer(ALSO_FROM).start();
    let node = format!("sip:{NODE}");
    for (uri, routes, address) in [
        (&*node, "", NODE),
        ("sip:b@192.0.2.131;transport=UDP", "", PROXY),
        ("sip:b@elsewhere.example:5070;maddr=192.0.2.130", "", NODE),
        (&node, "<sip:10.0.0.1;lr>, <sip:192.0.2.131;lr>", PROXY),
        (&node, "<sip:192.0.2.131>", PROXY),
        (&node, "<sip:192.0.2.131;lr>, <sip:10.0.0.1;lr>", IMS),
        (&node, "<sip:192.0.2.2;lr>", IMS),
        ("sip:b@10.0.0.1", "", IMS),
        ("sip:b@192.0.2.2:5099", "", IMS),
        ("sip:b@elsewhere.example", "", IMS),
        ("sip:b@192.0.2.130;transport=tcp", "", IMS),
        ("sips:b@192.0.2.130", "", IMS),
        ("sip:b@192.0.2.130:0", "", IMS),
    ] {
        let circuit = lab.dial(2, iam(NUMBER));
        let callee = lab.expect_invite(IMS);
        let extra = match routes {
            "" => contact(uri),
            routes => contact(uri).header("Record-Route", routes),
        };
        callee.respond(200, extra);
        let there = moved(&callee, address);
        there.expect("ACK");
        circuit.expect(M::CON);
        circuit.release(16);
        there.accept("BYE");
    }
    lab.finish();
}

#[test]
fn each_fork_has_its_own_prack_and_the_cancel_follows_the_invite() {
    let lab = Setup::new().peer(ALSO_FROM).start();
    let circuit = lab.dial(2, iam(NUMBER));
    let callee = lab.expect_invite(IMS);
    for (tag, address) in [("one", NODE), ("two", PROXY)] {
        let fork = callee.fork(tag);
        fork.respond_reliably(180, bare().header("Contact", format!("<sip:{address}>")));
        moved(&fork, address).accept("PRACK");
    }
    while circuit.next().is_some() {}
    circuit.release(16);
    callee.expect_cancel();
    lab.finish_one();
}

#[test]
fn requests_to_a_caller_follow_its_new_contact() {
    let lab = Setup::new().peer(ALSO_FROM).start();
    let (caller, circuit) = lab.call_from_sip();
    let extra = bare().header("Contact", format!("<sip:{NODE}>"));
    caller.ask("UPDATE", extra, 200);
    circuit.release(16);
    moved(&caller, NODE).accept("BYE");
    lab.finish_one();
}

#[test]
fn a_sip_i_trunk_follows_the_contact_and_repeats_the_ack_there() {
    let lab = Setup::new().sip_i(ALSO_FROM).start();
    let caller = lab.invite(IMS, NUMBER, offer());
    let carrier = lab.expect_invite(CARRIER);
    let ok = carrier.respond(200, contact(&format!("sip:{NODE}")).isup(&Message::anm()));
    let node = moved(&carrier, NODE);
    node.expect("ACK");
    caller.ack(&caller.expect(200), bare());
    (lab.engine).handle_sip(carrier.flow, ok, false, lab.now());
    assert!(matches!(lab.wire.pop(), Some(Sent::Sip(flow, _)) if flow == node.flow));
    caller.bye();
    node.accept("BYE");
    lab.finish_one();
}

#[test]
fn a_node_that_cannot_be_connected_to_is_left_for_the_peers_address() {
    let lab = over_tcp();
    let circuit = lab.dial(2, iam(NUMBER));
    let callee = lab.expect_invite(IMS);
    callee.respond(200, contact(&format!("sip:{NODE};transport=tcp")));
    let node = moved(&callee, NODE);
    let ack = node.expect("ACK");
    circuit.expect(M::CON);
    (lab.engine).handle_undeliverable(node.flow, ack.raw(), lab.now().instant);
    assert!(matches!(lab.wire.pop(), Some(Sent::Sip(flow, _)) if flow == callee.flow));
    circuit.release(16);
    callee.accept("BYE");
    lab.finish_one();
}

#[test]
fn a_callers_connection_is_used_until_it_closes_and_then_its_contact() {
    let lab = over_tcp();
    let flow = Flow {
        transport: Transport::Tcp,
        ..udp("192.0.2.130:40000")
    };
    let extra = contact(&format!("sip:{NODE};transport=tcp"));
    let caller = lab.begin(flow, "INVITE", NUMBER, extra);
    let circuit = lab.expect_iam();
    circuit.send(Message::anm());
    caller.ack(&caller.expect(200), bare());
    circuit.release(16);
    let bye = caller.expect("BYE");
    let mut last = flow;
    for address in [NODE, IMS] {
        (lab.engine).handle_undeliverable(last, bye.raw(), lab.now().instant);
        let Some(Sent::Sip(next, raw)) = lab.wire.pop() else {
            panic!("the BYE was not sent to {address}");
        };
        assert_eq!((next.remote, &raw), (udp(address).remote, bye.raw()));
        last = next;
    }
    moved(&caller, IMS).reply(&bye, 200, bare());
    lab.finish_one();
}
