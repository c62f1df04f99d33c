//! The demo's SIP peer: one call on loopback, where nothing is lost and so nothing is repeated.

use std::collections::HashSet;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use bytes::Bytes;
use tariffgate_codec_xml::{self as sci, aoc};
use tariffgate_sip::{Builder, Content, MAX_MESSAGE, Message, Part, SDP};
use tokio::net::UdpSocket;

const AUDIO: &str = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
                     m=audio 40000 RTP/AVP 8\r\n";
/// Between the steps of a call, so that its ladder reads like a real one.
const PAUSE: Duration = Duration::from_millis(300);

pub struct Peer {
    socket: UdpSocket,
    pub address: SocketAddr,
    /// Each tariff, add-on and advice that it has sent or received, in order.
    pub bodies: Vec<Part>,
    seen: HashSet<Bytes>,
    dialog: Dialog,
}

#[derive(Default)]
struct Dialog {
    call_id: String,
    ours: String,
    theirs: String,
    target: String,
    cseq: u32,
}

impl Peer {
    pub async fn bind() -> io::Result<Self> {
        let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        Ok(Self {
            address: socket.local_addr()?,
            socket,
            bodies: Vec::new(),
            seen: HashSet::new(),
            dialog: Dialog::default(),
        })
    }

    /// Calls, and stays until the other side ends the call.
    pub async fn call(
        &mut self,
        gateway: SocketAddr,
        calling: &str,
        called: &str,
    ) -> io::Result<()> {
        self.socket.connect(gateway).await?;
        let target = format!("sip:{called}@{gateway};user=phone");
        self.dialog = Dialog {
            call_id: format!("demo-{called}"),
            ours: format!("<sip:{calling}@{};user=phone>;tag=demo", self.address),
            theirs: format!("<{target}>"),
            target,
            cseq: 0,
        };
        let accept = [SDP, "multipart/mixed", sci::MEDIA_TYPE, aoc::MEDIA_TYPE].join(", ");
        let offer = audio()
            .header("Supported", "100rel")
            .header("Accept", accept);
        self.request("INVITE", &offer).await?;
        loop {
            let message = self.receive().await?;
            match (message.status(), message.method_name()) {
                (None, method) => {
                    self.respond(&message, 200, &Content::new()).await?;
                    if method == "BYE" {
                        return Ok(());
                    }
                }
                (Some(status @ 300..), method) => {
                    return Err(io::Error::other(format!("the {method} got {status}")));
                }
                (Some(200..), "INVITE") => {
                    self.dialog.learn(&message, "To");
                    self.send_request("ACK", 1, &Content::new()).await?;
                }
                (Some(_), _) => {
                    if let Some(rseq) = message.header("RSeq") {
                        self.dialog.learn(&message, "To");
                        let rack = Content::new().header("RAck", format!("{rseq} 1 INVITE"));
                        self.request("PRACK", &rack).await?;
                    }
                }
            }
        }
    }

    /// Takes a call with the tariff `early`, sends `later` after answer, and hangs up.
    pub async fn answer(
        &mut self,
        gateway: SocketAddr,
        early: &str,
        later: &str,
    ) -> io::Result<()> {
        self.socket.connect(gateway).await?;
        let invite = self.expect("INVITE", None).await?;
        invite.call_id().clone_into(&mut self.dialog.call_id);
        self.dialog.ours = header(&invite, "To") + ";tag=demo";
        self.dialog.learn(&invite, "From");

        let reliable = audio().header("Require", "100rel").header("RSeq", "1");
        self.respond(&invite, 183, &reliable.part(charging(early)))
            .await?;
        let prack = self.expect("PRACK", None).await?;
        self.respond(&prack, 200, &Content::new()).await?;
        tokio::time::sleep(PAUSE).await;
        self.respond(&invite, 200, &Content::new()).await?;
        self.expect("ACK", None).await?;
        let info = Content::new().part(charging(later));
        for (method, content) in [("INFO", info), ("BYE", Content::new())] {
            tokio::time::sleep(PAUSE).await;
            self.request(method, &content).await?;
            self.expect(method, Some(200)).await?;
        }
        Ok(())
    }

    async fn request(&mut self, method: &str, content: &Content) -> io::Result<()> {
        self.dialog.cseq += 1;
        self.send_request(method, self.dialog.cseq, content).await
    }

    async fn send_request(&mut self, method: &str, cseq: u32, content: &Content) -> io::Result<()> {
        let (address, dialog) = (self.address, &self.dialog);
        let branch = format!("z9hG4bK-{}-{cseq}-{method}", address.port());
        let request = Builder::request(method, &dialog.target)
            .header("Via", format_args!("SIP/2.0/UDP {address};branch={branch}"))
            .header("Max-Forwards", 70)
            .header("From", &dialog.ours)
            .header("To", &dialog.theirs)
            .header("Call-ID", &dialog.call_id)
            .header("CSeq", format_args!("{cseq} {method}"));
        self.send(request, content).await
    }

    async fn respond(
        &mut self,
        request: &Message,
        status: u16,
        content: &Content,
    ) -> io::Result<()> {
        let mut response = Builder::response(status).header("To", &self.dialog.ours);
        for name in ["Via", "From", "Call-ID", "CSeq"] {
            response = response.optional(name, request.header(name));
        }
        self.send(response, content).await
    }

    async fn send(&mut self, message: Builder, content: &Content) -> io::Result<()> {
        self.keep(content.parts.clone());
        let message = message.header("Contact", format_args!("<sip:{}>", self.address));
        self.socket.send(&message.finish(content)).await.map(drop)
    }

    async fn expect(&mut self, method: &str, status: Option<u16>) -> io::Result<Message> {
        let message = self.receive().await?;
        if (message.method_name(), message.status()) == (method, status) {
            return Ok(message);
        }
        let text = String::from_utf8_lossy(message.raw());
        let first = text.lines().next().unwrap_or_default();
        Err(io::Error::other(format!(
            "{first:?} came instead of the {method}"
        )))
    }

    /// The next message that is no repetition and no 100 (Trying).
    async fn receive(&mut self) -> io::Result<Message> {
        loop {
            let mut octets = Vec::with_capacity(MAX_MESSAGE);
            self.socket.recv_buf(&mut octets).await?;
            let message = Message::parse(octets.into());
            let message = message.map_err(|_| io::Error::other("a SIP message is malformed"))?;
            if message.status() != Some(100) && self.seen.insert(message.raw().clone()) {
                let parts = message.parts();
                self.keep(parts.map_err(|fault| io::Error::other(fault.to_string()))?);
                return Ok(message);
            }
        }
    }

    fn keep(&mut self, parts: Vec<Part>) {
        self.bodies
            .extend(parts.into_iter().filter(|part| !part.is_sdp()));
    }
}

impl Dialog {
    fn learn(&mut self, message: &Message, their_header: &str) {
        self.theirs = header(message, their_header);
        if let Some(uri) = header(message, "Contact").split(['<', '>']).nth(1) {
            uri.clone_into(&mut self.target);
        }
    }
}

fn header(message: &Message, name: &str) -> String {
    message.header(name).unwrap_or_default().to_owned()
}

fn audio() -> Content {
    Content::new().part(Part::sdp(AUDIO))
}

fn charging(xml: &str) -> Part {
    Part::new(sci::MEDIA_TYPE, xml.to_owned()).with_disposition("render;handling=optional")
}
