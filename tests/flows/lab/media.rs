//! The scripted media gateway (RFC 3435).

use std::collections::HashMap;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Connection {
    pub endpoint: String,
    pub call: String,
    pub port: u16,
    pub mode: String,
    /// The port in the last remote description.
    pub remote_port: Option<u16>,
    /// The `m=` line of that description, from its protocol on.
    pub remote_formats: Option<String>,
}

/// Carries out each command once, and answers at once.
#[derive(Default)]
pub struct MediaGateway {
    pub connections: Vec<Connection>,
    /// The verbs of the commands that it has carried out or refused, except audits and signals.
    pub verbs: Vec<String>,
    /// It refuses commands with this verb.
    pub refuses: Option<&'static str>,
    /// It gives these return codes to the next commands with this verb, last first.
    pub codes: (&'static str, Vec<u16>),
    /// What each signal request has asked for.
    pub signals: Vec<String>,
    /// The formats and attributes that it describes, in place of G.711 and events.
    pub formats: Option<(&'static str, &'static str)>,
    /// The stream that it describes in its responses to MDCX, from the `m=` on.
    pub modified: Option<&'static str>,
    /// It carries commands out, but its responses are lost.
    pub is_mute: bool,
    created: u16,
    responses: HashMap<String, String>,
}

impl MediaGateway {
    /// The response to a command.
    pub fn take(&mut self, datagram: &[u8]) -> Option<String> {
        let command = std::str::from_utf8(datagram).unwrap();
        let words: Vec<_> = command.lines().next()?.split(' ').collect();
        let [verb, id, endpoint, "MGCP", "1.0"] = words[..] else {
            return None;
        };
        if !self.responses.contains_key(id) {
            match verb {
                "AUEP" => {}
                "RQNT" => self
                    .signals
                    .push(command.split_once("S:")?.1.trim().to_owned()),
                _ => self.verbs.push(verb.to_owned()),
            }
            let (code, rest) = self.execute(verb, endpoint, command);
            (self.responses).insert(id.to_owned(), format!("{code} {id} Scripted\r\n{rest}"));
        }
        (!self.is_mute).then(|| self.responses[id].clone())
    }

    fn execute(&mut self, verb: &str, endpoint: &str, command: &str) -> (u16, String) {
        let value = |name| command.lines().find_map(|line| line.strip_prefix(name));
        let remote = value("m=").map(|it| Vec::from_iter(it.splitn(3, ' ')));
        let remote_port = remote.as_ref().and_then(|it| it[1].parse().ok());
        let remote_formats = remote.map(|it| it[2].to_owned());
        let is_meant = |it: &Connection| {
            it.endpoint == endpoint
                && value("C: ").is_none_or(|call| call == it.call)
                && value("I: ").is_none_or(|id| id == format!("{:X}", it.port))
        };
        match verb {
            _ if self.refuses == Some(verb) => (502, String::new()),
            _ if self.codes.0 == verb && !self.codes.1.is_empty() => {
                (self.codes.1.pop().unwrap(), String::new())
            }
            // As osmo-mgw does, it refuses other periods.
            _ if value("L: p:").is_some_and(|it| !it.starts_with("20,")) => (535, String::new()),
            "CRCX" => {
                let port = 30000 + 2 * self.created;
                self.created = (self.created + 1) % 16000;
                self.connections.push(Connection {
                    endpoint: endpoint.to_owned(),
                    call: value("C: ").unwrap().to_owned(),
                    port,
                    mode: value("M: ").unwrap().to_owned(),
                    remote_port,
                    remote_formats,
                });
                let usual = ("8 0 101", "a=rtpmap:101 telephone-event/8000");
                let (formats, attributes) = self.formats.unwrap_or(usual);
                let sdp = super::sdp(port, formats, attributes).replace("192.0.2.20", "192.0.2.10");
                (200, format!("I: {port:X}\r\n\r\n{sdp}"))
            }
            "MDCX" => match self.connections.iter_mut().find(|it| is_meant(it)) {
                Some(connection) => {
                    connection.remote_port = remote_port.or(connection.remote_port);
                    connection.mode = value("M: ").unwrap_or(&connection.mode).to_owned();
                    connection.remote_formats = remote_formats.or(connection.remote_formats.take());
                    let head = "\r\nv=0\r\nc=IN IP4 192.0.2.10";
                    let sdp = self.modified.map(|it| format!("{head}\r\n{it}\r\n"));
                    (200, sdp.unwrap_or_default())
                }
                None => (515, String::new()),
            },
            "DLCX" => {
                self.connections.retain(|it| !is_meant(it));
                (250, String::new())
            }
            _ => (200, String::new()),
        }
    }
}
