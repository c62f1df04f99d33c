//! A scaffold for the dump: neighbours that say anything at any time, under random settings.

use std::time::Duration;

use bytes::Bytes;
use fastrand::Rng;
use tariffgate_codec_asn1::Reference;
use tariffgate_engine::{CircuitCommand, Load};
use tariffgate_sip::{self as sip, Flow, Part};
use tariffgate_ss7::apm::{Context, Data, Instructions};
use tariffgate_ss7::isup::{self, Cic, ParameterCode, Progress, SuspendResume};

use super::prelude::*;

const SECOND_CARRIER: &str = "192.0.2.5:5060";

#[derive(Clone)]
struct End {
    flow: Flow,
    invite: sip::Message,
    is_caller: bool,
    gateway: String,
    cseq: u32,
    rseq: u32,
    rack: Option<String>,
    unacked: Option<u32>,
    pending: Vec<sip::Message>,
    is_final: bool,
}

struct Chaos {
    lab: Lab,
    rng: Rng,
    /// One in this many choices is an odd one.
    odd: u32,
    ends: Vec<End>,
    circuit: Option<(u16, u16)>,
    backward: Vec<M>,
    is_exchange_calling: bool,
    request: Option<Reference>,
    mgcp: Vec<(std::net::SocketAddr, Bytes)>,
    seen: Vec<Bytes>,
    serial: u32,
}

fn settings(rng: &mut Rng, kind: u8) -> Setup {
    let peer = |rng: &mut Rng| {
        let gets = ["tariffs", "tariffs", "both", "advice", "none"][rng.usize(0..5)];
        let reliable = ["supported", "supported", "required", "off"][rng.usize(0..4)];
        format!(
            "gets = '{gets}'\nreliable_provisionals = '{reliable}'\nhold_until_start = {}\n\
             tariffs_from_caller = {}\ntrusted = {}\nacrg = {}\nsession_expires = {}",
            rng.u8(0..4) == 0,
            rng.u8(0..4) == 0,
            rng.bool(),
            rng.bool(),
            [0, 0, 90][rng.usize(0..3)]
        )
    };
    let mut setup = Setup::new()
        .at("2026-03-02T10:14:50Z")
        .seed(rng.u64(..))
        .peer(&peer(rng));
    setup = setup.charging("advice_interval_ms = 3000\nioi = 'us.example'");
    setup = setup.trunk(&format!(
        "reset_at_start = false\ntariffs_from_caller = {}",
        rng.u8(0..4) == 0
    ));
    if rng.u8(0..3) == 0 {
        setup = setup.charging(RELEASE);
    }
    if rng.u8(0..4) == 0 {
        setup = setup.charging("sequence_end = 'release'");
    }
    if rng.u8(0..4) == 0 {
        setup = setup.limits("queued_tariffs = 2");
    }
    if rng.u8(0..6) == 0 {
        setup = setup.trunk("max_digits = 12");
    }
    if rng.bool() {
        setup = setup.mgcp();
    }
    if rng.u8(0..12) == 0 {
        setup = setup.media("codecs = ['CLEARMODE']");
    }
    if kind & 1 == 1 {
        setup = setup.sip_i(&peer(rng));
    }
    setup = setup.tables(&match kind & 2 {
        0 => "[[isup.trunk]]\nname = 'spare'\npoint_code = 3\ncircuits = '41-43'\nreset_at_start = false".to_owned(),
        _ => format!("[[isup.trunk]]\nname = 'spare'\n[isup.trunk.sip_i]\naddress = 'udp:{SECOND_CARRIER}'\n{}", peer(rng)),
    });
    setup = setup.tables(&format!(
        "[[sip.peer]]\nname = 'other'\naddress = 'udp:{OTHER}'\n{}",
        peer(rng)
    ));
    let trunks = ["'pstn'", "'pstn', 'spare'"][rng.usize(0..2)];
    let peers = ["'ims'", "'ims', 'other'"][rng.usize(0..2)];
    setup = setup.tables(&format!(
        "[[route]]\nprefix = '+49'\nto = [{trunks}]\n[[route]]\nprefix = '+49'\nto = [{peers}]"
    ));
    if rng.u8(0..5) == 0 {
        setup = setup.charging(["beside_table = 'add'", "beside_table = 'refuse'"][rng.usize(0..2)]).tables(
            "[[charging.tariff]]\nprefix = '+4930'\nprice = '0.01 EUR per second'\nsetup = '0.50 EUR'\n\
             attempt = '0.10 EUR'\ntime_zone = 'UTC'\n[[charging.tariff.band]]\nfrom = '10:15'\nto = '10:45'\nprice = '0.02 EUR per second'");
    }
    if rng.u8(0..6) == 0 {
        setup = setup.tables("[[charging.operator]]\nnetwork_id = '0.2.262.1'\nmax_per_call = '2 EUR'\n[[charging.operator]]\nnetwork_id = '0.2.262.9'");
    }
    setup
}

