//! One session in virtual time, facing a peer whose messages are written by hand.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tariffgate_sip::{
    Content, Event, Flow, Invitation, Message, Part, Profile, Refusal, RequestId, Session,
};

use super::wire::{INVITE, flow, message};

pub const OUR_SDP: &str = "v=0\r\no=ours\r\n";
pub const THEIR_SDP: &str = "v=0\r\no=theirs\r\n";
pub const TARIFF: &str = "<messageType/>";
const TARIFF_TYPE: &str = "application/vnd.etsi.sci+xml";

pub fn nothing() -> Content {
    Content::new()
}

pub fn sdp() -> Content {
    Part::sdp(OUR_SDP).into()
}

pub fn tariff() -> Content {
    Part::new(TARIFF_TYPE, TARIFF).into()
}

pub fn invitation(content: Content) -> Invitation {
    Invitation::new(
        "call-1@ims.example",
        "sip:123@ims.example",
        "<sip:456@gw.example>",
        content,
    )
}

/// `INVITE` for a request, `180 INVITE` for a response.
pub fn label(message: &Message) -> String {
    match message.status() {
        Some(status) => format!("{status} {}", message.method_name()),
        None => message.method_name().to_owned(),
    }
}

/// An event in a few words.
pub fn describe(event: &Event) -> String {
    let with = |offer: bool| if offer { " with offer" } else { "" };
    match event {
        Event::Provisional {
            fork,
            response,
            offer,
        } => {
            format!("{} on {fork:?}{}", response.status().unwrap(), with(*offer))
        }
        Event::ForkEnded { fork } => format!("{fork:?} ended"),
        Event::Answered { fork, offer, .. } => format!("answered on {fork:?}{}", with(*offer)),
        Event::Failed {
            outcome,
            has_response: true,
        } => format!("failed {}", outcome.status()),
        Event::Failed {
            outcome,
            has_response: false,
        } => format!("failed {} without a response", outcome.status()),
        Event::Cancelled { .. } => "cancelled".into(),
        Event::Acknowledged { offer, .. } => format!("acknowledged{}", with(offer.is_some())),
        Event::Confirmed {
            reinvite: false, ..
        } => "confirmed".into(),
        Event::Confirmed { reinvite: true, .. } => "confirmed again".into(),
        Event::Request { request, .. } => label(request),
        Event::Outcome { outcome, offer, .. } => {
            format!("outcome {}{}", outcome.status(), with(*offer))
        }
        Event::Body { response, .. } => format!("body in {}", label(response)),
        Event::AnsweredAndHungUp { .. } => "answered and hung up".into(),
        Event::Unused { message, .. } => format!("unused {}", label(message)),
        Event::Ended(ending) => format!("ended {ending:?}"),
        Event::HungUp { .. } => "hung up".into(),
    }
}

fn with_body(head: &str, body: &str) -> Message {
    let content_type = match body {
        "" => String::new(),
        _ if body.starts_with("v=") => "Content-Type: application/sdp\n".into(),
        _ => format!("Content-Type: {TARIFF_TYPE}\n"),
    };
    message(&format!("{head}{content_type}"), body.as_bytes())
}

/// The peer's INVITE, with further header lines.
pub fn invite(headers: &str, body: &str) -> Message {
    with_body(&format!("{INVITE}{headers}"), body)
}

/// The CANCEL of that INVITE, or the ACK of its failure.
pub fn on_invite_branch(method: &str, headers: &str) -> Message {
    with_body(&(INVITE.replace("INVITE", method) + headers), "")
}

/// The peer's response to `request`. `tag` is added to To if that has none.
pub fn response(request: &Message, status: u16, tag: &str, headers: &str, body: &str) -> Message {
    let mut head = format!("SIP/2.0 {status} Whatever\n");
    for name in ["Via", "From", "Call-ID", "CSeq", "To"] {
        head += &format!("{name}: {}\n", request.header(name).unwrap());
    }
    if request.to_tag().is_none() && !tag.is_empty() {
        head = format!("{};tag={tag}\n", head.trim_end());
    }
    with_body(
        &format!("{head}{headers}Contact: <sip:{tag}x@192.0.2.9>\n"),
        body,
    )
}

pub struct Leg {
    pub session: Session,
    pub now: Instant,
    /// Our tag, once a message has shown it.
    tag: String,
}

impl Leg {
    pub fn try_callee(invite: &Message, profile: Profile) -> Result<Self, Refusal> {
        let now = Instant::now();
        let session = Session::incoming(invite, flow(), Arc::new(profile), 1, now)?;
        Ok(Self {
            session,
            now,
            tag: String::new(),
        })
    }

    /// A callee that has had an INVITE with these further headers and this body.
    pub fn callee(headers: &str, body: &str) -> Self {
        Self::try_callee(&invite(headers, body), Profile::default()).unwrap()
    }

    /// A callee that has sent 200 and had the ACK. Also returns the 200.
    pub fn answered_with(headers: &str) -> (Self, Message) {
        let mut leg = Self::callee(headers, THEIR_SDP);
        leg.session.answer(sdp(), leg.now).unwrap();
        let [ok] = leg.sends(["200 INVITE"]);
        leg.gets("ACK", 10, "", "");
        leg.tells(["confirmed"]);
        (leg, ok)
    }

    pub fn answered() -> Self {
        Self::answered_with("").0
    }

