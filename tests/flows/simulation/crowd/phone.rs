//! The SIP end of a simulated call. As callee it sends a tariff and add-ons.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use fastrand::Rng;
use tariffgate_sip::{
    Content, Event, Flow, Invitation, Message, Method, Part, Profile, Reliability, Session,
};

use crate::lab::{GATEWAY, IMS, SCI, sdp, udp};

const TARIFF: &str = include_str!("../../../vectors/pairs/currency-per-second.xml");
const ADD_ON: &str = include_str!("../../../vectors/pairs/add-on-currency.xml");

enum Step {
    Ring,
    Answer,
    AddOn(u32),
    Offer(Method, &'static str),
    HangUp,
}

pub struct Phone {
    pub session: Session,
    /// What it will do, the last first.
    steps: Vec<(Instant, Step)>,
    makes_offer: bool,
    due: Option<Instant>,
}

fn flow() -> Flow {
    Flow {
        local: IMS.parse().unwrap(),
        ..udp(GATEWAY)
    }
}

fn profile(random: &mut Rng) -> Arc<Profile> {
    let choices = [
        Reliability::Off,
        Reliability::Supported,
        Reliability::Supported,
    ];
    let reliability = random.choice(choices).unwrap();
    Arc::new(Profile {
        reliability,
        session_expires: None,
        ..Profile::default()
    })
}

fn described(direction: &str) -> Content {
    Part::sdp(sdp(4000, "8", direction)).into()
}

/// 10 EUR to connect, and nothing for the time.
fn tariff() -> Part {
    Part::new(SCI, TARIFF.replace(">25<", ">0<").replace(">10<", ">1000<"))
}

fn add_on(cents: u32) -> Part {
    let (head, rest) = ADD_ON.split_once("<destinationIdentification>").unwrap();
    let (_, tail) = rest.split_once("</destinationIdentification>").unwrap();
    let xml = [head, tail].concat().replace("USD", "EUR");
    Part::new(SCI, xml.replace(">150<", &format!(">{cents}<")))
}

impl Phone {
    pub fn caller(call_id: &str, number: &str, random: &mut Rng, now: Instant) -> Self {
        let makes_offer = random.u8(..4) > 0;
        let content = if makes_offer {
            described("")
        } else {
            Content::new()
        };
        let invitation =
            Invitation::new(call_id, format!("tel:{number}"), "<tel:+4940555>", content);
        let session = Session::outgoing(invitation, flow(), profile(random), random.u64(..), now);
        Self::new(session, Vec::new(), makes_offer, random, now)
    }

    pub fn callee(invite: &Message, random: &mut Rng, now: Instant) -> Option<Self> {
        let session =
            Session::incoming(invite, flow(), profile(random), random.u64(..), now).ok()?;
        let mut at = now;
        let steps = [
            Step::Ring,
            Step::Answer,
            Step::AddOn(1),
            Step::AddOn(10),
            Step::AddOn(100),
        ];
        let steps = steps.map(|step| {
            at += Duration::from_millis(random.u64(..1500));
            (at, step)
        });
        Some(Self::new(
            session,
            steps.into(),
            !invite.has_sdp(),
            random,
            now,
        ))
    }

    fn new(
        session: Session,
        mut steps: Vec<(Instant, Step)>,
        makes_offer: bool,
        random: &mut Rng,
        now: Instant,
    ) -> Self {
        let method = random.choice([Method::Invite, Method::Update]).unwrap();
        let mut within = |seconds: u64| now + Duration::from_millis(random.u64(..seconds * 1000));
        steps.push((within(20), Step::Offer(method, "a=sendonly")));
        steps.push((within(20), Step::Offer(Method::Invite, "a=sendrecv")));
        steps.push((within(25), Step::HangUp));
        steps.sort_by_key(|(at, _)| std::cmp::Reverse(*at));
        Self {
            session,

            steps,
            makes_offer,
            due: Some(now),
        }
    }

    pub fn receive(&mut self, message: Message, now: Instant) {
        self.session.handle_message(message, flow(), now);
        self.due = Some(now);
    }

    /// Does what is due, and gives the messages that follow.
    pub fn run(&mut self, now: Instant) -> Vec<Bytes> {
        if self.due.is_none_or(|due| due > now) {
            return Vec::new();
        }
        self.session.handle_timeout(now);
        self.react(now);
        while let Some((_, step)) = self.steps.pop_if(|(at, _)| *at <= now) {
            self.act(step, now);
        }
        self.react(now);
        let step = self.steps.last().map(|(at, _)| *at);
        self.due = self.session.poll_timeout().into_iter().chain(step).min();
        std::iter::from_fn(|| Some(self.session.poll_transmit()?.1)).collect()
    }

    pub fn is_done(&self) -> bool {
        self.due.is_none()
    }

    /// A step that the call has overtaken fails, and is left out.
    fn act(&mut self, step: Step, now: Instant) {
        let session = &mut self.session;
        let is_reliable = session.reliability() != Reliability::Off;
        let mut content = described("");
        content.parts.push(tariff());
        let _ = match step {
            Step::Ring if is_reliable => session.progress(180, content, true, now),
            Step::Ring => session.progress(180, Content::new(), false, now),
            Step::Answer if is_reliable && self.makes_offer => session.answer(Content::new(), now),
            Step::Answer if is_reliable => session.answer(described(""), now),
            Step::Answer => session.answer(content, now),
            Step::AddOn(cents) => session
                .request(Method::Info, add_on(cents).into(), now)
                .map(drop),
            Step::Offer(method, direction) if session.is_established() => {
                session.request(method, described(direction), now).map(drop)
            }
            Step::Offer(..) => Ok(()),
            Step::HangUp => return session.hang_up(Content::new(), now),
        };
    }

    fn react(&mut self, now: Instant) {
        while let Some(event) = self.session.poll_event() {
            let _ = match event {
                Event::Provisional {
                    fork, offer: true, ..
                }
                | Event::Answered {
                    fork, offer: true, ..
                } => self.session.acknowledge(fork, described(""), now),
                Event::Request { id, request, .. } => {
                    let has_sdp = request.has_sdp() || request.method() == Method::Invite;
                    let content = if has_sdp {
                        described("")
                    } else {
                        Content::new()
                    };
                    self.session.respond(id, 200, content, now)
                }
                Event::Cancelled { .. } => self.session.reject(487, Content::new(), now),
                _ => Ok(()),
            };
        }
    }
}