impl Chaos {
    fn is_odd(&mut self) -> bool {
        self.rng.u32(0..self.odd) == 0
    }

    fn pick<T: Clone>(&mut self, from: &[T]) -> T {
        from[self.rng.usize(0..from.len())].clone()
    }

    fn charge(&mut self, controls: bool) -> Message {
        let operator = self.pick(&[1, 1, 2]);
        let price = self.pick(&["0.01", "0.02", "0.30"]);
        let tariff = match self.rng.u8(0..6) {
            0 => non_cyclic(&[per_second(price, 3)]),
            _ => full(price, "0.10", "0.05"),
        };
        let mut message = match self.rng.u8(0..if controls { 11 } else { 9 }) {
            0..=3 => crgt(tariff).by(operator),
            4 => switching(tariff, flat("0.07"), "10:15").by(operator),
            5 => next_only(tariff, "10:15").by(operator),
            6..=8 => add_on("1.00").by(operator),
            9 => start(&[]),
            _ => stop(self.rng.bool(), &[]),
        };
        if let Message::Tariff(crgt) = &mut message {
            crgt.control.restart = self.rng.bool();
            crgt.control.delay_until_start = self.rng.u8(0..5) == 0;
        }
        message
    }

    fn with_data(&mut self, mut message: Isup, chance: u8) -> Isup {
        while self.rng.u8(0..10) < chance && message.segments().count() < 2 {
            let mut ber = match self.request.take() {
                Some(a) if self.rng.u8(0..5) > 0 => {
                    let crga = tariffgate_codec_asn1::Acknowledgement::new(
                        !self.is_odd(),
                        reference(50, 7),
                        a,
                    );
                    Message::Acknowledgement(crga).encode()
                }
                _ => self.charge(true).encode(),
            };
            if self.is_odd() {
                ber.truncate(self.rng.usize(1..ber.len()));
            }
            let data = Data::new(Context::CHARGING, Instructions::default(), ber);
            match self.is_odd() && self.is_odd() {
                true => message.push(
                    &data
                        .segments(1, 10, 200)
                        .unwrap()
                        .into_iter()
                        .next()
                        .unwrap(),
                ),
                false => message.push(&data.unsegmented()),
            }
            if self.rng.u8(0..4) > 0 {
                break;
            }
        }
        message
    }

