//! The agent against a model gateway, over a network that loses, repeats and reorders.

use std::collections::{BTreeMap, HashMap};

use super::agent::{Bench, FIXED, GATEWAY_SDP, parameter, stream, transaction};

#[derive(Default)]
struct Gateway {
    /// The call of each connection.
    connections: BTreeMap<String, String>,
    responses: HashMap<String, String>,
}

impl Gateway {
    fn execute(&mut self, command: &str) -> String {
        let id = transaction(command);
        let call = parameter(command, "C: ").unwrap();
        let respond = || match &command[..4] {
            "CRCX" => {
                self.connections.insert(id.to_owned(), call.to_owned());
                format!("200 {id} OK\r\nZ: ds/{id}@mgw\r\nI: {id}\r\n{GATEWAY_SDP}")
            }
            "MDCX" => format!("200 {id} OK\r\n"),
            _ => {
                self.connections.retain(|_, owner| owner != call);
                format!("250 {id} OK\r\n")
            }
        };
        self.responses
            .entry(id.to_owned())
            .or_insert_with(respond)
            .clone()
    }
}

#[test]
fn no_connection_is_left_behind() {
    for (seed, pattern) in [(1, FIXED), (2, FIXED), (3, "ds/$@mgw")] {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut bench = Bench::new(pattern);
        let mut gateway = Gateway::default();
        let mut network: Vec<(u32, String)> = Vec::new();
        for tick in 0..4000 {
            let circuit = random.u16(..20);
            match (tick, random.u8(..6)) {
                (3000, _) => (0..20).for_each(|owner| bench.agent.delete(owner, bench.now)),
                (..3000, 0) => bench.create(circuit, circuit),
                (..3000, 1) => bench.agent.modify(circuit, stream(4000), bench.now),
                (..3000, 2) => bench.agent.delete(circuit, bench.now),
                _ => {}
            }
            bench.wait(100);
            bench.events();
            let mut outgoing = bench.sent();
            for (_, datagram) in network.extract_if(.., |(due, _)| *due <= tick) {
                if datagram.starts_with('2') {
                    bench.receive(&datagram);
                } else {
                    outgoing.push(gateway.execute(&datagram));
                }
            }
            for datagram in outgoing {
                for _ in 0..[0, 0, 1, 1, 2][random.usize(..5)] {
                    network.push((tick + random.u32(..6), datagram.clone()));
                }
            }
        }
        assert!(gateway.responses.len() > 500);
        assert_eq!(gateway.connections, BTreeMap::new(), "seed {seed}");
        assert_eq!(
            (bench.agent.connections(), bench.agent.poll_timeout()),
            (0, None)
        );
    }
}
