//! Kernel SCTP. tests/interop/test_sctp_links.py runs the ignored tests one after another, in a
//! guest whose network is its own, and reads their traffic with tshark.

use std::process::{Child, Command, Stdio};

use socket2::{Domain, Socket, Type};
use tariffgate::net::m3ua::LinkState::{Active, Down, Inactive};
use tariffgate_ss7::m3ua::TrafficMode;

use super::*;

#[tokio::test]
async fn sctp_starts_where_the_kernel_has_it_and_is_a_clear_error_elsewhere() {
    let kernel_has_it = Socket::new(Domain::IPV4, Type::STREAM, Some(132.into())).is_ok();
    let (_ours, address) = crate::transports::closed_port();
    for link in [
        LinkSettings::listening(LinkTransport::Sctp, any_port()),
        LinkSettings::connecting(LinkTransport::Sctp, address),
    ] {
        let error = Links::start(&[link], &[], mpsc::channel(1).0).err();
        assert_eq!(error.is_none(), kernel_has_it);
        let expected = "M3UA link \"link1\": this kernel has no SCTP";
        assert!(error.is_none_or(|error| error.to_string().starts_with(expected)));
    }
}

/// The other tests use fixed ports and change routes, which is for a guest only.
fn require_guest() {
    let processor = std::fs::read_to_string("/proc/cpuinfo").unwrap();
    assert!(
        processor.contains("User Mode Linux"),
        "run this under tests/interop/with-sctp"
    );
}

struct OsmoStp(Child);

impl OsmoStp {
    fn start() -> Self {
        require_guest();
        let settings = concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/../tests/transports/m3ua/osmo-stp.cfg"
        );
        let mut command = Command::new("osmo-stp");
        Self(
            command
                .args(["-c", settings])
                .stdout(Stdio::null())
                .spawn()
                .unwrap(),
        )
    }
}

impl Drop for OsmoStp {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

fn link(text: &str) -> LinkSettings {
    toml::from_str(text).unwrap()
}

fn to_osmo_stp(port: u16, context: u32) -> LinkSettings {
    let mut settings = link(&format!(
        "connect = ['127.0.0.1', '127.0.0.2']
         local = ['127.0.0.1:{port}', '127.0.0.3:{port}']
         routing_context = {context}"
    ));
    settings.traffic_mode = Some(TrafficMode::Override);
    settings
}

/// Sends an ISUP message on each of 16 circuits, both ways, until a whole round has arrived.
async fn exchange_messages(a: &mut Node, b: &mut Node) {
    until(|| a.links.reachable(a.destination) && b.links.reachable(b.destination)).await;
    one_way(a, b).await;
    one_way(b, a).await;
}

async fn one_way(from: &Node, to: &mut Node) {
    let sent: Vec<_> = (16..32)
        .map(|circuit| {
            let release_complete = vec![circuit, 0, 0x10, 0].into();
            let network = NetworkIndicator::National;
            Transfer::isup(to.destination, from.destination, network, release_complete)
        })
        .collect();
    for transfer in &sent {
        from.links.send(transfer.clone()).unwrap();
    }
    let mut received = Vec::new();
    while received.len() < sent.len() {
        if let Event::Transfer(transfer) = to.next().await {
            received.push(transfer);
        }
    }
    received.sort_by_key(|transfer| transfer.sls);
    assert_eq!(received, sent);
}

#[tokio::test]
#[ignore = "needs kernel SCTP: run by the interoperability script"]
async fn osmo_stp_is_joined_when_it_comes_and_again_after_a_restart() {
    require_guest();
    let mut a = Node::start(&[to_osmo_stp(2906, 1)], THEIRS);
    let mut b = Node::start(&[to_osmo_stp(2907, 2)], OURS);
    until(|| a.links.status().links[0].fault.is_some()).await;
    let stp = OsmoStp::start();
    exchange_messages(&mut a, &mut b).await;

    drop(stp);
    a.until_states(&[Down]).await;
    b.until_states(&[Down]).await;
    let _stp = OsmoStp::start();
    exchange_messages(&mut a, &mut b).await;

    // The STP tells one side that the other has gone.
    b.links.stop().await;
    until(|| !a.links.reachable(THEIRS)).await;
    a.until_states(&[Active]).await;
    assert_eq!(a.links.status().links[0].counters.errors, 0);
    a.links.stop().await;
}

#[tokio::test]
#[ignore = "needs kernel SCTP: run by the interoperability script"]
async fn at_osmo_stp_a_second_asp_overrides_the_first_until_it_stops() {
    let _stp = OsmoStp::start();
    let mut far = Node::start(&[to_osmo_stp(2907, 2)], OURS);
    let mut first = Node::start(&[to_osmo_stp(2906, 1)], THEIRS);
    exchange_messages(&mut first, &mut far).await;
    let mut second = Node::start(&[to_osmo_stp(2908, 1)], THEIRS);
    first.until_states(&[Inactive]).await;
    exchange_messages(&mut second, &mut far).await;
    second.links.stop().await;
    exchange_messages(&mut first, &mut far).await;
}

#[tokio::test]
#[ignore = "needs kernel SCTP: run by the interoperability script"]
async fn a_multi_homed_association_outlives_its_primary_path() {
    require_guest();
    let mut b = Node::start(&[link("listen = ['127.0.1.1:0', '127.0.2.1:0']")], OURS);
    let port = b.links.local_addrs()[0].port();
    let settings = format!(
        "connect = ['127.0.1.1:{port}', '127.0.2.1:{port}']
         local = ['127.0.1.2', '127.0.2.2']"
    );
    let mut a = Node::start(&[link(&settings)], THEIRS);
    exchange_messages(&mut a, &mut b).await;

    // A path is used only once SCTP's own heartbeat has confirmed it.
    tokio::time::sleep(std::time::Duration::from_secs(4)).await;
    let cut = [
        "route",
        "add",
        "blackhole",
        "127.0.1.0/24",
        "table",
        "local",
    ];
    assert!(Command::new("ip").args(cut).status().unwrap().success());
    exchange_messages(&mut a, &mut b).await;
    assert_eq!(a.links.status().links[0].counters.activations, 1);
}

#[tokio::test]
#[ignore = "needs kernel SCTP: run by the interoperability script"]
async fn a_backlog_over_ipv6_is_flushed_by_stop_with_each_sls_in_order() {
    let mut b = Node::start(&[link("listen = '[::1]:0'")], OURS);
    let settings = LinkSettings::connecting(LinkTransport::Sctp, b.links.local_addrs()[0]);
    let mut a = Node::start(&[settings], THEIRS);
    a.expect_reachable().await;
    b.expect_reachable().await;
    for number in 0..2000 {
        let mut transfer = numbered(THEIRS, number as u8 % 16, number);
        // A spare user part, so that tshark does not read the numbers as ISUP.
        transfer.service_indicator = 15;
        a.links.send(transfer).unwrap();
    }
    let receive = async {
        let mut expected: Vec<u32> = (0..16).collect();
        for _ in 0..2000 {
            let transfer = b.transfer().await;
            let expected = &mut expected[usize::from(transfer.sls)];
            assert_eq!(number_in(&transfer.payload), *expected);
            *expected += 16;
        }
    };
    tokio::join!(a.links.stop(), receive);
}