    fn any_isup(&mut self, kind: Option<M>) -> Isup {
        let all = [
            M::ACM,
            M::CPG,
            M::CPG,
            M::ANM,
            M::CON,
            M::APM,
            M::APM,
            M::APM,
            M::REL,
            M::RLC,
            M::SUS,
            M::RES,
            M::CRG,
            M::CFN,
        ];
        let kind = kind.unwrap_or_else(|| self.pick(&all));
        let message = match kind {
            M::IAM => {
                let mut iam = iam(if self.is_odd() { "+33123" } else { NUMBER });
                if self.is_odd() {
                    iam.set(&self.pick(&[
                        isup::TransmissionMedium::UNRESTRICTED_64K,
                        isup::TransmissionMedium(9),
                    ]));
                }
                if self.is_odd() {
                    iam.set(&isup::CalledNumber::new(
                        isup::NatureOfAddress::NATIONAL,
                        "3012".parse().unwrap(),
                    ));
                }
                iam
            }
            M::ACM => self.pick(&[ringing(), proceeding()]),
            M::CON => Isup::con(isup::BackwardCallIndicators::new(
                isup::CalledStatus::NO_INDICATION,
            )),
            M::CPG => {
                let mut cpg = Isup::cpg(self.pick(&[
                    Progress::ALERTING,
                    Progress::PROGRESS,
                    Progress::FORWARDED_ON_BUSY,
                ]));
                if self.rng.bool() {
                    cpg.push_raw(
                        ParameterCode::GENERIC_NOTIFICATION_INDICATOR,
                        &[self.pick(&[0xF9, 0xFA])],
                    );
                }
                cpg
            }
            M::REL => return rel(self.pick(&[16, 17, 44, 44])),
            M::SUS | M::RES => return Isup::new(kind).with(&SuspendResume::NETWORK),
            M::CFN => return Isup::new(kind).with(&isup::Cause::new(97, isup::Location::TRANSIT)),
            M::ANM | M::APM => Isup::new(kind),
            _ => return Isup::new(kind),
        };
        self.with_data(
            message,
            match kind {
                M::APM => 10,
                M::IAM => 1,
                _ => 4,
            },
        )
    }

    /// Bodies: SDP and charges with these chances in ten, and on SIP-I the ISUP message.
    fn bodies(&mut self, flow: Flow, sdp_chance: u8, charges: u8, kind: Option<M>) -> Extra {
        let mut extra = bare();
        if (self.rng.u8(0..10) < sdp_chance) != self.is_odd() {
            let port = self.pick(&[4000, 4000, 4002]);
            let (formats, more) = match self.is_odd() {
                true => self.pick(&[("18", ""), ("97", "a=rtpmap:97 CLEARMODE/8000\n")]),
                false => ("8", self.pick(&["", "", "", "a=sendonly\n"])),
            };
            extra = extra.sdp(&sdp(port, formats, more));
        }
        if [CARRIER, SECOND_CARRIER].iter().any(|it| udp(it) == flow) {
            if self.is_odd() {
                let message = self.any_isup(None);
                if message.encode().is_ok() {
                    extra = extra.isup(&message);
                }
            }
            let kind = kind.or((self.rng.u8(0..10) < charges).then_some(M::APM));
            if kind.is_some() && self.rng.u8(0..5) > 0 {
                extra = extra.isup(&self.any_isup(kind));
            }
            if self.is_odd() && self.rng.bool() {
                extra = extra.part(Part::new(ISUP, &b"\x06"[..]));
            }
        } else {
            for chance in [charges, charges / 3] {
                if self.rng.u8(0..10) < chance {
                    let mut text = xml(&self.charge(false));
                    if self.is_odd() {
                        text = match self.rng.u8(0..3) {
                            0 => "<broken".to_owned(),
                            n => text.replace(
                                "<networkIdentification>",
                                &format!("<networkIdentification>x{n}"),
                            ),
                        };
                    }
                    extra = extra.tariff(&text);
                }
            }
        }
        if self.is_odd() && self.rng.bool() {
            extra = extra.part(self.pick(&[
                Part::new("multipart/mixed;boundary=b", "--b\r\n\r\nnever closed"),
                Part::new("text/plain", "hello"),
            ]));
        }
        extra
    }

    fn sip(&mut self, flow: Flow, raw: Bytes) {
        self.lab.engine.handle_sip(flow, raw, false, self.lab.now());
        self.read();
    }

