//! Links that come late, break and share the load.

use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::{TAKES, cents, links};
use crate::daemon::support::{Exchange, Gateway, Phone, settings, wait_for};

/// Holds a port for the whole test, and joins those who connect to an exchange, if it has one.
struct Cable {
    address: SocketAddr,
    state: Arc<Mutex<(Option<SocketAddr>, Vec<TcpStream>)>>,
}

impl Cable {
    fn new(to: Option<SocketAddr>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let cable = Self {
            address: listener.local_addr().unwrap(),
            state: Arc::new(Mutex::new((to, Vec::new()))),
        };
        let state = Arc::downgrade(&cable.state);
        std::thread::spawn(move || {
            while let Some(state) = state.upgrade() {
                if let Ok((near, _)) = listener.accept() {
                    let (to, streams) = &mut *state.lock();
                    if let Some(Ok(far)) = to.map(TcpStream::connect) {
                        near.set_nonblocking(false).unwrap();
                        pump(&near, &far);
                        pump(&far, &near);
                        streams.extend([near, far]);
                    }
                }
                std::thread::sleep(Duration::from_millis(10));
            }
        });
        cable
    }

    /// Breaks its connections, and leads elsewhere from now on.
    fn lead(&self, to: Option<SocketAddr>) {
        let (_, streams) = std::mem::replace(&mut *self.state.lock(), (to, Vec::new()));
        for stream in streams {
            let _ = stream.shutdown(Shutdown::Both);
        }
    }
}

fn pump(from: &TcpStream, to: &TcpStream) {
    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
    to.set_nodelay(true).unwrap();
    std::thread::spawn(move || {
        let _ = std::io::copy(&mut from, &mut to);
        let _ = to.shutdown(Shutdown::Both);
    });
}

#[test]
fn readiness_follows_a_link_that_comes_late_and_reconnects() {
    let (cable, phone) = (Cable::new(None), Phone::udp());
    let gateway = Gateway::start(&settings(cable.address, &phone.address()));
    for _ in 0..2 {
        assert_eq!(gateway.get("/healthz").status, 200);
        assert_eq!(gateway.get("/readyz").status, 503);
        let refused = phone.invite(gateway.sip[0], "9005550100");
        assert_eq!(refused.outcome().pop().unwrap().status(), Some(503));

        let mut exchange = Exchange::start(TAKES);
        cable.lead(Some(exchange.address));
        gateway.wait_ready();
        exchange.wait_events("ready", 1);
        let call = phone.call(gateway.sip[0], "9005550123");
        call.serve("INFO");
        exchange.wait_events("acknowledged", 2);
        call.hang_up();
        assert_eq!(cents(&exchange.wait_events("released", 1)[0]), 75.into());
        cable.lead(None);
        exchange.stop();
        gateway.wait_readiness(503);
    }
}

#[test]
fn no_answered_call_is_lost_when_one_of_two_links_stops() {
    const CALLS: usize = 6;
    let (exchange, phone) = (Exchange::start(TAKES), Phone::udp());
    let cables = [(); 2].map(|()| Cable::new(Some(exchange.address)));
    let mode = "routing_context = 1\ntraffic_mode = \"loadshare\"";
    let text = settings(cables[0].address, &phone.address()).replace("routing_context = 1", mode);
    let second = cables[1].address;
    let gateway = Gateway::start(&format!(
        "{text}[[m3ua.link]]\ntransport = \"tcp\"\nconnect = \"{second}\"\n{mode}"
    ));
    let wait_active = |count: usize| {
        wait_for("the links' states", || {
            let active = links(&gateway)
                .into_iter()
                .filter(|it| it["state"] == "active");
            (active.count() == count).then_some(())
        });
    };
    wait_active(2);
    gateway.wait_ready();
    exchange.wait_events("ready", 1);
    let calls = [(); CALLS].map(|()| {
        let call = phone.call(gateway.sip[0], "9005550123");
        call.serve("INFO");
        call
    });
    exchange.wait_events("acknowledged", 2 * CALLS);

    cables[0].lead(None);
    wait_active(1);
    assert_eq!(gateway.get("/readyz").status, 200);
    calls.iter().for_each(|call| call.hang_up());
    for ends in [
        gateway.wait_records(CALLS),
        exchange.wait_events("released", CALLS),
    ] {
        assert!(
            ends.iter()
                .all(|it| it["cause"] == 16 && cents(it) == 75.into())
        );
    }
}
