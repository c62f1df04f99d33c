//! SIP messages, written by hand.

use bytes::Bytes;
use tariffgate_sip::{Message, Part};
use tariffgate_ss7::isup;

pub const SCI: &str = "application/vnd.etsi.sci+xml";
pub const ISUP: &str = "application/ISUP";

/// What a test adds to the headers that a message needs anyway.
#[derive(Clone, Debug, Default)]
pub struct Extra {
    pub(super) uri: Option<String>,
    headers: Vec<(String, Option<String>)>,
    parts: Vec<Part>,
}

/// Nothing more.
pub fn bare() -> Extra {
    Extra::default()
}

/// The peer's usual description, as an offer or as an answer.
pub fn offer() -> Extra {
    bare().sdp(&sdp(4000, "8", ""))
}

/// A description with one audio stream. Its version grows with its port and its length.
pub fn sdp(port: u16, formats: &str, attributes: &str) -> String {
    let version = usize::from(port) + attributes.len();
    let head = format!("v=0\no=- 1 {version} IN IP4 192.0.2.20\ns=-\nc=IN IP4 192.0.2.20\nt=0 0");
    let text = format!("{head}\nm=audio {port} RTP/AVP {formats}\n{attributes}");
    text.lines().map(|line| format!("{line}\r\n")).collect()
}

impl Extra {
    /// Adds a header. It takes the place of a usual one with this name.
    pub fn header(mut self, name: &str, value: impl ToString) -> Self {
        (self.headers).push((name.to_owned(), Some(value.to_string())));
        self
    }

    /// Leaves out a usual header.
    pub fn without(mut self, name: &str) -> Self {
        self.headers.push((name.to_owned(), None));
        self
    }

    /// Another Request-URI.
    pub fn uri(mut self, uri: &str) -> Self {
        self.uri = Some(uri.to_owned());
        self
    }

    /// `Supported: 100rel`.
    pub fn rel100(self) -> Self {
        self.header("Supported", "100rel")
    }

    pub fn part(mut self, part: Part) -> Self {
        self.parts.push(part);
        self
    }

    pub fn sdp(self, sdp: &str) -> Self {
        self.part(Part::sdp(sdp.to_owned()))
    }

    pub fn tariff(self, xml: &str) -> Self {
        self.part(Part::new(SCI, xml.to_owned()).with_disposition("render;handling=optional"))
    }

    pub fn isup(self, message: &isup::Message) -> Self {
        let octets = message.encode_without_cic().unwrap();
        let part = Part::new("application/ISUP;version=itu-t92+", octets);
        self.part(part.with_disposition("signal;handling=required"))
    }

    pub fn write(&self, start: &str, usual: &[(&str, String)]) -> Bytes {
        let mut head = format!("{start}\r\n");
        let is_kept = |name: &str| !self.headers.iter().any(|(own, _)| own == name);
        for (name, value) in usual.iter().filter(|(name, _)| is_kept(name)) {
            head += &format!("{name}: {value}\r\n");
        }
        for (name, value) in &self.headers {
            head.extend(value.iter().map(|value| format!("{name}: {value}\r\n")));
        }
        let describe = |part: &Part| {
            let disposition = part.disposition.iter();
            let disposition = disposition.map(|it| format!("Content-Disposition: {it}\r\n"));
            let disposition: String = disposition.collect();
            format!("Content-Type: {}\r\n{disposition}", part.content_type)
        };
        let mut body = Vec::new();
        match &self.parts[..] {
            [] => {}
            [part] => {
                head += &describe(part);
                body.extend(&part.body);
            }
            parts => {
                head += "Content-Type: multipart/mixed;boundary=lab\r\n";
                for part in parts {
                    body.extend(format!("--lab\r\n{}\r\n", describe(part)).bytes());
                    body.extend(&part.body);
                    body.extend(b"\r\n");
                }
                body.extend(b"--lab--\r\n");
            }
        }
        head += &format!("Content-Length: {}\r\n\r\n", body.len());
        [head.as_bytes(), &body].concat().into()
    }

    /// A response to `request`, from the dialog with this tag.
    pub fn response(&self, request: &Message, status: u16, tag: &str, peer: &str) -> Bytes {
        let copied = ["Via", "From", "Call-ID", "CSeq"].into_iter();
        let mut usual: Vec<_> =
            (copied.map(|name| (name, request.header(name).unwrap().to_owned()))).collect();
        let to = request.header("To").unwrap();
        usual.push(match request.to_tag() {
            None if status > 100 => ("To", format!("{to};tag={tag}")),
            _ => ("To", to.to_owned()),
        });
        usual.push(("Contact", format!("<sip:{tag}@{peer}>")));
        self.write(&format!("SIP/2.0 {status} Scripted"), &usual)
    }
}

/// A whole message, for reading.
pub fn text(message: &Message) -> String {
    String::from_utf8_lossy(message.raw()).into_owned()
}

/// The bodies of one type, as text.
pub fn bodies(message: &Message, media_type: &str) -> Vec<String> {
    let parts = message.parts().unwrap().into_iter();
    (parts.filter(|part| part.is(media_type)))
        .map(|part| String::from_utf8(part.body.to_vec()).unwrap())
        .collect()
}

pub fn sdp_in(message: &Message) -> Option<String> {
    bodies(message, "application/sdp").pop()
}

/// The ISUP messages in a SIP-I message.
pub fn isup_in(message: &Message) -> Vec<isup::Message> {
    let parts = message.parts().unwrap().into_iter();
    (parts.filter(|part| part.is(ISUP)))
        .map(|part| isup::Message::decode_without_cic(&part.body).unwrap())
        .collect()
}

/// The Q.850 cause in the Reason header.
pub fn cause_in(message: &Message) -> Option<u8> {
    message.reason().map(|reason| reason.cause)
}