    fn isup(&mut self, message: Isup) {
        let Some((far, cic)) = self.circuit else {
            return;
        };
        let Ok(payload) = message.on(Cic::try_from(cic).unwrap()).encode() else {
            return;
        };
        self.lab
            .engine
            .handle_transfer(&transfer(far, payload), false, self.lab.now());
        self.read();
    }

    fn saw_isup(&mut self, message: &Isup) {
        for segment in message.segments().flatten() {
            match Message::decode(&segment.octets) {
                Ok(Message::Acknowledgement(_)) | Err(_) => {}
                Ok(request) => self.request = Some(request.origination().clone()),
            }
        }
    }

    fn read(&mut self) {
        while let Some(sent) = self.lab.wire.pop() {
            match sent {
                Sent::Mgcp(to, command) => {
                    self.mgcp.push((to, command));
                    if self.rng.u8(0..4) > 0 {
                        self.serve_media();
                    }
                }
                Sent::Isup(transfer) => {
                    let message = Isup::decode(&transfer.payload).unwrap();
                    self.saw_isup(&message);
                    if message.kind() == M::IAM {
                        self.circuit = Some((transfer.dpc.value(), message.cic.get()));
                        self.backward = vec![M::ANM, M::ACM];
                    } else if matches!(message.kind(), M::REL | M::RSC) && self.rng.bool() {
                        self.isup(Isup::new(M::RLC));
                    }
                }
                Sent::Sip(_, raw) if self.seen.contains(&raw) => {}
                Sent::Sip(flow, raw) => {
                    self.seen.push(raw.clone());
                    let message = sip::Message::parse(raw).ok().unwrap();
                    isup_in(&message).iter().for_each(|it| self.saw_isup(it));
                    let known = self
                        .ends
                        .iter_mut()
                        .find(|it| it.invite.call_id() == message.call_id());
                    match (known, message.status()) {
                        (None, None) => self.join(flow, message, false),
                        (Some(end), None) if message.method() != sip::Method::Ack => {
                            end.pending.push(message)
                        }
                        (Some(end), Some(status @ 101..))
                            if message.method() == sip::Method::Invite =>
                        {
                            if end.is_caller {
                                end.gateway = message.header("To").unwrap().to_owned();
                            }
                            if let Some(rseq) = message.header("RSeq") {
                                end.rack = Some(format!("{rseq} {} INVITE", message.cseq()));
                            }
                            if status / 100 == 2 {
                                (end.unacked, end.is_final) = (Some(message.cseq()), true);
                            }
                        }
                        _ => {}
                    }
                }
            }
        }
    }

    fn join(&mut self, flow: Flow, invite: sip::Message, is_caller: bool) {
        let gateway = invite
            .header(if is_caller { "To" } else { "From" })
            .unwrap()
            .to_owned();
        self.ends.push(End {
            flow,
            invite,
            is_caller,
            gateway,
            cseq: 1,
            rseq: 0,
            rack: None,
            unacked: None,
            pending: Vec::new(),
            is_final: false,
        });
    }

    fn serve_media(&mut self) {
        for (to, command) in std::mem::take(&mut self.mgcp) {
            let refuses = (self.is_odd() && self.rng.bool()).then(|| self.pick(&["CRCX", "MDCX"]));
            self.lab.media.borrow_mut().refuses = refuses;
            let response = self.lab.media.borrow_mut().take(&command);
            if let Some(response) = response {
                self.lab
                    .engine
                    .handle_mgcp(to, response.as_bytes(), self.lab.now().instant);
            }
        }
    }