    pub fn caller_on(flow: Flow, invitation: Invitation, profile: Profile) -> Self {
        let now = Instant::now();
        let session = Session::outgoing(invitation, flow, Arc::new(profile), 2, now);
        Self {
            session,
            now,
            tag: String::new(),
        }
    }

    /// A caller, and the INVITE that it has sent.
    pub fn caller(content: Content) -> (Self, Message) {
        let mut leg = Self::caller_on(flow(), invitation(content), Profile::default());
        let [invite] = leg.sends(["INVITE"]);
        (leg, invite)
    }

    /// A caller that has had a 200 with these headers, and sent the ACK.
    pub fn connected(headers: &str) -> Self {
        let (mut leg, invite) = Self::caller(sdp());
        leg.receive(&response(&invite, 200, "theirs", headers, THEIR_SDP));
        leg.sends(["ACK"]);
        leg.tells(["answered on Fork(0)"]);
        leg
    }

    pub fn receive(&mut self, message: &Message) {
        self.session
            .handle_message(message.clone(), flow(), self.now);
    }

    /// The peer's request in the dialog in which its tag is `tag`.
    pub fn request_from(
        &self,
        tag: &str,
        method: &str,
        cseq: u32,
        headers: &str,
        body: &str,
    ) -> Message {
        let head = format!(
            "{method} sip:192.0.2.1:5060 SIP/2.0
Via: SIP/2.0/UDP 192.0.2.2:5070;branch=z9hG4bK{method}{cseq}
From: <sip:peer@ims.example>;tag={tag}
To: <sip:gw@gw.example>;tag={}
Call-ID: call-1@ims.example
CSeq: {cseq} {method}
{headers}",
            self.tag
        );
        with_body(&head, body)
    }

    /// Receives a request in the dialog.
    pub fn gets(&mut self, method: &str, cseq: u32, headers: &str, body: &str) {
        self.receive(&self.request_from("theirs", method, cseq, headers, body));
    }

    /// Receives a response without a body.
    pub fn hears(&mut self, status: u16, request: &Message) {
        self.receive(&response(request, status, "theirs", "", ""));
    }

    pub fn transmitted(&mut self) -> Vec<(Flow, Message)> {
        let sent: Vec<_> = std::iter::from_fn(|| self.session.poll_transmit())
            .map(|(flow, octets)| (flow, Message::parse(octets).unwrap()))
            .collect();
        let mut tags = sent.iter().filter_map(|(_, m)| {
            if m.is_request() {
                m.from_tag()
            } else {
                m.to_tag()
            }
        });
        if self.tag.is_empty() {
            self.tag = tags.next().unwrap_or_default().to_owned();
        }
        sent
    }

    /// Asserts that exactly these messages have been sent, all to the peer.
    #[track_caller]
    pub fn sends<const N: usize>(&mut self, expected: [&str; N]) -> [Message; N] {
        let (flows, sent): (Vec<_>, Vec<_>) = self.transmitted().into_iter().unzip();
        assert_eq!(sent.iter().map(label).collect::<Vec<_>>(), expected);
        assert_eq!(flows, [flow(); N]);
        sent.try_into().unwrap()
    }

    /// Asserts that exactly these events have happened.
    #[track_caller]
    pub fn tells<const N: usize>(&mut self, expected: [&str; N]) -> [Event; N] {
        let events: Vec<_> = std::iter::from_fn(|| self.session.poll_event()).collect();
        assert_eq!(events.iter().map(describe).collect::<Vec<_>>(), expected);
        events.try_into().unwrap()
    }

    /// Asserts that the one event is this request.
    #[track_caller]
    pub fn delivers(&mut self, method: &str) -> RequestId {
        let [Event::Request { id, .. }] = self.tells([method]) else {
            panic!("not a request")
        };
        id
    }

    /// Asserts that the one event is this request, and gives it a 200.
    #[track_caller]
    pub fn accepts(&mut self, method: &str, content: Content) -> Message {
        let id = self.delivers(method);
        self.session.respond(id, 200, content, self.now).unwrap();
        let [ok] = self.sends([&format!("200 {method}")]);
        ok
    }

    /// Lets time pass, leaving what is sent meanwhile to `sends`.
    pub fn wait(&mut self, milliseconds: u64) {
        let end = self.now + Duration::from_millis(milliseconds);
        while let Some(due) = self.session.poll_timeout().filter(|due| *due <= end) {
            self.now = due;
            self.session.handle_timeout(due);
            assert!(self.session.poll_timeout().is_none_or(|next| next > due));
        }
        self.now = end;
    }

    /// Lets time pass, and returns at which milliseconds `expected` was sent. Nothing else may be.
    #[track_caller]
    pub fn repeats(&mut self, expected: &str, milliseconds: u64) -> Vec<u64> {
        let mut times = Vec::new();
        for elapsed in (100..=milliseconds).step_by(100) {
            self.wait(100);
            for (_, message) in self.transmitted() {
                assert_eq!(label(&message), expected, "at {elapsed} ms");
                times.push(elapsed);
            }
        }
        times
    }

    /// Asserts that the session goes quietly within 64*T1.
    #[track_caller]
    pub fn finishes(mut self) {
        self.wait(32_000);
        self.sends([]);
        self.tells([]);
        assert!(self.session.is_finished(), "{:#?}", self.session);
        assert_eq!(self.session.poll_timeout(), None);
    }
}