    fn tag(&mut self) -> &'static str {
        if self.rng.u8(0..5) == 0 { "b" } else { "a" }
    }

    fn request(&mut self, index: usize, method: &str, cseq: Option<u32>, extra: Extra) {
        self.serial += 1;
        let tag = if self.is_odd() { "b" } else { "a" };
        let end = &mut self.ends[index];
        end.cseq += u32::from(cseq.is_none());
        let cancels = method == "CANCEL";
        let header = |name| end.invite.header(name).unwrap().to_owned();
        let usual = [
            (
                "Via",
                if cancels {
                    header("Via")
                } else {
                    format!(
                        "SIP/2.0/UDP {};branch=z9hG4bKc{}",
                        end.flow.remote, self.serial
                    )
                },
            ),
            ("Max-Forwards", "70".to_owned()),
            (
                "From",
                if end.is_caller {
                    header("From")
                } else {
                    format!("{};tag={tag}", header("To"))
                },
            ),
            (
                "To",
                if cancels {
                    header("To")
                } else {
                    end.gateway.clone()
                },
            ),
            ("Call-ID", header("Call-ID")),
            ("CSeq", format!("{} {method}", cseq.unwrap_or(end.cseq))),
            ("Contact", format!("<sip:x@{}>", end.flow.remote)),
        ];
        let flow = end.flow;
        self.sip(
            flow,
            extra.write(&format!("{method} sip:{GATEWAY} SIP/2.0"), &usual),
        );
    }

    /// Does what this end is waited for, if anything.
    fn serve(&mut self, index: usize) -> bool {
        let end = self.ends[index].clone();
        let flow = end.flow;
        if let Some(rack) = self.ends[index].rack.take() {
            let extra = self.bodies(
                flow,
                if sdp_in(
                    &sip::Message::parse(end.invite.raw().clone())
                        .ok()
                        .filter(|it| it.parts().is_ok())
                        .unwrap_or_else(|| self.plain()),
                )
                .is_some()
                {
                    1
                } else {
                    9
                },
                1,
                None,
            );
            self.request(index, "PRACK", None, extra.header("RAck", rack));
        } else if let Some(cseq) = self.ends[index].unacked.take() {
            let extra = self.bodies(flow, 5, 1, None);
            self.request(index, "ACK", Some(cseq), extra);
        } else if !end.pending.is_empty() {
            let request = self.ends[index].pending.remove(0);
            let status = if self.is_odd() {
                self.pick(&[183, 404, 408, 481, 488, 491, 503])
            } else {
                200
            };
            let offers = request.method() == sip::Method::Invite || sdp_in(&request).is_some();
            let extra = self.bodies(flow, if offers { 10 } else { 0 }, 1, None);
            self.sip(
                flow,
                extra.response(&request, status, "a", &flow.remote.to_string()),
            );
        } else {
            return false;
        }
        true
    }

    fn plain(&self) -> sip::Message {
        let usual = [
            ("Via", "SIP/2.0/UDP h;branch=z9hG4bK1"),
            ("From", "<sip:a@h>;tag=1"),
            ("To", "<sip:b@h>"),
            ("Call-ID", "x"),
            ("CSeq", "1 OPTIONS"),
        ];
        sip::Message::parse(bare().write(
            "OPTIONS sip:h SIP/2.0",
            &usual.map(|(a, b)| (a, b.to_owned())),
        ))
        .ok()
        .unwrap()
    }

    fn act(&mut self, index: usize) {
        let end = self.ends[index].clone();
        let flow = end.flow;
        if !end.is_caller && (!end.is_final || self.is_odd()) && self.rng.u8(0..5) > 0 {
            let status = if self.is_odd() {
                self.pick(&[181, 199, 404, 486, 503, 503])
            } else {
                self.pick(&[100, 180, 183, 183, 200, 200])
            };
            let kind = match status {
                200 => M::ANM,
                300.. => M::REL,
                _ => self.pick(&[M::ACM, M::ACM, M::CPG, M::APM]),
            };
            let mut extra = self.bodies(flow, if status == 200 { 9 } else { 5 }, 5, Some(kind));
            if (101..199).contains(&status) && self.rng.bool() {
                self.ends[index].rseq += 1;
                extra = extra
                    .header("Require", "100rel")
                    .header("RSeq", end.rseq + 1);
            }
            if self.rng.u8(0..8) == 0 {
                extra = extra.header("P-Early-Media", "inactive");
            }
            self.ends[index].is_final |= status >= 200;
            let tag = if status == 200 && !self.is_odd() {
                "a"
            } else {
                self.tag()
            };
            return self.sip(
                flow,
                extra.response(&end.invite, status, tag, &flow.remote.to_string()),
            );
        }
        let method = match self.rng.u8(0..16) {
            0 if end.is_caller && !end.is_final => {
                return self.request(index, "CANCEL", Some(1), bare());
            }
            1 => "BYE",
            2..=5 => "UPDATE",
            6..=9 if end.is_final => "INVITE",
            _ => "INFO",
        };
        let extra = match method {
            "BYE" => self.bodies(flow, 0, 2, Some(M::REL)),
            "INFO" => {
                let kind = self.pick(&[M::APM, M::APM, M::APM, M::CPG, M::SUS]);
                self.bodies(flow, 0, 10, Some(kind))
            }
            _ => self.bodies(flow, 7, 2, None),
        };
        self.request(index, method, None, extra);
    }

    fn wait(&mut self, time: Duration) {
        let until = self.lab.now().instant + time;
        loop {
            let now = self.lab.now().instant;
            let due = self.lab.engine.poll_timeout().filter(|due| *due <= until);
            self.lab
                .skip(due.unwrap_or(until).saturating_duration_since(now));
            self.lab
                .engine
                .handle_timeouts(0, 1, self.lab.now().instant);
            self.read();
            if due.is_none() {
                return;
            }
        }
    }

    fn fault(&mut self) {
        let (engine, now) = (&self.lab.engine, self.lab.now().instant);
        match self.rng.u8(0..9) {
            0 => engine
                .call_keys()
                .into_iter()
                .for_each(|key| engine.release(key, 31, "an order", now)),
            1 => self.lab.journal.set_full(self.rng.bool()),
            2 => {
                if let (Some(raw), Some(end)) = (self.seen.last(), self.ends.last()) {
                    engine.handle_undeliverable(end.flow, raw, now)
                }
            }
            3 => engine
                .trunks()
                .to(point_code(2))
                .into_iter()
                .for_each(|it| {
                    engine.supervise(it, &"1-30".parse().unwrap(), CircuitCommand::Reset, now)
                }),
            4 => self.isup(Isup::new(M::RSC)),
            5 => self.isup(Isup::new(M::BLO)),
            6 => {
                let iam = self.any_isup(Some(M::IAM));
                self.isup(iam)
            }
            7 => {
                self.circuit = self.circuit.or(Some((PSTN, 1)));
                self.isup(Isup::anm())
            }
            _ => self.wait(Duration::from_secs(70)),
        }
        self.read();
    }

    fn play(seed: u64) {
        crate::lab::dump::dump(|| format!("SEED {seed}"));
        let mut rng = Rng::with_seed(seed);
        let kind = rng.u8(0..4);
        let lab = settings(&mut rng, kind).cold();
        for far in [2, 3] {
            lab.engine
                .handle_reachable(point_code(far), lab.now().instant);
        }
        if rng.u8(0..20) == 0 {
            lab.wire
                .set_reach(2, tariffgate_engine::call::Reach::Congested);
        }
        let odd = [4, 10, 30, 100][rng.usize(0..4)];
        let mut it = Self {
            lab,
            rng,
            odd,
            ends: Vec::new(),
            circuit: None,
            backward: Vec::new(),
            is_exchange_calling: false,
            request: None,
            mgcp: Vec::new(),
            seen: Vec::new(),
            serial: 0,
        };
        it.wait(Duration::ZERO);
        it.serve_media();
        it.is_exchange_calling = it.rng.bool();
        if it.is_exchange_calling && kind & 1 == 0 {
            it.circuit = Some((PSTN, 2));
            let iam = it.any_isup(Some(M::IAM));
            it.isup(iam);
        } else {
            let flow = udp(if it.is_exchange_calling { CARRIER } else { IMS });
            let mut extra = it.bodies(flow, 7, 1, Some(M::IAM));
            match it.rng.u8(0..6) {
                0 | 1 => {}
                2 => extra = extra.header("Require", "100rel"),
                _ => extra = extra.rel100(),
            }
            if it.rng.bool() {
                extra = extra
                    .header("P-Early-Media", "supported")
                    .header("P-Charging-Vector", "icid-value=1");
            }
            let number = if it.is_odd() {
                it.pick(&["+33123", "bob", "+49"])
            } else {
                NUMBER
            };
            let hops = if it.is_odd() && it.is_odd() {
                "0"
            } else {
                "70"
            };
            let usual = [
                (
                    "Via",
                    format!("SIP/2.0/UDP {};branch=z9hG4bK0", flow.remote),
                ),
                ("Max-Forwards", hops.to_owned()),
                ("From", "<sip:+4940555@ims.example>;tag=caller".to_owned()),
                ("To", format!("<sip:{number}@{GATEWAY}>")),
                ("Call-ID", "chaos".to_owned()),
                ("CSeq", "1 INVITE".to_owned()),
                ("Contact", format!("<sip:caller@{}>", flow.remote)),
            ];
            let raw = extra.write(
                &format!("INVITE sip:{number}@{GATEWAY};user=phone SIP/2.0"),
                &usual,
            );
            it.join(flow, sip::Message::parse(raw.clone()).ok().unwrap(), true);
            it.sip(flow, raw);
        }
        for _ in 0..60 {
            if it.lab.engine.load().calls == 0 && it.rng.u8(0..4) == 0 {
                break;
            }
            let count = it.ends.len();
            let end = (count > 0).then(|| it.pick(&[0, count - 1, count - 1, count / 2]));
            match (it.rng.u8(0..20), end) {
                (0..=6, _) if (0..count).rev().any(|index| it.serve(index)) => {}
                (0..=2 | 7..=10, Some(end)) => it.act(end),
                (3..=6 | 11..=14, _) if it.circuit.is_some() => {
                    let kind = match it.rng.u8(0..12) {
                        _ if it.is_odd() => None,
                        0..=5 if it.request.is_none() && !it.backward.is_empty() => {
                            it.backward.pop()
                        }
                        6 if it.backward.is_empty() => {
                            Some(it.pick(&[M::CPG, M::CPG, M::SUS, M::RES, M::REL]))
                        }
                        _ => Some(M::APM),
                    };
                    let message = it.any_isup(kind);
                    it.isup(message);
                }
                (15, _) if it.is_odd() || it.is_odd() => it.fault(),
                (16, _) => {
                    it.serve_media();
                    it.read()
                }
                _ => {
                    let time = it.pick(&[0, 1, 20, 20, 300, 700, 2500, 4500]);
                    it.wait(Duration::from_millis(time))
                }
            }
            let now = it.lab.now().instant;
            for key in it.lab.engine.call_keys() {
                crate::lab::dump::dump(|| {
                    serde_json::to_string(&it.lab.engine.call(key, now)).unwrap()
                });
            }
            crate::lab::dump::dump(|| {
                format!("{:?} {}", it.lab.engine.load(), it.lab.engine.is_busy())
            });
        }
        it.odd = 1000;
        it.wait(Duration::from_secs(5));
        for key in it.lab.engine.call_keys() {
            it.lab
                .engine
                .release(key, 31, "the end", it.lab.now().instant);
        }
        it.wait(Duration::from_secs(400));
        it.serve_media();
        assert_eq!(
            it.lab.engine.load(),
            Load {
                connections: it.lab.engine.load().connections,
                ..Load::default()
            },
            "seed {seed}"
        );
    }
}

fn seeds(half: u64) -> impl Iterator<Item = u64> {
    (half..std::env::var("CHAOS_SEEDS").map_or(20, |count| count.parse().unwrap())).step_by(2)
}

#[test]
fn even() {
    seeds(0).for_each(Chaos::play);
}

#[test]
fn odd() {
    seeds(1).for_each(Chaos::play);
}
